"""The one search for a factor on all arrivals: the highest at which some test is passed.

It assumes that more load never makes the test easier. It strides out until one factor passes and
another fails, and then bisects. A test may be undecided, so the two need not end up side by side.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from qgraph.errors import InvalidNetworkError, QGraphError
from qgraph.model.model import OPEN
from qgraph.model.workload import Workload

Status = Literal["met", "missed", "undecided"]

# A limit beyond a million times today's load, or below a millionth, is as good as none.
_WIDEST = 2.0**20
# Most limits lie within a few doublings. After those the strides are squared.
_DOUBLINGS = 3
# The width of the last bracket, as a share of the factor.
_EXACT_GAP = 1e-9
SIMULATED_GAP = 0.01
# A trial aims this far past an estimate, so that it can see the network fall behind.
PUSH = 1.04
# After this many undecided strides in a row, further ones would be undecided too.
_MOST_UNDECIDED = 4
# Two undecided factors in this ratio are far enough apart for a verdict between them.
_WIDE = 1.1
# Estimates that have not closed in after this many trials are set aside.
_MOST_ESTIMATES = 5


class Trial(NamedTuple):
    status: Status
    is_exact: bool = False
    estimate: float | None = None  # Of the limit, if the test can tell how near it was.


class Bracket(NamedTuple):
    """`low` is 0 if no factor passed, and `high` is infinite if none failed."""

    low: float
    high: float
    trials: dict[float, Trial]
    error: QGraphError | None  # That which ended the search early, if one did.

    @property
    def is_unlimited(self) -> bool:
        return self.low >= _WIDEST

    @property
    def is_exact(self) -> bool:
        ends = (self.trials.get(factor) for factor in (self.low, self.high))
        return all(trial.is_exact for trial in ends if trial is not None)


def scaled(work: Workload, factor: float) -> Workload:
    """The same network with all its arrivals multiplied, and its stability yet to be judged."""
    flow = np.where(work.chain == OPEN, factor * work.flow, work.flow)
    replays = {
        slot: table._replace(times=table.times / factor, period=table.period / factor)
        for slot, table in work.behaviours.replays.items()
    }
    return replace(
        work,
        arrival=factor * work.arrival,
        flow=flow,
        may_grow=None,
        fragile=None,
        behaviours=replace(work.behaviours, replays=replays),
    )


def bracket_load(test: Callable[[float], Trial], first: float = 1.0) -> Bracket:
    """It ends at once on a trial that fails only just, and so has a good estimate of its own."""
    found = Bracket(0.0, math.inf, {}, None)
    factor: float | None = first
    while factor is not None:
        try:
            trial = found.trials[factor] = test(factor)
        except QGraphError as error:
            if not found.low or isinstance(error, InvalidNetworkError):
                raise
            return found._replace(error=error)  # As when so much load is too large to simulate.
        if trial.status == "met":
            found = found._replace(low=factor)
        elif trial.status == "missed":
            found = found._replace(high=factor)
            if trial.estimate is not None and factor < PUSH**2 * trial.estimate:
                return found._replace(low=trial.estimate, high=trial.estimate)
        factor = _past_the_estimate(found, trial) or _next_factor(found)
    return found


def _past_the_estimate(found: Bracket, trial: Trial) -> float | None:
    if trial.estimate is None or len(found.trials) > _MOST_ESTIMATES:
        return None
    factor, margin = PUSH * trial.estimate, 1 + SIMULATED_GAP
    is_new = found.low * margin < factor < min(found.high / margin, _WIDEST)
    return factor if is_new else None


def _next_factor(found: Bracket) -> float | None:
    low, high = found.low, found.high
    undecided = sorted(factor for factor in found.trials if low < factor < high)
    stride = 2.0 ** (2 ** max(len(found.trials) - _DOUBLINGS, 0) if len(found.trials) < 8 else 8)
    if not low:
        lightest = min(found.trials)
        is_hopeless = lightest <= 1 / _WIDEST or len(undecided) > _MOST_UNDECIDED
        return None if is_hopeless else max(lightest / stride, 1 / _WIDEST)
    if high == math.inf and len(undecided) < _MOST_UNDECIDED and max(found.trials) < _WIDEST:
        return min(max(found.trials) * stride, _WIDEST)
    gap = _EXACT_GAP if found.is_exact else SIMULATED_GAP
    if not undecided:
        return _middle(low, high) if (1 + gap) * low < high < math.inf else None
    # The edge of what passes is the answer. That of what fails only says how far off it may be.
    spread = undecided[-1] / undecided[0]
    if undecided[0] > max(1 + SIMULATED_GAP, spread**0.25) * low:
        return _middle(low, undecided[0])
    if math.inf > high > max(1 + 2 * SIMULATED_GAP, undecided[-1] / low) * undecided[-1]:
        return _middle(undecided[-1], high)
    # Next to an overload a run is too noisy to show a miss, which a lighter one may.
    below, above = max(pairwise(undecided), key=lambda ends: ends[1] / ends[0], default=(1, 1))
    if high < math.inf and above > _WIDE * below and len(undecided) <= _MOST_UNDECIDED:
        return _middle(below, above)
    return None


def _middle(low: float, high: float) -> float:
    return math.sqrt(low * high) if high > 2 * low else (low + high) / 2
