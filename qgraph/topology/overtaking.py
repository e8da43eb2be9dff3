"""Overtaking: whether a later stop of a route can be reached without passing the next one."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from qgraph.base.arcs import Arcs
from qgraph.topology.moves import names_of, read_route, routing_of, union_of_moves


def _spread(
    successors: list[list[int]], start: int, barred: int, parent: dict[int, int]
) -> list[int]:
    """Search from `start` around `barred` and around what `parent` holds. Returns what is new."""
    found, parent[start] = [start], -1
    for node in found:
        for head in successors[node]:
            if head != barred and head not in parent:
                parent[head] = node
                found.append(head)
    return found


def find_overtaking(arcs: Arcs, stops: Sequence[int]) -> list[int] | None:
    """A path around a stop, or the route's own loop if it comes back to a station."""
    position: dict[int, int] = {}
    for k, stop in enumerate(stops):
        if stop in position:
            return list(stops[position[stop] : k + 1])
        position[stop] = k
    # What one stop's search has seen leads nowhere new but to the next stop, so it stays seen.
    parent: dict[int, int] = {}
    for stop, following in pairwise(stops[:-1]):
        for node in _spread(arcs.successors, stop, following, parent)[1:]:
            if node in position:
                path = [node]
                while path[-1] != stop:
                    path.append(parent[path[-1]])
                return path[::-1]
    return None


def overtaking_path(G: Any, route: Any) -> list[Hashable] | None:
    """A path from one stop of the route to a later one that avoids the next; or None.

    Under a capacity the path may pass through :data:`OUTSIDE`, since a departure lets an arrival
    in. For a route that repeats a stop, the path is that loop. Takes O(V + E).
    Raises :class:`InvalidNetworkError` if the route is not in the graph.

    >>> import networkx as nx
    >>> overtaking_path(nx.DiGraph([(1, 2), (2, 3), (1, 3)]), [1, 2, 3])
    [1, 3]
    """
    model = routing_of(G)
    arcs = union_of_moves(model)
    path = find_overtaking(arcs, read_route(model, arcs, route))
    return None if path is None else names_of(model, path)


def is_overtake_free(G: Any, route: Any) -> bool:
    """Whether the stops differ, and from each, no later one is reached without passing the next.

    See :func:`overtaking_path` for a witness. The number of servers plays no part.

    >>> import networkx as nx
    >>> is_overtake_free(nx.DiGraph([(1, 2), (2, 3), (1, 3)]), [1, 2])
    True
    """
    return overtaking_path(G, route) is None


def overtake_free_routes(G: Any) -> Iterator[list[Hashable]]:
    """Lazily, every overtake-free route that cannot be extended at either end.

    >>> import networkx as nx
    >>> list(overtake_free_routes(nx.DiGraph([(1, 2), (2, 3), (1, 3), (3, 4)])))
    [[1, 2], [1, 3, 4], [2, 3, 4]]
    """
    model = routing_of(G)
    return (names_of(model, route) for route in _maximal_routes(union_of_moves(model)))


def _maximal_routes(arcs: Arcs) -> Iterator[list[int]]:
    outside = arcs.size - 1
    arcs = arcs.where(arcs.tails != arcs.heads)
    before = arcs.reversed().successors
    # Every route from a station extends backward if some feeder, on no cycle with it, has no
    # other way forward that could rejoin. Skipping those starts keeps a chain linear.
    entries = np.bincount(arcs.heads, minlength=arcs.size)
    may_rejoin = arcs.reversed().reach(entries > 1)
    branches = np.bincount(arcs.tails, may_rejoin[arcs.heads], arcs.size)
    sure = ~arcs.on_cycle() & (branches[arcs.tails] - may_rejoin[arcs.heads] == 0)
    extendable = arcs.mask(arcs.heads[sure & (arcs.tails != outside)])
    for start in np.flatnonzero(~extendable[:outside]).tolist():
        for route in _longest_from(arcs.successors, start, outside):
            feeders = (p for p in before[start] if p != outside)
            if all(find_overtaking(arcs, [feeder, *route]) for feeder in feeders):
                yield route


def _longest_from(successors: list[list[int]], start: int, outside: int) -> Iterator[list[int]]:
    """Depth-first search that keeps, and undoes, the set of nodes that bypass the last stop."""
    route, bypassed = [start], {start: -1}
    frames: list[tuple[Iterator[int], list[int]]] = [(iter(successors[start]), [])]
    at_a_leaf = True
    while frames:
        options, _ = frames[-1]
        stop = next((s for s in options if s != outside and s not in bypassed), None)
        if stop is None:
            if at_a_leaf:
                yield list(route)
            for node in frames.pop()[1]:
                del bypassed[node]
            route.pop()
            at_a_leaf = False
        else:
            found = _spread(successors, route[-1], stop, bypassed)[1:]
            bypassed[stop] = -1
            frames.append((iter(successors[stop]), [*found, stop]))
            route.append(stop)
            at_a_leaf = True
