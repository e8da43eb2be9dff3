"""How far arrivals can grow: by the loads where that is proven, and otherwise by simulation."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qgraph.base.values import Array, ratio
from qgraph.checks.calls import worst_flow
from qgraph.checks.stability import holding, judged
from qgraph.checks.stability.flows import Flows
from qgraph.checks.stability.shared import fullest
from qgraph.checks.stability.verdict import overtime
from qgraph.errors import NoExactMethodError, QGraphError
from qgraph.model import features
from qgraph.model.faults import Faults
from qgraph.model.model import DISCIPLINES, OPEN
from qgraph.model.workload import Workload
from qgraph.simulation.blueprint import make_blueprint
from qgraph.simulation.replication import Run
from qgraph.simulation.timers import Timers
from qgraph.solvers.equilibrium import Means

# With these, a station that is crowded works at its full rate, whatever goes on elsewhere.
BY_LOAD = (
    features.BCMP
    | features.NOT_POISSON
    | {
        *(features.GENERAL_QUEUE, features.UNEQUAL_QUEUE, features.ROOM, features.MAY_GROW),
        *("priority", "priority-pr", "priorities", "sjf", "srpt", "breakdowns", "shifts"),
        *("round_robin", "patience", "balking"),
    }
)
# These need the stability checks to prove the limit.
BY_PROOF = BY_LOAD | {
    *("blocking", "pools", "shortest_queue", "forks", "copies", "overflow", "abandon", "needs"),
    *("calls", "called", "batching", "start_ups", "assigns", "replays", "scalers", "sharing"),
}
_EVENTS, _PUSH, _MOST_TRIALS, _MOST_SLOTS = 1_000_000, 1.04, 20, 2_000


class Headroom(NamedTuple):
    factor: float
    doubt: str | None = None  # How it was found, if it is not proven.


def saturation(work: Workload, throughput: Array) -> Array:
    """By station, the work done as a share of the most that it can do when crowded."""
    return work.by_station(throughput * work.least_work) / work.top_rate


def _offered(work: Workload, means: Means) -> Array:
    """By slot, all who come, of those whose rate can grow."""
    extras, is_open = means.extras, work.chain == OPEN
    if work.kind != "closed" and not (
        work.can_be_shed.any() or work.behaviours.choosing or work.behaviours.conditions
    ):
        return work.flow * is_open
    shed = means.lost if extras is None else extras.turned_away + extras.gave_up
    return (means.throughput + shed + (extras.more.get("dropped", 0) if extras else 0)) * (
        is_open | (work.kind == "closed")
    )


def _fullest(work: Workload, offered: Array) -> float:
    """The highest load, as a share, of any station or pool."""
    busy = work.by_station(offered * work.least_time * ~work.is_copy)
    pools = (busy[list(pool.stations)].sum() / pool.size for pool in work.behaviours.pools)
    shared = fullest(work, offered) if features.has_parts(work) else 0
    return float(max(saturation(work, offered).max(), *pools, shared))


def by_load(work: Workload, means: Means) -> float:
    """The factor if every load grew in step with the arrivals, and nothing else got in the way."""
    worst = _fullest(work, _offered(work, means))
    return 1 / worst if worst else math.inf


def scaled(work: Workload, factor: float) -> Workload:
    flow = np.where(work.chain == OPEN, factor * work.flow, work.flow)
    replays = {
        slot: table._replace(times=table.times / factor, period=table.period / factor)
        for slot, table in work.behaviours.replays.items()
    }
    behaviours = replace(work.behaviours, replays=replays)
    return replace(
        work,
        arrival=factor * work.arrival,
        flow=flow,
        may_grow=None,
        fragile=None,
        behaviours=behaviours,
    )


def headroom(work: Workload, means: Means) -> Headroom:
    factor = by_load(work, means)
    if work.kind in ("closed", "capacity-limited"):
        reason = features.why_not(work, BY_LOAD)
        return Headroom(factor, reason and f"an upper bound, since {reason}")
    if not features.beyond(work, features.BCMP):
        return Headroom(factor)
    if work.fragile is not None:
        return Headroom(
            1 / fullest(work, worst_flow(work, work.flow)),
            "the load that can still recover from an overload",
        )
    if features.why_not(work, BY_PROOF) is None and (proven := _proven(work, means)) is not None:
        return Headroom(proven)
    return Headroom(_simulated(work, factor), "simulated, to about 1%")


def _proven(work: Workload, means: Means) -> float | None:
    """A load that is too much, if the checks also prove that anything less is carried."""
    behaviours, offered = work.behaviours, _offered(work, means)
    if not all(call.is_plain for *_, call in behaviours.calls_made()):
        return None
    if behaviours.overflow or behaviours.abandon or (overtime(work) > 1e-3 * work.top_rate).any():
        return None
    if behaviours.shortest_queue:
        spread = None if work.can_be_shed.any() else Flows(work).least_load()
        if spread is None:
            return None
        worst = spread[1]
    else:
        # Behind a station that sheds, loads grow less than in step.
        is_thinned = work.all_ways.beyond(work.can_be_shed)
        worst = _fullest(work, np.where(is_thinned, work.flow * (work.chain == OPEN), offered))
        if worst > _fullest(work, offered * ~is_thinned):
            return None
    worst = max([worst, *holding.loads(work)])
    nearly = judged(scaled(work, (1 - 1e-7) / worst if worst else 1e6), faults := Faults())
    if faults.findings() or nearly.may_grow is not None:
        return None
    return 1 / worst if worst else math.inf


def _simulated(work: Workload, guess: float) -> float:
    """Push a little past the limit, and see by how much the network falls behind."""
    if work.size > _MOST_SLOTS:
        raise NoExactMethodError(
            f"The headroom is unknown: it is simulated up to {_MOST_SLOTS:,} stops."
        )
    limit = guess if guess < math.inf else 10.0
    # An order by size leaves only the few longest behind, which would hide the overload.
    by_size = np.isin(work.discipline, [DISCIPLINES.index(name) for name in ("sjf", "srpt")])
    work = replace(work, discipline=np.where(by_size, DISCIPLINES.index("fcfs"), work.discipline))
    # The highest factor that was carried, and the lowest that was not.
    copes, fails = 0.0, math.inf
    for trial in range(_MOST_TRIALS):
        # Where the load grows more slowly than the arrivals, the strides must grow.
        factor = limit * _PUSH ** (2**trial if fails == math.inf else 1)
        if not copes * 1.01 < factor < fails / 1.01 and copes and fails < math.inf:
            factor = math.sqrt(copes * fails)  # With blocking, loads alone would swing for ever.
        try:
            overload = _overload(scaled(work, factor))
        except QGraphError as error:
            raise NoExactMethodError(f"The headroom is unknown. With more load: {error}") from None
        copes, fails = (copes, min(fails, factor)) if overload > 1 else (max(copes, factor), fails)
        limit = factor / overload if overload else math.inf
        if 1 < overload < _PUSH**2:
            return limit
        if fails == math.inf and limit > 1e6 * min(guess, 1):
            return limit if trial == 0 else math.inf  # Whatever comes, enough is turned away.
        if fails < 1.02 * copes:
            return math.sqrt(copes * fails)
    raise NoExactMethodError(
        "The headroom is unknown: simulations at other loads did not settle it."
    )


def _overload(work: Workload) -> float:
    """The most that comes to any station, as a multiple of what it can pass."""
    plan = make_blueprint(work, Timers(work))
    with Run(plan, np.random.SeedSequence(0)) as run:
        levels = []
        for events in (_EVENTS // 5, _EVENTS):
            run.reset()
            run.go(events=events)
            if plan.period * work.arrival.sum() < 10 * _EVENTS:
                run.finish_period()
            now = plan.ledger.split(plan.ledger.booked(run.machine.readings()[1]))
            levels.append(now["queue"] + now["outside"])
        tally = run.tally()
    seen, growth = plan.ledger.split(tally.accounts), np.maximum(levels[1] - levels[0], 0)
    passed = seen["served"] + seen["gave_up"] + seen["turned_away"] + seen.get("dropped", 0)
    grown, ended = (work.by_station(each * (work.chain == OPEN)) for each in (growth, passed))
    is_growing = grown > 5 * np.sqrt(ended + 1)
    # A station that sheds never falls behind, but it too is saturated at a load of 100%.
    offered, carried = (
        _fullest(work, ratio(each, tally.time) * (work.chain == OPEN))
        for each in (passed, seen["served"])
    )
    return max(
        offered if offered > 1.001 * carried else min(offered, 0.999),
        float(((1 + grown / np.maximum(ended, 1)) * is_growing).max()),
    )
