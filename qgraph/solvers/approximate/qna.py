"""Open networks by two-moment decomposition, after Whitt's Queueing Network Analyzer (1983).

Each station is a G/G/c/K queue whose arrival variability comes from linear equations.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from qgraph.base.arcs import Arcs
from qgraph.base.numerics import balance
from qgraph.base.values import Array, ratio
from qgraph.errors import ConvergenceError, NoExactMethodError
from qgraph.laws.count_law import CountLaw
from qgraph.laws.service import ServiceLaw
from qgraph.model import features
from qgraph.model.workload import Workload
from qgraph.queues import general_service, two_moments
from qgraph.queues.erlang import delay
from qgraph.solvers.equilibrium import Equilibrium, Means
from qgraph.solvers.product_form.jackson import Jackson, lone_station_means
from qgraph.solvers.traffic import open_flow, routing_matrix

_MOST_ROUNDS = 2000
_POISSON_FEATURES = frozenset({features.GENERAL_QUEUE, features.UNEQUAL_QUEUE, features.ROOM})
LAST_STOP_FEATURES = _POISSON_FEATURES | {features.RENEWAL_ARRIVALS}


@dataclass(frozen=True)
class _State:
    offered: Array  # By slot; the rest is by station.
    admitted: Array
    lost: Array
    factor: Array
    finite_means: dict[int, tuple[float, float]]


def _service_scv(work: Workload, flow: Array) -> Array:
    """By station, of the mix of classes. It counts as 1 where only the mean matters."""
    in_order = (work.is_in_turn & (work.servers < work.room))[work.station]
    spread = np.where(in_order, np.minimum(work.service_scv, 1e50), 1)
    load = work.by_station(flow * work.service_time)
    second = work.by_station(flow * work.service_time**2 * (1 + spread))
    scv = np.maximum(ratio(second, load) * ratio(work.by_station(flow), load) - 1, 0)
    return np.where(work.by_station(in_order) > 0, scv, 1)


def _variability(work: Workload, offered: Array, carried: Array) -> Array:
    """By station, how much longer customers wait than in M/M/c."""
    size, servers = len(work.stations), np.minimum(work.servers, work.room)
    rate = work.by_station(carried)
    busy = np.minimum(work.by_station(carried * work.service_time) / servers, 1 - 1e-9)
    tails, heads = work.station[work.moves.tails], work.station[work.moves.heads]
    pairs, pair = np.unique(tails.astype(np.int64) * size + heads, return_inverse=True)
    flow = np.bincount(pair, carried[work.moves.tails] * work.probability, len(pairs))
    tails, heads = np.divmod(pairs, size)
    # Visits that follow one another at one station are a single longer service.
    again = np.bincount(tails, flow * (tails == heads), size)
    tails, heads, flow = (part[tails != heads] for part in (tails, heads, flow))
    repeat, plain = ratio(again, rate), _service_scv(work, offered)
    scv = repeat + (1 - repeat) * plain
    felt = repeat + (1 - repeat) * _felt_scv(work, plain, busy)
    inflow = work.by_station(offered) - again
    link = ratio(flow, inflow[heads]) * ratio(flow, (rate - again)[tails])
    shaped = _shaping(servers, busy, ratio(busy, rate - again) * (1 + scv), tails, heads)
    passed_on = link * (1 - shaped)
    excess = ratio(work.by_station(work.arrival * (work.arrival_scv - 1)), inflow)
    excess += np.bincount(heads, link * shaped * ((scv - 1) / np.cbrt(servers))[tails], size)
    leak = np.maximum(1 - np.bincount(heads, passed_on, size), 1e-12)
    links = Arcs(size, heads, tails)
    arrivals = balance.solve(routing_matrix(links, passed_on), leak, np.maximum(leak + excess, 0))
    return two_moments.variability(busy, arrivals, scv + (felt - scv) * np.minimum(arrivals, 1))


def _shaping(servers: Array, busy: Array, pace: Array, tails: Array, heads: Array) -> Array:
    """By link, how far the tail's service, and not its arrivals, shapes what the head feels.

    It does while the tail is backed up, and less for a head that takes longer to settle. The
    constants were fitted to simulations of 140 networks, none of which the benchmarks use.
    """
    finite = np.minimum(servers, 1e9)
    backed_up, settling = delay(finite, busy * finite), pace / (1 - busy) ** 2
    return backed_up[tails] ** 0.8 / (1 + 0.5 * ratio(settling[heads], settling[tails]) ** 0.2)


def _felt_scv(work: Workload, scv: Array, busy: Array) -> Array:
    """Several servers feel the variance in full only near saturation (Tijms, 2003)."""
    felt, slots = scv.copy(), np.bincount(work.station, minlength=len(scv))
    several = (work.servers > 1) & (work.servers < work.room) & (np.abs(scv - 1) > 1e-9)
    slot_of = (
        dict(zip(work.station.tolist(), range(work.size), strict=True)) if several.any() else {}
    )
    for k in np.flatnonzero(several).tolist():
        law = work.law_of(slot_of[k]) if slots[k] == 1 else ServiceLaw(1.0, float(scv[k]))
        light = two_moments.light_traffic_scv(law, float(work.servers[k])) if law.mean else 1.0
        felt[k] = light + (scv[k] - light) * busy[k]
    return felt


def _fixed_point(work: Workload) -> _State:
    size, finite = len(work.stations), np.flatnonzero(work.can_fill).tolist()
    admitted, lost = np.ones(size), np.zeros(size)
    offered, stride, last_change = work.flow, 1.0, math.inf
    tails = work.moves.tails
    for _ in range(_MOST_ROUNDS):
        carried = offered * admitted[work.station]
        factor = _variability(work, offered, carried)
        load, means = work.by_station(offered * work.service_time), {}
        new_lost, new_admitted = lost.copy(), admitted.copy()
        for k in finite:
            queue = two_moments.finite_room(work.rates_of(k), load[k], work.room[k], factor[k])
            new_lost[k], new_admitted[k], means[k] = queue[0], queue[1], queue[2:]
        change = np.abs(new_admitted / admitted - 1).max()
        if change < 1e-13:
            return _State(offered, new_admitted, new_lost, factor, means)
        stride = stride / 2 if change > 0.9 * last_change and stride > 0.1 else stride
        admitted += stride * (new_admitted - admitted)
        lost += stride * (new_lost - lost)
        last_change = change
        gets_in = admitted[work.station]
        leave = gets_in * work.leave + lost[work.station]
        offered = open_flow(work.moves, work.probability * gets_in[tails], leave, work.arrival)
    raise ConvergenceError(
        f"The losses at full stations did not settle in {_MOST_ROUNDS} rounds. Simulate instead."
    )


def carried_flow(work: Workload) -> Array:
    """By slot, the traffic that is left after losses at full stations."""
    state = _fixed_point(work)
    return state.offered * state.admitted[work.station]


def _is_exact(work: Workload) -> bool:
    """Whether each station outside product form is a last stop with a formula of its own.

    It then gets Poisson flows only, and disturbs nobody.
    """
    if features.clockwork(work).all():
        return True
    outside = features.stations_beyond(work, features.BCMP)
    general = features.stations_beyond(work, features.BCMP | {features.ROOM})
    is_mg1 = (work.servers == 1) & ~work.has_speed & ~work.can_fill
    is_declared = not features.beyond(work, features.BCMP | _POISSON_FEATURES)
    return is_declared and bool(work.is_last_stop[outside].all() and is_mg1[general].all())


def refuse_infinite_variance(work: Workload) -> None:
    in_order = work.is_in_turn & (work.servers < np.minimum(work.room, work.crowd))
    for slot in np.flatnonzero(np.isinf(work.service_scv) & in_order[work.station])[:1]:
        raise NoExactMethodError(
            f"{work.named(work.station[slot])} is FCFS with service times of infinite variance, "
            "so it has no finite mean wait. Cut the distribution's tail, use 'ps', or simulate "
            "percentiles."
        )


class Decomposition(Equilibrium):
    def __init__(self, work: Workload) -> None:
        refuse_infinite_variance(work)
        state, at = _fixed_point(work), work.station
        throughput = state.offered * state.admitted[at]
        demand = throughput * work.service_time
        self._offered_load = work.by_station(state.offered * work.service_time)
        load = work.by_station(demand)
        steady = work.by_station(features.clockwork(work)) > 0
        for k in np.flatnonzero((load >= work.top_rate) & ~work.can_fill & ~steady)[:1]:
            raise NoExactMethodError(f"The estimated load of {work.named(k)} is 100%. Simulate.")
        busy, waiting = lone_station_means(work, load * ~work.can_fill * ~steady)
        busy, waiting = np.where(steady, load, busy), waiting * state.factor
        for k, (in_service, queued) in state.finite_means.items():
            busy[k], waiting[k] = in_service, queued
        by_work = ratio(demand, load[at])
        by_count = ratio(throughput, work.by_station(throughput)[at])
        waits = np.where(work.is_in_turn[at], by_count, by_work) * waiting[at]
        means = Means(throughput, by_work * busy[at], waits, state.offered * state.lost[at])
        super().__init__(work, means, "qna", _is_exact(work))
        if not self.exact and not work.is_too_large_to_simulate:
            self.doubt = "its measured error is over 5%"

    def count_law(self, station: int) -> CountLaw:
        work = self.work
        if not self.exact:
            raise self._unknown()
        if features.RENEWAL_ARRIVALS in features.features_of(work):
            raise self._unknown()
        if not features.stations_beyond(work, features.BCMP | {features.ROOM})[station]:
            return work.rates_of(station).count_law(self._offered_load[station], work.room[station])
        slots = np.flatnonzero(work.station == station)
        law = work.law_of(slots[0])
        if len(slots) > 1 or (law.is_gamma and law.scv):
            raise self._unknown()  # Two moments fix the mean count, not its law.
        return general_service.Count(float(work.flow[slots[0]]), law)

    def found_at(self, station: int, slots: Array) -> CountLaw:
        return self.count_law(station)

    def total_law(self) -> CountLaw:
        if len(used := np.unique(self.work.station)) == 1:
            return self.count_law(used[0])
        return self._product().total_law()

    def probability(self, totals: Mapping[int, int]) -> float:
        if len(totals) > 1:
            return self._product().probability(totals)
        return math.prod(self.count_law(station).pmf(n) for station, n in totals.items())

    def _product(self) -> Jackson:
        if features.beyond(self.work, features.BCMP):
            raise self._unknown()
        return Jackson(self.work)

    def admission_rate(self, total: int) -> float:
        room = self.work.room[np.unique(self.work.station)].sum()
        return super().admission_rate(total) * (total < room)
