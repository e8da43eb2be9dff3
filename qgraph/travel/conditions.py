"""When the product law is exact, and if it is not, why."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qgraph.base.arcs import Arcs
from qgraph.base.values import Array
from qgraph.base.wording import arrowed, counted
from qgraph.model.workload import Workload
from qgraph.topology.moves import names_of
from qgraph.topology.overtaking import find_overtaking
from qgraph.travel.stops import Stops


def _is_passive(work: Workload) -> Array:
    """By station, whether it never makes one customer wait for another."""
    return work.is_delay | (work.by_station(work.service_time) == 0)


def core_of(work: Workload, stations: Sequence[int]) -> range:
    """The positions that are left when delays are stripped from both ends of a route."""
    queues = np.flatnonzero(~_is_passive(work)[list(stations)])
    return range(queues[0], queues[-1] + 1) if len(queues) else range(0)


def local_obstacle(stops: Stops, slots: Array) -> str | None:
    """What is wrong with these stops themselves, or with the network that feeds them."""
    work = stops.work
    for slot in slots[~stops.is_plain[slots]][:1]:
        return stops.why_irregular(slot)
    stations = work.station[slots]
    queues = stations[~_is_passive(work)[stations] | work.can_fill[stations]]
    if not stops.is_undisturbed[queues].all():
        return f"{work.named(np.flatnonzero(stops.breaching)[0])} breaks the product form"
    return None


def overtaking_obstacle(work: Workload, arcs: Arcs, stations: Sequence[int]) -> str | None:
    core = [stations[u] for u in core_of(work, stations)]
    if (path := find_overtaking(arcs, core)) is not None:
        way = arrowed(names_of(work, path))
        return (
            f"the route comes back by {way}"
            if path[0] == path[-1]
            else f"customers can overtake by {way}"
        )
    for station in core[1:-1]:
        if (servers := work.servers[station]) > 1 and work.service_time[
            work.station == station
        ].any():
            many = "infinitely many servers" if np.isinf(servers) else counted(servers, "server")
            return f"customers can overtake inside {work.named(station)}, which has {many}"
    return None


def every_route_is_free(work: Workload, arcs: Arcs) -> bool:
    """Whether all routes through an open network pass the test above, without listing them."""
    queue = np.append(~_is_passive(work), False) & arcs.mask(work.station)
    after, before = arcs.beyond(queue), arcs.reversed().beyond(queue)
    overtakes = (work.servers > 1) & (work.by_station(work.service_time) > 0)
    if (after & before & np.append(overtakes, False)).any():
        return False
    between = arcs.where((queue | after)[arcs.tails] & (queue | before)[arcs.heads])
    return not between.on_cycle().any() and not _has_diamond(between)


def _has_diamond(arcs: Arcs) -> bool:
    """Whether two different paths join some pair of nodes of an acyclic graph."""
    successors, predecessors = arcs.successors, arcs.reversed().successors
    # A diamond is a cycle if directions are ignored, so trees can be peeled away first.
    degree = [len(a) + len(b) for a, b in zip(successors, predecessors, strict=True)]
    leaves = [node for node, count in enumerate(degree) if count == 1]
    for leaf in leaves:
        for node in successors[leaf] + predecessors[leaf]:
            degree[node] -= 1
            if degree[node] == 1:
                leaves.append(node)
    peeled = set(leaves)
    for top in range(arcs.size):
        if top not in peeled and peeled.issuperset(predecessors[top]):
            seen, stack = {top}, [top]
            while stack:
                for node in successors[stack.pop()]:
                    if node in seen:
                        return True
                    if node not in peeled:
                        seen.add(node)
                        stack.append(node)
    return False
