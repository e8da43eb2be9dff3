"""The test that two starts agree: a network that is thrown into a crowd must come back.

An open network gets a burst of arrivals, larger than any limit in its program. A population starts
all at one station. If some level then stays outside the range that it has after a calm start, the
network has a second regime, whatever causes it.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from qgraph.base.values import Array
from qgraph.engine.patching import with_factor
from qgraph.errors import InvalidInputError, InvalidNetworkError
from qgraph.simulation.blueprint import Blueprint
from qgraph.simulation.evidence.settling import SMALL_RANGE
from qgraph.simulation.evidence.stretch import Stretch, watch_stretch
from qgraph.simulation.levels import WAITING, first_setting, level_name, timer_lengths
from qgraph.simulation.replication import Run

# A burst passes the program's largest limit this many times over, so that chance does not undo it.
_BEYOND_THE_LIMITS = 3
# The least is for limits that no program shows, as in a function. The most keeps the test quick.
_LEAST_BURST = 1_000
MOST_BURST = 50_000
# The load doubles until a crowd forms. The last of these overloads a station that is 0.4% busy.
_FACTORS = (2, 4, 8, 16, 32, 64, 128, 256)
# A burst may take this share of the events, which leaves the rest for the way back.
_SHARE_FOR_THE_BURST = 0.25
# At a load of 75%, a backlog drains while four times as many customers pass.
_TRIPS_TO_DRAIN = 4
# A gap that does not shrink by this share, in a stretch as long as all before it, is not closing.
_CLOSING = 0.001
# A start that is seen to be passing is worth this many times the caller's allowance to wait out.
OVERDRAFT = 4
# Whatever a timer could undo has been undone after this many of the longest.
_TIMERS_TO_WAIT = 4
# A level that rises by this factor in the last stretch is said to grow, and not to stay.
_GROWING = 1.5
# The stations at which a population is tried, one after another.
_MOST_CROWDED_STARTS = 4


@dataclass(frozen=True)
class SecondRegime:
    """What became of a network that did not come back."""

    fate: str  # It finishes the sentence "After a burst of load, …".
    is_sure: bool = True  # If not, it was still on its way back when the test had to end.
    waiting: float = 0.0  # The jobs that then wait.


def burst_size(plan: Blueprint, crowd: float = 0) -> float:
    """A crowd beyond this one, and beyond all that the program can tell apart."""
    outline = plan.outline
    limit = max(outline.largest_count, plan.arrival_rate * outline.longest_limit, crowd)
    return float(np.clip(_BEYOND_THE_LIMITS * limit, _LEAST_BURST, MOST_BURST))


def second_regime(
    plan: Blueprint,
    seed: np.random.SeedSequence,
    calm: Stretch,
    in_periods: bool,
    most_events: float,
    stop: threading.Event | None,
) -> SecondRegime | None:
    """None if every crowded start comes back to the levels of the calm stretch."""
    plan = replace(plan, may_grow=np.zeros_like(plan.may_grow))  # Here growth is expected.
    try:
        for start in _crowded_starts(plan):
            with Run(start, seed, stop) as run:
                if found := _way_back(run, calm, run.members, in_periods, most_events):
                    return found
        if not plan.sources:
            return None
        program, factor = with_factor(plan.program, plan.sources)
        with Run(replace(plan, program=program), seed, stop) as run:
            affordable = _SHARE_FOR_THE_BURST * most_events / calm.events_per_trip
            size = min(burst_size(plan, calm.high[WAITING]), affordable / _TRIPS_TO_DRAIN)
            _burst(run, factor, size, calm, _SHARE_FOR_THE_BURST * most_events)
            return _way_back(run, calm, size, in_periods, most_events)
    except InvalidInputError as error:  # A deadlock, or a rule that fails in a crowd.
        words = str(error)
        if isinstance(error, InvalidNetworkError):
            words = error.report.findings[0].message
        return SecondRegime(f"the run ends with an error. {words.rstrip('.')}")


def _crowded_starts(plan: Blueprint) -> Iterator[Blueprint]:
    """Stations whose crowd the program looks at come first, and then those with fewest servers."""
    populations = plan.start.populations
    visited = {int(k) for _, slots, _ in populations for k in plan.station[slots]}
    is_watched = np.isin(plan.gauges, plan.outline.watched)
    order = sorted(visited, key=lambda k: (not is_watched[k], plan.servers[k], k))
    for station in order[:_MOST_CROWDED_STARTS]:
        crowded = []
        for size, slots, odds in populations:
            is_here = plan.station[slots] == station
            crowded.append((size, slots, is_here / is_here.sum() if is_here.any() else odds))
        yield replace(plan, start=replace(plan.start, populations=crowded))


def _burst(run: Run, factor: int, size: float, calm: Stretch, most_events: float) -> None:
    """At each step, `size` customers come. It ends once that many more than usual are waiting."""
    world, numbers = run.world, run.tables["numbers"]
    for numbers[factor] in _FACTORS:
        last_case, events = world.cases + size, math.ceil(size / numbers[factor] / 4)
        while world.cases < last_case and world.events < most_events:
            run.go(events=events)
            events += events // 2 + 1
        if run.levels()[WAITING] > calm.high[WAITING] + size:
            break
    numbers[factor] = 1


def _distances(plan: Blueprint, calm: Stretch, stretch: Stretch) -> Array:
    """By level, how far its median lies outside the calm range."""
    margin = 1e-9 * np.abs(calm.high)
    margin[: WAITING + 1] += SMALL_RANGE
    if not calm.has_enough_looks:
        margin += SMALL_RANGE + np.abs(calm.high) / 2
    middle = np.median(stretch.looks, axis=0)
    distances = np.maximum(np.maximum(middle - calm.high, calm.low - middle) - margin, 0)
    if not calm.has_enough_looks:  # The resources' own ranges are exact, and say as much.
        distances[: WAITING + 1] = 0
    return distances


def _way_back(
    run: Run, calm: Stretch, crowd: float, in_periods: bool, most_events: float
) -> SecondRegime | None:
    """Watch ever longer stretches, until every level is back or the gap stops closing."""
    plan, world, least_gap = run.plan, run.world, math.inf
    first_event, start = world.events, world.now
    events = int(
        min(_TRIPS_TO_DRAIN * max(crowd, _LEAST_BURST) * calm.events_per_trip, calm.events)
    )
    while True:
        stretch = watch_stretch(run, events, in_periods)
        distances = _distances(plan, calm, stretch)
        if not distances.any():
            return None
        is_closing = distances.sum() < (1 - _CLOSING) * least_gap
        least_gap = min(least_gap, float(distances.sum()))
        longest = timer_lengths(plan, run.machine).max()
        has_had_time = world.events - first_event >= calm.events
        has_had_time &= world.now - start >= _TIMERS_TO_WAIT * longest
        events = 2 * stretch.events
        allowed = most_events * (OVERDRAFT if is_closing else 1)
        if (has_had_time and not is_closing) or world.events + events > allowed:
            return _described(plan, calm, stretch, distances, is_sure=not is_closing)


def _described(
    plan: Blueprint, calm: Stretch, stretch: Stretch, distances: Array, is_sure: bool
) -> SecondRegime:
    crowds = distances[WAITING + 1 : first_setting(plan)]
    level = WAITING + 1 + int(crowds.argmax()) if crowds.any() else int(distances.argmax())
    now, usual = np.median(stretch.looks[:, level]), np.median(calm.looks[:, level])
    verb = "stays" if is_sure else "is still"
    fate = f"{level_name(plan, level)} {verb} at {now:,.0f} or so, where it is usually {usual:,.0f}"
    if stretch.looks[-1, level] > _GROWING * max(stretch.looks[0, level], calm.high[level]):
        fate = f"{level_name(plan, level)} keeps growing"
    return SecondRegime(fate, is_sure, float(np.median(stretch.looks[:, WAITING])))
