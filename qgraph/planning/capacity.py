"""max_load(): the highest load at which a model meets its targets."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np

from qgraph.base.findings import Report, unread
from qgraph.base.progress import progress_bar
from qgraph.base.tables import Table, Tabular
from qgraph.base.units import Unit, show_rate
from qgraph.base.values import whole
from qgraph.base.wording import figure
from qgraph.checks.analysis import analyse
from qgraph.checks.calls import worst_flow
from qgraph.checks.stability import judged
from qgraph.checks.stability.loads import fullest, scarcest_at
from qgraph.errors import InvalidInputError, UnstableNetworkError, held_warnings
from qgraph.model.faults import Faults
from qgraph.model.parts.targets import Targets
from qgraph.model.workload import Workload
from qgraph.planning.arguments import chosen_targets, has_any, read_limits
from qgraph.planning.judge import Effort, Verdict, judge
from qgraph.planning.plan import UnreachableTargetError
from qgraph.planning.targets import Limits
from qgraph.planning.verifying import outcomes
from qgraph.simulation.blueprint import make_blueprint
from qgraph.simulation.sampling import Sampling
from qgraph.simulation.timers import Timers
from qgraph.solution.load_search import SIMULATED_GAP, Bracket, Trial, bracket_load, scaled
from qgraph.solution.showing import shortage
from qgraph.solution.solve import solved

# For each load that is tried. verify() takes sixteen times as many, and so has a quarter the error.
_USUAL_BUDGET = 3_000_000
# A search tries the loads at the very edge, and keeps the luckiest. So it risks less than verify().
_RISK = 0.005
# A load with a second regime must stay out of it for this many budgets, or else be lowered
_BUDGETS_TO_ENDURE = 10
# by this factor, which makes a fall several times rarer.
_STEP_BACK = 0.98
# A model that misses at every light load is tried at up to a thousand times today's,
_MOST_DOUBLINGS = 10
# as long as it gets no worse by more than this share.
_NOISE = 0.05
# Of the budget, for a load that can no longer be the answer. It doubles that trial's error.
_SHARE_BEYOND_THE_ANSWER = 0.25
_FALL = "retries that keep an overload going"


class _Trials:
    """Verdicts by the factor on all arrivals."""

    def __init__(self, work: Workload, limits: Limits, effort: Effort) -> None:
        self.work, self.limits, self.effort = work, limits, effort
        self.verdicts: dict[float, Verdict] = {}

    def __call__(self, factor: float) -> Trial:
        if factor not in self.verdicts:
            effort = self._effort_at(factor)
            self.verdicts[factor] = judge(scaled(self.work, factor), self.limits, effort)
        return Trial(self.verdicts[factor].status, self.verdicts[factor].exact)

    def _effort_at(self, factor: float) -> Effort:
        """Above a load that is undecided, a trial only says how far off the answer may be."""
        lighter = [each.status for load, each in sorted(self.verdicts.items()) if load < factor]
        if "met" in lighter and lighter[-1] == "undecided":
            budget = _SHARE_BEYOND_THE_ANSWER * self.effort.budget
            return replace(self.effort, budget=budget, is_thorough=False)
        return self.effort

    def latency(self, factor: float) -> float | None:
        self(factor)
        achieved = self.verdicts[factor].achieved
        return achieved.get("travel_time", achieved.get("response_time"))


@dataclass(frozen=True)
class _Limit:
    factor: float
    half_width: float
    cause: str
    exact: bool
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, repr=False, eq=False)
class MaxLoad(Tabular):
    """The result of :func:`max_load`.

    Attributes:
        factor: On all arrivals: the highest that was shown to meet the targets. It is infinite if
            nothing gives way.
        half_width: How much higher the true limit may be; 0 if it is exact.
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
        plain = {key: value for key, value in vars(self).items() if not key.startswith("_")}
        return plain | ({"notes": list(self._notes)} if self._notes else {})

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
        how = "exact" if self.exact else "simulated"
        if 0 < self.half_width < math.inf:
            how += f"; the limit may be as high as ×{figure(self.factor + self.half_width)}"
        title = f"It carries ×{figure(self.factor)} of today's load ({how}), "
        title += f"limited by {self.limited_by}."
        rate = float(self._trials.work.arrival.sum())
        loads = {"today": 1.0, "the most": self.factor, "recovers below": self.recovers_below}
        rows = [
            [k, figure(f), show_rate(f * rate, unit)] for k, f in loads.items() if f is not None
        ]
        return [Table(title, ["load", "factor", "arrivals"], rows, self._notes)]


def max_load(
    G: Any,
    *,
    budget: int = _USUAL_BUDGET,
    seed: int = 0,
    executor: object = None,
    progress: bool | None = None,
    **targets: Any,
) -> MaxLoad:
    """The highest factor on all arrivals at which the targets hold; with none, the queues.

    It assumes that the loads which meet the targets lie in one range.

    Args:
        G: The network, which may be overloaded now.
        budget: The most services to simulate at each load that is tried.
        seed: Of any simulation.
        executor: A ``concurrent.futures.Executor`` or a Dask client, to share the runs among.
        progress: Force the progress bar on or off.
        **targets: As for :func:`size_servers`; by default the graph's :class:`Targets`.
    """
    work, report = (analysis := analyse(G)).sound("unstable"), analysis.report
    if not work.arrival.any():
        raise InvalidInputError("Nobody arrives from outside: sweep the population instead.")
    given = chosen_targets(G, targets)
    limits = read_limits(work, given if has_any(given) else Targets(response_time=1))
    limits = limits if has_any(given) else replace(limits, response_time=math.inf)
    effort = Effort(
        Sampling.of(seed, executor), whole("budget", budget, 1), _RISK, is_thorough=True
    )
    trials, recovers = _Trials(work, limits, effort), _recovers_below(work)
    with progress_bar("Finding the load", None, progress) as update:
        looks = count(1)
        trials.effort = replace(effort, on_look=lambda _: update(next(looks)))
        if has_any(given) or recovers is not None:
            found = _meeting_targets(trials, lambda: update(next(looks)))
        else:
            found = _stable_up_to(work, effort.sampling)
    trials.effort = effort
    return MaxLoad(
        factor=found.factor,
        half_width=found.half_width,
        throughput=found.factor * float(work.arrival.sum()),
        limited_by=found.cause,
        exact=found.exact,
        recovers_below=recovers,
        _trials=trials,
        _notes=(*unread(report), *found.notes),
    )


def _meeting_targets(trials: _Trials, tick: Callable[[], None]) -> _Limit:
    def test(factor: float) -> Trial:
        tick()
        return trials(factor)

    if _is_blind_to_load(trials.work):
        if (trial := test(1.0)).status != "met":
            raise _unreachable(trials.verdicts[1.0])
        return _Limit(math.inf, 0.0, "nothing", trial.is_exact)
    found = bracket_load(test)
    lightest, notes = trials.verdicts[min(found.trials)], list[str]()
    if not found.low and (first := _heavier_load_that_passes(trials, test)) is not None:
        found = bracket_load(test, first)
        notes.append("Lighter loads miss the targets too, today's among them.")
    if not found.low:
        raise _unreachable(lightest)
    if found.is_unlimited:
        return _Limit(math.inf, 0.0, "nothing", found.is_exact, tuple(notes))
    if found.is_exact and found.high < math.inf:
        return _Limit(found.low, 0.0, _cause(trials, found), True, tuple(notes))
    factor, cause = _endured(trials, found.low), _cause(trials, found)
    notes += _what_stopped_it(trials, found)
    if trials.verdicts[found.low].caveats:
        cause = _FALL if factor < found.low else cause
        notes.append("A longer run can fall at a lower load: only the recovering one is safe.")
    return _Limit(factor, found.high - factor, cause, False, tuple(notes))


def _heavier_load_that_passes(trials: _Trials, test: Callable[[float], Trial]) -> float | None:
    """More load fills a batch sooner, and keeps a server warm. It is added while it helps."""
    factor, before = 1.0, trials.verdicts[min(trials.verdicts)].excess
    for _ in range(_MOST_DOUBLINGS):
        if not trials.verdicts[factor].excess < before * (1 + _NOISE):
            return None
        before, factor = trials.verdicts[factor].excess, 2 * factor
        if test(factor).status == "met":
            return factor
    return None


def _is_blind_to_load(work: Workload) -> bool:
    has_no_queue = np.isinf(work.servers[work.station]).all()
    return bool(has_no_queue and make_blueprint(work, Timers(work)).outline.is_blind_to_load)


def _unreachable(lightest: Verdict) -> UnreachableTargetError:
    if lightest.status == "missed":
        misses = " ".join(lightest.misses)
        return UnreachableTargetError(f"No load is light enough. With almost none: {misses}")
    reasons = " ".join([*lightest.misses, *lightest.objections])
    return UnreachableTargetError(
        f"No load could be shown to meet the targets. At the lightest that was tried: {reasons} "
        "Loosen the targets, or give a larger budget."
    )


def _endured(trials: _Trials, factor: float) -> float:
    """With a second regime, a short run that did not fall says little of the next one."""
    if not trials.verdicts[factor].caveats:
        return factor
    budget = _BUDGETS_TO_ENDURE * trials.effort.budget
    effort = replace(trials.effort, budget=budget)
    while judge(scaled(trials.work, factor), trials.limits, effort).fell_over:
        factor *= _STEP_BACK
    return factor


def _cause(trials: _Trials, found: Bracket) -> str:
    """What gives way at the lightest load at which anything is seen to."""
    work = trials.work
    for factor in sorted(factor for factor in found.trials if factor > found.low):
        verdict = trials.verdicts[factor]
        if verdict.fell_over:
            return _FALL
        if not verdict.readings:
            station = int(verdict.strain.argmax())
            return f"overload at {shortage(work.stations[station], scarcest_at(work, station))}"
        over = [t for t in outcomes(work, trials.limits, verdict) if t.value > t.limit]
        if over:
            return f"the target for {max(over, key=lambda t: t.value / t.limit).label}"
    return "what could be simulated"


def _what_stopped_it(trials: _Trials, found: Bracket) -> Iterator[str]:
    undecided = sorted(factor for factor in found.trials if found.low < factor < found.high)
    if found.error is not None:
        yield f"The search stopped there, as a higher load could not be simulated. {found.error}"
    elif undecided and (reasons := trials.verdicts[undecided[0]].objections):
        yield f"At ×{figure(undecided[0])} the simulation had not converged. {reasons[0]}"
    elif undecided:
        yield f"At ×{figure(undecided[0])} the simulation could not tell. A larger budget may."


def _recovers_below(work: Workload) -> float | None:
    """None unless the model is metastable at some load that it can otherwise carry."""
    if not work.behaviours.calls or not (usual := fullest(work, work.flow)):
        return None
    worst = fullest(work, worst_flow(work, work.flow))
    between = scaled(work, 1.001 / worst)
    return 1 / worst if worst > usual and judged(between, Faults()).fragile is not None else None


def _stable_up_to(work: Workload, sampling: Sampling) -> _Limit:
    """The headroom of the model at a load that it can carry, and if possible is proven to."""
    for halvings in range(40):
        light = judged(scaled(work, factor := 0.5**halvings), faults := Faults())
        grave = ("error",) if halvings > 3 else ("error", "warning")
        if any(finding.severity in grave for finding in faults.findings()):
            continue
        with held_warnings(), suppress(UnstableNetworkError):
            found = solved(light, Report(work.kind, ()), precision=0.05, sampling=sampling)
            limit, how = found._headroom
            is_exact = how is None and (found.exact or not work.can_be_shed.any())
            if limit == math.inf or found.bottleneck is None:
                return _Limit(factor * limit, 0.0, "nothing", is_exact)
            cause = f"overload at {shortage(found.bottleneck, found.bottleneck_resource)}"
            # An estimate may lie on either side of the limit, and the answer must lie below it.
            error = 0.0 if is_exact else SIMULATED_GAP * factor * limit
            return _Limit(factor * limit - error, 2 * error, cause, is_exact)
    reasons = (finding.message for finding in faults.findings()[:1])
    raise UnreachableTargetError(" ".join(["No load is light enough.", *reasons]))
