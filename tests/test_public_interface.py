"""Every public function on every kind of network, and what all public objects have in common."""

import copy
import inspect
import subprocess
import sys
import warnings

import networkx as nx
import pytest
from matplotlib.figure import Figure
from networks import build
from results import assert_well_behaved

import qgraph as qg


def network(last=0.0, a=None, b=None, **graph):
    stations = {"a": {"service_time": 0.2, **(a or {})}, "b": {"service_time": 0.3, **(b or {})}}
    return build(stations, [("a", "b", 1)] + [("b", "a", last)] * bool(last), **graph)


def with_routes():
    G = build({"a": {"service_time": 0.2}, "b": {"service_time": 0.3}})
    G.add_route("twice", ["a", "b", "a"], 1)
    G.add_route("once", ["b"], 1)
    return G


FED = {"arrival_rate": 1}
KINDS = {
    "open": network(a=FED),
    "closed": network(1, population=3),
    "capacity": network(a=FED, capacity=3),
    "mixed": network({"c": 1}, {"arrival_rate": {"o": 1}}, population={"c": 2}),
    "routes": with_routes(),
    "general": network(a=FED, b={"service_scv": 4}),
    "lossy": network(a=FED, b={"capacity": 2}),
}
ROUTE = ["a", "b"]


def saved(G, path):
    qg.write(G, path)
    return qg.read(path)


# Each call, and the kinds of network that it refuses.
CALLS = {
    "check": (qg.check, ""),
    "solve": (qg.solve, ""),
    "solve exactly": (lambda G: qg.solve(G, method="exact"), ""),
    "traffic": (qg.traffic, "mixed"),
    "reversed_network": (qg.reversed_network, "general lossy"),
    "to_ctmc": (qg.to_ctmc, "mixed routes general"),
    "population_curve": (qg.population_curve, "open mixed routes general lossy"),
    "is_completely_open": (qg.is_completely_open, ""),
    "is_irreducible": (qg.is_irreducible, ""),
    "is_overtake_free": (lambda G: qg.is_overtake_free(G, ROUTE), ""),
    "overtaking_path": (lambda G: qg.overtaking_path(G, ROUTE), ""),
    "overtake_free_routes": (lambda G: list(qg.overtake_free_routes(G)), ""),
    "poisson_flows": (lambda G: sorted(qg.poisson_flows(G), key=str), ""),
    "are_independent_flows": (lambda G: qg.are_independent_flows(G, [("a", "b")]), ""),
    "probability": (lambda G: qg.solve(G).probability({"b": 1}), "general"),
    "number_distribution": (lambda G: qg.solve(G).number_distribution("b"), "general"),
    "total's distribution": (lambda G: qg.solve(G).number_distribution(), "general"),
    "congestion_period": (lambda G: qg.solve(G).congestion_period(2), "closed general"),
    "seen_on_arrival": (lambda G: qg.solve(G).seen_on_arrival(), "mixed general lossy"),
    "travel_time": (lambda G: qg.solve(G).travel_time(ROUTE), ""),
    "sojourn_time": (lambda G: qg.solve(G).sojourn_time(), ""),
    "classes": (lambda G: next(iter(qg.solve(G).classes.values())), ""),
    "simulate": (lambda G: qg.simulate(G, customers=2000, seed=1), ""),
    "observed law": (
        lambda G: qg.simulate(G, customers=2000, routes=[ROUTE]).travel_time(ROUTE),
        "",
    ),
    "size_servers": (lambda G: qg.size_servers(G, utilization=0.25), ""),
    "size by percentile": (lambda G: qg.size_servers(G, route=ROUTE, travel_time=3.6), ""),
    "sensitivity": (qg.sensitivity, ""),
    "sweep": (lambda G: qg.sweep(G, {"a.servers": [1, 2]}, route=ROUTE), ""),
    "draw": (lambda G: qg.draw(G, solution=qg.solve(G), route=ROUTE, report=qg.check(G)), ""),
    "plot": (lambda G: bool(qg.plot_utilization(qg.solve(G), ax=Figure().subplots())), ""),
    "write and read": (lambda G: saved(G, "model.toml"), ""),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", CALLS)
def test_each_function_works_or_refuses_clearly_on_each_kind(
    name, kind, tmp_path, monkeypatch, effort
):
    monkeypatch.chdir(tmp_path)
    (call, refused), G = CALLS[name], copy.deepcopy(KINDS[kind])
    with warnings.catch_warnings(action="ignore", category=qg.ApproximationWarning):
        if kind in refused.split():
            with pytest.raises(qg.QGraphError, match=r"\w+ \w+ .*\.$"):
                call(G)
        else:
            assert_well_behaved(call(G))
    assert nx.utils.graphs_equal(G, KINDS[kind])


def test_chains_queues_and_errors_print_and_pickle(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    chain, report = qg.CTMC([[-1, 1], [0, 0]]), qg.check(nx.DiGraph())
    line = qg.BirthDeath(lambda n: 1, 2)
    queue = qg.queue("M/D/1", arrival_rate=1, service_time=0.5)
    things = [chain, chain.absorption(), chain.embedded(), line, line.stream(lambda x, y: y > x)]
    things += [
        queue,
        queue.sojourn_time(),
        report.findings[0],
        qg.InvalidNetworkError(report),
        qg.OUTSIDE,
    ]
    for thing in things:
        assert_well_behaved(thing)


@pytest.mark.parametrize("name", sorted(set(qg.__all__) - {"OUTSIDE"}))
def test_every_public_name_and_method_is_documented(name):
    thing = getattr(qg, name)
    assert thing.__doc__
    for owner in getattr(thing, "__mro__", []):
        if owner.__module__.startswith("qgraph"):
            members = (key for key, member in vars(owner).items() if hasattr(member, "__get__"))
            assert not [
                key for key in members if key[0] != "_" and not inspect.getdoc(getattr(thing, key))
            ]


def test_only_the_public_names_are_listed():
    assert set(dir(qg)) == {*qg.__all__, "__version__"}


def test_importing_and_solving_load_no_heavy_library():
    script = (
        "import sys, qgraph as qg;"
        "qg.solve(qg.from_matrix([[0]], service_rates=2, arrival_rates=1)).sojourn_time().ppf(0.9);"
        "print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    heavy = {"matplotlib", "pydot", "pygraphviz", "pandas", "scipy.stats"}
    assert not heavy & set(loaded.stdout.split())
