"""A run before the others, which gathers the evidence that does not depend on their numbers.

It finds how long the network takes to settle and to forget, and whether a second start agrees.
Replications that each chose their own warm-up would end it when their queues happened to be calm,
and so start low. The pilot's numbers are not used again, so it cannot bias anything.
"""

from __future__ import annotations

import threading
from dataclasses import dataclass, field, replace

import numpy as np

from qgraph.base.values import Array
from qgraph.base.wording import quoted
from qgraph.simulation.blueprint import Blueprint
from qgraph.simulation.evidence import settling
from qgraph.simulation.evidence.phases import phase_memory
from qgraph.simulation.evidence.second_start import (
    OVERDRAFT,
    SecondRegime,
    burst_size,
    second_regime,
)
from qgraph.simulation.evidence.stretch import LOOKS, Stretch, watch_stretch
from qgraph.simulation.levels import WAITING, level_name, timer_lengths
from qgraph.simulation.replication import Run
from qgraph.simulation.watch import Collapse, Tipping

# The pilot ends when its last stretch has lasted this many times the memory that it shows.
_SEEN_ENOUGH = 20
# Everyone inside must have been replaced this many times before the start is forgotten.
_TURNOVERS = 3
# The looks find the end of the start only roughly, and it varies from run to run.
_SETTLING_MARGIN = 1.5
# About a millisecond's worth: less would cost as much in looks as in events.
_FIRST_EVENTS = 32_000
# For a pilot that is merely refining its estimate, and for one that has yet to see things settle.
_USUAL_EVENTS = 4_000_000
_EVENTS_IF_IN_DOUBT = 40_000_000
_MOST_EVENTS = 100_000_000
# A pilot may take this share of the customers that the user asked for.
_SHARE_OF_THE_RUN = 0.25
# With fewer events than this, no burst would be large enough to show anything.
_LEAST_EVENTS_FOR_A_BURST = 40_000
# Before there is a calm stretch to go by, this share of a burst counts as calm.
_CALM_SHARE_OF_A_BURST = 0.02


@dataclass(frozen=True)
class Pilot:
    """Spans are in trips. With only its first two fields, it is a guess made before any run."""

    events_per_trip: float
    rate: float  # Of trips.
    swing: float = 0.0  # To forget a spell of congestion, or a timer.
    settling: float = 0.0  # For the traces of the start to end.
    memory: float = 0.0  # The longest of those two, and of the time to fill up.
    excursion: float = 1.0  # The customers in a usual spell of congestion.
    is_settled: bool = True
    # If something other than a queue was still moving, a clause that says what.
    moving: str | None = None
    in_periods: bool = False
    reads_the_clock: bool = False  # One of the user's functions did.
    second_regime: SecondRegime | None = None
    tipping: Tipping | None = None
    events: int = 0
    last: Stretch | None = field(default=None, repr=False)

    @property
    def ranges(self) -> Array | float:
        """By level, how far it moves in the ordinary way."""
        return 0.0 if self.last is None else self.last.high - self.last.low


@dataclass(frozen=True)
class Allowance:
    """What a pilot may spend."""

    trips_ahead: int  # That the user asked for.
    most_events: float
    in_periods: bool  # Whether whole periods can be afforded.


def run_pilot(
    plan: Blueprint,
    seed: np.random.SeedSequence,
    allowance: Allowance,
    stop: threading.Event | None = None,
) -> Pilot:
    """The calm start, and if that settles, the crowded one."""
    calm_seed, crowded_seed = (
        seed,
        np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, 1)),
    )
    foreseen = None
    if plan.may_collapse:
        foreseen = Tipping(_CALM_SHARE_OF_A_BURST * burst_size(plan), burst_size(plan))
    try:
        pilot = _calm_start(
            Run(plan, calm_seed, stop, tipping=foreseen, is_endless=True), allowance
        )
    except Collapse as collapse:
        (run := Run(plan, calm_seed, stop)).last_event = collapse.last_calm_event
        pilot = _calm_start(run, replace(allowance, most_events=collapse.last_calm_event))
        fall = SecondRegime("the queues keep growing", waiting=np.inf)
        return replace(pilot, second_regime=fall, tipping=_tipping(plan, pilot, fall))
    has_one_regime = plan.outline.is_plain and not plan.may_grow.any()
    can_be_compared = pilot.is_settled and (allowance.in_periods or not plan.period)
    if has_one_regime or not can_be_compared or pilot.last is None:
        return replace(pilot, tipping=foreseen)
    most_events = max(min(allowance.most_events, _EVENTS_IF_IN_DOUBT), _LEAST_EVENTS_FOR_A_BURST)
    found = second_regime(plan, crowded_seed, pilot.last, allowance.in_periods, most_events, stop)
    if found is None:
        return pilot
    return replace(pilot, second_regime=found, tipping=_tipping(plan, pilot, found))


def _tipping(plan: Blueprint, pilot: Pilot, regime: SecondRegime) -> Tipping | None:
    """Halfway to the second regime, unless calm runs could get there by chance."""
    assert pilot.last is not None
    calm, high = float(np.median(pilot.last.looks[:, WAITING])), pilot.last.high[WAITING]
    line = min((high + regime.waiting) / 2, high + burst_size(plan, high))
    return Tipping(calm, line) if regime.is_sure and line > 2 * high + pilot.excursion else None


def _calm_start(run: Run, allowance: Allowance) -> Pilot:
    """Double the run until it is far longer than the memory that it shows, or costs too much."""
    with run:
        # A plain program has no level but its queues, whose ranges the engine keeps.
        looks = 1 if run.plan.outline.is_plain else LOOKS
        events = int(max(min(_FIRST_EVENTS, allowance.most_events / 2), 1)) + run.members
        stretches = [watch_stretch(run, events, allowance.in_periods, looks)]
        while True:
            stretches.append(watch_stretch(run, events, allowance.in_periods, looks))
            pilot, last = _assessed(run, stretches, allowance.in_periods), stretches[-1]
            is_known = pilot.is_settled and last.trips >= _SEEN_ENOUGH * pilot.swing
            is_known &= last.trips >= 2 * pilot.settling and len(last.looks) >= min(looks, 2)
            if is_known or 2 * run.world.events > _budget(run, pilot, allowance):
                return pilot
            events = 2 * last.events


def _budget(run: Run, pilot: Pilot, allowance: Allowance) -> float:
    is_in_doubt = run.plan.may_grow.any() or pilot.moving is not None
    is_in_doubt |= not (pilot.is_settled or run.plan.outline.is_plain)
    trips = _SHARE_OF_THE_RUN * allowance.trips_ahead
    if not run.plan.may_grow.any():  # A crowd that is known to be finite may take long to gather.
        trips = max(trips, 8 * _TURNOVERS * run.inside)
    wanted = max(
        _EVENTS_IF_IN_DOUBT if is_in_doubt else _USUAL_EVENTS, trips * pilot.events_per_trip
    )
    allowed = allowance.most_events * (1 if pilot.moving is None else OVERDRAFT)
    return min(wanted, allowed, _MOST_EVENTS)


def _assessed(run: Run, stretches: list[Stretch], in_periods: bool) -> Pilot:
    plan, last = run.plan, stretches[-1]
    rate = max(last.trips, 1) / (last.time or 1)
    queues = settling.swing_memory(plan, last, rate * plan.period * in_periods)
    time, timer = settling.timer_memory(plan, last, timer_lengths(plan, run.machine))
    start = _SETTLING_MARGIN * settling.settling_trips(plan, stretches)
    phases, moving = phase_memory(plan, last), None
    if plan.period and not in_periods:
        # Such a run is not converged in any case, and a step of a schedule would look like a drift.
        time = phases = 0.0
    elif (level := settling.drifting_setting(plan, last)) is not None:
        moving = f"{level_name(plan, level)} was still changing"
    elif start > last.trips:
        moving = "the network had only just got over its start"
    elif time > last.time and time * rate > queues:
        moving = f"the times at {quoted(plan.heading(timer))} are too long to be seen often enough"
    elif phases > last.time:
        moving = "timers that began together were still almost in step"
    swing = max(queues, time * rate, phases * rate)
    memory = max(swing, start, _TURNOVERS * run.inside)
    return Pilot(
        events_per_trip=last.events_per_trip,
        rate=rate,
        swing=swing,
        settling=start,
        memory=memory,
        excursion=settling.excursion(plan, last),
        is_settled=moving is None and last.trips >= memory,
        moving=moving,
        in_periods=in_periods,
        reads_the_clock=run.machine.was_asked_the_time,
        events=run.world.events,
        last=last,
    )
