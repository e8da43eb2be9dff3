"""Turning units and schedules into the plain numbers that the other readers take."""

from __future__ import annotations

import datetime
import math
from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np

from qgraph.base.units import DAY, MONDAY, SECOND, Unit, of_kind, unit_named
from qgraph.base.values import as_float
from qgraph.base.wording import quoted
from qgraph.errors import InvalidInputError
from qgraph.model.faults import Faults
from qgraph.model.parts.part import Part
from qgraph.model.reading.classes import Layout
from qgraph.model.reading.columns import PLAIN, Place, Reader
from qgraph.model.reading.forms import FORMS, by_slot, in_form
from qgraph.model.schedule import Schedule, Steps, looks_like_schedule
from qgraph.model.vocabulary import RATE_KEYS, TIME_KEYS


class _Converter:
    def __init__(self, unit: Unit) -> None:
        self.unit, self._known = unit, dict[tuple[int, str], Any]()
        self.example: dict[bool, str] = {}  # Of a value with a unit, and of a bare one.

    def value(self, key: str, given: Any, where: str) -> Any:
        if isinstance(given, Schedule):
            return self._schedule(key, given, where)
        if key == "servers" or given is None or isinstance(given, Part):
            return given
        if isinstance(given, Mapping):
            return {name: self.value(key, item, where) for name, item in given.items()}
        is_list = isinstance(given, list | tuple) and not set(map(type, given)) <= PLAIN
        if is_list or (
            hasattr(given, "dtype") and np.ndim(given) == 1 and given.dtype.kind in "mUO"
        ):
            if (id(given), key) not in self._known:  # One list often serves many stations.
                self._known[id(given), key] = [self.value(key, item, where) for item in given]
            return self._known[id(given), key]
        found = of_kind(given, key in RATE_KEYS)
        is_ours = key not in FORMS or in_form(key, given) is not None
        if found or (
            is_ours and not isinstance(given, str) and as_float(given) not in (0, math.inf)
        ):
            self._note(found is not None, f"{key} = {quoted(given)} at {where}")
        return given if found is None else found.to(self.unit)

    def _note(self, has_unit: bool, words: str) -> None:
        self.example.setdefault(has_unit, words)

    def _schedule(self, key: str, given: Schedule, where: str) -> Schedule:
        if given._times.any() or given.period is not None:
            self._note(given._has_units, f"the times of the schedule at {where}")
        scale = self.unit.seconds if given._has_units else 1.0
        values = (self.value(key, value, where) for value in given.steps.values())
        period = None if given.period is None else given._span / scale
        # Time 0 is the model's first date, which need be neither this one's nor a Monday.
        days = given._origin - self.unit.origin if given._origin else 0
        if given._origin == MONDAY:
            days = -(-days % 7) if period else days % 7
        times = (given._times + DAY * days) % given._span
        plain = Schedule(dict(zip((times / scale).tolist(), values, strict=True)), period)
        plain._origin = self.unit.origin
        return plain


def plain_schedule(key: str, given: Schedule, unit: Unit | None) -> Schedule:
    return _Converter(unit or SECOND).value(key, given, "")


def _origins(given: Any) -> set[int]:
    if isinstance(given, Mapping):
        return set().union(*map(_origins, given.values()))
    return {given._origin} if isinstance(given, Schedule) else set()


def _may_have_units(given: Any) -> bool:
    if isinstance(given, Mapping):
        return any(map(_may_have_units, given.values()))
    if isinstance(given, list | tuple):
        return not set(map(type, given)) <= PLAIN and any(map(_may_have_units, given))
    is_array = getattr(getattr(given, "dtype", None), "kind", "f") in "mUO"
    return is_array or isinstance(given, str | datetime.timedelta | Schedule)


def read_units(nodes: Reader, graph: Reader) -> tuple[Reader, Reader, Unit | None]:
    """The readers with plain numbers in place of units, and the unit of those numbers."""
    named = graph.data[0].get("time_unit")
    if (unit := unit_named(named)) is None and named is not None:
        hint = "If it is meant for qgraph, write 'ms', 's', 'min', 'h' or 'd'."
        graph.warn(0, "time_unit", f"has time_unit = {quoted(named)}, which is not read", hint)
    keys = [key for key in (*TIME_KEYS, *RATE_KEYS, "servers") if key in nodes.keys]
    routes = graph.data[0].get("routes")
    routes = (
        routes
        if isinstance(routes, Mapping) and all(isinstance(r, Mapping) for r in routes.values())
        else {}
    )
    odd = (v for key in keys if not nodes.types(key) <= PLAIN for v in nodes.values(key))
    rates = (route.get("arrival_rate") for route in routes.values())
    if not (any(map(_may_have_units, odd)) or any(map(_may_have_units, rates))):
        return nodes, graph, unit
    origins = {day for key in keys for given in nodes.values(key) for day in _origins(given)}
    if isinstance(shared := graph.data[0].get("resources"), Mapping):
        origins |= _origins({name: getattr(each, "units", 0) for name, each in shared.items()})
    origin = min(origins - {0, MONDAY}, default=max(origins, default=0))
    converter = _Converter((unit or SECOND)._replace(origin=origin))

    def converted(reader: Reader, k: int, data: Mapping[Any, Any], where: str) -> dict[Any, Any]:
        result = dict(data)
        for key in (key for key in (*keys, "arrival_rate") if key in data):
            try:
                result[key] = converter.value(key, data[key], where)
            except InvalidInputError as error:
                problem, _, cure = str(error).partition(". ")
                text = f"has {key} = {quoted(data[key])}, which {problem}"
                if key in FORMS:  # It may be the user's own.
                    reader.warn(k, key, f"{text}, and is not read", f"{cure}.")
                else:
                    reader.report(k, key, text, f"{cure}.")
                result[key] = None if key in FORMS else 1.0
        return result

    data = [converted(nodes, k, each, nodes.place(k).words) for k, each in enumerate(nodes.data)]
    if routes:
        routes = {
            k: converted(graph, 0, route, f"the route {quoted(k)}") for k, route in routes.items()
        }
        graph = Reader([{**graph.data[0], "routes": routes}], graph.place, graph.faults)
    if unit is None and len(converter.example) == 2:
        text = (
            f"mixes units, as in {converter.example[True]}, with bare numbers, as in "
            f"{converter.example[False]}"
        )
        graph.report(
            0,
            "time_unit",
            text,
            "Say what bare numbers mean, as in time_unit='s', or give each a unit.",
        )
    return (
        Reader(data, nodes.place, nodes.faults),
        graph,
        converter.unit if unit or True in converter.example else None,
    )


def _without_blanks(G: nx.DiGraph) -> nx.DiGraph:
    def places(H: nx.DiGraph) -> list[list[dict[str, object]]]:
        return [list(H.nodes.values()), list(H.edges.values()), [H.graph]]

    readers = [Reader(data, lambda _: Place(""), Faults()) for data in places(G)]
    changed = [reader.drop_blanks() for reader in readers]
    if not any(changed):
        return G
    H = G.copy()
    for reader, copies in zip(readers, places(H), strict=True):
        for data, kept in zip(copies, reader.data, strict=True):
            data.clear()
            data.update(kept)
    return H


def in_numbers(G: Any) -> Any:
    """The graph, or if it has units or blanks, a copy with plain numbers and its time_unit."""
    if not hasattr(G, "graph"):
        return G
    G = _without_blanks(G)
    faults = Faults()
    nodes = Reader(list(G.nodes.values()), lambda _: Place(""), faults)
    plain, graph, unit = read_units(nodes, Reader([G.graph], nodes.place, faults))
    if plain is nodes or any(finding.severity == "error" for finding in faults.findings()):
        return G
    H = G.copy()
    H.graph.update(graph.data[0])
    if unit is not None and not unit_named(G.graph.get("time_unit")):
        H.graph["time_unit"] = unit.symbol
    for data, numbers in zip(H.nodes.values(), plain.data, strict=True):
        data.update(numbers)
    return H


class Schedules:
    """Takes the schedules out of the nodes' data, and leaves one number in place of each.

    In the long run, a schedule with no period is just its last value.
    """

    def __init__(self, nodes: Reader, is_transient: bool) -> None:
        self._nodes, self._is_transient = nodes, is_transient
        self._paces: dict[int, Any] = {}
        self.shifts: dict[int, Steps] = {}
        for key, take in (("arrival_rate", self._arrivals), ("servers", self._servers)):
            if key in nodes.keys and not nodes.types(key) <= PLAIN:
                for k, given in nodes.present(key):
                    if (number := take(k, given)) is not given:
                        nodes.override(k, key, number)

    def _doubt_last_value(self, k: int, key: str, steps: Steps) -> None:
        if steps.values.min() < steps.values.max() and not self._is_kept(steps):
            text = f"has a schedule for {key} with no period, so only its last value counts here"
            hint = "Give it a period, or follow it through time: forecast(), or size with step=."
            self._nodes.report(k, key, text, hint, "last-value", severity="warning")

    def _is_kept(self, steps: Steps) -> bool:
        is_constant = steps.values.min() == steps.values.max() > 0
        return not is_constant and (self._is_transient or steps.period < math.inf)

    def _arrivals(self, k: int, given: Any, *name: Any) -> Any:
        if isinstance(given, Mapping) and not name:
            if looks_like_schedule(given):
                text = "has an arrival_rate whose keys look like times, but are read as classes"
                self._nodes.warn(
                    k, "arrival_rate", text, "For rates that change, write qg.Schedule({…})."
                )
            if any(isinstance(each, Schedule) for each in given.values()):
                return {key: self._arrivals(k, each, key) for key, each in given.items()}
        if not isinstance(given, Schedule):
            return given
        self._doubt_last_value(k, "arrival_rate", steps := Steps.of(given, before=0.0))
        if steps.values.max() == math.inf:
            return math.inf
        rate = steps.mean or (steps.values.max() or 1.0) * self._is_transient
        if rate and self._is_kept(steps):
            pace = Steps(steps.times, steps.values / rate, steps.period)
            self._paces[k] = {**self._paces.get(k, {}), name[0]: pace} if name else pace
        return float(rate)

    def _servers(self, k: int, given: Any) -> Any:
        if not isinstance(given, Schedule):
            return given
        self._doubt_last_value(k, "servers", steps := Steps.of(given, before=None))
        most = steps.values.max() if self._is_kept(steps) else steps.mean
        if not (steps.values == np.floor(steps.values)).all() or not most:
            text = "has a schedule of servers that are not whole numbers, or that ends with none"
            self._nodes.report(
                k, "servers", text, "Give whole numbers, and a period if the last is 0."
            )
            return 1
        self.shifts |= {k: steps} if self._is_kept(steps) else {}
        return int(most) if most < math.inf else math.inf

    def behaviours(self, layout: Layout, arrival: Any) -> dict[str, Any]:
        paces = by_slot(self._nodes, "arrival_rate", self._paces, layout)
        first_route = layout.routed * layout.stations
        return {
            "paces": {s: p for s, p in paces.items() if arrival[s] and s < first_route},
            "shifts": self.shifts,
        }
