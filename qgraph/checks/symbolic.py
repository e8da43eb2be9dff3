"""Faults that hold for every value of a model's symbols. Importing this loads SymPy.

Numbers that stand in for the symbols point to a suspect station, and algebra then proves the fault.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace

import networkx as nx
import numpy as np
import sympy

from qgraph.base.findings import Finding
from qgraph.base.values import as_float
from qgraph.base.wording import quoted
from qgraph.model.reading.classes import ends_of
from qgraph.model.symbols import symbols_in
from qgraph.model.workload import Workload
from qgraph.solvers.symbolic_traffic import MOST_STATIONS, exact, visit_rates_in_symbols


def proven(G: nx.DiGraph, work: Workload | None, suspects: Sequence[Finding]) -> list[Finding]:
    """Those of the suspects, found with stand-ins, that hold always; in words with the symbols."""
    found: list[Finding | None] = []
    for suspect in suspects:
        if suspect.code in ("row-sum", "rounded"):
            found += [_over_one(G, name) for name in suspect.nodes]
        elif suspect.code == "leak":
            found += [_leak(G, name) for name in suspect.nodes]
    overloads = [each for each in suspects if (each.code, each.severity) == ("unstable", "error")]
    if overloads and work is not None:
        found += _overloads(G, work, overloads)
    return list(dict.fromkeys(each for each in found if each is not None))


def _row_sums(G: nx.DiGraph, name: Hashable) -> Iterator[tuple[str, sympy.Expr]]:
    """The sums out of a station that hold symbols, each with words for its class."""
    shared = sympy.S.Zero
    by_class: dict[Hashable, sympy.Expr] = {}
    for _, _, given in G.out_edges(name, data="probability"):
        if isinstance(given, Mapping):
            for key, chance in given.items():
                before = ends_of(key)[0]
                by_class[before] = by_class.get(before, 0) + _share(chance)
        else:
            shared += _share(given)
    sums = {f" for class {quoted(key)}": shared + own for key, own in by_class.items()}
    for whose, total in (sums or {"": shared}).items():
        if total.free_symbols:
            yield whose, total


def _share(given: object) -> sympy.Expr:
    """What is no number has a finding of its own, or is absent."""
    return exact(given) if symbols_in(given) or np.isfinite(as_float(given)) else sympy.S.Zero


def _over_one(G: nx.DiGraph, name: Hashable) -> Finding | None:
    for whose, total in _row_sums(G, name):
        if sympy.factor(total - 1).is_positive:
            return Finding(
                "row-sum",
                "error",
                f"The probabilities out of {quoted(name)}{whose} sum to {total}, which is always "
                "over 1.",
                "Lower them, or write the last of them as 1 minus the others.",
                nodes=(name,),
                edges=tuple(G.out_edges(name)),
            )
    return None


def _leak(G: nx.DiGraph, name: Hashable) -> Finding | None:
    """Several symbols may be meant to sum to 1. A lone one would be no symbol, but a number."""
    for whose, total in _row_sums(G, name):
        if len(sympy.cancel(total).free_symbols) == 1:
            return Finding(
                "leak",
                "error",
                f"The closed network loses customers at {quoted(name)}: its probabilities{whose} "
                f"sum to {total}.",
                f"Send the other {1 - total} somewhere, so that they sum to 1.",
                nodes=(name,),
            )
    return None


def _overloads(G: nx.DiGraph, work: Workload, suspects: Sequence[Finding]) -> Iterator[Finding]:
    """Only where the traffic equations alone give the load: nobody is lost, held or sped up."""
    is_plain = not (work.behaviours or work.speed) and np.isinf(work.room).all()
    if work.kind != "open" or not is_plain or work.size > MOST_STATIONS:
        return
    rates = visit_rates_in_symbols(G, work)
    # As t runs over the positive numbers, 1 / (1 + t) runs over the probabilities.
    chances = {
        given: 1 / (1 + sympy.Dummy(positive=True))
        for _, _, given in G.edges(data="probability")
        if isinstance(given, sympy.Symbol)
    }
    for suspect in suspects:
        for name in suspect.nodes:
            station = work.stations.index[name]
            slots = np.flatnonzero(work.station == station).tolist()
            load = sum(rates[slot] * _mean_time(G, work, slot) for slot in slots)
            servers = G.nodes[name].get("servers")
            utilization = load / exact(servers if symbols_in(servers) else work.servers[station])
            if sympy.factor(utilization.subs(chances) - 1).is_nonnegative:
                yield replace(
                    suspect,
                    message=f"{quoted(name)} has a utilization of {sympy.factor(utilization)}, "
                    "which is 1 or more for every value of the symbols.",
                    hint="Add servers, shorten the service time, or lower the load.",
                    nodes=(name,),
                )


def _mean_time(G: nx.DiGraph, work: Workload, slot: int) -> sympy.Expr:
    data = G.nodes[work.stations[work.station[slot]]]
    for key, power in (("service_time", 1), ("service_rate", -1)):
        given = data.get(key)
        if isinstance(given, Mapping):
            given = given.get(work.classes[work.customer_class[slot]])
        if symbols_in(given):
            return exact(given) ** power
    return exact(work.service_time[slot])
