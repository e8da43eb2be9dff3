"""The two ways to follow a network through time: one station's chain, and the engine."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np

from qgraph.base.values import Array
from qgraph.errors import NoExactMethodError, TooLargeError, warn_approximate
from qgraph.model.workload import Workload
from qgraph.simulation.blueprint import Blueprint, make_blueprint
from qgraph.simulation.days import Days, live
from qgraph.simulation.replication import Run
from qgraph.simulation.runner import run_tasks
from qgraph.simulation.start import start_of
from qgraph.simulation.timers import Timers
from qgraph.solution.forecasts.result import Course
from qgraph.solution.horizon import refuse_too_many, visits_within
from qgraph.solvers.chain import transient_station

_GROUPS, _USUAL_VISITS, _MOST_VISITS, _USUAL_RUNS = 20, 2e6, 2e8, 500
_MOST_PERIODS = 1024


class Options(NamedTuple):
    method: str = "auto"
    runs: int | None = None
    seed: int = 0
    executor: Executor | None = None
    progress: bool | None = None
    is_periodic: bool = False
    wait: float = 0.0  # That of a service level which is sure to be asked for.


class _Chain:
    groups = 0

    def __init__(self, work: Workload, present: int, times: Array, how: Options) -> None:
        self._work = work
        self._solved = transient_station.TransientStation(
            work, present, times, how.is_periodic, how.wait
        )
        self._in_time: dict[float, Array] = {}

    def _placed(self, row: Array) -> Array:
        rows = np.zeros((len(self._work.stations), len(row)))
        rows[self._work.station[0]] = row
        return rows

    def total(self, name: str, without: int | None) -> Array:
        solved = self._solved
        in_all: dict[str, Any] = {
            "inside": lambda: solved.number,
            "began": lambda: solved.came,
            "quit": lambda: solved.gave_up,
            "lost": lambda: np.maximum(solved.came - solved.joined, 0),
            "left": lambda: np.maximum(solved.joined - solved.gave_up, 0),
            "failed": lambda: 0 * solved.came,
            "stayed": lambda: solved.waited + in_all["left"]() * self._work.service_time[0],
        }
        if name in in_all:
            return in_all[name]()[None]
        return self._placed(getattr(solved, name))

    def in_time(self, wait: float, without: int | None) -> Array:
        if wait not in self._in_time:
            self._in_time[wait] = self._placed(self._solved.in_time(wait))
        return self._in_time[wait]


class _Runs:
    def __init__(self, days: list[Days]) -> None:
        self._days, self.groups = days, len(days)
        self._sums: dict[Any, tuple[Array, Array]] = {}

    def _mean(self, key: Any, parts: Any, without: int | None) -> Array:
        if key not in self._sums:
            self._sums[key] = (stacked := np.array(list(parts))), stacked.sum(axis=0)
        stacked, total = self._sums[key]
        runs = sum(days.runs for k, days in enumerate(self._days) if k != without)
        return (total if without is None else total - stacked[without]) / runs

    def total(self, name: str, without: int | None) -> Array:
        return self._mean(name, (days.sums[name] for days in self._days), without)

    def in_time(self, wait: float, without: int | None) -> Array:
        shape = self._days[0].sums["came"].shape
        counts = (
            np.bincount(d.cells[d.waits <= wait], minlength=math.prod(shape)).reshape(shape)
            for d in self._days
        )
        return self._mean(wait, counts, without)


def course_of(work: Workload, times: Array, placed: Array, how: Options) -> Course:
    reason = transient_station.why_not(work)
    if how.method != "simulation" and reason is None:
        try:
            return _Chain(work, int(placed[0]), times, how)
        except TooLargeError as error:
            reason = str(error)
    if how.method == "exact":
        raise NoExactMethodError(f"No exact forecast: {reason}. Leave the method out.")
    plan = make_blueprint(work, Timers(work), True, start_of(work).with_counts(work, placed))
    if how.is_periodic:
        times = times + plan.period * _periods_to_settle(work, how.seed)
    visits = visits_within(work, times[-1], placed.sum())
    runs = how.runs or int(
        np.clip(min(_USUAL_VISITS / visits, 1e5 / len(times)), _GROUPS, _USUAL_RUNS)
    )
    refuse_too_many(work, times[-1], runs, placed.sum(), _MOST_VISITS)
    seeds, groups = np.random.SeedSequence(how.seed).spawn(runs), min(runs, _GROUPS)
    tasks = [(plan, seeds[k::groups], times) for k in range(groups)]
    days = run_tasks(live, tasks, visits, how.executor, how.progress)
    if any(each.is_cut for each in days):
        warn_approximate("Some customers were never served, so the waits leave them out.")
    return _Runs(days)


def _periods_to_settle(work: Workload, seed: int) -> int:
    """By one long run: a few times as many periods as the number inside takes to forget itself."""
    plan: Blueprint = make_blueprint(work, Timers(work))
    count = int(np.clip(_USUAL_VISITS / 4 / visits_within(work, plan.period), 8, _MOST_PERIODS))
    inside = np.zeros(count)
    with Run(plan, np.random.SeedSequence(seed)) as run:
        for k in range(count):
            run.go(until=(k + 1) * plan.period)
            inside[k] = run.inside
    if not inside.any():
        return 0
    swings = inside - inside.mean()
    likeness = np.correlate(swings, swings, "full")[count - 1 :]
    lags = int(np.argmax(likeness <= 0.2 * likeness[0])) if likeness[0] else 1
    if lags > max(count / 8, 2):
        raise TooLargeError(
            "The queues carry over for so many periods that they may never settle. Add servers."
        )
    return 4 * lags - 2
