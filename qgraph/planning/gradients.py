"""The derivatives of one measure by every slot's service time, arrival rate and move."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qgraph.base.numerics import balance
from qgraph.base.values import Array, ratio
from qgraph.model.workload import Workload
from qgraph.solvers.product_form.jackson import lone_station_means
from qgraph.solvers.traffic import routing_matrix


@dataclass(frozen=True)
class Gradient:
    service_time: Array
    arrival_rate: Array
    probability: Array


def _slopes(work: Workload) -> tuple[Array, Array, Array, Array]:
    """By station: the mean numbers busy and waiting, and their derivatives by the load."""
    load = work.open_load
    busy, waiting = lone_station_means(work, load)
    spare = np.where(work.is_delay | work.has_speed, 1.0, work.servers - load)
    delayed = ratio(waiting * spare, load)  # Erlang's C.
    queue_slope = delayed * (1 + ((1 - delayed) * load + spare + load) / spare**2)
    busy_slope = np.ones(len(load))
    if work.speed:
        step = 1e-5 * np.minimum(load, work.top_rate - load) * work.has_speed
        above, below = (np.array(lone_station_means(work, load + s)) for s in (step, -step))
        numeric = ratio(above - below, 2 * step)
        busy_slope, queue_slope = np.where(work.has_speed, numeric, [busy_slope, queue_slope])
    return busy, waiting, busy_slope, queue_slope


def adjoint(work: Workload, measure: str, station: int | None) -> Gradient:
    """For an open product-form network. Every measure there is a function of the stations' loads
    and throughputs and of the total arrival rate, so one more linear solve gives all."""
    busy, waiting, busy_slope, queue_slope = _slopes(work)
    size, arrivals, rate = len(busy), work.arrival.sum(), work.by_station(work.flow)
    scope = np.ones(size) if station is None else 1.0 * (np.arange(size) == station)
    amount, slope = {
        "utilization": (busy / work.servers, busy_slope / work.servers),
        "mean_queue": (waiting, queue_slope),
        "waiting_time": (waiting, queue_slope),
    }.get(measure, (busy + waiting, busy_slope + queue_slope))
    by_load, by_rate, by_arrivals = scope * slope, np.zeros(size), 0.0
    if measure == "loss_probability" or (measure == "throughput" and station is None):
        by_load, by_arrivals = np.zeros(size), float(measure == "throughput")
    elif measure == "throughput":
        by_load, by_rate = np.zeros(size), scope
    elif measure == "visits":
        by_load = np.zeros(size)
        by_rate = scope / arrivals
        by_arrivals = -scope @ rate / arrivals**2
    elif measure == "residence_time" or (measure == "response_time" and station is None):
        by_load, by_arrivals = by_load / arrivals, -scope @ amount / arrivals**2
    elif measure in ("response_time", "waiting_time"):
        by_load, by_rate = ratio(by_load, rate), -ratio(scope * amount, rate**2)
    direct = by_load[work.station] * work.service_time + by_rate[work.station]
    worth = _onward_sum(work, np.maximum(direct, 0)) - _onward_sum(work, np.maximum(-direct, 0))
    return Gradient(
        by_load[work.station] * work.flow,
        worth + by_arrivals,
        work.flow[work.moves.tails] * worth[work.moves.heads],
    )


def _onward_sum(work: Workload, values: Array) -> Array:
    """By slot, the sum of `values` over the visits that a customer there has still to make."""
    if not (values.any() and len(work.probability)):
        return values
    return balance.solve(routing_matrix(work.moves, work.probability), work.leave, values)


def lowered(work: Workload, kind: str, members: list[int], share: float) -> Workload:
    """The workload with some values a small share lower. Its `flow` is out of date.

    Lower is the safe direction: no row passes 1, and no station gets more work.
    """
    if kind != "probability":
        field = {"service_time": "service_time", "arrival_rate": "arrival"}[kind]
        values = getattr(work, field).copy()
        values[members] *= 1 - share
        return replace(work, **{field: values})
    (move,) = members
    tail = work.moves.tails[move]
    chances = work.probability.copy()
    leave = work.leave.copy()
    freed = chances[move] * share
    if work.is_closed[work.customer_class[tail]]:
        chances[work.moves.tails == tail] *= 1 + freed / (1 - chances[move])
    else:
        leave[tail] += freed
    chances[move] = work.probability[move] - freed
    return replace(work, probability=chances, leave=leave)
