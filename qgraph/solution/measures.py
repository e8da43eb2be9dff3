"""The measures that solutions and simulations share, worked out from means by slot."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from qgraph.base.tables import MOST_ROWS, Table, Tabular, first_rows, require_pandas
from qgraph.base.values import Array, Vector
from qgraph.model.workload import Workload
from qgraph.solution.cycles import cycle_notes
from qgraph.solution.figures import Figures
from qgraph.solution.showing import shown, shown_for

MEASURES = (
    "throughput",
    "visits",
    "utilization",
    "mean_number",
    "mean_queue",
    "response_time",
    "waiting_time",
    "residence_time",
    "abandonment",
    "blocked",
    "mean_servers",
)
_HEADINGS = {
    "throughput": "throughput",
    "utilization": "utilization",
    "mean_number": "number",
    "mean_queue": "queue",
    "response_time": "response",
    "waiting_time": "wait",
    "abandonment": "give up",
    "blocked": "blocked",
    "mean_servers": "servers",
}


@dataclass(frozen=True)
class Totals:
    """Measures of a whole network, or of one class in it.

    Attributes:
        throughput: The rate of customers who get through, or for a closed class, of cycles.
        mean_number: Customers inside, those who wait for a pool included. One who has forked
            counts once.
        response_time: ``mean_number`` over the rate of those who get through or give up, by
            Little's law.
        loss_probability: The share of arrivals that are lost, at the door or at a full station.
        abandon_probability: The share of arrivals that leave the network by giving up.
        goodput: The throughput without the errors.
        error_probability: The share of arrivals, or cycles, that fail in a call or miss a deadline.
    """

    throughput: float
    mean_number: float
    response_time: float
    loss_probability: float
    abandon_probability: float = field(default=0.0, kw_only=True)
    goodput: float = field(default=0.0, kw_only=True, compare=False, repr=False)
    error_probability: float = field(default=0.0, kw_only=True, repr=False)


@dataclass(frozen=True)
class PoolMeasures:
    """Measures of one pool.

    Attributes:
        mean_number: Customers who hold a place.
        mean_queue: Customers who wait for one.
        waiting_time: The mean wait for a place.
    """

    mean_number: float
    mean_queue: float
    waiting_time: float


@dataclass(frozen=True)
class ResourceMeasures:
    """Measures of one resource.

    Attributes:
        utilization: The share of the units on duty that are in use.
        mean_busy: Units in use.
        mean_queue: Customers who wait for it, alone or with other needs.
        waiting_time: The mean wait of those who need it, or could use it.
    """

    utilization: float
    mean_busy: float
    mean_queue: float
    waiting_time: float


@dataclass(frozen=True)
class CallMeasures:
    """Measures of the calls along one edge.

    Attributes:
        attempts: Requests sent, for each call.
        timeout_probability: The share of attempts that time out.
        failure_probability: The share of calls that fail in the end.
    """

    attempts: float
    timeout_probability: float
    failure_probability: float


TOTALS = tuple(each.name for each in fields(Totals))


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
            self._known[name] = Measures(self._work, self._source(classes.index[name]))
        return self._known[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._work.classes)

    def __len__(self) -> int:
        return len(self._work.classes)

    def __repr__(self) -> str:
        return f"<measures by class: {', '.join(map(repr, self))}>"


def _by_station(measure: str, meaning: str) -> cached_property[Vector]:
    """A measure as a documented attribute, which a subclass may set for itself."""

    def labelled(self: Measures) -> Vector:
        return Vector(self._stations, self._rows[MEASURES.index(measure)])

    attribute = cached_property(labelled)
    attribute.__doc__ = meaning
    return attribute


class Measures(Tabular):
    """Read-only mappings by station; ``numpy.asarray`` gives one as an array.

    Attributes:
        total: The :class:`Totals`.
    """

    throughput = _by_station("throughput", "Visits completed per unit of time.")
    visits = _by_station("visits", "Visits per customer, or per cycle of a closed class.")
    utilization = _by_station(
        "utilization", "The share of time that a server is busy; 0 for infinite servers."
    )
    mean_number = _by_station("mean_number", "Customers present, waiting or in service.")
    mean_queue = _by_station("mean_queue", "Customers beyond the number of servers.")
    response_time = _by_station("response_time", "The mean time of one visit.")
    waiting_time = _by_station(
        "waiting_time",
        "The mean wait for service. It includes any wait for a place in a pool, which "
        "``mean_number``, ``mean_queue`` and ``response_time`` leave out. The time of those who "
        "wait for a pool or a token, and are then turned away, is shared among the rest.",
    )
    residence_time = _by_station("residence_time", "``visits × response_time``.")
    abandonment = _by_station("abandonment", "The share of those who join there that give up.")
    blocked = _by_station(
        "blocked", "The share of a server's time spent holding a finished customer."
    )
    mean_servers = _by_station(
        "mean_servers", "Servers on duty, with those who finish a service after their shift."
    )
    _margins: Measures | None = None  # The half-widths to print, if these are estimates.

    def __init__(self, work: Workload, numbers: Figures) -> None:
        self._work, self._stations, self._rows = work, work.stations, numbers.stations
        self.total = Totals(**dict(zip(TOTALS, numbers.totals.tolist(), strict=True)))

    def _plain(self, stations: Array) -> dict[str, Any]:
        names = shown_for(self._work, MEASURES)
        rows = self._rows[[MEASURES.index(name) for name in names]][:, stations].T.tolist()
        columns = zip(self._stations.pick(stations.tolist()), rows, strict=True)
        return {
            "total": {name: getattr(self.total, name) for name in shown_for(self._work, TOTALS)},
            "stations": {name: dict(zip(names, row, strict=True)) for name, row in columns},
        }

    def to_dict(self) -> dict[str, Any]:
        """The measures as plain dictionaries and floats."""
        return self._plain(np.arange(len(self._stations)))

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each station. Needs pandas."""
        pandas = require_pandas()
        index = pandas.Index(list(self._stations), name="station", tupleize_cols=False)
        frame = pandas.DataFrame(self._rows.T, index=index, columns=list(MEASURES))
        return frame[shown_for(self._work, MEASURES)].copy()

    def _shown(self) -> tuple[Array, list[str]]:
        """The stations worth printing, and a note if that is not all."""
        size = len(self._stations)
        if size <= MOST_ROWS:
            return np.arange(size), []
        busiest = np.argsort(-np.asarray(self.utilization), kind="stable")[:20]
        return busiest, [f"These are the 20 busiest of {size:,} stations; to_dict() has all."]

    @cached_property
    def _is_unlimited(self) -> Array:
        stood_for = [
            r.stands_for for r in self._work.behaviours.resources if r.stands_for is not None
        ]
        return self._work.is_delay | self._work.stations_with(stood_for)

    def _cell(self, measure: str, station: int) -> str:
        if measure in ("utilization", "mean_servers") and self._is_unlimited[station]:
            return "–"
        margin = np.asarray(getattr(self._margins, measure))[station] if self._margins else None
        return shown(measure, np.asarray(getattr(self, measure))[station], self._work.unit, margin)

    def _row(self, name: Hashable) -> list[tuple[str, str]]:
        """One station's line of the table, as headings and cells."""
        k = self._stations.index[name]
        return [(_HEADINGS[m], self._cell(m, k)) for m in shown_for(self._work, _HEADINGS)]

    def _total_cell(self, measure: str) -> str:
        margin = getattr(self._margins.total, measure) if self._margins else None
        return shown(measure, getattr(self.total, measure), self._work.unit, margin)

    def _station_table(self, title: str, notes: list[str]) -> Table:
        listed, cut = self._shown()
        names = shown_for(self._work, _HEADINGS)
        rows = [[str(self._stations[k]), *(self._cell(m, k) for m in names)] for k in listed]
        rate, number, time, loss, quit, good, errors = map(self._total_cell, TOTALS)
        summary = f"In all: throughput {rate}, number {number}, response time {time}"
        summary += f", loss probability {loss}" * (self.total.loss_probability > 0)
        summary += f", abandon probability {quit}" * (self.total.abandon_probability > 0)
        summary += f", goodput {good}, error probability {errors}" * (
            self.total.error_probability > 0
        )
        return Table(
            title,
            ["station", *map(_HEADINGS.__getitem__, names)],
            rows,
            [*cut, summary + ".", *cycle_notes(self._work), *notes],
        )

    def _tables(self) -> list[Table]:
        return [self._station_table("Measures by station", [])]


class NetworkMeasures(Measures):
    """The measures of a whole network, which can also be split by class.

    Attributes:
        pools: By name, the :class:`PoolMeasures` of each pool.
        resources: By name, the :class:`ResourceMeasures` of each resource.
        calls: By pair of stations, the :class:`CallMeasures` of each call.
    """

    def __init__(self, work: Workload, source: Callable[[int | None], Figures]) -> None:
        super().__init__(work, numbers := source(None))
        self._source = source
        pairs = zip(work.behaviours.pools, numbers.pools.tolist(), strict=True)
        self.pools: Mapping[Any, PoolMeasures] = {
            pool.name: PoolMeasures(*row) for pool, row in pairs
        }

        named = zip(work.behaviours.resources, numbers.resources.tolist(), strict=True)
        self.resources: Mapping[Any, ResourceMeasures] = {
            each.name: ResourceMeasures(*row) for each, row in named
        }
        edges = zip(work.call_edges, numbers.calls.tolist(), strict=True)
        self.calls: Mapping[Any, CallMeasures] = {
            work.stations.pick(e): CallMeasures(*row) for e, row in edges
        }

    @cached_property
    def classes(self) -> Mapping[Any, Measures]:
        """The same measures for each class. A network without classes has one, ``"default"``."""
        return ByClass(self._work, self._source)

    def to_dict(self) -> dict[str, Any]:
        """The measures as plain dictionaries and floats, by class too if there are several."""
        result = super().to_dict()
        if len(self._work.classes) > 1:
            # A class's data leaves out the stations that it never visits, which may be nearly all.
            result["classes"] = {
                k: m._plain(np.flatnonzero(m._rows[1] + m._rows[3]))
                for k, m in self.classes.items()
            }
        calls = {f"{tail}->{head}": each for (tail, head), each in self.calls.items()}
        for key, parts in (("pools", self.pools), ("resources", self.resources), ("calls", calls)):
            result |= (
                {key: {name: dict(vars(each)) for name, each in parts.items()}} if parts else {}
            )
        return result

    def _class_tables(self) -> list[Table]:
        names = list(self._work.classes)
        if len(names) == 1:
            return []
        totals = shown_for(self._work, TOTALS)
        rows = [
            [
                str(k),
                *(shown(m, getattr(self.classes[k].total, m), self._work.unit) for m in totals),
            ]
            for k in names[:20]
        ]
        notes = [f"… and {len(names) - 20:,} more classes."] if len(names) > 20 else []
        words = ["throughput", "number", "response", "loss", "give up", "goodput", "errors"]
        return [
            Table("By class", ["class", *(words[TOTALS.index(m)] for m in totals)], rows, notes)
        ]

    def _part_tables(self) -> list[Table]:
        def table(title: str, header: list[str], key: str) -> list[Table]:
            parts, notes = first_rows(list(getattr(self, key).items()))
            margins = getattr(self._margins, key, {})
            rows = [
                [
                    " → ".join(map(str, name)) if key == "calls" else str(name),
                    *(
                        shown(m, v, self._work.unit, getattr(margins.get(name), m, None))
                        for m, v in vars(each).items()
                    ),
                ]
                for name, each in parts
            ]
            return [Table(title, header, rows, notes)] * bool(rows)

        return [
            *table(
                "By resource", ["resource", "utilization", "busy", "queue", "wait"], "resources"
            ),
            *table("By call", ["call", "attempts", "time out", "fail"], "calls"),
        ]

    def _pool_tables(self) -> list[Table]:
        pools, notes = first_rows(self._work.behaviours.pools)
        rows = [
            [
                str(pool.name),
                pool.size,
                *(shown(m, v, self._work.unit) for m, v in vars(self.pools[pool.name]).items()),
            ]
            for pool in pools
        ]
        return [Table("By pool", ["pool", "size", "number", "queue", "wait"], rows, notes)] * bool(
            rows
        )
