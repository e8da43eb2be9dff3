"""A station as it is drawn: its name, a queue with its servers, and a line of facts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from qgraph.base.wording import counted, figure
from qgraph.drawing.markup import cell, label, table, text
from qgraph.drawing.style import BLUE, INK, PAPER, ink_on
from qgraph.model.model import DISCIPLINES, Model


def facts(model: Model, station: int) -> list[str]:
    times = model.service_time[model.station == station]
    times, parts = times[~np.isnan(times)], []
    if len(times):
        span = dict.fromkeys([figure(times.min(), 3), figure(times.max(), 3)])
        parts.append(f"service {'–'.join(span)}")
    if model.discipline[station]:
        parts.append(DISCIPLINES[model.discipline[station]].upper())
    if model.room[station] < math.inf:
        parts.append(counted(model.room[station], "place"))
    if station in model.speed:
        parts.append("varying speed")
    return [", ".join(parts)] if parts else []


def card(
    name: str,
    servers: float,
    lines: Sequence[str],
    load: float | None,
    stops: Sequence[int],
    codes: Sequence[str],
) -> str:
    """The label of a station. `stops` are its places on a route, and `codes` its findings."""
    ink = ink_on(load or 0)
    rows = [[cell(text(name, 12, ink, bold=True))], [cell(_queue(servers))]]
    if stops:
        numbers = ", ".join(map(str, stops[:6])) + ", …" * (len(stops) > 6)
        words = text(f"stop{'s' * (len(stops) > 1)} {numbers}", 9, PAPER, bold=True)
        rows.insert(0, [cell(words, bgcolor=BLUE)])
    rows += [[cell(text(line, 9, ink))] for line in lines]
    rows += [[cell(text(code, 10, ink, bold=True))] for code in codes]
    return label(table(rows))


def _queue(servers: float) -> str:
    """Waiting places, open to the left, and then the servers. A delay has no waiting places."""
    place: dict[str, Any] = {"border": 1, "color": INK, "bgcolor": PAPER, "height": 20}
    places = [cell(width=9, sides="TBR", **place)] + [cell(width=7, sides="TBR", **place)] * 3
    count = cell(text(figure(servers), 10), width=20, style="rounded", **place)
    cells = [count] if math.isinf(servers) else [*places, cell(width=2), count]
    # A fixed size keeps the symbol's shape in a wide card.
    width = (0 if math.isinf(servers) else 32) + max(20, 8 + 7 * len(figure(servers)))
    return table([cells], cellpadding=0, fixedsize="TRUE", width=width + 4, height=22)
