"""The slot paths that customers take, with the rate of each."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from qgraph.base.values import Array
from qgraph.errors import TooLargeError
from qgraph.model.workload import Workload
from qgraph.travel.stops import Stops

MOST_PATHS = 2000
Paths = dict[tuple[int, ...], float]


def _onward(work: Workload, slot: int) -> list[tuple[int, float]]:
    ends = np.array([slot, slot + 1], dtype=work.moves.tails.dtype)
    span = slice(*np.searchsorted(work.moves.tails, ends))
    return list(zip(work.moves.heads[span].tolist(), work.probability[span].tolist(), strict=True))


def paths_along(stops: Stops, stations: Sequence[int], first: Array) -> Paths:
    """The ways to follow a list of stations from the mask `first`. Ways alike in law are merged."""
    work = stops.work

    def kind(slot: int) -> tuple[float, ...]:
        return work.chain[slot], work.service_time[slot], work.service_scv[slot]

    starts = np.flatnonzero(first & (work.station == stations[0]) & (stops.means.throughput > 0))
    ways: list[tuple[tuple[int, ...], tuple[float, ...], float]]
    ways = [((slot,), kind(slot), stops.means.throughput[slot]) for slot in starts.tolist()]
    for station in stations[1:]:
        total = sum(rate for _, _, rate in ways)
        merged: dict[tuple[int, tuple[float, ...]], tuple[tuple[int, ...], float]] = {}
        for path, kinds, rate in ways:
            for head, chance in _onward(work, path[-1]):
                if work.station[head] == station:
                    key = (head, kinds + kind(head) if len(work.classes) > 1 else ())
                    known, before = merged.get(key, ((*path, head), 0.0))
                    merged[key] = (known, before + rate / total * chance)
        ways = [(path, kinds, rate) for (_, kinds), (path, rate) in merged.items()]
        if len(ways) > MOST_PATHS + len(starts):
            raise TooLargeError(
                f"Class switching gives over {MOST_PATHS:,} ways to follow this route. Time it "
                "in parts, or simulate."
            )
    alike: dict[tuple[float, ...], tuple[int, ...]] = {}
    paths: Paths = defaultdict(float)
    for path, kinds, rate in ways:
        paths[alike.setdefault(kinds, path)] += rate
    return paths


def all_paths(work: Workload, entry: Array, ends: Array, most: int) -> Paths | None:
    """Every path from `entry` until it leaves or comes to `ends`; None if there are too many."""
    inner = work.moves.where(~ends[work.moves.heads])
    if (inner.on_cycle() & inner.reach(entry > 0)[inner.tails]).any():
        return None
    paths: Paths = defaultdict(float)
    stack: list[tuple[tuple[int, ...], float]] = [
        ((slot,), float(entry[slot])) for slot in np.flatnonzero(entry).tolist()
    ]
    while stack:
        path, rate = stack.pop()
        if len(paths) + len(stack) > most:
            return None
        if work.leave[path[-1]]:
            paths[path] += rate * work.leave[path[-1]]
        for head, chance in _onward(work, path[-1]):
            if ends[head]:
                paths[path] += rate * chance
            else:
                stack.append(((*path, head), rate * chance))
    return paths
