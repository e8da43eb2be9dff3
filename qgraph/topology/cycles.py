"""The lightest cycle of a graph whose nodes have weights."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator, Sequence

from qgraph.base.arcs import Arcs

_STEPS_PER_ARC, _LEAST_STEPS = 20, 200_000


class SearchTooLong(Exception):
    """The search would not stay near-linear."""


def light_cycles(
    arcs: Arcs, weights: Sequence[float], limits: Sequence[float]
) -> Iterator[list[int]]:
    """For each strongly connected part, its lightest cycle if that is within its nodes' limit.

    With no limit, any cycle will do. Self-loops do not count.
    """
    arcs = arcs.where(arcs.tails != arcs.heads)
    arcs = arcs.where(arcs.on_cycle())
    search = _Search(arcs, weights)
    for part in arcs.components(arcs.mask(arcs.tails)):
        best, limit = None, limits[part[0]]
        is_unlimited = limit == math.inf
        for start in part.tolist():
            if search.is_gone[start]:
                continue
            if (cycle := search.through(start, limit)) is not None:
                best, limit = cycle, sum(weights[node] for node in cycle) - 0.5
                if is_unlimited:
                    break
            search.drop(start)
        if best is not None:
            yield best


class _Search:
    """Dijkstra from each node in turn. A finished node goes, with all that it leaves acyclic."""

    def __init__(self, arcs: Arcs, weights: Sequence[float]) -> None:
        self._after, self._before = arcs.successors, arcs.reversed().successors
        self._weights, self.is_gone = weights, [False] * arcs.size
        self._degrees = [list(map(len, self._before)), list(map(len, self._after))]
        self._steps_left = _LEAST_STEPS + _STEPS_PER_ARC * len(arcs.tails)

    def through(self, start: int, limit: float) -> list[int] | None:
        parent, heap = {start: start}, [(self._weights[start], start)]
        while heap and heap[0][0] <= limit:
            weight, node = heapq.heappop(heap)
            self._steps_left -= len(self._after[node])
            if self._steps_left < 0:
                raise SearchTooLong
            for head in self._after[node]:
                if head == start:
                    cycle = [node]
                    while cycle[-1] != start:
                        cycle.append(parent[cycle[-1]])
                    return cycle[::-1]
                if head not in parent and not self.is_gone[head]:
                    parent[head] = node
                    heapq.heappush(heap, (weight + self._weights[head], head))
        return None

    def drop(self, start: int) -> None:
        stack, self.is_gone[start] = [start], True
        while stack:
            node = stack.pop()
            for degree, others in zip(
                self._degrees, (self._after[node], self._before[node]), strict=True
            ):
                for other in others:
                    degree[other] -= 1
                    if not degree[other] and not self.is_gone[other]:
                        self.is_gone[other] = True
                        stack.append(other)
