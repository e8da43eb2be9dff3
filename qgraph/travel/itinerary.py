"""What a tagged customer will do, and which stations can still affect it at each stage."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from qgraph.base.values import Array
from qgraph.solvers.chain.one_class import OneClass


@dataclass(frozen=True)
class Itinerary:
    """Stage s is a visit to node `nodes[s]`. `onward[s]` lists (next stage or -1, probability).

    `entry` weighs the first stages. If `from_outside`, the trip starts with an outside arrival.
    """

    nodes: list[int]
    onward: list[list[tuple[int, float]]]
    entry: dict[int, float]
    from_outside: bool = False

    @classmethod
    def along(cls, nodes: list[int]) -> Itinerary:
        onward = [[(s + 1 if s + 1 < len(nodes) else -1, 1.0)] for s in range(len(nodes))]
        return cls(nodes, onward, {0: 1.0})


@dataclass(frozen=True)
class Watch:
    """The nodes whose counts matter during a stage, and whether those who queue behind do."""

    nodes: list[int]
    behind: bool


def watches(net: OneClass, trip: Itinerary, kept: Array) -> list[Watch]:
    """Work backward: a node matters if it can feed one that matters at the next stage.

    Those behind a single server leave it after the tagged customer, so they count only if that
    station matters again later. This is what keeps the chain small.
    """
    backward = net.moves.where(kept[net.moves.tails] & kept[net.moves.heads]).reversed()
    needed = np.zeros((len(trip.nodes), net.moves.size), dtype=bool)
    behind = [False] * len(trip.nodes)
    changed = True
    while changed:
        changed = False
        for stage, node in reversed(list(enumerate(trip.nodes))):
            station = net.stations[node]
            wanted: Any = needed[[s for s, _ in trip.onward[stage] if s >= 0]].any(axis=0)
            passes = station.servers > 1 and backward.reach(wanted)[node]
            behind[stage] = bool(wanted[node] or passes or station.speed is not None)
            wanted[node] = True
            if net.outside is not None and np.isfinite(net.room).any():
                # A loss anywhere makes room at the door, so everything feeds everything.
                behind[stage], wanted = True, kept.copy()
            wanted = (backward if behind[stage] else backward.where(backward.tails != node)).reach(
                wanted
            )
            changed |= bool((wanted != needed[stage]).any())
            needed[stage] = wanted
    return [
        Watch(np.flatnonzero(row).tolist(), flag) for row, flag in zip(needed, behind, strict=True)
    ]
