"""M/M/c+G: Erlang A, with any law of patience (Baccelli and Hébuterne, 1981).

The wait that a customer would have if it never gave up has a density in proportion to
exp(λH(t) - cμt), where H is the integral of P(patience > t). All else is an integral against that.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.optimize import brentq

from qgraph.base.values import Array
from qgraph.errors import TooLargeError
from qgraph.laws.count_law import MOST_ENTRIES, Table, from_ratios
from qgraph.laws.plain_laws import service_time_law
from qgraph.laws.service import ServiceLaw
from qgraph.laws.time_law import TimeLaw

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_PANELS, _FADED = 300, 700.0


def _within(starts: Array, ends: Array) -> tuple[Array, Array]:
    """Gauss's points and weights in each interval."""
    widths = (ends - starts)[..., None]
    return starts[..., None] + widths * _NODES, widths * _WEIGHTS


class ImpatientWait(TimeLaw):
    """The wait of those who are served. The shares and the mean queue count all who come."""

    def __init__(
        self, rate: float, service_time: float, servers: int, patience: ServiceLaw, method: str
    ) -> None:
        self.method, self._rate, self._drain = method, rate, servers / service_time
        self._patience = service_time_law(patience.spelled_out(), method)
        self._quit_rate = 1 / patience.mean if patience.is_exponential else None
        self._set_panels(self._panel_edges(patience))
        times, weights = _within(self._edges[:-1], self._edges[1:])
        held = self._held(times)
        logs = math.log(rate) + rate * held - self._drain * times
        # The weight of finding a server free, beside that of finding exactly one free.
        steps = np.log(np.arange(servers - 1, 0, -1) / (rate * service_time))
        free = np.logaddexp.reduce(np.append(0, np.cumsum(steps)))
        peak = max(logs.max(), free)
        self._offset = peak + math.log(
            math.exp(free - peak) + (weights * np.exp(logs - peak)).sum()
        )
        offered, stays = weights * np.exp(logs - self._offset), self._stays(times)
        leaves = (
            -np.expm1(-times / patience.mean)
            if patience.is_exponential
            else self._patience.cdf(times)
        )
        self.at_once = math.exp(free - self._offset)
        self.abandonment = float((offered * leaves).sum())
        self.wait_probability = float(offered.sum())
        self.mean_queue = rate * float((offered * held).sum())
        self.served = self.at_once + float((offered * stays).sum())
        masses = offered * stays / self.served
        self._before = self.at_once / self.served + np.append(0, np.cumsum(masses.sum(axis=1)))
        self._after = np.append(np.cumsum(masses.sum(axis=1)[::-1])[::-1], 0)
        mean = float((masses * times).sum())
        self._known = mean, float((masses * (times - mean) ** 2).sum() + self._before[0] * mean**2)

    def _stays(self, times: Array) -> Array:
        return np.exp(-self._quit_rate * times) if self._quit_rate else self._patience.sf(times)

    def _set_panels(self, edges: Array) -> None:
        times, weights = _within(edges[:-1], edges[1:])
        self._edges = edges
        self._held_at = np.append(0, np.cumsum((weights * self._stays(times)).sum(axis=1)))

    def _panel_edges(self, patience: ServiceLaw) -> Array:
        """They follow the patience's own shape, and crowd in on the density's peak."""
        share = self._drain / self._rate
        peak = float(self._patience.isf(share)) if share < 1 else 0.0
        if patience.is_discrete:
            marks = patience.atoms()[0]
        else:
            tails = np.append(np.geomspace(1e-16, 0.05, 60), np.linspace(0.05, 0.5, 30))
            marks = np.append(self._patience.ppf(tails), self._patience.isf(tails))
        near = 1e-3 / max(self._rate, self._drain)
        end = float(self._patience.isf(min(share, 1) / 2)) + 2 * _FADED / self._drain
        around = np.geomspace(near, end, _PANELS)
        edges = np.concatenate(
            [[0, peak, *self._patience.support()], marks, peak - around, peak + around]
        )
        edges = np.unique(edges[(edges >= 0) & (edges <= peak + end)])
        self._set_panels(edges)

        def height(t: float) -> float:
            return float(self._rate * self._held(np.array([t]))[0] - self._drain * t)

        floor = height(peak) - 60
        if height(edges[-1]) < floor:
            last = brentq(lambda t: height(t) - floor, peak, edges[-1])
            return np.union1d(edges, np.linspace(0, last, _PANELS))
        return edges

    def _panel_of(self, times: Array) -> Array:
        return (
            np.minimum(np.searchsorted(self._edges, times, side="right"), len(self._edges) - 1) - 1
        )

    def _held(self, times: Array) -> Array:
        panel = self._panel_of(times)
        points, weights = _within(self._edges[panel], times)
        return self._held_at[panel] + (weights * self._stays(points)).sum(axis=-1)

    def _density(self, times: Array) -> Array:
        logs = self._rate * self._held(times) - self._drain * times - self._offset
        return self._rate * np.exp(logs) * self._stays(times) / self.served

    def _moments(self) -> tuple[float, float]:
        return self._known

    def _evaluate(self, times: Array) -> Array:
        times = np.minimum(times, self._edges[-1])
        panel = self._panel_of(times)
        sides = _within(self._edges[panel], times), _within(times, self._edges[panel + 1])
        left, right = ((weights * self._density(points)).sum(axis=1) for points, weights in sides)
        return np.array(
            [self._before[panel] + left, self._after[panel + 1] + right, self._density(times)]
        )


def count_law(rate: float, service_time: float, servers: int, patience: float) -> Table:
    return Table(_weights(rate, service_time, servers, patience))


def mean_queue(rate: float, service_time: float, servers: int, patience: float) -> float:
    weights = _weights(rate, service_time, servers, patience)
    return float(weights @ np.maximum(np.arange(len(weights)) - servers, 0) / weights.sum())


def _weights(rate: float, service_time: float, servers: int, patience: float) -> Array:
    """With exponential patience, the count is a birth-death chain."""
    crowd = max(rate - servers / service_time, 0) * patience
    last = servers + crowd + 40 * (math.sqrt(rate * patience) + 5)
    if rate * service_time < servers:
        last = min(last, servers + 2 + _FADED / math.log(servers / (rate * service_time)))
    if last > MOST_ENTRIES:
        raise TooLargeError(f"The count here spreads over more than {MOST_ENTRIES:,} values.")
    counts = np.arange(1, int(last) + 1)
    leaving = (
        np.minimum(counts, servers) / service_time + np.maximum(counts - servers, 0) / patience
    )
    return from_ratios(np.log(rate / leaving))
