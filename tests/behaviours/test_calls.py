"""Calls, deadlines, rate limits and autoscalers, against chains, closed forms and conservation."""

import math

import numpy as np
import pytest
from hypothesis import given
from networks import ROUTER, UNIT, one, seeds, with_edges
from pytest import approx

import qgraph as qg

DELAY = {**UNIT, "servers": math.inf}
CLIENT = {**ROUTER, "arrival_rate": 1, "servers": math.inf}


def run(G, customers=100_000, **options):
    return qg.simulate(G, customers=customers, seed=1, **options)


def calling(callee=DELAY, caller=CLIENT, **options):
    return with_edges({"a": caller, "b": callee}, [("a", "b", {"call": qg.Call(**options)})])


def findings(G):
    return {f.code: f for f in qg.check(G).findings if f.severity != "note"}


@pytest.mark.parametrize(("threads", "right"), [(2, 1.642599), (6, 1.794389)])
def test_a_thread_is_held_through_its_call(threads, right):
    stations = {
        "users": {"service_time": 2, "servers": math.inf},
        "app": {"service_time": 0.5, "servers": threads},
    }
    edges = [("users", "app"), ("app", "users"), ("app", "db", {"call": qg.Call()})]
    G = with_edges(stations | {"db": {"service_time": 0.4}}, edges, population=6)
    assert run(G).total.throughput == approx(right, rel=0.007)
    G.edges["app", "db"]["call"], G.nodes["app"]["servers"] = qg.Call(hold=False), 6
    assert qg.solve(G).total.throughput == approx(1.794389, abs=1e-6)


def test_a_tree_of_plain_calls_is_solved_exactly():
    G = calling({"service_time": 0.2}, times=3, probability=0.5)
    G.add_station("c", service_time=0.4)
    G.add_edge("b", "c", call=qg.Call(hold=False))
    solution, right = qg.solve(G), 1.5 * (0.2 / 0.7 + 0.4 / 0.4)
    assert solution.exact
    assert (solution.total.response_time, solution.response_time["a"]) == approx((right, right))
    assert solution.calls["a", "b"].attempts == 1
    G.edges["a", "b"]["call"] = qg.Call(times=2, probability=0.75)
    assert run(G, 300_000).total.response_time == approx(right, rel=0.03)


def test_a_token_bucket_is_m_d_1_k():
    G = one(arrival_rate=9, limit=qg.RateLimit(10, 5), **ROUTER)
    assert run(G, 400_000).total.loss_probability == approx(0.064362, rel=0.03)
    G = one(arrival_rate=5, limit=qg.RateLimit(10, 1, wait=True), **ROUTER)
    assert run(G).total.response_time == approx(0.05, rel=0.03)


@pytest.mark.parametrize(("cancel", "right"), [(False, 0.740818), (True, 0.2223)])
def test_the_late_are_errors(cancel, right):
    result = run(one(arrival_rate=0.9, deadline=qg.Deadline(3, cancel), **UNIT), 500_000)
    assert result.total.error_probability == approx(right, rel=0.015)
    assert result.total.goodput == approx(0.9 * (1 - right), rel=0.04)
    law = result.sojourn_time()
    assert (law.support()[1], law.share) == approx((3, 1 - right), rel=0.04)


LATE = math.exp(-1)


@pytest.mark.parametrize(
    ("options", "attempts", "failures", "time", "busy"),
    [
        ({"timeout": 1}, 1, LATE, 1 - LATE, 1),
        ({"timeout": 1, "cancel": True}, 1, LATE, 1 - LATE, 1 - LATE),
        (
            {"timeout": 1, "retries": 1, "backoff": 2},
            1 + LATE,
            LATE**2,
            1 - LATE**2 + 2 * LATE,
            1 + LATE,
        ),
        (
            {"error": 0.5, "retries": 2, "backoff": qg.Backoff(1, 3, 1)},
            1.75,
            0.125,
            1.75 + 0.25 + 0.375,
            1.75,
        ),
        ({"error": 0.5, "retries": 2, "budget": 0.1}, 1.1, 0.45, 1.1, 1.1),
        ({"hedge": 1}, 1 + LATE, 0, 1 - LATE / 2, 1 + LATE),
        ({"hedge": 2, "timeout": 1}, 1, LATE, 1 - LATE, 1),
        ({"hedge": 0, "error": 0.5}, 2, 0.25, 1 / 2 + 0.5 * 1, 2),
        ({"wait": False}, 1, 0, 0, 1),
        ({"error": 1, "breaker": qg.Breaker(1, 9)}, 0.1, 1, 0.1, 0.1),
    ],
)
def test_each_option_has_its_closed_form(options, attempts, failures, time, busy):
    result = run(calling(**options))
    call = result.calls["a", "b"]
    assert (call.attempts, call.failure_probability) == approx((attempts, failures), rel=0.02)
    assert (result.response_time["a"], result.mean_number["b"]) == approx((time, busy), rel=0.03)
    assert result.total.error_probability == approx(
        call.failure_probability * options.get("wait", 1), abs=1e-3
    )


def test_calls_of_one_step_go_together_and_an_optional_one_may_fail():
    G = calling(step=1, error=1, optional=True)
    G.add_station("c", **DELAY)
    G.add_edge("a", "c", call=qg.Call(step=1))
    result = run(G, routes=[["c"]])
    assert (result.total.response_time, result.total.error_probability) == approx(
        (1.5, 0), rel=0.01
    )
    assert result.travel_time(["c"]).ppf(0.9) == approx(math.log(10), rel=0.02)


def test_an_autoscaler_follows_the_load_after_its_delays():
    rate = qg.Schedule({0: 95, 100: 10})
    G = one(
        arrival_rate=rate,
        service=[0.1],
        capacity=100,
        servers=qg.Autoscale(1, 40, 0.5, 10, startup=5, cooldown=30),
    )
    servers = qg.forecast(G, until=160, step=5, replications=20).mean_servers["a"]
    assert servers[:7] == approx([1, 1, 1, 2, 2, 4, 4], abs=0.3)
    assert (servers[21], servers[25], servers[-1]) == approx((20, 20, 3), abs=0.8)


def storm(rate, **options):
    call = {"timeout": 1, "retries": 1} | options
    return calling({"service_rate": 300}, CLIENT | {"arrival_rate": rate}, **call)


@pytest.mark.filterwarnings("ignore::qgraph.ApproximationWarning")
@pytest.mark.parametrize(("later", "recovers"), [(280, False), (160, False), (100, True)])
def test_a_retry_storm_outlives_its_cause(later, recovers):
    G = storm(qg.Schedule({0: 280, 40: later}))
    G.nodes["b"]["servers"] = qg.Schedule({0: 1, 20: 0, 30: 1})
    goodput = qg.forecast(G, until=200, step=10, replications=2).total.goodput
    assert (goodput[1], goodput[-1]) == approx((260, later * recovers), rel=0.08)


def test_a_metastable_model_says_which_state_it_describes():
    assert findings(storm(140)).keys() == findings(storm(280, budget=0.05)).keys() == set()
    assert "187%" in findings(storm(280))["metastable"].message
    assert "No run fell over" in repr(run(storm(200)))
    with pytest.warns(qg.ApproximationWarning) as said:
        result = run(storm(270, timeout=0.25), 1_000_000)
    assert "runs fell over" in str(said[0].message)
    assert result.fell_over > 0
    assert result.total.goodput == approx(270, rel=0.03)


def chain(*calls, **first):
    names = "abcd"[: len(calls) + 1]
    stations = {k: {"service_time": 0.01, "servers": math.inf} for k in names}
    stations["a"] |= {"arrival_rate": 1} | first
    return with_edges(
        stations, [(a, b, {"call": c}) for a, b, c in zip(names, names[1:], calls, strict=False)]
    )


def test_the_graph_names_what_is_wrong_with_calls():
    multiplied = findings(chain(*[qg.Call(retries=2, error=0.1)] * 3))["retry-amplification"]
    assert "27 attempts" in multiplied.message
    assert multiplied.edges == (("a", "b"), ("b", "c"), ("c", "d"))
    inverted = findings(chain(qg.Call(timeout=2), qg.Call(timeout=1, retries=2)))
    assert "can take 3" in inverted["timeout-inversion"].message
    assert not findings(chain(qg.Call(timeout=3), qg.Call(timeout=1, retries=2)))
    short = findings(chain(qg.Call(times=2), qg.Call(), servers=2, arrival_rate=50))["unstable"]
    assert "'a' runs out of threads" in short.message
    assert "2.5" in short.message


def test_threads_that_wait_for_each_other_are_found():
    G = chain(qg.Call(), servers=2)
    G.nodes["b"]["servers"] = 2
    G.add_edge("b", "a", call=qg.Call(probability=0.5))
    assert findings(G)["call-cycle"].severity == "error"
    G.edges["b", "a"]["call"] = qg.Call(probability=0.5, timeout=1)
    assert "call-cycle" not in findings(G)
    G.edges["b", "a"]["call"] = qg.Call(hold=False)
    assert "without end" in findings(G)["call-cycle"].hint


@pytest.mark.filterwarnings("ignore::qgraph.ApproximationWarning")
@given(seeds)
def test_every_attempt_ends_once_and_every_thread_comes_back(seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    G = with_edges(
        {
            k: {"service_time": 0.1, "servers": pick(1, 3), "capacity": pick(4, math.inf)}
            for k in range(4)
        },
        [],
    )
    G.nodes[0].update(
        arrival_rate=qg.Schedule({0: 3, 30: 0}), deadline=pick(None, qg.Deadline(1, True))
    )
    for a, b in ((0, 1), (0, 2), (1, 2), (1, 3), (2, 3)):
        options = {
            "timeout": pick(None, 0.3),
            "cancel": pick(True, False),
            "retries": pick(0, 2),
            "step": pick(None, 1),
        }
        G.add_edge(
            a,
            b,
            call=qg.Call(
                **options, hedge=pick(None, 0.1), error=pick(0, 0.2), wait=pick(True, True, False)
            ),
        )
    result = qg.simulate(G, until=3000, log=True, seed=seed)
    log, total = result.log.to_pandas(), result.total
    assert qg.forecast(G, until=3000, step=3000, replications=2).total.mean_number[-1] == 0
    assert (log["station"] == 0).sum() * (1 - total.loss_probability) == approx(
        3000 * total.throughput
    )
    made = result._pool.counts("attempts").sum(axis=0)
    for k in (1, 2, 3):
        sent = sum(n for (_, head), n in zip(result.calls, made, strict=True) if head == k)
        assert (log["station"] == k).sum() == sent


def layered(clients, entries):
    """A layered model cuts an entry's work of 1 into slices, with a call by chance after each."""
    G = qg.Network(population=clients, reference="client")
    for name, (threads, callees) in entries.items():
        ways, end = len(callees) + 1, f"{name} replies"
        G.add_station(name, **ROUTER)
        G.add_station(f"{name} works", service_time=1 / ways, servers=math.inf)
        G.add_station(end, **ROUTER)
        G.add_edge(name, f"{name} works")
        G.add_edge(f"{name} works", end, probability=1 / ways)
        if threads:
            G.add_resource(f"{name} threads", units=threads)
            G.nodes[name].update(needs=qg.Need(f"{name} threads", until=end))
        for callee in callees:
            G.add_station(ask := f"{name} asks {callee}", **ROUTER, servers=math.inf)
            G.add_edge(f"{name} works", ask, probability=1 / ways)
            G.add_edge(ask, f"{name} works")
            G.add_edge(ask, callee, call=qg.Call())
    G.add_edge("client replies", "client")
    return G


INTERLOCK = {"client": (0, ["a", "b"]), "a": (1, ["b"]), "b": (1, [])}


@pytest.mark.parametrize(
    ("clients", "entries", "published", "half_width"),
    [
        (1, INTERLOCK, 0.250291, 0.0023),
        (2, INTERLOCK, 0.346318, 0.0032),
        (4, {"client": (0, ["a"]), "a": (2, [])}, 1.699, 0.0058),
    ],
    ids=["10-interlock", "12-interlock", "20-multiserver"],
)
def test_layered_models_have_their_published_throughput(clients, entries, published, half_width):
    """From lqsim's results in the regression set of github.com/layeredqueuing/V6."""
    found = run(layered(clients, entries), 300_000)
    margin = half_width + found.half_width.total.throughput
    assert found.total.throughput == approx(published, abs=margin)


def test_the_time_is_broken_down_by_service_for_the_mean_and_the_slowest():
    G = calling({"service_time": 0.5}, {**CLIENT, "service_time": 0.1}, hold=False)
    G.add_station("audit", service_time=5, servers=math.inf)
    G.add_edge("a", "audit", call=qg.Call(wait=False))
    parts = run(G, 1000).breakdown()
    assert [*parts.mean["a"], *parts.mean["b"]] == approx([0, 0.1, 0.5, 0.5], rel=0.06)
    assert parts.mean["audit"] == (0, 0)
    # Beyond its 99th percentile, an exponential time is its mean longer.
    assert sum(parts.slowest["b"]) == approx(math.log(100) + 1, rel=0.12)
    assert "slowest 1%" in str(parts)


def test_the_breakdown_adds_up_with_timeouts_and_parallel_calls():
    G = calling(timeout=1, retries=1, backoff=0.5, step=1)
    G.add_station("c", **DELAY)
    G.add_edge("a", "c", call=qg.Call(step=1, optional=True))
    result = run(G)
    assert np.sum([*result.breakdown().mean.values()]) == approx(
        result.total.response_time, rel=0.02
    )


def test_a_called_service_has_its_own_percentiles():
    G = calling({"service_time": 0.5}, hold=False)
    assert run(G, routes=[["b"]]).travel_time(["b"]).ppf(0.9) == approx(math.log(10), rel=0.05)


@pytest.mark.parametrize("cancel", [False, True])
@pytest.mark.parametrize("retries", [0, 1])
def test_a_hedge_has_a_timeout_of_its_own(cancel, retries):
    """Each attempt outlasts its timeout with chance 1/e."""
    G = calling(DELAY | {"service_time": 2}, hedge=1, timeout=2, cancel=cancel, retries=retries)
    failures = run(G, 400_000).calls["a", "b"].failure_probability
    assert failures == approx(LATE ** (2 + 2 * retries), rel=0.04)


@pytest.mark.parametrize(("cancel", "at_work"), [(False, 2.5 + 2.5), (True, 2 + 2)])
def test_an_answer_after_its_own_timeout_is_no_use_while_the_hedge_is_out(cancel, at_work):
    callee = {"service": [2.5], "servers": math.inf}
    result = qg.simulate(calling(callee, hedge=1, timeout=2, cancel=cancel), until=10_000, seed=1)
    call = result.calls["a", "b"]
    assert (call.failure_probability, call.timeout_probability) == approx((1, 1), rel=1e-3)
    assert (result.response_time["a"], result.mean_number["b"]) == approx((3, at_work), rel=0.02)


def test_a_deadline_stops_both_attempts_of_a_hedged_call():
    caller = CLIENT | {"deadline": qg.Deadline(1.5, cancel=True)}
    G = calling({"service": [9], "servers": math.inf}, caller, hedge=1)
    result = qg.simulate(G, until=10_000, seed=1)
    assert result.mean_number["b"] == approx(1.5 + 0.5, rel=0.02)


def test_a_deadline_must_leave_time_for_the_hedge_to_time_out():
    def codes(deadline):
        caller = CLIENT | {"deadline": qg.Deadline(deadline)}
        return set(findings(calling(caller=caller, hedge=1, timeout=2)))

    assert codes(2.9) - codes(3) == {"timeout-inversion"}
