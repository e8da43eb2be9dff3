"""The planner's week: from a workbook of calls to a workbook of shifts."""

from __future__ import annotations

import datetime
import math
from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import qgraph as qg
from qgraph.base.atomic import write_files, writing
from qgraph.base.tables import Table
from qgraph.base.units import DAY, MONDAY, SECOND, WEEKDAYS, clock_key, in_unit, show_time
from qgraph.base.values import number
from qgraph.base.wording import printable, quoted
from qgraph.io.results import to_json
from qgraph.io.tables.planner import Demand, read_demands, roster_book
from qgraph.model.schedule import moment_in
from qgraph.planning.shifts import UncoveredError


def roster(options: Namespace) -> None:
    """from a planner's table of calls to a workbook of agents and shifts"""
    target = Path(options.output)
    if target.suffix.lower() != ".xlsx" or target.resolve() == Path(options.file).resolve():
        raise qg.InvalidInputError("Give a new name that ends in .xlsx for the roster.")
    skills, shifts, totals = {}, [], []
    for name, demand in read_demands(options.file, options.column, options.encoding).items():
        plan = _plan(name, demand, options)
        skills[name] = rows = list(_intervals(name, demand, plan, options))
        for shift, count in plan.shifts[name].items():
            start, end = (
                moment_in("time", t, plan.forecast._work.unit) for t in (shift.start, shift.end)
            )
            when = _when(demand, start) | {"To": _when(demand, end)["From"]}
            shifts.append({"Skill": name, **when, "Agents": count})
        calls = [row["Calls"] for row in rows]
        level = np.average([row["Service level"] for row in rows], weights=calls)
        how = ("exact" if plan.exact else "simulated") + ", not verified" * (not plan.verified)
        totals.append([name, round(sum(calls)), round(plan.cost / 3600, 1), f"{level:.1%}", how])
    with writing(target):
        write_files({target: roster_book(_assumptions(options, totals), skills, shifts)})
    header = ["skill", "calls", "paid hours", "service level", "forecast"]
    if options.json:
        print(
            to_json(
                {
                    "skills": [dict(zip(header, row, strict=True)) for row in totals],
                    "shifts": shifts,
                }
            )
        )
    else:
        print(Table(f"Wrote {printable(options.output)}", header, totals).text())


def _seconds(name: str, given: Any) -> float:
    return number(name, in_unit(name, given, SECOND), zero=name == "--wait")


def _plan(name: str, demand: Demand, options: Namespace) -> Any:
    handling = demand.handling if options.service_time is None else options.service_time
    if handling is None:
        raise qg.InvalidInputError(
            f"{quoted(name)} has no column of handle times: give --service-time."
        )
    G, step = qg.Network(time_unit="s"), float(np.gcd.reduce(demand.table.lengths.astype(int)))
    step = math.gcd(int(step), *demand.table.starts.astype(int).tolist(), DAY)
    G.add_station(
        name, arrival_rate=demand.arrivals, service_time=handling, patience=options.patience
    )
    plan_with = partial(
        qg.size_servers,
        G,
        wait=options.wait,
        percentile=options.percentile,
        abandonment=options.abandonment,
        utilization=options.occupancy,
        step=step,
        seed=options.seed or 0,
        executor=options.executor,
        shrinkage=options.shrinkage,
    )
    if options.shifts:
        return plan_with(shifts=options.shifts)
    usual_shifts = partial(_usual_shifts, demand, step, options.shift_length)
    try:
        return plan_with(shifts=list(usual_shifts(steps_after_closing=1)))
    except UncoveredError as error:  # Patient callers can take longer than that to clear.
        return plan_with(shifts=list(usual_shifts(steps_after_closing=1 + error.steps)))


def _usual_shifts(
    demand: Demand, step: float, length: Any, steps_after_closing: int
) -> Iterator[qg.Shift]:
    """They start at every interval, and lie within the opening hours and a few steps after."""
    table, unit = demand.table, SECOND._replace(origin=demand.table.origin)
    span = max(_seconds("--shift-length", length) // step, 1) * step
    ends = table.starts + table.lengths
    firsts = np.flatnonzero(np.append(True, table.starts[1:] > ends[:-1] + 2 * step))
    for opens, closes in zip(table.starts[firsts], ends[[*(firsts[1:] - 1), -1]], strict=True):
        is_always_open = closes - opens >= table.period
        all_leave = closes + steps_after_closing * step
        last = closes - step if is_always_open else max(all_leave - span, opens)
        for start in np.arange(opens, last + step / 2, step).tolist():
            end = start + span if is_always_open else min(start + span, all_leave)
            yield qg.Shift(*(clock_key(t % table.period, unit) for t in (start, end)))


def _when(demand: Demand, seconds: float) -> dict[str, Any]:
    days, rest = divmod(round(seconds), DAY)
    clock, origin = (
        (datetime.datetime.min + datetime.timedelta(seconds=rest)).time(),
        demand.table.origin,
    )
    date = datetime.date.fromordinal(origin + days) if origin > MONDAY else demand.table.date
    day = WEEKDAYS[days % 7].title() if origin == MONDAY else date
    return ({"Date": day} if day else {}) | {"From": clock}


def _intervals(
    name: str, demand: Demand, plan: Any, options: Namespace
) -> Iterator[dict[str, Any]]:
    found = plan.forecast
    level, calls = (
        found.service_level(name, options.wait),
        found.arrival_rate[name] * np.diff(found.times),
    )
    given = dict(
        zip(
            (demand.table.starts % demand.table.period).tolist(),
            demand.volumes.tolist(),
            strict=True,
        )
    )
    is_plain = len(set(demand.table.lengths.tolist()) | {found.times[1]}) == 1
    for k in np.flatnonzero((calls > 0) | (plan.scheduled[name] > 0)).tolist():
        yield _when(demand, found.times[k]) | {
            "Calls": given.get(found.times[k], 0.0) if is_plain else float(calls[k]),
            "Agents needed": int(plan.needed[name][k]),
            "Needed with shrinkage": math.ceil(
                plan.needed[name][k] / (1 - options.shrinkage) - 1e-9
            ),
            "Scheduled": int(plan.scheduled[name][k]),
            "Service level": float(level[k]),
            "Speed of answer (s)": float(found.waiting_time[name][k]),
            "Abandonment": float(found.abandonment[name][k]),
            "Occupancy": float(found.utilization[name][k]),
        }


def _assumptions(options: Namespace, totals: list[list[Any]]) -> list[tuple[str, Any]]:
    def time(given: Any) -> str:
        return show_time(in_unit("time", given, SECOND), SECOND)

    length = f"{time(options.shift_length)} long, starting at any interval, at the least paid time"
    limits = {"Most abandonment": options.abandonment, "Most occupancy": options.occupancy}
    return [
        *(
            (name, f"{n:,} calls, {hours:,g} paid hours, {level} in time ({how})")
            for name, n, hours, level, how in totals
        ),
        ("Calls from", Path(options.file).name),
        (
            "Target, in every interval",
            f"{options.percentile:.0%} of all callers answered within {time(options.wait)}",
        ),
        *((name, f"{limit:.0%}") for name, limit in limits.items() if limit is not None),
        ("Mean patience", time(options.patience) if options.patience else "Nobody hangs up"),
        ("Handle time", time(options.service_time) if options.service_time else "As in the file"),
        ("Shrinkage", f"{options.shrinkage:.0%} of paid time"),
        ("Shifts", "Those given, at the least paid time" if options.shifts else length),
        ("Skills", "Each has its own agents"),
        ("Method", "Random arrivals and handle times; queues carry over between intervals"),
        ("Speed of answer", "The mean wait, of those who hang up too"),
    ]
