"""Which search suits a network and its targets, and who has the last word on the plan."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from qgraph.base.values import Array
from qgraph.model import features
from qgraph.model.model import OPEN
from qgraph.model.workload import Workload
from qgraph.planning.candidates import Confirmer, Guide, OutOfBudget
from qgraph.planning.readings import NoFormula
from qgraph.planning.search import Search, cheapest_within
from qgraph.planning.targets import Limits
from qgraph.queues.overload import servers_needed
from qgraph.simulation.sampling import Sampling
from qgraph.solvers.choice import why_not_product_form
from qgraph.solvers.product_form.jackson import lone_station_means

_MOST_ADDED = 100
# With these, and no speed that falls, a server more at one station makes no measure worse.
_MONOTONE = (
    features.BCMP
    | features.NOT_POISSON
    | {
        *(features.GENERAL_QUEUE, features.UNEQUAL_QUEUE, features.ROOM, features.MAY_GROW),
        *("patience", "balking", "priority", "priority-pr", "priorities", "breakdowns"),
    }
)


def best_plan(search: Search, sampling: Sampling) -> tuple[Array | None, Guide, bool]:
    """The plan, the judge that has the last word on it, and whether nothing was left untried."""
    guide, servers, complete = search.judge, None, False
    work, low, high = guide.work, search.low.copy(), search.high.copy()
    try:
        servers, complete = (
            _by_holding_back(work, search) if guide(high).excess else _cheapest(work, search)
        )
        if all(verdict.exact for verdict in guide.verdicts.values()):
            return servers, guide, complete
        has_formula = True
    except NoFormula:
        has_formula = False
    confirmer = Confirmer(guide, has_formula, sampling)
    # A formula that finds no plan at all may be far off, so its word is then not taken.
    confirmer.believes_guide = servers is not None
    try:
        servers, complete = _confirmed(Search(confirmer, search.costs, low, high), servers)
    except OutOfBudget:
        servers, complete = confirmer.cheapest_passed(search.costs * (low < high)), False
    return servers, confirmer, complete


def _confirmed(search: Search, proposed: Array | None) -> tuple[Array | None, bool]:
    """The formulas' plan, corrected up or down by the judge."""
    verdict_on, low, high = search.judge, search.low, search.high
    work, is_fixed = verdict_on.work, bool((low == high).all())
    if (proposed is None or verdict_on(proposed).excess) and verdict_on(high).excess:
        is_hopeless = _more_never_hurts(work, verdict_on.targets) or _is_beyond_reach(work, search)
        if is_hopeless or is_fixed:
            return None, verdict_on(high).exact
        if proposed is None:
            return (None if verdict_on(low).excess else low), False
    return search.greedy(proposed), is_fixed


def is_lossless(work: Workload) -> bool:
    behaviours = work.behaviours
    is_steered = behaviours.choosing or features.has_parts(work)
    return work.capacity == math.inf and not (work.can_be_shed.any() or is_steered)


def fewest_possible(work: Workload, targets: Limits) -> Array:
    """Open classes that lose nobody bring a known load, which the servers must carry."""
    if not is_lossless(work):
        return np.ones(len(work.stations))
    stable = [servers_needed(load, work.rates_of(k)) for k, load in enumerate(work.open_load)]
    calm = np.ceil(work.open_load / targets.utilization * (1 - 1e-12)) * ~work.has_speed
    return np.maximum(stable, calm)


def _cheapest(work: Workload, search: Search) -> tuple[Array | None, bool]:
    """The best plan found, and whether every cheaper one was ruled out."""
    judge, targets = search.judge, search.judge.targets
    if not judge(search.low).excess:
        return search.low, True
    is_open = work.kind == "open" and is_lossless(work)
    if (
        is_open
        and targets.mean_only
        and not (work.speed or judge.shared.names)
        and why_not_product_form(replace(work, servers=search.low)) is None
    ):

        def number_at(servers: Array) -> Array:
            return np.add(*lone_station_means(replace(work, servers=servers), work.open_load))

        limit = targets.response_time * work.arrival.sum() * (1 - 1e-13)
        servers = cheapest_within(number_at, limit, search)
        if servers is not None and not judge(servers).excess:
            return servers, True
    if (monotone := _more_never_hurts(work, targets)) and judge(search.high).exact:
        search.raise_floors()
    if (servers := search.greedy()) is None:
        return None, False
    return search.prove(servers, monotone)


def _more_never_hurts(work: Workload, targets: Limits) -> bool:
    """Elsewhere a server can move the crowd to another station, and make a target worse."""
    if features.why_not(work, _MONOTONE) is not None:
        return False
    if any((np.diff(speed) < 0).any() for speed in work.speed.values()):
        return False
    if work.kind == "open":
        # Fewer servers lose more customers, and the times of the rest may then be shorter.
        is_timed = min(targets.response_time, targets.travel_time) < math.inf
        return is_lossless(work) or (work.is_used.sum() == 1 and not is_timed)
    one_crowd = len(work.populations) == 1 and not (work.chain == OPEN).any()
    return bool(
        one_crowd and targets.mean_only and np.isinf(targets.utilization).all() and not work.speed
    )


def _is_beyond_reach(work: Workload, search: Search) -> bool:
    """Where nobody is lost, unlimited servers everywhere leave nothing but the service times."""
    is_simple = features.why_not(work, _MONOTONE) is None and work.kind != "capacity-limited"
    return bool(np.isinf(search.high).all() and is_simple and not work.can_be_shed.any())


def _by_holding_back(work: Workload, search: Search) -> tuple[Array | None, bool]:
    """The most servers fail, but fewer at one station may shield another that cannot grow."""
    if _more_never_hurts(work, search.judge.targets) or _is_beyond_reach(work, search):
        return None, True
    useful = np.clip(
        np.append(work.crowd, search.high[len(work.crowd) :]), search.low, search.low + _MOST_ADDED
    )
    search.high = np.minimum(search.high, useful)
    beyond = search.high + 1
    servers, complete = search.prove(beyond, monotone=False)
    complete &= bool((search.high < search.low + _MOST_ADDED)[search.free].all())
    return None if servers is beyond else servers, complete
