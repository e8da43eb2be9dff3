"""The Forecast that forecast() returns."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from qgraph.base.findings import Report, unread
from qgraph.base.tables import Table, Tabular, first_rows, require_pandas
from qgraph.base.units import in_unit, show_clock, show_time
from qgraph.base.values import Array, Labels, number, ratio
from qgraph.base.wording import figure, listed, quoted
from qgraph.model import features
from qgraph.model.schedule import steady
from qgraph.model.workload import Workload
from qgraph.simulation.accounts import BY_RESOURCE
from qgraph.solution.measures import TOTALS
from qgraph.solution.showing import shown, shown_for
from qgraph.solution.simulated.estimates import half_width

_MOST_TABLES = 8
AT_TIMES = ("mean_number", "mean_queue")
BY_STEP = ("arrival_rate", "servers", "utilization", "waiting_time", "abandonment", "loss")


class Course(Protocol):
    """Sums by station, which a method has found. `without` leaves out one group of runs."""

    groups: int

    def total(self, name: str, without: int | None) -> Array: ...

    def in_time(self, wait: float, without: int | None) -> Array: ...


class Series(Mapping[Any, Array]):
    """By station, an array over time."""

    def __init__(self, stations: Labels, rows: Array) -> None:
        self._stations, self._rows = stations, rows
        rows.flags.writeable = False

    def __getitem__(self, name: Any) -> Array:
        if name not in self._stations:
            raise KeyError(self._stations.missing(name))
        return self._rows[self._stations.index[name]]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._stations)

    def __len__(self) -> int:
        return len(self._stations)

    def __repr__(self) -> str:
        return repr(dict(self))


class NetworkCurves:
    """A forecast's ``total``: by step, what becomes of those who come to the network in it."""

    def __init__(self, curves: _Curves) -> None:
        self._curves = curves

    def _share(self, top: str, *bottoms: str) -> Array:
        total = self._curves._course.total
        return self._curves._view(
            lambda k: ratio(total(top, k), sum(total(b, k) for b in bottoms))[0]
        )

    @cached_property
    def mean_number(self) -> Array:
        """Customers in the network, at each of the times."""
        return self._curves._view(lambda k: self._curves._course.total("inside", k)[0])

    def _rate(self, *names: str) -> Array:
        curves, total = self._curves, self._curves._course.total
        return curves._view(lambda k: sum(total(n, k)[0] for n in names) / np.diff(curves._times))

    @cached_property
    def throughput(self) -> Array:
        """The rate of those who get through, with or without an error."""
        return self._rate("left", "failed")

    @cached_property
    def goodput(self) -> Array:
        """The rate of those who succeed."""
        return self._rate("left")

    @cached_property
    def error_probability(self) -> Array:
        """The share that fails in a call or misses a deadline."""
        return self._share("failed", "began")

    @cached_property
    def response_time(self) -> Array:
        """The mean time in the network, of all who are not turned away."""
        return self._share("stayed", "left", "quit", "failed")

    @cached_property
    def loss_probability(self) -> Array:
        """The share that is turned away for good."""
        return self._share("lost", "began")

    @cached_property
    def abandon_probability(self) -> Array:
        """The share that leaves by giving up."""
        return self._share("quit", "began")


class ResourceCurves(NamedTuple):
    """One of a forecast's ``resources``, by step."""

    units: Array
    utilization: Array
    mean_busy: Array
    mean_queue: Array
    waiting_time: Array


class _Curves:
    """`view` turns an estimate into what is shown: its value, or its half-width."""

    def __init__(
        self, work: Workload, times: Array, course: Course, view: Callable[[Any], Array]
    ) -> None:
        self._work, self._times, self._course, self._view = work, times, course, view
        self.total = NetworkCurves(self)

    def _series(self, estimate: Callable[[int | None], Array]) -> Series:
        return Series(self._work.stations, self._view(estimate))

    def _quotient(self, top: str, bottom: str) -> Series:
        return self._series(
            lambda k: ratio(self._course.total(top, k), self._course.total(bottom, k))
        )

    @cached_property
    def resources(self) -> dict[Any, ResourceCurves]:
        """By name, the curves of each resource."""

        def curves(k: int | None) -> Array:
            used, duty, queue, entries = (self._course.total(name, k) for name in BY_RESOURCE)
            spans = np.diff(self._times)
            shares = np.minimum(ratio(used, duty), 1) * (planned > 0)
            return np.array(
                [planned / spans, shares, used / spans, queue / spans, ratio(queue, entries)]
            )

        supplies = self._work.behaviours.resources
        shifts = (each.shifts or steady(each.units) for each in supplies)
        planned = np.nan_to_num([steps.areas(self._times) for steps in shifts], posinf=0)
        rows = self._view(curves).swapaxes(0, 1) if supplies else ()
        return {each.name: ResourceCurves(*row) for each, row in zip(supplies, rows, strict=True)}

    @property
    def mean_servers(self) -> Series:
        """The same as ``servers``."""
        return self.servers

    @cached_property
    def _on_duty(self) -> Array:
        shifts, pairs = self._work.behaviours.shifts, enumerate(self._work.servers.tolist())
        planned = np.array([shifts.get(k, steady(count)).areas(self._times) for k, count in pairs])
        scaled = self._work.stations_with(self._work.behaviours.scalers)[:, None]
        return np.where(scaled, self._course.total("duty", None), planned)

    @cached_property
    def mean_number(self) -> Series:
        """Customers present, at each of the times."""
        return self._series(lambda k: self._course.total("number", k))

    @cached_property
    def mean_queue(self) -> Series:
        """Customers waiting, at each of the times."""
        return self._series(lambda k: self._course.total("queue", k))

    @cached_property
    def arrival_rate(self) -> Series:
        """By step, the rate of all who come."""
        return self._series(lambda k: self._course.total("came", k) / np.diff(self._times))

    @cached_property
    def servers(self) -> Series:
        """By step, the mean number on duty. For a schedule it leaves out overtime."""
        return Series(self._work.stations, np.round(self._on_duty / np.diff(self._times), 9))

    @cached_property
    def utilization(self) -> Series:
        """By step, the work done as a share of the time on duty, which includes overtime.

        It is 0 in a step for which nobody is scheduled.
        """

        def shares(k: int | None) -> Array:
            duty = np.maximum(self._course.total("duty", k), self._on_duty) * (self._on_duty > 0)
            return np.minimum(ratio(self._course.total("busy_time", k), duty), 1)

        return self._series(shares)

    @cached_property
    def waiting_time(self) -> Series:
        """By step, the mean wait of those who join in it, until they start or give up."""
        return self._quotient("waited", "joined")

    @cached_property
    def abandonment(self) -> Series:
        """By step, the share of those who join in it that give up."""
        return self._quotient("gave_up", "joined")

    @cached_property
    def loss(self) -> Series:
        """By step, the share of those who come that are turned away."""
        total = self._course.total
        return self._series(
            lambda k: np.maximum(ratio(total("came", k) - total("joined", k), total("came", k)), 0)
        )

    def service_level(self, station: Hashable, t: Any) -> Array:
        """By step, the share of all who come whose service starts within ``t``; 1 if none do."""
        at = self._work.stations.position(station)
        wait = number("t", in_unit("t", t, self._work.unit), zero=True)

        def level(k: int | None) -> Array:
            came = self._course.total("came", k)[at]
            return np.where(
                came > 0, np.minimum(ratio(self._course.in_time(wait, k)[at], came), 1), 1.0
            )

        return self._view(level)


class Forecast(_Curves, Tabular):
    """The result of :func:`forecast`. Each measure maps a station to an array.

    Attributes:
        times: 0, ``step``, … ``until``. Measures by step have one value fewer.
        exact: Whether a chain was solved. Otherwise it was simulated.
        method: ``"ctmc"`` or ``"simulation"``.
        half_width: If simulated, the same measures as half-widths of 95% intervals; else None.
        total: By step, the ``throughput``, ``response_time``, ``loss_probability``,
            ``abandon_probability``, ``goodput`` and ``error_probability`` of those
            who come to the network in it.
        time_unit: The unit of the times, if the model has one.
        report: The :class:`Report` of the check.
    """

    def __init__(self, work: Workload, times: Array, course: Course, report: Report) -> None:
        super().__init__(work, times, course, _value)
        self.times, self.report, self.exact = times, report, not course.groups
        self.method = "ctmc" if self.exact else "simulation"
        self.time_unit = work.unit and work.unit.symbol
        self.half_width = (
            None
            if self.exact
            else _Curves(work, times, course, partial(half_width, samples=course.groups))
        )

    def _rows(self) -> list[dict[str, Any]]:
        """Counts are those at the end of each step."""
        rows = []
        for name in self._work.stations:
            columns = {
                key: getattr(self, key)[name][int(key in AT_TIMES) :]
                for key in (*BY_STEP, *AT_TIMES)
            }
            for key in ("waiting_time", "mean_number") if self.half_width else ():
                columns[f"{key}_half_width"] = getattr(self.half_width, key)[name][
                    int(key in AT_TIMES) :
                ]
            for k in range(len(self.times) - 1):
                span = {
                    "station": name,
                    "start": float(self.times[k]),
                    "end": float(self.times[k + 1]),
                }
                rows.append(span | {key: float(values[k]) for key, values in columns.items()})
        return rows

    def to_dict(self) -> dict[str, Any]:
        """Plain data, with a row for each station and step."""
        return {
            "exact": self.exact,
            "method": self.method,
            "time_unit": self.time_unit,
            "rows": self._rows(),
            "total": {name: values.tolist() for name, values in self._totals().items()},
            "resources": {
                name: {key: values.tolist() for key, values in curves._asdict().items()}
                for name, curves in self.resources.items()
            },
            **({"warnings": notes} if (notes := unread(self.report)) else {}),
        }

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each station and step. Needs pandas."""
        return require_pandas().DataFrame(self._rows())

    def _tables(self, wait: float | None = None) -> list[Table]:
        work = self._work
        order = np.argsort(-self.mean_queue._rows.max(axis=1), kind="stable")[:_MOST_TABLES]
        tables = [self._table(work.stations[k], wait) for k in sorted(order.tolist())]
        notes = [*tables[-1].notes, *unread(self.report)]
        if rest := work.stations.pick(np.setdiff1d(np.arange(len(work.stations)), order)):
            notes.append(f"Left out, with shorter queues: {listed(rest)}. to_dict() has all.")
        tables[-1] = replace(tables[-1], notes=notes)
        whole = [self._total_table()] if features.has_parts(work) else []
        return [*tables, *map(self._resource_table, list(self.resources)[:_MOST_TABLES]), *whole]

    def _by_step(self, title: str, columns: Mapping[str, Any]) -> Table:
        starts = [show_clock(time, self._work.unit) for time in self.times[:-1]]
        rows, notes = first_rows(list(zip(starts, *columns.values(), strict=True)))
        return Table(title, ["from", *columns], rows, notes)

    def _shown(self, measure: str, values: Array) -> list[str]:
        return [shown(measure, value, self._work.unit) for value in values.tolist()]

    def _resource_table(self, name: Hashable) -> Table:
        words = "units", "utilization", "busy", "queue", "wait"
        curves = self.resources[name]._asdict().items()
        columns = {word: self._shown(*curve) for word, curve in zip(words, curves, strict=True)}
        return self._by_step(f"Forecast for the resource {quoted(name)}", columns)

    def _totals(self) -> dict[str, Array]:
        names = shown_for(self._work, (name for name in TOTALS if name != "mean_number"))
        return {name: getattr(self.total, name) for name in names}

    def _total_table(self) -> Table:
        columns = {
            m.replace("_", " "): self._shown(m, values) for m, values in self._totals().items()
        }
        return self._by_step("Forecast for those who come to the network", columns)

    def _table(self, name: Hashable, wait: float | None) -> Table:
        unit, percent = self._work.unit, "{:.1%}".format
        columns = {
            "from": [show_clock(time, unit) for time in self.times[:-1]],
            "arrivals": map(figure, self.arrival_rate[name] * np.diff(self.times)),
            "servers": map(figure, self.servers[name]),
            "utilization": map(percent, self.utilization[name]),
            "queue at end": (f"{count:,.2f}" for count in self.mean_queue[name][1:]),
            "wait": (
                show_time(time if time > 1e-9 * self.times[1] else 0, unit, 3)
                for time in self.waiting_time[name]
            ),
        }
        if self.half_width is not None:
            columns["±"] = (show_time(time, unit, 2) for time in self.half_width.waiting_time[name])
        if self._work.behaviours.patience:
            columns["give up"] = map(percent, self.abandonment[name])
        if self.loss[name].max() > 1e-9:
            columns["turned away"] = map(percent, self.loss[name])
        if wait is not None:
            columns[f"within {show_time(wait, unit)}"] = map(
                percent, self.service_level(name, wait)
            )
        # The hours before opening and after closing say nothing.
        came = self.arrival_rate[name] * np.diff(self.times)
        used = np.flatnonzero(came + self.mean_number[name][1:] > 1e-3)
        span = slice(used[0], used[-1] + 1) if len(used) else slice(None)
        rows, notes = first_rows(list(zip(*columns.values(), strict=True))[span])
        title = f"Forecast for {quoted(name)}, {'exact' if self.exact else 'simulated'}"
        return Table(title, list(columns), rows, notes)


def _value(estimate: Callable[[int | None], Array]) -> Array:
    return estimate(None)
