"""The arrows of a network's diagram: who moves where, with what chance and at what rate."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qgraph.base.units import Unit, show_rate
from qgraph.base.values import OUTSIDE, Array, as_float
from qgraph.base.wording import figure, printable, quoted
from qgraph.drawing.parts import call_words, rule_words
from qgraph.model.behaviours import JOINED
from qgraph.model.model import Model
from qgraph.model.workload import Workload
from qgraph.solvers.equilibrium import Means

_OUT = -1
_DETOURS = {"overflow": "overflow", "abandon": "give up"}


@dataclass
class Link:
    """An end may be OUTSIDE. `owner` is the class that takes it, or None if several share it."""

    tail: Any
    head: Any
    words: str
    owner: int | None = None
    flow: float = 0.0
    kind: str = ""  # "overflow" or "abandon", for those who are not served; or "call".


def links_of(
    model: Model, shown: Collection[Any], means: Means | None, by_class: bool
) -> list[Link]:
    """Arrivals, moves and exits at the stations shown."""
    names, classes = model.stations, model.customer_class
    here = np.isin(model.station, [names.index[name] for name in shown])
    behaviours, rates = model.behaviours, _rates(model, means)
    found: dict[tuple[Any, Any, str], list[Link]] = defaultdict(list)

    def add(tail: int, head: int, words: str, share: float, kind: str = "") -> None:
        """The head is a slot, or else the way out of the network or of a fork."""
        if (
            head == _OUT
            and tail in behaviours.called
            and tail not in behaviours.copies
            and not kind
        ):
            return  # A reply.
        join = behaviours.forks[behaviours.copies[tail]].join if tail in behaviours.copies else None
        is_back = join is not None and (head == JOINED or (head == _OUT and not kind))
        ends = (
            names[model.station[tail]],
            names[model.station[head]] if head >= 0 else names[join] if is_back else OUTSIDE,
        )
        is_whole = tail in behaviours.kits and kind in ("", "call")
        owner = behaviours.kits[tail].into if is_whole else int(classes[tail])
        if ends[1] is OUTSIDE or ends[1] in shown:
            found[*ends, kind].append(
                Link(*ends, words, owner, rates.get(kind, rates[""])[tail] * share, kind)
            )

    for slot in np.flatnonzero(here & (model.arrival > 0)).tolist():
        batch, station = behaviours.batches.get(slot), names[model.station[slot]]
        words = (
            f"λ = {show_rate(model.arrival[slot] / (batch.mean if batch else 1), model.unit, 3)}"
        )
        words += f" × {figure(batch.mean, 3)}" if batch else ""
        found[OUTSIDE, station, ""].append(
            Link(OUTSIDE, station, words, int(classes[slot]), model.arrival[slot])
        )
    tails, heads, is_fork = model.moves.tails, model.moves.heads, model.slots_with(behaviours.forks)
    by_rule = model.slots_with([*behaviours.round_robin, *behaviours.choosing])
    for k in np.flatnonzero(here[tails] & here[heads] & ~is_fork[tails]).tolist():
        tail, head, chance = tails[k], heads[k], model.probability[k]
        words = "" if by_rule[tail] else _chance(chance)
        if tail in behaviours.conditions:
            words = f"else {words}".strip()
        if classes[head] != (
            behaviours.kits[tail].into if tail in behaviours.kits else classes[tail]
        ):
            words = f"{words} as {printable(model.classes[classes[head]])}".strip()
        add(tail, head, words, chance)
    for slot in np.flatnonzero(here & (model.leave > 0) & ~is_fork).tolist():
        add(slot, _OUT, _chance(model.leave[slot]), model.leave[slot])
    for slot in np.flatnonzero(here & is_fork).tolist():
        for head, copies in behaviours.forks[slot].branches:
            add(slot, head, f"× {copies:,.0f}" * (copies > 1), copies)
    for slot, row in ((slot, row) for slot, row in behaviours.conditions.items() if here[slot]):
        for (head, _), test in zip(row, behaviours.tests[slot], strict=True):
            add(slot, head, f"if {rule_words(test)}", 0)
    for slot, head, call in (each for each in behaviours.calls_made() if here[each[0]]):
        pairs = zip(behaviours.calls[slot], behaviours.callings[slot], strict=True)
        turns = {h: (c.step, k * (c.step == np.inf)) for k, ((h, _), c) in enumerate(pairs)}
        steps = sorted(set(turns.values()))
        words = call_words(call, steps.index(turns[head]) + 1 if steps[1:] else None, model.unit)
        add(slot, head, words, call.mean_times * _attempts(model, means, slot, head), "call")
    for kind, verb in _DETOURS.items():
        rows = dict.fromkeys(
            behaviours.patience if kind == "abandon" else (), ()
        ) | behaviours.rows(kind)
        for slot, row in ((slot, row) for slot, row in rows.items() if here[slot]):
            rest = 1 - sum(share for _, share in row)
            for head, share in [*row, *[(_OUT, rest)] * (rest > 1e-12)]:
                add(slot, head, f"{_chance(share)} {verb}".strip(), share, kind)
    return [link for group in found.values() for link in _merged(group, by_class, model.unit)]


def _attempts(model: Model, means: Means | None, slot: int, head: int) -> float:
    """To a call."""
    if means is None or means.extras is None or not isinstance(model, Workload):
        return 1.0
    edge, seen = model.call_edges[model.station[slot], model.station[head]], means.extras.more
    return float(seen["attempts"][edge] / (seen["calls"][edge] or 1))


def _rates(model: Model, means: Means | None) -> dict[str, Array]:
    """By slot, the rate of those who go on served, turned away and having given up."""
    none = np.zeros(model.size)
    if means is None or means.extras is None:
        return {"": none if means is None else means.throughput, "overflow": none, "abandon": none}
    return {
        "": means.throughput,
        "overflow": means.extras.turned_away,
        "abandon": means.extras.gave_up,
    }


def _chance(chance: float) -> str:
    if chance == 1:
        return ""
    return figure(chance, 3 if chance < 0.9995 else 12)


def _merged(group: list[Link], by_class: bool, unit: Unit | None) -> list[Link]:
    """One arrow for each class, or for all if there are too many to colour."""
    merged: dict[Any, Link] = {}
    for link in group:
        key = (link.owner, link.words) if by_class else None
        if key not in merged:
            merged[key] = Link(
                link.tail, link.head, link.words, link.owner if by_class else None, kind=link.kind
            )
        merged[key].flow += link.flow
    if not by_class and len(group) > 1:
        alike = len({link.words for link in group}) == 1 and group[0].tail is not OUTSIDE
        total = f"λ = {show_rate(merged[None].flow, unit, 3)}" if group[0].tail is OUTSIDE else ""
        merged[None].words = group[0].words if alike else total
    return list(merged.values())


def as_given(G: Any, tail: Any, head: Any) -> Link:
    """An edge that the model does not use, or could not read."""
    given = None if G.is_multigraph() else G.edges[tail, head].get("probability")
    if given is None or isinstance(given, Mapping):
        return Link(tail, head, "")
    chance = as_float(given)
    return Link(tail, head, figure(chance, 3) if chance == chance else quoted(given))
