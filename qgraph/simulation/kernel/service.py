"""Who is served next: a station's line, its servers and their pace."""

from __future__ import annotations

import math

from qgraph.simulation.kernel.access import (
    job_at,
    node_at,
    number_at,
    slot_at,
    station_at,
)
from qgraph.simulation.kernel.calendar import set_time
from qgraph.simulation.kernel.draws import draw, draw_below
from qgraph.simulation.kernel.lists import append, link_of, owner_of, push, remove, timer_of, unlink
from qgraph.simulation.kernel.records import (
    AT_RANDOM,
    BY_RANK,
    LATEST,
    NEWEST_FIRST,
    NOBODY,
    QUEUED,
    SERVING,
    SHARED,
    SHORTEST,
    Job,
    Slot,
    Station,
    World,
)
from qgraph.simulation.kernel.switches import (
    PACING,
    PATIENCE,
    RANKING,
)
from qgraph.simulation.kernel.tallies import catch_up, observe, tally


def work_clock(w: World, station: Station) -> float:
    if PACING and station.is_paced:
        return station.work
    return w.now


def has_free_server(station: Station) -> bool:
    if PACING and station.is_down:
        return False
    return station.serving + station.held < station.seats


def join(w: World, j: int) -> None:
    """A job that was admitted takes a server, or a place in the line."""
    job = job_at(w, j)
    slot = slot_at(w, job.slot)
    station = station_at(w, slot.station)
    tally(w, slot)
    w.serial += 1
    job.serial, job.work = w.serial, slot.service_scale * draw(w, slot.service_stream)
    station.present += 1
    if station.present > station.high:
        station.high = station.present
    if PACING and station.order == NEWEST_FIRST and take_a_rank(w, j, station):
        pass
    elif has_free_server(station):
        start(w, j, station)
    else:
        wait(w, j, station)
        if PATIENCE and slot.has_patience:
            set_deadline(w, j, slot)
        if RANKING and station.interrupts:
            interrupt(w, station)
        elif not (PACING and station.is_paced):
            return  # The next finish is as it was.
    reschedule(w, slot.station)


def wait(w: World, j: int, station: Station) -> None:
    job = job_at(w, j)
    slot_at(w, job.slot).queued += 1
    job.state = QUEUED
    if RANKING and station.order >= BY_RANK:
        station.line = push(w, station.line, link_of(j), urgency(w, job, station), job.serial)
    else:
        station.line = append(w, station.line, link_of(j))
        if PACING and station.order == NEWEST_FIRST:
            station.line = link_of(j)


def urgency(w: World, job: Job, station: Station) -> float:
    """The lowest is served first."""
    if station.order == SHORTEST:
        return job.work
    if station.order == LATEST:
        return -float(job.serial)
    slot = slot_at(w, job.slot)
    if station.order == AT_RANDOM:
        # Exponential clocks have no memory, so each who waits is as likely to ring next.
        return station.latest_draw - math.log(1 - draw(w, slot.chance_stream))
    return float(slot.rank)


def stop_waiting(w: World, j: int, station: Station) -> None:
    job = job_at(w, j)
    slot = slot_at(w, job.slot)
    tally(w, slot)
    slot.queued -= 1
    if RANKING and station.order >= BY_RANK:
        station.line = remove(w, station.line, link_of(j))
    else:
        station.line = unlink(w, station.line, link_of(j))
    if PATIENCE and slot.has_patience and job.started < 0:
        station.deadlines = remove(w, station.deadlines, timer_of(j))
        watch_deadlines(w, slot.station)


def set_deadline(w: World, j: int, slot: Slot) -> None:
    station = station_at(w, slot.station)
    deadline = w.now + slot.patience_scale * draw(w, slot.patience_stream)
    station.deadlines = push(w, station.deadlines, timer_of(j), deadline, job_at(w, j).serial)
    watch_deadlines(w, slot.station)


def watch_deadlines(w: World, s: int) -> None:
    top = station_at(w, s).deadlines
    set_time(w, w.first_deadline + s, math.inf if top == NOBODY else node_at(w, top).key)


def start(w: World, j: int, station: Station) -> None:
    """Begin or resume a service. The job's slot has been tallied."""
    job = job_at(w, j)
    slot = slot_at(w, job.slot)
    slot.serving += 1
    station.serving += 1
    job.state, finish = SERVING, work_clock(w, station) + job.work
    station.finishing = push(w, station.finishing, timer_of(j), finish, job.serial)
    if job.started < 0:
        job.started = w.now
        if station.wait_row != NOBODY:
            observe(w, station.wait_row + slot.column, job.arrived)
    if RANKING and station.interrupts:
        key = finish if station.order == SHORTEST else float(slot.rank)
        station.displaceable = push(w, station.displaceable, link_of(j), -key, -job.serial)
    if PACING and station.order == NEWEST_FIRST:
        station.displaceable = append(w, station.displaceable, link_of(j))


def stop_serving(w: World, j: int, station: Station) -> None:
    slot = slot_at(w, job_at(w, j).slot)
    tally(w, slot)
    slot.serving -= 1
    station.serving -= 1
    station.finishing = remove(w, station.finishing, timer_of(j))
    if RANKING and station.interrupts:
        station.displaceable = remove(w, station.displaceable, link_of(j))
    if PACING and station.order == NEWEST_FIRST:
        station.displaceable = unlink(w, station.displaceable, link_of(j))


def suspend(w: World, j: int, station: Station) -> None:
    stop_serving(w, j, station)
    left = node_at(w, timer_of(j)).key - work_clock(w, station)
    job_at(w, j).work = left if left > 0 else 0.0
    wait(w, j, station)


def start_next(w: World, station: Station) -> None:
    j = owner_of(station.line)
    if RANKING:
        station.latest_draw = node_at(w, station.line).key
    stop_waiting(w, j, station)
    start(w, j, station)


def fill_servers(w: World, station: Station) -> None:
    while has_free_server(station) and station.line != NOBODY:
        start_next(w, station)


def interrupt(w: World, station: Station) -> None:
    """While the first in line is more urgent than someone in service, the two change places."""
    while station.line != NOBODY and station.displaceable != NOBODY and not station.is_down:
        least_urgent = -node_at(w, station.displaceable).key
        head_start = work_clock(w, station) if station.order == SHORTEST else 0.0
        if node_at(w, station.line).key >= least_urgent - head_start:
            return
        displaced = owner_of(station.displaceable)
        start_next(w, station)
        suspend(w, displaced, station)


def take_a_rank(w: World, j: int, station: Station) -> bool:
    """A newcomer gets a random rank among those in service, and the last of them may drop out.

    That makes pre-emptive LCFS a symmetric queue in Kelly's sense, with any number of servers.
    """
    ranks = station.serving + has_free_server(station)
    if station.is_down or not ranks:
        return False
    rank, others = draw_below(w, slot_at(w, job_at(w, j).slot), ranks), station.serving
    start(w, j, station)
    if rank < others:
        behind = station.displaceable = unlink(w, station.displaceable, link_of(j))
        for _ in range(rank):
            behind = node_at(w, behind).next
        append(w, behind, link_of(j))
        if rank == 0:
            station.displaceable = link_of(j)
    if ranks == others:
        suspend(w, owner_of(node_at(w, station.displaceable).previous), station)
    return True


def set_pace(w: World, station: Station) -> None:
    catch_up(w, station)
    pace, usable = 0.0 if station.is_down else 1.0, station.servers - station.held
    if station.order == SHARED and usable < station.serving:
        pace *= usable / station.serving if usable > 0 else 0.0
    station.lagging = 1 - pace
    if station.speed_to and station.present:
        entry = station.speed_from + station.present
        pace *= number_at(w, (entry if entry < station.speed_to else station.speed_to) - 1).value
    station.pace = pace
    if not station.serving:
        station.work = 0.0


def reschedule(w: World, s: int) -> None:
    """Put the station's next finish in the calendar."""
    station = station_at(w, s)
    time = math.inf if station.finishing == NOBODY else node_at(w, station.finishing).key
    if PACING and station.is_paced:
        set_pace(w, station)
        left = time - station.work if time > station.work else 0.0
        time = w.now + left / station.pace if station.pace else math.inf
    set_time(w, s, time)
