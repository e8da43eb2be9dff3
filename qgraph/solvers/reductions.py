"""Models with resources or calls that are ordinary networks in disguise, and so have formulas."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from qgraph.base.values import ratio
from qgraph.model import features
from qgraph.model.workload import Workload
from qgraph.solvers.calls import time_in_calls, without_calls
from qgraph.solvers.choice import Choice
from qgraph.solvers.equilibrium import Equilibrium, Extras


def reduced(work: Workload, is_hurried: bool = False) -> Equilibrium | None:
    """The exact answer, if the disguise is one that is known."""
    if (plain := _with_own_servers(work)) is not None:
        return Choice(plain, is_hurried).exact()
    plain = without_calls(work) if work.behaviours.calls else None
    if plain is None or features.beyond(plain, features.BCMP | {features.MAY_GROW}):
        return None
    visits = Choice(replace(plain, may_grow=None), is_hurried).exact()
    return None if visits is None else _with_calls(work, visits)


def _with_own_servers(work: Workload) -> Workload | None:
    """A resource that one station alone needs, and always once, is that station's servers."""
    behaviours, users = work.behaviours, defaultdict[int, set[int]](set)
    if not behaviours.needs or behaviours.calls or behaviours.blocking:
        return None
    for slot, (demand, *others) in behaviours.needs.items():
        if others or demand != demand._replace(
            options=demand.options[:1], units=1, until=None, waits=True, keep_free=0
        ):
            return None
        users[demand.options[0]].add(slot)
    servers, resources = work.servers.copy(), list(behaviours.resources)
    for number, slots in users.items():
        supply, k = resources[number], int(work.station[min(slots)])
        is_alone = slots == set(np.flatnonzero(work.station == k).tolist()) and work.is_in_turn[k]
        is_fixed = supply.shifts is None and not (supply.preempt or supply.speed)
        if not (is_alone and is_fixed and servers[k] == math.inf and supply.units <= work.room[k]):
            return None
        servers[k], resources[number] = supply.units, supply._replace(stands_for=k)
    plain = replace(behaviours, needs={}, resources=tuple(resources))
    return replace(work, servers=servers, behaviours=plain)


def _with_calls(work: Workload, visits: Equilibrium) -> Equilibrium:
    """The means of the network of visits, with the time that callers wait added."""
    means, none = visits.means, np.zeros(work.size)
    stay = ratio(means.busy + means.waiting, means.throughput)
    calling = means.throughput * time_in_calls(work, stay, is_held=False)
    counts = np.zeros(len(work.call_edges))
    for slot, head, call in work.behaviours.calls_made():
        counts[work.call_edges[work.station[slot], work.station[head]]] += (
            means.throughput[slot] * call.mean_times
        )
    more = {
        "calling": calling,
        "calls": counts,
        "attempts": counts,
        "timeouts": 0 * counts,
        "call_failures": 0 * counts,
    }
    extras = Extras(
        means.throughput * work.leave,
        means.lost,
        none,
        none,
        none,
        none,
        np.zeros((3, 0)),
        more=more,
    )
    return Equilibrium(work, replace(means, extras=extras), visits.method, exact=True)
