"""Reasons to think that a simulation is off by more than its intervals say.

Those that can rest on the model and the pilot do. A test of the run's own numbers would pass the
calm runs, which are the very ones that miss.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from qgraph.base.values import Array
from qgraph.base.wording import figure, typeable
from qgraph.laws.service import ServiceLaw
from qgraph.model import features
from qgraph.model.workload import Workload
from qgraph.simulation.pilot import stays_crowded
from qgraph.solution.simulated.estimates import Pool, ratio_half_width
from qgraph.solution.simulated.experiment import Experiment

_MEMORIES = 12  # A run shorter than this many has too few spells of congestion to judge by.
_MOST_UNSEEN = 0.025  # Of the moment that a station's mean rests on.
_NEGLIGIBLE = 0.01  # A station's share of the customers.
_AS_IN_ORDER = {
    *(features.CLASSES, features.GENERAL_SERVICE, features.GENERAL_QUEUE, features.UNEQUAL_QUEUE),
    *(*features.NOT_POISSON, "lcfs", "random", "priority", "priorities", "sjf", "breakdowns"),
}
_MOST_PROBES, _PROBE = 5, (1 << 30) + 1


def doubts(experiment: Experiment, pool: Pool) -> Iterator[str]:
    for_the_long_run = (_collapse, _part_of_a_period, _drift, _unseen_tail, _second_regime)
    for find in (_coarse_clock, *(for_the_long_run if experiment.request.until is None else ())):
        if not experiment.is_empty and (doubt := find(experiment, pool)) is not None:
            yield doubt


def _collapse(experiment: Experiment, _: Pool) -> str | None:
    return two_futures(experiment) if experiment.fell_over else None


def two_futures(experiment: Experiment) -> str:
    runs = len(experiment.rounds) * experiment.runs
    return "The model is metastable, and these numbers describe its good state. " + (
        f"{experiment.fell_over} of {runs} runs fell over, and count only until then."
        if experiment.fell_over
        else "No run fell over."
    )


def _part_of_a_period(experiment: Experiment, _: Pool) -> str | None:
    if not experiment.period_trips:
        return None
    needed = typeable(experiment.period_trips * len(experiment.samples))
    return (
        f"One period of the schedules has about {typeable(experiment.period_trips)} customers, so "
        "this run saw only samples of it, and may miss a queue that builds up. Whole periods need "
        f"customers={needed}; forecast() follows a single one."
    )


def _drift(experiment: Experiment, _: Pool) -> str | None:
    pilot, last = experiment.pilot, [sample[-1] for sample in experiment.samples]
    growth = np.array([tally.growth for tally in last], dtype=float)
    # Chance alone seldom moves the number inside by three half-widths.
    is_filling = growth.mean() > 1 + 3 * ratio_half_width(
        growth, np.ones(len(last)), skew_per_error=0
    )
    is_cold = experiment.request.warm_up is None and experiment.warm_up < pilot.memory / 4
    if is_filling or is_cold or not pilot.is_settled:
        growing = " They may grow without bound." * bool(experiment.plan.may_grow.any())
        return (
            "The queues were still drifting when the warm-up ended, so the result may be off by "
            f"more than its intervals.{growing} Simulate more customers, in fewer replications."
        )
    if experiment.customers < _MEMORIES * pilot.swing:
        return (
            "The queues were still drifting, on a scale as long as this run, so the result may "
            "be off by more than its intervals. "
            f"Simulate at least customers={typeable(2 * _MEMORIES * pilot.swing)}."
        )
    return None


def _coarse_clock(experiment: Experiment, _: Pool) -> str | None:
    tick = np.spacing(max(sample[-1].end for sample in experiment.samples))
    times = experiment.work.service_time
    if tick > 1e-3 * times[times > 0].min(initial=math.inf):
        return (
            f"The clock counts in steps of {figure(tick, 2)} by the end of this run, too coarse "
            "for the shortest service times. Use more replications, or fewer customers."
        )
    return None


def _unseen_share(law: ServiceLaw, draws: float, order: int) -> float:
    """The share of a moment that lies in times too rare to turn up among so many draws."""
    if law.scv == math.inf and order == 2:
        return 1.0
    if (law.is_discrete and law.observed is None) or (law.is_gamma and law.scv <= 1):
        return 0.0
    times, weights = law.atoms() if law.is_discrete else law.whole.atoms
    is_rare = np.cumsum(weights[::-1])[::-1] < 1 / draws
    whole = law.mean**order * (1 + law.scv if order == 2 else 1)
    return 1 - float(weights[~is_rare] @ times[~is_rare] ** order) / whole


def _builds_up(work: Workload) -> Array:
    """By slot, whether an unlimited queue forms behind a long service."""
    builds = (
        work.is_in_turn & np.isfinite(work.servers) & np.isinf(np.minimum(work.room, work.crowd))
    )
    return builds[work.station] & ~work.slots_with(work.behaviours.patience)


def has_no_mean(work: Workload) -> Array:
    """By station, whether its mean wait is proven infinite (Scheller-Wolf and Sigman, 1997).

    That takes a service of infinite variance, and less than a whole server to spare.
    """
    if work.service_scv.max() < math.inf:
        return np.zeros(len(work.stations), dtype=bool)
    unordered = features.stations_beyond(work, _AS_IN_ORDER)
    is_wild = work.by_station(_builds_up(work) & np.isinf(work.service_scv)) > 0
    is_lossless = not (work.can_refuse.any() or work.behaviours.patience)
    return (
        is_wild
        & ~unordered
        & ((work.servers == 1) | (is_lossless & (work.open_load > work.servers - 1)))
    )


def _unseen_tail(experiment: Experiment, pool: Pool) -> str | None:
    work, means = experiment.work, pool.means()
    number = work.by_station(means.busy + means.waiting)
    served = pool.counts("served").sum(axis=0)
    matters = (number >= _NEGLIGIBLE * number.sum())[work.station]
    # Where an unlimited queue builds up behind a long service, its mean rests on the variance.
    builds = _builds_up(work)
    suspects = np.flatnonzero(matters & (work.service_scv > 1)).tolist()
    for slot in suspects:
        order = 2 if builds[slot] else 1
        law = work.laws.get(slot) or work.law_of(slot)
        share = _unseen_share(law, max(served[slot], 1), order)
        if builds[slot]:
            share *= min(1, 2 * means.waiting[slot] / (means.waiting[slot] + means.busy[slot] or 1))
        if share > _MOST_UNSEEN:
            name = work.named(work.station[slot])
            if law.scv == math.inf and order == 2:
                return (
                    f"The service at {name} has infinite variance, so its mean wait "
                    f"{'is' if has_no_mean(work)[work.station[slot]] else 'may be'} "
                    "infinite. Trust percentiles, not means."
                )
            return (
                f"The service at {name} has a tail too heavy for a run of this length, so means "
                "are probably too low. Simulate more customers, or trust percentiles."
            )
    return None


def _second_regime(experiment: Experiment, _: Pool) -> str | None:
    """A station that slows down when crowded may stay crowded once it is."""
    work = experiment.work
    slowing = work.stations_with(k for k, speed in work.speed.items() if (np.diff(speed) < 0).any())
    suspects = np.flatnonzero(slowing[work.station] & ~work.is_copy).tolist()
    seen: set[Any] = set()
    for slot in suspects:
        if (station := work.station[slot]) in seen or len(seen) >= _MOST_PROBES:
            continue
        seen.add(station)
        if stays_crowded(work, experiment.seed(_PROBE), experiment.pilot, slot):
            return (
                f"{work.named(station)} has two regimes: once crowded it stays so, and a run sees "
                "only the one that it starts in. Use an exact method, or smooth its speed."
            )
    return None
