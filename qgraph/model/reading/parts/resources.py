"""Reading resources and needs, batches, set-ups and kits."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from qgraph.base.arcs import Arcs
from qgraph.base.values import SMALLEST, Labels, as_float
from qgraph.base.wording import folded, quoted
from qgraph.errors import InvalidInputError
from qgraph.laws.service import ServiceLaw
from qgraph.model.model import Model
from qgraph.model.parts.part import holds_part
from qgraph.model.parts.resources import Batch, Kit, Need, Resource, Setup, Share
from qgraph.model.parts.settled import Assembly, Batching, Demand, StartUp, Supply, Weights
from qgraph.model.reading.classes import Layout
from qgraph.model.reading.columns import Reader
from qgraph.model.reading.forms import MOST_AT_ONCE
from qgraph.model.reading.parts.fields import Fields, count, fault, flag, named, number, report
from qgraph.model.schedule import Schedule

MOST_NEEDS, MOST_CHOICES, MOST_KEPT, MOST_CHANGEOVER_CLASSES = 12, 100_000, 6, 200


def declares_resources(graph: Mapping[Any, Any]) -> bool:
    given = graph.get("resources")
    return isinstance(given, Mapping) and any(isinstance(each, Resource) for each in given.values())


def is_need(given: Any, has_resources: bool) -> bool:
    """Where the graph has our resources, a bare name is short for a Need."""
    return given is not None and (has_resources or holds_part(given))


def read_resources(graph: Reader, fields: Fields, is_transient: bool) -> tuple[Supply, ...]:
    if not declares_resources(graph.data[0]):
        return ()
    found = []
    for name, given in graph.data[0]["resources"].items():
        try:
            found.append(_supply(name, given, fields, is_transient))
        except InvalidInputError as error:
            problem, _, cure = str(error).rpartition(". ")
            graph.report(
                0, "resources", f"has a resource {quoted(name)} that {problem}", f"{cure}."
            )
            found.append(Supply(name, 1e9, None, 1, {}, {}, False))
        if (
            isinstance(units := getattr(given, "units", None), Schedule)
            and found[-1].shifts is None
            and len(units) > 1
        ):
            text = (
                f"has a schedule for {quoted(name)} with no period, so only its last value counts "
                "here"
            )
            graph.report(
                0, "resources", text, "Give it a period.", "last-value", severity="warning"
            )
    return tuple(found)


def _supply(name: Any, given: Any, fields: Fields, is_transient: bool) -> Supply:
    if not isinstance(given, Resource):
        raise InvalidInputError(f"is {quoted(given)}. Write it as in qg.Resource(3)")
    shifts, units = None, given.units
    if isinstance(units, Schedule):
        shifts = fields.schedule("units", "servers", units)
        for value in np.unique(shifts.values).tolist():
            count("units", value, 0)
        units = shifts.values.max() if is_transient or shifts.period < math.inf else shifts.mean
        shifts = shifts if is_transient or shifts.period < math.inf else None
    if not isinstance(given.speed, Mapping | None):
        raise fault("speed", given.speed, "Map stations to factors, as in {'triage': 0.8}")
    ranks = [] if given.order is None else given.order
    order = {
        named("order", station, fields.stations): rank
        for rank, entry in enumerate(ranks if isinstance(ranks, list | tuple) else [ranks])
        for station in (entry if isinstance(entry, list) else [entry])
    }
    speed = {
        named("speed", station, fields.stations): number("speed", factor, SMALLEST)
        for station, factor in (given.speed or {}).items()
    }
    units = math.inf if as_float(units) == math.inf else count("units", units, 0)
    cost = number("cost", given.cost, SMALLEST)
    return Supply(name, units, shifts, cost, order, speed, flag("preempt", given.preempt))


def read_needs(nodes: Reader, resources: tuple[Supply, ...], fields: Fields) -> dict[int, Any]:
    """By station, a tuple of demands, or a mapping of them by class."""
    names, found = Labels((each.name for each in resources), "resource"), dict[int, Any]()
    for k, given in nodes.present("needs"):
        if is_need(given, bool(resources)):
            try:
                read = partial(_demands, k, names, fields)
                is_by_class = isinstance(given, Mapping)
                found[k] = (
                    {c: read(v) for c, v in given.items() if v is not None}
                    if is_by_class
                    else read(given)
                )
            except InvalidInputError as error:
                report(nodes, k, "needs", error, "bad-need")
    return found


def _demands(station: int, names: Labels, fields: Fields, given: Any) -> tuple[Demand, ...]:
    demands = []
    for need in given if isinstance(given, list | tuple) and given not in names else [given]:
        need = need if isinstance(need, Need) else Need(need)
        is_choice = isinstance(need.name, list | tuple) and need.name not in names
        if not (options := need.name if is_choice else [need.name]):
            raise fault("name", need.name, "List one resource or more")
        until = None if need.until is None else named("until", need.until, fields.stations)
        demands.append(
            Demand(
                tuple(dict.fromkeys(named("its needs", name, names) for name in options)),
                count("units", need.units),
                None if until == station else until,
                flag("wait", need.wait),
                count("keep_free", need.keep_free, 0),
            )
        )
    choices, kept = (
        math.prod(len(d.options) for d in demands),
        sum(d.until is not None for d in demands),
    )
    if len(demands) > MOST_NEEDS or choices > MOST_CHOICES or kept > MOST_KEPT:
        raise InvalidInputError(
            f"has too many needs. The limits are {MOST_NEEDS}, of which {MOST_KEPT} have an until, "
            f"and {MOST_CHOICES:,} ways to meet them"
        )
    return tuple(demands)


def batching(fields: Fields, given: Batch) -> Batching:
    size = count("size", given.size, most=MOST_AT_ONCE)
    return Batching(
        size, count("minimum", given.minimum, 1, size), fields.time("wait", given.wait, 0)
    )


def setup(fields: Fields, classes: Labels, given: Setup) -> StartUp | tuple[Any]:
    """A start-up; or alone in a tuple, the changeovers by old and new class."""
    if folded(given.when) not in ("idle", "class"):
        raise fault("when", given.when, "Choose from 'idle' or 'class'")
    if folded(given.when) == "idle":
        if isinstance(given.time, Mapping):
            raise fault("time", given.time, "For times by class, set when='class'")
        return StartUp(fields.law("time", given.time), fields.finite_time("idle", given.idle, 0))
    if len(classes) > MOST_CHANGEOVER_CLASSES:
        raise InvalidInputError(
            f"changes among too many classes. The limit is {MOST_CHANGEOVER_CLASSES}"
        )
    everyone, times = range(len(classes)), dict[tuple[int, int], ServiceLaw]()
    entries = (
        given.time.items()
        if isinstance(given.time, Mapping)
        else [(c, given.time) for c in classes]
    )
    for key, time in sorted(entries, key=lambda entry: entry[0] not in classes):
        law, is_pair = (
            fields.law("time", time),
            isinstance(key, tuple) and len(key) == 2 and key not in classes,
        )
        new = named("time", key[1] if is_pair else key, classes)
        olds = [named("time", key[0], classes)] if is_pair else [k for k in everyone if k != new]
        times |= {(old, new): law for old in olds}
    return (times,)


def weights(classes: Labels, given: Share) -> Weights:
    if folded(given.per) not in ("customer", "class"):
        raise fault("per", given.per, "Choose from 'customer' or 'class'")
    if not isinstance(given.weights, Mapping):
        raise fault("weights", given.weights, "Map classes to weights, as in {'gold': 3}")
    if len(classes) > MOST_CHANGEOVER_CLASSES:
        raise InvalidInputError(f"has too many classes. The limit is {MOST_CHANGEOVER_CLASSES}")
    found = {
        named("weights", name, classes): number("a weight", weight, 1e-9, 1e9)
        for name, weight in given.weights.items()
    }
    return Weights(found, by_class=folded(given.per) == "class")


def kit_switches(nodes: Reader) -> dict[int, dict[Any, float]]:
    """By station, the changes of class that its kit makes, as an edge would give them."""
    kits = ((k, kit) for k, kit in nodes.present("assemble") if isinstance(kit, Kit))
    return {
        k: {
            (part, next(iter(kit.parts)) if kit.into is None else kit.into): 1.0
            for part in kit.parts
        }
        for k, kit in kits
        if isinstance(kit.parts, Mapping) and not isinstance(kit.into, list | dict | set)
    }


def assembly(layout: Layout, given: Kit) -> Assembly:
    if not isinstance(given.parts, Mapping) or not given.parts:
        raise fault("parts", given.parts, "Map classes to counts, as in {'frame': 1, 'wheel': 2}")
    routed = Labels(layout.classes.names[: layout.routed], "class with routing of its own")
    counts = {named("parts", name, routed): count("a count", n) for name, n in given.parts.items()}
    return Assembly(
        counts, next(iter(counts)) if given.into is None else named("into", given.into, routed)
    )


def with_kits(model: Model) -> Model:
    """Whichever part completes a kit is served, and goes on, as the whole. The others end there."""
    like, share = np.arange(model.size), np.ones(model.size)
    for slot, kit in model.behaviours.kits.items():
        like[slot], share[slot] = kit.into * len(model.stations) + model.station[slot], 1 / kit.size
    starts = np.searchsorted(model.moves.tails, np.arange(model.size + 1))
    counts = np.diff(starts)[like]
    tails = np.repeat(np.arange(model.size), counts)
    moves = np.repeat(starts[like] - np.cumsum(counts) + counts, counts) + np.arange(len(tails))
    alike = model.behaviours.taken(like, np.arange(model.size))
    own = {name: getattr(model.behaviours, name) for name in _OF_THE_PART}
    return replace(
        model,
        service_time=model.service_time[like],
        service_scv=model.service_scv[like],
        laws=model.with_slots(like).laws,
        moves=Arcs(model.size, tails, model.moves.heads[moves]),
        probability=model.probability[moves] * share[tails],
        leave=1 - (1 - model.leave[like]) * share,
        behaviours=replace(alike, **own),
    )


# What happens to a part before its kit is whole.
_OF_THE_PART = (
    *("kits", "patience", "balking", "overflow", "abandon", "gaps", "batches", "paces"),
    *("replays", "assigns", "admits", "deadlines"),
)
