"""What a clock shows. A paced one is brought up to date when it is read."""

from __future__ import annotations

from qgraph.engine.steps.records import Clock, Job, World


def reading(w: World, clock: Clock) -> float:
    if not clock.is_paced:
        return w.now
    span, clock.seen = w.now - clock.seen, w.now
    clock.reading += clock.pace * span
    clock.lag += clock.lagging * span
    clock.served += clock.at_work * span
    return clock.reading


def lag_of(w: World, job: Job) -> float:
    """The time that it has gone without full service, at work on a paced clock."""
    reading(w, job.at.clock)
    return job.at.clock.lag - job.lag
