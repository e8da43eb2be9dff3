"""The measures that solutions and simulations share, worked out from means by slot."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from qgraph.base.tables import MOST_ROWS, Table, Tabular, require_pandas
from qgraph.base.values import Array, Labels, Vector, ratio
from qgraph.base.wording import figure
from qgraph.model.model import OPEN, Workload
from qgraph.solvers.equilibrium import Means

MEASURES = (
    "throughput",
    "visits",
    "utilization",
    "mean_number",
    "mean_queue",
    "response_time",
    "waiting_time",
    "residence_time",
)
_HEADINGS = {
    "throughput": "throughput",
    "utilization": "utilization",
    "mean_number": "number",
    "mean_queue": "queue",
    "response_time": "response",
    "waiting_time": "wait",
}
Figures = tuple[Array, Array]  # A row of MEASURES for the stations, and the four totals.


@dataclass(frozen=True)
class Totals:
    """Measures of a whole network, or of one class in it.

    Attributes:
        throughput: The rate of customers who get through, or for a closed class, of cycles.
        mean_number: Customers at all stations together.
        response_time: ``mean_number / throughput``, by Little's law.
        loss_probability: The share of arrivals that are lost, at the door or at a full station.
    """

    throughput: float
    mean_number: float
    response_time: float
    loss_probability: float


TOTALS = tuple(field.name for field in fields(Totals))


def figures(work: Workload, means: Means, customer_class: int | None = None) -> Figures:
    """The measures of everyone, or of one class."""
    own = 1.0 if customer_class is None else 1.0 * (work.customer_class == customer_class)
    throughput, busy, waiting = (
        work.by_station(values * own) for values in (means.throughput, means.busy, means.waiting)
    )
    leave, cycles = work.leave, work.ends_cycle
    if customer_class is not None:
        leave, cycles = _class_ends(work, customer_class)
    left = float((means.throughput * leave * own).sum())
    trips = left + float(means.throughput[cycles].sum()) if work.populations else left
    lost, number = float((means.lost * own).sum()), busy + waiting
    visits = (
        throughput / trips if trips else work.by_station(work.flow * own * (work.chain != OPEN))
    )
    per_visit = ratio(np.array([number, waiting]), throughput)
    utilization = np.minimum(busy / work.servers, 1)  # Rounding must not pass 100%.
    rows = [throughput, visits, utilization, number, waiting, *per_visit, visits * per_visit[0]]
    total = float(number.sum())
    totals = [trips, total, total / trips if trips else 0.0, lost / (lost + left) if lost else 0.0]
    return np.array(rows), np.array(totals)


def _class_ends(work: Workload, k: int) -> tuple[Array, Array]:
    """Where a spell in an open class ends, and which visits count a closed class's cycles."""
    own, tails, heads = work.customer_class == k, work.moves.tails, work.moves.heads
    if not work.is_closed[k]:
        switches = np.bincount(tails, work.probability * ~own[heads], work.size)
        return work.leave + switches, np.zeros(work.size, dtype=bool)
    visited = work.station[own]
    named = work.reference.get(k, -1)
    reference = named if named in visited else visited.min(initial=len(work.stations))
    return work.leave, own & (work.station == reference)


class ByClass(Mapping[Any, "Measures"]):
    """Each class's measures, worked out on first use: there may be thousands."""

    def __init__(self, work: Workload, source: Callable[[int | None], Figures]) -> None:
        self._work, self._source = work, source
        self._known: dict[Hashable, Measures] = {}

    def __getitem__(self, name: Hashable) -> Measures:
        classes = self._work.classes
        if name not in classes:
            raise KeyError(classes.missing(name))
        if name not in self._known:
            self._known[name] = Measures(self._work.stations, self._source(classes.index[name]))
        return self._known[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._work.classes)

    def __len__(self) -> int:
        return len(self._work.classes)

    def __repr__(self) -> str:
        return f"<measures by class: {', '.join(map(repr, self))}>"


class Measures(Tabular):
    """Read-only mappings by station; ``numpy.asarray`` gives one as an array.

    Attributes:
        throughput: Visits completed per unit of time.
        visits: Visits per customer, or per cycle of a closed class.
        utilization: The share of time that a server is busy; 0 for infinite servers.
        mean_number: Customers present, waiting or in service.
        mean_queue: Customers beyond the number of servers.
        response_time: The mean time of one visit.
        waiting_time: The part of that which is not service.
        residence_time: ``visits × response_time``.
        total: The :class:`Totals`.
    """

    throughput: Vector
    visits: Vector
    utilization: Vector
    mean_number: Vector
    mean_queue: Vector
    response_time: Vector
    waiting_time: Vector
    residence_time: Vector

    def __init__(self, stations: Labels, numbers: Figures) -> None:
        self._stations, self._rows = stations, numbers[0]
        for name, row in zip(MEASURES, self._rows, strict=True):
            setattr(self, name, Vector(stations, row))
        self.total = Totals(*numbers[1].tolist())

    def to_dict(self) -> dict[str, Any]:
        """The measures as plain dictionaries and floats."""
        columns = zip(self._stations, self._rows.T.tolist(), strict=True)
        stations = {name: dict(zip(MEASURES, row, strict=True)) for name, row in columns}
        return {"total": dict(vars(self.total)), "stations": stations}

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each station. Needs pandas."""
        pandas = require_pandas()
        index = pandas.Index(list(self._stations), name="station", tupleize_cols=False)
        return pandas.DataFrame(self._rows.T.copy(), index=index, columns=list(MEASURES))

    def _shown(self) -> tuple[Array, list[str]]:
        """The stations worth printing, and a note if that is not all."""
        size = len(self._stations)
        if size <= MOST_ROWS:
            return np.arange(size), []
        busiest = np.argsort(-np.asarray(self.utilization), kind="stable")[:20]
        return busiest, [f"These are the 20 busiest of {size:,} stations; to_dict() has all."]

    def _cell(self, measure: str, station: int) -> str:
        value = np.asarray(getattr(self, measure))[station]
        return f"{value:.1%}" if measure == "utilization" else figure(value)

    def _total_cell(self, measure: str) -> str:
        return figure(getattr(self.total, measure))

    def _station_table(self, title: str, notes: list[str]) -> Table:
        shown, cut = self._shown()
        rows = [[str(self._stations[k]), *(self._cell(m, k) for m in _HEADINGS)] for k in shown]
        rate, number, time, loss = map(self._total_cell, TOTALS)
        summary = f"In all: throughput {rate}, number {number}, response time {time}"
        summary += f", loss probability {loss}" * (self.total.loss_probability > 0)
        return Table(title, ["station", *_HEADINGS.values()], rows, [*cut, summary + ".", *notes])

    def _tables(self) -> list[Table]:
        return [self._station_table("Measures by station", [])]


class NetworkMeasures(Measures):
    """The measures of a whole network, which can also be split by class."""

    def __init__(self, work: Workload, source: Callable[[int | None], Figures]) -> None:
        super().__init__(work.stations, source(None))
        self._work, self._source = work, source

    @cached_property
    def classes(self) -> Mapping[Any, Measures]:
        """The same measures for each class. A network without classes has one, ``"default"``."""
        return ByClass(self._work, self._source)

    def to_dict(self) -> dict[str, Any]:
        """The measures as plain dictionaries and floats, by class too if there are several."""
        result = super().to_dict()
        if len(self._work.classes) > 1:
            result["classes"] = {name: _visited_only(m) for name, m in self.classes.items()}
        return result

    def _class_tables(self) -> list[Table]:
        names = list(self._work.classes)
        if len(names) == 1:
            return []
        rows = [[str(name), *vars(self.classes[name].total).values()] for name in names[:20]]
        notes = [f"… and {len(names) - 20:,} more classes."] if len(names) > 20 else []
        return [
            Table("By class", ["class", "throughput", "number", "response", "loss"], rows, notes)
        ]


def _visited_only(measures: Measures) -> dict[str, Any]:
    """A class's data without the stations that it never visits, which may be nearly all."""
    visited = np.flatnonzero(measures._rows[1])
    stations = Labels(measures._stations.pick(visited), "station")
    totals = np.array(list(vars(measures.total).values()))
    return Measures(stations, (measures._rows[:, visited], totals)).to_dict()
