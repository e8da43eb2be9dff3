"""What is tallied: counts over time, histograms of times, and the log."""

from __future__ import annotations

from qgraph.simulation.kernel.access import (
    bits_of,
    count_at,
    job_at,
    pool_at,
    route_at,
    slot_at,
    station_at,
    step_at,
    summary_at,
    visit_at,
    whole_at,
)
from qgraph.simulation.kernel.records import (
    BUCKETS,
    SHIFT,
    Job,
    Slot,
    Station,
    World,
)
from qgraph.simulation.kernel.switches import (
    BLOCKING,
    FORKS,
    PACING,
    POOLS,
)


def catch_up(w: World, station: Station) -> None:
    span, station.seen = w.now - station.seen, w.now
    station.work += station.pace * span
    station.lag += station.lagging * span


def tally(w: World, slot: Slot) -> None:
    """Book the time since the slot's counts last changed. Call it before they do."""
    span, slot.seen = w.now - slot.seen, w.now
    slot.busy_time += slot.serving * span
    slot.queue_time += slot.queued * span
    if PACING:
        station = station_at(w, slot.station)
        catch_up(w, station)
        slowed, slot.lag = slot.serving * (station.lag - slot.lag), station.lag
        slot.busy_time -= slowed
        slot.queue_time += slowed
    if BLOCKING:
        slot.held_time += slot.held * span
    if BLOCKING or POOLS or FORKS:
        slot.parked_time += slot.parked * span


def tally_pool(w: World, number: int) -> None:
    pool = pool_at(w, number)
    span, pool.seen = w.now - pool.seen, w.now
    pool.taken_time += pool.taken * span
    pool.queue_time += pool.queued * span


def settle_accounts(w: World) -> None:
    for slot in range(w.slot_count):
        tally(w, slot_at(w, slot))
    if POOLS:
        for pool in range(w.pool_count):
            tally_pool(w, pool)


def observe(w: World, row: int, since: float) -> None:
    time, summary = w.now - since, summary_at(w, row)
    if time == 0:
        summary.zeros += 1
        return
    bucket = (bits_of(time) >> SHIFT) - w.first_bucket
    count_at(
        w, row * BUCKETS + (0 if bucket < 0 else bucket if bucket < BUCKETS else BUCKETS - 1)
    ).value += 1
    summary.sum += time
    summary.squares += time * time
    if time < summary.least:
        summary.least = time
    if time > summary.most:
        summary.most = time


def mark_trail(w: World, j: int, slot: Slot) -> None:
    job, first = job_at(w, j), j * w.trail_length
    job.trail += job.trail < w.trail_length
    back = first + job.trail - 1
    while back > first:
        older, newer = step_at(w, back), step_at(w, back - 1)
        older.time, older.station, older.column = newer.time, newer.station, newer.column
        back -= 1
    step = step_at(w, first)
    step.time, step.station, step.column = w.now, slot.station, slot.column


def inherit_trail(w: World, copy: int, original: int) -> None:
    job_at(w, copy).trail = job_at(w, original).trail
    for back in range(w.trail_length):
        new = step_at(w, copy * w.trail_length + back)
        old = step_at(w, original * w.trail_length + back)
        new.time, new.station, new.column = old.time, old.station, old.column


def time_routes(w: World, j: int, station: Station) -> None:
    """Observe each watched route that ends here, if the job has just followed it."""
    for k in range(station.routes_from, station.routes_to):
        route, first, back = route_at(w, k), j * w.trail_length, 0
        length = route.stops_to - route.stops_from
        while back < length <= job_at(w, j).trail and (
            step_at(w, first + back).station == whole_at(w, route.stops_to - 1 - back).value
        ):
            back += 1
        if back == length:
            start = step_at(w, first + length - 1)
            observe(w, route.row + start.column, start.time)


def log_visit(w: World, job: Job, outcome: int) -> None:
    if w.is_logging:
        visit = visit_at(w, w.logged)
        visit.arrived, visit.started, visit.ended = job.arrived, job.started, w.now
        visit.case, visit.slot, visit.outcome = job.case, job.slot, outcome
        w.logged += 1
