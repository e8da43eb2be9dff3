"""Graphviz's HTML-like labels, and the frame that every diagram shares."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import pydot

from qgraph.drawing.style import GREY, INK

_FONT = "Helvetica"
_TANGLE = 90  # With more loops than this, curved arrows take minutes to lay out.


def text(words: str, size: float = 10, colour: str = INK, bold: bool = False) -> str:
    # Graphviz expands \N and its kin even here, and its parser trips on a bare bracket.
    body = html.escape(words).replace("\\", "\\\\").replace("]", "&#93;") or " "
    return f'<FONT POINT-SIZE="{size}" COLOR="{colour}">{f"<B>{body}</B>" if bold else body}</FONT>'


def cell(content: str = "", **options: Any) -> str:
    return f"<TD{_options(options)}>{content}</TD>"


def table(rows: Iterable[Sequence[str]], **options: Any) -> str:
    options = {"border": 0, "cellborder": 0, "cellspacing": 0, "cellpadding": 1, **options}
    body = "".join(f"<TR>{''.join(cells)}</TR>" for cells in rows)
    return f"<TABLE{_options(options)}>{body}</TABLE>"


def label(content: str) -> str:
    return f"<{content}>"


def _options(options: dict[str, Any]) -> str:
    return "".join(f' {key.upper()}="{value}"' for key, value in options.items())


def frame() -> pydot.Dot:
    """An empty left-to-right graph."""
    dot = pydot.Dot("qgraph", graph_type="digraph", rankdir="LR", fontname=_FONT, bgcolor="white")
    dot.set_graph_defaults(nodesep=0.3, ranksep=0.3, pad=0.15)
    dot.set_node_defaults(fontname=_FONT, fontsize=10, color=GREY)
    dot.set_edge_defaults(fontname=_FONT, fontsize=10, color=GREY, arrowsize=0.7)
    return dot


def untangled(dot: pydot.Dot) -> pydot.Dot:
    if len(dot.get_edges()) - len(dot.get_nodes()) > _TANGLE:
        dot.set_graph_defaults(nslimit=0, nslimit1=1, mclimit=0.05, splines="line")
    return dot


def add_legend(dot: pydot.Dot, keys: Sequence[Sequence[str]], notes: Sequence[str]) -> None:
    """Rows of legend cells, and notes, beneath the picture."""
    rows = [[cell(table([cells], cellpadding=2))] for cells in keys]
    lines = [line for note in notes for line in textwrap.wrap(note, 110)]
    rows += [[cell(text(line, colour=GREY))] for line in lines]
    if rows:
        dot.set("label", label(table([[cell(height=10)], *rows])))
