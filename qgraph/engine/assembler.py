"""Writing a program for the engine: instructions with labels, terms, lines and resources."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qgraph.base.values import Array
from qgraph.engine.memory import TABLES, Image, blank
from qgraph.engine.steps import records as r
from qgraph.engine.steps.records import NOBODY

Sampler = Callable[[np.random.Generator, int], Array]
Label = int


class Term:
    """An expression. Arithmetic and comparisons on it write further terms."""

    __slots__ = ("code", "number")

    def __init__(self, code: Assembler, number: int) -> None:
        self.code, self.number = code, number

    def combined(self, kind: int, other: Value) -> Term:
        return self.code.term(kind, NOBODY, self, other)

    def __add__(self, other: Value) -> Term:
        return self.combined(r.PLUS, other)

    def __sub__(self, other: Value) -> Term:
        return self.combined(r.MINUS, other)

    def __mul__(self, other: Value) -> Term:
        return self.combined(r.TIMES, other)

    def __truediv__(self, other: Value) -> Term:
        return self.combined(r.OVER, other)

    def __mod__(self, other: Value) -> Term:
        return self.combined(r.MODULO, other)

    def __lt__(self, other: Value) -> Term:
        return self.combined(r.BELOW, other)

    def __le__(self, other: Value) -> Term:
        return self.combined(r.AT_MOST, other)

    def __gt__(self, other: Value) -> Term:
        return self.code.value(other) < self

    def __ge__(self, other: Value) -> Term:
        return self.code.value(other) <= self

    def equals(self, other: Value) -> Term:
        return self.combined(r.EQUAL, other)

    def at_most(self, other: Value) -> Term:
        return self.combined(r.LEAST, other)

    def at_least(self, other: Value) -> Term:
        return self.combined(r.MOST, other)

    def floor(self) -> Term:
        return self.code.term(r.FLOOR, NOBODY, self)

    def choose(self, if_true: Value, if_false: Value) -> Term:
        return self.code.term(r.CHOOSE, NOBODY, self, if_true, if_false)


Value = Term | float


class Option(NamedTuple):
    """One way to meet a need. Its fields are those of the record."""

    resource: int
    yields: bool = False
    units: float = 1
    keep_free: float = 0
    urgency: float = 0
    speed: float = 1


class Need(NamedTuple):
    tag: int
    options: tuple[Option, ...]


@dataclass(frozen=True)
class Program:
    """All that a run needs, in a form that can be sent to another machine."""

    tables: dict[str, Array]
    samplers: list[tuple[Sampler, str]]  # By stream, with the name that seeds it.
    functions: list[Any]
    daemons: list[int]  # Where the jobs start that are there in every run.
    most_holds: int  # Of one job.
    most_ranks: int  # Those of them that can be displaced.
    resource_names: list[str]
    headings: dict[int, str]
    variables: list[int]  # The places of the numbers that hold a level of some kind,
    moments: list[int]  # and of those that hold a time on the clock.

    @cached_property
    def image(self) -> Image:
        return Image(self.tables)


class Assembler:
    """`here` is the label of the next instruction, which is also where the last one leads."""

    def __init__(self) -> None:
        self._rows: dict[str, list[Any]] = {name: [] for name in TABLES}
        self._places = [NOBODY]  # By label: its instruction, or ~ the label that it means.
        self._terms: dict[tuple[float, ...], Term] = {}
        self._streams: dict[Hashable, int] = {}
        self._samplers: list[tuple[Sampler, str]] = []
        self._claims: list[tuple[int, float, int]] = []
        self._ties: list[int] = []
        self._daemons: list[Label] = []
        self._headings: dict[Label, str] = {}
        self._variables: list[int] = []
        self._moments: list[int] = []
        self.resource_names: list[str] = []
        self.functions: list[Any] = []
        self.attribute_count, self.alarms, self.rescue = 0, NOBODY, NOBODY
        self.here, self._is_counted = self.label(), False
        self._instructions = self._rows["program"]

    def label(self) -> Label:
        self._places.append(NOBODY)
        return len(self._places) - 1

    def go_to(self, label: Label) -> None:
        if self._is_counted:
            self.emit(r.NOTE, r.COUNT)
        self._places[self.here], self.here = ~label, self.label()

    def mark(self, label: Label | None = None, heading: str = "") -> Label:
        """What came before runs on into this label."""
        label = self.label() if label is None else label
        self.go_to(label)
        self.here = label
        if heading:
            self._headings[label] = heading
        return label

    def daemon(self, heading: str, count: int = 1) -> Label:
        self._daemons += [self.mark(heading=heading)] * count
        return self.here

    @property
    def next_instruction(self) -> int:
        return len(self._instructions)

    def counter(self) -> int:
        """The place of an instruction that those who are here now will pass, and no others."""
        self._is_counted = True
        return len(self._instructions)

    def emit(
        self,
        operation: int,
        mode: int = 0,
        target: int = NOBODY,
        amount: Value | None = None,
        detail: int = NOBODY,
        clock: int = NOBODY,
        otherwise: Label = NOBODY,
    ) -> int:
        at, term = len(self._instructions), NOBODY if amount is None else self.number_of(amount)
        self._places[self.here], self.here, self._is_counted = at, self.label(), False
        line = target if operation == r.SEIZE else NOBODY
        jumps = self.here, otherwise, self.rescue
        self._instructions.append((operation, mode, target, detail, term, clock, line, *jumps, at))
        return at

    def unless(self, condition: Term, otherwise: Label) -> None:
        self.emit(r.BRANCH, r.IF, amount=condition, otherwise=otherwise)

    def when(self, condition: Term, label: Label) -> None:
        self.unless(condition, rest := self.label())
        self.go_to(label)
        self.mark(rest)

    def branch(self, mode: int, by: Term, ways: Iterable[tuple[float, Label, int]]) -> None:
        """Each way is a record's fields."""
        first = len(table := self._rows["ways"])
        table.extend(ways)
        self.emit(r.BRANCH, mode, first, by, len(table))

    def set(self, variable: Term, value: Value) -> None:
        kind, place, _, offset, *_ = self._rows["terms"][variable.number]
        self.emit(r.SET, r.OWN if kind == r.ATTRIBUTE else r.SHARED, place, value, offset)

    def term(self, kind: int, place: int = NOBODY, *operands: Value, value: float = 0) -> Term:
        row = (kind, place, value, *map(self.number_of, operands), *[NOBODY] * (3 - len(operands)))
        if (found := self._terms.get(row)) is None:
            found = self._terms[row] = Term(self, self._add("terms", row))
        return found

    def value(self, value: Value) -> Term:
        return value if isinstance(value, Term) else self.term(r.CONSTANT, value=float(value))

    def number_of(self, value: Value) -> int:
        return self.value(value).number

    def numbers(self, values: Iterable[float]) -> int:
        first = len(table := self._rows["numbers"])
        table.extend(values)
        return first

    def looked_up(self, values: Iterable[float], index: Term | None = None) -> Term:
        """An entry of a new list, which can also be set."""
        return self.term(r.NUMBER, self.numbers(values), *[index] if index is not None else [])

    def place_of(self, variable: Term) -> int:
        return self._rows["terms"][variable.number][1]

    def variable(self, value: float = 0.0) -> Term:
        """A number that all jobs share. A run has not settled until it has."""
        self._variables.append(self.place_of(term := self.looked_up([value])))
        return term

    def moment(self) -> Term:
        """A variable that holds a time on the clock. What must settle is the time left until it."""
        self._moments.append(self.place_of(term := self.looked_up([0.0])))
        return term

    def running_total(self) -> Term:
        """A variable that grows for as long as the run lasts, and so need not settle."""
        return self.looked_up([0.0])

    def attribute(self) -> Term:
        """A number that each job has, and passes on to its copies."""
        self.attribute_count += 1
        return self.term(r.ATTRIBUTE, self.attribute_count - 1)

    def stream(self, kind: Hashable, name: str, sampler: Sampler) -> int:
        if (kind, name) not in self._streams:
            self._streams[kind, name] = len(self._samplers)
            self._samplers.append((sampler, name))
        return self._streams[kind, name]

    def _add(self, table: str, row: Any) -> int:
        self._rows[table].append(row)
        return len(self._rows[table]) - 1

    def resource(self, name: str, units: float, **fields: float) -> int:
        self.resource_names.append(name)
        return self._add("resources", {"units": units, "most": units or math.inf, **fields})

    def clock(self, tie: int, **fields: float) -> int:
        """Of clocks that ring together, that with the least `tie` is first."""
        self._ties.append(tie)
        return self._add("clocks", {"factor": 1, "pace": 1, **fields})

    @property
    def next_clock(self) -> int:
        return len(self._ties)

    def route(self, places: Sequence[int], row: int) -> int:
        first = self.numbers(places)
        return self._add("routes", (first, first + len(places), row))

    def line(self, needs: Sequence[Need], order: int = r.OLDEST_FIRST, group: int = NOBODY) -> int:
        rows, number = self._rows, len(self._rows["lines"])
        may_displace = False
        for need in needs:
            rows["needs"].append(
                (start := len(rows["options"]), start + len(need.options), need.tag)
            )
            rows["options"] += need.options
            for option in need.options:
                self._claims.append((option.resource, option.urgency, number))
                may_displace |= "gives_way" in rows["resources"][option.resource]
        (tag, (first, *others)), end = needs[0], len(rows["needs"])
        is_plain = first == Option(first.resource, urgency=first.urgency) and tag != NOBODY
        only = first.resource if is_plain and not (needs[1:] or others or may_displace) else NOBODY
        return self._add("lines", (only, tag, order, end - len(needs), end, may_displace, group))

    def places_of(self, labels: Any) -> Array:
        """The instruction at each of these labels. Call it once all are written."""
        places = np.array([*self._places, NOBODY])
        is_alias = np.array(self._places) < NOBODY
        for _ in range(len(places).bit_length()):
            places[:-1][is_alias] = places[~places[:-1][is_alias]]
            if not (is_alias := places[:-1] < NOBODY).any():
                break
        return places[labels]

    def finish(self, most_holds: int, **settings: int) -> Program:
        self._claims.sort()
        self._rows["claims"] = [claim[1:] for claim in self._claims]
        tables = {name: _table(name, rows) for name, rows in self._rows.items() if rows}
        places = self.places_of(slice(None))
        for name, field in _JUMPS:
            if name in tables:
                tables[name][field] = places[tables[name][field]]
        if "resources" in tables:
            resources, owners = tables["resources"], [claim[0] for claim in self._claims]
            edges = np.searchsorted(owners, np.arange(len(resources) + 1))
            resources["claims_from"], resources["claims_to"] = edges[:-1], edges[1:]
            resources["is_simple"] = resources["paces"] == NOBODY
            for resource, _, line in self._claims:
                if self._rows["lines"][line][0] == NOBODY:
                    resources["is_simple"][resource] = False
        tables["clocks"] = self._seeded(tables)
        settings |= {"attribute_count": self.attribute_count, "alarms": self.alarms}
        tables["world"] = _table("world", [settings | {"leaves": len(tables["clocks"])}])
        return Program(
            tables,
            self._samplers,
            self.functions,
            places[self._daemons].tolist(),
            most_holds,
            most_holds * any(option.yields for option in self._rows["options"]),
            self.resource_names,
            {int(places[label]): heading for label, heading in self._headings.items()},
            self._variables,
            self._moments,
        )

    def _seeded(self, tables: dict[str, Array]) -> Array:
        """The clocks, each with its leaf in the tournament. Idle ones fill up its bottom row."""
        leaves = 1 << max(len(self._ties) - 1, 1).bit_length()
        clocks = _table("clocks", self._rows["clocks"] + [{}] * (leaves - len(self._ties)))
        order = np.argsort(self._ties + [math.inf] * (leaves - len(self._ties)), kind="stable")
        clocks["leaf"][order] = leaves + np.arange(leaves)
        tables["matches"] = matches = np.zeros(2 * leaves, TABLES["matches"])
        matches["bits"], matches["clock"][leaves:] = np.float64(math.inf).view(np.int64), order
        return clocks


_JUMPS = (("program", "then"), ("program", "otherwise"), ("program", "rescue"), ("ways", "then"))


def _table(name: str, rows: list[Any]) -> Array:
    """A row is a number, a record's first fields in order, or some of them by name."""
    table = blank(name, len(rows))
    if table.dtype.names is None:
        table[:] = rows
    elif isinstance(rows[0], dict):
        for field in set().union(*rows):
            usual = table[field][0].item()
            table[field] = [row.get(field, usual) for row in rows]
    else:
        for field, column in zip(table.dtype.names, zip(*rows, strict=True), strict=False):
            table[field] = column
    return table
