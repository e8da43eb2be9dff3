"""Sets of count vectors, listed and searched with array operations."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qgraph.base.values import Array
from qgraph.errors import TooLargeError
from qgraph.laws.count_law import CountLaw

_UNITS_PER_NAT = 4
_LONGEST = 2_000_000


@dataclass(frozen=True, eq=False)
class CountSpace:
    """The vectors x with Σ costs[i][xᵢ] ≤ budget, or = budget if `tight`. Costs rise from 0."""

    costs: Sequence[Array]
    budget: int
    tight: bool = False

    def size(self, weights: dict[int, Array] | None = None) -> float:
        """How many vectors there are, each counted weights[i][xᵢ] times, without listing any."""
        ways = np.ones(1)
        with np.errstate(over="ignore", invalid="ignore"):
            for i, cost in enumerate(self.costs):
                counted = np.bincount(cost, (weights or {}).get(i)).astype(float)
                if len(ways) * len(counted) > 4e9:
                    return math.inf
                ways = np.convolve(ways, counted)[: self.budget + 1]
            total = float(ways[self.budget :].sum() if self.tight else ways.sum())
        return total if total < 1e300 else math.inf

    @cached_property
    def _listing(self) -> tuple[Array, Array]:
        columns: list[Array] = []
        spent = np.zeros(1, dtype=np.int64)
        for i, cost in enumerate(self.costs):
            most = np.searchsorted(cost, self.budget - spent, side="right")
            least = np.zeros_like(most)
            if self.tight:
                later = sum(int(c[-1]) for c in self.costs[i + 1 :])
                least = np.minimum(np.searchsorted(cost, self.budget - spent - later), most)
            parent, rank = fan_out(most - least)
            columns = [column[parent] for column in columns]
            columns.append((rank + least[parent]).astype(np.int32))
            spent = spent[parent] + cost[columns[-1]]
        return np.array(columns).reshape(len(columns), len(spent)), spent

    @property
    def counts(self) -> Array:
        """A row for each station and a column for each vector."""
        return self._listing[0]

    @cached_property
    def _hashes(self) -> tuple[Array, Array, Array, Array]:
        """Keys are linear in the counts, so a neighbour's key is one addition away."""
        radices = [len(cost) + 1 for cost in self.costs]
        units = np.array([math.prod(radices[i + 1 :]) % 2**62 for i in range(len(radices))])
        generator = np.random.default_rng(0)
        while True:
            if math.prod(radices) >= 2**62:
                units = generator.integers(2**62, size=len(radices))
            keys = units.astype(np.int64) @ self.counts
            order = np.argsort(keys, kind="stable")
            if np.diff(ranked := keys[order]).all():
                return units.astype(np.int64), keys, ranked, order

    def find(self, counts: Array) -> Array:
        """The positions of vectors that are known to be in the set."""
        units, _, ranked, order = self._hashes
        return order[np.searchsorted(ranked, units @ counts)]

    def step(self, among: Array, down: int | None, up: int | None) -> Array:
        """Where these vectors go with one fewer at `down` and one more at `up`; -1 if outside."""
        units, keys, ranked, order = self._hashes
        key, spent = keys[among], self._listing[1][among]
        if down == up:
            return among
        for i, change in ((down, -1), (up, 1)):
            if i is not None:
                cost, before = np.append(self.costs[i], self.budget + 1), self.counts[i, among]
                key, spent = key + change * units[i], spent + cost[before + change] - cost[before]
        inside = spent <= self.budget
        result = np.full(len(among), -1)
        result[inside] = order[np.searchsorted(ranked, key[inside])]
        return result


def fan_out(copies: Array) -> tuple[Array, Array]:
    """For `copies[k]` copies of each item k: the item, and the copy's number."""
    item = np.repeat(np.arange(len(copies)), copies)
    return item, np.arange(len(item)) - (np.cumsum(copies) - copies)[item]


def likely_counts(laws: Sequence[CountLaw], missed: float) -> tuple[list[Array], int]:
    """Costs and a budget for independent counts, leaving out about `missed` of their law.

    A count costs the logarithm of its rarity, so the set is a simplex and not a box.
    """
    costs, spent = [], np.ones(1)
    for law in laws:
        if (longest := law.isf(missed / 100)) > _LONGEST:
            raise TooLargeError(f"A queue can grow to {longest:.3g}, too long to list its states.")
        counts = np.arange(int(longest) + 2)
        rarity = -_UNITS_PER_NAT * np.log(np.maximum(law.sf(counts - 1), 1e-300))
        costs.append(np.maximum.accumulate(rarity.astype(np.int64)))
        spent = np.convolve(spent, np.bincount(costs[-1], law.pmf(counts)))[:5000]
    budget = int(np.count_nonzero(np.cumsum(spent[::-1]) > missed))
    return [cost[cost <= budget] for cost in costs], budget
