"""The graph that topology works on: the union of all classes' moves between stations."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Set
from itertools import compress, pairwise
from typing import Any

import numpy as np

from qgraph.base.arcs import Arcs
from qgraph.base.findings import make_report, refusal, refuse, warn_of
from qgraph.base.values import OUTSIDE, Array
from qgraph.base.wording import quoted, suggestion
from qgraph.model.behaviours import DETOURS
from qgraph.model.compiler import compile_graph
from qgraph.model.model import OPEN, Model
from qgraph.model.symbols import symbols_of, with_stand_ins
from qgraph.model.workload import Workload
from qgraph.topology.forks import joining_by_detour


def routing_of(G: Any, *, need_probabilities: bool = False) -> Model:
    """The model for a question of topology, which only a fault in the routing prevents.

    It warns of doubtful routing, except in a second look that has `need_probabilities`, and
    where the numbers only stand in for symbols.
    """
    compiled = compile_graph(G)
    is_symbolic = any(compiled.faults.doubted.values()) and bool(symbols_of(G))
    if is_symbolic:
        compiled = compile_graph(with_stand_ins(G)[0])
    model = compiled.model
    findings = compiled.faults.findings(*([] if model is None else ["routing"]))
    if not need_probabilities:
        findings = [
            f for f in findings if f.code not in ("missing-probability", "unknown-attribute")
        ]
    report = make_report("open" if model is None else model.kind, findings)
    if model is None or not report.ok:
        raise refusal(report)
    if not (need_probabilities or is_symbolic):
        warn_of(report)
    return visited(model)


def visited(model: Model) -> Model:
    """A class has a slot at every station, but makes no moves where it never comes."""
    if len(model.classes) == 1 or not (model.arrival.any() or model.population):
        return model
    closed = model.is_closed[model.customer_class]
    ways = model.all_ways
    seeds = ways.mask(ways.tails[ways.on_cycle()]) & closed
    return model.restricted(ways.reach(seeds | (model.arrival > 0)))


def union_of_moves(model: Model, *, outside: bool | None = None) -> Arcs:
    """Arcs between stations. The outside is one more node, with arcs only under a capacity."""
    size = len(model.stations)
    tails, heads = model.station[model.moves.tails], model.station[model.moves.heads]
    leaves = model.leave > 0
    if model.behaviours:
        tails, heads, leaves = _with_behaviours(model)
    if model.capacity < math.inf if outside is None else outside:
        exits, entries = model.station[leaves], model.station[model.arrival > 0]
        tails = np.concatenate([tails, exits, np.full(len(entries), size)])
        heads = np.concatenate([heads, np.full(len(exits), size), entries])
    if len(model.classes) > 1 or model.is_route.any() or model.behaviours:
        tails, heads = np.divmod(np.unique(tails.astype(np.int64) * (size + 1) + heads), size + 1)
    return Arcs(size + 1, tails, heads)


def _with_behaviours(model: Model) -> tuple[Array, Array, Array]:
    """The edges as they are drawn, between stations, and the slots that lead outside."""
    behaviours = model.behaviours
    is_fork = model.slots_with(behaviours.forks)
    moves = model.moves.where(~is_fork[model.moves.tails])
    tails, heads, _ = behaviours.arcs(*DETOURS, "forks", "calls")
    tails, heads = (
        model.station[np.append(*ends)] for ends in ((moves.tails, tails), (moves.heads, heads))
    )
    joins = {s: behaviours.forks[fork].join for s, fork in behaviours.copies.items()}
    joined = model.slots_with(s for s, join in joins.items() if join is not None)
    ends = model.leave > 0
    ends[joining_by_detour(model)] = True
    merging = np.flatnonzero(joined & ends & ~is_fork)
    tails = np.append(tails, model.station[merging])
    heads = np.append(heads, np.array([joins[s] for s in merging.tolist()], dtype=int))
    return tails, heads, model.is_exit & ~joined & ~is_fork & ~model.slots_with(behaviours.called)


def entries_and_exits(work: Workload) -> tuple[tuple[Hashable, ...], tuple[Hashable, ...]]:
    """The stations where customers come from outside, and those from which they leave."""

    def stations_with(slots: Array) -> tuple[Hashable, ...]:
        mask = np.zeros(len(work.stations), dtype=bool)
        mask[work.station[slots]] = True
        return tuple(work.stations.names if mask.all() else compress(work.stations, mask.tolist()))

    leaves = _with_behaviours(work)[2] if work.behaviours else work.is_exit
    return stations_with(work.arrival > 0), stations_with(leaves & (work.chain == OPEN))


def names_of(model: Model, nodes: Iterable[int]) -> list[Any]:
    return [model.stations[k] if k < len(model.stations) else OUTSIDE for k in nodes]


def fixed_route(model: Model, route: Any) -> int | None:
    """The class of the fixed route with this name, if there is one."""
    if route in model.classes and model.is_route[model.classes.index[route]]:
        return model.classes.index[route]
    return None


def read_route(model: Model, arcs: Arcs, route: Any) -> list[int]:
    """The stations of a route, given as a list of stops, a fixed route's name or one station."""

    def fault(message: str, hint: str) -> Exception:
        return refuse("bad-value", message, hint, model.kind)

    if (fixed := fixed_route(model, route)) is not None:
        if stops := model.station[model.customer_class == fixed].tolist():
            return stops
        raise fault(
            f"Nobody follows the route {quoted(route)}.", "Give it an arrival_rate above 0."
        )
    if not isinstance(route, list) and route in model.stations:
        return [model.stations.index[route]]
    if not isinstance(route, Iterable) or isinstance(route, str | Set | Mapping):
        known = [*model.classes.pick(np.flatnonzero(model.is_route)), *model.stations]
        hint = f"Give a list of stations, in order. {suggestion(route, known)}"
        raise fault(f"There is no fixed route or station {quoted(route)}.", hint)
    names = list(route)
    if not names:
        raise fault("The route has no stops.", "List one station or more.")
    for name in names:
        if name not in model.stations:
            message = f"The route goes through {quoted(name)}, which is not a station."
            raise fault(message, suggestion(name, model.stations))
    stops = [model.stations.index[name] for name in names]
    leaps = {(model.station[slot], fork.join) for slot, fork in model.behaviours.forks.items()}
    for tail, head in pairwise(stops):
        if head not in arcs.successors[tail] and (tail, head) not in leaps:
            onward = ", ".join(map(quoted, names_of(model, arcs.successors[tail][:8])))
            raise fault(
                f"The route goes from {model.named(tail)} to {model.named(head)}, but there is no "
                "such edge, or nobody takes it.",
                f"Next stops from {model.named(tail)}: {onward or 'none'}.",
            )
    return stops
