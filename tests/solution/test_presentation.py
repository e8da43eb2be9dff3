"""Results keep their names in pandas, and a closed network's totals say what they count."""

import copy
import json
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from networks import build, bypass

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
    assert {**vector} == vector.copy() == (vector | {}) == ({} | vector) == vector
    assert not vector != dict(vector)  # noqa: SIM202
    assert json.dumps(vector) == '{"1": 1.0, "2": 0.25, "3": 1.0}'
    with pytest.raises(TypeError, match="read-only"):
        vector[1] = 0
    with pytest.raises(TypeError, match="read-only"):
        vector.update({1: 0})


def terminals(order, **graph):
    stations = {"users": {"service_time": 10, "servers": math.inf}, "cpu": {"service_time": 1}}
    edges = [("users", "cpu", 1), ("cpu", "cpu", 0.5), ("cpu", "users", 0.5)]
    return build({name: stations[name] for name in order}, edges, **{"population": 3, **graph})


def test_a_closed_networks_totals_name_the_reference_and_the_thinking():
    printed = str(qg.solve(terminals(["users", "cpu"])))
    assert "reference 'users'. Its response time includes any thinking at 'users'." in printed
    assert "reference 'cpu'." in str(qg.solve(terminals(["cpu", "users"])))
    assert "reference 'users'." in str(qg.solve(terminals(["cpu", "users"], reference="users")))
    assert "reference" not in str(qg.solve(bypass()))


def test_each_closed_class_has_its_own_reference():
    G = terminals(["users", "cpu"], population={"x": 1, "y": 1}, reference={"y": "cpu"})
    assert "'users' for class 'x'; 'cpu' for class 'y'" in str(qg.solve(G))


def test_a_sweep_and_a_comparison_name_the_reference_too():
    first, second = terminals(["users", "cpu"]), terminals(["cpu", "users"])
    assert "reference 'users'." in str(qg.sweep(first, {"population": [1, 2]}))
    printed = str(qg.compare({"first": first, "second": second}))
    assert "In 'first': A cycle is one visit to the reference 'users'." in printed
    assert "In 'second': A cycle is one visit to the reference 'cpu'." in printed
