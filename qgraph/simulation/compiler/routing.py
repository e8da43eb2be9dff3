"""Where a customer goes after a visit, and what it gives up on the way."""

from __future__ import annotations

import math
from collections.abc import Hashable

import numpy as np

from qgraph.base.arcs import Arcs
from qgraph.engine.assembler import Label, Need, Option, Term
from qgraph.engine.machine import SUM
from qgraph.engine.steps import records as r
from qgraph.engine.steps.records import NOBODY
from qgraph.model.behaviours import BY_RESPONSE, JOINED, Fork, Row
from qgraph.model.model import OPEN
from qgraph.simulation.accounts import FAILED, GAVE_UP, SERVED, STAY, TURNED_AWAY
from qgraph.simulation.compiler.layout import Layout

OUT = -1  # In place of a slot: the way out.
_ENDINGS = {SERVED: "left", GAVE_UP: "quit", TURNED_AWAY: "lost", FAILED: "failed"}


class Routing:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.code, work = layout, layout.code, layout.code.work
        self.behaviours = work.behaviours
        self._starts = np.searchsorted(work.moves.tails, np.arange(work.size + 1)).tolist()
        self._moves = list(zip(work.moves.heads.tolist(), work.probability.tolist(), strict=True))
        self._leave = work.leave.tolist()
        self._turns = {
            turn: self.code.variable(-1) for turn in self.behaviours.round_robin.values()
        }
        tails, heads, _ = self.behaviours.arcs("overflow")
        spills = Arcs(len(work.stations), work.station[tails], work.station[heads])
        circling = spills.tails[spills.on_cycle()].tolist() if len(tails) else []
        self._refusals = {k: self.code.running_total() for k in circling}
        self._attempts = self.code.running_total()
        # Where the response so far steers others: the time spent there, and the visits.
        self._stays = {
            head: (self.code.running_total(), self.code.running_total())
            for slot, rule in self.behaviours.quickest.items()
            for head in work.moves.successors[slot]
            if rule == BY_RESPONSE
        }

    def go_on(self, slot: int) -> None:
        """After its service. The next stop comes first, as a full one may keep it on its server."""
        code, layout = self.code, self.layout
        if self._refusals:
            code.set(code.own("attempt"), 0)
        if slot in self._stays:
            spent, visits = self._stays[slot]
            code.set(spent, spent + code.now - code.own("came"))
            code.set(visits, visits + 1)
        if (fork := self.behaviours.forks.get(slot)) is not None:
            self._fork(slot, fork)
            return
        ways = self._moves[self._starts[slot] : self._starts[slot + 1]]
        leave = self._leave[slot]
        if (kit := self.behaviours.kits.get(slot)) is not None:  # The other parts ended here.
            ways = [(head, share * kit.size) for head, share in ways]
            leave = round(1 - sum(share for _, share in ways), 12)
        ways += [(OUT, leave)] * (leave > 0)
        # With nothing to give up but the server, one instruction serves all the ways.
        is_simple = not (self.behaviours or layout.places(slot))
        if is_simple:
            self._depart(slot, SERVED, [])
        if len(ways) == 1 and slot not in self.behaviours.conditions:
            self._take_way(slot, ways[0][0], is_simple)
            return
        labels = [code.label() for _ in ways]
        tested = [(way, code.label()) for way in self.behaviours.conditions.get(slot, ())]
        for (_, label), test in zip(tested, self.behaviours.tests.get(slot, ()), strict=True):
            code.when(layout.rules.term(test, slot, is_there=True), label)
        self._choose(slot, ways, labels)
        for (head, _), label in [*zip(ways, labels, strict=True), *tested]:
            code.mark(label)
            self._take_way(slot, head, is_simple)

    def _take_way(self, slot: int, head: int, has_departed: bool) -> None:
        if not has_departed:
            self._wait_for_room(slot, head)
            self._depart(slot, SERVED, self._kept(slot, head))
        self._send(slot, head, SERVED, may_wait=True)

    def _choose(self, slot: int, ways: list[tuple[int, float]], labels: list[Label]) -> None:
        code, layout = self.code, self.layout

        def others_at(head: int) -> Term:
            if head == OUT:  # A copy's way to its join, where nobody waits.
                return code.value(0)
            there = layout.station(head)
            return there.present - 1 if there is layout.station(slot) else there.present

        if (turn := self._turns.get(self.behaviours.round_robin.get(slot, -1))) is not None:
            code.set(turn, (turn + 1) % len(ways))
            code.branch(r.BY_NUMBER, turn, [(0, label, NOBODY) for label in labels])
        elif (compared := self.behaviours.shortest_queue.get(slot)) is not None:
            rows = [
                (0, label, others_at(head).number)
                for (head, _), label in zip(ways, labels, strict=True)
            ]
            code.branch(r.TO_LESSER if compared else r.TO_LEAST, code.chance("route", slot), rows)
        elif slot in self.behaviours.quickest:
            times = [self._expected(slot, head) for head, _ in ways]
            # The empty stations come first, whatever their times.
            penalty = code.own("slowest")
            code.set(penalty, 1)
            for time in times:
                code.set(penalty, penalty + time)
            rows = [
                (0, label, (time + (others_at(head) > 0) * penalty).number)
                for (head, _), label, time in zip(ways, labels, times, strict=True)
            ]
            code.branch(r.TO_LEAST, code.chance("route", slot), rows)
        else:
            code.by_chance(zip(labels, (share for _, share in ways), strict=True), "route", slot)

    def _expected(self, slot: int, head: int) -> Term:
        if head == OUT:
            return self.code.value(0)
        if self.behaviours.quickest[slot] != BY_RESPONSE:
            return self.code.value(self.code.work.service_time[head])
        spent, visits = self._stays[head]
        return self.code.rounded(spent / visits.at_least(1), self.code.work.service_time.max())

    def come(self, slot: int) -> None:
        if slot in self._stays:
            self.code.set(self.code.own("came"), self.code.now)

    def _wait_for_room(self, slot: int, head: int) -> None:
        """Blocking is seizing the next place before releasing the server."""
        code, here = self.code, self.layout.station(slot)
        if head == OUT or not (there := self.layout.station(head)).blocks or there is here:
            return
        if here.is_shared:  # One who is blocked keeps a whole server from the others.
            whole = Need(code.tag("blocked"), (Option(here.servers, keep_free=-math.inf),))
            code.emit(r.SEIZE, r.AT_ONCE, code.line_for(whole))
        line = code.line_at(there.places, ("place", there.number))
        code.stays("held", slot, code.emit(r.SEIZE, r.WAITING, line))
        if here.is_shared:
            code.release("blocked")

    def _kept(self, slot: int, head: int) -> list[Hashable]:
        """What the next stop needs too. A place is kept only where others may wait for it."""
        if head < 0:
            return []
        here = self.layout.station(slot)
        ending: list[Hashable] = [
            d for d in self.code.work.kept.get(slot, ()) if d.until == here.number
        ]
        ending += [("place", here.number)] * (not here.blocks)
        return [name for name in self.layout.places(head) if name not in ending]

    def _depart(self, slot: int, outcome: int, kept: list[Hashable]) -> None:
        code, station = self.code, self.layout.station(slot)
        has_service = outcome == SERVED and station.servers != NOBODY and not station.is_shared
        has_service |= slot in self.behaviours.needs or station.door != NOBODY
        places = [name for name in self.layout.places(slot) if name not in kept]
        station.leave_setting(slot)
        code.release(*["service"] * has_service, *places)
        code.log(slot, outcome)
        if outcome == SERVED and (routes := self.layout.routes_ending.get(station.number)):
            code.emit(r.NOTE, r.ROUTES, routes[0], detail=routes[-1] + 1)

    def _send(self, slot: int, head: int, outcome: int, may_wait: bool) -> None:
        code = self.code
        if head < 0:
            self.finish(slot, SERVED if head == JOINED else outcome)
            return
        if self.layout.ends_cycle[head]:
            self._unless_late(slot)
            code.emit(r.NOTE, r.TRIP, 0)
            code.log(head, STAY + SERVED)
            self._begin_cycle(head)
        if outcome == SERVED and slot in self.layout.turns.choosers:
            code.go_to(self.layout.entrance_past_turn(head, may_wait))
        else:
            code.go_to(self.layout.entrance(head, may_wait))

    def _begin_cycle(self, slot: int) -> None:
        code = self.code
        if self.layout.has_deadlines:
            code.set(code.own("deadline"), 0)
        if code.alarms != NOBODY:
            code.emit(r.CANCEL, r.ITSELF)
        code.emit(r.NOTE, r.BEGIN, self.layout.column[slot])

    def _unless_late(self, slot: int) -> None:
        code, may_be_late = self.code, self.layout.may_be_late
        if self.layout.has_deadlines and may_be_late is not None and may_be_late[slot]:
            deadline = code.own("deadline")
            is_late = deadline.choose(code.now - code.instant > deadline, 0)
            code.unless(is_late, is_in_time := code.label())
            self.finish(slot, FAILED)
            code.mark(is_in_time)

    def finish(self, slot: int, outcome: int) -> None:
        """A customer leaves the network, or a copy or a request comes to its end."""
        code, work = self.code, self.code.work
        if outcome == SERVED:
            self._unless_late(slot)
        if not self.layout.is_copy[slot]:
            code.count(_ENDINGS[outcome], slot)
            if outcome != TURNED_AWAY:
                code.emit(r.NOTE, r.TRIP, 0 if outcome == SERVED else NOBODY)
                self._count_age(slot)
            code.log(slot, STAY + outcome)
            if outcome == FAILED and work.chain[slot] != OPEN:  # It starts its next cycle.
                starts = np.flatnonzero(work.ends_cycle & (work.chain == work.chain[slot]))
                start = int(
                    starts[np.argmax(work.customer_class[starts] == work.customer_class[slot])]
                )
                code.emit(r.RELEASE, r.NOW, NOBODY)
                self._begin_cycle(start)
                code.go_to(self.layout.entrance(start, may_wait=True))
                return
        code.emit(r.END, target=outcome)

    def _count_age(self, slot: int) -> None:
        """Where parts merge, Little's law does not give the time in the network."""
        code = self.code
        if self.behaviours.kits:
            code.set(total := code.running_total(), total + code.term(r.AGE))
            code.book("age", slot, SUM, code.place_of(total))

    def fail(self, slot: int) -> None:
        """One of its calls has failed, and so it answers with an error."""
        self.code.emit(r.CANCEL, r.FORGETTING)
        self.code.count("served", slot)
        self.code.count("erred", slot)
        self._depart(slot, FAILED, [])
        self.code.release("service")
        self.finish(slot, FAILED)

    def be_cancelled(self, slot: int) -> None:
        code, station = self.code, self.layout.station(slot)
        code.emit(r.CANCEL, r.STOPPING)
        code.count("dropped", slot)
        station.want_fewer()
        station.leave_setting(slot)
        station.share(slot, is_at_work=False)
        code.log(slot, FAILED)
        self.finish(slot, FAILED)

    def give_up(self, slot: int) -> None:
        self.code.count("gave_up", slot)
        self.layout.station(slot).want_fewer()
        if self._refusals:
            self.code.set(self.code.own("attempt"), 0)
        self._detour(slot, GAVE_UP, self.behaviours.abandon.get(slot, ()))

    def turn_away(self, slot: int) -> None:
        """Nobody is offered one station twice in an instant, or full ones could pass it round."""
        code = self.code
        code.count("turned_away", slot)
        if (refusal := self._refusals.get(code.station_of[slot])) is not None:
            code.when(attempt := code.own("attempt"), is_numbered := code.label())
            code.set(self._attempts, self._attempts + 1)
            code.set(attempt, self._attempts)
            code.mark(is_numbered)
            code.set(refusal, attempt)
        self._detour(slot, TURNED_AWAY, self.behaviours.overflow.get(slot, ()))

    def _detour(self, slot: int, outcome: int, row: Row) -> None:
        code, rest = self.code, 1 - sum(share for _, share in row)
        ways = [*row, *[(OUT, rest)] * (rest > 1e-12)]
        labels = [code.label() for _ in ways]
        code.by_chance(
            zip(labels, (share for _, share in ways), strict=True), f"detour {outcome}", slot
        )
        for (head, _), label in zip(ways, labels, strict=True):
            code.mark(label)
            self._depart(slot, outcome, self._kept(slot, head))
            may_circle = (
                outcome == TURNED_AWAY and head >= 0 and code.station_of[slot] in self._refusals
            )
            if may_circle and (refusal := self._refusals.get(code.station_of[head])) is not None:
                code.unless(refusal.equals(code.own("attempt")), is_new := code.label())
                self.finish(slot, outcome)
                code.mark(is_new)
            self._send(slot, head, outcome, may_wait=False)

    def _fork(self, slot: int, fork: Fork) -> None:
        """Copies set out, and the customer waits at the join, or if there is none, where it is."""
        code, moves = self.code, self._moves[self._starts[slot] : self._starts[slot + 1]]
        # A copy whose own join is that of its customer has no move left to make.
        join = moves[0][0] if moves else OUT if fork.join is None else JOINED
        place = ("place", code.station_of[slot])
        self._depart(slot, SERVED, [name for name in self._kept(slot, join) if name != place])
        for head, copies in fork.branches:
            entrance = self.layout.entrance(head, may_wait=False)
            code.emit(
                r.SPAWN, r.AS_CHILDREN, amount=copies if copies > 1 else None, otherwise=entrance
            )
        code.stays("away", slot if join < 0 else join, code.emit(r.AWAIT, target=fork.quorum))
        # With no join, it is enough that one copy got through.
        enough = 1 if fork.join is None else fork.quorum
        code.when(code.term(r.SUCCESSES) < enough, failed := code.label())
        code.emit(r.CANCEL, r.FORGETTING)
        self._send(slot, join, SERVED, may_wait=True)
        code.mark(failed)
        gave_up, has_failed = code.label(), code.label()
        if self.layout.has_parts:
            code.unless(code.term(r.OUTCOME).equals(FAILED), has_failed)
            code.emit(r.CANCEL, r.FORGETTING)
            self.finish(slot, FAILED)
        code.mark(has_failed)
        code.when(code.term(r.OUTCOME).equals(GAVE_UP), gave_up)
        self.finish(slot, TURNED_AWAY)
        code.mark(gave_up)
        self.finish(slot, GAVE_UP)
