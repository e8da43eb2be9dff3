import math

import pytest
import sympy
from networks import build, ring
from pytest import approx

import qgraph as qg


def test_the_symbols_give_what_the_numbers_give():
    rate, mu, p = sympy.symbols("lambda mu p", positive=True)

    def network(rate, mu, p):
        stations = {
            "a": {"arrival_rate": rate, "service_rate": mu},
            "b": {"service_time": 0.5, "servers": 3},
            "c": {"service_time": 2, "servers": math.inf},
        }
        return build(stations, [("a", "b", 1), ("b", "c", p), ("c", "a", 1)])

    found, s, values = (
        qg.formulas(network(rate, mu, p)),
        qg.solve(network(2, 5, 0.25)),
        {rate: 2, mu: 5, p: 0.25},
    )
    for ours, theirs in {
        "traffic": "throughput",
        "utilization": "",
        "mean_number": "",
        "response_time": "",
    }.items():
        numbers = {k: float(v.subs(values)) for k, v in getattr(found, ours).items()}
        assert numbers == approx(dict(getattr(s, theirs or ours)))
    assert float(found.total_response_time.subs(values)) == approx(s.total.response_time)
    assert (found.stability.lhs, float(found.stability.rhs.subs(values))) == (
        rate,
        approx(2 * s.headroom),
    )
    assert r"\mu" in found._repr_latex_()


def test_other_networks_are_refused():
    with pytest.raises(qg.NoExactMethodError, match="open product-form"):
        qg.formulas(ring([1, 2], 3))
