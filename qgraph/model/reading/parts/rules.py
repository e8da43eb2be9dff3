"""Reading what customers carry and what decides for them: replays, attributes and rules."""

from __future__ import annotations

import datetime
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qgraph.base.units import DAY, SECOND, Unit, quantity
from qgraph.base.values import LARGEST, Labels, as_float
from qgraph.base.wording import folded, quoted, suggestion
from qgraph.errors import InvalidInputError
from qgraph.model.parts.expressions import WORDS, Scope, parse
from qgraph.model.parts.resources import Assign, Replay, Rule
from qgraph.model.parts.settled import Logic, Lottery, Timetable
from qgraph.model.reading.parts.fields import Fields, fault, number
from qgraph.model.schedule import clock_seconds

MOST_ARRIVALS, MOST_ATTRIBUTES = 5_000_000, 100
_TIMES, _CLASSES = ("time", "times", "arrival", "timestamp"), ("class", "customerclass")


def timetables(fields: Fields, given: Replay) -> Timetable | dict[Any, Timetable]:
    """By class, if the table has a column for that."""
    columns = _columns(given.times)
    times = _moments(fields, columns.pop(_clock(columns)))
    kinds = columns.pop(next((name for name in columns if folded(name) in _CLASSES), ""), None)
    period, lateness = fields.time("period", given.period), given.lateness
    if times.max() >= period:
        raise fault("period", given.period, "It must be longer than the last of the times")
    if hasattr(lateness, "cdf") or isinstance(lateness, list | tuple | np.ndarray):
        lateness = lottery(fields, "lateness", lateness)
    elif lateness is not None:
        lateness = fields.law("lateness", lateness)
    no_show = number("no_show", given.no_show, 0, 1 - 1e-9)
    values = {
        _attribute_name(k): [_value(fields, k, v) for v in column] for k, column in columns.items()
    }

    def of(rows: Any) -> Timetable:
        rows = np.asarray(rows)[np.argsort(times[rows], kind="stable")]
        own = {name: [column[k] for k in rows.tolist()] for name, column in values.items()}
        return Timetable(times[rows], own, period, no_show, lateness)

    if kinds is None:
        return of(np.arange(len(times)))
    by_class: dict[Any, list[int]] = {}
    for row, name in enumerate(kinds):
        by_class.setdefault(name, []).append(row)
    return {name: of(rows) for name, rows in by_class.items()}


def hastened(given: Replay, factor: float, unit: Unit | None) -> Replay:
    """The same arrivals, closer together."""
    columns = _columns(given.times)
    cells = columns[clock := _clock(columns)]
    # A model that is written wholly in units is in seconds, and takes no bare numbers.
    has_units = unit is None and any(np.isnan(as_float(c)) for c in [cells[-1], given.period or 0])
    fields = Fields(Labels([], "station"), SECOND if has_units else unit, is_named=True)

    def sooner(time: float) -> Any:
        return f"{time / factor!r} s" if has_units else time / factor

    columns[clock] = [sooner(time) for time in _moments(fields, cells).tolist()]
    period = fields.time("period", given.period)
    return replace(given, times=columns, period=sooner(period) if period < np.inf else None)


def _clock(columns: Mapping[str, Any]) -> str:
    return next((name for name in columns if folded(name) in _TIMES), next(iter(columns)))


def _columns(table: Any) -> dict[str, list[Any]]:
    is_list = (
        isinstance(table, Iterable)
        and not isinstance(table, str | Mapping)
        and iter(table) is not table
    )
    if is_list:
        rows = list(table)
        is_rows = rows and all(isinstance(row, Mapping) for row in rows)
        table = {k: [row.get(k) for row in rows] for k in rows[0]} if is_rows else {"time": rows}
    if not isinstance(table, Mapping) or not all(np.iterable(each) for each in table.values()):
        raise fault("times", table, "Give a list of times, or a table")
    columns = {str(name): list(column) for name, column in table.items()}
    if len(sizes := set(map(len, columns.values()))) != 1 or not 0 < max(sizes) <= MOST_ARRIVALS:
        raise InvalidInputError(
            f"has no times, or too many. Give columns of one length, from 1 to {MOST_ARRIVALS:,}"
        )
    return columns


def _moments(fields: Fields, cells: list[Any]) -> Any:
    """Dates count from the midnight before the first."""
    if all(isinstance(cell, datetime.datetime) for cell in cells):
        first = min(cell.toordinal() for cell in cells)
        seconds = (
            DAY * (c.toordinal() - first) + (clock_seconds(c.time()) or 0) + c.microsecond / 1e6
            for c in cells
        )
        cells = [datetime.timedelta(seconds=each) for each in seconds]
    clocks = (clock_seconds(cell) for cell in cells)
    cells = [
        c if s is None else f"{s:.15g} {SECOND.symbol}" for c, s in zip(cells, clocks, strict=True)
    ]
    return np.array([fields.finite_time("a time", cell, 0) for cell in cells])


def _attribute_name(name: str) -> str:
    if name in WORDS:
        raise InvalidInputError(
            f"has an attribute {quoted(name)}, which rules know already. Rename it"
        )
    return name


def _value(fields: Fields, name: str, given: Any) -> float | str:
    if isinstance(given, str | datetime.timedelta):
        return str(given) if (time := _time_in(fields, given)) is None else time
    return number(name, float(given) if isinstance(given, bool | np.bool_) else given, -LARGEST)


def _time_in(fields: Fields, text: Any) -> float | None:
    try:
        seconds = clock_seconds(text)
        found = quantity(text if seconds is None else f"{seconds:.15g} s")
    except InvalidInputError:
        return None
    return found.to(fields.unit) if found and fields.unit else None


def lottery(fields: Fields, name: str, given: Any) -> Lottery:
    if hasattr(given, "cdf"):
        try:
            number(
                name, float(given.ppf(0.5) if hasattr(given, "ppf") else given.icdf(0.5)), -LARGEST
            )
        except (TypeError, ValueError):
            raise fault(name, given, "Give a distribution with its parameters") from None
        return Lottery(given)
    is_list = isinstance(given, list | tuple | range | np.ndarray)
    values = list(given) if is_list or isinstance(given, Mapping) else [given]
    chances = (
        [as_float(p) for p in given.values()]
        if isinstance(given, Mapping)
        else [1 / max(len(values), 1)] * len(values)
    )
    if not (abs(sum(chances) - 1) < 1e-6 and min(chances) >= 0):
        raise fault(name, given, "Give one value or more, with chances that sum to 1")
    return Lottery(None, tuple(_value(fields, name, each) for each in values), tuple(chances))


def assignments(fields: Fields, given: Assign) -> tuple[tuple[str, Any], ...]:
    """Its rules are left as they are, since they may name what is assigned elsewhere."""
    return tuple(
        (_attribute_name(name), value if isinstance(value, Rule) else lottery(fields, name, value))
        for name, value in given.values.items()
    )


def scope_of(
    fields: Fields,
    classes: Labels,
    resources: list[Any],
    assigns: Iterable[Any],
    replays: Iterable[Timetable],
) -> Scope:
    values: list[tuple[str, Any]] = [(k, v) for each in assigns for k, v in each]
    values += [(k, Lottery(None, tuple(v))) for each in replays for k, v in each.attributes.items()]
    texts = {v for _, each in values for v in getattr(each, "values", ()) if isinstance(v, str)}
    is_known = not any(isinstance(each, Rule) for _, each in values)

    def place(name: Any) -> tuple[str, int]:
        if name in fields.stations:
            return "station", fields.stations.index[name]
        if name in resources:
            return "resource", resources.index(name)
        raise InvalidInputError(suggestion(name, [*fields.stations, *resources]))

    names = list(dict.fromkeys(name for name, _ in values))
    known = (
        sorted(texts | {name for name in classes if isinstance(name, str)}) if is_known else None
    )
    return Scope(names, known, place, lambda text: _time_in(fields, text))


def logic(scope: Scope, given: Rule) -> Logic:
    if callable(given.rule):
        return Logic(f"{getattr(given.rule, '__name__', 'a function')}()", None, given.rule)
    if not isinstance(given.rule, str):
        raise fault("rule", given.rule, "Give an expression as text, or a function")
    try:
        return Logic(given.rule, parse(given.rule, scope))
    except InvalidInputError as error:
        raise InvalidInputError(f"is {quoted(given.rule)}, which {error}") from None


def rate_of(table: Timetable) -> float:
    """With no period, that while it lasts."""
    span = table.period if table.period < math.inf else table.times[-1] or 1.0
    return len(table.times) * (1 - table.no_show) / span
