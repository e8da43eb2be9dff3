"""Pooling independent tallies, with confidence intervals by the jackknife."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

from qgraph.base.values import Array, ratio
from qgraph.model.model import Workload
from qgraph.simulation.replication import Tally
from qgraph.solution.measures import Figures, figures
from qgraph.solvers.equilibrium import Means

CONFIDENCE = 0.95


def half_width(estimate: Callable[[int | None], Any], samples: int) -> Any:
    """`estimate(k)` leaves sample k out, and `estimate(None)` uses all."""
    centre = estimate(None)
    total, squares = 0.0 * centre, 0.0 * centre
    for k in range(samples):
        shift = estimate(k) - centre
        total, squares = total + shift, squares + shift**2
    variance = np.maximum(squares - total**2 / samples, 0) * (samples - 1) / samples
    return stdtrit(samples - 1, (1 + CONFIDENCE) / 2) * np.sqrt(variance)


def ratio_half_width(tops: Array, bottoms: Array) -> float:
    if np.count_nonzero(bottoms) < 2:
        return math.inf
    top, bottom = tops.sum(), bottoms.sum()

    def estimate(k: int | None) -> float:
        return top / bottom if k is None else (top - tops[k]) / (bottom - bottoms[k])

    return float(half_width(estimate, len(tops)))


class Pool:
    """`samples[k]` holds the tallies that make up independent sample k."""

    def __init__(self, work: Workload, samples: Sequence[Sequence[Tally]]) -> None:
        self.work, self.samples = work, samples
        self._counters = [sum(tally.counters for tally in sample) for sample in samples]
        self._times = np.array([sum(tally.time for tally in sample) for sample in samples])
        self._all = np.zeros((4, work.size)) + sum(self._counters)

    def means(self, without: int | None = None) -> Means:
        counters, time = self._all, self._times.sum()
        if without is not None:
            counters = np.maximum(counters - self._counters[without], 0)
            time -= self._times[without]
        return Means(*ratio(counters, time))

    def half_widths(self, customer_class: int | None) -> Figures:
        def estimate(without: int | None) -> Array:
            rows, totals = figures(self.work, self.means(without), customer_class)
            return np.append(rows, totals)

        widths = half_width(estimate, len(self.samples)) if self.samples else 0 * estimate(None)
        return widths[:-4].reshape(-1, len(self.work.stations)), widths[-4:]
