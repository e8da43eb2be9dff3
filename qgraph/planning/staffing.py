"""Servers for each step of a day, judged by forecasts, so that a queue that is left over counts."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np

from qgraph.base.findings import Finding, Report, unread
from qgraph.base.units import clock_key, show_clock
from qgraph.base.values import Array, ratio
from qgraph.base.wording import figure, quoted
from qgraph.checks.stability import judged
from qgraph.errors import InvalidInputError, TooLargeError, held_warnings
from qgraph.model.faults import Faults
from qgraph.model.model import OPEN
from qgraph.model.schedule import Schedule, Steps, steady
from qgraph.model.workload import Workload
from qgraph.planning.changes import copied
from qgraph.planning.plan import Roster, UnreachableTargetError
from qgraph.planning.shared import Shared
from qgraph.planning.shifts import Rota
from qgraph.planning.targets import Limits, is_within
from qgraph.queues.erlang import delay
from qgraph.simulation.sampling import Sampling
from qgraph.solution.forecasts.courses import Options, course_of
from qgraph.solution.forecasts.result import Forecast
from qgraph.solvers.chain import transient_station

_MOST_ROUNDS = 60
_STRANDED = 0.05  # Customers, on average, who may be left waiting when a station closes.
_BLAMED = 0.8


class _Day:
    """Counts have a row for each station and resource that is sized, and a column for each step."""

    def __init__(
        self,
        work: Workload,
        targets: Limits,
        times: Array,
        sized: Array,
        shared: Shared,
        tick: Callable[[], None],
        sampling: Sampling,
    ) -> None:
        self.work = work
        self.targets = targets
        self.times = times
        self.sized, self.shared = sized.tolist(), shared
        self.served = [[k] for k in self.sized] + shared.stations  # By row.
        self.stations = sorted({k for row in self.served for k in row})
        self.names = [*work.stations.pick(self.sized), *shared.names]
        self._tick, self._sampling = tick, sampling
        # The plan repeats if the whole model does, over the same time.
        turns = [times[-1] / steps.period for steps in work.behaviours.paces.values()]
        repeats = turns and all(each > 0 and math.isclose(each, round(each)) for each in turns)
        self.period, self.has_settled = float(times[-1]) if repeats else math.inf, False

    def with_steady_service(self) -> _Day | None:
        """The same loads at one mean service time, if that makes forecasts exact, and so quick."""
        work, behaviours = self.work, self.work.behaviours
        if not behaviours.service_paces or work.size > 1:
            return None
        pace, times = behaviours.paces.get(0, steady(1)), behaviours.service_paces[0]
        starts = self.times[:-1]
        rates = pace.areas(self.times) / np.diff(self.times)
        loads = rates * times.areas(self.times) / np.diff(self.times)
        mean = float(loads.sum() / (rates.sum() or 1)) or 1.0
        paces = {0: Steps(starts, loads / mean, self.period)}
        plain = replace(behaviours, service_paces={}, paces=paces)
        work = replace(work, service_time=np.array([mean]), behaviours=plain)
        if transient_station.why_not(work) is not None:
            return None
        return _Day(
            work,
            self.targets,
            self.times,
            np.array(self.sized),
            self.shared,
            self._tick,
            self._sampling,
        )

    def by_row(self, at_stations: Array) -> Array:
        return np.array([at_stations[row].max(axis=0) for row in self.served])

    def blamed(self, misses: Array, found: Forecast) -> Array:
        """By row. Of all that a station needs, its miss is laid at those that are busiest."""
        busy = [found.utilization[name] for name in self.names[: len(self.sized)]]
        busy += [found.resources[name].utilization for name in self.shared.names]
        top = np.zeros(misses.shape)
        for row, share in zip(self.served, busy, strict=True):
            top[row] = np.maximum(top[row], share)
        is_to_blame = (
            misses[row] & ((share >= _BLAMED * top[row]) | (share == 0))
            for row, share in zip(self.served, busy, strict=True)
        )
        return np.array([each.any(axis=0) for each in is_to_blame])

    def staffed(self, counts: Array) -> Workload:
        work, servers = self.work, self.work.servers.copy()
        steps = [Steps(self.times[:-1], 1.0 * row, self.period) for row in counts]
        shifts, peaks = (
            dict(zip(self.sized, steps, strict=False)),
            np.maximum(counts.max(axis=1), 1),
        )
        servers[self.sized] = peaks[: len(shifts)]
        work = self.shared.applied(work, peaks[len(shifts) :], steps[len(shifts) :])
        behaviours = replace(work.behaviours, shifts=work.behaviours.shifts | shifts)
        return replace(work, servers=servers, behaviours=behaviours)

    def overloads(self, counts: Array) -> list[Finding]:
        """What is proven to grow from one period to the next."""
        if self.period == math.inf:
            return []
        judged(self.staffed(counts), faults := Faults())
        return [finding for finding in faults.findings() if finding.severity == "error"]

    def forecast(self, counts: Array) -> Forecast:
        """A plan that repeats must hold on a day that follows many like it."""
        work = self.staffed(counts)
        wait = self.targets.wait[np.isfinite(self.targets.wait)].max(initial=0)
        nobody, how = (
            np.zeros(work.size, dtype=int),
            Options(
                seed=self._sampling.seed,
                executor=self._sampling.executor,
                progress=False,
                wait=wait,
            ),
        )
        self.has_settled = False
        with held_warnings():
            if self.period < math.inf and not self.overloads(counts):
                with suppress(TooLargeError):
                    course = course_of(work, self.times, nobody, how._replace(is_periodic=True))
                    self.has_settled = True
            if not self.has_settled:
                course = course_of(work, self.times, nobody, how)
        self._tick()
        return Forecast(work, self.times, course, Report(work.kind, ()))

    def readings(self, found: Forecast) -> dict[str, tuple[Array, Array]]:
        """By target: its measure, at the bad end of any interval, and its limit."""
        targets, widths, result = self.targets, found.half_width, {}

        def worst(read: Callable[..., Any], *arguments: Any, sign: float = 1) -> Array:
            return read(found, *arguments) + (sign * read(widths, *arguments) if widths else 0)

        names = list(self.work.stations)
        for key in ("utilization", "abandonment", "loss"):
            if (limit := getattr(targets, key)).min() < math.inf:
                result[key] = worst(attrgetter(f"{key}._rows")), limit[:, None]
        if self.shared.names and "utilization" in result:
            shares, limit = result["utilization"]
            shares = shares.copy()
            for name, row in zip(self.shared.names, self.shared.stations, strict=True):
                busy = worst(lambda curves, n: curves.resources[n].utilization, name)
                shares[row] = np.maximum(shares[row], busy)
            result["utilization"] = shares, limit
        if targets.wait.min() < math.inf:
            late = np.zeros((len(names), len(self.times) - 1))
            for k in np.flatnonzero(targets.wait < math.inf).tolist():
                late[k] = 1 - worst(Forecast.service_level, names[k], targets.wait[k], sign=-1)
            result["late"] = late, np.array([[1 - targets.percentile]])
        for key, measure, limit in (
            ("abandonment", "abandon_probability", targets.total_abandonment),
            ("loss", "loss_probability", targets.total_loss),
        ):
            if limit < math.inf:
                # The whole network's miss is laid at the stations that add most to it.
                own = np.array([getattr(found, key)[k] * found.arrival_rate[k] for k in names])
                most = own[self.stations].max(axis=0)
                blame = np.where(own >= _BLAMED * most, 1, ratio(own, most))
                blame[np.setdiff1d(np.arange(len(names)), self.stations)] = 0
                result[key] = worst(attrgetter(f"total.{measure}")) * blame, np.array([[limit]])
        return result

    def excess(self, found: Forecast) -> Array:
        """By station and step, the worst measure as a multiple of its limit."""
        return np.max([value / limit for value, limit in self.readings(found).values()], axis=0)

    def left_waiting(self, found: Forecast, counts: Array) -> Array:
        """By step with nobody on duty, the customers who are in the queue when it starts."""
        return self.by_row(found.mean_queue._rows[:, :-1]) * (counts == 0)

    def loads(self) -> Array:
        work = self.work
        entries = np.flatnonzero(work.arrival).tolist()
        came = sum(
            work.arrival[s] * work.behaviours.paces.get(s, steady(1)).areas(self.times)
            for s in entries
        )
        # Whoever comes needs a server, even if the time is 0, or only a rule can tell it.
        return np.outer(
            np.maximum(np.append(work.open_load[self.sized], self.shared.loads()), 1e-9),
            came / np.diff(self.times) / work.arrival.sum(),
        )

    def first_guess(self) -> Array:
        """Erlang's formulas, each step alone."""
        loads, counts = self.loads(), []
        floors = [*[1] * len(self.sized), *self.shared.floors.astype(int)]
        for (k, *_), row, least in zip(self.served, loads.tolist(), floors, strict=True):
            counts.append([max(self._alone(k, load), least) if load else 0 for load in row])
        return np.array(counts)

    def _alone(self, k: int, load: float) -> int:
        work, targets = self.work, self.targets
        slot = int(np.argmax(work.station == k))
        time = float(work.service_time[slot]) or 1.0
        patience = work.behaviours.patience.get(slot)
        if targets.wait[k] == math.inf:
            return math.ceil(max(load / min(targets.utilization[k], 1), load + math.sqrt(load) / 2))
        options = np.arange(math.floor(load) + 1, load + 10 * math.sqrt(load) + 10)
        late = delay(options, load + 0 * options) * np.exp(
            (load - options) * targets.wait[k] / time
        )
        count = int(options[np.argmax(late <= 1 - targets.percentile)])
        if patience is not None:  # Those who give up shorten the others' wait.
            count -= int(min(count - load, math.sqrt(load) * time / (time + 2 * patience.mean)))
        return max(count, math.ceil(load / targets.utilization[k]), 1)


def _settle(day: _Day, most: Array) -> tuple[Array, Forecast]:
    """Every step moves at once: up while it misses, and down until it has missed."""
    work, guide = day.work, day.with_steady_service()
    counts = np.minimum(day.first_guess(), most) if guide is None else _settle(guide, most)[0]
    if overloads := day.overloads(most + 0 * counts):
        raise UnreachableTargetError(
            f"No schedule meets the targets, with any number of servers that is allowed. "
            f"{overloads[0].message} {overloads[0].hint}"
        )
    floor, strides = (
        np.minimum(counts, np.append([1] * len(day.sized), day.shared.floors)[:, None].astype(int)),
        np.ones_like(counts),
    )
    floor = floor if guide is None else counts
    passed = np.full_like(counts, np.iinfo(np.int32).max)
    is_patient = day.by_row(work.by_station(~work.always_gives_up)[:, None] > 0)
    for _ in range(_MOST_ROUNDS):
        excess = day.excess(found := day.forecast(counts))
        own = day.by_row(excess)
        misses = day.blamed(~is_within(excess, 1), found) | (
            is_patient & _first_of(day.left_waiting(found, counts) > _STRANDED)
        )
        if not misses.any() and day.period < math.inf and not day.has_settled:
            misses = (counts > 0) & (counts < most) & bool(day.overloads(counts))
        if not misses.any() and (counts <= floor).all():
            if is_within(excess, 1).all():
                return counts, found
            break
        floor = np.where(misses, counts + 1, floor)
        passed = np.where(misses, np.maximum(passed, floor), counts)
        # Late comers in a step wait for the next one's servers, and the last one leaves a queue.
        stuck = misses & ((counts >= most) | (strides > 4))
        helpers = (
            np.roll(stuck, 1, axis=1) | np.roll(stuck & (counts >= most), -1, axis=1)
        ) & ~misses
        floor = np.minimum(np.where(helpers, counts + 1, floor), most)
        down = np.maximum(counts - 1 - (own < 0.5) * np.sqrt(counts).astype(int) // 4, floor)
        moved = np.minimum(np.where(misses, np.minimum(counts + strides, passed), down), most)
        strides = np.where(misses, strides + 1, 1)
        if (moved == counts).all():
            break
        counts = moved
    station, step = np.unravel_index(excess.argmax(), excess.shape)
    raise UnreachableTargetError(
        f"No schedule was found to meet the targets: {work.named(station)} misses from "
        f"{show_clock(day.times[step], work.unit)}. Loosen them, or allow more servers."
    )


def _with_shrinkage(counts: Array, shrinkage: float) -> Array:
    return np.ceil(counts / (1 - shrinkage) - 1e-9).astype(int)


def _covered(
    day: _Day, rota: Rota, needed: Array, shrinkage: float, costs: Array, most: Array
) -> tuple[Array, Array, Forecast]:
    """The people on each shift, the servers that they make, and the forecast that passes them."""
    for _ in range(_MOST_ROUNDS):
        wanted = zip(_with_shrinkage(needed, shrinkage), costs, day.names, strict=True)
        people = np.array([rota.cheapest(*each) for each in wanted])
        on_duty = np.floor(people @ rota.covers.T * (1 - shrinkage) + 1e-9)
        counts = np.minimum(on_duty, most[:, None]).astype(int)
        excess = day.excess(found := day.forecast(counts))
        if is_within(excess, 1).all():
            return people, counts, found
        if not (
            misses := day.blamed(~is_within(excess, 1), found) & (counts < most[:, None])
        ).any():
            break
        needed = np.where(misses, counts + 1, needed)
    raise UnreachableTargetError("No shifts were found to meet the targets. Allow more servers.")


def _first_of(spells: Array) -> Array:
    return spells & ~np.roll(spells, 1, axis=1)


def _caveats(day: _Day, found: Forecast, counts: Array) -> Iterator[str]:
    if day.period < math.inf and not day.has_settled:
        yield "Its queues were not shown to settle, so later periods may be worse than this one."
    left = day.left_waiting(found, counts)
    if left.max() > _STRANDED:
        row, step = np.unravel_index(left.argmax(), left.shape)
        name, time = quoted(day.names[row]), show_clock(day.times[step], day.work.unit)
        yield f"When {name} closes at {time}, {figure(left.max(), 2)} customers are left waiting."


def staff(
    G: Any,
    work: Workload,
    report: Report,
    targets: Limits,
    times: Array,
    limits: tuple[Array, Shared, Array, Array],
    work_rules: tuple[float, Any],
    tick: Callable[[], None],
    sampling: Sampling,
) -> Roster:
    sized, shared, costs, most = limits
    if (
        min(targets.response_time, targets.travel_time, targets.error) < math.inf
        or targets.customer_class is not None
        or (work.chain != OPEN).any()
    ):
        raise InvalidInputError(
            "By step, the targets are wait, abandonment, loss and utilization, for everyone in "
            "an open network."
        )
    aimed = np.min([targets.wait, targets.utilization, targets.abandonment, targets.loss], axis=0)
    is_aimed = np.isfinite(aimed) | (min(targets.total_loss, targets.total_abandonment) < math.inf)
    if not len(chosen := np.flatnonzero(sized & work.is_used & is_aimed)) and not shared.names:
        raise InvalidInputError("No station that may change has a target.")
    day = _Day(work, targets, times, chosen, shared, tick, sampling)
    rows = np.append(chosen, np.arange(len(sized), len(most)))
    most[: len(sized)] = np.minimum(most[: len(sized)], work.room)
    counts, found = _settle(day, np.minimum(most, 1e9)[rows, None].astype(int))
    (shrinkage, offered), needed = work_rules, counts
    scheduled, chosen_shifts = _with_shrinkage(counts, shrinkage), {}
    cost = float(costs[rows] @ scheduled @ np.diff(times))
    if offered is not None:
        rota = Rota(offered, times, day.period < math.inf, work.unit)
        people, counts, found = _covered(day, rota, needed, shrinkage, costs[rows], most[rows])
        scheduled = (people @ rota.covers.T).astype(int)
        cost = float(sum(rota.prices(c) @ row for c, row in zip(costs[rows], people, strict=True)))
        chosen_shifts = {
            name: {shift: n for shift, n in zip(rota.shifts, row, strict=True) if n}
            for name, row in zip(day.names, people.tolist(), strict=True)
        }
    H, period = copied(G), None if day.period == math.inf else day.period

    def moment(time: float) -> Any:
        return time if work.unit is None else clock_key(time, work.unit)

    schedules = {
        name: Schedule(
            dict(zip(map(moment, times[:-1].tolist()), row, strict=True)),
            period
            and (period if work.unit is None else clock_key(period, work.unit._replace(origin=0))),
        )
        for name, row in zip(day.names, counts.tolist(), strict=True)
    }
    shared.write(H, units := {name: schedules.pop(name) for name in shared.names})
    for name, schedule in schedules.items():
        H.nodes[name]["servers"] = schedule
    achieved = {key: float(values.max()) for key, (values, _) in day.readings(found).items()}
    if "late" in achieved:
        achieved["service_level"] = 1 - achieved.pop("late")
    waits = set(targets.wait[day.stations].tolist())
    wait = waits.pop() if len(waits) == 1 and math.inf not in waits else None
    facts: Any = schedules, cost, False, found.exact, achieved, H, found, {}, "", wait
    notes = (*_caveats(day, found, counts), *unread(report))
    return Roster(
        *facts,
        verified=day.has_settled or day.period == math.inf,
        notes=notes,
        resources=units,
        shifts=chosen_shifts,
        needed=dict(zip(day.names, needed, strict=True)),
        scheduled=dict(zip(day.names, scheduled, strict=True)),
    )
