"""Derived numbers and verdicts on models whose behaviours they once passed by."""

import math
import warnings

import numpy as np
import pytest
from networks import UNIT, blocking_line, build, one, tandem, with_edges
from pytest import approx
from scipy import stats

import qgraph as qg
from qgraph.base import parallel
from qgraph.solution.simulated.experiment import Request

pytestmark = pytest.mark.filterwarnings("ignore::qgraph.ApproximationWarning")


def pooled(size=4, **station):
    G = one(**{"arrival_rate": 3, "servers": math.inf, **UNIT} | station)
    G.graph["pools"] = {"p": {"stations": ["a"], "size": size}}
    return G


def codes(G):
    return [(finding.severity, finding.code) for finding in qg.check(G).findings]


def test_a_wait_counts_blocking_and_the_queue_for_a_pool():
    line, pool = qg.solve(blocking_line(0.5)), qg.solve(pooled())
    assert line.wait_distribution("a").mean() == approx(3.2, rel=0.02)
    assert line.service_level("a", 2) == approx(0.55, abs=0.02)
    assert pool.service_level("a", 0) == approx(1 - qg.erlang_c(4, 3), abs=0.005)
    assert pool.waiting_time["a"] == approx(qg.erlang_c(4, 3))
    assert pool.wait_distribution("a").mean() == approx(qg.erlang_c(4, 3), rel=0.02)


def test_headroom_is_the_limit_of_stability():
    with warnings.catch_warnings(action="error"):
        assert qg.solve(blocking_line(0.5)).headroom == approx(4 / 3)
        assert qg.solve(pooled()).headroom == approx(4 / 3)
    # With constant times no place is ever wasted, so the limit is that of one server.
    steady = blocking_line(0.5)
    for data in steady.nodes.values():
        data["service_scv"] = 0
    with pytest.warns(qg.ApproximationWarning, match="headroom is simulated"):
        assert qg.simulate(steady, customers=20_000, seed=1).headroom == approx(2, rel=0.01)


@pytest.mark.parametrize(("cut", "weld", "limit"), [([1, 2, 3], [3], 2), ([1, 0.6], None, 24 / 49)])
def test_a_blocked_line_is_judged_at_the_speed_of_a_long_queue(cut, weld, limit):
    for factor in (0.99, 1.01):
        G = blocking_line(factor * limit)
        G.nodes["a"]["speed"], G.nodes["b"]["speed"] = cut, weld
        assert qg.check(G).ok == (factor < 1)


def test_a_pool_can_keep_a_station_at_its_best_speed():
    assert qg.check(pooled(1, arrival_rate=0.5, servers=1, speed=[1, 0.1])).ok


def test_a_station_behind_an_overloaded_one_is_not_yet_overloaded():
    G = tandem([1, 1 / 0.9], 3)
    assert codes(G) == [("error", "unstable"), ("warning", "unstable")]
    assert "once the overload before it is mended" in qg.check(G).findings[1].message
    G.nodes[1]["arrival_rate"] = 2
    assert codes(G) == [("error", "unstable")] * 2


def test_those_who_are_interrupted_do_not_give_up_and_so_can_deadlock():
    tight = {
        **UNIT,
        "capacity": 2,
        "when_full": "block",
        "patience": 1,
        "discipline": "priority-pr",
    }
    G = build(
        {"a": {**tight, "arrival_rate": {"x": 1, "y": 1}}, "b": tight},
        [("a", "b", 1), ("b", "a", 0.5)],
    )
    G.graph["priorities"] = ["x", "y"]
    assert ("warning", "deadlock") in codes(G)
    with pytest.raises(qg.InvalidNetworkError, match="waits for the next"):
        qg.simulate(G, seed=1)


def test_no_roster_is_verified_beside_an_overloaded_pool():
    G = pooled(2, arrival_rate=qg.Schedule({0: 3, 10: 4}, period=20), servers=1)
    with pytest.raises(qg.UnreachableTargetError, match="pool 'p'"):
        qg.size_servers(G, wait=0.1, percentile=0.8, step=10)


def test_a_limit_on_giving_up_by_step_is_for_the_whole_network():
    G = tandem([1, 1, 1], qg.Schedule({0: 10, 50: 12}, period=100))
    for data in G.nodes.values():
        data["patience"] = 1
    plan = qg.size_servers(G, abandonment=0.05, step=50)
    assert (
        0.03 < qg.simulate(plan.network, customers=100_000, seed=1).total.abandon_probability < 0.05
    )


def test_a_plan_that_works_by_losing_customers_says_so():
    plan = qg.size_servers(one(arrival_rate=10, patience=0.1, **UNIT), response_time=0.6)
    assert "of the customers give up" in repr(plan)
    with pytest.raises(qg.UnreachableTargetError, match="raise the capacity of 'a'"):
        qg.size_servers(one(arrival_rate=10, capacity=5, **UNIT), loss=0.01)


def test_a_roster_holds_on_later_days():
    calls = qg.Schedule({"00:00": "60/h", "12:00": "120/h"}, period="24 h")
    G = one(arrival_rate=calls, service_time="10 min")
    plan = qg.size_servers(G, wait="20 s", percentile=0.8, step="30 min")
    days = qg.forecast(plan.network, until="72 h", step="30 min")
    assert plan.verified
    assert days.service_level("a", "20 s").min() >= 0.8


def test_staff_stay_until_the_queue_is_served():
    G = one(arrival_rate=qg.Schedule({0: 5, 60: 0}, period=240), service_time=4)
    plan = qg.size_servers(G, wait=1, percentile=0.8, step=30)
    assert qg.forecast(plan.network, step=30).mean_queue["a"][-1] < 0.05


def test_a_plan_for_the_last_value_of_a_schedule_says_so():
    G = one(arrival_rate=qg.Schedule({0: 1.6, 420: 0.2}), service_time=25)
    with pytest.warns(qg.UnusedInputWarning, match="step="):
        plan = qg.size_servers(G, utilization=0.7)
    assert not plan.optimal
    assert "last values alone" in repr(plan)


def test_no_service_starts_with_nobody_on_duty():
    G = one(
        arrival_rate={"x": 0.2, "y": 0.2}, discipline="priority-pr", priorities=["x", "y"], **UNIT
    )
    G.nodes["a"]["servers"] = qg.Schedule({0: 1, 10: 0}, period=15)
    starts = np.array(qg.simulate(G, customers=20_000, seed=1, log=True).log["start"])
    assert (starts % 15 < 10).all()


def test_a_gate_lets_all_through_when_it_opens():
    G = one(arrival_rate=5, servers=qg.Schedule({0: 0, 1: math.inf}, period=2), **UNIT)
    assert qg.solve(G).waiting_time["a"] == approx(1 / 4, rel=0.02)


def test_a_period_far_longer_or_shorter_than_the_run_gets_a_quick_word():
    def rushed(period):
        return one(arrival_rate=qg.Schedule({0: 2, period / 2: 4}, period=period), service_time=0.1)

    for period in (86_400, 1e12):
        with pytest.warns(qg.ApproximationWarning, match=r"Whole periods need customers=\d+") as _:
            run = qg.simulate(rushed(period), customers=1000, seed=1)
        assert run.customers == approx(1000, rel=0.15)
        assert not run.converged
    with pytest.raises(qg.TooLargeError, match="too often"):
        qg.solve(rushed(2e-9))
    assert "rounded up to whole periods" in repr(qg.simulate(rushed(100), customers=1000, seed=1))


@pytest.mark.parametrize("scale", [1, 0.1, 1 / 3])
def test_a_wait_of_exactly_the_target_is_in_time(scale):
    G = one(arrival_gap=[18.5 * scale], arrival_batch=3, service=[3 * scale])
    run = qg.simulate(G, customers=30_000, seed=1)
    assert run.service_level("a", [2.999 * scale, 3 * scale]) == approx([1 / 3, 2 / 3], abs=1e-3)
    assert run.sojourn_time().cdf(6 * scale) == approx(2 / 3, abs=1e-3)
    day = qg.forecast(G, until=190 * scale, step=190 * scale, replications=2)
    assert day.service_level("a", 3 * scale) == approx([2 / 3])


def test_the_warm_up_allows_for_a_long_tail_of_service():
    G = one(
        arrival_rate=50, servers=math.inf, service=stats.lognorm(1.5, scale=7 * math.exp(-1.125))
    )
    assert qg.simulate(G, seed=1).mean_number["a"] == approx(350, abs=3)


def test_an_infinite_mean_is_given_as_such_and_percentiles_exist(monkeypatch):
    brief = Request(0, 100_000, most_pilot_events=2e5)
    monkeypatch.setattr("qgraph.solution.solution.request_for", lambda *_: brief)
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        found = qg.solve(one(arrival_rate=0.1, service=stats.pareto(1.5)))
        assert found.waiting_time["a"] == found.total.response_time == math.inf
        assert "∞" in repr(found)
        law = found.wait_distribution("a")
    assert (law.mean(), law.cdf(0)) == (math.inf, approx(0.7, abs=0.03))


def test_a_cluster_with_no_workers_is_named_and_then_done_without(monkeypatch):
    from distributed import Client, LocalCluster

    monkeypatch.setattr(parallel, "_PATIENCE", 0.3)
    G = tandem([2])
    cluster = LocalCluster(n_workers=0, processes=False, dashboard_address=None)
    with cluster, Client(cluster) as client, pytest.warns(UserWarning, match="no workers"):
        there = qg.simulate(G, customers=1000, seed=1, executor=client)
    assert there.total == qg.simulate(G, customers=1000, seed=1).total


def test_a_mapping_of_sizes_to_chances_is_a_law():
    G = one(arrival_rate=4, service_rate=20, arrival_batch={1: 0.25, 2: 0.5, 3: 0.25})
    assert qg.solve(G).waiting_time["a"] == approx(0.05 * (0.4 + 0.625) / 0.6) == 41 / 480


@pytest.mark.parametrize(
    "idle",
    [
        {"arrival_batch": 2},
        {"arrival_scv": 2},
        {"priorities": ["default"]},
        {"patience": 1, "servers": math.inf},
        {"discipline": "sjf", "capacity": 1},
        {"quorum": 2},
        {"overflow": 1},
        {"patience": "low"},
        {"batch_size": 4},
    ],
)
def test_what_has_no_effect_is_named_beside_every_answer(effort, idle):
    G = with_edges({"a": {"arrival_rate": 0.5, **UNIT}, "b": UNIT | idle}, [("a", "b")])
    key = next(iter(idle))
    for answer in (
        qg.solve,
        lambda G: qg.forecast(G, until=1),
        lambda G: qg.size_servers(G, utilization=0.9),
    ):
        with pytest.warns(qg.UnusedInputWarning, match=key):
            assert key in repr(answer(G))
    with pytest.warns(qg.UnusedInputWarning, match=key):
        qg.sweep(G, {"arrival_factor": [1]})


def test_a_printed_forecast_has_every_station_and_its_losses():
    G = tandem([1] * 5)
    G.nodes[4]["capacity"] = 1
    text = repr(qg.forecast(G, until=20, step=10))
    assert text.count("Forecast for") == 5
    assert "turned away" in text
    assert "Left out" in repr(qg.forecast(tandem([1] * 12), until=2, step=1))


@pytest.mark.parametrize(("order", "staying"), [("lcfs", 2), ("lcfs-pr", 1)])
def test_a_stack_that_some_never_leave_has_no_one_long_run(order, staying):
    G = qg.Network(population={"x": staying, "y": 1})
    G.add_station("a", service_time=1, discipline=order)
    G.add_station("b", service_time=1)
    G.add_edge("a", "a", probability={"x": 1})
    G.add_edges_from([("a", "b"), ("b", "a")], probability={"y": 1})
    assert [(f.severity, f.code) for f in qg.check(G).findings] == [("error", "reducible")]
    G.nodes["a"]["servers"] = 2
    assert qg.solve(G).classes["y"].total.throughput == approx(
        qg.simulate(G, customers=50_000, seed=1).classes["y"].total.throughput, rel=0.03
    )


def test_an_attribute_does_not_hide_the_limit_of_a_pool():
    G = tandem([2, 2])
    G.graph["pools"] = {"p": {"stations": list(G), "size": 1}}
    first = G.nodes[next(iter(G))]
    first.update(arrival_rate=0.5, assign=qg.Assign(size=1))
    assert "may-be-unstable" in {finding.code for finding in qg.check(G).findings}
    # One at a time, and each takes 1 in all.
    with pytest.warns(qg.ApproximationWarning, match="simulated"):
        assert qg.simulate(G, customers=20_000, seed=1).headroom == approx(2, rel=0.03)


@pytest.mark.parametrize(
    ("gaps", "service"),
    [
        ({"x": qg.Replay([1, 2], period=10), "y": 5}, 0.1),
        (qg.Replay({"class": ["x", "y", "x", "y"], "time": [1, 2, 3, 4]}, period=10), 0.1),
        (qg.Replay(["0:00:01", "2 s", "3 s", "4 s"], period="10 s"), "100 ms"),
    ],
)
def test_a_load_factor_hastens_any_replay(gaps, service):
    G = one(arrival_gap=gaps, service_time=service)
    (row,) = qg.sweep(G, {"arrival_factor": [2]}, simulate={"customers": 40_000, "seed": 1})
    assert row["throughput"] == approx(0.8, rel=0.02)
