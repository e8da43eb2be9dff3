"""size_servers(): the cheapest server counts that meet some targets."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qgraph.base.alignment import aligned, is_series
from qgraph.base.tables import Table, Tabular, first_rows
from qgraph.base.values import Array, number, whole
from qgraph.base.wording import figure, quoted
from qgraph.checks.analysis import analyse
from qgraph.errors import InvalidInputError, QGraphError, held_warnings, warn_approximate
from qgraph.model.model import OPEN, Workload
from qgraph.planning.changes import copied
from qgraph.planning.search import Search, cheapest_within
from qgraph.planning.targets import Judge, Targets
from qgraph.queues.overload import servers_needed
from qgraph.solution.methods import why_not_product_form
from qgraph.solution.solution import Solution, solve
from qgraph.solvers.product_form.jackson import lone_station_means
from qgraph.topology.moves import read_route, union_of_moves

_MOST_ADDED = 100


class UnreachableTargetError(QGraphError):
    """No number of servers meets a target. The message gives the best that can be had."""


@dataclass(frozen=True, repr=False, eq=False)
class Plan(Tabular):
    """The result of :func:`size_servers`.

    Attributes:
        servers: The count at each station that was sized.
        cost: The cost of all those servers.
        optimal: Whether exact solutions proved that no cheaper plan meets the targets.
        exact: Whether the figures in ``achieved`` are exact.
        achieved: The highest ``utilization``, the ``response_time`` and any ``travel_time``.
        network: A copy of the graph with the new counts.
        solution: Its :class:`Solution`.
    """

    servers: dict[Hashable, int]
    cost: float
    optimal: bool
    exact: bool
    achieved: dict[str, float]
    network: Any
    solution: Solution
    _before: dict[Hashable, int]
    _time_name: str

    def to_dict(self) -> dict[str, Any]:
        """The plan as plain data, without the network and its solution."""
        facts = {"cost": self.cost, "optimal": self.optimal, "exact": self.exact}
        return {"servers": dict(self.servers), **facts, "achieved": dict(self.achieved)}

    def _tables(self) -> list[Table]:
        loads = self.solution.utilization
        rows, notes = first_rows(
            [
                [str(k), self._before[k], count, f"{loads[k]:.1%}"]
                for k, count in self.servers.items()
            ]
        )
        outcome = f"Mean response time {figure(self.achieved['response_time'])}"
        if "travel_time" in self.achieved:
            outcome += f", {self._time_name} {figure(self.achieved['travel_time'])}"
        outcome += " (exact)." if self.exact else " (approximate)."
        proof = "proven cheapest" if self.optimal else "not proven cheapest"
        header = ["station", "servers now", "planned", "utilization"]
        return [
            Table(f"Plan at cost {figure(self.cost)}, {proof}", header, rows, [*notes, outcome])
        ]


def size_servers(
    G: Any,
    *,
    utilization: float | Mapping[Hashable, float] | None = None,
    response_time: float | None = None,
    travel_time: float | None = None,
    percentile: float = 0.99,
    route: Any = None,
    customer_class: Hashable | None = None,
    cost: float | Mapping[Hashable, float] = 1,
    stations: Iterable[Hashable] | None = None,
    max_servers: int | Mapping[Hashable, int] | None = None,
) -> Plan:
    """The cheapest server counts that meet every target. The network may be overloaded now.

    Args:
        G: The network.
        utilization: The most for every station, or by station.
        response_time: The most for the network's mean response time.
        travel_time: The most for a percentile of the time along ``route``.
        percentile: That percentile.
        route: The route; by default the whole sojourn.
        customer_class: The class that the two times are about; by default everyone.
        cost: The cost of a server, or by station, with 1 for those left out.
        stations: Those that may change; by default all with a finite number of servers.
        max_servers: The most at every station, or by station.

    Raises :class:`UnreachableTargetError` if no plan will do.

    >>> import networkx as nx
    >>> G = nx.DiGraph()
    >>> G.add_node("desk", arrival_rate=10, service_time=1)
    >>> size_servers(G, response_time=1.1).servers
    {'desk': 13}
    """
    work = analyse(G).sound("unstable")
    targets = Targets(
        _by_station(work, "utilization", utilization, math.inf, _share),
        math.inf if response_time is None else number("response_time", response_time),
        math.inf if travel_time is None else number("travel_time", travel_time),
        _share("percentile", percentile),
        route,
        customer_class,
    )
    _check_targets(work, targets)
    costs = _by_station(work, "cost", cost, 1.0, number)
    most = _by_station(work, "max_servers", max_servers, math.inf, lambda k, v: whole(k, v, 1))
    sized = np.isfinite(work.servers)
    if stations is not None:
        names = [stations] if isinstance(stations, str) else stations
        sized = np.isin(np.arange(len(sized)), [work.stations.position(name) for name in names])
    high = np.where(sized, np.minimum(most, work.room), work.servers)
    low = np.where(sized, np.minimum(_fewest_possible(work, targets), high), high)
    judge = Judge(work, targets)
    search = Search(judge, costs, low, high)
    servers, complete = (
        _by_holding_back(work, search) if judge(high).excess else _cheapest(work, search)
    )
    if servers is None:
        limited = bool(np.isfinite(high[sized]).any())
        extent = "as many servers as are allowed" if limited else "unlimited servers"
        extent += " at the stations that may change" * (stations is not None)
        more = "allow more servers, " * (limited or stations is not None)
        raise UnreachableTargetError(
            f"No plan {'meets' if complete else 'was found to meet'} the targets. With {extent}: "
            f"{' '.join(judge(high).misses)} Loosen the target, {more}or shorten the service times."
        )
    H, chosen = copied(G), np.flatnonzero(sized)
    counts = {work.stations[k]: int(servers[k]) for k in chosen}
    for name, count in counts.items():
        H.nodes[name]["servers"] = count
    with held_warnings():
        solution, verdict = solve(H), judge(servers)
    if not verdict.exact:
        warn_approximate("The plan rests on an approximation: simulate plan.network to confirm it.")
    before = {work.stations[k]: _count(work.servers[k]) for k in chosen}
    optimal = complete and verdict.exact and judge.rejected_exactly
    total = float(costs[chosen] @ servers[chosen])
    return Plan(
        counts,
        total,
        optimal,
        verdict.exact,
        verdict.achieved,
        H,
        solution,
        before,
        targets.time_name,
    )


def _count(servers: float) -> Any:
    return int(servers) if servers < math.inf else math.inf


def _share(name: str, value: Any) -> float:
    if (share := number(name, value)) > 1 or (share == 1 and name == "percentile"):
        raise InvalidInputError(
            f"{name} lies between 0 and 1: write 0.8 for 80%, not {quoted(value)}."
        )
    return share


def _by_station(work: Workload, name: str, given: Any, default: float, read: Any) -> Array:
    values = np.full(len(work.stations), default)
    if is_series(given):
        in_order = aligned(name, given, work.stations)
        if len(in_order) != len(values):
            raise InvalidInputError(f"{name} needs a value for each of {len(values)} stations.")
        given = dict(zip(work.stations, in_order, strict=True))
    if isinstance(given, Mapping):
        for station, value in given.items():
            values[work.stations.position(station)] = read(f"{name} at {quoted(station)}", value)
    elif given is not None:
        values[:] = read(name, given)
    return values


def _check_targets(work: Workload, targets: Targets) -> None:
    if targets.route is not None and targets.travel_time == math.inf:
        raise InvalidInputError("A route needs its target: give travel_time as well.")
    if min(targets.utilization.min(), targets.response_time, targets.travel_time) == math.inf:
        raise InvalidInputError("Give a target: utilization, response_time or travel_time.")
    if targets.route is not None:
        read_route(work, union_of_moves(work), targets.route)
    if targets.customer_class is not None:
        work.classes.position(targets.customer_class)


def _is_lossless(work: Workload) -> bool:
    return work.capacity == math.inf and not work.can_fill.any()


def _fewest_possible(work: Workload, targets: Targets) -> Array:
    """Open classes that lose nobody bring a known load, which the servers must carry."""
    if not _is_lossless(work):
        return np.ones(len(work.stations))
    stable = [servers_needed(load, work.rates_of(k)) for k, load in enumerate(work.open_load)]
    calm = np.ceil(work.open_load / targets.utilization * (1 - 1e-12)) * ~work.has_speed
    return np.maximum(stable, calm)


def _cheapest(work: Workload, search: Search) -> tuple[Array, bool]:
    """The best plan found, and whether every cheaper one was ruled out."""
    judge, targets = search.judge, search.judge.targets
    if not judge(search.low).excess:
        return search.low, True
    is_open = work.kind == "open" and _is_lossless(work)
    if (
        is_open
        and targets.mean_only
        and not work.speed
        and why_not_product_form(replace(work, servers=search.low)) is None
    ):

        def number_at(servers: Array) -> Array:
            return np.add(*lone_station_means(replace(work, servers=servers), work.open_load))

        limit = targets.response_time * work.arrival.sum() * (1 - 1e-13)
        servers = cheapest_within(number_at, limit, search)
        if servers is not None and not judge(servers).excess:
            return servers, True
    if monotone := _more_never_hurts(work, targets):
        search.raise_floors()
    return search.prove(search.greedy(), monotone)


def _more_never_hurts(work: Workload, targets: Targets) -> bool:
    """Elsewhere a server can move the crowd to another station, and make a target worse."""
    if work.kind == "open":
        return _is_lossless(work)
    one_crowd = len(work.populations) == 1 and not (work.chain == OPEN).any()
    return bool(
        one_crowd and targets.mean_only and np.isinf(targets.utilization).all() and not work.speed
    )


def _by_holding_back(work: Workload, search: Search) -> tuple[Array | None, bool]:
    """The most servers fail, but fewer at one station may shield another that cannot grow."""
    if _more_never_hurts(work, search.judge.targets) or np.isinf(search.high).all():
        return None, True
    useful = np.clip(work.crowd, search.low, search.low + _MOST_ADDED)
    search.high = np.minimum(search.high, useful)
    beyond = search.high + 1
    servers, complete = search.prove(beyond, monotone=False)
    complete &= bool((search.high < search.low + _MOST_ADDED)[search.free].all())
    return None if servers is beyond else servers, complete
