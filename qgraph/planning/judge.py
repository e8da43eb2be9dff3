"""The one judge of whether a network meets its targets. Every decision calls it.

It goes by an exact method, or else by a sequential test on a simulation that has converged. The
run grows fourfold between looks, and look k may use 1 / (k (k + 1)) of the risk of a wrong verdict,
so that all looks together use no more than the whole.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from qgraph.base.findings import Finding, Report
from qgraph.base.values import Array
from qgraph.checks.stability import judged
from qgraph.errors import InvalidNetworkError, held_warnings
from qgraph.model.faults import Faults
from qgraph.model.workload import Workload
from qgraph.planning import readings
from qgraph.planning.readings import NoFormula
from qgraph.planning.targets import Limits, Reading
from qgraph.simulation.sampling import Sampling
from qgraph.simulation.timers import Timers
from qgraph.solution.load_search import Status
from qgraph.solution.performance import Performance
from qgraph.solution.simulated.experiment import Experiment, Request
from qgraph.solution.simulated.result import Simulation
from qgraph.solution.solution import Solution
from qgraph.solvers.choice import Choice
from qgraph.solvers.reductions import reduced

USUAL_RISK = 0.05
# Enough to decide a clear case, in a hundredth of a second.
_FIRST_SERVICES = 2e5
# A pilot with fewer events than this could not see an ordinary network settle.
_LEAST_PILOT_EVENTS = 1e6
_GROWTH = 4
# A queue off a route slows it only through what they share, and so counts for this much.
_OFF_THE_ROUTE = 0.01
_MISSES_TOLD = 3
# A verdict by this many half-widths comes by chance less than once in a thousand looks.
_CLEAR = 2


@dataclass(frozen=True)
class Effort:
    """How hard the judge tries."""

    sampling: Sampling
    budget: float  # The most services to simulate.
    risk: float = USUAL_RISK
    # A search uses the same random numbers again and again, so one lucky look would mislead it at
    # every step. If it is thorough, a narrow verdict and a pass beside a second regime run on.
    is_thorough: bool = False
    # Called after each look, with the verdict so far. If it says True, that verdict stands.
    on_look: Callable[[Verdict], bool | None] = lambda _: False


@dataclass(frozen=True)
class Verdict:
    """`excess` is how far the targets may be overshot, as shares of them; 0 if all look met."""

    status: Status
    excess: float
    strain: Array  # By station, a guess at how much one more server would help.
    exact: bool
    misses: tuple[str, ...] = ()
    readings: tuple[Reading, ...] = ()  # With the half-widths by which they were judged.
    objections: tuple[str, ...] = ()  # Why the run cannot be trusted to pass.
    caveats: tuple[str, ...] = ()  # What must be known of a pass that stands.
    can_miss: bool = True  # Whether the run can be trusted to fail.
    fell_over: bool = False
    pool_numbers: dict[object, float] = field(default_factory=dict)
    events: float = 0  # That it took to simulate.

    @property
    def achieved(self) -> dict[str, float]:
        worst: dict[str, float] = {}
        for reading in self.readings:
            worst[reading.key] = max(worst.get(reading.key, 0.0), reading.value)
        if "late" in worst:
            worst["service_level"] = 1 - worst.pop("late")
        return worst

    def status_of(self, reading: Reading) -> Status:
        """What its interval says, as far as the run can be trusted."""
        is_trusted = self.can_miss if reading.status == "missed" else not self.objections
        return reading.status if is_trusted else "undecided"


def judge(work: Workload, limits: Limits, effort: Effort) -> Verdict:
    """Never by an approximation. A network with no long run misses its targets."""
    work, overloaded = _checked(work)
    if overloaded is not None:
        return overloaded
    with held_warnings():
        if (found := reduced(work, True) or Choice(work, is_hurried=True).exact()) is not None:
            with suppress(NoFormula):
                solution = Solution(found, Report(work.kind, ()))
                return _verdict(
                    solution, readings.of_solution(solution, limits, False), limits.route
                )
        try:
            return _by_simulation(work, limits, effort)
        except InvalidNetworkError as error:
            return _without_long_run(work, error.report.findings, exact=False)


def estimate(work: Workload, limits: Limits) -> Verdict:
    """By any formula, and so quick enough to guide a search. It decides only if it is exact."""
    work, overloaded = _checked(work)
    if overloaded is not None:
        return overloaded
    with held_warnings():
        choice = Choice(work, is_hurried=True)
        found = reduced(work, True) or choice.exact() or choice.approximate(by_default=False)
        if found is None:
            raise NoFormula
        solution = Solution(found, Report(work.kind, ()))
        verdict = _verdict(solution, readings.of_solution(solution, limits, True), limits.route)
    return verdict if verdict.exact else replace(verdict, status="undecided")


def _checked(work: Workload) -> tuple[Workload, Verdict | None]:
    work = judged(replace(work, may_grow=None, fragile=None), faults := Faults())
    errors = [finding for finding in faults.findings() if finding.severity == "error"]
    return work, _without_long_run(work, errors, exact=True) if errors else None


def _without_long_run(work: Workload, errors: Sequence[Finding], exact: bool) -> Verdict:
    at_fault = [work.stations.index[name] for finding in errors for name in finding.nodes]
    strain = np.bincount(at_fault, minlength=len(work.stations)).astype(float)
    return Verdict("missed", math.inf, strain, exact, misses=(errors[0].message,))


def _verdict(result: Performance, found: list[Reading], route: object = None) -> Verdict:
    """By the intervals alone."""
    queues = np.minimum(np.asarray(result.mean_queue), 1e100)
    unmet = [reading for reading in found if reading.status != "met"]
    if route is not None and all(reading.key == "travel_time" for reading in unmet):
        is_on_route = np.isin(np.arange(len(queues)), Timers(result._work).stops_of(route))
        queues = queues * np.where(is_on_route, 1, _OFF_THE_ROUTE)
    strain, excess = queues / (queues.sum() or 1), 0.0
    for reading in unmet:
        excess += reading.excess
        if reading.station is not None:
            strain[reading.station] += reading.excess
    is_missed = any(reading.status == "missed" for reading in unmet)
    return Verdict(
        status="missed" if is_missed else "undecided" if unmet else "met",
        excess=excess,
        strain=strain,
        exact=result.exact and all(reading.exact for reading in found),
        misses=tuple(reading.complaint for reading in unmet[:_MISSES_TOLD]),
        readings=tuple(found),
        pool_numbers={name: pool.mean_number for name, pool in result.pools.items()},
    )


def _by_simulation(work: Workload, limits: Limits, effort: Effort) -> Verdict:
    classes = [] if limits.customer_class is None else [work.classes.index[limits.customer_class]]
    routes = [] if limits.route is None else [limits.route]
    request = Request(
        effort.sampling.seed,
        precision=0.5,  # Any, so that the run is made in rounds.
        most_services=effort.budget,
        first_services=min(_FIRST_SERVICES, effort.budget),
        most_pilot_events=max(effort.budget, _LEAST_PILOT_EVENTS),
        progress=False,
        executor=effort.sampling.executor,
    )
    experiment = Experiment(
        work, Timers(work, routes, readings.waited_at(work, limits), classes), request
    )
    wanted, most = experiment.prepare()
    while True:
        experiment.add_customers(wanted)
        look = len(experiment.rounds)
        run = Simulation(experiment, Report(work.kind, ()))
        verdict, may_change = _look_at(run, limits, effort.risk / (look * (look + 1)))
        may_change |= effort.is_thorough and _may_be_luck(verdict, look)
        wanted = min((_GROWTH - 1) * experiment.customers, most - experiment.customers)
        if effort.on_look(verdict) or not may_change or wanted < len(experiment.samples):
            return verdict


def _may_be_luck(verdict: Verdict, look: int) -> bool:
    """A short run of a busy queue errs low, so a narrow pass at the first look is doubted too."""
    widened = {r._replace(half_width=_CLEAR * r.half_width).status for r in verdict.readings}
    if verdict.status == "met":
        return bool(verdict.caveats) or (look == 1 and "undecided" in widened)
    return verdict.status == "missed" and bool(widened) and "missed" not in widened


def _look_at(run: Simulation, limits: Limits, risk: float) -> tuple[Verdict, bool]:
    """The verdict so far, and whether a longer run could change it."""
    work, events = run._work, run._experiment.events
    if run.fell_over and work.fragile is not None:
        names = work.stations.pick(np.flatnonzero(work.fragile))
        fall = Finding("metastable", "error", "Retries made it fall over.", "", names)
        return replace(_without_long_run(work, [fall], False), fell_over=True, events=events), False
    seen = _verdict(run, readings.of_run(run, limits, risk), limits.route)
    barring = [each for each in run._objections if not each.is_foreseen]
    can_miss = all(each.errs_low for each in barring)
    is_trusted = can_miss if seen.status == "missed" else not barring
    verdict = replace(
        seen,
        status=seen.status if is_trusted else "undecided",
        objections=tuple(each.words for each in barring),
        caveats=tuple(each.words for each in run._objections if each.is_foreseen),
        can_miss=can_miss,
        events=events,
    )
    could_miss = can_miss and seen.status == "undecided"
    could_be_trusted = all(each.may_pass for each in barring)
    return verdict, verdict.status == "undecided" and (could_miss or could_be_trusted)
