"""The commands and their options."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import qgraph
from qgraph.cli import commands, values
from qgraph.cli.roster import roster
from qgraph.solution.solve import METHODS

_EXIT_CODES = (
    "exit codes: 0 fine; 1 the model is unsound or has no answer; 2 bad usage or an unreadable "
    "file. For verify, 1 is missed and 3 undecided"
)
_FILE = "the model: .toml, .json, .graphml, .dot, .csv, .xlsx, .jsimg, .jsimw or .jmva"
_PICTURES = ".svg, .png, .pdf, .html or .dot"
Parser = argparse.ArgumentParser


def make_parser() -> Parser:
    parser = Parser(
        prog="qgraph",
        description="Check, solve, simulate, size and draw queueing networks.",
        epilog=f"Start with 'qgraph template shop.toml'. The {_EXIT_CODES}.",
    )
    parser.add_argument("--version", action="version", version=f"qgraph {qgraph.__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(run: Callable[[Any], Any], example: str, *groups: Callable[[Parser], None]) -> None:
        sub = subparsers.add_parser(
            name := run.__name__.replace("_", "-"),
            help=run.__doc__,
            description=run.__doc__,
            epilog=f"example:\n  qgraph {name} {example}\n\n{_EXIT_CODES}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        sub.set_defaults(run=run)
        for add in groups:
            add(sub)

    loaded, timed = (_model, _load), (_route, _percentiles)
    aimed = (_route, _class, _targets, _decision)
    day = '--until "8 h" --step "30 min" --wait "20 s"'
    for run, example, groups in (
        (commands.check, "shop.toml", [*loaded, _output]),
        (
            commands.solve,
            "shop.toml --route web app",
            [*loaded, *timed, _class, _solve, _sampling, _output],
        ),
        (commands.draw, "shop.toml -o shop.svg --route web app", [*loaded, _route, _class, _draw]),
        (commands.view, "shop.toml", [partial(_model, nargs="?"), _view]),
        (
            commands.queue,
            "M/M/4 --arrival-rate 3 --service-time 1",
            [_queue, _percentiles, _output],
        ),
        (
            commands.simulate,
            "shop.toml --precision 1%",
            [*loaded, *timed, _class, _run, _until, _output],
        ),
        (commands.program, "shop.toml", [_model]),
        (
            commands.size,
            "shop.toml --utilization 70%",
            [*loaded, _route, _class, _targets, _size, _day, _staff, _sampling, _output],
        ),
        (commands.verify, "shop.toml --response-time 0.2", [*loaded, *aimed, _verify, _output]),
        (commands.max_load, "shop.toml --travel-time 2", [*loaded, *aimed, _max_load, _output]),
        (commands.compare, "now.toml new.toml", [_compare, _encoding, _route, _decision, _output]),
        (roster, "calls.xlsx -o roster.xlsx --shrinkage 30%", [_roster, _staff, _sampling]),
        (commands.forecast, f"desk.toml {day}", [*loaded, _day, _forecast, _output]),
        (
            commands.sensitivity,
            "shop.toml --station db",
            [*loaded, _class, _sensitivity, _sampling, _output],
        ),
        (
            commands.sweep,
            "shop.toml --vary db.servers=1:4",
            [*loaded, *timed, _sweep, _run, _output],
        ),
        (commands.fit, "traces.json -o model.toml --draw model.svg", [_fit, _sampling]),
        (commands.convert, "shop.xlsx shop.toml", [_model, _convert]),
        (commands.template, "shop.xlsx", [_template]),
    ):
        command(run, example, *groups)
    return parser


def _model(sub: Parser, nargs: Any = None) -> None:
    sub.add_argument("file", nargs=nargs, metavar="FILE", help=_FILE)
    sub.add_argument("--routing", metavar="FILE", help="a second table, with the routing")
    _encoding(sub)


def _encoding(sub: Parser) -> None:
    sub.add_argument("--encoding", help="for text that is neither Unicode nor Windows-1252")


def _json(sub: Parser) -> None:
    sub.add_argument("--json", action="store_true", help="print JSON in place of tables")


def _by_station(sub: Parser, flag: str, words: str) -> None:
    sub.add_argument(
        flag, nargs="+", action="extend", type=values.cost, metavar="STATION=N", help=words
    )


def _load(sub: Parser) -> None:
    _numbers(sub, arrival_factor="multiply every arrival rate by this")


def _output(sub: Parser) -> None:
    _json(sub)
    sub.add_argument("-o", "--output", metavar="OUT", help="also save to .csv, .xlsx or .json")


def _route(sub: Parser) -> None:
    sub.add_argument("--route", nargs="+", metavar="STOP", help="stations, or a fixed route's name")


def _percentiles(sub: Parser) -> None:
    words = "of the route's time (default 50 90 95 99), or with no route, of the whole sojourn"
    sub.add_argument(
        "--percentiles", "--percentile", nargs="+", type=values.share, metavar="P", help=words
    )


def _class(sub: Parser) -> None:
    sub.add_argument("--class", dest="customer_class", metavar="NAME", help="one class of customer")


def _solve(sub: Parser) -> None:
    sub.add_argument("--method", choices=METHODS, default="auto", help="'exact' never approximates")
    words = "such as 1%%: simulate to it whatever is not exact"
    sub.add_argument("--precision", type=values.precision, metavar="P", help=words)
    sub.add_argument("--draw", metavar="OUT", help="also draw the result: " + _PICTURES)


def _draw(sub: Parser) -> None:
    sub.add_argument("-o", "--output", metavar="OUT", required=True, help=_PICTURES)
    sub.add_argument("--plain", action="store_true", help="do not solve and colour by load")
    sub.add_argument("--max-nodes", type=values.number, default=40, metavar="N", help="default 40")


def _view(sub: Parser) -> None:
    sub.add_argument("--port", type=values.number, default=0, help="by default any that is free")
    sub.add_argument("--no-browser", action="store_true", help="only print the address")


def _numbers(sub: Parser, **helps: str) -> None:
    for name, words in helps.items():
        is_time = name.endswith("_time") or name in ("wait", "patience", "until", "step")
        kind = values.timed if is_time else values.rate if name.endswith("_rate") else values.number
        shape = {values.timed: "TIME", values.rate: "RATE"}.get(kind, "N")
        sub.add_argument(f"--{name.replace('_', '-')}", type=kind, metavar=shape, help=words)


def _queue(sub: Parser) -> None:
    sub.add_argument("notation", help="Kendall's A/B/c/K/N, such as M/M/4 or M/G/1")
    sub.add_argument(
        "--arrival-rate", type=values.rate, metavar="RATE", required=True, help="per unit of time"
    )
    _numbers(sub, **commands.QUEUE_OPTIONS)


def _run(sub: Parser) -> None:
    _numbers(
        sub,
        customers="departures or cycles to simulate; with --precision, the most",
        replications="independent runs (default 20)",
    )
    sub.add_argument("--precision", type=values.precision, metavar="P", help="such as 1%% or 0.01")
    _sampling(sub)


def _sampling(sub: Parser) -> None:
    _numbers(sub, seed="of any simulation, to make it repeatable")
    sub.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to do the work")


def _until(sub: Parser) -> None:
    _numbers(sub, until="run for this long from empty, and not for the long run")


def _targets(sub: Parser) -> None:
    sub.add_argument(
        "--utilization",
        "--occupancy",
        type=values.share,
        metavar="P",
        help="the most at any station",
    )
    _numbers(
        sub,
        response_time="the most for the mean response time",
        travel_time="the most for a percentile of the route's time, or of the sojourn",
        wait="service must start within this, for the share --percentile of all who come",
    )
    sub.add_argument(
        "--loss", type=values.precision, metavar="P", help="the most to turn away, such as 1%%"
    )
    sub.add_argument(
        "--abandonment", type=values.precision, metavar="P", help="the most to give up"
    )
    sub.add_argument("--error", type=values.precision, metavar="P", help="the most to fail")
    sub.add_argument(
        "--percentile", type=values.share, default=0.99, metavar="P", help="default 99"
    )


def _decision(sub: Parser) -> None:
    _sampling(sub)
    sub.add_argument("--plot", metavar="OUT", help="plot the result: .svg, .png or .pdf")


def _verify(sub: Parser) -> None:
    _numbers(sub, budget="the most services to simulate")
    sub.add_argument("--strict", action="store_true", help="undecided if there is any caveat")


def _max_load(sub: Parser) -> None:
    _numbers(sub, budget="the most services to simulate at each load")


def _compare(sub: Parser) -> None:
    sub.add_argument("files", nargs="+", metavar="FILE", help="models; the first is the baseline")
    sub.add_argument("--percentile", type=values.share, metavar="P", help="default 99")
    _numbers(sub, customers="to simulate in each")


def _staff(sub: Parser) -> None:
    words = "the share of paid time that is lost, such as 30%%"
    sub.add_argument("--shrinkage", type=values.precision, default=0, metavar="P", help=words)
    words = "those that people can work, such as 08:00-16:00"
    sub.add_argument("--shifts", nargs="+", type=values.shift, metavar="FROM-TO", help=words)


def _roster(sub: Parser) -> None:
    words = "date, interval, calls and handle time; skills in a column or on a sheet each"
    sub.add_argument("file", metavar="FILE", help=words)
    sub.add_argument("-o", "--output", metavar="OUT", required=True, help="a new .xlsx")
    _json(sub)
    sub.add_argument("--column", metavar="HEADING", help="of the volumes")
    _encoding(sub)
    _numbers(
        sub,
        wait="default 20 s",
        patience="the mean time until a caller hangs up",
        service_time="in place of the file's handle times",
    )
    sub.add_argument(
        "--shift-length", type=values.timed, default="8 h", metavar="TIME", help="default 8 h"
    )
    sub.add_argument("--percentile", type=values.share, default=0.8, metavar="P", help="default 80")
    for flags in (["--abandonment"], ["--occupancy", "--utilization"]):
        sub.add_argument(*flags, type=values.precision, metavar="P", help="the most")
    sub.set_defaults(wait="20 s")


def _size(sub: Parser) -> None:
    _numbers(sub, max_servers="the most at any station")
    _by_station(sub, "--cost", "of a server, or a unit of a resource or pool; default 1")
    sub.add_argument("--stations", nargs="+", metavar="STATION", help="those that may change")
    sub.add_argument("--save", metavar="OUT", help="write the model with the planned servers")


def _day(sub: Parser) -> None:
    _numbers(sub, step="the length of each interval", until="the last time; by default the period")
    words = "a table of clock times and volumes, to be the arrivals"
    sub.add_argument("--demand", metavar="FILE", help=words)
    sub.add_argument("--column", metavar="HEADING", help="of the volumes in that table")
    sub.add_argument("--plot", metavar="OUT", help="plot the day: .svg, .png or .pdf")


def _forecast(sub: Parser) -> None:
    words = "customers there at time 0"
    _by_station(sub, "--start", words)
    _numbers(
        sub,
        wait="show the share served within this",
        replications="simulated runs",
    )
    _sampling(sub)


def _sensitivity(sub: Parser) -> None:
    sub.add_argument("--measure", default="response_time", help="default response_time")
    sub.add_argument("--station", help="measure there, and not in the whole network")


def _sweep(sub: Parser) -> None:
    words = "such as db.servers=1:4, 'web->db.probability=0.2,0.4' or arrival_factor=1:2:0.1"
    sub.add_argument(
        "--vary",
        nargs="+",
        action="extend",
        type=values.axis,
        required=True,
        metavar="NAME=VALUES",
        help=words,
    )
    sub.add_argument(
        "--measure", nargs="+", action="extend", metavar="STATION.MEASURE", help="more columns"
    )
    sub.add_argument("--simulate", action="store_true", help="simulate each point")
    sub.add_argument("--plot", metavar="OUT", help="plot the last column: .svg, .png or .pdf")


def _fit(sub: Parser) -> None:
    words = "logs (.csv, .xlsx, .parquet, .xes, .jtl, .log), traces (.json, .jsonl) or folders"
    sub.add_argument("files", nargs="+", metavar="FILE", help=words)
    sub.add_argument("-o", "--output", metavar="OUT", help="save the model, such as model.toml")
    sub.add_argument("--draw", metavar="OUT", help="draw the model: " + _PICTURES)
    sub.add_argument("--plot", metavar="OUT", help="plot its sojourn time over the data's")
    _json(sub)
    for name in commands.LOG_COLUMNS:
        flag = name.removeprefix("customer_")
        sub.add_argument(f"--{flag}", dest=name, metavar="COLUMN", help="if it is not recognised")
    _by_station(sub, "--servers", "known counts")
    sub.add_argument(
        "--sampling", type=values.precision, metavar="P", help="the share of traces kept"
    )
    words = "the last share of the data, to test the model on; by default 20%% if there is enough"
    sub.add_argument("--holdout", type=values.precision, metavar="P", help=words)
    sub.add_argument("--timezone", metavar="ZONE", help="of the shifts, such as Europe/Berlin")
    sub.add_argument("--day-first", action="store_const", const=True, help="01/02 is in February")
    sub.add_argument(
        "--month-first",
        dest="day_first",
        action="store_const",
        const=False,
        help="it is in January",
    )
    _encoding(sub)


def _convert(sub: Parser) -> None:
    sub.add_argument(
        "target", nargs="?", metavar="OUT", help=".toml, .json, .graphml, .dot, .csv or .xlsx"
    )
    sub.add_argument("-o", "--output", metavar="OUT", help="the same")
    sub.add_argument("--routing-output", metavar="OUT", help="a second .csv, for the routing")


def _template(sub: Parser) -> None:
    sub.add_argument("target", metavar="OUT", help="a new file, in any format that can be written")
