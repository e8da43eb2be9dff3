"""The traffic equations, solved in symbols."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import networkx as nx
import numpy as np
import sympy

from qgraph.errors import NoExactMethodError, TooLargeError
from qgraph.model.reading.classes import ends_of
from qgraph.model.symbols import symbols_in, with_stand_ins
from qgraph.model.workload import Workload
from qgraph.solution.symbolic.networks import MOST_STATIONS, exact
from qgraph.solution.symbolic.writing import tidy


def traffic_in_symbols(G: nx.DiGraph, work: Workload) -> dict[Hashable, sympy.Expr]:
    """By station. `work` is the workload of G with numbers in place of its symbols."""
    behaviours = work.behaviours
    if behaviours.forks or behaviours.calls or behaviours.kits or behaviours.batches:
        raise NoExactMethodError(
            "Traffic in symbols is not derived for forks, calls, kits or batches. Give numbers "
            "for the arrival rates and the probabilities."
        )
    if work.size > MOST_STATIONS:
        raise TooLargeError(
            f"Traffic in symbols is derived for at most {MOST_STATIONS} stations, counting each "
            "once for every class that visits it."
        )
    balance = sympy.eye(work.size)
    for move, (tail, head) in enumerate(zip(work.moves.tails, work.moves.heads, strict=True)):
        balance[head, tail] -= _chance(G, work, move)
    arrivals = sympy.Matrix([_arrival(G, work, slot) for slot in range(work.size)])
    for chain in range(len(work.populations)):
        # One of a chain's equations is redundant. In its place, the reference has one visit.
        reference = np.flatnonzero(work.ends_cycle & (work.chain == chain)).tolist()
        balance[reference[0], :] = sympy.Matrix([[int(k in reference) for k in range(work.size)]])
        arrivals[reference[0]] = 1
    rates = dict.fromkeys(work.stations, sympy.S.Zero)
    for station, rate in zip(work.station, balance.LUsolve(arrivals), strict=True):
        rates[work.stations[station]] += rate
    light_load = with_stand_ins(G)[1]
    return {name: tidy(rate, light_load) for name, rate in rates.items()}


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
