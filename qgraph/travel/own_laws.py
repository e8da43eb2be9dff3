"""Travel times that keep each stop's own law of service, since two moments do not carry a tail."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from qgraph.base.values import Array
from qgraph.laws.lattice import COARSE, FINE, Lattice, Transformed
from qgraph.laws.plain_laws import Mixed, sum_of
from qgraph.laws.service import ServiceLaw
from qgraph.laws.time_law import TimeLaw
from qgraph.model.model import FCFS
from qgraph.queues.erlang import delay
from qgraph.travel.paths import Paths
from qgraph.travel.stops import Stops

MOST_STOPS, MOST_LOOPED = 200, 40
_FAR_TAIL = 1e-9
Stop = tuple[ServiceLaw, float, ServiceLaw]  # The service, the chance of a wait, and its law.
Routing = tuple[Array, Array, Array]  # Among the stops: the entry, the moves and the exits.


def _chance_of_waiting(stops: Stops, station: int) -> float:
    servers = stops.work.servers[[station]]
    busy = np.minimum(stops.work.by_station(stops.means.busy)[[station]], servers * (1 - 1e-9))
    return max(float(delay(servers, busy)[0]), 1e-12)


def _stop(stops: Stops, slot: int) -> Stop:
    """A stay is the stop's own service and a gamma wait, which in order of arrival may be 0."""
    work, station = stops.work, stops.work.station[slot]
    service, response = work.law_of(slot), float(stops.response[slot])
    wait = response - service.mean
    if work.is_delay[station] or abs(wait) <= 1e-12 * response:
        return service, 0.0, service
    if work.has_speed[station]:  # A stay may then be shorter than the service.
        return ServiceLaw(response, stops.variance(slot) / response**2), 0.0, service
    chance = _chance_of_waiting(stops, station) if work.discipline[station] == FCFS else 1.0
    variance = stops.variance(slot) - min(service.scv, 1e6) * service.mean**2
    scv = chance * (1 + variance / wait**2) - 1
    return service, chance, ServiceLaw(wait / chance, max(scv, 0.05))


def _of_stop(stop: Stop, lattice: Lattice) -> Array:
    service, chance, wait = stop
    return lattice.of(service) * (1 - chance + chance * lattice.of(wait) if chance else 1)


def _along(stops: dict[int, Stop], paths: Paths, lattice: Lattice) -> Array:
    each = {slot: _of_stop(stop, lattice) for slot, stop in stops.items()}
    weighted: list[Any] = [
        rate * math.prod(each[slot] for slot in path) for path, rate in paths.items()
    ]
    return np.sum(weighted, axis=0) / sum(paths.values())


def _routed(stops: dict[int, Stop], routing: Routing, lattice: Lattice) -> Array:
    entry, moves, leave = routing
    each = np.array([_of_stop(stop, lattice) for stop in stops.values()]).T[:, :, None]
    solved = [
        np.linalg.solve(np.eye(len(entry)) - part * moves, part * leave[:, None])[:, :, 0] @ entry
        for part in np.array_split(each, 1 + len(each) // 1000)
    ]
    return np.concatenate(solved)


class OwnLaws(Transformed):
    """`matched` has the same stops by two moments. It gives the far tail, and each stop."""

    def __init__(self, stops: Stops, slots: Array, ways: Paths | Routing, matched: TimeLaw) -> None:
        each = {slot: _stop(stops, slot) for slot in slots.tolist()}
        transform = (
            partial(_along, each, ways) if isinstance(ways, dict) else partial(_routed, each, ways)
        )
        super().__init__(transform, matched._moments(), "approximation", matched.cdf(0), COARSE)
        self._matched, self.exact = matched, False

    def _evaluate(self, times: Array) -> Array:
        result = super()._evaluate(times)
        if (far := result[1] < _FAR_TAIL).any():
            result[:, far] = self._matched._evaluate(times[far])
            result[1, far] = np.minimum(result[1, far], _FAR_TAIL)
            result[0, far] = 1 - result[1, far]
        return result

    def _invert(self, below: Array, above: Array) -> Array:
        return TimeLaw._invert(self, below, above)

    def _joint_cdf(self, times: Array) -> float:
        return self._matched._joint_cdf(times)


def through_delays(stops: Stops, slots: Array, ways: Paths | Routing) -> TimeLaw | None:
    """Where nobody waits, the times at the stops are independent, whatever their laws."""
    laws, method = {slot: stops.work.law_of(slot) for slot in slots.tolist()}, "sum of delays"
    if isinstance(ways, dict):
        sums = [sum_of([laws[slot] for slot in path], method) for path in ways]
        rates = np.array(list(ways.values()))
        return sums[0] if len(sums) == 1 else Mixed(sums, rates / rates.sum(), method)
    if any(law.is_discrete or law.scv == math.inf for law in laws.values()):
        return None  # A lattice would blur the jumps.
    entry, moves, _ = ways
    means, scvs = np.array([(law.mean, law.scv) for law in laws.values()]).T
    first = np.linalg.solve(staying := np.eye(len(entry)) - moves, means)
    second = np.linalg.solve(staying, means**2 * (1 + scvs) + 2 * means * (moves @ first))
    moments = float(entry @ first), float(entry @ second - (entry @ first) ** 2)
    each = {slot: (law, 0.0, law) for slot, law in laws.items()}
    return Transformed(partial(_routed, each, ways), moments, method, cells=FINE // 4)
