"""Estimates of a visit's time in service and waiting, from the mean count that it finds."""

from __future__ import annotations

import numpy as np

from qgraph.base.values import Array, ratio
from qgraph.model import features
from qgraph.solvers.product_form.closed_part import ClosedPart
from qgraph.solvers.product_form.shared_station import SharedStation, log_rate_products


class VisitTimes:
    """Tables are by station and column: the chains, then all open classes together."""

    def __init__(self, part: ClosedPart) -> None:
        self._part, work = part, part.work
        self.visits = part.by_column(work.flow)
        self.demand = part.by_column(work.flow * work.service_time)
        scv = np.minimum(work.service_scv, 1e50)
        second = part.by_column(work.flow * work.service_time**2 * (1 + scv) / 2)
        if part.has_outside:
            self.visits[-1, 0] = work.arrival.sum()
            self.demand[-1, 0] = 1
        self.mean_service = ratio(self.demand, self.visits)
        # The work left in a service under way, beyond that of a service yet to start.
        self.excess = second - self.demand * self.mean_service
        found = features.features_of(work)
        self.in_order = np.zeros(len(self.demand), dtype=bool)
        for reason in (features.GENERAL_QUEUE, features.UNEQUAL_QUEUE):
            self.in_order[: len(work.stations)] |= found.get(reason, False)
        self._free = np.where(part.is_delay, np.inf, 1 - part.open_load)[:, None]
        self._free[part.needs_law] = 1
        self._tables: dict[tuple[int, int], Array] = {}

    def by_count(self, found: Array) -> tuple[Array, Array, Array]:
        """Time in service and waiting, in service times, and the slope of their sum."""
        busy = np.ones(found.shape)
        waiting = (found + self._part.open_load[:, None]) / self._free
        slope = busy / self._free
        for k in self._part.needs_law:
            shared = self._part.shared[k]
            for rows, columns, absent in _views(self._part.demands[k] > 0):
                key = (k, max(shared.most - absent, 0))
                if key not in self._tables:
                    self._tables[key] = _table(shared, key[1])
                means, *curves = self._tables[key]
                cells = np.ix_(rows, np.array([k]), columns)
                for result, curve in zip((busy, waiting, slope), curves, strict=True):
                    result[cells] = np.interp(found[cells], means, curve)
        return busy, waiting, slope

    def in_order_wait(
        self, found: Array, waiting: Array, work: Array, load: Array, excess: Array
    ) -> Array:
        """The wait for one visit. At the marked stations it depends on whose work is found."""
        part, k = self._part, np.flatnonzero(self.in_order)
        wait = waiting * self.mean_service
        open_load, servers = part.open_load[k, None], part.work.servers[k, None]
        open_work = open_load * self.mean_service[k, -1:]
        typical = ratio(np.maximum(work[:, k], 0) + open_work, found[:, k] + open_load)
        typical = np.minimum(typical, self.mean_service[k].max(axis=1, keepdims=True))
        busy = load[:, k] + open_load
        limit = part.work.top_rate[k, None]
        # Sakasegawa's estimate of the chance of having to wait.
        chance = np.minimum(busy / limit, 1) ** (np.sqrt(2 * servers + 2) - 1)
        residual = ratio(excess[:, k] + self.excess[k, -1:], busy) / (limit - open_load)
        plain = waiting[:, k] * typical
        wait[:, k] = np.maximum(
            plain + np.minimum(chance, servers * waiting[:, k]) * residual, plain / 4
        )
        return wait


def _views(comes: Array) -> list[tuple[Array, Array, int]]:
    """Populations and columns, grouped by how many possible visitors they leave out."""
    short = np.append(comes, False)
    both = ((np.flatnonzero(short), 1), (np.flatnonzero(~short), 0))
    return [(rows, columns, a + b) for rows, a in both for columns, b in both]


def _table(shared: SharedStation, most: int) -> Array:
    """Rows: mean count, the two times and their slope, over laws of the station's own shape."""
    station = shared.effective
    top = int(min(most, shared.station.settles_at + 100, 20_000))
    rates = np.log(station.rate_at(np.arange(1, top + 2)))
    tilts = np.unique(
        np.concatenate(
            [
                np.linspace(rates.min() - 12, rates.max() + 12, 150),
                rates[-1] + np.linspace(-0.5, 0.5, 101),
                rates[:: max(1, top // 200)],
            ]
        ).round(9)
    )
    logs = tilts[:, None] * np.arange(top + 1) - log_rate_products(station, top)
    laws = np.exp(logs - logs.max(axis=1, keepdims=True))
    values = np.vstack([np.arange(top + 1), shared.newcomer[:, : top + 1]])
    table = np.column_stack([values[:, 0], values @ (laws / laws.sum(axis=1, keepdims=True)).T])
    last = np.append(most, shared.newcomer[:, most])
    table = np.column_stack([table, values[:, -1], last])
    table = table[:, np.append(True, np.diff(np.maximum.accumulate(table[0])) > 1e-9)]
    slope = np.gradient(table[1] + table[2], table[0]) if table.shape[1] > 1 else [0]
    return np.vstack([table, np.maximum(slope, 0)])
