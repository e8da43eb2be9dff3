"""max_load(): the highest load at which a model meets its targets."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qgraph.base.findings import Report, unread
from qgraph.base.progress import progress_bar
from qgraph.base.tables import Table, Tabular
from qgraph.base.units import Unit, show_rate
from qgraph.base.values import whole
from qgraph.base.wording import figure, quoted
from qgraph.checks.analysis import analyse
from qgraph.checks.calls import worst_flow
from qgraph.checks.stability import judged
from qgraph.checks.stability.shared import fullest
from qgraph.errors import InvalidInputError, held_warnings
from qgraph.model.faults import Faults
from qgraph.model.parts.targets import Targets
from qgraph.model.workload import Workload
from qgraph.planning.arguments import chosen_targets, has_any, read_limits
from qgraph.planning.judge import Verdict
from qgraph.planning.plan import UnreachableTargetError
from qgraph.planning.targets import Limits
from qgraph.planning.verifying import Gate, outcomes, status_of
from qgraph.solution.headroom import scaled
from qgraph.solution.solve import solved

_BUDGET, _WIDEST = 3e6, 2.0**20
_EXACT_GAP, _SIMULATED_GAP = 1e-9, 0.01


class _Trials:
    """Verdicts by the factor on all arrivals."""

    def __init__(self, work: Workload, limits: Limits, seed: int) -> None:
        self.work, self.limits, self.seed = work, limits, seed
        self.verdicts: dict[float, Verdict] = {}
        self.tick: Callable[[int], None] = lambda _: None

    def status(self, factor: float) -> str:
        if factor not in self.verdicts:
            gate = Gate(scaled(self.work, factor), self.limits, self.seed, _BUDGET)
            self.verdicts[factor] = gate.verdict()
            self.tick(len(self.verdicts))
        return status_of(self.verdicts[factor])

    def bracket(self) -> tuple[float, float]:
        """A factor that meets the targets and one that misses, with only doubt between them."""
        low = high = 1.0
        while self.status(low) != "met":
            if (low := low / 2) < 1 / _WIDEST:
                misses = " ".join(self.verdicts[2 * low].misses)
                raise UnreachableTargetError(f"No load is light enough. With almost none: {misses}")
            high = 2 * low if self.status(2 * low) == "missed" else high
        while self.status(high) != "missed":
            low = high if self.status(high) == "met" else low
            if (high := 2 * high) > _WIDEST:
                return low, math.inf
        while True:
            doubted = sorted(f for f in self.verdicts if low < f < high) or [high, low]
            gaps = [(low, doubted[0]), (doubted[-1], high)]
            a, b = max(gaps, key=lambda gap: gap[1] - gap[0])
            is_exact = self.verdicts[low].exact and self.verdicts[high].exact
            least = (_EXACT_GAP if is_exact else _SIMULATED_GAP) * high
            if b - a <= max(least, (doubted[-1] - doubted[0]) / 2):
                return low, high
            status = self.status(middle := (a + b) / 2)
            low, high = middle if status == "met" else low, middle if status == "missed" else high

    def latency(self, factor: float) -> float | None:
        self.status(factor)
        achieved = self.verdicts[factor].achieved
        return achieved.get("travel_time", achieved.get("response_time"))


@dataclass(frozen=True, repr=False, eq=False)
class MaxLoad(Tabular):
    """The result of :func:`max_load`.

    Attributes:
        factor: On all arrivals. It is infinite if nothing gives way.
        half_width: Of the factor; 0 if it is exact.
        throughput: The rate of all who come at that load.
        limited_by: What gives way first, in words.
        exact: Whether no simulation was needed.
        recovers_below: With retries that can keep an overload going, the factor below which a
            backlog drains even while every call makes all its attempts; otherwise None.
    """

    factor: float
    half_width: float
    throughput: float
    limited_by: str
    exact: bool
    recovers_below: float | None
    _trials: _Trials
    _notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data."""
        return {key: value for key, value in vars(self).items() if not key.startswith("_")}

    def _curve(self) -> tuple[list[tuple[float, float]], str, float, dict[str, float | None]]:
        """Latencies by factor; what they are; the target; and the factors to mark."""
        trials, top = self._trials, self.factor if self.factor < math.inf else 2.0
        factors = top * np.array([0.1, 0.3, 0.5, 0.65, 0.8, 0.88, 0.94, 0.98, 1.02, 1.06])
        points = [(f, time) for f in factors.tolist() if (time := trials.latency(f)) is not None]
        limits, marks = trials.limits, {"limit": self.factor, "recovers below": self.recovers_below}
        if limits.travel_time < math.inf:
            return points, limits.time_name, limits.travel_time, marks
        return points, "mean response time", limits.response_time, marks

    def plot(self, ax: Any = None) -> Any:
        """Latency against load, with the target and the limit marked."""
        from qgraph.drawing.decisions import plot_load

        return plot_load(*self._curve(), self._trials.limits.unit, ax)

    def _tables(self) -> list[Table]:
        unit: Unit | None = self._trials.work.unit
        width = "" if self.exact else f" ±{figure(self.half_width, 2)}"
        title = f"It carries ×{figure(self.factor)}{width} of today's load"
        title += f" ({'exact' if self.exact else 'simulated'}), limited by {self.limited_by}."
        rate = float(self._trials.work.arrival.sum())
        loads = {"today": 1.0, "the most": self.factor, "recovers below": self.recovers_below}
        rows = [
            [k, figure(f), show_rate(f * rate, unit)] for k, f in loads.items() if f is not None
        ]
        return [Table(title, ["load", "factor", "arrivals"], rows, self._notes)]


def max_load(G: Any, *, seed: int = 0, progress: bool | None = None, **targets: Any) -> MaxLoad:
    """The highest factor on all arrivals at which the targets hold; with none, the queues.

    It takes more load never to make a target easier.

    Args:
        G: The network, which may be overloaded now.
        seed: Of any simulation.
        progress: Force the progress bar on or off.
        **targets: As for :func:`size_servers`; by default the graph's :class:`Targets`.
    """
    work, report = (analysis := analyse(G)).sound("unstable"), analysis.report
    if not work.arrival.any():
        raise InvalidInputError("Nobody arrives from outside: sweep the population instead.")
    given = chosen_targets(G, targets)
    limits = read_limits(work, given if has_any(given) else Targets(response_time=1))
    limits = limits if has_any(given) else replace(limits, response_time=math.inf)
    trials, recovers = _Trials(work, limits, whole("seed", seed)), _recovers_below(work)
    with progress_bar("Finding the load", None, progress) as trials.tick:
        if has_any(given) or recovers is not None:
            low, high = trials.bracket()
            exact = all(trials.verdicts[f].exact for f in (low, high) if f < math.inf)
            factor, width = (low, 0.0) if exact else ((low + high) / 2, (high - low) / 2)
            cause = "nothing" if high == math.inf else _cause(work, trials.verdicts[high])
            factor, width = (factor, width) if high < math.inf else (high, 0.0)
        else:
            factor, width, cause, exact = _stable_up_to(work)
    trials.tick = lambda _: None
    notes = [*unread(report), *(f.message for f in report.findings if f.code == "last-value")]
    if cause == _FALL:
        notes.append("A longer run can fall at a lower load: only the recovering one is safe.")
    rate = factor * float(work.arrival.sum())
    return MaxLoad(factor, width, rate, cause, exact, recovers, trials, tuple(notes))


_FALL = "retries that keep an overload going"


def _cause(work: Workload, verdict: Verdict) -> str:
    if missed := [each for each in outcomes(work, verdict) if each.status == "missed"]:
        return f"the target for {max(missed, key=lambda t: t.value / t.limit).label}"
    if verdict.fell_over:
        return _FALL
    return f"overload at {work.named(int(verdict.strain.argmax()))}"


def _recovers_below(work: Workload) -> float | None:
    """None unless the model is metastable at some load that it can otherwise carry."""
    if not work.behaviours.calls or not (usual := fullest(work, work.flow)):
        return None
    worst = fullest(work, worst_flow(work, work.flow))
    between = scaled(work, 1.001 / worst)
    return 1 / worst if worst > usual and judged(between, Faults()).fragile is not None else None


def _carried(work: Workload) -> tuple[float, Workload]:
    """A factor at which the checks find no overload, and if possible no doubt; and that model."""
    for halvings in range(40):
        light = judged(scaled(work, factor := 0.5**halvings), faults := Faults())
        grave = ("error",) if halvings > 3 else ("error", "warning")
        if not any(finding.severity in grave for finding in faults.findings()):
            return factor, light
    raise UnreachableTargetError(f"No load is light enough. {faults.findings()[0].message}")


def _stable_up_to(work: Workload) -> tuple[float, float, str, bool]:
    """The headroom of the model at a load that it can carry."""
    factor, light = _carried(work)
    with held_warnings():
        found = solved(light, Report(work.kind, ()), precision=0.05)
        limit, doubt = found._headroom
    is_exact = doubt is None and (found.exact or not work.can_be_shed.any())
    loads = {name: each.utilization for name, each in found.resources.items()}
    loads |= {p.name: found.pools[p.name].mean_number / p.size for p in work.behaviours.pools}
    if found.bottleneck is not None:
        loads[found.bottleneck] = found.utilization[found.bottleneck]
    if limit == math.inf or not loads:
        return factor * limit, 0.0, "nothing", is_exact
    cause = f"overload at {quoted(max(loads, key=loads.__getitem__))}"
    return factor * limit, 0.0 if is_exact else _SIMULATED_GAP * factor * limit, cause, is_exact
