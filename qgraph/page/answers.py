"""Answers to a question, in parts that the page shows as they come. All figures are the API's."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

import qgraph as qg
from qgraph.base.units import Unit, in_one_unit, show_time, unit_named
from qgraph.base.wording import printable, quoted
from qgraph.checks.analysis import Analysis, analyse
from qgraph.drawing.network_picture import still_open
from qgraph.drawing.web.live_picture import MOST_LIVE
from qgraph.errors import held_warnings
from qgraph.io.files import as_toml
from qgraph.page.decisions import day_of
from qgraph.page.editing.cures import cures_for
from qgraph.page.question import Question
from qgraph.page.words import Part, axis_for, reasons_in, verdict_of
from qgraph.simulation.sampling import Sampling
from qgraph.simulation.timers import Timers
from qgraph.solution.percentiles import USUAL_PERCENTILES, describe
from qgraph.solution.simulated.experiment import SAMPLES, Experiment, Request
from qgraph.solution.simulated.run import simulated
from qgraph.solution.solution import SimulatedSolution
from qgraph.solution.solve import solved

_MOST_KNOWN, _TAIL_POINTS, _RAREST, _MOST_STOPS = 200, 41, 1e-3, 12
_GLIMPSES = (2e4, 6e5, None)  # In visits; the last is the run that solve() makes.
TARGETS: dict[str, Callable[[Any], dict[str, Any]]] = {
    "utilization": lambda value: {"utilization": value},
    "response_time": lambda value: {"response_time": value},
    "p95": lambda value: {"travel_time": value, "percentile": 0.95},
    "p99": lambda value: {"travel_time": value, "percentile": 0.99},
    "wait": lambda value: {"wait": value, "percentile": 0.8},
    "abandonment": lambda value: {"abandonment": value},
}


def answer(question: Question) -> Iterator[Part]:
    """A simulated answer comes several times, each narrower than the last."""
    edition, G = question.edition, question.network()
    if not len(G):
        return
    key, has_trip = question.precision, bool(question.route or question.whole_stay)
    trip_key = (key, question.customer_class, *question.route)
    if len(edition.known) >= _MOST_KNOWN:
        edition.known.clear()
    if question.is_changed and key not in edition.known:
        edition.known[key] = next(_outcomes(edition.G, question))
    start: Any = edition.known.get(key)
    is_known = start is not None and start.is_final and not question.is_changed
    for now in [start] if is_known else _outcomes(G, question):
        if not question.is_changed:
            start = edition.known[key] = now
        yield {
            "network": now.summary
            | {"start": start.summary["totals"], "tables": now.tables(question)},
            "looks": now.looks,
            "start": start.looks["stations"],
            "stops": now.stops(question),
        }
        has_day = edition.schedules and all(f.code == "unstable" for f in now.errors)
        if has_day and now.visits == _GLIMPSES[0] and not now.is_final:
            yield {"day": day_of(G, edition, replications=SAMPLES)}
    if has_trip:
        timed = now.timed(question) if question.is_changed else None
        if (before := edition.known.get(trip_key)) is None:
            before = edition.known[trip_key] = start.timed(question)
        yield {"trip": (timed or before) | {"start": before, "bypass": _bypass(question)}}
    if has_day:
        yield {"day": day_of(G, edition)}


class _Glimpse(SimulatedSolution):
    def _headroom_text(self) -> str:
        return "…"  # It can take longer simulations than this one.


def _glimpse(
    visits: float, work: Any, report: Any, precision: float | None, sampling: Sampling
) -> Any:
    """A short run, with as short a warm-up."""
    each = float(work.flow.sum() / (work.arrival.sum() or work.flow.max(initial=1)))
    count = max(int(visits / max(each, 1)), 5 * SAMPLES)
    request = Request(sampling.seed, count, most_pilot_events=visits)
    with held_warnings():
        return _Glimpse(simulated(Experiment(work, Timers(work), request), report), precision)


def _outcomes(G: Any, question: Question) -> Iterator[_Outcome]:
    analysis = analyse(G)
    for visits in _GLIMPSES:
        yield (found := _Outcome(G, question, analysis, visits))
        if found.is_final:
            return


class _Outcome:
    """A solution, or the findings that stand in its way."""

    def __init__(
        self, G: Any, question: Question, analysis: Analysis, visits: float | None
    ) -> None:
        """With `visits`, a simulation is only that long, and a large chain is left for later."""
        self.solution: Any = None
        self.visits = visits
        report, how = analysis.report, partial(_glimpse, visits) if visits else SimulatedSolution.of
        with held_warnings() as doubts:
            try:
                self.solution = solved(
                    analysis.sound(),
                    report,
                    "auto",
                    question.precision,
                    how,
                    is_hurried=bool(visits),
                )
            except qg.InvalidNetworkError as error:
                report = error.report
            except qg.QGraphError as error:
                doubts.append(str(error))
        self.is_final = not (visits and self.solution and self.solution.half_width)
        picture, solution = question.edition.picture, self.solution
        self.errors = [finding for finding in report.findings if finding.severity == "error"]
        self.looks = picture.looks(G, solution, report)
        failure = "unsound" if self.errors else "no answer"
        self.summary = {
            "verdict": verdict_of(solution) if solution else failure,
            "method": solution and solution.method,
            "reasons": reasons_in(doubts),
            "findings": [
                {"severity": f.severity, "code": f.code, "message": f.message, "hint": f.hint}
                | {"nodes": [picture.ids[name] for name in f.nodes if name in picture.ids]}
                | {"cures": cures_for(f, question.edition.keys, question.edition.values)}
                for f in still_open(report, solution)[:MOST_LIVE]
            ],
            "totals": self._totals() if solution else [],
            "bottleneck": solution and picture.ids.get(solution.bottleneck),
            "narrowing": not self.is_final,
        }

    def tables(self, question: Question) -> str:
        if (solution := self.solution) is None:
            return ""
        whose = question.customer_class
        own = (
            []
            if whose is None
            else [solution.classes[whose]._station_table(f"Class {quoted(whose)}", [])]
        )
        return "".join(table.html() for table in [*own, *solution._tables()])

    def stops(self, question: Question) -> Part | None:
        """The mean wait and service at each stop of the route; or at each station, over a stay."""
        if self.solution is None:
            return None
        work, means, whose = self.solution._work, self.solution._means, question.customer_class
        own = True if whose is None else work.customer_class == work.classes.position(whose)
        measures = self.solution if whose is None else self.solution.classes[whose]
        served, busy = (work.by_station(each * own) for each in (means.throughput, means.busy))
        rows: list[dict[str, Any]] = []
        for name in question.route or question.edition.names.values():
            k, visits = work.stations.index[name], 1 if question.route else measures.visits[name]
            times = [
                visits * measures.waiting_time[name],
                visits * float(busy[k] / (served[k] or 1)),
            ]
            words = " + ".join(show_time(time, work.unit, 3) for time in times)
            rows.append({"name": printable(name), "times": times, "words": words})
        rows = [row for row in rows if sum(row["times"]) < np.inf]
        longest = sorted(rows, key=lambda row: -sum(row["times"]))[:_MOST_STOPS]
        return {"rows": rows if question.route else longest, "is_route": bool(question.route)}

    def _totals(self) -> list[tuple[str, str]]:
        solution = self.solution
        names = {"throughput": "throughput", "mean_number": "number", "response_time": "response"}
        rows = [(heading, solution._total_cell(name)) for name, heading in names.items()]
        for heading, name in (("lost", "loss_probability"), ("give up", "abandon_probability")):
            if share := getattr(solution.total, name):
                width = solution.half_width and getattr(solution.half_width.total, name)
                rows.append((heading, f"{share:.2%}" + (f" ±{width:.2%}" if width else "")))
        if solution.bottleneck is not None:
            rows.append(("bottleneck", printable(solution.bottleneck)))
            rows.append(("headroom", solution._headroom_text()))
        return rows

    def timed(self, question: Question) -> Part:
        if self.solution is None:
            return {"problem": "There is no travel time until the model is sound."}
        with held_warnings() as doubts:
            try:
                solution, route = self.solution, question.route
                time = partial(solution.travel_time, route) if route else solution.sojourn_time
                law = time(customer_class=question.customer_class)
                facts = describe(law, (*USUAL_PERCENTILES, 1 - _RAREST))
            except qg.QGraphError as error:
                findings = getattr(error, "report", None)
                return {"problem": findings.findings[0].message if findings else str(error)}
        unit, times = unit_named(self.solution.time_unit), facts["percentiles"]
        spans = facts.get("intervals", {})
        named = {"mean": facts["mean"], **times}
        cells = in_one_unit([_time(time, spans.get(name), unit) for name, time in named.items()])
        rows = list(zip(named, cells, strict=True))
        grid = np.linspace(0, max(times.values()), _TAIL_POINTS)
        reasons = reasons_in(doubts) or ([] if law.exact else self.summary["reasons"])
        return {
            "verdict": verdict_of(law),
            "method": law.method,
            "reasons": reasons,
            "rows": rows,
        } | {
            "tail": {"times": grid.tolist(), "shares": law.sf(grid).tolist()},
            "axis": axis_for(grid[-1], unit),
        }


def _time(time: float, span: tuple[float, float] | None, unit: Unit | None) -> str:
    return show_time(time, unit, 3, margin=span and (span[1] - span[0]) / 2)


def _bypass(question: Question) -> dict[str, Any] | None:
    try:
        path = qg.overtaking_path(question.edition.G, question.route) if question.route else None
    except qg.QGraphError:  # The trip's own problem says why.
        return None
    ids = question.edition.picture.ids
    if not path:
        return None
    return {"nodes": [ids.get(name) for name in path], "words": " → ".join(map(printable, path))}


def plan(question: Question, data: Mapping[str, Any]) -> Iterator[Part]:
    kind, text = data.get("target"), data.get("value")
    if not isinstance(kind, str) or kind not in TARGETS or not isinstance(text, str):
        raise qg.InvalidInputError(f"A target is one of {', '.join(TARGETS)}, with its value.")
    target = TARGETS[kind](_typed(text, is_share=kind in ("utilization", "abandonment")))
    if "travel_time" in target and question.route:
        target["route"] = question.route
    edition = question.edition
    shown = edition.picture.shown if edition.picture.cut else None
    with held_warnings() as doubts:
        found = qg.size_servers(question.network(), stations=shown, **target)
    (table,) = found._tables()
    yield {
        "plan": {
            "servers": {edition.picture.ids[name]: n for name, n in found.servers.items()},
            "words": " ".join([f"{table.title}.", table.notes[-1], *reasons_in(doubts)]),
        }
    }


def _typed(text: str, is_share: bool) -> Any:
    """A number as people type it; a time with a unit stays text, which the API reads."""
    try:
        value = float(text.strip().removesuffix("%" * is_share).replace(",", "."))
    except ValueError:
        if is_share or not text.strip():
            example = "70%" if is_share else "0.5"
            raise qg.InvalidInputError(
                f"Write the target as in {example}, not {quoted(text)}."
            ) from None
        return text.replace(",", ".")
    return value / 100 if is_share and ("%" in text or value > 1) else value


def saved(question: Question) -> Iterator[Part]:
    is_as_typed = question.edition.text and not question.is_changed
    yield {"toml": question.edition.text if is_as_typed else as_toml(question.network())}
