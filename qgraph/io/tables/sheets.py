"""Grids of cells, from and to CSV and Excel files. A cell is text, a number or None."""

from __future__ import annotations

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any

from qgraph.base.wording import printable, quoted
from qgraph.errors import ReadError
from qgraph.io.numerals import is_doubtful
from qgraph.io.source import MOST_BYTES, Source, Unreadable

if TYPE_CHECKING:
    from openpyxl import Workbook

MOST_CELLS = 50_000_000
Grid = Sequence[Sequence[Any]]
# A spreadsheet runs a cell that starts like this, unless an apostrophe comes first.
_FORMULA = re.compile(r"'*[=+\-@]")
_MARKDOWN_RULE = re.compile(r"(?m)^[ |]*:?-{2,}:? *\|[ |:-]*$")
_END = "\x01"  # No text holds this, so it shows whether the last quotation was closed.
_BLANK = " \t\n\u00a0\u200b\u202f\u3000\ufeff"


@dataclass(frozen=True)
class Sheet:
    source: Source
    title: str
    rows: list[tuple[int, list[Any]]]  # Those that are not empty, with their numbers.
    delimiter: str = ""

    def place(self, row: int, column: int | None = None) -> str:
        letters, rest = "", 0 if column is None else column + 1
        while rest:
            rest, letter = divmod(rest - 1, 26)
            letters = chr(ord("A") + letter) + letters
        sheet = f"sheet {quoted(self.title)}, " if self.title else ""
        return f"{sheet}row {row}{f', column {letters}' if letters else ''}"

    def error(self, message: Any, row: int, column: int | None = None) -> ReadError:
        return self.source.error(message, self.place(row, column))


def _tidied(cell: Any) -> Any:
    return cell.strip(_BLANK) or None if isinstance(cell, str) else cell


def read_csv(source: Source) -> list[Sheet]:
    text = _without_bars(source.text())
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        delimiter, text = declared[1], "\n" + text[declared.end() :]
    else:
        delimiter = max(",;\t|", key=lambda mark: _evidence(text, mark))
    rows, cells_so_far = [], 0
    csv.field_size_limit(max(csv.field_size_limit(), MOST_BYTES))
    lines = io.StringIO(f"{text}\n{_END}")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t")
    for number, row in enumerate(reader, 1):
        if row == [_END]:
            break
        if row and row[-1].endswith(_END):
            raise source.error("A quotation mark is opened and never closed.", f"row {number}")
        cells = [_tidied(c[1:] if c[:1] == "'" and _FORMULA.match(c) else c) for c in row]
        if any(cells):
            rows.append((number, cells))
        if (cells_so_far := cells_so_far + len(row)) > MOST_CELLS:
            raise source.error(f"It has more than the limit of {MOST_CELLS:,} cells.")
    return [Sheet(source, "", rows, delimiter)]


def _without_bars(text: str) -> str:
    """A Markdown table loses its rule, and so reads as cells parted by bars."""
    return _MARKDOWN_RULE.sub("", text) if "|" in text[:10_000] else text


def _evidence(text: str, delimiter: str) -> tuple[int, int]:
    """How many of the first rows split into the same number of cells, and into how many.

    A header has no decimal commas, so only rows with no bare digits can set that number.
    """
    rows = list(islice(csv.reader(io.StringIO(text[:100_000]), delimiter=delimiter), 50))
    widths = [len(row) for row in rows if any(row)]
    headers = {len(row) for row in rows if any(row) and not re.search(r"\d,\d", ",".join(row[1:2]))}
    return max(((widths.count(n), n) for n in headers or widths if n > 1), default=(0, 0))


def write_csv(grid: Grid, delimiter: str = ",") -> bytes:
    def cell(value: Any) -> Any:
        if isinstance(value, float) and delimiter != "," and is_doubtful(repr(value)):
            return f"{value}0"
        return f"'{value}" if isinstance(value, str) and _FORMULA.match(value.lstrip()) else value

    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=delimiter, lineterminator="\n")
    writer.writerows(map(cell, row) for row in grid)
    text = stream.getvalue()
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")  # Excel needs the mark.


def read_workbook(source: Source) -> list[Sheet]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MOST_BYTES:
                raise source.error(f"It unpacks to more than {MOST_BYTES // 10**6} MB.")
            parts = [archive.read(name) for name in archive.namelist() if "worksheets/" in name]
            has_formulas = any(re.search(rb"<(\w+:)?f[ >/]", part) for part in parts)
            # Programs that cannot calculate save a 0, and ask the next reader to do the work.
            is_stale = any(
                re.search(rb"fullCalcOnLoad=.(1|true)", archive.read(name))
                for name in archive.namelist()
                if name.endswith("workbook.xml")
            )
        with warnings.catch_warnings(action="ignore"):  # About styles, which do not matter here.
            books = [
                openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=values)
                for values in [True, False][: 1 + has_formulas]
            ]
            pairs = zip(*(book.worksheets for book in books), strict=True)
            return [_sheet(source, is_stale, *same) for same in pairs]
    except ReadError:
        raise
    except Exception as error:  # A damaged archive can fail in any layer below openpyxl.
        cause = printable(error)[:100]
        raise source.error(f"It is not a whole .xlsx workbook ({cause}). Save it again.") from None


def _sheet(source: Source, is_stale: bool, values: Any, formulas: Any = None) -> Sheet:
    sheet, size = Sheet(source, values.title, []), 0
    for each in filter(None, [values, formulas]):
        each.reset_dimensions()
    merged = _Merged(values)
    written = iter(()) if formulas is None else formulas.iter_rows(values_only=True)
    for number, row in enumerate(values.iter_rows(), 1):
        cells = [_tidied(_shown(cell)) for cell in row]
        for column, typed in enumerate(next(written, ())):
            is_formula = typed is not None and typed != row[column].value
            is_missing = row[column].value is None and row[column].data_type == "n"
            if is_formula and (is_missing or (is_stale and row[column].value in (0, "0"))):
                cells[column] = Unreadable(
                    "This formula has no saved result. Open the workbook, and save it again."
                )
        merged.fill(number, cells)
        if any(cell is not None for cell in cells):
            sheet.rows.append((number, cells))
        if (size := size + len(row) + 1) > MOST_CELLS:
            raise source.error(f"It has more than the limit of {MOST_CELLS:,} cells.")
    return sheet


class _Merged:
    """A merged range is saved in its first cell alone, but is read as holding for all its rows."""

    def __init__(self, sheet: Any) -> None:
        from openpyxl.utils import range_boundaries

        with sheet._get_source() as stream:
            found = re.findall(rb"<(?:\w+:)?mergeCell +ref=.([A-Z]+\d+:[A-Z]+\d+)", stream.read())
        self._starting: dict[int, list[tuple[int, int, int]]] = {}
        for left, top, right, bottom in (range_boundaries(ref.decode()) for ref in found):
            self._starting.setdefault(top, []).append((left - 1, right, bottom))
        self._open: list[tuple[range, int, Any]] = []

    def fill(self, number: int, cells: list[Any]) -> None:
        for left, right, bottom in self._starting.get(number, ()):
            value = cells[left] if left < len(cells) else None
            # Text across columns is a title or a note. A number there holds for each column.
            columns = range(left, left + 1 if isinstance(value, str | None) else right)
            self._open.append((columns, bottom, value))
        self._open = [entry for entry in self._open if entry[1] >= number]
        if any(cell is not None for cell in cells):
            for columns, _, value in self._open:
                cells += [None] * (columns.stop - len(cells))
                cells[columns.start : columns.stop] = [value] * len(columns)


def _shown(cell: Any) -> Any:
    """The number 7 under the format 000 is the name 007."""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value


def write_workbook(grids: Mapping[str, Grid]) -> bytes:
    import openpyxl

    book, stream = openpyxl.Workbook(write_only=True), io.BytesIO()
    try:
        _fill_workbook(book, grids)
        book.save(stream)
    except OSError:
        _drop_scratch_files(book)
        raise
    return stream.getvalue()


def _drop_scratch_files(book: Workbook) -> None:
    """Left open, each would stay on a full disk, and complain when it is collected."""
    for sheet in book.worksheets:
        if (writer := sheet._writer) is not None:
            for step in (sheet.close, writer.close, writer.cleanup):
                with suppress(Exception):  # Which steps fail depends on where the disk ran out.
                    step()


def _fill_workbook(book: Workbook, grids: Mapping[str, Grid]) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    for title, grid in grids.items():
        if len(grid) > 1 << 20 or max(map(len, grid)) > 1 << 14:
            raise Unreadable("A sheet holds 1,048,576 rows of 16,384 cells, which is too few.")
        sheet = book.create_sheet(title)
        for column in range(min(max(map(len, grid)), 50)):
            sheet.column_dimensions[get_column_letter(column + 1)].width = 16

        def cell(value: Any, sheet: Any = sheet) -> Any:
            if value is None or type(value) in (int, bool):
                return value
            is_number = isinstance(value, float) and abs(value) < float("inf")
            result = WriteOnlyCell(sheet, printable(value))
            # Set by hand: "=…" stays text, and a float keeps the digit that openpyxl would drop.
            result.data_type = "n" if is_number else "s"
            return result

        for row in grid:
            sheet.append([cell(value) for value in row])
