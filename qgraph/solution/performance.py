"""What a solution and a simulation both say about a network."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from functools import cached_property, partial
from typing import Any

import numpy as np

from qgraph.base.findings import Report
from qgraph.base.tables import Table
from qgraph.base.units import Unit, in_unit
from qgraph.base.values import Array, floats
from qgraph.base.wording import figure, quoted
from qgraph.errors import InvalidInputError
from qgraph.laws.law import shaped
from qgraph.model.model import OPEN, Workload
from qgraph.solution.figures import figures
from qgraph.solution.measures import NetworkMeasures
from qgraph.solvers.equilibrium import Means


def saturation(work: Workload, throughput: Array) -> Array:
    """By station, the work done as a share of the most that it can do when crowded."""
    return work.by_station(throughput * work.service_time) / work.top_rate


def for_each_time(t: Any, share: Callable[[float], float], unit: Unit | None) -> Any:
    times = floats("t", in_unit("t", t, unit))
    if (times < 0).any():
        raise InvalidInputError("t is a time, so it cannot be negative.")
    return shaped(np.array([share(time) for time in times.ravel().tolist()]), times)


class Performance(NetworkMeasures):
    """Base of :class:`Solution` and :class:`Simulation`."""

    def __init__(
        self, work: Workload, means: Means, method: str, exact: bool, report: Report
    ) -> None:
        super().__init__(work, partial(figures, work, means))
        self._means = means
        self.exact, self.method, self.report = exact, method, report

    @property
    def time_unit(self) -> str | None:
        """The unit of every time and rate here, if the model has one."""
        return None if self._work.unit is None else self._work.unit.symbol

    @cached_property
    def bottleneck(self) -> Hashable | None:
        """The station nearest to saturation; None if all have infinitely many servers."""
        shares = saturation(self._work, self._means.throughput)
        return self._work.stations[int(shares.argmax())] if shares.any() else None

    @cached_property
    def headroom(self) -> float:
        """The factor by which all arrivals can grow before they saturate a station.

        Under a capacity this counts lost arrivals too, so it can be below 1. In a closed
        network it is the factor by which the throughput can still grow.
        """
        work, means = self._work, self._means
        offered = work.flow * (work.chain == OPEN)
        if (extras := means.extras) is not None:
            offered = means.throughput + extras.turned_away + extras.gave_up
            offered = offered if work.kind == "closed" else offered * (work.chain == OPEN)
        elif work.kind == "closed" or work.can_fill.any():
            offered = means.throughput + means.lost
        worst = float(saturation(work, offered).max())
        return 1 / worst if worst else math.inf

    def to_dict(self) -> dict[str, Any]:
        """Plain data: ``exact``, ``method``, ``total``, ``stations``, and any ``classes``."""
        unit = {"time_unit": self.time_unit} if self.time_unit else {}
        return {"exact": self.exact, "method": self.method, **unit, **super().to_dict()}

    def _class_position(self, name: Hashable | None) -> int | None:
        return None if name is None else self._work.classes.position(name)

    def _slots_at(self, station: Hashable, customer_class: Hashable | None) -> Array:
        work, k = self._work, self._class_position(customer_class)
        here = work.station == work.stations.position(station)
        return here if k is None else here & (work.customer_class == k)

    def _provenance(self) -> str:
        return f"{'exact' if self.exact else 'approximate'} ({self.method})"

    def _tables(self) -> list[Table]:
        title = f"{self._work.kind.capitalize()} network, {self._provenance()}"
        notes = []
        if self.bottleneck is not None:
            headroom = figure(self.headroom, 3)
            notes = [f"Bottleneck: {quoted(self.bottleneck)}. Headroom: ×{headroom}."]
        return [self._station_table(title, notes), *self._class_tables(), *self._pool_tables()]
