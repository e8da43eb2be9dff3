"""The closed network inside a closed, mixed or capacity-limited one, as demands by chain."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qgraph.base.values import Array
from qgraph.model.model import OPEN
from qgraph.model.workload import Workload
from qgraph.queues.station import Station
from qgraph.solvers.equilibrium import Means
from qgraph.solvers.product_form.shared_station import SharedStation


@dataclass(frozen=True)
class Seen:
    """A closed solver's answer. The last column of a table is for a view at a random time.

    `busy` and `waiting` are by station and arriving chain, in service times.
    """

    throughput: Array
    busy: Array
    waiting: Array


class ClosedPart:
    """Under a capacity all classes form one chain, and the outside is one more, last, station."""

    def __init__(self, work: Workload) -> None:
        self.work, size = work, len(work.stations)
        self.has_outside = work.capacity < math.inf
        if self.has_outside:
            self.populations: tuple[int, ...] = (int(work.capacity),)
            self.column = np.zeros(work.size, dtype=int)
            self.open_load = np.zeros(size + 1)
        else:
            peopled = np.flatnonzero(work.populations)
            self.populations = tuple(work.populations[chain] for chain in peopled)
            # Open classes and empty chains take the column for a view at a random time.
            columns = np.full(len(work.populations) + 1, len(peopled))
            columns[peopled] = np.arange(len(peopled))
            self.column, self.open_load = columns[work.chain], work.open_load
        self.is_open = (work.chain == OPEN) & (not self.has_outside)
        self.demands = self.by_column(work.flow * work.service_time)[:, :-1]
        if self.has_outside:
            self.demands[size] = 1

    def by_column(self, values: Array) -> Array:
        """Sums over slots, by station and chain; the last column holds the open classes."""
        table = np.zeros((len(self.open_load), len(self.populations) + 1))
        counted = self.is_open | (self.column < len(self.populations))
        np.add.at(table, (self.work.station, self.column), values * counted)
        return table

    @cached_property
    def shared(self) -> list[SharedStation]:
        work, loads = self.work, self.open_load.tolist()
        most = ((self.demands > 0) @ np.array(self.populations, dtype=int)).tolist()
        # A small part of a large model leaves most stations unused, and one object serves for all.
        shared = [SharedStation(Station(), 0.0, 0)] * len(work.stations)
        for k in np.flatnonzero(work.is_used).tolist():
            shared[k] = SharedStation(work.rates_of(k), loads[k], most[k])
        return shared + [SharedStation(Station(), 0.0, most[-1])] * self.has_outside

    @cached_property
    def effective(self) -> list[Station]:
        return [shared.effective for shared in self.shared]

    @cached_property
    def is_delay(self) -> Array:
        return np.append(self.work.is_delay, [False] * self.has_outside).astype(bool)

    @cached_property
    def needs_law(self) -> list[int]:
        """The stations where a mean count is not enough."""
        return [k for k, shared in enumerate(self.shared) if not shared.is_linear]

    def seen(self, throughput: Array, found: Array, laws: dict[int, Array]) -> Seen:
        """From the mean closed counts found, and their laws (a row a column) where needed."""
        free = np.where(self.is_delay, np.inf, 1 - self.open_load)
        free[self.needs_law] = 1
        waiting = (found + self.open_load[:, None]) / free[:, None]
        busy = np.ones(found.shape)
        for station, law in laws.items():
            times = self.shared[station].newcomer
            busy[station], waiting[station] = times @ law[:, : times.shape[1]].T
        return Seen(throughput, busy, waiting)

    def means(self, seen: Seen, loss: float = 0.0) -> Means:
        work = self.work
        pace = np.where(self.is_open, 1, np.append(seen.throughput, 0)[self.column])
        throughput = work.flow * pace
        load, cell = throughput * work.service_time, (work.station, self.column)
        return Means(
            throughput, load * seen.busy[cell], load * seen.waiting[cell], work.arrival * loss
        )
