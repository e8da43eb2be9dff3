"""Joint probabilities of counts, in all or by class, in any product-form network."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from qgraph.base.values import Array
from qgraph.errors import TooLargeError
from qgraph.solvers.product_form import lattice as lattices
from qgraph.solvers.product_form.closed_part import ClosedPart
from qgraph.solvers.product_form.lattice import Lattice, LatticeConvolution
from qgraph.solvers.product_form.shared_station import (
    SharedStation,
    log_choose,
    log_factorial,
    log_rate_products,
)

_MOST_CUSTOMERS = 10_000_000


def joint_probability(
    part: ClosedPart, totals: Mapping[int, int], by_class: Mapping[int, Mapping[int, int]]
) -> float:
    """Each station's factor is cut down to the event; the rest of the network is summed over."""
    populations = part.populations or (0,)
    demands = part.demands if part.populations else np.zeros((len(part.demands), 1))
    asked = [*totals.values(), *(sum(counts.values()) for counts in by_class.values())]
    sweeps = (sum(populations) + 1) * len(asked) * len(populations) * lattices.points(populations)
    if max(asked, default=0) > _MOST_CUSTOMERS or sweeps > 2e10:
        raise TooLargeError("This joint probability is too large a sum. Ask for fewer customers.")
    solver = LatticeConvolution(part.effective, demands, populations)
    table = solver.without([*totals, *by_class])
    for station, count in totals.items():
        table = _with_total(solver.lattice, table, part.shared[station], demands[station], count)
    for station, counts in by_class.items():
        table = _with_classes(solver.lattice, table, part, station, counts)
    return min(math.exp(table[populations] - solver.constants[populations]), 1.0)


def _log_power(base: float, exponent: Array | int) -> Array:
    return np.multiply(exponent, math.log(base)) if base else np.where(exponent, -np.inf, 0.0)


def _log_weight(shared: SharedStation, load: float, counts: Array) -> Array:
    """log E(j) of the station when the open customers summed over bring this load."""
    if shared.station.is_delay:
        return load - log_factorial(counts)
    return SharedStation(shared.station, load, int(counts.max())).log_weights[counts]


def _log_empty(shared: SharedStation) -> float:
    """The effective stations are scaled to E(0) = 1, so this factor has to be taken out."""
    return float(_log_weight(shared, shared.load, np.zeros(1, dtype=int))[0])


def _with_total(
    lattice: Lattice, table: Array, shared: SharedStation, demands: Array, count: int
) -> Array:
    closed = np.arange(min(count, lattice.total) + 1)
    logs = log_choose(count, closed) + _log_power(shared.load, count - closed)
    logs -= log_rate_products(shared.station, count)[-1] + _log_empty(shared)
    return lattice.series(table, demands, logs)


def _with_classes(
    lattice: Lattice, table: Array, part: ClosedPart, station: int, counts: Mapping[int, int]
) -> Array:
    work, shared = part.work, part.shared[station]
    here, loads = work.station == station, work.flow * work.service_time
    fixed = 0.0
    for k, count in counts.items():
        row = part.by_column(loads * (here & (work.customer_class == k)))[station]
        columns = np.flatnonzero(row[:-1])
        fixed -= float(log_factorial(count))
        if len(columns) > 1:  # The class belongs to several chains.
            table = lattice.series(
                table, row[:-1], np.where(np.arange(count + 1) < count, -np.inf, 0)
            )
        else:
            fixed += float(_log_power(row.sum(), count))
            table = lattice.moved(table, count * (row[: len(lattice.shape)] > 0) * len(columns))
    named = sum(counts.values())
    rest = part.by_column(loads * (here & ~np.isin(work.customer_class, list(counts))))[station]
    others = np.arange(lattice.total + 1 if rest[:-1].any() else 1)
    logs = log_factorial(named + others) - log_factorial(others) + fixed
    logs += _log_weight(shared, rest[-1], named + others) - _log_empty(shared)
    return lattice.series(table, rest[:-1] if part.populations else np.zeros(1), logs)
