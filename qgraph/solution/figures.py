"""From means by slot to the figures of stations, classes and pools."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from qgraph.base.values import Array, ratio
from qgraph.model.model import OPEN
from qgraph.model.workload import Workload
from qgraph.solution.kits import as_class_sees
from qgraph.solvers.equilibrium import Means


class Figures(NamedTuple):
    stations: Array  # A row for each of MEASURES.
    totals: Array
    pools: Array  # A row for each pool.
    resources: Array
    calls: Array


def figures(
    work: Workload,
    means: Means,
    customer_class: int | None = None,
    has_no_mean: Array | None = None,
) -> Figures:
    """The measures of everyone, or of one class."""
    if customer_class is not None and work.behaviours.kits:
        work, means = as_class_sees(work, means, customer_class)
    own = 1.0 if customer_class is None else 1.0 * (work.customer_class == customer_class)
    extras, nothing = means.extras, np.zeros(len(work.stations))
    throughput, busy, waiting = (
        work.by_station(values * own) for values in (means.throughput, means.busy, means.waiting)
    )
    gave_up, held, outside = nothing, nothing, nothing
    if extras is not None:
        gave_up = work.by_station(extras.gave_up * own)
        held, outside = (work.by_station(each * own) for each in (extras.held, extras.parked))
    more, servers, occupied = {} if extras is None else extras.more, work.mean_servers, busy
    number, joined = busy + waiting + held, throughput + gave_up
    if "calling" in more:
        number = number + work.by_station(more["calling"] * own)
    if "occupied" in more:
        occupied, dropped = (work.by_station(more[name] * own) for name in ("occupied", "dropped"))
        joined = joined + dropped
    if "duty" in more:
        duty = work.by_station(more["duty"])
        servers = np.where(duty > 0, duty, servers)
    totals = _totals(work, means, customer_class)
    trips = totals[0]
    visits = (
        throughput / trips if trips else work.by_station(work.flow * own * (work.chain != OPEN))
    )
    response, wait = ratio(np.array([number, waiting + outside]), joined)
    if "early" in more:  # A wait before time 0 lies outside the time that is averaged over.
        early = work.by_station(more["early"] * own)
        number, waiting = np.maximum([number - early, waiting - early], 0)
    utilization = np.minimum(occupied / servers, 1)  # Rounding must not pass 100%.
    rows = [throughput, visits, utilization, number, waiting, response, wait, visits * response]
    rows += (
        [nothing, nothing]
        if extras is None
        else [ratio(gave_up, joined), np.minimum(held / servers, 1)]
    )
    table = np.array([*rows, np.where(np.isinf(servers), 0, servers)])
    resources = _resources(work, more, table)
    if has_no_mean is not None and (is_endless := has_no_mean & (joined > 0)).any():
        table[3:8, is_endless] = totals[1:3] = np.inf  # Numbers and times.
    inside, queued, entries = np.zeros((3, 0)) if extras is None else extras.pools
    return Figures(
        table, totals, np.array([inside, queued, ratio(queued, entries)]).T, resources, _calls(more)
    )


def _resources(work: Workload, more: Mapping[str, Array], stations: Array) -> Array:
    """One that stands for a station's servers takes over their utilization."""
    rows = np.zeros((len(work.behaviours.resources), 4))
    if len(rows) and "resource_used" in more:
        used, duty, queue, entries = (
            more[f"resource_{n}"] for n in ("used", "duty", "queue", "entries")
        )
        rows = np.array([np.minimum(ratio(used, duty), 1), used, queue, ratio(queue, entries)]).T
    for row, supply in zip(rows, work.behaviours.resources, strict=True):
        if (k := supply.stands_for) is not None:
            busy = max(stations[3, k] - stations[4, k], 0)
            row[:] = stations[2, k], busy, stations[4, k], stations[6, k]
            stations[2, k] = 0
    return rows


def _calls(more: Mapping[str, Array]) -> Array:
    if "calls" not in more:
        return np.zeros((0, 3))
    calls, attempts, late, failed = (
        more[n] for n in ("calls", "attempts", "timeouts", "call_failures")
    )
    return np.array([ratio(attempts, calls), ratio(late, attempts), ratio(failed, calls)]).T


def _totals(work: Workload, means: Means, customer_class: int | None) -> Array:
    """They count customers, and not the copies that forks make of them."""
    own: Any = 1.0 if customer_class is None else 1.0 * (work.customer_class == customer_class)
    switches, cycles = 0.0, work.ends_cycle
    if customer_class is not None:
        switches, cycles = _class_ends(work, customer_class)
    number = means.busy + means.waiting
    leaving = means.throughput * work.leave
    ended = means.throughput
    quit = failed = closed_failed = 0.0
    if (extras := means.extras) is not None:
        own = own * ~work.is_copy
        number = number + extras.held + extras.parked + extras.away + extras.more.get("calling", 0)
        errors = extras.more.get("failed", np.zeros(work.size)) * own
        failed, closed_failed = float(errors.sum()), float(errors[work.chain != OPEN].sum())
        leaving = extras.left
        ended, quit = ended + extras.gave_up + extras.turned_away, float((extras.quit * own).sum())
    left = float(((leaving + means.throughput * switches) * own).sum())
    left += failed - closed_failed
    trips = left + float(ended[cycles].sum()) if work.populations else left
    lost, total = float((means.lost * own).sum()), float((number * own).sum())
    came = left + lost + quit or 1.0
    stay = total
    if extras is not None and _is_timed_by_age(work, customer_class, switches * own):
        stay = float((extras.more["age"] * own).sum())
    if extras is not None and "early" in extras.more:
        total = max(total - float((extras.more["early"] * own).sum()), 0.0)
    errors = failed / (trips + lost + quit or 1.0)
    shares = lost / came, quit / came
    return np.array(
        [trips, total, stay / (trips + quit or np.inf), *shares, max(trips - failed, 0), errors]
    )


def _is_timed_by_age(work: Workload, customer_class: int | None, switches: Array) -> bool:
    """Where parts merge, Little's law fails. But an age is known only on leaving the network."""
    kits = work.behaviours.kits
    is_used_up = customer_class is not None and any(
        work.customer_class[slot] == customer_class != kit.into for slot, kit in kits.items()
    )
    return bool(kits) and not is_used_up and not np.any(switches)


def _class_ends(work: Workload, k: int) -> tuple[Any, Array]:
    """The chance of switching out of an open class, and the visits that end a closed cycle."""
    own, tails, heads = work.customer_class == k, work.moves.tails, work.moves.heads
    if not work.is_closed[k]:
        switches = np.bincount(tails, work.probability * ~own[heads], work.size)
        for slot, kit in work.behaviours.kits.items():
            switches[slot] *= kit.size  # The chances are for a part, and what is served is a whole.
        return switches, np.zeros(work.size, dtype=bool)
    own &= ~work.is_copy
    visited = work.station[own]
    named = work.reference.get(k, -1)
    reference = named if named in visited else visited.min(initial=len(work.stations))
    return 0.0, own & (work.station == reference)
