"""verify(): whether a model meets its targets, with a known rate of error."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from qgraph.base.findings import unread
from qgraph.base.progress import progress_bar
from qgraph.base.tables import Table, Tabular
from qgraph.base.units import Unit, show_time
from qgraph.base.values import whole
from qgraph.base.wording import printable
from qgraph.checks.analysis import analyse
from qgraph.model.workload import Workload
from qgraph.planning.arguments import chosen_targets, read_limits
from qgraph.planning.judge import CarefulJudge, Judge, Verdict
from qgraph.planning.shared import Shared
from qgraph.planning.targets import Limits, Reading

_RISK, _USUAL_BUDGET = 0.05, 50_000_000
_NAMES = {"late": "wait", "station_loss": "loss", "station_abandonment": "abandonment"}


class Gate(CarefulJudge):
    """Its intervals widen at each look at a growing run, so that all looks together risk 5%."""

    def __init__(self, work: Workload, limits: Limits, seed: int, budget: float) -> None:
        rooms = np.zeros(len(work.stations), dtype=bool)
        super().__init__(Judge(work, limits, rooms, Shared(work, ()), lambda: None), False)
        self.seed, self.most_services = seed, budget

    def caution(self, result: Any, readings: list[Reading]) -> float:
        from scipy.special import stdtrit

        if result.method != "simulation":
            return 1.0
        look, freedom = len(result._experiment.rounds), len(result._experiment.samples) - 1
        count = sum(reading.limit < math.inf for reading in readings)
        risk = _RISK / (max(look, 1) * (look + 1) * max(count, 1))
        return float(stdtrit(freedom, 1 - risk) / stdtrit(freedom, 0.975)) if look else 1.0

    def verdict(self) -> Verdict:
        return self(self.work.servers)


def status_of(verdict: Verdict) -> str:
    return "undecided" if not verdict.is_sure else "missed" if verdict.excess else "met"


class Outcome(NamedTuple):
    """One target. For ``wait``, the value and the limit are the shares that wait longer."""

    target: str
    station: Hashable | None
    value: float
    half_width: float
    limit: float
    status: str

    @property
    def label(self) -> str:
        words = "waiting longer" if self.target == "wait" else self.target.replace("_", " ")
        return words if self.station is None else f"{words} at {printable(self.station)}"


def outcomes(work: Workload, verdict: Verdict) -> list[Outcome]:
    found = []
    for key, value, limit, _, k, width, _ in verdict.readings:
        is_met = value + width <= limit * (1 + 1e-12)
        is_missed = value - width > limit * (1 + 1e-12)
        if limit < math.inf:
            # A pass needs a run that can be trusted.
            is_trusted = verdict.is_sure or verdict.excess
            status = "missed" if is_missed else "met" if is_met and is_trusted else "undecided"
            station = None if k is None else work.stations[k]
            found.append(Outcome(_NAMES.get(key, key), station, value, width, limit, status))
    return found


@dataclass(frozen=True, repr=False, eq=False)
class Verification(Tabular):
    """The result of :func:`verify`. It is true only if every target is met.

    Attributes:
        status: ``"met"``, ``"missed"`` or ``"undecided"``.
        targets: For each, its ``target``, ``station``, ``value``, ``half_width``, ``limit`` and
            ``status``. Of a target for every station, the worst are listed.
        exact: Whether no simulation was needed.
        notes: Why, if there are no numbers; and whatever of the model was not read.
    """

    status: str
    targets: list[Outcome]
    exact: bool
    notes: tuple[str, ...]
    _unit: Unit | None

    def __bool__(self) -> bool:
        return self.status == "met"

    def to_dict(self) -> dict[str, Any]:
        """The verdict as plain data."""
        rows = [each._asdict() for each in self.targets]
        return {"status": self.status, "exact": self.exact, "notes": [*self.notes], "rows": rows}

    def plot(self, ax: Any = None) -> Any:
        """Each value and its interval, as a share of its limit."""
        from qgraph.drawing.decisions import plot_intervals

        rows = [(t.label, t.value / t.limit, t.half_width / t.limit) for t in self.targets]
        return plot_intervals(rows, 1, "Share of the limit", self._sentence(), ax)

    def _sentence(self) -> str:
        how = "exactly" if self.exact else "by simulation"
        return {
            "met": f"Every target is met ({how}).",
            "missed": f"A target is missed ({how}).",
            "undecided": "Undecided: the simulation cannot tell. A larger budget may.",
        }[self.status]

    def _tables(self) -> list[Table]:
        def shown(each: Outcome, value: float, margin: float | None = None) -> str:
            if each.target.endswith("_time"):
                return show_time(value, self._unit, margin=margin)
            return f"{100 * value:.4g}%" + ("" if margin is None else f" ±{100 * margin:.2g}%")

        rows = [
            [
                t.label,
                t.status,
                shown(t, t.value, None if self.exact else t.half_width),
                shown(t, t.limit),
            ]
            for t in self.targets
        ] or [["all", self.status, "", ""]]
        return [
            Table(self._sentence(), ["target", "status", "value", "limit"], rows, self.notes, 2)
        ]


def verify(
    G: Any,
    *,
    budget: int = _USUAL_BUDGET,
    seed: int = 0,
    progress: bool | None = None,
    **targets: Any,
) -> Verification:
    """Whether the network meets its targets in the long run. It never goes by an approximation.

    It simulates until it can tell, and is then wrong at most one time in twenty.

    Args:
        G: The network. An overloaded one misses.
        budget: The most services to simulate.
        seed: Of the simulation.
        progress: Force the progress bar on or off.
        **targets: As for :func:`size_servers`; by default the graph's :class:`Targets`.
    """
    work, report = (analysis := analyse(G)).sound("unstable"), analysis.report
    limits = read_limits(work, chosen_targets(G, targets))
    gate = Gate(replace(work), limits, whole("seed", seed), whole("budget", budget, 1))
    with progress_bar("Verifying", None, progress):
        verdict = gate.verdict()
    notes = [*verdict.misses * (not verdict.readings), *unread(report)]
    notes += [f.message for f in report.findings if f.code in ("metastable", "last-value")]
    status = status_of(verdict)
    if status == "met" and any(f.code == "last-value" for f in report.findings):
        status = "undecided"
    return Verification(status, outcomes(work, verdict), verdict.exact, tuple(notes), work.unit)
