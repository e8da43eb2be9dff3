"""The jobs that work for a station: they scale it, refill its tokens, and start its servers."""

from __future__ import annotations

from functools import reduce
from typing import TYPE_CHECKING

from qgraph.engine.assembler import Need, Option, Term
from qgraph.engine.machine import DUTY
from qgraph.engine.steps import records as r
from qgraph.engine.steps.records import NOBODY
from qgraph.model.parts.settled import Bucket, Scaler, StartUp
from qgraph.simulation.compiler.writer import TIMETABLE, Writer

if TYPE_CHECKING:
    from qgraph.simulation.compiler.stations import Station

_LEAST_URGENT = 1e15


def add_one(code: Writer, resource: int) -> None:
    code.emit(r.ADJUST, r.UNITS, resource, code.term(r.ON_DUTY, resource) + 1)


def using_up(code: Writer, resource: int, urgency: float = 0) -> int:
    """A line for one unit, which is never given back."""
    return code.line_for(Need(NOBODY, (Option(resource, urgency=urgency),)))


def scale(station: Station, scaler: Scaler, busy_time: Term) -> None:
    code, servers = station.code, station.servers
    code.book("duty", station.slot, DUTY, servers)
    on_duty, clock = code.term(r.ON_DUTY, servers), code.clock(TIMETABLE)
    wishes = [
        code.variable(scaler.minimum) for _ in range(int(scaler.cooldown / scaler.every + 1e-9) + 1)
    ]
    before, ordered, order = code.running_total(), code.variable(scaler.minimum), code.own("order")
    paid, since = code.running_total(), code.moment()  # The time on duty since the last look.

    def note_duty() -> None:
        code.set(paid, paid + on_duty * (code.now - since))
        code.set(since, code.now)

    top, start = code.daemon(f"The autoscaler of {station.name}"), code.label()
    code.emit(r.DELAY, amount=scaler.every, clock=clock)
    for older, newer in zip(wishes[:0:-1], wishes[-2::-1], strict=True):
        code.set(older, newer)
    # Rounded up, but not for a rounding error. Servers on overtime add nothing.
    note_duty()
    busy = ((busy_time - before) / paid).at_most(1) * on_duty
    wish = (busy / -scaler.target + 1e-9).floor() * -1
    code.set(wishes[0], wish.at_least(scaler.minimum).at_most(scaler.maximum))
    code.set(before, busy_time)
    code.set(paid, 0)
    while len(wishes) > 1:  # In pairs, which keeps the term shallow.
        wishes = [reduce(Term.at_least, wishes[k : k + 2]) for k in range(0, len(wishes), 2)]
    code.set(order, wishes[0])
    code.when(order <= ordered, is_enough := code.label())
    code.emit(r.SPAWN, r.LOOSE, otherwise=start)
    code.mark(is_enough)
    code.set(ordered, order)
    station.set_servers(on_duty.at_most(order))
    code.go_to(top)
    code.mark(start)
    code.emit(r.DELAY, amount=scaler.startup, clock=clock)
    note_duty()
    station.set_servers(order.at_most(ordered).at_least(on_duty))
    code.emit(r.END, target=r.SUCCESS)


def refill(station: Station, bucket: Bucket) -> tuple[int, int]:
    """The tokens, and a resource to which each who takes one adds a unit."""
    code = station.code
    tokens, owed = (
        code.resource(f"{station.name} {n}", k) for n, k in (("token", bucket.burst), ("debt", 0))
    )
    top = code.daemon(f"The rate limit of {station.name}")
    code.emit(r.SEIZE, r.WAITING, using_up(code, owed))
    code.emit(r.DELAY, amount=1 / bucket.rate, clock=code.clock(TIMETABLE))
    add_one(code, tokens)
    code.go_to(top)
    return tokens, owed


def sleep(station: Station, start_up: StartUp) -> int:
    """A job to each server holds it while it is idle, off or starting.

    Returns a resource whose units are the start-ups that are wanted.
    """
    code, clock = station.code, station.code.clock(TIMETABLE)
    wanted = code.resource(f"{station.name} start-up", 0, gives_way=r.LESS_URGENT, evicts=True)

    def line(resource: int, name: str, yields: bool) -> int:
        return code.line_for(
            Need(code.tag(name), (Option(resource, yields, urgency=_LEAST_URGENT),))
        )

    code.daemon(f"Each server of {station.name}", int(code.work.servers[station.number]))
    code.emit(r.SEIZE, r.WAITING, line(station.servers, "server", yields=False))
    off = code.mark()
    code.emit(r.SEIZE, r.WAITING, line(wanted, "start-up", yields=True))
    time = code.drawn(start_up.time, "start-up", station.slot)
    code.emit(r.WORK, r.RESTARTING, amount=time, clock=clock, otherwise=off)
    code.release("start-up")
    code.release("server")
    idle = code.mark()
    code.emit(r.SEIZE, r.WAITING, line(station.servers, "server", yields=True))
    code.emit(r.WORK, r.RESTARTING, amount=start_up.idle, clock=clock, otherwise=idle)
    code.go_to(off)
    return wanted
