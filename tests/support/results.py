"""What every public result has in common."""

import json
import pickle

import qgraph as qg

_PLOTTED = set()


def assert_well_behaved(result, suffixes=("csv", "xlsx", "json")):
    text = repr(result)
    assert " object at 0x" not in text
    assert "nan" not in text.split()
    assert repr(pickle.loads(pickle.dumps(result))) == text
    # A distribution shows a plot, which is slow, so one of each kind is enough.
    if hasattr(result, "_repr_html_") and type(result) not in _PLOTTED:
        _PLOTTED.update([type(result)] * hasattr(result, "ppf"))
        assert result._repr_html_().startswith("<")
    if hasattr(result, "to_pandas"):
        assert len(result.to_pandas())
    if hasattr(result, "to_dict"):
        json.dumps(result.to_dict(), allow_nan=False)
        for suffix in suffixes:
            qg.write(result, f"result.{suffix}")
