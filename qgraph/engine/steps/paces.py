"""What a clock shows. A paced one is brought up to date when it is read."""

from __future__ import annotations

from qgraph.engine.steps import records as r
from qgraph.engine.steps.records import Clock, Job, Node, World


def reading(w: World, clock: Clock) -> float:
    if not clock.is_paced:
        return w.now
    span, before = w.now - clock.seen, clock.reading
    gain = clock.pace * (span + (w.residue - clock.seen_residue)) + clock.residue
    clock.seen, clock.seen_residue = w.now, w.residue
    clock.reading = before + gain
    clock.residue = gain - (clock.reading - before)
    clock.lag += clock.lagging * span
    clock.served += clock.at_work * span
    return clock.reading


def left_until(w: World, clock: Clock, timer: Node) -> float:
    """How far the clock, which has just been read, must still run before this timer rings."""
    shown = clock.reading if clock.is_paced else w.now
    residue = clock.residue if clock.is_paced else w.residue
    if timer.key - shown <= r.ROUNDING * shown:
        return 0.0
    return (timer.key - shown) + (timer.residue - residue)


def lag_of(w: World, job: Job) -> float:
    """The time that it has gone without full service, at work on a paced clock."""
    reading(w, job.at.clock)
    return job.at.clock.lag - job.lag
