"""Open product-form networks: each station behaves as if it were alone (Jackson, Kelly, BCMP)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from qgraph.base.values import Array, ratio
from qgraph.laws.count_law import CountLaw, Sum
from qgraph.model.workload import Workload
from qgraph.queues.two_moments import markov_queue
from qgraph.solvers.equilibrium import Equilibrium, Means


def lone_station_means(work: Workload, load: Array) -> tuple[Array, Array]:
    """By station, the mean numbers in service and waiting under Poisson arrivals."""
    if not work.speed:
        return load, markov_queue(work.servers, load)
    busy, waiting = load.copy(), markov_queue(work.servers, load * ~work.has_speed)
    for station in work.speed:
        rates = work.rates_of(station)
        busy[station], waiting[station] = rates.busy_and_waiting(rates.count_law(load[station]))
    return busy, waiting


class Jackson(Equilibrium):
    def __init__(self, work: Workload) -> None:
        busy, waiting = lone_station_means(work, work.open_load)
        share = ratio(work.flow * work.service_time, work.open_load[work.station])
        means = Means(
            work.flow, share * busy[work.station], share * waiting[work.station], 0 * share
        )
        super().__init__(work, means, "jackson", exact=True)

    def count_law(self, station: int) -> CountLaw:
        return self.work.rates_of(station).count_law(float(self.work.open_load[station]))

    def found_at(self, station: int, slots: Array) -> CountLaw:
        return self.count_law(station)

    @cached_property
    def _total(self) -> CountLaw:
        return Sum([self.count_law(k) for k in np.flatnonzero(self.work.open_load).tolist()])

    def total_law(self) -> CountLaw:
        return self._total

    def probability(self, totals: Mapping[int, int]) -> float:
        return math.prod(self.count_law(station).pmf(n) for station, n in totals.items())
