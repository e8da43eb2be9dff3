"""The times of the next events, as a tournament whose winner is the earliest."""

from __future__ import annotations

from qgraph.simulation.kernel.access import (
    bits_of,
    float_of,
    match_at,
)
from qgraph.simulation.kernel.records import (
    World,
)


def time_of(w: World, leaf: int) -> float:
    return match_at(w, w.leaves + leaf).time


def set_time(w: World, leaf: int, time: float) -> None:
    """Ties go to the left, where the stations are: a departure comes before an arrival."""
    node, bits = w.leaves + leaf, bits_of(time)
    match_at(w, node).time = time
    while node > 1:
        rival = match_at(w, node ^ 1)
        # Times order as their bits do. A mask avoids a branch that nobody can predict.
        loses = (bits_of(rival.time) - bits - (node & 1)) >> 63
        bits ^= (bits ^ bits_of(rival.time)) & loses
        leaf ^= (leaf ^ rival.leaf) & loses
        node >>= 1
        match = match_at(w, node)
        match.time, match.leaf = float_of(bits), leaf
