"""How a run starts: who is where, and when the first customers come."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from qgraph.base.values import Array
from qgraph.model.model import Workload


@dataclass(frozen=True)
class Start:
    populations: list[tuple[int, Array, Array]]  # Customers, their slots, and the odds of each.
    placed: Array  # The slots of those whose place is settled.
    has_phase: Array  # By source: its gaps have a law of their own, and count from time 0.

    def members(self, generator: np.random.Generator) -> Array:
        drawn = [generator.choice(slots, size, p=odds) for size, slots, odds in self.populations]
        return np.concatenate([self.placed, *drawn]).astype(np.int64)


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
    has_phase = work.slots_with(work.behaviours.gaps) | (work.arrival_scv == 1)
    return Start(populations, np.array(placed, dtype=np.int64), has_phase[work.arrival > 0])
