"""The times of the next events, as a tournament whose winner is the earliest."""

from __future__ import annotations

from qgraph.simulation.kernel.access import (
    match_at,
)
from qgraph.simulation.kernel.records import (
    World,
)


def time_of(w: World, leaf: int) -> float:
    return match_at(w, w.leaves + leaf).time


def set_time(w: World, leaf: int, time: float) -> None:
    """Ties go to the left, where the stations are: a departure comes before an arrival."""
    node = w.leaves + leaf
    match = match_at(w, node)
    if time < match.time:
        # An earlier time climbs only as far as it wins.
        while node and (time < match.time or (time == match.time and leaf < match.leaf)):
            match.time, match.leaf = time, leaf
            node >>= 1
            match = match_at(w, node)
    elif time > match.time:
        match.time = time
        while node > 1:
            # Indexing by the outcome avoids a branch that nobody can predict.
            left = node & ~1
            winner = match_at(w, left + (match_at(w, left + 1).time < match_at(w, left).time))
            node >>= 1
            match = match_at(w, node)
            match.time, match.leaf = winner.time, winner.leaf
