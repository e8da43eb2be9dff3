"""A directed graph on 0…n-1 as two arrays, and the traversals that every part needs."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from qgraph.base.values import Array

# Below this size, plain Python beats the cost of building a sparse matrix.
_SMALL = 300


class Arcs:
    """Arcs ``tails[k] → heads[k]``. Every traversal is linear and free of recursion."""

    def __init__(self, size: int, tails: Array, heads: Array) -> None:
        self.size, self.tails, self.heads = size, tails, heads

    @classmethod
    def of_matrix(cls, matrix: Any) -> Arcs:
        tails, heads = matrix.nonzero()
        return cls(matrix.shape[0], tails, heads)

    def __reduce__(self) -> tuple[Any, ...]:
        return Arcs, (self.size, self.tails, self.heads)

    def reversed(self) -> Arcs:
        return Arcs(self.size, self.heads, self.tails)

    def where(self, keep: Array) -> Arcs:
        return Arcs(self.size, self.tails[keep], self.heads[keep])

    def matrix(self, weights: Array | None = None) -> Any:
        """The adjacency matrix; weights on parallel arcs add up."""
        data = np.ones(len(self.tails)) if weights is None else weights
        ends = (self.tails.astype(np.int32, copy=False), self.heads.astype(np.int32, copy=False))
        return sparse.csr_array((data, ends), shape=(self.size, self.size))

    @cached_property
    def successors(self) -> list[list[int]]:
        lists: list[list[int]] = [[] for _ in range(self.size)]
        for tail, head in zip(self.tails.tolist(), self.heads.tolist(), strict=True):
            lists[tail].append(head)
        return lists

    def reach(self, seeds: Array) -> Array:
        """Mask of the nodes that can be reached from the mask `seeds`, those included."""
        if self.size + len(self.tails) < _SMALL:
            seen, successors = seeds.tolist(), self.successors
            stack = [node for node, seeded in enumerate(seen) if seeded]
            while stack:
                for head in successors[stack.pop()]:
                    if not seen[head]:
                        seen[head] = True
                        stack.append(head)
            return np.array(seen, dtype=bool)
        starts = np.flatnonzero(seeds)
        if len(starts) in (0, self.size):
            return seeds.copy()
        root = np.full(len(starts), self.size, dtype=self.tails.dtype)
        rooted = Arcs(self.size + 1, np.append(self.tails, root), np.append(self.heads, starts))
        order = csgraph.breadth_first_order(rooted.matrix(), self.size, return_predecessors=False)
        return self.mask(order[1:])

    def beyond(self, seeds: Array) -> Array:
        """Mask of the nodes that can be reached from `seeds` in one step or more."""
        return self.reach(self.mask(self.heads[seeds[self.tails]]))

    def mask(self, nodes: Any) -> Array:
        result = np.zeros(self.size, dtype=bool)
        result[nodes] = True
        return result

    @cached_property
    def component(self) -> Array:
        """The label of each node's strongly connected component."""
        return csgraph.connected_components(self.matrix(), connection="strong")[1]

    def on_cycle(self) -> Array:
        """Mask of the arcs that lie on a cycle."""
        return self.component[self.tails] == self.component[self.heads]

    def components(self, among: Array | None = None) -> list[Array]:
        """The strongly connected components within a mask, in order of their first node."""
        nodes = np.arange(self.size) if among is None else np.flatnonzero(among)
        if not len(nodes):
            return []
        nodes = nodes[np.argsort(self.component[nodes], kind="stable")]
        groups = np.split(nodes, np.flatnonzero(np.diff(self.component[nodes])) + 1)
        return sorted(groups, key=lambda group: group[0])

    def in_closed_component(self, leaky: Array | None = None) -> Array:
        """Mask of the components that no arc leaves and that hold no `leaky` node."""
        is_open = self.mask(self.component[self.tails[~self.on_cycle()]])
        if leaky is not None:
            is_open[self.component[leaky]] = True
        return ~is_open[self.component]

    def depths(self, root: int, directed: bool = True) -> Array:
        """Each node's distance from the root in arcs; infinite where there is no path."""
        return csgraph.dijkstra(self.matrix(), directed=directed, indices=root, unweighted=True)
