"""One replication: set the world up, warm it up, and count what happens."""

from __future__ import annotations

import threading
from dataclasses import dataclass

import numpy as np

from qgraph.base.values import Array
from qgraph.errors import TooLargeError
from qgraph.simulation import world
from qgraph.simulation.kernel import advance
from qgraph.simulation.world import BUCKETS, NOBODY, Blueprint, World

MOST_JOBS = 50_000_000
COUNTERS = ("served", "busy", "waiting", "lost")
_CHUNK = 1_000_000  # Events between looks at Ctrl-C.
_NO_END = 1 << 62
_WARM_UP_EVENTS = 2_000_000


@dataclass
class Tally:
    """What one stretch of a run saw."""

    time: float
    trips: int
    counters: Array  # COUNTERS by slot.
    buckets: Array  # Positions in the flattened histograms.
    counts: Array
    summaries: Array
    is_warm: bool
    growth: int  # Of the number inside.
    tick: float  # The clock's rounding error at the end.


class _Run:
    def __init__(self, plan: Blueprint, seed: np.random.SeedSequence, stop: threading.Event | None):
        self.plan, self.stop = plan, stop
        self.rng = rng = np.random.Generator(np.random.SFC64(seed))
        members = np.concatenate(
            [np.zeros(0)]
            + [rng.choice(slots, size, p=odds) for size, slots, odds in plan.populations]
        )
        clock = np.zeros(1, world.CLOCK)
        clock[["capacity", "unplaced", "first_bucket", "free", "empty_row"]] = (
            plan.capacity,
            len(members),
            plan.first_bucket,
            NOBODY,
            NOBODY,
        )
        gaps = plan.sources["scale"] * plan.sources["shape"]
        due, winner = _tournament(len(plan.stations), gaps * rng.random(len(gaps)))
        width = int(np.clip(2_000_000 // max(len(plan.samplers), 1), 16, 16384))
        draws = np.array([sample(rng, width) for sample in plan.samplers], dtype=float)
        longest = int((plan.routes["stops_to"] - plan.routes["stops_from"]).max(initial=0))
        self.world = World(
            clock,
            plan.stations.copy(),
            plan.slots.copy(),
            # Arrays from another process may be read-only, which is another type to numba.
            plan.sources.copy(),
            plan.moves.copy(),
            plan.speeds.copy(),
            plan.routes.copy(),
            plan.stops.copy(),
            members.astype(np.int32),
            np.zeros(0, world.JOB),
            np.zeros((0, longest), world.STEP),
            due,
            winner,
            draws.reshape(-1, width),
            np.zeros(len(draws), dtype=np.int64),
            np.zeros((plan.rows, BUCKETS), dtype=np.int64),
            np.zeros(plan.rows, world.SUMMARY),
        )
        self.clock, self.started = clock[0], 0.0

    def go(self, trips: int, most_events: int = _NO_END) -> None:
        clock, goal = self.clock, self.clock["trips"] + trips
        while clock["trips"] < goal and clock["events"] < most_events:
            if self.stop is not None and self.stop.is_set():
                raise InterruptedError
            if clock["free"] == NOBODY:
                self._add_jobs()
            if (row := clock["empty_row"]) != NOBODY:
                self.world.draws[row] = self.plan.samplers[row](self.rng, self.world.draws.shape[1])
                self.world.drawn[row], clock["empty_row"] = 0, NOBODY
            advance(self.world, self.rng, goal, min(clock["events"] + _CHUNK, most_events))

    def _add_jobs(self) -> None:
        jobs, trails = self.world.jobs, self.world.trails
        more = max(len(jobs), len(self.world.members) + 256)
        if len(jobs) * (1 + trails.shape[1] / 2) > MOST_JOBS:
            raise TooLargeError(f"{len(jobs):,} customers are inside at once: too many to hold.")
        fresh = np.zeros(more, world.JOB)
        fresh["left"] = np.append(len(jobs) + np.arange(1, more), NOBODY)
        self.clock["free"] = len(jobs)
        self.world = self.world._replace(
            jobs=np.concatenate([jobs, fresh], dtype=world.JOB),
            trails=np.concatenate(
                [trails, np.zeros((more, trails.shape[1]), world.STEP)], dtype=world.STEP
            ),
        )

    def _settle_accounts(self) -> None:
        slots, now = self.world.slots, self.clock["now"]
        at = self.world.stations[slots["station"]]
        lag = at["lag"] + at["lagging"] * (now - at["seen"])
        slowed = slots["serving"] * (lag - slots["lag"])
        slots["busy"] += slots["serving"] * (now - slots["seen"]) - slowed
        slots["waiting"] += (slots["present"] - slots["serving"]) * (now - slots["seen"]) + slowed
        slots["seen"], slots["lag"] = now, lag

    def reset(self) -> None:
        self._settle_accounts()
        for name in COUNTERS:
            self.world.slots[name] = 0
        stations = self.world.stations
        stations["low"] = stations["high"] = stations["present"]
        self.world.summaries[:] = (0, 0, np.inf, 0)
        self.world = self.world._replace(counts=np.zeros(self.world.counts.shape, dtype=np.int64))
        self.started = self.clock["now"]

    def warm_up(self, measured: int) -> bool:
        """Double the warm-up until the network has forgotten its start, or that costs too much."""
        block, clock = max(measured // 20, 20), self.clock
        self.go(block)
        most = max(2 * int(clock["events"]), _WARM_UP_EVENTS)
        while True:
            self.reset()
            events, trips = int(clock["events"]), int(clock["trips"])
            self.go(block, most)
            trips = int(clock["trips"]) - trips
            if (memory := self._memory(trips)) <= 0.05:
                return True
            per_trip = (clock["events"] - events) / max(trips, 1)
            flushing = min(16 * clock["inside"] * per_trip, 25 * _WARM_UP_EVENTS)
            block, most = 2 * block, int(max(most, measured * per_trip / 2, flushing))
            if clock["events"] + block * per_trip / 2 > most:
                return memory <= 0.5  # Among thousands of queues, some always swing wide.

    def _memory(self, trips: int) -> float:
        """The share of the network that may not have forgotten its state at the last reset.

        A queue that swings over a range of q needs about q² services to forget its place.
        """
        if trips < 2 * self.clock["inside"]:
            return 1.0
        stations, slots = self.world.stations, self.world.slots
        low = np.maximum(stations["low"], stations["servers"] - 1.0)
        in_service = np.minimum(stations["high"], stations["servers"])
        need = 2 * np.maximum(stations["high"] - low - 2, 0) ** 2 + 4 * np.maximum(
            in_service - 2.0, 0
        )
        served = np.bincount(slots["station"], slots["served"], len(stations))
        return float(need[served < need].sum() / max(need.sum(), 1))

    def measure(self, trips: int, is_warm: bool) -> Tally:
        self.reset()
        before = int(self.clock["inside"])
        self.go(trips)
        self._settle_accounts()
        now, counts = self.clock["now"], self.world.counts.ravel()
        counters = np.maximum([self.world.slots[name] for name in COUNTERS], 0)
        used, summaries = np.flatnonzero(counts), self.world.summaries.copy()
        return Tally(
            now - self.started,
            trips,
            counters,
            used,
            counts[used],
            summaries,
            is_warm,
            int(self.clock["inside"]) - before,
            np.spacing(now),
        )


def _tournament(stations: int, first_arrivals: Array) -> tuple[Array, Array]:
    leaves = 1 << (stations + len(first_arrivals) - 1).bit_length()
    due, winner = np.full(2 * leaves, np.inf), np.arange(-leaves, leaves)
    due[leaves + stations :][: len(first_arrivals)] = first_arrivals
    while leaves > 1:
        nodes = np.arange(leaves, 2 * leaves, 2)
        nodes += due[nodes + 1] < due[nodes]
        due[leaves // 2 : leaves], winner[leaves // 2 : leaves] = due[nodes], winner[nodes]
        leaves //= 2
    return due, winner


def replicate(
    plan: Blueprint,
    seed: np.random.SeedSequence,
    batches: list[int],
    warm_up: int | None,
    stop: threading.Event | None = None,
) -> list[Tally]:
    """A tally for each batch of trips, after one warm-up."""
    run = _Run(plan, seed, stop)
    if warm_up is None:
        is_warm = run.warm_up(sum(batches))
    else:
        run.go(warm_up)
        is_warm = True
    return [run.measure(trips, is_warm) for trips in batches]
