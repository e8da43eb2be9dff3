"""Pooling independent tallies, with confidence intervals by the jackknife."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qgraph.base.values import Array, ratio
from qgraph.model.model import Workload
from qgraph.simulation.kernel.records import COUNTERS
from qgraph.simulation.replication import Tally
from qgraph.solution.figures import Figures, figures
from qgraph.solvers.equilibrium import Extras, Means

CONFIDENCE = 0.95


# The longest spells of congestion are rare, so a short run that misses them shows a low mean and a
# low spread together. The skew is about these many times the estimate's relative standard error,
# and a two-sided interval must grow by about the square of the skew (Hall, 1992).
_MOST_WIDENING = 2.2
SKEW_OF_MEANS, SKEW_OF_SHARES = 5.5, 2.0


def half_width(
    estimate: Callable[[int | None], Any], samples: int, skew_per_error: float = SKEW_OF_MEANS
) -> Any:
    """`estimate(k)` leaves sample k out, and `estimate(None)` uses all."""
    from scipy.special import stdtrit

    centre = estimate(None)
    total, squares = 0.0 * centre, 0.0 * centre
    for k in range(samples):
        shift = estimate(k) - centre
        total, squares = total + shift, squares + shift**2
    error = np.sqrt(np.maximum(squares - total**2 / samples, 0) * (samples - 1) / samples)
    skew = skew_per_error * ratio(error, np.abs(centre))
    return (
        stdtrit(samples - 1, (1 + CONFIDENCE) / 2) * error * np.minimum(1 + skew**2, _MOST_WIDENING)
    )


def ratio_half_width(tops: Array, bottoms: Array, skew_per_error: float = SKEW_OF_MEANS) -> float:
    if np.count_nonzero(bottoms) < 2:
        return math.inf
    top, bottom = tops.sum(), bottoms.sum()

    def estimate(k: int | None) -> float:
        return top / bottom if k is None else (top - tops[k]) / (bottom - bottoms[k])

    return float(half_width(estimate, len(tops), skew_per_error))


class Pool:
    """`samples[k]` holds the tallies that make up independent sample k."""

    def __init__(self, work: Workload, samples: Sequence[Sequence[Tally]]) -> None:
        self.work, self.samples = work, samples
        self._counters: list[Any] = [sum(tally.counters for tally in sample) for sample in samples]
        self._pools = [sum(tally.pools for tally in sample) for sample in samples]
        self._times = np.array([sum(tally.time for tally in sample) for sample in samples])
        self._all = np.zeros((len(COUNTERS), work.size)) + sum(self._counters)
        self._all_pools = np.zeros((3, len(work.behaviours.pools))) + sum(self._pools)

    def counts(self, name: str) -> Array:
        """One counter, by sample and slot."""
        return np.array([counters[COUNTERS.index(name)] for counters in self._counters])

    def means(self, without: int | None = None) -> Means:
        counters, pools, time = self._all, self._all_pools, self._times.sum()
        if without is not None:
            counters = np.maximum(counters - self._counters[without], 0)
            pools, time = np.maximum(pools - self._pools[without], 0), time - self._times[without]
        served, busy, queue, lost, *more = ratio(counters, time)
        extras = Extras(*[*more, ratio(pools, time)]) if self.work.behaviours else None
        return Means(served, busy, queue, lost, extras)

    def half_widths(self, customer_class: int | None) -> Figures:
        whole = figures(self.work, self.means(), customer_class)

        def estimate(without: int | None) -> Array:
            parts = (
                whole
                if without is None
                else figures(self.work, self.means(without), customer_class)
            )
            return np.concatenate([part.ravel() for part in parts])

        widths = half_width(estimate, len(self.samples)) if self.samples else 0 * estimate(None)
        parts = np.split(widths, np.cumsum([part.size for part in whole])[:-1])
        return Figures(*(part.reshape(like.shape) for part, like in zip(parts, whole, strict=True)))
