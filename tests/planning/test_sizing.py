import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import build, random_network, ring, seeds, shop, tandem
from pytest import approx
from scipy import stats

import qgraph as qg


def exhaustive(G, cost, meets, most=5):
    """The least cost among all plans with up to `most` servers at each station."""
    sized = [k for k, servers in G.nodes(data="servers", default=1) if servers < math.inf]
    plans = itertools.product(range(1, most + 1), repeat=len(sized))
    priced = sorted(
        (sum(cost[k] * c for k, c in zip(sized, plan, strict=True)), plan) for plan in plans
    )
    for price, plan in priced:
        H = G.copy()
        for k, count in zip(sized, plan, strict=True):
            H.nodes[k]["servers"] = count
        if qg.check(H).ok and meets(qg.solve(H)):
            return price
    return None


def unlimited(G):
    H = G.copy()
    for data in H.nodes.values():
        data["servers"] = math.inf
    return qg.solve(H)


@pytest.mark.filterwarnings("ignore:Under this plan")
@given(seeds, st.sampled_from(["open", "closed", "capacity-limited"]), st.sampled_from([1, 0.6]))
def test_the_plan_costs_what_exhaustive_search_finds(seed, kind, busiest):
    rng = np.random.default_rng(seed)
    G = random_network(seed, kind, size=3, most=8, load=1.5, speeds=seed % 3 == 0)
    cost = dict(zip(G, rng.uniform(1, 5, 3).round(seed % 2), strict=True))
    target = unlimited(G).total.response_time * rng.uniform(1.02, 1.5)

    def meets(s):
        return s.total.response_time <= target and max(s.utilization.values()) <= busiest

    options = {"response_time": target, "utilization": busiest, "cost": cost, "max_servers": 5}
    if (least := exhaustive(G, cost, meets)) is None:
        with pytest.raises(qg.UnreachableTargetError):
            qg.size_servers(G, **options)
    else:
        plan = qg.size_servers(G, **options)
        assert (plan.cost, plan.optimal) == (approx(least), True)
        assert meets(qg.solve(plan.network))


@settings(max_examples=8)
@given(seeds)
def test_a_percentile_target_costs_what_exhaustive_search_finds(seed):
    rng = np.random.default_rng(seed)
    G, cost = tandem(rng.uniform(0.5, 2, 2)), dict(enumerate(rng.uniform(1, 4, 2)))
    target = unlimited(G).travel_time([0, 1]).ppf(0.95) * rng.uniform(1.02, 1.5)
    plan = qg.size_servers(G, route=[0, 1], percentile=0.95, travel_time=target, cost=cost)
    least = exhaustive(G, cost, lambda s: s.travel_time([0, 1]).ppf(0.95) <= target, most=7)
    assert (plan.cost, plan.optimal, plan.exact) == (approx(least), True, True)


def test_an_overloaded_model_is_sized_and_left_as_it_was():
    G = tandem([0.001, 2], arrival_rate=10)
    plan = qg.size_servers(G, utilization=0.8)
    assert plan.servers == {0: 12_500, 1: 7}
    assert "servers" not in G.nodes[0]


def test_hundreds_of_stations_get_a_proven_plan_that_no_single_change_improves():
    rng = np.random.default_rng(0)
    rates, cost = rng.uniform(0.1, 2, 300), dict(enumerate(rng.uniform(1, 9, 300)))
    target = 1.1 * sum(1 / rates)
    plan = qg.size_servers(tandem(rates), response_time=target, cost=cost)
    assert plan.optimal
    spare = target - plan.solution.total.response_time
    assert spare >= 0
    for k, count in plan.servers.items():
        if count - 1 > 1 / rates[k]:
            fewer = qg.queue(f"M/M/{count - 1}", arrival_rate=1, service_rate=rates[k])
            assert fewer.response_time - plan.solution.response_time[k] > spare


def test_a_large_closed_network_is_sized():
    G = ring([1, 0.5, 10], 2000, [1, 1, math.inf])
    plan = qg.size_servers(G, response_time=12)
    assert plan.solution.total.response_time <= 12
    assert plan.servers == {0: approx(167, abs=8), 1: approx(84, abs=8)}


def test_a_target_below_the_service_times_is_explained():
    with pytest.raises(qg.UnreachableTargetError, match=r"unlimited servers.*is 0\.046, not 0\.04"):
        qg.size_servers(shop(), response_time=0.04)
    with pytest.raises(qg.UnreachableTargetError):
        qg.size_servers(tandem([1]), response_time=1)
    with pytest.raises(qg.UnreachableTargetError, match=r"'app' is 64\.0% busy"):
        qg.size_servers(shop(), utilization=0.5, stations=["db"])


def test_fewer_servers_at_one_station_can_shield_another():
    # With one server at each, three customers keep both 3/4 busy; any more at 0 crowd station 1.
    plan = qg.size_servers(ring([1, 1], 3, [5, 1]), utilization=0.76, stations=[0])
    assert (plan.servers, plan.optimal) == ({0: 1}, True)
    with pytest.raises(qg.UnreachableTargetError, match="No plan meets"):
        qg.size_servers(ring([1, 1], 3), utilization=0.7, stations=[0])


def test_a_plan_that_rests_on_simulation_is_verified_but_not_called_proven():
    G = build({"a": {"arrival_rate": 3, "service_time": 1, "service_scv": 4}})
    plan = qg.size_servers(G, response_time=1.2)
    assert (plan.optimal, plan.exact, plan.verified) == (False, False, True)
    assert qg.simulate(plan.network, seed=5).total.response_time <= 1.2
    G.nodes["a"]["servers"] = plan.servers["a"] - 1
    assert qg.simulate(G, seed=5).total.response_time > 1.2 * 0.97


def test_a_percentile_of_lognormal_services_holds_in_an_independent_run():
    service = {"service": stats.lognorm(1, scale=0.6)}
    G = build({"a": {"arrival_rate": 4, **service}, "b": service}, [("a", "b", 1)])
    plan = qg.size_servers(G, travel_time=11)
    assert plan.verified
    assert qg.simulate(plan.network, seed=5).sojourn_time().ppf(0.99) <= 11


def test_a_service_level_takes_as_many_agents_as_erlang_c_says():
    G = build({"desk": {"arrival_rate": "100 per 30 min", "service_time": "3 min"}})
    plan = qg.size_servers(G, wait="20 s", percentile=0.8)

    def level(agents):
        return 1 - qg.erlang_c(agents, 10) * math.exp(-(agents - 10) * 20 / 180)

    assert level(plan.servers["desk"] - 1) < 0.8 <= level(plan.servers["desk"])
    assert (plan.verified, plan.optimal) == (True, True)


def test_a_loss_target_sizes_trunks_as_erlang_b_says():
    G = build({"trunks": {"arrival_rate": 10, "service_time": 1, "servers": 2, "capacity": 2}})
    count = qg.size_servers(G, loss=0.01).servers["trunks"]
    assert qg.erlang_b(count, 10) <= 0.01 < qg.erlang_b(count - 1, 10)


def test_an_abandonment_target_is_met_by_the_fewest_agents():
    # With 11 agents, 6.52493% give up.
    G = build({"desk": {"arrival_rate": 10, "service_time": 1, "patience": 2}})
    counts = [qg.size_servers(G, abandonment=most).servers["desk"] for most in (0.0653, 0.0652)]
    assert counts == [11, 12]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "Give a target"),
        ({"utilization": 80}, "0.8 for 80%"),
        ({"route": ["web"], "utilization": 0.5}, "travel_time"),
        ({"utilization": 0.5, "cost": {"dB": 2}}, "Did you mean 'db'"),
        ({"utilization": 0.5, "cost": 0}, "positive"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(qg.InvalidInputError, match=words):
        qg.size_servers(shop(), **options)


def test_a_target_that_only_an_approximation_misses_is_met():
    plan = qg.size_servers(ring([1, 1], 8), route=[0, 1, 0, 1, 0], travel_time=34.8, max_servers=1)
    assert plan.achieved["travel_time"] == approx(34.523, abs=1e-3)
    # With no queueing the p99 is 12.8, and two moments put it at 14.85.
    service = {"service": stats.lognorm(math.sqrt(math.log(5)), scale=5**-0.5)}
    G = build({"a": {"arrival_rate": 1, **service}, "b": service}, [("a", "b", 1)])
    assert qg.size_servers(G, travel_time=14).verified


def test_a_plan_shows_what_it_loses():
    G = build({"a": {"arrival_rate": 10, "service_time": 1, "capacity": 12}})
    with pytest.warns(qg.ApproximationWarning, match=r"40\.\d% of the customers are lost"):
        assert "% lost" in repr(qg.size_servers(G, response_time=2))
