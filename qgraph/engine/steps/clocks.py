"""Timers on clocks, and the tournament whose winner is the clock that rings next."""

from __future__ import annotations

import math
import struct

from qgraph.engine.steps.lists import push, remove
from qgraph.engine.steps.paces import reading
from qgraph.engine.steps.records import Clock, Job, World
from qgraph.engine.steps.terms import value_of


def bits_of(time: float) -> int:
    return struct.unpack("q", struct.pack("d", time))[0]


def time_of(bits: int) -> float:
    return struct.unpack("d", struct.pack("q", bits))[0]


def set_timer(w: World, job: Job, clock: Clock, time: float) -> None:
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


def paced_time(w: World, clock: Clock, due: float) -> float:
    """Set the clock's pace, and return the time at which it will then show this reading."""
    reading(w, clock)
    pace = clock.factor
    if clock.shares is not None:
        free = clock.shares.units - clock.shares.used
        if free < clock.running:
            pace *= free / clock.running if free > 0 else 0.0
    clock.lagging, clock.at_work = 1 - pace, pace * clock.running
    clock.pace = pace if clock.speed is None else pace * value_of(w, None, clock.speed)
    if clock.timers is None:
        clock.reading = 0.0
    left = due - clock.reading if due > clock.reading else 0.0
    return w.now + left / clock.pace if clock.pace != 0 else math.inf


def play(w: World, clock: Clock) -> None:
    """Enter a clock's next time in the tournament. Ties go to the left."""
    time = math.inf if clock.timers is None else clock.timers.key
    if clock.is_paced:
        time = paced_time(w, clock, time)
    node, bits = int(clock.leaf), bits_of(time)
    w.matches[node].bits, number = bits, w.matches[node].clock
    while node > 1:
        rival = w.matches[node ^ 1]
        # A mask avoids a branch that nobody can predict.
        lead = rival.bits - bits
        loses = (lead - (node & 1)) >> 63
        bits += lead & loses
        number += (rival.clock - number) & loses
        node >>= 1
        match = w.matches[node]
        match.bits, match.clock = bits, number
