"""Overloaded stations, and those that are not proven to cope."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qgraph.base.units import show_flow
from qgraph.base.values import Array
from qgraph.base.wording import figure, listed
from qgraph.checks.stability import holding, orders
from qgraph.checks.stability.flows import Flows
from qgraph.model import features
from qgraph.model.faults import Faults
from qgraph.model.model import OPEN
from qgraph.model.workload import Workload
from qgraph.queues.overload import FULL, overload

# What the proofs below allow for. With anything else, no queue near it is proven finite.
FEATURES = (
    features.BCMP
    | features.NOT_POISSON
    | {
        *(features.GENERAL_QUEUE, features.UNEQUAL_QUEUE, features.ROOM, features.POOL_ORDER),
        *(
            "priority",
            "priority-pr",
            "priorities",
            "sjf",
            "srpt",
            "breakdowns",
            "shifts",
            "patience",
        ),
        *("balking", "overflow", "abandon", "round_robin", "shortest_queue", "forks", "copies"),
        *("blocking", "pools", features.MAY_GROW),
    }
)
# With these alone, every customer is served wherever the traffic equations say.
_LOSSLESS = features.BCMP | {
    features.GENERAL_QUEUE,
    features.UNEQUAL_QUEUE,
    features.RENEWAL_ARRIVALS,
}
ADVICE = "simulate() shows within seconds whether the queues grow."


def judged(work: Workload, faults: Faults) -> Workload:
    """The workload, marked with the stations whose queues may grow."""
    stragglers = any(f.quorum < f.copies or f.join is None for f in work.behaviours.forks.values())
    if -1 in faults.doubted["service"] or (
        work.kind in ("closed", "capacity-limited") and not stragglers
    ):
        return work
    if work.kind in ("closed", "capacity-limited"):
        in_doubt = (
            np.isinf(np.minimum(work.crowd, work.room)) & np.isfinite(work.servers) & work.is_used
        )
        cause = "Nobody waits for some of the copies there, so their number is not limited"
        return _in_doubt(work, faults, in_doubt, cause)
    is_plain = not features.beyond(work, _LOSSLESS)
    if is_plain and not (work.open_load >= FULL * work.top_rate).any() and len(work.classes) == 1:
        return work
    if faults.doubted["service"] and not is_plain:
        return work
    if (reason := features.why_not(work, FEATURES)) is not None:
        return _in_doubt(work, faults, work.is_used, f"No proof applies, since {reason}")
    overloaded, may_grow = _by_load(work, faults, is_plain)
    if overloaded:
        return work
    for stations, reason in [*holding.doubts(work, faults), *orders.doubts(work)]:
        _warn(work, faults, stations, reason)
        may_grow = may_grow | stations
    return replace(work, may_grow=may_grow) if may_grow.any() else work


def with_doubts_of_timing(work: Workload, faults: Faults) -> Workload:
    """The loads take failures to be independent of shifts. Fixed times may always fall in one."""
    if not (work.behaviours.breakdowns and work.may_fail_in_step.any()):
        return work
    if any(f.severity == "error" for f in faults.findings()):
        return work
    at_worst = np.zeros(len(work.stations))
    for k in np.flatnonzero(work.may_fail_in_step).tolist():
        in_repair = work.servers[k] * (1 - work.behaviours.breakdowns[k].availability)
        at_worst[k] = work.mean_servers[k] - in_repair
    in_doubt = work.may_fail_in_step & (work.open_load > 0) & (work.open_load >= at_worst)
    in_doubt &= ~work.can_fill
    known = np.zeros_like(in_doubt) if work.may_grow is None else work.may_grow
    reason = "Its breakdowns come at fixed times, and may always hit a shift"
    _warn(work, faults, in_doubt & ~known, reason)
    return replace(work, may_grow=in_doubt | known) if in_doubt.any() else work


def _by_load(work: Workload, faults: Faults, is_plain: bool) -> tuple[bool, Array]:
    """Whether a station is proven to be overloaded, and the mask of those in doubt."""
    nominal, flows = work.flow * (work.chain == OPEN), Flows(work)
    sure = nominal if is_plain else flows.sure()
    rate, load = work.by_station(sure), work.by_station(sure * work.service_time)
    at_the_limit = _without_chance(work) & (load <= work.top_rate / FULL)
    overloaded = (load >= FULL * work.best_rate) & flows.must_serve & ~at_the_limit
    overloaded[list(faults.doubted["service"])] = False
    in_doubt = (
        at_the_limit
        & (load >= FULL * work.top_rate)
        & (work.by_station(features.clockwork(work)) == 0)
    )
    if not (is_plain or overloaded.any()):
        in_doubt |= flows.in_doubt()
    if in_doubt.any() and not is_plain and (exact := flows.exact(in_doubt)) is not None:
        rate, load = work.by_station(exact), work.by_station(exact * work.service_time)
        overloaded, in_doubt = (
            in_doubt & (load >= FULL * work.best_rate),
            in_doubt & (work.best_rate > work.top_rate),
        )
    if (borrowed := overloaded & _saved_by_overtime(work, load)).any():
        overloaded = overloaded & ~borrowed
        reason = "It can cope only by work past the end of shifts"
        _warn(work, faults, borrowed, reason)
        if not overloaded.any():
            return False, in_doubt | borrowed
    report_overloads(work, faults, flows, overloaded, rate, load)
    crowded = flows.least_load() if in_doubt.any() and not is_plain else None
    if crowded is not None and flows.is_too_much(crowded[1]):
        stations, share = crowded
        names = work.stations.pick(np.flatnonzero(stations))
        message = (
            f"However customers are shared out, {listed(names)} "
            f"{'get' if len(names) > 1 else 'gets'} "
            f"{figure(100 * share)}% of the work that can be done there."
        )
        faults.add("unstable", message, "Add servers, or lower the load.", nodes=names)
        return True, in_doubt
    if not overloaded.any():
        reason = "With no chance in the times, a load of 100% may or may not be carried"
        if not is_plain:
            reason = "The load there depends on how many are lost, or choose another way, before it"
        _warn(work, faults, in_doubt, reason)
    return bool(overloaded.any()), in_doubt


def report_overloads(
    work: Workload, faults: Faults, flows: Flows, overloaded: Array, rate: Array, load: Array
) -> None:
    """A station behind an overloaded one does not get its whole load until that one is mended."""
    is_later = np.zeros(len(load), dtype=bool)
    if overloaded.sum() > 1:
        alone = work.by_station(flows.sure(overloaded[work.station]) * work.least_work)
        is_later = overloaded & (alone < FULL * work.best_rate)
        # On a loop each may be behind the other, and the fullest is then sure to be overloaded.
        is_later[np.argmax(load / work.top_rate * overloaded)] &= (overloaded & ~is_later).any()
    first = listed(work.stations.pick(np.flatnonzero(overloaded & ~is_later)))
    for k in np.flatnonzero(overloaded).tolist():
        facts = rate[k], load[k], work.rates_of(k), work.unit, _availability(work, k)
        message, hint = overload(work.named(k), *facts)
        if is_later[k]:
            message = (
                f"{work.named(k)} would be overloaded too, once the overload before it is mended "
                f"({first}): it would then get {show_flow(rate[k], work.unit)}."
            )
        severity = "warning" if is_later[k] else "error"
        faults.add("unstable", message, hint, nodes=[work.stations[k]], severity=severity)


def _availability(work: Workload, station: int) -> float:
    breakdown = work.behaviours.breakdowns.get(station)
    on_duty = work.mean_servers[station] / work.servers[station] if work.behaviours.shifts else 1.0
    return on_duty * (1.0 if breakdown is None else breakdown.availability)


def _saved_by_overtime(work: Workload, load: Array) -> Array:
    extra = overtime(work)
    return (extra > 0) & (load < np.minimum(work.top_rate + extra, work.servers))


def overtime(work: Workload) -> Array:
    """By station, the most servers that it gains, as those whose shift ends finish a service."""
    extra = np.zeros(len(work.stations))
    for k, steps in work.behaviours.shifts.items():
        counts = np.minimum(steps.values, 1e100)
        drops = np.maximum(np.roll(counts, 1) - counts, 0).sum()
        extra[k] = (
            drops
            * (work.service_time * (1 + work.service_scv))[work.station == k].max(initial=0)
            / steps.period
        )
    return extra


def _without_chance(work: Workload) -> Array:
    """By station: nothing that reaches it, and nothing in it, is random."""
    if work.arrival_scv.min(initial=1) > 0:
        return np.zeros(len(work.stations), dtype=bool)
    random = ((work.arrival > 0) & (work.arrival_scv > 0)) | (
        work.service_scv * work.service_time > 0
    )
    random[[slot for slot, law in work.behaviours.batches.items() if law.scv]] = True
    random |= work.stations_with(work.behaviours.breakdowns)[work.station]
    by_chance = (work.probability < 1) & ~work.slots_with(work.behaviours.round_robin)[
        work.moves.tails
    ]
    random[work.moves.heads[by_chance]] = True
    return work.by_station(work.all_ways.reach(random)) == 0


def _warn(work: Workload, faults: Faults, stations: Array, reason: str) -> None:
    if stations.any():
        names = work.stations.pick(np.flatnonzero(stations))
        message = f"The queue at {listed(names)} is not proven to stay finite. {reason}."
        faults.add("may-be-unstable", message, ADVICE, nodes=names, severity="warning")


def _in_doubt(work: Workload, faults: Faults, stations: Array, reason: str) -> Workload:
    _warn(work, faults, stations, reason)
    return replace(work, may_grow=stations) if stations.any() else work
