"""check(): runs every check in an order that reports causes and not their consequences."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from qgraph.base.findings import Report, make_report, refusal
from qgraph.checks import closed, load, reachability, service
from qgraph.model.compiler import compile_graph
from qgraph.model.model import OPEN, Model, Workload
from qgraph.solvers.traffic import visit_rates


@dataclass(frozen=True)
class Analysis:
    """`workload` is there if the routing and the arrivals are sound, whatever the service is."""

    report: Report
    model: Model | None = None
    workload: Workload | None = None

    def sound(self, *tolerated: str) -> Workload:
        """The workload; raises if there is an error whose code is not tolerated."""
        errors = {f.code for f in self.report.findings if f.severity == "error"}
        if self.workload is None or errors.difference(tolerated):
            raise refusal(self.report)
        return self.workload


def analyse(G: Any) -> Analysis:
    compiled = compile_graph(G)
    model, faults = compiled.model, compiled.faults
    if model is None:
        return Analysis(make_report("open", faults.findings()))
    service.check_stations(model, faults)
    fed, trapped = reachability.check_open_classes(model, faults)
    chains = closed.find_chains(model, compiled.specific, faults)
    live = fed if chains is None else fed | (chains.chain != OPEN)
    reachability.check_all_fed(model, live, faults)
    service.check_classes(model, live, faults)

    is_whole = not (faults.doubted["routing"] or faults.doubted["arrivals"] or trapped.any())
    if not is_whole:
        live, chains = reachability.trusted(model, fed & ~trapped, faults), None
    part = model.restricted(live)
    chain = np.full(part.size, OPEN) if chains is None else chains.chain[live]
    ends_cycle = np.zeros(part.size, dtype=bool) if chains is None else chains.ends_cycle[live]
    flow = load.traffic_or_finding(lambda: visit_rates(part, chain, ends_cycle), faults)
    workload = None
    if flow is not None:
        populations = () if chains is None else chains.populations
        workload = Workload.of(
            part, chain=chain, populations=populations, ends_cycle=ends_cycle, flow=flow
        )
        load.check_stability(workload, faults)
        service.check_product_form(workload, faults)
    return Analysis(
        make_report(model.kind, faults.findings()), model, workload if is_whole else None
    )


def check(G: Any) -> Report:
    """Everything that is wrong with a network, with the place and the cure. Never raises.

    >>> import networkx as nx
    >>> G = nx.DiGraph()
    >>> G.add_node("db", arrival_rate=48, service_time=0.05, servers=2)
    >>> check(G)
    error  unstable  'db' gets 48 customers per unit time and can serve 40 (120%).
                     Use 3 servers, or a service time below 0.0417.
    """
    return analyse(G).report
