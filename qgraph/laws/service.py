"""A service time's law, from a scipy.stats distribution or from observed times."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qgraph.base.values import LARGEST, SMALLEST, Array, as_float
from qgraph.base.wording import figure, quoted
from qgraph.errors import InvalidInputError


@dataclass(frozen=True, eq=False)
class ServiceLaw:
    """Two moments, and the distribution or the observations behind them if there are any.

    With neither, the law is gamma: constant for a `scv` of 0 and exponential for 1.
    """

    mean: float
    scv: float
    distribution: Any = None
    observed: Array | None = None

    @property
    def is_gamma(self) -> bool:
        return self.distribution is None and self.observed is None

    @property
    def is_exponential(self) -> bool:
        return self.is_gamma and self.scv == 1

    def sample(self, generator: np.random.Generator, size: int) -> Array:
        if self.observed is not None:
            return generator.choice(self.observed, size)
        if self.distribution is None:
            shares = generator.gamma(1 / self.scv, self.scv, size) if self.scv else np.ones(size)
            return self.mean * shares
        if hasattr(self.distribution, "rvs"):
            return np.maximum(self.distribution.rvs(size=size, random_state=generator), 0.0)
        return np.maximum(self.distribution.sample(size, rng=generator), 0.0)

    @cached_property
    def third_moment(self) -> float:
        if self.is_gamma:
            return self.mean**3 * (1 + self.scv) * (1 + 2 * self.scv)
        if self.observed is not None:
            return float(np.mean(self.observed**3))
        with np.errstate(all="ignore"):
            moment = float(self.distribution.moment(3))
        return moment if moment > 0 else math.inf

    def atoms(self) -> tuple[Array, Array]:
        """Times and weights that integrate a smooth function against this law."""
        if self.observed is not None or self.scv == 0:
            times = np.array([self.mean]) if self.observed is None else self.observed
            times, counts = np.unique(times, return_counts=True)
            return times, counts / counts.sum()
        from scipy import special, stats

        law = self.distribution or stats.gamma(1 / self.scv, scale=self.mean * self.scv)
        below, above = (law.ppf, law.isf) if hasattr(law, "ppf") else (law.icdf, law.iccdf)
        if hasattr(getattr(law, "dist", law), "pmf") and hasattr(law, "ppf"):
            times = np.arange(below(1e-15), above(1e-15) + 1)
            return times, law.pmf(times)
        # The tanh-sinh rule over quantiles copes with a heavy tail and with a spike at zero.
        grid = np.arange(-1200, 1201) / 256
        tail = special.expit(-np.abs(math.pi * np.sinh(grid)))
        weights = tail * (1 - tail) * np.cosh(grid)
        with np.errstate(all="ignore"):
            times = np.where(grid < 0, below(tail), above(tail))
        usable = np.isfinite(times)
        return np.maximum(times[usable], 0), weights[usable] / weights[usable].sum()


def read_law(given: Any) -> ServiceLaw:
    """The law of a scipy.stats distribution or of observed times. Errors finish a sentence."""
    law = _from_distribution(given) if hasattr(given, "cdf") else _from_observations(given)
    if not SMALLEST <= law.mean <= LARGEST:
        raise InvalidInputError(f"has a mean of {figure(law.mean)}; it must be positive and finite")
    return law


def _from_observations(given: Any) -> ServiceLaw:
    if (
        not isinstance(given, Iterable)
        or isinstance(given, str | bytes | Mapping)
        or (isinstance(given, np.ndarray) and given.ndim != 1)
    ):
        raise InvalidInputError(
            f"is {quoted(given)}, not a scipy.stats distribution or a list of observed times "
            "(a mean goes in 'service_time')"
        )
    numeric = isinstance(given, np.ndarray) and given.dtype.kind in "iuf"
    times = np.array(given if numeric else [as_float(time) for time in given], dtype=float)
    for k in np.flatnonzero(~((times >= 0) & (times <= LARGEST)))[:1]:
        raise InvalidInputError(f"has an observed time, number {k + 1}, that is not 0 or more")
    if not times.any():
        raise InvalidInputError("has no observed time above 0")
    mean = float(times.mean())
    if np.ptp(times) == 0:
        return ServiceLaw(float(times[0]), 0.0)
    return ServiceLaw(mean, float(np.var(times / mean)), observed=times)


def _from_distribution(given: Any) -> ServiceLaw:
    try:
        with np.errstate(all="ignore"):
            mean = float(given.mean())
            variance = float(given.var() if hasattr(given, "var") else given.variance())
            least = float(given.support()[0])
            negative = float(given.cdf(-1e-300)) if least < 0 else 0.0
    except (TypeError, ValueError, AttributeError):
        raise InvalidInputError(
            "is not a complete distribution; give its parameters, as in stats.gamma(2, scale=3)"
        ) from None
    if negative > 1e-9:
        raise InvalidInputError(
            f"is negative with probability {figure(negative, 2)}; use a law on positive times, "
            "such as gamma, lognorm or truncnorm"
        )
    if not SMALLEST <= mean <= LARGEST:
        return ServiceLaw(mean, 1.0)
    scv = variance / mean**2 if variance >= 0 else math.inf
    family = getattr(getattr(given, "dist", None), "name", "")
    if (
        least == 0
        and family in ("expon", "gamma", "erlang", "weibull_min")
        and abs(scv - 1) < 1e-12
    ):
        return ServiceLaw(mean, 1.0)
    return ServiceLaw(mean, scv, distribution=given)
