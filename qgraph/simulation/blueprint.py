"""A model's program, with what it takes to start it and to read its tallies."""

from __future__ import annotations

import math
from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qgraph.base.values import Array, Labels
from qgraph.engine.assembler import Program
from qgraph.engine.machine import Machine
from qgraph.engine.steps import records as r
from qgraph.errors import NoExactMethodError, TooLargeError
from qgraph.model import features
from qgraph.model.model import DISCIPLINES
from qgraph.model.workload import Workload
from qgraph.simulation.accounts import (
    BY_CALL,
    BY_POOL,
    BY_RESOURCE,
    BY_SLOT,
    BY_SLOT_WITH_PARTS,
    Ledger,
)
from qgraph.simulation.compiler.batches import write_loader
from qgraph.simulation.compiler.layout import Layout
from qgraph.simulation.compiler.routing import Routing
from qgraph.simulation.compiler.sources import write_member, write_source
from qgraph.simulation.compiler.visits import Visit
from qgraph.simulation.compiler.writer import Writer
from qgraph.simulation.draws import Draw, Growth
from qgraph.simulation.outline import Outline
from qgraph.simulation.start import Start, start_of
from qgraph.simulation.timers import Timers

MOST_CUSTOMERS, _MOST_CHANGES = 20_000_000, 20_000
# Periods are run together if they all come round within this many of the longest.
_MOST_PERIODS_IN_ONE = 12
FEATURES = (
    features.BCMP
    | features.OF_RESOURCES
    | features.OF_CALLS
    | {
        *DISCIPLINES,
        *(features.RENEWAL_ARRIVALS, features.ROOM, features.MAY_GROW, features.POOL_ORDER),
        *(features.GENERAL_QUEUE, features.UNEQUAL_QUEUE, "gaps", "batches", "paces", "shifts"),
        *("priorities", "patience", "abandon", "balking", "overflow", "blocking", "breakdowns"),
        *("round_robin", "shortest_queue", "forks", "copies", "pools"),
    }
)


@dataclass(frozen=True)
class Blueprint:
    """All that a replication needs, in a form that can be sent to another machine."""

    program: Program
    ledger: Ledger
    start: Start
    entries: dict[int, int]  # By slot, the instruction for those who are there at the start.
    histograms: int
    stations: Labels
    station: Array  # By slot.
    is_copy: Array
    servers: Array  # By station, the most that it ever has.
    gauges: Array  # By station, the resource that all who are there hold or wait for, if any.
    owners: dict[int, tuple[object, bool]]  # By resource: its name, and whether it is a station's.
    may_grow: Array  # By station.
    laps: float  # The most visits that a customer makes to one of those stations, on average.
    burst: float  # The most customers that one batch or one failure piles up, on average.
    may_deadlock: bool
    may_collapse: bool  # The check has warned that an overload can keep itself going.
    period: float  # After which all schedules and rules repeat, or 0.
    arrival_rate: float
    sources: list[int]  # The instructions that bring customers from outside.
    station_at: Array  # By instruction.
    traffic_at: Array  # By instruction, as a share of the busiest slot's; 0 if it is not known.
    draws: dict[int, Draw]  # By stream.
    growths: dict[int, Growth]  # By instruction.

    @cached_property
    def outline(self) -> Outline:
        return Outline(self.program, self.draws)

    @cached_property
    def served_at_once(self) -> Array:
        """By resource, how many can hold it before any waits; 0 where that is not known."""
        if not self.program.resource_names:
            return np.zeros(0)
        most = self.program.tables["resources"]["most"]
        counts = np.where(np.isfinite(most), most, 0)
        has_gauge = self.gauges != r.NOBODY
        counts[self.gauges[has_gauge]] = self.servers[has_gauge]
        return counts

    def heading(self, instruction: int) -> str:
        return self.program.headings[self._section(instruction)]

    @cached_property
    def _sections(self) -> list[int]:
        return sorted(self.program.headings)

    def _section(self, instruction: int) -> int:
        """The first instruction under the same heading."""
        return self._sections[bisect_right(self._sections, instruction) - 1]

    @cached_property
    def _daemon_sections(self) -> set[int]:
        return {self._section(int(at)) for at in self.program.daemons}

    @cached_property
    def _source_sections(self) -> set[int]:
        return {self._section(at) for at in self.sources}

    def is_in_a_daemon(self, instruction: int) -> bool:
        return self._section(instruction) in self._daemon_sections

    def is_in_a_source(self, instruction: int) -> bool:
        return self._section(instruction) in self._source_sections

    def queues(self, machine: Machine) -> Array:
        """By station, the customers who wait there, or for a place there, right now."""
        now = self.ledger.split(self.ledger.booked(machine.readings()[1]))
        return self.by_station(now["queue"] + now["outside"] + now["held"])

    @property
    def first_bucket(self) -> int:
        return int(self.program.tables["world"]["first_bucket"][0])

    def by_station(self, values: Array) -> Array:
        return np.bincount(self.station, values, len(self.stations))


def make_blueprint(
    work: Workload, timers: Timers, keeps_log: bool = False, start: Start | None = None
) -> Blueprint:
    _refuse_beyond_limits(work)
    code, behaviours, start = (
        Writer(work, timers, keeps_log),
        work.behaviours,
        start or start_of(work),
    )
    layout = Layout(code)
    for slot in np.flatnonzero(work.arrival).tolist():
        write_source(layout, slot)
    for k in behaviours.batching.keys() & layout.stations.keys():
        write_loader(layout, layout.stations[k], np.flatnonzero(work.station == k).tolist())
    routing = Routing(layout)
    for slot in range(work.size):
        Visit(layout, routing, slot).write()
    members = {slot: write_member(layout, slot) for slot in start.slots()}
    # The clock cannot tell shorter times apart, and this leaves 36 doublings above the longest.
    shortest = np.float64((work.service_time.max() or 1 / (work.arrival.max() or 1)) * 2.0**-60)
    program = code.finish(
        5
        + sum(
            max(map(len, each.values()), default=0)
            for each in (work.pools_at, work.kept, behaviours.needs)
        ),
        first_bucket=int(shortest.view(np.int64) >> r.SHIFT),
        trail_length=max(map(len, timers.routes), default=0),
    )
    sizes = dict.fromkeys(BY_SLOT, work.size) | dict.fromkeys(BY_POOL, len(behaviours.pools))
    sizes["failures"] = code.failing
    if layout.has_parts:
        sizes |= dict.fromkeys(BY_SLOT_WITH_PARTS, work.size) | dict.fromkeys(
            BY_CALL, len(layout.calls)
        )
    sizes |= dict.fromkeys(BY_RESOURCE, len(layout.resources))
    gauges, owners = np.full(len(work.stations), r.NOBODY), dict[int, tuple[object, bool]]()
    for k, station in layout.stations.items():
        gauges[k] = station.servers if station.places == r.NOBODY else station.places
        owners[station.places] = owners[station.servers] = work.stations[k], True
    owners |= {
        k: (pool.name, False) for k, pool in zip(layout.pools, behaviours.pools, strict=True)
    }
    owners |= {
        k: (each.name, False)
        for k, each in zip(layout.resources, behaviours.resources, strict=True)
    }
    outages = [work.arrival.sum() * each.down.mean for each in behaviours.breakdowns.values()]
    batches = [law.mean * (1 + min(law.scv, 100)) for law in behaviours.batches.values()]
    arrival_rate, period = float(work.arrival.sum()), _common_period(behaviours.periods())
    return Blueprint(
        program=program,
        ledger=Ledger.of(
            sizes, code.entries, len(program.tables["program"]), len(program.resource_names)
        ),
        start=start,
        entries=dict(zip(members, code.places_of(list(members.values())).tolist(), strict=True)),
        histograms=timers.size,
        stations=work.stations,
        station=work.station,
        is_copy=work.is_copy,
        servers=work.servers,
        gauges=gauges,
        owners=owners,
        may_grow=np.zeros(len(work.stations), bool) if work.may_grow is None else work.may_grow,
        laps=1.0 if work.may_grow is None else work.visits_in_a_loop[work.may_grow].max(initial=1),
        burst=max([0, *outages, *batches, arrival_rate * period]),
        may_deadlock=bool(
            behaviours.blocking or behaviours.pools or behaviours.needs or behaviours.calls
        ),
        may_collapse=work.fragile is not None,
        period=period,
        arrival_rate=arrival_rate,
        sources=code.sources,
        station_at=code.station_by_instruction(),
        traffic_at=code.traffic_by_instruction(),
        draws=code.draws,
        growths=code.growths,
    )


def _common_period(periods: set[float]) -> float:
    """The longest, unless a few of those make a time after which all the others repeat too."""
    longest = max(periods, default=0.0)
    for count in range(1, _MOST_PERIODS_IN_ONE + 1):
        turns = [count * longest / period for period in periods]
        if all(math.isclose(each, round(each)) for each in turns):
            return count * longest
    return longest


def _refuse_beyond_limits(work: Workload) -> None:
    if (size := sum(work.populations)) > MOST_CUSTOMERS:
        raise TooLargeError(f"A simulation holds {MOST_CUSTOMERS:,} customers, not {size:,}.")
    if (reason := features.why_not(work, FEATURES)) is not None:
        raise NoExactMethodError(f"The simulator cannot run this network: {reason}.")
    changes = sum(len(each.times) / each.period for each in work.behaviours.schedules())
    rate = work.arrival.sum() or 1 / (work.service_time.max() or 1)
    if changes > _MOST_CHANGES * rate:
        raise TooLargeError(
            f"The schedules change over {_MOST_CHANGES:,} times for each customer, too often to "
            "follow. Check the unit of their period, or use their mean."
        )
