"""What the structure decides about a model in symbols."""

import pytest
import sympy
from networks import build

import qgraph as qg

lam, mu, p, q, N = sympy.symbols("lambda mu p q N", positive=True)


def feedback(back=p, arrival_rate=lam):
    stations = {"a": {"arrival_rate": arrival_rate, "service_rate": mu}, "b": {"service_rate": 2}}
    return build(stations, [("a", "b", 1), ("b", "a", back)])


def codes(G):
    return [finding.code for finding in qg.check(G).findings]


def test_an_open_loop_is_sound_and_has_traffic():
    G = feedback()
    assert codes(G) == ["symbols"]
    assert qg.check(G).exits == ("b",)
    assert qg.is_completely_open(G)
    assert qg.is_irreducible(G)
    assert qg.traffic(G)["b"] == lam / (1 - p)
    assert G.edges["b", "a"]["probability"] is p
    with pytest.raises(qg.InvalidNetworkError, match="That is a symbol"):
        qg.solve(G)


def test_shares_that_always_sum_to_one_make_a_trap():
    G = feedback()
    G.add_edge("b", "b", probability=1 - p)
    assert codes(G) == ["trap", "symbols"]
    assert not qg.is_completely_open(G)


def test_an_overload_is_reported_only_where_numbers_decide_it():
    G = feedback(back=0.5, arrival_rate=50)
    assert qg.traffic(G) == {"a": 100, "b": 100}
    overloads = [f.nodes for f in qg.check(G).findings if f.code == "unstable"]
    assert overloads == [("b",)]


def test_traffic_by_class_and_along_a_route():
    G = feedback(back={"x": p}, arrival_rate={"x": lam, "y": 1})
    G.add_route("tour", ["b"], arrival_rate=q)
    assert sympy.simplify(qg.traffic(G)["b"] - (lam / (1 - p) + 1 + q)) == 0
    assert G.graph["routes"]["tour"]["arrival_rate"] is q


def test_visits_in_a_closed_network():
    edges = [("cpu", "disk", p), ("cpu", "cpu", 1 - p), ("disk", "cpu", 1)]
    G = build({"cpu": {"service_rate": mu}, "disk": {"service_rate": 1}}, edges, population=N)
    assert qg.traffic(G) == {"cpu": 1, "disk": p}
    G.edges["cpu", "cpu"]["probability"] = q
    assert codes(G) == ["symbols"]
    with pytest.raises(qg.InvalidNetworkError, match="1 minus the others"):
        qg.traffic(G)
