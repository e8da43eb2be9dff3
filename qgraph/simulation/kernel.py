"""The event loop. It knows customers, servers and clocks, and no queueing theory."""

from __future__ import annotations

from typing import Any

import numpy as np

from qgraph.base.compiled import compiled, inlined
from qgraph.base.values import Array
from qgraph.simulation.world import (
    CONSTANT,
    EXPONENTIAL,
    NEWEST_FIRST,
    NOBODY,
    SHARED,
    SHIFT,
    World,
)


@inlined
def _schedule(due: Array, winner: Array, leaf: int, time: float) -> None:
    """Replay a leaf's matches. Indexing by the outcome avoids branches that nobody can predict."""
    node, one = np.uint64(len(due) // 2 + leaf), np.uint64(1)
    due[node] = time
    while node > one:
        # Ties go to the left, where the stations are: a departure comes before an arrival.
        left = node & ~one
        best = left + np.uint64(due[left + one] < due[left])
        node >>= one
        due[node], winner[node] = due[best], winner[best]


@inlined
def _hasten(due: Array, winner: Array, leaf: int, time: float) -> None:
    """Give an idle leaf a time. It climbs only as far as it wins."""
    node = len(due) // 2 + leaf
    while node and (time < due[node] or (time == due[node] and leaf < winner[node])):
        due[node], winner[node] = time, leaf
        node >>= 1


@inlined
def _merge(jobs: Array, a: int, b: int) -> int:
    """Join two skew heaps."""
    if a == NOBODY or b == NOBODY:
        return a + b - NOBODY
    if jobs[b].finish < jobs[a].finish:
        a, b = b, a
    root = a
    while True:
        rest = jobs[a].right
        jobs[a].right = jobs[a].left
        if rest == NOBODY:
            jobs[a].left = b
            return root
        if jobs[b].finish < jobs[rest].finish:
            rest, b = b, rest
        jobs[a].left = rest
        a = rest


@inlined
def _catch_up(station: Any, now: float) -> None:
    station.work += station.pace * (now - station.seen)
    station.lag += station.lagging * (now - station.seen)
    station.seen = now


@inlined
def _tally(slot: Any, station: Any) -> None:
    span, lag = station.seen - slot.seen, slot.serving * (station.lag - slot.lag)
    slot.busy += slot.serving * span - lag
    slot.waiting += (slot.present - slot.serving) * span + lag
    slot.seen, slot.lag = station.seen, station.lag


@inlined
def _serve(job: Any, slots: Array, station: Any, change: int) -> None:
    """Start a job's service (+1) or suspend it (-1). Out of service, `finish` is work left."""
    _tally(slots[job.slot], station)
    slots[job.slot].serving += change
    job.finish += change * station.work


@inlined
def _ranked(jobs: Array, station: Any, rank: int) -> int:
    job = station.first
    for _ in range(rank):
        job = jobs[job].left
    return job


@inlined
def _find_top(jobs: Array, station: Any) -> None:
    job = station.top = station.first
    for _ in range(min(station.present, station.servers)):
        if jobs[job].finish < jobs[station.top].finish:
            station.top = job
        job = jobs[job].left


@inlined
def _join(job: int, jobs: Array, slots: Array, station: Any, rng: Any) -> None:
    jobs[job].left = jobs[job].right = NOBODY
    if station.order == NEWEST_FIRST:
        # A random rank among those in service makes the queue symmetric in Kelly's sense.
        rank = int(rng.random() * min(station.present, station.servers))
        if rank:
            before = _ranked(jobs, station, rank - 1)
            jobs[job].left = jobs[before].left
            jobs[before].left = job
        else:
            jobs[job].left, station.first = station.first, job
        _serve(jobs[job], slots, station, 1)
        if station.present > station.servers:
            _serve(jobs[_ranked(jobs, station, station.servers)], slots, station, -1)
        _find_top(jobs, station)
    elif station.order == SHARED or station.present <= station.servers:
        slots[jobs[job].slot].serving += 1
        jobs[job].finish += station.work
        station.top = _merge(jobs, station.top, job)
    else:
        if station.first == NOBODY:
            station.first = job
        else:
            jobs[station.last].left = job
        station.last = job


@inlined
def _leave(job: int, jobs: Array, slots: Array, station: Any) -> None:
    if station.order == NEWEST_FIRST:
        if station.first == job:
            station.first = jobs[job].left
        else:
            before = station.first
            while jobs[before].left != job:
                before = jobs[before].left
            jobs[before].left = jobs[job].left
        if station.present >= station.servers:
            _serve(jobs[_ranked(jobs, station, station.servers - 1)], slots, station, 1)
        _find_top(jobs, station)
        return
    station.top = _merge(jobs, jobs[job].left, jobs[job].right)
    following = station.first
    if following != NOBODY:
        station.first = jobs[following].left
        jobs[following].left = NOBODY
        _serve(jobs[following], slots, station, 1)
        station.top = _merge(jobs, station.top, following)


@inlined
def _next_finish(station: Any, jobs: Array, speeds: Array) -> float:
    """Set the station's pace for its new count, and return the time of its next departure."""
    present = station.present
    station.low, station.high = min(station.low, present), max(station.high, present)
    if not present:
        station.work = 0.0
        return np.inf
    left = max(jobs[station.top].finish - station.work, 0.0)
    if station.order != SHARED and station.speed_to == 0:
        return station.seen + left
    pace = min(station.servers / present, 1.0) if station.order == SHARED else 1.0
    station.lagging = 1 - pace
    if station.speed_to:
        pace *= speeds[min(station.speed_from + present, station.speed_to) - 1]
    station.pace = pace
    return station.seen + left / pace


@inlined
def _draw(timer: Any, rng: Any) -> float:
    if timer.law == EXPONENTIAL:
        return timer.scale * rng.standard_exponential()
    return timer.scale if timer.law == CONSTANT else timer.scale * rng.standard_gamma(timer.shape)


@inlined
def _onward(slot: Any, moves: Array, rng: Any) -> int:
    low, high = slot.moves_from, slot.moves_to - 1
    if low < high:
        chance = rng.random()
        while high - low > 4:
            middle = (low + high) // 2
            low, high = (low, middle) if chance < moves[middle].below else (middle + 1, high)
        first = low
        for move in range(first, high):
            low += chance >= moves[move].below
    return moves[low].slot


@inlined
def _observe(counts: Array, summaries: Array, clock: Any, row: int, since: float) -> None:
    time = clock.now - since
    bucket = (np.float64(time).view(np.int64) >> SHIFT) - clock.first_bucket
    counts[row, min(max(bucket, 0), counts.shape[1] - 1)] += 1
    summary = summaries[row]
    summary.sum += time
    summary.squares += time * time
    summary.least, summary.most = min(summary.least, time), max(summary.most, time)


@inlined
def _follows(trails: Array, job: int, length: int, route: Any, stops: Array) -> bool:
    if length < route.stops_to - route.stops_from:
        return False
    for back in range(route.stops_to - route.stops_from):
        if trails[job, back].station != stops[route.stops_to - 1 - back]:
            return False
    return True


@compiled
def advance(world: World, rng: Any, trips: int, events: int) -> None:
    """Run until the clock shows this many trips or events, or jobs or draws run out."""
    _loop(world, rng, trips, events)


@inlined
def _loop(world: World, rng: Any, trips: int, events: int) -> None:
    clock, stations, slots, sources, moves, speeds, routes, stops = world[:8]
    members, jobs, trails, due, winner, draws, drawn, counts, summaries = world[8:]
    clock = clock[0]
    while clock.trips < trips and clock.events < events:
        if clock.free == NOBODY or clock.empty_row != NOBODY:
            return
        clock.events += 1
        leaf = winner[1]
        if clock.unplaced or leaf >= len(stations):
            if clock.unplaced:
                clock.unplaced -= 1
                target, born = members[clock.unplaced], -1.0
            else:
                born = clock.now = due[1]
                source = sources[leaf - len(stations)]
                _schedule(due, winner, leaf, born + _draw(source, rng))
                target = source.slot
                if clock.inside >= clock.capacity:
                    slots[target].lost += 1
                    continue
            job = clock.free
            clock.free = jobs[job].left
            clock.inside += 1
            jobs[job].born, jobs[job].row, jobs[job].trail = born, slots[target].row, 0
        else:
            clock.now = due[1]
            station = stations[leaf]
            job = station.top
            slot = slots[jobs[job].slot]
            _catch_up(station, clock.now)
            _tally(slot, station)
            slot.served += 1
            slot.present -= 1
            slot.serving -= 1
            station.present -= 1
            _leave(job, jobs, slots, station)
            _schedule(due, winner, leaf, _next_finish(station, jobs, speeds))
            for k in range(station.routes_from, station.routes_to):
                if _follows(trails, job, jobs[job].trail, routes[k], stops):
                    start = trails[job, routes[k].stops_to - routes[k].stops_from - 1]
                    _observe(counts, summaries, clock, routes[k].row + start.row, start.time)
            target = _onward(slot, moves, rng)
            if target == NOBODY or slots[target].ends_cycle:
                clock.trips += 1
                if jobs[job].born >= 0:
                    _observe(counts, summaries, clock, jobs[job].row, jobs[job].born)
                if target != NOBODY:
                    jobs[job].born, jobs[job].row = clock.now, slots[target].row

        if target != NOBODY:
            slot = slots[target]
            station = stations[slot.station]
            if station.present >= station.room:
                slot.lost += 1
                target = NOBODY
        if target == NOBODY:
            jobs[job].left, clock.free = clock.free, job
            clock.inside -= 1
            continue

        if slot.law < 0:
            jobs[job].finish = _draw(slot, rng)
        else:
            jobs[job].finish = draws[slot.law, drawn[slot.law]]
            drawn[slot.law] += 1
            if drawn[slot.law] == draws.shape[1]:
                clock.empty_row = slot.law
        jobs[job].slot = target
        if trails.shape[1]:
            jobs[job].trail = min(jobs[job].trail + 1, trails.shape[1])
            for back in range(jobs[job].trail - 1, 0, -1):
                trails[job, back] = trails[job, back - 1]
            step = trails[job, 0]
            step.time, step.station, step.row = clock.now, slot.station, slot.row
        _catch_up(station, clock.now)
        _tally(slot, station)
        slot.present += 1
        station.present += 1
        _join(job, jobs, slots, station, rng)
        finish = _next_finish(station, jobs, speeds)
        if station.present == 1:
            _hasten(due, winner, slot.station, finish)
        elif finish != due[len(due) // 2 + slot.station]:
            _schedule(due, winner, slot.station, finish)
