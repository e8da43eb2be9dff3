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
from qgraph.errors import InvalidInputError, NoExactMethodError
from qgraph.laws.given_law import GivenLaw
from qgraph.laws.phases import Phases, in_line, mixture

# A normal distribution is often fitted to times. With less than this below 0, cutting that off
# moves its mean by about a thousandth at most.
_MOST_CUT = 1e-3


class NegativeTimeError(InvalidInputError):
    """A distribution has too much below 0 to be that of a time."""


@dataclass(frozen=True, eq=False)
class ServiceLaw:
    """Two moments, and the distribution or the observations behind them if there are any.

    With neither, the law is gamma: constant for a `scv` of 0 and exponential for 1.
    """

    mean: float
    scv: float
    distribution: GivenLaw | None = None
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
        return self.distribution.draw(generator, size)

    def with_mean(self, mean: float) -> ServiceLaw:
        """The same shape of law, stretched."""
        if mean == self.mean:
            return self
        factor = mean / self.mean
        return ServiceLaw(
            mean,
            self.scv,
            None if self.distribution is None else GivenLaw(self.distribution, factor),
            None if self.observed is None else self.observed * factor,
        )

    @cached_property
    def third_moment(self) -> float:
        if self.is_gamma:
            return self.mean**3 * (1 + self.scv) * (1 + 2 * self.scv)
        if self.observed is not None:
            return float(np.mean(self.observed**3))
        assert self.distribution is not None
        return self.distribution.moment(3) if self.scv < math.inf else math.inf

    @cached_property
    def whole(self) -> GivenLaw:
        """The distribution of a law that is neither constant nor observed."""
        from scipy import stats

        return self.distribution or GivenLaw(stats.gamma(1 / self.scv), self.mean * self.scv)

    @cached_property
    def stages(self) -> int | None:
        """How many exponential stages make up the law, if it is known to be an Erlang law."""
        if self.is_exponential or self.distribution is None or self.scv > 1.5:
            return 1 if self.is_exponential else None
        count = round(1 / self.scv)
        if abs(count * self.scv - 1) > 1e-9:
            return None
        from scipy.special import gammaincc

        times = self.mean * (1 + math.sqrt(self.scv) * np.linspace(-0.9, 6, 12))
        erlang = gammaincc(count, count * times / self.mean)
        return count if np.allclose(self.distribution.sf(times), erlang, 1e-8, 0) else None

    @cached_property
    def phases(self) -> Phases | None:
        """The law as exponential phases, if it is known to be a mixture of Erlang laws."""
        if self.stages is not None:
            return in_line(np.full(self.stages, self.stages / self.mean))
        mixed = None if self.distribution is None else self.distribution.source
        if mixed is None or not hasattr(mixed, "components") or mixed.support()[0] < 0:
            return None
        parts = (_from_distribution(part) for part in mixed.components)
        known = [part.with_mean(part.mean * self.whole.scale).phases for part in parts]
        found = [part for part in known if part is not None]
        return mixture(found, np.asarray(mixed.weights)) if len(found) == len(known) else None

    def spelled_out(self) -> ServiceLaw:
        """Two moments taken as the whole gamma law."""
        return self if self.is_known else ServiceLaw(self.mean, self.scv, self.whole)

    @property
    def is_known(self) -> bool:
        """Whether the whole law is given, and not just two moments."""
        return not self.is_gamma or self.scv in (0, 1)

    @property
    def is_discrete(self) -> bool:
        return self.observed is not None or self.scv == 0

    def atoms(self) -> tuple[Array, Array]:
        """Times and weights that integrate a smooth function against this law.

        They are checked against its total probability and its mean, since results that are called
        exact rest on them.
        """
        if self.is_discrete:
            times = np.array([self.mean]) if self.observed is None else self.observed
            times, counts = np.unique(times, return_counts=True)
            return times, counts / counts.sum()
        times, weights = self.whole.atoms
        if abs(weights.sum() - 1) > 1e-8 or abs(weights @ times / self.mean - 1) > 1e-7:
            raise NoExactMethodError(
                "This distribution cannot be integrated exactly: its tail is too heavy, or its "
                "probabilities disagree with its mean. Cut its tail, or simulate."
            )
        return times, weights


def read_law(given: Any) -> ServiceLaw:
    """The law of a scipy.stats distribution or of observed times. Errors finish a sentence."""
    law = (
        _from_distribution(given)
        if hasattr(given, "cdf") and not isinstance(given, list)
        else _from_observations(given)
    )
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
        law = GivenLaw(given)
        with np.errstate(all="ignore"):
            least = float(given.support()[0])
        mean, variance = (1.0, 1.0) if law.cut >= _MOST_CUT else (law.mean(), law.var())
    except (TypeError, ValueError, AttributeError):
        raise InvalidInputError(
            "is not a complete distribution; give its parameters, as in stats.gamma(2, scale=3)"
        ) from None
    if law.cut >= _MOST_CUT:
        raise NegativeTimeError(
            f"is negative with probability {figure(law.cut, 2)}; use a distribution on positive "
            "times, such as gamma, lognorm or truncnorm"
        )
    if not SMALLEST <= mean <= LARGEST:
        return ServiceLaw(mean, 1.0)
    scv = variance / mean**2
    if scv < 1e-30:
        return ServiceLaw(mean, 0.0)
    family = getattr(getattr(given, "dist", None), "name", "")
    if (
        least == 0
        and family in ("expon", "gamma", "erlang", "weibull_min")
        and abs(scv - 1) < 1e-12
    ):
        return ServiceLaw(mean, 1.0)
    return ServiceLaw(mean, scv, distribution=law)
