"""Who is where when a run starts."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from qgraph.base.values import Array
from qgraph.engine.machine import Machine
from qgraph.model.workload import Workload


@dataclass(frozen=True)
class Start:
    populations: list[tuple[int, Array, Array]]  # Customers, their slots, and the odds of each.
    placed: Array  # The slots of those whose place is settled.

    def slots(self) -> list[int]:
        return np.unique(
            np.concatenate([self.placed, *(s for _, s, _ in self.populations)])
        ).tolist()

    def members(self, machine: Machine) -> Array:
        drawn = (machine.generator("start").choice(s, size, p=p) for size, s, p in self.populations)
        return np.concatenate([self.placed, *drawn])

    def with_counts(self, work: Workload, counts: Array) -> Start:
        """By slot. A population that these leave out starts as it would have."""
        given = work.chain[counts > 0]
        drawn = [each for each in self.populations if work.chain[each[1][0]] not in given]
        kept = self.placed[~np.isin(work.chain[self.placed], given)]
        return replace(
            self, populations=drawn, placed=np.append(np.repeat(np.arange(work.size), counts), kept)
        )


def start_of(work: Workload) -> Start:
    """A population starts spread by its demands, but never beyond the room at a station."""
    room = np.where(work.can_fill, work.room, math.inf) if work.populations else work.room
    populations, placed = [], []
    for chain, customers in enumerate(work.populations):
        members = np.flatnonzero((work.chain == chain) & ~work.is_copy)
        is_open = (
            np.isinf(room[work.station[members]])
            & ~work.slots_with(work.behaviours.balking)[members]
        )
        demand = (work.flow * work.service_time)[members] + 1e-300
        if is_open.any():
            populations.append(
                (customers, members[is_open], demand[is_open] / demand[is_open].sum())
            )
            continue
        for slot in members.tolist():
            count = int(min(customers, room[work.station[slot]]))
            room[work.station[slot]] -= count
            placed += [slot] * count
            customers -= count
        placed += [members[0]] * customers
    return Start(populations, np.array(placed, dtype=np.int64))
