"""Running replications: how long, where, and when to stop."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qgraph.base.findings import refuse
from qgraph.base.wording import counted, figure
from qgraph.engine.machine import MOST_ENTRIES
from qgraph.errors import InvalidInputError, NoExactMethodError, TooLargeError
from qgraph.model.workload import Workload
from qgraph.simulation.blueprint import make_blueprint
from qgraph.simulation.pilot import Pilot, fly
from qgraph.simulation.replication import Course, Tally, replicate
from qgraph.simulation.runner import run_tasks
from qgraph.simulation.timers import Timers
from qgraph.simulation.watch import Collapse

SAMPLES, MOST_REPLICATIONS = 20, 10_000
# In services: the default run, the first look at a precision, and the most spent on one.
_USUAL, _FIRST_LOOK, PATIENCE = 5e6, 5e5, 1e9
_USUAL_WITH_LOG, MOST_SERVICES = 2e5, 1e13
_LEAST_WARM_UP, _WARM_UP_SHARE, _WARM_UP_EVENTS = 20, 0.03, 2_000_000
_USUAL_SERVICES_IN_PERIODS, _FEW_CUSTOMERS, _SERVICES_TO_START = 3e7, 200_000, 5_000
_UNFILLED = 0.001  # The share of its mean number that a station may lack after the warm-up.
_PILOT = 1 << 30  # The key of its seed, which no round of replications reaches.


@dataclass(frozen=True)
class Request:
    seed: int
    customers: int | None = None
    precision: float | None = None
    replications: int = SAMPLES
    warm_up: int | None = None
    until: float | None = None
    log: bool = False
    progress: bool | None = None
    most_services: float = PATIENCE
    first_services: float = _FIRST_LOOK
    most_pilot_events: float = math.inf  # Also the most for all the warm-ups of a round.
    executor: Executor | None = field(default=None, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"executor": None}


class Experiment:
    """Rounds of replications. `samples[k]` holds the tallies of independent sample k."""

    def __init__(self, work: Workload, timers: Timers, request: Request) -> None:
        self.work, self.timers, self.request = work, timers, request
        if request.replications > MOST_REPLICATIONS:
            raise TooLargeError(
                f"The limit is {MOST_REPLICATIONS:,} replications: run longer ones."
            )
        if request.until is None and any(
            t.period == math.inf for t in work.behaviours.replays.values()
        ):
            raise InvalidInputError(
                "A Replay with no period comes to an end, so the model has no long run. Give it a "
                "period, or use simulate(until=…) or forecast()."
            )
        self.plan = make_blueprint(work, timers, request.log)
        self.is_empty = not (work.arrival.any() or any(work.populations))
        size = request.replications if request.replications > 1 else SAMPLES
        self.runs = 1 if request.log else request.replications
        self.samples: list[list[Tally]] = [] if self.is_empty else [[] for _ in range(size)]
        self.rounds: list[list[Course]] = []
        self.pilot = Pilot(0, 0, True, 1, 1, np.zeros(len(work.stations)), 0)
        self.warm_up = 0  # Of each replication in the last round, in customers.
        self.period_trips = 0.0  # The customers in a period, if that is too many to run.

    def seed(self, key: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.request.seed, spawn_key=(key,))

    @property
    def customers(self) -> int:
        return sum(tally.trips for sample in self.samples for tally in sample)

    @property
    def fell_over(self) -> int:
        return sum(tally.fell_over for sample in self.samples for tally in sample)

    def _lengths(self) -> tuple[int, int]:
        """The customers of the first round, and the most in all."""
        request, samples = self.request, len(self.samples)
        cost = max(self.pilot.events_per_trip - 1, 1.0)
        unasked = _USUAL_WITH_LOG if request.log else _USUAL
        services = request.first_services if request.precision else unasked
        usual = int(np.clip(services / cost, 20 * samples, 1e6))
        if request.customers is None:
            first, most = usual, int(request.most_services / cost)
        else:
            first = min(usual, request.customers) if request.precision else request.customers
            most = request.customers
        limit = MOST_ENTRIES / 2 if request.log else MOST_SERVICES
        if first * cost > limit or (request.customers is None and first * cost > 10 * PATIENCE):
            raise TooLargeError(
                f"{counted(first, 'customer')} with {figure(cost)} visits each would take too "
                "long. Give a smaller number of customers."
            )
        return first, most

    def _warm_up(self, length: float) -> int:
        if self.request.warm_up is not None:
            return self.request.warm_up
        affordable = max(
            length, max(_WARM_UP_EVENTS, self.pilot.events / 2) / self.pilot.events_per_trip
        )
        allowed = self.request.most_pilot_events / self.runs / self.pilot.events_per_trip
        affordable = min(affordable, max(length, allowed))
        return int(max(min(self.pilot.memory, affordable), _WARM_UP_SHARE * length, _LEAST_WARM_UP))

    def _fly(self) -> None:
        request = self.request
        ahead = 0 if request.precision else min(request.customers or 0, int(PATIENCE))
        try:
            (pilot,) = run_tasks(
                fly,
                [(self.plan, self.seed(_PILOT), ahead, request.most_pilot_events)],
                math.inf,
                progress=request.progress and None,
            )
        except Collapse:
            pilot = replace(
                self.pilot,
                events_per_trip=float(self.work.flow.sum() / self.work.arrival.sum()) + 1,
            )
        rate = pilot.rate if self.work.populations else float(self.work.arrival.sum())
        self.pilot = replace(
            pilot, rate=rate, memory=max(pilot.memory, rate * _longest_service(self.work))
        )

    def usual_lengths(self) -> tuple[int, int]:
        """The customers and the warm-up that a run would have, by a pilot."""
        self._fly()
        customers = self._lengths()[0]
        return customers, self._warm_up(customers / self.runs)

    def run(self, precision_now: Callable[[], float]) -> float | None:
        """Add rounds until the precision is reached. If it is not, the customers that it needs."""
        request = self.request
        if self.is_empty:
            return None
        if request.until is not None:
            return self._run_days(request.until, precision_now)
        self._fly()
        wanted, most = self._lengths()
        while True:
            self.add_round(self.courses(wanted))
            if self.fell_over and not self.customers:
                message = "Every run fell over at once: retries kept the overload going."
                raise refuse("unstable", message, "Cut the retries, or the load.")
            if (
                request.precision is None
                or self.fell_over
                or (reached := precision_now()) <= request.precision
            ):
                return None
            done = self.customers
            needed = _needed(done, reached, request.precision)
            wanted = int(min(max(needed - done, done / 2), 30 * done, most - done))
            # Without a limit from the user, a hopeless target is given up at once.
            is_hopeless = (
                request.customers is None
                and request.most_services == PATIENCE
                and needed > 4 * most
            )
            if wanted < len(self.samples) or is_hopeless:
                return needed

    def _run_days(self, until: float, precision_now: Callable[[], float]) -> float | None:
        """Each replication is one stretch of time from empty, and a round is one of each."""
        request, each = self.request, len(self.samples) // self.runs
        courses = [Course(0, [until / each] * each, 0.0)] * self.runs
        self.add_round(courses)
        while request.precision and (reached := precision_now()) > request.precision:
            needed = _needed(len(self.rounds), reached, request.precision)
            cost = (
                self.customers / len(self.rounds) * self.work.size + _SERVICES_TO_START * self.runs
            )
            if self.runs == 1 or needed * cost > request.most_services / 10:
                return _needed(self.customers, reached, request.precision)
            for _ in range(math.ceil(min(needed, 10 * len(self.rounds))) - len(self.rounds)):
                self.add_round(courses)
        return None

    def courses(self, customers: int) -> list[Course]:
        """Schedules are run in whole periods, unless that is far more than was asked for."""
        each, rate, period = len(self.samples), self.pilot.rate, self.plan.period
        self.warm_up = self._warm_up(customers / self.runs)
        sizes: list[float] = [customers // each + (k < customers % each) for k in range(each)]
        unasked = _USUAL_SERVICES_IN_PERIODS / self.pilot.events_per_trip
        affordable = max(3 * customers, _FEW_CUSTOMERS if self.request.customers else unasked)
        if each * rate * period <= affordable:
            return [
                Course(self.warm_up, b)
                for b in ([[n] for n in sizes] if self.runs > 1 else [sizes])
            ]
        self.period_trips, span = rate * period, customers / each / rate
        starts = period * (np.arange(self.runs) + 0.5) / self.runs * (self.runs > 1)
        return [
            Course(self.warm_up / rate, [span] * (each // self.runs), start)
            for start in starts.tolist()
        ]

    def add_round(self, courses: list[Course]) -> None:
        seeds, request = self.seed(len(self.rounds)).spawn(self.runs), self.request
        tasks = [(self.plan, *task, request.log) for task in zip(seeds, courses, strict=True)]
        warm_up, batches, start = courses[0]
        length = warm_up + sum(batches)  # In trips, or from a start, in time.
        each = self.pilot.events_per_trip if start is None else self.work.arrival.sum() or math.inf
        results = run_tasks(replicate, tasks, length * each, request.executor, request.progress)
        for sample, tally in zip(
            self.samples, (t for tallies in results for t in tallies), strict=True
        ):
            sample.append(tally)
        self.rounds.append(courses)

    def replayed(self, timers: Timers) -> Experiment:
        """The very same runs again, with other times observed."""
        again = Experiment(self.work, timers, replace(self.request, executor=None))
        for courses in self.rounds:
            again.add_round(courses)
        return again


def _needed(done: float, reached: float, precision: float) -> float:
    return 1.2 * done * min(reached / precision, 1e9) ** 2 if reached < math.inf else 10 * done


def _longest_service(work: Workload) -> float:
    """The time by which stations with many servers have filled up with their rare long services.

    No queue shows that, and a short pilot never meets them.
    """
    longest = 0.0
    suspects = np.flatnonzero((work.service_scv > 1) & (work.servers[work.station] > 2)).tolist()
    for slot in sorted(suspects, key=lambda s: -work.service_time[s] * work.service_scv[s])[:20]:
        law = work.law_of(slot)
        try:
            times, weights = law.atoms() if law.is_discrete else law.whole.atoms
        except NoExactMethodError:
            continue
        beyond = np.cumsum((times * weights)[::-1])[::-1] - times * np.cumsum(weights[::-1])[::-1]
        longest = max(longest, float(times[np.argmax(beyond <= _UNFILLED * law.mean)]))
    return longest
