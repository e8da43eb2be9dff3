"""The arrays that a run works on. Records keep what one event touches close in memory."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qgraph.base.values import Array

# numba builds these into its cached kernel, and looks only at kernel.py for changes: touch it too.
NOBODY = -1
IN_ORDER, SHARED, NEWEST_FIRST = range(3)
# A time is a gamma variate of some shape, or is taken from a row of draws made outside.
EXPONENTIAL, CONSTANT, GAMMA = -1, -2, -3
# A histogram's bucket is the leading bits of a float: 256 buckets to each doubling.
SHIFT, BUCKETS = 44, 256 * 96


def _record(floats: str, integers: str) -> np.dtype:
    fields = [(name, "f8") for name in floats.split()] + [(name, "i4") for name in integers.split()]
    return np.dtype(fields, align=True)


# A station's `work` clock runs at the pace at which each job in service is served, so a job's
# finishing time on that clock never changes. `lag` runs while processor sharing slows them.
STATION = _record(
    "seen work pace lag lagging",
    "present servers room order top first last speed_from speed_to routes_from routes_to low high",
)
SLOT = _record(
    "scale shape seen lag busy waiting served lost",
    "law station present serving moves_from moves_to ends_cycle row",
)
SOURCE = _record("scale shape", "law slot")
MOVE = _record("below", "slot")
# `left` and `right` link a heap of jobs in service; `left` also links queues and the free list.
JOB = _record("finish born", "left right slot row trail")
STEP = _record("time", "station row")
ROUTE = _record("", "stops_from stops_to row")
SUMMARY = _record("sum squares least most", "")
CLOCK = np.dtype(
    [("now", "f8"), ("capacity", "f8")]
    + [
        (name, "i8")
        for name in ["inside", "trips", "events", "free", "unplaced", "first_bucket", "empty_row"]
    ]
)


class World(NamedTuple):
    clock: Array
    stations: Array
    slots: Array
    sources: Array
    moves: Array
    speeds: Array
    routes: Array
    stops: Array
    members: Array  # The slot where each customer of a population starts.
    jobs: Array
    trails: Array  # By job, its last few arrivals, newest first.
    due: Array  # A tournament tree of event times; its leaves are stations, then sources.
    winner: Array
    draws: Array
    drawn: Array
    counts: Array  # Histograms of times, one to a row.
    summaries: Array


@dataclass(frozen=True)
class Blueprint:
    """All that a replication needs, in a form that can be sent to another machine."""

    stations: Array
    slots: Array
    sources: Array
    moves: Array
    speeds: Array
    routes: Array
    stops: Array
    capacity: float
    populations: list[tuple[int, Array, Array]]  # Customers, their slots, and odds of each.
    samplers: list[Callable[[np.random.Generator, int], Array]]
    rows: int
    first_bucket: int
