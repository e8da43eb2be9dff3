"""The test that the tails were seen, for every distribution that the program draws a size from.

A mean rests on the first moment of a time. Where one long time keeps everyone else waiting, it
rests on the second. Whether it does is found by experiment: one such time is made endless, and the
run shows whether a queue grows beyond every limit in the program.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qgraph.base.values import Array
from qgraph.engine.patching import with_addition
from qgraph.engine.steps import records as r
from qgraph.errors import InvalidInputError
from qgraph.simulation.blueprint import Blueprint
from qgraph.simulation.evidence.second_start import MOST_BURST, burst_size
from qgraph.simulation.evidence.settling import CROWD
from qgraph.simulation.evidence.stretch import Stretch
from qgraph.simulation.levels import WAITING, waiting
from qgraph.simulation.replication import Run

# The stations with most customers are looked at. Beyond these, none holds 1% of them.
_MOST_STATIONS = 100
# A tail no heavier than this, as a squared coefficient of variation, is an exponential's or less.
_HEAVY = 1.05
# Values that grow as p^-½ with the chance p beyond them have no variance. This allows for rounding.
_NO_VARIANCE = 0.495
# Far longer than any run, and still a finite time to the engine.
_ENDLESS = 1e250
# A queue that gains a twelfth of those who come is seen to grow beyond a burst.
_ARRIVALS_PER_BURST = 12
_MOST_EVENTS = 3_000_000
# Of a timer that grows on a loop. Only a factor within a percent of 1 is still harmless by then.
_MOST_TURNS = 10_000
# The share of its crowd that a timer may still lack when the warm-up ends.
_UNFILLED = 0.001


@dataclass(frozen=True, eq=False)
class Tail:
    """A heavy-tailed size, as rising values and their chances."""

    instruction: int
    station: int
    use: str
    values: Array
    chances: Array
    has_variance: bool
    per_trip: float  # Draws.
    is_crowded: bool  # Many jobs run this timer at once.

    def unseen_share(self, trips: float, order: int) -> float:
        """The share of a moment that lies in values too rare to turn up in a run."""
        if order == 2 and not self.has_variance:
            return 1.0
        if not self.per_trip:  # As for the first of a source's gaps, which is drawn only once.
            return 0.0
        is_rare = _beyond(self.chances) < 1 / max(trips * self.per_trip, 1)
        moments = self.chances * self.values**order
        return float(moments[is_rare].sum() / moments.sum())

    @property
    def time_to_fill(self) -> float:
        """For its rare long values to gather. No queue shows that, nor does a short pilot."""
        excess = _beyond(self.values * self.chances) - self.values * _beyond(self.chances)
        return float(self.values[np.argmax(excess <= _UNFILLED * (self.values @ self.chances))])


class Backlog(NamedTuple):
    """What one endless draw does. Both are masks of stations."""

    possible: Array  # A queue builds up there, or was not shown not to.
    proven: Array  # A single draw is enough, and nothing limits the queue.


def _beyond(weights: Array) -> Array:
    return np.cumsum(weights[::-1])[::-1]


def heavy_tails(plan: Blueprint, seen: Stretch) -> Iterator[Tail]:
    yield from _drawn_tails(plan, seen)
    yield from _growing_tails(plan, seen)


def _growing_tails(plan: Blueprint, seen: Stretch) -> Iterator[Tail]:
    """A job is taken to go round again with the same chance each time."""
    for at, growth in plan.growths.items():
        if growth.factor <= 1 or not seen.passes[at]:
            continue
        again = min(seen.passes[at] / max(seen.passes[growth.head], 1), 1)
        turns = np.arange(
            min(growth.most_turns, math.log(_ENDLESS, growth.factor) / 3, _MOST_TURNS)
        )
        chances = again**turns
        yield Tail(
            instruction=at,
            station=int(plan.station_at[at]),
            use="pause before another attempt",
            values=growth.first * growth.factor**turns,
            chances=chances / chances.sum(),
            has_variance=True,
            per_trip=float(seen.passes[at]) / max(seen.trips, 1),
            is_crowded=bool(seen.stays[at] > CROWD * seen.time),
        )


def _drawn_tails(plan: Blueprint, seen: Stretch) -> Iterator[Tail]:
    outline = plan.outline
    crowds = np.bincount(plan.station_at, seen.stays, len(plan.stations))
    busiest = np.argsort(-crowds, kind="stable")[:_MOST_STATIONS]
    for at in outline.sizes[np.isin(plan.station_at[outline.sizes], busiest)].tolist():
        term = int(outline.instructions["amount"][at])
        is_direct = outline.terms["kind"][term] == r.DRAW
        for stream in outline.streams(term):
            draw = outline.draws[stream]
            if is_direct and draw.scv <= 1:
                continue
            atoms = draw.atoms
            sizes = outline.values(term, stream, atoms[0])
            order = np.argsort(sizes, kind="stable")
            order = order[(sizes[order] >= 0) & (sizes[order] < math.sqrt(_ENDLESS))]
            values, chances = sizes[order], atoms[1][order]
            if chances @ values**2 <= (1 + _HEAVY) * (chances @ values) ** 2 and not is_direct:
                continue
            has_variance = draw.has_an_end or _has_variance(values, chances)
            yield Tail(
                instruction=at,
                station=int(plan.station_at[at]),
                use=draw.use,
                values=values,
                chances=chances,
                has_variance=draw.scv < math.inf if is_direct else has_variance,
                per_trip=float(seen.passes[at]) / max(seen.trips, 1),
                is_crowded=bool(seen.stays[at] > CROWD * seen.time),
            )


def _has_variance(values: Array, chances: Array) -> bool:
    """By the slope of the far tail, on logarithmic scales."""
    beyond = _beyond(chances)
    near, far = (int(np.argmax(beyond <= beyond[-1] ** depth)) for depth in (0.6, 0.8))
    if near == far or not values[near]:
        return True
    return math.log(values[far] / values[near]) < _NO_VARIANCE * math.log(
        beyond[near] / beyond[far]
    )


def backlog_behind(
    plan: Blueprint, tail: Tail, seen: Stretch, seed: np.random.SeedSequence
) -> Backlog:
    nowhere = np.zeros(len(plan.stations), dtype=bool)
    here = np.arange(len(plan.stations)) == tail.station
    if plan.outline.instructions["operation"][tail.instruction] == r.SPAWN:
        return Backlog(~nowhere, nowhere)  # A huge batch is a backlog wherever it goes.
    if (alone := _stalled(plan, tail, 1, seen, seed)) is None:
        return Backlog(here, nowhere)
    if alone.any():
        # A function may have a limit that the program does not show.
        is_beyond_limits = burst_size(plan) < MOST_BURST and not plan.program.functions
        return Backlog(alone, alone & is_beyond_limits)
    servers = plan.servers[tail.station]
    count = int(min(servers if servers < math.inf else plan.outline.largest_count, MOST_BURST))
    together = _stalled(plan, tail, count, seen, seed) if count > 1 else nowhere
    return Backlog(here if together is None else together, nowhere)


class _Endless:
    """A sampler whose first few numbers are endless, and whose others are 0."""

    def __init__(self, count: int) -> None:
        self.left = count

    def __call__(self, _: np.random.Generator, size: int) -> Array:
        numbers = np.where(np.arange(size) < self.left, _ENDLESS, 0.0)
        self.left -= size
        return numbers


def _stalled(
    plan: Blueprint, tail: Tail, count: int, seen: Stretch, seed: np.random.SeedSequence
) -> Array | None:
    """The stations whose queues grow behind so many endless draws; None if it cannot be told."""
    program = with_addition(plan.program, tail.instruction, _Endless(count))
    plan = replace(plan, program=program, may_grow=np.zeros_like(plan.may_grow))
    crowd = burst_size(plan, float(seen.high[WAITING])) + count
    visits = seen.passes[plan.station_at == tail.station].max()
    span = _ARRIVALS_PER_BURST * crowd * seen.time / max(visits, 1)
    with Run(plan, seed) as run:
        world, end = run.world, math.inf
        while waiting(run.machine) < crowd:
            if world.now >= end:
                return np.zeros(len(plan.stations), dtype=bool)
            if world.events > _MOST_EVENTS:
                return None
            try:
                run.go(events=_MOST_EVENTS, until=world.now + span / _ARRIVALS_PER_BURST)
            except InvalidInputError:
                return None
            if end == math.inf and run.tables["program"]["passed"][tail.instruction]:
                end = world.now + span
        queues = plan.queues(run.machine)
        return queues >= queues.max() / 4
