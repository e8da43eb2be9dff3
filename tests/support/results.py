"""What every public result has in common."""

import json
import pickle

import numpy as np
from pytest import approx

import qgraph as qg

# A distribution shows a plot, which is slow. So only the deep tests plot more than one of a kind.
PLOTS_EVERY_DISTRIBUTION = False
_PLOTTED = set()


def assert_well_behaved(result, suffixes=("csv", "xlsx", "json")):
    text = repr(result)
    assert " object at 0x" not in text
    assert "nan" not in text.split()
    assert repr(pickle.loads(pickle.dumps(result))) == text
    is_due = PLOTS_EVERY_DISTRIBUTION or type(result) not in _PLOTTED
    if hasattr(result, "_repr_html_") and is_due:
        _PLOTTED.update([type(result)] * hasattr(result, "ppf"))
        assert result._repr_html_().startswith("<")
    if hasattr(result, "to_pandas"):
        assert len(result.to_pandas())
    if hasattr(result, "to_dict"):
        json.dumps(result.to_dict(), allow_nan=False)
        for suffix in suffixes:
            qg.write(result, f"result.{suffix}")


def assert_agree(found, seen):
    for name in (
        "throughput",
        "utilization",
        "mean_number",
        "waiting_time",
        "abandonment",
        "blocked",
    ):
        ours, theirs, width = (np.asarray(getattr(m, name)) for m in (found, seen, seen.half_width))
        assert (np.abs(ours - theirs) <= 3 * width + 1e-3).all(), name
    assert found.total.response_time == approx(
        seen.total.response_time, abs=3 * seen.half_width.total.response_time
    )
