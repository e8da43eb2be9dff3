"""What no check could prove, found as a run goes: deadlock, growth, collapse or a standstill."""

from __future__ import annotations

import math
from collections import deque
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np

from qgraph.base.arcs import Arcs
from qgraph.base.findings import Finding, Report, refusal
from qgraph.base.values import Array
from qgraph.base.wording import arrowed, figure, listed, quoted
from qgraph.engine.machine import Machine
from qgraph.engine.steps import records as r
from qgraph.engine.steps.records import NOBODY
from qgraph.errors import InvalidInputError, QGraphError, TooLargeError
from qgraph.simulation.blueprint import Blueprint
from qgraph.simulation.levels import timer_lengths, waiting

# A queue is taken to grow for good once it is this long,
_LONG_QUEUE = 10_000
# and longer by this many of the largest batches or outages,
_BURSTS = 30
# and this far beyond the square root of the events in a lap, which a random walk would reach,
_BEYOND_CHANCE = 10
# and has grown in step with the run over this many doublings.
_DOUBLINGS = 4
# Units that are still to come would have come after this many of the longest timer.
_TIMERS_TO_GAIN = 8
# Often enough to see a collapse begin, and seldom enough to cost little.
LOOK = 4096
_MOST_EVENTS_IN_AN_INSTANT = 5_000_000
# A run with no end in time has come to a standstill if nobody finishes while so many are refused,
_MOST_REFUSED_IN_A_ROW = 1_000_000
# or in so many events, with some more for each customer inside.
_MOST_EVENTS_IN_A_TRIP = 30_000_000
_EVENTS_FOR_EACH_INSIDE = 100
# About a gigabyte of waiting customers. A long run with such a queue could never be measured.
_LONGEST_QUEUE = 3_000_000
_FAULTS = {
    r.BAD_TIME: "a time that is negative or not finite",
    r.BAD_ARITHMETIC: "no number, as when it divides by 0",
}


class Tipping(NamedTuple):
    """Numbers of waiting jobs that tell a network's two regimes apart."""

    calm: float  # With no more than this, the run is surely in the first.
    line: float  # With more than this, it has fallen into the second.


class Collapse(QGraphError):
    """A run has fallen into a second regime."""

    def __init__(self, last_calm_event: int) -> None:
        super().__init__(last_calm_event)
        self.last_calm_event = last_calm_event


class _Progress(NamedTuple):
    """The counts at the last look that found a new trip."""

    trips: int
    events: int
    cases: int
    alive: int
    time: float


class Watch:
    """`is_endless` says that the run waits for customers to finish, and not for a time to come."""

    def __init__(
        self, plan: Blueprint, machine: Machine, tipping: Tipping | None, is_endless: bool
    ) -> None:
        self._plan, self._machine = plan, machine
        self._world, self._tables = machine.world, machine.tables
        self._tipping, self._is_endless = tipping, is_endless
        self._sizes: deque[int] = deque(maxlen=_DOUBLINGS)
        self._most_units = self._tables["resources"]["units"].copy()
        self._next_look = LOOK if plan.may_grow.any() or plan.may_deadlock else math.inf
        self._instant, self._next_search, self._last_calm_event = (-1.0, 0), 0, 0
        self._members = machine.world.alive
        self._progress = _Progress(0, 0, 0, self._members, machine.world.now)

    def stride(self, most: int) -> int:
        """Events until the next look. Looks come at each doubling, so that trouble shows early."""
        most = most if self._tipping is None else max(LOOK, self._world.alive)
        return int(min(most, max(self._next_look - self._world.events, 1)))

    def look(self, is_stopped: bool) -> None:
        world = self._world
        if world.halt:
            where = self._plan.heading(world.halted_at)
            text = f"A rule at {quoted(where)} gives {_FAULTS[world.halt]}"
            raise self._error("bad-rule", text, "Mend the rule, as with max(…, 0).")
        if self._plan.may_deadlock and (is_stopped or world.events >= self._next_search):
            self._next_search = world.events + max(10 * world.alive, world.events // 8, 500)
            self._look_for_deadlock()
        if self._tipping is not None:
            self._look_for_collapse(self._tipping)
        if is_stopped:
            raise self._error("deadlock", "Nothing more can happen", "Give the customers a server.")
        if world.events >= self._next_look:
            self._next_look = 2 * world.events
            self._look_for_growth()
        if self._is_endless:
            self._look_for_standstill()
            self._refuse_an_endless_queue()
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

    def _look_for_collapse(self, tipping: Tipping) -> None:
        if (crowd := waiting(self._machine)) > tipping.line:
            raise Collapse(self._last_calm_event)
        if crowd <= tipping.calm:
            self._last_calm_event = self._world.events

    def _look_for_growth(self) -> None:
        plan = self._plan
        if not plan.may_grow.any():
            return
        if self._may_yet_gain_units():
            self._sizes.clear()
        queues = plan.queues(self._machine) * plan.may_grow
        self._sizes.append(size := int(queues.sum()))
        chance = _BEYOND_CHANCE * math.sqrt(self._world.events / plan.laps)
        sizes = np.array(self._sizes)
        if size < max(_LONG_QUEUE + _BURSTS * plan.burst, chance) or len(sizes) < _DOUBLINGS:
            return
        if (sizes[1:] >= sizes[:-1]).all() and sizes[0] > 0 and 3 * sizes[0] < size < 30 * sizes[0]:
            names = self._fullest(queues)
            history = ", ".join(f"{count:,}" for count in self._sizes)
            text = f"The queue for {listed(names)} keeps growing: {history} as the run doubled"
            hint = "Add servers or places at the bottleneck, or lower the load."
            raise self._error("unstable", text, hint, names)

    def _may_yet_gain_units(self) -> bool:
        """A queue that grows while help is on its way need not grow for good."""
        resources = self._tables["resources"]
        has_gained = resources["units"] > self._most_units
        self._most_units = np.maximum(self._most_units, resources["units"])
        is_bounded = np.isfinite(resources["most"])
        if (has_gained & is_bounded).any():
            return True
        can_gain = (is_bounded & (self._most_units < resources["most"]))[
            self._plan.outline.adjusted
        ]
        if not can_gain.any():
            return False
        return self._world.now < _TIMERS_TO_GAIN * timer_lengths(self._plan, self._machine).max()

    def _fullest(self, counts: Array) -> tuple[object, ...]:
        return self._plan.stations.pick(np.flatnonzero(counts >= counts.max() / 4))

    def _look_for_standstill(self) -> None:
        world, plan, then = self._world, self._plan, self._progress
        if world.trips > then.trips:
            self._progress = _Progress(
                world.trips, world.events, world.cases, world.alive, world.now
            )
            return
        refused = world.cases - then.cases - max(world.alive - then.alive, 0)
        is_refusing = refused > _MOST_REFUSED_IN_A_ROW + plan.burst
        patience = _MOST_EVENTS_IN_A_TRIP + _EVENTS_FOR_EACH_INSIDE * world.alive
        if not is_refusing and world.events - then.events <= patience:
            return
        sums = plan.ledger.split(plan.ledger.booked(self._machine.readings()[0]))
        if is_refusing:
            names = listed(self._fullest(plan.by_station(sums["turned_away"])))
            cause = f"the last {refused:,} were all turned away, at {names}"
        else:
            cause = (
                f"they go on and on, at {listed(self._fullest(plan.by_station(sums['served'])))}"
            )
        raise InvalidInputError(
            f"No customer has finished since before time {figure(then.time or world.now)} of the "
            f"simulation: {cause}. So the model has no long run to measure. Mend the rule that "
            "causes it, or use simulate(until=…) or forecast()."
        )

    def _refuse_an_endless_queue(self) -> None:
        longest = _LONGEST_QUEUE + self._members
        if self._world.alive > longest and (crowd := waiting(self._machine)) > longest:
            names = listed(self._fullest(self._plan.queues(self._machine)))
            raise TooLargeError(
                f"At time {figure(self._world.now)} of the simulation, {crowd:,.0f} customers wait "
                f"at {names}: too many for a long run to be measured. Lower the load, or use "
                "simulate(until=…) or forecast()."
            )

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
