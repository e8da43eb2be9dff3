"""M/D/c: Crommelin's count, and Franx's wait, whose terms are all positive."""

from __future__ import annotations

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaln

from qgraph.base.numerics.transient import poisson_weights
from qgraph.base.values import Array
from qgraph.errors import TooLargeError
from qgraph.laws.count_law import Table, convolve
from qgraph.laws.time_law import TimeLaw

_MOST_SERVERS = 10_000


def _poisson(mean: float, counts: Array) -> Array:
    known = np.maximum(counts, 0)
    return np.exp(known * math.log(mean) - mean - gammaln(known + 1)) * (counts >= 0)


class ConstantService(TimeLaw):
    """The wait. In one service time, all who are in service leave and a Poisson number come."""

    def __init__(self, rate: float, time: float, servers: int, method: str) -> None:
        if servers > _MOST_SERVERS:
            raise TooLargeError(f"it has over {_MOST_SERVERS:,} servers")
        self._rate, self._time, self._servers, self.method = rate, time, servers, method
        load = rate * time
        # Far out, each length of queue is exp(-decay) times as likely as the one before.
        decay = brentq(
            lambda s: math.log(math.expm1(s) / s * load / servers), 1e-300, 700, xtol=1e-300
        )
        last = int(60 + 22 * math.sqrt(servers))
        reach = int(servers + 200 + 40 * math.sqrt(load))
        lengths, beyond = np.arange(last + 1), np.arange(reach)
        moves = _poisson(load, lengths[1:, None] + servers - lengths)
        moves[:, -1] = _poisson(load, lengths[1:, None] + servers - last - beyond) @ np.exp(
            -decay * beyond
        )
        queue = np.append(1, np.linalg.solve(np.eye(last) - moves[:, 1:], moves[:, 0]))
        tail = math.exp(-decay), -math.expm1(-decay)
        self.queue = Table(np.maximum(queue, 0), 0, *tail)
        few = convolve(
            self.queue.pmf(np.arange(servers + 1)),
            _poisson(load, np.arange(servers + 1)),
            servers + 1,
        )
        self.count = Table(np.append(few, self.queue.pmf(lengths[1:])), 0, *tail)

    def _moments(self) -> tuple[float, float]:
        """Those who come during a wait are the queue that it leaves behind (Haji and Newell)."""
        mean = self.queue.mean()
        return mean / self._rate, max(self.queue.var() - mean, 0) / self._rate**2

    def _evaluate(self, times: Array) -> Array:
        result = np.zeros((3, len(times)))
        for column, time in enumerate(times):
            services = math.floor(min(time / self._time, 1e13)) + 1
            first, weights = poisson_weights(self._rate * max(services * self._time - time, 0))
            ahead = services * self._servers - 1 - first - np.arange(len(weights))
            cdf, sf, pmf = (f(ahead) for f in (self.queue.cdf, self.queue.sf, self.queue.pmf))
            result[:, column] = weights @ cdf, weights @ sf, self._rate * weights @ pmf
        return result
