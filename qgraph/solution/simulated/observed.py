"""The law of a time as a simulation saw it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from qgraph.base.values import Array, ratio
from qgraph.base.wording import figure
from qgraph.errors import InvalidInputError, NoExactMethodError
from qgraph.laws.law import probabilities, shaped
from qgraph.laws.time_law import TimeLaw
from qgraph.simulation.kernel.records import BUCKETS, SHIFT
from qgraph.simulation.replication import Tally
from qgraph.solution.simulated.estimates import SKEW_OF_SHARES, ratio_half_width


class ObservedLaw(TimeLaw):
    """A :class:`TimeLaw` from a simulation, with 95% confidence intervals.

    Times are kept in buckets at most 0.4% wide, so memory does not grow with the run.

    Attributes:
        count: The number of times observed.
    """

    exact = False
    method = "simulation"

    def __init__(self, samples: Sequence[Sequence[Tally]], rows: list[int], first: int) -> None:
        counts, zeros = np.zeros((len(samples), BUCKETS)), np.zeros(len(samples))
        self._sums, squares, least, most = np.zeros(len(samples)), 0.0, math.inf, 0.0
        for k, sample in enumerate(samples):
            for tally in sample:
                own = np.isin(tally.buckets // BUCKETS, rows)
                counts[k] += np.bincount(tally.buckets[own] % BUCKETS, tally.counts[own], BUCKETS)
                summary = tally.summaries[rows]
                self._sums[k] += summary["sum"].sum()
                zeros[k] += summary["zeros"].sum()
                squares += summary["squares"].sum()
                least = min(least, summary["least"].min())
                most = max(most, summary["most"].max())
        self.count = int(counts.sum() + zeros.sum())
        if not self.count:
            raise InvalidInputError(
                "No customer made this trip during the run. If it is rare, simulate more customers."
            )
        used = np.flatnonzero(counts.any(axis=0))
        low, high = (used[0], used[-1] + 1) if len(used) else (0, 1)
        least = min(least, most)
        self._edges = ((first + np.arange(low, high + 1)) << SHIFT).view(np.float64)
        self._edges[[0, -1]] = least, most
        counts = counts[:, low:high]
        if zeros.any():  # A bucket of no width, and an empty one up to the least of the others.
            self._edges, least = np.append([0, 0], self._edges), 0.0
            counts = np.column_stack([zeros, 0 * zeros, counts])
        self._least = float(least)
        self._most = float(most)
        self._squares = float(squares)
        self._below = np.cumsum(np.pad(counts, ((0, 0), (1, 0))), axis=1)
        self._cdf = self._below.sum(axis=0) / self.count

    def _moments(self) -> tuple[float, float]:
        mean = float(self._sums.sum() / self.count)
        spread = self._most - self._least
        return mean, min(max(self._squares / self.count - mean**2, 0.0), spread**2)

    def _evaluate(self, times: Array) -> Array:
        cdf = np.interp(times, self._edges, self._cdf, left=0)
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

    def _counts_within(self, time: float) -> Array:
        """By sample."""
        return np.array([np.interp(time, self._edges, row, left=0) for row in self._below])

    def _precision(self, levels: Sequence[float] = (0.5, 0.9, 0.99)) -> float:
        """The widest relative half-width of the mean and of the usual percentiles."""
        spans = np.array([self.mean_interval(), *zip(*self.ppf_interval(levels), strict=True)])
        sizes = np.maximum(np.append(self.mean(), self.ppf(levels)), self.mean())
        return float(ratio(np.ptp(spans, axis=1) / 2, sizes).max())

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
        below, totals = self._counts_within(time), self._below[:, -1]
        chance = 1.96 * math.sqrt(level * (1 - level) / self.count)
        width = max(
            ratio_half_width(totals - below if level > 0.5 else below, totals, SKEW_OF_SHARES),
            chance,
            3 / self.count,
        )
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
