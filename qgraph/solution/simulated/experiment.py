"""Running replications: how long, where, and when to stop."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from qgraph.base.findings import refuse
from qgraph.base.values import Array
from qgraph.base.wording import counted, figure
from qgraph.engine.machine import MOST_ENTRIES
from qgraph.errors import InvalidInputError, TooLargeError
from qgraph.model.workload import Workload
from qgraph.simulation.blueprint import make_blueprint
from qgraph.simulation.evidence.pilot import Allowance, Pilot, run_pilot
from qgraph.simulation.evidence.tails import Backlog, Tail, backlog_behind, heavy_tails
from qgraph.simulation.replication import Course, Tally, replicate
from qgraph.simulation.runner import run_tasks
from qgraph.simulation.timers import Timers
from qgraph.solution.simulated.books import imbalance

SAMPLES, MOST_REPLICATIONS = 20, 10_000
# In services: the default run, the first look at a precision, and the most spent on one.
_USUAL, _FIRST_LOOK, PATIENCE = 5e6, 5e5, 1e9
_USUAL_WITH_LOG, MOST_SERVICES = 2e5, 1e13
_LEAST_WARM_UP, _WARM_UP_SHARE, _WARM_UP_EVENTS = 20, 0.03, 2_000_000
_USUAL_SERVICES_IN_PERIODS, _FEW_CUSTOMERS, _SERVICES_TO_START = 3e7, 200_000, 5_000
# A run shorter than this many memories has too few spells of congestion to judge by.
MEMORIES = 12
# Unasked, a run grows to that length for up to this many events: about a second.
_EVENTS_FOR_MEMORIES = 30_000_000
# Runs whose books do not balance are made again, with this many times their length as a warm-up,
_LENGTHENING = 3
# as long as all those warm-ups take no more events than this: a few seconds.
_MOST_WARM_UP_EVENTS = 200_000_000
# The keys of the seeds of the pilot and of the experiments on tails, which no round reaches.
_PILOT = 1 << 30
_TAILS = _PILOT + 1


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
        rate = self.plan.arrival_rate
        visits = float(work.flow.sum()) / (rate or 1)
        self.pilot = Pilot(visits + 1, math.inf if work.populations else rate)
        self.imbalance: str | None = None  # What the books of the last round showed to drift.
        self._least_warm_up = 0
        self._backlogs: dict[int, Backlog] = {}
        self.warm_up = 0  # Of each replication in the last round, in customers.
        self.period_trips = 0.0  # The customers in a period, if that is too many to run.

    def seed(self, key: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.request.seed, spawn_key=(key,))

    @property
    def customers(self) -> int:
        return sum(tally.trips for sample in self.samples for tally in sample)

    @property
    def events(self) -> float:
        """Roughly, those of the pilot and of all the rounds."""
        trips = self.customers + self.warm_up * self.runs * len(self.rounds)
        return self.pilot.events + trips * self.pilot.events_per_trip

    @property
    def fallen(self) -> list[int]:
        """The runs that fell into a second regime, numbered through all the rounds."""
        rounds = enumerate(zip(*self.samples, strict=True))
        return [
            number * self.runs + k * self.runs // len(tallies)
            for number, tallies in rounds
            for k, tally in enumerate(tallies)
            if tally.fell_over
        ]

    @cached_property
    def tails(self) -> list[Tail]:
        """Ask only after the pilot. A run of a stated length has none."""
        return [] if self.pilot.last is None else list(heavy_tails(self.plan, self.pilot.last))

    def backlog_behind(self, tail: Tail) -> Backlog:
        assert self.pilot.last is not None
        if tail.instruction not in self._backlogs:
            found = backlog_behind(self.plan, tail, self.pilot.last, self.seed(_TAILS))
            self._backlogs[tail.instruction] = found
        return self._backlogs[tail.instruction]

    @property
    def has_no_mean(self) -> Array:
        """By station, whether its mean wait is infinite (Scheller-Wolf and Sigman, 1997).

        It is where a single time of infinite variance makes a queue build up without limit.
        """
        endless = (self.backlog_behind(t).proven for t in self.tails if not t.has_variance)
        return np.logical_or.reduce([np.zeros(len(self.work.stations), dtype=bool), *endless])

    @property
    def memory(self) -> float:
        """The trips that a warm-up needs."""
        longest = max((tail.time_to_fill for tail in self.tails if tail.is_crowded), default=0)
        return max(self.pilot.memory, longest * self.pilot.rate if longest else 0)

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
        # Where the pilot gave up, a warm-up as long as the pilot would be no better.
        affordable = min(affordable, length if self.pilot.moving else max(length, allowed))
        # The start is a bias that no interval shows, so it is waited out whatever the length.
        least = max(self.pilot.settling, self._least_warm_up, _LEAST_WARM_UP)
        return int(max(min(self.memory, affordable), _WARM_UP_SHARE * length, least))

    def _affords_periods(self, customers: int) -> bool:
        """Periods are run whole, unless that is far more than was asked for."""
        unasked = _USUAL_SERVICES_IN_PERIODS / self.pilot.events_per_trip
        affordable = max(3 * customers, _FEW_CUSTOMERS if self.request.customers else unasked)
        period = self.plan.period
        return period > 0 and len(self.samples) * self.pilot.rate * period <= affordable

    def _run_pilot(self, customers: int = 0) -> None:
        request = self.request
        ahead = 0 if request.precision else min(request.customers or 0, int(PATIENCE))
        in_periods = self._affords_periods(max(ahead, customers))
        task = self.plan, self.seed(_PILOT), Allowance(ahead, request.most_pilot_events, in_periods)
        (pilot,) = run_tasks(run_pilot, [task], math.inf, progress=request.progress and None)
        self.pilot = pilot if self.work.populations else replace(pilot, rate=self.plan.arrival_rate)

    def usual_lengths(self) -> tuple[int, int]:
        """The customers and the warm-up that a run would have, by a pilot."""
        customers = self._at_least_its_memory(*self.prepare())
        return customers, self._warm_up(customers / self.runs)

    def prepare(self) -> tuple[int, int]:
        """Run the pilot. Returns the customers of the first round, and the most in all."""
        self._run_pilot()
        return self._lengths()

    def add_customers(self, customers: int) -> None:
        if self._affords_periods(customers) and not self.pilot.in_periods:
            self._run_pilot(customers)
        self._add_balanced_round(customers)
        if self.fallen and not self.customers:
            message = "Every run fell over at once: an overload kept itself going."
            raise refuse("unstable", message, "Cut the load, or any retries.")

    def _at_least_its_memory(self, customers: int, most: int) -> int:
        """A length that was left to us grows to what the network needs, if that costs little."""
        request, needed = self.request, math.ceil(MEMORIES * self.pilot.swing)
        is_ours = (request.customers is None or request.precision) and not request.log
        is_cheap = needed <= most and needed * self.pilot.events_per_trip <= _EVENTS_FOR_MEMORIES
        return (
            max(customers, needed) if is_ours and is_cheap and self.pilot.is_settled else customers
        )

    def run(self, precision_now: Callable[[], float]) -> float | None:
        """Add rounds until the precision is reached. If it is not, the customers that it needs."""
        request = self.request
        if self.is_empty:
            return None
        if request.until is not None:
            return self._run_days(request.until, precision_now)
        wanted, most = self.prepare()
        wanted = self._at_least_its_memory(wanted, most)
        while True:
            self.add_customers(wanted)
            if (
                request.precision is None
                or self.fallen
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

    def _add_balanced_round(self, customers: int) -> None:
        """If the books show a drift, the round is made again with a longer warm-up."""
        request, pilot = self.request, self.pilot
        most_events = min(_MOST_WARM_UP_EVENTS, self.runs * request.most_pilot_events)
        while True:
            self.add_round(self.courses(customers))
            last = [sample[-1] for sample in self.samples]
            self.imbalance = None if self.period_trips else imbalance(self.plan, pilot, last)
            longer = _LENGTHENING * (self.warm_up + customers // self.runs)
            is_affordable = longer * self.runs * pilot.events_per_trip <= most_events
            may_lengthen = request.warm_up is None and pilot.is_settled and is_affordable
            if self.imbalance is None or not may_lengthen:
                return
            self._least_warm_up = longer
            self.rounds.pop()
            for sample in self.samples:
                sample.pop()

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
        """Where whole periods cost too much, each run samples another part of one."""
        each, rate, period = len(self.samples), self.pilot.rate, self.plan.period
        self.warm_up, tipping = self._warm_up(customers / self.runs), self.pilot.tipping
        if not period or self._affords_periods(customers):
            sizes: list[float] = [customers // each + (k < customers % each) for k in range(each)]
            batches = [[size] for size in sizes] if self.runs > 1 else [sizes]
            return [Course(self.warm_up, each_run, None, tipping) for each_run in batches]
        self.period_trips, span = rate * period, customers / each / rate
        starts = period * (np.arange(self.runs) + 0.5) / self.runs * (self.runs > 1)
        return [
            Course(self.warm_up / rate, [span] * (each // self.runs), start, tipping)
            for start in starts.tolist()
        ]

    def add_round(self, courses: list[Course]) -> None:
        seeds, request = self.seed(len(self.rounds)).spawn(self.runs), self.request
        tasks = [(self.plan, *task, request.log) for task in zip(seeds, courses, strict=True)]
        warm_up, batches, start, _ = courses[0]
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
