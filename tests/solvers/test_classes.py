import math

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from networks import build, random_classes, seeds
from pytest import approx
from reference import BruteForce

import qgraph as qg


def kelly():
    G = build({"A": {"service_rate": 10}, "B": {"service_rate": 8}})
    for name, stops, rate in (("aba", "ABA", 1), ("a", "A", 3), ("b", "B", 2)):
        G.add_route(name, list(stops), arrival_rate=rate)
    return G


def test_kellys_routes():
    s = qg.solve(kelly())
    assert dict(s.classes["aba"].mean_number) == approx({"A": 2 / 5, "B": 1 / 5})
    assert s.classes["a"].mean_number["A"] == approx(3 / 5)
    assert s.classes["aba"].total.response_time == approx(3 / 5)
    assert s.classes["aba"].visits["A"] == approx(2)
    assert s.probability({"A": {"aba": 1, "a": 2}}) == approx(0.5 * 3 * 0.2 * 0.3**2)
    assert s.probability({"A": {"a": 2}, "B": 0}) == approx(5 / 8 * (3 / 8) ** 2 * 5 / 8)


def test_routes_beside_probabilistic_traffic():
    G = kelly()
    G.add_station("C", arrival_rate=2, service_rate=5)
    G.add_edge("C", "B")
    s = qg.solve(G)
    assert dict(s.classes["default"].throughput) == {"A": 0, "B": 2, "C": 2}
    assert s.mean_number["B"] == approx(5 / 3)


def test_a_thousand_routes_over_a_thousand_stations():
    G = build({k: {"service_rate": 20} for k in range(1000)})
    for k in range(1000):
        G.add_route(f"r{k}", [(k + step * step) % 1000 for step in range(10)], arrival_rate=1)
    assert qg.solve(G).classes["r7"].total.response_time == approx(1)


@given(seeds, st.sampled_from(["closed", "capacity-limited", "mixed"]))
def test_bcmp_networks_agree_with_a_brute_force_chain(seed, kind):
    is_mixed = kind == "mixed"
    G = random_classes(seed, kind, size=2 if is_mixed else None, most=1 if is_mixed else 2)
    s, chain = qg.solve(G), BruteForce(G, most=9)
    slack = {"rel": 1e-4 if is_mixed else 1e-9, "abs": 1e-7 if is_mixed else 1e-12}
    assert (s.exact, s.report.kind) == (True, kind)
    for node, data in G.nodes.items():
        assert s.throughput[node] == approx(chain.throughput(node), **slack)
        waiting = chain.mean(lambda x, k=node, c=data["servers"]: max(len(x[k]) - c, 0))
        assert s.mean_queue[node] == approx(waiting, **slack)
        for name, measures in s.classes.items():
            assert measures.mean_number[node] == approx(chain.number(node, name), **slack)
    two = chain.mean(lambda x: len(x[0]) == 2)
    assert (s.probability({0: 2}), s.number_distribution(0).pmf(2)) == approx((two, two), **slack)
    split = chain.mean(lambda x: x[0].count(("a", -1)) == 1 and len(x[1]) == 1)
    assert s.probability({0: {"a": 1}, 1: 1}) == approx(split, **slack)
    assert s.number_distribution().pmf(3) == approx(
        chain.mean(lambda x: sum(map(len, x)) == 3), **slack
    )


@given(seeds)
def test_mean_value_analysis_and_convolution_agree(seed):
    G = random_classes(seed, "mixed", size=4, most=9, classes="abc", speeds=False)
    for data in G.nodes.values():
        data["servers"] = 1 if data["servers"] < math.inf else math.inf
    mva, convolution = (qg.solve(G, method=method) for method in ("mva", "convolution"))
    assert (mva.method, convolution.method) == ("mva", "convolution")
    for name in "abco":
        assert np.asarray(mva.classes[name].mean_queue) == approx(
            np.asarray(convolution.classes[name].mean_queue), rel=1e-10
        )


def test_two_classes_of_150_at_32_servers():
    G = build(
        {
            "think": {"service_time": {"a": 9, "b": 6}, "servers": math.inf},
            "pool": {"service_time": {"a": 1, "b": 0.75}, "servers": 32, "discipline": "ps"},
        },
        [("think", "pool", 1), ("pool", "think", 1)],
        population={"a": 150, "b": 150},
    )
    total = first = 0
    for a in range(151):
        for b in range(151):
            rates = math.factorial(min(a + b, 32)) * 32 ** max(a + b - 32, 0)
            ways = math.comb(150, a) * math.comb(150, b) * math.factorial(a + b)
            weight = mp.mpf(ways) / rates / 9**a / 8**b
            total, first = total + weight, first + a * weight
    s = qg.solve(G)
    assert s.classes["a"].mean_number["pool"] == approx(float(first / total), rel=1e-11)
    assert s.seen_on_arrival(customer_class="a").classes["a"].total.mean_number == approx(149)
    with pytest.raises(qg.InvalidInputError, match="customer_class"):
        s.seen_on_arrival()


def test_reversal_keeps_each_classes_law():
    for G in (kelly(), random_classes(3, "mixed"), random_classes(8, "open")):
        before, after = qg.solve(G), qg.solve(qg.reversed_network(G))
        for name, measures in before.classes.items():
            assert dict(after.classes[name].mean_number) == approx(dict(measures.mean_number))
