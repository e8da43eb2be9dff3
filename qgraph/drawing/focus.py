"""Choosing the part of a large graph that a diagram shows."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from itertools import chain, islice
from typing import Any

import networkx as nx

# Per node shown. Beyond this a picture is a hairball, and its layout takes minutes.
EDGES_PER_NODE = 4


def neighbourhood(G: Any, seeds: Iterable[Hashable], most: int) -> list[Any]:
    """Every node if there are few; otherwise the seeds, then their nearest neighbours."""
    if len(G) <= most and G.number_of_edges() <= EDGES_PER_NODE * most:
        return list(G)
    most_edges = 1.5 * most  # What is cut anyway may as well be easy to read.
    chosen = dict.fromkeys(islice(dict.fromkeys(seeds), most)) or {next(iter(G)): None}
    edges = sum(G.has_edge(a, b) for a in chosen for b in chosen)
    queue = list(chosen)
    for node in queue:
        for other in chain(G[node], nx.all_neighbors(G, node)):
            if other not in chosen:
                edges += sum(G.has_edge(other, k) + G.has_edge(k, other) for k in chosen)
                if len(chosen) >= most or edges > most_edges:
                    return queue
                chosen[other] = None
                queue.append(other)
    return queue


def cut_note(shown: int, size: int, nouns: str, centre: str) -> list[str]:
    return [f"Showing {shown:,} of {size:,} {nouns}, around {centre}."] if shown < size else []
