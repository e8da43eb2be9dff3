"""What each command does. A docstring here is the command's help."""

from __future__ import annotations

import sys
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

import qgraph as qg
from qgraph.base.units import in_unit
from qgraph.base.values import number
from qgraph.base.wording import printable
from qgraph.cli.printing import (
    as_usage,
    check_plot,
    class_text,
    emit,
    finish,
    plot_day,
    print_once,
    saved_figure,
    timing_of,
    timing_text,
)
from qgraph.cli.values import named, route_in
from qgraph.model.compiler import compile_graph
from qgraph.model.reading.units import in_numbers
from qgraph.planning.arguments import KINDS
from qgraph.planning.changes import ARRIVAL_FACTOR, Parameter
from qgraph.solution.percentiles import USUAL_PERCENTILES, describe, time_table
from qgraph.solution.solve import by_formula
from qgraph.topology.moves import read_route, union_of_moves

UNSOUND, BAD_USAGE, UNDECIDED = 1, 2, 3
QUEUE_OPTIONS = {
    "service_rate": "of one server",
    "service_time": "its mean, in place of a rate",
    "service_scv": "the squared coefficient of variation of a G service time",
    "arrival_scv": "the same for G gaps between arrivals",
    "servers": "the number for a letter c",
    "capacity": "the number for a letter K",
    "population": "the number for a letter N",
    "patience": "the mean time until a waiting customer gives up",
    "vacation_time": "the mean of an M/G/1 server's breaks",
    "vacation_scv": "their squared coefficient of variation",
}
LOG_COLUMNS = (
    "case",
    "station",
    "arrival",
    "start",
    "end",
    "duration",
    "resource",
    "customer_class",
    "outcome",
)
_TARGETS = (*KINDS, "percentile", "route", "customer_class")
_RUN_OPTIONS = ("customers", "precision", "replications", "seed")
_SAMPLING = ("seed", "executor")


def _given(options: Namespace, names: Any) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(options, name)) is not None}


def _load(options: Namespace) -> Any:
    """The model. Names in the options are matched to it, and checked before any long work."""
    inputs = [Path(name) for name in (options.file, options.routing) if name]
    for output in filter(None, [vars(options).get(key) for key in ("output", "draw")]):
        if options.run is not convert and Path(output).resolve() in map(Path.resolve, inputs):
            raise qg.InvalidInputError(f"{printable(output)} is the model. Name another file.")
    G = qg.read(options.file, routing=options.routing, encoding=options.encoding)
    if getattr(options, "demand", None):
        entries = [name for name, rate in G.nodes(data="arrival_rate") if rate] or list(G)[:1]
        if len(entries) > 1:
            raise qg.InvalidInputError("--demand is for a model with arrivals at one station.")
        G.nodes[entries[0]]["arrival_rate"] = qg.read_schedule(
            options.demand, column=options.column, encoding=options.encoding
        )
    if (factor := getattr(options, "arrival_factor", None)) is not None:
        if compile_graph(G).usable().kind == "closed":
            raise qg.InvalidInputError("--arrival-factor is for a model that has arrivals.")
        Parameter((), ARRIVAL_FACTOR).set(G := in_numbers(G), number("--arrival-factor", factor))
    if getattr(options, "route", None) or getattr(options, "customer_class", None):
        model = (compiled := compile_graph(G)).usable()
        if hasattr(options, "customer_class"):
            options.customer_class = named(options.customer_class, model.classes)
        if getattr(options, "route", None):
            options.route = route_in(G, options.route)
            if not compiled.faults.doubted["routing"]:
                with as_usage():
                    read_route(model, union_of_moves(model), options.route)
    return G


def check(options: Namespace) -> int:
    """say what is wrong with a model, and how to mend it"""
    report = qg.check(_load(options))
    finish(options, report)
    return 0 if report.ok else UNSOUND


def solve(options: Namespace) -> None:
    """loads, queue lengths and times, and a route's percentiles"""
    G = _load(options)
    solution = qg.solve(G, **_given(options, ["method", "precision", *_SAMPLING]))
    timing = timing_of(options, solution, method="exact" if options.method == "exact" else "auto")
    texts = class_text(options, solution) + timing_text(options, timing)
    finish(options, solution, *texts, **timing)
    if options.draw:
        whose = options.customer_class
        qg.draw(G, options.draw, solution=solution, route=options.route, customer_class=whose)
        print(f"Drew {printable(options.draw)}.", file=sys.stderr)


def draw(options: Namespace) -> int:
    """a diagram, coloured by load, or with the faults marked"""
    G = _load(options)
    report, solution = qg.check(G), None
    if report.ok and not options.plain:
        with suppress(qg.NoExactMethodError, qg.TooLargeError, qg.ConvergenceError):
            solution = qg.solve(G)
    look = _given(options, ["route", "customer_class", "max_nodes"])
    qg.draw(G, options.output, solution=solution, report=report, **look)
    if report.findings:
        print(report, file=sys.stderr)
    print(f"Drew {printable(options.output)}.")
    return 0 if report.ok else UNSOUND


def view(options: Namespace) -> None:
    """draw, edit and compare models in the browser"""
    reading = _given(options, ["routing", "encoding"])
    qg.view(options.file, port=options.port, browser=not options.no_browser, block=True, **reading)


def queue(options: Namespace) -> None:
    """one queue, in Kendall's notation"""
    result = qg.queue(options.notation, **_given(options, ["arrival_rate", *QUEUE_OPTIONS]))
    laws = {}
    for name, law in (("wait", result.wait_distribution), ("sojourn", result.sojourn_time)):
        with suppress(*([] if options.percentiles else [qg.NoExactMethodError, qg.TooLargeError])):
            laws[name] = describe(law(), options.percentiles or USUAL_PERCENTILES)
    tables = [time_table(name.capitalize(), facts).text() for name, facts in laws.items()]
    finish(options, result, *tables, **laws)


def simulate(options: Namespace) -> None:
    """simulate a model, beside the analytic answer where there is one"""
    G, routes = _load(options), [options.route] if options.route is not None else []
    result = qg.simulate(G, routes=routes, **_given(options, [*_RUN_OPTIONS, "until", "executor"]))
    timings = [timing_of(options, result)]
    texts = class_text(options, result)
    extras = {}
    with suppress(qg.NoExactMethodError, qg.TooLargeError, qg.ConvergenceError):
        if options.until is not None:
            raise qg.NoExactMethodError("The formulas are for the long run.")
        solution = by_formula(result._work, result.report)
        texts, extras = [*texts, str(solution)], {"analytic": solution.to_dict()}
        timings.append(timing_of(options, solution))
        extras["analytic"] |= timings[-1]
    texts += [*timing_text(options, *timings), f"Repeat this run with --seed {result.seed}."]
    finish(options, result, *texts, **timings[0], **extras)


def program(options: Namespace) -> None:
    """the instructions that the simulator runs"""
    print(qg.program(_load(options)))


def size(options: Namespace) -> None:
    """the cheapest server counts that meet some targets"""
    G = _load(options)
    check_plot(options)
    if options.plot and options.step is None:
        raise qg.InvalidInputError("--plot draws a schedule: give --step too.")
    plan = qg.size_servers(
        G,
        cost={named(name, G): value for name, value in options.cost or []},
        stations=options.stations and [named(name, G) for name in options.stations],
        **_given(options, [*_TARGETS, "max_servers", "step", "until", "shrinkage", "shifts"]),
        **_given(options, _SAMPLING),
    )
    finish(options, plan)
    if options.save:
        qg.write(plan.network, options.save)
    plot_day(options, plan.solution)


def _decided(options: Namespace, result: Any) -> None:
    finish(options, result)
    if options.plot:
        with saved_figure(options.plot, (7, 4)) as figure:
            result.plot(ax=figure.subplots())


def verify(options: Namespace) -> int:
    """whether a model meets its targets: exit code 0, 1 if missed, 3 if undecided"""
    check_plot(options)
    G = _load(options)
    result = qg.verify(G, **_given(options, [*_TARGETS, *_SAMPLING, "budget", "strict"]))
    _decided(options, result)
    return {"met": 0, "missed": UNSOUND, "undecided": UNDECIDED}[result.status]


def max_load(options: Namespace) -> None:
    """the highest load that meets the targets, and what gives way first"""
    check_plot(options)
    G = _load(options)
    _decided(options, qg.max_load(G, **_given(options, [*_TARGETS, *_SAMPLING, "budget"])))


def compare(options: Namespace) -> None:
    """models side by side, with the interval of each difference"""
    check_plot(options)
    paths = [Path(name) for name in options.files]
    if options.output and Path(options.output).resolve() in map(Path.resolve, paths):
        raise qg.InvalidInputError(f"{printable(options.output)} is a model. Name another file.")
    is_clear = len({path.stem for path in paths}) == len(paths)
    models = {
        path.stem if is_clear else str(path): qg.read(path, encoding=options.encoding)
        for path in paths
    }
    options.route = route_in(next(iter(models.values())), options.route)
    given = _given(options, ["route", "percentile", "customers", *_SAMPLING])
    _decided(options, qg.compare(models, **given))


def forecast(options: Namespace) -> None:
    """queues through time: a rush hour, a backlog or an overload"""
    G = _load(options)
    check_plot(options)
    start = {named(name, G): count for name, count in options.start or []}
    result = qg.forecast(
        G, start=start, **_given(options, ["until", "step", "replications", *_SAMPLING])
    )
    if options.wait is None or options.json:
        finish(options, result)
    else:
        wait = in_unit("--wait", options.wait, result._work.unit)
        print_once(*(table.text() for table in result._tables(wait)))
        if options.output:
            qg.write(result, options.output)
    plot_day(options, result)


def sensitivity(options: Namespace) -> None:
    """which service time, arrival rate or probability matters most"""
    G = _load(options)
    station, whose = named(options.station, G), options.customer_class
    given = _given(options, ["measure", *_SAMPLING])
    finish(options, qg.sensitivity(G, station=station, customer_class=whose, **given))


def sweep(options: Namespace) -> None:
    """solve or simulate over a grid of changes"""
    G, run = _load(options), _given(options, _RUN_OPTIONS)
    parts = [text.rpartition(".") for text in options.measure or []]
    check_plot(options)
    if len(dict(options.vary)) < len(options.vary):
        raise qg.InvalidInputError("--vary names one parameter twice: keep one.")
    result = qg.sweep(
        G,
        dict(options.vary),
        measures=[(named(station, G), measure) for station, _, measure in parts],
        route=options.route,
        percentiles=options.percentiles,
        simulate=run or options.simulate,
        executor=options.executor,
    )
    finish(options, result)
    if options.plot:
        measure = result.measures[-1].replace("loss_probability", "response_time")
        with saved_figure(options.plot) as figure:
            qg.plot_sweep(result, measure, ax=figure.subplots())


def fit(options: Namespace) -> int:
    """make a model from an event log or from traces, and compare the two"""
    check_plot(options)
    for output in filter(None, [options.output, options.draw, options.plot]):
        if Path(output).resolve() in (Path(name).resolve() for name in options.files):
            raise qg.InvalidInputError(f"{printable(output)} is the data. Name another file.")
    given = _given(
        options, [*LOG_COLUMNS, "sampling", "day_first", "timezone", "holdout", "encoding"]
    )
    given = {"holdout": "auto", **given, **_given(options, _SAMPLING)}
    whole, shown, report = qg.fit(
        options.files, servers=dict(options.servers or []), **given
    )._judged()
    if options.output:
        qg.write(whole.network, options.output)
    print(*report.findings, sep="\n", file=sys.stderr)
    saved = [f"{printable(options.output)} is the model of all the data."]
    emit(
        options,
        shown,
        *saved * bool(options.output and whole is not shown),
        findings=report.to_dict()["findings"],
    )
    if options.draw:
        is_sound = whole._failure is None
        look = {"solution": whole._trials[-1].run} if is_sound else {"report": whole.report}
        qg.draw(whole.network, options.draw, **look)
    if options.plot and shown._failure is None:
        with saved_figure(options.plot) as figure:
            qg.plot_fit(shown, ax=figure.subplots())
    return 0 if report.ok else UNSOUND


def convert(options: Namespace) -> None:
    """save a model in another format"""
    if (options.target is None) == (options.output is None):
        raise qg.InvalidInputError("Name one file to write, as in: qgraph convert a.xlsx a.toml")
    target = options.target or options.output
    qg.write(_load(options), target, routing=options.routing_output)
    print(f"Wrote {printable(target)}.")


def template(options: Namespace) -> None:
    """write a small model to start from"""
    if Path(options.target).exists():
        raise qg.WriteError(f"{printable(options.target)} exists already. Name a new file.")
    G = qg.Network()
    G.add_station("web", arrival_rate=40, service_time=0.01, servers=1)
    G.add_station("app", service_time=0.02, servers=1)
    G.add_station("db", service_time=0.05, servers=2)
    G.add_edge("web", "app", probability=0.8)
    G.add_edge("app", "db", probability=0.5)
    qg.write(G, options.target)
    print(f"Wrote {printable(options.target)}. Edit it, then run 'qgraph solve' on it.")
