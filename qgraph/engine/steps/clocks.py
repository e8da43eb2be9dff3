"""Timers on clocks, and the tournament whose winner is the clock that rings next.

A model must behave alike in any unit of time, although 0.1 + 0.2 is not 0.3 in floats. So times
that differ by rounding alone are a tie, which the order of the clocks settles.
"""

from __future__ import annotations

import math
import struct

from qgraph.engine.steps import records as r
from qgraph.engine.steps.lists import push, remove
from qgraph.engine.steps.paces import left_until, reading
from qgraph.engine.steps.records import Clock, Job, Node, World
from qgraph.engine.steps.terms import value_of


def bits_of(time: float) -> int:
    return struct.unpack("q", struct.pack("d", time))[0]


def time_of(bits: int) -> float:
    return struct.unpack("d", struct.pack("q", bits))[0]


def time_after(w: World, clock: Clock, span: float, timer: Node) -> float:
    """What the clock will show after this span. The timer keeps the residue."""
    start = reading(w, clock)
    step = span + (clock.residue if clock.is_paced else w.residue)
    time = start + step
    timer.residue = step - (time - start)
    return time


def set_timer(w: World, job: Job, clock: Clock, span: float) -> None:
    enter_timer(w, job, clock, time_after(w, clock, span, job.timer))


def set_timer_at(w: World, job: Job, clock: Clock, time: float) -> None:
    """One that is overdue rings at once. Those due before time 0 keep their order."""
    if time > w.now or w.now == 0:
        job.timer.residue = 0.0
        enter_timer(w, job, clock, time)
    else:
        set_timer(w, job, clock, 0.0)


def enter_timer(w: World, job: Job, clock: Clock, time: float) -> None:
    job.clock = clock
    w.serial += 1
    clock.timers = push(clock.timers, job.timer, time, w.serial)
    clock.running += 1
    if clock.timers is job.timer or clock.is_paced:
        reschedule(w, clock)


def clear_timer(w: World, job: Job) -> None:
    clock, job.clock = job.clock, None
    was_next = clock.timers is job.timer
    clock.timers = remove(clock.timers, job.timer)
    clock.running -= 1
    if was_next or clock.is_paced:
        reschedule(w, clock)


def reschedule(w: World, clock: Clock) -> None:
    """A clock that has just rung is often set again at once, so its match is put off."""
    if clock is not w.stale:
        play(w, clock)


def paced_time(w: World, clock: Clock) -> float:
    """Set the clock's pace, and return the time at which it will then ring."""
    reading(w, clock)
    pace = clock.factor
    if clock.shares is not None:
        free = clock.shares.units - clock.shares.used
        if free < clock.running:
            pace *= free / clock.running if free > 0 else 0.0
    clock.lagging, clock.at_work = 1 - pace, pace * clock.running
    clock.pace = pace if clock.speed is None else pace * value_of(w, None, clock.speed)
    if clock.timers is None:
        # Its keys inherit the rounding of the time. At this size, it shows as their own rounding.
        clock.reading, clock.residue = w.now * clock.top_speed, 0.0
    if clock.timers is None or clock.timers.key == math.inf or clock.pace == 0:
        return math.inf
    step = left_until(w, clock, clock.timers) / clock.pace + w.residue
    time = w.now + step
    clock.next_residue = step - (time - w.now)
    return time


def is_due(w: World, clock: Clock) -> bool:
    """Whether this clock is still to ring in the present instant."""
    if clock.timers is None:
        return False
    time = paced_time(w, clock) if clock.is_paced else clock.timers.key
    return bits_of(time) <= bits_of(w.now) + r.SAME_INSTANT


def is_any_due(w: World) -> bool:
    """The clock that rang last has yet to play its matches, so it and its rivals are asked."""
    node, latest = int(w.stale.leaf), bits_of(w.now) + r.SAME_INSTANT
    while node > 1:
        if w.matches[node ^ 1].bits <= latest:
            return True
        node >>= 1
    return is_due(w, w.stale)


def move_on(w: World, clock: Clock, bits: int) -> None:
    """Go to the time at which this clock rings, unless that is still the present instant."""
    time = time_of(max(bits, 0))
    w.residue = clock.next_residue if clock.is_paced else clock.timers.residue
    if bits > bits_of(w.now) + r.SAME_INSTANT:
        w.now = time
    else:
        w.residue += time - w.now


def play(w: World, clock: Clock) -> None:
    """Enter a clock's next time in the tournament. Ties go to the left."""
    time = math.inf if clock.timers is None else clock.timers.key
    if clock.is_paced:
        time = paced_time(w, clock)
    node, bits = int(clock.leaf), bits_of(time)
    if bits < 0:  # Those due before time 0 all ring at 0, but in their order.
        bits = -(bits_of(abs(time)) >> r.EARLY_SHIFT)
    w.matches[node].bits, number = bits, w.matches[node].clock
    while node > 1:
        rival = w.matches[node ^ 1]
        # One on the left may be later by an instant; one on the right must be earlier by more.
        allowance = r.SAME_INSTANT ^ -(node & 1)
        # A mask avoids a branch that nobody can predict.
        lead = rival.bits - bits
        loses = (rival.bits + allowance - bits) >> 63
        bits += lead & loses
        number += (rival.clock - number) & loses
        node >>= 1
        match = w.matches[node]
        match.bits, match.clock = bits, number
