"""Finding a table in a sheet: its header, under any title, and the settings around it."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from qgraph.base.units import of_kind
from qgraph.base.wording import folded, quoted
from qgraph.errors import InvalidInputError
from qgraph.io.builder import spelled_right
from qgraph.io.numerals import is_doubtful, quantity_or_none, split_list
from qgraph.io.source import Unreadable
from qgraph.io.tables.sheets import Sheet
from qgraph.model.vocabulary import (
    EDGE_KEYS,
    GRAPH_KEYS,
    NODE_KEYS,
    RATE_KEYS,
    TIME_KEYS,
    TIMED_KEYS,
    meant_by,
)

HEADER_ROWS = 1000
NAME_WORDS = ("station", "stations", "stationname", "name", "node", "id", "queue", "from")
FROM_WORDS = ("from", "source", "fromstation")
TO_WORDS = ("to", "target", "destination", "tostation")
SUMMARY_WORDS = ("total", "totals", "grandtotal", "sum", "average")
BLANK_MARKS = ("-", "–", "—")
OWN_SETTING = "graph."
_BY_CLASS = re.compile(r"(.+?)\s*\[(.+)\]", re.S)
_WITH_UNIT = re.compile(
    r"(.+?)\s*(\(.*\)|/.+| per .+| in .+|[ _](ms|s|sec|min|h|hours|minutes|seconds))", re.I
)
_PADDED = re.compile(r"0\d+(\.\d*)?")
_UNITS = {"s", "ms", "sec", "min", "h", "1/s", "1/min", "1/h", "%"}


def text_of(cell: Any) -> str:
    """A cell as a name: the number 1.0 in a workbook is the station 1."""
    if type(cell) is str:
        return cell
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return "" if cell is None else str(cell)


def attribute_in(heading: str, known: tuple[str, ...]) -> tuple[str, str | None] | None:
    """The attribute and the class in a heading such as 'Service Time [gold]'."""
    split = _BY_CLASS.fullmatch(heading)
    if split and split[2] not in _UNITS and (key := spelled_right(split[1], known)):
        return key, split[2].strip()
    return (key, None) if (key := spelled_right(heading, known)) else None


def unit_in(heading: str) -> tuple[str, str] | None:
    """'Service time (ms)' as the heading without its unit, and the unit."""
    by_class = _BY_CLASS.fullmatch(heading)
    if by_class and by_class[2] not in _UNITS and (inner := unit_in(by_class[1])):
        return f"{inner[0]} [{by_class[2]}]", inner[1]
    split = by_class if by_class and by_class[2] in _UNITS else _WITH_UNIT.fullmatch(heading)
    if split and attribute_in(split[1], (*NODE_KEYS, *EDGE_KEYS, *TIME_KEYS)):
        return split[1], re.sub(r"^(in |1(?=/))", "", split[2].strip(" _()"), flags=re.I)
    return None


def with_units_in_cells(table: Table) -> Table:
    """The table with the units of its headings, or of a row beneath them, in each cell."""
    sheet, start = table.sheet, table.start
    headings, units = table.headings, dict[int, str]()
    body = sheet.rows[start + 1 :]
    below = {
        k: text_of(c).strip("()[] ")
        for k, c in enumerate(body[0][1] if body else ())
        if c is not None
    }
    timed = {k for k, heading in enumerate(headings) if attribute_in(heading, TIMED_KEYS)}
    marks = [text for k, text in below.items() if k in timed and text not in BLANK_MARKS]
    if marks and all(
        re.fullmatch(r"(1\s*/)?[^\d]+", text) and quantity_or_none(f"1 {text.lstrip('1')}")
        for text in marks
    ):
        units = {k: below[k].lstrip("1") for k in timed & below.keys() if below[k] in marks}
        body = body[1:]
    for k, heading in enumerate(headings):
        if found := unit_in(heading):
            ours = attribute_in(found[0], (*TIMED_KEYS, *EDGE_KEYS))
            try:
                is_read = ours and (
                    found[1] == "%"
                    if ours[0] in EDGE_KEYS
                    else of_kind(f"1 {found[1]}", ours[0] in RATE_KEYS)
                )
            except InvalidInputError as error:
                raise sheet.error(f"The heading {quoted(heading)} {error}.", table.row, k) from None
            if is_read:
                headings[k], units[k] = found
            elif attribute_in(found[0], (*NODE_KEYS, *EDGE_KEYS)):
                problem = (
                    f"The heading {quoted(heading)} has a unit that is not read. Write one such "
                    "as (ms) or (per hour), or none."
                )
                raise sheet.error(problem, table.row, k)
    if not units:
        return table

    def timed_cell(cell: Any, unit: str | None) -> Any:
        if unit is None or not isinstance(cell, str | int | float):
            return cell
        # A number from a workbook must not look like one with a thousands separator.
        items = (
            split_list(cell)
            if isinstance(cell, str)
            else [repr(cell) + "0" * is_doubtful(repr(cell))]
        )
        return "; ".join(
            f"{item} {unit}" if re.fullmatch(r"[\d.,eE+-]*\d", item) else item for item in items
        )

    body = [(n, [timed_cell(c, units.get(k)) for k, c in enumerate(cells)]) for n, cells in body]
    header = (table.row, [heading or None for heading in headings])
    return Table(replace(sheet, rows=[*sheet.rows[:start], header, *body]), start)


@dataclass(frozen=True)
class Table:
    sheet: Sheet
    start: int  # The header's position among the sheet's rows.

    @property
    def row(self) -> int:
        return self.sheet.rows[self.start][0]

    @property
    def headings(self) -> list[str]:
        return [text_of(cell) for cell in self.sheet.rows[self.start][1]]

    def column(self, words: Collection[str]) -> int | None:
        headings = [folded(heading) for heading in self.headings]
        return next((headings.index(word) for word in words if word in headings), None)

    def body(self, keys: Collection[int]) -> Iterator[tuple[int, dict[int, Any]]]:
        """Each row's number and filled cells. `keys` are the columns that hold names."""
        headings, sheet = self.headings, self.sheet
        seen: dict[str, int] = {}
        for column, heading in enumerate(headings):
            if heading and seen.setdefault(heading, column) != column:
                raise sheet.error(
                    f"{quoted(heading)} heads two columns. Keep one.", self.row, column
                )
        for number, cells in sheet.rows[self.start + 1 :]:
            filled = {column: cell for column, cell in enumerate(cells) if cell is not None}
            if len(filled) == 1 and text_of(next(iter(filled.values()))).startswith("#"):
                continue
            if sheet.delimiter == ",":
                self._check_commas(number, cells, keys, len(headings))
            for column, cell in filled.items():
                if isinstance(cell, Unreadable):
                    raise sheet.error(cell, number, column)
                if column not in keys and not (column < len(headings) and headings[column]):
                    raise sheet.error(f"{quoted(cell)} is under no heading.", number, column)
            for column in keys:
                if column not in filled:
                    raise sheet.error("A station's name is missing here.", number, column)
            yield number, {k: c for k, c in filled.items() if k in keys or c not in BLANK_MARKS}

    def _check_commas(
        self, number: int, cells: list[Any], keys: Collection[int], width: int
    ) -> None:
        """An unquoted 1,000 or 0,5 falls into two cells, and shifts the rest of its row."""
        for column, (left, right) in enumerate(pairwise(cells), 1):
            if (
                left
                and right
                and left.isdigit()
                and right[0].isdigit()
                and column - 1 not in keys
                and column not in keys
            ):
                is_padded = _PADDED.fullmatch(right) and attribute_in(
                    self.headings[column - 1] if column <= width else "", NODE_KEYS
                )
                if is_padded or len(cells) > width:
                    raise self.sheet.error(
                        f"'{left},{right}' looks like one number split at its comma. Write a "
                        "decimal point and no thousands separator, or part cells with semicolons.",
                        number,
                        column - 1,
                    )


def find(sheet: Sheet, is_header: Callable[[list[str]], bool]) -> Table | None:
    for start, (_, cells) in enumerate(sheet.rows[:HEADER_ROWS]):
        if setting_in(cells) is None and is_header([text_of(cell) for cell in cells]):
            return Table(sheet, start)
    return None


def is_station_header(headings: list[str]) -> bool:
    named = any(folded(heading) in NAME_WORDS for heading in headings)
    ours = [bool(attribute_in(h, NODE_KEYS) or unit_in(h)) for h in headings]
    return any(ours) and (named or not ours[0]) and not is_routing_header(headings)


def has_near_misses(headings: list[str]) -> bool:
    """A header with 'mu' and 'lambda' is read too, so that check() can give the right names."""
    named = any(folded(heading) in NAME_WORDS for heading in headings)
    return (
        named and not is_routing_header(headings) and any(meant_by(h, NODE_KEYS) for h in headings)
    )


def split_off_routing(stations: Table) -> list[Sheet]:
    """The sheet as two, if rows of routing stand beneath the stations."""
    sheet = stations.sheet
    for start, (_, cells) in enumerate(sheet.rows):
        is_from = folded(cells[0] or next(c for c in cells if c is not None)) in FROM_WORDS
        if start > stations.start and is_from and is_routing_header(list(map(text_of, cells))):
            return [
                replace(sheet, rows=sheet.rows[:start]),
                replace(sheet, rows=sheet.rows[start:]),
            ]
    return [sheet]


def is_routing_header(headings: list[str]) -> bool:
    words = {folded(heading) for heading in headings}
    has_service = any(attribute_in(heading, NODE_KEYS) for heading in headings)
    return bool(words.intersection(FROM_WORDS) and words.intersection(TO_WORDS)) and not has_service


def setting_in(cells: list[Any]) -> tuple[str, str | None, Any, int] | None:
    """The attribute, class, value and column in a row such as 'population, 20'."""
    filled = [(column, cell) for column, cell in enumerate(cells) if cell is not None][:3]
    name, *value = re.split(r"\s*[:=]\s*", text_of(filled[0][1]), maxsplit=1)
    if len(filled) == 2 and text_of(filled[0][1]).startswith(OWN_SETTING):
        return text_of(filled[0][1]).removeprefix(OWN_SETTING), None, filled[1][1], filled[1][0]
    if folded(name) == "priorities" and not any(attribute_in(text_of(c), NODE_KEYS) for c in cells):
        ranks = [
            *filter(None, value),
            *(text_of(c) for c in cells[filled[0][0] + 1 :] if c is not None),
        ]
        return ("priorities", None, "; ".join(ranks), filled[0][0]) if ranks else None
    if (
        folded(name) == "timeunit"
        and len(given := [*filter(None, value), *(c for _, c in filled[1:])]) == 1
    ):
        return "time_unit", None, given[0], filled[0][0]
    if folded(name) == "pools" and len(filled) == 2 and text_of(filled[1][1]).startswith("{"):
        return "pools", None, filled[1][1], filled[1][0]
    values = [(filled[0][0], text) for text in value if text] + filled[1:]
    found = attribute_in(name, GRAPH_KEYS)
    if found is None or not values or any(folded(cell) in NAME_WORDS for _, cell in values):
        return None
    return (
        *found,
        ",".join(text_of(v) for _, v in values) if len(values) > 1 else values[0][1],
        values[0][0],
    )
