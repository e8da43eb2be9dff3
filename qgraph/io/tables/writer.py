"""A network as tables."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from qgraph.base.wording import folded
from qgraph.io import plain
from qgraph.io.flat import Attributes, Dialect, Flat, is_tidy_name
from qgraph.io.graphs.toml_file import edge_value
from qgraph.io.tables.layout import BLANK_MARKS, OWN_SETTING, SUMMARY_WORDS, attribute_in
from qgraph.io.tables.sheets import Grid
from qgraph.model.vocabulary import EDGE_KEYS, GRAPH_KEYS, NODE_KEYS

_MOST_DESTINATION_COLUMNS = 100


def _is_clear(name: Any) -> bool:
    return is_tidy_name(name) and not name.startswith("#") and folded(name) not in SUMMARY_WORDS


DIALECT = Dialect(_is_clear)


def _cell(value: Any) -> Any:
    if type(value) in (int, float):
        return value
    return plain.to_text(value, lambda text: plain.is_tidy(text) and text not in BLANK_MARKS)


def _spread(data: Attributes, known: tuple[str, ...]) -> Attributes:
    """A value by class gets a column for each class, where the headings can say so."""
    cells: Attributes = {}
    for key, value in data.items():
        names = (
            value
            if key in known and isinstance(value, dict) and "distribution" not in value
            else {}
        )
        if names and all(
            plain.is_tidy(name)
            and name[0] != "$"
            and attribute_in(f"{key}[{name}]", known) == (key, name)
            for name in names
        ):
            cells |= {f"{key}[{name}]": _cell(item) for name, item in value.items()}
        else:
            cells[key] = _cell(value)
    return cells


def _grid(first: list[str], rows: Iterable[Attributes]) -> list[list[Any]]:
    rows = list(rows)
    header = list(dict.fromkeys([*first, *(key for row in rows for key in row)]))
    header.sort(
        key=lambda heading: heading.startswith("to ") or (heading == "to" and heading not in first)
    )
    return [header, *([row.get(key) for key in header] for row in rows)]


def station_grid(flat: Flat, with_routing: bool) -> Grid:
    rows = {
        key: {"station": key, **_spread(data, NODE_KEYS)} for key, data in flat.stations.items()
    }
    onward: dict[str, Attributes] = {}
    for (tail, head), data in flat.edges.items() if with_routing else ():
        value = edge_value(data)
        onward.setdefault(tail, {})[head] = data if value == 0 else value  # A bare 0 is no edge.
    is_narrow = len({head for _, head in flat.edges}) <= _MOST_DESTINATION_COLUMNS
    for tail, heads in onward.items():
        columns = (
            {f"to {head}": value for head, value in heads.items()} if is_narrow else {"to": heads}
        )
        rows[tail] |= {heading: _cell(value) for heading, value in columns.items()}
    settings = [
        [key if key.partition("[")[0] in GRAPH_KEYS else OWN_SETTING + key, value]
        for key, value in _spread(flat.marked_graph, ("population", "reference")).items()
    ]
    # The reader knows the header by a column of ours, so there must be one.
    has_ours = any(key in NODE_KEYS for data in flat.stations.values() for key in data)
    return settings + _grid(["station"] + ["service_time"] * (not has_ours), rows.values())


def routing_grid(flat: Flat) -> Grid:
    rows = [{"from": a, "to": b, **_spread(data, EDGE_KEYS)} for (a, b), data in flat.edges.items()]
    if any("probability" in row for row in rows):
        # The reader would take an empty cell among these for an oversight.
        for row in rows:
            row.setdefault("probability", BLANK_MARKS[0])
    return _grid(["from", "to", "probability"], rows)
