"""Laws in the M/G/1 queue, from recursions of positive terms."""

from __future__ import annotations

import math

import numpy as np

from qgraph.base.numerics.transient import poisson_weights
from qgraph.base.values import Array
from qgraph.laws import phases
from qgraph.laws.count_law import Tabulated
from qgraph.laws.phase_type import PhaseType
from qgraph.laws.service import ServiceLaw
from qgraph.laws.time_law import TimeLaw


def _arrivals_during(law: ServiceLaw, rate: float, length: int) -> tuple[Array, Array]:
    """P(A > k) and E(A - k)⁺ for the number A of Poisson arrivals in one such time."""
    from scipy.special import pdtrc

    times, weights = law.atoms()
    means = rate * times
    more, excess = np.zeros(length + 1), np.zeros(length + 1)
    at_least = np.ones(len(means))
    for k in range(length + 1):
        beyond = pdtrc(k, means)
        more[k], excess[k] = weights @ beyond, weights @ (means * at_least - k * beyond)
        if more[k] < 1e-305:
            break
        at_least = beyond
    return more, np.maximum(excess, 0)


class Count(Tabulated):
    """The number in M/G/1: over time, at arrivals and at departures alike."""

    _most_entries = 100_000

    def __init__(self, rate: float, service: ServiceLaw) -> None:
        self._rate, self._service, self._load = rate, service, rate * service.mean

    def _moments(self) -> tuple[float, float]:
        load, second = self._load, self._load**2 * (1 + self._service.scv)
        queue = second / (2 * (1 - load))
        third = self._rate**3 * self._service.third_moment / (3 * (1 - load))
        return load + queue, third + queue**2 + queue * (3 - 2 * load) + load * (1 - load)

    def _tabulate(self, length: int) -> tuple[Array, Array]:
        more, excess = _arrivals_during(self._service, self._rate, length)
        idle = 1 - self._load
        pmf = np.zeros(length)
        pmf[0] = idle
        for n in range(1, length):
            # Departures cross the level between n - 1 and n as often upward as downward.
            pmf[n] = (idle * more[n - 1] + pmf[1:n] @ more[n - 1 : 0 : -1]) / (1 - more[0])
        carried = np.convolve(np.append(0, pmf[1:]), excess[1:])[:length]
        return pmf, excess[:length] + carried / idle


class VacationArrivals(Tabulated):
    """The extra customers that vacations add: the arrivals in a vacation's elapsed part."""

    def __init__(self, rate: float, vacation: ServiceLaw) -> None:
        self._rate, self._vacation = rate, vacation

    def _moments(self) -> tuple[float, float]:
        law = self._vacation
        mean = self._rate * law.mean * (1 + law.scv) / 2
        return mean, mean - mean**2 + self._rate**2 * law.third_moment / (3 * law.mean)

    def _tabulate(self, length: int) -> tuple[Array, Array]:
        more, excess = _arrivals_during(self._vacation, self._rate, length)
        return more[:-1] / excess[0], excess[1:] / excess[0]


class ConstantServiceWait(TimeLaw):
    """The wait in M/D/1, by Franx's formula; Erlang's alternates and cancels."""

    method = "M/D/1"

    def __init__(self, rate: float, service: ServiceLaw) -> None:
        self._rate, self._time, self._count = rate, service.mean, Count(rate, service)

    def _moments(self) -> tuple[float, float]:
        load = self._rate * self._time
        mean = load * self._time / (2 * (1 - load))
        return mean, mean**2 + 2 * mean * self._time / 3

    def _evaluate(self, times: Array) -> Array:
        result = np.zeros((3, len(times)))
        for column, time in enumerate(times):
            services = math.floor(min(time / self._time, 1e17)) + 1
            _, weights = poisson_weights(self._rate * max(services * self._time - time, 0))
            ahead = services - np.arange(len(weights))
            cdf, sf = (
                np.where(ahead > 0, function(ahead), default)
                for function, default in ((self._count.cdf, 0), (self._count.sf, 1))
            )
            rise = np.where(ahead == 1, cdf, self._count.pmf(ahead) * (ahead > 1))
            result[:, column] = weights @ cdf, weights @ sf, self._rate * weights @ rise
        return result


def erlang_service_wait(rate: float, service: ServiceLaw, stages: int) -> phases.Phases:
    """The positive part of the wait in M/Eₖ/1: a geometric number of residual services."""
    load, pace = rate * service.mean, stages / service.mean
    steps, start = np.arange(stages), np.full(stages, load / stages)
    tails = np.append(steps[:-1], np.full(stages, stages - 1))
    rates = np.append(np.full(stages - 1, pace), pace * start)
    finish = (steps == stages - 1) * pace * (1 - load)
    return phases.from_arcs(start, tails, np.append(steps[1:], steps), rates, finish)


def after_wait(wait: phases.Phases, no_wait: float, service: phases.Phases, name: str) -> PhaseType:
    """The law of a wait, which is 0 with the chance `no_wait`, and then a service."""
    both = phases.in_series([wait, service])
    both.start[wait.size :] = no_wait * service.start
    return PhaseType(both, name)
