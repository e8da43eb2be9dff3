"""Independent runs through the same stretch of time, from the same start."""

from __future__ import annotations

import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

from qgraph.base.values import Array
from qgraph.engine.steps.records import ROUNDING, UNKNOWN
from qgraph.simulation.accounts import (
    BY_RESOURCE,
    FAILED,
    GAVE_UP,
    SERVED,
    STAY,
    TURNED_AWAY,
    WHEREABOUTS,
)
from qgraph.simulation.blueprint import Blueprint
from qgraph.simulation.replication import Run

_PATIENCE = 64  # Customers who are still inside are followed for this many horizons.


@dataclass
class Days:
    """Sums over some runs. Each has a row to a station or a resource, and a column to a step."""

    runs: int
    sums: dict[str, Array]
    cells: Array  # Of each visit whose service started: its station and step, flattened.
    waits: Array
    is_cut: bool  # Some who came in time were still inside when the run was ended.


def live(
    plan: Blueprint,
    seeds: list[np.random.SeedSequence],
    edges: Array,
    stop: threading.Event | None = None,
) -> Days:
    """Each run starts at 0, and is watched from the first edge on."""
    readings: list[Any] = [0.0] * len(edges)
    logs, is_whole = [], True
    for seed in seeds:
        with Run(plan, seed, stop) as run:
            for k, time in enumerate(edges.tolist()):
                run.go(until=time)
                readings[k] += run.machine.readings()
            log, saw_all = run.see_out(_PATIENCE * float(edges[-1] - edges[0]))
            is_whole &= saw_all
            logs.append(log[(log["born"] != UNKNOWN) | (log["came"] > 0)])
    log = np.concatenate(logs)
    areas, levels = (np.array([plan.ledger.booked(pair[k]) for pair in readings]) for k in (0, 1))
    sums = _of_accounts(plan, plan.ledger.split(np.diff(areas, axis=0)), plan.ledger.split(levels))
    sums |= _of_stays(log[log["outcome"] >= STAY], edges)
    visits = log[log["outcome"] < STAY]
    visits, step = _by_step(visits, visits["came"], edges)
    size, steps = len(plan.stations), len(edges) - 1
    cells = plan.station[visits["place"]] * steps + step
    has_started, outcome = visits["started"] >= 0, visits["outcome"]
    ends = np.where(has_started, visits["started"], visits["ended"])
    waits = ends - visits["came"]
    counts = {
        "came": None,
        "joined": outcome != TURNED_AWAY,
        "gave_up": outcome == GAVE_UP,
        "waited": waits,
    }
    for name, weights in counts.items():
        sums[name] = np.bincount(cells, weights, size * steps).reshape(size, steps).astype(float)
    # Less the clock's rounding, so that a wait of exactly the target is in time.
    return Days(
        len(seeds), sums, cells[has_started], (waits - ROUNDING * ends)[has_started], not is_whole
    )


def _by_step(rows: Array, times: Array, edges: Array) -> tuple[Array, Array]:
    """The rows whose times lie between the first edge and the last, and the step of each."""
    # A time that rounding puts just before an edge is on it. Early comers count from 0.
    steps = np.searchsorted(edges, times.clip(0) * (1 + ROUNDING), "right") - 1
    is_inside = (steps >= 0) & (steps < len(edges) - 1)
    return rows[is_inside], steps[is_inside]


def _of_accounts(
    plan: Blueprint, areas: dict[str, Array], levels: dict[str, Array]
) -> dict[str, Array]:
    def by_station(rows: Array) -> Array:
        return np.array([plan.by_station(row) for row in rows]).T

    return {
        "number": by_station(levels["busy"] + levels["queue"] + levels["held"] + levels["calling"]),
        "queue": by_station(levels["queue"]),
        "inside": (sum(levels[name] for name in WHEREABOUTS) @ ~plan.is_copy)[None],
        "busy_time": by_station(areas.get("occupied", areas["busy"])),
        "duty": by_station(areas["duty"]),
        **{name: areas[name].T for name in BY_RESOURCE},
    }


def _of_stays(stays: Array, edges: Array) -> dict[str, Array]:
    """For the whole network, by the step in which each began."""
    stays = stays[stays["born"] != UNKNOWN]
    stays, steps = _by_step(stays, stays["born"], edges)
    outcome = stays["outcome"] - STAY
    counts = {"began": None, "left": outcome == SERVED, "quit": outcome == GAVE_UP}
    counts |= {"lost": outcome == TURNED_AWAY, "failed": outcome == FAILED}
    counts["stayed"] = (stays["ended"] - stays["born"]) * (outcome != TURNED_AWAY)
    return {k: np.bincount(steps, v, len(edges) - 1)[None].astype(float) for k, v in counts.items()}
