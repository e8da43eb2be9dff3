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
    with pytest.raises(qg.InvalidNetworkError, match=r"(?s)out of 'cpu'.*1 minus the others"):
        qg.traffic(G)


def errors(G):
    return [(f.code, f.nodes) for f in qg.check(G).findings if f.severity == "error"]


@pytest.mark.parametrize(("back", "again"), [(1, q), (1 + q, 0), (1 + q / 1000, 0), ({"x": q}, 1)])
def test_a_row_that_is_over_one_for_every_value_is_an_error(back, again):
    G = feedback(back, arrival_rate={"x": lam} if isinstance(back, dict) else lam)
    G.add_edge("b", "b", probability=again)
    G.edges["a", "b"]["probability"] = 0.5
    assert errors(G) == [("row-sum", ("b",))]
    for question in (qg.traffic, qg.formulas):
        with pytest.raises(qg.InvalidNetworkError, match="out of 'b'"):
            question(G)


def test_a_row_that_is_over_one_only_for_some_values_is_none():
    G = feedback(back=0.99)
    G.add_edge("b", "b", probability=q)
    assert errors(G) == []


def test_a_lone_symbol_in_a_closed_ring_is_a_leak():
    stations = {"a": {"service_rate": mu}, "b": {"service_rate": 1}}
    G = build(stations, [("a", "b", q), ("b", "a", 1)], population=2)
    assert errors(G) == [("leak", ("a",))]
    with pytest.raises(qg.InvalidNetworkError, match="the other 1 - q"):
        qg.formulas(G)
    G.add_edge("a", "a", probability=1 - q)
    assert errors(G) == []


@pytest.mark.parametrize(("rate", "again"), [(2 * mu, 0), (mu, 0), (mu + lam, 0), (mu, p)])
def test_a_load_that_is_too_high_for_every_value_is_unstable(rate, again):
    G = build({"a": {"arrival_rate": rate, "service_rate": mu}}, [("a", "a", again)])
    assert errors(G) == [("unstable", ("a",))]
    with pytest.raises(qg.UnstableNetworkError, match="'a' has a utilization"):
        qg.formulas(G)
    assert sympy.simplify(qg.traffic(G)["a"] - rate / (1 - again)) == 0


def test_a_load_that_some_values_can_carry_is_not():
    G = build({"a": {"arrival_rate": 50, "service_rate": mu}})
    assert errors(G) == []
    assert sympy.simplify(qg.formulas(G).mean_number["a"] - 50 / (mu - 50)) == 0
    G = build({"a": {"arrival_rate": 2 * mu, "service_rate": mu, "servers": 3}})
    assert errors(G) == []
