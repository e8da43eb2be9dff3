"""What no check could prove, found as the run goes: a deadlock, or a queue that only grows."""

from __future__ import annotations

import math
from collections import deque
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from qgraph.base.arcs import Arcs
from qgraph.base.findings import Finding, Report, refusal
from qgraph.base.values import Array
from qgraph.base.wording import arrowed, figure, listed, quoted
from qgraph.engine.machine import Machine
from qgraph.engine.steps import records as r
from qgraph.engine.steps.records import NOBODY
from qgraph.errors import QGraphError
from qgraph.simulation.blueprint import Blueprint

# A queue is taken to grow for good once it is this long, has grown by half in each of the last
# doublings of the run, and is far beyond the square root of the events, which a walk would reach.
_LONG_QUEUE, _DOUBLINGS, _BEYOND_CHANCE, _BURSTS = 10_000, 4, 10, 30
_FIRST_LOOK = 4096
_MOST_EVENTS_IN_AN_INSTANT = 5_000_000
_FAULTS = {
    r.BAD_TIME: "a time that is negative or not finite",
    r.BAD_ARITHMETIC: "no number, as when it divides by 0",
}


class Collapse(QGraphError):
    """Retries have taken over. The argument is the last event at which all was calm."""


class Watch:
    def __init__(self, plan: Blueprint, machine: Machine) -> None:
        self._plan, self._machine, self._world, self._tables = (
            plan,
            machine,
            machine.world,
            machine.tables,
        )
        self._sizes: deque[int] = deque(maxlen=_DOUBLINGS)
        self._next_look = _FIRST_LOOK if plan.may_grow.any() or plan.may_deadlock else math.inf
        self._instant, self._next_search = (-1.0, 0), 0
        self._calm, self._tipped = 0, math.inf

    def stride(self, most: int) -> int:
        """Events until the next look. Looks come at each doubling, so that trouble shows early."""
        most = most if self._plan.tipping is None else _FIRST_LOOK
        return int(min(most, max(self._next_look - self._world.events, 1)))

    def look(self, is_stopped: bool) -> None:
        world = self._world
        if world.halt:
            headings = self._plan.program.headings
            where = headings[max(at for at in headings if at <= world.halted_at)]
            text = f"A rule at {quoted(where)} gives {_FAULTS[world.halt]}"
            raise self._error("bad-rule", text, "Mend the rule, as with max(…, 0).")
        if self._plan.may_deadlock and (is_stopped or world.events >= self._next_search):
            self._next_search = world.events + max(10 * world.alive, world.events // 8, 500)
            self._look_for_deadlock()
        if self._plan.tipping is not None:
            self._look_for_collapse(*self._plan.tipping)
        if is_stopped:
            raise self._error("deadlock", "Nothing more can happen", "Give the customers a server.")
        if world.events >= self._next_look:
            self._next_look = 2 * world.events
            self._look_for_growth()
        if world.now > self._instant[0]:
            self._instant = world.now, world.events
        elif world.events - self._instant[1] > _MOST_EVENTS_IN_AN_INSTANT + 100 * world.alive:
            hint = (
                "Give one station on their loop a service time, such as the pause before a retry."
            )
            raise self._error("trap", "Customers go round and round while no time passes", hint)

    def _error(
        self, code: str, text: str, hint: str, nodes: Any = (), edges: Any = ()
    ) -> Exception:
        message = f"At time {figure(self._world.now)} of the simulation: {text}."
        kind = "closed" if self._plan.start.populations else "open"
        return refusal(Report(kind, (Finding(code, "error", message, hint, (*nodes,), (*edges,)),)))

    def _look_for_collapse(self, tipping: Array, patience: float) -> None:
        plan, world = self._plan, self._world
        fill = (
            plan.by_station(
                plan.ledger.split(plan.ledger.booked(self._machine.readings()[1]))["queue"]
            )
            / tipping
        ).max()
        self._calm = world.events if fill < 0.5 else self._calm
        self._tipped = min(self._tipped, world.now) if fill >= 1 else math.inf
        if world.now - self._tipped > patience or (
            fill >= 1 and world.alive > _LONG_QUEUE + 100 * tipping.min()
        ):
            raise Collapse(self._calm)

    def _look_for_growth(self) -> None:
        plan = self._plan
        levels = plan.ledger.split(plan.ledger.booked(self._machine.readings()[1]))
        queues = (
            plan.by_station(levels["queue"] + levels["outside"] + levels["held"]) * plan.may_grow
        )
        self._sizes.append(size := int(queues.sum()))
        chance = _BEYOND_CHANCE * math.sqrt(self._world.events)
        sizes = np.array(self._sizes)
        if size < max(_LONG_QUEUE + _BURSTS * plan.burst, chance) or len(sizes) < _DOUBLINGS:
            return
        if (sizes[1:] >= sizes[:-1]).all() and sizes[0] > 0 and 3 * sizes[0] < size < 30 * sizes[0]:
            names = plan.stations.pick(np.flatnonzero(queues >= queues.max() / 4))
            history = ", ".join(f"{count:,}" for count in self._sizes)
            text = f"The queue for {listed(names)} keeps growing: {history} as the run doubled"
            hint = "Add servers or places at the bottleneck, or lower the load."
            raise self._error("unstable", text, hint, names)

    def _look_for_deadlock(self) -> None:
        """A job or a resource can move if anything that it waits for can."""
        if not self._tables["resources"]["queued"].any():
            return
        waits, free = self._waits()
        stuck = ~waits.reversed().reach(free)
        waits = waits.where(stuck[waits.tails] & stuck[waits.heads])
        waits = waits.where(waits.on_cycle())
        if not len(waits.tails):
            return
        onward = dict(zip(waits.tails.tolist(), waits.heads.tolist(), strict=True))
        node, seen = int(waits.tails.min()), dict[int, int]()
        while node not in seen:
            seen[node], node = len(seen), onward[node]
        owners = self._plan.owners
        cycle = [
            owner
            for owner, _ in groupby(owners[k] for k in list(seen)[seen[node] :] if k in owners)
        ]
        cycle = cycle[:-1] if len(cycle) > 1 and cycle[0] == cycle[-1] else cycle
        path = [name for name, _ in [*cycle, cycle[0]]]
        at = [name for name, is_station in cycle if is_station]
        edges = list(pairwise(path)) if len(at) == len(cycle) else []
        text = f"Each of {arrowed(path)} is full, and waits for the next"
        hint = f"Give {quoted(path[0])} more places, or let fewer customers in."
        raise self._error("deadlock", text, hint, at, edges)

    def _waits(self) -> tuple[Arcs, Array]:
        """Who waits for whom, among resources, lines and jobs; and the mask of those who do not."""
        tables, places, made = self._tables, self._machine.places, slice(self._world.fresh_job)
        resources, lines, program = (tables[name] for name in ("resources", "lines", "program"))
        state, first_job = tables["jobs"]["state"][made], len(resources) + len(lines)
        at, clock, parent, holds, alarm = (
            places("jobs", field, made) for field in ("at", "clock", "parent", "holds", "alarm")
        )
        node, in_line, is_child = first_job + np.arange(len(state)), state == r.IN_LINE, parent >= 0
        shares = np.where(state == r.WORKING, places("clocks", "shares", clock), NOBODY)
        spare = resources["units"] - resources["used"]
        is_slowed = (shares != NOBODY) & (spare[shares] <= 0)
        needs, options, offered = tables["needs"], tables["options"], places("options", "resource")
        line_of = np.repeat(np.arange(len(lines)), lines["needs_to"] - lines["needs_from"])
        need_of = np.repeat(np.arange(len(needs)), needs["options_to"] - needs["options_from"])
        fits = spare[offered] >= options["units"] + options["keep_free"]
        is_lacking = (np.bincount(need_of, fits) == 0)[need_of]
        arcs = [
            (node[in_line], len(resources) + program["target"][at[in_line]]),
            (len(resources) + line_of[need_of[is_lacking]], offered[is_lacking]),
            (node[is_slowed], shares[is_slowed]),
            (first_job + parent[is_child], node[is_child]),
        ]
        holders = node
        while (has_more := holds != NOBODY).any():
            holders, holds = holders[has_more], holds[has_more]
            held, carrier, holds = (
                places("holds", field, holds) for field in ("resource", "carrier", "later")
            )
            arcs.append((np.where(held == NOBODY, first_job + carrier, held), holders))
        # A resource may get more units, unless it has had its most, as under a schedule.
        is_changed = np.isin(program["operation"], (r.ADJUST, r.GATHER))
        is_changed &= (program["mode"] != r.PACE) | (program["operation"] == r.GATHER)
        may_grow = np.isin(np.arange(len(resources)), program["target"][is_changed])
        may_grow &= resources["used"] < resources["most"]
        moving = ((clock != NOBODY) & ~is_slowed) | (alarm != NOBODY)
        free = np.concatenate([may_grow, np.zeros(len(lines), dtype=bool), moving])
        return Arcs(len(free), *(np.concatenate(side) for side in zip(*arcs, strict=True))), free
