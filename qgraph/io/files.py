"""read() and write(): the format follows the file's name."""

from __future__ import annotations

import gc
import importlib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import networkx as nx

from qgraph.base.atomic import write_files, writing
from qgraph.base.wording import printable, quoted
from qgraph.errors import InvalidInputError, ReadError, WriteError
from qgraph.io import results
from qgraph.io.flat import Flat, first_difference, flatten
from qgraph.io.source import Source, Unreadable, load
from qgraph.io.tables import sheets
from qgraph.io.tables import writer as table_writer
from qgraph.io.tables.reader import read_tables
from qgraph.model.compiler import compile_graph
from qgraph.network import Network

PathLike = str | os.PathLike[str]
_MODULES = {
    ".toml": "graphs.toml_file",
    ".json": "graphs.json_file",
    ".graphml": "graphs.graphml_file",
    ".dot": "graphs.dot_file",
    ".gv": "graphs.dot_file",
}
_READ_ONLY = {".jsimg": "jmt.jsim_file", ".jsimw": "jmt.jsim_file", ".jmva": "jmt.jmva_file"}
_DELIMITED = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
_TABLES = (*_DELIMITED, ".xlsx", ".xlsm")
_WRITTEN = ".toml, .json, .graphml, .dot, .csv or .xlsx"


def _path(given: Any) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise InvalidInputError(f"Give a file's path, not a {type(given).__name__}.")
    return Path(given)


def _suffix(name: Any) -> str:
    return Path(name).suffix.lower()


def _module(suffix: str) -> Any:
    return importlib.import_module(f"qgraph.io.{(_MODULES | _READ_ONLY)[suffix]}")


def read(
    path: PathLike, *, routing: PathLike | None = None, encoding: str | None = None
) -> Network:
    """A network from a TOML, node-link JSON, GraphML, DOT, CSV, Excel or JMT file.

    Args:
        path: The file. Its ending gives the format.
        routing: A second table with the routing. For a table with "stations" in its name, the
            default is the file beside it with "routing" in that place, if there is one.
        encoding: Needed only for text that is neither Unicode nor Windows-1252.

    Raises :class:`ReadError`, which names the place and the cause. The model itself is not
    judged: that is for :func:`check`.
    """
    paths = [_path(path)]
    if _suffix(path) not in (*_MODULES, *_READ_ONLY, *_TABLES):
        advice = "Save it as .xlsx." if _suffix(path) in (".xls", ".ods") else ""
        raise Source(str(path), b"").error(
            advice or f"Its name must end in {_WRITTEN}, or in JMT's .jsimg, .jsimw or .jmva."
        )
    if routing is not None:
        paths.append(_path(routing))
        if not all(_suffix(each) in _TABLES for each in paths):
            raise ReadError("A separate routing file goes with CSV or Excel tables only.")
    sources = [load(each, encoding) for each in paths]
    G = _parse(sources)
    if routing is None and _suffix(path) in _DELIMITED and not G.number_of_edges():
        name = re.sub("(?i)stations", "routing", paths[0].name).lower()
        beside = [
            p for p in paths[0].parent.glob("*") if p.name.lower() == name != paths[0].name.lower()
        ]
        if beside:
            return _parse([*sources, load(beside[0], encoding)])
    return G


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A large file makes millions of objects and no garbage, and each search for some is wasted."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_collector_paused()
def _parse(sources: list[Source]) -> Network:
    if (suffix := _suffix(sources[0].name)) not in _TABLES:
        return _module(suffix).read(sources[0])
    found = []
    for source in sources:
        reader = sheets.read_csv if _suffix(source.name) in _DELIMITED else sheets.read_workbook
        found += reader(source)
    if not found:
        raise sources[0].error("It has no sheets.")
    return read_tables(found)


def write(G: Any, path: PathLike, *, routing: PathLike | None = None) -> None:
    """Save a network as TOML, node-link JSON, GraphML, DOT, CSV or Excel.

    ``G`` may also be a result, such as a solution or a sweep, for JSON, CSV or Excel.
    With ``routing``, a network's routing goes to that second CSV file.

    The old file stays whole until the new one is complete. If the new one would not read back
    as the same network, :class:`WriteError` says what would be lost, and nothing is written.
    """
    paths = [_path(each) for each in (path, routing) if each is not None]
    try:
        if routing is not None and (len(set(paths)) < 2 or {*map(_suffix, paths)} - {*_DELIMITED}):
            raise Unreadable("A separate routing file goes with CSV, and needs a name of its own.")
        is_result = hasattr(G, "to_dict") and type(G).__module__.startswith("qgraph.")
        with writing(paths[0]):
            contents = [_result(G, _suffix(path))] if is_result else _network(G, paths)
    except (Unreadable, UnicodeEncodeError) as error:
        raise WriteError(f"Cannot write {printable(path)}: {error}") from None
    write_files(dict(zip(paths, contents, strict=False)))


def as_toml(G: Any) -> str:
    try:
        return _network(G, [Path("model.toml")])[0].decode()
    except (Unreadable, UnicodeEncodeError) as error:
        raise WriteError(f"Cannot write it as TOML: {error}") from None


def _result(result: Any, suffix: str) -> bytes:
    if suffix == ".json":
        return f"{results.to_json(result.to_dict())}\n".encode()
    if suffix not in (*_DELIMITED, ".xlsx"):
        raise Unreadable("The name of a result's file must end in .csv, .xlsx or .json.")
    grids = results.result_grids(result)
    if suffix == ".xlsx":
        return sheets.write_workbook(grids)
    return sheets.write_csv(next(iter(grids.values())), _DELIMITED[suffix])


def _network(G: Any, paths: list[Path]) -> list[bytes]:
    suffix = _suffix(paths[0])
    if suffix not in (*_MODULES, *_DELIMITED, ".xlsx"):
        cause = "JMT's files are only read. " * (suffix in _READ_ONLY)
        raise Unreadable(f"{cause}End the name in {_WRITTEN}.")
    if not isinstance(G, nx.DiGraph) or G.is_multigraph() or not len(G):
        raise Unreadable(compile_graph(G).faults.findings()[0].message)
    dialect = (_module(suffix) if suffix in _MODULES else table_writer).DIALECT
    flat = flatten(G, dialect)
    contents = [_module(suffix).write(flat)] if suffix in _MODULES else _tables(flat, paths)
    try:
        again = _parse([Source(p.name, data) for p, data in zip(paths, contents, strict=True)])
    except ReadError as error:
        raise Unreadable(f"It would not read back. {error}") from None
    if (lost := first_difference(flat, flatten(again, dialect))) is not None:
        advice = "" if suffix == ".toml" else " A .toml file holds the most."
        raise Unreadable(f"{lost} would be lost or changed in a {quoted(suffix)} file.{advice}")
    return contents


def _tables(flat: Flat, paths: list[Path]) -> list[bytes]:
    is_workbook = _suffix(paths[0]) == ".xlsx"
    is_whole = len(paths) == 1 and not is_workbook
    grids = {"stations": table_writer.station_grid(flat, with_routing=is_whole)}
    grids |= {} if is_whole else {"routing": table_writer.routing_grid(flat)}
    if is_workbook:
        return [sheets.write_workbook(grids)]
    pairs = zip(paths, grids.values(), strict=True)
    return [sheets.write_csv(grid, _DELIMITED[_suffix(path)]) for path, grid in pairs]
