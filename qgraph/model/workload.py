"""A sound model with its traffic, and what follows from that: loads, crowds and who can be lost."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from qgraph.base.arcs import Arcs
from qgraph.base.values import Array, ratio
from qgraph.model.behaviours import Row
from qgraph.model.model import (
    LCFS_PR,
    OPEN,
    PRIORITY_PR,
    PS,
    SRPT,
    Model,
)


@dataclass(frozen=True, eq=False, repr=False)
class Workload(Model):
    """A sound model, cut down to the slots that customers keep visiting, with their traffic.

    A *chain* is a set of slots that one closed population moves in.
    """

    chain: Array  # By slot; OPEN for open classes.
    populations: tuple[int, ...]  # By chain.
    ends_cycle: Array  # By slot: whether a visit counts one cycle of its chain.
    flow: Array  # By slot: the rate if nobody is lost, or for a chain, visits per cycle.
    # By station: its queue is not proven to stay finite. None where every one is.
    may_grow: Array | None = None
    fragile: Array | None = None  # By station: retries can keep it overloaded once it is.

    @classmethod
    def of(cls, model: Model, **traffic: Any) -> Workload:
        return cls(**{name: getattr(model, name) for name in _MODEL_FIELDS}, **traffic)

    @property
    def is_too_large_to_simulate(self) -> bool:
        """In a few seconds."""
        return len(self.stations) > 1000 or sum(self.populations) > 100_000

    def without_one(self, chain: int) -> Workload:
        """The network as a customer of this chain finds it."""
        if self.kind == "capacity-limited":
            return replace(self, capacity=self.capacity - 1)
        sizes = tuple(n - (number == chain) for number, n in enumerate(self.populations))
        return self if chain == OPEN else replace(self, populations=sizes)

    @cached_property
    def open_load(self) -> Array:
        """By station, the work that open classes offer per unit of time, in servers."""
        return self.by_station(self.flow * self.least_work * (self.chain == OPEN))

    @cached_property
    def crowd(self) -> Array:
        """By station, the most customers that the populations and the capacity allow there."""
        crowd = np.full(len(self.stations), self.capacity)
        if self.populations:
            crowd = np.where(self.by_station(self.chain == OPEN) > 0, math.inf, 0.0)
        for chain, population in enumerate(self.populations):
            crowd[np.unique(self.station[self.chain == chain])] += population
        for pool in self.behaviours.pools:
            crowd[list(pool.stations)] = np.minimum(crowd[list(pool.stations)], pool.size)
        if self.behaviours.copies or self.behaviours.called:
            self._allow_for_copies(crowd)
        return crowd

    def _allow_for_copies(self, crowd: Array) -> None:
        """Copies that nobody waits for can pile up; the others multiply their customers."""
        each, factor = np.ones(self.size), np.ones(len(crowd))
        is_simple = all(c.is_plain and c.step == math.inf for *_, c in self.behaviours.calls_made())
        each[list(self.behaviours.called)] = 1 if is_simple else math.inf
        for slot, origin in self.behaviours.copies.items():
            fork = self.behaviours.forks[origin]
            is_awaited = fork.join is not None and fork.quorum == fork.copies
            each[slot] = each[origin] * fork.copies if is_awaited else math.inf
        np.maximum.at(factor, self.station, each)
        crowd[crowd > 0] *= factor[crowd > 0]

    @cached_property
    def visits_in_a_loop(self) -> Array:
        """By station, the visits of one who enters its loop. So many are owed to each who waits."""
        moves, loop = self.moves, self.moves.component
        is_within = loop[moves.tails] == loop[moves.heads]
        again = self.flow[moves.tails] * self.probability * is_within
        entries = np.bincount(loop, self.flow) - np.bincount(
            loop[moves.heads], again, loop.max() + 1
        )
        by_slot = ratio(self.flow, np.maximum(entries[loop], 0)) * (self.chain == OPEN)
        visits = np.ones(len(self.stations))
        np.maximum.at(visits, self.station, by_slot)
        return visits

    @cached_property
    def is_last_stop(self) -> Array:
        """By station, whether nobody goes on from it, so that it disturbs no other."""
        return np.bincount(self.station[self.all_ways.tails], minlength=len(self.stations)) == 0

    @cached_property
    def is_used(self) -> Array:
        return np.bincount(self.station, minlength=len(self.stations)) > 0

    @cached_property
    def can_fill(self) -> Array:
        """By station, whether its own capacity ever turns a customer away."""
        if self.room.min() == math.inf:
            return np.zeros(len(self.room), dtype=bool)
        return (self.room < self.crowd) & self.is_used

    @cached_property
    def can_refuse(self) -> Array:
        """By slot, whether a customer can be turned away there, rather than made to wait."""
        behaviours = self.behaviours
        blocks = self.stations_with(behaviours.blocking)[self.station]
        unserved = self.moves.mask(behaviours.arcs("overflow", "abandon", "calls")[1]) | (
            self.arrival > 0
        )
        refuses = self.can_fill[self.station] & (~blocks | unserved)
        if any(pool.drops for pool in behaviours.pools):
            for slot, pools in self.places_needed().items():
                refuses[slot] |= any(behaviours.pools[p].drops for p in pools)
        return refuses | self.slots_with(
            [*behaviours.balking, *behaviours.turning_away(self.station)]
        )

    @cached_property
    def can_be_shed(self) -> Array:
        """By slot, whether the share of those who come that are served depends on the queue."""
        return self.can_refuse | self.slots_with(self.behaviours.patience) | self.may_be_cancelled

    @cached_property
    def is_surely_cancelled(self) -> Array:
        """By slot, whether everyone there is cancelled if they stay too long, and not just some."""
        if not self.may_be_cancelled.any():
            return self.may_be_cancelled
        behaviours, ways = self.behaviours, self.ways("overflow", "abandon", "conditions", "forks")
        tails, heads = ways.tails.tolist(), ways.heads.tolist()
        # These start with no time limit, whatever limit those who sent them may have.
        free = np.flatnonzero((self.arrival > 0) | self.ends_cycle).tolist()
        for fork in behaviours.forks.values():
            free += [head for head, _ in fork.branches if fork.quorum < fork.copies]
        for slot, head, call in behaviours.calls_made():
            if call.is_cut_off:
                continue
            if call.wait and (call.cancel or min(call.timeout, call.hedge) == math.inf):
                tails, heads = [*tails, slot], [*heads, head]
            else:
                free.append(head)
        arcs = Arcs(self.size, np.array(tails, dtype=np.int64), np.array(heads, dtype=np.int64))
        has_limit = self.has_cancelling_deadline
        return ~arcs.where(~has_limit[arcs.heads]).reach(self.slots_with(free) & ~has_limit)

    @cached_property
    def has_cancelling_deadline(self) -> Array:
        return self.slots_with(s for s, due in self.behaviours.deadlines.items() if due.cancels)

    @cached_property
    def may_fail_in_step(self) -> Array:
        """By station: it fails and is repaired at fixed times, which can keep to its shifts."""
        behaviours = self.behaviours
        return self.stations_with(
            k
            for k, (up, down) in behaviours.breakdowns.items()
            if k in behaviours.shifts and up.is_discrete and down.is_discrete
        )

    @cached_property
    def best_rate(self) -> Array:
        """As `top_rate`; but where the crowd is limited, a station may stay at its best speed."""
        if not (self.speed or self.may_fail_in_step.any()):
            return self.top_rate
        result = self.top_rate.copy()
        for k in np.flatnonzero(self.may_fail_in_step).tolist():  # Perhaps only when off duty.
            in_order = self.servers[k] * self.behaviours.breakdowns[k].availability
            result[k] *= min(self.mean_servers[k], in_order) / (
                self.mean_servers[k] * self.behaviours.breakdowns[k].availability
            )
        # What is held elsewhere limits it too: a resource that is kept, or a caller's thread.
        is_rationed = self.by_station(self.slots_with([*self.kept, *self.behaviours.called])) > 0
        for k in self.speed:
            if min(self.room[k], self.crowd[k]) < math.inf or k in self.pools_at or is_rationed[k]:
                result[k] *= (speeds := self.reachable_speeds(k)).max() / speeds[-1]
        return result

    @cached_property
    def always_gives_up(self) -> Array:
        """By slot. Patience ends when service starts, so one who is interrupted waits for good."""
        may_be_interrupted = np.isin(self.discipline, (PS, LCFS_PR, SRPT))[self.station]
        ranks, first = np.zeros(self.size), np.full(len(self.stations), np.inf)
        ranks[list(self.behaviours.priorities)] = list(self.behaviours.priorities.values())
        np.minimum.at(first, self.station, ranks)
        may_be_interrupted |= (self.discipline == PRIORITY_PR)[self.station] & (
            ranks > first[self.station]
        )
        return self.slots_with(self.behaviours.patience) & ~may_be_interrupted

    @cached_property
    def least_work(self) -> Array:
        """By slot, the least mean time for which a visit takes up a server."""
        behaviours = self.behaviours
        if not behaviours:
            return self.service_time
        time, sizes = self.service_time.copy(), np.ones(len(self.stations))
        sizes[list(behaviours.batching)] = [batch.size for batch in behaviours.batching.values()]
        for slot, steps in behaviours.service_paces.items():
            time[slot] = steps.values.min()
        for slot, kit in behaviours.kits.items():
            time[slot] /= kit.size
        for slot, demands in behaviours.needs.items():
            for demand in demands:
                time[slot] /= max(
                    behaviours.resources[n].speed.get(self.station[slot], 1) for n in demand.options
                )
        return time / sizes[self.station]

    @cached_property
    def least_time(self) -> Array:
        """The same by the clock, at the best of its station's speeds."""
        best = np.ones(len(self.stations))
        best[list(self.speed)] = [speed.max() for speed in self.speed.values()]
        return self.least_work / best[self.station]

    @cached_property
    def call_edges(self) -> dict[tuple[int, int], int]:
        """A number for each pair of stations of which one calls the other."""
        pairs = (
            (int(self.station[a]), int(self.station[b])) for a, b, _ in self.behaviours.calls_made()
        )
        return {pair: k for k, pair in enumerate(dict.fromkeys(pairs))}

    @cached_property
    def _surely(self) -> tuple[Array, dict[int, Row]]:
        behaviours, rows = self.behaviours, {}
        share = 1.0 * ~self.slots_with(behaviours.conditions)
        if behaviours.kits:
            is_thinned = self.all_ways.reach(self.can_be_shed | (share == 0))
            share[
                self.slots_with(behaviours.kits) & (self.by_station(is_thinned) > 0)[self.station]
            ] = 0
        fallible = [s for s, _, c in behaviours.calls_made() if not (c.is_plain or c.optional)]
        causes = self.can_be_shed | self.slots_with([*fallible, *behaviours.deadlines])
        may_fail = self.all_ways.reversed().reach(causes) if behaviours.calls else causes
        for slot, row in behaviours.calls.items():
            ways, alive = [], 1.0
            for (head, attempts), call in zip(row, behaviours.callings[slot], strict=True):
                fails = call.error ** (1 + call.retries * (call.budget == math.inf))
                fails = 1 if may_fail[head] or call.timeout < math.inf or call.breaker else fails
                goes_on = 1 if call.optional else (1 - fails) ** (call.most_times - 1)
                ways.append(
                    (
                        head,
                        alive
                        * max(goes_on, 1 / call.most_times)
                        * attempts
                        * (call.breaker is None),
                    )
                )
                alive *= 1 - call.probability * (1 - goes_on * (1 - fails)) * (
                    call.wait and not call.optional
                )
            rows[slot], share[slot] = tuple(ways), share[slot] * alive
        return share, rows

    @property
    def surely_goes_on(self) -> Array:
        """By slot, the least share of those served there that go on by their moves."""
        return self._surely[0]

    @property
    def sure_calls(self) -> dict[int, Row]:
        """The fewest attempts at each call. A failed call spares those after it."""
        return self._surely[1]

    def places_needed(self) -> dict[int, set[int]]:
        """By slot, the pools that some of those who come to it enter there."""
        inside = np.flatnonzero(
            self.stations_with(k for k in self.pools_at if k is not None)[self.station]
        )
        held = {slot: set(self.places_held(slot)) for slot in inside.tolist()}
        needed = {slot: set(held[slot]) if self.arrival[slot] else set() for slot in held}
        for tail, head in zip(
            self.own_ways.tails.tolist(), self.own_ways.heads.tolist(), strict=True
        ):
            if head in held:
                needed[head] |= held[head] - held.get(tail, set())
        for head in self.behaviours.arcs("forks", "calls")[1].tolist():
            if head in held:
                needed[head] = held[head]
        return needed


_MODEL_FIELDS = [field.name for field in fields(Model)]
