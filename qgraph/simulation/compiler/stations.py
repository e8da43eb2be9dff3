"""A station's resources and clocks, and the jobs that change them: shifts and failures."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from qgraph.engine.assembler import Need, Option, Term
from qgraph.engine.machine import DUTY
from qgraph.engine.steps import records as r
from qgraph.engine.steps.records import NOBODY
from qgraph.model.model import DISCIPLINES, PS
from qgraph.model.schedule import Steps
from qgraph.simulation.compiler import helpers
from qgraph.simulation.compiler.writer import DEADLINE, SERVICE, TIMETABLE, Writer

# By discipline: the order of the line, and who gives way to a newcomer.
_ORDERS = {
    "lcfs-pr": (r.NEWEST_FIRST, r.LAST_IN_RANK),
    "priority-pr": (r.OLDEST_FIRST, r.LESS_URGENT),
    "lcfs": (r.NEWEST_FIRST, r.NONE_YIELDS),
    "random": (r.AT_RANDOM, r.NONE_YIELDS),
    "sjf": (r.BY_KEY, r.NONE_YIELDS),
    "srpt": (r.BY_KEY, r.MORE_WORK),
}


class Station:
    """It has only what its behaviours use: a delay has just a clock."""

    def __init__(self, code: Writer, k: int, slot: int, is_counted: bool, is_ranked: bool) -> None:
        work, behaviours = code.work, code.behaviours
        code.write_for(k)
        self.code, self.number, self.slot = code, k, slot
        self.name = name = str(work.stations[k])
        shifts, scaler = behaviours.shifts.get(k), behaviours.scalers.get(k)
        has_queue = shifts is not None or work.servers[k] < math.inf
        self.is_shared = has_queue and work.discipline[k] == PS
        self.blocks = k in behaviours.blocking
        self.order, gives_way = _ORDERS.get(
            DISCIPLINES[work.discipline[k]], (r.OLDEST_FIRST, r.NONE_YIELDS)
        )
        self.is_by_work, self.yields = (
            self.order == r.BY_KEY,
            has_queue and gives_way != r.NONE_YIELDS,
        )
        self.order = r.BY_KEY if is_ranked else self.order
        self.is_paced = self.is_shared or k in work.speed or k in behaviours.breakdowns
        self.places = self.servers = self._deadlines = NOBODY
        self.door = self.bell = self.wanted = self._counter = NOBODY
        # The clock is made after the resources that set its pace.
        paces = {"paces": code.next_clock} if self.is_paced else {}
        if is_counted or self.is_shared or k in work.speed or work.room[k] < math.inf:
            self.places = code.resource(f"{name} place", work.room[k], **paces)
        if has_queue:
            fields = {"gives_way": gives_way} if self.yields else paces if self.is_shared else {}
            if k in behaviours.start_ups:
                fields = {"gives_way": r.LESS_URGENT}
            if gives_way == r.LAST_IN_RANK:
                fields["stream"] = code.chances("rank", slot)
            units = work.servers[k] if shifts is None else shifts.values[0]
            units = units if scaler is None else scaler.minimum
            self.servers = code.resource(f"{name} server", units, most=work.servers[k], **fields)
        self.clock = code.clock(SERVICE, **self._pacing())
        # By class, where each has a pace of its own: its clock, and its customers at work.
        self._weighted = {
            c: (code.clock(SERVICE, is_paced=True, top_speed=1), code.variable())
            for c in (
                set(work.customer_class[work.station == k].tolist())
                if k in behaviours.sharing
                else ()
            )
        }
        self._gates: list[int] = []
        self._shelves: dict[int, int] = {}
        self._on_duty = NOBODY
        if shifts is not None:
            if self.is_shared:
                self._on_duty = self.add_gate("on duty", min(shifts.values[0], 1))
            if work.servers[k] < math.inf:
                code.book("duty", slot, DUTY, self.servers)
            follow(code, shifts, f"The shifts at {name}", self.set_servers)
        if k in behaviours.breakdowns:
            self._break_down(name)
        self._equip(is_counted)

    def _equip(self, is_counted: bool) -> None:
        code, k, behaviours = self.code, self.number, self.code.behaviours
        if k in behaviours.batching:
            self.door, self.bell = (
                code.resource(f"{self.name} {use}", 0) for use in ("batch", "bell")
            )
            self.batch_time = code.variable()  # Of the batch that has just been taken.
        elif k in behaviours.start_ups or (is_counted and self.servers == NOBODY):
            self._counter = code.resource(f"{self.name} queue", 1)
        if k in behaviours.start_ups:
            self.wanted = helpers.sleep(self, behaviours.start_ups[k])
        if k in behaviours.limits:
            self.tokens, self.owed = helpers.refill(self, behaviours.limits[k])
        # By class, the idle servers that are set for it. Under None are those that are not set.
        self.set_for: dict[int | None, Term] = {}
        if k in behaviours.changeovers:
            classes = set(code.work.customer_class[code.work.station == k].tolist())
            self.set_for = {None: code.variable(code.work.servers[k])} | {
                c: code.variable() for c in classes
            }
        if k in behaviours.scalers:
            shared = code.term(r.SERVED_TIME, self.clock)
            helpers.scale(
                self,
                behaviours.scalers[k],
                shared if self.is_shared else code.term(r.BUSY_TIME, self.servers),
            )

    def share(self, slot: int, is_at_work: bool) -> int:
        """Note who starts or stops sharing by weights. Returns the clock of its service."""
        if not self._weighted:
            return self.clock
        code, sharing = self.code, self.code.behaviours.sharing[self.number]
        own_clock, own_count = self._weighted[int(code.work.customer_class[slot])]
        code.set(own_count, own_count + int(is_at_work) - code.own("is sharing"))
        code.set(code.own("is sharing"), int(is_at_work))
        code.set(total := code.own("weights"), 0)
        claims = {
            c: (count.at_most(1) if sharing.by_class else count) * sharing.weights.get(c, 1)
            for c, (_, count) in self._weighted.items()
        }
        for claim in claims.values():
            code.set(total, total + claim)
        for c, (clock, count) in self._weighted.items():
            code.emit(r.ADJUST, r.PACE, clock, count.choose(claims[c] / total / count, 1))
        return own_clock

    def add_gate(self, use: str, units: float) -> int:
        """A resource without a unit of which no service starts here."""
        self._gates.append(gate := self.code.resource(f"{self.name} {use}", units))
        return gate

    def set_servers(self, count: Term) -> None:
        self.code.emit(r.ADJUST, r.UNITS, self.servers, count)
        if self._on_duty != NOBODY:
            self.code.emit(r.ADJUST, r.UNITS, self._on_duty, count.at_most(1))

    def shelf(self, customer_class: int) -> int:
        """Where the parts of one class wait. It has no units."""
        if customer_class not in self._shelves:
            name = f"{self.name} kit of {self.code.work.classes[customer_class]}"
            self._shelves[customer_class] = self.code.resource(name, 0)
        return self._shelves[customer_class]

    def counter(self, rank: float) -> list[Need]:
        """A need that is always met, and so only counts those who wait."""
        option = Option(self._counter, units=0, urgency=rank)
        return [] if self._counter == NOBODY else [Need(NOBODY, (option,))]

    @property
    def waiting(self) -> Term:
        if self.is_shared:
            return (self.present - self.code.term(r.ON_DUTY, self.servers)).at_least(0)
        return self.code.term(
            r.QUEUED, next(k for k in (self.door, self._counter, self.servers) if k != NOBODY)
        )

    def want_fewer(self) -> None:
        """After someone has stopped waiting, a start-up may be one too many."""
        if self.wanted != NOBODY:
            self.code.emit(r.ADJUST, r.UNITS, self.wanted, self.waiting)

    def leave_setting(self, slot: int) -> None:
        if self.set_for:
            code, idle = self.code, self.set_for[int(self.code.work.customer_class[slot])]
            code.set(idle, idle + code.own("has a setting"))
            code.set(code.own("has a setting"), 0)

    def leave_server(self, slot: int) -> None:
        self.leave_setting(slot)
        self.code.release("service")

    def _pacing(self) -> dict[str, float]:
        if not self.is_paced:
            return {}
        fields: dict[str, float] = {"is_paced": True, "top_speed": 1}
        if self.is_shared:
            fields["shares"] = self.servers
        if (speed := self.code.work.speed.get(self.number)) is not None:
            index = self.present.at_most(len(speed))
            fields["speed"] = self.code.looked_up([1.0, *speed], index).number
            fields["top_speed"] = max(speed)
        return fields

    @cached_property
    def shortest_service(self) -> float:
        """The least mean above 0 of any class, or 0 if rules give all the times."""
        times = self.code.work.service_time[self.code.work.station == self.number]
        return float(min(times[times > 0], default=0))

    @property
    def present(self) -> Term:
        return self.code.term(r.USED, self.places)

    @property
    def deadlines(self) -> int:
        if self._deadlines == NOBODY:
            self._deadlines = self.code.clock(DEADLINE)
        return self._deadlines

    def needs(self, rank: float) -> list[Need]:
        """What a service needs. Under sharing nobody has a server to itself."""
        needs = [
            Need(NOBODY, (Option(gate, units=0, keep_free=1, urgency=rank),))
            for gate in self._gates
        ]
        if self.servers != NOBODY and not self.is_shared:
            needs.append(
                Need(self.code.tag("service"), (Option(self.servers, self.yields, urgency=rank),))
            )
        return needs

    def _break_down(self, name: str) -> None:
        code, breakdown = self.code, self.code.behaviours.breakdowns[self.number]
        gate = self.add_gate("working", 1)
        clock, top = code.clock(TIMETABLE), code.daemon(f"The failures at {name}")
        for law, use, state in ((breakdown.up, "failure", 0), (breakdown.down, "repair", 1)):
            code.emit(r.DELAY, amount=code.drawn(law, use, self.slot), clock=clock)
            code.emit(r.ADJUST, r.PACE, self.clock, state)
            code.emit(r.ADJUST, r.UNITS, gate, state)
        code.count("failures", code.failing)
        code.failing += 1
        code.go_to(top)


def follow(code: Writer, steps: Steps, heading: str, change: Callable[[Term], object]) -> None:
    """A job that makes a change at each step of a schedule. It catches up with a late start."""
    step, behind, clock = code.variable(), code.variable(), code.clock(TIMETABLE)
    # The engine sums lengths without drift. Rounded times would make a clock that they pace drift.
    length = code.looked_up(np.diff(steps.times, append=steps.period).tolist(), step)
    code.daemon(heading)
    code.set(behind, code.now % steps.period)
    top = code.mark()
    change(code.looked_up(steps.values, step))
    code.emit(r.DELAY, amount=length - behind, clock=clock)
    code.set(behind, (behind - length).at_least(0))
    code.set(step, (step + 1) % len(steps.times))
    code.go_to(top)
