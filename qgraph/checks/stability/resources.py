"""Whether resources can carry their stations, by a linear programme whose duals give the cut."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qgraph.base.arcs import Arcs
from qgraph.base.values import Array
from qgraph.base.wording import counted, figure, listed, quoted
from qgraph.model.faults import Faults
from qgraph.model.parts.settled import Demand
from qgraph.model.workload import Workload
from qgraph.solvers.calls import time_in_calls
from qgraph.solvers.traffic import open_flow


class Claim(NamedTuple):
    """Units of a need that are in use on average: in service at speed 1, and otherwise held."""

    station: int
    demand: Demand
    serving: float
    holding: float


def pressure(work: Workload, flow: Array) -> Array:
    """By resource, roughly how busy it would be with this traffic."""
    busy = np.zeros(len(work.behaviours.resources))
    for claim in claims_on_resources(work, flow):
        units = np.array(
            [min(work.behaviours.resources[n].mean_units, 1e9) for n in claim.demand.options]
        )
        busy[list(claim.demand.options)] += (claim.serving + claim.holding) / max(units.sum(), 1e-9)
    return busy


def claims_on_resources(work: Workload, sure: Array) -> list[Claim]:
    """A unit that is kept counts through all the later services for which it is."""
    behaviours, claims = work.behaviours, []
    sizes = np.ones(len(work.stations))
    sizes[list(behaviours.batching)] = [batch.size for batch in behaviours.batching.values()]
    in_calls = time_in_calls(work, work.least_time, is_held=True)
    whole_stay = work.least_time * sizes[work.station] + time_in_calls(
        work, work.least_time, is_held=False
    )
    for slot, demands in behaviours.needs.items():
        k = int(work.station[slot])
        for demand in (d for d in demands if d.until is None and sure[slot]):
            # The least time allows for the best speed, which the programme applies itself.
            time = work.least_time[slot] * max(
                behaviours.resources[n].speed.get(k, 1) for n in demand.options
            )
            claims.append(
                Claim(
                    k,
                    demand,
                    sure[slot] * demand.units * time,
                    sure[slot] * demand.units * in_calls[slot],
                )
            )
    spans: dict[Demand, list[int]] = {}
    for slot, kept in work.kept.items():
        for demand in kept:
            spans.setdefault(demand, []).append(slot)
    for demand, slots in spans.items():
        holders = _holders(work, sure, demand, np.sort(slots))
        takers = [s for s in slots if demand in behaviours.needs.get(s, ())]
        if held := demand.units * float(holders @ whole_stay[np.sort(slots)]):
            claims += [Claim(int(work.station[s]), demand, 0.0, held / len(takers)) for s in takers]
    return claims


def _holders(work: Workload, sure: Array, demand: Demand, slots: Array) -> Array:
    """At these slots, the rate of those who hold a need. Where it is taken, all do."""
    takes = np.array([demand in work.behaviours.needs.get(slot, ()) for slot in slots.tolist()])
    moves = np.concatenate(
        [np.arange(*np.searchsorted(work.moves.tails, [s, s + 1])) for s in slots.tolist()]
    )
    moves = moves[work.station[work.moves.tails[moves]] != demand.until]
    tails, heads = (
        np.searchsorted(slots, ends[moves]) for ends in (work.moves.tails, work.moves.heads)
    )
    chances = (
        work.probability[moves]
        * ~takes[heads]
        * work.surely_goes_on[slots[tails]]
        * ~work.can_be_shed[slots[heads]]
    )
    leave = np.maximum(1 - np.bincount(tails, chances, len(slots)), 1e-12)
    return open_flow(Arcs(len(slots), tails, heads), chances, leave, sure[slots] * takes)


def _supplies(work: Workload, claims: list[Claim]) -> Array:
    """The mean units, with the most that work past the end of shifts can add."""
    longest = float((work.service_time * (1 + work.service_scv)).sum())
    supplies = []
    for number, supply in enumerate(work.behaviours.resources):
        units = supply.mean_units
        if (steps := supply.shifts) is not None and steps.period < math.inf:
            drops = np.maximum(np.roll(steps.values, 1) - steps.values, 0).sum()
            is_kept = any(c.holding and number in c.demand.options for c in claims)
            units = (
                supply.units
                if is_kept
                else min(units + drops * longest / steps.period, supply.units)
            )
        supplies.append(min(units, 1e12))
    return np.array(supplies)


def shortfall(work: Workload, claims: list[Claim], is_scaled: bool) -> tuple[Array, Array]:
    """By resource, the fewest more units that would carry the claims; and those that bind.

    If scaled, it is instead the one factor on all units that would. The duals give the minimum cut.
    """
    from scipy.optimize import linprog

    resources, units = work.behaviours.resources, _supplies(work, claims)
    levels = sorted({(n, c.demand.keep_free) for c in claims for n in c.demand.options})
    rows_of: dict[int, list[tuple[int, int]]] = {}
    for row, (number, kept) in enumerate(levels):
        rows_of.setdefault(number, []).append((row, kept))
    ways = [(k, n) for k, claim in enumerate(claims) for n in claim.demand.options]
    uses = [
        (
            row,
            column,
            claims[k].serving / resources[n].speed.get(claims[k].station, 1) + claims[k].holding,
        )
        for column, (k, n) in enumerate(ways)
        for row, kept in rows_of[n]
        if kept <= claims[k].demand.keep_free
    ]
    owners = np.array([number for number, _ in levels])
    room = np.maximum(units[owners] - [kept for _, kept in levels], 1e-9) * (
        1 - 1e-6 * (not is_scaled)
    )
    extra = 1 if is_scaled else len(resources)
    uses += [
        (row, len(ways) + n * (not is_scaled), -room[row] if is_scaled else -1.0)
        for row, n in enumerate(owners)
    ]
    rows, columns, values = zip(*uses, strict=True)
    found = linprog(
        np.append(np.zeros(len(ways)), np.ones(extra)),
        sparse.csr_array((values, (rows, columns)), (len(levels), len(ways) + extra)),
        room * (not is_scaled),
        sparse.csr_array(
            (np.ones(len(ways)), ([k for k, _ in ways], np.arange(len(ways)))),
            (len(claims), len(ways) + extra),
        ),
        np.ones(len(claims)),
        options={"time_limit": 20},
    )
    if found.status != 0:
        return np.zeros(extra), np.zeros(len(resources), dtype=bool)
    return found.x[len(ways) :], np.bincount(
        owners, found.ineqlin.marginals < -1e-9, len(resources)
    ) > 0


def report_resources(work: Workload, faults: Faults, claims: list[Claim]) -> bool:
    if not claims:
        return False
    resources, (lacking, binds) = (
        work.behaviours.resources,
        shortfall(work, claims, is_scaled=False),
    )
    bound = [claim for claim in claims if binds[list(claim.demand.options)].all()]
    pairs = np.array(
        [(c.demand.options[0], n) for c in bound for n in c.demand.options], dtype=int
    ).reshape(-1, 2)
    links, is_reported = Arcs(len(resources), pairs.ravel(), pairs[:, ::-1].ravel()), False
    for group in links.components(binds):
        if (short := float(lacking[group].sum())) > 2e-7:
            stations = work.stations.pick(
                dict.fromkeys(c.station for c in bound if c.demand.options[0] in group)
            )
            names, units = (
                listed(resources[n].name for n in group),
                sum(resources[n].mean_units for n in group),
            )
            needed = _supplies(work, claims)[group].sum() * (1 - 1e-6) + short
            message = (
                f"{listed(stations)} need{'s' * (len(stations) == 1)} {figure(needed)} units of "
                f"{names} on average, and "
                f"there {'is' if units == 1 else 'are'} {figure(units)} "
                f"({figure(100 * needed / max(units, 1e-9))}%)."
            )
            where = (
                quoted(resources[group[lacking[group].argmax()]].name)
                if len(group) == 1
                else "them"
            )
            hint = (
                f"Add at least {counted(math.ceil(needed - units + 1e-5), 'unit')} to {where}, or "
                "shorten the work."
            )
            faults.add("unstable", message, hint, nodes=stations)
            is_reported = True
    return is_reported
