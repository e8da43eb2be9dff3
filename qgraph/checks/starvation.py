"""Needs that smaller ones can overtake without end.

A freed unit goes to the first in order who can start with it. Nothing is kept back for one who
needs several units at once, so it waits until they happen to be free together, whatever its rank.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from qgraph.base.wording import counted, listed, quoted
from qgraph.model.faults import Faults
from qgraph.model.parts.settled import Supply
from qgraph.model.workload import Workload


class _Claim(NamedTuple):
    """What a visit asks of one resource."""

    station: int
    units: int
    keep_free: int
    rank: tuple[int, int]  # The least goes first.
    is_kept: bool  # Beyond the service, and so never taken from its holder.
    resources: frozenset[int]  # All for which the visit waits at once, with no other choice.


def check_starvation(work: Workload, faults: Faults) -> None:
    supplies, claims = work.behaviours.resources, _claims_by_resource(work)
    passed: dict[_Claim, dict[int, _Claim]] = defaultdict(dict)  # By resource, who passes it.
    for number, rivals in claims.items():
        for claim, rival in _overtakings(supplies[number], number, rivals):
            passed[claim].setdefault(number, rival)
    warned = set()
    for claim, rivals_at in passed.items():
        # With one unit of one resource to wait for, its turn comes with the next that is freed.
        is_starved = len(rivals_at) > 1 or any(claim.units > r.units for r in rivals_at.values())
        if is_starved and claim.station not in warned:
            warned.add(claim.station)
            _warn(work, claim, rivals_at, faults)


def _claims_by_resource(work: Workload) -> dict[int, list[_Claim]]:
    behaviours, found = work.behaviours, defaultdict[int, dict[_Claim, None]](dict)
    for slot, demands in behaviours.needs.items():
        station, priority = int(work.station[slot]), behaviours.priorities.get(slot, 0)
        awaited = frozenset(d.options[0] for d in demands if d.waits and len(d.options) == 1)
        for number in {number for demand in demands for number in demand.options}:
            own = [demand for demand in demands if number in demand.options]
            order = behaviours.resources[number].order
            claim = _Claim(
                station=station,
                units=sum(d.units for d in own if len(d.options) == 1) or own[0].units,
                keep_free=max(demand.keep_free for demand in own),
                rank=(order.get(station, len(order)), priority),
                is_kept=any(demand.until is not None for demand in own),
                resources=awaited,
            )
            found[number][claim] = None
    return {number: list(claims) for number, claims in found.items()}


def _overtakings(
    supply: Supply, number: int, claims: list[_Claim]
) -> Iterator[tuple[_Claim, _Claim]]:
    """Each who waits for much at once, with one who is not ahead of it and can still pass it."""
    for claim in claims:
        is_large = claim.units > 1 or len(claim.resources) > 1
        if is_large and number in claim.resources and supply.units < math.inf:
            rivals = [rival for rival in claims if _can_pass(supply, rival, claim)]
            if rivals:
                yield claim, min(rivals, key=lambda rival: rival.units)


def _can_pass(supply: Supply, rival: _Claim, claim: _Claim) -> bool:
    is_behind = rival.rank > claim.rank
    if rival.rank < claim.rank or (is_behind and supply.preempt and not rival.is_kept):
        return False
    if rival.units + rival.keep_free < claim.units:
        return True
    # Waiting for two resources at once is common, and surprises only one who was put first.
    return is_behind and not rival.keep_free and not claim.resources <= rival.resources


def _warn(work: Workload, claim: _Claim, rivals_at: dict[int, _Claim], faults: Faults) -> None:
    names = [work.behaviours.resources[number].name for number in rivals_at]
    others = work.stations.pick(sorted({rival.station for rival in rivals_at.values()}))
    wanted = listed(names)
    if len(names) == 1:
        wanted = f"{counted(claim.units, 'unit')} of {quoted(names[0])}"
    faults.add(
        "starvation",
        f"{work.named(claim.station)} needs {wanted} at once, so smaller needs at "
        f"{listed(others)} overtake it for as long as they keep coming.",
        "Put it first in the resource's order and set preempt=True, or give the smaller needs "
        "keep_free.",
        nodes=list(dict.fromkeys([work.stations[claim.station], *others])),
        severity="warning",
    )
