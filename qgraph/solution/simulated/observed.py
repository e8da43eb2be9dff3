"""The law of a time as a simulation saw it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from qgraph.base.values import Array, ratio
from qgraph.base.wording import figure
from qgraph.engine.steps.records import BUCKETS, ROUNDING, SHIFT
from qgraph.errors import InvalidInputError, NoExactMethodError
from qgraph.laws.law import probabilities, shaped
from qgraph.laws.time_law import TimeLaw
from qgraph.simulation.replication import Tally
from qgraph.solution.simulated.estimates import SKEW_OF_SHARES, ratio_half_width


class ObservedLaw(TimeLaw):
    """A :class:`TimeLaw` from a simulation, with 95% confidence intervals.

    Times are kept in buckets at most 0.4% wide, so memory does not grow with the run.

    Attributes:
        count: The number of times observed.
        share: Of those who set out, the share that succeed. The times are theirs alone.
    """

    exact = False
    method = "simulation"
    share = 1.0
    _has_no_mean = False

    def __init__(
        self,
        samples: Sequence[Sequence[Tally]],
        rows: list[int],
        first: int,
        has_chance: bool = True,
    ) -> None:
        # Where there is chance, a time that was seen just once stands for those around it.
        self._fewest_in_a_heap = 2 if has_chance else 1
        tallies = [(k, tally) for k, sample in enumerate(samples) for tally in sample]
        summaries = [(k, tally.summaries[rows]) for k, tally in tallies]
        self._sums, zeros = np.zeros((2, len(samples)))
        for k, summary in summaries:
            self._sums[k] += summary["sum"].sum()
            zeros[k] += summary["zeros"].sum()
        own = [(k, tally, np.isin(tally.places // BUCKETS, rows)) for k, tally in tallies]
        self.count = int(zeros.sum() + sum(t.buckets["count"][mask].sum() for _, t, mask in own))
        if not self.count:
            raise InvalidInputError(
                "No customer made this trip during the run. If it is rare, simulate more customers."
            )
        every = np.concatenate([summary for _, summary in summaries])
        self._most, self._squares = float(every["most"].max()), float(every["squares"].sum())
        self._least = float(min(every["least"].min(), self._most))
        self._rounding = 2 * ROUNDING * max(tally.end for _, tally in tallies)
        self._fill(
            np.concatenate([np.full(mask.sum(), k) for k, _, mask in own]),
            np.concatenate([tally.places[mask] % BUCKETS for _, tally, mask in own]) + first,
            np.concatenate([tally.buckets[mask] for _, tally, mask in own]),
            zeros,
        )
        self._least *= not zeros.any()
        self._cdf = self._below.sum(axis=0) / self.count

    def _fill(self, samples: Array, places: Array, buckets: Array, zeros: Array) -> None:
        """By sample, the counts up to each edge. A time that keeps coming is an edge twice over."""
        low, high = (places.min(), places.max() + 1) if len(places) else (0, 1)
        bounds = (np.arange(low, high + 1) << SHIFT).view(np.float64)
        bounds[[0, -1]] = self._least, self._most
        repeats = self._repeats(buckets)
        times = np.zeros(len(bounds))
        order = np.argsort(repeats)
        times[places[order] - low] = buckets["candidate"][order]
        repeats *= np.abs(buckets["candidate"] - times[places - low]) <= self._rounding
        spread, heaped = np.zeros((2, len(zeros), len(bounds)))
        np.add.at(spread, (samples, places - low + 1), buckets["count"] - repeats)
        np.add.at(heaped, (samples, places - low), repeats)
        is_atom = heaped.any(axis=0)
        atoms = np.append(0.0, np.clip(times[is_atom], self._least, self._most))
        heaps = np.column_stack([zeros, heaped[:, is_atom]])
        self._atoms, heaps = atoms[heaps.any(axis=0)], heaps[:, heaps.any(axis=0)]
        points = np.concatenate([self._atoms, self._atoms, bounds])
        order = np.argsort(points, kind="stable")
        self._edges = points[order]
        jumps = np.hstack([0 * heaps, heaps, 0 * spread])[:, order]
        smooth = [np.interp(self._edges, bounds, row) for row in np.cumsum(spread, axis=1)]
        self._below = np.cumsum(jumps, axis=1) + smooth

    def _repeats(self, buckets: Array) -> Array:
        """For each bucket of each tally, how many of its times belong to a heap of equal ones."""
        counts, votes, times = buckets["count"], buckets["votes"], buckets["candidate"]
        is_heap = votes > 1
        # A short run may see a time just once. It is a heap if other runs saw it too.
        known = np.flatnonzero(is_heap | (counts == 1))
        known = known[np.argsort(times[known])]
        is_new = np.diff(times[known], prepend=-math.inf) > self._rounding
        heap = np.cumsum(is_new) - 1
        is_heap[known] = np.bincount(heap, votes[known])[heap] >= self._fewest_in_a_heap
        return np.where(is_heap, (counts + votes) / 2, 0)

    def _snapped(self, times: Any) -> Any:
        """A time that differs from an atom by the clock's rounding alone is that atom."""
        nearest = np.searchsorted(self._atoms, np.add(times, self._rounding), "right") - 1
        return np.maximum(times, np.append(self._atoms, 0)[nearest] * (np.asarray(times) > 0))

    def _moments(self) -> tuple[float, float]:
        if self._has_no_mean:
            return math.inf, math.inf
        mean = float(self._sums.sum() / self.count)
        spread = self._most - self._least
        return mean, min(max(self._squares / self.count - mean**2, 0.0), spread**2)

    def _evaluate(self, times: Array) -> Array:
        cdf = np.interp(self._snapped(times), self._edges, self._cdf, left=0)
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
        return np.array(
            [np.interp(self._snapped(time), self._edges, row, left=0) for row in self._below]
        )

    def _precision(self, levels: Sequence[float] = (0.5, 0.9, 0.99)) -> float:
        """The widest relative half-width of the mean and of the usual percentiles."""
        spans, sizes = np.transpose(self.ppf_interval(levels)), self.ppf(levels)
        if not self._has_no_mean:
            spans = np.vstack([self.mean_interval(), spans])
            sizes = np.maximum(np.append(self.mean(), sizes), self.mean())
        return float(ratio(np.ptp(spans, axis=1) / 2, sizes).max())

    def mean_interval(self) -> tuple[float, float]:
        """The confidence interval of the mean."""
        width = 0 if self._has_no_mean else ratio_half_width(self._sums, self._below[:, -1])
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
        whose = f", of the {self.share:.2%} who succeed" * (self.share < 1 - 1e-9)
        spread = f"mean {figure(self.mean())}, std {figure(self.std())}"
        return f"<ObservedLaw: {spread}; {self.count:,} simulated times{whose}>"
