"""Graphviz's DOT, parsed by Graphviz itself, which settles defaults and subgraphs."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import pygraphviz

from qgraph.base.graphviz import calling_graphviz
from qgraph.base.wording import printable, quoted
from qgraph.io import plain
from qgraph.io.builder import Builder, spelled_right
from qgraph.io.flat import Attributes, Dialect, Flat, is_tidy_name
from qgraph.io.graphs.graphml_file import place_in_graph
from qgraph.io.graphs.json_file import UNDIRECTED
from qgraph.io.source import MOST_DEPTH, Source, Unreadable
from qgraph.model.vocabulary import EDGE_KEYS, GRAPH_KEYS, NODE_KEYS
from qgraph.network import Network

MOST_IMPLIED_EDGES = 10_000_000
_CHARSET = "declared_set"
_OURS = (*NODE_KEYS, *EDGE_KEYS, *GRAPH_KEYS)
_BRACKET = re.compile("[<>]")
_TOKEN = re.compile(
    r'"(?:\\.|[^"\\])*+"?|/\*.*?(?:\*/|\Z)|(?://|#)[^\n]*|->|[{}\[\];<>]|[\w.]+', re.S
)


def _is_safe(text: Any) -> bool:
    # Graphviz would read a backslash as an escape, and takes names that start with % for its own.
    return is_tidy_name(text) and "\\" not in text and not text.startswith("%")


DIALECT = Dialect(_is_safe)


def _tokens(text: str) -> Iterator[str]:
    """An HTML-like string is one token, in which only its brackets count. Unclosed, it is '<'."""
    position = 0
    while found := _TOKEN.search(text, position):
        token, position = found[0], found.end()
        if token == "<":
            depth = 1
            for bracket in _BRACKET.finditer(text, position):
                depth += 1 if bracket[0] == "<" else -1
                if not depth:
                    token, position = "html", bracket.end()
                    break
            else:
                position = len(text)
        yield token


def _check_shape(source: Source, text: str) -> None:
    """Graphviz would read only a file's first graph, and has no limits of its own."""
    sizes, graphs, implied, markup = [0], 0, 0, False
    before, tail = 0, [0]  # The size of the last operand, and by depth, of an arrow's tail.
    for token in _tokens(text):
        size, markup = 0, token == "<"
        if token == "{":
            graphs += len(sizes) == 1
            sizes.append(0)
            tail.append(0)
            if len(sizes) > MOST_DEPTH:
                raise source.too_deep()
        elif token == "}" and len(sizes) > 1:
            size = sizes.pop()
            tail.pop()
        elif token == "->":
            tail[-1] = before
        elif token[0] not in "/#[];>}" and token != "subgraph":
            size = 1
        if size:
            implied += tail[-1] * size * (tail[-1] * size > 1)
            sizes[-1], before, tail[-1] = sizes[-1] + size, size, 0
    if graphs > 1:
        raise source.error("It holds more than one graph. Keep one.")
    if len(sizes) > 1 or markup or not graphs:
        raise source.error("It is cut short, or is not DOT: expected digraph { … }.")
    if implied > MOST_IMPLIED_EDGES:
        raise source.error(f"Its {{…}} -> {{…}} statements pass {MOST_IMPLIED_EDGES:,} edges.")


def read(source: Source) -> Network:
    text, found = source.text(), None
    _check_shape(source, text)
    # The text is decoded already, so pygraphviz must not find a charset to decode it by.
    text = re.sub(r'\bcharset(?="?\s*=)', _CHARSET, text)
    with (
        calling_graphviz() as complaints,
        warnings.catch_warnings(action="ignore"),
        suppress(ValueError),
    ):
        found = pygraphviz.AGraph(string=text)
    if found is None or complaints:
        cause = printable(re.sub(r"^\w+: (<\w+>: )?", "", [*complaints, "it is not DOT"][0]))
        raise source.error(f'Graphviz says: {cause}. Put values such as "1e-3" or "30%" in quotes.')
    if not found.is_directed():
        raise source.error(f"{UNDIRECTED} Write 'digraph', and -> for each edge.")
    builder = Builder(source)
    try:
        graph = _values(found.graph_attr)
        _check_subgraphs(found, graph)
        graph.pop(_CHARSET, None)
        # Only to_dict() includes the values that come from defaults.
        for node in found.nodes_iter():
            builder.add_station(
                str(node), _values(node.attr.to_dict()), partial(place_in_graph, [str(node)])
            )
        for edge in found.edges_iter():
            ends = [str(edge[0]), str(edge[1])]
            builder.add_edge(
                ends[0], ends[1], _values(edge.attr.to_dict()), partial(place_in_graph, ends)
            )
        return builder.finish(graph, partial(place_in_graph, []))
    except Unreadable as error:
        raise source.error(error) from None
    except (TypeError, UnicodeError):
        raise source.error(
            "Graphviz lost a name. It keeps those that start with % for itself."
        ) from None


def _check_subgraphs(parent: Any, graph: Attributes) -> None:
    for subgraph in parent.subgraphs():
        for key, value in _values(subgraph.graph_attr).items():
            if spelled_right(key, _OURS) and value != graph.get(key):
                raise Unreadable(
                    f"A subgraph has {quoted(key)}, which is not read there. For its stations, "
                    f"write node [{key}=…]; for the network, move it out of the subgraph."
                )
        _check_subgraphs(subgraph, graph)


def _values(attributes: Any) -> Attributes:
    given = ((key, value) for key, value in attributes.items() if value not in ("", None, "\\N"))
    # Our own numbers are left as text, for the reader that knows 1.000 to be doubtful.
    return {
        k: plain.from_text(v, plain.STRUCTURED) if k in _OURS else plain.from_text(v)
        for k, v in given
    }


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '\\"') + '"'


def _settings(data: Attributes) -> str:
    pairs = (f"{_quoted(k)}={_quoted(plain.to_text(v, _is_safe))}" for k, v in data.items())
    return f" [{', '.join(pairs)}]" if data else ""


def write(flat: Flat) -> bytes:
    lines = [f"graph{_settings(flat.marked_graph)}"] if flat.marked_graph else []
    lines += [f"{_quoted(key)}{_settings(data)}" for key, data in flat.stations.items()]
    lines += [f"{_quoted(a)} -> {_quoted(b)}{_settings(d)}" for (a, b), d in flat.edges.items()]
    return "".join(["digraph {\n", *(f"  {line};\n" for line in lines), "}\n"]).encode()
