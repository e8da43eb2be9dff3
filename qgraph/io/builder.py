"""From the plain data that a reader found to a Network."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Hashable, Mapping
from functools import cached_property, lru_cache, partial
from typing import Any

from qgraph.base.wording import folded, quoted, suggestion
from qgraph.io import behaviours, parts, plain, schedules
from qgraph.io.flat import KEYS, NAME, Attributes
from qgraph.io.laws import FAMILY, law_from_table
from qgraph.io.numerals import PLAINEST, Numerals, split_list
from qgraph.io.source import Source, Unreadable
from qgraph.model.vocabulary import BEHAVIOUR_EDGE_KEYS, EDGE_KEYS, ROUTE_KEYS, WAY_KEYS, meant_by
from qgraph.network import Network

# Words for the place of an attribute, or with "", of the whole entry. Called only on an error.
Place = Callable[[str], str]
_ARROW = re.compile(r"\s*(?:->|→)\s*")

# Most values in a large file are bare numbers under these names, and need no reading.
_FRACTIONAL = {
    "station": {"service_time", "service_rate", "arrival_rate"},
    "edge": {"probability"},
    "graph": set[str](),
}


@lru_cache(maxsize=1024)
def spelled_right(key: str, known: tuple[str, ...]) -> str | None:
    """'Service Time' is 'service_time'."""
    return next((name for name in known if folded(name) == folded(key)), None)


def is_missing(value: Any) -> bool:
    """How igraph, pandas and R write an attribute that an element does not have."""
    return value != value or (isinstance(value, str) and value.strip() in ("NaN", "nan", "NA"))


def hashable(value: Any) -> Any:
    """JSON has no tuples, so networkx writes a tuple's name as a list."""
    if isinstance(value, dict):
        raise Unreadable(f"{quoted(value)} cannot be a name.")
    return tuple(map(hashable, value)) if isinstance(value, list) else value


def edge_attributes(given: Any) -> Attributes:
    """What follows a destination: a probability, one by class, or the edge's attributes."""
    if isinstance(given, dict) and (not given or is_attribute_table(given)):
        return given
    return {"probability": given}


def has_part(given: Attributes) -> bool:
    """A class may be called 'call' or 'when', but its probability is a number."""
    when = given.get("when")
    is_rule = isinstance(when, dict) or (
        isinstance(when, str) and not re.fullmatch(r"[\d\s.,/%eE-]*", when)
    )
    return is_rule or given.get("call") is True or isinstance(given.get("call"), dict)


def is_attribute_table(given: Attributes) -> bool:
    if has_part(given):
        return True
    is_by_class = (
        isinstance(given.get(key), dict) and "$" not in "".join(given[key])
        for key in BEHAVIOUR_EDGE_KEYS
    )
    return any(is_by_class) or any(key in EDGE_KEYS or meant_by(key, EDGE_KEYS) for key in given)


class Builder:
    """Add the stations first. Values may be text wherever a number is meant."""

    def __init__(self, source: Source, *, any_case: bool = False, version: int = 1) -> None:
        self.version, self._is_pending = version, False
        self.source, self.numerals, self.any_case = source, Numerals(), any_case
        self.G, self.names = Network(), dict[Hashable, Hashable]()
        # The graph gets these at the end, which is quicker than one at a time.
        self._stations: dict[Hashable, Attributes] = {}
        self.onward: dict[Hashable, dict[Hashable, Attributes]] = {}
        self._not_numbers: list[tuple[Hashable, Hashable]] = []  # Edges with a probability of NaN.

    def add_station(self, key: Any, data: Mapping[str, Any], place: Place) -> None:
        attributes = self._attributes("station", data, place)
        try:
            key = hashable(plain.decode(key))
            name = plain.decode(data[NAME]) if NAME in data else key
            if name is None or key in self.names or name in self.onward:
                problem = "has no name" if name is None else f"{quoted(name)} is listed twice"
                raise Unreadable(f"The station {problem}. Give each station a name of its own.")
            self._stations[name], self.onward[name] = attributes, {}
        except (Unreadable, TypeError) as error:
            raise self.source.error(error, place("")) from None
        self.names[key] = name

    def station(self, key: Any) -> Hashable:
        key = hashable(key)
        for candidate in (key, str(key).strip()):
            if isinstance(candidate, Hashable) and candidate in self.names:
                return self.names[candidate]
        if len(alike := self._by_look.get(self._look(key), [])) == 1:
            return alike[0]
        raise Unreadable(f"There is no station {quoted(key)}. {suggestion(key, self.names)}")

    def _look(self, key: Any) -> str:
        """An accent may be stored apart from its letter, and a spreadsheet ignores case."""
        text = unicodedata.normalize("NFC", str(key).strip())
        return text.casefold() if self.any_case else text

    @cached_property
    def _by_look(self) -> dict[str, list[Hashable]]:
        found: dict[str, list[Hashable]] = {}
        for key, name in self.names.items():
            found.setdefault(self._look(key), []).append(name)
        return found

    def _end(self, key: Any, side: str, place: Place) -> Hashable:
        if type(key) is str and key in self.names:
            return self.names[key]
        try:
            return self.station(plain.decode(key))
        except (Unreadable, TypeError) as error:
            raise self.source.error(error, place(side)) from None

    def add_edge(self, tail: Any, head: Any, data: Mapping[str, Any], place: Place) -> None:
        ends = self._end(tail, "from", place), self._end(head, "to", place)
        attributes = self._attributes("edge", data, place)
        if "probability" not in attributes and any(
            spelled_right(key, EDGE_KEYS) and is_missing(value) for key, value in data.items()
        ):
            self._not_numbers.append(ends)
        onward = self.onward[ends[0]]
        if (before := onward.setdefault(ends[1], attributes)) is not attributes:
            # Rows for different classes, or for different kinds of way, may share an edge.
            ways = [key for key in ("probability", *BEHAVIOUR_EDGE_KEYS) if key in attributes]
            shared = [(key, before[key], attributes[key]) for key in ways if key in before]
            is_apart = all(
                isinstance(a, dict) and isinstance(b, dict) and not a.keys() & b.keys()
                for _, a, b in shared
            )
            if not (ways and before and is_apart) or (
                "probability" in ways and not before.keys() & {"probability", *BEHAVIOUR_EDGE_KEYS}
            ):
                raise self.source.error(
                    f"The edge {quoted(tail)} → {quoted(head)} is listed twice. Keep one, with "
                    "the whole probability.",
                    place(""),
                )
            before |= attributes | {key: old | new for key, old, new in shared}

    def is_taken_by_all(self, tail: Hashable, head: Hashable) -> bool:
        """Whether an edge has no probability, and is the only one by which customers go on."""
        onward = self.onward[tail]
        by_chance = [
            name for name, own in onward.items() if "probability" in own or WAY_KEYS.isdisjoint(own)
        ]
        return by_chance == [head] and "probability" not in onward[head]

    def finish(self, data: Mapping[str, Any], place: Place) -> Network:
        if not self.names:
            raise self.source.error("It has no stations.")
        data = dict(data)
        # Where a NaN would come to mean 1, it is kept for the check to warn of.
        for tail, head in self._not_numbers:
            if self.is_taken_by_all(tail, head):
                self.onward[tail][head]["probability"] = math.nan
        # The graph copies what it is given, so each part is let go at once.
        names, onward = list(self._stations), self.onward
        self.G.add_nodes_from((name, self._stations.pop(name)) for name in names)
        self.G.add_edges_from((a, b, own) for a in names for b, own in onward.pop(a).items())
        try:
            is_marked = data.pop(behaviours.NEEDS, None) is not None
            if is_marked or data.get("format") in (2, "2", 3, "3"):
                self.version = behaviours.check_format(data.pop("format", None))
            self.G.graph.update(self._attributes("graph", data, place))
            if self._is_pending:
                self._settle_parts()
            behaviours.settle_names(self.G, self.station)
        except Unreadable as error:
            raise self.source.error(error) from None
        return self.G

    def _settle_parts(self) -> None:
        G = self.G
        for kind, tables in (
            ("graph", [G.graph]),
            ("station", G.nodes.values()),
            ("edge", G.edges.values()),
        ):
            for data in tables:
                for key, each in [(k, v) for k, v in data.items() if isinstance(v, parts.Pending)]:
                    try:
                        if self.version < 3:
                            data[key] = self._as_before(key, each.value)
                        else:
                            plainly = partial(self._as_before, key)
                            name = parts.name_of(kind, key) or key
                            data[name] = parts.from_table(
                                kind, name, data.pop(key).value, self.numerals, plainly
                            )
                    except (Unreadable, TypeError) as error:
                        raise self.source.error(error, each.place(each.key)) from None

    def _as_before(self, key: str, value: Any) -> Any:
        if key in KEYS["station"]:
            return self._value(key, value)
        typed = behaviours.as_typed(key, value, self.numerals)
        return value if typed is None else typed

    def _attributes(self, kind: str, data: Mapping[str, Any], place: Place) -> Attributes:
        result: Attributes = {}
        for key, given in data.items():
            if (
                key in _FRACTIONAL[kind]
                and key not in result
                and (
                    given == given
                    if type(given) is float
                    else type(given) is str and PLAINEST.fullmatch(given)
                )
            ):
                result[key] = float(given)
                continue
            if key == NAME and kind == "station":
                continue
            ours = spelled_right(key, KEYS[kind])
            try:
                value = plain.decode(given)
                if (
                    value is not None
                    and parts.may_be_part(kind, ours or key, value)
                    and not is_missing(value)
                ):
                    result[ours or key], self._is_pending = parts.Pending(key, value, place), True
                    continue
                behaviour = spelled_right(key, behaviours.KEYS[kind]) if ours is None else None
                if (
                    behaviour
                    and (typed := behaviours.as_typed(behaviour, value, self.numerals)) is not None
                ):
                    result[behaviour] = typed
                elif ours is None:
                    result[key.removeprefix("$")] = value
                elif ours in result:
                    raise Unreadable(f"{ours} is given twice. Keep one.")
                elif value is not None and not is_missing(value):
                    result[ours] = self._value(ours, value)
            except (Unreadable, TypeError) as error:
                raise self.source.error(error, place(key)) from None
        return result

    def _value(self, key: str, value: Any) -> Any:
        if key == "routes":
            return self._routes(value)
        if key == "service" and isinstance(value, dict) and FAMILY in value:
            return law_from_table(value, self.numerals)
        if key in ("arrival_rate", "servers") and schedules.is_table(value):
            return schedules.from_table(key, value, self.numerals)
        if isinstance(value, dict):
            return {self._class(key, name): self._value(key, v) for name, v in value.items()}
        if key == "reference":
            return self.station(value)
        if key == "discipline":
            return value.strip() if isinstance(value, str) else value
        if key == "visits_only":
            return str(value).strip().lower() not in ("false", "0", "no")
        if key in ("speed", "service") and isinstance(value, str):
            value = split_list(value)
            if key == "service" and len(value) == 1:
                raise Unreadable("'service' is for a distribution. Put a mean in 'service_time'.")
        if key in ("speed", "service") and isinstance(value, list):
            return [self.numerals.read(key, item) for item in value]
        number = self.numerals.read(key, value)
        return [number] if key == "speed" else number

    @staticmethod
    def _class(key: str, name: Any) -> Any:
        parts = _ARROW.split(name) if key == "probability" and isinstance(name, str) else []
        return tuple(parts) if len(parts) == 2 else name

    def _routes(self, routes: Any) -> dict[Any, Attributes]:
        if not isinstance(routes, dict) or not all(isinstance(r, dict) for r in routes.values()):
            raise Unreadable("Each route is a table with its stops and its arrival_rate.")
        result: dict[Any, Attributes] = {}
        for name, route in routes.items():
            result[name] = {spelled_right(str(k), ROUTE_KEYS) or k: v for k, v in route.items()}
            try:
                for key, value in result[name].items():
                    if key == "stops":
                        stops = value if isinstance(value, list) else _ARROW.split(str(value))
                        result[name][key] = [self.station(stop) for stop in stops]
                    elif key in ROUTE_KEYS:
                        result[name][key] = self.numerals.read(key, value)
            except Unreadable as error:
                raise Unreadable(f"In the route {quoted(name)}: {error}") from None
        return result
