"""The traffic equations, solved in symbols. Importing this loads SymPy."""

from __future__ import annotations

from collections.abc import Mapping

import networkx as nx
import numpy as np
import sympy

from qgraph.base.values import as_float
from qgraph.model.reading.classes import ends_of
from qgraph.model.symbols import symbols_in
from qgraph.model.workload import Workload

MOST_STATIONS = 30  # Beyond this, elimination in symbols is slow and its result unreadable.


def exact(value: object) -> sympy.Expr:
    given = value if isinstance(value, sympy.Expr) else as_float(value)
    return sympy.nsimplify(given, rational=True)


def visit_rates_in_symbols(G: nx.DiGraph, work: Workload) -> list[sympy.Expr]:
    """By slot. `work` is the workload of G with numbers in place of its symbols."""
    balance = sympy.eye(work.size)
    for move, (tail, head) in enumerate(zip(work.moves.tails, work.moves.heads, strict=True)):
        balance[head, tail] -= _chance(G, work, move)
    arrivals = sympy.Matrix([_arrival(G, work, slot) for slot in range(work.size)])
    for chain in range(len(work.populations)):
        # One of a chain's equations is redundant. In its place, the reference has one visit.
        reference = np.flatnonzero(work.ends_cycle & (work.chain == chain)).tolist()
        balance[reference[0], :] = sympy.Matrix([[int(k in reference) for k in range(work.size)]])
        arrivals[reference[0]] = 1
    return list(balance.LUsolve(arrivals))


def _chance(G: nx.DiGraph, work: Workload, move: int) -> sympy.Expr:
    slots = [work.moves.tails[move], work.moves.heads[move]]
    if work.is_route[work.customer_class[slots[0]]]:
        return sympy.S.One
    given = G.edges[work.stations.pick(work.station[slots])].get("probability")
    if isinstance(given, Mapping):
        switch = work.classes.pick(work.customer_class[slots])
        given = next((value for key, value in given.items() if ends_of(key) == switch), None)
    return exact(given if symbols_in(given) else work.probability[move])


def _arrival(G: nx.DiGraph, work: Workload, slot: int) -> sympy.Expr:
    if not work.arrival[slot]:
        return sympy.S.Zero
    k = work.customer_class[slot]
    if work.is_route[k]:
        given = G.graph["routes"][work.classes[k]]["arrival_rate"]
    else:
        given = G.nodes[work.stations[work.station[slot]]].get("arrival_rate")
    if isinstance(given, Mapping):
        given = given.get(work.classes[k])
    return exact(given if symbols_in(given) else work.arrival[slot])
