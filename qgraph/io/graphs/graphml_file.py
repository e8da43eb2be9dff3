"""GraphML, through networkx. A value that is not a number or text is held as JSON."""

from __future__ import annotations

import io
import warnings
from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import Any
from xml.etree.ElementTree import tostring

import networkx as nx

from qgraph.base.wording import printable, quoted
from qgraph.io import plain
from qgraph.io.builder import Builder, spelled_right
from qgraph.io.flat import Attributes, Dialect, Flat, is_tidy_name
from qgraph.io.graphs.json_file import UNDIRECTED
from qgraph.io.source import Source, Unreadable
from qgraph.model.vocabulary import EDGE_KEYS, GRAPH_KEYS, NODE_KEYS
from qgraph.network import Network

DIALECT = Dialect(is_tidy_name)


def read(source: Source) -> Network:
    root = source.xml()
    if len(root.findall(".//{*}graph")) != 1:
        raise source.error("A GraphML file must hold exactly one graph, with none nested in it.")
    for key, count in Counter(node.get("id") for node in root.iterfind(".//{*}node")).most_common(
        1
    ):
        if count > 1:
            raise source.error(f"The station {quoted(key)} is listed twice. Keep one.")
    try:
        with warnings.catch_warnings(action="ignore"):  # A key with no type is read as text.
            found = nx.parse_graphml(tostring(root, encoding="unicode"))
    except (nx.NetworkXException, ValueError, KeyError, TypeError, AttributeError) as error:
        raise source.error(f"It is not valid GraphML: {printable(error)}.") from None
    if not found.is_directed():
        raise source.error(f'{UNDIRECTED} Set edgedefault="directed".')
    graph = {k: v for k, v in found.graph.items() if k not in ("node_default", "edge_default")}
    graph = _defaults(root, "graph", GRAPH_KEYS) | graph
    node_default = _defaults(root, "node", NODE_KEYS)
    edge_default = _defaults(root, "edge", EDGE_KEYS)
    builder = Builder(source)
    try:
        for key, data in found.nodes(data=True):
            builder.add_station(key, _values(node_default | data), partial(place_in_graph, [key]))
        for tail, head, data in found.edges(data=True):
            place = partial(place_in_graph, [tail, head])
            builder.add_edge(tail, head, _values(edge_default | data), place)
        return builder.finish(_values(graph), partial(place_in_graph, []))
    except Unreadable as error:
        raise source.error(error) from None


def _defaults(root: Any, domain: str, ours: tuple[str, ...]) -> Attributes:
    """The defaults of the keys for one kind of element. networkx knows only some of them.

    A key is for all kinds unless it says otherwise. One of ours then goes where it has a meaning.
    """
    found: Attributes = {}
    for key in root.iterfind("{*}key"):
        name = key.get("attr.name")
        text = key.findtext("{*}default")
        scope = key.get("for", "all")
        if name is None or not text or scope not in (domain, "all"):
            continue
        homes = [
            known for known in (NODE_KEYS, EDGE_KEYS, GRAPH_KEYS) if spelled_right(name, known)
        ]
        if scope == domain or not homes or homes[0] is ours:
            found[name] = _typed(text, key.get("attr.type", "string"))
    return found


def _typed(text: str, kind: str) -> Any:
    if kind == "boolean":
        return text.strip().lower() in ("true", "1")
    try:
        return {"int": int, "long": int, "integer": int, "float": float, "double": float}[kind](
            text
        )
    except (KeyError, ValueError):
        return text


def place_in_graph(ends: list[Any], _: str) -> str:
    return f"{('graph', 'node', 'edge')[len(ends)]} {' → '.join(map(quoted, ends))}".strip()


def _values(data: Mapping[str, Any]) -> Attributes:
    given = ((str(key), value) for key, value in data.items() if value != "")
    return {key: plain.from_text(value, plain.STRUCTURED) for key, value in given}


def _cells(data: Attributes) -> Attributes:
    def is_native(value: Any) -> bool:
        if isinstance(value, str):
            return plain.is_tidy(value) and value[0] not in plain.STRUCTURED
        return isinstance(value, int | float)

    return {key: value if is_native(value) else plain.to_text(value) for key, value in data.items()}


def write(flat: Flat) -> bytes:
    G = nx.DiGraph()
    G.graph.update(_cells(flat.marked_graph))
    G.add_nodes_from((key, _cells(data)) for key, data in flat.stations.items())
    G.add_edges_from((*ends, _cells(data)) for ends, data in flat.edges.items())
    stream = io.BytesIO()
    nx.write_graphml_xml(G, stream)
    return stream.getvalue()
