"""How customers come into being: from outside, or by being there at the start."""

from __future__ import annotations

import math
from functools import partial

from qgraph.engine.assembler import Label, Term
from qgraph.engine.steps import records as r
from qgraph.laws.service import ServiceLaw
from qgraph.model.parts.settled import Lottery, Timetable
from qgraph.simulation.accounts import STAY, TURNED_AWAY
from qgraph.simulation.compiler.layout import Layout
from qgraph.simulation.compiler.stations import follow
from qgraph.simulation.compiler.writer import ARRIVAL


def write_source(layout: Layout, slot: int) -> None:
    code, work = layout.code, layout.code.work
    code.write_for(code.station_of[slot])
    if slot in work.behaviours.replays:
        _replay(layout, slot, work.behaviours.replays[slot])
        return
    batch, pace = work.behaviours.batches.get(slot), work.behaviours.paces.get(slot)
    law = work.behaviours.gaps.get(slot)
    scv, mean = work.arrival_scv[slot], (1 if batch is None else batch.mean) / work.arrival[slot]
    gap = code.drawn(law or ServiceLaw(1.0, scv), "gap", slot, mean)
    # Under a schedule the gaps run on a clock of their own pace, so a remainder carries over.
    clock = code.clock(ARRIVAL, is_paced=pace is not None, top_speed=1)
    if pace is not None:
        follow(
            code,
            pace,
            f"The rate at {code.where(slot)}",
            partial(code.emit, r.ADJUST, r.PACE, clock),
        )
    newcomer, come = code.label(), code.label()
    code.daemon(f"Arrivals at {code.where(slot)}")
    if law is None and scv != 1:  # Two moments say nothing of a phase: start anywhere in a gap.
        code.emit(r.DELAY, amount=gap * code.chance("phase", slot), clock=clock)
        code.go_to(come)
    top = code.mark()
    code.emit(r.DELAY, amount=gap, clock=clock)
    code.mark(come)
    size = None if batch is None else code.drawn(batch, "batch", slot)
    code.sources.append(code.emit(r.SPAWN, r.LOOSE, amount=size, otherwise=newcomer))
    code.go_to(top)
    code.mark(newcomer)
    write_newcomer(layout, slot)


def _replay(layout: Layout, slot: int, table: Timetable) -> None:
    """One who may come early is made that much before its time."""
    code, lateness, rules = layout.code, table.lateness, layout.rules
    row, periods, due = code.variable(), code.running_total(), code.own("appointment")
    may_be_early, newcomer = slot in layout.opening.slots, code.label()
    clock = layout.opening.clock if may_be_early else code.clock(ARRIVAL)
    time = code.looked_up(table.times.tolist(), row)
    code.daemon(f"The replay at {code.where(slot)}")
    if table.period < math.inf:
        code.set(periods, (code.now / table.period).floor())
        time += periods * table.period
    top = code.mark()
    code.set(due, time)
    code.emit(r.DELAY, r.UNTIL, amount=due - table.lead, clock=clock)
    for name, values in table.attributes.items():
        code.set(rules.attribute(name), code.looked_up(map(rules.texts.code, values), row))
    batch = code.behaviours.batches.get(slot)
    is_past = code.label()
    code.when(due + code.instant < code.now, is_past)  # A run may start late in a period.
    size = code.drawn(batch, "batch", slot) if batch else None
    code.sources.append(code.emit(r.SPAWN, r.LOOSE, amount=size, otherwise=newcomer))
    code.mark(is_past)
    code.set(row, (row + 1) % len(table.times))
    code.when(row, top)
    code.set(periods, periods + 1)
    code.when(code.value(table.period < math.inf), top)
    code.emit(r.DELAY, amount=math.inf, clock=clock)
    stays_home = code.mark()
    code.emit(r.END, target=r.SUCCESS)
    code.mark(newcomer)
    if table.no_show:
        code.when(code.chance("no-show", slot) < table.no_show, stays_home)
    born = None
    if lateness is not None:
        draw = rules.drawn if isinstance(lateness, Lottery) else code.drawn
        comes = due + draw(lateness, "lateness", slot)  # type: ignore[arg-type]
        if may_be_early:
            born = layout.opening.set_out(comes)
        else:
            code.emit(r.DELAY, r.UNTIL, amount=comes, clock=clock)
    write_newcomer(layout, slot, born)


def write_newcomer(layout: Layout, slot: int, born: Term | None = None) -> None:
    code = layout.code
    code.emit(r.NOTE, r.BEGIN, layout.column[slot], born)
    if layout.room != r.NOBODY:
        line = code.line_at(layout.room, "room")
        code.emit(r.SEIZE, r.AT_ONCE, line, otherwise=(is_full := code.label()))
        code.go_to(layout.entrance(slot, may_wait=False))
        code.mark(is_full)
        code.count("turned_away", slot)
        code.count("lost", slot)
        code.emit(r.NOTE, r.COME)
        code.log(slot, TURNED_AWAY)
        code.log(slot, STAY + TURNED_AWAY)
        code.emit(r.END, target=TURNED_AWAY)
    code.go_to(layout.entrance(slot, may_wait=False))


def write_member(layout: Layout, slot: int) -> Label:
    """One who is there at the start. Its first trip began nobody knows when."""
    code = layout.code
    start = code.mark()
    code.emit(r.NOTE, r.BEGIN, layout.column[slot], detail=True)
    if layout.room != r.NOBODY:
        code.emit(r.SEIZE, r.WAITING, code.line_at(layout.room, "room"))
    code.go_to(layout.entrance(slot, may_wait=True))
    return start
