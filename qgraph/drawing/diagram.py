"""draw(), and the Diagram that it returns."""

from __future__ import annotations

import json
import os
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import pydot
import pygraphviz

from qgraph.base.atomic import write_files, writing
from qgraph.base.findings import Report
from qgraph.base.graphviz import calling_graphviz
from qgraph.base.values import whole
from qgraph.drawing.chain_picture import chain_picture
from qgraph.drawing.markup import untangled
from qgraph.drawing.network_picture import NetworkPicture
from qgraph.drawing.web.sheet import Sheet, hover_cards
from qgraph.errors import InvalidInputError, TooLargeError, WriteError
from qgraph.markov.chain import Chain

FORMATS = ("svg", "png", "pdf", "html", "dot", "gv")
READABLE, MOST_SHOWN = 40, 200
_DPI, _MOST_PIXELS = 144, 16_000


class Diagram:
    """The result of :func:`draw`. A notebook shows it as a picture.

    Attributes:
        dot: The Graphviz source.
    """

    _sheet = Sheet()

    def __init__(self, dot: str) -> None:
        self.dot = dot

    def _render(self, kind: str, title: str = "") -> bytes:
        if kind in ("dot", "gv"):
            return self.dot.encode()
        if kind == "html":
            return self._sheet.html(self.svg, title).encode()
        with calling_graphviz():
            graph = pygraphviz.AGraph(string=self.dot)
            if kind == "png":
                inches = _MOST_PIXELS // _DPI
                graph.graph_attr.update(dpi=_DPI, size=f"{inches},{inches}")
            return graph.draw(format=kind, prog="dot")

    @property
    def svg(self) -> str:
        """The picture as SVG text."""
        return self._render("svg").decode()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an ``.svg``, ``.png``, ``.pdf``, ``.html`` or ``.dot`` file."""
        target = Path(path)
        if (kind := target.suffix[1:].lower()) not in FORMATS:
            raise WriteError(
                f"Cannot draw to {target}: end its name in .svg, .png, .pdf, .html or .dot."
            )
        with writing(target):
            write_files({target: self._render(kind, target.stem)})

    def _repr_svg_(self) -> str:
        return self.svg

    def __repr__(self) -> str:
        return "<Diagram: show it in a notebook, or call save(path)>"


def to_pydot(
    G: Any,
    *,
    solution: Any = None,
    route: Any = None,
    report: Report | None = None,
    customer_class: Hashable | None = None,
    max_nodes: int = READABLE,
) -> pydot.Dot:
    """The diagram of :func:`draw` as a ``pydot.Dot``, to restyle. Nodes are ``s0``, ``s1``, …."""
    return _pictured(G, solution, route, report, customer_class, max_nodes)[0]


def _pictured(
    G: Any, solution: Any, route: Any, report: Any, customer_class: Any, max_nodes: int
) -> tuple[pydot.Dot, Sheet]:
    if (most := whole("max_nodes", max_nodes, 1)) > MOST_SHOWN:
        raise TooLargeError(f"A diagram shows at most {MOST_SHOWN} nodes: lower max_nodes.")
    if not isinstance(G, Chain):
        picture = NetworkPicture(G, solution, route, report, customer_class, most)
        return picture.to_pydot(), Sheet(
            hover_cards(picture), solution, report, route, customer_class
        )
    if any(option is not None for option in (solution, route, report, customer_class)):
        raise InvalidInputError(
            "A chain is drawn alone: solution, route, report and class are for networks."
        )
    return untangled(chain_picture(G, most)), Sheet()


def draw(
    G: Any,
    path: str | os.PathLike[str] | None = None,
    *,
    solution: Any = None,
    route: Any = None,
    report: Report | None = None,
    ax: Any = None,
    customer_class: Hashable | None = None,
    max_nodes: int = READABLE,
) -> Any:
    """Draw a network, sound or not, or a Markov chain. Returns a :class:`Diagram`, or ``ax``.

    Args:
        G: The network or the chain.
        path: An ``.svg``, ``.png``, ``.pdf`` or ``.dot`` file to write; or an ``.html`` file,
            which has tables and hover too, and needs no network.
        solution: A solution or a simulation: colours show load, and widths show flow.
        route: Stations, or a fixed route's name, to number. An overtaking path is dashed.
        report: The result of :func:`check`; faulty stations and edges are marked.
        ax: A Matplotlib ``Axes`` to draw on.
        customer_class: Show this class alone.
        max_nodes: A larger graph is cut to the neighbourhood of the route, the findings or the
            bottleneck, and says so. At most 200.
    """
    dot, sheet = _pictured(G, solution, route, report, customer_class, max_nodes)
    diagram = Diagram(dot.to_string())
    diagram._sheet = sheet
    if path is not None:
        diagram.save(path)
    if ax is None:
        return diagram
    from qgraph.drawing.canvas import paint

    paint(json.loads(diagram._render("json"), strict=False), ax)
    return ax
