"""Running replications: how long, where, and when to stop."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qgraph.base.parallel import local_cores, run_all
from qgraph.base.progress import progress_bar
from qgraph.base.wording import counted, figure
from qgraph.errors import TooLargeError
from qgraph.model.model import Workload
from qgraph.simulation.blueprint import make_blueprint
from qgraph.simulation.pilot import Pilot, fly
from qgraph.simulation.replication import MOST_VISITS, Tally, replicate
from qgraph.simulation.timers import Timers

SAMPLES, MOST_REPLICATIONS = 20, 10_000
# In services: the default run, the first look at a precision, and the most spent on one.
_USUAL, _FIRST_LOOK, PATIENCE = 5e6, 5e5, 1e9
_USUAL_WITH_LOG, MOST_SERVICES = 2e5, 1e13
_LEAST_WARM_UP, _WARM_UP_SHARE, _WARM_UP_EVENTS = 20, 0.03, 2_000_000
_PILOT = 1 << 30  # The key of its seed, which no round of replications reaches.


@dataclass(frozen=True)
class Request:
    seed: int
    customers: int | None = None
    precision: float | None = None
    replications: int = SAMPLES
    warm_up: int | None = None
    log: bool = False
    progress: bool | None = None
    most_services: float = PATIENCE
    first_services: float = _FIRST_LOOK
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
        self.plan = make_blueprint(work, timers)
        self.is_empty = not (work.arrival.any() or any(work.populations))
        size = request.replications if request.replications > 1 else SAMPLES
        self.runs = 1 if request.log else request.replications
        self.samples: list[list[Tally]] = [] if self.is_empty else [[] for _ in range(size)]
        self.rounds: list[tuple[int, int]] = []  # Customers, and the warm-up of each replication.
        self.pilot = Pilot(0, 0, True, 1, np.zeros(len(work.stations)), 0)

    def seed(self, key: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.request.seed, spawn_key=(key,))

    @property
    def customers(self) -> int:
        return sum(tally.trips for sample in self.samples for tally in sample)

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
        limit = MOST_VISITS if request.log else MOST_SERVICES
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
        return int(max(min(self.pilot.memory, affordable), _WARM_UP_SHARE * length, _LEAST_WARM_UP))

    def run(self, precision_now: Callable[[], float]) -> float | None:
        """Add rounds until the precision is reached. If it is not, the customers that it needs."""
        request = self.request
        if self.is_empty:
            return None
        ahead = 0 if request.precision else min(request.customers or 0, int(PATIENCE))
        self.pilot = fly(self.plan, self.seed(_PILOT), ahead)
        wanted, most = self._lengths()
        while True:
            self.add_round(wanted, self._warm_up(wanted / self.runs))
            if request.precision is None or (reached := precision_now()) <= request.precision:
                return None
            done = self.customers
            needed = (
                1.2 * done * min(reached / request.precision, 1e9) ** 2
                if reached < math.inf
                else 10 * done
            )
            wanted = int(min(max(needed - done, done / 2), 30 * done, most - done))
            # Without a limit from the user, a hopeless target is given up at once.
            is_hopeless = (
                request.customers is None
                and request.most_services == PATIENCE
                and needed > 4 * most
            )
            if wanted < len(self.samples) or is_hopeless:
                return needed

    def add_round(self, customers: int, warm_up: int) -> None:
        each = len(self.samples)
        sizes = [customers // each + (k < customers % each) for k in range(each)]
        seeds = self.seed(len(self.rounds)).spawn(self.runs)
        batches = [[size] for size in sizes] if self.runs > 1 else [sizes]
        tasks = [
            (self.plan, *task, warm_up, self.request.log)
            for task in zip(seeds, batches, strict=True)
        ]
        results = run_tasks(replicate, tasks, self.request.executor, self.request.progress)
        for sample, tally in zip(
            self.samples, (t for tallies in results for t in tallies), strict=True
        ):
            sample.append(tally)
        self.rounds.append((customers, warm_up))

    def replayed(self, timers: Timers) -> Experiment:
        """The very same runs again, with other times observed."""
        again = Experiment(self.work, timers, replace(self.request, executor=None))
        for customers, warm_up in self.rounds:
            again.add_round(customers, warm_up)
        return again


def run_tasks(
    function: Callable[..., Any],
    tasks: list[tuple[Any, ...]],
    remote: Executor | None,
    progress: bool | None,
) -> list[Any]:
    """Each task starts with its blueprint. Run here, it gets an event that says when to stop."""
    with progress_bar("Simulating", len(tasks), progress) as update:
        if remote is not None:
            return run_all(remote, function, tasks, update)
        from qgraph.simulation.kernel.build import kernel_for

        kernel_for(tasks[0][0].switches)
        # The kernel releases the interpreter's lock, so threads use every core.
        stop = threading.Event()
        with ThreadPoolExecutor(min(local_cores(), len(tasks))) as threads:
            try:
                return run_all(threads, function, [(*task, stop) for task in tasks], update)
            finally:
                stop.set()
