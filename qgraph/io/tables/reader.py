"""A network from tables: the stations, and the routing beside them or in a table of its own."""

from __future__ import annotations

import datetime
import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from qgraph.base.values import as_float
from qgraph.base.wording import figure, folded, listed, quoted
from qgraph.errors import warn_structure
from qgraph.io import plain
from qgraph.io.behaviours import FORK_KEYS
from qgraph.io.builder import Builder, Place, edge_attributes, is_missing
from qgraph.io.flat import NAME, SWITCH, Attributes
from qgraph.io.graphs.toml_file import destinations
from qgraph.io.numerals import Numerals
from qgraph.io.source import Unreadable
from qgraph.io.tables import layout as table_layout
from qgraph.io.tables.layout import Table, attribute_in, find, text_of
from qgraph.io.tables.sheets import Sheet
from qgraph.model.compiler import compile_graph
from qgraph.model.vocabulary import (
    BEHAVIOUR_EDGE_KEYS,
    BEHAVIOUR_NODE_KEYS,
    EDGE_KEYS,
    GRAPH_KEYS,
    NODE_KEYS,
    STATED_EXIT,
    TIME_KEYS,
)
from qgraph.network import Network

_DESTINATION = re.compile(r"(?:to[\s_:.\-]+|->\s*|→\s*)(.+)", re.I | re.S)
_ZERO = re.compile(r"0+([.,]0*)?\s*%?")
# A matrix's corner, where it names the destinations first.
_TO_FROM = re.compile(r"(?:to|target|destination)\s*([\\/])\s*(?:from|source|origin)", re.I)
_EXITS = ("exit", "out", "outside", "leave", "sink")
Edge = tuple[Any, Any, Attributes, Place]


def read_tables(sheets: list[Sheet]) -> Network:
    stations = _only(sheets, "stations", table_layout.is_station_header)
    stations = stations or _only(sheets, "stations", table_layout.has_near_misses)
    if stations is None:
        raise sheets[0].source.error(
            "It has no table of stations. That needs a header row with 'station', and "
            "'service_time' or 'service_rate'; 'qgraph template' writes an example."
        )
    sheet, *others = table_layout.split_off_routing(stations)
    others += [other for other in sheets if other is not stations.sheet]
    stations = Table(sheet, stations.start)
    builder = Builder(sheet.source, any_case=True)
    builder.numerals = _numerals(stations)
    exits = _add_edges(builder, _read_stations(builder, table_layout.with_units_in_cells(stations)))
    routing = _only(others, "routing", table_layout.is_routing_header)
    if routing is not None:
        with_units = table_layout.with_units_in_cells(routing)
        exits |= _add_routing(builder, routing, _read_rows(with_units))
        # Earlier releases saved workbooks with such cells, which were meant.
        if with_units.sheet.delimiter:
            _warn_of_empty_cells(builder, with_units)
    elif routing := _only(others, "routing", lambda row: _is_matrix_header(row, builder.names)):
        exits |= _add_routing(builder, routing, _read_matrix(routing))
    for other in others:
        is_meant = not other.title or folded(other.title) in (
            "routing",
            "routes",
            "edges",
            "matrix",
        )
        if is_meant and other.rows and routing is None:
            raise other.error(
                "Routing needs the headings 'from', 'to' and 'probability', or the stations' names "
                "above and beside a matrix.",
                other.rows[0][0],
            )
    tables = {id(table.sheet): table.start for table in (stations, routing) if table}
    builder.source = sheet.source
    G = builder.finish(*_settings([(s, s.rows[: tables.get(id(s))]) for s in [sheet, *others]]))
    _keep_doubted_exits(G, exits)
    return G


def _keep_doubted_exits(G: Network, exits: Mapping[Hashable, float]) -> None:
    """An exit is no edge. Where it would look like a slip, the station says that it is meant."""
    if not any(exits.values()):
        return
    for finding in compile_graph(G).faults.findings("routing"):
        if finding.code == "stray-exit":
            for name in filter(exits.get, finding.nodes):
                G.nodes[name].setdefault(STATED_EXIT, exits[name])


def _only(sheets: list[Sheet], title: str, is_header: Any) -> Table | None:
    tables = [table for sheet in sheets if (table := find(sheet, is_header))]
    tables = [table for table in tables if folded(table.sheet.title) == title] or tables
    if len(tables) > 1:
        names = listed(table.sheet.title or table.sheet.source.name for table in tables)
        raise sheets[0].source.error(f"{names} all hold {title}. Keep one, or name one '{title}'.")
    return tables[0] if tables else None


def _numerals(table: Table) -> Numerals:
    cells = (cell for _, row in table.sheet.rows[table.start + 1 :] for cell in row)
    return Numerals.judged_by(cells, "." if table.sheet.delimiter in (",", "") else "")


def _place(table: Table, number: int, columns: Mapping[str, int]) -> Place:
    return lambda key: table.sheet.place(number, columns.get(key, columns.get("")))


def _cell(table: Table, number: int, column: int, cell: Any, is_ours: bool = True) -> Any:
    if type(cell) is not str:
        if isinstance(cell, datetime.time | datetime.timedelta) and attribute_in(
            table.headings[column] if column < len(table.headings) else "", TIME_KEYS
        ):
            return Numerals().read("service_time", cell)
        if is_ours and hasattr(cell, "isoformat"):
            message = "The spreadsheet took this for a date. Type it as a formula, such as =1/3."
            raise table.sheet.error(message, number, column)
    try:
        return plain.from_text(cell, plain.STRUCTURED) if is_ours else plain.from_text(cell)
    except Unreadable as error:
        raise table.sheet.error(error, number, column) from None


def _headings(table: Table, known: tuple[str, ...], skip: Iterable[Any]) -> dict[int, Any]:
    """By column, the attribute and the class that it holds."""
    found: dict[int, tuple[str, str | None]] = {}
    skipped, seen = set(skip), set()
    for column, heading in enumerate(table.headings):
        if column in skipped:
            continue
        ours = attribute_in(heading, known)
        if ours and ours in seen:
            raise table.sheet.error(f"Two columns hold {ours[0]}. Keep one.", table.row, column)
        seen |= {ours} - {None}
        behaviour = attribute_in(
            heading, BEHAVIOUR_NODE_KEYS if known is NODE_KEYS else BEHAVIOUR_EDGE_KEYS
        )
        found[column] = ours or (behaviour if behaviour and behaviour[1] else (heading, None))
    return found


def _attributes(
    table: Table, headings: Mapping[int, Any], number: int, cells: Mapping[int, Any]
) -> tuple[Attributes, dict[str, int]]:
    data: Attributes = {}
    columns = {}
    for column in headings.keys() & cells.keys() if len(cells) > 50 else cells:
        if column in headings:
            key, name = headings[column]
            value = _cell(
                table, number, column, cells[column], key in NODE_KEYS or key in EDGE_KEYS
            )
            if key in data and not (name and isinstance(data[key], dict)):
                message = f"{key} is given for all classes and by class. Keep one."
                raise table.sheet.error(message, number, column)
            data[key], columns[key] = {**data.get(key, {}), name: value} if name else value, column
    return data, columns


def _read_stations(builder: Builder, table: Table) -> list[Edge]:
    headings = table.headings
    if (first := table.column(table_layout.NAME_WORDS)) is None:
        first = min(
            column
            for _, row in table.sheet.rows[table.start :]
            for column, c in enumerate(row)
            if c is not None
        )
    rows = list(table.body([first]))
    if not rows:
        raise table.sheet.error("There are no stations under this header.", table.row)
    if folded(rows[-1][1][first]) in table_layout.SUMMARY_WORDS and len(rows) > 1:
        problem = "This looks like a row of totals. Delete it, or if it is a station, rename it."
        raise table.sheet.error(problem, rows[-1][0], first)
    names = {text_of(cells[first]) for _, cells in rows}
    any_case = {name.casefold() for name in names}
    heads, has_forks = {}, table.column(["dispatch"]) is not None and "dispatch" not in any_case
    ours = (*NODE_KEYS, *FORK_KEYS) if has_forks else NODE_KEYS  # A station is often called 'join'.
    for column, heading in enumerate(headings):
        if column != first and not attribute_in(heading, ours) and heading != NAME:
            prefixed = _DESTINATION.fullmatch(heading)
            if prefixed and f"to {prefixed[1]}" == heading and prefixed[1] in names:
                heads[column] = prefixed[1]
            elif heading.casefold() in any_case:
                heads[column] = heading
            elif prefixed:
                heads[column] = prefixed[1]
    to, chance = table.column(["to", "next"]), table.column(["probability"])
    chance = None if to is None else chance
    attributes = _headings(table, NODE_KEYS, [first, to, chance, *heads])
    edges: list[Edge] = []
    for number, cells in rows:
        key = text_of(cells[first])
        data, columns = _attributes(table, attributes, number, cells)
        builder.add_station(key, data, _place(table, number, columns | {"": first}))
        edges += _across(table, number, key, cells, heads) if heads else ()
        if to is not None and to in cells and (cells[to] in names or not is_missing(cells[to])):
            given = _cell(table, number, to, text_of(cells[to]))
            onward = {text_of(given): cells[chance]} if chance in cells else given
            place = _place(table, number, {"": to, "probability": chance or to})
            edges += [(key, head, edge, place) for head, edge in destinations(onward).items()]
    return edges


def _across(
    table: Table, number: int, tail: str, cells: Mapping[int, Any], heads: Mapping[int, str]
) -> list[Edge]:
    """The edges in a row that has a column for each destination."""
    edges: list[Edge] = []
    for column, cell in cells.items():
        if column in heads and not (is_missing(cell) or _ZERO.fullmatch(text_of(cell))):

            def place(key: str, column: int = column) -> str:
                return table.sheet.place(
                    table.row if key == "to" else number, None if key == "from" else column
                )

            data = edge_attributes(_cell(table, number, column, cell))
            edges.append((tail, heads[column], data, place))
    return edges


def _read_rows(table: Table) -> Iterable[Edge]:
    words = (table_layout.FROM_WORDS, table_layout.TO_WORDS, ["class"], ["nextclass"])
    tail, head, before, after = (table.column(each) for each in words)
    tail, head = tail or 0, head or 0  # The header was found by these two.
    headings = _headings(table, EDGE_KEYS, [tail, head, before, after])
    for number, cells in table.body([tail, head]):
        data, columns = _attributes(table, headings, number, cells)
        if after in cells and before not in cells:
            raise table.sheet.error("A 'next class' needs its 'class'.", number, after)
        if before in cells:
            entry = SWITCH.join(text_of(cells[k]) for k in (before, after) if k in cells)
            ways = [
                key
                for key in data
                if folded(key) in BEHAVIOUR_EDGE_KEYS and not isinstance(data[key], dict)
            ]
            data |= {key: {text_of(cells[before]): data[key]} for key in ways}
            if "probability" in data or not ways:
                data["probability"] = {entry: data.get("probability", 1)}
        place = _place(table, number, columns | {"from": tail, "to": head})
        yield text_of(cells[tail]), text_of(cells[head]), data, place


def _warn_of_empty_cells(builder: Builder, table: Table) -> None:
    """Among rows with a probability, one without may be an oversight. A dash says it is not."""
    chance = table.column(EDGE_KEYS)
    tail = table.column(table_layout.FROM_WORDS) or 0
    head = table.column(table_layout.TO_WORDS) or 0
    rows = list(table.body([tail, head]))
    if chance is None or not any(chance in cells for _, cells in rows):
        return
    as_typed = dict(table.sheet.rows)
    for number, cells in rows:
        if any(cell is not None for cell in as_typed[number][chance : chance + 1]):
            continue
        start, end = (builder.names.get(text_of(cells[column])) for column in (tail, head))
        if start is not None and end is not None and builder.is_taken_by_all(start, end):
            warn_structure(
                f"The edge {quoted(start)} → {quoted(end)} has an empty cell for its probability, "
                "so as its station's only edge it gets 1. Write 1 if everyone takes it, or 0 if "
                "nobody does."
            )


def _is_matrix_header(headings: list[str], names: Mapping[Any, Any]) -> bool:
    labels = [h for h in headings[1:] if h]
    labels = [
        found[1] if h not in names and (found := _DESTINATION.fullmatch(h)) else h for h in labels
    ]
    return bool(labels) and 2 * sum(label in names for label in labels) >= min(
        len(labels), len(names) + 1
    )


def _read_matrix(table: Table) -> Iterable[Edge]:
    rows = table.sheet.rows[table.start + 1 :]
    first = min((k for _, row in rows for k, cell in enumerate(row) if cell is not None), default=0)
    heads = {k: heading for k, heading in enumerate(table.headings) if k > first and heading}
    if table.headings[first] in {text_of(row[first]) for _, row in rows if len(row) > first}:
        raise table.sheet.error("Leave the corner above the rows' names empty.", table.row, first)
    is_transposed = _has_origins_on_top(table.headings[first])
    for number, cells in table.body([first]):
        edges = _across(table, number, text_of(cells[first]), cells, heads)
        yield from map(_turned_round, edges) if is_transposed else edges


def _has_origins_on_top(corner: str) -> bool:
    """A backslash pictures the corner's diagonal. A slash is written either way round."""
    found = _TO_FROM.fullmatch(corner)
    if found and found[1] == "/":
        warn_structure(
            f"The routing matrix has {quoted(corner)} in its corner, and is read with the origins "
            "down the side. Write from\\to if that is right, or to\\from if they are along the top."
        )
    return found is not None and found[1] == "\\"


def _turned_round(edge: Edge) -> Edge:
    tail, head, data, place = edge
    other_end = {"from": "to", "to": "from"}
    return head, tail, data, lambda key: place(other_end.get(key, key))


def _add_routing(builder: Builder, table: Table, edges: Iterable[Edge]) -> dict[Hashable, float]:
    """A table of its own may come from another file, with another decimal mark."""
    builder.source, own = table.sheet.source, _numerals(table)
    builder.numerals = own if own.mark else replace(own, mark=builder.numerals.mark)
    return _add_edges(builder, edges)


def _add_edges(builder: Builder, edges: Iterable[Edge]) -> dict[Hashable, float]:
    """A move to the exit is no edge, but it must agree with the rest of its row.

    Returns the probabilities of those exits, by station.
    """
    exits, stated = [], {}
    for tail, head, data, place in edges:
        if head not in builder.names and (prefixed := _DESTINATION.fullmatch(head)):
            head = prefixed[1]
        if head not in builder.names and folded(head) in _EXITS and tail in builder.names:
            exits.append((builder.names[tail], data.get("probability", 1), place))
        else:
            builder.add_edge(tail, head, data, place)
    for name, chance, place in exits:
        onward = [data.get("probability", 1) for data in builder.onward[name].values()]
        if not any(isinstance(given, dict) for given in [chance, *onward]):
            try:
                stated[name] = as_float(builder.numerals.read("probability", chance))
                total = stated[name] + sum(map(as_float, onward))
                if abs(total - 1) > 0.002:
                    raise Unreadable(
                        f"With its exit, {quoted(name)} sums to {figure(total)}, not 1."
                    )
            except Unreadable as error:
                raise builder.source.error(error, place("probability")) from None
    return stated


def _settings(parts: list[tuple[Sheet, list[tuple[int, list[Any]]]]]) -> tuple[Attributes, Place]:
    graph: Attributes = {}
    places = {}
    for sheet, rows in parts:
        for number, cells in rows:
            if (found := table_layout.setting_in(cells)) is not None:
                key, name, cell, column = found
                value = _cell(Table(sheet, 0), number, column, cell, key in GRAPH_KEYS)
                if key in graph and not (name and isinstance(graph[key], dict)):
                    raise sheet.error(f"{key} is given twice. Keep one.", number)
                graph[key] = {**graph.get(key, {}), name: value} if name else value
                places[key] = sheet.place(number, column)
    return graph, places.__getitem__
