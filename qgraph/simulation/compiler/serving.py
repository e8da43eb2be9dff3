"""Service that is not one customer on one server: shared resources, batches, kits, changeovers."""

from __future__ import annotations

from collections.abc import Iterable

from qgraph.engine.assembler import Need, Option, Term
from qgraph.engine.machine import LAGS
from qgraph.engine.steps import records as r
from qgraph.laws.service import ServiceLaw
from qgraph.model.parts.settled import Assembly, Demand
from qgraph.simulation.compiler.layout import Layout
from qgraph.simulation.compiler.stations import Station

EXPONENTIAL = ServiceLaw(1.0, 1.0)


def needs_of(layout: Layout, slot: int, demands: Iterable[Demand]) -> list[Need]:
    code, k = layout.code, layout.code.station_of[slot]
    rank, ranks = code.behaviours.priorities.get(slot, 0), len(code.work.classes) + 1
    needs = []
    for demand in demands:
        options = []
        for number in demand.options:
            supply = code.behaviours.resources[number]
            urgency = supply.order.get(k, len(supply.order)) * ranks + rank
            yields, speed = supply.preempt and demand.until is None, supply.speed.get(k, 1)
            options.append(
                Option(
                    layout.resources[number], yields, demand.units, demand.keep_free, urgency, speed
                )
            )
        needs.append(Need(code.tag("service" if demand.until is None else demand), tuple(options)))
    return needs


def resources_of(demands: Iterable[Demand]) -> set[int]:
    return {number for demand in demands for number in demand.options}


def service_time(layout: Layout, slot: int) -> Term:
    code, work = layout.code, layout.code.work
    if (rule := work.behaviours.service_rules.get(slot)) is not None:
        return layout.rules.term(rule, slot, is_there=True)
    scv, pace = work.service_scv[slot], layout.service_paces.get(slot)
    law = work.laws.get(slot) or (EXPONENTIAL if scv == 1 else ServiceLaw(1.0, scv))
    time = code.drawn(law, "service", slot, work.service_time[slot] if pace is None else 1.0)
    return time if pace is None else time * pace


def book_work(layout: Layout, account: str, slot: int, at: int) -> None:
    layout.code.stays(account, slot, at)
    if layout.station(slot).is_paced:  # Service that is shared, or halted, is partly a wait.
        layout.code.book(account, slot, LAGS, at, -1)


def lacks_parts(station: Station, kit: Assembly, own: int) -> Term:
    lacks = station.code.value(0)
    for k, count in kit.counts.items():
        lacks += station.code.term(r.QUEUED, station.shelf(k)) < count - (k == own)
    return lacks


def change_over(layout: Layout, slot: int) -> None:
    """The customer has a server. It takes one that is set for its class, or else a fresh one."""
    code, station, new = (
        layout.code,
        layout.station(slot),
        int(layout.code.work.customer_class[slot]),
    )
    times, is_set = code.behaviours.changeovers[station.number], code.label()
    for old in dict.fromkeys([new, None, *station.set_for]):
        code.unless(idle := station.set_for[old], is_other := code.label())
        code.set(idle, idle - 1)
        code.set(code.own("has a setting"), 1)
        if old is not None and (law := times.get((old, new))) is not None and law.mean:
            at = code.emit(r.DELAY, amount=code.drawn(law, "changeover", slot), clock=station.clock)
            code.stays("busy", slot, code.stays("occupied", slot, at))
        code.go_to(is_set)
        code.mark(is_other)
    code.mark(is_set)
