"""A run at a load near the limit, which shows where the network falls behind and by how much."""

from __future__ import annotations

import threading
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qgraph.base.values import Array
from qgraph.engine.patching import with_factor
from qgraph.simulation.blueprint import Blueprint
from qgraph.simulation.evidence.second_start import burst_size
from qgraph.simulation.levels import timer_lengths
from qgraph.simulation.replication import Run

# It starts with a burst at this many times the load, so that a second regime shows too.
_BURST_FACTOR = 8
_WARM_UP_SHARE = 0.2
# Servers that are added in steps have all come after this many of the longest timer,
_TIMERS_TO_WARM_UP = 20
# unless that would take this many times the events of the run itself. The same goes for a period.
_MOST_RUNS_TO_WAIT = 10


class Pressure(NamedTuple):
    time: float
    accounts: dict[str, Array]
    growth: Array  # By slot, of the queue.


def run_under_pressure(
    plan: Blueprint,
    seed: np.random.SeedSequence,
    events: int,
    stop: threading.Event | None = None,
) -> Pressure:
    program, factor = with_factor(plan.program, plan.sources)
    plan = replace(plan, program=program)
    with Run(plan, seed, stop) as run:
        world, most_events = run.world, _MOST_RUNS_TO_WAIT * events
        if not plan.outline.is_plain:
            run.tables["numbers"][factor] = _BURST_FACTOR
            size = min(burst_size(plan), _WARM_UP_SHARE * events / _BURST_FACTOR)
            run.go(events=events, until=size / plan.arrival_rate / _BURST_FACTOR)
            run.tables["numbers"][factor] = 1
        run.go(events=int(_WARM_UP_SHARE * events))
        if len(plan.outline.adjusted):
            longest = timer_lengths(plan, run.machine).max()
            run.go(events=most_events, until=max(_TIMERS_TO_WARM_UP * longest, world.now))
        keeps_time = plan.period * plan.arrival_rate < most_events

        def queues() -> Array:
            if keeps_time:
                run.finish_period()
            now = plan.ledger.split(plan.ledger.booked(run.machine.readings()[1]))
            return now["queue"] + now["outside"]

        before, start = queues(), world.now
        run.reset()
        run.go(events=events)
        growth = queues() - before
        return Pressure(
            world.now - start, plan.ledger.split(plan.ledger.booked(run.sums())), growth
        )
