"""Painting Graphviz's layout on a Matplotlib Axes, from the drawing operations in its JSON."""

from __future__ import annotations

from typing import Any

from matplotlib.axes import Axes
from matplotlib.patches import Ellipse, PathPatch, Polygon
from matplotlib.path import Path
from matplotlib.text import Text

from qgraph.drawing.style import plain_text

_PARTS = ("_draw_", "_hdraw_", "_tdraw_", "_ldraw_")
_ALIGN = {"l": "left", "c": "center", "r": "right"}
_BOLD, _TRANSPARENT = 1, "#fffffe00"


class _ScaledText(Text):
    """Text that is sized in the diagram's units, and so keeps to its box at any figure size."""

    size_in_data, width_in_data = 10.0, 0.0

    def draw(self, renderer: Any) -> None:
        (left, _), (right, _) = self.get_transform().transform([(0, 0), (1, 0)])
        size = self.size_in_data * (right - left) / renderer.points_to_pixels(1)
        self.set_fontsize(size)
        # Matplotlib's font may run wider than the one that Graphviz measured.
        wide = self.get_window_extent(renderer).width / (right - left)
        self.set_fontsize(size * min(1, 1.03 * self.width_in_data / max(wide, 1e-9)))
        super().draw(renderer)
        self.stale = False


def paint(layout: dict[str, Any], ax: Axes) -> None:
    _paint(layout.get("_ldraw_", []), ax)
    # Pools' boxes come first among the objects, and are filled, so they go beneath the arrows.
    objects, boxes = layout.get("objects", []), layout.get("_subgraph_cnt", 0)
    for thing in [*objects[:boxes], *layout.get("edges", []), *objects[boxes:]]:
        for part in _PARTS:
            _paint(thing.get(part, []), ax)
    left, bottom, right, top = map(float, layout["bb"].split(","))
    ax.set(xlim=(left - 8, right + 8), ylim=(bottom - 8, top + 8), aspect="equal")
    ax.set_axis_off()


def _paint(operations: list[dict[str, Any]], ax: Axes) -> None:
    pen, fill, dashes, width, size, weight = "black", "none", "solid", 1.0, 10.0, "normal"
    for step in operations:
        code = step["op"]
        if code == "c":
            pen = step["color"]
        elif code == "C":
            fill = step["color"]
        elif code == "F":
            size = step["size"]
        elif code == "t":
            weight = "bold" if step["fontchar"] & _BOLD else "normal"
        elif code == "S" and step["style"].startswith("setlinewidth"):
            width = float(step["style"].partition("(")[2].rstrip(")"))
        elif code == "S" and step["style"] in ("solid", "dashed", "dotted"):
            dashes = step["style"]
        elif code == "T":
            look = {"color": pen, "weight": weight, "ha": _ALIGN[step["align"]], **plain_text()}
            x, y = step["pt"]
            words = _ScaledText(x, y, step["text"].replace("\\\\", "\\"), **look)
            words.size_in_data, words.width_in_data = size, step["width"]
            ax.add_artist(words)
        elif code in "eEpPbBL":
            shape = _shape(step)
            face = fill if code in "EPB" else "none"
            edge = "none" if pen == _TRANSPARENT else pen
            shape.set(edgecolor=edge, facecolor=face, linestyle=dashes, linewidth=0.7 * width)
            shape.set_zorder(2 if code == "L" else 1)
            ax.add_patch(shape)


def _shape(step: dict[str, Any]) -> Any:
    if step["op"] in "eE":
        x, y, across, up = step["rect"]
        return Ellipse((x, y), 2 * across, 2 * up)
    points = step["points"]
    if step["op"] in "bB":
        return PathPatch(Path(points, [Path.MOVETO] + [Path.CURVE4] * (len(points) - 1)))
    return Polygon(points, closed=step["op"] != "L")
