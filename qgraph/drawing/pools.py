"""Pools, drawn as boxes round their stations."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pydot

from qgraph.base.wording import counted, figure, printable
from qgraph.drawing import style
from qgraph.drawing.markup import label, text
from qgraph.model.model import Model

_COLOUR = "#007a5a"


def add_boxes(dot: pydot.Dot, model: Model, ids: Mapping[Any, str], solution: Any) -> list[str]:
    """Boxes can nest but not overlap, so a pool that crosses another is returned as a note."""
    boxes: list[tuple[set[str], pydot.Graph]] = []
    notes = []
    for number, pool in enumerate(model.behaviours.pools):
        names = [name for name in model.stations.pick(pool.stations) if name in ids]
        inside = {ids[name] for name in names}
        words = f"{printable(pool.name)}: {counted(pool.size, 'place')}" + ", drops" * pool.drops
        if solution is not None:
            seen = solution.pools[pool.name]
            words += f", {figure(seen.mean_number, 3)} taken"
            words += f", {figure(seen.mean_queue, 2)} waiting" * (not pool.drops)
        if any(inside & outer and not inside <= outer for outer, _ in boxes):
            notes.append(f"Pool {words}; round {', '.join(style.shown_names(names))}.")
        elif inside:
            box = pydot.Cluster(
                f"pool{number}",
                label=label(text(words, 10, _COLOUR, bold=True)),
                labelloc="t",
                labeljust="l",
                style="rounded,dashed",
                color=_COLOUR,
                penwidth=1.5,
            )
            for name in names:
                box.add_node(pydot.Node(ids[name]))
            parent: Any = next((graph for outer, graph in boxes[::-1] if inside <= outer), dot)
            parent.add_subgraph(box)
            boxes.append((inside, box))
    return notes
