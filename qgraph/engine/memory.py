"""The records as NumPy and C lay them out, so that Python and the compiled engine share them.

A field that holds a record is a *link*. In a program it is the record's place in its table, or
NOBODY. In a run it is the record's address, or 0.
"""

from __future__ import annotations

import ctypes
import math
from itertools import accumulate
from typing import Any

import numpy as np

from qgraph.base.values import Array
from qgraph.engine.steps import records

_WORD = np.intp().itemsize
_SCALARS: dict[str, Any] = {
    "int": ctypes.c_int32,
    "Count": ctypes.c_int64,
    "float": ctypes.c_double,
    "Any": ctypes.py_object,
}
_KINDS = {"world": "World"} | {
    table: kind[len("Table[") : -1]
    for table, kind in records.World.__annotations__.items()
    if kind.startswith("Table[")
}
_HOMES = {kind: table for table, kind in _KINDS.items() if kind not in _SCALARS}
_FIELDS = {table: getattr(records, kind).__annotations__ for kind, table in _HOMES.items()}
# By table and field: the table that it links to.
LINKS = {
    table: {field: _HOMES[kind] for field, kind in _FIELDS.get(table, {}).items() if kind in _HOMES}
    for table in _KINDS
}


def _link(field: str) -> property:
    def follow(record: Any) -> Any:
        return record.known[getattr(record, field)]

    def point(record: Any, other: Any) -> None:
        setattr(record, field, 0 if other is None else ctypes.addressof(other))

    return property(follow, point)


def _struct(table: str) -> Any:
    fields = [
        (field, _SCALARS[kind]) if kind in _SCALARS else (f"_{field}", ctypes.c_size_t)
        for field, kind in _FIELDS[table].items()
    ]
    links = {field: _link(f"_{field}") for field in LINKS[table]}
    return type(_KINDS[table], (ctypes.Structure,), {"_fields_": fields, **links})


def _layout(table: str) -> np.dtype[Any]:
    if table not in _FIELDS:
        return np.dtype(_SCALARS[_KINDS[table]])
    kinds = [(f, _SCALARS.get(kind, np.intp)) for f, kind in _FIELDS[table].items()]
    return np.dtype([(f, np.intp if t is ctypes.py_object else t) for f, t in kinds], align=True)


_STRUCTS = {table: _struct(table) for table in _FIELDS}
TABLES = {table: _layout(table) for table in _KINDS}


def blank(name: str, size: int) -> Array:
    """Rows of a program's table."""
    table = np.zeros(size, TABLES[name])
    for field in LINKS[name]:
        table[field] = records.NOBODY
    return table


def _laid_out(sizes: dict[str, int]) -> tuple[dict[str, int], int]:
    """In bytes, where each table starts, and where the last one ends. All are whole words."""
    lengths = (math.ceil(size * TABLES[name].itemsize / 8) * 8 for name, size in sizes.items())
    *starts, end = accumulate(lengths, initial=0)
    return dict(zip(sizes, starts, strict=True)), end


class Image:
    """A program's tables in one block, which a run copies at once. Links count from its start."""

    def __init__(self, tables: dict[str, Array]) -> None:
        self.sizes = {name: len(table) for name, table in tables.items()}
        starts, size = _laid_out(self.sizes)
        self.words, marks = np.zeros(size // _WORD, np.intp), np.zeros(size // _WORD, np.intp)
        for name, table in tables.items():
            copy: Array = np.ndarray(len(table), table.dtype, self.words, starts[name])
            is_link: Array = np.ndarray(len(table), table.dtype, marks, starts[name])
            copy[:] = table
            for field, home in LINKS[name].items():
                is_link[field] = is_set = table[field] >= 0
                copy[field] = is_set * (starts.get(home, 0) + table[field] * TABLES[home].itemsize)
        self.links = np.flatnonzero(marks)


class _Known(dict[int, Any]):
    """The records by address, for the uncompiled engine. One outside the tables is an error."""

    def __init__(self, tables: dict[str, Array]) -> None:
        self._tables = tables

    def __missing__(self, address: int) -> Any:
        if not address:
            return self.setdefault(address, None)
        for name, table in self._tables.items():
            if 0 <= (offset := address - table.ctypes.data) < table.nbytes:
                self[address] = record = _STRUCTS[name].from_buffer(table, offset)
                record.known = self
                return record
        raise IndexError("A link leads out of the tables.")


class _Rows:
    """A table for the uncompiled engine. An index outside it is an error."""

    def __init__(self, table: Array, start: int, known: _Known) -> None:
        self._known = known
        self._addresses = range(start, start + table.nbytes, table.itemsize)

    def __getitem__(self, index: int) -> Any:
        return self._known[self._addresses[index % 2**62]]  # A negative one is made far too large.


class _Numbers:
    """The same for a table of floats."""

    def __init__(self, table: Array) -> None:
        self._values = table.data

    def __getitem__(self, index: int) -> Any:
        return self._values[index % 2**62]

    def __setitem__(self, index: int, value: Any) -> None:
        self._values[index % 2**62] = value


class Memory:
    """A run's own copy of a program's tables. The others start empty, with these sizes."""

    def __init__(self, image: Image, sizes: dict[str, int]) -> None:
        sizes = image.sizes | {
            name: sizes.get(name, 0) for name in TABLES if name not in image.sizes
        }
        starts, size = _laid_out(sizes)
        block = np.zeros(size // _WORD, np.intp)
        block[: len(image.words)], first = image.words, block.ctypes.data
        block[image.links] += first
        self.tables: dict[str, Array] = {
            k: np.ndarray(sizes[k], TABLES[k], block, at) for k, at in starts.items()
        }
        self._starts = {name: first + at for name, at in starts.items()}
        self._known = _Known(self.tables)
        self.world = _STRUCTS["world"].from_buffer(self.tables["world"])
        self.world.known = self._known
        for name in TABLES.keys() - {"world"}:
            self._show(name)

    def _show(self, name: str) -> None:
        table, start = self.tables[name], self._starts[name]
        setattr(self.world, f"_{name}", start)
        rows = _Rows(table, start, self._known) if name in _FIELDS else _Numbers(table)
        setattr(self.world, name, rows)

    def lengthen(self, name: str, size: int, used: int | None = None) -> None:
        """Rows that were never used are not copied, so the system need not find memory for them."""
        old, longer = self.tables[name][:used], np.zeros(size, TABLES[name])
        # As bytes, since NumPy copies records field by field.
        longer[: len(old)].view(np.uint8)[:] = old.view(np.uint8)
        shift = longer.ctypes.data - self._starts[name]
        self.tables[name], self._starts[name] = longer, longer.ctypes.data
        self._known.clear()
        self._show(name)
        for table, fields in LINKS.items():
            for links in (self.tables[table][f] for f, home in fields.items() if home == name):
                np.add(links, shift, out=links, where=links != 0)

    def places(self, name: str, field: str, rows: Any = slice(None)) -> Array:
        """Where these links lead, as in a program."""
        links, home = self.tables[name][field][rows], LINKS[name][field]
        return np.where(
            links, (links - self._starts[home]) // TABLES[home].itemsize, records.NOBODY
        )

    def close(self) -> None:
        """The records refer to each other, which would keep the tables in memory."""
        self._known.clear()
