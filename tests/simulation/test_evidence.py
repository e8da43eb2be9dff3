"""A run earns `converged`: it gives the right value, or else says which test it failed."""

import math
import warnings

import numpy as np
import pytest
from networks import one, with_edges
from pytest import approx
from scipy import stats

import qgraph as qg
from qgraph.engine import machine
from qgraph.simulation import watch

HEAVY = stats.pareto(1.8, scale=0.1)  # It has a mean, and no variance.


def doubted(G, **options):
    """A run that has not converged, and all that it says about that."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run = qg.simulate(G, seed=1, **options)
    assert not run.converged
    return run, " ".join([*(str(each.message) for each in caught), repr(run)])


def delay(**station):
    return one(**{"servers": math.inf} | station)


@pytest.mark.parametrize("burst", [5000, 20_000])
def test_the_warm_up_outlasts_a_full_token_bucket(burst):
    G = delay(arrival_rate=10_200, service_time=0.001, limit=qg.RateLimit(10_000, burst))
    run = qg.simulate(G, seed=1)
    assert run.converged
    assert run.total.loss_probability == approx(1 - 10_000 / 10_200, abs=0.002)


@pytest.mark.parametrize("startup", [30, 120])
def test_the_warm_up_outlasts_an_autoscalers_first_climb(startup):
    servers = qg.Autoscale(2, 40, 0.6, every=15, startup=startup, cooldown=300)
    run = qg.simulate(one(arrival_rate=200, service_time=0.05, servers=servers), seed=1)
    assert run.converged
    assert run.total.response_time == approx(0.05, rel=0.02)
    assert run.total.throughput == approx(200, rel=0.01)


SLOWING = {
    "a rule": {"service": qg.Rule("exponential(1 if queue('a') < 40 else 3)")},
    "a function": {
        "service": qg.Rule(lambda _, state, rng: rng.exponential(1 + 2 * (state.queue("a") >= 40)))
    },
    "speed": {"service_time": 1, "speed": [1] * 40 + [1 / 3]},
}


@pytest.mark.parametrize("way", SLOWING)
def test_a_station_that_slows_in_a_crowd_has_two_regimes(way):
    G = one(arrival_rate=0.6, capacity=200, **SLOWING[way])
    run, words = doubted(G, customers=20_000)
    assert "two regimes" in words
    assert "reached from empty" in words
    assert run.total.loss_probability == 0


def test_no_target_is_met_beside_a_second_regime_that_nobody_foresaw():
    by_rule, by_speed = (
        qg.verify(one(arrival_rate=0.6, capacity=200, **SLOWING[way]), loss=0.01)
        for way in ("a rule", "speed")
    )
    assert (by_speed.status, by_speed.targets[0].value) == ("missed", approx(1 - 1 / 1.8))
    assert by_rule.status == "undecided"
    assert "two regimes" in by_rule.notes[0]


def test_a_population_that_can_get_stuck_in_a_crowd_has_two_regimes():
    slowing = qg.Rule("exponential(0.5 if queue('a') < 40 else 20)")
    stations = {"think": {"service_time": 100, "servers": math.inf}, "a": {"service": slowing}}
    G = with_edges(stations, [("think", "a"), ("a", "think")])
    G.graph["population"] = 80
    assert "two regimes" in doubted(G, customers=20_000)[1]


@pytest.mark.parametrize(
    "rule",
    [
        "0.05 if now % 86400 < 43200 else 0.15",
        "0.05 + 0.1 * (floor(now / 43200) % 2)",
        "0.05 if (now / 3600 + 6) % 24 < 12 else 0.15",
    ],
)
def test_a_remainder_of_the_clock_is_a_period(rule):
    run, words = doubted(delay(arrival_rate=100, service=qg.Rule(rule)), customers=100_000)
    assert run.total.response_time == approx(0.1, rel=0.01)
    assert "period" in words
    whole = qg.simulate(delay(arrival_rate=0.1, service=qg.Rule(rule)), customers=200_000, seed=1)
    assert whole.converged
    assert whole.total.response_time == approx(0.1, rel=0.01)


@pytest.mark.parametrize(
    "rule",
    ["1 if now < 1e9 else 3", "1 + now / 1e12", lambda _, state, rng: 1 + (state.now > 1e9)],
)
def test_a_model_whose_time_does_not_repeat_has_no_known_long_run(rule):
    G = delay(arrival_rate=1, service=qg.Rule(rule))
    assert "no known long run" in doubted(G, customers=2000)[1]
    assert qg.verify(G, response_time=2, budget=10_000).status == "undecided"
    assert qg.simulate(G, until=50, seed=1).converged


def test_a_difference_of_two_times_is_no_use_of_the_clock():
    first = {"arrival_rate": 1, "service_time": 2, "assign": qg.Assign(came=qg.Rule("now"))}
    stations = {"a": first, "b": {"service": qg.Rule("(now - came) / 2")}}
    G = with_edges({k: v | {"servers": math.inf} for k, v in stations.items()}, [("a", "b")])
    run = qg.simulate(G, customers=100_000, seed=1)
    assert run.converged
    assert run.response_time["b"] == approx(1, rel=0.02)


@pytest.mark.parametrize(
    "station",
    [
        {"service": HEAVY},
        {"assign": qg.Assign(size=HEAVY), "service": qg.Rule("size")},
        {"service_time": 1, "setup": qg.Setup(HEAVY)},
        {"service_time": 1, "time_to_failure": 20, "time_to_repair": HEAVY},
    ],
    ids=["service", "attribute", "set-up", "repair"],
)
def test_a_time_with_no_variance_makes_the_mean_wait_infinite(station):
    G = one(arrival_rate=0.5, **station)
    run, words = doubted(G, customers=50_000)
    assert run.waiting_time["a"] == math.inf
    assert "infinite variance" in words
    assert not qg.verify(G, response_time=100, budget=10**5)


def test_a_time_with_no_variance_that_keeps_nobody_waiting_does_no_harm():
    run = qg.simulate(one(arrival_rate=0.5, service_time=1, patience=HEAVY), seed=1)
    assert run.converged
    assert run.waiting_time["a"] < 1


def retried(rate):
    caller = {"arrival_rate": rate, "service_time": 0, "servers": math.inf}
    G = with_edges({"a": caller, "b": {"service_time": 0.04, "servers": 4}}, [])
    G.add_edge("a", "b", call=qg.Call(timeout=1, retries=2))
    return G


def test_runs_that_collapse_are_named_and_kept_out():
    run, words = doubted(retried(93))
    assert "fell over (number " in words
    assert "No run fell over" not in words
    # Before a fall it is an M/M/4 queue. One collapsed run would make half of its requests fail.
    assert run.total.error_probability < 1e-3
    assert run.response_time["b"] == approx(0.04 + qg.erlang_c(4, 3.72) / 7, rel=0.15)


def test_a_metastable_model_that_did_not_fall_says_both():
    run, words = doubted(retried(70))
    assert "metastable" in words
    assert "No run fell over" in words
    assert run.response_time["b"] == approx(0.04 + qg.erlang_c(4, 2.8) / 30, rel=0.02)


@pytest.mark.parametrize("minimum", [2, 3, 5])
def test_a_cycle_of_events_is_not_taken_for_a_second_regime(minimum):
    G = one(arrival_rate=0.1, service_time=0.1, batch=qg.Batch(8, minimum=minimum))
    run = qg.simulate(G, customers=100_000, seed=1)
    assert run.converged
    assert run.waiting_time["a"] == approx((minimum - 1) / 2 / 0.1, rel=0.02)


def test_a_draining_backlog_is_seen_in_the_books():
    """A warm-up that the user cut short is not lengthened, and so the books must show it."""
    servers = qg.Autoscale(2, 40, 0.6, every=15, startup=30, cooldown=300)
    G = one(arrival_rate=200, service_time=0.05, servers=servers)
    assert "drifting" in doubted(G, warm_up=20_000)[1]


@pytest.mark.parametrize("rule", ["now < 100", "number('a') < 0"])
def test_a_run_in_which_nobody_finishes_ends_with_the_cause(rule):
    G = one(arrival_rate=0.8, service_time=1, admit=qg.Rule(rule))
    with pytest.raises(qg.InvalidInputError, match="all turned away, at 'a'"):
        qg.simulate(G, customers=2000, seed=1)


def test_an_overload_that_only_a_rule_shows_is_found_behind_a_long_loop():
    G = one(arrival_rate=0.008, batch=qg.Batch(64), service=qg.Rule("20 + 0.5 * batch"))
    G.add_edge("a", "a", probability=0.995)
    with pytest.raises(qg.UnstableNetworkError, match="keeps growing"):
        qg.simulate(G, seed=1)


def test_a_queue_too_long_to_measure_is_refused(monkeypatch):
    monkeypatch.setattr(watch, "_LONGEST_QUEUE", 5000)
    G = one(arrival_rate=5, service_time=1, capacity=10**9)
    with pytest.raises(qg.TooLargeError, match="customers wait at 'a'"):
        qg.simulate(G, seed=1)


def test_a_lack_of_memory_is_one_of_our_errors(monkeypatch):
    real = np.zeros

    def stingy(shape, *arguments, **options):
        if np.prod(shape) > 200_000:
            raise MemoryError
        return real(shape, *arguments, **options)

    G = one(arrival_rate=1000, service_time=1)
    monkeypatch.setattr(machine.np, "zeros", stingy)
    with pytest.raises(qg.TooLargeError, match="memory"):
        qg.simulate(G, until=1000, replications=1, seed=1)


def with_a_branch(edge, **station):
    """An M/M/1 queue at half load, whose mean response time is 2."""
    G = with_edges({"a": {"arrival_rate": 0.5, "service_time": 1}, "b": station}, [])
    G.add_edge("a", "b", **edge)
    return G


def reworked(time):
    G = one(arrival_rate={"x": 0.5}, service_time={"x": 1, "y": time})
    G.add_edge("a", "a", probability={("x", "y"): 1e-7})
    return G


def calling(**call):
    return with_a_branch({"call": qg.Call(**call)}, service_time=0.01)


def backing_off(error, factor):
    return calling(error=error, retries=30, backoff=qg.Backoff(0.01, factor, 0))


def waking(time):
    return one(arrival_rate=0.5, service_time=1, setup=qg.Setup(time, idle=32))


# In each pair the first has a mean far from what a run shows, and the second has not.
RARE = {
    "rework": (reworked(1e4), reworked(100)),
    "a delay": (
        with_a_branch({"probability": 1e-8}, service_time=1e8, servers=math.inf),
        with_a_branch({"probability": 1e-5}, service_time=1e3, servers=math.inf),
    ),
    "a call": (
        with_a_branch({"call": qg.Call(probability=1e-8)}, service_time=1e5),
        with_a_branch({"call": qg.Call(probability=1e-8)}, service_time=100),
    ),
    "a breaker": (
        calling(error=0.01, breaker=qg.Breaker(4, 1e7)),
        calling(error=0.01, breaker=qg.Breaker(10, 3000)),
    ),
    "a backoff": (backing_off(0.1, 4), backing_off(0.1, 2)),
    "a start-up": (waking(1e4), waking(10)),
}


@pytest.mark.parametrize("kind", RARE)
def test_a_long_time_that_is_seldom_reached_counts_by_its_weight(kind):
    costly, harmless = RARE[kind]
    assert "trust percentiles" in doubted(costly)[1]
    run = qg.simulate(harmless, seed=1)
    assert run.converged
    assert run.total.response_time == approx(2, rel=0.03)


@pytest.mark.parametrize(
    "station",
    [
        {"arrival_rate": 0.5, "time_to_failure": 1e7, "time_to_repair": 0.1},
        {"arrival_rate": {"common": 0.5, "rare": 1e-9}},
    ],
)
def test_something_rare_and_short_is_no_drift(station):
    run = qg.simulate(one(service_time=1, **station), seed=1, customers=100_000)
    assert run.converged
    assert run.total.response_time == approx(2, rel=0.05)


def test_no_target_is_met_for_a_class_that_was_never_seen():
    G = one(arrival_rate={"x": 0.5, "y": 1e-9}, service=qg.Rule("exponential(1)"))
    assert not qg.verify(G, response_time=0.1, customer_class="y", budget=10**5)


def two_streams(first, second):
    return one(arrival_gap={"x": first, "y": second}, service=[10])


def test_streams_that_begin_in_step_are_given_time_to_drift_apart():
    """At a uniform phase, one in six waits for the other, by half of a service."""
    run = qg.simulate(two_streams(stats.norm(60, 0.1), stats.norm(60, 0.1)), seed=1)
    assert run.converged
    assert run.total.response_time == approx(10 + 5 / 6, abs=run.half_width.total.response_time)
    locked = qg.simulate(two_streams([60], [60]), customers=10_000, seed=1)
    assert (locked.converged, locked.total.response_time) == (True, approx(15))


@pytest.mark.parametrize(
    "G",
    [
        two_streams(stats.norm(60, 0.01), stats.norm(60, 0.01)),
        two_streams([60], [30.00001]),
        one(arrival_gap=[24.000001], service=[1], servers=qg.Schedule({0: 1, 12: 0}, period=24)),
    ],
    ids=["jitter", "a beat", "a beat with a schedule"],
)
def test_streams_that_stay_almost_in_step_have_not_converged(G, roughly):
    assert "almost in step" in doubted(G, customers=10_000)[1]
