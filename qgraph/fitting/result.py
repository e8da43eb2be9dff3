"""The Fit that fit() returns, and how well it agrees with its data."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from qgraph.base.findings import Finding, Report, make_report
from qgraph.base.tables import Table, Tabular, require_pandas
from qgraph.base.units import Unit
from qgraph.base.wording import listed, percentile_name
from qgraph.checks.analysis import check
from qgraph.errors import held_warnings
from qgraph.fitting.observed import Observed
from qgraph.laws.time_law import TimeLaw
from qgraph.network import Network
from qgraph.solution.showing import shown
from qgraph.solution.simulated.run import simulate

MISS, _CUSTOMERS, _VISITS = 0.1, 200_000, 1_500_000


def simulated(G: Any, visits: float) -> Any:
    with held_warnings():
        return simulate(
            G, customers=int(min(_CUSTOMERS, max(_VISITS / visits, 20_000))), seed=0, progress=False
        )


@dataclass(frozen=True, repr=False)
class Comparison(Tabular):
    """The model beside the data.

    Attributes:
        rows: Dictionaries with ``station`` (None for the whole network), ``measure``, ``observed``,
            ``model`` and the relative ``error``.
    """

    rows: list[dict[str, Any]]
    _unit: Unit | None

    def to_dict(self) -> dict[str, Any]:
        """The rows as plain data."""
        return {"rows": self.rows}

    def to_pandas(self) -> Any:
        """A DataFrame of the rows. Needs pandas."""
        return require_pandas().DataFrame(self.rows)

    def _tables(self) -> list[Table]:
        def cells(row: dict[str, Any]) -> list[str]:
            values = (shown(row["measure"], row[key], self._unit) for key in ("observed", "model"))
            where = "in all" if row["station"] is None else str(row["station"])
            return [where, row["measure"].replace("_", " "), *values, f"{row['error']:+.1%}"]

        header = ["station", "measure", "data", "model", "error"]
        notes = [f"… and {len(self.rows) - 45:,} more rows."] * (len(self.rows) > 45)
        return [
            Table(
                "The model, simulated, beside the data",
                header,
                list(map(cells, self.rows[:45])),
                notes,
                2,
            )
        ]


class Fit(Tabular):
    """The result of :func:`fit`.

    Attributes:
        network: The :class:`Network`; in seconds if the data has timestamps.
        observed: The data's measures and ``sojourn_time()``, under a :class:`Solution`'s names.
    """

    def __init__(self, network: Network, observed: Observed, notes: list[Finding]) -> None:
        self.network, self.observed, self._notes = network, observed, notes

    @cached_property
    def _check(self) -> Report:
        return check(self.network)

    @cached_property
    def _run(self) -> Any:
        return simulated(self.network, sum(self.observed.visits.values()))

    def sojourn_time(self) -> TimeLaw:
        """The model's sojourn time, simulated, to set beside ``observed.sojourn_time()``."""
        return self._run.sojourn_time()

    def compare(self) -> Comparison:
        """Throughputs, times and percentiles of the model beside the data's, with the errors."""
        seen, run = self.observed, self._run
        laws = seen.sojourn_time(), self.sojourn_time()
        pairs: list[tuple[Any, ...]] = [
            (None, m, getattr(seen.total, m), getattr(run.total, m))
            for m in ("throughput", "response_time")
        ]
        pairs += [
            (None, f"{percentile_name(q)}_time", *(law.ppf(q) for law in laws))
            for q in (0.5, 0.9, 0.99)
        ]
        names = sorted(
            (k for k in seen.throughput if k in self.network), key=lambda k: -seen.mean_number[k]
        )
        pairs += [
            (k, m, getattr(seen, m)[k], getattr(run, m)[k])
            for k in names
            for m in ("throughput", "response_time")
        ]
        rows = [
            {
                "station": k,
                "measure": m,
                "observed": data,
                "model": model,
                "error": model / data - 1 if data else float(model > 0),
            }
            for k, m, data, model in pairs
        ]
        return Comparison(rows, seen._unit)

    @cached_property
    def report(self) -> Report:
        """Findings about the data, and any miss over 10%. The first use simulates the model."""
        errors = [finding for finding in self._check.findings if finding.severity == "error"]
        return make_report("open", [*self._notes, *(errors or self._misses())])

    def _misses(self) -> list[Finding]:
        rows, codes = self.compare().rows, {note.code for note in self._notes}
        missed = [row for row in rows if row["station"] is None and abs(row["error"]) > MISS]
        if not missed:
            return []
        timed = [
            row for row in rows if row["station"] is not None and row["measure"] == "response_time"
        ]
        worst = max(
            timed,
            key=lambda row: (
                abs(row["model"] - row["observed"]) * self.observed.visits[row["station"]]
            ),
        )
        if "little-data" in codes:
            cause = "There is too little data."
        elif abs(worst["error"]) > MISS and worst["model"] > 0:
            cause = (
                f"The time at {listed([worst['station']])} is off by {worst['error']:+.0%}: its "
                "servers, its order of service or its load may change in ways that the model lacks."
            )
        else:
            cause = (
                "Each station fits, so a case's times are probably correlated, or the load drifts."
            )
        words = ", ".join(
            f"{row['measure'].replace('_', ' ')} by {row['error']:+.0%}" for row in missed
        )
        return [Finding("poor-fit", "warning", f"The model misses the data's {words}.", cause)]

    def to_dict(self) -> dict[str, Any]:
        """The comparison and the findings as plain data."""
        rows = self.compare().rows if self._check.ok else []
        return {"rows": rows, "findings": self.report.to_dict()["findings"]}

    def _tables(self) -> list[Table]:
        return self.compare()._tables() if self._check.ok else self.observed._tables()
