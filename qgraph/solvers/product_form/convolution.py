"""One closed chain, by convolution of probabilities.

Multiplying every demand by z changes no answer. With the z at which the stations, each alone,
would hold the population between them on average, their weights are probability laws and the
normalising constant sits at the peak of their convolution. Nothing overflows, nothing is
subtracted, and whatever underflows is negligible.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import TypeVar

import numpy as np

from qgraph.base.values import Array
from qgraph.errors import ConvergenceError
from qgraph.laws.count_law import Table, geometric_filter
from qgraph.queues.station import Station

State = TypeVar("State")
_TRUSTED = 1e-250


def leave_one_out(
    base: State, members: Sequence[int], add: Callable[[State, int], State]
) -> Iterator[tuple[int, State]]:
    """For each member, the base with all the others added, in n log n additions."""
    if len(members) == 1:
        yield members[0], base
    elif members:
        halves = members[: len(members) // 2], members[len(members) // 2 :]
        for kept, added in (halves, halves[::-1]):
            state = base
            for member in added:
                state = add(state, member)
            yield from leave_one_out(state, kept, add)


def seconds(stations: Sequence[Station], population: int) -> float:
    heads = [min(s.settles_at, population) for s in stations if not s.is_delay]
    uneven = sum(head > 1 for head in heads)
    return population * math.log2(uneven + 4) * (1e-8 * len(heads) + 2e-10 * sum(heads))


class Convolution:
    def __init__(self, stations: Sequence[Station], demands: Array, population: int) -> None:
        self._stations, self._demands, self.population = stations, demands, population
        used = np.flatnonzero(demands > 0).tolist()
        self._delays = [k for k in used if stations[k].is_delay]
        self._queues = [k for k in used if not stations[k].is_delay]
        self._single = [k for k in self._queues if stations[k].settles_at == 1]
        self._uneven = [k for k in self._queues if stations[k].settles_at > 1]
        self._room = {k: self._cut_at(stations[k]) for k in self._uneven}
        self._paces = np.array([demands[k] / stations[k].top_speed for k in self._single])
        self._tilt = self._find_tilt()
        self._ratios = dict(zip(self._single, (self._paces * self._tilt).tolist(), strict=True))
        self._laws = {k: self.law(k) for k in self._uneven}
        self._base = self.without(self._uneven)
        self.constants = self._base
        for k in self._uneven:
            self.constants = self._add(self.constants, k)
        if not self.constants[-2:].min() > _TRUSTED:
            raise ConvergenceError(
                "The 'speed' lists give this network two far-apart regimes, with a chance below "
                f"{_TRUSTED:g} of anything between. Smooth them."
            )

    def _cut_at(self, station: Station) -> float:
        """A rate that falls can hide a second peak, which only a cut law is sure to show."""
        if station.speed is None:
            return math.inf
        rates = station.rate_at(np.arange(1, len(station.speed) + 1))
        return self.population if np.any(np.diff(rates) < -1e-9 * rates[1:]) else math.inf

    def law(self, station: int, tilt: float | None = None) -> Table:
        """The station's tilted weights."""
        load = self._demands[station] * (tilt or self._tilt)
        return self._stations[station].count_law(load, self._room.get(station, math.inf))

    def _find_tilt(self) -> float:
        """Newton's method on the log of the mean total, until that is near the population."""
        goal, delay = max(self.population, 0.5), self._demands[self._delays].sum()
        tails = [k for k in self._uneven if self._room[k] == math.inf]
        pole = max(
            [self._paces.max(initial=0)]
            + [self._demands[k] / self._stations[k].rate_at(np.array(1e300)) for k in tails]
        )
        u, low, high = math.log(goal / self._demands.sum()), -math.inf, math.inf
        for _ in range(300):
            tilt = 1 / (pole * (1 + 1e-12) + math.exp(-u))
            ratios, laws = self._paces * tilt, [self.law(k, tilt) for k in self._uneven]
            mean, variance = (
                delay * tilt + (ratios / (1 - ratios) ** power).sum() + sum(m)
                for power, m in ((1, map(Table.mean, laws)), (2, map(Table.var, laws)))
            )
            if abs(mean - goal) <= min(0.25 + math.sqrt(variance), 0.5 * goal):
                break
            low, high = (u, high) if mean < goal else (low, u)
            slope = max(variance / mean * (1 - pole * tilt), 1e-9) if mean else 1e-9
            u += max(-5, min(5, math.log(goal / (mean + 1e-300)) / slope))
            u = u if low < u < high else (low + high) / 2
        return tilt

    def _add(self, weights: Array, station: int) -> Array:
        if station in self._laws:
            return self._laws[station]._add_to(weights)
        ratio = self._ratios[station]
        return geometric_filter(weights * (1 - ratio), ratio)

    def without(self, stations: Collection[int]) -> Array:
        """The law of the total at all other stations, from 0 to the population."""
        skipped = set(stations)
        delay = self._demands[[k for k in self._delays if k not in skipped]].sum() * self._tilt
        weights = Station(math.inf).count_law(delay).pmf(np.arange(self.population + 1))
        # The slowest tail goes first, which keeps the later ones clear of subnormal numbers.
        for k in sorted(self._single, key=self._ratios.__getitem__, reverse=True) + self._uneven:
            weights = weights if k in skipped else self._add(weights, k)
        return weights

    @property
    def throughput(self) -> float:
        return self._tilt * self.constants[-2] / self.constants[-1] if self.population else 0.0

    def found(self, with_law: Collection[int]) -> tuple[Array, dict[int, Array]]:
        """What arrivals find and what is there: means at single servers, and these laws."""
        last = [max(self.population - 1, 0), self.population]
        means = np.zeros((len(self._demands), 2))
        spread = math.log(self.constants.max() / self.constants[last].min()) + 45
        for k, ratio in self._ratios.items():
            # Σ ratioⁿ G(N - n) over n ≥ 1, over the terms that count.
            terms = int(spread / -math.log(max(ratio, 1e-300))) + 3
            sums = np.append(0, geometric_filter(self.constants[-terms - 2 :], ratio))
            means[k] = ratio * sums[[max(len(sums) - 3, 0), -2]] / self.constants[last]
        others = list(leave_one_out(self._base, self._uneven, self._add))
        others += [(k, self.without([k])) for k in with_law if k in self._ratios]
        return means, {
            k: np.array([self._marginal(k, rest, n) for n in last]) for k, rest in others
        }

    def _marginal(self, station: int, rest: Array, population: int) -> Array:
        law = np.zeros(self.population + 1)
        law[: population + 1] = (
            self.law(station).pmf(np.arange(population + 1)) * rest[population::-1]
        )
        return law / law.sum()

    def marginal(self, station: int) -> Array:
        return self._marginal(station, self.without([station]), self.population)

    def joint(self, counts: Mapping[int, Array]) -> Array:
        """The probabilities of several joint counts, each station with an array of them."""
        left = self.population - sum(counts.values(), np.zeros(1, dtype=int))
        with np.errstate(divide="ignore"):
            logs = np.log(self.without(counts)[np.maximum(left, 0)] * (left >= 0))
            for station, n in counts.items():
                logs = logs + np.log(self.law(station).pmf(n))
        return np.exp(logs - math.log(self.constants[-1]))


def throughput_curve(stations: Sequence[Station], demands: Array, most: int) -> Array:
    """The throughput at populations 0 … most. One tilt serves a wide band of them."""
    curve = np.zeros(most + 1)
    while most > 0:
        solved = Convolution(stations, demands, most)
        first = int(np.flatnonzero(np.append(0, solved.constants) <= _TRUSTED)[-1])
        band = solved.constants[first:]
        curve[first + 1 : most + 1] = solved._tilt * band[:-1] / band[1:]
        most = first
    return curve
