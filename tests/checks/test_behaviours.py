"""What the graph alone says about real systems: deadlock, forks, losses and stability."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from networks import (
    ROUTER,
    UNIT,
    blocking_line,
    build,
    one,
    overflow_groups,
    seeds,
    spread,
    tight_ring,
    with_edges,
)
from pytest import approx

import qgraph as qg

TIGHT = {**UNIT, "capacity": 2, "when_full": "block"}
DELAY = {**UNIT, "servers": math.inf}


def verdicts(G):
    return [f"{f.severity} {f.code}" for f in qg.check(G).findings if f.severity != "note"]


def text(G):
    return " ".join(str(qg.check(G)).split())


def test_a_closed_ring_deadlocks_once_its_population_fills_it():
    assert verdicts(tight_ring(5)) == []
    (finding,) = qg.check(tight_ring(6)).findings
    assert (finding.code, finding.edges) == ("deadlock", ((0, 1), (1, 2), (2, 0)))
    assert finding.hint == "Add 1 place to 0, or lower the population to 5."


@given(seeds)
def test_the_least_population_that_deadlocks_is_the_lightest_cycle(seed):
    rng = np.random.default_rng(seed)
    G = qg.Network(nx.gnp_random_graph(7, 0.25, seed, directed=True))
    nx.add_cycle(G, range(7))
    for node in G:
        G.add_station(node, **{**TIGHT, "capacity": int(rng.integers(1, 6))})
        nx.set_edge_attributes(
            G, {(node, k): 1 / G.out_degree(node) for k in G[node]}, "probability"
        )
    lightest = min(sum(G.nodes[k]["capacity"] for k in cycle) for cycle in nx.simple_cycles(G))
    for population, expected in ((lightest - 1, []), (lightest, ["error deadlock"])):
        G.graph["population"] = population
        assert verdicts(G) == expected


def test_an_open_cycle_deadlocks_unless_something_keeps_it_from_filling():
    G = build({"a": {**TIGHT, "arrival_rate": 0.1}, "b": TIGHT}, [("a", "b", 1), ("b", "a", 0.1)])
    assert verdicts(G) == ["error deadlock"]
    for cure in ({"pools": {"cards": {"stations": ["a", "b"], "size": 3}}}, {"capacity": 3}):
        assert "error deadlock" not in verdicts(nx.DiGraph(G, **cure))
    G.nodes["b"]["patience"] = 1
    assert verdicts(G) == []


def test_pools_taken_in_opposite_orders_deadlock():
    G = build(dict.fromkeys("abc", DELAY))
    G.add_route("east", ["a", "b"], 0.1)
    G.add_route("west", ["c", "b"], 0.1)
    G.graph["pools"] = {
        "p": {"stations": ["a", "b"], "size": 2},
        "q": {"stations": ["b", "c"], "size": 2},
    }
    assert "error deadlock" in verdicts(G)
    assert "'p' → 'q' → 'p' are taken in opposite orders" in text(G)
    G.graph["pools"]["p"]["stations"] = ["a", "b", "c"]
    assert "error deadlock" not in verdicts(G)


def test_a_copy_that_can_miss_its_join_is_traced_and_the_join_is_suggested():
    G = spread("fork", 0.5, join=0)
    assert verdicts(G) == ["error bad-fork"]
    assert "it can go 'front' → 1 → 'end' and leave" in text(G)
    assert "set join='end'" in text(G)
    G.nodes["front"]["join"] = "ned"
    assert "Did you mean 'end'?" in text(G)
    del G.nodes["front"]["join"], G.nodes["front"]["arrival_rate"]
    G.add_edge("end", "front")
    G.graph["population"] = 2
    assert verdicts(G) == ["error bad-fork"]
    assert "set join='end'" in text(G)


def test_forks_must_nest_and_enough_copies_must_be_safe():
    G = spread("fork", 0.2, join="end")
    G.nodes[0]["patience"] = 1
    assert "can miss its join 'end': 0 loses those who give up" in text(G)
    G.nodes["front"]["quorum"] = 1
    assert verdicts(G) == []
    G.nodes[1].update(dispatch="fork", join="after")
    G.add_station("after", **UNIT)
    G.add_edge("end", "after")
    assert "The forks 'front' and 1 cross" in text(G)
    again = spread("fork", 0.2, join="end")
    again.add_weighted_edges_from([(0, "front", 0.1), (0, "end", 0.9)], "probability")
    assert "can come back" in text(again)


def thinned(first, time):
    return build({"a": {"capacity": 1, **first}, "b": {"service_time": time}}, [("a", "b", 1)])


def looped():
    G = thinned({"arrival_rate": 0.5, "service_time": 0.1}, 5)
    G.add_weighted_edges_from([("a", "a", 0.9), ("a", "b", 0.1)], "probability")
    return G


def pooled(rate, size):
    G = build({"a": {**UNIT, "arrival_rate": rate}, "b": UNIT}, [("a", "b", 1)])
    G.graph["pools"] = {"p": {"stations": ["a", "b"], "size": size}}
    return G


def retried(rate):
    stations = {"a": {**UNIT, "arrival_rate": rate, "patience": 1}, "pause": DELAY}
    return with_edges(stations, [("a", "pause", {"abandon": 1}), ("pause", "a")])


def redialled(rate):
    stations = {"a": {**UNIT, "arrival_rate": rate, "capacity": 1}, "pause": DELAY}
    return with_edges(stations, [("a", "pause", {"overflow": 1}), ("pause", "a")])


def uneven(rate, dispatch):
    G = spread(dispatch, rate)
    G.nodes[0]["service_time"] = 4
    return G


STABLE, UNSTABLE, IN_DOUBT = [], ["error unstable"], ["warning may-be-unstable"]
CLOCKWORK = {"arrival_rate": 1, "arrival_scv": 0, "service_time": 1, "service_scv": 0}


@pytest.mark.parametrize(
    ("G", "expected"),
    [
        (looped(), UNSTABLE),
        (thinned({"arrival_rate": 1, **UNIT}, 1.9), STABLE),
        (thinned({"arrival_rate": 1, **UNIT}, 2.1), UNSTABLE),
        (
            thinned(
                {"arrival_rate": 1, "arrival_gap": None, "service": [0.5, 1.5], "capacity": 3}, 1.1
            ),
            None,
        ),
        (one(**CLOCKWORK), STABLE),
        (one(**{**CLOCKWORK, "service_scv": 0.1}), UNSTABLE),
        (one(arrival_rate=5, patience=10, **UNIT), STABLE),
        (one(arrival_rate=1.5, balking=[0, 0.5], **UNIT), STABLE),
        (one(arrival_rate=2.5, balking=[0, 0.5], **UNIT), UNSTABLE),
        (one(arrival_rate=0.3, arrival_batch=4, **UNIT), UNSTABLE),
        (one(arrival_rate=0.95, time_to_failure=9, time_to_repair=1, **UNIT), UNSTABLE),
        (blocking_line(0.66), STABLE),
        (blocking_line(0.67), UNSTABLE),
        (pooled(0.74, 3), STABLE),
        (pooled(0.76, 3), UNSTABLE),
        (uneven(1.2, "shortest-queue"), STABLE),
        (uneven(1.3, "shortest-queue"), UNSTABLE),
        (uneven(0.6, "round-robin"), UNSTABLE),
        (retried(0.9), STABLE),
        (retried(1.1), UNSTABLE),
        (redialled(0.9), STABLE),
        (redialled(1.1), UNSTABLE),
        (overflow_groups(), STABLE),
    ],
    ids=itertools.count(),
)
def test_each_verdict_on_stability_is_true(G, expected):
    assert verdicts(G) == expected if expected is not None else qg.check(G).ok


def test_the_load_behind_a_lossy_loop_is_the_exact_one():
    assert "(166.7%)" in text(looped())


def test_what_is_not_proven_is_simulated_or_seen_to_grow():
    bursty = {"arrival_rate": 1, "arrival_gap": None, "arrival_scv": 4, **UNIT}
    assert "error unstable" not in verdicts(thinned(bursty, 2.1))
    # Of gamma gaps, the share 5^(-1/4) end before the service does.
    run = qg.simulate(thinned(bursty, 2.1), customers=200_000, seed=1)
    assert run.utilization["b"] == approx(2.1 * (1 - 5**-0.25), rel=0.02)
    with pytest.raises(qg.UnstableNetworkError, match="'b'"):
        qg.simulate(thinned(bursty, 3.5), seed=1)


def test_a_closed_network_may_not_lose_anyone():
    G = with_edges(
        {"a": {**UNIT, "patience": 1}, "b": DELAY}, [("a", "b"), ("b", "a")], population=3
    )
    assert "loses the customers who give up" in text(G)
    G.edges["a", "b"].update(abandon=1, probability=1)
    assert verdicts(G) == []


def test_a_loop_that_takes_no_time_is_a_trap():
    stations = {"a": {**UNIT, "arrival_rate": 0.5, "capacity": 1}, "again": ROUTER}
    assert "in no time" in text(
        with_edges(stations, [("a", "again", {"overflow": 1}), ("again", "a")])
    )


def test_detours_and_forks_count_in_the_topology():
    stations = {"a": {**UNIT, "arrival_rate": 0.5, "patience": 1}, "b": UNIT, "c": UNIT}
    G = with_edges(stations, [("a", "b"), ("b", "c"), ("a", "c", {"abandon": 1})])
    assert qg.overtaking_path(G, ["a", "b", "c"]) == ["a", "c"]
    assert qg.poisson_flows(G) == {(qg.OUTSIDE, "a")}
    assert qg.is_irreducible(overflow_groups())
    assert qg.overtaking_path(spread("fork", 0.5, join="end"), ["front", 0, "end"]) == [
        "front",
        1,
        "end",
    ]
    assert ("a", "b") not in qg.poisson_flows(blocking_line(0.5))
    assert qg.traffic(spread("fork", 0.2, join="end", copies=2)) == approx(
        {"front": 0.2, 0: 0.4, 1: 0.4, "end": 0.2}
    )


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("patience", "low", "a mean above 0"),
        ("patience", {"min": 1}, "not a class"),
        ("arrival_batch", 2.5, "whole number"),
        ("time_to_failure", 100, "time_to_repair too"),
        ("when_full", "panic", "'drop' or 'block'"),
        ("timeout", 3, "patience="),
        ("priority", 1, "discipline='priority'"),
        ("mtbf", 100, "time_to_failure="),
        ("Patience", 3, "write 'patience'"),
    ],
)
def test_a_value_or_a_word_that_is_not_ours_only_gets_a_warning(key, value, words):
    G = one(arrival_rate=0.5, **UNIT, **{key: value})
    assert verdicts(G) == ["warning unknown-attribute"]
    assert words in text(G)
    assert qg.solve(G).mean_number["a"] == 1


def test_priorities_are_needed_and_must_be_classes():
    G = one(arrival_rate={"gold": 0.1, "plain": 0.1}, discipline="priority", **UNIT)
    assert "has no priorities" in text(G)
    G.graph["priorities"] = ["glod"]
    assert "Did you mean 'gold'?" in text(G)
    G.graph["priorities"] = [["gold", "plain"]]
    assert qg.solve(G).method == "jackson"
