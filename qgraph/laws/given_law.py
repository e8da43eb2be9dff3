"""A distribution as the user gave it, behind the interface of our own laws.

SciPy has two styles of distribution, each continuous or discrete. This is the one place that
knows their differences.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from qgraph.base.values import Array
from qgraph.laws import quadrature
from qgraph.laws.time_law import TimeLaw

MOST_ATOMS = 2_000_000
_RAREST = 1e-17
_NEVER = 1e-9  # A smaller share below 0 changes no figure, and so needs no cut.
_BELOW_ZERO = -1e-6  # For a discrete law: far enough that its shift cannot round it up to 0.


@contextmanager
def _quietly() -> Iterator[None]:
    """SciPy warns about far tails and infinite moments, and both are judged here."""
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        yield


class GivenLaw(TimeLaw):
    """`source`, given that it is not below 0, with every time multiplied by `scale`."""

    source: Any
    scale: float

    def __init__(self, source: Any, scale: float = 1.0) -> None:
        if isinstance(source, GivenLaw):
            source, scale = source.source, source.scale * scale
        self.source, self.scale = source, scale
        self._family = getattr(source, "dist", source)
        with _quietly():
            least, most = source.support()
        self._least, self._most = max(float(least), 0.0) * scale, float(most) * scale

    def _method(self, old_style: str, new_style: str) -> Any:
        return getattr(self.source, old_style, None) or getattr(self.source, new_style)

    @cached_property
    def is_discrete(self) -> bool:
        kinds = {kind.__name__ for kind in type(self._family).__mro__}
        return bool(kinds & {"rv_discrete", "DiscreteDistribution"})

    @cached_property
    def cut(self) -> float:
        """The share of the source that lies below 0, and is left out."""
        with _quietly():
            if self.source.support()[0] >= 0:
                return 0.0
            share = float(self.source.cdf(_BELOW_ZERO if self.is_discrete else 0.0))
        return share if share > _NEVER else 0.0

    @cached_property
    def _unshifted(self) -> tuple[Any, float]:
        """An old-style discrete law without its shift, which SciPy would round off."""
        if self._family is self.source:
            return self.source, 0.0
        shapes, options = self.source.args, dict(self.source.kwds)
        count = self._family.numargs
        shift = options.pop("loc", shapes[count] if len(shapes) > count else 0)
        return self._family(*shapes[:count], **options), float(shift)

    @cached_property
    def _lattice(self) -> tuple[Array, Array, bool]:
        """A discrete law's first times and their probabilities, and whether any more count."""
        (law, shift), is_whole = self._unshifted, True
        if hasattr(self._family, "xk"):
            times, weights = self._family.xk.astype(float), self._family.pk
        else:
            with _quietly():
                least, most = law.support()
                first = max(least, math.floor(law.mean() - 50 * self._raw_spread(law)))
                for length in (2**power for power in range(9, MOST_ATOMS.bit_length() + 1, 2)):
                    times = first + np.arange(min(length, most - first + 1), dtype=float)
                    weights = law.pmf(times)
                    moment = weights * (times - first) ** 3
                    is_over = moment[len(times) // 2 :].sum() < _RAREST * moment.sum()
                    if is_whole := (times[-1] >= most or is_over):
                        break
        kept = (weights > 1e-300) & (times + shift >= 0)
        return (times[kept] + shift) * self.scale, weights[kept] / (1 - self.cut), bool(is_whole)

    @property
    def table(self) -> tuple[Array, Array] | None:
        """A discrete law's times and their probabilities, unless there are too many."""
        return self._lattice[:2] if self.is_discrete and self._lattice[2] else None

    @staticmethod
    def _raw_spread(law: Any) -> float:
        variance = float(law.var() if hasattr(law, "var") else law.variance())
        return math.sqrt(variance) if 0 <= variance < math.inf else 1e15

    @cached_property
    def atoms(self) -> tuple[Array, Array]:
        """Rising times, and weights that integrate a smooth function against the law."""
        if self.table is not None:
            return self.table
        if self.is_discrete:
            times, weights = self._lattice[:2]
            return times[weights > _RAREST**2], weights[weights > _RAREST**2]
        with _quietly():
            ends = (self._least / self.scale, self._most / self.scale, self.mean() / self.scale)
            times, weights = quadrature.from_density(
                self.source.pdf, lambda time: self.source.cdf(time) - self.cut, *ends
            )
        return times * self.scale, weights / (1 - self.cut)

    @cached_property
    def _known(self) -> tuple[float, float]:
        with _quietly():
            mean = float(self.source.mean())
            variance = float(self._method("var", "variance")())
        if 0 < mean < math.inf and variance < math.inf and self.table is not None:
            times, weights = self.table  # SciPy's own sum stops after a thousand terms.
            mean = float(weights @ times)
            return mean, float(weights @ (times - mean) ** 2)
        if self.cut and math.isfinite(mean):
            mean, variance = self._after_the_cut(mean, variance)
        return mean * self.scale, variance * self.scale**2 if variance >= 0 else math.inf

    def _after_the_cut(self, mean: float, variance: float) -> tuple[float, float]:
        """The source's moments, less the part of each that lies below 0."""
        from scipy.integrate import quad

        percentile, kept = self._method("ppf", "icdf"), 1 - self.cut

        def below(power: int) -> float:
            """The central moment's integral over the part that is cut."""
            with _quietly():
                area = quad(lambda share: (percentile(share * self.cut) - mean) ** power, 0, 1)[0]
            return area * self.cut

        shift = -below(1) / kept
        if not variance < math.inf:
            return mean + shift, math.inf
        return mean + shift, (variance - below(2)) / kept - shift**2

    def _moments(self) -> tuple[float, float]:
        return self._known

    def moment(self, order: int) -> float:
        """E[Tⁿ]; infinite if the tail is too heavy for it."""
        times, weights = self.atoms
        with _quietly():
            terms = weights * times**order
            beyond = np.cumsum(weights[::-1])[::-1] < 1e-12
            if terms[beyond].sum() < 1e-7 * terms.sum():
                return float(terms.sum())
            # For a moment that is infinite, SciPy may give any number at all.
            far, further = (
                terms[(times > t) & (times <= 10 * t)].sum()
                for t in times[-1] / np.array([100, 10])
            )
            falls = further < 0.99 * far
            own = (
                float(self.source.moment(order)) if falls and hasattr(self.source, "moment") else 0
            )
        return own * self.scale**order if own > 0 else math.inf

    def _evaluate(self, times: Array) -> Array:
        return np.array([self._row(times, row) for row in range(3)])

    def _row(self, times: Array, row: int) -> Array:
        """The distribution function, the tail or the density."""
        values = self._uncut_row(times, row)
        if not self.cut:
            return values
        values = np.maximum(values - self.cut * (row == 0), 0) / (1 - self.cut)
        return np.where(times < 0, float(row == 1), values)

    def _uncut_row(self, times: Array, row: int) -> Array:
        law, times = self.source, times / self.scale
        with _quietly():
            if row == 2:
                density = np.zeros(len(times)) if self.is_discrete else law.pdf(times)
                return np.nan_to_num(density) / self.scale
            if self.is_discrete:
                law, shift = self._unshifted
                is_listed = hasattr(self._family, "xk")
                times = times - shift if is_listed else np.floor(times - shift + 1e-9)
            return (law.cdf if row == 0 else getattr(law, "sf", None) or law.ccdf)(times)

    def _invert(self, below: Array, above: Array) -> Array:
        below, above = self.cut + below * (1 - self.cut), above * (1 - self.cut)
        with _quietly():
            lower, upper = below <= above, below > above
            times = np.empty(len(below))
            times[lower] = self._method("ppf", "icdf")(below[lower])
            times[upper] = self._method("isf", "iccdf")(above[upper])
        return np.clip(times * self.scale, self._least, self._most)

    def _sample(self, levels: Array) -> Array:
        return self._invert(levels, 1 - levels)

    @cached_property
    def _inverse(self) -> Any:
        """A fitted percentile function, where SciPy would search for a root at every draw."""
        from scipy.stats import rv_continuous, sampling

        kind = type(self._family)
        if any(
            getattr(kind, own, None) is not getattr(rv_continuous, own) for own in ("_rvs", "_ppf")
        ):
            return None
        try:
            with _quietly():
                fitted = sampling.NumericalInversePolynomial(
                    self.source, center=self.source.median()
                )
                levels = np.linspace(0.05, 0.95, 10)
                is_right = np.allclose(self.source.cdf(fitted.ppf(levels)), levels, atol=1e-7)
        except (RuntimeError, ValueError):
            return None
        return fitted if is_right else None

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_inverse"}

    def draw(self, generator: np.random.Generator, size: int) -> Array:
        times = self._uncut_draw(generator, size)
        while self.cut and (is_negative := times < 0).any():
            times[is_negative] = self._uncut_draw(generator, int(is_negative.sum()))
        return np.maximum(times, 0.0)

    def _uncut_draw(self, generator: np.random.Generator, size: int) -> Array:
        if self.table is not None:
            times, weights = self.table
            return times[np.searchsorted(np.cumsum(weights)[:-1], generator.random(size), "right")]
        law, shift = self._unshifted if self.is_discrete else (self.source, 0.0)
        if self._inverse is not None:
            return self._inverse.ppf(generator.random(size)) * self.scale
        if hasattr(law, "rvs"):
            times = law.rvs(size=size, random_state=generator)
        else:
            times = law.sample(size, rng=generator)
        return (times + shift) * self.scale
