"""A station as closed classes see it when open classes use it too.

Summing the product form over the open customers leaves a weight E(j) for j closed ones, which
is again that of a load-dependent station. So a mixed network is solved as a closed one.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qgraph.base.values import Array
from qgraph.errors import TooLargeError
from qgraph.laws.count_law import Table, from_ratios
from qgraph.queues.station import Station

_MOST_TERMS = 200_000_000


def log_factorial(n: Array | int) -> Array:
    from scipy.special import gammaln

    return gammaln(np.asarray(n) + 1.0)


def log_choose(n: Array | int, k: Array | int) -> Array:
    return log_factorial(n) - log_factorial(k) - log_factorial(np.subtract(n, k))


def log_rate_products(station: Station, top: int) -> Array:
    """log(β(1) ⋯ β(n)) for n = 0 … top."""
    return np.append(0, np.cumsum(np.log(station.rate_at(np.arange(1, top + 1)))))


@dataclass(frozen=True, eq=False)
class SharedStation:
    """`load` is the open classes' load, and `most` the most closed customers that can come."""

    station: Station
    load: float
    most: int

    @property
    def is_linear(self) -> bool:
        """Whether the time there depends on the mean of the count seen, and not on its law."""
        return self.station.is_simple or self.station.is_delay

    @cached_property
    def _bounded(self) -> Station:
        """The station without the servers that can never be busy."""
        reach = self.most + 1 + math.ceil(self.station.out_of_reach(self.load))
        return Station(min(self.station.servers, reach), self.station.speed)

    @cached_property
    def _given_closed(self) -> Array:
        """By j: log E(j), and a newcomer's time in service and waiting, in service times."""
        station, top = self._bounded, self.most
        closed = np.arange(top + 1)
        if self.load == 0:
            busy, waiting = _newcomer(station, closed)
            return np.array([-log_rate_products(station, top), busy, waiting])
        head, limit = int(station.settles_at), station.servers * station.top_speed
        if head * min(head, top) > _MOST_TERMS:
            raise TooLargeError(
                f"Open and closed classes share a station of {head:,} servers; the limit is "
                f"about {math.isqrt(_MOST_TERMS):,}. Give it infinitely many, or simulate."
            )
        products, share = log_rate_products(station, head), self.load / limit
        beyond = _log_tail(closed, head, share)
        logs = (head - closed) * math.log(limit) - products[head] + beyond
        count = (closed + 1) * np.exp(_log_tail(closed + 1, head + 1, share) - beyond)
        result = np.array(
            [logs, 0 * logs + 1 / station.top_speed, (count - station.servers) / limit]
        )
        within = _newcomer(station, np.arange(head))
        for j in range(min(head, top + 1)):
            n = np.arange(j, head)
            terms = log_choose(n, j) + (n - j) * math.log(self.load) - products[n]
            total = np.logaddexp.reduce(np.append(terms, logs[j]))
            weights, rest = np.exp(terms - total), math.exp(logs[j] - total)
            result[:, j] = total, *(within[:, j:] @ weights + rest * result[1:, j])
        return result

    @property
    def log_weights(self) -> Array:
        return self._given_closed[0]

    @property
    def newcomer(self) -> Array:
        """Rows: time in service and time waiting, by the number of closed customers found."""
        return self._given_closed[1:]

    @cached_property
    def effective(self) -> Station:
        """The station with the same weights and no open classes."""
        if self.load == 0 or self.station.is_delay:
            return self.station
        if self.station.is_simple:
            return Station(1, np.array([1 - self.load]))
        settled = int(min(self._bounded.settles_at + 1, self.most + 1))
        return Station(1, np.exp(-np.diff(self.log_weights[:settled])) if settled > 1 else None)

    def count_law(self, closed: Table) -> Table:
        """The law of everyone present, from that of the closed customers."""
        if self.load == 0:
            return closed
        station, most = self._bounded, int(closed._last)
        gap = 1 - self.load / (station.servers * station.top_speed)
        length = int(station.settles_at + (2 * most + 40 * math.sqrt(most) + 100) / gap)
        chances = closed.pmf(np.arange(most + 1))
        likely = np.flatnonzero(chances > 1e-40)
        if length * len(likely) > _MOST_TERMS:
            raise TooLargeError(f"This count spreads over {length:,} values, too many to list.")
        weights, m = np.zeros(most + length), np.arange(1, length)
        for j in likely:
            steps = np.log((j + m) / m * self.load / station.rate_at(j + m))
            weights[j : j + length] += chances[j] * from_ratios(steps)
        return Table(weights)


def _newcomer(station: Station, found: Array) -> Array:
    waits = np.maximum(found + 1 - station.servers, 0) / station.rate_at(found + 1)
    return np.array([1 / station.speed_at(found + 1), waits])


def _log_tail(j: Array, first: int, share: float) -> Array:
    """log Σ C(n, j) shareⁿ⁻ʲ over n ≥ first, as a finite binomial sum."""
    k = np.arange(first + 1)
    terms = log_choose(first, k) + k * math.log1p(-share) + (first - k) * math.log(share)
    return np.logaddexp.accumulate(terms)[np.minimum(j, first)] - (j + 1) * math.log1p(-share)
