"""The story of a visit: who is let in, how they wait and are served, and who is not."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from qgraph.engine.assembler import Label, Need, Option, Term
from qgraph.engine.machine import LAGS
from qgraph.engine.steps import records as r
from qgraph.engine.steps.records import NOBODY
from qgraph.model.parts.settled import Demand, Logic
from qgraph.simulation.accounts import SERVED
from qgraph.simulation.compiler import serving
from qgraph.simulation.compiler.calls import CallJob, make_calls
from qgraph.simulation.compiler.helpers import add_one, using_up
from qgraph.simulation.compiler.layout import Layout
from qgraph.simulation.compiler.routing import Routing


class Visit:
    def __init__(self, layout: Layout, routing: Routing, slot: int) -> None:
        self.layout, self.routing, self.slot = layout, routing, slot
        self.code, self.station = layout.code, layout.station(slot)
        self.behaviours = behaviours = self.code.behaviours
        self.pools = self.code.work.places_held(slot) if layout.pools else []
        self.rank, self.demands = behaviours.priorities.get(slot, 0), behaviours.needs.get(slot, ())
        self.bucket, self.kit = (
            behaviours.limits.get(self.station.number),
            behaviours.kits.get(slot),
        )
        self.wait_row = layout.wait_rows.get(self.station.number, NOBODY)
        self.is_timed = (
            self.code.keeps_log or self.wait_row != NOBODY or self.station.door != NOBODY
        )
        self._may_be_early = slot in layout.opening.slots
        self._waits_twice = bool(self.pools or self.bucket or self.kit or self._may_be_early)
        self._came: Term | None = None  # When the visit began, if that may be before it is seen.

    @cached_property
    def refused(self) -> Label:
        return self.code.label()

    @cached_property
    def impatient(self) -> Label:
        return self.code.label()

    @cached_property
    def failed(self) -> Label:
        return self.code.label()

    def write(self) -> None:
        code, slot, routing = self.code, self.slot, self.routing
        code.write_for(self.station.number, float(code.work.flow[slot]))
        code.rescue = cancelled = code.label() if self.layout.may_be_cancelled[slot] else NOBODY
        self._come()
        self._balk()
        self._book_early_wait()
        self._assemble()
        self._be_served()
        starts = make_calls(self.layout, slot, self.failed) if slot in self.behaviours.calls else []
        self.layout.turns.wait_to_choose(slot)
        code.count("served", slot)
        routing.go_on(slot)
        for name, ending in (
            ("refused", routing.turn_away),
            ("impatient", routing.give_up),
            ("failed", routing.fail),
        ):
            if name in vars(self):  # Its label has been asked for.
                code.mark(getattr(self, name))
                ending(slot)
        code.rescue = NOBODY
        if cancelled != NOBODY:
            code.mark(cancelled)
            routing.be_cancelled(slot)
        for k, start in enumerate(starts):
            CallJob(
                self.layout,
                slot,
                self.behaviours.calls[slot][k][0],
                self.behaviours.callings[slot][k],
            ).write(start)

    def wait_for(self, line: int, account: str, key: Term | None = None) -> int:
        """Patience counts from the coming, through every wait before the service."""
        code, detail = self.code, NOBODY if key is None else key.number
        if self.slot not in self.behaviours.patience:
            return code.stays(account, self.slot, code.emit(r.SEIZE, r.WAITING, line, None, detail))
        patience = code.own("due") - code.now if self._waits_twice else self._patience()
        at = code.emit(
            r.SEIZE, r.WAITING, line, patience, detail, self.station.deadlines, self.impatient
        )
        return code.stays(account, self.slot, at)

    def _patience(self) -> Term:
        return self.code.drawn(self.behaviours.patience[self.slot], "patience", self.slot)

    def _come(self) -> None:
        code, inside = self.code, self.code.label()
        for may_wait in (False, True) if self.station.blocks else (False,):
            code.mark(self.layout.entrance(self.slot, may_wait), code.where(self.slot))
            self._wait_its_turn(may_wait)
            self._introduce()
            self._pass_the_limit()
            for pool in self.pools:
                self._enter_pool(pool, may_wait)
            if code.keeps_log and self.pools:
                code.emit(r.NOTE, r.ENTER)
            self._take_place(may_wait)
            if code.keeps_log and may_wait:
                code.emit(r.NOTE, r.ENTER)
            code.go_to(inside)
        code.mark(inside)
        if code.timers.routes:
            column = self.layout.column[self.slot]
            code.emit(r.NOTE, r.TRAIL, self.station.number, self._came, column)

    def _wait_its_turn(self, may_wait: bool) -> None:
        code, turns = self.code, self.layout.turns
        if not turns.must_wait_to_enter(self.slot):
            return
        has_its_turn = self.layout.entrance_past_turn(self.slot, may_wait)
        if self._may_be_early:  # It came before this instant.
            code.when(code.own("early"), has_its_turn)
        if code.keeps_log:  # It may be cancelled while it waits.
            code.emit(r.NOTE, r.COME)
        turns.wait_to_enter(self.slot)
        code.mark(has_its_turn)

    def _introduce(self) -> None:
        code, slot, rules = self.code, self.slot, self.layout.rules
        if self._may_be_early:
            self._came = self.layout.opening.come()
        came = code.now if self._came is None else self._came
        if self.is_timed:
            code.emit(r.NOTE, r.COME, amount=self._came)
        self.routing.come(slot)
        for name, value in self.behaviours.assigns.get(slot, ()):
            given = (
                rules.term(value, slot)
                if isinstance(value, Logic)
                else rules.drawn(value, name, slot)
            )
            code.set(rules.attribute(name), given)
        if (due := self.behaviours.deadlines.get(slot)) is not None and due.cancels:
            left = came + due.time - code.now if self._may_be_early else due.time
            code.emit(r.CANCEL, r.ITSELF, amount=left)
        elif due is not None:
            earlier, time = code.own("deadline"), came + due.time
            if self._may_be_early:  # A deadline of 0 would stand for none.
                time = time.choose(time, r.UNKNOWN)
            code.set(earlier, earlier.choose(time.at_most(earlier), time))
        if (rule := self.behaviours.admits.get(slot)) is not None:
            code.unless(rules.term(rule, slot), self.refused)
        if self._waits_twice and slot in self.behaviours.patience:
            gives_up = code.own("due")
            code.set(gives_up, came + self._patience())
            if self._may_be_early:
                code.set(gives_up, self.layout.opening.snapped(slot, gives_up))

    def _book_early_wait(self) -> None:
        if self._came is not None:
            end = self.code.value(0)
            if self.slot in self.behaviours.patience:
                end = end.at_most(self.code.own("due"))
            if (due := self.behaviours.deadlines.get(self.slot)) is not None and due.cancels:
                end = end.at_most(self._came + due.time)
            self.layout.opening.book_wait(self.slot, end - self._came.at_most(0))

    def _pass_the_limit(self) -> None:
        if self.bucket is not None:
            line = using_up(self.code, self.station.tokens, self.rank)
            if self.bucket.waits:
                self.wait_for(line, "queue")
            else:
                self.code.emit(r.SEIZE, r.AT_ONCE, line, otherwise=self.refused)
            add_one(self.code, self.station.owed)

    def _enter_pool(self, number: int, may_hold_a_place: bool) -> None:
        code, name = self.code, ("pool", number)
        line = code.line_at(
            self.layout.pools[number], name, code.work.rank_in_pool(self.slot, number)
        )
        code.when(code.holds(name), inside := code.label())
        if self.behaviours.pools[number].drops:
            code.emit(r.SEIZE, r.AT_ONCE, line, otherwise=self.refused)
            code.count("pool_entries", number)
        else:
            code.count("pool_entries", number)
            if may_hold_a_place:  # It must not keep others out while it waits.
                code.emit(r.SEIZE, r.AT_ONCE, line, otherwise=(is_full := code.label()))
                code.go_to(inside)
                code.mark(is_full)
                code.release(("place", self.station.number))
            code.stays("pool_queue", number, self.wait_for(line, "outside"))
        code.mark(inside)

    def _take_place(self, may_wait: bool) -> None:
        code, station = self.code, self.station
        if station.places == NOBODY:
            return
        line, inside = code.line_at(station.places, name := ("place", station.number)), code.label()
        if station.blocks:
            code.when(code.holds(name), inside)
        # Where a pool keeps it from filling, a place is lacking only while it is being handed back.
        if may_wait or not code.work.can_fill[station.number]:
            code.stays("outside", self.slot, code.emit(r.SEIZE, r.WAITING, line))
        else:
            code.emit(r.SEIZE, r.AT_ONCE, line, otherwise=self.refused)
        code.mark(inside)

    def _balk(self) -> None:
        code = self.code
        if (chances := self.behaviours.balking.get(self.slot)) is not None:
            chance = code.looked_up(chances, (self.station.present - 1).at_most(len(chances) - 1))
            code.when(code.chance("balking", self.slot) < chance, self.refused)

    def _start(self) -> None:
        if self.is_timed:
            row = self.wait_row + (self.wait_row != NOBODY) * self.layout.column[self.slot]
            self.code.emit(r.NOTE, r.START, row)

    def _assemble(self) -> None:
        """Parts wait on their shelves, and the one that completes a kit takes the others."""
        if (kit := self.kit) is None:
            return
        code, station, own = self.code, self.station, int(self.code.work.customer_class[self.slot])
        code.unless(serving.lacks_parts(station, kit, own), is_whole := code.label())
        at = self.wait_for(code.line_at(station.shelf(own), "shelf"), "queue")
        code.stays("shelved", self.slot, at)
        self._start()
        code.count("dropped", self.slot)
        code.count("merged", self.slot)
        code.log(self.slot, SERVED)
        code.emit(r.END, target=r.SUCCESS)
        code.mark(is_whole)
        code.count("completing", self.slot)
        for k, count in kit.counts.items():
            code.emit(r.GATHER, r.MERGING, station.shelf(k), count - (k == own))
        code.emit(r.NOTE, r.RECLASS, code.timers.column.get(kit.into, code.timers.width - 1))

    def _key(self, time: Term) -> Term | None:
        """Of its place in the line, if that is not simply the end."""
        code, station = self.code, self.station
        if station.is_by_work:
            code.emit(r.SET, r.WORK_LEFT, amount=time)
            work = code.term(r.WORK_TO_DO)
            return code.rounded(work, station.shortest_service) if station.yields else work
        if (rule := self.behaviours.rank_rules.get(self.slot)) is not None:
            return self.layout.rules.term(rule, self.slot, is_there=True)
        if station.order == r.AT_RANDOM:
            return code.drawn(serving.EXPONENTIAL, "order", self.slot)
        return code.value(0) if station.order == r.BY_KEY else None

    def _line(self, needs: Sequence[Need]) -> int:
        return self.code.line_for(*needs, order=self.station.order, group=self.station.number)

    def _seize(
        self,
        demands: Sequence[Demand],
        key: Term | None,
        may_wait: bool,
        lacked: Sequence[Demand] = (),
    ) -> None:
        """One who holds a need from an earlier visit waits in another line, for the rest alone."""
        code, station = self.code, self.station
        for k, demand in enumerate(demands):
            if demand.until is not None:
                has_it, is_done = code.label(), code.label()
                code.when(code.holds(demand), has_it)
                self._seize(demands[k + 1 :], key, may_wait, [*lacked, *demands[: k + 1]])
                code.go_to(is_done)
                code.mark(has_it)
                self._seize(demands[k + 1 :], key, may_wait, [*lacked, *demands[:k]])
                code.mark(is_done)
                return
        demands = [*lacked, *demands]
        needs = serving.needs_of(self.layout, self.slot, demands)
        if not may_wait and needs:
            code.emit(r.SEIZE, r.AT_ONCE, self._line(needs), otherwise=self.refused)
        elif may_wait and (needs := station.needs(self.rank) + needs):
            at = self.wait_for(self._line(needs + station.counter(self.rank)), "queue", key)
            for number in serving.resources_of(demands):
                code.stays("resource_queue", number, at)

    def _wait_for_a_batch(self, key: Term | None) -> None:
        code, station = self.code, self.station
        code.set(code.own("slot"), self.slot)
        code.emit(r.ADJUST, r.UNITS, station.bell, 1)
        seat = Need(code.tag("service"), (Option(station.door, urgency=self.rank),))
        self.wait_for(self._line([seat]), "queue", key)

    def _wait_for_a_server(self, key: Term | None) -> Label:
        """Returns the label to which one comes back who is displaced."""
        code, station, has_all = self.code, self.station, self.code.label()
        for number in serving.resources_of(self.demands):
            code.count("resource_entries", number)
        may_yield = station.yields or any(
            self.behaviours.resources[k].preempt for k in serving.resources_of(self.demands)
        )
        if hasty := [demand for demand in self.demands if not demand.waits]:
            self._seize(hasty, key, may_wait=False)
            self._seize([demand for demand in self.demands if demand.waits], key, may_wait=True)
            code.go_to(has_all)
        if station.wanted != NOBODY:
            code.emit(
                r.SEIZE,
                r.AT_ONCE,
                self._line(station.needs(self.rank)),
                otherwise=(is_off := code.label()),
            )
            code.go_to(has_all)
            code.mark(is_off)
            code.emit(r.ADJUST, r.UNITS, station.wanted, station.waiting + 1)
        resume = code.mark()
        self._seize(self.demands, key, may_wait=True)
        station.want_fewer()
        code.mark(has_all)
        return resume if may_yield else NOBODY

    def _be_served(self) -> None:
        code, slot, station, resume = self.code, self.slot, self.station, NOBODY
        is_batched = station.door != NOBODY
        time = station.batch_time if is_batched else serving.service_time(self.layout, slot)
        if is_batched:
            self._wait_for_a_batch(self._key(time))
        else:
            resume = self._wait_for_a_server(self._key(time))
        self._start()
        if station.set_for:
            serving.change_over(self.layout, slot)
        clock = station.share(slot, is_at_work=True)
        at = code.emit(r.WORK, amount=time, clock=clock, otherwise=resume)
        station.share(slot, is_at_work=False)
        serving.book_work(self.layout, "busy", slot, at)
        if self.layout.has_parts and not is_batched:
            serving.book_work(self.layout, "occupied", slot, at)
        if station.is_paced:
            code.book("queue", slot, LAGS, at)
