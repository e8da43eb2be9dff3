"""Independent runs through the same stretch of time, from the same start."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qgraph.base.values import Array
from qgraph.simulation.blueprint import Blueprint
from qgraph.simulation.kernel import records
from qgraph.simulation.replication import Run

_PATIENCE = 64  # Customers who are still inside are followed for this many horizons.


@dataclass
class Days:
    """Sums over some runs. Arrays have a row to a station, and a column to a time or step."""

    runs: int
    number: Array
    queue: Array
    busy_time: Array
    came: Array
    joined: Array
    gave_up: Array
    waited: Array
    cells: Array  # Of each visit whose service started: its station and step, flattened.
    waits: Array
    is_cut: bool  # Some who came in time were still inside when the run was ended.


def live(plan: Blueprint, seeds: list[np.random.SeedSequence], edges: Array) -> Days:
    station_of, size = plan.tables["slots"]["station"], len(plan.stations)
    number, queue, busy = np.zeros((3, size, len(edges)))
    logs, is_cut = [], False
    for seed in seeds:
        with Run(plan, seed, log=True) as run:
            members = len(run.tables["members"])
            stations, slots = run.tables["stations"], run.tables["slots"]
            for k, time in enumerate(edges.tolist()):
                run.go(until=time)
                number[:, k] += stations["present"]
                at_work = np.where(
                    stations["order"] == records.SHARED,
                    np.minimum(stations["serving"], stations["servers"]),
                    stations["serving"],
                )
                queue[:, k] += (
                    stations["present"] - stations["held"] - at_work * (1 - stations["is_down"])
                )
                busy[:, k] += np.bincount(station_of, slots["busy_time"], size)
            is_cut |= not _see_them_out(run, float(edges[-1]))
            visits = run.tables["visits"][: run.world["logged"]]
            is_new = (visits["arrived"] > 0) | (visits["case"] > members)
            logs.append(visits[is_new & (visits["arrived"] < edges[-1])])
    visits, steps = np.concatenate(logs), len(edges) - 1
    cells = (
        station_of[visits["slot"]] * steps + np.searchsorted(edges, visits["arrived"], "right") - 1
    )
    has_started = visits["started"] >= 0
    waits = np.where(has_started, visits["started"], visits["ended"]) - visits["arrived"]
    outcome = visits["outcome"]
    came, joined, gave_up, waited = (
        np.bincount(cells, weights, size * steps).reshape(size, steps).astype(float)
        for weights in (None, outcome != records.TURNED_AWAY, outcome == records.GAVE_UP, waits)
    )
    started = cells[has_started], waits[has_started]
    return Days(
        len(seeds), number, queue, np.diff(busy), came, joined, gave_up, waited, *started, is_cut
    )


def _see_them_out(run: Run, horizon: float) -> bool:
    extra = horizon / 64
    while True:
        jobs = run.tables["jobs"]
        is_at_a_station = np.isin(jobs["state"], (records.QUEUED, records.SERVING, records.HELD))
        if not (is_at_a_station & (jobs["arrived"] < horizon)).any():
            return True
        if extra > _PATIENCE * horizon:
            return False
        run.go(until=horizon + extra)
        extra *= 1.5
