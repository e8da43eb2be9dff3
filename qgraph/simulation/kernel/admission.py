"""Who is admitted: to the network, to a pool and to a station; and what becomes of the others."""

from __future__ import annotations

from qgraph.simulation.kernel.access import (
    family_at,
    job_at,
    move_at,
    node_at,
    number_at,
    pool_at,
    slot_at,
    station_at,
    whole_at,
)
from qgraph.simulation.kernel.draws import draw
from qgraph.simulation.kernel.lists import append, link_of, owner_of, unlink
from qgraph.simulation.kernel.records import (
    AWAITING_PLACE,
    AWAITING_ROOM,
    FORKED,
    GAVE_UP,
    JOINED,
    NOBODY,
    SERVED,
    TRAVELLING,
    TURNED_AWAY,
    UNUSED,
    Job,
    Slot,
    Station,
    World,
)
from qgraph.simulation.kernel.routing import by_chance
from qgraph.simulation.kernel.service import join
from qgraph.simulation.kernel.switches import (
    BLOCKING,
    DETOURS,
    FORKS,
    POOLS,
)
from qgraph.simulation.kernel.tallies import (
    inherit_trail,
    log_visit,
    mark_trail,
    observe,
    tally,
    tally_pool,
)


def new_job(w: World, slot: int) -> int:
    j = w.unused
    job = job_at(w, j)
    w.unused = node_at(w, link_of(j)).next
    w.spare -= 1
    job.slot, job.trail, job.state = slot, 0, TRAVELLING
    if BLOCKING or POOLS or FORKS or DETOURS:
        job.family, job.places, job.may_wait, job.attempt = NOBODY, 0, 0, 0
    return j


def discard(w: World, j: int) -> None:
    job_at(w, j).state = UNUSED
    node_at(w, link_of(j)).next, w.unused = w.unused, j
    w.spare += 1


def begin_trip(w: World, job: Job) -> None:
    w.cases += 1
    job.born, job.case, job.column = w.now, w.cases, slot_at(w, job.slot).column


def end_trip(w: World, job: Job) -> None:
    w.trips += 1
    if job.born >= 0:
        observe(w, job.column, job.born)


def send_later(w: World, j: int) -> None:
    """The job goes on at this instant, once the one who is moving has arrived."""
    w.travellers = append(w, w.travellers, link_of(j))


def park(w: World, job: Job, state: int) -> None:
    slot = slot_at(w, job.slot)
    tally(w, slot)
    slot.parked += 1
    job.state = state


def unpark(w: World, job: Job) -> None:
    slot = slot_at(w, job.slot)
    tally(w, slot)
    slot.parked -= 1
    job.state = TRAVELLING


def set_out(w: World, job: Job, target: int) -> None:
    if POOLS:
        carry_places(w, job, target)
    job.slot = target
    if slot_at(w, target).ends_cycle:
        end_trip(w, job)
        begin_trip(w, job)


def is_full(station: Station) -> bool:
    return station.present + station.reserved >= station.room


def seek_entry(w: World, j: int) -> None:
    """The job comes to its slot. It gets in, waits outside or is turned away."""
    job = job_at(w, j)
    slot = slot_at(w, job.slot)
    station = station_at(w, slot.station)
    is_refused = False
    if POOLS:
        is_refused = not take_places(w, j, slot)
        if job.state == AWAITING_PLACE:
            return
    if BLOCKING and station.blocks and job.may_wait and is_full(station) and not is_refused:
        park(w, job, AWAITING_ROOM)
        station.blocked = append(w, station.blocked, link_of(j))
        return
    job.arrived, job.started = w.now, -1.0
    if w.trail_length:
        mark_trail(w, j, slot)
    if is_refused or is_full(station) or (DETOURS and balks(w, slot, station)):
        turn_away(w, j, slot)
    else:
        job.attempt = 0
        join(w, j)


def balks(w: World, slot: Slot, station: Station) -> bool:
    if not slot.balking_to:
        return False
    entry = slot.balking_from + station.present
    chance = number_at(w, entry if entry < slot.balking_to else slot.balking_to - 1).value
    return chance > 0 and draw(w, slot.chance_stream) < chance


def turn_away(w: World, j: int, slot: Slot) -> None:
    job = job_at(w, j)
    slot.turned_away += 1
    log_visit(w, job, TURNED_AWAY)
    if DETOURS and slot.overflow_to:
        if not job.attempt:
            w.serial += 1
            job.attempt = w.serial
        station_at(w, slot.station).refused = job.attempt
        target = by_chance(w, slot, slot.overflow_from, slot.overflow_to)
        if FORKS and target == JOINED:
            retire(w, j, SERVED)
            return
        # Nobody is offered one station twice in an instant, or full stations could pass it round.
        if target != NOBODY and station_at(w, slot_at(w, target).station).refused != job.attempt:
            job.may_wait = 0
            set_out(w, job, target)
            send_later(w, j)
            w.travellers = link_of(j)
            return
    retire(w, j, TURNED_AWAY)


def invite_blocked(w: World, station: Station) -> None:
    """Keep each free place for whoever has been blocked longest."""
    while station.blocked != NOBODY and not is_full(station):
        node = station.blocked
        station.blocked = unlink(w, node, node)
        station.reserved += 1
        send_later(w, owner_of(node))


def take_places(w: World, j: int, slot: Slot) -> bool:
    """Take a place in each pool in turn, or queue for one. False if the job is turned away."""
    job = job_at(w, j)
    for k in range(slot.pools_to - slot.pools_from):
        if not job.places >> k & 1:
            number = whole_at(w, slot.pools_from + k).value
            pool = pool_at(w, number)
            if pool.taken == pool.size and pool.drops:
                return False
            tally_pool(w, number)
            pool.entries += 1
            if pool.taken == pool.size:
                pool.queued += 1
                pool.line = append(w, pool.line, link_of(j))
                park(w, job, AWAITING_PLACE)
                return True
            pool.taken += 1
            job.places |= 1 << k
    return True


def carry_places(w: World, job: Job, target: int) -> None:
    """Keep the places that the target needs too, and give up the rest."""
    here, kept = slot_at(w, job.slot), 0
    for k in range(here.pools_to - here.pools_from):
        if job.places >> k & 1:
            number, before = whole_at(w, here.pools_from + k).value, kept
            if target != NOBODY:
                there = slot_at(w, target)
                for m in range(there.pools_to - there.pools_from):
                    kept |= (whole_at(w, there.pools_from + m).value == number) << m
            if kept == before:
                give_up_place(w, number)
    job.places = kept


def give_up_place(w: World, number: int) -> None:
    pool = pool_at(w, number)
    tally_pool(w, number)
    if pool.line == NOBODY:
        pool.taken -= 1
        return
    heir = owner_of(pool.line)
    pool.line = unlink(w, pool.line, pool.line)
    pool.queued -= 1
    job = job_at(w, heir)
    job.places |= job.places + 1  # It was waiting for the first place that it lacks.
    unpark(w, job)
    send_later(w, heir)


def fork(w: World, j: int, slot: Slot) -> None:
    """Copies set out, and the customer waits at the join, or if there is none, where it is."""
    job, number = job_at(w, j), new_job(w, job_at(w, j).slot)
    family = family_at(w, number)
    family.original, family.quorum, family.back, family.abroad = j, slot.quorum, 0, 0
    for k in range(slot.branches_from, slot.branches_to):
        for _ in range(move_at(w, k).copies):
            c = new_job(w, move_at(w, k).slot)
            copy = job_at(w, c)
            copy.family, copy.case = number, job.case
            inherit_trail(w, c, j)
            send_later(w, c)
            family.abroad += 1
    if POOLS:
        carry_places(w, job, job.bound_for)
    if job.bound_for != NOBODY:
        job.slot = job.bound_for
    park(w, job, FORKED)


def end_copy(w: World, j: int, outcome: int) -> int:
    """Returns the customer whose stay ends with this copy, if there is one."""
    number, ended = job_at(w, j).family, NOBODY
    family = family_at(w, number)
    discard(w, j)
    family.abroad -= 1
    family.back += outcome == SERVED
    if family.original != NOBODY and (family.back == family.quorum or not family.abroad):
        original = job_at(w, family.original)
        unpark(w, original)
        if family.back == family.quorum and original.bound_for != NOBODY:
            original.may_wait = 1
            set_out(w, original, original.slot)
            send_later(w, family.original)
        else:
            ended = family.original
        family.original = NOBODY
    if not family.abroad:
        discard(w, number)
    return ended


def retire(w: World, j: int, outcome: int) -> None:
    """A customer leaves the network, or a copy comes to its end."""
    job = job_at(w, j)
    if POOLS:
        carry_places(w, job, NOBODY)
    while FORKS and job.family != NOBODY:
        family = family_at(w, job.family)
        j = end_copy(w, j, outcome)
        if j == NOBODY:
            return
        job = job_at(w, j)
        if job.bound_for == NOBODY and family.back:
            outcome = SERVED  # With no join, it is enough that one copy got through.
        if POOLS:
            carry_places(w, job, NOBODY)
    slot = slot_at(w, job.slot)
    if outcome == SERVED:
        slot.left += 1
        end_trip(w, job)
    elif outcome == GAVE_UP:
        slot.quit += 1
        w.trips += 1
    else:
        slot.lost += 1
    w.inside -= 1
    discard(w, j)
