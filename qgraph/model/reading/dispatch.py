"""Reading the ways on that are not by chance: turns, choices, forks, overflow and giving up."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qgraph.base.arcs import Arcs
from qgraph.base.values import Array, as_float
from qgraph.base.wording import figure, quoted, suggestion
from qgraph.model.behaviours import (
    BY_RESPONSE,
    BY_SERVICE,
    FORK,
    ROUND_ROBIN,
    SHORTEST_QUEUE,
    TWO_CHOICES,
    Fork,
    Row,
)
from qgraph.model.model import Model
from qgraph.model.reading.classes import Layout
from qgraph.model.reading.columns import Reader
from qgraph.model.reading.forms import MOST_AT_ONCE, by_slot, read_form, slots_for
from qgraph.model.reading.rounding import NOISE, ROUNDING
from qgraph.model.reading.routing import Edges


def read_dispatch(nodes: Reader, layout: Layout) -> dict[int, int]:
    """By slot. A fixed route keeps to its stops, whatever the station does with others."""
    rules = by_slot(nodes, "dispatch", read_form(nodes, "dispatch"), layout)
    return {slot: rule for slot, rule in rules.items() if rule and layout.is_routed(slot)}


def with_dispatch(model: Model, rules: Mapping[int, int], nodes: Reader) -> Model:
    """The model with its turns, choices and forks, from moves that share their row equally."""
    if not rules:
        return model
    starts = np.searchsorted(model.moves.tails, np.arange(model.size + 1)).tolist()
    all_heads = model.moves.heads.tolist()
    has_edge = model.stations_with(model.station[model.moves.tails])
    turns: dict[Any, int] = {}
    rounds, choices, quickest, forks = {}, {}, {}, {}
    for slot, rule in rules.items():
        heads, k = all_heads[starts[slot] : starts[slot + 1]], int(model.station[slot])
        if not has_edge[k] and slot == k:
            text = f"has dispatch = {quoted(nodes.data[k]['dispatch'])} but no edge to choose"
            nodes.report(k, "dispatch", text, "Add edges, or drop 'dispatch'.", aspect="routing")
        elif rule == FORK and heads:
            forks[slot] = _fork(model, nodes, slot, heads)
        elif rule == ROUND_ROBIN and len(heads) > 1:
            is_own = isinstance(nodes.data[k]["dispatch"], Mapping)
            key = slot if is_own else (k, *model.station[heads].tolist())
            rounds[slot] = turns.setdefault(key, len(turns))
        elif rule in (SHORTEST_QUEUE, TWO_CHOICES) and len(heads) > 1:
            choices[slot] = 2 if rule == TWO_CHOICES and len(heads) > 2 else 0
        elif rule in (BY_SERVICE, BY_RESPONSE) and len(heads) > 1:
            quickest[slot] = rule
    behaviours = replace(
        model.behaviours, round_robin=rounds, shortest_queue=choices, quickest=quickest, forks=forks
    )
    model = replace(model, behaviours=behaviours)
    return _leaping_to_joins(model) if forks else model


def _fork(model: Model, nodes: Reader, slot: int, heads: list[int]) -> Fork:
    k, name = int(model.station[slot]), model.classes[model.customer_class[slot]]

    def given(key: str) -> Any:
        value = nodes.data[k].get(key)
        return value.get(name) if isinstance(value, Mapping) else value

    def fault(text: str, hint: str) -> None:
        nodes.report(k, "join", text, hint, "bad-fork", aspect="routing")

    def count(key: str, default: int, most: int) -> int:
        value = default if given(key) is None else as_float(given(key))
        if 1 <= value <= most and value == int(value):
            return int(value)
        fault(f"has {key} = {quoted(given(key))}", f"It must be a whole number from 1 to {most:,}.")
        return default

    each = count("copies", 1, max(MOST_AT_ONCE // len(heads), 1))
    join, quorum = given("join"), count("quorum", each * len(heads), each * len(heads))
    if join is not None and join not in model.stations:
        fault(
            f"has the join {quoted(join)}, which is not a station", suggestion(join, model.stations)
        )
    elif join is None and given("quorum") is not None:
        fault("has a quorum but no join", "Name the station where the copies meet: join=….")
    station = model.stations.index[join] if join is not None and join in model.stations else None
    return Fork(tuple((head, each) for head in heads), quorum, station)


def _leaping_to_joins(model: Model) -> Model:
    """A fork's edges are for its copies. The customer itself is next seen at the join."""
    forks, leave = model.behaviours.forks, model.leave.copy()
    kept = ~model.slots_with(forks)[model.moves.tails]
    joined = np.array([slot for slot, fork in forks.items() if fork.join is not None], dtype=int)
    joins = (
        joined - model.station[joined] + np.array([forks[slot].join for slot in joined], dtype=int)
    )
    leave[list(forks)], leave[joined] = 1, 0
    tails = np.append(model.moves.tails[kept], joined)
    heads = np.append(model.moves.heads[kept], joins)
    order = np.argsort(tails, kind="stable")
    chances = np.append(model.probability[kept], np.ones(len(joined)))[order]
    return replace(
        model, moves=Arcs(model.size, tails[order], heads[order]), probability=chances, leave=leave
    )


def read_detours(edges: Edges, key: str, layout: Layout, applies: Array) -> dict[int, Row]:
    """By slot, where those who are turned away, or give up, go. `applies` is by slot too."""
    rows: dict[int, list[tuple[int, float]]] = defaultdict(list)
    for k, value in edges.detours[key].items():
        tail, head = int(edges.tails[k]), int(edges.heads[k])
        shares = [pair for pair in slots_for(edges.reader, key, k, tail, value, layout) if pair[1]]
        if shares and not any(applies[slot] for slot, _ in shares):
            who, cure = _NEEDS[key]
            edges.reader.warn(k, key, f"has {key}, but nobody {who} there", cure)
        for slot, share in shares:
            if applies[slot] and layout.is_routed(slot):
                rows[slot].append((slot - tail + head, share))
            elif applies[slot] and slot == shares[-1][0]:
                text = f"has {key}, which customers on fixed routes do not take: they are lost"
                edges.reader.warn(k, key, text, "Route them by probabilities, as a class.")
    return {
        slot: _balanced(edges, key, int(layout.station[slot]), row) for slot, row in rows.items()
    }


_NEEDS = {
    "overflow": ("is turned away", "Give its first station a 'capacity' or 'balking'."),
    "abandon": ("gives up", "Give its first station a 'patience'."),
}


def _balanced(edges: Edges, key: str, station: int, row: list[tuple[int, float]]) -> Row:
    total, name = sum(share for _, share in row), edges.stations[station]
    if total > 1 + ROUNDING:
        message = f"The {key} shares out of {quoted(name)} sum to {figure(total)}, which is over 1."
        hint = "Lower them. What they lack of 1 is lost."
        edges.faults.add("row-sum", message, hint, nodes=[name], aspect="routing", at=station)
    if total < 1 - NOISE:
        return tuple(row)
    # The last share takes up the rounding, so that the row loses nobody at all.
    shares = [share / total for _, share in row[:-1]]
    return tuple(zip((head for head, _ in row), [*shares, 1 - sum(shares)], strict=True))
