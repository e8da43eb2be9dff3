"""A network over a stretch of time, and not in the long run: its check, and the work it takes."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qgraph.base.findings import Report
from qgraph.checks.analysis import analyse
from qgraph.errors import TooLargeError
from qgraph.model.model import OPEN
from qgraph.model.reading.units import in_numbers
from qgraph.model.schedule import Schedule, steady
from qgraph.model.workload import Workload

_OVERLOAD, _MOST_VISITS = ("unstable", "may-be-unstable"), 1e11


def checked(G: Any, start: Mapping[Hashable, Any]) -> tuple[Workload, Report]:
    """A backlog feeds its stations, as arrivals would."""
    analysis = analyse(G, is_transient=True)
    unfed = analysis.workload is None or not all(
        name not in analysis.workload.stations
        or analysis.workload.is_used[analysis.workload.stations.index[name]]
        for name in start
    )
    if (
        start
        and (unfed or not analysis.report.ok)
        and analysis.model
        and not analysis.model.population
    ):
        H = in_numbers(G).copy()
        for name, count in start.items():
            data = H.nodes[analysis.model.stations[analysis.model.stations.position(name)]]
            nobody = Schedule({0: 0})
            if not data.get("arrival_rate") and data.get("arrival_gap") is None:
                data["arrival_rate"] = (
                    dict.fromkeys(count, nobody) if isinstance(count, Mapping) else nobody
                )
        analysis = analyse(H, is_transient=True)
    kept = tuple(finding for finding in analysis.report.findings if finding.code not in _OVERLOAD)
    work = replace(analysis.sound("unstable"), may_grow=None, fragile=None)
    return work, replace(analysis.report, findings=kept)


def visits_within(work: Workload, horizon: float, placed: float = 0) -> float:
    """Roughly, in one run."""
    span = np.array([0, horizon])
    came = sum(
        work.arrival[s] * work.behaviours.paces.get(s, steady(1)).areas(span)[0]
        for s in np.flatnonzero(work.arrival).tolist()
    )
    total = (came + placed) * work.flow[work.chain == OPEN].sum() / (work.arrival.sum() or 1)
    for chain, population in enumerate(work.populations):
        own = work.chain == chain
        demand = work.by_station(work.flow * work.service_time * own)
        total += (
            horizon
            * work.flow[own].sum()
            / max(demand.sum() / max(population, 1), (demand / work.servers).max())
        )
    changes = sum(
        len(each.times) * (horizon / each.period + 1) for each in work.behaviours.schedules()
    )
    return float(total + changes) + 1


def refuse_too_many(
    work: Workload, horizon: float, runs: int, placed: float = 0, most: float = _MOST_VISITS
) -> None:
    if (visits := runs * visits_within(work, horizon, placed)) > most:
        raise TooLargeError(
            f"That is about {visits:.2g} visits; the limit is {most:.0e}. Shorten until, or ask "
            "for fewer replications."
        )
