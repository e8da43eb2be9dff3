"""networkx's node-link JSON."""

from __future__ import annotations

import json
import re
from collections import Counter
from functools import partial
from typing import Any

from qgraph.base.wording import quoted
from qgraph.io.builder import Builder
from qgraph.io.flat import Dialect, Flat
from qgraph.io.source import Source, Unreadable
from qgraph.network import Network


def _is_native(name: Any) -> bool:
    parts = name if type(name) is tuple else [name]
    return all(type(part) in (str, int) for part in parts)


DIALECT = Dialect(_is_native)
UNDIRECTED = "The graph is undirected, so it does not say which way customers go."


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(result := dict(pairs)) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise Unreadable(f"The key {quoted(key)} is given twice in one object. Keep one.")
    return result


def read(source: Source) -> Network:
    try:
        document = json.loads(source.text(), object_pairs_hook=_object)
    except RecursionError:
        raise source.too_deep() from None
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise source.error(f"The JSON is broken or cut short: {error.msg}.", place) from None
    except (Unreadable, ValueError) as error:
        raise source.error(error) from None
    if not isinstance(document, dict) or ("edges" in document) == ("links" in document):
        raise source.error("Node-link JSON is an object with 'nodes', and 'edges' or 'links'.")
    if document.get("directed") is False:
        raise source.error(f"{UNDIRECTED} Save a DiGraph.")

    def entries(name: str, *needed: str) -> list[tuple[dict[str, Any], list[Any], Any]]:
        if not isinstance(document.get(name), list):
            raise source.error(f"'{name}' must be a list.")
        for k, entry in enumerate(document[name]):
            if not isinstance(entry, dict) or not all(key in entry for key in needed):
                raise source.error(f"It needs {' and '.join(map(quoted, needed))}.", f"{name}[{k}]")
        return [
            (entry, [entry.pop(key) for key in needed], partial(_place, name, k))
            for k, entry in enumerate(document[name])
        ]

    builder = Builder(source)
    for data, (key,), place in entries("nodes", "id"):
        builder.add_station(key, data, place)
    for data, ends, place in entries(
        "links" if "links" in document else "edges", "source", "target"
    ):
        if document.get("multigraph"):
            data.pop("key", None)
        builder.add_edge(ends[0], ends[1], data, place)
    if not isinstance(graph := document.get("graph") or {}, dict):
        raise source.error("'graph' must be an object.")
    return builder.finish(graph, lambda key: f"graph.{key}")


def _place(name: str, position: int, _: str) -> str:
    return f"{name}[{position}]"


def write(flat: Flat) -> bytes:
    nodes = [{"id": key, **data} for key, data in flat.stations.items()]
    edges = [{"source": a, "target": b, **data} for (a, b), data in flat.edges.items()]
    parts = ['"directed": true', '"multigraph": false', f'"graph": {json.dumps(flat.marked_graph)}']
    for name, entries in (("nodes", nodes), ("edges", edges)):
        lines = ",".join(f"\n    {json.dumps(entry)}" for entry in entries)
        parts.append(f'"{name}": [{lines}\n  ]')
    text = "{\n  " + ",\n  ".join(parts) + "\n}\n"
    # JSON has no Infinity, but every parser reads this number as it.
    return re.sub(r'("(?:\\.|[^"\\])*+")|Infinity', lambda m: m[1] or "1e999", text).encode()
