import math
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from networks import bypass, random_network, random_route, ring, seeds, tandem
from pytest import approx
from reference import BruteForce

import qgraph as qg

TIMES = [0.4, 2, 7]


@pytest.mark.parametrize(("rate", "p"), [(4, 0.5), (1.5, 0.2)])
def test_feedback_has_takacs_variance(rate, p):
    law = qg.solve(qg.from_matrix([[p]], service_rates=[rate], arrival_rates=[1])).sojourn_time()
    q = 1 - p
    variance = ((1 - p * p) * rate + p) / ((q * rate - 1) ** 2 * ((1 - p * p) * rate - p))
    assert (law.exact, law.mean(), law.var()) == (
        True,
        approx(1 / (q * rate - 1)),
        approx(variance, rel=1e-7),
    )


def test_a_bypass_makes_the_first_and_last_stops_positively_correlated():
    s = qg.solve(bypass())
    law = s.travel_time([1, 2, 3])
    assert (law.exact, law.method, law.mean()) == (True, "tagged chain", approx(2))
    assert law.var() > 3 / 1.5**2 * 1.001
    each = 1 - math.exp(-1.5)
    assert law.joint_cdf([1, math.inf, math.inf]) == approx(each, abs=1e-9)
    assert law.joint_cdf([1, 1, math.inf]) == approx(each**2, abs=1e-9)
    assert law.joint_cdf([1, math.inf, 1]) > each**2 + 1e-4


@given(seeds, st.sampled_from(["closed", "capacity-limited"]))
def test_any_route_of_a_finite_network_agrees_with_a_brute_force_chain(seed, kind):
    G = random_network(seed, kind)
    route, s = random_route(G, seed), qg.solve(G)
    law = s.travel_time(route)
    assert law.exact
    assert law.sf(TIMES) == approx(BruteForce(G).travel_sf(route, TIMES), abs=1e-11)
    assert law.mean() == approx(sum(s.response_time[stop] for stop in route))


@given(seeds, st.sampled_from(["open", "capacity-limited"]))
def test_routes_with_losses_agree_with_a_brute_force_chain(seed, kind):
    G = random_network(seed, kind, size=3, load=1.2)
    for node, data in G.nodes.items():
        data["capacity"] = 2 if data["servers"] == math.inf else data["servers"] + node % 2
    route = random_route(G, seed)
    law = qg.solve(G).travel_time(route)
    assert law.sf(TIMES) == approx(BruteForce(G, most=99).travel_sf(route, TIMES), abs=1e-11)


@pytest.mark.parametrize("seed", range(6))
def test_open_routes_agree_with_a_brute_force_chain(seed):
    G = random_network(seed, "open", size=3, load=0.12, density=0.4)
    route, times = random_route(G, seed), [0.05, 0.3]
    law = qg.solve(G).travel_time(route, method="chain")
    assert law.sf(times) == approx(BruteForce(G, most=13).travel_sf(route, times), abs=1e-8)


@given(seeds, st.sampled_from(["closed", "capacity-limited"]))
def test_the_product_law_is_the_chains_exactly_when_the_rule_says_so(seed, kind):
    G = random_network(seed, kind, size=4, speeds=False)
    G.graph["population" if kind == "closed" else "capacity"] = 6
    route, s = random_route(G, seed), qg.solve(G)
    with warnings.catch_warnings(action="ignore", category=qg.ApproximationWarning):
        product, chain = (s.travel_time(route, method=method) for method in ("product", "chain"))
    times = chain.ppf([0.1, 0.5, 0.9])
    assert product.exact == (np.abs(product.sf(times) - chain.sf(times)).max() < 1e-12)
    assert product.mean() == approx(chain.mean())


@given(seeds, st.sampled_from(["closed", "capacity-limited"]))
def test_the_sojourn_chain_has_littles_mean(seed, kind):
    s = qg.solve(random_network(seed, kind))
    law = s.sojourn_time(method="chain")
    times = np.linspace(0, math.sqrt(law.isf(1e-12)), 1500) ** 2
    area = np.sum((law.sf(times[1:]) + law.sf(times[:-1])) / 2 * np.diff(times))
    assert area == approx(s.total.response_time, rel=1e-4)
    assert s.sojourn_time().sf(1) == approx(law.sf(1))


def test_under_a_capacity_customers_overtake_through_the_outside():
    G = tandem([2, 3, 4])
    G.nodes[2]["arrival_rate"], G.edges[0, 1]["probability"] = 1, 0.5
    assert qg.solve(G).travel_time([0, 1, 2]).method == "product form"
    G.graph["capacity"] = 3
    assert qg.overtaking_path(G, [0, 1, 2]) == [0, qg.OUTSIDE, 2]
    assert qg.solve(G).travel_time([0, 1, 2]).method == "tagged chain"


def test_stations_that_cannot_affect_the_route_are_dropped():
    G = bypass()
    del G.nodes[1]["arrival_rate"]
    for k in range(30):
        G.add_station(("up", k), service_rate=1.01, arrival_rate=float(k == 0))
        G.add_station(("down", k), service_rate=1.01)
        G.add_edge(("up", k), ("up", k + 1) if k < 29 else 1)
        G.add_edge(("down", k - 1) if k else 3, ("down", k))
    alone, within = (qg.solve(H).travel_time([1, 2, 3]) for H in (bypass(), G))
    assert within.sf(3) == approx(alone.sf(3), abs=1e-9)


def test_a_chain_too_large_gives_a_labelled_law_with_the_exact_mean():
    s = qg.solve(bypass(rates=(1.01, 0.505, 1.01)))
    with pytest.warns(qg.ApproximationWarning, match="overtake by 1 → 3") as caught:
        law = s.travel_time([1, 2, 3])
    assert caught[0].filename == __file__
    assert (law.exact, law.mean()) == (False, approx(400))
    with pytest.raises(qg.TooLargeError, match="states"):
        s.travel_time([1, 2, 3], method="exact")


def test_a_long_chain_can_show_progress(capsys):
    qg.solve(ring([1, 2, 1], 30, [1, 2, 1])).travel_time([0, 1, 2], method="exact", progress=True)
    assert "Following the chain" in capsys.readouterr().err
