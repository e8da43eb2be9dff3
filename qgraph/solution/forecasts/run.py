"""forecast(): exact for one exponential station, and otherwise simulated."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from qgraph.base.findings import make_report, refusal
from qgraph.base.parallel import as_executor
from qgraph.base.units import in_unit
from qgraph.base.values import Array, choice, number, whole
from qgraph.base.wording import quoted
from qgraph.checks.stability import judged
from qgraph.errors import InvalidInputError, TooLargeError
from qgraph.model.faults import Faults
from qgraph.model.workload import Workload
from qgraph.simulation.blueprint import MOST_CUSTOMERS
from qgraph.solution.forecasts.courses import Options, course_of
from qgraph.solution.forecasts.result import Forecast
from qgraph.solution.horizon import checked

MOST_CELLS = 1_000_000
_USUAL_STEPS = 48


def forecast(
    G: Any,
    *,
    until: Any = None,
    step: Any = None,
    start: Mapping[Hashable, Any] | None = None,
    periodic: bool = False,
    method: str = "auto",
    replications: int | None = None,
    seed: int = 0,
    executor: Any = None,
    progress: bool | None = None,
) -> Forecast:
    """How the queues move through time. The network may be overloaded.

    Args:
        G: The network, with any schedules.
        until: The last time; by default the period of the schedules.
        step: The time between results; by default a 48th of ``until``.
        start: By station, the customers there at time 0, or those by class. A closed population
            that is left out starts spread by its demands.
        periodic: Show a day that follows many like it, with the queues that they leave, and not
            the first.
        method: ``"exact"`` raises where ``"auto"`` would simulate; ``"simulation"`` always does.
        replications: The number of simulated runs; by default as many as take a second or two.
        seed: Of the simulation.
        executor: A ``concurrent.futures.Executor`` or a Dask client, to share the runs among.
        progress: Force the progress bar on or off.

    >>> import networkx as nx
    >>> G = nx.DiGraph()
    >>> G.add_node("desk", arrival_rate=8, service_time=1, servers=10)
    >>> forecast(G, until=1, step=1).mean_number["desk"].round(3).tolist()
    [0.0, 5.061]
    """
    choice("method", method, ("auto", "exact", "simulation"))
    if start is not None and not isinstance(start, Mapping):
        raise InvalidInputError("start maps stations to counts, as in start={'desk': 40}.")
    work, report = checked(G, start or {})
    times, placed = time_grid(work, until, step), _placed(work, start or {})
    runs = None if replications is None else whole("replications", replications, 2)
    if periodic:
        _require_long_run(work, bool(start))
    how = Options(
        method, runs, whole("seed", seed), as_executor(executor), progress, bool(periodic)
    )
    return Forecast(work, times, course_of(work, times, placed, how), report)


def _require_long_run(work: Workload, has_start: bool) -> None:
    if has_start or not work.behaviours.period:
        raise InvalidInputError("periodic=True needs a schedule with a period, and takes no start.")
    judged(work, faults := Faults())
    if not (report := make_report(work.kind, faults.findings())).ok:
        raise refusal(report)


def time_grid(work: Workload, until: Any, step: Any) -> Array:
    if until is None and not (until := work.behaviours.period):
        raise InvalidInputError(
            "Give until, the last time: the model has no schedule with a period."
        )
    until = number("until", in_unit("until", until, work.unit))
    step = (
        until / _USUAL_STEPS if step is None else number("step", in_unit("step", step, work.unit))
    )
    if (steps := until / step) * len(work.stations) > MOST_CELLS:
        raise TooLargeError(
            f"Stations × steps is {steps * len(work.stations):,.0f}; the limit is {MOST_CELLS:,}. "
            "Take longer steps."
        )
    return np.append(np.arange(math.ceil(steps - 1e-9)) * step, until)


def _placed(work: Workload, start: Mapping[Hashable, Any]) -> Array:
    """By slot, the customers at the start."""
    counts = np.zeros(work.size, dtype=np.int64)
    for name, given in start.items():
        k = work.stations.position(name)
        for whose, count in given.items() if isinstance(given, Mapping) else [(None, given)]:
            here = (work.station == k) & ~work.is_copy
            slots = np.flatnonzero(
                here
                if whose is None
                else here & (work.customer_class == work.classes.position(whose))
            )
            if (count := whole(f"The start at {quoted(name)}", count)) > MOST_CUSTOMERS:
                raise TooLargeError(f"A forecast starts with at most {MOST_CUSTOMERS:,} customers.")
            if count and len(set(work.customer_class[slots].tolist())) != 1:
                cure = "Give it by class." if len(slots) else "No such customer goes there."
                raise InvalidInputError(f"The start at {quoted(name)} cannot be placed. {cure}")
            counts[slots[:1]] += count
        if counts[work.station == k].sum() > work.room[k]:
            raise InvalidInputError(f"The start at {quoted(name)} is more than its capacity.")
    for chain, population in enumerate(work.populations):
        if counts[work.chain == chain].sum() not in (0, population):
            raise InvalidInputError(
                f"The start must place all of a population of {population:,}, or none."
            )
    if counts.sum() > work.capacity:
        raise InvalidInputError("The start is more than the network's capacity.")
    return counts
