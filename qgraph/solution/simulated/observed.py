"""The law of a time as a simulation saw it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from qgraph.base.values import Array
from qgraph.base.wording import figure
from qgraph.errors import InvalidInputError, NoExactMethodError
from qgraph.laws.law import probabilities, shaped
from qgraph.laws.time_law import TimeLaw
from qgraph.simulation.replication import Tally
from qgraph.simulation.world import BUCKETS, SHIFT
from qgraph.solution.simulated.estimates import ratio_half_width


class ObservedLaw(TimeLaw):
    """A :class:`TimeLaw` from a simulation, with 95% confidence intervals.

    Times are kept in buckets at most 0.4% wide, so memory does not grow with the run.

    Attributes:
        count: The number of times observed.
    """

    exact = False
    method = "simulation"

    def __init__(self, samples: Sequence[Sequence[Tally]], rows: list[int], first: int) -> None:
        counts = np.zeros((len(samples), BUCKETS))
        self._sums, squares, least, most = np.zeros(len(samples)), 0.0, math.inf, 0.0
        for k, sample in enumerate(samples):
            for tally in sample:
                own = np.isin(tally.buckets // BUCKETS, rows)
                counts[k] += np.bincount(tally.buckets[own] % BUCKETS, tally.counts[own], BUCKETS)
                summary = tally.summaries[rows]
                self._sums[k] += summary["sum"].sum()
                squares += summary["squares"].sum()
                least, most = min(least, summary["least"].min()), max(most, summary["most"].max())
        self.count = int(counts.sum())
        if not self.count:
            raise InvalidInputError(
                "No customer made this trip during the run. If it is rare, simulate more customers."
            )
        used = np.flatnonzero(counts.any(axis=0))
        low, high = used[0], used[-1] + 1
        self._least, self._most, self._squares = float(least), float(most), float(squares)
        self._edges = ((first + np.arange(low, high + 1)) << SHIFT).view(np.float64)
        self._edges[[0, -1]] = least, most
        self._below = np.cumsum(np.pad(counts[:, low:high], ((0, 0), (1, 0))), axis=1)
        self._cdf = self._below.sum(axis=0) / self.count

    def _moments(self) -> tuple[float, float]:
        mean = float(self._sums.sum() / self.count)
        spread = self._most - self._least
        return mean, min(max(self._squares / self.count - mean**2, 0.0), spread**2)

    def _evaluate(self, times: Array) -> Array:
        cdf = np.interp(times, self._edges, self._cdf)
        with np.errstate(all="ignore"):
            slopes = np.nan_to_num(np.diff(self._cdf) / np.diff(self._edges), posinf=0)
        pdf = np.pad(slopes, 1)[np.searchsorted(self._edges, times, side="right")]
        return np.array([cdf, 1 - cdf, pdf])

    def _invert(self, below: Array, above: Array) -> Array:
        end = np.clip(np.searchsorted(self._cdf, below), 1, len(self._cdf) - 1)
        share = (below - self._cdf[end - 1]) / (self._cdf[end] - self._cdf[end - 1])
        return self._edges[end - 1] + share * (self._edges[end] - self._edges[end - 1])

    def _sample(self, levels: Array) -> Array:
        return self._invert(levels, 1 - levels)

    def _joint_cdf(self, times: Array) -> float:
        raise NoExactMethodError("A simulation keeps a route's whole time, not its stops' times.")

    def mean_interval(self) -> tuple[float, float]:
        """The confidence interval of the mean."""
        width = ratio_half_width(self._sums, self._below[:, -1])
        return max(self.mean() - width, 0.0), self.mean() + width

    def ppf_interval(self, q: Any) -> tuple[Any, Any]:
        """A percentile's confidence interval. Too few times beyond it make the top infinite."""
        levels = probabilities(q)
        ends = np.array([self._around(level) for level in levels.ravel().tolist()]).reshape(-1, 2)
        return shaped(ends[:, 0], levels), shaped(ends[:, 1], levels)

    def _around(self, level: float) -> tuple[float, float]:
        """Woodruff's method: the interval of the share below the percentile, turned into times."""
        time = self.ppf(level)
        below = np.array([np.interp(time, self._edges, row) for row in self._below])
        chance = 1.96 * math.sqrt(level * (1 - level) / self.count)
        width = max(ratio_half_width(below, self._below[:, -1]), chance, 3 / self.count)
        low = self.ppf(level - width) if level > width else 0.0
        high = self.ppf(level + width) if level + width < 1 else math.inf
        # Inside a bucket that holds a heap of equal times, their place is not known.
        end = min(max(int(np.searchsorted(self._cdf, level)), 1), len(self._cdf) - 1)
        if self._cdf[end] - self._cdf[end - 1] > 0.02:
            return min(low, float(self._edges[end - 1])), max(high, float(self._edges[end]))
        return low, high

    def __repr__(self) -> str:
        spread = f"mean {figure(self.mean())}, std {figure(self.std())}"
        return f"<ObservedLaw: {spread}; {self.count:,} simulated times>"
