"""What a run seldom or never saw, and how much that could matter.

A long time behind a rare branch is a heavy tail that no distribution shows. Each such timer is
weighed by the time in the network that one pass would add, and by how often it is due.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qgraph.base.values import Array
from qgraph.engine.steps import records as r
from qgraph.simulation.blueprint import Blueprint
from qgraph.simulation.evidence.stretch import Stretch

# With this many passes, the spread among the replications shows what they do.
_SEEN_ENOUGH = 10
# The passes that a run is taken to owe to a timer which it never reached, and whose chance is not
# known. It is small, as most models have a timer that they never need.
_UNKNOWN_CHANCE = 0.03
# Of the mean number in the network: well inside the narrowest interval that people ask for.
_NEGLIGIBLE = 0.001


class Usual(NamedTuple):
    """The network as it was seen."""

    time: float
    rate: float  # Of trips.
    inside: float  # On average.


class Rarity(NamedTuple):
    instruction: int
    length: float
    passes: int
    share: float  # By which it could move the mean number in the network, or a share that fails.


def stall_cost(plan: Blueprint, length: float, scv: float, rate: float) -> float:
    """The time that all others lose if they pile up behind one timer of this mean length."""
    open_pile = rate * length**2 * (1 + scv) / 2
    population = sum(size for size, *_ in plan.start.populations)
    return open_pile if plan.sources else min(open_pile, population * length)


def costliest_rarity(plan: Blueprint, passes: Array, seen: Stretch, usual: Usual) -> Rarity | None:
    """`passes` are by instruction, in the measured runs. `seen` is a stretch of the pilot."""
    outline = plan.outline
    due = plan.traffic_at * passes[outline.spans].max(initial=0)
    has_spare = _has_a_unit_to_spare(plan, seen)
    worst = None
    for at in outline.spans[passes[outline.spans] < _SEEN_ENOUGH].tolist():
        # The pilot waits for a daemon's delays, or shows that they do no harm.
        if plan.is_in_a_daemon(at) and outline.instructions["operation"][at] != r.WORK:
            continue
        if not 0 < (length := outline.length_at(at)) < math.inf:
            continue
        if at in outline.moments_set:  # A state that lasts so long, for everybody.
            share = length / usual.time
        else:
            holds = plan.may_deadlock or plan.servers[plan.station_at[at]] < math.inf
            stall = stall_cost(plan, length, outline.scv_at(at), usual.rate)
            share = (length + (stall if holds and not has_spare else 0)) / usual.time / usual.inside
        count = due[at] if 0 < due[at] < _SEEN_ENOUGH else max(passes[at], _UNKNOWN_CHANCE)
        if worst is None or count * share > worst.share:
            worst = Rarity(at, length, int(passes[at]), float(count * share))
    return worst


def _has_a_unit_to_spare(plan: Blueprint, seen: Stretch) -> bool:
    """Whether every resource would still cope if one job kept a unit of it for good."""
    units = plan.served_at_once
    return bool(((units == 0) | (seen.use / (seen.time or 1) < units - 1)).all())


def is_negligible(plan: Blueprint, seen: Stretch, gap: float, usual: Usual) -> bool:
    """Whether something that happens at this mean gap is harmless, whichever timer it leads to."""
    outline, longest = plan.outline, plan.burst / usual.rate
    costs = [longest + stall_cost(plan, longest, 1, usual.rate)]
    for at in outline.spans[seen.passes[outline.spans] == 0].tolist():
        if not seen.stays[at] and not plan.is_in_a_source(at):
            length = outline.length_at(at)
            costs.append(length + stall_cost(plan, length, outline.scv_at(at), usual.rate))
    return bool(np.max(costs) < _NEGLIGIBLE * gap * usual.inside)
