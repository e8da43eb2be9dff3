"""Where the time in the network goes, on average and for the slowest."""

from __future__ import annotations

import heapq
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from qgraph.base.tables import Table, Tabular, first_rows
from qgraph.base.units import Unit, show_time
from qgraph.base.values import Array, number
from qgraph.base.wording import counted
from qgraph.errors import InvalidInputError
from qgraph.model.workload import Workload
from qgraph.simulation.timers import Timers
from qgraph.solution.simulated.experiment import Experiment, Request

_FEWEST_SLOW = 10


@dataclass(frozen=True, repr=False, eq=False)
class Breakdown(Tabular):
    """By station, the ``(wait, service)`` that add up to the time in the network. It is simulated.

    Each moment counts once, at the visit that began last: so a caller's time leaves out its calls,
    and of calls made together, the slowest counts. A pause before a retry counts at the caller.

    Attributes:
        mean: Over all customers, errors included.
        slowest: Over those beyond the percentile.
        customers: How many were simulated.
    """

    mean: dict[Hashable, tuple[float, float]]
    slowest: dict[Hashable, tuple[float, float]]
    customers: int
    _percentile: float
    _unit: Unit | None

    def to_dict(self) -> dict[str, Any]:
        """The breakdown as plain data."""
        columns = ("wait", "service", "slowest_wait", "slowest_service")
        rows = [
            {"station": name, **dict(zip(columns, (*times, *self.slowest[name]), strict=True))}
            for name, times in self.mean.items()
        ]
        return {"percentile": self._percentile, "customers": self.customers, "rows": rows}

    def _tables(self) -> list[Table]:
        times = {name: (*self.mean[name], *self.slowest[name]) for name in self.mean}
        order = sorted(times, key=lambda name: -sum(self.slowest[name]))
        rows, notes = first_rows(
            [[str(name), *(show_time(t, self._unit, 3) for t in times[name])] for name in order]
        )
        slow = f"slowest {100 * (1 - self._percentile):.3g}%"
        header = ["station", "mean wait", "mean service", f"{slow}: wait", "service"]
        title = f"Where the time goes, simulated with {counted(self.customers, 'customer')}"
        return [Table(title, header, rows, notes)]


def breakdown(
    work: Workload, percentile: float, customer_class: int | None, seed: int
) -> Breakdown:
    if (percentile := number("percentile", percentile)) >= 1:
        raise InvalidInputError("percentile lies between 0 and 1: write 0.99 for the slowest 1%.")
    if work.behaviours.kits:
        raise InvalidInputError("A kit has several pasts, so its time has no one breakdown.")
    experiment = Experiment(work, Timers(work), Request(seed, log=True))
    experiment.run(lambda: 0.0)
    if experiment.is_empty or (visits := experiment.samples[-1][-1].visits) is None:
        raise InvalidInputError("Nobody comes, so there is no time to break down.")
    calls = list(work.behaviours.calls_made())
    awaited = work.slots_with(head for _, head, call in calls if call.wait)
    unawaited = work.all_ways.reach(work.slots_with(h for _, h, call in calls if not call.wait))
    visits = visits[~(unawaited & ~work.all_ways.reach(awaited))[visits["place"]]]
    visits = visits[np.lexsort((work.is_copy[visits["place"]], visits["entered"], visits["case"]))]
    patience = np.zeros(work.size)  # The longest that anyone waits for a visit here.
    for _, head, call in calls:
        patience[head] = max(patience[head], call.timeout)
    useful = visits["entered"] + np.where(patience > 0, patience, np.inf)[visits["place"]]
    ends = np.minimum(visits["ended"], useful)
    starts = np.where(visits["started"] < 0, ends, visits["started"])
    rows = list(
        zip(
            *(each.tolist() for each in (visits["entered"], starts, ends)),
            work.station[visits["place"]].tolist(),
            (~work.is_copy[visits["place"]]).tolist(),
            strict=True,
        )
    )
    firsts = np.flatnonzero(np.diff(visits["case"], prepend=-1))
    cases = [
        _moments(rows[a:b])
        for a, b in zip(firsts.tolist(), [*firsts[1:].tolist(), len(rows)], strict=True)
        if rows[a][4] and customer_class in (None, work.customer_class[visits["place"][a]])
    ]
    cases.sort(key=lambda case: sum(time for *_, time in case))
    if len(slow := cases[int(percentile * len(cases)) :]) < _FEWEST_SLOW:
        raise InvalidInputError(
            f"Only {len(cases):,} customers were seen: give a lower percentile."
        )
    return Breakdown(_means(work, cases), _means(work, slow), len(cases), percentile, work.unit)


def _moments(visits: list[Any]) -> list[tuple[int, int, float]]:
    """One customer's time in pieces, each with its station, and 0 for a wait or 1 for service."""
    now, last = visits[0][0], max(end for _, _, end, _, is_own in visits if is_own)
    pieces, running = [], list[int]()
    for k, coming in enumerate([*(visit[0] for visit in visits), last]):
        while running and now < (until := min(coming, last)):
            _, start, end, station, _ = visits[-running[0]]
            if end <= now:
                heapq.heappop(running)
                continue
            stop = min(until, end, start if now < start else end)
            pieces.append((station, int(now >= start), stop - now))
            now = stop
        if now < min(coming, last):  # Outside a pool, or in a pause after a timeout.
            pieces.append((visits[min(k, len(visits) - 1)][3], 0, min(coming, last) - now))
        now = max(now, coming)
        heapq.heappush(running, -k)
    return pieces


def _means(work: Workload, cases: list[Any]) -> dict[Hashable, tuple[float, float]]:
    sums: Array = np.zeros((len(work.stations), 2))
    if pieces := [piece for case in cases for piece in case]:
        stations, kinds, times = zip(*pieces, strict=True)
        np.add.at(sums, (list(stations), list(kinds)), times)
    return {
        name: (a, b)
        for name, (a, b) in zip(work.stations, (sums / len(cases)).tolist(), strict=True)
    }
