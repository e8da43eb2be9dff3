"""A model's program, with what it takes to start it and to read its tallies."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from qgraph.base.values import Array, Labels, ratio
from qgraph.engine.assembler import Program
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
from qgraph.simulation.compiler.layout import Layout
from qgraph.simulation.compiler.routing import Routing
from qgraph.simulation.compiler.serving import write_loader
from qgraph.simulation.compiler.sources import write_member, write_source
from qgraph.simulation.compiler.visits import Visit
from qgraph.simulation.compiler.writer import Writer
from qgraph.simulation.start import Start, start_of
from qgraph.simulation.timers import Timers

MOST_CUSTOMERS, _MOST_CHANGES = 20_000_000, 20_000
_TIMEOUTS_TO_COLLAPSE = 100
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
    burst: float  # The most customers that one batch or one failure piles up, on average.
    may_deadlock: bool
    period: float  # The longest of any schedule, or 0.

    tipping: tuple[Array, float] | None  # A queue by station, and a time above it: a collapse.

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
    return Blueprint(
        program,
        Ledger.of(sizes, code.entries, len(program.tables["program"]), len(program.resource_names)),
        start,
        dict(zip(members, code.places_of(list(members.values())).tolist(), strict=True)),
        timers.size,
        work.stations,
        work.station,
        work.is_copy,
        work.servers,
        gauges,
        owners,
        np.zeros(len(work.stations), bool) if work.may_grow is None else work.may_grow,
        max([0, *outages, *batches, work.arrival.sum() * behaviours.period]),
        bool(behaviours.blocking or behaviours.pools or behaviours.needs or behaviours.calls),
        behaviours.period,
        _tipping(work),
    )


def _tipping(work: Workload) -> tuple[Array, float] | None:
    """A queue whose wait outlasts a timeout feeds itself."""
    if work.fragile is None:
        return None
    times = [
        t
        for *_, call in work.behaviours.calls_made()
        if (t := min(call.timeout, call.hedge)) < math.inf
    ]
    rate = ratio(work.by_station(work.flow), work.open_load) * np.minimum(work.top_rate, 1e9)
    queue = np.minimum(min(times) * rate + 1, (work.room - np.minimum(work.servers, 1e9)) / 2)
    return np.where(work.fragile, queue, np.inf), _TIMEOUTS_TO_COLLAPSE * max(
        max(times), 10 / rate[work.fragile].min()
    )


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
