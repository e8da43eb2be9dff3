"""Every public function on every behaviour: it agrees with simulation, or refuses and says why."""

import warnings

import networkx as nx
import pytest
from matplotlib.figure import Figure
from networks import ROUTER, with_edges
from pages import asked, served
from pytest import approx
from results import assert_well_behaved
from scipy import stats

import qgraph as qg

QUICK = {"service_time": 0.3}


def line(a=None, b=None, edges=(), more=None, **graph):
    stations = {"a": {"arrival_rate": 1, **QUICK, **(a or {})}, "b": {**QUICK, **(b or {})}}
    return with_edges(stations | (more or {}), [("a", "b"), *edges], **graph)


def ranked(discipline):
    two = {"arrival_rate": {"x": 0.5, "y": 0.5}, "discipline": discipline}
    return line(two, priorities=["x", "y"])


def spread(rule, **fork):
    stations = {"in": {"arrival_rate": 1, "dispatch": rule, **ROUTER, **fork}}
    edges = [("in", "a"), ("in", "c"), ("a", "b"), ("c", "b")]
    return with_edges(stations | dict.fromkeys("abc", QUICK), edges)


MODELS = {
    "priority": ranked("priority"),
    "priority-pr": ranked("priority-pr"),
    **{order: line({"discipline": order}) for order in ("lcfs", "random", "sjf", "srpt")},
    "patience": line({"patience": 1}),
    "retries": line({"patience": 1}, edges=[("a", "a", {"abandon": 0.5})]),
    "balking": line({"balking": [0, 0.2, 0.5]}),
    "blocking": line(b={"capacity": 2, "when_full": "block"}),
    "overflow": line({"capacity": 2}, edges=[("a", "c", {"overflow": 1})], more={"c": QUICK}),
    **{rule: spread(rule) for rule in ("round-robin", "shortest-queue", "two-choices")},
    "fork": spread("fork", join="b"),
    "quorum": spread("fork", join="b", quorum=1),
    "gaps": line({"arrival_rate": None, "arrival_gap": stats.uniform(0, 2)}),
    "batches": line({"arrival_rate": 0.5, "arrival_batch": 2}),
    "breakdowns": line({"time_to_failure": 10, "time_to_repair": 0.5}),
    "pool": line(pools={"p": {"stations": ["a", "b"], "size": 3}}),
    "rush hour": line({"arrival_rate": qg.Schedule({0: 0.5, 5: 1.5}, period=10)}),
    "shifts": line(b={"servers": qg.Schedule({0: 1, 5: 2}, period=10)}),
    "units": line({"arrival_rate": "1/min", "service_time": "18 s"}, time_unit="min"),
}


def route_in(G):
    return ["in", "a", "b"] if "in" in G else ["a", "b"]


def solves(G, seen):
    found = qg.solve(G)
    assert found.total.response_time == approx(seen.total.response_time, rel=0.05)
    assert dict(found.throughput) == approx(dict(seen.throughput), rel=0.1)
    return found


def times_a_route(G, seen):
    law = qg.solve(G).travel_time(route_in(G))
    assert law.ppf(0.9) == approx(seen.travel_time(route_in(G)).ppf(0.9), rel=0.1)
    return law


def gives_waits(G, seen):
    found = qg.solve(G)
    assert found.service_level("a", 0.2) == approx(seen.service_level("a", 0.2), abs=0.02)
    return found.wait_distribution("a")


def forecasts(G, seen):
    day = qg.forecast(G, until=40, step=1, replications=40)
    assert day.mean_number["b"][11:].mean() == approx(seen.mean_number["b"], rel=0.25)
    assert len(qg.plot_forecast(day, axes=Figure().subplots(4))) == 4
    return day


def sizes(G, seen):
    plan = qg.size_servers(G, utilization={"a": 0.7 * seen.utilization["a"]}, stations=["a"])
    assert (plan.servers, plan.verified) == ({"a": 2}, True)
    return plan


def sweeps(G, seen):
    result = qg.sweep(G, {"arrival_factor": [0.5, 1]})
    low, same = (row["throughput"] for row in result)
    assert low < same == approx(seen.total.throughput, rel=0.03)
    return result


def ranks_parameters(G, seen):
    effects = qg.sensitivity(G)
    assert any(
        e.where == "b" and e.parameter == "service_time" and e.derivative > 0 for e in effects
    )
    return effects


def draws(G, seen):
    diagram = qg.draw(G, "a.html", solution=seen, route=route_in(G), report=qg.check(G))
    assert f"{seen.utilization['b']:.0%} busy" in diagram.svg
    return diagram


def saves(G, seen):
    again = G
    for suffix in ("toml", "json", "graphml", "dot", "csv", "xlsx"):
        qg.write(again, f"a.{suffix}")
        again = qg.read(f"a.{suffix}")
    assert short_run(again).total == short_run(G).total


def is_fitted(G, seen):
    fitted = qg.fit(qg.simulate(G, customers=2000, log=True, seed=1).log)
    assert qg.check(fitted.network).ok
    assert {"a", "b"} <= set(fitted.network)
    return fitted


def shows_on_the_page(G, seen):
    with served(G) as page:
        assert "stations" in asked(page, "toml", load=0.5, service={"s1": 0.5})["toml"]


def short_run(G):
    return qg.simulate(G, customers=500, seed=1)


CALLS = [solves, times_a_route, gives_waits, forecasts, sizes, sweeps, ranks_parameters, draws]
CALLS += [saves, is_fitted, shows_on_the_page]


@pytest.mark.parametrize("name", MODELS)
def test_each_function_works_on_each_behaviour(name, tmp_path, monkeypatch, effort):
    monkeypatch.chdir(tmp_path)
    before = (G := MODELS[name]).copy()
    with warnings.catch_warnings(action="ignore", category=qg.ApproximationWarning):
        seen = qg.simulate(G, customers=100_000, routes=[route_in(G)], seed=1)
        for call in CALLS:
            assert_well_behaved(call(G, seen), ["csv"])
    assert nx.utils.graphs_equal(G, before)


# What a refusal must name. The other models are two M/M/1 queues in line, whatever their order.
NOT_JACKSON = {
    **dict.fromkeys(["priority", "priority-pr"], "'a' ranks its classes"),
    **{order: f"'a' has the discipline '{order}'" for order in ("sjf", "srpt")},
    **dict.fromkeys(["patience", "retries"], "'a' has customers who give up"),
    "balking": "'a' has customers who balk",
    "blocking": "'b' blocks when it is full",
    "overflow": "'a' sends on those who are turned away",
    "round-robin": "'in' routes by round robin",
    **dict.fromkeys(["shortest-queue", "two-choices"], "'in' routes to the shortest queue"),
    **dict.fromkeys(["fork", "quorum"], "'in' is a fork"),
    "gaps": "'a' has arrivals that are not Poisson",
    "batches": "'a' has arrivals in batches",
    "breakdowns": "'a' breaks down",
    "pool": "'a' is in a pool",
    "rush hour": "'a' has a schedule of arrivals",
    "shifts": "'b' has a schedule of servers",
}


@pytest.mark.parametrize("function", [qg.reversed_network, qg.to_ctmc, qg.formulas])
@pytest.mark.parametrize("name", NOT_JACKSON)
def test_what_needs_a_jackson_network_names_the_behaviour_that_it_refuses(name, function):
    with pytest.raises(qg.NoExactMethodError, match=rf"{NOT_JACKSON[name]}\."):
        function(MODELS[name])


@pytest.mark.parametrize("name", sorted(MODELS.keys() - NOT_JACKSON.keys()))
def test_what_needs_a_jackson_network_answers_for_one(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    G = MODELS[name]
    backwards, chain, formulas = qg.reversed_network(G), qg.to_ctmc(G), qg.formulas(G)
    assert list(backwards.edges) == [("b", "a")]
    assert chain.stationary()[0, 0] == approx((1 - 0.3) ** 2)
    assert float(formulas.mean_number["b"]) == approx(0.3 / (1 - 0.3))
    for result in (backwards, chain, formulas):
        assert_well_behaved(result)


@pytest.mark.parametrize("name", MODELS)
def test_the_traffic_is_what_is_offered_along_the_edges(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    G, right = MODELS[name], {"a": 1, "b": 1}
    if "in" in G:
        branch = 1 if G.nodes["in"]["dispatch"] == "fork" else 0.5
        right = {"in": 1, "a": branch, "b": 1, "c": branch}
    elif name == "overflow":
        right["c"] = 0
    traffic = qg.traffic(G)
    assert dict(traffic) == approx(right)
    assert_well_behaved(traffic)
    with pytest.raises(qg.InvalidInputError, match="needs one population"):
        qg.population_curve(G)


@pytest.mark.parametrize("name", MODELS)
def test_the_topology_is_that_of_the_edges(name):
    G = MODELS[name]
    assert qg.is_completely_open(G)
    assert qg.is_irreducible(G)
    assert qg.overtaking_path(G, route_in(G)) == (["in", "c", "b"] if "in" in G else None)
    single_edges = [list(edge) for edge in G.edges if edge[0] != edge[1]]
    assert sorted(qg.overtake_free_routes(G)) == sorted(single_edges)


@pytest.mark.parametrize("name", MODELS)
def test_flows_are_poisson_up_to_the_first_behaviour(name):
    G = MODELS[name]
    flows = [(qg.OUTSIDE, route_in(G)[0]), ("a", "b"), ("b", qg.OUTSIDE)]
    # By Burke's theorem, a plain station passes on the Poisson flow that it gets.
    plain = {"gaps": 0, "batches": 0, "rush hour": 0, "shifts": 2}
    assert set(qg.poisson_flows(G)) == set(
        flows[: plain.get(name, 1 if name in NOT_JACKSON else 3)]
    )
