"""What a job writes down: histograms of times, its trail, and the log."""

from __future__ import annotations

from qgraph.engine.steps import records as r
from qgraph.engine.steps.clocks import bits_of, time_of
from qgraph.engine.steps.records import NOBODY, Instruction, Job, World
from qgraph.engine.steps.terms import value_of


def note(w: World, job: Job, instruction: Instruction) -> None:
    """A birth, a coming or a step of a trail is dated by the `amount`, if that is not now."""
    kind, target = instruction.mode, instruction.target
    time = w.now if instruction.amount is None else value_of(w, job, instruction.amount)
    if kind == r.BEGIN:
        w.cases += 1
        job.case, job.column = w.cases, target
        job.born = r.UNKNOWN if instruction.detail > 0 else time
    elif kind == r.TRIP:
        w.trips += 1
        if target != NOBODY and job.born != r.UNKNOWN:
            observe(w, job.column, job.born)
    elif kind == r.COME:
        job.came, job.entered, job.started = time, time, -1.0
    elif kind == r.ENTER:
        job.entered = w.now
    elif kind == r.START and job.started < 0:
        job.started = w.now
        if target != NOBODY:
            observe(w, target, job.came)
    elif kind == r.RECLASS:
        job.column = target
    elif kind == r.TRAIL:
        mark_trail(w, job, target, instruction.detail, time)
    elif kind == r.ROUTES:
        time_routes(w, job, target, instruction.detail)
    elif kind == r.LOG:
        log(w, job, target, instruction.detail)


def bucket_of(w: World, time: float) -> int:
    return min(max((bits_of(time) >> r.SHIFT) - w.first_bucket, 0), r.BUCKETS - 1)


def observe(w: World, row: int, since: float) -> None:
    time, summary = w.now - since, w.summaries[row]
    if time == 0:
        summary.zeros += 1
        return
    summary.sum += time
    summary.squares += time * time
    summary.least, summary.most = min(summary.least, time), max(summary.most, time)
    bucket = w.buckets[row * r.BUCKETS + bucket_of(w, time)]
    bucket.count += 1
    # Masks in place of branches, which could not be predicted.
    old = bits_of(bucket.candidate)
    bucket.candidate = time_of(old ^ ((old ^ bits_of(time)) & ((bucket.votes - 1) >> 63)))
    bucket.votes += ((bits_of(r.ROUNDING * w.now - abs(bucket.candidate - time)) >> 63) << 1) + 1


def mark_trail(w: World, job: Job, place: int, column: int, time: float) -> None:
    """A job's trail is its last few places, newest first."""
    first = job.number * w.trail_length
    job.trail = min(job.trail + 1, w.trail_length)
    for back in range(first + job.trail - 1, first, -1):
        older, newer = w.trails[back], w.trails[back - 1]
        older.time, older.place, older.column = newer.time, newer.place, newer.column
    step = w.trails[first]
    step.time, step.place, step.column = time, place, column


def time_routes(w: World, job: Job, routes_from: int, routes_to: int) -> None:
    """Observe each of these routes that the job has just followed."""
    for k in range(routes_from, routes_to):
        route, first, back = w.routes[k], job.number * w.trail_length, 0
        length = route.places_to - route.places_from
        while back < length <= job.trail and (
            w.trails[first + back].place == w.numbers[route.places_to - 1 - back]
        ):
            back += 1
        if back == length:
            start = w.trails[first + length - 1]
            observe(w, route.row + start.column, start.time)


def log(w: World, job: Job, place: int, outcome: int) -> None:
    entry = w.log[w.logged]
    entry.came, entry.entered, entry.started, entry.ended = (
        job.came,
        job.entered,
        job.started,
        w.now,
    )
    entry.born, entry.case, entry.place, entry.outcome = job.born, job.case, place, outcome
    w.logged += 1
