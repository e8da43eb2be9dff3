"""check(): runs every check in an order that reports causes and not their consequences."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import networkx as nx
import numpy as np

from qgraph.base.findings import Finding, Report, make_report, refusal, warn_of
from qgraph.base.values import Array
from qgraph.base.wording import listed
from qgraph.checks import (
    calls,
    closed,
    deadlock,
    holding_and_waiting,
    losses,
    negative_times,
    parts,
    reachability,
    service,
    stability,
)
from qgraph.errors import ConvergenceError, TooLargeError
from qgraph.model import features, symbols
from qgraph.model.compiler import compile_graph
from qgraph.model.faults import Faults
from qgraph.model.model import OPEN, Model
from qgraph.model.workload import Workload
from qgraph.solvers.traffic import visit_rates
from qgraph.topology import forks
from qgraph.topology.moves import entries_and_exits


@dataclass(frozen=True)
class Analysis:
    """`workload` is there if the routing and the arrivals are sound, whatever the service is."""

    report: Report
    model: Model | None = None
    workload: Workload | None = None
    undecided: tuple[Finding, ...] = ()  # What holds for the numbers that stand in for symbols.

    def sound(self, *tolerated: str) -> Workload:
        """The workload, with the report's warnings; raises for an error that is not tolerated."""
        errors = {f.code for f in self.report.findings if f.severity == "error"}
        if self.workload is None or errors.difference(tolerated):
            raise refusal(self.report)
        warn_of(self.report)
        return self.workload


def analyse(G: Any, is_transient: bool = False) -> Analysis:
    compiled = compile_graph(G, is_transient)
    model, faults = compiled.model, compiled.faults
    if model is None:
        return Analysis(make_report("open", faults.findings()))
    service.check_stations(model, faults)
    negative_times.note_cuts(model, faults)
    if model.behaviours.forks and model.population:
        forks.report_missing_joins(model, faults)
    fed, trapped = reachability.check_open_classes(model, faults)
    chains = closed.find_chains(model, compiled.specific, faults)
    live = fed if chains is None else fed | (chains.chain != OPEN)
    visited = (
        model.all_ways.reach(live) if model.behaviours.forks or model.behaviours.calls else live
    )
    transient = closed.check_irreducible(model, chains, compiled.specific, visited, faults)
    reachability.check_all_fed(model, visited, transient, faults)
    service.check_classes(model, visited, faults)
    is_whole = not (faults.doubted["routing"] or faults.doubted["arrivals"] or trapped.any())
    if not is_whole:
        live, chains = reachability.trusted(model, fed & ~trapped, faults), None
    workload = None
    if is_whole or not model.behaviours:
        workload = _with_traffic(model, live, chains, faults)
    if workload is not None:
        closed.check_stacks(workload, faults)
        losses.check_losses(workload, faults)
        losses.check_time_passes(workload, faults)
        deadlock.check_deadlock(workload, faults)
        if features.has_parts(workload) and not faults.doubted["service"]:
            _check_parts(workload, faults)
        workload = stability.judged(workload, faults)
        service.check_product_form(workload, faults)
    report = make_report(model.kind, faults.findings())
    if workload is None or not is_whole:
        return Analysis(report, model)
    entries, exits = entries_and_exits(workload)
    return Analysis(replace(report, entries=entries, exits=exits), model, workload)


def _check_parts(work: Workload, faults: Faults) -> None:
    parts.check_pairs(work, faults)
    parts.check_needs(work, faults)
    if not faults.doubted["service"] and (work.behaviours.needs or work.behaviours.calls):
        holding_and_waiting.check_cycles(work, faults)
    if work.behaviours.calls:
        calls.check_calls(work, faults)


def _with_traffic(
    model: Model, live: Array, chains: closed.Chains | None, faults: Faults
) -> Workload | None:
    chain, ends_cycle = np.full(model.size, OPEN), np.zeros(model.size, dtype=bool)
    if chains is not None:
        chain, ends_cycle = chains.chain, chains.ends_cycle
    if not (model.behaviours.forks or model.behaviours.calls):
        part, chain, ends_cycle = model.restricted(live), chain[live], ends_cycle[live]
    elif (found := forks.unfolded(model, live, faults)) is None:
        return None
    else:
        part, origin = found
        chain, ends_cycle = chain[origin], ends_cycle[origin] & ~part.is_copy
        for copy, before in sorted((part.behaviours.copies | part.behaviours.called).items()):
            chain[copy] = chain[before]
    try:
        flow = visit_rates(part, chain, ends_cycle)
    except (ConvergenceError, TooLargeError) as error:
        code = "call-cycle" if model.behaviours.calls else "bad-value"
        faults.add(code, "The traffic through the network cannot be found.", str(error))
        return None
    populations = () if chains is None else chains.populations
    return Workload.of(part, chain=chain, populations=populations, ends_cycle=ends_cycle, flow=flow)


def analyse_in_symbols(
    G: nx.DiGraph, stand_ins: Mapping[str, float] = symbols.STAND_INS
) -> Analysis:
    """The analysis with numbers in place of the symbols, and only what the structure decides.

    That is whatever is found, word for word, with each of two sets of numbers, and
    whatever algebra proves of the rest.
    """
    doubled = {key: 2 * number for key, number in stand_ins.items()}
    first, second = (analyse(symbols.with_stand_ins(G, each)[0]) for each in (stand_ins, doubled))
    decided = [f for f in first.report.findings if f in second.report.findings]
    undecided = tuple(f for f in first.report.findings if f not in decided)
    if undecided:
        from qgraph.checks.symbolic import proven

        decided += proven(G, first.workload, undecided)
    findings = make_report(first.report.kind, decided).findings
    return replace(first, report=replace(first.report, findings=findings), undecided=undecided)


def sound_in_symbols(
    G: nx.DiGraph, *tolerated: str, stand_ins: Mapping[str, float] = symbols.STAND_INS
) -> tuple[Workload, Report]:
    """As `Analysis.sound`, with the report."""
    analysis = analyse_in_symbols(G, stand_ins)
    if analysis.workload is None and analysis.report.ok:
        errors = (f for f in analysis.undecided if f.severity == "error" and f.code != "unstable")
        names = tuple(dict.fromkeys(name for finding in errors for name in finding.nodes))
        finding = Finding(
            "bad-value",
            "error",
            f"The probabilities out of {listed(names) if names else 'a station'} are valid only "
            "for some values of their symbols.",
            "Write the last of them as 1 minus the others.",
            nodes=names,
        )
        raise refusal(make_report(analysis.report.kind, [finding]))
    return analysis.sound(*tolerated), analysis.report


def check(G: Any) -> Report:
    """Everything that is wrong with a network, with the place and the cure. Never raises.

    For a model in SymPy's symbols, it is whatever the structure decides.

    >>> import networkx as nx
    >>> G = nx.DiGraph()
    >>> G.add_node("db", arrival_rate=48, service_time=0.05, servers=2)
    >>> check(G)
    error  unstable  'db' gets 48 customers per unit time and can serve 40 (120%).
                     Use 3 servers, or a service time below 0.0417.
    """
    report = analyse(G).report
    if report.ok or not (found := symbols.symbols_of(G)):
        return report
    report = analyse_in_symbols(G).report
    note = Finding(
        "symbols",
        "note",
        f"Whatever depends on {listed(sorted(found, key=str))} is not checked, such as stability.",
        "formulas() gives the condition for stability. The other answers need numbers.",
    )
    return replace(report, findings=(*report.findings, note))
