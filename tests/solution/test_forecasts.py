"""Forecasts, schedules and staffing, against chains, closed forms and each other."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from networks import UNIT, one, ring, service_mesh
from pytest import approx
from scipy import stats

import qgraph as qg

RUSH = qg.Schedule({0: 8, 1: 14, 3: 6})
MEASURES = ("mean_number", "mean_queue", "utilization", "waiting_time", "abandonment", "loss")


def test_the_published_rush():
    f = qg.forecast(one(arrival_rate=RUSH, servers=10, **UNIT), until=4, step=1)
    assert f.exact
    assert f.mean_number["a"] == approx([0, 5.061055, 11.391066, 15.919433, 12.639921], abs=1e-6)


@pytest.mark.parametrize("service", [stats.expon(), stats.uniform(0, 2)], ids=["chain", "runs"])
def test_unlimited_servers_hold_those_who_came_and_have_not_left(service):
    f = qg.forecast(
        one(arrival_rate=RUSH, servers=math.inf, service=service), until=4, step=1, replications=400
    )
    ages = (np.arange(4000) + 0.5) / 1000
    right = [
        sum(RUSH(t - a) * s for a, s in zip(ages, service.sf(ages), strict=True) if a < t) / 1000
        for t in f.times
    ]
    slack = 1e-5 if f.exact else 2 * f.half_width.mean_number["a"]
    assert (abs(f.mean_number["a"] - right) <= slack).all()


@pytest.mark.parametrize("more", [{"patience": 1.5, "capacity": 14}, {}])
def test_the_chain_and_the_simulator_agree_on_shifts_and_a_backlog(more):
    shifts = qg.Schedule({0: 9, 1: 3, 2: 0, 2.25: 12}, period=4)
    G, options = (
        one(arrival_rate=RUSH, servers=shifts, **UNIT, **more),
        {"until": 4, "step": 1, "start": {"a": 11}},
    )
    exact, runs = (
        qg.forecast(G, **options),
        qg.forecast(G, method="simulation", replications=1500, **options),
    )
    for name in MEASURES:
        gap = abs(getattr(exact, name)["a"] - getattr(runs, name)["a"])
        assert (gap <= 2 * getattr(runs.half_width, name)["a"] + 2e-3).all(), name
    for wait in (0, 0.4, 1.7):
        gap = abs(exact.service_level("a", wait) - runs.service_level("a", wait))
        assert (gap <= 2 * runs.half_width.service_level("a", wait) + 2e-3).all(), wait


def test_a_long_forecast_reaches_erlang_a():
    f = qg.forecast(one(arrival_rate=10, servers=11, patience=2, **UNIT), until=60, step=30)
    assert (f.abandonment["a"][-1], f.service_level("a", 0.25)[-1]) == approx(
        (0.0652493, 0.749966), rel=1e-5
    )


def test_a_backlog_drains_with_no_arrivals_and_an_overload_is_allowed():
    f = qg.forecast(one(**UNIT), until=2, step=1, start={"a": 50})
    assert f.mean_number["a"] == approx([50, 49, 48])
    f = qg.forecast(one(arrival_rate=3, **UNIT), until=100, step=50, start={"a": 40})
    assert f.mean_number["a"] == approx([40, 140, 240])


def test_every_behaviour_and_a_population_are_forecast_on_any_executor():
    options = {"until": 20, "step": 10, "replications": 40}
    with ThreadPoolExecutor(2) as pool:
        shared = qg.forecast(service_mesh(), executor=pool, **options)
    assert shared.to_dict() == qg.forecast(service_mesh(), **options).to_dict()
    assert pickle.loads(pickle.dumps(shared)).to_dict() == shared.to_dict()
    closed = qg.forecast(ring([1, 2], 3), start={1: 3}, **options)
    assert closed.mean_number[1][0] == 3
    assert closed.mean_number[0] + closed.mean_number[1] == approx([3, 3, 3])


@pytest.mark.filterwarnings("ignore::qgraph.ApproximationWarning")
def test_a_rush_hour_is_sound_if_the_day_copes_and_solve_averages_the_day():
    G = one(
        arrival_rate=qg.Schedule({0: 1, 8: 7, 10: 1}, period=12),
        servers=qg.Schedule({0: 3, 6: 5}, period=12),
        **UNIT,
    )
    assert not [f for f in qg.check(G).findings if f.severity != "note"]
    s, f = qg.solve(G), qg.forecast(G, until=96, step=12)
    assert s.waiting_time["a"] == approx(
        f.waiting_time["a"][-1], abs=3 * s.half_width.waiting_time["a"]
    )
    assert (s.throughput["a"], s.utilization["a"]) == approx((2, 0.5), rel=0.01)
    G.nodes["a"]["service_time"] = 2.6
    assert [f.code for f in qg.check(G).findings if f.severity == "error"] == ["unstable"]
    G.nodes["a"]["service_time"] = 2.02  # Work past the end of a shift might carry it.
    assert qg.check(G).ok


def test_a_mapping_of_times_gets_a_warning():
    assert "Schedule" in str(qg.check(one(arrival_rate={0: 0.1, 8: 0.2, 17: 0.1}, **UNIT)))
    assert "Schedule" not in str(qg.check(one(arrival_rate={1: 0.1, 2: 0.2}, **UNIT)))


def test_staffing_meets_the_target_in_every_step_and_no_step_can_spare_two(tmp_path):
    demand = qg.Schedule({"00:00": "100/h", "00:30": "400/h", "01:00": "60/h"}, period="2 h")
    G = one(arrival_rate=demand, service_time="6 min", patience="10 min")
    plan = qg.size_servers(G, wait="20 s", percentile=0.8, step="30 min")
    assert (plan.verified, plan.exact) == (True, True)
    assert qg.forecast(plan.network, step="30 min").service_level("a", "20 s").min() >= 0.8
    for time, count in plan.servers["a"].items():
        G.nodes["a"]["servers"] = qg.Schedule(plan.servers["a"].steps | {time: count - 2}, "2 h")
        assert qg.forecast(G, step="30 min").service_level("a", "20 s").min() < 0.8
    qg.write(plan, tmp_path / "day.csv")
    assert "01:30" in (tmp_path / "day.csv").read_text()
    with pytest.raises(qg.UnreachableTargetError, match="from 00:30"):
        qg.size_servers(G, wait="20 s", percentile=0.8, step="30 min", max_servers=20)


def test_a_network_is_staffed_by_simulation():
    G = one(arrival_rate=qg.Schedule({0: 20, 4: 40}, period=8), service_time=0.2, service_scv=0.5)
    G.add_node("b", service_time=0.1)
    G.add_edge("a", "b")
    plan = qg.size_servers(G, wait=0.05, percentile=0.8, step=4)
    again = qg.forecast(plan.network, step=4, seed=7, replications=300)
    assert (plan.verified, plan.exact) == (True, False)
    assert all(0.78 < again.service_level(name, 0.05).min() < 0.97 for name in "ab")
