"""Time laws with no phases: observed or constant times, and a shifted law."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from qgraph.base.values import Array
from qgraph.errors import TooLargeError
from qgraph.laws import phases
from qgraph.laws.given_law import GivenLaw
from qgraph.laws.lattice import Lattice, Transformed
from qgraph.laws.phase_type import PhaseType
from qgraph.laws.service import ServiceLaw
from qgraph.laws.time_law import TimeLaw

_MOST_SUMS = 4_000_000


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
        self._law, self._shift, self.method = law, shift, law.method
        self._least, self._most, self._rarest = law._least + shift, law._most + shift, law._rarest

    def _moments(self) -> tuple[float, float]:
        return self._law.mean() + self._shift, self._law.var()

    def _evaluate(self, times: Array) -> Array:
        later = self._law._evaluate(np.maximum(times - self._shift, 0))
        return np.where(times >= self._shift, later, [[0], [1], [0]])

    def _invert(self, below: Array, above: Array) -> Array:
        return self._law._invert(below, above) + self._shift


class Mixed(TimeLaw):
    """One of several laws, by chance."""

    def __init__(self, laws: Sequence[TimeLaw], weights: Array, method: str) -> None:
        self._laws, self._weights, self.method = laws, weights, method
        self._least = min(x._least for x in laws)
        self._most = max(x._most for x in laws)
        self._rarest = max(law._rarest for law in laws)

    def _moments(self) -> tuple[float, float]:
        means, variances = np.array([(law.mean(), law.var()) for law in self._laws]).T
        mean = float(self._weights @ means)
        return mean, float(self._weights @ (variances + (means - mean) ** 2))

    def _evaluate(self, times: Array) -> Array:
        return np.tensordot(self._weights, [law._evaluate(times) for law in self._laws], 1)


def constant(time: float, method: str) -> TimeLaw:
    return Points(np.array([time]), np.ones(1), method)


def service_time_law(law: ServiceLaw, method: str) -> TimeLaw:
    """The law of the service itself."""
    if law.is_exponential:
        return PhaseType(phases.in_line([1 / law.mean]), method)
    if law.is_discrete or law.whole.table is not None:
        return Points(*law.atoms(), method)
    result = GivenLaw(law.whole)
    result.method = method
    return result


def _product(laws: Sequence[Any], lattice: Lattice) -> Any:
    return math.prod(map(lattice.of, laws))


def sum_of(laws: Sequence[ServiceLaw], method: str, first: TimeLaw | None = None) -> TimeLaw:
    """Independent times one after another, and after `first`, which has no jump beyond 0."""
    shift = sum(law.mean for law in laws if not law.scv)
    laws = [law for law in laws if law.scv and law.mean]
    result: TimeLaw
    if first is None and all(law.is_discrete for law in laws):
        times, weights = np.zeros(1), np.ones(1)
        for more, chances in (law.atoms() for law in laws):
            if len(times) * len(more) > _MOST_SUMS:
                raise TooLargeError("its observed times have too many sums")
            times, at = np.unique(np.add.outer(times, more).ravel(), return_inverse=True)
            weights = np.bincount(at, np.outer(weights, chances).ravel()).astype(float)
        return Points(times + shift, weights, method)
    if first is None and len(laws) == 1:
        result = service_time_law(laws[0], method)
    elif first is not None and not laws:
        result = first
    else:
        parts: list[Any] = [*laws, *filter(None, [first])]
        mean = sum(law.mean for law in laws) + (first.mean() if first else 0)
        variance = sum(law.scv * law.mean**2 for law in laws) + (first.var() if first else 0)
        result = Transformed(partial(_product, parts), (mean, variance), method)
    return Shifted(result, shift) if shift else result
