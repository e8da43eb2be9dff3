"""Findings about retries: attempts that multiply, timeouts out of order, lasting overload."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import networkx as nx
import numpy as np

from qgraph.base.units import show_time
from qgraph.base.values import Array, ratio
from qgraph.base.wording import arrowed, figure
from qgraph.errors import ConvergenceError
from qgraph.model.faults import Faults
from qgraph.model.model import OPEN
from qgraph.model.parts.settled import Calling
from qgraph.model.workload import Workload
from qgraph.solvers.traffic import with_copies

_NOTABLE = 1.5  # Attempts to a call, from which a level counts as retrying.


def worst_flow(work: Workload, flow: Array) -> Array:
    """By slot, the traffic if every call made all its attempts."""
    behaviours = work.behaviours
    rows = {
        slot: tuple(
            (head, c.mean_times * c.most_attempts)
            for (head, _), c in zip(row, behaviours.callings[slot], strict=True)
        )
        for slot, row in behaviours.calls.items()
    }
    try:
        return (
            with_copies(replace(work, behaviours=replace(behaviours, calls=rows)), flow)
            if rows
            else flow
        )
    except ConvergenceError:
        return np.where(work.is_copy, 1e100, flow)


def check_calls(work: Workload, faults: Faults) -> None:
    ways = work.all_ways
    graph = nx.DiGraph(zip(ways.tails.tolist(), ways.heads.tolist(), strict=True))
    for slot, head, call in work.behaviours.calls_made():
        graph.edges[slot, head]["call"] = call
    # In this order, a slot comes after all that it leads to, apart from those on a loop with it.
    order = list(nx.dfs_postorder_nodes(graph))
    _check_amplification(work, graph, order, faults)
    _check_timeouts(work, graph, order, faults)


def _where(work: Workload, path: list[int]) -> dict[str, Any]:
    names = list(work.stations.pick(work.station[path]))
    return {"nodes": names, "edges": list(pairwise(names))}


def _check_amplification(
    work: Workload, graph: nx.DiGraph, order: list[int], faults: Faults
) -> None:
    best: dict[
        int, tuple[float, int | None]
    ] = {}  # The most attempts from here on, and by which way.
    for slot in order:
        options = [
            (best[head][0] * (data["call"].most_attempts if "call" in data else 1), head)
            for head, data in graph[slot].items()
            if head in best
        ]
        best[slot] = max((each for each in options if each[0] > 1), default=(1.0, None))
    path = [max(best, key=lambda slot: (best[slot][0], slot in work.behaviours.calls))]
    while (head := best[path[-1]][1]) is not None:
        path.append(head)
    levels = [
        (a, c)
        for a, b in pairwise(path)
        if (c := graph.edges[a, b].get("call")) and c.most_attempts >= _NOTABLE
    ]
    if len(levels) > 1:
        where = _where(work, path[path.index(levels[0][0]) :])
        factors = " × ".join(figure(call.most_attempts) for _, call in levels)
        message = (
            f"Along {arrowed(where['nodes'])} one call can become {figure(best[path[0]][0])} "
            f"attempts ({factors})."
        )
        others = " and ".join(work.named(work.station[slot]) for slot, _ in levels[:-1])
        hint = (
            f"Retry at {work.named(work.station[levels[-1][0]])} alone: at {others}, set "
            "retries=0, or budget=0.1."
        )
        faults.add("retry-amplification", message, hint, severity="warning", **where)


def _check_timeouts(work: Workload, graph: nx.DiGraph, order: list[int], faults: Faults) -> None:
    longest: dict[
        int, tuple[float, list[int]]
    ] = {}  # Of the timed calls that a request here waits for.
    for slot in order:
        options = [(0.0, [slot])]
        for head, data in graph[slot].items():
            call: Calling | None = data.get("call")
            if call is not None and call.wait and call.timeout < math.inf:
                options.append((call.longest, [slot, head]))
            elif head in longest and (call is None or call.wait):
                options.append((longest[head][0], [slot, *longest[head][1][-8:]]))
        longest[slot] = max(options)
    limits = [([s], h, c.timeout, "timeout") for s, h, c in work.behaviours.calls_made()]
    limits += [
        ([], s, due.time, "deadline")
        for s, due in work.behaviours.deadlines.items()
        if s in longest
    ]
    seen = set()
    for before, slot, limit, name in limits:
        time, path = longest[slot]
        where = _where(work, [*before, *path])
        if time > limit * (1 + 1e-9) and (key := tuple(where["nodes"])) not in seen:
            seen.add(key)
            outer, inner = (
                work.named(work.station[[*before, slot][0]]),
                work.named(work.station[path[-2]]),
            )
            message = (
                f"Along {arrowed(where['nodes'])}, {outer} gives up after "
                f"{show_time(limit, work.unit)}, "
                f"but the attempts of {inner} can take {show_time(time, work.unit)}."
            )
            hint = (
                f"Raise the {name} at {outer} above that, or cut the timeout or the retries at "
                f"{inner}."
            )
            faults.add("timeout-inversion", message, hint, severity="warning", **where)


def fragile(work: Workload, faults: Faults, loads: Callable[[Array], Array]) -> Array | None:
    """By station, whether timeouts can keep it overloaded once it is; None if nowhere.

    `loads` gives each station's load, or that of the fullest thing that it needs, for some traffic.
    """
    timed = [
        (s, h, c)
        for s, h, c in work.behaviours.calls_made()
        if c.most_attempts > 1 and min(c.timeout, c.hedge) < math.inf
    ]
    if not (wasteful := [(s, h, c) for s, h, c in timed if not c.cancel and c.breaker is None]):
        return None
    flow = work.flow * (work.chain == OPEN)
    usual, worst = loads(flow), loads(worst_flow(work, flow))
    behind = (
        work.by_station(
            work.all_ways.reach(work.slots_with(h for _, h, _ in wasteful))
            & ~work.is_surely_cancelled
        )
        > 0
    )
    # A queue that is too short to outlast a timeout sheds the excess.
    longest_wait = np.minimum(work.room, 1e100) * ratio(usual, work.by_station(flow))
    found = (
        behind
        & (usual < 1)
        & (worst >= 1)
        & (longest_wait > min(min(c.timeout, c.hedge) for *_, c in wasteful))
    )
    found &= work.by_station(~work.always_gives_up) > 0
    for k in np.flatnonzero(found).tolist():
        slot, head, _ = next((each for each in wasteful if work.station[each[1]] == k), wasteful[0])
        message = (
            f"{work.named(k)} is {usual[k]:.0%} busy, but gets {worst[k]:.0%} of what it can do "
            "once "
            "every call retries. An overload can then keep itself going."
        )
        budget = math.floor(min((1 / usual[k] - 1) / 2, 0.2) * 100) / 100
        hint = (
            f"On the call from {work.named(work.station[slot])}, set budget={budget:g} or "
            "cancel=True; "
            f"or keep the load below {1 / worst[k]:.0%} of today's."
        )
        where = _where(work, [slot, head])
        faults.add(
            "metastable",
            message,
            hint,
            nodes=[work.stations[k]],
            edges=where["edges"],
            severity="warning",
        )
    return found if found.any() else None
