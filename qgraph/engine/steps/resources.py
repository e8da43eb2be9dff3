"""How resources change hands: lines, holds, and giving way."""

from __future__ import annotations

from qgraph.engine.steps import records as r
from qgraph.engine.steps.claims import first_claimant, first_line, free_units
from qgraph.engine.steps.clocks import reschedule, set_timer
from qgraph.engine.steps.jobs import begin_stay, end_stay, report, wake, wake_first
from qgraph.engine.steps.lists import append, discard_node, new_node, push, remove, unlink
from qgraph.engine.steps.paces import lag_of, left_until, reading
from qgraph.engine.steps.records import NOBODY, Hold, Instruction, Job, Line, Node, Resource, World
from qgraph.engine.steps.terms import draw, value_of


def note_use(w: World, resource: Resource) -> None:
    """Bring its integrals up to now, before its units or its use change."""
    span, resource.seen = w.now - resource.seen, w.now
    resource.used_area += resource.used * span
    if resource.used > resource.units:
        resource.overtime_area += (resource.used - resource.units) * span


def use(w: World, resource: Resource, change: float) -> None:
    note_use(w, resource)
    resource.used += change
    if resource.paces is not None:
        reschedule(w, resource.paces)


def note_more(resource: Resource) -> None:
    resource.high = max(resource.used + resource.queued, resource.high)


def note_fewer(resource: Resource) -> None:
    resource.low = min(resource.used + resource.queued, resource.low)


def new_hold(w: World, job: Job, resource: Resource, units: float, tag: int) -> Hold:
    hold = w.unused_hold
    if hold is None:
        hold = w.holds[w.fresh_hold]
        w.fresh_hold += 1
    else:
        w.unused_hold = hold.later
    hold.resource, hold.units, hold.tag, hold.may_yield = resource, units, tag, False
    hold.later, job.holds = job.holds, hold
    return hold


def take(w: World, job: Job, line: Line) -> None:
    if line.only is not None:
        use(w, line.only, 1)
        new_hold(w, job, line.only, 1, line.tag)
    else:
        take_choices(w, job, line)


def take_choices(w: World, job: Job, line: Line) -> None:
    for k in range(line.needs_from, line.needs_to):
        need = w.needs[k]
        option = need.choice
        while free_units(option) < 0:
            displace(w, option.resource)
        job.speed *= option.speed
        job.is_yielding |= option.yields
        if need.tag == NOBODY:
            option.resource.units -= option.units
        else:
            use(w, option.resource, option.units)
            hold = new_hold(w, job, option.resource, option.units, need.tag)
            hold.may_yield, hold.urgency = option.yields, option.urgency
            note_more(option.resource)


def count_in_line(w: World, line: Line, change: int) -> None:
    if line.only is not None:
        line.only.queued += change
        if change > 0:
            note_more(line.only)
        return
    for k in range(w.needs[line.needs_from].options_from, w.needs[line.needs_to - 1].options_to):
        resource = w.options[k].resource
        resource.queued += change
        note_more(resource)
        note_fewer(resource)


def join_line(w: World, job: Job, seizing: Instruction) -> None:
    line, job.has_waited = seizing.line, True
    begin_stay(w, job, r.IN_LINE)
    count_in_line(w, line, 1)
    if line.order == r.OLDEST_FIRST and not job.is_resuming:
        line.first = append(line.first, job.link)
    elif line.order == r.OLDEST_FIRST:
        rejoin(job, line)
    else:
        line.first = push(line.first, job.link, key_in_line(w, job, seizing), job.serial)
    if seizing.amount is not None and not job.is_resuming:
        limit = value_of(w, job, seizing.amount)
        # An early comer's patience may have run out before time 0.
        set_timer(w, job, seizing.clock, limit if w.now == 0 else max(limit, 0.0))


def key_in_line(w: World, job: Job, seizing: Instruction) -> float:
    w.serial += 1
    if seizing.line.order == r.NEWEST_FIRST:
        return -float(w.serial)
    key = value_of(w, job, w.terms[seizing.detail])
    # Exponential clocks have no memory, so each who waits is as likely to ring next.
    return key + seizing.line.latest_key if seizing.line.order == r.AT_RANDOM else key


def rejoin(job: Job, line: Line) -> None:
    """One who was displaced goes back to its old place, which is at or near the head."""
    behind, is_first = line.first, True
    while behind is not None and behind.owner.serial < job.serial:
        behind, is_first = behind.next, False
        if behind is line.first:
            break
    append(behind, job.link)
    if is_first:
        line.first = job.link


def leave_line(w: World, job: Job) -> None:
    line = job.at.line
    count_in_line(w, line, -1)
    if line.order == r.OLDEST_FIRST:
        line.first = unlink(line.first, job.link)
    else:
        line.first = remove(line.first, job.link)
    end_stay(w, job)


def release(w: World, job: Job, tag: int) -> None:
    """Give up the holds with this tag, or with none, all. `hand_on` must follow."""
    hold = job.holds
    before: Hold = None
    while hold is not None:
        later = hold.later
        if hold.tag != tag and tag != NOBODY:
            before = hold
        else:
            if before is None:
                job.holds = later
            else:
                before.later = later
            give_up(w, hold)
        hold = later


def give_up(w: World, hold: Hold) -> None:
    resource = hold.resource
    if resource is None:
        report(w, hold.carrier, r.SUCCESS)
    elif resource.is_simple and resource.queued > 0 and resource.used <= resource.units:
        # Nobody can have a better claim, so the unit goes straight to the next in line.
        line = first_line(w, resource, False)
        heir, line.latest_key = line.first.owner, line.first.key
        leave_line(w, heir)
        note_fewer(resource)
        hold.tag, hold.later, heir.holds = line.tag, heir.holds, hold
        wake(w, heir, heir.at.then)
        return
    else:
        use(w, resource, -hold.units)
        mark_freed(w, resource)
    hold.later, w.unused_hold = w.unused_hold, hold


def mark_freed(w: World, resource: Resource) -> None:
    note_fewer(resource)
    if resource.queued > 0 and not resource.is_freed:
        resource.is_freed, resource.next_freed = True, w.freed
        w.freed = resource


def hand_on(w: World) -> None:
    """Offer whatever has been freed to those who wait."""
    while w.freed is not None:
        resource = w.freed
        w.freed, resource.is_freed = resource.next_freed, False
        while (resource.used < resource.units or resource.gives_way) and resource.queued > 0:
            line = first_line(w, resource, True)
            if line is None:
                break
            serve(w, line if w.freed is None else first_claimant(w, line))


def serve(w: World, line: Line) -> None:
    job, line.latest_key = line.first.owner, line.first.key
    leave_line(w, job)
    take(w, job, line)
    if job.is_yielding:  # It must be at work before anyone comes who could displace it.
        wake_first(w, job, job.at.then)
        w.must_yield = True
    else:
        wake(w, job, job.at.then)


def displace(w: World, resource: Resource) -> None:
    rank = resource.yielding.previous if resource.gives_way == r.LAST_IN_RANK else resource.yielding
    job, tag = rank.owner, rank.hold.tag
    reading(w, job.clock)
    left = left_until(w, job.clock, job.timer) * job.speed
    stop_work(w, job)
    if job.at.mode == r.RESUMING:
        job.work, job.is_resuming = left, True
    release(w, job, tag)
    wake_first(w, job, job.at.otherwise)


def start_yielding(w: World, job: Job) -> None:
    hold = job.holds
    while hold is not None:
        if hold.may_yield:
            resource, hold.rank = hold.resource, new_node(w, job)
            hold.rank.hold = hold
            if resource.gives_way == r.LAST_IN_RANK:
                take_a_rank(w, job, resource, hold.rank)
            else:
                key = job.timer.key if resource.gives_way == r.MORE_WORK else hold.urgency
                resource.yielding = push(resource.yielding, hold.rank, -key, -job.serial)
        hold = hold.later


def take_a_rank(w: World, job: Job, resource: Resource, node: Node) -> None:
    """A newcomer gets a random rank among the holders, and one from the line gets the last.

    That makes pre-emptive LCFS a symmetric queue in Kelly's sense, with any number of servers.
    """
    behind, rank = resource.yielding, 0
    if behind is not None and not job.has_waited:
        ranks, other = 2, behind.next
        while other is not behind:
            ranks, other = ranks + 1, other.next
        rank = int(draw(w, resource.stream) * ranks)
        for _ in range(rank):
            behind = behind.next
    append(behind, node)
    if behind is None or (rank == 0 and not job.has_waited):
        resource.yielding = node


def stop_yielding(w: World, job: Job) -> None:
    hold, job.is_yielding = job.holds, False
    while hold is not None:
        if hold.may_yield:
            resource = hold.resource
            if resource.gives_way == r.LAST_IN_RANK:
                resource.yielding = unlink(resource.yielding, hold.rank)
            else:
                resource.yielding = remove(resource.yielding, hold.rank)
            discard_node(w, hold.rank)
            hold.may_yield = False  # It is safe from now on, whatever else its owner does.
        hold = hold.later


def stop_work(w: World, job: Job) -> None:
    if job.at.clock.is_paced:
        job.at.lagged += lag_of(w, job)
    end_stay(w, job)
    job.work, job.speed = -1.0, 1.0
    if job.is_yielding:
        stop_yielding(w, job)
