"""Methods declare what they handle, and a sound model always gets an answer."""

import dataclasses
import math
import re
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import (
    ROUTER,
    UNIT,
    build,
    bypass,
    one,
    random_classes,
    random_network,
    ring,
    seeds,
    service_mesh,
    shop,
    tandem,
    with_edges,
)
from pytest import approx
from scipy import stats

import qgraph as qg
from qgraph.checks.analysis import analyse
from qgraph.model.behaviours import Behaviours
from qgraph.solution.solve import solved
from qgraph.solvers.choice import METHODS, Choice, by_name
from qgraph.travel.timer import LAWS


@dataclasses.dataclass(frozen=True, eq=False)
class WithMoods(Behaviours):
    moods: dict = dataclasses.field(default_factory=dict)


@pytest.mark.parametrize("G", [shop(), ring([1, 2], 3)], ids=["open", "closed"])
@pytest.mark.parametrize("novelty", ["discipline", "behaviour"])
def test_a_feature_that_nobody_declares_rules_every_method_out(G, novelty):
    work = analyse(G).sound()
    changes = (
        {"discipline": work.discipline + 99}
        if novelty == "discipline"
        else {"behaviours": WithMoods(moods={0: 1})}
    )
    choice = Choice(work := dataclasses.replace(work, **changes))
    assert choice.exact() is choice.approximate(by_default=False) is None
    assert re.search("has (discipline 99|moods)", choice.passed_over["ctmc"])
    assert all(law.why_not(work, np.arange(work.size)) for law in LAWS.values())
    for name in METHODS:
        with pytest.raises(qg.NoExactMethodError):
            by_name(work, name)
    with pytest.raises(qg.NoExactMethodError, match="simulator cannot run"):
        solved(work, qg.check(G))


IN_THE_MANUAL = {
    "service times that are not exponential": "general service",
    "last come, first served": "lcfs",
    "the same, interrupting": "lcfs-pr",
    "routers, which take no time": "no service time",
    "processor sharing": "ps",
    "service in random order": "random",
    "a speed that depends on the crowd": "speed",
    "a FCFS queue with times that are not exponential": "general service in a queue",
    "arrivals that are not Poisson, by their scv": "renewal arrivals",
    "a FCFS queue with times that differ by class": "unequal service in a queue",
    "limited room at a station": "capacity",
    "queues that are not proven stable": "unproven stability",
    "arrivals in batches": "batches",
    "a distribution of gaps between arrivals": "gaps",
    "customers who give up": "patience",
    "a ranking of classes": "priorities",
    "service by priority": "priority",
    "priority that interrupts": "priority-pr",
    "a way on for those who give up": "abandon",
    "a way on for those turned away": "overflow",
    "round robin": "round_robin",
    "routing to the shortest queue": "shortest_queue",
}


def test_the_manuals_table_is_what_the_methods_declare():
    page = (Path(__file__).parents[2] / "docs/methods.md").read_text("utf-8")
    table = page.partition("## What each method handles")[2].partition("\n## ")[0]
    header, _, *rows = (
        re.findall(r"\| *`?([^|`]*?)`? *(?=\|)", line)
        for line in table.splitlines()
        if line[:1] == "|"
    )
    stated = {
        (IN_THE_MANUAL.get(row[0], row[0]), name): cell
        for row in rows
        for name, cell in zip(header[1:], row[1:], strict=True)
        if cell
    }
    declared = {}
    for name, method in METHODS.items():
        declared |= {(feature, name): "≈" for feature in method.approximates}
        declared |= {(feature, name): "(≈)" for feature in method.distrusted}
        declared |= {
            (f, name): f"{declared.get((f, name), '')} last".strip()
            for f in method.exact_at_last_stop
        }
        declared |= {(feature, name): "=" for feature in method.exact_for or ()}
    assert stated == declared


def test_a_simulated_solution_says_so_and_repeats(effort):
    with pytest.warns(qg.ApproximationWarning, match="simulated, since"):
        first, second = qg.solve(service_mesh()), qg.solve(service_mesh())
    assert (first.method, first.exact, isinstance(first, qg.Solution)) == (
        "simulation",
        False,
        True,
    )
    assert first.to_dict() == second.to_dict()
    assert "simulated" in repr(first)
    assert first.half_width.total.response_time < 0.03 * first.total.response_time
    assert "jackson" in first.passed_over
    assert first.sojourn_time().mean() > first.travel_time(["split", "ads", "join"]).mean()


def test_a_precision_means_exact_or_simulated():
    assert qg.solve(shop(), precision=0.02).exact
    G = build(
        {"a": {"arrival_rate": 1, "service": stats.uniform(0, 1)}, "b": {"service_time": 0.5}},
        [("a", "b", 1)],
    )
    s = qg.solve(G, precision=0.02)
    assert (s.method, s.converged) == ("simulation", True)
    assert s.mean_number["a"] == approx(5 / 6, rel=0.03)
    law = s.travel_time(["a", "b"])
    assert np.ptp(law.ppf_interval(0.99)) <= 0.04 * law.ppf(0.99)
    shared = qg.solve(one(arrival_rate=0.5, service_scv=0, discipline="ps", **UNIT), precision=0.02)
    assert (shared.exact, shared.sojourn_time().method) == (True, "simulation")


def test_routers_take_no_time_and_keep_the_answer_exact():
    stations = {"in": {**ROUTER, "arrival_rate": 1}, "a": UNIT, "out": ROUTER}
    s = qg.solve(with_edges(stations, [("in", "a", {"probability": 0.5}), ("a", "out")]))
    assert (s.method, s.total.response_time) == ("jackson", 1)
    assert s.sojourn_time().exact
    assert s.sojourn_time().sf([0, 1]) == approx([0.5, 0.5 * math.exp(-0.5)])
    assert s.travel_time(["in", "a", "out"]).mean() == approx(2)
    assert s.travel_time(["in"]).ppf(0.99) == 0
    closed = qg.solve(with_edges({"r": ROUTER, "a": UNIT}, [("r", "a"), ("a", "r")], population=3))
    assert closed.sojourn_time().cdf(2) == approx(stats.erlang(3).cdf(2))


def test_exact_waits_and_service_levels():
    s = qg.solve(shop())
    assert s.service_level("app", [0, 0.1]) == approx([0.36, 1 - 0.64 * math.exp(-1.8)])
    lossy = qg.solve(one(arrival_rate=1, capacity=2, **UNIT))
    assert lossy.service_level("a", 1) == approx((2 - math.exp(-1)) / 3)
    for G in (
        ring([1, 2, 3], 5, [1, 2, 1]),
        nx.DiGraph(tandem([2, 3]), capacity=4),
        random_classes(3, "mixed", speeds=False),
    ):
        nx.set_node_attributes(G, "fcfs", "discipline")
        nx.set_node_attributes(G, 0.4, "service_time") if "service_time" in G.nodes[0] else None
        s = qg.solve(G)
        for station in G:
            assert s.wait_distribution(station).exact
            assert s.wait_distribution(station).mean() == approx(s.waiting_time[station])


def test_a_constant_service_may_feed_many_servers():
    first = {"arrival_rate": 2, "service_time": 0.2, "service_scv": 0}
    with pytest.warns(qg.ApproximationWarning):
        law = qg.solve(
            build({"a": first, "b": {**UNIT, "servers": 16}}, [("a", "b", 1)])
        ).sojourn_time()
    assert law.mean() == approx(1.2 + 1 / 15, rel=1e-3)


def test_clockwork_at_full_load_never_waits():
    steady = {"service_time": 0.1, "service_scv": 0}
    G = build({"a": {**steady, "arrival_rate": 10, "arrival_scv": 0}, "b": steady}, [("a", "b", 1)])
    s = qg.solve(G)
    assert (s.exact, s.total.mean_number, s.mean_queue["b"]) == (True, approx(2), 0)


def test_a_mix_of_classes_behind_an_approximation_is_not_exact():
    first = {
        "arrival_rate": {"x": 1, "y": 1},
        "arrival_scv": {"x": 0.1, "y": 7.3},
        "service": stats.uniform(0, 2),
        "capacity": 1,
    }
    G = build(
        {"a": first, "b": {"service_time": {"x": 1, "y": 10}, "servers": math.inf}}, [("a", "b", 1)]
    )
    with pytest.warns(qg.ApproximationWarning):
        s = qg.solve(G, method="qna")
    with pytest.warns(qg.ApproximationWarning):
        assert not s.travel_time(["b"]).exact
    assert s.travel_time(["b"], customer_class="x").exact


def test_a_population_that_starts_in_a_passing_class_can_be_reversed():
    G = ring([1, 2], {"new": 3})
    G.edges[0, 1]["probability"] = {("new", "old"): 1, "old": 1}
    assert qg.solve(qg.reversed_network(G)).mean_number == approx(dict(qg.solve(G).mean_number))


def disguised(G, seed, unit):
    """With other names, in another order, and in another unit of time."""
    names = dict(
        zip(G, (f"n{k}" for k in np.random.default_rng(seed).permutation(len(G))), strict=True)
    )
    H = qg.Network(**G.graph)
    for node in sorted(G, key=names.get):
        data = dict(G.nodes[node])
        for key, power in (("service_rate", -1), ("arrival_rate", -1), ("service_time", 1)):
            if isinstance(value := data.get(key), dict):
                data[key] = {name: each * unit**power for name, each in value.items()}
            elif value is not None:
                data[key] = value * unit**power
        H.add_station(names[node], **data)
    H.add_edges_from((names[a], names[b], d) for a, b, d in reversed(list(G.edges(data=True))))
    H.graph["reference"] = names[next(iter(G))]
    return H, names


@settings(max_examples=60)
@given(seeds, st.sampled_from([*METHODS, "exact"]), st.sampled_from([1e-9, 60, 1e12]))
def test_names_order_and_unit_do_not_move_an_answer(seed, method, unit):
    kinds = METHODS[method].kinds if method in METHODS else ("open", "closed")
    kind = kinds[seed % len(kinds)]
    has_classes = kind == "mixed" or (seed % 5 < 2 and method != "ctmc")
    G = (
        random_classes(seed, kind.replace("mixed", "closed") if method == "ctmc" else kind)
        if has_classes
        else random_network(seed, kind, size=3, load=0.4)
    )
    last = G.nodes[seed % len(G)]
    if method in ("qna", "amva"):
        last["service_scv"] = 3
    elif method in ("ctmc", "exact") and kind == "open" and not has_classes and last["servers"] < 4:
        last["capacity"] = 4
    H, names = disguised(G, seed, unit)
    with warnings.catch_warnings(action="ignore", category=qg.ApproximationWarning):
        before, after = qg.solve(G, method=method), qg.solve(H, method=method)
    for node, name in names.items():
        assert after.mean_number[name] == approx(before.mean_number[node], rel=1e-6, abs=1e-12)
        assert after.response_time[name] == approx(
            before.response_time[node] * unit, rel=1e-6, abs=0
        )


@pytest.mark.parametrize("order", ["abc", "bca", "cab", "cba"])
def test_a_line_with_a_small_room_is_solved_in_any_order_of_its_nodes(order):
    data = {"a": {**UNIT, "arrival_rate": 0.3}, "b": {**UNIT, "capacity": 2}, "c": UNIT}
    s = qg.solve(build({k: data[k] for k in order}, [("a", "b", 1), ("b", "c", 1)]), method="exact")
    assert s.total.loss_probability == approx(0.09 / 1.39)


@settings(max_examples=10)
@given(seeds, st.sampled_from([1e-9, 1e12]))
def test_names_order_and_unit_do_not_move_a_travel_time_or_a_simulation(seed, unit):
    H, names = disguised(G := bypass((4, 3, 4)), seed, unit)
    route = [names[k] for k in (1, 2, 3)]
    right = qg.solve(G).travel_time([1, 2, 3]).ppf(0.9) * unit
    assert qg.solve(H).travel_time(route).ppf(0.9) == approx(right, rel=1e-7, abs=0)
    run = qg.simulate(H, customers=50_000, routes=[route], seed=1)
    assert run.travel_time(route).ppf(0.9) == approx(right, rel=0.05, abs=0)
