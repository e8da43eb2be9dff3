"""From a DiGraph to a Model. Faults are collected, never raised, and stood in for."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import networkx as nx
import numpy as np

from qgraph.base.findings import make_report, refusal
from qgraph.base.units import unit_named
from qgraph.base.values import OUTSIDE, Array, Labels
from qgraph.base.wording import quoted, suggestion
from qgraph.model import vocabulary
from qgraph.model.behaviours import NO_BEHAVIOURS, Behaviours
from qgraph.model.faults import Faults
from qgraph.model.model import Model
from qgraph.model.parts.fitted import Fitted
from qgraph.model.reading.arrivals import read_arrivals, read_gaps
from qgraph.model.reading.classes import Layout, lay_out
from qgraph.model.reading.columns import Column, Place, Reader
from qgraph.model.reading.dispatch import read_detours, read_dispatch, with_dispatch
from qgraph.model.reading.effects import warn_of_idle_attributes
from qgraph.model.reading.parts.fields import Fields
from qgraph.model.reading.parts.fitted import at_its_load
from qgraph.model.reading.parts.reader import Parts
from qgraph.model.reading.parts.resources import with_kits
from qgraph.model.reading.queueing import read_pools, read_queueing
from qgraph.model.reading.routes import read_routes
from qgraph.model.reading.routing import Edges
from qgraph.model.reading.stations import read_laws, read_service, read_stations
from qgraph.model.reading.stray_exits import (
    warn_of_dispatch_on_routes,
    warn_of_diversions,
    warn_of_slivers,
)
from qgraph.model.reading.units import Schedules, read_units

MOST_SLOTS_AND_MOVES = 50_000_000
_BY_CLASS = ("arrival_rate", "arrival_scv", "service_rate", "service_time", "service_scv")
_NOT_ON_NODES = {
    "population": "It belongs on the graph: G.graph['population'] = ….",
    "probability": "It belongs on an edge: G.add_edge(a, b, probability=…).",
}
_NOT_ON_THE_GRAPH = dict.fromkeys(
    ("arrival_rate", "service_rate", "service_time", "servers"), "It belongs on a station."
)


@dataclass(frozen=True)
class Compiled:
    """`model` is None if the graph is of no use at all."""

    model: Model | None
    faults: Faults
    specific: Array  # The slots that a per-class probability touches.

    def usable(self) -> Model:
        if self.model is None:
            raise refusal(make_report("open", self.faults.findings()))
        return self.model


def compile_graph(G: Any, is_transient: bool = False) -> Compiled:
    faults = Faults()
    unusable = Compiled(None, faults, np.zeros(0, dtype=int))
    if not _is_usable(G, faults):
        return unusable
    stations = _labels(G)
    nodes = Reader(
        list(map(itemgetter(1), G.nodes(data=True))),
        lambda k: Place(quoted(stations[k]), int(k), (stations[k],)),
        faults,
    )
    graph = Reader([G.graph], lambda _: Place("The graph"), faults)
    nodes.drop_blanks()
    graph.drop_blanks()
    nodes.near_misses(vocabulary.NODE_KEYS, _NOT_ON_NODES, "node")
    graph.near_misses(vocabulary.GRAPH_KEYS, _NOT_ON_THE_GRAPH)
    nodes.words_tried(vocabulary.BEHAVIOUR_NODE_KEYS, vocabulary.NODE_KEYS)
    nodes.words_to_convert()
    graph.words_tried(vocabulary.BEHAVIOUR_GRAPH_KEYS, vocabulary.GRAPH_KEYS)
    nodes, graph, unit = read_units(nodes, graph)
    edges = Edges(G, stations, faults)
    fields = Fields(stations, unit, unit_named(G.graph.get("time_unit")) is not None)
    parts = Parts(nodes, edges, graph, fields, is_transient)
    schedules = Schedules(nodes, is_transient)

    columns = {key: nodes.numbers(key) for key in _BY_CLASS}
    columns["service"], laws = read_laws(nodes)
    gaps = read_gaps(nodes, columns)
    population = graph.numbers("population")
    layout = lay_out(
        {"population": (graph, population)}
        | {key: (nodes, column) for key, column in columns.items()}
        | {"probability": (edges.reader, edges.column), **parts.class_switches()},
        read_routes(graph.data[0].get("routes"), stations, faults),
        len(stations),
        faults,
    )
    if (size := layout.routed * (len(stations) + len(edges.tails))) > MOST_SLOTS_AND_MOVES:
        faults.add(
            "bad-value",
            f"Classes × (stations + edges) is {size:,}; the limit is {MOST_SLOTS_AND_MOVES:,}.",
            "Merge classes, or give them as fixed routes, which cost only their own stops.",
        )
        return unusable

    arrival, arrival_scv, sources = read_arrivals(nodes, columns, gaps, layout)
    sources |= schedules.behaviours(layout, arrival) | parts.behaviours(layout, arrival)
    populations = _populations(population, layout)
    capacity = _capacity(graph, bool(populations))
    kind = "open" if capacity == math.inf else "capacity-limited"
    if populations:
        kind = "mixed" if arrival.any() else "closed"
    common, rules = read_stations(nodes), read_dispatch(nodes, layout)
    model = Model(
        stations=stations,
        classes=layout.classes,
        kind=kind,
        unit=unit,
        capacity=capacity,
        visits_only=bool(np.any(graph.data[0].get("visits_only", False))),
        population=populations,
        reference=_references(graph, stations, layout),
        is_closed=layout.is_closed,
        is_route=np.arange(len(layout.classes)) >= layout.routed,
        station=layout.station,
        customer_class=layout.customer_class,
        arrival=arrival,
        arrival_scv=arrival_scv,
        behaviours=_behaviours(nodes, graph, edges, layout, common, sources),
        **common,
        **read_service(nodes, columns, laws, layout),
        **edges.read(layout, rules, arrival),
    )
    if not any(faults.doubted.values()):
        warn_of_idle_attributes(model, nodes, edges, graph)
    model = at_its_load(with_dispatch(model, rules, nodes), graph, fields, layout)
    warn_of_diversions(model, edges, faults)
    warn_of_dispatch_on_routes(model, edges, rules, faults)
    if not isinstance(graph.data[0].get("fitted"), Fitted):  # Its exits were measured.
        warn_of_slivers(model, nodes, faults)
    return Compiled(with_kits(model) if model.behaviours.kits else model, faults, edges.specific)


def _is_usable(G: Any, faults: Faults) -> bool:
    code = "bad-value"
    if not isinstance(G, nx.Graph):
        message = f"A network is a networkx.DiGraph, not a {type(G).__name__}."
        hint = "Build one with qg.Network(), qg.from_matrix(...) or qg.read(path)."
    elif not G.is_directed():
        message = "The graph is undirected, so it does not say which way customers go."
        hint = "Use nx.DiGraph or qg.Network, with an edge for each direction of travel."
    elif G.is_multigraph():
        message = "The graph is a multigraph, which allows parallel edges."
        hint = "Use nx.DiGraph or qg.Network, and add up the probabilities of parallel edges."
    elif not len(G):
        code, message = "no-arrivals", "The graph is empty: it has no stations."
        hint = "Add one, as in G.add_node('web', arrival_rate=1, service_time=0.5)."
    elif OUTSIDE in G:
        message = "qg.OUTSIDE is a node of the graph, but the outside is not a station."
        hint = "Give stations an 'arrival_rate'. What a row lacks of 1 leaves by itself."
    else:
        return True
    faults.add(code, message, hint)
    return False


def _labels(G: Any) -> Labels:
    """Stations 0, 1, 2, … need no index, which saves most of the cost of reading the edges."""
    names = list(G)
    numbered = set(map(type, names)) == {int} and names == list(range(len(names)))
    return Labels(range(len(names)) if numbered else names, "station")


def _behaviours(
    nodes: Reader,
    graph: Reader,
    edges: Edges,
    layout: Layout,
    common: dict[str, Any],
    sources: dict[str, Any],
) -> Behaviours:
    named = {*vocabulary.BEHAVIOUR_NODE_KEYS, "discipline", "pools", "priorities"}
    if named.isdisjoint(nodes.keys | graph.keys) and not any((sources | edges.detours).values()):
        return NO_BEHAVIOURS
    found = sources | read_queueing(nodes, graph, layout, common, sources.get("needs", {}))
    found["pools"] = read_pools(graph, edges.stations)
    if any(edges.detours.values()):
        limited = np.isfinite(common["room"])
        limited[[k for pool in found["pools"] if pool.drops for k in pool.stations]] = True
        refuses, gives_up = limited[layout.station], np.zeros(len(layout.station), dtype=bool)
        refuses[Behaviours(**found).turning_away(layout.station)] = True
        refuses[list(found["balking"])] = gives_up[list(found["patience"])] = True
        found["overflow"] = read_detours(edges, "overflow", layout, refuses)
        found["abandon"] = read_detours(edges, "abandon", layout, gives_up)
    return Behaviours(**found) if any(found.values()) else NO_BEHAVIOURS


def _populations(column: Column | None, layout: Layout) -> dict[int, int]:
    if column is None:
        return {}
    given = column.by_class.get(0, dict.fromkeys(layout.classes, column.plain[0]))
    return {
        k: int(given[name])
        for k, name in enumerate(layout.classes)
        if layout.is_closed[k] and given.get(name, math.nan) >= 0
    }


def _capacity(graph: Reader, has_population: bool) -> float:
    column = graph.numbers("capacity")
    if column is None or not column.plain[0] < math.inf:
        return math.inf
    if has_population:
        graph.report(
            0,
            "population",
            "has both a population and a capacity",
            "A population closes the network, and a capacity limits an open one: keep one.",
        )
        return math.inf
    return float(column.plain[0])


def _references(graph: Reader, stations: Labels, layout: Layout) -> dict[int, int]:
    given = graph.data[0].get("reference")
    if given is None or not layout.is_closed.any():
        return {}
    references = {}
    named = given if isinstance(given, Mapping) else dict.fromkeys(layout.classes, given)
    for name, station in named.items():
        if name not in layout.classes:
            text = f"has a reference for the unknown class {quoted(name)}"
            graph.report(0, "reference", text, suggestion(name, layout.classes), aspect="")
        elif station not in stations:
            text = f"has the reference {quoted(station)}, which is not a station"
            graph.report(0, "reference", text, suggestion(station, stations), aspect="")
            break
        else:
            references[layout.classes.index[name]] = stations.index[station]
    return references
