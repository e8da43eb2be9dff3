"""A call centre's report by interval: calls offered and abandoned, handle times and agents."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import brentq

from qgraph.base.units import SECOND, clock_key, in_unit
from qgraph.base.values import Array
from qgraph.base.wording import folded, listed, quoted
from qgraph.fitting.draft import Notes, known_servers
from qgraph.fitting.laws import rounded
from qgraph.fitting.observed import GAVE_UP, Observed, Seen
from qgraph.io.source import Source
from qgraph.io.tables.demand import IntervalTable
from qgraph.io.tables.planner import Demand, demands_in
from qgraph.model.parts.fitted import Fitted
from qgraph.model.schedule import Schedule
from qgraph.network import Network
from qgraph.queues.impatience import mean_queue

_SAMPLE, _PATIENCES = 100, (1.0, 36_000.0)


@dataclass(frozen=True)
class Skill:
    """By interval. What the report lacks is NaN."""

    table: IntervalTable
    offered: Array
    abandoned: Array
    handling: Array
    agents: Array

    @property
    def service_time(self) -> float:
        served = self.offered - np.nan_to_num(self.abandoned)
        return float(self.handling @ served / (served.sum() or math.nan))

    def schedule(self, values: Any, is_rate: bool) -> Schedule:
        """Agents stay on between the intervals, so that whoever still waits is served."""
        table, unit = self.table, SECOND._replace(origin=self.table.origin)
        steps = dict.fromkeys(((table.starts + table.lengths) % table.period).tolist() * is_rate, 0)
        steps |= zip((table.starts % table.period).tolist(), values, strict=True)
        return Schedule(
            {clock_key(t, unit): v for t, v in steps.items()}, f"{table.period // 3600} h"
        )


class Report(dict[str, Skill]):
    @property
    def cases(self) -> int:
        return min(len(skill.offered) for skill in self.values())

    def parted(self, share: float) -> tuple[Report, Report]:
        """Each part has no calls in the other's intervals."""
        parts = Report(), Report()
        for name, skill in self.items():
            is_late = np.arange(size := len(skill.offered)) >= size - round(share * size)
            for part, rows in zip(parts, (~is_late, is_late), strict=True):
                part[name] = replace(
                    skill, offered=skill.offered * rows, abandoned=skill.abandoned * rows
                )
        return parts


def read_report(source: Source, notes: Notes) -> Report:
    return Report(
        {name: _skill(demand, notes) for name, demand in demands_in(source, None).items()}
    )


def _skill(demand: Demand, notes: Notes) -> Skill:
    table, times = demand.table, demand.handling

    def column(pattern: str) -> Array:
        free = (k for k, h in enumerate(table.headings) if k not in table.used and "%" not in h)
        found = [k for k in free if re.fullmatch(pattern, folded(table.headings[k]))]
        found = [k for k in found if any(cells[k] is not None for _, cells in table.rows)]
        return table.numbers(found[0], "The count") if found else np.full(len(table.rows), np.nan)

    abandoned, answered = (
        column("(calls)?aband(on|oned|ons)(calls)?"),
        column("(calls)?(answered|handled)(calls)?"),
    )
    abandoned = np.clip(
        np.where(np.isnan(abandoned), demand.volumes - answered, abandoned), 0, demand.volumes
    )
    handling = np.full(
        len(abandoned), math.nan if times is None or isinstance(times, Schedule) else times
    )
    if isinstance(times, Schedule):
        handling = np.array(
            [in_unit("AHT", times(start), SECOND) for start in table.starts.tolist()]
        )
    agents = column(".*(agents|staff|servers).*")
    if rest := [h for k, h in enumerate(table.headings) if h and k not in table.used]:
        notes.add("unused", f"Columns that are not used: {listed(rest, most=20)}.")
    return Skill(table, demand.volumes, abandoned, handling, agents)


def _patience(skill: Skill, agents: Array) -> float:
    """The mean with which Erlang A loses as many callers as the report did."""
    rows = np.flatnonzero((skill.offered > 0) & (agents > 0))
    rows = (
        rows[np.unique(np.linspace(0, len(rows) - 1, _SAMPLE).astype(int))] if len(rows) else rows
    )
    rates, time = skill.offered / skill.table.lengths, skill.service_time

    def surplus(log: float) -> float:
        queues = [mean_queue(rates[k], time, int(agents[k]), math.exp(log)) for k in rows]
        return float(
            skill.table.lengths[rows] @ queues / math.exp(log) - skill.abandoned[rows].sum()
        )

    low, high = np.log(_PATIENCES)
    if surplus(low) <= 0 or surplus(high) >= 0:
        return _PATIENCES[surplus(low) > 0]
    return rounded(math.exp(brentq(surplus, low, high, xtol=1e-3)), 3)


class ReportModel:
    def __init__(self, report: Report, servers: Mapping[Any, Any], notes: Notes) -> None:
        self.report, self.notes = report, notes
        self._given = known_servers(servers, list(report), notes)

    def _agents(self, name: str, skill: Skill) -> Array:
        return (
            np.full(len(skill.agents), self._given[name])
            if name in self._given
            else skill.agents.round()
        )

    def _station(self, name: str, skill: Skill) -> dict[str, Any]:
        data: dict[str, Any] = {}
        if math.isnan(skill.service_time):
            message = (
                f"The report has no handle times for {quoted(name)}, so only the arrivals are "
                "fitted."
            )
            self.notes.add("unknown", message, "Give it a service_time.", "warning")
        else:
            data["service_time"] = rounded(skill.service_time)
        if not np.isfinite(agents := self._agents(name, skill)).all():
            message = f"The report has no agents for {quoted(name)}, so they are unlimited."
            self.notes.add("unknown", message, "Give servers=, or size them by step.", "warning")
            return data | {"servers": math.inf}
        data["servers"] = skill.schedule(agents.astype(int).tolist(), is_rate=False)
        if "service_time" in data and np.nansum(skill.abandoned):
            data["patience"] = _patience(skill, agents)
            message = (
                f"Times at {quoted(name)} are taken as exponential, and the patience is that which "
                "gives the report's abandonment. Agreement with those same rows is no test."
            )
            self.notes.add("assumed", message, nodes=[name])
        return data

    @cached_property
    def _stations(self) -> dict[str, dict[str, Any]]:
        return {name: self._station(name, skill) for name, skill in self.report.items()}

    def networks(self, like: ReportModel | None = None) -> list[Network]:
        load = rounded(self.observed[0]._rate)
        G = Network(time_unit="s", fitted=Fitted([load]))
        for name, skill in (like or self).report.items():
            pairs = zip(skill.offered, skill.table.lengths, strict=True)
            rates = [f"{calls:g} per {length / 60:g} min" for calls, length in pairs]
            G.add_node(name, arrival_rate=skill.schedule(rates, True), **self._stations[name])
        return [G]

    @cached_property
    def observed(self) -> list[Observed]:
        seen, span = {}, max(skill.table.period for skill in self.report.values())
        for name, skill in self.report.items():
            offered = skill.offered.sum() * span / skill.table.period
            served = offered - np.nansum(skill.abandoned) * span / skill.table.period
            worked = served * np.nan_to_num(skill.service_time)
            on_duty = np.nan_to_num(self._agents(name, skill) @ skill.table.lengths / span)
            seen[name] = Seen(served, offered, worked, worked, on_duty or math.inf)
        served, offered, worked = np.sum([each[:3] for each in seen.values()], axis=0)
        size = int(np.clip(offered, 1, 100_000))
        fates = GAVE_UP * (np.arange(size) >= size * served / (offered or 1))
        times = np.full(size, worked / (served or 1))
        return [Observed(seen, span, times, fates, (offered or 1) / span, True, ())]
