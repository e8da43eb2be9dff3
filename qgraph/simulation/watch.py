"""What no check could prove, found as the run goes: a deadlock, or a queue that only grows."""

from __future__ import annotations

import math
from collections import deque
from itertools import pairwise
from typing import Any

import numpy as np

from qgraph.base.arcs import Arcs
from qgraph.base.findings import Finding, Report, refusal
from qgraph.base.values import Array
from qgraph.base.wording import arrowed, figure, listed, quoted
from qgraph.simulation.blueprint import Blueprint
from qgraph.simulation.kernel import records
from qgraph.simulation.kernel.records import NOBODY

# A queue is taken to grow for good once it is this long, has grown by half in each of the last
# doublings of the run, and is far beyond the square root of the events, which a walk would reach.
_LONG_QUEUE, _DOUBLINGS, _BEYOND_CHANCE, _BURSTS = 10_000, 4, 10, 30
_FIRST_LOOK = 4096
_MOST_EVENTS_IN_AN_INSTANT = 5_000_000


class Watch:
    def __init__(self, plan: Blueprint, world: Any, tables: dict[str, Array]) -> None:
        self._plan, self._world, self._tables = plan, world, tables
        self._sizes: deque[int] = deque(maxlen=_DOUBLINGS)
        self._next_look = _FIRST_LOOK if plan.may_grow.any() or plan.may_deadlock else math.inf
        self._instant = (-1.0, 0)

    def stride(self, most: int) -> int:
        """Events until the next look. Looks come at each doubling, so that trouble shows early."""
        return int(min(most, max(self._next_look - self._world["events"], 1)))

    def look(self, is_stopped: bool) -> None:
        world = self._world
        if self._plan.may_deadlock:
            self._look_for_deadlock()
        if is_stopped:
            raise self._error("deadlock", "Nothing more can happen", "Give the customers a server.")
        if world["events"] >= self._next_look:
            self._next_look = 2 * world["events"]
            self._look_for_growth()
        if world["now"] > self._instant[0]:
            self._instant = world["now"], world["events"]
        elif (
            world["events"] - self._instant[1] > _MOST_EVENTS_IN_AN_INSTANT + 100 * world["inside"]
        ):
            hint = (
                "Give one station on their loop a service time, such as the pause before a retry."
            )
            raise self._error("trap", "Customers go round and round while no time passes", hint)

    def _error(
        self, code: str, text: str, hint: str, nodes: Any = (), edges: Any = ()
    ) -> Exception:
        message = f"At time {figure(self._world['now'])} of the simulation: {text}."
        kind = "open" if len(self._tables["sources"]) else "closed"
        return refusal(Report(kind, (Finding(code, "error", message, hint, (*nodes,), (*edges,)),)))

    def _look_for_growth(self) -> None:
        stations, slots = self._tables["stations"], self._tables["slots"]
        waiting = np.maximum(stations["present"] - stations["serving"], 0)
        waiting = np.where(stations["order"] == records.SHARED, stations["present"], waiting)
        outside = np.bincount(slots["station"], slots["parked"], len(stations))
        queues = (waiting + outside) * self._plan.may_grow
        self._sizes.append(size := int(queues.sum()))
        chance = _BEYOND_CHANCE * math.sqrt(self._world["events"])
        sizes = np.array(self._sizes)
        if size < max(_LONG_QUEUE + _BURSTS * self._plan.burst, chance) or len(sizes) < _DOUBLINGS:
            return
        if (sizes[1:] >= sizes[:-1]).all() and sizes[0] > 0 and 3 * sizes[0] < size < 30 * sizes[0]:
            names = self._plan.stations.pick(np.flatnonzero(queues >= queues.max() / 4))
            history = ", ".join(f"{count:,}" for count in self._sizes)
            text = f"The queue for {listed(names)} keeps growing: {history} as the run doubled"
            hint = "Add servers or places at the bottleneck, or lower the load."
            raise self._error("unstable", text, hint, names)

    def _look_for_deadlock(self) -> None:
        """A job, station or pool can move if anything that it waits for can."""
        stations, pools = self._tables["stations"], self._tables["pools"]
        is_quiet = (stations["blocked"] == NOBODY).all() and not pools["queued"].any()
        if is_quiet or self._world["travellers"] != NOBODY:
            return
        waits, free = self._waits()
        stuck = ~waits.reversed().reach(free)
        waits = waits.where(stuck[waits.tails] & stuck[waits.heads])
        # Those in a station's own line wait for it, but are not what holds it up.
        state = np.append(np.zeros(len(stations) + len(pools)), self._tables["jobs"]["state"])
        causes = waits.where(~np.isin(state[waits.tails], (records.QUEUED, records.SERVING)))
        on_cycle = causes.where(causes.on_cycle())
        if not len(on_cycle.tails):
            return
        onward = dict(zip(on_cycle.tails.tolist(), on_cycle.heads.tolist(), strict=True))
        node, seen = int(on_cycle.tails.min()), dict[int, int]()
        while node not in seen:
            seen[node], node = len(seen), onward[node]
        names = [*self._plan.stations, *self._plan.pool_names]
        cycle = [k for k in list(seen)[seen[node] :] if k < len(names)]
        path = [names[k] for k in [*cycle, cycle[0]]]
        at = [names[k] for k in cycle if k < len(stations)]
        edges = list(pairwise(path)) if len(at) == len(cycle) else []
        text = f"Each of {arrowed(path)} is full, and waits for the next"
        hint = f"Give {quoted(path[0])} more places, or let fewer customers in."
        raise self._error("deadlock", text, hint, at, edges)

    def _waits(self) -> tuple[Arcs, Array]:
        """Who waits for whom, among stations, pools and jobs; and the mask of those who do not."""
        stations, slots, pools = (self._tables[name] for name in ("stations", "slots", "pools"))
        jobs, lists = self._tables["jobs"], self._tables["wholes"]["value"]
        first_pool, first_job = len(stations), len(stations) + len(pools)
        node, state, slot = first_job + np.arange(len(jobs)), jobs["state"], slots[jobs["slot"]]
        at, is_held = slot["station"], state == records.HELD
        is_here = is_held | (state == records.QUEUED) | (state == records.SERVING)
        for_station = (state == records.QUEUED) | (state == records.AWAITING_ROOM)
        is_slowed = (state == records.SERVING) & (stations["held"] >= stations["servers"])[at]
        is_slowed &= stations["order"][at] == records.SHARED
        arcs = [
            (at[is_here], node[is_here]),
            (node[for_station | is_slowed], at[for_station | is_slowed]),
            (node[is_held], slots["station"][jobs["bound_for"][is_held]]),
        ]
        lacked = ~jobs["places"] & (jobs["places"] + 1)
        for k in range(int((slots["pools_to"] - slots["pools_from"]).max())):
            holds = (state != records.UNUSED) & (jobs["places"] >> k & 1 == 1)
            awaits = (state == records.AWAITING_PLACE) & (lacked == 1 << k)
            arcs.append((first_pool + lists[slot["pools_from"][holds] + k], node[holds]))
            arcs.append((node[awaits], first_pool + lists[slot["pools_from"][awaits] + k]))
        if len(families := self._tables["families"]):
            copies = np.flatnonzero((state != records.UNUSED) & (jobs["family"] != NOBODY))
            originals = families["original"][jobs["family"][copies]]
            arcs.append((node[originals[originals != NOBODY]], node[copies[originals != NOBODY]]))
        has_hope = (stations["held"] < stations["servers"]) | (stations["deadlines"] != NOBODY)
        has_hope &= (stations["line"] != NOBODY) | (stations["serving"] > 0)
        has_hope[
            self._tables["timetables"]["station"][self._tables["timetables"]["station"] >= 0]
        ] = True
        moving = (state == records.TRAVELLING) | ((state == records.SERVING) & ~is_slowed)
        free = np.concatenate([has_hope, np.zeros(len(pools), dtype=bool), moving])
        return Arcs(len(free), *(np.concatenate(side) for side in zip(*arcs, strict=True))), free
