"""What a solution and a simulation both say about a network."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property, partial
from typing import Any

import numpy as np

from qgraph.base.findings import Report, unread
from qgraph.base.tables import Table
from qgraph.base.units import Unit, in_unit
from qgraph.base.values import Array, Vector, floats
from qgraph.base.wording import figure
from qgraph.checks.stability.loads import pool_loads, with_shared
from qgraph.errors import InvalidInputError, NoExactMethodError, warn_approximate
from qgraph.laws.law import shaped
from qgraph.model import features
from qgraph.model.workload import Workload
from qgraph.simulation.sampling import USUAL_SAMPLING, Sampling
from qgraph.solution.figures import figures
from qgraph.solution.headroom import Headroom, headroom, saturation
from qgraph.solution.measures import NetworkMeasures
from qgraph.solution.showing import shortage
from qgraph.solution.simulated.breakdown import Breakdown, breakdown
from qgraph.solvers.equilibrium import Means


def for_each_time(t: Any, share: Callable[[float], float], unit: Unit | None) -> Any:
    times = floats("t", in_unit("t", t, unit))
    if (times < 0).any():
        raise InvalidInputError("t is a time, so it cannot be negative.")
    return shaped(np.array([share(time) for time in times.ravel().tolist()]), times)


class Performance(NetworkMeasures):
    """Base of :class:`Solution` and :class:`Simulation`."""

    _until: float | None = None  # The length of each run, if the measures are not of the long run.
    _sampling: Sampling = USUAL_SAMPLING  # For whatever is simulated later.
    _has_no_mean: Array | None = None  # By station, whether its mean wait is infinite.

    def __init__(
        self, work: Workload, means: Means, method: str, exact: bool, report: Report
    ) -> None:
        super().__init__(work, partial(figures, work, means, has_no_mean=self._has_no_mean))
        self._means = means
        if np.isinf(work.servers).any():
            self.mean_servers = Vector(
                work.stations, np.where(np.isinf(work.mean_servers), np.inf, self._rows[-1])
            )
        self.exact, self.method, self.report = exact, method, report

    @property
    def time_unit(self) -> str | None:
        """The unit of every time and rate here, if the model has one."""
        return None if self._work.unit is None else self._work.unit.symbol

    @property
    def bottleneck(self) -> Hashable | None:
        """The station nearest to saturation; None if nobody could wait for anything."""
        return self._tightest[0]

    @property
    def bottleneck_resource(self) -> Hashable | None:
        """The resource or pool that the bottleneck lacks; None if it lacks servers of its own."""
        return self._tightest[1]

    @cached_property
    def _tightest(self) -> tuple[Hashable | None, Hashable | None]:
        """A station is as full as the fullest thing that it needs."""
        work, throughput = self._work, self._means.throughput
        own = self._rows[2] if features.has_parts(work) else saturation(work, throughput)
        used = np.array([each.utilization for each in self.resources.values()])
        shares, lacking = with_shared(work, own, used, pool_loads(work, throughput))
        if not shares.any():
            return None, None
        if work.behaviours.pools or features.has_parts(work):
            queues = np.minimum(self._rows[4], 1e100)
            shares = shares + 1e-9 * queues / (1 + queues)  # Of equals, the longest queue.
        return work.stations[station := int(shares.argmax())], lacking.get(station)

    @cached_property
    def _headroom(self) -> Headroom:
        return headroom(self._work, self._means, self._sampling)

    @property
    def headroom(self) -> float:
        """The factor by which all arrivals can grow before a queue grows without bound.

        Where a station sheds customers, it is the factor at which all who come would load it
        fully, so it can be below 1. In a closed network it is the factor by which the throughput
        can still grow. If it is not proven, an :class:`ApproximationWarning` says how it was found.
        """
        if self._headroom.doubt:
            warn_approximate(f"The headroom is {self._headroom.doubt}.")
        return self._headroom.factor

    def breakdown(
        self, percentile: float = 0.99, *, customer_class: Hashable | None = None
    ) -> Breakdown:
        """Where the time in the network goes, on average and beyond a percentile. It simulates."""
        k = self._class_position(customer_class)
        return breakdown(self._work, percentile, k, self._sampling.seed)

    def to_dict(self) -> dict[str, Any]:
        """Plain data: ``exact``, ``method``, ``total``, ``stations``, and any ``classes``."""
        unit = {"time_unit": self.time_unit} if self.time_unit else {}
        more = {"warnings": notes} if (notes := unread(self.report)) else {}
        return {"exact": self.exact, "method": self.method, **unit, **super().to_dict(), **more}

    def _class_position(self, name: Hashable | None) -> int | None:
        return None if name is None else self._work.classes.position(name)

    def _slots_at(self, station: Hashable, customer_class: Hashable | None) -> Array:
        work, k = self._work, self._class_position(customer_class)
        here = work.station == work.stations.position(station)
        return here if k is None else here & (work.customer_class == k)

    def _provenance(self) -> str:
        return f"{'exact' if self.exact else 'approximate'} ({self.method})"

    def _headroom_text(self) -> str:
        try:
            factor, doubt = self._headroom
        except NoExactMethodError:
            return "unknown"
        return f"×{figure(factor, 3)}" + (f" ({doubt})" if doubt else "")

    def _remarks(self) -> list[str]:
        remarks = ["A station's wait includes that for its pool."] * bool(
            self._work.waits_for_pool.any()
        )
        return remarks + unread(self.report)

    def _tables(self) -> list[Table]:
        title = f"{self._work.kind.capitalize()} network, {self._provenance()}"
        notes = self._remarks()
        if self.bottleneck is not None:
            room = f" Headroom: {self._headroom_text()}." if self._until is None else ""
            notes.insert(0, f"Bottleneck: {shortage(*self._tightest)}.{room}")
        return [
            self._station_table(title, notes),
            *self._class_tables(),
            *self._pool_tables(),
            *self._part_tables(),
        ]
