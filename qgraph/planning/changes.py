"""Changed copies of a graph, and the names that users give to what changes."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

from qgraph.base.values import LARGEST, SMALLEST, as_float, choice
from qgraph.base.wording import printable, quoted, suggestion
from qgraph.errors import InvalidInputError
from qgraph.laws.given_law import GivenLaw
from qgraph.laws.service import read_law
from qgraph.model.vocabulary import EDGE_KEYS, GRAPH_KEYS, NODE_KEYS, ROUTE_KEYS, SERVICE_KEYS

ARRIVAL_FACTOR = "arrival_factor"


def copied(G: Any) -> Any:
    """A copy whose attributes, the routes' included, can be set without touching the original."""
    H = G.copy()
    if isinstance(routes := H.graph.get("routes"), Mapping):
        H.graph["routes"] = {name: copy.copy(route) for name, route in routes.items()}
    return H


@dataclass(frozen=True)
class Parameter:
    """An attribute of the graph (`where` is empty), of a station or a route, or of an edge."""

    where: tuple[Hashable, ...]
    attribute: str
    of_route: bool = False

    @property
    def name(self) -> str:
        place = "->".join(map(printable, self.where))
        return f"{place}.{self.attribute}" if self.where else self.attribute

    def set(self, G: Any, value: Any) -> None:
        if self.attribute == ARRIVAL_FACTOR:
            for data in [*G.nodes.values(), *G.graph.get("routes", {}).values()]:
                if data.get("arrival_rate") is not None:
                    data["arrival_rate"] = _scaled(data["arrival_rate"], value)
        elif not self.where:
            G.graph[self.attribute] = value
        elif len(self.where) == 2:
            G.edges[self.where][self.attribute] = value
        elif self.of_route:
            G.graph["routes"][self.where[0]][self.attribute] = value
        else:
            data = G.nodes[self.where[0]]
            if self.attribute in SERVICE_KEYS:
                _set_service(data, self.attribute, value)
            else:
                data[self.attribute] = value


def _set_service(data: dict[str, Any], key: str, value: Any) -> None:
    """A new mean stretches the law that a station has, and keeps its shape."""
    laws = data.get("service")
    for old in (*SERVICE_KEYS, *["service_scv"] * (key == "service")):
        data.pop(old, None)
    if laws is None or key == "service":
        data[key] = value
        return
    names = [*laws] if isinstance(laws, Mapping) else []
    names += [*value] if isinstance(value, Mapping) else []
    for name in dict.fromkeys(names) or [None]:
        law, mean = (v.get(name) if isinstance(v, Mapping) else v for v in (laws, value))
        if mean is None:
            continue
        stretched = _stretched(law, as_float(mean), is_rate=key == "service_rate")
        where, what = (key, mean) if stretched is None else ("service", stretched)
        data[where] = {**data.get(where, {}), name: what} if names else what


def _stretched(given: Any, value: float, is_rate: bool) -> Any:
    """None where there is no law, or where check() should judge the value."""
    if given is None or not SMALLEST <= value <= LARGEST:
        return None
    factor = (1 / value if is_rate else value) / (law := read_law(given)).mean
    if hasattr(given, "cdf") and not law.is_exponential:
        return GivenLaw(given, factor)
    return None if law.is_exponential else [as_float(time) * factor for time in given]


def _scaled(rate: Any, factor: Any) -> Any:
    if isinstance(rate, Mapping):
        return {name: _scaled(each, factor) for name, each in rate.items()}
    return rate if rate is None else as_float(rate) * as_float(factor)


def read_parameter(G: Any, key: Any) -> Parameter:
    """From ("db", "servers"), ("a", "b", "probability"), "db.servers" or "population"."""
    routes = G.graph.get("routes") if isinstance(G.graph.get("routes"), Mapping) else {}
    if isinstance(key, str):
        place, _, attribute = key.rpartition(".")
        known = {str(name): name for name in [*routes, *G]} | {n: n for n in G if type(n) is str}
        parts = [place] if place in known else [part.strip() for part in place.split("->")]
        key = (*(known.get(part, part) for part in parts if place), attribute)
    if not isinstance(key, tuple) or not 1 <= len(key) <= 3:
        raise InvalidInputError(
            f"{quoted(key)} names no attribute. Write ('db', 'servers'), "
            "('web', 'db', 'probability') or 'population'."
        )
    *where, attribute = key
    of_route = len(where) == 1 and where[0] in routes and where[0] not in G
    for name in where:
        if name not in G and not of_route:
            hint = suggestion(name, [*G, *routes])
            raise InvalidInputError(f"There is no station {quoted(name)}. {hint}")
    if len(where) == 2 and not G.has_edge(*where):
        raise InvalidInputError(f"There is no edge {quoted(where[0])} → {quoted(where[1])}.")
    options = (
        ROUTE_KEYS
        if of_route
        else ((*GRAPH_KEYS, ARRIVAL_FACTOR), NODE_KEYS, EDGE_KEYS)[len(where)]
    )
    noun = "route" if of_route else ("graph", "station", "edge")[len(where)]
    return Parameter(tuple(where), choice(f"{noun} attribute", attribute, options), of_route)
