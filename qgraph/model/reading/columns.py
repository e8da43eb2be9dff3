"""Reading one attribute of every node or edge at once.

Plain numbers go through NumPy in a few passes. Only other values are looked at one by one.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, repeat
from typing import Any, NamedTuple

import numpy as np

from qgraph.base.values import LARGEST, SMALLEST, Array, as_float
from qgraph.base.wording import counted, quoted
from qgraph.model import vocabulary
from qgraph.model.faults import Faults
from qgraph.model.reading.blanks import has_blanks, without_blanks
from qgraph.model.symbols import symbols_in

PLAIN = {float, int, np.float64, np.int64, np.int32, type(None)}


class Rule(NamedTuple):
    least: float
    most: float
    words: str
    whole: bool = False
    by_class: bool = True
    or_zero: bool = False

    def allows(self, value: float) -> bool:
        whole = not self.whole or value == math.inf or value.is_integer()
        return (self.least <= value <= self.most and whole) or (self.or_zero and value == 0)


_POSITIVE = Rule(SMALLEST, LARGEST, "a finite number above 0")
_NOT_NEGATIVE = Rule(0, LARGEST, "a finite number, 0 or more")
_PLACES = Rule(1, math.inf, "a whole number, 1 or more, or math.inf", whole=True, by_class=False)
RULES = {
    "service_rate": _POSITIVE,
    "service_time": Rule(SMALLEST, LARGEST, "a finite number, 0 or more", or_zero=True),
    "service_scv": _NOT_NEGATIVE,
    "arrival_rate": _NOT_NEGATIVE,
    "arrival_scv": _NOT_NEGATIVE,
    "probability": Rule(0, LARGEST, "a number from 0 to 1"),
    "servers": _PLACES,
    "capacity": _PLACES,
    "population": Rule(0, 1e15, "a whole number, 0 or more", whole=True),
}


class Place(NamedTuple):
    """A node, an edge or the graph, as a finding names it."""

    words: str
    station: int = -1
    nodes: tuple[Any, ...] = ()
    edges: tuple[tuple[Any, Any], ...] = ()


@dataclass
class Column:
    """`plain` is NaN where a value is absent, faulty or in `by_class`."""

    plain: Array
    by_class: dict[int, dict[Any, Any]] = field(default_factory=dict)
    faulty: list[int] = field(default_factory=list)


class Reader:
    """Reads the attribute dictionaries of one kind of place."""

    def __init__(self, data: Sequence[Any], place: Callable[[int], Place], faults: Faults) -> None:
        self.data, self.place, self.faults = data, place, faults
        self.keys = set(chain.from_iterable(data))
        self._values: dict[Any, list[Any]] = {}
        self._types: dict[Any, set[type]] = {}
        self._floats: dict[Any, Array | None] = {}

    def values(self, key: Any) -> list[Any]:
        if key not in self._values:
            try:
                self._values[key] = list(map(dict.get, self.data, repeat(key)))
            except TypeError:
                self._values[key] = [data.get(key) for data in self.data]
        return self._values[key]

    def types(self, key: Any) -> set[type]:
        if key not in self._types:
            self._types[key] = set(map(type, self.values(key)))
        return self._types[key]

    def override(self, k: int, key: Any, value: Any) -> None:
        """Read this from now on. The graph's own data is left as it is."""
        self.values(key)[k] = value
        self.keys.add(key)
        self._types.pop(key, None)
        self._floats.pop(key, None)

    def floats(self, key: Any) -> Array | None:
        """The values as an array, if each is a plain number, or is absent and so NaN."""
        if key not in self._floats:
            self._floats[key] = None
            if self.types(key) <= PLAIN:
                with suppress(OverflowError):
                    self._floats[key] = np.array(self.values(key), dtype=float)
        return self._floats[key]

    def drop_blanks(self) -> bool:
        """Take the empty cells of a table as absent. Returns whether there were any."""
        keys = filter(vocabulary.is_heeded, self.keys)
        blanks = [(k, key) for key in keys for k in self.places_with_blanks(key)]
        if blanks:
            data = list(self.data)
            for k, key in blanks:
                data[k] = dict(data[k])  # The graph's own is left as it is.
                if (rest := without_blanks(data[k].pop(key))) is not None:
                    data[k][key] = rest
            self.data, self.keys = data, set(chain.from_iterable(data))
            self._values, self._types, self._floats = {}, {}, {}
        return bool(blanks)

    def places_with_blanks(self, key: Any) -> list[int]:
        if key not in self.keys:
            return []
        values, floats = self.values(key), self.floats(key)
        if floats is not None:
            missing = np.count_nonzero(np.isnan(floats))
            if not missing or missing == values.count(None):
                return []
        elif self.types(key) <= {str, type(None)}:
            return []
        return [k for k, value in enumerate(values) if has_blanks(value)]

    def present(self, key: Any) -> list[tuple[int, Any]]:
        if key not in self.keys:
            return []
        return [(k, value) for k, value in enumerate(self.values(key)) if value is not None]

    def report(
        self, k: int, key: str, text: str, hint: str, code: str = "bad-value", **options: Any
    ) -> None:
        place = self.place(k)
        self.faults.add(
            code,
            f"{place.words} {text}.",
            hint,
            nodes=place.nodes,
            edges=place.edges,
            at=place.station,
            **{"aspect": vocabulary.aspect_of(key), "topic": key, **options},
        )

    def numbers(self, key: str) -> Column | None:
        if key not in self.keys:
            return None
        values, rule = self.values(key), RULES[key]
        plain = self.floats(key)
        if plain is not None and _are_valid(plain, rule):
            return Column(plain.copy())
        column = Column(np.full(len(values), np.nan))
        for k, value in enumerate(values):
            if isinstance(value, Mapping) and rule.by_class:
                numbers = {c: self.number(k, key, v, c) for c, v in value.items() if v is not None}
                column.by_class[k] = {c: v for c, v in numbers.items() if not math.isnan(v)}
                if len(column.by_class[k]) < len(numbers):
                    column.faulty.append(k)
            elif value is not None:
                column.plain[k] = self.number(k, key, value)
                if math.isnan(column.plain[k]):
                    column.faulty.append(k)
        return column

    def number(self, k: int, key: str, value: Any, *name: Any) -> float:
        number, rule = as_float(value), RULES[key]
        if rule.allows(number):
            return number
        hint = f"It must be {rule.words}."
        if isinstance(value, str):
            hint = f"That is text. It must be {rule.words}"
            hint += (
                ", or have a unit, as in '10 ms' or '40/s'."
                if key in vocabulary.TIMED_KEYS
                else "."
            )
        elif isinstance(value, Mapping) and not rule.by_class:
            hint = f"All classes share it, so give one value: {rule.words}."
        elif symbols_in(value):
            hint = "That is a symbol. Put a number in its place, or use formulas()."
        elif hasattr(value, "cdf") and key in vocabulary.SERVICE_KEYS:
            hint = "A distribution goes in 'service'."
        elif 0 < number < math.inf and not rule.whole:
            hint = f"Choose a unit of time that keeps it from {SMALLEST:g} to {LARGEST:g}."
        whose = f" for class {quoted(name[0])}" if name else ""
        self.report(k, key, f"has {key} = {quoted(value)}{whose}", hint)
        return math.nan

    def near_misses(
        self, known: Sequence[str], misplaced: Mapping[str, str], kind: str = ""
    ) -> set[int]:
        """Report keys that look like ours. Returns the places where that changes the result.

        `kind` is "node" or "edge" where networkx can rename an attribute of all places at once.
        """
        spoiled = set()
        for key in sorted(self.keys.difference(known), key=str):
            if key in misplaced:
                for k, _ in self.present(key):
                    text = f"has '{key}', which is not read there"
                    self.report(k, key, text, misplaced[key], "unknown-attribute")
            elif (match := vocabulary.meant_by(key, known)) is not None:
                spoiled.update(self._near_miss(key, *match, kind))
            elif (meant := vocabulary.loosely_meant_by(key, known)) is not None:
                places = [k for k, value in self.present(key) if self._matters(k, meant, value)]
                self._report_key(places, key, meant, _rename_or_keep(meant), "warning", kind)
        return spoiled

    def words_tried(self, behaviours: Sequence[str], others: Sequence[str]) -> None:
        """Warn of keys that look like a behaviour, unless it is given in our spelling too."""
        for key in sorted(self.keys.difference(others), key=str):
            if (ours := vocabulary.behaviour_meant_by(key, behaviours)) is None:
                continue
            for k, _ in self.present(key):
                if not any(name in ours and name in self.data[k] for name in behaviours):
                    hint = f"If it is meant for qgraph, write {ours}."
                    self.warn(k, key, f"has {quoted(key)}, which qgraph does not read", hint)

    def words_to_convert(self) -> None:
        """Warn of a station's keys that give a quantity of ours in other terms."""
        for key in sorted(self.keys, key=str):
            if (conversion := vocabulary.conversion_for(key)) is None:
                continue
            for k, value in self.present(key):
                plain = value.casefold() if isinstance(value, str) else as_float(value)
                is_settled = any(self.data[k].get(ours) is not None for ours in conversion.ours)
                if not (is_settled or plain in conversion.harmless):
                    hint = f"If it is meant for qgraph, write {conversion.cure}."
                    self.warn(k, key, f"has {quoted(key)}, which qgraph does not read", hint)

    def warn(self, k: int, key: str, text: str, hint: str) -> None:
        self.report(k, key, text, hint, "unknown-attribute", severity="warning")

    def _matters(self, k: int, meant: str, value: object) -> bool:
        """Whether the value would change the model if it were read as ours."""
        return not (vocabulary.is_given(meant, self.data[k]) or vocabulary.is_default(meant, value))

    def _near_miss(self, key: str, meant: str, misspelt: bool, kind: str) -> list[int]:
        spoiled, harmless = [], []
        for k, value in self.present(key):
            if self._matters(k, meant, value):
                spoiled.append(k)
            elif misspelt or not vocabulary.is_given(meant, self.data[k]):
                harmless.append(k)
        hint = f"Did you mean '{meant}'?" if misspelt else _rename_or_keep(meant)
        self._report_key(spoiled, key, meant, hint, "error", kind)
        self._report_key(harmless, key, meant, hint, "warning", kind)
        return spoiled

    def _report_key(
        self, places: list[int], key: str, meant: str, hint: str, severity: str, kind: str
    ) -> None:
        """One finding for all the places that have the key, since they have one cure."""
        if not places:
            return
        found = [self.place(k) for k in places]
        message = f"{found[0].words} has {quoted(key)}, which qgraph does not read."
        if len(found) > 1:
            noun = {"node": "station", "edge": "edge"}.get(kind, "route")
            message += f" The same goes for {counted(len(found) - 1, f'more {noun}')}."
            # The line would overwrite any value of ours that stands beside the key.
            if kind and not any(
                vocabulary.is_given(meant, self.data[k]) for k, _ in self.present(key)
            ):
                hint += f" For all at once: {_renaming(key, meant, kind)}"
        aspect = vocabulary.aspect_of(meant)
        self.faults.add(
            "unknown-attribute",
            message,
            hint,
            nodes=list(dict.fromkeys(node for place in found for node in place.nodes)),
            edges=[edge for place in found for edge in place.edges],
            severity=severity,
            aspect=aspect,
            at=found[0].station,
            topic=key,
        )
        if severity == "error":
            self.faults.doubted[aspect].update(place.station for place in found)


def _rename_or_keep(meant: str) -> str:
    return f"Did you mean '{meant}'? Rename it, or if it is your own, set '{meant}' too."


def _renaming(key: str, meant: str, kind: str) -> str:
    return f"nx.set_{kind}_attributes(G, nx.get_{kind}_attributes(G, {key!r}), {meant!r})"


def _are_valid(plain: Array, rule: Rule) -> bool:
    """Whether each number keeps the rule. NaN stands for one that is absent."""
    given = plain[~np.isnan(plain)]
    given = given[given != 0] if rule.or_zero else given
    if len(given) and not (given.min() >= rule.least and given.max() <= rule.most):
        return False
    return not (rule.whole and (given != np.floor(given)).any())
