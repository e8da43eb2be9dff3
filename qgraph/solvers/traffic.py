"""The traffic equations w = γ + wP."""

from __future__ import annotations

from typing import Any

import numpy as np

from qgraph.base.arcs import Arcs
from qgraph.base.numerics import balance
from qgraph.base.values import Array
from qgraph.model.model import OPEN, Model


def routing_matrix(moves: Arcs, probability: Array) -> Any:
    """Dense when small, since building a sparse matrix would then cost more than solving."""
    size = moves.size
    if size > balance.ALWAYS_DENSE:
        return moves.matrix(probability)
    cells = np.bincount(moves.tails * size + moves.heads, probability, size * size)
    return cells.astype(float, copy=False).reshape(size, size)


def open_flow(moves: Arcs, probability: Array, leave: Array, arrival: Array) -> Array:
    if not len(probability):
        return arrival
    return balance.solve(routing_matrix(moves, probability), leave, arrival, transposed=True)


def visit_rates(model: Model, chain: Array, ends_cycle: Array) -> Array:
    """By slot: the arrival rate for an open class, and visits per cycle for a closed one."""
    if not model.population:
        return open_flow(model.moves, model.probability, model.leave, model.arrival)
    flow = np.zeros(model.size)
    for number in np.unique(chain):
        members = chain == number
        part = model.restricted(members)
        if number == OPEN:
            flow[members] = open_flow(part.moves, part.probability, part.leave, part.arrival)
        else:
            law = balance.stationary(routing_matrix(part.moves, part.probability))
            flow[members] = law / max(law[ends_cycle[members]].sum(), 1e-300)
    return flow
