"""Each behaviour in the simulator, against a closed form; and any mix, against conservation."""

import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import (
    ROUTER,
    UNIT,
    blocking_line,
    one,
    overflow_groups,
    random_behaviours,
    seeds,
    shop,
    spread,
    two_ranks,
    with_edges,
)
from pytest import approx
from scipy import stats

import qgraph as qg

DELAY = {**UNIT, "servers": math.inf}


def run(G, customers=200_000, **options):
    return qg.simulate(G, customers=customers, seed=1, **options)


def assert_near(result, read, right):
    """Within two half-widths, which are themselves under 8% of the value."""
    width = read(result.half_width)
    assert abs(read(result) - right) <= 2 * width + 1e-9
    assert width <= 0.08 * right


def response(m):
    return m.total.response_time


def pool_around_a_delay(size, **options):
    G = one(arrival_rate=2, **DELAY)
    G.graph["pools"] = {"threads": {"stations": ["a"], "size": size, **options}}
    return G


ERLANG_A = one(arrival_rate=10, servers=11, patience=2, **UNIT)
CASES = {
    "priority, first": (
        two_ranks("priority"),
        lambda m: m.classes["gold"].waiting_time["a"],
        4 / 3,
    ),
    "priority, last": (
        two_ranks("priority"),
        lambda m: m.classes["plain"].waiting_time["a"],
        20 / 3,
    ),
    "pre-emption, first": (two_ranks("priority-pr"), lambda m: response(m.classes["gold"]), 5 / 3),
    "pre-emption, last": (two_ranks("priority-pr"), lambda m: response(m.classes["plain"]), 25 / 3),
    **{
        order: (one(arrival_rate=0.8, discipline=order, **UNIT), response, right)
        for order, right in {"sjf": 2.882219, "srpt": 2.352773, "lcfs": 5, "random": 5}.items()
    },
    "impatient queue": (ERLANG_A, lambda m: m.mean_queue["a"], 1.304986),
    "giving up": (ERLANG_A, lambda m: m.abandonment["a"], 0.0652493),
    "giving up in all": (ERLANG_A, lambda m: m.total.abandon_probability, 0.0652493),
    "shortest queue": (spread("shortest-queue", 1.6), response, 2.955737),
    "round robin": (spread("round-robin", 1.6), response, 3.843980),
    "fork and join": (spread("fork", 0.5, join="end"), response, 11.5 / 4),
    "blocked number": (blocking_line(0.5), lambda m: m.mean_number["a"], 2.3),
    "blocked share": (blocking_line(0.5), lambda m: m.blocked["a"], 0.2),
    "overflow": (overflow_groups(), lambda m: m.mean_number["b"], 0.674587),
    "overflow's loss": (overflow_groups(), lambda m: m.total.loss_probability, 0.0304201),
    "batches": (one(arrival_rate=0.2, arrival_batch=4, **UNIT), lambda m: m.mean_number["a"], 10),
    "batches that may be empty": (
        one(arrival_rate=0.3, arrival_batch=stats.poisson(2), **UNIT),
        response,
        5,
    ),
    "breakdowns": (
        one(arrival_rate=0.6, time_to_failure=9, time_to_repair=1, **UNIT),
        lambda m: m.mean_number["a"],
        2.18,
    ),
    "a pool's queue": (pool_around_a_delay(3), lambda m: m.pools["threads"].mean_queue, 8 / 9),
    "a pool's wait counts": (pool_around_a_delay(3), response, 13 / 9),
    "a pool that drops": (
        pool_around_a_delay(3, when_full="drop"),
        lambda m: m.total.loss_probability,
        4 / 19,
    ),
    "balking": (
        one(arrival_rate=1, balking=[0, 0.5, 1], **UNIT),
        lambda m: m.total.loss_probability,
        0.4,
    ),
    "regular gaps": (one(arrival_gap=[1.25], **UNIT), lambda m: m.waiting_time["a"], 1.692731),
}


@pytest.mark.parametrize("name", CASES)
def test_a_behaviour_gives_its_known_value(name):
    G, read, right = CASES[name]
    assert_near(run(G, 400_000), read, right)


@pytest.mark.parametrize(
    "name", [k for k in CASES if k not in ("sjf", "srpt", "fork and join", "round robin")]
)
def test_and_solve_gives_that_value_exactly(name):
    G, read, right = CASES[name]
    assert (solution := qg.solve(G)).exact
    assert read(solution) == pytest.approx(right, rel=2e-6)


def test_the_orders_that_share_a_mean_differ_in_variance():
    def second_moment(discipline):
        wait = run(one(arrival_rate=0.5, discipline=discipline, **UNIT), 10**6).wait_distribution(
            "a"
        )
        return wait.var() + wait.mean() ** 2

    # Takács: that of FCFS, over 1 - ρ/2 and over 1 - ρ.
    assert [second_moment(d) for d in ("fcfs", "random", "lcfs")] == approx(
        [4, 4 / 0.75, 8], rel=0.04
    )


def test_two_choices_among_many_give_mitzenmachers_tail():
    right = sum(0.7 ** (2**k - 1) for k in range(1, 8)) / 0.7
    assert response(run(spread("two-choices", 140, 200), 400_000, replications=4)) == approx(
        right, rel=0.015
    )


def test_the_service_level_counts_those_who_give_up():
    result = run(ERLANG_A, 10**6)
    assert result.service_level("a", [0.25, 1e9]) == approx([0.749966, 1 - 0.0652493], abs=0.004)


def test_waits_that_were_not_watched_come_from_the_same_run():
    result = run(shop())
    assert result.wait_distribution("app").mean() == approx(result.waiting_time["app"], rel=2e-3)
    assert result.service_level("app", 0.1) == approx(1 - 0.64 * math.exp(-1.8), abs=0.005)


@pytest.mark.parametrize(("quorum", "right"), [(1, 1 / 6), (2, 1 / 6 + 1 / 5), (6, 2.45)])
def test_a_quorum_waits_for_an_order_statistic_and_stations_count_copies(quorum, right):
    G = spread("fork", 1, 3, join="end", quorum=quorum, copies=2)
    for k in range(3):
        G.nodes[k].update(DELAY)
    result = run(G, 50_000, routes=[["front", 0, "end"]])
    assert_near(result, response, right)
    assert result.travel_time(["front", "end"]).mean() == approx(right, rel=0.02)
    assert (result.mean_number[0], result.throughput["end"]) == approx((2, 1), rel=0.03)


def test_nested_forks_in_a_closed_network_and_copies_with_no_join():
    stations = {"f": {**ROUTER, "dispatch": "fork", "join": "j"}, "j": ROUTER}
    stations |= {
        "g": {**ROUTER, "dispatch": "fork", "join": "j", "copies": 2},
        "x": DELAY,
        "y": DELAY,
    }
    edges = [("f", "g"), ("f", "x"), ("g", "y"), ("x", "j"), ("y", "j")]
    closed = with_edges(stations, [*edges, ("j", "f")], population=2)
    assert_near(run(closed, 50_000), lambda m: m.total.throughput, 2 / (11 / 6))
    loose = with_edges(
        {"f": {**ROUTER, "dispatch": "fork", "arrival_rate": 1}, "x": DELAY, "y": DELAY},
        [("f", "x"), ("f", "y")],
    )
    assert_near(run(loose, 50_000), response, 1.5)


def test_a_customer_keeps_its_place_in_a_pool_while_its_copies_work():
    G = spread("fork", 0.4, join="end")
    G.graph["pools"] = {"one": {"stations": list(G), "size": 1}}
    # M/G/1 with the longer of two services, whose second moment is 3.5.
    assert_near(run(G), response, 1.5 + 0.4 * 3.5 / (2 * 0.4))


KINDS = st.sampled_from(["open", "open", "closed", "mixed"])


@pytest.mark.filterwarnings("ignore::qgraph.ApproximationWarning")
@given(seeds, KINDS)
def test_any_mix_of_behaviours_conserves_customers(seed, kind):
    assert_conserves_customers(seed, kind)


@pytest.mark.deep
@pytest.mark.filterwarnings("ignore::qgraph.ApproximationWarning")
@settings(max_examples=100)
@given(seeds, KINDS)
def test_many_more_mixes_conserve_customers(seed, kind):
    assert_conserves_customers(seed, kind)


def assert_conserves_customers(seed, kind):
    G = random_behaviours(seed, kind)
    if not (report := qg.check(G)).ok:
        return
    try:
        result = run(G, 10_000, log=True)
    except qg.InvalidNetworkError:
        assert {"deadlock", "may-be-unstable"} & {finding.code for finding in report.findings}
        return
    log = result.log.to_pandas()
    span = log["end"].max()
    pooled = {name for pool in G.graph.get("pools", {}).values() for name in pool["stations"]}
    for name, visits in log.groupby("station"):
        if name in pooled and (visits["outcome"] == "abandoned").any():
            continue  # Some gave up in the pool's queue, and so never were at the station.
        stayed = (visits["end"] - visits["arrival"]).sum() / span
        assert stayed == approx(result.mean_number[name], rel=0.1, abs=0.01)
        served = visits[visits["outcome"] == "served"]
        assert len(served) / span == approx(result.throughput[name], rel=0.05, abs=0.01)
        assert served["start"].between(served["arrival"], served["end"]).all()
        steps = np.concatenate([np.ones(len(visits)), -np.ones(len(visits))])
        order = np.lexsort((steps, np.concatenate([visits["arrival"], visits["end"]])))
        assert np.cumsum(steps[order]).max() <= G.nodes[name].get("capacity", math.inf)
    if kind == "open":
        total, rate = result.total, 0.4 * (4 / 3 if "arrival_batch" in G.nodes["a"] else 1)
        share = 1 - total.loss_probability - total.abandon_probability
        assert total.throughput == approx(rate * share, rel=0.06)
    if kind == "closed":
        assert result.total.mean_number == approx(sum(G.graph["population"].values()))
    for name, pool in result.pools.items():
        assert pool.mean_number <= G.graph["pools"][name]["size"] + 1e-9


def test_the_log_follows_lindleys_recursion_and_is_saved(tmp_path):
    log = run(one(arrival_rate=0.7, capacity=3, patience=4, **UNIT), 5000, log=True).log
    free = 0
    for visit in log:
        if visit["outcome"] == "served":
            assert visit["start"] == max(visit["arrival"], free)
            free = visit["end"]
        else:
            assert visit["start"] is None
    assert log["case"] == list(range(1, len(log) + 1))
    assert set(Counter(log["outcome"])) == {"served", "abandoned", "lost"}
    qg.write(log, tmp_path / "log.csv")
    lines = (tmp_path / "log.csv").read_text().splitlines()
    assert (lines[0], len(lines)) == ("case,class,station,arrival,start,end,outcome", len(log) + 1)


def test_a_deadlock_that_was_not_proven_ends_the_run_with_its_cycle():
    tight = {"service": stats.uniform(0, 2), "capacity": 1, "when_full": "block"}
    stations = {
        "in": {**UNIT, "arrival_rate": 0.2},
        "a": tight,
        "b": tight,
        "other": {**UNIT, "arrival_rate": 0.5},
    }
    G = with_edges(stations, [("in", "a"), ("a", "b"), ("b", "a", {"probability": 0.2})])
    assert qg.check(G).ok
    with pytest.raises(qg.InvalidNetworkError, match="Each of 'a' → 'b' → 'a'"):
        qg.simulate(G, seed=1)


def test_lu_and_kumars_network_is_doubted_and_then_seen_to_grow():
    G = qg.Network(priorities=[2, 4, 1, 3])
    G.add_station("a", arrival_rate={1: 1}, service_time={1: 0.1, 4: 0.6}, discipline="priority-pr")
    G.add_station("b", service_time={2: 0.6, 3: 0.1}, discipline="priority-pr")
    for tail, head, k in (("a", "b", 1), ("b", "b", 2), ("b", "a", 3)):
        G.add_edge(tail, head, probability={(k, k + 1): 1})
    assert [finding.code for finding in qg.check(G).findings] == ["may-be-unstable"]
    with pytest.raises(qg.UnstableNetworkError, match=r"keeps\s+growing"):
        qg.solve(G)
