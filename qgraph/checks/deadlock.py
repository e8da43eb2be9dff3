"""Findings about cycles of full stations, or of pools, in which each waits for the next.

A closed network of one class deadlocks if and only if its population can fill such a cycle
(Kundu and Akyildiz, 1989). A deadlock is an error only where chance is sure to bring it about.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from qgraph.base.arcs import Arcs
from qgraph.base.values import Array
from qgraph.base.wording import arrowed, counted, quoted
from qgraph.model.faults import Faults
from qgraph.model.model import OPEN
from qgraph.model.workload import Workload
from qgraph.topology.cycles import SearchTooLong, light_cycles


def check_deadlock(work: Workload, faults: Faults) -> None:
    for kind in (_Blocking, _Pools):
        if kind.applies(work):
            try:
                kind(work).report(faults)
            except SearchTooLong:
                message = "The network has too many long cycles to rule a deadlock out."
                faults.add(
                    "deadlock", message, "simulate() stops if it meets one.", severity="warning"
                )


class _Waiting:
    """A graph of things that hold customers. `holders[k]` is the slot that waits along arc k."""

    arcs: Arcs
    holders: Array
    sizes: Array
    covers: list[tuple[int, ...]]  # By node, its stations.

    def __init__(self, work: Workload) -> None:
        self.work = work

    def _is_sure(self, cycle: list[int]) -> bool:
        raise NotImplementedError

    def _finding(self, cycle: list[int], is_sure: bool) -> tuple[str, str, dict[str, Any]]:
        raise NotImplementedError

    def _limits(self, arcs: Arcs, crowd: float) -> list[float]:
        """By node, the most customers in its strongly connected part at once."""
        limits, work = np.full(arcs.size, crowd), self.work
        for part in (
            arcs.components(arcs.mask(arcs.tails[arcs.on_cycle()])) if work.behaviours.pools else ()
        ):
            around = set.intersection(
                *(set(work.pools_at.get(k, ())) for n in part for k in self.covers[n])
            )
            sizes = [work.behaviours.pools[p].size for p in around if not self._is_node(p, part)]
            limits[part] = min([crowd, *sizes]) if not work.is_copy.any() else crowd
        return limits.tolist()

    def _is_node(self, pool: int, part: Array) -> bool:
        return False

    def _cycles(self, among: Array, crowd: float) -> Iterator[list[int]]:
        arcs = self.arcs.where(among)
        return light_cycles(arcs, self.sizes.tolist(), self._limits(arcs, crowd))

    def report(self, faults: Faults) -> None:
        work, found = self.work, dict[int, tuple[list[int], bool]]()
        crowds = {OPEN: work.capacity} | dict(enumerate(work.populations))
        chains = np.unique(work.chain[self.holders]).tolist()
        for chain in chains:
            for cycle in self._cycles(work.chain[self.holders] == chain, crowds[chain]):
                if not found.get(part := self.arcs.component[cycle[0]], (0, False))[1]:
                    found[part] = cycle, self._is_sure(cycle)
        if len(chains) > 1 or work.is_copy[self.holders].any():
            together = math.inf if work.is_copy.any() else sum(crowds[chain] for chain in chains)
            for cycle in self._cycles(np.ones(len(self.holders), dtype=bool), together):
                found.setdefault(self.arcs.component[cycle[0]], (cycle, False))
        for cycle, is_sure in found.values():
            message, hint, where = self._finding(cycle, is_sure)
            faults.add(
                "deadlock", message, hint, severity="error" if is_sure else "warning", **where
            )

    def _cure(self, cycle: list[int], more: str) -> str:
        work, places = self.work, int(self.sizes[cycle].sum())
        if work.kind == "closed" or work.capacity < math.inf:
            crowd = sum(work.populations) if work.populations else int(work.capacity)
            whole = "population" if work.populations else "graph's capacity"
            extra = counted(crowd - places + 1, "place")
            return f"Add {extra} to {more}, or lower the {whole} to {places - 1:,}."
        return f"Admit at most {places - 1:,} customers, with a pool around them all."

    def _is_left_to_chance(self, stations: set[int]) -> bool:
        """Whether nothing steers customers clear, and any service may outlast any others."""
        work, behaviours = self.work, self.work.behaviours
        here = [slot for k in stations for slot in self._slots_at[k]]
        is_endless = all(has_no_bound(work, slot) for slot in here)
        fed_at_will = (
            all(work.arrival[here] * (work.arrival_scv[here] > 0) > 0) and not behaviours.gaps
        )
        return not self._is_steered[here].any() and (is_endless or fed_at_will)

    @cached_property
    def _slots_at(self) -> list[list[int]]:
        work = self.work
        return Arcs(
            max(work.size, len(work.stations)), work.station, np.arange(work.size)
        ).successors

    @cached_property
    def _is_steered(self) -> Array:
        """By slot, whether a rule before it could keep it from ever filling."""
        behaviours = self.work.behaviours
        rules = [*behaviours.choosing, *behaviours.round_robin, *behaviours.forks]
        rules += [slot for slot, chances in behaviours.balking.items() if chances.max() == 1]
        return self.work.all_ways.reach(self.work.slots_with(rules))


def has_no_bound(work: Workload, slot: int) -> bool:
    law = work.law_of(slot)
    if law.is_gamma:
        return law.scv * law.mean > 0
    return law.distribution is not None and law.distribution.support()[1] == math.inf


class _Blocking(_Waiting):
    @staticmethod
    def applies(work: Workload) -> bool:
        return bool(work.behaviours.blocking)

    def __init__(self, work: Workload) -> None:
        super().__init__(work)
        blocks = work.stations_with(work.behaviours.blocking) & (work.room <= work.crowd)
        # Where someone is always waiting in a full station, impatience frees a place in the end.
        patient = work.by_station(~work.always_gives_up) > 0
        self._always_patient = work.by_station(work.slots_with(work.behaviours.patience)) == 0
        self._has_no_line = work.room <= work.servers
        blocks &= patient | self._has_no_line
        moves = work.moves.where(
            blocks[work.station[work.moves.tails]] & blocks[work.station[work.moves.heads]]
        )
        self.arcs = Arcs(len(work.stations), work.station[moves.tails], work.station[moves.heads])
        self.holders, self.sizes = moves.tails, work.room
        self.covers = [(k,) for k in range(len(work.stations))]

    def _is_sure(self, cycle: list[int]) -> bool:
        work = self.work
        if not (self._always_patient | self._has_no_line)[cycle].all():
            return False
        in_pools: Counter[int] = Counter()
        for k in cycle:
            in_pools.update(dict.fromkeys(work.pools_at.get(k, ()), work.room[k]))
        if any(places > work.behaviours.pools[p].size for p, places in in_pools.items()):
            return False
        is_packed = work.kind == "closed" and sum(work.populations) >= work.room[work.is_used].sum()
        return is_packed or self._is_left_to_chance(set(cycle))

    def _finding(self, cycle: list[int], is_sure: bool) -> tuple[str, str, dict[str, Any]]:
        path = self.work.stations.pick([*cycle, cycle[0]])
        message = (
            f"{'Sooner or later' if is_sure else 'It may be that'} the cycle {arrowed(path)} "
            f"fills its {counted(self.sizes[cycle].sum(), 'place')}, and each station blocks the "
            "one before it for good."
        )
        hint = self._cure(cycle, quoted(path[0]))
        if self.work.kind in ("open", "mixed"):
            hint += " Or give one of them unlimited room, or when_full='drop'."
        return message, hint, {"nodes": path[:-1], "edges": list(pairwise(path))}


class _Pools(_Waiting):
    @staticmethod
    def applies(work: Workload) -> bool:
        return len(work.behaviours.pools) > 1

    def __init__(self, work: Workload) -> None:
        super().__init__(work)
        pools, found = work.behaviours.pools, dict[tuple[int, int, int], int]()
        held = [work.places_held(slot) for slot in range(work.size)]
        entries = np.flatnonzero(work.arrival).tolist()
        tails, heads = work.own_ways.tails.tolist(), work.own_ways.heads.tolist()
        steps: list[tuple[Any, int]] = [([], head) for head in entries] + [
            (held[t], h) for t, h in zip(tails, heads, strict=True)
        ]
        steps += [([], head) for head in work.behaviours.arcs("forks")[1].tolist()]
        for before, head in steps:
            holding = [p for p in before if p in held[head]] + self._held_for(head)
            for pool in (p for p in held[head] if p not in before):
                if not pools[pool].drops:
                    found |= {(p, pool, work.chain[head]): head for p in holding}
                holding.append(pool)
        ends = np.array(list(found), dtype=int).reshape(-1, 3)
        self.arcs = Arcs(len(pools), ends[:, 0], ends[:, 1])
        self.holders = np.array(list(found.values()), dtype=int)
        self.sizes = np.array([pool.size for pool in pools])
        self.covers = [pool.stations for pool in pools]

    def _held_for(self, slot: int) -> list[int]:
        """The places that a copy's customer keeps while it waits."""
        work, places = self.work, []
        while slot in work.behaviours.copies:
            slot = work.behaviours.copies[slot]
            at_join = work.pools_at.get(work.behaviours.forks[slot].join, ())
            places += [p for p in work.places_held(slot) if p in at_join]
        return places

    def _is_node(self, pool: int, part: Array) -> bool:
        return pool in part

    def _is_sure(self, cycle: list[int]) -> bool:
        work = self.work
        stations = {k for pool in cycle for k in self.covers[pool]}
        places = self.sizes[cycle].sum()
        others = {p for k in stations for p in work.pools_at[k]}.difference(cycle)
        has_room = (
            all(self.sizes[p] >= places for p in others)
            and (work.room[list(stations)] >= places).all()
        )
        return has_room and self._are_apart(cycle) and self._is_left_to_chance(stations)

    def _are_apart(self, cycle: list[int]) -> bool:
        """Whether each pool can be filled at a station that needs no other of them."""
        work = self.work
        for pool, following in pairwise([*cycle, cycle[0]]):
            waits = self.holders[(self.arcs.tails == pool) & (self.arcs.heads == following)]
            before = work.station[work.own_ways.tails[np.isin(work.own_ways.heads, waits)]]
            if not any(
                set(work.pools_at.get(k, ())).intersection(cycle) == {pool} for k in before.tolist()
            ):
                return False
        return True

    def _finding(self, cycle: list[int], is_sure: bool) -> tuple[str, str, dict[str, Any]]:
        work = self.work
        path = [work.behaviours.pools[pool].name for pool in [*cycle, cycle[0]]]
        message = (
            f"The pools {arrowed(path)} are taken in opposite orders. "
            f"{'Sooner or later' if is_sure else 'It may be that'} each is full of customers who "
            "wait for the next."
        )
        hint = f"Take them in one order on every route. Or: {self._cure(cycle, 'one of them')}"
        stations = sorted({k for pool in cycle for k in self.covers[pool]})
        return message, hint, {"nodes": work.stations.pick(stations)}
