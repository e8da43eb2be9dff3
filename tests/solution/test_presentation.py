"""Results keep their names in pandas, and a closed network's totals say what they count."""

import copy
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from networks import bypass

import qgraph as qg


def test_a_data_frame_takes_a_measure_by_name():
    solution = qg.solve(bypass(share=0.25))
    frame = pd.DataFrame({"x": solution.throughput, "y": {3: 0, 2: 0, 1: 0}})
    assert frame["x"].to_dict() == {1: 1, 2: 0.25, 3: 1}


def test_a_vector_is_read_only_and_whole_however_it_is_copied():
    vector = qg.traffic(bypass(share=0.25))
    for twin in (pickle.loads(pickle.dumps(vector)), copy.copy(vector), copy.deepcopy(vector)):
        assert twin == {1: 1, 2: 0.25, 3: 1}
        assert np.asarray(twin).tolist() == [1, 0.25, 1]
    assert json.dumps(vector) == '{"1": 1.0, "2": 0.25, "3": 1.0}'
    with pytest.raises(TypeError, match="read-only"):
        vector[1] = 0
    with pytest.raises(TypeError, match="read-only"):
        vector.update({1: 0})
