"""A run before the others, which finds out how long the network takes to forget its start.

Replications that each chose their own warm-up would end it when their queues happened to be calm,
and so start low. The pilot's numbers are not used again, so it cannot bias anything.
"""

from __future__ import annotations

import threading
from dataclasses import dataclass, replace

import numpy as np

from qgraph.base.values import Array, ratio
from qgraph.model.workload import Workload
from qgraph.simulation.blueprint import Blueprint, make_blueprint
from qgraph.simulation.replication import Run
from qgraph.simulation.start import start_of
from qgraph.simulation.timers import Timers

# A queue that swings over a range of q forgets its place in about q² / 2 services, to many digits.
_SERVICES_PER_SQUARED_RANGE = 0.5
_TURNOVERS = 6  # Of those in service, at a station with many servers, and of everyone inside.
_FAILURES = 3
_SEEN_ENOUGH = 20  # The pilot ends when it has lasted this many times the memory that it sees.
_NEGLIGIBLE_SHARE = 0.05  # Among thousands of queues, some always swing wide.
_FIRST_EVENTS, _USUAL_EVENTS, _MOST_EVENTS = 32_000, 4_000_000, 100_000_000
_EVENTS_IF_IN_DOUBT = 30_000_000
_CROWD = 2_000


@dataclass(frozen=True)
class Pilot:
    memory: float  # In trips: the time to fill up, or to forget, whichever is longer.
    swing: float  # The time to forget alone.
    is_settled: bool
    events_per_trip: float
    rate: float  # Of trips.
    highest: Array  # By station, the most that were present once the start was over.
    events: int


def _extremes(run: Run) -> tuple[Array, Array]:
    """By station, the fewest and the most that were present; 0 where nobody ever waits."""
    resources = run.tables["resources"]
    low, high = (np.append(resources[end], 0)[run.plan.gauges] for end in ("low", "high"))
    return low, high


def _swing(run: Run) -> float:
    """In trips, how long the network takes to forget, by what was seen since the last reset."""
    plan, tally, (low, high) = run.plan, run.tally(), _extremes(run)
    seen = plan.ledger.split(tally.accounts)
    swing = np.maximum(high - np.maximum(low, plan.servers - 1.0) - 2, 0)
    busy = ratio(plan.by_station(seen["busy"]), tally.time)
    in_service = np.maximum(np.minimum(busy + 4 * np.sqrt(busy), plan.servers) - 2.0, 0)
    need = _SERVICES_PER_SQUARED_RANGE * swing**2 + _TURNOVERS * in_service
    ended = plan.by_station(seen["served"] + seen["gave_up"])
    # Impatience pulls a queue back to its level in the time that it takes to turn over.
    is_impatient = plan.by_station(seen["gave_up"]) > ended / 20
    need = np.where(is_impatient, np.minimum(need, 4 * _TURNOVERS * np.maximum(high, busy)), need)
    spans = need / np.maximum(ended, 1)
    order = np.argsort(-spans)
    span = spans[order][np.searchsorted(np.cumsum(need[order]), _NEGLIGIBLE_SHARE * need.sum())]
    if len(failures := seen["failures"]):
        span = max(span, _FAILURES / max(np.quantile(failures, _NEGLIGIBLE_SHARE), 0.5))
    # Any other queue, as for a pool, is taken to be passed once in a trip.
    shared = run.tables["resources"][[k for k, (_, is_own) in plan.owners.items() if not is_own]]
    longest = (shared["high"] - np.maximum(shared["low"], shared["most"])).max(initial=0)
    passes = min(
        _SERVICES_PER_SQUARED_RANGE * longest, 4 * _TURNOVERS if is_impatient.any() else np.inf
    )
    return max(float(span) * max(tally.trips, 1), float(passes * longest), 1.0)


def fly(
    plan: Blueprint,
    seed: np.random.SeedSequence,
    trips_ahead: int,
    most_events: float,
    stop: threading.Event | None = None,
) -> Pilot:
    """Double the run until it is far longer than the memory that it shows, or costs too much."""
    with Run(plan, seed, stop) as run:
        world, block = run.world, _FIRST_EVENTS + run.members
        run.go(events=block)
        while True:
            run.reset()
            before = world.trips
            run.go(events=block)
            trips = world.trips - before
            swing, per_trip = _swing(run), block / max(trips, 1)
            memory = max(swing, _TURNOVERS / 2 * run.inside)
            budget = max(
                _EVENTS_IF_IN_DOUBT if plan.may_grow.any() else _USUAL_EVENTS,
                trips_ahead * per_trip / 4,
                0 if plan.may_grow.any() else 4 * _TURNOVERS * run.inside * per_trip,
            )
            if trips >= _SEEN_ENOUGH * memory or 2 * world.events > min(
                budget, most_events, _MOST_EVENTS
            ):
                rate, highest = max(world.trips, 1) / (world.now or 1), _extremes(run)[1]
                return Pilot(memory, swing, trips >= memory, per_trip, rate, highest, world.events)
            block *= 2


def stays_crowded(work: Workload, seed: np.random.SeedSequence, pilot: Pilot, slot: int) -> bool:
    """Whether a crowd at this slot, once there, stays far beyond anything that the pilot saw.

    Such a network has two regimes, and a run sees only the one that it starts in.
    """
    station, chain, counts = work.station[slot], work.chain[slot], np.zeros(work.size, dtype=int)
    counts[slot] = size = int(
        work.populations[chain] if chain >= 0 else min(work.room[station], work.capacity, _CROWD)
    )
    start = start_of(work).with_counts(work, counts)
    with Run(make_blueprint(replace(work, may_grow=None), Timers(work), start=start), seed) as run:
        run.go(events=size)
        run.reset()
        run.go(events=100 * _CROWD + 20 * size)
        return bool(_extremes(run)[0][station] > pilot.highest[station] + 1)
