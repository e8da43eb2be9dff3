"""forecast(): exact for one exponential station, and otherwise simulated."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qgraph.base.findings import Report
from qgraph.base.parallel import as_executor, run_all
from qgraph.base.progress import progress_bar
from qgraph.base.units import in_unit
from qgraph.base.values import Array, choice, number, whole
from qgraph.base.wording import quoted
from qgraph.checks.analysis import analyse
from qgraph.errors import InvalidInputError, NoExactMethodError, TooLargeError, warn_approximate
from qgraph.model.model import OPEN, Workload
from qgraph.model.reading.units import in_numbers
from qgraph.model.schedule import Schedule, steady
from qgraph.simulation.blueprint import MOST_CUSTOMERS, make_blueprint
from qgraph.simulation.days import Days, live
from qgraph.simulation.timers import Timers
from qgraph.solution.forecasts.result import Course, Forecast
from qgraph.solvers.chain import transient_station

MOST_CELLS, MOST_VISITS = 1_000_000, 2e8
_GROUPS, _USUAL_STEPS, _USUAL_VISITS, _USUAL_RUNS = 20, 48, 2e6, 500
_OVERLOAD = ("unstable", "may-be-unstable")


class _Chain:
    groups = 0

    def __init__(self, work: Workload, present: int, times: Array) -> None:
        self._work, self._solved = work, transient_station.TransientStation(work, present, times)
        self._in_time: dict[float, Array] = {}

    def _placed(self, row: Array) -> Array:
        rows = np.zeros((len(self._work.stations), len(row)))
        rows[self._work.station[0]] = row
        return rows

    def total(self, name: str, without: int | None) -> Array:
        return self._placed(getattr(self._solved, name))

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
        return self._mean(name, (getattr(days, name) for days in self._days), without)

    def in_time(self, wait: float, without: int | None) -> Array:
        shape = self._days[0].came.shape
        counts = (
            np.bincount(d.cells[d.waits <= wait], minlength=math.prod(shape)).reshape(shape)
            for d in self._days
        )
        return self._mean(wait, counts, without)


def forecast(
    G: Any,
    *,
    until: Any = None,
    step: Any = None,
    start: Mapping[Hashable, Any] | None = None,
    method: str = "auto",
    replications: int | None = None,
    seed: int = 0,
    executor: Any = None,
    progress: bool | None = None,
) -> Forecast:
    """How the queues move through time. The network may be overloaded.

    Args:
        G: The network, with any schedules.
        until: The last time; by default the period of the schedules.
        step: The time between results; by default a 48th of ``until``.
        start: By station, the customers there at time 0, or those by class. A closed population
            that is left out starts spread by its demands.
        method: ``"exact"`` raises where ``"auto"`` would simulate; ``"simulation"`` always does.
        replications: The number of simulated runs; by default as many as take a second or two.
        seed: Of the simulation.
        executor: A ``concurrent.futures.Executor`` or a Dask client, to share the runs among.
        progress: Force the progress bar on or off.

    >>> import networkx as nx
    >>> G = nx.DiGraph()
    >>> G.add_node("desk", arrival_rate=8, service_time=1, servers=10)
    >>> forecast(G, until=1, step=1).mean_number["desk"].round(3).tolist()
    [0.0, 5.061]
    """
    choice("method", method, ("auto", "exact", "simulation"))
    if start is not None and not isinstance(start, Mapping):
        raise InvalidInputError("start maps stations to counts, as in start={'desk': 40}.")
    work, report = checked(G, start or {})
    times, placed = time_grid(work, until, step), _placed(work, start or {})
    runs = None if replications is None else whole("replications", replications, 2)
    options = runs, whole("seed", seed), as_executor(executor), progress
    return Forecast(work, times, course_of(work, times, placed, method, *options), report)


def checked(G: Any, start: Mapping[Hashable, Any]) -> tuple[Workload, Report]:
    """A backlog feeds its stations, as arrivals would."""
    analysis = analyse(G, is_transient=True)
    unfed = analysis.workload is None or not all(
        name not in analysis.workload.stations
        or analysis.workload.is_used[analysis.workload.stations.index[name]]
        for name in start
    )
    if (
        start
        and (unfed or not analysis.report.ok)
        and analysis.model
        and not analysis.model.population
    ):
        H = in_numbers(G).copy()
        for name, count in start.items():
            data = H.nodes[analysis.model.stations[analysis.model.stations.position(name)]]
            nobody = Schedule({0: 0})
            if not data.get("arrival_rate") and data.get("arrival_gap") is None:
                data["arrival_rate"] = (
                    dict.fromkeys(count, nobody) if isinstance(count, Mapping) else nobody
                )
        analysis = analyse(H, is_transient=True)
    kept = tuple(finding for finding in analysis.report.findings if finding.code not in _OVERLOAD)
    return replace(analysis.sound("unstable"), may_grow=None), Report(analysis.report.kind, kept)


def time_grid(work: Workload, until: Any, step: Any) -> Array:
    if until is None:
        periods = [
            s.period for s in (*work.behaviours.paces.values(), *work.behaviours.shifts.values())
        ]
        if (until := max((each for each in periods if each < math.inf), default=None)) is None:
            raise InvalidInputError(
                "Give until, the last time: the model has no schedule with a period."
            )
    until = number("until", in_unit("until", until, work.unit))
    step = (
        until / _USUAL_STEPS if step is None else number("step", in_unit("step", step, work.unit))
    )
    if (steps := until / step) * len(work.stations) > MOST_CELLS:
        raise TooLargeError(
            f"Stations × steps is {steps * len(work.stations):,.0f}; the limit is {MOST_CELLS:,}. "
            "Take longer steps."
        )
    return np.append(np.arange(math.ceil(steps - 1e-9)) * step, until)


def _placed(work: Workload, start: Mapping[Hashable, Any]) -> Array:
    """By slot, the customers at the start."""
    counts = np.zeros(work.size, dtype=np.int64)
    for name, given in start.items():
        k = work.stations.position(name)
        for whose, count in given.items() if isinstance(given, Mapping) else [(None, given)]:
            here = (work.station == k) & ~work.is_copy
            slots = np.flatnonzero(
                here
                if whose is None
                else here & (work.customer_class == work.classes.position(whose))
            )
            if (count := whole(f"The start at {quoted(name)}", count)) > MOST_CUSTOMERS:
                raise TooLargeError(f"A forecast starts with at most {MOST_CUSTOMERS:,} customers.")
            if count and len(set(work.customer_class[slots].tolist())) != 1:
                cure = "Give it by class." if len(slots) else "No such customer goes there."
                raise InvalidInputError(f"The start at {quoted(name)} cannot be placed. {cure}")
            counts[slots[:1]] += count
        if counts[work.station == k].sum() > work.room[k]:
            raise InvalidInputError(f"The start at {quoted(name)} is more than its capacity.")
    for chain, population in enumerate(work.populations):
        if counts[work.chain == chain].sum() not in (0, population):
            raise InvalidInputError(
                f"The start must place all of a population of {population:,}, or none."
            )
    if counts.sum() > work.capacity:
        raise InvalidInputError("The start is more than the network's capacity.")
    return counts


def course_of(
    work: Workload,
    times: Array,
    placed: Array,
    method: str = "auto",
    runs: int | None = None,
    seed: int = 0,
    executor: Any = None,
    progress: bool | None = None,
) -> Course:
    reason = transient_station.why_not(work)
    if method != "simulation" and reason is None:
        try:
            return _Chain(work, int(placed[0]), times)
        except TooLargeError as error:
            reason = str(error)
    if method == "exact":
        raise NoExactMethodError(f"No exact forecast: {reason}. Leave the method out.")
    visits = _visits(work, times[-1], placed)
    runs = runs or int(np.clip(min(_USUAL_VISITS / visits, 1e5 / len(times)), _GROUPS, _USUAL_RUNS))
    if runs * visits > MOST_VISITS:
        raise TooLargeError(
            f"That is about {runs * visits:.2g} visits; the limit is {MOST_VISITS:.0e}. Shorten "
            "until, or ask for fewer replications."
        )
    plan = make_blueprint(work, Timers(work))
    is_given = [placed[work.chain == chain].any() for chain in range(len(work.populations))]
    if placed.any():
        drawn = [entry for entry in plan.start.populations if not is_given[work.chain[entry[1][0]]]]
        kept = [slot for slot in plan.start.placed.tolist() if not is_given[work.chain[slot]]]
        slots = np.append(np.repeat(np.arange(work.size), placed), kept)
        plan = replace(plan, start=replace(plan.start, populations=drawn, placed=slots))
    seeds, groups = np.random.SeedSequence(seed).spawn(runs), min(runs, _GROUPS)
    tasks = [(plan, seeds[k::groups], times) for k in range(groups)]
    with progress_bar("Forecasting", groups, progress) as update:
        days = run_all(executor, live, tasks, update) if executor else []
        for task in tasks[len(days) :]:
            days.append(live(*task))
            update(len(days))
    if any(each.is_cut for each in days):
        warn_approximate("Some customers were never served, so the waits leave them out.")
    return _Runs(days)


def _visits(work: Workload, horizon: float, placed: Array) -> float:
    """Roughly, in one run."""
    span = np.array([0, horizon])
    came = sum(
        work.arrival[s] * work.behaviours.paces.get(s, steady(1)).areas(span)[0]
        for s in np.flatnonzero(work.arrival).tolist()
    )
    total = (came + placed.sum()) * work.flow[work.chain == OPEN].sum() / (work.arrival.sum() or 1)
    for chain, population in enumerate(work.populations):
        own = work.chain == chain
        demand = work.by_station(work.flow * work.service_time * own)
        total += (
            horizon
            * work.flow[own].sum()
            / max(demand.sum() / max(population, 1), (demand / work.servers).max())
        )
    return float(total) + 1
