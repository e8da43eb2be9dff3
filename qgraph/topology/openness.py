"""Whether customers can get out, and whether they can get everywhere."""

from __future__ import annotations

from typing import Any

from qgraph.model.model import Model
from qgraph.topology.moves import routing_of, union_of_moves


def _can_all_leave(model: Model) -> bool:
    return bool(model.usable_ways.reversed().reach(model.is_exit).all())


def is_completely_open(G: Any) -> bool:
    """Whether the outside can be reached from every station, by every class that comes there.

    This holds exactly when I - P is invertible. It needs no service data, and takes O(V + E).
    Raises :class:`InvalidNetworkError` if the answer hangs on a missing or faulty probability.

    >>> import networkx as nx
    >>> is_completely_open(nx.DiGraph([("a", "b"), ("b", "a")]))
    False
    """
    return _can_all_leave(routing_of(G)) or _can_all_leave(routing_of(G, need_probabilities=True))


def is_irreducible(G: Any) -> bool:
    """Whether customers can reach every station.

    An open network must be completely open, with every station reachable from the outside.
    A network with no arrivals must be strongly connected. Takes O(V + E).

    >>> import networkx as nx
    >>> is_irreducible(nx.DiGraph([("a", "b"), ("b", "a")]))
    True
    """
    model = routing_of(G)
    is_fed = bool(model.arrival.any())
    component = union_of_moves(model, outside=is_fed).component
    together = bool((component[: None if is_fed else -1] == component[0]).all())
    if not is_fed or model.population:
        return together
    if together and _can_all_leave(model):
        return True
    routing_of(G, need_probabilities=True)  # An exit may hide behind a missing probability.
    return False
