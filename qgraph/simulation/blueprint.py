"""From a workload to the records of a run."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qgraph.base.values import Array, Labels
from qgraph.errors import NoExactMethodError, TooLargeError
from qgraph.laws.service import ServiceLaw
from qgraph.model import features
from qgraph.model.behaviours import JOINED, Row
from qgraph.model.model import DISCIPLINES, Workload
from qgraph.simulation.kernel import records
from qgraph.simulation.kernel.records import NOBODY, UNLIMITED
from qgraph.simulation.start import Start, start_of
from qgraph.simulation.streams import Sampler, Samplers
from qgraph.simulation.timers import Timers

MOST_CUSTOMERS, _MOST_LANES = 20_000_000, 40
# By discipline: the order of the line, and whether a newcomer can interrupt a service.
_ORDERS = {
    "fcfs": (records.IN_ORDER, False),
    "ps": (records.SHARED, False),
    "lcfs-pr": (records.NEWEST_FIRST, False),
    "priority": (records.BY_RANK, False),
    "priority-pr": (records.BY_RANK, True),
    "lcfs": (records.LATEST, False),
    "random": (records.AT_RANDOM, False),
    "sjf": (records.SHORTEST, False),
    "srpt": (records.SHORTEST, True),
}
# The features that the simulator handles, each with the kernel's switch for it, if it needs one.
SWITCH_FOR = {
    **dict.fromkeys(features.BCMP, ""),
    **dict.fromkeys([features.RENEWAL_ARRIVALS, features.ROOM, features.MAY_GROW, "gaps"], ""),
    **dict.fromkeys([features.GENERAL_QUEUE, features.UNEQUAL_QUEUE, "priorities"], ""),
    **dict.fromkeys([features.SPEED, "ps", "lcfs-pr", "breakdowns"], "PACING"),
    **dict.fromkeys(["priority", "priority-pr", "lcfs", "random", "sjf", "srpt"], "RANKING"),
    **dict.fromkeys(["patience", "abandon"], "PATIENCE"),
    **dict.fromkeys(["balking", "overflow"], "DETOURS"),
    **dict.fromkeys(["round_robin", "shortest_queue"], "DISPATCH"),
    **dict.fromkeys(["forks", "copies"], "FORKS"),
    "blocking": "BLOCKING",
    "pools": "POOLS",
    "batches": "BATCHES",
    **dict.fromkeys(["paces", "shifts"], "TIMETABLES"),
}


@dataclass(frozen=True)
class Blueprint:
    """All that a replication needs, in a form that can be sent to another machine."""

    tables: dict[str, Array]
    switches: frozenset[str]
    samplers: list[Sampler]
    start: Start
    settings: dict[str, int]  # Fields of the world.
    histograms: int
    stations: Labels
    pool_names: tuple[Any, ...]
    may_grow: Array  # By station.
    burst: float  # The most customers that one batch or one failure piles up, on average.
    may_deadlock: bool
    period: float  # The longest of any schedule, or 0.


def make_blueprint(work: Workload, timers: Timers) -> Blueprint:
    if (size := sum(work.populations)) > MOST_CUSTOMERS:
        raise TooLargeError(f"A simulation holds {MOST_CUSTOMERS:,} customers, not {size:,}.")
    if (reason := features.why_not(work, SWITCH_FOR)) is not None:
        raise NoExactMethodError(f"The simulator cannot run this network: {reason}.")
    drawn, behaviours = _Drawing(work, timers), work.behaviours
    # The clock cannot tell shorter times apart, and this leaves 36 doublings above the longest.
    shortest = np.float64((work.service_time.max() or 1 / work.arrival.max()) * 2.0**-60)
    settings = {
        "capacity": int(min(work.capacity, UNLIMITED)),
        "first_bucket": int(shortest.view(np.int64) >> records.SHIFT),
        "trail_length": max(map(len, timers.routes), default=0),
        "most_new": 1 + max((fork.copies for fork in behaviours.forks.values()), default=0),
        "slot_count": work.size,
        "pool_count": len(behaviours.pools),
    }
    outages = [work.arrival.sum() * each.down.mean for each in behaviours.breakdowns.values()]
    batches = [law.mean * (1 + min(law.scv, 100)) for law in behaviours.batches.values()]
    periods = [steps.period for steps in (*behaviours.paces.values(), *behaviours.shifts.values())]
    period = max((each for each in periods if each < math.inf), default=0.0)
    return Blueprint(
        drawn.tables(),
        frozenset(SWITCH_FOR[name] for name in features.features_of(work)) - {""},
        drawn.samplers.functions,
        start_of(work),
        settings,
        timers.size,
        work.stations,
        tuple(pool.name for pool in behaviours.pools),
        np.zeros(len(work.stations), bool) if work.may_grow is None else work.may_grow,
        max([0, *outages, *batches, work.arrival.sum() * period]),
        bool(behaviours.blocking or behaviours.pools),
        period,
    )


def _spans(owners: Array, size: int) -> tuple[Array, Array]:
    """Where each owner's entries start and end in a sorted array."""
    edges = np.searchsorted(owners, np.arange(size + 1))
    return edges[:-1], edges[1:]


class _Drawing:
    """Fills in the records, a family of fields at a time."""

    def __init__(self, work: Workload, timers: Timers) -> None:
        self.work, self.behaviours = work, work.behaviours
        self.samplers = Samplers(has_lanes=work.size <= _MOST_LANES)
        self.stations = np.zeros(len(work.stations), records.STATION)
        self.slots = np.zeros(work.size, records.SLOT)
        self.numbers: list[float] = []
        self.wholes: list[int] = []
        self.more_moves: list[tuple[float, int, int]] = []
        self._servers()
        self._service()
        self.moves = self._moves()
        self._detours()
        self.routes = self._timers(timers)

    def tables(self) -> dict[str, Array]:
        sources, pools = self._sources(), self._pools()
        return {
            "stations": self.stations,
            "slots": self.slots,
            "sources": sources,
            "moves": np.append(self.moves, np.array(self.more_moves, records.MOVE)),
            "numbers": np.array(self.numbers, dtype=float).view(records.NUMBER),
            "wholes": np.array(self.wholes, dtype=np.int64).view(records.WHOLE),
            "routes": self.routes,
            "pools": pools,
            **self._timetables(sources),
        }

    def _timetables(self, sources: Array) -> dict[str, Array]:
        source_of = {slot: number for number, slot in enumerate(sources["slot"].tolist())}
        owners = [(k, NOBODY, steps) for k, steps in self.behaviours.shifts.items()]
        owners += [(NOBODY, source_of[s], steps) for s, steps in self.behaviours.paces.items()]
        tables = np.zeros(len(owners), records.TIMETABLE)
        changes = list[tuple[float, float]]()
        for table, (station, source, steps) in zip(tables, owners, strict=True):
            table["station"], table["source"], table["period"] = station, source, steps.period
            table["position"], never = len(changes), [(math.inf, 0.0)] * (steps.period == math.inf)
            self._list(
                table, "changes", changes, [*zip(steps.times, steps.values, strict=True), *never]
            )
            if station != NOBODY:
                record, first = self.stations[station], steps.values[0]
                record["servers"] = first
                record["seats"] = (
                    UNLIMITED if record["order"] == records.SHARED and first else first
                )
        return {"timetables": tables, "changes": np.array(changes, records.CHANGE)}

    @staticmethod
    def _list(
        record: Any, name: str, table: list[Any], entries: Iterable[Any], offset: int = 0
    ) -> None:
        record[f"{name}_from"] = offset + len(table)
        table.extend(entries)
        record[f"{name}_to"] = offset + len(table)

    def _time(self, record: Any, name: str, law: ServiceLaw, owner: int) -> None:
        stream, scale = self.samplers.times(law, law.mean, (name, owner))
        record[f"{name}_stream"], record[f"{name}_scale"] = stream, scale

    def _servers(self) -> None:
        work, stations, used = self.work, self.stations, features.features_of(self.work)
        stations["servers"] = stations["seats"] = np.minimum(work.servers, UNLIMITED)
        stations["room"], stations["pace"] = np.minimum(work.room, UNLIMITED), 1
        for name in ("finishing", "line", "displaceable", "deadlines", "blocked", "wait_row"):
            stations[name] = NOBODY
        for name in used.keys() & DISCIPLINES:
            stations["order"][used[name]], stations["interrupts"][used[name]] = _ORDERS[name]
        is_shared = stations["order"] == records.SHARED
        stations["seats"][is_shared] = UNLIMITED
        stations["is_paced"] = (
            is_shared | work.has_speed | work.stations_with(self.behaviours.breakdowns)
        )
        stations["blocks"] = work.stations_with(self.behaviours.blocking)
        for k, speed in work.speed.items():
            self._list(stations[k], "speed", self.numbers, speed.tolist())
        for k, breakdown in self.behaviours.breakdowns.items():
            self._time(stations[k], "up", breakdown.up, k)
            self._time(stations[k], "down", breakdown.down, k)

    def _service(self) -> None:
        work, slots = self.work, self.slots
        slots["station"], slots["ends_cycle"] = work.station, work.ends_cycle
        means, scvs = work.service_time.tolist(), work.service_scv.tolist()
        gamma = {scv: ServiceLaw(1.0, scv) for scv in set(scvs)}
        draws = [
            self.samplers.times(work.laws.get(s, gamma[scvs[s]]), means[s], ("service", s))
            for s in range(work.size)
        ]
        slots["service_stream"], slots["service_scale"] = zip(*draws, strict=True)
        slots["chance_stream"] = [self.samplers.chances(s) for s in range(work.size)]
        self._set("rank", self.behaviours.priorities)
        for s, law in self.behaviours.patience.items():
            slots[s]["has_patience"] = True
            self._time(slots[s], "patience", law, s)
        for s, chances in self.behaviours.balking.items():
            self._list(slots[s], "balking", self.numbers, chances.tolist())

    def _set(self, name: str, values: Mapping[int, int]) -> None:
        self.slots[name][list(values)] = list(values.values())

    def _moves(self) -> Array:
        """Each slot's ways on, the exit among them, with their cumulative probabilities."""
        work, exits = self.work, np.flatnonzero(self.work.leave)
        tails = np.concatenate([work.moves.tails, exits])
        order = np.argsort(tails, kind="stable")
        self.slots["moves_from"], self.slots["moves_to"] = spans = _spans(tails[order], work.size)
        below = np.cumsum(np.concatenate([work.probability, work.leave[exits]])[order])
        moves = np.zeros(len(order), records.MOVE)
        moves["below"] = below - np.append(0, below)[spans[0]][tails[order]]
        moves["slot"] = np.append(work.moves.heads, np.full(len(exits), NOBODY))[order]
        self.slots["turn"] = NOBODY
        turns = self.behaviours.round_robin
        self._set("turn", {s: len(self.wholes) + turn for s, turn in turns.items()})
        self.wholes += [0] * (max(turns.values(), default=-1) + 1)
        self._set("choices", {s: n or UNLIMITED for s, n in self.behaviours.shortest_queue.items()})
        return moves

    def _detours(self) -> None:
        def cumulative(row: Row) -> list[tuple[float, int, int]]:
            sums = np.cumsum([0, *(share for _, share in row)]).tolist()
            ways = [
                (below, records.JOINED if head == JOINED else head, 0)
                for below, (head, _) in zip(sums[1:], row, strict=True)
            ]
            return ways + [(1.0, NOBODY, 0)] * (sums[-1] < 1 - 1e-12)

        offset = len(self.moves)
        for name in ("overflow", "abandon"):
            for s, row in self.behaviours.rows(name).items():
                self._list(self.slots[s], name, self.more_moves, cumulative(row), offset)
        for s, fork in self.behaviours.forks.items():
            branches = [(0.0, head, int(copies)) for head, copies in fork.branches]
            self._list(self.slots[s], "branches", self.more_moves, branches, offset)
            self.slots[s]["quorum"] = fork.quorum

    def _timers(self, timers: Timers) -> Array:
        routes = np.zeros(len(timers.routes), records.ROUTE)
        for route, stops in zip(routes, timers.routes, strict=True):
            self._list(route, "stops", self.wholes, stops)
        rows = timers.width * np.arange(1, timers.size // timers.width)
        routes["row"], self.stations["wait_row"][timers.stations] = np.split(rows, [len(routes)])
        ends = np.array([stops[-1] for stops in timers.routes])
        self.stations["routes_from"], self.stations["routes_to"] = _spans(ends, len(self.stations))
        columns = [timers.column.get(k, timers.width - 1) for k in range(len(self.work.classes))]
        self.slots["column"] = np.array(columns)[self.work.customer_class]
        return routes

    def _sources(self) -> Array:
        work, entries = self.work, np.flatnonzero(self.work.arrival).tolist()
        sources = np.zeros(len(entries), records.SOURCE)
        sources["slot"], sources["pace"] = entries, 1
        for source, s in zip(sources, entries, strict=True):
            batch = self.behaviours.batches.get(s, ServiceLaw(1.0, 0.0))
            gaps = self.behaviours.gaps.get(s, ServiceLaw(1.0, float(work.arrival_scv[s])))
            self._time(source, "batch", batch, s)
            drawn = self.samplers.times(gaps, batch.mean / work.arrival[s], ("gap", s))
            source["gap_stream"], source["gap_scale"] = drawn
        return sources

    def _pools(self) -> Array:
        pools = np.zeros(len(self.behaviours.pools), records.POOL)
        for record, pool in zip(pools, self.behaviours.pools, strict=True):
            record["size"], record["drops"], record["line"] = pool.size, pool.drops, NOBODY
        for s in range(self.work.size) if len(pools) else ():
            self._list(self.slots[s], "pools", self.wholes, self.work.places_held(s))
        return pools
