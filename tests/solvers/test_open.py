import math
from fractions import Fraction

import mpmath as mp
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from networks import build, random_network, seeds, shop, tandem
from pytest import approx
from reference import BruteForce, station_weights
from scipy import sparse
from scipy.sparse.linalg import spsolve

import qgraph as qg

P3 = [[0, 0.5, 0.25], [0.5, 0, 0.5], [0.5, 0, 0]]


def three_stations(rate):
    return qg.from_matrix(P3, service_rates=[8, 5, 5], arrival_rates=[2 * rate, rate, 0])


def test_traffic_and_stability_of_the_three_station_network():
    assert np.asarray(qg.traffic(three_stations(2))) == approx([11, 7.5, 6.5])
    limit = min(2 * 8 / 11, 4 * 5 / 15, 4 * 5 / 13)
    s = qg.solve(three_stations(1))
    assert (s.headroom, s.bottleneck, s.exact) == (approx(limit), 1, True)
    assert qg.check(three_stations(0.999 * limit)).ok
    assert not qg.check(three_stations(limit)).ok


@pytest.mark.parametrize("p", [0.75, 1 - 1e-6, Fraction(10**9 - 1, 10**9)])
def test_feedback_multiplies_the_traffic(p):
    loop = qg.from_matrix([[p]], service_rates=[1e10], arrival_rates=[1])
    assert qg.solve(loop).throughput[0] == approx(float(1 / (1 - p)), rel=1e-13)
    pair = qg.from_matrix([[0, p], [1, 0]], service_rates=1e10, arrival_rates=[1, 0])
    assert np.asarray(qg.traffic(pair)) == approx(
        [float(1 / (1 - p)), float(p / (1 - p))], rel=1e-13
    )


@pytest.mark.parametrize(("size", "p"), [(4, 0.4), (100_000, 1e-6)])
def test_a_tandem_that_starts_again(size, p):
    G = nx.path_graph(size, create_using=nx.DiGraph)
    nx.set_node_attributes(G, 3 / p, "service_rate")
    G.nodes[0]["arrival_rate"] = 1
    G.add_edge(size - 1, 0, probability=1 - p)
    s = qg.solve(G)
    assert s.throughput[size // 2] == approx(1 / p, rel=1e-10)
    assert s.total.response_time == approx(size / 2, rel=1e-10)


def large_routing(shape):
    rng = np.random.default_rng(0)
    if shape.startswith("random"):
        tails = np.repeat(np.arange(2000), 3)
        heads = np.where(np.arange(6000) % 3, rng.integers(2000, size=6000), (tails + 1) % 2000)
        share = 0.3 if shape == "random" else (1 - 1e-4) / 3
        return sparse.csr_array((np.full(6000, share), (tails, heads)))
    G = nx.path_graph(3000) if shape == "line" else nx.grid_2d_graph(70, 70)
    A = nx.to_scipy_sparse_array(G) / (2 if shape == "line" else 4)
    return {"downhill": 2 * sparse.tril(A), "leaky grid": 0.5 * A}.get(shape, A)


@pytest.mark.parametrize(
    "shape", ["random", "random, tight", "grid", "leaky grid", "downhill", "line"]
)
def test_large_graphs_of_every_shape_have_every_flow_right(shape):
    P = large_routing(shape)
    arrivals = np.eye(1, P.shape[0], P.shape[0] - 1)[0]
    G = qg.from_matrix(P, service_rates=1, arrival_rates=arrivals)
    expected = spsolve(sparse.csc_array(sparse.eye_array(len(G)) - P.T), arrivals)
    assert np.asarray(qg.traffic(G)) == approx(expected, rel=1e-9, abs=0)


def test_ten_thousand_servers():
    load = 9950
    weights = station_weights(mp.mpf(load), 10_000, 10_000)
    share = mp.mpf(load) / 10_000
    queue = (
        weights[-1] * share / (1 - share) ** 2 / (mp.fsum(weights[:-1]) + weights[-1] / (1 - share))
    )
    s = qg.solve(tandem([1], arrival_rate=load, servers=[10_000]))
    assert s.mean_queue[0] == approx(float(queue), rel=1e-11)
    assert s.number_distribution(0).mean() == approx(load + float(queue), rel=1e-11)


@given(seeds)
def test_open_networks_agree_with_a_brute_force_chain(seed):
    G = random_network(seed, "open", size=2, load=0.35)
    s, chain = qg.solve(G), BruteForce(G, most=30)
    for node, data in G.nodes.items():
        assert s.mean_number[node] == approx(chain.number(node))
        assert s.throughput[node] == approx(chain.throughput(node))
        busy = chain.mean(lambda x, k=node, c=data["servers"]: min(len(x[k]), c) / c)
        assert s.utilization[node] == approx(busy)
    assert s.probability({0: 1, 1: 2}) == approx(
        chain.mean(lambda x: (len(x[0]), len(x[1])) == (1, 2))
    )
    assert s.number_distribution().sf(3) == approx(chain.mean(lambda x: sum(map(len, x)) > 3))


@pytest.mark.parametrize("loads", [(0.2, 0.5, 0.9), (0.5, 0.5 + 1e-12, 0.5 - 1e-12)])
def test_the_total_count_and_its_congestion_periods(loads):
    rho = [mp.mpf(load) for load in loads]

    def pmf(n):
        terms = (r ** (n + 2) / mp.fprod(r - q for q in rho if q != r) for r in rho)
        return mp.fprod(1 - r for r in rho) * mp.fsum(terms)

    s = qg.solve(tandem([2 / load for load in loads], arrival_rate=2))
    law, tail = s.number_distribution(), mp.fsum(map(pmf, range(301, 1000)))
    assert law.pmf([0, 5, 300]) == approx([float(pmf(n)) for n in (0, 5, 300)], rel=1e-10, abs=0)
    assert law.sf(300) == approx(float(tail), rel=1e-10, abs=0)
    assert s.congestion_period(300) == approx(float(tail / (2 * pmf(300))))
    assert law.cdf(law.ppf(0.9) - 1) < 0.9 <= law.cdf(law.ppf(0.9))
    assert (law.cdf(1e12), law.pmf(2.5), law.sf(-1)) == (1, 0, 1)


def test_a_nearly_saturated_station_needs_no_long_table():
    law = qg.solve(tandem([1 + 2.0**-30])).number_distribution(0)
    assert law.sf(2**31) == approx(math.exp(-2), rel=1e-8)


def test_the_reversed_network_has_the_same_law():
    G = three_stations(1)
    R = qg.reversed_network(G)
    assert R.edges[1, 0]["probability"] == approx(5.5 * 0.5 / 3.75)
    assert dict(R.nodes(data="arrival_rate", default=0)) == approx({0: 5.5 / 4, 1: 0, 2: 3.25 / 2})
    assert dict(qg.solve(R).mean_number) == approx(dict(qg.solve(G).mean_number))


def test_measures_of_the_shop():
    s = qg.solve(shop())
    wait = 0.05 * 0.4**2 / (1 - 0.4**2)
    expected = (16, 0.4, 0.4, 16 * (wait + 0.05), 16 * wait, wait + 0.05, wait, 0.4 * (wait + 0.05))
    assert tuple(s.to_dict()["stations"]["db"].values()) == approx(expected)
    assert s.total.response_time == approx(sum(s.residence_time.values()))
    assert s.to_pandas().loc["app", "utilization"] == approx(0.64)
    assert s.seen_on_arrival() is s


def test_an_unfed_station_solves_to_zero():
    G = build(
        {"a": {"arrival_rate": 1, "service_rate": 2}, "b": {"service_rate": 1}}, [("b", "b", 1)]
    )
    s = qg.solve(G)
    assert set(s.to_dict()["stations"]["b"].values()) == {0}
    assert s.number_distribution("b").pmf(0) == 1
