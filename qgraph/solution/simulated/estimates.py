"""Pooling independent tallies, with confidence intervals by the jackknife."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qgraph.base.values import Array, ratio
from qgraph.model.workload import Workload
from qgraph.simulation.accounts import BY_POOL, Ledger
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

    def __init__(self, work: Workload, ledger: Ledger, samples: Sequence[Sequence[Tally]]) -> None:
        self.work, self._ledger, self.samples = work, ledger, samples
        sums = [sum(tally.accounts for tally in sample) for sample in samples]
        self._sums = np.array(sums).reshape(len(samples), ledger.size)
        self._times = np.array([sum(tally.time for tally in sample) for sample in samples])
        self._all = self._sums.sum(axis=0)

    @property
    def time(self) -> float:
        return float(self._times.sum())

    def counts(self, name: str) -> Array:
        """One account, by sample and slot."""
        return self._ledger.split(self._sums)[name]

    def rates(self, without: int | None = None) -> dict[str, Array]:
        """Every account, per unit of time."""
        sums, time = self._all, self._times.sum()
        if without is not None:
            sums, time = np.maximum(sums - self._sums[without], 0), time - self._times[without]
        return self._ledger.split(ratio(sums, time))

    def means(self, without: int | None = None) -> Means:
        seen, extras = self.rates(without), None
        if self.work.behaviours:
            left, refused, gave_up, quit, held, outside = (
                seen[name] for name in ("left", "turned_away", "gave_up", "quit", "held", "outside")
            )
            pools = np.array([seen[name] for name in BY_POOL])
            extras = Extras(left, refused, gave_up, quit, held, outside, pools, seen["away"], seen)
        return Means(seen["served"], seen["busy"], seen["queue"], seen["lost"], extras)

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
