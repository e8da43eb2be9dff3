"""One replication: start the machine, watch it, and tally what happens."""

from __future__ import annotations

import math
import threading
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from qgraph.base.compiled import extension
from qgraph.base.values import Array
from qgraph.engine.machine import UNLIMITED, Machine
from qgraph.engine.steps import records as r
from qgraph.engine.steps.notes import bucket_of
from qgraph.simulation.accounts import STAY
from qgraph.simulation.blueprint import Blueprint
from qgraph.simulation.levels import inside, levels, passes_and_stays, waiting
from qgraph.simulation.watch import LOOK, Collapse, Tipping, Watch

_CHUNK = 300_000  # Events between looks at deadlock and at growth.
_UNCOMPILED_CHUNK = 2_000  # And at Ctrl-C, if that would be too long.
# A run that ends in a crowd is followed for this many more looks, to see which way it goes.
_LOOKS_TO_DECIDE = 100


@dataclass
class Tally:
    """What one stretch of a run saw."""

    time: float
    trips: int
    accounts: Array  # As the ledger has them.
    places: Array  # Of the buckets that are not empty, in the flattened histograms.
    buckets: Array
    summaries: Array
    change: Array  # Of each level.
    end: float
    passes: Array  # At each instruction that says how long something lasts.
    first_half: tuple[float, Array] | None = None  # Its time and its accounts.
    visits: Array | None = None  # The log, in the last tally of a run that keeps one.
    fell_over: bool = False  # The run then collapsed, and this is what it saw before.


class Course(NamedTuple):
    """A warm-up and the batches after it. They count trips, or from a `start`, time."""

    warm_up: float
    batches: list[float]
    start: float | None = None
    tipping: Tipping | None = None


class Run:
    def __init__(
        self,
        plan: Blueprint,
        seed: np.random.SeedSequence,
        stop: threading.Event | None = None,
        time: float = 0.0,
        *,
        tipping: Tipping | None = None,
        is_endless: bool = False,
    ) -> None:
        self.plan, self._stop, self.last_event = plan, stop, UNLIMITED
        self.machine = Machine(plan.program, seed, plan.histograms)
        self.world, self.tables = self.machine.world, self.machine.tables
        slots, counts = np.unique(plan.start.members(self.machine), return_counts=True)
        self.members = int(counts.sum())
        self.machine.start(np.repeat([plan.entries[s] for s in slots.tolist()], counts), time)
        self._watch = Watch(plan, self.machine, tipping, is_endless)
        self._before, self._began = np.zeros(1), (time, 0)
        self.tables["summaries"]["least"] = math.inf

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.machine.close()

    @property
    def inside(self) -> int:
        return inside(self.machine)

    def levels(self) -> Array:
        return levels(self.plan, self.machine)

    def sums(self) -> Array:
        """The machine's readings, since the last reset."""
        return self.machine.readings()[0] - self._before

    def go(self, trips: int = UNLIMITED, events: int = UNLIMITED, until: float = math.inf) -> None:
        """Run for this many more trips or events, or up to this time, whichever comes first."""
        world = self.world
        last_trip, last_event = (
            min(n, UNLIMITED) for n in (world.trips + trips, world.events + events)
        )
        last_event = min(last_event, self.last_event)
        while True:
            look = min(world.events + self._watch.stride(_CHUNK), last_event)
            self._advance(last_trip, look, until)
            is_over = world.trips >= last_trip or world.events >= last_event
            is_idle = not is_over and world.events < look
            self._watch.look(is_stopped=is_idle and until == math.inf)
            if is_over or is_idle:
                return

    def _advance(self, last_trip: int, last_event: int, until: float) -> None:
        world, stride = self.world, _CHUNK if extension() else _UNCOMPILED_CHUNK
        while True:
            if self._stop is not None and self._stop.is_set():
                raise InterruptedError
            self.machine.advance(last_trip, pause := min(world.events + stride, last_event), until)
            if world.halt or world.events < pause or pause == last_event:
                return

    def finish_period(self) -> None:
        """An average over part of a schedule's period would be biased."""
        if period := self.plan.period:
            self.go(until=period * math.ceil(self.world.now / period))

    def _used_buckets(self) -> Array:
        """Only the span between each histogram's extremes is searched."""
        counts, found = self.tables["buckets"]["count"], [np.zeros(0, dtype=np.int64)]
        for row, (*_, least, most, _) in enumerate(self.tables["summaries"].tolist()):
            if most:
                low, high = (
                    bucket_of(self.world, time) + row * r.BUCKETS for time in (least, most)
                )
                found.append(low + np.flatnonzero(counts[low : high + 1] > 0))
        return np.concatenate(found)

    def reset(self) -> None:
        """Forget what has been counted."""
        resources = self.tables["resources"]
        resources["low"] = resources["high"] = resources["used"] + resources["queued"]
        self.tables["buckets"][self._used_buckets()] = 0
        self.tables["summaries"][:] = (0, 0, math.inf, 0, 0)
        self._before = self.machine.readings()[0]
        self._began = self.world.now, self.world.trips

    def tally(self, levels_before: Array) -> Tally:
        """What has been counted since the last reset."""
        used, world, (time, trips) = self._used_buckets(), self.world, self._began
        return Tally(
            world.now - time,
            world.trips - trips,
            self.plan.ledger.booked(sums := self.sums()),
            used,
            self.tables["buckets"][used],
            self.tables["summaries"].copy(),
            self.levels() - levels_before,
            world.now,
            passes_and_stays(self.plan, sums)[0][self.plan.outline.spans],
        )

    def see_out(self, longest: float = math.inf) -> tuple[Array, bool]:
        """The log of all who have come so far, and whether each could be followed to its end."""
        world, began = self.world, self.world.now
        last, most_events, span = world.cases, 2 * world.events + _CHUNK, longest / 4096
        while True:
            jobs = self.tables["jobs"][: world.fresh_job]
            is_left = (
                (jobs["state"] != r.UNUSED) & (jobs["case"] > 0) & (jobs["case"] <= last)
            ).any()
            if not is_left or world.events >= min(most_events, self.last_event) or span > longest:
                log = self.tables["log"][: world.logged]
                return log[log["case"] <= last], not is_left
            self.go(
                events=len(jobs) + 100 if span == math.inf else most_events - world.events,
                until=began + span,
            )
            span *= 1.5


def replicate(
    plan: Blueprint,
    seed: np.random.SeedSequence,
    course: Course,
    keeps_log: bool,
    stop: threading.Event | None = None,
) -> list[Tally]:
    """A tally for each batch. A run that collapses is made again, and stopped while it is calm."""
    time, is_endless = course.start or 0.0, course.start is None
    try:
        run = Run(plan, seed, stop, time, tipping=course.tipping, is_endless=is_endless)
        return _tallies(run, course, keeps_log)
    except Collapse as collapse:
        (run := Run(plan, seed, stop, time)).last_event = collapse.last_calm_event
        tallies = _tallies(run, course._replace(tipping=None), keeps_log)
        tallies[-1].fell_over = True
        return tallies


def _tallies(run: Run, course: Course, keeps_log: bool) -> list[Tally]:
    with run:
        _go(run, course, course.warm_up)
        tallies = [_measured(run, course, length) for length in course.batches]
        if keeps_log:
            log = run.see_out()[0] if course.warm_up else run.see_out(64 * run.world.now)[0]
            tallies[-1].visits = log[log["outcome"] < STAY]
        if course.tipping is not None:
            _see_which_way(run, course.tipping)
    return tallies


def _go(run: Run, course: Course, length: float) -> None:
    if course.start is None:
        run.go(int(length))
        run.finish_period()
    elif length:
        run.go(until=run.world.now + length)


def _measured(run: Run, course: Course, length: float) -> Tally:
    run.reset()
    before, start, first_trip, first_half = run.levels(), run.world.now, run.world.trips, None
    if course.start is None and not run.plan.period:  # The halves of a period need not agree.
        run.go(int(length) // 2)
        first_half = run.world.now - start, run.plan.ledger.booked(run.sums())
        length -= run.world.trips - first_trip
    _go(run, course, length)
    return replace(run.tally(before), first_half=first_half)


def _see_which_way(run: Run, tipping: Tipping) -> None:
    """A fall that has only just begun must be kept out too. The watch raises if it goes on."""
    for _ in range(_LOOKS_TO_DECIDE):
        if waiting(run.machine) <= tipping.calm:
            return
        run.go(events=LOOK)
