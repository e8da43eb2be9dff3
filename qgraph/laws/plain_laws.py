"""Time laws with no phases: observed or constant times, and a shifted law."""

from __future__ import annotations

import numpy as np

from qgraph.base.values import Array
from qgraph.laws import phases
from qgraph.laws.given_law import GivenLaw
from qgraph.laws.phase_type import PhaseType
from qgraph.laws.service import ServiceLaw
from qgraph.laws.time_law import TimeLaw


class Points(TimeLaw):
    """A law on a few times, given in rising order."""

    def __init__(self, times: Array, weights: Array, method: str) -> None:
        self._times, self._weights, self.method = times, weights, method
        self._least, self._most = float(times[0]), float(times[-1])
        self._below = np.append(0, np.cumsum(weights))
        self._above = np.append(np.cumsum(weights[::-1])[::-1], 0)

    def _moments(self) -> tuple[float, float]:
        mean = float(self._weights @ self._times)
        return mean, float(self._weights @ (self._times - mean) ** 2)

    def _evaluate(self, times: Array) -> Array:
        passed = np.searchsorted(self._times, times, side="right")
        return np.array([self._below[passed], self._above[passed], np.zeros(len(times))])

    def _invert(self, below: Array, above: Array) -> Array:
        return self._times[np.searchsorted(self._below[1:-1], below * (1 - 1e-14))]

    def _sample(self, levels: Array) -> Array:
        return self._invert(levels, 1 - levels)


class Shifted(TimeLaw):
    """A law plus a constant."""

    def __init__(self, law: TimeLaw, shift: float) -> None:
        self._law, self._least, self.method = law, shift, law.method

    def _moments(self) -> tuple[float, float]:
        return self._law.mean() + self._least, self._law.var()

    def _evaluate(self, times: Array) -> Array:
        later = self._law._evaluate(np.maximum(times - self._least, 0))
        return np.where(times >= self._least, later, [[0], [1], [0]])


def constant(time: float, method: str) -> TimeLaw:
    return Points(np.array([time]), np.ones(1), method)


def service_time_law(law: ServiceLaw, method: str) -> TimeLaw:
    """The law of the service itself. A gamma law must be constant, exponential or Erlang."""
    if law.is_gamma and law.scv:
        return PhaseType(phases.fitted(law.mean, law.scv * law.mean**2), method)
    if law.is_discrete or law.whole.table is not None:
        return Points(*law.atoms(), method)
    result = GivenLaw(law.whole)
    result.method = method
    return result
