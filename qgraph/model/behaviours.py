"""What real systems do beyond the textbook, as the compiled model holds it.

Every field here is a feature by its name. A method that does not declare it is ruled out.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from qgraph.base.values import Array
from qgraph.laws.service import ServiceLaw
from qgraph.model.parts.clock_use import ClockUse
from qgraph.model.parts.settled import (
    Assembly,
    Batching,
    Bucket,
    Calling,
    Demand,
    Due,
    Logic,
    Lottery,
    Scaler,
    StartUp,
    Supply,
    Timetable,
    Weights,
)
from qgraph.model.schedule import Steps

DISPATCHES = (
    *("probability", "round-robin", "shortest-queue", "two-choices", "fork"),
    *("fastest-service", "shortest-response"),
)
BY_CHANCE, ROUND_ROBIN, SHORTEST_QUEUE, TWO_CHOICES, FORK, BY_SERVICE, BY_RESPONSE = range(7)
JOINED = -2  # In place of a slot: the way leads a copy to its join.
Row = tuple[tuple[int, float], ...]  # Slots, each with a share or a number of copies.


class Fork(NamedTuple):
    """The customer's own move leads straight to the join. With no join, it leaves."""

    branches: Row
    quorum: int
    join: int | None  # The station.

    @property
    def copies(self) -> int:
        return int(sum(count for _, count in self.branches))


class Pool(NamedTuple):
    name: Any
    stations: tuple[int, ...]
    size: int
    drops: bool


class Breakdown(NamedTuple):
    up: ServiceLaw
    down: ServiceLaw

    @property
    def availability(self) -> float:
        return self.up.mean / (self.up.mean + self.down.mean)


# The other mappings are by slot.
_BY_STATION = (
    "blocking",
    "breakdowns",
    "shifts",
    "batching",
    "start_ups",
    "changeovers",
    "limits",
    "scalers",
    "sharing",
)
DETAILS = ("resources", "tests", "callings")  # Of other fields, and so no features themselves.
DETOURS = ("overflow", "abandon", "conditions")  # A customer's ways on, apart from its moves.


@dataclass(frozen=True, eq=False)
class Behaviours:
    priorities: dict[int, int] = field(default_factory=dict)  # The rank; 0 is the most urgent.
    patience: dict[int, ServiceLaw] = field(default_factory=dict)
    balking: dict[int, Array] = field(default_factory=dict)
    overflow: dict[int, Row] = field(default_factory=dict)
    abandon: dict[int, Row] = field(default_factory=dict)
    round_robin: dict[int, int] = field(default_factory=dict)  # Equal numbers share their turns.
    shortest_queue: dict[int, int] = field(default_factory=dict)  # Queues compared; 0 for all.
    quickest: dict[int, int] = field(default_factory=dict)  # BY_SERVICE or BY_RESPONSE.
    forks: dict[int, Fork] = field(default_factory=dict)
    copies: dict[int, int] = field(default_factory=dict)  # At a slot for copies: who forked them.
    gaps: dict[int, ServiceLaw] = field(default_factory=dict)
    batches: dict[int, ServiceLaw] = field(default_factory=dict)
    paces: dict[int, Steps] = field(default_factory=dict)  # Factors on the arrival rate.
    shifts: dict[int, Steps] = field(default_factory=dict)  # Servers on duty.
    blocking: dict[int, bool] = field(default_factory=dict)
    breakdowns: dict[int, Breakdown] = field(default_factory=dict)
    pools: tuple[Pool, ...] = ()  # In the order in which their places are taken.
    resources: tuple[Supply, ...] = ()
    needs: dict[int, tuple[Demand, ...]] = field(default_factory=dict)
    batching: dict[int, Batching] = field(default_factory=dict)
    start_ups: dict[int, StartUp] = field(default_factory=dict)
    changeovers: dict[int, dict[tuple[int, int], ServiceLaw]] = field(default_factory=dict)
    kits: dict[int, Assembly] = field(default_factory=dict)  # At the slots of the parts.
    replays: dict[int, Timetable] = field(default_factory=dict)
    service_paces: dict[int, Steps] = field(default_factory=dict)  # Mean service times.
    assigns: dict[int, tuple[tuple[str, Lottery | Logic], ...]] = field(default_factory=dict)
    admits: dict[int, Logic] = field(default_factory=dict)
    rank_rules: dict[int, Logic] = field(default_factory=dict)
    service_rules: dict[int, Logic] = field(default_factory=dict)  # Their mean counts as 0.
    conditions: dict[int, Row] = field(default_factory=dict)  # The shares only set a scale.
    tests: dict[int, tuple[Logic, ...]] = field(default_factory=dict)
    calls: dict[int, Row] = field(default_factory=dict)  # With the attempts if none times out.
    callings: dict[int, tuple[Calling, ...]] = field(default_factory=dict)
    called: dict[int, int] = field(default_factory=dict)  # Of a slot for requests: one before it.
    deadlines: dict[int, Due] = field(default_factory=dict)
    limits: dict[int, Bucket] = field(default_factory=dict)
    scalers: dict[int, Scaler] = field(default_factory=dict)
    sharing: dict[int, Weights] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return any(vars(self).values())

    def used(self, station_of: Array) -> Iterator[tuple[str, Any]]:
        """Each behaviour in use, with the stations that have it."""
        for each in fields(self):
            if each.name not in DETAILS and (entries := getattr(self, each.name)):
                if each.name == "pools":
                    yield each.name, [k for pool in entries for k in pool.stations]
                else:
                    is_by_slot = each.name not in _BY_STATION
                    yield each.name, station_of[list(entries)] if is_by_slot else list(entries)

    @property
    def can_fail(self) -> bool:
        return bool(self.calls or self.deadlines)

    @property
    def choosing(self) -> list[int]:
        """The slots whose way on depends on who is at the next stations."""
        return [*self.shortest_queue, *self.quickest]

    @property
    def early(self) -> list[int]:
        """The slots to which someone may come before time 0, and then wait for the opening."""
        return [slot for slot, table in self.replays.items() if table.times[0] < table.lead]

    def schedules(self) -> list[Steps]:
        rosters = (each.shifts for each in self.resources if each.shifts is not None)
        lists = (Steps(each.times, each.times, each.period) for each in self.replays.values())
        return [
            *self.paces.values(),
            *self.shifts.values(),
            *self.service_paces.values(),
            *rosters,
            *lists,
        ]

    def logic(self) -> list[Logic]:
        """Every rule."""
        assigned = (v for pairs in self.assigns.values() for _, v in pairs if isinstance(v, Logic))
        tests = (test for each in self.tests.values() for test in each)
        return [
            *self.admits.values(),
            *self.rank_rules.values(),
            *self.service_rules.values(),
            *assigned,
            *tests,
        ]

    def turning_away(self, station_of: Array) -> list[int]:
        """The slots at which a rule, a need or a rate limit can refuse a customer."""
        limited = [k for k, bucket in self.limits.items() if not bucket.waits]
        needy = (s for s, demands in self.needs.items() if not all(d.waits for d in demands))
        return [
            *self.admits,
            *needy,
            *(np.flatnonzero(np.isin(station_of, limited)).tolist() if limited else ()),
        ]

    def calls_made(self) -> Iterator[tuple[int, int, Calling]]:
        """Each with the slots of its caller and its callee."""
        for slot, row in self.calls.items():
            for (head, _), call in zip(row, self.callings[slot], strict=True):
                yield slot, head, call

    @property
    def period(self) -> float:
        """The longest with which a schedule or a rule repeats, or 0."""
        return max(self.periods(), default=0.0)

    def periods(self) -> set[float]:
        repeating = {each.period for each in self.schedules() if each.period < np.inf}
        return repeating | self.clock_use().periods

    def clock_use(self) -> ClockUse:
        rules = {id(rule): rule for rule in self.logic()}
        if not any("now" in rule.words for rule in rules.values()):
            return ClockUse([], (), ())
        pairs = (pair for each in self.assigns.values() for pair in each)
        assigned = [(name, rule) for name, rule in pairs if isinstance(rule, Logic)]
        ranks = list(self.rank_rules.values())
        may_hold_a_time = {id(rule) for rule in (*ranks, *(rule for _, rule in assigned))}
        others = (rule for key, rule in rules.items() if key not in may_hold_a_time)
        return ClockUse(assigned, ranks, others)

    def rows(self, name: str) -> dict[int, Row]:
        """The ways on by one of the DETOURS, by "forks" or by "calls"."""
        if name == "forks":
            return {slot: fork.branches for slot, fork in self.forks.items()}
        return getattr(self, name)

    def arcs(self, *names: str) -> tuple[Array, Array, Array]:
        """Tails, heads and weights of these kinds of way on."""
        rows = (item for name in names for item in self.rows(name).items())
        found = [
            (tail, head, weight) for tail, row in rows for head, weight in row if head != JOINED
        ]
        table = np.array(found, dtype=float).reshape(-1, 3)
        return table[:, 0].astype(np.int64), table[:, 1].astype(np.int64), table[:, 2]

    def taken(self, origins: Array, renumbered: Array) -> Behaviours:
        """For new slots that are like `origins`. Ways lead to `renumbered` slots, unless -1."""
        if not self:
            return self

        def row(old: Row) -> Row:
            ways = ((s if s == JOINED else int(renumbered[s]), weight) for s, weight in old)
            return tuple(way for way in ways if way[0] != -1)

        changes: dict[str, Any] = {}
        for each in fields(self):
            if each.name not in (*_BY_STATION, "pools", "resources") and (
                old := getattr(self, each.name)
            ):
                kept = np.flatnonzero(np.isin(origins, list(old)))
                changes[each.name] = {int(s): old[origins[s]] for s in kept}
        for name in changes.keys() & {*DETOURS, "calls"}:
            changes[name] = {slot: row(old) for slot, old in changes[name].items()}
        for slot, fork in changes.get("forks", {}).items():
            changes["forks"][slot] = fork._replace(branches=row(fork.branches))
        for name in changes.keys() & {"copies", "called"}:
            changes[name] = {
                slot: int(renumbered[origin]) for slot, origin in changes[name].items()
            }
        return replace(self, **changes)


NO_BEHAVIOURS = Behaviours()
