"""The life of a job: it is made, stays at instructions, is woken, and has children."""

from __future__ import annotations

from qgraph.engine.steps import records as r
from qgraph.engine.steps.clocks import clear_timer
from qgraph.engine.steps.lists import append, discard_node, new_node, unlink
from qgraph.engine.steps.records import Instruction, Job, World


def new_job(w: World, at: Instruction) -> Job:
    job = w.unused_job
    if job is None:
        job = w.jobs[w.fresh_job]
        job.number, job.timer, job.link = w.fresh_job, new_node(w, job), new_node(w, job)
        w.fresh_job += 1
    else:
        w.unused_job = job.next
    w.alive += 1
    job.work, job.speed = -1.0, 1.0
    job.pending = job.successes = job.outcome = job.is_resuming = job.trail = 0
    wake(w, job, at)
    return job


def discard_job(w: World, job: Job) -> None:
    job.state, job.next = r.UNUSED, w.unused_job
    w.unused_job = job
    w.alive -= 1


def inherit(w: World, child: Job, parent: Job) -> None:
    child.born, child.case, child.column = w.now, parent.case, parent.column
    child.trail, count, length = parent.trail, w.attribute_count, w.trail_length
    for k in range(count):
        w.attributes[child.number * count + k] = w.attributes[parent.number * count + k]
    for k in range(parent.trail):
        step, seen = w.trails[child.number * length + k], w.trails[parent.number * length + k]
        step.time, step.place, step.column = seen.time, seen.place, seen.column


def wake(w: World, job: Job, at: Instruction) -> None:
    """The job goes on at this instant, after those who are ready already."""
    job.state, job.at, job.next = r.READY, at, None
    if w.ready is None:
        w.ready = job
    else:
        w.last_ready.next = job
    w.last_ready = job


def wake_first(w: World, job: Job, at: Instruction) -> None:
    job.state, job.at, job.next = r.READY, at, w.ready
    if w.ready is None:
        w.last_ready = job
    w.ready = job


def unwake(w: World, job: Job) -> None:
    before = w.ready
    if before is job:
        w.ready = job.next
        return
    while before.next is not job:
        before = before.next
    before.next = job.next
    if job is w.last_ready:
        w.last_ready = before


def begin_stay(w: World, job: Job, state: int) -> None:
    job.state, job.since = state, w.now


def end_stay(w: World, job: Job) -> None:
    job.at.stayed += w.now - job.since
    if job.clock is not None:
        clear_timer(w, job)


def adopt(w: World, parent: Job, child: Job) -> None:
    child.parent, child.kin = parent, new_node(w, child)
    parent.children = append(parent.children, child.kin)
    parent.pending += 1


def disown(w: World, child: Job) -> None:
    child.parent.children = unlink(child.parent.children, child.kin)
    discard_node(w, child.kin)
    child.parent = None


def has_heard_enough(job: Job) -> bool:
    return job.pending == 0 or job.successes >= job.at.target


def report(w: World, parent: Job, outcome: int) -> None:
    parent.pending -= 1
    if outcome == r.SUCCESS:
        parent.successes += 1
    else:
        parent.outcome = outcome
    if parent.state == r.AWAITING and has_heard_enough(parent):
        end_stay(w, parent)
        wake(w, parent, parent.at.then)
