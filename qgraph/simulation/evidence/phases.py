"""How long regular timers take to meet each other in every phase.

Every run starts its timers together. Two that are almost in step, such as two jobs that each come
once a minute with a little jitter, keep that first phase for a long time, and no level shows it.
"""

from __future__ import annotations

import math
from collections import Counter
from itertools import combinations
from typing import NamedTuple

from qgraph.engine.steps import records as r
from qgraph.simulation.blueprint import Blueprint
from qgraph.simulation.evidence.stretch import Stretch

# A timer with a larger squared coefficient of variation loses its phase within a hundred turns.
_REGULAR = 0.003
# One job that spends this share of its time in a timer does nothing else but go round it.
_ALL_THE_TIME = 0.99
# Timers that come together only after more turns than this meet in so many phases anyway.
_MOST_TURNS = 12
# The slowest timers are compared. Beyond so many, their sum is as good as random.
_MOST_TIMERS = 30
# Lengths in a ratio this near to a fraction differ from it by rounding alone.
_ROUNDING = 1e-12
# A phase that wanders has forgotten its start, to e⁻⁶, when its variance is this many cycles².
_VARIANCE_TO_MIX = 6 * 2 / (2 * math.pi) ** 2
# A phase that slips steadily is never forgotten. With so many beats, each run averages many.
_BEATS = 30


class _Rhythm(NamedTuple):
    length: float
    scv: float


def phase_memory(plan: Blueprint, stretch: Stretch) -> float:
    """In time. Timers that are exactly in step stay so, which is then the truth."""
    outline, rhythms = plan.outline, Counter[_Rhythm]()
    crowds = stretch.stays[outline.timers] / (stretch.time or 1)
    for at in outline.timers[abs(crowds - 1) < 1 - _ALL_THE_TIME].tolist():
        if outline.instructions["operation"][at] == r.DELAY and outline.scv_at(at) < _REGULAR:
            rhythms[_Rhythm(outline.length_at(at), outline.scv_at(at))] += 1
    if plan.period:
        rhythms[_Rhythm(plan.period, 0.0)] += 1
    slowest = sorted((each for each in rhythms if each.length), reverse=True)[:_MOST_TIMERS]
    pairs = [*combinations(slowest, 2), *((each, each) for each in slowest if rhythms[each] > 1)]
    return max((_time_to_mix(*pair) for pair in pairs), default=0.0)


def _time_to_mix(slow: _Rhythm, fast: _Rhythm) -> float:
    """The two come together after a few turns of each, and are then a little further apart."""
    longest = 0.0
    for slow_turns in range(1, _MOST_TURNS + 1):
        cycle = slow_turns * slow.length
        fast_turns = round(cycle / fast.length)
        if fast_turns > _MOST_TURNS or math.gcd(slow_turns, fast_turns) > 1:
            continue
        spacing = slow.length / fast_turns  # Between the phases in which they meet.
        slip = abs(cycle - fast_turns * fast.length)
        variance = slow_turns * slow.scv * slow.length**2 + fast_turns * fast.scv * fast.length**2
        cycles = [_VARIANCE_TO_MIX * spacing**2 / variance] if variance else []
        if slip > _ROUNDING * cycle:
            cycles.append(_BEATS * spacing / slip)
        longest = max(longest, cycle * min(cycles, default=0.0))
    return longest
