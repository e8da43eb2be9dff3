"""Exits that nobody meant.

Whatever a row lacks of 1 leaves the network, so a slip in a row makes a model that is sound, and
wrong. These are warnings: the model is solved as it is written.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from qgraph.base.values import Array, as_float
from qgraph.base.wording import figure, listed, quoted
from qgraph.model.faults import MOST_ALIKE, Faults
from qgraph.model.model import Model
from qgraph.model.reading.columns import Reader
from qgraph.model.reading.rounding import NOISE, ROUNDING, looks_rounded
from qgraph.model.reading.routing import Edges
from qgraph.model.vocabulary import STATED_EXIT

_SINK_NAMES = ("sink", "Sink", "SINK")
_WIDEST_GAP_BESIDE_SINK = 0.5  # If most customers leave by the gap, the sink is for a few.
_WIDEST_GAP_BEFORE_SINK = 0.1  # Further upstream, only a narrow gap is suspect.


def warn_of_diversions(model: Model, edges: Edges, faults: Faults) -> None:
    """A fixed route takes over an edge with no probability, and other customers leave instead."""
    if not len(edges.for_routes):
        return
    has_route_edge = model.stations_with(edges.tails[edges.for_routes])[model.station]
    is_routed = ~model.is_route[model.customer_class]
    diverted = has_route_edge & is_routed & (model.leave > 0) & _visited(model)
    heads_from: dict[int, list[int]] = {}
    for k in edges.for_routes.tolist():
        heads_from.setdefault(int(edges.tails[k]), []).append(int(edges.heads[k]))
    for station, slot in _first_by_station(model, diverted, faults).items():
        name, heads = model.stations[station], model.stations.pick(heads_from[station])
        share = "All" if model.leave[slot] == 1 else f"{figure(100 * model.leave[slot])}%"
        faults.add(
            "diverted",
            f"The way from {quoted(name)} to {listed(heads)} has no probability, so only fixed "
            f"routes take it. {share} of the other customers{_whose(model, slot)} at "
            f"{quoted(name)} leave the network there.",
            f"If they should go on, give the edge a probability, such as "
            f"{figure(model.leave[slot])}. If it is for routes alone, set probability=0.",
            nodes=[name],
            edges=[(name, head) for head in heads],
            severity="warning",
            aspect="routing",
        )


def warn_of_dispatch_on_routes(
    model: Model, edges: Edges, dispatched: Collection[int], faults: Faults
) -> None:
    """A dispatch rule sends others along what may be a route's own edge, or has no other edge."""
    if not (dispatched and model.is_route.any()):
        return
    by_rule = model.slots_with(dispatched) & _visited(model)
    has_choice = model.slots_with(model.behaviours.forks) | (model.leave < 1)
    shared = edges.shared_by_rule
    for station, slot in _first_by_station(model, by_rule, faults).items():
        name = model.stations[station]
        heads = model.stations.pick(edges.heads[shared[edges.tails[shared] == station]])
        if heads:
            message = (
                f"The way from {quoted(name)} to {listed(heads)} is on a fixed route and has no "
                f"probability, so the dispatch rule of {quoted(name)} sends other customers"
                f"{_whose(model, slot)} along it too."
            )
            hint = "If it is for routes alone, set probability=0. If not, set probability=1."
        elif not has_choice[slot] and _has_only_routes(model, station):
            message = (
                f"Only fixed routes go on from {quoted(name)}, so its dispatch rule has no edge to "
                f"choose. All of the other customers{_whose(model, slot)} leave the network there."
            )
            hint = "Give each edge that they may take probability=1, or drop 'dispatch'."
        else:
            continue
        faults.add(
            "diverted",
            message,
            hint,
            nodes=[name],
            edges=[(name, head) for head in heads],
            severity="warning",
            aspect="routing",
        )


def _has_only_routes(model: Model, station: int) -> bool:
    leaving = model.moves.tails[model.station[model.moves.tails] == station]
    return bool(len(leaving) and model.is_route[model.customer_class[leaving]].all())


def warn_of_slivers(model: Model, nodes: Reader, faults: Faults) -> None:
    """A row falls just short of 1, by rounding or although the network has a sink to leave by."""
    moves = model.moves
    is_fractions, is_rounded = looks_rounded(moves.tails, model.probability, model.leave)
    if is_rounded.any():
        # Measured shares are weaker evidence, and their gap matters only where it is met often.
        is_rounded = is_rounded & moves.mask(moves.tails[moves.on_cycle()])
    is_rounded = is_rounded | is_fractions | _only_exits_of_loops(model)
    sinks = _sinks(model)
    suspect = is_rounded | _bypasses(model, sinks)
    if not suspect.any():
        return
    suspect &= _visited(model) & ~model.is_closed[model.customer_class]
    suspect &= ~_is_stated(model, nodes)
    slots = _first_by_station(model, suspect, faults)
    stations = list(slots)
    for group in [stations] if len(stations) > MOST_ALIKE else [[k] for k in stations]:
        slot = slots[group[0]]
        gap = model.leave[slot]
        message = (
            f"The probabilities out of {model.named(group[0])} sum to {figure(1 - gap, 10)}, so "
            f"{figure(100 * gap)}% of the customers{_whose(model, slot)} there leave the network"
        )
        if is_rounded[slot]:
            message += ". That looks like a slip of rounding."
            hint = "Write fractions, such as 1/3, so that they sum to 1."
        else:
            sink = model.station[(moves.reach(moves.mask([slot])) & sinks).argmax()]
            message += f" without passing the sink {model.named(sink)}."
            hint = "Make them sum to 1."
        if len(group) > 1:
            message += f" There are {len(group) - 1:,} more like it."
        faults.add(
            "stray-exit",
            message,
            f"{hint} If the exit is meant, draw it as an edge to a station with service_time=0.",
            nodes=model.stations.pick(group),
            severity="warning",
            aspect="routing",
        )


def _is_stated(model: Model, nodes: Reader) -> Array:
    """By slot, whether the station itself says that this share of its customers leaves."""
    stated = np.full(len(model.stations), np.nan)
    for station, given in nodes.present(STATED_EXIT):
        stated[station] = as_float(given)
    return np.abs(model.leave - stated[model.station]) <= NOISE


def _only_exits_of_loops(model: Model) -> Array:
    """By slot, whether its gap is a sliver, on a loop that has no way out but slivers.

    The digits do not matter here, since all the traffic hangs on the gap. A lone share is no sum,
    so what it lacks is meant.
    """
    is_sliver = (model.leave > 0) & (model.leave <= ROUNDING)
    if is_sliver.any():
        is_sliver &= np.bincount(model.moves.tails, minlength=model.size) > 1
    if not is_sliver.any():
        return is_sliver
    plain_exits = (model.is_exit & ~is_sliver) | model.loses_impatient
    return is_sliver & model.usable_ways.in_closed_component(plain_exits)


def _sinks(model: Model) -> Array:
    """By slot, whether it only marks the way out. A join or a kit is there to gather parts."""
    sinks = model.service_time == 0
    if not isinstance(model.stations.names, range):
        named = [model.stations.index[name] for name in _SINK_NAMES if name in model.stations]
        sinks |= np.isin(model.station, named)
    if not sinks.any():
        return sinks
    behaviours = model.behaviours
    joins = [fork.join for fork in behaviours.forks.values() if fork.join is not None]
    sinks &= ~model.stations_with([*joins, *model.station[model.all_ways.tails]])[model.station]
    return sinks & ~model.slots_with([*behaviours.kits, *behaviours.service_rules])


def _bypasses(model: Model, sinks: Array) -> Array:
    """By slot, whether a few customers leave from it although the others go on toward a sink."""
    if not sinks.any():
        return sinks
    moves, gap = model.moves, model.leave
    beside = moves.mask(moves.tails[sinks[moves.heads]]) & (gap < _WIDEST_GAP_BESIDE_SINK)
    before = moves.reversed().reach(sinks) & (gap < _WIDEST_GAP_BEFORE_SINK + NOISE)
    return (beside | before) & (gap > 0)


def _visited(model: Model) -> Array:
    """By slot, whether anyone comes. A population is placed later, so only a lone one counts."""
    seeds = model.arrival > 0
    if np.count_nonzero(~model.is_route) == 1 and model.is_closed[0]:
        seeds |= model.moves.mask(model.moves.tails)
    return model.all_ways.reach(seeds)


def _first_by_station(model: Model, slots: Array, faults: Faults) -> dict[int, int]:
    """One of these slots for each station, except those whose row has an error already."""
    found = np.flatnonzero(slots)
    stations, first = np.unique(model.station[found], return_index=True)
    pairs = zip(stations.tolist(), found[first].tolist(), strict=True)
    return {k: slot for k, slot in pairs if k not in faults.doubted["routing"]}


def _whose(model: Model, slot: int) -> str:
    if np.count_nonzero(~model.is_route) == 1:
        return ""
    return f" of class {quoted(model.classes[model.customer_class[slot]])}"
