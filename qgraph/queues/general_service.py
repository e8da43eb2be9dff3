"""Laws in the M/G/1 queue, from recursions of positive terms."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import sparse

from qgraph.base.numerics import balance
from qgraph.base.numerics.censoring import off_diagonal
from qgraph.base.values import Array
from qgraph.errors import TooLargeError
from qgraph.laws import phases
from qgraph.laws.count_law import Table, Tabulated
from qgraph.laws.lattice import Lattice, Transformed
from qgraph.laws.phase_type import PhaseType
from qgraph.laws.plain_laws import Mixed, sum_of
from qgraph.laws.service import ServiceLaw
from qgraph.laws.time_law import TimeLaw

_MOST_ROOM = 20_000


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


def finite_count(rate: float, service: ServiceLaw, room: int) -> Table:
    """The number in M/G/1/K, at any load, from the numbers that departures leave behind."""
    if room > _MOST_ROOM:
        raise TooLargeError(f"it has over {_MOST_ROOM:,} places")
    more, excess = _arrivals_during(service, rate, room)
    times, weights = service.atoms()
    none, left = max(float(weights @ np.exp(-rate * times)), 1e-100), np.zeros(room)
    left[0] = 1
    for n in range(1, room):
        left[n] = (left[0] * more[n - 1] + left[1:n] @ more[n - 1 : 0 : -1]) / none
        left /= max(left[n], 1)
    # Those lost in a service are the arrivals beyond the places that were free at its start.
    lost = left @ excess[room - np.maximum(np.arange(room), 1)]
    return Table(np.append(left, lost))


def wait_law(rate: float, service: ServiceLaw, method: str) -> TimeLaw:
    """The wait in M/G/1 is a geometric number of residual services."""
    load = rate * service.mean
    mean = load * service.mean * (1 + service.scv) / (2 * (1 - load))
    variance = mean**2 + rate * service.third_moment / (3 * (1 - load))
    return Transformed(partial(_wait, load, service), (mean, variance), method, atom=1 - load)


def _wait(load: float, service: ServiceLaw, lattice: Lattice) -> Array:
    return (1 - load) / (1 - load * lattice.residual_of(service))


def _after_some_wait(wait: TimeLaw, service: ServiceLaw, lattice: Lattice) -> Array:
    return (lattice.of(wait) - wait.cdf(0)) / wait.sf(0) * lattice.of(service)


def phase_type_wait(rate: float, service: phases.Phases, method: str) -> PhaseType:
    """The same in M/PH/1, where the end of one residual service may start the next."""
    start = rate * balance.solve(service.rates, service.finish, service.start, transposed=True)
    rates = off_diagonal(service.rates + sparse.csr_array(np.outer(service.finish, start)))
    chain = phases.Phases(start, rates, service.finish * (1 - start.sum()), service.stage)
    return PhaseType(chain, method, atom=1 - start.sum())


def after_wait(wait: TimeLaw, service: ServiceLaw, name: str) -> TimeLaw:
    """The law of a wait and then a service."""
    if isinstance(wait, PhaseType) and service.phases is not None:
        both = phases.in_series([wait._phases, service.phases])
        both.start[wait._phases.size :] = wait._atom * service.phases.start
        return PhaseType(both, name)
    at_once = wait.cdf(0)
    if not (service.is_discrete and service.scv):
        return sum_of([service], name, wait)
    # Those who do not wait keep the jumps of the service's law.
    mean = wait.mean() / (1 - at_once)
    variance = (wait.var() + wait.mean() ** 2) / (1 - at_once) - mean**2
    waited = Transformed(
        partial(_after_some_wait, wait, service),
        (mean + service.mean, variance + service.scv * service.mean**2),
        name,
    )
    return Mixed([sum_of([service], name), waited], np.array([at_once, 1 - at_once]), name)
