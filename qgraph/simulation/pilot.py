"""A run before the others, which finds out how long the network takes to forget its start.

Replications that each chose their own warm-up would end it when their queues happened to be calm,
and so start low. The pilot's numbers are not used again, so it cannot bias anything.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qgraph.base.values import Array
from qgraph.simulation.blueprint import Blueprint
from qgraph.simulation.replication import Run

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
    highest: Array  # By station, the most that were present once the start was over.
    events: int


def _swing(run: Run, trips: int) -> float:
    """In trips, how long the network takes to forget, by what was seen since the last reset."""
    stations, slots = run.tables["stations"], run.tables["slots"]
    low = np.maximum(stations["low"], stations["servers"] - 1.0)
    swing = np.maximum(stations["high"] - low - 2, 0)
    in_service = np.maximum(np.minimum(stations["high"], stations["servers"]) - 2.0, 0)
    need = _SERVICES_PER_SQUARED_RANGE * swing**2 + _TURNOVERS * in_service
    ended = np.bincount(slots["station"], slots["served"] + slots["gave_up"], len(stations))
    # Impatience pulls a queue back to its level in the time that it takes to turn over.
    is_impatient = np.bincount(slots["station"], slots["gave_up"], len(stations)) > ended / 20
    need = np.where(is_impatient, np.minimum(need, 4 * _TURNOVERS * stations["high"]), need)
    spans = need / np.maximum(ended, 1)
    order = np.argsort(-spans)
    span = spans[order][np.searchsorted(np.cumsum(need[order]), _NEGLIGIBLE_SHARE * need.sum())]
    failures = stations["failures"][stations["up_scale"] > 0]
    if len(failures):
        span = max(span, _FAILURES / max(np.quantile(failures, _NEGLIGIBLE_SHARE), 0.5))
    for_pools = (
        _SERVICES_PER_SQUARED_RANGE * float(run.tables["pools"]["queued"].max(initial=0)) ** 2
    )
    return max(float(span) * max(trips, 1), for_pools, 1.0)


def fly(plan: Blueprint, seed: np.random.SeedSequence, trips_ahead: int) -> Pilot:
    """Double the run until it is far longer than the memory that it shows, or costs too much."""
    with Run(plan, seed) as run:
        world, block = run.world, _FIRST_EVENTS + int(run.world["unplaced"])
        run.go(events=block)
        while True:
            run.reset()
            before = int(world["trips"])
            run.go(events=block)
            trips = int(world["trips"]) - before
            swing, per_trip = _swing(run, trips), block / max(trips, 1)
            memory = max(swing, _TURNOVERS / 2 * float(world["inside"]))
            budget = max(
                _EVENTS_IF_IN_DOUBT if plan.may_grow.any() else _USUAL_EVENTS,
                trips_ahead * per_trip / 4,
                0 if plan.may_grow.any() else 4 * _TURNOVERS * world["inside"] * per_trip,
            )
            if trips >= _SEEN_ENOUGH * memory or 2 * world["events"] > min(budget, _MOST_EVENTS):
                highest = run.tables["stations"]["high"].copy()
                return Pilot(
                    memory, swing, bool(trips >= memory), per_trip, highest, int(world["events"])
                )
            block *= 2


def stays_crowded(plan: Blueprint, seed: np.random.SeedSequence, pilot: Pilot, slot: int) -> bool:
    """Whether a crowd at this slot, once there, stays far beyond anything that the pilot saw.

    Such a network has two regimes, and a run sees only the one that it starts in.
    """
    station = plan.tables["slots"]["station"][slot]
    own = [each for each in plan.start.populations if slot in each[1]]
    size = (
        own[0][0]
        if own
        else min(plan.tables["stations"]["room"][station], plan.settings["capacity"], _CROWD)
    )
    others = [each for each in plan.start.populations if slot not in each[1]]
    start = replace(
        plan.start, populations=others, placed=np.append(plan.start.placed, [slot] * size)
    )
    with Run(replace(plan, start=start, may_grow=np.zeros_like(plan.may_grow)), seed) as run:
        run.go(events=int(size))
        run.reset()
        run.go(events=100 * _CROWD + 20 * int(size))
        return bool(run.tables["stations"]["low"][station] > pilot.highest[station] + 1)
