"""size_servers(): the cheapest server counts that meet some targets."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qgraph.base.alignment import is_series
from qgraph.base.findings import unread
from qgraph.base.progress import progress_bar
from qgraph.base.values import Array, number, whole
from qgraph.base.wording import counted, listed, quoted
from qgraph.checks.analysis import analyse
from qgraph.checks.parts import most_servers
from qgraph.errors import InvalidInputError, held_warnings, warn_approximate
from qgraph.model.workload import Workload
from qgraph.planning.arguments import by_station, chosen_targets, read_limits
from qgraph.planning.candidates import Confirmer, Guide
from qgraph.planning.changes import copied
from qgraph.planning.judge import Verdict
from qgraph.planning.plan import Plan, UnreachableTargetError
from qgraph.planning.search import Search
from qgraph.planning.shared import Shared, as_count, shared_names
from qgraph.planning.staffing import staff
from qgraph.planning.strategy import (
    best_plan,
    fewest_possible,
)
from qgraph.planning.targets import Limits
from qgraph.simulation.sampling import Sampling
from qgraph.solution.forecasts.run import time_grid
from qgraph.solution.horizon import checked
from qgraph.solution.solve import solve

_NOTABLE_LOSS = 0.01
# This many times a station's servers, or its load, is as good as unlimited.
_AMPLE = 50
# A margin below this share is a few half-widths of the longest run that a search makes.
_NARROW = 0.05


def size_servers(
    G: Any,
    *,
    utilization: float | Mapping[Hashable, float] | None = None,
    response_time: Any = None,
    travel_time: Any = None,
    wait: Any = None,
    loss: float | Mapping[Hashable, float] | None = None,
    abandonment: float | Mapping[Hashable, float] | None = None,
    error: float | None = None,
    percentile: float = 0.99,
    route: Any = None,
    customer_class: Hashable | None = None,
    cost: float | Mapping[Hashable, float] = 1,
    stations: Iterable[Hashable] | None = None,
    max_servers: int | Mapping[Hashable, int] | None = None,
    step: Any = None,
    until: Any = None,
    shrinkage: float = 0,
    shifts: Any = None,
    seed: int = 0,
    executor: object = None,
    progress: bool | None = None,
) -> Plan:
    """The cheapest server counts that meet every target. The network may be overloaded now.

    Args:
        G: The network.
        utilization: The most for every station, or by station.
        response_time: The most for the network's mean response time.
        travel_time: The most for a percentile of the time along ``route``.
        wait: The time within which service must start, at every station or by station, for the
            share ``percentile`` of all who come.
        loss: The most for the share that is turned away: from the network, or by station. A
            station with no queue, whose capacity is its servers, then keeps the two equal.
        abandonment: The most for the share that gives up: in the network, or by station.
        error: The most for the share that fails in a call or misses a deadline.
        percentile: That of ``travel_time`` and ``wait``.
        route: The route; by default the whole sojourn.
        customer_class: The class that the targets are about; by default everyone.
        cost: The cost of a server; or by station, resource or pool. Those left out cost 1, or what
            their :class:`Resource` says.
        stations: The stations, resources and pools that may change. By default they are the
            stations with a finite, fixed number of servers, the resources, and the pools that
            ``cost`` names.
        max_servers: The most of each, or by station, resource or pool.
        step: Give a schedule of servers, which meets the targets in each step of this length.
        until: The end of that schedule; by default the period of the arrivals.
        shrinkage: By step, the share of paid time that is lost to breaks, training and absence.
        shifts: By step, a list of each :class:`Shift` that people can work.
        seed: Of any simulation.
        executor: A ``concurrent.futures.Executor`` or a Dask client, to share the runs among.
        progress: Force the progress bar on or off.

    With no target, those of the graph's :class:`Targets` stand.

    The search uses formulas. Where they are not exact, simulation confirms and corrects its plan.

    Raises :class:`UnreachableTargetError` if no plan will do.

    >>> import networkx as nx
    >>> G = nx.DiGraph()
    >>> G.add_node("desk", arrival_rate=10, service_time=1)
    >>> size_servers(G, response_time=1.1).servers
    {'desk': 13}
    """
    if until is not None and step is None:
        raise InvalidInputError("until is the end of a schedule: give its step too.")
    if step is None and (shrinkage or shifts is not None):
        raise InvalidInputError("shrinkage and shifts are for a schedule: give its step too.")
    if step is None:
        work, report = (analysis := analyse(G)).sound("unstable"), analysis.report
    else:
        work, report = checked(G, {})

    sampling = Sampling.of(seed, executor)
    given = {"utilization": utilization, "response_time": response_time, "wait": wait}
    given |= {"travel_time": travel_time, "loss": loss, "abandonment": abandonment, "error": error}
    given |= {"percentile": percentile, "route": route, "customer_class": customer_class}
    targets = read_limits(work, chosen_targets(G, given))
    if (lost_time := number("shrinkage", shrinkage, zero=True)) >= 1:
        raise InvalidInputError("shrinkage lies between 0 and 1: write 0.3 for 30%.")
    sized, shared = _what_may_change(work, stations, cost, step is None)
    costs = _for_each(work, shared, "cost", cost, 1.0, number)
    most = _for_each(
        work, shared, "max_servers", max_servers, math.inf, lambda k, v: whole(k, v, 1)
    )
    scalers = {k: each for k, each in work.behaviours.scalers.items() if not sized[k]}
    work = replace(work, behaviours=replace(work.behaviours, scalers=scalers))
    if step is not None:
        with progress_bar("Staffing", None, progress) as update:
            rounds, times = itertools.count(1), time_grid(work, until, step)
            allowed = sized, shared, costs, most
            return staff(
                G,
                work,
                report,
                targets,
                times,
                allowed,
                (lost_time, shifts),
                lambda: update(next(rounds)),
                sampling,
            )
    fixed = {k: steps for k, steps in work.behaviours.shifts.items() if not sized[k]}
    work = replace(work, behaviours=replace(work.behaviours, shifts=fixed))
    rooms = sized & (work.room == work.servers) & np.isfinite(work.room) & targets.limits_loss
    rooms &= ~work.stations_with(work.behaviours.blocking)  # Those who find it full wait.
    own, others = np.split(most, [len(sized)])
    own = np.minimum(own, _most_worth_trying(work))
    high = np.where(sized, np.minimum(own, np.where(rooms, math.inf, work.room)), work.servers)
    low = np.where(sized, np.minimum(fewest_possible(work, targets), high), high)
    full = work.stations.pick(np.flatnonzero(sized & (high == work.room) & (high < own)))
    low, high = np.append(low, np.minimum(shared.floors, others)), np.append(high, others)
    chosen = np.flatnonzero(np.append(sized, np.ones(len(others), dtype=bool)))
    with progress_bar("Sizing", None, progress) as update:
        trials = itertools.count(1)
        guide = Guide(work, targets, rooms, shared, lambda: update(next(trials)))
        servers, judge, complete = best_plan(Search(guide, costs, low, high), sampling)
    is_cut_short = isinstance(judge, Confirmer) and judge.is_out_of_budget
    if servers is None and is_cut_short:
        raise _out_of_budget(judge, high)
    if servers is None:
        is_limited = bool(np.isfinite(most[chosen]).any())
        raise _unreachable(judge(high), complete, is_limited, stations is not None, full)
    H, verdict, names = copied(G), judge(servers), [*work.stations, *shared.names]
    counts = {names[k]: int(servers[k]) for k in chosen}
    units = {name: counts.pop(name) for name in shared.names}
    shared.write(H, units)
    for k, (name, count) in zip(chosen, counts.items(), strict=False):
        H.nodes[name].update({"servers": count} | ({"capacity": count} if rooms[k] else {}))
    before = np.append(work.servers, shared.now)
    with held_warnings():
        solution = solve(H, seed=seed, executor=sampling.executor)
    notes = list(_caveats(verdict, targets))
    for note in notes:
        warn_approximate(note)
    notes += verdict.caveats
    if is_cut_short:
        notes.append("The search used up its budget of simulation, so a cheaper plan may exist.")
    if is_partial := any(finding.code == "last-value" for finding in report.findings):
        notes.append(
            "It is sized for the schedules' last values alone. For all of them, give step=."
        )
    return Plan(
        counts,
        float(costs[chosen] @ servers[chosen]),
        complete and verdict.exact and judge.rejected_exactly and not is_partial,
        verdict.exact,
        verdict.achieved,
        H,
        solution,
        {names[k]: as_count(before[k]) for k in chosen},
        targets.time_name,
        verified=verdict.status == "met" and not is_partial,
        notes=(*notes, *unread(report)),
        resources=units,
    )


def _most_worth_trying(work: Workload) -> Array:
    """Where servers cannot be unlimited, each is simulated. So the limit is far above any need."""
    most = most_servers(work)
    ample = np.ceil(_AMPLE * np.maximum(work.servers, work.open_load))
    return np.where(np.isfinite(most), np.minimum(most, ample), most)


def _what_may_change(
    work: Workload, given: Any, cost: Any, is_steady: bool
) -> tuple[Array, Shared]:
    known, behaviours = shared_names(work), work.behaviours
    if given is None:
        sized = np.isfinite(work.servers) & ~work.stations_with(behaviours.scalers)
        sized &= ~(work.is_used & (work.by_station(work.takes_time) == 0))
        names = [each.name for each in behaviours.resources if each.units < math.inf]
        if is_steady and not (sized.any() or names):
            names = known
        names += [name for name in known if isinstance(cost, Mapping) and name in cost]
    else:
        names = [given] if isinstance(given, str) else list(given)
        places = [work.stations.position(name) for name in names if name not in known]
        sized = np.isin(np.arange(len(work.stations)), places)
    shared = Shared(work, [name for name in names if name in known])
    if shared.pools and not is_steady:
        raise InvalidInputError(
            "A pool has one size all day. To size it by step, make it a resource."
        )
    return sized, shared


def _for_each(
    work: Workload, shared: Shared, name: str, given: Any, default: float, read: Any
) -> Array:
    """For the stations, and then for the resources and pools that are sized."""
    others = list(shared.costs) if name == "cost" else [default] * len(shared.names)
    if isinstance(given, Mapping):
        for k, key in enumerate(shared.names):
            others[k] = read(f"{name} of {quoted(key)}", given[key]) if key in given else others[k]
        known = shared_names(work)
        given = {key: value for key, value in given.items() if key not in known}
    elif name != "cost" and given is not None and not is_series(given):
        others = [read(name, given)] * len(others)
    return np.append(by_station(work, name, given, default, read), others)


def _unreachable(
    best: Verdict, is_proven: bool, is_limited: bool, are_named: bool, full: tuple[Any, ...]
) -> Exception:
    extent = "as many servers as are allowed" if is_limited or full else "unlimited servers"
    extent += " at the stations that may change" * are_named
    if not best.exact:
        extent += ", in simulation" if best.status == "missed" else ", it could not be shown"
    more = "allow more servers, " * (is_limited or are_named)
    more += f"raise the capacity of {listed(full)}, which also limits the servers, " * bool(full)
    return UnreachableTargetError(
        f"No plan {'meets' if is_proven else 'was found to meet'} the targets. With {extent}: "
        f"{' '.join(best.misses)} Loosen the target, {more}or shorten the service times."
    )


def _out_of_budget(judge: Guide, high: Array) -> Exception:
    simulated = [verdict for verdict in judge.verdicts.values() if verdict.events]
    nearest = min((each for each in simulated if each.excess), key=lambda each: each.excess)
    words = (
        "No plan could be shown to meet the targets before the search had used up its budget of "
        f"simulation, on {counted(len(simulated), 'plan')}. In the nearest: "
        f"{' '.join(nearest.misses)}"
    )
    best = judge.verdicts.get(high.tobytes())
    if best is not None and best.status == "met":
        room = 1 - max((each.value / each.limit for each in best.readings if each.limit), default=0)
        if room < _NARROW:
            words += f" Even the most servers leave only {room:.1%} to spare."
    return UnreachableTargetError(
        f"{words} Loosen the target, or name the few stations that may change."
    )


def _caveats(verdict: Verdict, targets: Limits) -> Iterator[str]:
    if verdict.status != "met":
        yield " ".join(
            ["The plan is not verified: its simulation did not converge.", *verdict.objections]
        )
    shed = {
        "loss": ("are lost", targets.limits_loss),
        "error": ("fail", targets.error < math.inf),
        "abandonment": (
            "give up",
            min(targets.abandonment.min(), targets.total_abandonment) < math.inf,
        ),
    }
    for key, (fate, is_limited) in shed.items():
        # A service level counts them already.
        if (
            verdict.achieved.get(key, 0) > _NOTABLE_LOSS
            and not is_limited
            and (targets.wait.min() == math.inf or key == "error")
        ):
            yield (
                f"Under this plan {verdict.achieved[key]:.1%} of the customers {fate}, and its "
                f"times are those of the rest. Set {key}= to limit that."
            )
