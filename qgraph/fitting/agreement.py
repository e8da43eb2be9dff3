"""A simulation of a fitted model beside the data, and beside the forecast that nothing changes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from qgraph.base.tables import Table, Tabular, require_pandas
from qgraph.base.units import Unit, show_rate
from qgraph.base.wording import percentile_name
from qgraph.errors import held_warnings
from qgraph.fitting.observed import Observed
from qgraph.network import Network
from qgraph.simulation.sampling import USUAL_SAMPLING, Sampling
from qgraph.solution.showing import shown
from qgraph.solution.simulated.run import simulate

_CUSTOMERS, _VISITS, _MOST_ROWS = 200_000, 1_500_000, 45
_WORDS = {
    "abandon_probability": "give up",
    "error_probability": "errors",
    "loss_probability": "lost",
}
Row = dict[str, Any]


def _totals(result: Any, shows: tuple[str, ...]) -> dict[str, float]:
    """Of a simulation, or of the data."""
    total = result.total
    found = {"throughput": total.throughput}
    if "times" in shows:
        law, found["response_time"] = result.sojourn_time(), total.response_time
        found |= {f"{percentile_name(q)}_time": law.ppf(q) for q in (0.5, 0.9, 0.99)}
    if "waits" in shows:  # By Little's law, as the response time is.
        share = sum(result.mean_queue.values()) / (total.mean_number or 1)
        found["waiting_time"] = share * total.response_time
    return found | {name: getattr(total, name) for name in _WORDS}


def _error(value: float, data: float) -> float:
    return value / data - 1 if data else float(value > 0)


@dataclass
class Trial:
    """The model at the load of some data. For held-out data, `before` is what was fitted."""

    network: Network
    observed: Observed
    before: Observed | None = None
    runs: Sampling = USUAL_SAMPLING

    @cached_property
    def run(self) -> Any:
        count = min(_CUSTOMERS, max(_VISITS / (sum(self.observed.visits.values()) or 1), 20_000))
        with held_warnings():
            return simulate(
                self.network,
                customers=int(count),
                seed=self.runs.seed,
                executor=self.runs.executor,
                progress=False,
            )

    def _row(
        self, station: Any, measure: str, data: float, model: float, naive: float | None
    ) -> Row:
        row = {"station": station, "measure": measure, "observed": data, "model": model}
        row |= {"error": _error(model, data), "load": self.observed._rate}
        return row | ({} if naive is None else {"naive": naive, "naive_error": _error(naive, data)})

    def totals(self) -> Iterator[Row]:
        shows = self.observed._shows
        data, model = _totals(self.observed, shows), _totals(self.run, shows)
        naive = _totals(self.before, shows) if self.before else {}
        for measure, value in data.items():
            if value or measure not in _WORDS:
                yield self._row(None, measure, value, model[measure], naive.get(measure))

    def stations(self) -> Iterator[Row]:
        seen, before = self.observed, self.before
        names = sorted(
            (k for k in seen.throughput if k in self.network), key=lambda k: -seen.mean_number[k]
        )
        for name in names:
            for m in ("throughput", "response_time")[: 1 + ("times" in seen._shows)]:
                naive = getattr(before, m).get(name, 0.0) if before else None
                yield self._row(name, m, getattr(seen, m)[name], getattr(self.run, m)[name], naive)


@dataclass(frozen=True, repr=False)
class Agreement(Tabular):
    """The model beside the data.

    Attributes:
        rows: Dictionaries with ``station`` (None for the whole network), ``measure``, ``load``,
            ``observed``, ``model`` and the relative ``error``. With a holdout they also have
            ``naive``, the value in the data that was fitted, and ``naive_error``.
    """

    rows: list[Row]
    _unit: Unit | None

    def to_dict(self) -> dict[str, Any]:
        """The rows as plain data."""
        return {"rows": self.rows}

    def to_pandas(self) -> Any:
        """A DataFrame of the rows. Needs pandas."""
        return require_pandas().DataFrame(self.rows)

    def _cells(self, row: Row) -> list[str]:
        measure, has_loads = row["measure"], len({each["load"] for each in self.rows}) > 1
        whole = f"all, at {show_rate(row['load'], self._unit, 3)}" if has_loads else "in all"
        cells = [whole if row["station"] is None else str(row["station"])]
        cells.append(_WORDS.get(measure, measure.replace("_", " ")))
        for key, error in (("observed", None), ("model", "error"), ("naive", "naive_error")):
            if key in row:
                cells.append(
                    shown("abandonment" if measure in _WORDS else measure, row[key], self._unit)
                )
                cells += [f"{row[error]:+.1%}"] if error else []
        return cells

    def _tables(self) -> list[Table]:
        title, header = (
            "The model, simulated, beside the data",
            ["station", "measure", "data", "model", "error"],
        )
        notes = [f"… and {len(self.rows) - _MOST_ROWS:,} more rows."] * (
            len(self.rows) > _MOST_ROWS
        )
        if "naive" in self.rows[0]:
            title, header = f"{title} that it never saw", [*header, "no change", "error"]
            notes.append("The model is given that data's arrivals, so its throughput is no test.")
        else:
            notes.append("It was fitted to this data. To test it on other data, hold some out.")
        return [Table(title, header, list(map(self._cells, self.rows[:_MOST_ROWS])), notes, 2)]
