"""verify(): whether a model meets its targets, with a known rate of error."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

from qgraph.base.findings import Report, unread
from qgraph.base.progress import progress_bar
from qgraph.base.tables import Table, Tabular
from qgraph.base.units import Unit, show_time
from qgraph.base.values import whole
from qgraph.base.wording import printable
from qgraph.checks.analysis import analyse
from qgraph.model.workload import Workload
from qgraph.planning.arguments import chosen_targets, read_limits
from qgraph.planning.judge import Effort, Verdict, judge
from qgraph.planning.targets import Limits
from qgraph.simulation.sampling import Sampling

_USUAL_BUDGET = 50_000_000  # A few seconds.
_NAMES = {"late": "wait", "station_loss": "loss", "station_abandonment": "abandonment"}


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


def outcomes(work: Workload, limits: Limits, verdict: Verdict) -> list[Outcome]:
    """A row to each target."""
    return [
        Outcome(
            target=_NAMES.get(reading.key, reading.key),
            station=None if reading.station is None else work.stations[reading.station],
            value=reading.value,
            half_width=reading.half_width,
            limit=reading.limit,
            status=verdict.status_of(reading),
        )
        for reading in verdict.readings or limits.given()
        if reading.limit < math.inf
    ]


@dataclass(frozen=True, repr=False, eq=False)
class Verification(Tabular):
    """The result of :func:`verify`. It is true only if every target is met.

    Attributes:
        status: ``"met"``, ``"missed"`` or ``"undecided"``.
        targets: For each, its ``target``, ``station``, ``value``, ``half_width``, ``limit`` and
            ``status``. Of one limit for all stations, the worst are listed. A network with no
            long run misses every target, and each value is then infinite.
        exact: Whether no simulation was needed.
        notes: Why it has no long run or is undecided, and every caveat.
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
        rows = [
            {key: None if value == math.inf else value for key, value in each._asdict().items()}
            for each in self.targets
        ]
        return {"status": self.status, "exact": self.exact, "notes": [*self.notes], "rows": rows}

    def plot(self, ax: Any = None) -> Any:
        """Each value and its interval, as a share of its limit."""
        from qgraph.drawing.decisions import plot_intervals

        known = [each for each in self.targets if each.value + each.half_width < math.inf]
        rows = [(t.label, t.value / t.limit, t.half_width / t.limit) for t in known]
        return plot_intervals(rows, 1, "Share of the limit", self._sentence(), ax)

    def _sentence(self) -> str:
        if self.status == "undecided" and self.notes:
            return "Undecided, for the reasons below."
        how = "exactly" if self.exact else "by simulation"
        return {
            "met": f"Every target is met ({how}).",
            "missed": f"A target is missed ({how}).",
            "undecided": "Undecided: the simulation cannot tell. A larger budget may.",
        }[self.status]

    def _tables(self) -> list[Table]:
        def shown(each: Outcome, value: float, margin: float | None = None) -> str:
            if value == math.inf:
                return "–"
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
        ]
        return [
            Table(self._sentence(), ["target", "status", "value", "limit"], rows, self.notes, 2)
        ]


def verify(
    G: Any,
    *,
    budget: int = _USUAL_BUDGET,
    strict: bool = False,
    seed: int = 0,
    executor: object = None,
    progress: bool | None = None,
    **targets: Any,
) -> Verification:
    """Whether the network meets its targets in the long run. It never goes by an approximation.

    It simulates until it can tell, and is then wrong at most one time in twenty.

    Args:
        G: The network. An overloaded one misses.
        budget: The most services to simulate.
        strict: Leave it undecided if the answer carries any caveat, such as a second regime, a
            load outside the fitted data or a warning about the structure.
        seed: Of the simulation.
        executor: A ``concurrent.futures.Executor`` or a Dask client, to share the runs among.
        progress: Force the progress bar on or off.
        **targets: As for :func:`size_servers`; by default the graph's :class:`Targets`.
    """
    work, report = (analysis := analyse(G)).sound("unstable"), analysis.report
    limits = read_limits(work, chosen_targets(G, targets))
    sampling, budget = Sampling.of(seed, executor), whole("budget", budget, 1)
    with progress_bar("Verifying", budget, progress) as update:
        effort = Effort(sampling, budget, on_look=lambda so_far: update(min(so_far.events, budget)))
        verdict = judge(work, limits, effort)
    regimes = verdict.caveats or [f.message for f in report.findings if f.code == "metastable"]
    reasons = verdict.objections if verdict.readings else verdict.misses
    return Verification(
        status=_qualified(verdict, report, bool(regimes), bool(strict)),
        targets=outcomes(work, limits, verdict),
        exact=verdict.exact,
        notes=(*reasons, *regimes, *unread(report)),
        _unit=work.unit,
    )


def _qualified(verdict: Verdict, report: Report, has_two_regimes: bool, is_strict: bool) -> str:
    """A second regime can only be worse, so a miss stands beside it."""
    is_partial = any(finding.code == "last-value" for finding in report.findings)
    if verdict.status == "met" and (is_partial or (is_strict and has_two_regimes)):
        return "undecided"
    return "undecided" if is_strict and unread(report) else verdict.status
