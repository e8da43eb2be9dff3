"""Findings about where open classes can go: no arrivals, traps and unfed stations."""

from __future__ import annotations

import numpy as np

from qgraph.base.values import Array
from qgraph.base.wording import arrowed, listed
from qgraph.model.faults import Faults
from qgraph.model.model import Model
from qgraph.model.reading.transposition import QUESTION, sound_if_transposed


def doubted_slots(model: Model, faults: Faults, *aspects: str) -> Array:
    mask = np.zeros(len(model.stations) + 1, dtype=bool)
    for aspect in aspects:
        mask[list(faults.doubted[aspect])] = True
    return mask[model.station]


def stations_of(model: Model, slots: Array) -> tuple[object, ...]:
    return model.stations.pick(np.unique(model.station[slots]).tolist())


def of_class(model: Model, slots: Array) -> str:
    """' of class …', where there is more than one."""
    names = model.classes.pick(np.unique(model.customer_class[slots]))
    return f" of class {listed(names)}" if len(model.classes) > 1 else ""


def check_open_classes(model: Model, faults: Faults) -> tuple[Array, Array]:
    """The masks of the slots that arrivals reach, and of those where they are trapped."""
    entries, exits = model.arrival > 0, model.is_exit
    nowhere = np.zeros(model.size, dtype=bool)
    if not entries.any():
        if not model.population and not faults.doubted["arrivals"] | faults.doubted["routing"] & {
            -1
        }:
            faults.add(
                "no-arrivals",
                "No customer ever comes: there are no arrivals and no population.",
                "Give a station an 'arrival_rate', or close the network with a 'population'.",
                aspect="arrivals",
            )
        return nowhere, nowhere
    fed = entries if entries.all() else model.own_ways.reach(entries)
    ways = model.usable_ways
    if exits.all() or (ways.reversed().reach(exits) >= fed).all():
        return fed, nowhere
    trapped = fed & ways.in_closed_component(exits)
    doubted = doubted_slots(model, faults, "routing")
    tails, heads = ways.tails, ways.heads
    ways_in: dict[int, list[tuple[object, ...]]] = {}
    for move in np.flatnonzero(fed[tails] & ~trapped[tails] & trapped[heads]):
        edge = model.stations.pick(model.station[[tails[move], heads[move]]])
        ways_in.setdefault(ways.component[heads[move]], []).append(edge)
    for trap in ways.components(trapped):
        if not doubted[trap].any():
            _report_trap(model, trap, ways_in.get(ways.component[trap[0]], []), faults)
    return fed, trapped


def _report_trap(
    model: Model, trap: Array, ways_in: list[tuple[object, ...]], faults: Faults
) -> None:
    names = stations_of(model, trap)
    entry = f"They get in by {arrowed(ways_in[0])}. " if ways_in else ""
    which = {1: "it", 2: "one of the two"}.get(len(names), "one of them")
    hint = f"{entry}Give {which} a way out: let its probabilities sum to less than 1."
    faults.add(
        "trap",
        f"Customers{of_class(model, trap)} who reach {listed(names, 'or')} never leave.",
        hint + _false_exits(model, trap),
        nodes=names,
        edges=[(tail, head) for tail, head in dict.fromkeys(ways_in)],
    )


def _false_exits(model: Model, trap: Array) -> str:
    """Why what looks like a way out of the trap is none."""
    words = ""
    impatient = trap[model.slots_with(model.behaviours.patience)[trap]]
    if len(idle := impatient[model.never_queues[model.station[impatient]]]):
        words += f" Nobody waits at {listed(stations_of(model, idle), 'or')}, so nobody gives up."
    overflowing = trap[model.slots_with(model.behaviours.overflow)[trap]]
    if len(overflowing) and len(idle := overflowing[model.never_refuses[overflowing]]):
        names = listed(stations_of(model, idle), "or")
        words += f" Nobody is turned away at {names}, so nobody overflows."
    return words


def check_all_fed(model: Model, live: Array, transient: Array, faults: Faults) -> None:
    """Stations that nobody visits, except the `transient` slots, which have their own finding."""
    # Where every class is a fixed route, a station that none stops at has no slot.
    if live.all() and not model.is_route.all():
        return
    if -1 in faults.doubted["arrivals"] | faults.doubted["routing"]:
        return
    # Whatever a faulty number or a mistyped name might have fed is given the benefit of doubt.
    maybe = (
        doubted_slots(model, faults, "arrivals", "name")
        | doubted_slots(model, faults, "routing") & live
    )
    is_unfed = model.by_station(live | transient | model.all_ways.reach(maybe)) == 0
    if not is_unfed.any():
        return
    names = model.stations.pick(np.flatnonzero(is_unfed).tolist())
    verb = "keep coming back to" if model.population else "reach"
    hint = "Every measure there is zero. If that is not meant, add an edge that leads there."
    is_closed = model.is_closed[model.customer_class]
    reversible = sound_if_transposed(model.moves, model.probability, model.arrival > 0, is_closed)
    if (reversible & ~is_closed & is_unfed[model.station]).any():
        hint += f" With every edge turned round, all would be reached. {QUESTION}"
    faults.add(
        "unfed", f"No customers {verb} {listed(names)}.", hint, nodes=names, severity="warning"
    )


def trusted(model: Model, fed: Array, faults: Faults) -> Array:
    """The slots whose traffic no fault can have changed."""
    if -1 in faults.doubted["arrivals"]:
        return np.zeros(model.size, dtype=bool)
    after_bad_row = model.all_ways.beyond(doubted_slots(model, faults, "routing"))
    return fed & ~after_bad_row & ~model.all_ways.reach(doubted_slots(model, faults, "arrivals"))
