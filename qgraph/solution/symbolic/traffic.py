"""traffic() for a model in symbols."""

from __future__ import annotations

from collections.abc import Hashable

import networkx as nx
import sympy

from qgraph.errors import NoExactMethodError, TooLargeError
from qgraph.model.symbols import with_stand_ins
from qgraph.model.workload import Workload
from qgraph.solution.symbolic.writing import tidy
from qgraph.solvers.symbolic_traffic import MOST_STATIONS, visit_rates_in_symbols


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
    rates = dict.fromkeys(work.stations, sympy.S.Zero)
    for station, rate in zip(work.station, visit_rates_in_symbols(G, work), strict=True):
        rates[work.stations[station]] += rate
    light_load = with_stand_ins(G)[1]
    return {name: tidy(rate, light_load) for name, rate in rates.items()}
