"""Whether a simulation has earned `converged`: each test that it failed, in words.

The evidence comes from the pilot, from the books of the runs and from the program. A simulation
has converged only if none of these has an objection.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qgraph.base.units import show_time
from qgraph.base.values import Array
from qgraph.base.wording import counted, figure, listed, quoted, typeable
from qgraph.simulation.accounts import WHEREABOUTS
from qgraph.simulation.evidence.rarities import Usual, costliest_rarity
from qgraph.simulation.evidence.tails import Tail
from qgraph.solution.simulated.books import outlier
from qgraph.solution.simulated.estimates import Pool, half_width
from qgraph.solution.simulated.experiment import MEMORIES, Experiment

# A warm-up of this share of the memory leaves a bias well inside the intervals.
_SHARE_OF_THE_MEMORY = 0.25
# Of the moment that a mean rests on. It is about the width of a default run's interval.
_MOST_UNSEEN = 0.025
# A station with less than this share of the customers does not count towards the precision.
_NEGLIGIBLE = 0.01
# Of the shortest service. A coarser clock would round it by more than the intervals allow.
_COARSEST_TICK = 1e-3


class Objection(NamedTuple):
    """A test that a simulation failed."""

    words: str
    # Whether the truth can only be worse than the run shows. A missed target then stands.
    errs_low: bool = False
    # Whether `check` has warned of it already. It then qualifies a verdict, and does not bar one.
    is_foreseen: bool = False
    # Whether a longer run could overcome it.
    may_pass: bool = False


def objections(experiment: Experiment, pool: Pool) -> list[Objection]:
    if experiment.is_empty:
        return []
    found = list(_coarse_clock(experiment))
    if experiment.request.until is None:
        for test in (_time_repeats, _two_starts_agree, _has_settled, _no_run_stands_out):
            found += test(experiment)
        found += _tails_were_seen(experiment, pool)
        found += _rare_branches_were_seen(experiment, pool)
    return found


def _coarse_clock(experiment: Experiment) -> Iterator[Objection]:
    tick = np.spacing(max(sample[-1].end for sample in experiment.samples))
    times = experiment.work.service_time
    if tick > _COARSEST_TICK * times[times > 0].min(initial=math.inf):
        yield Objection(
            f"The clock counts in steps of {figure(tick, 2)} by the end of this run, too coarse "
            "for the shortest service times. Use more replications, or fewer customers."
        )


def _time_repeats(experiment: Experiment) -> Iterator[Objection]:
    rules = [rule.words for rule in experiment.work.behaviours.clock_use().drifting]
    if rules or experiment.pilot.reads_the_clock:
        who = (
            f"The rule {listed(dict.fromkeys(rules), most=3)} uses" if rules else "A function uses"
        )
        yield Objection(
            f"{who} the clock in a way that is not known to repeat, so the model has no known "
            "long run. Write a period in a rule's text, as in now % '24 h', or use "
            "simulate(until=…) or forecast()."
        )
    if experiment.period_trips:
        needed = typeable(experiment.period_trips * len(experiment.samples))
        yield Objection(
            f"One period of the model has about {typeable(experiment.period_trips)} customers, so "
            "this run saw only samples of it, and may miss a queue that builds up. Whole periods "
            f"need customers={needed}; forecast() follows a single one.",
            errs_low=True,
            may_pass=True,
        )


def _two_starts_agree(experiment: Experiment) -> Iterator[Objection]:
    regime, is_foreseen = experiment.pilot.second_regime, experiment.plan.may_collapse
    if regime is not None and not regime.is_sure:
        yield Objection(
            f"The network may have two regimes: long after a burst of load, {regime.fate}. These "
            "numbers describe the one that is reached from empty.",
            errs_low=True,
            is_foreseen=is_foreseen,
        )
    elif regime is not None or experiment.fallen:
        words = "The model is metastable" if is_foreseen else "The network has two regimes"
        words += "" if regime is None else f": after a burst of load, {regime.fate}"
        words += ". These numbers describe the regime that is reached from "
        words += "the usual start. " if experiment.work.populations else "empty. "
        words += _falls(experiment)
        yield Objection(words, errs_low=True, is_foreseen=is_foreseen and not experiment.fallen)


def _falls(experiment: Experiment) -> str:
    if not (fallen := experiment.fallen):
        return "No run fell over."
    numbers = listed([k + 1 for k in fallen], most=20)
    return (
        f"{len(fallen)} of {counted(len(experiment.rounds) * experiment.runs, 'run')} fell over "
        f"(number {numbers}). What followed a fall is kept out."
    )


def _has_settled(experiment: Experiment) -> Iterator[Objection]:
    pilot, off = experiment.pilot, "so the result may be off by more than its intervals."
    warm_up = experiment.warm_up
    cure = "Simulate more customers, in fewer replications."
    if moving := pilot.moving or experiment.imbalance:
        yield Objection(f"The network was still drifting: {moving}, {off} {cure}")
    elif warm_up < pilot.settling / 2:
        yield Objection(
            f"The network was still drifting when the warm-up ended, {off} "
            f"It needs warm_up={typeable(pilot.memory)}."
        )
    elif not pilot.is_settled or (
        experiment.request.warm_up is None and warm_up < _SHARE_OF_THE_MEMORY * experiment.memory
    ):
        growth = " They may grow without bound." if experiment.plan.may_grow.any() else ""
        yield Objection(
            f"The queues were still drifting when the warm-up ended, {off}{growth} {cure}",
            errs_low=True,
            may_pass=pilot.is_settled,
        )
    elif experiment.customers < MEMORIES * pilot.swing:
        yield Objection(
            f"The queues were still drifting, on a scale as long as this run, {off} "
            f"Simulate at least customers={typeable(2 * MEMORIES * pilot.swing)}.",
            errs_low=True,
            may_pass=True,
        )


def _no_run_stands_out(experiment: Experiment) -> Iterator[Objection]:
    if not experiment.period_trips and (found := outlier(experiment.plan, experiment.samples)):
        sample, factor = found
        yield Objection(
            f"Run {sample + 1} held {figure(factor, 2)} times as many customers as the others, so "
            "the result rests on a rare event. Simulate more customers.",
            may_pass=True,
        )


def _tails_were_seen(experiment: Experiment, pool: Pool) -> Iterator[Objection]:
    if not experiment.tails:
        return
    work, means = experiment.work, pool.means()
    busy = work.by_station(means.busy)
    waiting = work.by_station(means.waiting + (0 if means.extras is None else means.extras.parked))
    matters = busy + waiting >= _NEGLIGIBLE * (busy + waiting).sum()
    for tail in experiment.tails:
        subject = f"The {_noun(tail)} at {work.named(tail.station)}"
        unseen = tail.unseen_share(experiment.customers, order=1) * matters[tail.station]
        of_variance = tail.unseen_share(experiment.customers, order=2)
        if of_variance > _MOST_UNSEEN and (matters[tail.station] or not tail.has_variance):
            backlog = experiment.backlog_behind(tail)
            queue, serving = waiting[backlog.possible].sum(), busy[backlog.possible].sum()
            # Only the waits rest on the variance, and they may be a small part of the time.
            of_variance *= min(1, 2 * queue / (queue + serving or 1))
            if not tail.has_variance and (backlog.proven.any() or of_variance > _MOST_UNSEEN):
                verb = "is" if backlog.proven.any() else "may be"
                words = f"{subject} has infinite variance, so the mean wait {verb} infinite."
                yield Objection(f"{words} Trust percentiles, not means.", errs_low=True)
                return
            unseen = max(unseen, of_variance)
        if unseen > _MOST_UNSEEN:
            yield Objection(
                f"{subject} has a tail too heavy for a run of this length, so means are probably "
                "too low. Simulate more customers, or trust percentiles.",
                errs_low=True,
                may_pass=True,
            )
            return


def _rare_branches_were_seen(experiment: Experiment, pool: Pool) -> Iterator[Objection]:
    plan, seen = experiment.plan, experiment.pilot.last
    if seen is None or not pool.time:
        return

    def inside(without: int | None) -> Array:
        rates = pool.rates(without)
        return np.array(sum(rates[name].sum() for name in WHEREABOUTS))

    passes = np.zeros(len(plan.outline.instructions))
    passes[plan.outline.spans] = sum(tally.passes for sample in pool.samples for tally in sample)
    usual = Usual(pool.time, experiment.customers / pool.time, float(inside(None)))
    found = costliest_rarity(plan, passes, seen, usual) if usual.inside else None
    if found is None or found.share <= _MOST_UNSEEN:
        return
    if found.share * usual.inside > half_width(inside, len(pool.samples)):
        length = show_time(found.length, experiment.work.unit)
        yield Objection(
            f"A time of about {length} at {quoted(plan.heading(found.instruction))} came up "
            f"{counted(found.passes, 'time') if found.passes else 'in no run'}, and is long enough "
            "to move the means all the same. Simulate more customers, or trust percentiles.",
            errs_low=not found.passes,
            may_pass=True,
        )


def _noun(tail: Tail) -> str:
    return "time from a rule" if tail.use == "rule" else tail.use
