"""Open and closed product-form networks of one class, in symbols."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import Any

import networkx as nx
import sympy

from qgraph.base.findings import unread
from qgraph.base.values import as_float
from qgraph.checks.analysis import sound_in_symbols
from qgraph.errors import InvalidInputError, NoExactMethodError, TooLargeError
from qgraph.laws.service import read_law
from qgraph.model import features
from qgraph.model.reading.units import in_numbers
from qgraph.model.symbols import RATES_AND_SHARES, with_stand_ins
from qgraph.model.workload import Workload
from qgraph.solution.symbolic.formulas import COLUMNS, Formulas
from qgraph.solution.symbolic.queues import station, weight
from qgraph.solution.symbolic.writing import tidy
from qgraph.solvers.symbolic_traffic import MOST_STATIONS, exact

MOST_STATES = 250
_HANDLED = features.BCMP - {features.CLASSES, features.SPEED} | {features.MAY_GROW}


def chance_of(given: Any) -> Any:
    return exact(1 if given is None else given)


def _mean_time(data: Mapping[Any, Any]) -> Any:
    if data.get("service_rate") is not None:
        return 1 / exact(data["service_rate"])
    time = data.get("service_time")
    return exact(read_law(data["service"]).mean if time is None else time)


def of_network(G: Any) -> Formulas:
    if not isinstance(G, nx.DiGraph):
        raise InvalidInputError(f"A network is a networkx.DiGraph, not a {type(G).__name__}.")
    if len(G) > MOST_STATIONS:
        raise TooLargeError(f"Formulas are derived for at most {MOST_STATIONS} stations.")
    work, report = sound_in_symbols(G, stand_ins=RATES_AND_SHARES)
    G = in_numbers(G)
    reason = features.why_not(work, _HANDLED)
    if work.kind not in ("open", "closed") or reason or len(work.classes) > 1:
        raise NoExactMethodError(
            "Formulas are for open or closed product-form networks of one class, but "
            f"{reason or 'this one has a capacity or classes'}. Use solve()."
        )
    derivation = _Derivation(G, light=with_stand_ins(G, RATES_AND_SHARES)[1])
    result = derivation.closed(work) if work.kind == "closed" else derivation.open()
    result._notes = unread(report)
    return result


class _Derivation:
    def __init__(self, G: Any, light: Mapping[Any, float]) -> None:
        self.names, self.light = list(G), light
        self.times = [_mean_time(data) for data in G.nodes.values()]
        sizes = (as_float(data.get("servers") or 1) for data in G.nodes.values())
        self.servers = [size if size == math.inf else int(size) for size in sizes]
        self.arrivals = sympy.Matrix([exact(rate or 0) for _, rate in G.nodes(data="arrival_rate")])
        self.counts = sympy.symbols(f"n_1:{len(G) + 1}", integer=True, nonnegative=True)
        self.balance = sympy.eye(len(G))
        for tail, head, chance in G.edges(data="probability"):
            self.balance[self.names.index(head), self.names.index(tail)] -= chance_of(chance)

    def _table(self, rates: list[Any], numbers: list[Any]) -> dict[str, dict[Hashable, Any]]:
        table: dict[str, dict[Hashable, Any]] = {column: {} for column in COLUMNS}
        for k, (name, rate, number) in enumerate(zip(self.names, rates, numbers, strict=True)):
            busy = rate * self.times[k] / self.servers[k]
            values = rate, busy, number, number / rate if rate != 0 else self.times[k]
            for column, value in zip(COLUMNS, values, strict=True):
                table[column][name] = tidy(value, self.light)
        return table | {"counts": dict(zip(self.names, self.counts, strict=True))}

    def _loads(self, rates: Any) -> list[Any]:
        return [tidy(rate * time, self.light) for rate, time in zip(rates, self.times, strict=True)]

    def open(self) -> Formulas:
        """Jackson's theorem: each station is as if it stood alone."""
        rates = list(self.balance.LUsolve(self.arrivals))
        stations = list(map(station, self._loads(rates), self.servers, self.counts))
        table = self._table(rates, [each.number for each in stations])
        entering = sympy.Add(*self.arrivals)
        total = sympy.Add(*(tidy(n / entering, self.light) for n in table["mean_number"].values()))
        stationary = sympy.Mul(*(each.chance for each in stations))
        return Formulas(table, total, self._stability(table["utilization"]), stationary=stationary)

    def _stability(self, utilization: Mapping[Hashable, Any]) -> Any:
        """A bound on the arrival rate, if one symbol scales every load."""
        loads = [load for load in utilization.values() if load != 0]
        if loads and len(self.arrivals.free_symbols) == 1:
            (rate,) = self.arrivals.free_symbols
            limits = [tidy(rate / load, self.light) for load in loads]
            if not any(limit.has(rate) for limit in limits):
                return sympy.Lt(rate, sympy.Min(*limits))
        return sympy.And(*(sympy.Lt(load, 1) for load in loads))

    def closed(self, work: Workload) -> Formulas:
        """Gordon and Newell's theorem, with every state written out."""
        size = int(sum(work.population.values()))
        if math.comb(size + len(self.names) - 1, size) > MOST_STATES:
            raise TooLargeError(
                f"Formulas are written out for at most {MOST_STATES} states. Use fewer customers "
                "or stations, or solve()."
            )
        home = self.names.index(work.stations[work.station[work.ends_cycle.argmax()]])
        self.balance[home, :] = (unit := sympy.eye(len(self.names))[home, :])
        visits = list(self.balance.LUsolve(unit.T))
        loads = self._loads(visits)
        # Plain symbols stand for the loads until the end, which keeps the algebra small.
        plain = sympy.symbols(f"x:{len(loads)}", cls=sympy.Dummy, positive=True)
        weights = list(map(weight, plain, self.servers, self.counts))

        def constant(customers: int) -> Any:
            sums = [sympy.S.One, *[sympy.S.Zero] * customers]
            for each, n in zip(weights, self.counts, strict=True):
                sums = [
                    sympy.expand(sum(sums[total - k] * each.subs(n, k) for k in range(total + 1)))
                    for total in range(customers + 1)
                ]
            return sums[-1]

        whole, given = constant(size), dict(zip(plain, loads, strict=True))
        cycles = (constant(size - 1) / whole).subs(given)
        numbers = [(x * whole.diff(x) / whole).subs(given) for x in plain]
        table = self._table([cycles * count for count in visits], numbers)
        stationary = sympy.Mul(*weights).subs(given) / tidy(whole.subs(given), self.light)
        return Formulas(table, tidy(size / cycles, self.light), sympy.true, stationary=stationary)
