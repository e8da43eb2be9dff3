import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from networks import build, random_network, ring, seeds, tandem
from pytest import approx
from reference import BruteForce, closed_ring

import qgraph as qg

INF = math.inf


@pytest.mark.parametrize(
    ("times", "servers", "population"),
    [
        ([8, 3, 0.5, 20], [8, 4, 1, INF], 200),
        ([32, 15, 0.9, 100], [32, 16, 1, INF], 500),
        ([64, 30, 0.9, 1000], [64, 32, 1, INF], 1500),
        ([1e-6, 1e6, 11], [1, INF, 1], 12_000),
        pytest.param([1e-6, 1e6, 11], [1, INF, 1], 30_000, marks=pytest.mark.deep),
        ([1000, 0.99], [1000, 1], 1200),
    ],
)
def test_rings_on_which_mean_value_analysis_fails(times, servers, population):
    throughput, numbers = closed_ring(times, servers, population)
    s = qg.solve(ring(times, population, servers))
    assert s.exact
    assert s.total.throughput == approx(throughput, rel=1e-11)
    assert np.asarray(s.mean_number) == approx(numbers, rel=1e-10, abs=0)


def test_a_hundred_thousand_customers_share_equal_stations_equally():
    s = qg.solve(ring([1e6] * 3, 100_000))
    assert s.total.throughput == approx(1e-6 * 100_000 / 100_002, rel=1e-11)
    assert s.mean_number[1] == approx(100_000 / 3, rel=1e-10)
    assert s.probability({0: 5, 1: 77}) == approx(1 / math.comb(100_002, 2), rel=1e-10, abs=0)


@given(
    st.lists(
        st.tuples(st.floats(-6, 6), st.sampled_from([1, 1, 2, 30, INF])), min_size=1, max_size=4
    ),
    st.integers(1, 120),
    st.sampled_from([1e-9, 1e9]),
)
def test_random_rings_agree_with_mpmath_in_any_unit_of_time(stations, population, unit):
    times, servers = [10**power for power, _ in stations], [count for _, count in stations]
    throughput, numbers = closed_ring(times, servers, population)
    s = qg.solve(ring([time * unit for time in times], population, servers))
    assert s.total.throughput * unit == approx(throughput, rel=1e-11)
    assert np.asarray(s.mean_number) == approx(numbers, rel=1e-10, abs=0)


@given(
    seeds, st.sampled_from(["closed", "capacity-limited"]), st.sampled_from(["auto", "mva", "ctmc"])
)
def test_small_networks_agree_with_a_brute_force_chain(seed, kind, method):
    G = random_network(seed, kind)
    s, chain = qg.solve(G, method=method), BruteForce(G)
    assert (s.exact, s.report.kind) == (True, kind)
    for node in G:
        assert s.mean_number[node] == approx(chain.number(node))
        assert s.throughput[node] == approx(chain.throughput(node))
        assert s.number_distribution(node).pmf(1) == approx(
            chain.mean(lambda x, k=node: len(x[k]) == 1)
        )
    assert s.probability({0: 1, 1: 0}) == approx(
        chain.mean(lambda x: (len(x[0]), len(x[1])) == (1, 0))
    )
    full = chain.mean(lambda x: sum(map(len, x)) == G.graph.get("capacity"))
    assert s.total.loss_probability == approx(full)
    assert s.number_distribution().mean() == approx(s.total.mean_number)


@given(seeds, st.sampled_from(["open", "capacity-limited"]))
def test_station_capacities_agree_with_a_brute_force_chain(seed, kind):
    G = random_network(seed, kind, size=3, load=1.5)
    for node, data in G.nodes.items():
        data["capacity"] = 2 if data["servers"] == INF else data["servers"] + node % 2
    s, chain = qg.solve(G), BruteForce(G, most=99)
    assert s.exact
    assert np.asarray(s.mean_number) == approx([chain.number(node) for node in G])
    offered = sum(rate for _, rate in G.nodes(data="arrival_rate", default=0))
    assert s.total.throughput == approx(offered * (1 - s.total.loss_probability))


def test_a_finite_station_before_an_unlimited_one():
    G = tandem([1, 1.2], arrival_rate=3)
    G.nodes[0]["capacity"] = 2
    s = qg.solve(G)
    assert s.exact
    assert s.mean_number[1] == approx(BruteForce(G, most=130).number(1), rel=1e-9)
    assert s.total.loss_probability == approx(9 / 13)


def test_a_tiny_loss_probability_keeps_its_digits():
    G = tandem([10])
    G.graph["capacity"] = 200
    s = qg.solve(G)
    assert s.total.loss_probability == approx(0.9e-200, rel=1e-10, abs=0)
    assert s.congestion_period(199) == approx(0.1)


def test_thrashing_has_two_peaks():
    G = ring([1, 0.5], 60)
    G.nodes[1]["speed"] = [1] * 30 + [0.25]
    assert qg.solve(G).mean_number[1] == approx(BruteForce(G).number(1))


def test_populations_of_zero_and_one():
    empty, alone = (qg.solve(ring([1, 2, 3], n, [1, 4, INF])) for n in (0, 1))
    assert vars(empty.total) == dict.fromkeys(vars(empty.total), 0)
    assert empty.probability({0: 0}) == empty.number_distribution(1).pmf(0) == empty.visits[2] == 1
    assert (alone.total.response_time, alone.mean_number[2]) == approx((6, 0.5))
    assert alone.seen_on_arrival().total.mean_number == 0


def test_cycles_are_counted_at_the_reference():
    times = {"setup": 9, "think": 5, "cpu": 1}
    edges = [
        ("setup", "think", 1),
        ("think", "cpu", 1),
        ("cpu", "cpu", 0.75),
        ("cpu", "think", 0.25),
    ]
    G = build({name: {"service_time": t} for name, t in times.items()}, edges, population=1)
    s = qg.solve(G)
    assert (dict(s.visits), s.total.response_time) == (
        approx({"setup": 0, "think": 1, "cpu": 4}),
        approx(9),
    )
    assert [(f.code, f.nodes) for f in s.report.findings] == [("unfed", ("setup",))]
    G.graph["reference"] = "cpu"
    assert qg.solve(G).total.response_time == approx(9 / 4)


@pytest.mark.parametrize("key", ["population", "capacity"])
def test_the_population_curve_is_the_solution_at_each_size_within_its_bounds(key):
    G = (
        ring([2000, 1, 3], 1, [INF, 1, 4])
        if key == "population"
        else tandem([0.9, 0.3], servers=[1, 4])
    )
    G.graph[key] = 3000
    curve = qg.population_curve(G)
    for size in (1, 2, 700, 2001, 3000):
        G.graph[key] = size
        total = qg.solve(G).total
        assert (curve.throughput[size], curve.response_time[size]) == approx(
            (total.throughput, total.response_time), rel=1e-9
        )
    assert np.all(curve.throughput <= curve.throughput_bound * (1 + 1e-12))
    assert np.all(curve.response_time >= curve.response_time_bound * (1 - 1e-12))


def test_the_chain_gives_transient_behaviour():
    chain = qg.to_ctmc(ring([1, 0.5], 1))
    assert chain.transient((1, 0), 0.3)[0, 1] == approx((1 - math.exp(-0.9)) / 3)
    with pytest.raises(qg.TooLargeError, match="states"):
        qg.to_ctmc(ring([1] * 10, 1000))
