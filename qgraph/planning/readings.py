"""Each target's measure, read off a formula's solution or off a simulation."""

from __future__ import annotations

import math
from collections.abc import Hashable

import numpy as np

from qgraph.errors import InvalidInputError, NoExactMethodError
from qgraph.model.workload import Workload
from qgraph.planning.targets import Limits, Reading
from qgraph.queues.erlang import delay
from qgraph.solution.simulated.estimates import CONFIDENCE
from qgraph.solution.simulated.result import Simulation
from qgraph.solution.solution import Solution
from qgraph.travel.waits import wait_at

_REFUSALS = ("loss", "station_loss")
_SHARES = (*_REFUSALS, "abandonment", "station_abandonment", "error", "late")
# A share whose 95% interval is narrower than this part of it was seen in enough separate spells.
_WELL_SEEN = 0.6


class NoFormula(Exception):
    """No formula gives some target's measure for this model."""


def waited_at(work: Workload, limits: Limits) -> list[int]:
    """The stations with a target for the wait, to which the customers in question come."""
    is_own = np.ones(work.size, dtype=bool)
    if limits.customer_class is not None:
        is_own = work.customer_class == work.classes.index[limits.customer_class]
    return np.flatnonzero(np.isfinite(limits.wait) & (work.by_station(is_own) > 0)).tolist()


def _unvisited(work: Workload, limits: Limits) -> list[Reading]:
    """A station that was named gets its row, even if nobody comes to wait there."""
    if "wait" not in limits.named:
        return []
    idle = set(np.flatnonzero(np.isfinite(limits.wait)).tolist()) - set(waited_at(work, limits))
    return [limits.of_wait(work.stations[k], k, 1.0, 0.0, True) for k in sorted(idle)]


def of_solution(solution: Solution, limits: Limits, may_approximate: bool) -> list[Reading]:
    work = solution._work
    readings = [each._replace(exact=solution.exact) for each in limits.of_means(solution)]
    if limits.travel_time < math.inf:
        k, timer = solution._class_position(limits.customer_class), solution._timer
        try:
            trip = timer.whole_stay(k) if limits.route is None else timer.along(limits.route, k)
            law = timer.law(trip, "product" if may_approximate else "auto", False, False)
        except NoExactMethodError:
            raise NoFormula from None
        if law is None:
            raise NoFormula
        readings.append(limits.of_travel(law))
    for at in waited_at(work, limits):
        name, time = work.stations[at], limits.wait[at]
        wait = wait_at(solution._solved, at, solution._slots_at(name, limits.customer_class))
        if wait is None and not may_approximate:
            raise NoFormula
        level = wait.service_level(time) if wait else _rough_level(solution, at, time)
        readings.append(limits.of_wait(name, at, level, 0.0, wait is not None))
    return readings + _unvisited(work, limits)


def _rough_level(solution: Solution, station: int, time: float) -> float:
    """Erlang's chance of waiting, and an exponential wait with the solution's own mean."""
    servers, name = solution._work.servers[[station]], solution._work.stations[station]
    load = np.minimum(solution.utilization[name], 1 - 1e-9) * np.minimum(servers, 1e9)
    chance, mean = float(delay(np.minimum(servers, 1e9), load)[0]), solution.waiting_time[name]
    return 1 - chance * math.exp(-time * chance / mean) if mean else 1.0


def of_run(run: Simulation, limits: Limits, risk: float) -> list[Reading]:
    """Each half-width is such that, for all the targets together, `risk` lies beyond one end."""
    from scipy.special import stdtrit

    readings = [each._replace(exact=False) for each in limits.of_means(run)]
    if limits.customer_class is not None and not _was_seen(run, limits.customer_class):
        readings = [each._replace(half_width=math.inf) for each in readings]
    if limits.travel_time < math.inf:
        try:
            readings.append(limits.of_travel(run._observed(limits.route, limits.customer_class)))
        except InvalidInputError as error:  # Nobody was seen to make the trip.
            readings.append(
                Reading("travel_time", 0, limits.travel_time, str(error), None, math.inf)
            )
    for at in waited_at(run._work, limits):
        name = run._work.stations[at]
        try:
            level, width = run._service_level(name, limits.wait[at], limits.customer_class)
        except InvalidInputError:  # Nobody was seen to start there.
            level, width = 0.0, math.inf
        readings.append(limits.of_wait(name, at, level, width, False))
    risk /= max(sum(each.limit < math.inf for each in readings), 1)
    freedom = len(run._experiment.samples) - 1
    widening = float(stdtrit(freedom, 1 - risk) / stdtrit(freedom, (1 + CONFIDENCE) / 2))
    widened = []
    for each in readings:
        least = _rare_share_margin(run, each, limits.customer_class, risk)
        widened.append(each._replace(half_width=max(widening * each.half_width, least)))
    return widened + _unvisited(run._work, limits)


def _was_seen(run: Simulation, customer_class: Hashable) -> bool:
    """A mean over nobody is 0 ± 0, which would meet any target."""
    total = run.classes[customer_class].total
    return bool(total.throughput or total.loss_probability or total.abandon_probability)


def _rare_share_margin(
    run: Simulation, reading: Reading, customer_class: Hashable | None, risk: float
) -> float:
    """Rare events come in clusters, so a share that was seldom seen is bounded by counting those.

    The count of clusters is Poisson, and the margin is its upper bound at this risk.
    """
    is_seldom_seen = reading.half_width >= _WELL_SEEN * reading.value
    if not (reading.key in _SHARES and reading.limit < 1 and is_seldom_seen):
        return 0.0
    if not _can_happen(run._work, reading):
        return 0.0
    whose = run if customer_class is None else run.classes[customer_class]
    k, pilot = reading.station, run._experiment.pilot
    rate = whose.total.throughput if k is None else np.asarray(whose.throughput)[k]
    # Refusals keep a queue from rising further. Lateness lasts until it has wandered back down.
    cluster = pilot.excursion if reading.key in _REFUSALS else max(pilot.excursion**2 / 2, 1)
    one = cluster / max(rate * run._pool.time, 1)
    unseen = -math.log(risk)
    return min(unseen * one + 2 * math.sqrt(unseen * one * reading.value), 1.0)


def _can_happen(work: Workload, reading: Reading) -> bool:
    here = np.ones(work.size, bool) if reading.station is None else work.station == reading.station
    if reading.key in _REFUSALS:
        return work.capacity < math.inf or bool(work.can_refuse[here].any())
    if reading.key == "error":
        return work.behaviours.can_fail
    if reading.key == "late":
        return bool(
            (work.can_be_shed | (work.can_stall | ~work.is_delay)[work.station])[here].any()
        )
    return bool(work.slots_with(work.behaviours.patience)[here].any())
