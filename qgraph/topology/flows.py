"""Which flows are Poisson, and which of them are independent."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from qgraph.base.arcs import Arcs
from qgraph.base.findings import refuse
from qgraph.base.values import Array
from qgraph.base.wording import quoted
from qgraph.model import features
from qgraph.model.model import Model
from qgraph.topology.moves import names_of, routing_of, union_of_moves

Arc = tuple[Hashable, Hashable]


def _flows(model: Model) -> tuple[Arcs, list[Arc], Array]:
    """Every flow, by number and by name, and whether it is Poisson."""
    size = len(model.stations)
    arcs = union_of_moves(model, outside=True)
    names = list(zip(names_of(model, arcs.tails), names_of(model, arcs.heads), strict=True))
    if model.capacity < math.inf:
        return arcs, names, np.zeros(len(names), dtype=bool)
    inner = arcs.where((arcs.tails < size) & (arcs.heads < size))
    disturbed = np.append(features.stations_beyond(model, features.BCMP), False)
    # A station that blocks holds back the departures of those before it.
    disturbed[inner.tails[np.isin(inner.heads, list(model.behaviours.blocking))]] = True
    spoiled = inner.reach(disturbed)
    poisson = (inner.component[arcs.tails] != inner.component[arcs.heads]) & ~spoiled[arcs.tails]
    for name in features.features_of(model).keys() & features.NOT_POISSON:
        bursty = np.append(features.features_of(model)[name], False)
        poisson &= ~((arcs.tails == size) & bursty[arcs.heads])
    return arcs, names, poisson


def poisson_flows(G: Any) -> set[Arc]:
    """The arcs whose flow is Poisson in equilibrium: those on no cycle.

    Arrivals are ``(OUTSIDE, station)`` and exits are ``(station, OUTSIDE)``. No flow is shown to
    be Poisson under a graph capacity, or downstream of a station that breaks product form.
    Takes O(V + E).

    >>> import networkx as nx
    >>> G = nx.DiGraph()
    >>> G.add_edge("a", "a", probability=0.5)
    >>> poisson_flows(G)
    {('a', OUTSIDE)}
    """
    _, names, poisson = _flows(routing_of(G))
    return {name for name, is_poisson in zip(names, poisson, strict=True) if is_poisson}


def are_independent_flows(G: Any, arcs: Iterable[Arc]) -> bool:
    """Whether the flows on these arcs are Poisson and no customer can cross two of them.

    Raises :class:`InvalidNetworkError` for an arc that carries no flow. Takes O(V + E).

    >>> import networkx as nx
    >>> are_independent_flows(nx.DiGraph([(1, 2), (2, 3)]), [(1, 2), (2, 3)])
    False
    """
    model = routing_of(G)
    flows, names, poisson = _flows(model)
    index = {name: k for k, name in enumerate(names)}
    chosen = []
    for arc in arcs:
        if (key := tuple(arc) if isinstance(arc, list) else arc) not in index:
            hint = "Give pairs (from, to) of stations joined by an edge, or with qg.OUTSIDE."
            raise refuse("bad-value", f"There is no flow on {quoted(arc)}.", hint, model.kind)
        chosen.append(index[key])
    outside = len(model.stations)
    inner = flows.where(flows.tails != outside)
    downstream = inner.reach(inner.mask(flows.heads[chosen]))
    downstream[outside] = False
    distinct = len(set(chosen)) == len(chosen)
    return bool(distinct and poisson[chosen].all() and not downstream[flows.tails[chosen]].any())
