"""How far a choice of servers is from the targets: by formula for a search, and for sure."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from qgraph.base.findings import Finding, Report
from qgraph.base.values import Array
from qgraph.checks.stability import judged
from qgraph.errors import InvalidInputError, InvalidNetworkError, NoExactMethodError, held_warnings
from qgraph.model.faults import Faults
from qgraph.model.workload import Workload
from qgraph.planning.shared import Shared
from qgraph.planning.targets import Limits, Reading
from qgraph.queues.erlang import delay
from qgraph.simulation.timers import Timers
from qgraph.solution.simulated.doubts import doubts
from qgraph.solution.simulated.experiment import Experiment, Request
from qgraph.solution.simulated.result import Simulation
from qgraph.solution.simulated.run import simulated
from qgraph.solution.solution import SEED, Solution
from qgraph.solvers.choice import Choice
from qgraph.solvers.reductions import reduced
from qgraph.travel.waits import wait_at

_PROOF_TRIALS = 2_000
_FIRST_SERVICES, _MOST_SERVICES = 2e5, 1e7
_CAUTION = 1.2  # On an interval, since a run is looked at several times as it grows.
_UNSEEN, _SHARES = (
    4,
    ("loss", "abandonment", "error", "late", "station_loss", "station_abandonment"),
)
_PAIRED = 0.1  # The doubt about a difference between two plans, beside that about either.
_FAR = 0.3  # A formula that misses a target by this share is believed.


@dataclass(frozen=True)
class Verdict:
    """`excess` is how far the targets are overshot, as shares of them; 0 if all are met."""

    excess: float
    strain: Array  # For each count, a guess at how much one more would help.
    achieved: dict[str, float] = field(default_factory=dict)
    misses: tuple[str, ...] = ()
    exact: bool = True
    is_sure: bool = True  # It is exact, or a trusted interval lies on one side of the targets.
    readings: tuple[Reading, ...] = ()  # With the half-widths by which they were judged.
    fell_over: bool = False
    pools: Any = None  # Their measures.


class Look(NamedTuple):
    """At a growing run: its tightest target, as a share of the limit."""

    value: float
    half_width: float


class NoFormula(Exception):
    """The judge that uses formulas has none for this model."""


class Judge:
    """Goes by formulas, exact or not, and so is quick enough for a search."""

    def __init__(
        self,
        work: Workload,
        targets: Limits,
        rooms: Array,
        shared: Shared,
        tick: Callable[[], None],
    ) -> None:
        self.shared = shared
        self.work, self.targets, self.rooms, self._tick = work, targets, rooms, tick
        self.verdicts: dict[bytes, Verdict] = {}

    def __call__(self, servers: Array) -> Verdict:
        if (key := servers.tobytes()) not in self.verdicts:
            with held_warnings():
                self.verdicts[key] = self._assess(servers)
            self._tick()
        return self.verdicts[key]

    @property
    def patience(self) -> int:
        """How many more solves a proof is worth. A percentile costs time at every station."""
        is_timed = self.targets.travel_time < math.inf
        is_formula = all(verdict.exact for verdict in self.verdicts.values())
        return (
            _PROOF_TRIALS
            // (1 + is_timed * len(self.work.stations) // 3)
            // (1 if is_formula else 20)
        )

    @property
    def rejected_exactly(self) -> bool:
        return all(verdict.exact for verdict in self.verdicts.values() if verdict.excess)

    def caution(self, result: Any, readings: list[Reading]) -> float:
        """The factor on each half-width."""
        return _CAUTION

    def estimate(self, servers: Array) -> float | None:
        """The excess, as cheaply as it can be had; None if that is not cheap."""
        return self(servers).excess

    def _assess(self, servers: Array) -> Verdict:
        servers, counts = np.split(servers.copy(), [len(self.rooms)])
        room, faults = np.where(self.rooms, servers, self.work.room), Faults()
        work = replace(self.work, servers=servers, room=room, may_grow=None, fragile=None)
        work = judged(self.shared.applied(work, counts), faults)
        if errors := [finding for finding in faults.findings() if finding.severity == "error"]:
            verdict = self._overloaded(errors)
        else:
            verdict = self._measure(work)
        shared = self.shared.strain(counts, verdict.strain, verdict.pools)
        return replace(verdict, strain=np.append(verdict.strain, shared))

    def _overloaded(self, errors: Any, exact: bool = True) -> Verdict:
        overloaded = [self.work.stations.index[name] for f in errors for name in f.nodes]
        strain = np.bincount(overloaded, minlength=len(self.work.stations)).astype(float)
        return Verdict(math.inf, strain, misses=(errors[0].message,), exact=exact)

    def _measure(self, work: Workload) -> Verdict:
        choice = Choice(work, is_hurried=True)
        found = reduced(work, True) or choice.exact() or choice.approximate(by_default=False)
        if found is None:
            raise NoFormula
        solution = Solution(found, Report(work.kind, ()))
        return self._verdict(solution, self._readings(solution, "product"))

    def _readings(self, solution: Solution, method: str) -> list[Reading]:
        targets, work = self.targets, solution._work
        readings = [r._replace(exact=solution.exact) for r in targets.of_means(solution)]
        k = solution._class_position(targets.customer_class)
        if targets.travel_time < math.inf:
            timer = solution._timer
            try:
                trip = (
                    timer.whole_stay(k) if targets.route is None else timer.along(targets.route, k)
                )
                law = timer.law(trip, method, False, False)
            except NoExactMethodError:
                law = None
            if law is None:
                raise NoFormula
            readings.append(targets.of_travel(law))
        for at in self._waited_at(work):
            slots = solution._slots_at(work.stations[at], targets.customer_class)
            wait = wait_at(solution._solved, at, slots)
            if wait is None and method != "product":
                raise NoFormula
            level = (
                wait.service_level(targets.wait[at])
                if wait
                else _rough_level(solution, at, targets.wait[at])
            )
            readings.append(targets.of_wait(work.stations[at], at, level, 0.0, wait is not None))
        return readings

    def _waited_at(self, work: Workload) -> list[int]:
        whose = self.targets.customer_class
        own = (
            np.ones(work.size)
            if whose is None
            else work.customer_class == work.classes.index[whose]
        )
        return np.flatnonzero(np.isfinite(self.targets.wait) & (work.by_station(own) > 0)).tolist()

    def _verdict(self, result: Any, readings: list[Reading]) -> Verdict:
        waits = np.asarray(result.mean_queue)
        strain, achieved, misses = waits / (waits.sum() or 1), dict[str, float](), []
        # In an open network only unlimited servers do away with waiting altogether.
        is_limit = self.work.kind == "open" and (result._work.is_delay > self.work.is_delay).any()
        excess, is_missed, caution = 0.0, False, self.caution(result, readings)
        readings = [each._replace(half_width=caution * each.half_width) for each in readings]
        for reading in readings:
            achieved[reading.key] = max(achieved.get(reading.key, 0.0), reading.value)
            margin = reading.half_width
            slack = 1 + 1e-12 if reading.station is not None else 1 - 1e-12 * is_limit
            if reading.value + margin > reading.limit * slack:
                over = max(min(reading.value + margin, 1e100) / reading.limit - 1, 1e-12)
                excess = excess + over
                is_missed = is_missed or reading.value - margin > reading.limit * slack
                misses.append(reading.miss)
                if reading.station is not None:
                    strain[reading.station] += over
        if "late" in achieved:
            achieved["service_level"] = 1 - achieved.pop("late")
        exact = all(reading.exact for reading in readings) and result.exact
        is_sure = exact or (result.method == "simulation" and (is_missed or not excess))
        facts = achieved, tuple(misses[:3]), exact, is_sure, tuple(readings)
        return Verdict(excess, strain, *facts, pools=result.pools)


def _rough_level(solution: Solution, station: int, time: float) -> float:
    """Erlang's chance of waiting, and an exponential wait with the solution's own mean."""
    servers, name = solution._work.servers[[station]], solution._work.stations[station]
    load = np.minimum(solution.utilization[name], 1 - 1e-9) * np.minimum(servers, 1e9)
    chance, mean = float(delay(np.minimum(servers, 1e9), load)[0]), solution.waiting_time[name]
    return 1 - chance * math.exp(-time * chance / mean) if mean else 1.0


class CarefulJudge(Judge):
    """Passes a plan only on an exact answer, or on a simulation's interval.

    Every plan is simulated with the same random numbers, for as long as it takes to tell.
    """

    seed, most_services = SEED, _MOST_SERVICES

    def __init__(self, guide: Judge, has_formula: bool) -> None:
        super().__init__(guide.work, guide.targets, guide.rooms, guide.shared, guide._tick)
        self._guide, self._has_formula, self.believes_guide = guide, has_formula, True
        self._looks: list[Look] = []  # At the run in hand,
        self._passed: list[Look] = []  # and at that of the last plan to pass.

    def estimate(self, servers: Array) -> float | None:
        try:
            return self._guide(servers).excess if self._has_formula else None
        except NoFormula:
            return None

    def _assess(self, servers: Array) -> Verdict:
        if (rough := self.estimate(servers)) is not None:
            verdict = self._guide(servers)
            if verdict.exact or (self.believes_guide and rough > _FAR):
                return verdict
        return super()._assess(servers)

    def _measure(self, work: Workload) -> Verdict:
        report = Report(work.kind, ())
        if (found := reduced(work, True) or Choice(work, is_hurried=True).exact()) is not None:
            with suppress(NoFormula):
                solution = Solution(found, report)
                return self._verdict(solution, self._readings(solution, "auto"))
        targets = self.targets
        classes = (
            [] if targets.customer_class is None else [work.classes.index[targets.customer_class]]
        )
        timers = Timers(
            work, [targets.route] * (targets.route is not None), self._waited_at(work), classes
        )
        request = Request(
            self.seed,
            precision=0.5,
            most_services=self.most_services,
            first_services=min(_FIRST_SERVICES, self.most_services),
            most_pilot_events=max(self.most_services, 1e6),
            progress=False,
        )
        self._looks = []
        try:
            # Precision counts as 1 while the targets are in doubt, which quadruples the run.
            run = simulated(
                Experiment(work, timers, request),
                report,
                self._doubt,
            )
        except InvalidNetworkError as error:
            return self._overloaded(error.report.findings, exact=False)
        if run.fell_over and work.fragile is not None:
            names = work.stations.pick(np.flatnonzero(work.fragile))
            fall = Finding("metastable", "error", "Retries made it fall over.", "", names)
            return replace(self._overloaded([fall], exact=False), fell_over=True)
        if not (verdict := self._observed(run)).excess:
            self._passed = self._looks
        return verdict if run.converged or verdict.excess else replace(verdict, is_sure=False)

    def _doubt(self, run: Simulation) -> float:
        verdict = self._observed(run)
        # A run that is too short errs on the low side, so a miss stands but a pass does not.
        is_settled = verdict.is_sure and (
            verdict.excess or not any(doubts(run._experiment, run._pool))
        )
        shares = [(r.value / r.limit, r.half_width / r.limit) for r in verdict.readings if r.limit]
        self._looks.append(Look(*max(shares, key=sum, default=(0, 0))))
        return 0 if is_settled or (verdict.excess and self._is_bound_to_fail()) else 1

    def _is_bound_to_fail(self) -> bool:
        """With the same random numbers, it will end about as far from the last plan as now."""
        if not 1 < len(self._looks) < len(self._passed):
            return False
        now, then = self._looks[-1], self._passed[len(self._looks) - 1]
        return sum(self._passed[-1]) + now.value - then.value > 1 + _PAIRED * now.half_width

    def _observed(self, run: Simulation) -> Verdict:
        targets, stations = self.targets, run._work.stations
        readings = list(targets.of_means(run))
        try:
            if targets.travel_time < math.inf:
                readings.append(
                    targets.of_travel(run._observed(targets.route, targets.customer_class))
                )
            for at in self._waited_at(run._work):
                level, width = run._service_level(
                    stations[at], targets.wait[at], targets.customer_class
                )
                readings.append(targets.of_wait(stations[at], at, level, width, False))
        except InvalidInputError as error:  # Nobody was seen to make the trip.
            readings.append(Reading("unseen", 0.0, 1.0, str(error), None, 1.0, False))
        # A share that is too small to be seen is not thereby known to be 0.
        least = _UNSEEN / max(run.customers, 1)
        readings = [
            r._replace(half_width=max(r.half_width, least))
            if r.key in _SHARES and r.limit < 1
            else r
            for r in readings
        ]
        return self._verdict(run, readings)
