"""The compiled network.

A *slot* is one way of being at a station: a class there, or one stop of a fixed route. Routing
is a sparse chain on slots, so classes, class switching and fixed routes are one mechanism, and
with a single class the slots are simply the stations.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from qgraph.base.arcs import Arcs
from qgraph.base.values import Array, Labels
from qgraph.base.wording import quoted
from qgraph.laws.service import ServiceLaw
from qgraph.queues.station import Station

DISCIPLINES = ("fcfs", "ps", "lcfs-pr")
FCFS, PS, LCFS = range(3)
DEFAULT_CLASS = "default"
OPEN = -1


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    stations: Labels
    classes: Labels
    kind: str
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
    arrival: Array
    arrival_scv: Array
    service_time: Array
    service_scv: Array
    laws: dict[int, ServiceLaw]  # Only those that two moments do not describe.
    leave: Array
    # By move, in order of the slot that it leaves.
    moves: Arcs
    probability: Array

    @property
    def size(self) -> int:
        return len(self.station)

    def rates_of(self, station: int) -> Station:
        return Station(float(self.servers[station]), self.speed.get(station))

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
    def has_speed(self) -> Array:
        result = np.zeros(len(self.stations), dtype=bool)
        result[list(self.speed)] = True
        return result

    @cached_property
    def is_delay(self) -> Array:
        return np.isinf(self.servers) & ~self.has_speed

    @cached_property
    def top_rate(self) -> Array:
        """How many servers' worth of work each station does when it is crowded."""
        if not self.speed:
            return self.servers
        result = self.servers.copy()
        result[list(self.speed)] *= [speed[-1] for speed in self.speed.values()]
        return result

    def restricted(self, keep: Array) -> Self:
        """The model on a mask of slots; a move out of them becomes an exit."""
        if keep.all():
            return self
        renumbered = np.cumsum(keep) - 1
        tails, heads = self.moves.tails, self.moves.heads
        inside = keep[tails] & keep[heads]
        leave = self.leave + np.bincount(tails, self.probability * ~inside, self.size)
        return replace(
            self,
            station=self.station[keep],
            customer_class=self.customer_class[keep],
            arrival=self.arrival[keep],
            arrival_scv=self.arrival_scv[keep],
            service_time=self.service_time[keep],
            service_scv=self.service_scv[keep],
            laws={int(renumbered[slot]): law for slot, law in self.laws.items() if keep[slot]},
            leave=leave[keep],
            moves=Arcs(int(keep.sum()), renumbered[tails[inside]], renumbered[heads[inside]]),
            probability=self.probability[inside],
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

    @classmethod
    def of(cls, model: Model, **traffic: Any) -> Workload:
        return cls(**{name: getattr(model, name) for name in _MODEL_FIELDS}, **traffic)

    @cached_property
    def open_load(self) -> Array:
        """By station, the work that open classes offer per unit of time, in servers."""
        return self.by_station(self.flow * self.service_time * (self.chain == OPEN))

    @cached_property
    def crowd(self) -> Array:
        """By station, the most customers that the populations and the capacity allow there."""
        if not self.populations:
            return np.full(len(self.stations), self.capacity)
        crowd = np.where(self.open_load > 0, math.inf, 0.0)
        for chain, population in enumerate(self.populations):
            crowd[np.unique(self.station[self.chain == chain])] += population
        return crowd

    @cached_property
    def can_fill(self) -> Array:
        """By station, whether its own capacity ever turns a customer away."""
        return (self.room < self.crowd) & (self.by_station(self.flow) > 0)


_MODEL_FIELDS = [field.name for field in fields(Model)]
