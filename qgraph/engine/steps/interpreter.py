"""The loop, and what each instruction does. One that returns None leaves its job waiting."""

from __future__ import annotations

import math

from qgraph.base.compiled import Floats, Wholes, compiled
from qgraph.engine.steps import records as r
from qgraph.engine.steps.claims import can_take, first_line
from qgraph.engine.steps.clocks import (
    bits_of,
    is_any_due,
    is_due,
    move_on,
    play,
    reschedule,
    set_timer,
    set_timer_at,
    time_after,
)
from qgraph.engine.steps.jobs import (
    adopt,
    begin_stay,
    discard_job,
    disown,
    end_stay,
    has_heard_enough,
    inherit,
    new_job,
    report,
    unwake,
    wake,
    wake_first,
)
from qgraph.engine.steps.lists import discard_node, new_node, pop, push, remove
from qgraph.engine.steps.notes import note
from qgraph.engine.steps.paces import lag_of
from qgraph.engine.steps.records import NOBODY, Clock, Instruction, Job, Term, Way, World
from qgraph.engine.steps.resources import (
    displace,
    hand_on,
    join_line,
    leave_line,
    mark_freed,
    new_hold,
    note_more,
    note_use,
    release,
    start_yielding,
    stop_work,
    take,
)
from qgraph.engine.steps.terms import fail, value_of

FEW_WAYS = 3


@compiled
def launch(w: World, entries: Wholes) -> None:
    for number in range(w.leaves):
        play(w, w.clocks[number])
    for k in range(len(entries)):
        new_job(w, w.program[entries[k]])


@compiled
def advance(w: World) -> None:
    """Run to the last trip, event or time that is asked for, or until something halts the run."""
    latest = min(bits_of(w.until) + r.SAME_INSTANT, bits_of(math.inf) - 1)
    while w.halt == r.GOING:
        job = w.ready
        if job is not None:
            w.ready = job.next
        else:
            if w.stale is not None:
                play(w, w.stale)
                w.stale = None
            if w.trips >= w.last_trip or w.events >= w.last_event:
                break
            if w.matches[1].bits > latest:
                if w.now < w.until < math.inf:
                    w.now, w.residue = w.until, 0.0
                break
            clock = w.clocks[w.matches[1].clock]
            move_on(w, clock, w.matches[1].bits)
            w.events += 1
            job = ring(w, clock)
        if job is not None:
            run(w, job)


@compiled
def read_out(w: World, sizes: Wholes, sums: Floats, levels: Floats) -> None:
    """`sizes` counts the instructions, the resources and the numbers. The order is `READINGS`."""
    stays, lags, uses = sizes[0], 2 * sizes[0], 3 * sizes[0]
    duties, numbers = uses + sizes[1], uses + 2 * sizes[1]
    for k in range(sizes[0]):
        at = w.program[k]
        sums[k], sums[stays + k], sums[lags + k] = at.passed, at.stayed, at.lagged
    for k in range(w.fresh_job):
        job = w.jobs[k]
        if job.state > r.READY:
            sums[stays + job.at.number] += w.now - job.since
            levels[stays + job.at.number] += 1
        if job.state == r.WORKING and job.clock.is_paced:
            sums[lags + job.at.number] += lag_of(w, job)
            levels[lags + job.at.number] += job.clock.lagging
    for k in range(sizes[1]):
        resource = w.resources[k]
        levels[uses + k] = resource.used
        sums[uses + k] = resource.used_area + resource.used * (w.now - resource.seen)
        units = resource.units if resource.units < math.inf else 0.0
        overtime = max(resource.used - resource.units, 0.0)
        levels[duties + k] = units + overtime
        sums[duties + k] = resource.units_area + units * (w.now - resource.adjusted)
        sums[duties + k] += resource.overtime_area + overtime * (w.now - resource.seen)
    for k in range(sizes[2]):  # Sums are among these.
        sums[numbers + k] = w.numbers[k] if abs(w.numbers[k]) < math.inf else 0.0


def ring(w: World, clock: Clock) -> Job:
    """A timer is due. Returns the job that goes on."""
    w.stale, job = clock, clock.timers.owner
    if clock is w.alarms:
        clear_alarm(w, job)
        interrupt(w, job)
        return None
    clock.timers, job.clock = pop(clock.timers), None
    clock.running -= 1
    is_over = job.state == r.WORKING or job.state == r.DELAYED
    stop_waiting(w, job)
    job.state, job.at = r.READY, job.at.then if is_over else job.at.otherwise
    return job


def stop_waiting(w: World, job: Job) -> None:
    if job.state == r.WORKING:
        stop_work(w, job)
    elif job.state == r.IN_LINE:
        leave_line(w, job)
        job.work, job.speed, job.is_resuming = -1.0, 1.0, False
    else:
        end_stay(w, job)


def run(w: World, job: Job) -> None:
    """A job follows its program until it must wait."""
    at = job.at
    while at is not None:
        job.at = at
        at.passed += 1
        operation = at.operation
        if operation == r.SEIZE:
            at = seize(w, job, at)
        elif operation == r.WORK:
            at = work(w, job, at)
        elif operation == r.RELEASE:
            at = let_go(w, job, at)
        elif operation == r.BRANCH:
            at = branch(w, job, at)
        elif operation == r.NOTE:
            if at.mode == r.LOG and w.logged == w.log_size:
                at = wait_for_room(w, job)
            else:
                note(w, job, at)
                at = at.then
        elif operation == r.DELAY:
            at = delay(w, job, at)
        elif operation == r.SPAWN:
            at = spawn(w, job, at)
        elif operation == r.SET:
            at = assign(w, job, at)
        elif operation == r.AWAIT:
            at = wait_for_children(w, job, at)
        elif operation == r.CANCEL:
            at = cancel(w, job, at)
        elif operation == r.GATHER:
            at = gather(w, job, at)
        elif operation == r.ADJUST:
            at = adjust(w, job, at)
        else:
            at = end(w, job, at)


def wait_for_room(w: World, job: Job) -> Instruction:
    """The host makes the tables longer, and the job then tries again."""
    job.at.passed -= 1
    w.halt = max(w.halt, r.NEEDS_ROOM)
    wake_first(w, job, job.at)
    return None


def seize(w: World, job: Job, at: Instruction) -> Instruction:
    line, job.has_waited = at.line, job.is_resuming
    if not job.is_resuming:
        w.serial += 1
        job.serial = w.serial
    if not can_take(w, job, line):
        if at.mode == r.AT_ONCE:
            return at.otherwise
        join_line(w, job, at)
        return None
    take(w, job, line)
    if line.only is not None:
        note_more(line.only)
    else:
        hand_on(w)
    return at.then


def let_go(w: World, job: Job, at: Instruction) -> Instruction:
    release(w, job, at.target)
    if w.freed is None or at.mode == r.WITH_NEXT:
        return at.then
    w.must_yield = False
    hand_on(w)
    if w.must_yield:
        wake(w, job, at.then)
        return None
    return at.then


def time_for(w: World, job: Job, term: Term) -> float:
    time = value_of(w, job, term)
    if not 0 <= time < math.inf:
        fail(w, job, r.BAD_TIME)
        return 0.0
    return time


def work(w: World, job: Job, at: Instruction) -> Instruction:
    time = job.work if job.work >= 0 else time_for(w, job, at.amount)
    if job.speed != 1:
        time /= job.speed
    job.is_resuming = False
    begin_stay(w, job, r.WORKING)
    set_timer(w, job, at.clock, time)
    if at.clock.is_paced:
        job.lag = at.clock.lag
    if job.is_yielding:
        start_yielding(w, job)
    return None


def must_wait_its_turn(w: World, at: Instruction) -> bool:
    """Whether the instant has more events, and has not yet come to this instruction's clock.

    The job does not wait if that would let the clock `target` ring first.
    """
    if w.stale is None or w.stale.leaf >= at.clock.leaf:
        return False
    if at.target != NOBODY and is_due(w, w.clocks[at.target]):
        return False
    return is_any_due(w)


def delay(w: World, job: Job, at: Instruction) -> Instruction:
    if at.mode == r.IN_TURN and not must_wait_its_turn(w, at):
        return at.then
    time = value_of(w, job, at.amount)
    begin_stay(w, job, r.DELAYED)
    if at.mode == r.UNTIL:
        set_timer_at(w, job, at.clock, time)
    else:
        set_timer(w, job, at.clock, max(time, 0.0))
    return None


def branch(w: World, job: Job, at: Instruction) -> Instruction:
    """The ways run from `target` to `detail`. Among them, `amount` is a number or a chance."""
    mode, low, high = at.mode, at.target, at.detail
    if mode == r.BY_CHANCE:
        return by_chance(w, value_of(w, job, at.amount), low, high - 1).then
    if mode == r.IF:
        return at.then if value_of(w, job, at.amount) != 0 else at.otherwise
    if mode == r.BY_NUMBER:
        return w.ways[low + int(value_of(w, job, at.amount))].then
    if mode == r.TO_LEAST:
        return least(w, job, at.amount, low, high).then
    one = low + int(value_of(w, job, at.amount) * (high - low))
    other = low + int(value_of(w, job, at.amount) * (high - low - 1))
    other += int(other >= one)
    is_less = value_of(w, job, w.ways[other].term) < value_of(w, job, w.ways[one].term)
    return w.ways[other if is_less else one].then


def by_chance(w: World, chance: float, low: int, last: int) -> Way:
    while last - low > FEW_WAYS:
        middle = (low + last) >> 1
        if chance < w.ways[middle].below:
            last = middle
        else:
            low = middle + 1
    # A fixed number of steps, so that there is no branch to guess.
    first = low
    for way in range(first, first + FEW_WAYS):
        low += int(way < last) & int(chance >= w.ways[min(way, last)].below)
    return w.ways[low]


def least(w: World, job: Job, chance: Term, low: int, high: int) -> Way:
    """Ties are broken at random."""
    best, lowest, ties = low, math.inf, 0
    for way in range(low, high):
        value = value_of(w, job, w.ways[way].term)
        if value < lowest:
            best, lowest, ties = way, value, 1
        elif value == lowest:
            ties += 1
            if value_of(w, job, chance) * ties < 1:
                best = way
    return w.ways[best]


def assign(w: World, job: Job, at: Instruction) -> Instruction:
    place = at.target
    if at.mode == r.WORK_LEFT:
        job.work = time_for(w, job, at.amount)
        return at.then
    if at.detail != NOBODY:
        place += int(value_of(w, job, w.terms[at.detail]))
    value = value_of(w, job, at.amount)
    if at.mode == r.OWN:
        w.attributes[job.number * w.attribute_count + place] = value
    else:
        w.numbers[place] = value
    return at.then


def spawn(w: World, job: Job, at: Instruction) -> Instruction:
    """The copies start at `otherwise`."""
    count, w.owed = w.owed, 0
    if not count:
        count = 1 if at.amount is None else int(value_of(w, job, at.amount) + 0.5)
    if w.alive + count > w.job_room:
        w.owed = count
        return wait_for_room(w, job)
    for _ in range(count):
        child = new_job(w, at.otherwise)
        inherit(w, child, job)
        if at.mode == r.AS_CHILDREN:
            adopt(w, job, child)
    return at.then


def wait_for_children(w: World, job: Job, at: Instruction) -> Instruction:
    """Until `target` have succeeded, or all have ended, or the time is up."""
    if has_heard_enough(job):
        return at.then
    begin_stay(w, job, r.AWAITING)
    if at.amount is not None:
        set_timer(w, job, at.clock, max(value_of(w, job, at.amount), 0.0))
    return None


def cancel(w: World, job: Job, at: Instruction) -> Instruction:
    if at.mode != r.ITSELF:
        part_with_children(w, job, at.mode == r.STOPPING)
    elif at.amount is not None:
        set_alarm(w, job, value_of(w, job, at.amount))
    elif job.alarm is not None:
        clear_alarm(w, job)
    return at.then


def part_with_children(w: World, job: Job, stops_them: bool) -> None:
    job.pending = job.successes = job.outcome = 0
    while job.children is not None:
        child = job.children.owner
        disown(w, child)
        if stops_them:
            interrupt(w, child)


def interrupt(w: World, job: Job) -> None:
    """Whatever the job was doing, it goes to the rescue of its instruction."""
    rescue = job.at.rescue
    if rescue is None:
        return
    if job.state == r.READY:
        unwake(w, job)
    else:
        stop_waiting(w, job)
    job.work, job.speed, job.is_yielding, job.is_resuming = -1.0, 1.0, False, False
    wake_first(w, job, rescue)


def set_alarm(w: World, job: Job, span: float) -> None:
    """An earlier one stays."""
    if job.alarm is not None:
        if job.alarm.key <= w.now + span:
            return
        clear_alarm(w, job)
    job.alarm = new_node(w, job)
    time = time_after(w, w.alarms, span, job.alarm)
    w.alarms.timers = push(w.alarms.timers, job.alarm, time, job.case)
    reschedule(w, w.alarms)


def clear_alarm(w: World, job: Job) -> None:
    w.alarms.timers = remove(w.alarms.timers, job.alarm)
    discard_node(w, job.alarm)
    job.alarm = None
    reschedule(w, w.alarms)


def gather(w: World, job: Job, at: Instruction) -> Instruction:
    """Take the first few who wait for a resource out of their lines, though it has no units.

    Those who are carried get this job's speed and a seat tagged `detail`, and it can await them.
    Those who are merged leave it their birth, and the attributes that it lacks.
    """
    resource, count = w.resources[at.target], w.attribute_count
    for _ in range(int(min(value_of(w, job, at.amount), resource.queued))):
        other = first_line(w, resource, False).first.owner
        leave_line(w, other)
        wake(w, other, other.at.then)
        if at.mode == r.CARRYING:
            other.speed = job.speed
            new_hold(w, other, None, 0, at.detail).carrier = job
            job.pending += 1
        else:
            job.born = min(job.born, other.born)
            for k in range(count):
                if w.attributes[job.number * count + k] == 0:
                    w.attributes[job.number * count + k] = w.attributes[other.number * count + k]
    return at.then


def adjust(w: World, job: Job, at: Instruction) -> Instruction:
    value = value_of(w, job, at.amount)
    if at.mode == r.PACE:
        w.clocks[at.target].factor = value
        reschedule(w, w.clocks[at.target])
        return at.then
    resource = w.resources[at.target]
    note_use(w, resource)
    if resource.units < math.inf:
        resource.units_area += resource.units * (w.now - resource.adjusted)
    resource.units, resource.adjusted = value, w.now
    while resource.evicts and resource.used > value and resource.yielding is not None:
        displace(w, resource)
    if resource.paces is not None:
        reschedule(w, resource.paces)
    mark_freed(w, resource)
    hand_on(w)
    return at.then


def end(w: World, job: Job, at: Instruction) -> Instruction:
    """The job gives up all that it has, and tells its parent the outcome `target`."""
    if job.holds is not None:
        release(w, job, NOBODY)
        hand_on(w)
    if job.children is not None:
        part_with_children(w, job, False)
    if job.alarm is not None:
        clear_alarm(w, job)
    if job.parent is not None:
        parent = job.parent
        disown(w, job)
        report(w, parent, at.target)
    discard_job(w, job)
    return None
