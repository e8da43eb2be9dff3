"""GI/M/c with any law of gaps, by Takács' formula. Those who wait do so for an exponential time."""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq
from scipy.special import exprel, gammaln, logsumexp

from qgraph.errors import TooLargeError
from qgraph.laws.service import ServiceLaw

_MOST_TERMS = 2e7


def chance_and_rate(gap: ServiceLaw, service_time: float, servers: int) -> tuple[float, float]:
    """The chance of having to wait, and the rate at which such a wait ends."""
    times, weights = gap.atoms()
    times, weights = times / service_time, weights / weights.sum()
    if len(times) * servers > _MOST_TERMS:
        raise TooLargeError(f"it has {servers:,} servers")

    def surplus(rate: float) -> float:
        return servers * float(weights @ (times * exprel(-rate * times))) - 1

    rate = brentq(surplus, 0, servers, xtol=1e-300) if surplus(servers) < 0 else servers
    busy = np.arange(1, servers + 1)[:, None]
    none_ends = logsumexp(-busy * times, b=weights, axis=1)
    some_ends = np.log(-np.expm1(-busy * times) @ weights)
    # One less c times the transform's slope between j and the root, which is never 0/0.
    nearer, apart = np.minimum(busy, rate), np.abs(busy - rate)
    slope = (times * np.exp(-nearer * times) * exprel(-apart * times)) @ weights
    j = busy[:, 0]
    terms = gammaln(servers + 1) - gammaln(j + 1) - gammaln(servers - j + 1)
    terms += np.cumsum(some_ends - none_ends) - some_ends
    odds = logsumexp(terms, b=np.maximum(1 - servers * slope, 0)) + np.log(rate / servers)
    return float(np.exp(-np.logaddexp(0, odds))), rate / service_time
