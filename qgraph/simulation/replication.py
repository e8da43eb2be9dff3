"""One replication: set the world up, run it, and count what happens."""

from __future__ import annotations

import math
import threading
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from qgraph.base.values import Array
from qgraph.errors import TooLargeError
from qgraph.simulation.blueprint import Blueprint
from qgraph.simulation.kernel import records
from qgraph.simulation.kernel.records import BUCKETS, COUNTERS, NOBODY, POOL_COUNTERS, UNLIMITED
from qgraph.simulation.streams import Streams
from qgraph.simulation.watch import Watch

MOST_JOBS, MOST_VISITS = 25_000_000, 50_000_000
_CHUNK = 500_000  # Events between looks at Ctrl-C, at deadlock and at growth.


@dataclass
class Tally:
    """What one stretch of a run saw."""

    time: float
    trips: int
    counters: Array  # COUNTERS by slot.
    pools: Array  # POOL_COUNTERS by pool.
    buckets: Array  # Positions in the flattened histograms.
    counts: Array
    summaries: Array
    growth: int  # Of the number inside.
    tick: float  # The clock's rounding error at the end.
    visits: Array | None = None  # The log, in the last tally of a run that keeps one.


class Run:
    """A world, and the arrays whose addresses it holds."""

    def __init__(
        self,
        plan: Blueprint,
        seed: np.random.SeedSequence,
        stop: threading.Event | None = None,
        log: bool = False,
    ) -> None:
        from qgraph.simulation.kernel.build import kernel_for

        self.plan, self._stop, self._advance = plan, stop, kernel_for(plan.switches)
        self._worlds = np.zeros(1, records.WORLD)
        self._streams = Streams(plan.samplers, seed)
        self.world: Any = self._worlds[0]
        self.tables: dict[str, Array] = {}
        for name, kind in records.TABLES.items():
            self._install(
                name, plan.tables[name].copy() if name in plan.tables else np.zeros(0, kind)
            )
        members = plan.start.members(self._streams.generator(-1))
        self._install("members", members)
        self._install("streams", self._streams.records)
        self._install("summaries", np.zeros(plan.histograms, records.SUMMARY))
        self._install("counts", np.zeros(plan.histograms * BUCKETS, dtype=np.int64))
        settings = {"unplaced": len(members), "unused": NOBODY, "travellers": NOBODY}
        settings |= {
            "refill": self._streams.address or 0,
            "is_logging": log,
            "last_logged": -1 if log else 0,
        }
        for name, value in (plan.settings | settings).items():
            self.world[name] = value
        self._open_calendar()
        self._watch = Watch(plan, self.world, self.tables)
        self.reset()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._streams.close()

    def _install(self, name: str, table: Array) -> None:
        self.tables[name], self.world[name] = table, table.ctypes.data

    def _open_calendar(self) -> None:
        stations = self.tables["stations"]
        sources = self.tables["sources"]
        sample = self._streams.sample
        fails, none = stations["up_scale"] > 0, np.zeros(0)
        failures = np.full(len(stations) * fails.any(), math.inf)
        for k in np.flatnonzero(fails):
            failures[k] = stations[k]["up_scale"] * sample(stations[k]["up_stream"])
        gaps = sources["gap_scale"] * [sample(stream) for stream in sources["gap_stream"].tolist()]
        # Two moments say nothing of a phase, so such a stream starts anywhere in a gap.
        gaps *= np.where(
            self.plan.start.has_phase, 1, self._streams.generator(-1).random(len(gaps))
        )
        sources["gap_left"], idle = gaps, np.full(len(stations), math.inf)
        leaves = {
            "first_deadline": idle if self.tables["slots"]["has_patience"].any() else none,
            "first_failure": failures,
            "first_timetable": np.zeros(len(self.tables["timetables"])),
            "first_source": np.where(sources["pace"] > 0, gaps, math.inf),
        }
        times = idle
        for name, more in leaves.items():
            self.world[name], times = len(times), np.append(times, more)
        self._install("matches", _tournament(times))
        self.world["leaves"] = len(self.tables["matches"]) // 2

    def _extend(self, name: str, more: int) -> None:
        old = self.tables[name]
        self._install(name, np.concatenate([old, np.zeros(more, old.dtype)], dtype=old.dtype))

    def _make_room(self) -> None:
        world, size = self.world, len(self.tables["jobs"])
        if world["logged"] > world["last_logged"]:
            if world["logged"] >= MOST_VISITS:
                raise TooLargeError(
                    f"A log holds {MOST_VISITS:,} visits. Simulate fewer customers."
                )
            self._extend("visits", max(len(self.tables["visits"]), 4096))
            # One event can end a visit and have the next refused.
            world["last_logged"] = len(self.tables["visits"]) - 2
        if world["spare"] < world["most_new"]:
            if size * (1 + world["trail_length"] / 8) > MOST_JOBS:
                raise TooLargeError(f"{size:,} customers are inside at once: too many to hold.")
            more = int(max(size, world["unplaced"] + world["most_new"] + 256))
            each = {"jobs": 1, "nodes": 2, "trails": world["trail_length"]}
            for name, count in (each | {"families": world["most_new"] > 1}).items():
                self._extend(name, more * int(count))
            following = np.append(size + np.arange(1, more), world["unused"])
            self.tables["nodes"]["next"][2 * size + 1 :: 2] = following
            world["unused"], world["spare"] = size, world["spare"] + more

    def go(self, trips: int = UNLIMITED, events: int = UNLIMITED, until: float = math.inf) -> None:
        """Run for this many more trips or events, or up to this time, whichever comes first."""
        world = self.world
        world["last_trip"], world["until"] = min(int(world["trips"]) + trips, UNLIMITED), until
        last_event = min(int(world["events"]) + events, UNLIMITED)
        while True:
            if self._stop is not None and self._stop.is_set():
                raise InterruptedError
            self._make_room()
            world["last_event"] = min(world["events"] + self._watch.stride(_CHUNK), last_event)
            self._advance(self._worlds)
            if self._streams.failure is not None:
                raise self._streams.failure
            if world["spare"] < world["most_new"] or world["logged"] > world["last_logged"]:
                continue
            is_over = world["trips"] >= world["last_trip"] or world["events"] >= last_event
            is_idle = not is_over and world["events"] < world["last_event"]
            self._watch.look(is_stopped=is_idle and until == math.inf)
            if is_over or is_idle:
                return

    def finish_period(self) -> None:
        """An average over part of a schedule's period would be biased."""
        if period := self.plan.period:
            self.go(until=period * math.ceil(self.world["now"] / period))

    def _used_buckets(self) -> Array:
        """Only the span between each histogram's extremes is searched."""
        counts, found = self.tables["counts"], [np.zeros(0, dtype=np.int64)]
        for row in np.flatnonzero(self.tables["summaries"]["most"]).tolist():
            ends = np.array(self.tables["summaries"][row][["least", "most"]].item()).view(np.int64)
            low, high = np.clip(
                (ends >> records.SHIFT) - self.world["first_bucket"], 0, BUCKETS - 1
            )
            first = row * BUCKETS + low
            found.append(first + np.flatnonzero(counts[first : first + high - low + 1]))
        return np.concatenate(found)

    def reset(self) -> None:
        """Forget what has been counted."""
        for table, names in (("slots", COUNTERS), ("pools", POOL_COUNTERS)):
            for name in names:
                self.tables[table][name] = 0
        stations = self.tables["stations"]
        stations["low"], stations["high"], stations["failures"] = (
            stations["present"],
            stations["present"],
            0,
        )
        self.tables["counts"][self._used_buckets()] = 0
        self.tables["summaries"][:] = (0, 0, math.inf, 0, 0)
        self._before = self.world.copy()

    def tally(self) -> Tally:
        """What has been counted since the last reset."""
        used, now = self._used_buckets(), self.world["now"]
        return Tally(
            now - self._before["now"],
            int(self.world["trips"] - self._before["trips"]),
            np.maximum([self.tables["slots"][name] for name in COUNTERS], 0),
            np.array([self.tables["pools"][name] for name in POOL_COUNTERS]),
            used,
            self.tables["counts"][used],
            self.tables["summaries"].copy(),
            int(self.world["inside"] - self._before["inside"]),
            np.spacing(now),
        )

    def whole_cases(self) -> Array:
        """The log of all who have come so far, each followed to its end if that is not far off."""
        last, most_events = self.world["cases"], 2 * self.world["events"] + _CHUNK
        while self.world["events"] < most_events:
            jobs = self.tables["jobs"]
            if not ((jobs["state"] > records.TRAVELLING) & (jobs["case"] <= last)).any():
                break
            self.go(events=len(jobs))
        visits = self.tables["visits"][: self.world["logged"]]
        return visits[visits["case"] <= last]


def _tournament(times: Array) -> Array:
    leaves = 1 << (len(times) - 1).bit_length()
    matches = np.zeros(2 * leaves, records.MATCH)
    matches["time"], matches["leaf"] = math.inf, np.arange(-leaves, leaves)
    matches["time"][leaves : leaves + len(times)] = times
    while leaves > 1:
        nodes = np.arange(leaves, 2 * leaves, 2)
        nodes += matches["time"][nodes + 1] < matches["time"][nodes]
        matches[leaves // 2 : leaves] = matches[nodes]
        leaves //= 2
    return matches


def replicate(
    plan: Blueprint,
    seed: np.random.SeedSequence,
    batches: list[int],
    warm_up: int,
    log: bool,
    stop: threading.Event | None = None,
) -> list[Tally]:
    """A tally for each batch of trips, after one warm-up."""
    tallies = []
    with Run(plan, seed, stop, log) as run:
        run.go(warm_up)
        run.finish_period()
        for trips in batches:
            run.reset()
            run.go(trips)
            run.finish_period()
            tallies.append(run.tally())
        if log:
            tallies[-1].visits = run.whole_cases()
    return tallies
