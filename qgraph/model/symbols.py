"""Numbers that stand in for SymPy's symbols, so that a model's structure can be read.

Nothing here loads SymPy: a model can hold its symbols only if the user has loaded it.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Collection, Hashable, Iterator, Mapping

import networkx as nx

from qgraph.base.values import as_float

# By attribute, what stands in for its symbols. Together they make a light load.
RATES_AND_SHARES = {
    "probability": 1 / 60,
    "arrival_rate": 1e-6,
    "service_time": 1e-3,
    "service_rate": 1.0,
}
# Formulas cannot be derived with these in symbols, but the structure does not depend on them.
STAND_INS = RATES_AND_SHARES | {
    "service_scv": 1.0,
    "arrival_scv": 1.0,
    "servers": 2.0,
    "population": 4.0,
    "capacity": 1000.0,
}


def _places(G: nx.DiGraph) -> Iterator[dict[str, object]]:
    yield from G.nodes.values()
    yield from G.edges.values()
    yield G.graph
    if isinstance(routes := G.graph.get("routes"), Mapping):
        yield from (route for route in routes.values() if isinstance(route, dict))


def symbols_in(value: object) -> set[Hashable]:
    """Those of an expression, or of expressions by class."""
    if "sympy" not in sys.modules:
        return set()
    items = value.values() if isinstance(value, Mapping) else [value]
    expressions = (item for item in items if isinstance(item, sys.modules["sympy"].Expr))
    return {symbol for each in expressions for symbol in each.free_symbols}


def symbols_of(G: object, keys: Collection[str] = STAND_INS) -> set[Hashable]:
    """Those in these attributes."""
    if "sympy" not in sys.modules or not isinstance(G, nx.DiGraph):
        return set()
    values = (data[key] for data in _places(G) for key in data.keys() & keys)
    return set().union(*map(symbols_in, values))


def with_stand_ins(
    G: nx.DiGraph, stand_ins: Mapping[str, float] = STAND_INS
) -> tuple[nx.DiGraph, dict[Hashable, float]]:
    """A copy with numbers for its symbols; and the number for each symbol."""
    numbers: dict[Hashable, float] = {}

    def substituted(given: object, number: float) -> object:
        if not isinstance(given, sys.modules["sympy"].Expr):
            return given
        for symbol in given.free_symbols:
            numbers.setdefault(symbol, number)
        value = as_float(given.subs(numbers))
        return given if math.isnan(value) else value  # NaN would be taken for an empty cell.

    H = G.copy()
    if isinstance(routes := G.graph.get("routes"), Mapping):
        H.graph["routes"] = {k: dict(r) if isinstance(r, dict) else r for k, r in routes.items()}
    for key, number in stand_ins.items():
        for data in _places(H):
            if isinstance(given := data.get(key), Mapping):
                data[key] = {name: substituted(item, number) for name, item in given.items()}
            elif given is not None:
                data[key] = substituted(given, number)
    return H, numbers
