"""The loop, and what each kind of event does. An event returns the job that it sets moving."""

from __future__ import annotations

import math

from qgraph.simulation.kernel.access import (
    change_at,
    job_at,
    match_at,
    member_at,
    slot_at,
    source_at,
    station_at,
    timetable_at,
)
from qgraph.simulation.kernel.admission import (
    begin_trip,
    fork,
    invite_blocked,
    is_full,
    new_job,
    retire,
    seek_entry,
    set_out,
    unpark,
)
from qgraph.simulation.kernel.calendar import set_time, time_of
from qgraph.simulation.kernel.draws import draw
from qgraph.simulation.kernel.lists import append, link_of, owner_of, unlink
from qgraph.simulation.kernel.records import (
    AWAITING_ROOM,
    GAVE_UP,
    HELD,
    JOINED,
    NOBODY,
    SERVED,
    SHARED,
    TRAVELLING,
    TURNED_AWAY,
    UNLIMITED,
    Job,
    Station,
    World,
)
from qgraph.simulation.kernel.routing import by_chance, next_stop
from qgraph.simulation.kernel.service import (
    fill_servers,
    interrupt,
    reschedule,
    stop_serving,
    stop_waiting,
)
from qgraph.simulation.kernel.switches import (
    BATCHES,
    BLOCKING,
    DETOURS,
    FORKS,
    PACING,
    PATIENCE,
    POOLS,
    RANKING,
    TIMETABLES,
)
from qgraph.simulation.kernel.tallies import (
    catch_up,
    log_visit,
    settle_accounts,
    tally,
    time_routes,
)


def advance(worlds: World) -> None:
    """Run to the last trip, event or time that is asked for, or until a table must grow."""
    w = worlds[0]
    while w.trips < w.last_trip and w.events < w.last_event:
        if w.spare < w.most_new or w.logged > w.last_logged:
            return
        if (BLOCKING or POOLS or FORKS or DETOURS) and w.travellers != NOBODY:
            j = resume_travel(w)
        elif w.unplaced:
            j = place_member(w)
        else:
            next_event = match_at(w, 1)
            if next_event.time > w.until or next_event.time == math.inf:
                w.now = w.until if w.until < math.inf else w.now
                break
            w.now = next_event.time
            j = happen(w, next_event.leaf)
        w.events += 1
        if j != NOBODY:
            sought = slot_at(w, job_at(w, j).slot).station
            seek_entry(w, j)
            if BLOCKING:
                invite_blocked(w, station_at(w, sought))
    settle_accounts(w)


def happen(w: World, leaf: int) -> int:
    if leaf < w.first_deadline:
        return end_service(w, leaf)
    if PATIENCE and leaf < w.first_failure:
        return give_up(w, leaf - w.first_deadline)
    if PACING and leaf < w.first_timetable:
        return fail_or_recover(w, leaf - w.first_failure)
    if TIMETABLES and leaf < w.first_source:
        return follow_timetable(w, leaf - w.first_timetable)
    return arrive(w, leaf - w.first_source)


def place_member(w: World) -> int:
    w.unplaced -= 1
    w.inside += 1
    j = new_job(w, member_at(w, w.unplaced).value)
    job = job_at(w, j)
    begin_trip(w, job)
    job.born, job.may_wait = -1.0, 1  # Its first trip began nobody knows when.
    return j


def arrive(w: World, number: int) -> int:
    source = source_at(w, number)
    if BATCHES:
        if not source.batch_left:
            source.batch_left = int(source.batch_scale * draw(w, source.batch_stream) + 0.5)
        is_empty = not source.batch_left
        source.batch_left -= not is_empty
    if not (BATCHES and source.batch_left):
        gap = source.gap_scale * draw(w, source.gap_stream)
        if TIMETABLES:
            source.gap_left, gap = gap, gap / source.pace if source.pace else math.inf
        set_time(w, w.first_source + number, w.now + gap)
    if BATCHES and is_empty:
        return NOBODY
    j = new_job(w, source.slot)
    job = job_at(w, j)
    begin_trip(w, job)
    w.inside += 1
    if w.inside > w.capacity:
        slot_at(w, source.slot).turned_away += 1
        job.arrived, job.started = w.now, -1.0
        log_visit(w, job, TURNED_AWAY)
        retire(w, j, TURNED_AWAY)
        return NOBODY
    return j


def end_service(w: World, s: int) -> int:
    """The next stop is chosen first, since a full one may keep the job on its server."""
    station = station_at(w, s)
    j = owner_of(station.finishing)
    job = job_at(w, j)
    slot = slot_at(w, job.slot)
    stop_serving(w, j, station)
    slot.served += 1
    job.bound_for = next_stop(w, slot)
    if BLOCKING and job.bound_for != NOBODY and not slot.branches_to:
        there = slot_at(w, job.bound_for).station
        if there != s and station_at(w, there).blocks and is_full(station_at(w, there)):
            hold(w, j, station_at(w, there))
            return NOBODY
    return move_on(w, j, s)


def hold(w: World, j: int, full: Station) -> None:
    job = job_at(w, j)
    slot = slot_at(w, job.slot)
    job.state = HELD
    slot.held += 1
    station_at(w, slot.station).held += 1
    full.blocked = append(w, full.blocked, link_of(j))
    reschedule(w, slot.station)


def resume_travel(w: World) -> int:
    j = owner_of(w.travellers)
    w.travellers = unlink(w, w.travellers, w.travellers)
    job = job_at(w, j)
    slot = slot_at(w, job.slot)
    if BLOCKING and job.state == AWAITING_ROOM:
        station_at(w, slot.station).reserved -= 1
        unpark(w, job)
    elif BLOCKING and job.state == HELD:
        station_at(w, slot_at(w, job.bound_for).station).reserved -= 1
        tally(w, slot)
        slot.held -= 1
        station_at(w, slot.station).held -= 1
        return move_on(w, j, slot.station)
    return j


def vacate(w: World, job: Job, s: int) -> None:
    """The job's place and its server go to others. On a self-loop, it keeps the place."""
    station = station_at(w, s)
    job.state = TRAVELLING
    station.present -= 1
    if station.present < station.low:
        station.low = station.present
    fill_servers(w, station)
    reschedule(w, s)
    if BLOCKING:
        is_back = job.bound_for >= 0 and slot_at(w, job.bound_for).station == s
        if not is_back or slot_at(w, job.slot).branches_to:
            invite_blocked(w, station)


def move_on(w: World, j: int, s: int) -> int:
    job = job_at(w, j)
    vacate(w, job, s)
    log_visit(w, job, SERVED)
    if w.trail_length:
        time_routes(w, j, station_at(w, s))
    if FORKS and slot_at(w, job.slot).branches_to:
        fork(w, j, slot_at(w, job.slot))
        return NOBODY
    if job.bound_for == NOBODY:
        retire(w, j, SERVED)
        return NOBODY
    job.may_wait = 1
    set_out(w, job, job.bound_for)
    return j


def give_up(w: World, s: int) -> int:
    station = station_at(w, s)
    j = owner_of(station.deadlines)
    job = job_at(w, j)
    slot = slot_at(w, job.slot)
    stop_waiting(w, j, station)
    slot.gave_up += 1
    job.bound_for = (
        by_chance(w, slot, slot.abandon_from, slot.abandon_to) if slot.abandon_to else NOBODY
    )
    vacate(w, job, s)
    log_visit(w, job, GAVE_UP)
    if job.bound_for < 0:
        retire(w, j, SERVED if job.bound_for == JOINED else GAVE_UP)
        return NOBODY
    job.may_wait = 0
    set_out(w, job, job.bound_for)
    return j


def reopen(w: World, s: int) -> None:
    """After a change in the servers that can work."""
    station = station_at(w, s)
    fill_servers(w, station)
    if RANKING and station.interrupts:
        interrupt(w, station)
    reschedule(w, s)


def fail_or_recover(w: World, s: int) -> int:
    station = station_at(w, s)
    catch_up(w, station)
    station.is_down = 1 - station.is_down
    station.failures += station.is_down
    if station.is_down:
        spell = station.down_scale * draw(w, station.down_stream)
    else:
        spell = station.up_scale * draw(w, station.up_stream)
    set_time(w, w.first_failure + s, w.now + spell)
    reopen(w, s)
    return NOBODY


def follow_timetable(w: World, number: int) -> int:
    table = timetable_at(w, number)
    value = change_at(w, table.position).value
    if table.station != NOBODY:
        station = station_at(w, table.station)
        station.servers = int(value)
        if station.order != SHARED or not value:
            station.seats = station.servers
        else:
            station.seats = UNLIMITED
        reopen(w, table.station)
    else:
        set_arrival_pace(w, table.source, value)
    table.position += 1
    if table.position == table.changes_to:
        table.position, table.periods = table.changes_from, table.periods + 1
    offset = table.periods * table.period if table.periods else 0.0
    set_time(w, w.first_timetable + number, offset + change_at(w, table.position).time)
    return NOBODY


def set_arrival_pace(w: World, number: int, pace: float) -> None:
    """A gap is drawn on a clock that runs at the arrival rate, so its remainder carries over."""
    source, leaf = source_at(w, number), w.first_source + number
    if source.pace:
        source.gap_left = (time_of(w, leaf) - w.now) * source.pace
    source.pace = pace
    set_time(w, leaf, w.now + source.gap_left / pace if pace else math.inf)
