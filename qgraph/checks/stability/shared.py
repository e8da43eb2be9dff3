"""Stability with resources, batches, rules and calls: what is proven overloaded, and what is not.

Each error rests on the least traffic and the shortest times that the model allows.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from qgraph.base.arcs import Arcs
from qgraph.base.units import show_flow
from qgraph.base.values import Array, ratio
from qgraph.base.wording import counted, figure, listed, quoted
from qgraph.checks.calls import fragile, worst_flow
from qgraph.checks.stability.flows import Flows
from qgraph.checks.stability.loads import waiting_loads, work_with_calls
from qgraph.checks.stability.resources import (
    Claim,
    claims_on_resources,
    report_resources,
    shortfall,
)
from qgraph.checks.stability.verdict import ADVICE, FEATURES, overtime, report_overloads
from qgraph.model import features
from qgraph.model.faults import Faults
from qgraph.model.model import OPEN
from qgraph.model.parts.settled import Demand
from qgraph.model.workload import Workload
from qgraph.queues.overload import FULL

HANDLED = FEATURES | features.OF_RESOURCES | features.OF_CALLS
# With these, a station that is crowded works at its full rate.
_AT_FULL_RATE = (
    FEATURES | {"called", "assigns", "replays", "deadlines", "admits", "conditions"}
) - {"blocking", "pools"}
_AT_FULL_RATE |= {
    "sharing",
    "batching",
    "start_ups",
    "rank_rules",
    "scalers",
    "limits",
    "needs",
    "calls",
}
_COMFORTABLE = 0.85


def judged_with_parts(work: Workload, faults: Faults) -> Workload:
    work = _without_idle_scalers(work, faults)
    flows, behaviours = Flows(work), work.behaviours
    sure = flows.sure() * (work.kind != "capacity-limited")
    time = work_with_calls(work)
    load = work.by_station(sure * time)
    overloaded = (load >= FULL * (work.best_rate + overtime(work))) & flows.must_serve
    _report_threads(work, faults, overloaded, sure, load)
    plain = overloaded & (work.by_station(sure * work.least_work) >= FULL * work.best_rate)
    report_overloads(
        work, faults, flows, plain, work.by_station(sure), work.by_station(sure * work.least_work)
    )
    claims = claims_on_resources(work, sure)
    is_unstable = [
        overloaded.any(),
        report_resources(work, faults, claims),
        _report_limits(work, faults, sure),
    ]
    if any([*is_unstable, _report_kits(work, faults, sure)]):
        return work
    in_doubt, is_tight = _in_doubt(work, time, claims)
    if (
        weak := fragile(work, faults, partial(waiting_loads, work)) if behaviours.calls else None
    ) is not None:
        in_doubt &= ~weak
    if in_doubt.any():
        names = work.stations.pick(np.flatnonzero(in_doubt))
        rules = listed(dict.fromkeys(rule.words for rule in behaviours.logic()), most=3)
        reason = (
            f"Its load cannot be decided, because of the rules {rules}"
            if rules
            else "Its share of the traffic depends on who is where"
            if behaviours.quickest
            else "Its load fits on average, but what is shared or held can stand idle"
        )
        message = f"The queue at {listed(names)} is not proven to stay finite. {reason}."
        faults.add(
            "may-be-unstable",
            message,
            ADVICE,
            nodes=names,
            severity="warning" if is_tight else "note",
        )
    return replace(work, may_grow=in_doubt if in_doubt.any() else None, fragile=weak)


def _without_idle_scalers(work: Workload, faults: Faults) -> Workload:
    """No utilization passes a target of 100%, so such a station keeps its first servers."""
    idle = {k: each for k, each in work.behaviours.scalers.items() if each.never_scales}
    if not idle:
        return work
    servers = work.servers.copy()
    for k, scaler in idle.items():
        servers[k] = scaler.minimum
        message = (
            f"{work.named(k)} never has more than {counted(scaler.minimum, 'server')}: its "
            "autoscaler waits for a utilization above 100%."
        )
        hint = "Give it a target below 1, such as 0.7."
        faults.add("never-scales", message, hint, nodes=[work.stations[k]], severity="warning")
    return replace(work, servers=servers)


def _report_threads(
    work: Workload, faults: Faults, overloaded: Array, sure: Array, load: Array
) -> None:
    own = work.by_station(sure * work.least_work)
    for k in np.flatnonzero(overloaded & (own < FULL * work.best_rate)).tolist():
        callees = [
            h
            for s, h, c in work.behaviours.calls_made()
            if work.station[s] == k and c.hold and c.wait
        ]
        names = work.stations.pick(dict.fromkeys(work.station[callees].tolist()))
        message = (
            f"{work.named(k)} runs out of threads: its own work and its calls to {listed(names)} "
            "hold at "
            f"least {figure(load[k])} on average, and it has {figure(work.best_rate[k])}."
        )
        hint = (
            f"Give it more than {figure(load[k])} servers, with some to spare for waits; or set "
            "hold=False."
        )
        edges = [(work.stations[k], name) for name in names]
        faults.add("unstable", message, hint, nodes=[work.stations[k]], edges=edges)


def _report_limits(work: Workload, faults: Faults, sure: Array) -> bool:
    rates = work.by_station(sure)
    over = [k for k, bucket in work.behaviours.limits.items() if rates[k] >= FULL * bucket.rate]
    for k in over:
        message = (
            f"{work.named(k)} gets {show_flow(rates[k], work.unit)}, who wait for tokens that "
            f"come at {figure(work.behaviours.limits[k].rate)}."
        )
        faults.add(
            "unstable", message, "Raise the rate, or set wait=False.", nodes=[work.stations[k]]
        )
    return bool(over)


def _report_kits(work: Workload, faults: Faults, sure: Array) -> bool:
    """Parts pile up if more surely come than the scarcest could ever match."""
    most, is_reported = _most_traffic(work), False
    for k, kit in {
        int(work.station[slot]): kit for slot, kit in work.behaviours.kits.items()
    }.items():
        here = work.station == k
        least, highest = (
            np.bincount(work.customer_class[here], f[here], len(work.classes)) for f in (sure, most)
        )
        scarce = min(kit.counts, key=lambda c: highest[c] / kit.counts[c])
        ample = max(kit.counts, key=lambda c: least[c] / kit.counts[c])
        kits, surplus = highest[scarce] / kit.counts[scarce], least[ample] / kit.counts[ample]
        if is_uneven := surplus > kits * (1 + 1e-9) and not work.can_fill[k]:
            message = (
                f"At {work.named(k)}, parts of class {quoted(work.classes[ample])} pile up: they "
                "come for "
                f"{figure(surplus)} kits per unit of time, and those of "
                f"{quoted(work.classes[scarce])} for {figure(kits)}."
            )
            hint = (
                "Make the parts from one order, with a fork; or limit those who wait, with admit "
                "or patience."
            )
            faults.add("unstable", message, hint, nodes=[work.stations[k]])
        is_reported |= is_uneven
    return is_reported


def _most_traffic(work: Workload) -> Array:
    """By slot; infinite where a choice or a detour leaves it unknown."""
    behaviours = work.behaviours
    steered = [
        *behaviours.overflow,
        *behaviours.abandon,
        *behaviours.choosing,
        *behaviours.conditions,
    ]
    flow = worst_flow(work, work.flow * (work.chain == OPEN))
    return np.where(work.all_ways.beyond(work.slots_with(steered)), 1e100, flow)


def _in_doubt(work: Workload, time: Array, claims: list[Claim]) -> tuple[Array, bool]:
    """The stations whose queues are not proven finite, and whether any load is near its limit."""
    behaviours, most = work.behaviours, _most_traffic(work)
    is_needy, is_patient = (
        work.slots_with(behaviours.needs),
        ~work.always_gives_up & ~work.is_surely_cancelled,
    )
    waits = np.isfinite(work.servers) | (
        work.by_station(is_needy | work.slots_with(behaviours.kits)) > 0
    )
    waits[[k for k, bucket in behaviours.limits.items() if bucket.waits]] = True
    is_open = np.isinf(work.crowd) & (~work.can_fill | work.stations_with(behaviours.blocking))
    # A pool limits the crowd inside it, but not the queue for its places.
    has_no_door = (work.by_station(work.chain == OPEN) > 0) & np.isinf(work.capacity)
    may_pile = (waits & is_open) | (work.waits_for_pool & (is_open | has_no_door))
    may_pile &= work.by_station(is_patient) > 0
    shares = ratio(work.by_station(most * time), work.top_rate)
    for k, bucket in behaviours.limits.items():
        rate = work.by_station(most)[k]
        shares[k] = (
            max(shares[k], rate / bucket.rate)
            if bucket.waits
            else shares[k] * min(bucket.rate / (rate or 1), 1)
        )
    is_odd = work.is_held_in_calls
    is_odd |= features.stations_beyond(work, _AT_FULL_RATE) | (shares >= FULL) | _is_entangled(work)
    is_odd |= work.by_station(work.chain != OPEN) > 0  # Their requests can outlive them.
    is_odd |= (
        work.by_station(work.slots_with([*behaviours.service_paces, *behaviours.service_rules])) > 0
    )
    # A crowded station that is not seen to be busy all the time may never be given more servers.
    is_hindered = work.stations_with(
        [*behaviours.breakdowns, *behaviours.start_ups, *behaviours.batching]
    )
    is_odd |= work.stations_with(behaviours.scalers) & is_hindered
    if behaviours.batching:  # A batch takes the longest of its times, which is above their mean.
        is_odd |= work.stations_with(behaviours.batching) & _has_unlike_times(work)
    if behaviours.blocking:
        is_odd[
            work.station[
                work.moves.tails[
                    work.stations_with(behaviours.blocking)[work.station[work.moves.heads]]
                ]
            ]
        ] = True
    # Whatever can prolong one service keeps its resources from all the others.
    is_prolonged = is_odd | work.has_speed | work.stations_with(behaviours.breakdowns)
    if (
        (is_prolonged[work.station] | work.slots_with(behaviours.calls))[is_needy].any()
        or not all(
            len(each) == 1 and _is_simple(work, each[0]) for each in behaviours.needs.values()
        )
        or (most[is_needy] > Flows(work).sure()[is_needy] * (1 + 1e-9)).any()
    ):
        is_odd |= work.by_station(is_needy) > 0
    in_doubt = (may_pile & is_odd) | _may_circle_for_ever(work)
    fullest_resource = (
        shortfall(work, claims, is_scaled=True)[0].max() if claims and in_doubt.any() else 0
    )
    is_tight = (
        fullest_resource > _COMFORTABLE
        or ((shares > _COMFORTABLE) & (shares < 1e50) & in_doubt).any()
    )
    independent = [k for k in {int(work.station[s]) for s in behaviours.kits} if in_doubt[k]]
    return in_doubt, bool(is_tight or behaviours.logic() or (independent and not behaviours.forks))


def _may_circle_for_ever(work: Workload) -> Array:
    """By station: open customers are on a loop there, and a rule decides if they leave it."""
    if not work.behaviours.conditions or work.capacity < np.inf:
        return np.zeros(len(work.stations), dtype=bool)
    ways, is_ruled = work.own_ways, work.slots_with(work.behaviours.conditions)
    on_loop = ways.mask(ways.tails[ways.on_cycle()])
    circling = is_ruled & on_loop & (work.chain == OPEN) & ~work.is_surely_cancelled
    return work.by_station(circling) > 0


def _has_unlike_times(work: Workload) -> Array:
    """By station, whether its classes differ in the mean or the variability of their service."""
    kinds = np.unique([work.station, work.service_time, work.service_scv], axis=1)
    return np.bincount(kinds[0].astype(int), minlength=len(work.stations)) > 1


def _is_simple(work: Workload, demand: Demand) -> bool:
    supply = work.behaviours.resources[demand.options[0]]
    is_single = len(demand.options) == 1 and demand.units == 1 and not demand.keep_free
    return is_single and demand.until is None and supply.shifts is None


def _is_entangled(work: Workload) -> Array:
    """By station, whether it is on a loop of queues, which can starve each other in turn."""
    size, behaviours = len(work.stations), work.behaviours
    queue = np.arange(size)
    for slot, demands in behaviours.needs.items():
        queue[work.station[slot]] = size + demands[0].options[0]
    ways = work.all_ways
    links = Arcs(
        size + len(behaviours.resources),
        queue[work.station[ways.tails]],
        queue[work.station[ways.heads]],
    )
    is_queue = np.append(np.isfinite(work.servers), np.ones(len(behaviours.resources), dtype=bool))
    is_entangled = (np.bincount(links.component, is_queue) > 1)[links.component[queue]]
    is_double = (queue >= size) & np.isfinite(work.servers)  # It waits for two things at once.
    return (is_entangled & (bool(behaviours.needs) or len(work.classes) > 1)) | is_double
