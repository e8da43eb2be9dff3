"""Mean waits under priorities, batches and breakdowns, for Poisson arrivals.

Arguments are by class: the rates of customers, and their mean and mean squared service times.
"""

from __future__ import annotations

import numpy as np

from qgraph.base.values import Array
from qgraph.laws.service import ServiceLaw
from qgraph.queues.erlang import delay


def _ahead(values: Array, ranks: Array) -> tuple[Array, Array]:
    """By class, the sum over more urgent ranks, and that with its own rank too."""
    by_rank = np.bincount(ranks, values)
    through = np.cumsum(by_rank)
    return np.append(0, through[:-1])[ranks], through[ranks]


def by_priority(rates: Array, means: Array, squares: Array, ranks: Array, servers: int) -> Array:
    """Cobham's waits. Several servers need one exponential law for all."""
    load = rates @ means
    before, through = _ahead(rates * means / servers, ranks)
    residual = rates @ squares / 2
    if servers > 1:
        residual = delay(np.array([float(servers)]), np.array([load]))[0] * means[0] / servers
    return residual / ((1 - before) * (1 - through))


def by_interruption(rates: Array, means: Array, squares: Array, ranks: Array) -> Array:
    """The time without the one server, under pre-emptive resume."""
    before, through = _ahead(rates * means, ranks)
    return (means * before + _ahead(rates * squares / 2, ranks)[1] / (1 - through)) / (1 - before)


def in_batches(rate: float, service: ServiceLaw, batch: ServiceLaw) -> float:
    """One server: the wait for the work found, and for those ahead in one's own batch."""
    load, ahead = rate * service.mean, (batch.mean * (1 + batch.scv) - 1) / 2
    return service.mean * (load * (1 + service.scv) / 2 + ahead) / (1 - load)


def with_breakdowns(rate: float, service: ServiceLaw, up: float, down: ServiceLaw) -> float:
    """One server that fails at exponential times: the time present but not being served."""
    stretch, repairs = 1 + down.mean / up, down.mean**2 * (1 + down.scv) / up
    completion = service.mean * stretch
    square = completion**2 * (1 + service.scv) + service.mean * repairs
    load = rate * completion
    return rate * square / (2 * (1 - load)) + repairs / (2 * stretch) + completion - service.mean
