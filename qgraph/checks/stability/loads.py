"""How full each station is with some traffic, counting its calls and all that it shares."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from qgraph.base.values import Array, ratio
from qgraph.checks.stability.resources import claims_on_resources, pressure, shortfall
from qgraph.model.workload import Workload
from qgraph.solvers.calls import time_in_calls


def work_with_calls(work: Workload) -> Array:
    """By slot, the least work that a visit costs. A thread in a call could have been serving."""
    # A call may go on during a repair, and then costs nothing.
    pace = 1.0 * ~work.stations_with(work.behaviours.breakdowns)
    pace[list(work.speed)] *= [speed.min() for speed in work.speed.values()]
    held = time_in_calls(work, work.least_time, is_held=True) * work.holds_for_calls
    return work.least_work + held * pace[work.station]


def pool_loads(work: Workload, flow: Array) -> Array:
    """By pool, the share of its places that service and calls alone take up."""
    if not work.behaviours.pools:
        return np.zeros(0)
    stay = work.least_time + time_in_calls(work, work.least_time, is_held=False)
    is_copy = work.slots_with(work.behaviours.copies)  # It shares its customer's place.
    busy = work.by_station(flow * stay * ~is_copy)
    return np.array([busy[list(pool.stations)].sum() / pool.size for pool in work.behaviours.pools])


def with_shared(
    work: Workload, own: Array, resources: Array, pools: Array
) -> tuple[Array, dict[int, Hashable]]:
    """By station, the highest load on what it uses; and the name of that, if it is shared."""
    behaviours, shares = work.behaviours, own.copy()
    # A solver may have taken a resource for the servers of the only station that needs it.
    lacking = {r.stands_for: r.name for r in behaviours.resources if r.stands_for is not None}
    shared: list[tuple[int, float, Hashable]] = []
    for slot, demands in behaviours.needs.items():
        for demand in demands:
            freest = min(demand.options, key=resources.__getitem__)
            shared.append(
                (work.station[slot], resources[freest], behaviours.resources[freest].name)
            )
    for pool, share in zip(behaviours.pools, pools, strict=True):
        shared += [(station, share, pool.name) for station in pool.stations]
    for station, share, name in shared:
        if share > shares[station]:
            shares[station], lacking[int(station)] = share, name
    return shares, lacking


def _server_loads(work: Workload, flow: Array) -> Array:
    return ratio(work.by_station(flow * work_with_calls(work)), work.top_rate)


def waiting_loads(work: Workload, flow: Array) -> Array:
    """By station, the load on the fullest thing for which its customers wait."""
    behaviours, own = work.behaviours, _server_loads(work, flow)
    for k, bucket in behaviours.limits.items():
        rate = work.by_station(flow)[k]
        own[k] = max(own[k], rate / bucket.rate if bucket.waits else 0)
    pools = pool_loads(work, flow) * [not pool.drops for pool in behaviours.pools]
    return with_shared(work, own, pressure(work, flow), pools)[0]


def scarcest_at(work: Workload, station: int) -> Hashable | None:
    """The resource or the pool that is fuller than a station's own servers, if one is."""
    flow = work.flow
    loads = _server_loads(work, flow), pressure(work, flow), pool_loads(work, flow)
    return with_shared(work, *loads)[1].get(station)


def fullest(work: Workload, flow: Array) -> float:
    """With this traffic, the highest load at any station, pool, rate limit or set of resources."""
    claims, rates = claims_on_resources(work, flow), work.by_station(flow)
    loads = [_server_loads(work, flow).max(), *pool_loads(work, flow)]
    loads += [rates[k] / bucket.rate for k, bucket in work.behaviours.limits.items()]
    return float(max([*loads, *(shortfall(work, claims, is_scaled=True)[0] if claims else ())]))
