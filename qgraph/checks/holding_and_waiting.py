"""Cycles of holding one thing while waiting for another: of resources, and of threads in calls."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Any, NamedTuple

import networkx as nx

from qgraph.base.wording import arrowed, quoted
from qgraph.checks.deadlock import has_no_bound
from qgraph.model import features
from qgraph.model.faults import Faults
from qgraph.model.model import OPEN, PS
from qgraph.model.workload import Workload

# With these alone, nothing steers customers clear of a deadlock, or gets them out of one.
_LEFT_TO_CHANCE = {
    features.CLASSES,
    features.UNEQUAL_QUEUE,
    features.GENERAL_SERVICE,
    features.GENERAL_QUEUE,
}
_LEFT_TO_CHANCE |= {features.INSTANT, "needs", "calls", "called", "priority", "priorities"}


class Thing(NamedTuple):
    kind: str  # "resource", "servers", "places" or "pool"; or "slot", which only links them.
    number: int


def check_cycles(work: Workload, faults: Faults) -> None:
    graph = _waits(work)
    # One who can take another resource, which is on no cycle, is not stuck.
    while True:
        part_of = {
            thing: k
            for k, part in enumerate(nx.strongly_connected_components(graph))
            for thing in part
        }
        free = [
            (a, b)
            for a, b, others in graph.edges(data="options", default=())
            if any(part_of.get(c) != part_of[a] for c in others)
        ]
        if not free:
            break
        graph.remove_edges_from(free)
    for part in nx.strongly_connected_components(graph):
        if len(part) > 1 and (
            starts := sorted(t for t in part if t.kind in ("resource", "servers"))
        ):
            ways = [nx.shortest_path(graph, b, starts[0]) for b in graph[starts[0]] if b in part]
            _report(work, graph, [starts[0], *min(ways, key=len)], faults)


def _waits(work: Workload) -> Any:
    """A thing leads to the slots where its holders may wait, and a slot to what is waited for."""
    behaviours, graph = work.behaviours, nx.DiGraph()
    blocks = work.stations_with(behaviours.blocking) & work.can_fill

    def resources(demands: Any) -> list[Thing]:
        return [Thing("resource", k) for demand in demands for k in demand.options]

    for slot in range(work.size):
        k, demands, here = (
            int(work.station[slot]),
            behaviours.needs.get(slot, ()),
            Thing("slot", slot),
        )
        serving = resources(d for d in demands if d.until is None)
        serving += [Thing("servers", k)] * bool(
            work.servers[k] < math.inf and work.discipline[k] != PS
        )
        pools = [Thing("pool", p) for p in work.places_held(slot)]
        if not (work.always_gives_up[slot] or work.is_surely_cancelled[slot]):
            graph.add_edges_from(
                (here, thing)
                for thing in serving
                if thing.kind == "servers" and work.room[k] > work.servers[k]
            )
            for demand in (d for d in demands if d.waits):
                graph.add_edges_from(
                    ((here, t) for t in resources([demand])), options=resources([demand])
                )
        door = Thing("slot", work.size + slot)  # Before any pool is entered.
        graph.add_edges_from(
            (door, t) for t in [here, *(p for p in pools if not behaviours.pools[p.number].drops)]
        )
        graph.add_edges_from(
            (thing, here) for thing in [*pools, *[Thing("places", k)] * bool(blocks[k])]
        )
        kept = [d for d in work.kept.get(slot, ()) if d.until != k]
        for head in work.own_ways.successors[slot]:
            there = int(work.station[head])
            # A need that is still held is not waited for again.
            again = [d for d in kept if d not in behaviours.needs.get(head, ())]
            graph.add_edges_from(
                (thing, Thing("slot", work.size + head)) for thing in resources(again)
            )
            if blocks[there] and there != k:
                graph.add_edges_from(
                    (t, Thing("places", there))
                    for t in serving + resources(kept)
                    if t.kind == "resource"
                )
                graph.add_edges_from(
                    [(Thing("places", k), Thing("places", there))] * bool(blocks[k])
                )
        for (head, _), call in zip(
            behaviours.calls.get(slot, ()), behaviours.callings.get(slot, ()), strict=True
        ):
            if call.wait and call.timeout == math.inf:
                request = Thing("slot", 2 * work.size + head)
                holding = resources(work.kept.get(slot, ())) + pools + serving * call.hold
                graph.add_edges_from(
                    (thing, request) for thing in [*holding, Thing("slot", 2 * work.size + slot)]
                )
    for slot in behaviours.called:  # A request waits wherever it goes.
        onward = [
            work.size + slot,
            *(2 * work.size + head for head in work.own_ways.successors[slot]),
        ]
        graph.add_edges_from(
            (Thing("slot", 2 * work.size + slot), Thing("slot", each)) for each in onward
        )
    return graph


def _size_and_name(work: Workload, thing: Thing) -> tuple[float, Any]:
    if thing.kind == "resource":
        return (supply := work.behaviours.resources[thing.number]).units, supply.name
    if thing.kind == "pool":
        return (pool := work.behaviours.pools[thing.number]).size, pool.name
    return (work.servers if thing.kind == "servers" else work.room)[thing.number], work.stations[
        thing.number
    ]


def _report(work: Workload, graph: Any, cycle: list[Thing], faults: Faults) -> None:
    things = [thing for thing in cycle if thing.kind != "slot"]
    slots = [thing.number % work.size for thing in cycle if thing.kind == "slot"]
    sizes, names = zip(*(_size_and_name(work, thing) for thing in things), strict=True)
    demands = [d for each in work.behaviours.needs.values() for d in each]
    is_plain = all(d.units == 1 and not d.keep_free and len(d.options) == 1 for d in demands)
    crowd = work.capacity if (work.chain == OPEN).any() else sum(work.populations)
    is_by_call = any(thing.kind == "slot" and thing.number >= 2 * work.size for thing in cycle)
    # In a call cycle one customer can hold several threads, and so fill them with fewer.
    fewest = sum(sizes[1:]) / (len(sizes) - 1 if is_by_call else 1)
    if max(sizes) == math.inf or (is_plain and crowd < fewest and not work.behaviours.copies):
        return
    is_sure = is_plain and crowd >= sum(sizes[1:]) and _is_left_to_chance(work, things[1:])
    when = "Sooner or later" if is_sure else "It may be that"
    stations = list(work.stations.pick(dict.fromkeys(work.station[slots].tolist())))
    where: dict[str, Any] = {"nodes": stations, "severity": "error" if is_sure else "warning"}
    if is_by_call:
        message = (
            f"The calls {arrowed([stations[-1], *stations])} come back to a service that waits "
            f"for them. {when} every thread waits for another."
        )
        hint = (
            "Give one of the calls a timeout or hold=False, or admit fewer than "
            f"{sum(sizes[1:]):,.0f} at once."
        )
        faults.add(
            "call-cycle", message, hint, edges=list(pairwise([stations[-1], *stations])), **where
        )
    else:
        message = (
            f"Those who hold each of {arrowed(names)} wait for the next. {when} all are taken, "
            "and nobody can go on."
        )
        hint = (
            "Take them all at once, or in one order on every route; or give the wait for "
            f"{quoted(names[1])} a patience."
        )
        faults.add("deadlock", message, hint, **where)


def _is_left_to_chance(work: Workload, things: list[Thing]) -> bool:
    """Whether each thing can fill up alone, with customers whose services outlast all others."""
    behaviours = work.behaviours
    if (
        features.beyond(work, _LEFT_TO_CHANCE)
        or len(work.populations) > 1
        or any(r.preempt or r.shifts for r in behaviours.resources)
    ):
        return False
    if not all(call.is_plain for *_, call in behaviours.calls_made()):
        return False
    if all(thing.kind == "servers" for thing in things):
        # The first on the cycle that customers come to fills up, and each of them calls on.
        sizes = [work.servers[thing.number] for thing in things]
        entries = {int(k) for k in work.station[work.arrival > 0]}
        entered = [
            size for thing, size in zip(things, sizes, strict=True) if thing.number in entries
        ]
        return not behaviours.needs and bool(entered) and min(entered) <= min(sizes)

    def can_be_filled(thing: Thing) -> bool:
        return thing.kind == "resource" and any(
            [d.options[0] for d in demands] == [thing.number]
            and demands[0].until is not None
            and work.kept[slot] == list(demands)
            and work.servers[work.station[slot]] >= behaviours.resources[thing.number].units
            and has_no_bound(work, slot)
            for slot, demands in behaviours.needs.items()
        )

    return all(map(can_be_filled, things))
