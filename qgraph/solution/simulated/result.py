"""The result of a simulation."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from qgraph.base.findings import Report
from qgraph.base.values import ratio
from qgraph.base.wording import counted, figure
from qgraph.errors import warn_approximate
from qgraph.simulation.blueprint import Timers
from qgraph.solution.measures import NetworkMeasures
from qgraph.solution.performance import Performance
from qgraph.solution.simulated.estimates import Pool
from qgraph.solution.simulated.observed import ObservedLaw

_JUDGED = ("throughput", "mean_number", "response_time")


class Simulation(Performance):
    """The result of :func:`simulate`: a solution's :class:`Measures`, as observed.

    Attributes:
        half_width: The same measures again, ``total`` and ``classes`` included, each holding
            the half-width of its 95% confidence interval.
        customers: The departures, or cycles, that were counted after the warm-up.
        replications: The number of independent runs.
        seed: The seed that repeats this result.
        converged: False if the warm-up did not settle or the precision was not reached.
        exact: Always False.
        method: Always ``"simulation"``.
        report: The :class:`Report` of the check.
    """

    def __init__(
        self,
        pool: Pool,
        timers: Timers,
        first_bucket: int,
        report: Report,
        replications: int,
        seed: int,
    ) -> None:
        super().__init__(pool.work, pool.means(), "simulation", False, report)
        self._samples, self._timers, self._first_bucket = pool.samples, timers, first_bucket
        self.half_width = NetworkMeasures(pool.work, pool.half_widths)
        self.customers = sum(tally.trips for sample in pool.samples for tally in sample)
        self.replications, self.seed, self.converged = replications, seed, True

    @property
    def precision(self) -> float:
        """The widest relative half-width of throughput, mean number and response time.

        It covers the totals, and every station that holds at least 1% as many as the fullest.
        """
        number = np.asarray(self.mean_number)
        matters = number >= number.max() / 100
        values, widths = (
            np.concatenate(
                [
                    np.append(np.asarray(getattr(m, k))[matters], getattr(m.total, k))
                    for k in _JUDGED
                ]
            )
            for m in (self, self.half_width)
        )
        return float(ratio(widths, values).max())

    def travel_time(self, route: Any, *, customer_class: Hashable | None = None) -> ObservedLaw:
        """The observed time along a route that was named in ``simulate(routes=...)``."""
        return self._observed([] if route is None else route, customer_class)

    def sojourn_time(self, *, customer_class: Hashable | None = None) -> ObservedLaw:
        """The observed time from entering to leaving, or of a closed class's cycle."""
        return self._observed(None, customer_class)

    def _observed(self, route: Any, customer_class: Hashable | None) -> ObservedLaw:
        rows = self._timers.rows(route, customer_class)
        if self._work.visits_only:
            warn_approximate("The model has no real routing, so only this law's mean is reliable.")
        return ObservedLaw(self._samples, rows, self._first_bucket)

    def to_dict(self) -> dict[str, Any]:
        """Plain data as for a solution, with ``half_width`` and the facts of the run."""
        facts = ("customers", "replications", "seed", "precision", "converged")
        run = {name: getattr(self, name) for name in facts}
        return {**super().to_dict(), "half_width": self.half_width.to_dict(), **run}

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each station, and a ``…_half_width`` for each measure."""
        return super().to_pandas().join(self.half_width.to_pandas().add_suffix("_half_width"))

    def _provenance(self) -> str:
        runs = counted(self.replications, "replication")
        doubt = "" if self.converged else ", not converged"
        return f"simulated ({counted(self.customers, 'customer')} in {runs}{doubt})"

    def _cell(self, measure: str, station: int) -> str:
        width = np.asarray(getattr(self.half_width, measure))[station]
        shown = f"{width:.1%}" if measure == "utilization" else figure(width, 2)
        return f"{super()._cell(measure, station)} ±{shown}"

    def _total_cell(self, measure: str) -> str:
        width = getattr(self.half_width.total, measure)
        return f"{super()._total_cell(measure)} ±{figure(width, 2)}"
