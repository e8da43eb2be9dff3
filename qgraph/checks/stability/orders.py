"""Orders of service under which a network can be unstable with every load below 100%.

That takes a loop of stations whose classes differ (Lu and Kumar, 1991; Bramson, 1994), or closed
customers who can keep open ones from ever being served.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qgraph.base.arcs import Arcs
from qgraph.base.values import Array
from qgraph.model import features
from qgraph.model.model import OPEN
from qgraph.model.workload import Workload
from qgraph.queues.overload import FULL

_FAVOURING = ("priority", "priority-pr", "sjf", "srpt")


def doubts(work: Workload) -> Iterator[tuple[Array, str]]:
    used, none = features.features_of(work), np.zeros(len(work.stations), dtype=bool)
    if features.CLASSES not in used:
        return
    is_open = work.chain == OPEN
    unlimited = ~work.can_fill & (
        work.by_station(is_open & ~work.slots_with(work.behaviours.patience)) > 0
    )
    favours = np.logical_or.reduce([used.get(name, none) for name in _FAVOURING])
    if work.populations:
        starved = favours & unlimited & (work.by_station(~is_open) > 0) & ~_open_come_first(work)
        yield starved, "Closed customers who are served first may keep the others waiting for ever"
    unequal = (favours & (work.by_station(is_open) > 1)) | used.get(features.UNEQUAL_QUEUE, none)
    if not (unequal & unlimited).any():
        return
    ways = work.all_ways.where(is_open[work.all_ways.tails])
    stations = Arcs(len(none), work.station[ways.tails], work.station[ways.heads])
    part, load = stations.component, work.open_load / work.top_rate
    queues = np.bincount(part, unlimited & ~work.is_delay)
    # A loop whose loads sum to less than 1 empties under any order that keeps servers busy.
    is_heavy = (queues > 1) & (np.bincount(part, load) >= FULL)
    is_heavy &= np.bincount(part, unequal & unlimited) > 0
    if is_heavy.any():
        reason = (
            "Customers come back to stations that treat classes unequally, which can starve each "
            "in turn"
        )
        yield is_heavy[part] & unlimited & ~work.is_delay, reason


def _open_come_first(work: Workload) -> Array:
    ranks, size = np.zeros(work.size), len(work.stations)
    ranks[list(work.behaviours.priorities)] = list(work.behaviours.priorities.values())
    last_open, first_closed = np.full(size, -1.0), np.full(size, np.inf)
    np.maximum.at(last_open, work.station[work.chain == OPEN], ranks[work.chain == OPEN])
    np.minimum.at(first_closed, work.station[work.chain != OPEN], ranks[work.chain != OPEN])
    return (last_open <= first_closed) & (
        work.by_station(work.slots_with(work.behaviours.priorities)) > 0
    )
