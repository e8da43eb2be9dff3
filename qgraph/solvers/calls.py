"""The time that callers wait for their calls, solved from the leaves up."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from qgraph.base.arcs import Arcs
from qgraph.base.values import Array
from qgraph.model.parts.settled import Calling
from qgraph.model.workload import Workload


def _sure_waits(work: Workload, slot: int, own: Array) -> list[tuple[int, float, float, Calling]]:
    """Each call that is waited for in full, with how often; or else a time that it surely takes."""
    behaviours, found, steps = work.behaviours, [], set()
    pairs = zip(
        behaviours.calls[slot], behaviours.callings[slot], work.sure_calls[slot], strict=True
    )
    # Of calls that go together, only one is counted.
    for (head, _), call, (_, attempts) in sorted(
        pairs, key=lambda each: -own[each[0][0]] * each[2][1]
    ):
        if (
            not call.wait
            or call.step in steps
            or work.can_refuse[head]
            or head in behaviours.patience
        ):
            continue
        steps |= {call.step} - {math.inf}
        if (limit := min(call.timeout, call.hedge)) == math.inf:
            found.append((head, attempts, 0.0, call))
        elif own[head] and work.is_exponential[head]:
            found.append((head, 0.0, attempts * own[head] * -math.expm1(-limit / own[head]), call))
        elif not work.service_scv[head]:
            found.append((head, 0.0, attempts * min(own[head], limit), call))
    return found


def time_in_calls(work: Workload, own: Array, is_held: bool) -> Array:
    """By slot, given the time of each visit without its calls. If all are plain and one by one it
    is exact, and otherwise a lower bound. `is_held` counts only the calls that hold a server."""
    if not work.behaviours.calls:
        return np.zeros(work.size)
    waits = [
        (slot, *each) for slot in work.behaviours.calls for each in _sure_waits(work, slot, own)
    ]
    table = np.array([each[:4] for each in waits], dtype=float).reshape(-1, 4)
    arcs, counts, times = (
        Arcs(work.size, *table[:, :2].T.astype(np.int64)),
        table[:, 2],
        table[:, 3],
    )
    is_inner = work.is_copy & ~work.may_be_cancelled
    onward = work.moves.matrix(
        work.probability * (is_inner * work.surely_goes_on)[work.moves.tails]
    )
    matrix = sparse.eye_array(work.size) - onward - arcs.matrix(counts * is_inner[arcs.tails])
    # The whole time of a request that starts at each slot.
    source = (own + np.bincount(arcs.tails, times, work.size)) * is_inner * ~work.can_be_shed
    whole = np.atleast_1d(spsolve(sparse.csc_matrix(matrix), source))
    is_counted = np.array([each[4].hold or not is_held for each in waits], dtype=bool)
    return np.bincount(arcs.tails, (counts * whole[arcs.heads] + times) * is_counted, work.size)


def without_calls(work: Workload) -> Workload | None:
    """Plain calls, one by one and with no server held, are visits like any others."""
    for slot, _, call in work.behaviours.calls_made():
        steps = [each.step for each in work.behaviours.callings[slot]]
        is_alone = call.step == math.inf or steps.count(call.step) == 1
        if (
            work.holds_for_calls[slot]
            or work.has_speed[work.station[slot]]
            or not (call.is_plain and is_alone)
        ):
            return None
    return replace(work, behaviours=replace(work.behaviours, calls={}, callings={}, called={}))
