"""The arrows of a network's diagram: who moves where, with what chance and at what rate."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qgraph.base.values import OUTSIDE, Array, as_float
from qgraph.base.wording import figure, printable, quoted
from qgraph.model.model import Model


@dataclass
class Link:
    """An end may be OUTSIDE. `owner` is the class that takes it, or None if several share it."""

    tail: Any
    head: Any
    words: str
    owner: int | None = None
    flow: float = 0.0


def links_of(
    model: Model, shown: Collection[Any], throughput: Array | None, by_class: bool
) -> list[Link]:
    """Arrivals, moves and exits at the stations shown."""
    names, classes = model.stations, model.customer_class
    here = np.isin(model.station, [names.index[name] for name in shown])
    rate = np.zeros(model.size) if throughput is None else throughput
    found: dict[tuple[Any, Any], list[Link]] = defaultdict(list)

    def add(tail: int | None, head: int | None, words: str, flow: float) -> None:
        ends = [OUTSIDE if slot is None else names[model.station[slot]] for slot in (tail, head)]
        owner = int(classes[head if tail is None else tail])
        found[ends[0], ends[1]].append(Link(ends[0], ends[1], words, owner, flow))

    for slot in np.flatnonzero(here & (model.arrival > 0)).tolist():
        add(None, slot, f"λ = {figure(model.arrival[slot], 3)}", model.arrival[slot])
    tails, heads = model.moves.tails, model.moves.heads
    for k in np.flatnonzero(here[tails] & here[heads]).tolist():
        tail, head, chance = tails[k], heads[k], model.probability[k]
        words = _chance(chance)
        if classes[tail] != classes[head]:
            words = f"{words} as {printable(model.classes[classes[head]])}".strip()
        add(tail, head, words, rate[tail] * chance)
    for slot in np.flatnonzero(here & (model.leave > 0)).tolist():
        add(slot, None, _chance(model.leave[slot]), rate[slot] * model.leave[slot])
    return [link for group in found.values() for link in _merged(group, by_class)]


def _chance(chance: float) -> str:
    if chance == 1:
        return ""
    return figure(chance, 3 if chance < 0.9995 else 12)


def _merged(group: list[Link], by_class: bool) -> list[Link]:
    """One arrow for each class, or for all if there are too many to colour."""
    merged: dict[Any, Link] = {}
    for link in group:
        key = (link.owner, link.words) if by_class else None
        if key not in merged:
            merged[key] = Link(link.tail, link.head, link.words, link.owner if by_class else None)
        merged[key].flow += link.flow
    if not by_class and len(group) > 1:
        alike = len({link.words for link in group}) == 1 and group[0].tail is not OUTSIDE
        total = f"λ = {figure(merged[None].flow, 3)}" if group[0].tail is OUTSIDE else ""
        merged[None].words = group[0].words if alike else total
    return list(merged.values())


def as_given(G: Any, tail: Any, head: Any) -> Link:
    """An edge that the model does not use, or could not read."""
    given = None if G.is_multigraph() else G.edges[tail, head].get("probability")
    if given is None or isinstance(given, Mapping):
        return Link(tail, head, "")
    chance = as_float(given)
    return Link(tail, head, figure(chance, 3) if chance == chance else quoted(given))
