"""The test that everything has settled, and how long the network takes to forget its past.

Three things set that time: how far the crowds and the units swing, how long the timers are, and
how long the start left some level outside the range that it keeps to later.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from qgraph.base.values import Array, ratio
from qgraph.engine.steps import records as r
from qgraph.simulation.blueprint import Blueprint
from qgraph.simulation.evidence.rarities import Usual, is_negligible
from qgraph.simulation.evidence.stretch import Stretch
from qgraph.simulation.levels import FIRST_CROWD, INSIDE, first_setting

# A queue that swings over a range of q forgets its place in about q² / 2 services, to many digits.
_SERVICES_PER_SQUARED_RANGE = 0.5
# A range this small is the ordinary coming and going at a server, with nothing to forget.
SMALL_RANGE = 2
# The looks miss a level's extremes. Its true range is about this many times theirs.
_UNSEEN_RANGE = 2
# Where this share of those in a line time out, it returns to its level as fast as it turns over,
_TIMING_OUT = 0.05
# and this many turnovers are ample.
_TURNOVERS_OF_A_LINE = 24
# Among thousands of queues some always swing wide, so this share of all swings is passed over.
_NEGLIGIBLE_SHARE = 0.05
# After six mean lengths, an exponential timer has left e⁻⁶ of the crowd that it started with.
_LENGTHS_TO_FILL = 6
# A timer that one job runs again and again, such as the time to a failure, must come round.
_LENGTHS_TO_COME_ROUND = 3
# Each timer that has yet to come round is weighed against all that were not seen, up to this many.
_MOST_RARE_TIMERS = 100
# More jobs than this at a timer, on average, are a crowd and not one job or one server.
CROWD = 1.5
# Von Neumann's ratio is 1 ± 0.17 for 32 independent looks, and near 0 for a drift or a step.
_DRIFTING = 0.25
# A queue's longest spells reach about this many times its usual excursion.
_RANGE_PER_EXCURSION = 4


def _ranges(plan: Blueprint, low: Array, high: Array, stretch: Stretch) -> Array:
    """By resource, the range of its queue or else of its units."""
    crowds, adjusted = slice(FIRST_CROWD, first_setting(plan)), plan.outline.adjusted
    ranges = high[crowds] - np.maximum(low[crowds], plan.served_at_once - 1)
    units = np.ptp(stretch.looks, axis=0)[first_setting(plan) :][: len(adjusted)]
    ranges[adjusted] = np.maximum(ranges[adjusted], _UNSEEN_RANGE * units)
    return np.maximum(ranges - SMALL_RANGE, 0)


def _trips_to_forget(plan: Blueprint, low: Array, high: Array, stretch: Stretch) -> float:
    if not (ranges := _ranges(plan, low, high, stretch)).any():
        return 1.0
    requests, late = plan.outline.by_resource(stretch.passes)
    needed = _SERVICES_PER_SQUARED_RANGE * ranges**2
    turnovers = _TURNOVERS_OF_A_LINE * high[FIRST_CROWD : first_setting(plan)]
    needed = np.where(late > _TIMING_OUT * requests, np.minimum(needed, turnovers), needed)
    stretches = needed / np.maximum(requests, 1)
    order = np.argsort(-stretches)
    slowest = order[np.searchsorted(np.cumsum(needed[order]), _NEGLIGIBLE_SHARE * needed.sum())]
    return max(float(stretches[slowest]) * max(stretch.trips, 1), 1.0)


def swing_memory(plan: Blueprint, stretch: Stretch, period_trips: float) -> float:
    """In trips, how long the queues take to forget. `period_trips` is 0 unless looks keep time."""
    memory = _trips_to_forget(plan, stretch.low, stretch.high, stretch)
    if not period_trips or len(stretch.looks) < 2:
        return memory
    # A rush that comes and goes in every period is no memory. What is carried over is.
    low = stretch.looks.min(axis=0)
    high = low + _UNSEEN_RANGE * np.ptp(stretch.looks, axis=0)
    return min(memory, max(_trips_to_forget(plan, low, high, stretch), period_trips))


def timer_memory(plan: Blueprint, stretch: Stretch, lengths: Array) -> tuple[float, int]:
    """The time that the slowest timer needs, from the mean length of each; and its instruction."""
    timers = plan.outline.timers
    is_crowded = stretch.stays[timers] > CROWD * stretch.time
    times = lengths * np.where(is_crowded, _LENGTHS_TO_FILL, _LENGTHS_TO_COME_ROUND)
    for k in np.flatnonzero((times > stretch.time) & ~is_crowded)[:_MOST_RARE_TIMERS].tolist():
        if _is_rare_and_harmless(plan, stretch, int(timers[k])):
            times[k] = 0
    return float(times.max()), int(timers[times.argmax()])


def _is_rare_and_harmless(plan: Blueprint, stretch: Stretch, timer: int) -> bool:
    """A daemon's timer with no memory has no start to forget. Only what follows it can matter."""
    outline = plan.outline
    is_drawn = outline.terms["kind"][outline.instructions["amount"][timer]] == r.DRAW
    if not (plan.is_in_a_daemon(timer) and is_drawn and math.isclose(outline.scv_at(timer), 1)):
        return False
    inside = stretch.stays[outline.timers].sum() / (stretch.time or 1) - len(plan.program.daemons)
    usual = Usual(stretch.time, max(stretch.trips, 1) / (stretch.time or 1), max(inside, 0))
    return is_negligible(plan, stretch, outline.length_at(timer), usual)


def excursion(plan: Blueprint, stretch: Stretch) -> float:
    """How many customers pile up in a usual spell of congestion, at the most."""
    ranges = _ranges(plan, stretch.low, stretch.high, stretch)
    return 1 + float(ranges.max(initial=0)) / _RANGE_PER_EXCURSION


def drifting_setting(plan: Blueprint, stretch: Stretch) -> int | None:
    """A count of units or a variable that moves too slowly for this stretch to show its range."""
    settings = stretch.looks[:, first_setting(plan) :]
    if not stretch.has_enough_looks or not settings.size:
        return None
    spread = settings.var(axis=0, ddof=1)
    steps = (np.diff(settings, axis=0) ** 2).mean(axis=0) / 2
    is_moving = np.ptp(settings, axis=0) > 1e-9 * np.abs(settings).max(axis=0)
    slowness = np.where(is_moving, ratio(steps, spread), 1)
    return first_setting(plan) + int(slowness.argmin()) if slowness.min() < _DRIFTING else None


def settling_trips(plan: Blueprint, stretches: Sequence[Stretch]) -> float:
    """The trips after which no level was far outside the range of the last stretch."""
    *earlier, last = stretches
    margin = last.high - last.low + SMALL_RANGE
    if not last.has_enough_looks:
        margin += np.abs(last.high) / 2
    looks = np.concatenate([each.looks for each in earlier])
    beyond = np.maximum(np.maximum(looks - last.high, last.low - looks) - margin, 0)
    crowd = beyond[:, FIRST_CROWD : first_setting(plan)].sum(axis=1)
    is_far = crowd > _NEGLIGIBLE_SHARE * last.looks[:, INSIDE].mean() + last.high[INSIDE]
    is_far |= beyond[:, first_setting(plan) :].any(axis=1)
    if not is_far.any():
        return 0.0
    # It came back at some time before the next look.
    trips = np.concatenate([each.trips_by_look for each in stretches])
    return float(trips[np.flatnonzero(is_far)[-1] + 1])
