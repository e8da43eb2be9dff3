"""Findings about traffic: overloaded stations."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from qgraph.errors import ConvergenceError, TooLargeError
from qgraph.model.faults import Faults
from qgraph.model.model import OPEN, Workload
from qgraph.queues.overload import FULL, overload
from qgraph.solvers.approximate import qna

Result = TypeVar("Result")


def traffic_or_finding(compute: Callable[[], Result], faults: Faults) -> Result | None:
    try:
        return compute()
    except (ConvergenceError, TooLargeError) as error:
        faults.add("bad-value", "The traffic through the network cannot be found.", str(error))
        return None


def check_stability(work: Workload, faults: Faults) -> None:
    if work.capacity < math.inf or -1 in faults.doubted["service"]:
        return
    flow, load = work.flow * (work.chain == OPEN), work.open_load
    overloaded = load >= FULL * work.top_rate
    if not overloaded.any():
        return
    overloaded &= ~work.can_fill
    overloaded[list(faults.doubted["service"])] = False
    if overloaded.any() and work.can_fill.any():
        # Losses upstream thin the traffic, by an amount that needs every service time.
        if faults.doubted["service"] or work.populations:
            after = work.moves.beyond(work.can_fill[work.station])
            overloaded &= work.by_station(after) == 0
        elif (thinned := traffic_or_finding(lambda: qna.carried_flow(work), faults)) is not None:
            flow, load = thinned, work.by_station(thinned * work.service_time)
            overloaded &= load >= FULL * work.top_rate
    rate = work.by_station(flow)
    for station in np.flatnonzero(overloaded).tolist():
        words = overload(work.named(station), rate[station], load[station], work.rates_of(station))
        faults.add("unstable", *words, nodes=[work.stations[station]])
