"""A command's results, as tables, JSON or a plot."""

from __future__ import annotations

import io
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import qgraph as qg
from qgraph.base.atomic import write_files
from qgraph.base.findings import goes_with_answers
from qgraph.base.wording import quoted
from qgraph.errors import held_so_far
from qgraph.io.results import to_json
from qgraph.solution.percentiles import USUAL_PERCENTILES, describe, time_table, trip_title


def emit(options: Namespace, result: Any, *texts: str, **extras: Any) -> None:
    if options.json:
        print(to_json(result.to_dict() | extras))
    else:
        print_once(str(result), *texts)
    sys.stdout.flush()


def print_once(*texts: str) -> None:
    """A terminal shows a warning once. An answer that goes to a file or a pipe keeps its own."""
    is_terminal = sys.stdout.isatty() and sys.stderr.isatty()
    warned = set(held_so_far() if is_terminal else ())
    lines = "\n\n".join(texts).split("\n")
    print("\n".join(line for line in lines if line not in warned))


def finish(options: Namespace, result: Any, *texts: str, **extras: Any) -> None:
    if (report := getattr(result, "report", None)) is not None:
        for finding in report.findings:
            if not goes_with_answers(finding):  # Those come as warnings, with every command.
                print(finding, file=sys.stderr)
    emit(options, result, *texts, **extras)
    if options.output:
        qg.write(result, options.output)


@contextmanager
def as_usage() -> Iterator[None]:
    """A route that is not in the model is the caller's slip, not the model's fault."""
    try:
        yield
    except qg.InvalidNetworkError as error:
        finding = error.report.findings[0]
        raise qg.InvalidInputError(f"{finding.message} {finding.hint}") from None


def timing_of(options: Namespace, result: Any, **method: str) -> dict[str, Any]:
    """The route's law, or the sojourn's if percentiles were asked for without a route."""
    whose, levels = options.customer_class, options.percentiles or USUAL_PERCENTILES
    with as_usage():
        if options.route is not None:
            law = result.travel_time(options.route, customer_class=whose, **method)
            return {"travel_time": {"route": options.route, **describe(law, levels)}}
    if options.percentiles is None:
        return {}
    return {"sojourn_time": describe(result.sojourn_time(customer_class=whose, **method), levels)}


def timing_text(options: Namespace, *timings: dict[str, Any]) -> list[str]:
    laws = [law for timing in timings for law in timing.values()]
    return [time_table(trip_title(options.route), *laws).text()] if laws else []


def class_text(options: Namespace, result: Any) -> list[str]:
    if (name := options.customer_class) is None:
        return []
    result._work.classes.position(name)
    return [result.classes[name]._station_table(f"Class {quoted(name)}", []).text()]


def check_plot(options: Namespace) -> None:
    if options.plot and Path(options.plot).suffix.lower() not in (".svg", ".png", ".pdf"):
        raise qg.InvalidInputError("End the plot's name in .svg, .png or .pdf.")


@contextmanager
def saved_figure(path: str, size: tuple[float, float] | None = None) -> Iterator[Any]:
    from matplotlib.figure import Figure

    figure, picture = Figure(size, layout="constrained"), io.BytesIO()
    yield figure
    figure.savefig(picture, format=Path(path).suffix[1:].lower(), dpi=144)
    write_files({Path(path): picture.getvalue()})


def plot_day(options: Namespace, result: Any) -> None:
    if options.plot:
        with saved_figure(options.plot, (7.5, 7)) as figure:
            qg.plot_forecast(result, wait=options.wait or 0, axes=figure.subplots(4, sharex=True))
