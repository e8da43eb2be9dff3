"""The table of visits that a simulation can keep."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from qgraph.base.tables import Table, Tabular, require_pandas
from qgraph.base.values import Array, Labels, choice
from qgraph.model.workload import Workload

COLUMNS = ("case", "class", "station", "arrival", "start", "end", "outcome")
_OUTCOMES = Labels(("served", "abandoned", "lost", "dropped"), "outcome")
_SHOWN = 10


class Log(Tabular):
    """A row for each visit, in order of arrival. It is also a sequence of its rows.

    ``log["end"]`` is a column. A ``case`` is a customer, or one cycle of a closed class. ``start``
    is when its service first began, or None. ``outcome`` is ``"served"``, ``"abandoned"``,
    ``"lost"`` for one who was turned away there, or ``"dropped"`` for a cancelled request.

    Attributes:
        columns: The names of the columns.
    """

    columns = COLUMNS

    def __init__(self, work: Workload, visits: Array) -> None:
        self._visits = visits[np.lexsort((visits["case"], visits["entered"]))]
        self._work = work

    def __len__(self) -> int:
        return len(self._visits)

    def _column(self, name: str, rows: slice = slice(None)) -> list[Any]:
        work, visits = self._work, self._visits[rows]
        if name in ("class", "station", "outcome"):
            labels, codes = {
                "class": (work.classes, work.customer_class[visits["place"]]),
                "station": (work.stations, work.station[visits["place"]]),
                "outcome": (_OUTCOMES, visits["outcome"]),
            }[name]
            return list(labels.pick(codes.tolist()))
        if name == "start":
            return [time if time >= 0 else None for time in visits["started"].tolist()]
        return visits[{"arrival": "entered", "end": "ended"}.get(name, name)].tolist()

    def _rows(self, rows: slice) -> list[dict[str, Any]]:
        columns = [self._column(name, rows) for name in COLUMNS]
        return [dict(zip(COLUMNS, row, strict=True)) for row in zip(*columns, strict=True)]

    def __getitem__(self, key: int | slice | str) -> Any:
        if isinstance(key, str):
            return self._column(choice("column", key, COLUMNS))
        if isinstance(key, slice):
            return self._rows(key)
        return self._rows(slice(position := range(len(self))[key], position + 1))[0]

    def __iter__(self) -> Iterator[dict[str, Any]]:
        for first in range(0, len(self), 10_000):
            yield from self._rows(slice(first, first + 10_000))

    def to_dict(self) -> dict[str, Any]:
        """The rows as plain data."""
        return {"rows": list(self)}

    def to_pandas(self) -> Any:
        """A DataFrame of the rows. Needs pandas."""
        return require_pandas().DataFrame({name: self._column(name) for name in COLUMNS})

    def _tables(self) -> list[Table]:
        rows = [list(row.values()) for row in self._rows(slice(_SHOWN))]
        notes = [f"… and {len(self) - _SHOWN:,} more rows."] * (len(self) > _SHOWN)
        return [Table("Log of visits", COLUMNS, rows, notes, text_columns=3)]
