"""Several closed chains, by convolution over the lattice of population vectors.

Tables hold logarithms, and only positive terms are added, so several servers are as safe as one.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from qgraph.base.values import Array
from qgraph.errors import TooLargeError
from qgraph.queues.station import Station
from qgraph.solvers.product_form.convolution import leave_one_out
from qgraph.solvers.product_form.shared_station import log_factorial, log_rate_products

MOST_POINTS = 30_000_000


def points(populations: Sequence[int]) -> int:
    return math.prod(n + 1 for n in populations)


def seconds(stations: Sequence[Station], populations: Sequence[int]) -> float:
    if points(populations) > MOST_POINTS:
        return math.inf
    sweeps = sum(min(s.settles_at, sum(populations)) for s in stations if not s.is_delay)
    cost = 3e-8 * points(populations) + 1e-5 * sum(populations)
    return cost * len(populations) * (sweeps + 1) * math.log2(2 * len(stations) + 2)


def _log(demands: Array) -> list[float]:
    return [math.log(demand) if demand > 0 else -math.inf for demand in demands]


class Lattice:
    """Operators on tables of log weights, indexed by how many of each chain there are."""

    def __init__(self, populations: Sequence[int]) -> None:
        if points(populations) > MOST_POINTS:
            raise TooLargeError(
                f"This needs a table of {points(populations):.3g} population vectors; the limit "
                f"is {MOST_POINTS:,}. Lower the populations, merge classes, or simulate."
            )
        self.shape, self.total = tuple(n + 1 for n in populations), sum(populations)

    @cached_property
    def axes(self) -> tuple[Array, ...]:
        return np.ix_(*map(np.arange, self.shape))

    @cached_property
    def level(self) -> Array:
        return sum(self.axes, np.zeros(self.shape, dtype=np.int32))

    def delay(self, demands: Array) -> Array:
        """∏ demandⁿ / n!: an infinite-server station, and with no demand, nothing at all."""
        table = np.zeros(self.shape)
        for n, log in zip(self.axes, _log(demands), strict=True):
            table += n * log - log_factorial(n) if log > -math.inf else np.where(n, log, 0)
        return table

    def weights(self, station: Station, demands: Array) -> Array:
        by_level = log_factorial(np.arange(self.total + 1)) - log_rate_products(station, self.total)
        return self.delay(demands) + by_level[self.level]

    def moved(self, table: Array, offset: Sequence[int]) -> Array:
        """table[n - offset]."""
        result = np.full(self.shape, -np.inf)
        source = tuple(
            slice(0, max(size - n, 0)) for size, n in zip(self.shape, offset, strict=True)
        )
        result[tuple(slice(n, None) for n in offset)] = table[source]
        return result

    def one_more(self, table: Array, demands: Array) -> Array:
        """Σₖ demandₖ × table[n - eₖ]."""
        result = np.full(self.shape, -np.inf)
        for axis, log in enumerate(_log(demands)):
            if log > -math.inf:
                target = np.moveaxis(result, axis, 0)
                source = np.moveaxis(table, axis, 0)
                np.logaddexp(target[1:], source[:-1] + log, out=target[1:])
        return result

    @cached_property
    def _row_sweep(self) -> list[tuple[Array, Array]]:
        """Rows along the last axis, level by level, with their neighbours one customer lower."""
        shape = self.shape[:-1]
        count = math.prod(shape)
        counts = np.indices(shape).reshape(len(shape), count)
        strides = np.array([math.prod(shape[k + 1 :]) for k in range(len(shape))], dtype=int)
        lower = np.where(counts > 0, np.arange(count) - strides[:, None], count)
        level = counts.sum(axis=0)
        groups = np.split(np.argsort(level, kind="stable"), np.cumsum(np.bincount(level))[:-1])
        return [(rows, lower[:, rows]) for rows in groups]

    def any_more(self, table: Array, demands: Array) -> Array:
        """The table with a single server added: G[n] = table[n] + Σₖ demandₖ G[n - eₖ]."""
        *logs, last = _log(demands)
        source = table.reshape(-1, self.shape[-1])
        result = np.full((len(source) + 1, self.shape[-1]), -np.inf)
        ramp = np.arange(self.shape[-1]) * last if last > -math.inf else None
        for rows, lower in self._row_sweep:
            block = source[rows]
            for log, neighbours in zip(logs, lower, strict=True):
                block = np.logaddexp(block, result[neighbours] + log)
            if ramp is not None:
                block = np.logaddexp.accumulate(block - ramp, axis=1) + ramp
            result[rows] = block
        return result[:-1].reshape(self.shape)

    def series(self, table: Array, demands: Array, log_coefficients: Array) -> Array:
        """Σⱼ coefficientⱼ × (`one_more` applied j times)."""
        result = np.full(self.shape, -np.inf)
        for log in log_coefficients[: self.total + 1][::-1]:
            result = np.logaddexp(self.one_more(result, demands), table + log)
        return result

    def add(self, table: Array, station: Station, demands: Array) -> Array:
        """The table with one more station, by Horner's rule on its rates."""
        head = int(min(station.settles_at, self.total + 1))
        result = self.any_more(table, demands / station.rate_at(np.array(head)))
        for rate in station.rate_at(np.arange(head - 1, 0, -1)):
            result = np.logaddexp(table, self.one_more(result, demands / rate))
        return result


class LatticeConvolution:
    def __init__(self, stations: Sequence[Station], demands: Array, populations: Sequence[int]):
        self._stations, self._demands = stations, demands
        self.lattice = Lattice(populations)
        used = np.flatnonzero(demands.any(axis=1)).tolist()
        self._delays = [k for k in used if stations[k].is_delay]
        self._queues = [k for k in used if not stations[k].is_delay]

    def _add(self, table: Array, station: int) -> Array:
        return self.lattice.add(table, self._stations[station], self._demands[station])

    def without(self, stations: Collection[int]) -> Array:
        delays = [k for k in self._delays if k not in stations]
        table = self.lattice.delay(self._demands[delays].sum(axis=0))
        for k in self._queues:
            table = table if k in stations else self._add(table, k)
        return table

    @cached_property
    def constants(self) -> Array:
        return self.without(())

    @cached_property
    def _views(self) -> list[tuple[int, ...]]:
        """The populations that each chain's arrivals see, and then the full one."""
        full = np.array(self.lattice.shape) - 1
        return [tuple(full - unit) for unit in np.eye(len(full) + 1, len(full), dtype=int)]

    @property
    def throughput(self) -> Array:
        logs = np.array([self.constants[view] for view in self._views])
        return np.exp(logs[:-1] - logs[-1])

    def _marginals(self, station: int, rest: Array, views: list[tuple[int, ...]]) -> Array:
        lattice = self.lattice
        own = lattice.weights(self._stations[station], self._demands[station])
        laws = []
        for view in views:
            box = tuple(slice(n + 1) for n in view)
            logs = own[box] + np.flip(rest[box])
            weights = np.exp(logs - logs.max()).ravel()
            laws.append(np.bincount(lattice.level[box].ravel(), weights, lattice.total + 1))
        return np.array(laws) / np.sum(laws, axis=1, keepdims=True)

    def marginal(self, station: int) -> Array:
        return self._marginals(station, self.without([station]), self._views[-1:])[0]

    def found(self, with_law: Collection[int]) -> tuple[Array, dict[int, Array]]:
        """The mean count at each queue from each view, and its law at these stations."""
        others = leave_one_out(self.without(self._queues), self._queues, self._add)
        laws = {k: self._marginals(k, rest, self._views) for k, rest in others}
        means = np.zeros((len(self._stations), len(self._views)))
        for k, law in laws.items():
            means[k] = law @ np.arange(law.shape[1])
        return means, {k: laws[k] for k in with_law if k in laws}
