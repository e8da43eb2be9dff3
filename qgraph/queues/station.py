"""A station as a rate function of its count: delay, several servers and load dependence in one."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from qgraph.base.values import Array
from qgraph.errors import TooLargeError
from qgraph.laws.count_law import MOST_ENTRIES, Table, from_ratios


@dataclass(frozen=True, eq=False)
class Station:
    """Works `min(n, servers) × speed[n - 1]` times as fast as one server when n are present."""

    servers: float = 1
    speed: Array | None = None

    @property
    def is_delay(self) -> bool:
        return self.speed is None and math.isinf(self.servers)

    @property
    def is_simple(self) -> bool:
        return self.speed is None and self.servers == 1

    @property
    def top_speed(self) -> float:
        return 1.0 if self.speed is None else float(self.speed[-1])

    @property
    def settles_at(self) -> float:
        """The count from which the rate no longer changes."""
        return max(self.servers, 0 if self.speed is None else len(self.speed))

    def speed_at(self, counts: Array) -> Array:
        if self.speed is None:
            return np.ones(np.shape(counts))
        return self.speed[np.clip(counts, 1, len(self.speed)).astype(np.int64) - 1]

    def rate_at(self, counts: Array) -> Array:
        return np.minimum(counts, self.servers) * self.speed_at(counts)

    def out_of_reach(self, load: float) -> float:
        """A count that this load all but never reaches while servers are free."""
        busy = load / self.top_speed
        return (0 if self.speed is None else len(self.speed)) + busy + 40 * (math.sqrt(busy) + 5)

    def count_law(self, load: float, room: float = math.inf) -> Table:
        """The law of the count under Poisson arrivals; `load` is their rate × the service time."""
        if load == 0 or room == 0:
            return Table(np.ones(1))
        limit = self.servers * self.top_speed
        last = min(self.settles_at, self.out_of_reach(load))
        if room < math.inf:
            slope = math.log(limit) - math.log(load)
            fades = 750 / slope if slope > 0 else math.inf
            last = min(room, last + fades + 1)
        bulk = min(load, self.servers, room) if self.speed is None else 0
        first = max(0, int(bulk - 40 * (math.sqrt(bulk) + 5)))
        if last - first > MOST_ENTRIES:
            raise TooLargeError(
                f"The count at this station spreads over {last - first:.3g} values; the limit is "
                f"{MOST_ENTRIES:,}. Use a smaller capacity, or none."
            )
        last = int(last)
        weights = from_ratios(np.log(load / self.rate_at(np.arange(first + 1, last + 1))))
        if room == math.inf and last >= self.settles_at:
            return Table(weights, first, load / limit, (limit - load) / limit)
        return Table(weights, first)

    def busy_and_waiting(self, law: Table) -> tuple[float, float]:
        """The mean numbers of busy servers and of customers without one."""
        busy = law._expect(lambda n: np.minimum(n, self.servers))
        return busy, law._expect(lambda n: np.maximum(n - self.servers, 0))
