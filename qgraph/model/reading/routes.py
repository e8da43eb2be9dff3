"""Reading the fixed routes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass
from typing import Any

from qgraph.base.values import Labels
from qgraph.base.wording import quoted, suggestion
from qgraph.model import vocabulary
from qgraph.model.faults import Faults
from qgraph.model.reading.columns import Place, Reader

_FORM = "Write routes = {name: {'stops': [...], 'arrival_rate': r}}."


@dataclass(frozen=True)
class Route:
    name: Any
    stops: list[int]
    arrival: float
    arrival_scv: float


def read_routes(given: Any, stations: Labels, faults: Faults) -> list[Route]:
    if given is None:
        return []
    if not isinstance(given, Mapping) or not all(isinstance(r, Mapping) for r in given.values()):
        faults.add(
            "bad-value", f"The graph has routes = {quoted(given)}.", _FORM, aspect="arrivals"
        )
        return []
    names = list(given)
    reader = Reader(list(given.values()), lambda k: Place(f"Route {quoted(names[k])}"), faults)
    reader.drop_blanks()
    misspelt = reader.near_misses(vocabulary.ROUTE_KEYS, {})
    routes = []
    for k, name in enumerate(names):
        numbers = {"arrival_rate": 0.0, "arrival_scv": 1.0}
        for key in numbers:
            if (value := reader.data[k].get(key)) is not None:
                numbers[key] = max(0.0, reader.number(k, key, value))
            elif key == "arrival_rate" and k not in misspelt:
                reader.report(k, key, "has no arrival_rate", _FORM)
        stops = [] if k in misspelt and "stops" not in given[name] else _stops(reader, k, stations)
        routes.append(Route(name, stops, *numbers.values()))
    return routes


def _stops(reader: Reader, k: int, stations: Labels) -> list[int]:
    given = reader.data[k].get("stops")
    in_order = isinstance(given, Iterable) and not isinstance(given, str | Set | Mapping)
    if not in_order or iter(given) is given or not (stops := list(given)):
        text = f"has stops = {quoted(given)}"
        reader.report(k, "stops", text, "List one station or more, in order.")
        return []
    for stop in stops:
        if stop not in stations:
            text = f"stops at {quoted(stop)}, which is not a station"
            reader.report(k, "stops", text, suggestion(stop, stations))
    return [stations.index[stop] for stop in stops if stop in stations]
