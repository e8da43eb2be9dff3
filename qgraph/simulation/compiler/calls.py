"""Calls. Each is a job of its own, which makes the attempts and tells its caller how they went."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

from qgraph.engine.assembler import Label, Term
from qgraph.engine.steps import records as r
from qgraph.model.parts.settled import Calling
from qgraph.simulation.accounts import FAILED
from qgraph.simulation.compiler.layout import Layout
from qgraph.simulation.compiler.writer import ALL
from qgraph.simulation.draws import Growth

_SAVED_RETRIES = 10  # The most that a budget holds, so that a calm spell pays for no storm.


def _steps(calls: tuple[Calling, ...]) -> Iterator[list[int]]:
    step: list[int] = []
    for k, call in enumerate(calls):
        if step and (call.step == math.inf or call.step != calls[step[0]].step):
            yield step
            step = []
        step.append(k)
    yield step


def make_calls(layout: Layout, slot: int, failed: Label) -> list[Label]:
    """What the caller does. Returns the label at which the job of each call is to start."""
    code, calls = layout.code, layout.code.behaviours.callings[slot]
    starts = [code.label() for _ in calls]
    for step in _steps(calls):
        holds = any(call.hold and call.wait for call in calls[step[0] :])
        if not holds:
            layout.station(slot).leave_server(slot)
        for k in step:
            is_skipped = code.label()
            if calls[k].probability < 1:
                code.unless(code.chance(f"call {k}", slot) < calls[k].probability, is_skipped)
            code.emit(r.SPAWN, r.AS_CHILDREN if calls[k].wait else r.LOOSE, otherwise=starts[k])
            code.mark(is_skipped)
        at = code.stays("calling", slot, code.emit(r.AWAIT, target=ALL))
        if holds and not layout.station(slot).is_shared:
            code.stays("occupied", slot, at)
        code.when(code.term(r.OUTCOME), failed)
    code.emit(r.CANCEL, r.FORGETTING)
    return starts


class CallJob:
    def __init__(self, layout: Layout, slot: int, head: int, call: Calling) -> None:
        self.layout, self.code, self.slot, self.head, self.call = (
            layout,
            layout.code,
            slot,
            head,
            call,
        )
        self.edge = layout.calls[self.code.station_of[slot], self.code.station_of[head]]
        self.name = f"call to {self.code.work.stations[self.code.station_of[head]]}"
        self.clock = layout.station(slot).deadlines
        self.parting = r.STOPPING if call.cancel else r.FORGETTING

    def _shared(self, name: str, make: Callable[[], Term]) -> Term:
        """All calls along one edge share their budget and their breaker."""
        variables = self.layout.call_states
        if (self.edge, name) not in variables:
            variables[self.edge, name] = make()
        return variables[self.edge, name]

    def write(self, start: Label) -> None:
        code, call = self.code, self.call
        code.mark(start, f"{code.where(self.slot)}, {self.name}")
        code.rescue = code.label() if self.layout.may_be_cancelled[self.slot] else r.NOBODY
        if self.layout.has_deadlines:
            code.set(code.own("deadline"), 0)
        if call.most_times > 1:
            count = code.drawn(call.counts, f"count of the {self.name}", self.slot)
            code.set(code.own("calls left"), count)
        top, is_over = code.mark(), code.label()
        self._one_call(is_over)
        code.count("call_failures", self.edge)
        if not call.optional:
            code.emit(r.END, target=FAILED)
        code.mark(is_over)
        if call.most_times > 1:
            code.set(code.own("calls left"), code.own("calls left") - 1)
            code.when(code.own("calls left"), top)
        code.emit(r.END, target=r.SUCCESS)
        self._write_rescue()

    def _one_call(self, succeeded: Label) -> None:
        """It runs on if the call has failed."""
        code, call = self.code, self.call
        code.count("calls", self.edge)
        if has_budget := call.budget < math.inf:
            saved = self._shared("budget", code.variable)
            code.set(saved, (saved + call.budget).at_most(_SAVED_RETRIES + call.budget))
        if call.retries:
            code.set(retries := code.own("retries"), 0)
        again, is_hopeless = code.mark(), code.label()
        head = code.next_instruction
        self._guarded_attempt(succeeded)
        if call.retries:
            code.unless(retries < call.retries, is_hopeless)
            if has_budget:
                code.when(saved < 1 - 1e-9, is_hopeless)
                code.set(saved, saved - 1)
            if call.pause.mean:
                pause = code.drawn(call.pause, f"backoff of the {self.name}", self.slot)
                pause *= code.value(call.factor).combined(r.POWER, retries)
                if call.jitter:
                    pause *= code.chance(f"jitter of the {self.name}", self.slot) * -call.jitter + 1
                first = call.pause.mean * (1 - call.jitter / 2)
                code.growths[code.next_instruction] = Growth(head, first, call.factor, call.retries)
                code.emit(r.DELAY, amount=pause, clock=self.clock)
            code.set(retries, retries + 1)
            code.go_to(again)
        code.mark(is_hopeless)

    def _guarded_attempt(self, succeeded: Label) -> None:
        code = self.code
        if self.call.breaker is None:
            self._attempt(succeeded)
            return
        (most, open_for), failures, closes = (
            self.call.breaker,
            self._shared("failures", code.variable),
            self._shared("closes", code.moment),
        )
        is_closed, worked, is_done = code.label(), code.label(), code.label()
        code.when(failures < most, is_closed)
        code.when(code.now + code.instant < closes, is_done)
        code.set(closes, code.now + open_for)  # This one is the probe.
        code.mark(is_closed)
        self._attempt(worked)
        code.set(failures, (failures + 1).at_most(most + 1))
        code.unless(failures.equals(most), is_done)
        code.set(closes, code.now + open_for)
        code.go_to(is_done)
        code.mark(worked)
        code.set(failures, 0)
        code.go_to(succeeded)
        code.mark(is_done)

    def _attempt(self, succeeded: Label) -> None:
        """It runs on if the attempt has failed, and so has any hedge of it."""
        code, call = self.code, self.call
        if not call.is_hedged:
            self._send(succeeded)
            return
        attempt, is_slow, is_over, has_failed = (code.label() for _ in range(4))
        code.emit(r.SPAWN, r.AS_CHILDREN, otherwise=attempt)
        code.emit(r.AWAIT, target=1, amount=call.hedge, clock=self.clock, otherwise=is_slow)
        code.go_to(is_over)
        code.mark(is_slow)
        code.emit(r.SPAWN, r.AS_CHILDREN, otherwise=attempt)
        code.emit(r.AWAIT, target=1)
        code.mark(is_over)
        code.unless(code.term(r.SUCCESSES), has_failed)
        code.emit(r.CANCEL, self.parting)
        code.go_to(succeeded)
        self._write_attempt_job(attempt)
        code.mark(has_failed)
        code.emit(r.CANCEL, self.parting)

    def _write_attempt_job(self, start: Label) -> None:
        """Attempts that overlap are jobs of their own, so that each has its own timeout."""
        code, outer_rescue = self.code, self.code.rescue
        code.mark(start)
        code.rescue, succeeded = code.label(), code.label()
        self._send(succeeded)
        code.emit(r.END, target=FAILED)
        code.mark(succeeded)
        code.emit(r.END, target=r.SUCCESS)
        self._write_rescue()
        code.rescue = outer_rescue

    def _write_rescue(self) -> None:
        """A job that is stopped stops the requests that it has sent."""
        code = self.code
        if (rescue := code.rescue) != r.NOBODY:
            code.rescue = r.NOBODY
            code.mark(rescue)
            code.emit(r.CANCEL, r.STOPPING)
            code.emit(r.END, target=FAILED)

    def _send(self, succeeded: Label) -> None:
        """One request. It runs on if that has failed."""
        code, call = self.code, self.call
        is_late, has_failed = code.label(), code.label()
        timeout = call.timeout if call.timeout < math.inf else None
        code.count("attempts", self.edge)
        code.emit(r.SPAWN, r.AS_CHILDREN, otherwise=self.layout.entrance(self.head, may_wait=False))
        code.emit(r.AWAIT, target=1, amount=timeout, clock=self.clock, otherwise=is_late)
        code.unless(code.term(r.SUCCESSES), has_failed)
        if call.error:
            code.when(code.chance(f"error of the {self.name}", self.slot) < call.error, has_failed)
        code.emit(r.CANCEL, self.parting)
        code.go_to(succeeded)
        code.mark(is_late)
        code.count("timeouts", self.edge)
        code.mark(has_failed)
        code.emit(r.CANCEL, self.parting)
