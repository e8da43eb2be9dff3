"""Mean waits from two moments. Exact for M/M/c, M/M/c/K, M/G/1 and M/G/c/c."""

from __future__ import annotations

import math

import numpy as np

from qgraph.base.values import Array, ratio
from qgraph.laws.lattice import survival
from qgraph.laws.service import ServiceLaw
from qgraph.queues.erlang import delay
from qgraph.queues.station import Station


def markov_queue(servers: Array, load: Array) -> Array:
    """The mean number waiting in M/M/c, for flat arrays."""
    waiting = np.zeros(len(load))
    single = servers == 1
    waiting[single] = load[single] ** 2 / (1 - load[single])
    several = np.flatnonzero(~single & (servers < np.inf))
    if len(several):
        c, a = servers[several], load[several]
        waiting[several] = delay(c, a) * a / (c - a)
    return waiting


def variability(busy_share: Array, arrival_scv: Array, service_scv: Array) -> Array:
    """How much longer G/G/c waits than M/M/c.

    Allen and Cunneen's factor, with Krämer and Langenbach-Belz's correction for regular arrivals.
    """
    both = arrival_scv + service_scv
    idle = np.maximum(1 - busy_share, 0)
    smoothing = ratio(2 * idle * np.maximum(1 - arrival_scv, 0) ** 2, 3 * busy_share * both)
    return both / 2 * np.exp(-smoothing)


def light_traffic_scv(law: ServiceLaw, servers: float) -> float:
    """The scv with which Allen and Cunneen's factor is exact for M/G/c at a light load.

    The rare customer who waits then does so for the least of c residual services.
    """
    times = np.append(0, np.geomspace(1e-3 / servers, 1e3, 600))
    middles, widths = law.mean * (times[1:] + times[:-1]) / 2, np.diff(times)
    if law.is_discrete:
        points, weights = law.atoms()
        left = 1 - np.append(0, np.cumsum(weights))[np.searchsorted(points, middles)]
    else:
        left = survival(law)(middles)
    residual = np.maximum(1 - np.cumsum(left * widths) + left * widths / 2, 0)
    return 2 * servers * float(residual**servers @ widths) - 1


def finite_room(
    station: Station, load: float, room: float, factor: float
) -> tuple[float, float, float, float]:
    """The shares lost and admitted, and the mean numbers in service and waiting.

    Variability acts as a smaller waiting room: (K - c) / factor places of M/M/c/K.
    """
    servers, factor = min(station.servers, room), max(factor, 0.02)
    places = servers + (room - servers) / factor
    result = np.zeros(4)
    for size, weight in ((math.floor(places), 1 - places % 1), (math.ceil(places), places % 1)):
        if weight:
            law = station.count_law(load, size)
            means = station.busy_and_waiting(law)
            result += weight * np.array([law.pmf(size), law.cdf(size - 1), *means])
    lost, admitted, busy, waiting = result.tolist()
    return lost, admitted, busy, waiting * factor


def wait_variance(
    wait: float, chance: float, busy_share: float, service_scv: float, skew: float
) -> float:
    """The variance of a FCFS wait with this mean and this chance of being positive.

    `skew` is E[S³] / E[S]³. Whitt's formula, which is exact for M/G/1 and M/M/c.
    """
    if wait <= 0 or chance <= 0:
        return 0.0
    scv = 2 * busy_share - 1 + 4 * (1 - busy_share) * skew / (3 * (service_scv + 1) ** 2)
    return wait**2 * ((1 + scv) / chance - 1)
