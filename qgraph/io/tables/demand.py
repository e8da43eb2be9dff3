"""read_schedule(): a workforce planner's table, with a row to each interval."""

from __future__ import annotations

import datetime
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from qgraph.base.units import SECOND, show_clock
from qgraph.base.wording import folded, listed, quoted
from qgraph.io.numerals import Numerals
from qgraph.io.source import Unreadable, load
from qgraph.io.tables.layout import SUMMARY_WORDS, text_of
from qgraph.io.tables.sheets import Sheet, read_csv, read_workbook
from qgraph.model.schedule import Schedule, clock_seconds

_DAY, _WEEK = 86_400, 604_800
_VOLUMES = re.compile(
    "volume|calls|arrivals|contacts|offered|demand|customers|requests|count|forecast"
)
_SERVERS = re.compile("servers|agents|staff")


def _start_of(cell: Any) -> float | None:
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    if isinstance(cell, str) and re.match(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d", cell):
        with suppress(ValueError):
            cell = datetime.datetime.fromisoformat(cell)
    if isinstance(cell, datetime.datetime):
        return _DAY * cell.toordinal() + (clock_seconds(cell.time()) or 0)
    return clock_seconds(
        re.split(r"\s*(?:[-–]| to )\s*", cell)[0] if isinstance(cell, str) else cell
    )


def _column(
    sheet: Sheet, header: tuple[int, list[Any]], first: list[Any], wanted: str | None
) -> int:
    row, headings = header[0], [text_of(cell) for cell in header[1]]
    numeric = [
        k for k, cell in enumerate(first) if _start_of(cell) is None and text_of(cell)[:1].isdigit()
    ]
    if wanted is not None:
        options = [k for k, heading in enumerate(headings) if folded(heading) == folded(wanted)]
    else:
        named = [k for k, heading in enumerate(headings) if _VOLUMES.search(folded(heading))]
        # If the first row's volume is not a number, that is best reported at its cell.
        options = [k for k in named if k in numeric] or numeric or named
    if len(options) != 1:
        raise sheet.error(
            f"Name the column of volumes, one of {listed(filter(None, headings), 'or')}.", row
        )
    return options[0]


def read_schedule(path: Any, *, column: str | None = None, encoding: str | None = None) -> Schedule:
    """A :class:`Schedule` from a CSV or Excel table of clock times and volumes.

    Each row gives the start of an interval, and the customers who come in it; or, under a heading
    such as "agents", the servers on duty. The last interval is as long as the one before, and then
    nobody comes. The period is a day, or as many days as the table spans.

    Args:
        path: The file.
        column: The heading of the values, if there are several columns of numbers.
        encoding: For text that is neither Unicode nor Windows-1252.
    """
    source = load(Path(path), encoding)
    sheets = read_workbook(source) if source.data[:2] == b"PK" else read_csv(source)
    for sheet in sheets:
        timed = (
            [k for k, c in enumerate(cells) if _start_of(c) is not None] for _, cells in sheet.rows
        )
        for start, columns in enumerate(timed):
            if columns and sum(cell is not None for cell in sheet.rows[start][1]) > 1:
                return _schedule(sheet, start, columns[0], column)
    raise source.error("It has no rows with a clock time, such as 08:30, and a volume.")


def _schedule(sheet: Sheet, start: int, clock: int, wanted: str | None) -> Schedule:
    header, rows = sheet.rows[start - 1] if start else (1, []), sheet.rows[start:]
    column = _column(sheet, header, rows[0][1], wanted)
    numerals = Numerals.judged_by(
        (c for _, cells in rows for c in cells), "." if sheet.delimiter in (",", "") else ""
    )
    starts, values = list[float](), list[float]()
    for number, cells in rows:
        cells = [*cells, *[None] * (max(clock, column) + 1 - len(cells))]
        if any(folded(text_of(cell)) in SUMMARY_WORDS for cell in cells) or text_of(
            cells[0]
        ).startswith("#"):
            continue
        named = _start_of(f"{cells[clock - 1]} {cells[clock]}") if clock else None
        if (time := _start_of(cells[clock]) if named is None else named) is None:
            raise sheet.error(
                f"{quoted(cells[clock])} is not a clock time, such as 08:30.", number, clock
            )
        if starts and time <= starts[-1]:
            raise sheet.error(
                "This time is not after the one above. Sort the rows, or name each day.",
                number,
                clock,
            )
        try:
            values.append(float(numerals.read("The volume", cells[column])))
        except Unreadable as error:
            raise sheet.error(error, number, column) from None
        if not 0 <= values[-1] < np.inf:
            raise sheet.error("A volume is a finite number, 0 or more.", number, column)
        starts.append(time)
    if len(starts) < 2:
        raise sheet.error("One row does not say how long an interval is. Give two.", rows[0][0])
    times = np.array(starts) - starts[0] // _DAY * _DAY * (starts[0] >= _WEEK)
    gaps = np.diff(times)
    # A gap that runs into another day is a night off, not one long interval.
    lengths = np.append(
        np.where((np.diff(times // _DAY) > 0) & (gaps > np.median(gaps)), np.median(gaps), gaps),
        gaps[-1],
    )
    is_staff = column < len(header[1]) and _SERVERS.search(folded(text_of(header[1][column])))
    period = _DAY * int(np.ceil((times[-1] + 1) / _DAY))
    period = _WEEK if period > _DAY and starts[0] < _WEEK else period
    steps: dict[str, Any] = {show_clock(end % period, SECOND): 0 for end in times + lengths}
    for time, length, value in zip(times, lengths, values, strict=True):
        steps[show_clock(time, SECOND)] = (
            value if is_staff else f"{value:.15g} per {length / 60:.15g} min"
        )
    return Schedule(steps, f"{period // 3600} h")
