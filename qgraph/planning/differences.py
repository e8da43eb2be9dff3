"""Slopes by finite differences, of a solver's answers or of simulations with common numbers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qgraph.model.workload import Workload
from qgraph.planning.gradients import lowered
from qgraph.solution import headroom
from qgraph.solution.simulated.estimates import half_width
from qgraph.solution.simulated.experiment import Experiment
from qgraph.solution.simulated.result import Simulation
from qgraph.solution.solution import SimulatedSolution, Solution
from qgraph.solvers.choice import by_name
from qgraph.solvers.equilibrium import Equilibrium
from qgraph.solvers.reductions import reduced
from qgraph.solvers.traffic import visit_rates

_STEPS = (1e-5, 1e-7, 1e-9)  # Near saturation, a measure bends within the first.
_AGREEMENT = 1e-5
_SIMULATED_STEP, _MOST_SERVICES = 0.04, 3e6
Measure = Callable[[Solution], float]


class Slope(NamedTuple):
    """Per unit of the parameter's logarithm."""

    value: float
    is_settled: bool = True
    half_width: float | None = None


def _changed(work: Workload, kind: str, members: list[int], share: float) -> Workload:
    other = lowered(work, kind, members, share)
    if kind == "service_time":
        return other
    return replace(other, flow=visit_rates(other, other.chain, other.ends_cycle))


def solved_slope(
    base: Solution, measure: Measure, value: float, kind: str, members: list[int]
) -> Slope:
    """Two estimates of second order must agree, or the step is made smaller."""

    def at(share: float) -> float:
        # The same method throughout, or a difference would measure the change of method.
        changed = _changed(base._work, kind, members, share)
        found = reduced(changed) or by_name(changed, base.method)
        return measure(Solution(found, base.report))

    best, least_gap = 0.0, np.inf
    for step in _STEPS:
        one, two, four = (at(k * step) for k in (1, 2, 4))
        fine = (3 * value - 4 * one + two) / (2 * step)
        gap = abs(fine - (3 * value - 4 * two + four) / (4 * step))
        best, least_gap = (fine, gap) if gap < least_gap else (best, least_gap)
        if least_gap <= _AGREEMENT * max(abs(best), abs(value)):
            return Slope(best)
    return Slope(best, least_gap <= 100 * _AGREEMENT * max(abs(best), abs(value)))


def simulated_slope(
    base: SimulatedSolution, measure: Measure, is_mean: bool, kind: str, members: list[int]
) -> Slope:
    """Both sides get the same random numbers, so most of the noise cancels."""
    work, first = base._work, base._run._experiment
    step = min(_SIMULATED_STEP, max(headroom.by_load(work, base._means) - 1, 0.04) / 4)
    customers = min(first.customers, max(int(_MOST_SERVICES / first.pilot.events_per_trip), 400))

    courses = first.courses(customers)

    def run(share: float) -> SimulatedSolution:
        experiment = Experiment(_changed(work, kind, members, share), first.timers, first.request)
        experiment.add_round(courses)
        return SimulatedSolution(Simulation(experiment, base.report))

    # A probability cannot always grow, so its difference is one-sided.
    raised = 0.0 if kind == "probability" else step
    low, high = run(step), run(-raised)

    def without(k: int | None) -> Any:
        sides = [
            Solution(Equilibrium(s._work, s._run._pool.means(k), s.method, False), s.report)
            for s in (low, high)
        ]
        return (measure(sides[1]) - measure(sides[0])) / (step + raised)

    width = float(half_width(without, len(first.samples), skew_per_error=0)) if is_mean else None
    return Slope((measure(high) - measure(low)) / (step + raised), half_width=width)
