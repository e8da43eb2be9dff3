"""How far arrivals can grow: by the loads where that is proven, and otherwise by simulation."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from qgraph.base.progress import progress_bar
from qgraph.base.values import Array, ratio
from qgraph.checks.calls import worst_flow
from qgraph.checks.stability import holding, judged
from qgraph.checks.stability.flows import Flows
from qgraph.checks.stability.loads import fullest, pool_loads
from qgraph.checks.stability.verdict import overtime
from qgraph.errors import NoExactMethodError, QGraphError
from qgraph.model import features
from qgraph.model.faults import Faults
from qgraph.model.model import DISCIPLINES, OPEN
from qgraph.model.workload import Workload
from qgraph.simulation.blueprint import make_blueprint
from qgraph.simulation.overload import run_under_pressure
from qgraph.simulation.runner import run_tasks
from qgraph.simulation.sampling import Sampling
from qgraph.simulation.timers import Timers
from qgraph.solution.load_search import PUSH, Trial, bracket_load, scaled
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
# At each load that is tried. They show a station's limit to about 1%,
_EVENTS = 1_000_000
# if each customer makes no more than this many visits to it. Beyond that the run is longer,
_USUAL_VISITS = 10
# by up to this factor.
_MOST_LENGTHENING = 10
# With more slots than this, each would get too few of the events.
_MOST_SLOTS = 2_000
# A queue that has grown by this many square roots of its customers did not do so by chance.
_BEYOND_CHANCE = 5
# Where to start if no load is known, as when every time is a rule.
_BLIND_GUESS = 4.0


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
    if features.has_parts(work):
        return fullest(work, offered)
    return float(max([saturation(work, offered).max(), *pool_loads(work, offered)]))


def by_load(work: Workload, means: Means) -> float:
    """The factor if every load grew in step with the arrivals, and nothing else got in the way."""
    worst = _fullest(work, _offered(work, means))
    return 1 / worst if worst else math.inf


def headroom(work: Workload, means: Means, sampling: Sampling) -> Headroom:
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
    return Headroom(_simulated(work, factor, sampling), "simulated, to about 1%")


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


def _simulated(work: Workload, guess: float, sampling: Sampling) -> float:
    """Push a little past the limit, and see by how much the network falls behind."""
    if work.size > _MOST_SLOTS:
        raise NoExactMethodError(
            f"The headroom is unknown: it is simulated up to {_MOST_SLOTS:,} stops."
        )
    # An order by size leaves only the few longest behind, which would hide the overload.
    by_size = np.isin(work.discipline, [DISCIPLINES.index(name) for name in ("sjf", "srpt")])
    work = replace(work, discipline=np.where(by_size, DISCIPLINES.index("fcfs"), work.discipline))
    with progress_bar("Finding the headroom", None) as update:
        trials = count(1)

        def test(factor: float) -> Trial:
            update(next(trials))
            overload = _overload(scaled(work, factor), sampling)
            estimate = factor / overload if overload else None
            return Trial("missed" if overload > 1 else "met", estimate=estimate)

        try:
            found = bracket_load(test, PUSH * (guess if guess < math.inf else _BLIND_GUESS))
            if found.error is not None:
                raise found.error
        except QGraphError as error:
            raise NoExactMethodError(f"The headroom is unknown. With more load: {error}") from None
    # With no factor too much, enough is turned away whatever comes.
    return math.sqrt(found.low * found.high)


def _with_times_seen(work: Workload, times: Array) -> Workload:
    """Only a run can tell the mean of a service time that comes from a rule or a schedule."""
    behaviours = work.behaviours
    varies = work.slots_with([*behaviours.service_rules, *behaviours.service_paces])
    varies &= ~work.has_speed[work.station]
    paces = {slot: steps for slot, steps in behaviours.service_paces.items() if not varies[slot]}
    return replace(
        work,
        service_time=np.where(varies, times, work.service_time),
        behaviours=replace(behaviours, service_paces=paces),
    )


def _overload(work: Workload, sampling: Sampling) -> float:
    """The most that comes to any station, as a multiple of what it can pass."""
    visits, is_open = work.visits_in_a_loop, work.chain == OPEN
    events = int(_EVENTS * np.clip(visits.max() / _USUAL_VISITS, 1, _MOST_LENGTHENING))
    task = make_blueprint(work, Timers(work)), np.random.SeedSequence(sampling.seed), events
    ((time, seen, growth),) = run_tasks(
        run_under_pressure, [task], events, sampling.executor, False
    )
    passed = seen["served"] + seen["gave_up"] + seen["turned_away"] + seen.get("dropped", 0)
    grown = work.by_station(np.maximum(growth, 0) * is_open)
    customers = np.maximum(work.by_station(passed * is_open) / visits, 1)
    is_growing = grown > _BEYOND_CHANCE * np.sqrt(customers)
    # A rule can send customers round a loop that the routing does not show.
    finished = sum(seen.get(name, np.zeros(1)).sum() for name in ("left", "quit", "lost", "failed"))
    piled_up = work.by_station(np.maximum(growth, 0) * is_open * ~work.is_copy)
    behind = np.maximum(grown / customers, piled_up / max(finished, 1))
    # A station that sheds never falls behind, but it too is saturated at a load of 100%.
    work = _with_times_seen(work, ratio(seen["busy"], seen["served"]))
    offered, carried = (
        _fullest(work, ratio(each, time) * is_open) for each in (passed, seen["served"])
    )
    shedding = offered if offered > 1.001 * carried else min(offered, 0.999)
    return max(shedding, float(((1 + behind) * is_growing).max()))
