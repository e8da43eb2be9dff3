"""Reading how customers come from outside: rates, the laws of gaps, and batches."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from qgraph.base.values import Array
from qgraph.model.reading.classes import Layout
from qgraph.model.reading.columns import Column, Reader
from qgraph.model.reading.forms import by_slot, read_form


def read_gaps(nodes: Reader, columns: dict[str, Column | None]) -> dict[int, Any]:
    """The laws of gaps by station. Their rates are entered in the column of arrival rates."""
    gaps = read_form(nodes, "arrival_gap")
    if gaps and columns["arrival_rate"] is None:
        columns["arrival_rate"] = Column(np.full(len(nodes.data), np.nan))
    for k, laws in list(gaps.items()):
        rates = columns["arrival_rate"]
        assert rates is not None
        given = rates.by_class.get(k, {})
        is_apart = isinstance(laws, Mapping) and given.keys().isdisjoint(laws)
        if rates.plain[k] > 0 or (given and not is_apart):
            text = "has both arrival_rate and arrival_gap, so the gap is not read"
            nodes.warn(k, "arrival_gap", text, "Keep one: the mean gap sets the rate.")
            del gaps[k]
        elif isinstance(laws, Mapping):
            rates.by_class[k] = given | {name: 1 / law.mean for name, law in laws.items()}
        else:
            rates.plain[k] = 1 / laws.mean
    return gaps


def read_arrivals(
    nodes: Reader, columns: Mapping[str, Column | None], gaps: dict[int, Any], layout: Layout
) -> tuple[Array, Array, dict[str, Any]]:
    """By slot, customers per unit of time and the gaps' variability; and the laws behind them."""
    arrival = layout.spread(columns["arrival_rate"], 0.0)
    scv = layout.spread(columns["arrival_scv"], 1.0)
    if layout.is_closed.any():
        arrival[layout.is_closed[layout.customer_class]] = 0
    slot = layout.routed * layout.stations
    arrival[slot:] = 0
    laws: dict[int, Any] = {}
    for each, law in by_slot(nodes, "arrival_gap", gaps, layout).items():
        if arrival[each]:
            # With arrival_scv, a bare mean is that of a gamma law, as for service.
            scv[each] = scv[each] if law.is_exponential else law.scv
            laws |= {} if law.is_exponential else {each: law}
    for route in layout.routes:
        if route.stops:
            arrival[slot], scv[slot] = route.arrival, route.arrival_scv
            slot += len(route.stops)
    batches = by_slot(nodes, "arrival_batch", read_form(nodes, "arrival_batch"), layout)
    batches = {s: law for s, law in batches.items() if arrival[s] and (law.mean, law.scv) != (1, 0)}
    for each, law in batches.items():
        arrival[each] *= law.mean
    return arrival, scv, {"gaps": laws, "batches": batches}
