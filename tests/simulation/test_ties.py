"""Events that coincide on paper do so in any unit of time, and however long the run."""

import math

import numpy as np
import pytest
from networks import ROUTER, one, with_edges
from pytest import approx

import qgraph as qg

# A tick as it is in other units. No float holds any of them exactly.
TICKS = [0.1, 1 / 60, 0.007]
DELAY = {"servers": math.inf}


def run(G, until):
    return qg.simulate(G, until=until, replications=2, seed=1)


@pytest.mark.parametrize("unit", ["min", "h", "s", "d"])
def test_a_departure_makes_room_for_the_appointment_at_its_instant(unit):
    G = one(arrival_gap=qg.Replay(["0 min", "20 min", "40 min"], "1 h"), service=["20 min"])
    G.nodes["a"]["capacity"], G.graph["time_unit"] = 1, unit
    assert run(G, "10000 h").total.loss_probability == 0


def in_either_order(stations, edges, **graph):
    """The same network, with its stations added forwards and backwards."""
    return [with_edges(dict(order(stations.items())), edges, **graph) for order in (list, reversed)]


ROOM_FOR_ONE = {
    "capacity": {"capacity": 1},
    "shared": {"capacity": 1, "discipline": "ps"},
    "balking": {"balking": [0, 1]},
    "admit": {"admit": qg.Rule("number('b') < 1")},
}


@pytest.mark.parametrize("tick", [1, 0.1])
@pytest.mark.parametrize("upstream", [1, 4])
@pytest.mark.parametrize("name", ROOM_FOR_ONE)
def test_a_departure_makes_room_for_one_who_comes_from_upstream(name, upstream, tick):
    stations = {
        "a": {"arrival_gap": [3 * tick], "service": [upstream * tick], "servers": 2},
        "b": {"service": [3 * tick], **ROOM_FOR_ONE[name]},
    }
    for G in in_either_order(stations, [("a", "b")]):
        assert run(G, 3000 * tick).total.loss_probability == 0


def test_a_departure_makes_room_in_a_pool_for_one_who_comes_from_upstream():
    stations = {"a": {"arrival_gap": [3], "service": [1]}, "b": {"service": [3]}}
    pools = {"p": {"stations": ["b"], "size": 1, "when_full": "drop"}}
    for G in in_either_order(stations, [("a", "b")], pools=pools):
        assert run(G, 3000).total.loss_probability == 0


def test_two_who_swap_stations_make_room_for_each_other():
    stations = {
        name: {"arrival_gap": qg.Replay([0]), "service": [1], "capacity": 1} for name in "ab"
    }
    edges = [(*pair, {"when": qg.Rule("now < 5")}) for pair in ("ab", "ba")]
    for G in in_either_order(stations, edges):
        assert run(G, 10).total.loss_probability == 0


def test_those_who_choose_see_the_departures_and_each_other():
    """Two come each time that both desks fall free, and take one each."""
    desk = {"service": [3], "capacity": 1}
    door = {"arrival_gap": [3], "arrival_batch": 2, "service": [1], **DELAY}
    stations = {"a": {**door, "dispatch": "shortest-queue"}, "b": desk, "c": desk}
    for G in in_either_order(stations, [("a", "b"), ("a", "c")]):
        assert run(G, 3000).total.loss_probability == 0


def test_a_rule_on_an_edge_sees_the_departures():
    stations = {"a": {"arrival_gap": [3], "service": [1]}, "b": {"service": [3]}}
    for G in in_either_order(stations, [("a", "b", {"when": qg.Rule("number('b') < 1")})]):
        assert run(G, 3000).utilization["b"] == approx((3000 - 4) / 3000)


THREE_AT_ONCE = {
    "from outside": None,
    "in a batch": {"service": [5], "batch": qg.Batch(3, 3)},
    "side by side": {"service": [5], "servers": 3},
    "through a router": ROUTER,
}


@pytest.mark.parametrize("more", [{}, {"patience": [50]}, {"capacity": 3}], ids=str)
@pytest.mark.parametrize("name", THREE_AT_ONCE)
def test_those_who_come_at_one_instant_share_a_batch(name, more):
    three = {"arrival_gap": qg.Replay([0, 0, 0])}
    oven = {"service": [5], "batch": qg.Batch(3), **more}
    if THREE_AT_ONCE[name] is None:
        networks = [one(**three, **oven)]
    else:
        networks = in_either_order({"z": three | THREE_AT_ONCE[name], "a": oven}, [("z", "a")])
    for G in networks:
        assert run(G, 60).waiting_time["a"] == 0


def test_one_whose_batch_can_start_as_its_patience_ends_is_served():
    G = one(arrival_gap=qg.Replay([0, 1]), service=[5], batch=qg.Batch(3), patience=[4])
    assert run(G, 60).total.abandon_probability == 0


@pytest.mark.parametrize("classes", [("high", "mid", "low"), ("low", "mid", "high")])
@pytest.mark.parametrize("upstream", [None, ROUTER, {"service": [1], **DELAY}], ids=str)
def test_of_those_who_come_together_the_most_urgent_is_first(classes, upstream):
    together = {"arrival_gap": {name: qg.Replay([0]) for name in classes}}
    desk = {"service": [5], "discipline": "priority", "priorities": ["high", "mid", "low"]}
    if upstream is None:
        G = one(**together, **desk)
    else:
        G = with_edges({"z": together | upstream, "a": desk}, [("z", "a")])
    waits = {name: each.waiting_time["a"] for name, each in run(G, 60).classes.items()}
    assert waits == approx({"high": 0, "mid": 5, "low": 10})


@pytest.mark.parametrize("unit", ["ms", "s", "h"])
def test_an_answer_at_the_instant_of_the_timeout_is_in_time(unit):
    stations = {
        "web": {"arrival_rate": "5/s", **ROUTER, **DELAY},
        "a": {"service": ["100 ms"], **DELAY},
        "b": {"service": ["200 ms"], **DELAY},
    }
    edges = [("web", "a", {"call": qg.Call(timeout="300 ms")}), ("a", "b")]
    G = with_edges(stations, edges, time_unit=unit)
    assert run(G, "1 h").total.error_probability == 0
    G.edges["web", "a"]["call"] = qg.Call(timeout="299.999 ms")
    assert run(G, "1 h").total.error_probability == 1


def three_steps(tick, **first):
    """Every 3 ticks someone comes who needs three steps of one tick, in a pool of one."""
    stations = {name: {"service": [tick]} for name in "abc"}
    stations["a"] |= {"arrival_gap": [3 * tick], **first}
    pools = {"p": {"stations": list("abc"), "size": 1, "when_full": "drop"}}
    return with_edges(stations, [("a", "b"), ("b", "c")], pools=pools)


@pytest.mark.parametrize("tick", TICKS)
@pytest.mark.parametrize("cancel", [False, True])
def test_one_who_leaves_at_the_deadline_is_not_late(tick, cancel):
    total = run(three_steps(tick, deadline=qg.Deadline(3 * tick, cancel)), 30_000 * tick).total
    assert (total.error_probability, total.loss_probability) == (0, 0)


@pytest.mark.parametrize("tick", TICKS)
def test_one_whose_turn_comes_as_its_patience_ends_is_served(tick):
    G = one(arrival_gap=[7 * tick], arrival_batch=4, service=[tick], patience=[3 * tick])
    assert run(G, 70_000 * tick).total.abandon_probability == 0


@pytest.mark.parametrize("tick", TICKS)
def test_a_token_is_there_for_one_who_comes_as_it_does(tick):
    G = one(arrival_gap=qg.Replay([0], 3 * tick), limit=qg.RateLimit(1 / (3 * tick)), **ROUTER)
    assert run(G, 30_000 * tick).total.loss_probability == 0


@pytest.mark.parametrize("tick", TICKS)
def test_constant_gaps_keep_step_with_a_schedule_for_a_million_customers(tick):
    """Of those who come each tick, the one at closing time waits for a tick, and no other does."""
    shifts = qg.Schedule({0: 2, 9 * tick: 0}, period=10 * tick)
    result = run(one(arrival_gap=[tick], service=[tick], servers=shifts), 1_000_000 * tick)
    assert result.waiting_time["a"] / tick == approx(0.1, rel=1e-4)
    assert result.service_level("a", 0) == approx(0.9, rel=1e-4)


@pytest.mark.parametrize("tick", TICKS)
@pytest.mark.parametrize(
    "rule",
    [
        "now % {ten} < {three}",
        "{three} > now % {ten}",
        "not now % {ten} >= {three}",
        "now // {one} % 10 <= 2",
        "now / {one} % 10 < 3",
        "now * 1000 % ({ten} * 1000) < {three} * 1000",
        "floor(now / {one}) % 10 in (0, 1, 2)",
        "now % {ten} == {three} or now % {ten} > {seven}",
    ],
)
def test_a_rule_sees_a_time_on_its_boundary_as_on_it(tick, rule):
    text = rule.format(one=tick, three=3 * tick, seven=7 * tick, ten=10 * tick)
    G = one(arrival_gap=[tick], admit=qg.Rule(text), **ROUTER)
    assert run(G, 10_000 * tick).total.loss_probability == approx(0.7, abs=1e-9)


@pytest.mark.parametrize("tick", TICKS)
def test_so_it_does_a_time_that_is_kept_in_an_attribute(tick):
    kept = qg.Assign(came=qg.Rule("now"), phase=qg.Rule(f"came % {10 * tick}"))
    G = one(arrival_gap=[tick], assign=kept, admit=qg.Rule(f"phase < {3 * tick}"), **ROUTER)
    assert run(G, 10_000 * tick).total.loss_probability == approx(0.7, abs=1e-9)


@pytest.mark.parametrize("tick", TICKS)
def test_a_forecast_counts_one_who_comes_on_an_edge_in_the_step_that_begins(tick):
    G = one(arrival_gap=qg.Replay([0], tick), service=[tick])
    day = qg.forecast(G, until=300 * tick, step=3 * tick, replications=2)
    assert day.arrival_rate["a"] * tick == approx(np.ones(100))
    assert day.mean_number["a"] == approx(np.ones(101))


@pytest.mark.parametrize("unit", ["min", "h", "s"])
@pytest.mark.parametrize("replications", [1, 2, 20])
def test_a_short_run_counts_a_time_that_equals_the_target_as_within_it(unit, replications):
    G = one(arrival_gap=qg.Replay([0, 0, 0, 0]), service=["10 min"])
    G.graph["time_unit"] = unit
    result = qg.simulate(G, until="60 min", replications=replications, seed=1)
    quarters = approx([0.25, 0.5, 0.75, 1])
    assert [result.service_level("a", f"{x} min") for x in (0, 10, 20, 30)] == quarters
    assert [result.sojourn_time().cdf(f"{x} min") for x in (10, 20, 30, 40)] == quarters
    assert result.sojourn_time().cdf("19.999 min") == approx(0.25)


def test_a_time_that_each_run_sees_once_is_exact_among_random_ones():
    """The second of three waits for 10, and the visit after that is a matter of chance."""
    stations = {
        "a": {"arrival_gap": qg.Replay([0, 0, 0]), "service": [10]},
        "b": {"service_time": 1},
    }
    result = run(with_edges(stations, [("a", "b")]), 100)
    assert [result.service_level("a", x) for x in (9.999, 10)] == approx([1 / 3, 2 / 3])


CROWDED = {
    "in turn": lambda t: {"capacity": 2},
    "shared": lambda t: {"discipline": "ps", "capacity": 2},
    "least work left": lambda t: {"discipline": "srpt", "capacity": 4},
    "pre-empting": lambda t: {"discipline": "priority-pr", "priorities": ["p", "q"], "capacity": 3},
    "failing": lambda t: {"time_to_failure": [11 * t], "time_to_repair": [2 * t], "servers": 2},
    "starting up": lambda t: {"setup": qg.Setup([t], idle=2 * t), "servers": 2},
    "in batches": lambda t: {"batch": qg.Batch(3, 2, wait=2 * t)},
    "scaling": lambda t: {"servers": qg.Autoscale(1, 3, 0.5, every=5 * t, startup=2 * t)},
    "by due date": lambda t: {"rank": qg.Rule(f"now + (customer_class == 'p') * {3 * t}")},
}


@pytest.mark.parametrize("name", CROWDED)
def test_the_numbers_are_those_in_whole_ticks_which_floats_add_exactly(name):
    def measures(tick):
        first = {
            "arrival_gap": {"p": [4 * tick], "q": [5 * tick, 9 * tick]},
            "service": {"p": [2 * tick], "q": [3 * tick]},
            **CROWDED[name](tick),
        }
        last = {"service": {"p": [tick], "q": [3 * tick]}, "capacity": 1}
        result = run(with_edges({"a": first, "b": last}, [("a", "b")]), 50_000 * tick)
        return [result.classes[k].mean_number[station] for k in "pq" for station in "ab"]

    exact = measures(1)
    for tick in TICKS:
        assert measures(tick) == approx(exact, rel=1e-8)
