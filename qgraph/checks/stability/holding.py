"""Blocking and pools, which leave servers idle and so lower the load that a network can carry.

The limit is the throughput with a backlog that never ends (Lavenberg, 1978). That is a closed
network, which can often be solved exactly.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from qgraph.base.arcs import Arcs
from qgraph.base.units import show_flow, show_rate
from qgraph.base.values import Array
from qgraph.base.wording import counted, figure, listed, quoted
from qgraph.errors import QGraphError
from qgraph.model import features
from qgraph.model.behaviours import Pool
from qgraph.model.faults import Faults
from qgraph.model.model import OPEN
from qgraph.model.workload import Workload
from qgraph.queues.overload import FULL
from qgraph.solvers.choice import exact_equilibrium

_MOST_SOLVES, _MOST_SLOTS = 10, 1000
# With these, a group behind an endless backlog behaves as the closed network does.
_SATURABLE = (
    features.BCMP
    | features.NOT_POISSON
    | {
        *(features.GENERAL_QUEUE, features.UNEQUAL_QUEUE, features.ROOM, features.MAY_GROW),
        *(
            "blocking",
            "pools",
            "breakdowns",
            "round_robin",
            "priority",
            "priority-pr",
            "priorities",
        ),
    }
)


def loads(work: Workload) -> list[float]:
    """For each line or pool whose limit is known, the share of that which it gets."""
    judge = _Judge(work, Faults(), wants_limits=True)
    judge.blocking(), judge.pools()
    return judge.loads


def doubts(work: Workload, faults: Faults) -> Iterator[tuple[Array, str]]:
    """Reports what is proven unstable, and yields what is not proven either way."""
    if work.behaviours.blocking or work.behaviours.pools:
        judge = _Judge(work, faults)
        yield (
            judge.blocking(),
            "Blocking idles its servers, which lowers the load that it can carry",
        )
        yield judge.pools(), "A pool there lets too few in to keep every server busy"


class _Judge:
    def __init__(self, work: Workload, faults: Faults, wants_limits: bool = False) -> None:
        self.work, self.faults, self._solves_left = work, faults, _MOST_SOLVES
        self.loads: list[float] = []
        behaviours = work.behaviours
        self.is_open = work.chain == OPEN
        steered = [*behaviours.overflow, *behaviours.abandon, *behaviours.choosing]
        after = work.all_ways.beyond(work.slots_with(steered))
        # By station: whether the traffic equations give the most that comes, and all that does.
        self.is_bounded = work.by_station(after | ~self.is_open) == 0
        self.is_known = self.is_bounded & (
            work.by_station(work.all_ways.reach(work.can_be_shed)) == 0
        )
        slowest = np.ones(len(work.stations))
        slowest[list(work.speed)] = [speed.min() for speed in work.speed.values()]
        slowest[[*behaviours.breakdowns, *behaviours.shifts]] = (
            1e-100  # These bounds do not allow for failures.
        )
        self.demand = work.open_load / slowest + (math.inf if wants_limits else 0)
        self.is_held_up = np.zeros(len(work.stations), dtype=bool)

    def blocking(self) -> Array:
        work, size = self.work, len(self.work.stations)
        blocks = work.stations_with(work.behaviours.blocking) & work.can_fill
        tails, heads = work.station[work.moves.tails], work.station[work.moves.heads]
        holds = blocks[heads] & (tails != heads)
        self.is_held_up[tails[holds]] = True
        links = Arcs(
            size, np.append(tails[holds], heads[holds]), np.append(heads[holds], tails[holds])
        )
        patient = work.by_station(self.is_open & ~work.always_gives_up) > 0
        fronts, in_doubt = self.is_held_up & ~work.can_fill & patient, np.zeros(size, dtype=bool)
        for group in links.components(links.mask(links.tails)):
            front = group[fronts[group]]
            # While anyone waits, and nothing is deadlocked, some server in the group is at work.
            if not len(front) or (self.is_bounded[group].all() and self.demand[group].sum() < FULL):
                continue
            is_line = (
                len(front) == 1
                and work.servers[front[0]] < math.inf
                and blocks[group].sum() == len(group) - 1
            )
            crowd = work.room[group[blocks[group]]].sum() + work.servers[front[0]]
            limit = self._saturated(group, int(crowd), front[0]) if is_line else None
            if limit is None:
                in_doubt[front] = True
            else:
                others = listed(work.stations.pick(group[blocks[group]]))
                subject = f"Blocked by {others}, {work.named(front[0])}"
                self._compare(subject, limit, front, f"Add places at {others}, or servers.")
        return in_doubt

    def pools(self) -> Array:
        work, in_doubt = self.work, np.zeros(len(self.work.stations), dtype=bool)
        for number, pool in enumerate(work.behaviours.pools):
            group = np.array(pool.stations)
            if not pool.drops and work.open_load[group].any() and self._is_waited_for(number):
                in_doubt[group] |= not self._is_settled(pool, group)
        return in_doubt

    def _is_waited_for(self, number: int) -> bool:
        """Whether anyone who enters the pool would wait for ever."""
        patience = self.work.behaviours.patience
        return not patience or any(
            number in pools and slot not in patience for slot, pools in self._entered.items()
        )

    @cached_property
    def _entered(self) -> dict[int, set[int]]:
        return self.work.places_needed()

    def _is_settled(self, pool: Pool, group: Array) -> bool:
        work = self.work
        is_alone = (
            all(len(work.pools_at[k]) == 1 for k in pool.stations)
            and not self.is_held_up[group].any()
        )
        is_alone &= not (
            work.behaviours.forks
            and work.by_station(work.is_copy | work.slots_with(work.behaviours.forks))[group].any()
        )
        needed = work.open_load[group].sum()
        subject = f"The pool {quoted(pool.name)} of {pool.size:,}"
        if (
            is_alone
            and self.is_known[group].all()
            and not work.has_speed[group].any()
            and needed >= pool.size * FULL
        ):
            message = f"{subject} needs {figure(needed)} places on average for service alone."
            hint = f"Give it at least {counted(needed // 1 + 1, 'place')}, or when_full='drop'."
            self.faults.add("unstable", message, hint, nodes=work.stations.pick(group))
            return True
        # A full pool keeps at least this many servers at work.
        at_work = min(pool.size, work.servers[group].min()) if is_alone else 1
        is_apart = is_alone or (not self.is_held_up[group].any() and self._nests(pool))
        if self.is_bounded[group].all() and is_apart and self.demand[group].sum() < FULL * at_work:
            return True
        limit = self._saturated(group, pool.size, None) if is_alone else None
        if limit is not None:
            self._compare(subject, limit, group, "Give it more places, or add servers in it.")
        return limit is not None

    def _nests(self, pool: Pool) -> bool:
        """Whether its customers wait only for pools that lie within it, and are never copied."""
        work, inside = self.work, set(pool.stations)
        others = {p for k in inside for p in work.pools_at[k]}
        return not work.behaviours.forks and all(
            inside.issuperset(work.behaviours.pools[p].stations) for p in others
        )

    def _compare(
        self, subject: str, limit: tuple[float, float], stations: Array, hint: str
    ) -> None:
        offered, most = limit
        self.loads.append(offered / most)
        if offered >= most * (1 - 1e-10):
            message = (
                f"{subject} gets {show_flow(offered, self.work.unit)} and can pass "
                f"{show_rate(most, self.work.unit)} ({figure(100 * offered / most)}%)."
            )
            self.faults.add("unstable", message, hint, nodes=self.work.stations.pick(stations))

    def _saturated(self, group: Array, crowd: int, front: int | None) -> tuple[float, float] | None:
        """The rate into a group of stations, and the most that it can pass; None if not known.

        Whoever leaves the group is replaced at once.
        """
        work = self.work
        undeclared = features.stations_beyond(work, _SATURABLE)[group].any()
        if self._solves_left <= 0 or undeclared or not self.is_known[group].all():
            return None
        self._solves_left -= 1
        inside = work.stations_with(group)[work.station]
        tails, heads = work.moves.tails, work.moves.heads
        from_outside = work.flow[tails] * work.probability * ~inside[tails]
        entries = (work.arrival + np.bincount(heads, from_outside, work.size))[inside]
        if (
            inside.sum() > _MOST_SLOTS
            or work.is_copy[inside].any()
            or work.slots_with(work.behaviours.forks)[inside].any()
        ):
            return None
        if front is not None and (work.station[inside][entries > 0] != front).any():
            return None
        if front is not None and (work.station[inside] == front).sum() > 1:
            return None  # The classes in a long queue are not those of a short one.
        if np.count_nonzero(entries) > 1 and work.behaviours.batches:
            return None  # They would come in runs of one kind.
        part = work.restricted(inside)
        if front is not None:
            # The backlog waits at the front itself, so there the crowd must not matter.
            is_orderly = work.is_in_turn[front] or work.is_exponential[work.station == front].all()
            if not is_orderly or front in work.pools_at:
                return None
            speed = {
                k: factors[-1:] if k == front else factors for k, factors in work.speed.items()
            }
            part = replace(part, speed=speed)
        closed = _closed_up(part, entries / entries.sum(), work.flow[inside] / entries.sum(), crowd)
        try:
            passed = exact_equilibrium(closed).means.throughput @ part.leave
        except QGraphError:
            return None
        return float(entries.sum()), float(passed)


def _closed_up(part: Workload, entries: Array, visits: Array, crowd: int) -> Workload:
    """The slots as a closed network, in which each exit leads to the entries."""
    exits, starts = np.flatnonzero(part.leave), np.flatnonzero(entries)
    tails = np.append(part.moves.tails, np.repeat(exits, len(starts)))
    heads = np.append(part.moves.heads, np.tile(starts, len(exits)))
    chances = np.append(part.probability, np.outer(part.leave[exits], entries[starts]))
    order = np.argsort(tails, kind="stable")
    return replace(
        part,
        kind="closed",
        capacity=math.inf,
        arrival=0 * entries,
        arrival_scv=1 + 0 * entries,
        leave=0 * entries,
        moves=Arcs(part.size, tails[order], heads[order]),
        probability=chances[order],
        behaviours=replace(part.behaviours, pools=(), gaps={}, batches={}, paces={}),
        chain=np.zeros(part.size, dtype=int),
        populations=(crowd,),
        ends_cycle=np.arange(part.size) == starts[0],
        flow=visits / visits[starts[0]],
        may_grow=None,
    )
