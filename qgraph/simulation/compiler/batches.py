"""Service in batches: when one is due, who is in it, and how long it takes."""

from __future__ import annotations

import math
from collections.abc import Hashable

from qgraph.engine.assembler import Term
from qgraph.engine.steps import records as r
from qgraph.model.parts.settled import Logic
from qgraph.simulation.compiler.helpers import using_up
from qgraph.simulation.compiler.layout import Layout
from qgraph.simulation.compiler.serving import book_work, needs_of, resources_of, service_time
from qgraph.simulation.compiler.stations import Station
from qgraph.simulation.compiler.writer import ALL


def write_loader(layout: Layout, station: Station, slots: list[int]) -> None:
    """One job waits until a batch is due and can be served, takes it, and leaves a successor."""
    code, batch = layout.code, layout.code.behaviours.batching[station.number]
    code.write_for(station.number)
    queue, demands = code.term(r.QUEUED, station.door), code.behaviours.needs.get(slots[0], ())
    is_due, patience = queue >= batch.minimum, None
    if batch.wait < math.inf:
        left = code.value(batch.wait) - code.term(r.OF_FIRST, station.door, code.term(r.STAY))
        is_due = is_due.choose(1, queue.choose(left <= code.instant, 0))
        patience = queue.choose(left, math.inf)
    look, load = code.daemon(f"The batches at {station.name}"), code.label()
    code.when(is_due, load)
    bell = using_up(code, station.bell)
    code.emit(r.SEIZE, r.WAITING, bell, patience, clock=station.deadlines, otherwise=look)
    code.go_to(look)
    code.mark(load)
    for number in resources_of(demands):
        code.count("resource_entries", number)
    if needs := [*station.needs(0), *needs_of(layout, slots[0], demands)]:
        at = code.emit(r.SEIZE, r.WAITING, code.line_for(*needs))
        for number in resources_of(demands):
            code.stays("resource_queue", number, at)
    code.unless(queue < batch.size, is_full := code.label())
    has_patience = any(slot in code.behaviours.patience for slot in slots)
    layout.turns.wait_to_load(station, has_patience)
    code.mark(is_full)
    code.unless(is_due, are_gone := code.label())
    code.set(layout.batch, queue.at_most(batch.size))
    _take_batch(layout, station, slots)
    code.emit(r.SPAWN, r.LOOSE, otherwise=look)
    book_work(layout, "occupied", slots[0], code.emit(r.WORK, amount=0, clock=station.clock))
    code.emit(r.AWAIT, target=ALL)
    code.emit(r.END, target=r.SUCCESS)
    code.mark(are_gone)
    code.release("service")
    code.go_to(look)


def _take_batch(layout: Layout, station: Station, slots: list[int]) -> None:
    """The loader and all whom it takes are to work for the longest of their times."""
    code, longest, seat = layout.code, station.batch_time, layout.code.tag("service")
    if _are_alike(layout, slots):
        time = service_time(layout, slots[0])
        code.emit(r.SET, r.WORK_LEFT, amount=code.term(r.OF_FIRST, station.door, time))
        code.set(longest, code.term(r.WORK_TO_DO))
        code.emit(r.GATHER, r.CARRYING, station.door, layout.batch, seat)
        return
    time, seats = _time_of_a_member(layout, slots), code.variable()
    code.set(seats, layout.batch)
    code.set(longest, 0)
    take_one = code.mark()
    code.emit(r.SET, r.WORK_LEFT, amount=code.term(r.OF_FIRST, station.door, time))
    code.set(longest, longest.at_least(code.term(r.WORK_TO_DO)))
    code.emit(r.GATHER, r.CARRYING, station.door, 1, seat)
    code.set(seats, seats - 1)
    code.when(seats, take_one)
    code.emit(r.SET, r.WORK_LEFT, amount=longest)


def _kind_of_time(layout: Layout, slot: int) -> Hashable:
    """Slots of one kind have the same service time."""
    work = layout.code.work
    if (rule := work.behaviours.service_rules.get(slot)) is not None:
        return id(rule)
    schedule = work.behaviours.service_paces.get(slot)
    return work.service_time[slot], work.service_scv[slot], id(schedule)


def _are_alike(layout: Layout, slots: list[int]) -> bool:
    """Whether the first of a batch can speak for all."""
    if len({_kind_of_time(layout, slot) for slot in slots}) > 1:
        return False
    rule = layout.code.behaviours.service_rules.get(slots[0])
    return rule is None or not _tells_customers_apart(layout, rule, len(slots))


def _tells_customers_apart(layout: Layout, rule: Logic, classes: int) -> bool:
    if rule.tree is None:
        return classes > 1 or layout.rules.has_attributes
    return any(
        node.kind == "attribute" or node.arguments in (("age",), ("customer_class",))
        for node in rule.tree.walk()
    )


def _time_of_a_member(layout: Layout, slots: list[int]) -> Term:
    """Chance is drawn here, once for the batch. Drawn for each, it would slow a large batch."""
    code, drawn = layout.code, dict[Hashable, Term]()

    def once(key: Hashable, draw: Term) -> Term:
        if key not in drawn:
            drawn[key] = code.variable()
            code.set(drawn[key], draw)
        return drawn[key]

    def time_at(slot: int) -> Term:
        if (rule := code.behaviours.service_rules.get(slot)) is not None:
            return layout.rules.term(rule, slot, is_there=True, once=once)
        return once(_kind_of_time(layout, slot), service_time(layout, slot))

    time = time_at(slots[0])
    for slot in slots[1:]:
        time = code.own("slot").equals(slot).choose(time_at(slot), time)
    return time
