"""Open networks in which every station outside product form is a last stop with a formula.

Such a station gets Poisson flows, or else only its own source, and it disturbs no other.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from qgraph.base.values import Array, ratio
from qgraph.errors import NoExactMethodError
from qgraph.laws.count_law import CountLaw
from qgraph.laws.service import ServiceLaw
from qgraph.laws.time_law import TimeLaw
from qgraph.model import features
from qgraph.model.model import PRIORITY_PR
from qgraph.model.workload import Workload
from qgraph.queues import mean_waits
from qgraph.queues.answers import answer_for
from qgraph.queues.kendall import Spec
from qgraph.queues.result import Answer
from qgraph.solvers.chain.detailed import MOST_STATES, DetailedChain
from qgraph.solvers.equilibrium import Equilibrium, Extras, Means
from qgraph.solvers.product_form.jackson import lone_station_means

_SERVICE = {features.CLASSES, features.GENERAL_SERVICE, features.GENERAL_QUEUE}
_IN_ORDER = _SERVICE | {features.ROOM, features.RENEWAL_ARRIVALS, "gaps", "patience"}
_RANKED = _SERVICE | {features.UNEQUAL_QUEUE, "priority", "priority-pr", "priorities"}
FEATURES = frozenset(_IN_ORDER | _RANKED | {"batches", "breakdowns"})
_MOST_FORMULAS = 200


class LastStops(Equilibrium):
    def __init__(self, work: Workload) -> None:
        self.work, at = work, work.station
        self._is_special = features.stations_beyond(work, features.BCMP) & work.is_used
        if self._is_special.sum() > _MOST_FORMULAS:
            raise NoExactMethodError(f"over {_MOST_FORMULAS} stations need a formula of their own")
        load = work.open_load * ~self._is_special
        busy, waiting = lone_station_means(work, load)
        by_work = ratio(work.flow * work.service_time, load[at])
        self._throughput, self._waiting = work.flow.copy(), by_work * waiting[at]
        self._lost, self._gave_up, nothing = np.zeros((3, work.size))
        self._answers: dict[int, Answer] = {}
        for station in np.flatnonzero(self._is_special).tolist():
            self._solve(station, np.flatnonzero(at == station))
        served = self._throughput
        busy = np.where(self._is_special[at], served * work.service_time, by_work * busy[at])
        fates = served * work.leave, self._lost, self._gave_up, self._gave_up
        extras = Extras(*fates, nothing, nothing, np.zeros((3, 0)))
        super().__init__(
            work, Means(served, busy, self._waiting, self._lost, extras), "station", True
        )

    def _solve(self, station: int, slots: Array) -> None:
        work, rates = self.work, self.work.flow[slots]
        has = {name for name, mask in features.features_of(work).items() if mask[station]}
        spec = self._spec(station, slots) if has <= _IN_ORDER else None
        if spec is not None and (answer := answer_for(spec)).exact:
            self._answers[station], shares = answer, rates / rates.sum()
            if answer.throughput is not None:
                self._throughput[slots] = answer.throughput * shares
            self._waiting[slots], self._lost[slots] = answer.waiting * shares, answer.loss * rates
            self._gave_up[slots] = answer.abandonment * rates
        elif (waits := self._mean_waits(station, slots, has)) is not None and np.isfinite(
            waits
        ).all():
            self._waiting[slots] = rates * waits
        else:
            raise NoExactMethodError(f"no exact formula covers {work.named(station)}")

    def _spec(self, station: int, slots: Array) -> Spec | None:
        """The station as one queue, if its classes are alike there."""
        work, behaviours, first = self.work, self.work.behaviours, int(slots[0])
        rate = float(work.flow[slots].sum())
        is_renewal = any(work.arrival_scv[s] != 1 or s in behaviours.gaps for s in slots.tolist())
        if is_renewal and (len(slots) > 1 or work.arrival[first] < rate * (1 - 1e-14)):
            return None
        patience = [behaviours.patience.get(s) for s in slots.tolist()]
        if not (_are_alike([work.law_of(s) for s in slots.tolist()]) and _are_alike(patience)):
            return None
        scv = float(work.arrival_scv[first])
        gap = behaviours.gaps.get(first, ServiceLaw(1.0, scv)).with_mean(1 / rate)
        sizes = (
            float(min(work.servers[station], work.room[station])),
            float(work.room[station]),
            math.inf,
        )
        law, known = work.law_of(first), gap if gap.is_known else None
        return Spec("station", rate, scv, law, known, *sizes, None, patience=patience[0])

    def _mean_waits(self, station: int, slots: Array, has: set[str]) -> Array | float | None:
        work, behaviours = self.work, self.work.behaviours
        rates, means, servers = work.flow[slots], work.service_time[slots], work.servers[station]
        if has <= _RANKED and servers == np.inf:
            return 0.0
        if has <= _RANKED:
            ranks = np.array([behaviours.priorities.get(s, 0) for s in slots.tolist()])
            moments = rates, means, means**2 * (1 + work.service_scv[slots]), ranks
            if work.discipline[station] == PRIORITY_PR:
                return mean_waits.by_interruption(*moments) if servers == 1 else None
            is_even = not has & {features.GENERAL_QUEUE, features.UNEQUAL_QUEUE}
            return (
                mean_waits.by_priority(*moments, int(servers)) if servers == 1 or is_even else None
            )
        rate, law = float(rates[0]), work.law_of(first := int(slots[0]))
        if servers > 1 or len(slots) > 1:
            return None
        if has - _SERVICE == {"batches"} and work.arrival[first] >= rate * (1 - 1e-14):
            return mean_waits.in_batches(rate, law, behaviours.batches[first])
        if has - _SERVICE == {"breakdowns"}:
            up, down = behaviours.breakdowns[station]
            return (
                mean_waits.with_breakdowns(rate, law, up.mean, down) if up.is_exponential else None
            )
        return None

    def _law(self, station: int, key: str) -> CountLaw:
        if not self._is_special[station]:
            return self.work.rates_of(station).count_law(self.work.open_load[station])
        if station in self._answers and (law := self._answers[station].law(key)) is not None:
            return law
        if self.work.is_used.sum() > 1:
            raise self._unknown()
        chain = DetailedChain(self.work, MOST_STATES)
        return (
            chain.count_law(station)
            if key == "count"
            else chain.found_at(station, self.work.flow > 0)
        )

    def count_law(self, station: int) -> CountLaw:
        return self._law(station, "count")

    def found_at(self, station: int, slots: Array) -> CountLaw:
        return self._law(station, "seen")

    def wait_law(self, station: int, slots: Array) -> TimeLaw | None:
        return self._answers[station].law("wait") if station in self._answers else None

    def stay_law(self, station: int) -> TimeLaw | None:
        return self._answers[station].law("sojourn") if station in self._answers else None

    def total_law(self) -> CountLaw:
        if self.work.is_used.sum() > 1:
            raise self._unknown()
        return self.count_law(int(self.work.station[0]))

    def probability(self, totals: Mapping[int, int]) -> float:
        if len(totals) > 1:
            raise self._unknown()
        return math.prod(self.count_law(station).pmf(n) for station, n in totals.items())

    def admission_rate(self, total: int) -> float:
        work, station = self.work, int(self.work.station[0])
        if work.behaviours.batches:
            raise self._unknown()
        found = self.found_at(station, work.flow > 0).pmf(total)
        return float(work.arrival.sum()) * found * (total < work.room[station])


def _are_alike(laws: list[ServiceLaw | None] | list[ServiceLaw]) -> bool:
    def essence(law: ServiceLaw | None) -> object:
        source = None if law is None or law.distribution is None else law.distribution.source
        return law and (law.mean, law.scv, id(source), id(law.observed))

    return len({essence(law) for law in laws}) == 1
