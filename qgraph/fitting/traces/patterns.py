"""What the requests of one kind have in common: an order of stays, choices and forks.

Every array has an entry for each request.
"""

from __future__ import annotations

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qgraph.base.arcs import Arcs
from qgraph.base.values import Array
from qgraph.fitting.traces.trees import Call

LAG = "call to "  # Starts the name of the delay between a fork and one of its calls.
_OVERLAPPING, _MOST_REPEATS, _SELDOM, _SLIGHT = 0.1, 10, 0.15, 0.02
# A segment of a path that is a number, or has several digits, and is not a version.
_IDS = re.compile(r"(?<=/)(?!v\d+(?:/|$))(?:\d+|(?=(?:[^/\d]*\d){3})[\w-]+)(?=/|$)")


@dataclass
class Lane:
    """Each service's time in a sequence of calls is summed, which keeps their correlation."""

    is_taken: Array
    stays: dict[str, Array]
    parts: list[Lane | list[Lane]]  # A lane that only some take, or lanes side by side.
    is_last: Array | None = None  # For a lane beside others, whether its join waited for it.

    def add(self, service: str, times: Array) -> None:
        self.stays[service] = self.stays.get(service, 0) + times

    def absorb(self, other: Lane) -> None:
        for service, times in other.stays.items():
            self.add(service, times)
        self.parts += other.parts

    def choices(self) -> Iterator[Array]:
        """For each lane within that only some take, which requests do."""
        for part in self.parts:
            for lane in part if isinstance(part, list) else [part]:
                if (lane.is_taken != self.is_taken).any():
                    yield lane.is_taken
                yield from lane.choices()

    def steadied(self, among: Array, is_steady: bool = False) -> Lane:
        """A copy in which lanes that seldom hold up their join keep only their mean times.

        Lanes side by side tend to be slow together. Drawn apart, each would be last too often.
        """
        rows = among & self.is_taken
        if not rows.any():
            return self
        is_steady |= self.is_last is not None and self.is_last[rows].mean() < _SELDOM
        stays = {
            service: np.full(len(times), times[rows].mean()) if is_steady else times
            for service, times in self.stays.items()
        }
        parts = [
            [lane.steadied(among, is_steady) for lane in part]
            if isinstance(part, list)
            else part.steadied(among, is_steady)
            for part in self.parts
        ]
        return Lane(self.is_taken, stays, parts)

    def drawn(self, among: Array, size: int, rng: np.random.Generator) -> Array:
        """Total times, if the stays of these requests were independent."""
        rows = np.flatnonzero(among & self.is_taken)
        total = np.zeros(size)
        for times in self.stays.values() if len(rows) else ():
            total += rng.choice(times[rows], size)
        for part in self.parts if len(rows) else ():
            lanes = part if isinstance(part, list) else [part]
            chances = [lane.is_taken[rows].mean() for lane in lanes]
            pairs = zip(lanes, chances, strict=True)
            total += np.max(
                [lane.drawn(among, size, rng) * (rng.random(size) < p) for lane, p in pairs], axis=0
            )
        return total


def _ends(calls: Sequence[Call | None]) -> Array:
    return np.array([(call.start, call.end) if call else (np.nan, np.nan) for call in calls]).T


def lane_of(calls: Sequence[Call | None], service: str) -> Lane:
    """`calls` has the same call in each request, or None where that request lacks it."""
    start, end = _ends(calls)
    lane, own = Lane(~np.isnan(start), {}, []), np.nan_to_num(end - start)
    lane.add(service, 0 * own)
    inner: dict[tuple[str, str, int], list[Call | None]] = defaultdict(lambda: [None] * len(calls))
    for row, call in enumerate(calls):
        seen = Counter[tuple[str, str]]()
        for each in call.calls if call else ():
            key = each.service, without_ids(each.name)
            # Repeats beyond these stay in their caller's time.
            if seen[key] < _MOST_REPEATS:
                inner[*key, seen[key]][row] = each
            seen[key] += 1
    keys, spans = list(inner), [_ends(each) for each in inner.values()]
    for stage in _stages(spans):
        first = np.fmin.reduce([spans[k][0] for k in stage])
        last = np.fmax.reduce([spans[k][1] for k in stage])
        own -= np.nan_to_num(last - first)
        branches = [lane_of(inner[keys[k]], keys[k][0]) for k in stage]
        if len(stage) > 1:
            for k, branch in zip(stage, branches, strict=True):
                lag, callee = np.nan_to_num(spans[k][0] - first), keys[k][0]
                if lag.sum() > _SLIGHT * np.nansum(last - first):
                    branch.stays = {LAG + callee: lag} | branch.stays
                else:
                    branch.add(callee, lag)
                branch.is_last = spans[k][1] == last
            lane.parts.append(branches)
        elif (branches[0].is_taken == lane.is_taken).all():
            lane.absorb(branches[0])
        else:
            lane.parts.append(branches[0])
    lane.add(service, np.maximum(own, 0))
    return lane


def without_ids(name: str) -> str:
    """A path with an order's number in it is still one kind of call."""
    return _IDS.sub("{id}", name.partition("?")[0])


def _stages(spans: list[Array]) -> list[list[int]]:
    """Calls that often overlap run side by side. The stages are in order of their starts."""
    links = [(k, k) for k in range(len(spans))]
    for (i, (a, b)), (j, (c, d)) in itertools.combinations(enumerate(spans), 2):
        overlaps = np.minimum(b, d) - np.maximum(a, c) > 0.05 * np.minimum(b - a, d - c)
        if overlaps.sum() > _OVERLAPPING * (~np.isnan(a + c)).sum():
            links += [(i, j), (j, i)]
    if not links:
        return []
    component = Arcs(len(spans), *np.array(links).T).component
    stages = [np.flatnonzero(component == each).tolist() for each in np.unique(component)]
    return sorted(stages, key=lambda stage: min(np.nanmean(spans[k][0]) for k in stage))
