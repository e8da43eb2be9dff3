"""The values of expressions: constants, random numbers, and what a job can see."""

from __future__ import annotations

import math

from qgraph.base.compiled import compiled
from qgraph.engine.steps import records as r
from qgraph.engine.steps.claims import first_line
from qgraph.engine.steps.records import Job, Term, World


def refill(w: World, stream: int) -> None:
    """An error cannot pass through compiled code, so it waits with the host while the run halts."""
    try:
        w.host.refill(stream)
    except BaseException as error:
        w.host.failure, w.halt = error, r.HOST_FAILED
        w.streams[stream].next = w.streams[stream].end - 1


def ask(w: World, function: int, job: Job) -> float:
    try:
        return w.host.functions[function](job.number) if w.halt == r.GOING else 0.0
    except BaseException as error:
        w.host.failure, w.halt = error, r.HOST_FAILED
        return 0.0


def draw(w: World, stream: int) -> float:
    numbers = w.streams[stream]
    if numbers.next == numbers.end:
        refill(w, stream)
    numbers.next += 1
    return w.randoms[numbers.next - 1]


def value_of(w: World, job: Job, term: Term) -> float:
    """The commonest terms are spared a call."""
    if term.kind == r.DRAW:
        return term.value * draw(w, term.place)
    if term.kind == r.CONSTANT:
        return term.value
    if term.kind == r.USED:
        return w.resources[term.place].used
    if term.kind == r.ATTRIBUTE:
        return w.attributes[job.number * w.attribute_count + term.place]
    return evaluate(w, job, term)


@compiled
def look_up(w: World, job: int, term: int) -> float:
    """For users' functions, which know both by their numbers."""
    return value_of(w, w.jobs[job], w.terms[term])


def evaluate(w: World, job: Job, term: Term) -> float:
    kind, place = term.kind, term.place
    if kind >= r.PLUS:
        first = value_of(w, job, term.left)
        return combine(w, job, kind, first, value_of(w, job, term.right))
    if kind == r.CHOOSE:
        return value_of(w, job, term.right if value_of(w, job, term.left) != 0 else term.third)
    if kind == r.NUMBER:
        return w.numbers[place + (0 if term.left is None else int(value_of(w, job, term.left)))]
    if kind == r.CLOCK:
        return w.now
    if kind == r.AGE:
        return w.now - abs(job.born)
    if kind == r.STAY:
        return w.now - job.came
    if kind == r.WORK_TO_DO:
        return job.work
    if kind == r.SUCCESSES:
        return job.successes
    if kind == r.OUTCOME:
        return job.outcome
    if kind == r.HOLDS:
        return float(holds(job, place))
    if kind == r.FLOOR:
        whole = value_of(w, job, term.left)
        return float(math.floor(whole)) if abs(whole) < 1e15 else whole
    if kind == r.SIZE:
        return abs(value_of(w, job, term.left))
    if kind == r.BETWEEN:
        low = value_of(w, job, term.left)
        span = value_of(w, job, term.right) - low
        return low + span * draw(w, place)
    if kind == r.SERVED_TIME:
        return w.clocks[place].served + w.clocks[place].at_work * (w.now - w.clocks[place].seen)
    if kind == r.ASK:
        return ask(w, place, job)
    resource = w.resources[place]
    if kind == r.ON_DUTY:
        return resource.units
    if kind == r.QUEUED:
        return resource.queued
    if kind == r.BUSY_TIME:
        return resource.used_area + resource.used * (w.now - resource.seen)
    line = first_line(w, resource, False)
    return 0.0 if line is None else value_of(w, line.first.owner, term.left)


def combine(w: World, job: Job, kind: int, a: float, b: float) -> float:
    if kind == r.PLUS:
        return a + b
    if kind == r.MINUS:
        return a - b
    if kind == r.TIMES:
        return a * b
    if kind == r.BELOW:
        return float(a < b)
    if kind == r.AT_MOST:
        return float(a <= b)
    if kind == r.EQUAL:
        return float(a == b)
    if kind == r.LEAST:
        return a if a < b else b
    if kind == r.MOST:
        return a if a > b else b
    if kind == r.OVER and b != 0:
        return a / b
    if kind == r.MODULO and b > 0 and abs(a) < math.inf:
        rest = math.fmod(a, b)
        return rest + b if rest < 0 else rest
    if kind == r.POWER and a == 0 and b >= 0:
        return float(b == 0)
    if kind == r.POWER and has_power(a, b):
        return math.pow(a, b)
    fail(w, job, r.BAD_ARITHMETIC)
    return 0.0


def has_power(a: float, b: float) -> bool:
    return (a > 0 or (a < 0 and abs(b) < 1e15 and b == math.floor(b))) and b * math.log(
        abs(a)
    ) < 700


def fail(w: World, job: Job, reason: int) -> None:
    if w.halt == r.GOING:
        w.halt, w.halted_at = reason, job.at.number


def holds(job: Job, tag: int) -> bool:
    hold = job.holds
    while hold is not None and hold.tag != tag:
        hold = hold.later
    return hold is not None
