"""The compiled network.

A *slot* is one way of being at a station: a class there, or one stop of a fixed route. Routing
is a sparse chain on slots, so classes, class switching and fixed routes are one mechanism, and
with a single class the slots are simply the stations.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from qgraph.base.arcs import Arcs
from qgraph.base.units import Unit
from qgraph.base.values import Array, Labels
from qgraph.base.wording import quoted
from qgraph.laws.service import ServiceLaw
from qgraph.model.behaviours import DETOURS, Behaviours
from qgraph.model.parts.settled import Demand
from qgraph.queues.station import Station

DISCIPLINES = ("fcfs", "ps", "lcfs-pr", "priority", "priority-pr", "lcfs", "random", "sjf", "srpt")
FCFS, PS, LCFS_PR, PRIORITY, PRIORITY_PR, LCFS, RANDOM, SJF, SRPT = range(9)
DEFAULT_CLASS = "default"
OPEN = -1


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    stations: Labels
    classes: Labels
    kind: str
    unit: Unit | None
    capacity: float
    visits_only: bool  # The routing gives the right visits, but is otherwise made up.
    population: dict[int, int]  # By class.
    reference: dict[int, int]  # The station that the user named for a class.
    is_closed: Array  # By class: whether it belongs to a population.
    is_route: Array  # By class.
    # By station.
    servers: Array
    discipline: Array
    room: Array
    speed: dict[int, Array]
    # By slot.
    station: Array
    customer_class: Array
    arrival: Array  # Customers, not batches, per unit of time.
    arrival_scv: Array
    service_time: Array
    service_scv: Array
    laws: dict[int, ServiceLaw]  # Only those that two moments do not describe.
    leave: Array
    # By move, in order of the slot that it leaves.
    moves: Arcs
    probability: Array
    behaviours: Behaviours

    @property
    def size(self) -> int:
        return len(self.station)

    def rates_of(self, station: int) -> Station:
        speeds = self.reachable_speeds(station) if station in self.speed else None
        return Station(float(self.servers[station]), speeds)

    def law_of(self, slot: int) -> ServiceLaw:
        plain = ServiceLaw(float(self.service_time[slot]), float(self.service_scv[slot]))
        return self.laws[slot].with_mean(plain.mean) if slot in self.laws else plain

    def by_station(self, values: Array) -> Array:
        return np.bincount(self.station, values, len(self.stations)).astype(float, copy=False)

    def named(self, station: int | np.integer[Any]) -> str:
        return quoted(self.stations[station])

    @cached_property
    def is_exponential(self) -> Array:
        result = self.service_scv == 1
        if self.laws:
            result[list(self.laws)] = False
        return result

    @cached_property
    def is_in_turn(self) -> Array:
        """By station, whether the discipline is other than those that see only the mean service."""
        return (self.discipline != PS) & (self.discipline != LCFS_PR)

    @cached_property
    def can_stall(self) -> Array:
        """By station, whether someone may have to wait there though no server is busy."""
        parts = self.behaviours
        stalling = [*parts.breakdowns, *parts.shifts, *parts.scalers]
        stalling += [*parts.start_ups, *parts.batching]
        stalling += [k for k, bucket in parts.limits.items() if bucket.waits]
        stalling += self.station[[*parts.needs, *parts.kits, *parts.early]].tolist()
        return self.stations_with(stalling) | self.waits_for_pool

    @cached_property
    def holds_for_calls(self) -> Array:
        """By slot, whether a server is kept from others during a call. Under sharing none is."""
        held = [slot for slot, _, call in self.behaviours.calls_made() if call.hold and call.wait]
        return (
            self.slots_with(held)
            & (np.isfinite(self.servers) & (self.discipline != PS))[self.station]
        )

    @property
    def is_held_in_calls(self) -> Array:
        """By station, whether any of its slots `holds_for_calls`."""
        return self.by_station(self.holds_for_calls) > 0

    @property
    def may_be_blocked(self) -> Array:
        """By station. If any station blocks, this is taken of all that send customers on."""
        return self.stations_with(self.station[self.moves.tails]) & bool(self.behaviours.blocking)

    @cached_property
    def has_speed(self) -> Array:
        result = np.zeros(len(self.stations), dtype=bool)
        result[list(self.speed)] = True
        return result

    @cached_property
    def is_delay(self) -> Array:
        result = np.isinf(self.servers) & ~self.has_speed
        if self.behaviours.shifts:
            result[list(self.behaviours.shifts)] = False
        return result

    @cached_property
    def mean_servers(self) -> Array:
        """`servers` has the most that a schedule ever gives."""
        result = self.servers.copy() if self.behaviours.shifts else self.servers
        shifts = self.behaviours.shifts
        for station, steps in shifts.items():
            result[station] = steps.mean or steps.values.max()
        return result

    @cached_property
    def top_rate(self) -> Array:
        """How many servers' worth of work each station does when it is crowded."""
        if not self.speed and not self.behaviours.breakdowns:
            return self.mean_servers
        result, breakdowns = self.mean_servers.copy(), self.behaviours.breakdowns
        result[list(breakdowns)] *= [each.availability for each in breakdowns.values()]
        result[list(self.speed)] *= [self.reachable_speeds(k)[-1] for k in self.speed]
        return result

    def reachable_speeds(self, station: int) -> Array:
        """Those for more customers than it has room for never apply."""
        return self.speed[station][: int(min(max(self.room[station], 1), 1e18))]

    def slots_with(self, entries: Iterable[int]) -> Array:
        return self.moves.mask(list(entries))

    def stations_with(self, entries: Iterable[int]) -> Array:
        mask = np.zeros(len(self.stations), dtype=bool)
        mask[list(entries)] = True
        return mask

    def share_kept(self, kind: str) -> Array:
        """By slot, the share of those turned away, or who give up, that an edge takes on."""
        kept = np.zeros(self.size)
        for slot, row in self.behaviours.rows(kind).items():
            kept[slot] = sum(share for _, share in row)
        return np.where(kept > 1 - 1e-12, 1, kept)

    def ways(self, *kinds: str) -> Arcs:
        """The moves, with these kinds of way on."""
        tails, heads, _ = self.behaviours.arcs(*kinds) if self.behaviours else ((), (), ())
        if not len(tails):
            return self.moves
        ends = np.append(self.moves.tails, tails), np.append(self.moves.heads, heads)
        return Arcs(self.size, *ends)

    @cached_property
    def own_ways(self) -> Arcs:
        """Wherever a customer itself may go next."""
        return self.ways(*DETOURS)

    @cached_property
    def all_ways(self) -> Arcs:
        """Wherever a customer, or a copy or a request of it, may go next."""
        return self.ways(*DETOURS, "forks", "calls")

    @cached_property
    def is_exit(self) -> Array:
        """By slot, whether customers leave from it, served or for want of patience."""
        if not self.behaviours.patience:
            return self.leave > 0
        return (self.leave > 0) | self.loses_impatient

    @cached_property
    def loses_impatient(self) -> Array:
        """By slot, whether some who give up there leave the network."""
        has_patience = self.slots_with(self.behaviours.patience)
        if not has_patience.any():
            return has_patience
        return has_patience & ~self.never_queues[self.station] & (self.share_kept("abandon") < 1)

    @cached_property
    def _most_present(self) -> float:
        """The network's capacity bounds each station, unless customers bring copies or requests."""
        return math.inf if self.behaviours.forks or self.behaviours.calls else self.capacity

    @cached_property
    def never_queues(self) -> Array:
        """By station, whether every service starts at once, so that nobody can give up."""
        has_server_for_all = self.servers >= np.minimum(self.room, self._most_present)
        is_shared = ~self.is_in_turn & ~self.is_held_in_calls
        # A time that is missing, as in a question of topology, may be any time.
        is_instant = self.by_station(self.takes_time | np.isnan(self.service_time)) == 0
        is_instant &= ~(self.may_be_blocked | self.is_held_in_calls)
        is_instant &= ~self.stations_with(self.behaviours.changeovers)
        return (has_server_for_all | is_shared | is_instant) & ~self.can_stall

    @cached_property
    def never_refuses(self) -> Array:
        """By slot, whether nobody is turned away: there is room for all, or they wait for it."""
        behaviours = self.behaviours
        # Only a customer who comes from a service has a server to wait at.
        unserved = self.moves.mask(behaviours.arcs(*DETOURS, "forks", "calls")[1])
        unserved |= self.arrival > 0
        waits = self.stations_with(behaviours.blocking)[self.station] & ~unserved
        has_room = (self.room >= self._most_present)[self.station]
        pooled = self.stations_with(k for p in behaviours.pools if p.drops for k in p.stations)
        by_rule = self.slots_with([*behaviours.balking, *behaviours.turning_away(self.station)])
        return (waits | has_room) & ~pooled[self.station] & ~by_rule

    @cached_property
    def usable_ways(self) -> Arcs:
        """`own_ways`, without the detours that nobody ever has cause to take."""
        if self.own_ways is self.moves:
            return self.moves
        always = self.ways("conditions")
        tails, heads = always.tails, always.heads
        unused = {"overflow": self.never_refuses, "abandon": self.never_queues[self.station]}
        for kind, is_unused in unused.items():
            starts, ends, _ = self.behaviours.arcs(kind)
            is_taken = ~is_unused[starts]
            tails, heads = np.append(tails, starts[is_taken]), np.append(heads, ends[is_taken])
        return Arcs(self.size, tails, heads)

    @cached_property
    def is_copy(self) -> Array:
        """By slot, whether it is for a fork's copies or for called requests, and not customers."""
        return self.slots_with([*self.behaviours.copies, *self.behaviours.called])

    @cached_property
    def takes_time(self) -> Array:
        return (self.service_time > 0) | self.slots_with(self.behaviours.service_rules)

    @cached_property
    def kept(self) -> dict[int, list[Demand]]:
        """By slot, the needs with an until that a customer who is served there may hold."""
        sources: dict[Demand, list[int]] = {}
        for slot, demands in self.behaviours.needs.items():
            for demand in (d for d in demands if d.until is not None):
                sources.setdefault(demand, []).append(slot)
        found: dict[int, list[Demand]] = {}
        for demand, stack in sources.items():
            seen = set(stack)
            while stack:
                found.setdefault(slot := stack.pop(), []).append(demand)
                if self.station[slot] != demand.until:
                    stack += (onward := set(self.own_ways.successors[slot]) - seen)
                    seen |= onward
        return found

    @cached_property
    def may_be_cancelled(self) -> Array:
        """By slot: for a deadline of its own or of one who waits for it, or by a caller."""
        behaviours = self.behaviours
        seeds = [slot for slot, due in behaviours.deadlines.items() if due.cancels]
        seeds += [
            head
            for _, head, call in behaviours.calls_made()
            if call.cancel and min(call.timeout, call.hedge) < math.inf
        ]
        return self.all_ways.reach(self.slots_with(seeds)) if seeds else self.slots_with([])

    def places_held(self, slot: int) -> list[int]:
        """The pools in which a customer here has a place of its own, in the order of taking."""
        own = self.pools_at.get(int(self.station[slot]), [])
        while own and slot in self.behaviours.copies:
            slot = self.behaviours.copies[slot]
            # A customer keeps its place from fork to join, and its copies need no other.
            ends = (int(self.station[slot]), self.behaviours.forks[slot].join)
            own = [p for p in own if not all(p in self.pools_at.get(end, ()) for end in ends)]
        return own

    def rank_in_pool(self, slot: int, pool: int) -> int:
        """A pool's queue goes by the priorities of the station entered, or else of any in it."""
        ranks = self.behaviours.priorities
        return ranks.get(slot, self._ranks_in_pools.get((pool, self.customer_class[slot]), 0))

    @cached_property
    def _ranks_in_pools(self) -> dict[tuple[int, int], int]:
        return {
            (pool, self.customer_class[slot]): rank
            for slot, rank in reversed(self.behaviours.priorities.items())
            for pool in self.pools_at.get(int(self.station[slot]), ())
        }

    @cached_property
    def waits_for_pool(self) -> Array:
        """By station, whether it is in a pool that makes customers wait."""
        pools = self.behaviours.pools
        return self.stations_with(k for pool in pools if not pool.drops for k in pool.stations)

    @cached_property
    def pools_at(self) -> dict[int | None, list[int]]:
        found: dict[int | None, list[int]] = {}
        for number, pool in enumerate(self.behaviours.pools):
            for station in pool.stations:
                found.setdefault(station, []).append(number)
        return found

    def with_slots(self, origins: Array) -> Self:
        """The model with slots that are like these. Their routing is left to the caller."""
        kept = np.flatnonzero(np.isin(origins, list(self.laws))) if self.laws else ()
        return replace(
            self,
            station=self.station[origins],
            customer_class=self.customer_class[origins],
            arrival=self.arrival[origins],
            arrival_scv=self.arrival_scv[origins],
            service_time=self.service_time[origins],
            service_scv=self.service_scv[origins],
            laws={int(slot): self.laws[origins[slot]] for slot in kept},
        )

    def restricted(self, keep: Array) -> Self:
        """The model on a mask of slots; a move out of them becomes an exit."""
        if keep.all():
            return self
        renumbered = np.cumsum(keep) - 1
        tails, heads = self.moves.tails, self.moves.heads
        inside = keep[tails] & keep[heads]
        leave = self.leave + np.bincount(tails, self.probability * ~inside, self.size)
        return replace(
            self.with_slots(np.flatnonzero(keep)),
            leave=leave[keep],
            moves=Arcs(int(keep.sum()), renumbered[tails[inside]], renumbered[heads[inside]]),
            probability=self.probability[inside],
            behaviours=self.behaviours.taken(np.flatnonzero(keep), np.where(keep, renumbered, -1)),
        )
