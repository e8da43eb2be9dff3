"""From a workload to the records of a run."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from qgraph.base.values import Array
from qgraph.base.wording import quoted
from qgraph.errors import InvalidInputError, TooLargeError
from qgraph.model.model import Workload
from qgraph.simulation import world
from qgraph.simulation.world import NOBODY, Blueprint
from qgraph.topology.moves import fixed_route, read_route, union_of_moves

MOST_CUSTOMERS, MOST_HISTOGRAMS, _FEW_CLASSES = 20_000_000, 2_000, 20
_UNLIMITED = 2**31 - 1


class Timers:
    """Which times are observed. Each has a histogram for every watched class, and one for the rest.

    The first timer is the sojourn time, and the others are the routes in `routes`.
    """

    def __init__(self, work: Workload, routes: Any) -> None:
        if isinstance(routes, str) or not isinstance(routes, Iterable):
            raise InvalidInputError(f"routes is a list of routes: write routes=[{quoted(routes)}].")
        routes = list(routes)
        if len(routes) > 1 and not any(
            isinstance(r, list) or r not in work.stations for r in routes
        ):
            raise InvalidInputError("routes is a list of routes, each a list: routes=[[a, b, …]].")
        self._work = work
        fixed = [fixed_route(work, route) for route in routes]
        few = 1 < len(work.classes) <= _FEW_CLASSES
        watched = range(len(work.classes)) if few else [k for k in fixed if k is not None]
        self.column = {k: column for column, k in enumerate(dict.fromkeys(watched))}
        self.width = len(self.column) + 1
        listed = [route for route, k in zip(routes, fixed, strict=True) if k is None]
        self.routes = sorted(set(self._stops(listed)), key=lambda stops: stops[::-1])
        if (size := self.width * (len(self.routes) + 1)) > MOST_HISTOGRAMS:
            raise TooLargeError(
                f"Routes × classes is {size:,}; the limit is {MOST_HISTOGRAMS:,}. Time fewer."
            )

    def _stops(self, routes: list[Any]) -> list[tuple[int, ...]]:
        arcs = union_of_moves(self._work) if routes else None
        return [tuple(read_route(self._work, arcs, route)) for route in routes if arcs]

    def rows(self, route: Any, customer_class: Hashable | None) -> list[int]:
        """The histograms of a route's time, or with no route, of the sojourn time."""
        work, timer = self._work, 0
        k = None if customer_class is None else work.classes.position(customer_class)
        if route is not None and (fixed := fixed_route(work, route)) is not None:
            k = fixed
        elif route is not None:
            if (stops := self._stops([route])[0]) not in self.routes:
                raise self._not_timed(route)
            timer = 1 + self.routes.index(stops)
        if k is None or len(work.classes) == 1:
            return list(range(timer * self.width, (timer + 1) * self.width))
        if k not in self.column and work.is_route[k]:
            raise self._not_timed(work.classes[k])
        if k not in self.column:
            raise InvalidInputError(f"Times are kept by class for at most {_FEW_CLASSES} classes.")
        return [timer * self.width + self.column[k]]

    @staticmethod
    def _not_timed(route: Any) -> Exception:
        return InvalidInputError(
            f"That route was not timed. Name it beforehand: simulate(G, routes=[{quoted(route)}])."
        )


def make_blueprint(work: Workload, timers: Timers) -> Blueprint:
    if (size := sum(work.populations)) > MOST_CUSTOMERS:
        raise TooLargeError(f"A simulation holds {MOST_CUSTOMERS:,} customers, not {size:,}.")
    stations, speeds = _stations(work)
    routes = np.zeros(len(timers.routes), world.ROUTE)
    lengths = np.array([len(stops) for stops in timers.routes], dtype=int)
    routes["stops_to"] = np.cumsum(lengths)
    routes["stops_from"] = routes["stops_to"] - lengths
    routes["row"] = timers.width * np.arange(1, len(routes) + 1)
    ends = [stops[-1] for stops in timers.routes]
    stations["routes_from"], stations["routes_to"] = _spans(np.array(ends), len(stations))

    slots = _timed(world.SLOT, work.service_time, work.service_scv)
    slots["station"], slots["ends_cycle"] = work.station, work.ends_cycle
    columns = [timers.column.get(k, timers.width - 1) for k in range(len(work.classes))]
    slots["row"] = np.array(columns)[work.customer_class]
    laws = {law: row for row, law in enumerate(dict.fromkeys(work.laws.values()))}
    slots["law"][list(work.laws)] = [laws[law] for law in work.laws.values()]
    moves, (slots["moves_from"], slots["moves_to"]) = _moves(work)

    entries = np.flatnonzero(work.arrival)
    sources = _timed(world.SOURCE, 1 / work.arrival[entries], work.arrival_scv[entries])
    sources["slot"] = entries
    populations = []
    for chain, customers in enumerate(work.populations):
        members = np.flatnonzero(work.chain == chain)
        demand = (work.flow * work.service_time)[members]
        populations.append((customers, members, demand / demand.sum()))
    # The clock cannot tell shorter times apart, and this leaves 36 doublings above the longest.
    shortest = np.float64(work.service_time.max() * 2.0**-60)
    return Blueprint(
        stations,
        slots,
        sources,
        moves,
        speeds,
        routes,
        np.array([stop for stops in timers.routes for stop in stops], dtype=np.int32),
        work.capacity,
        populations,
        [law.sample for law in laws],
        timers.width * (len(routes) + 1),
        int(shortest.view(np.int64) >> world.SHIFT),
    )


def _spans(owners: Array, size: int) -> tuple[Array, Array]:
    """Where each owner's entries start and end in a sorted array."""
    edges = np.searchsorted(owners, np.arange(size + 1))
    return edges[:-1], edges[1:]


def _timed(kind: np.dtype, mean: Array, scv: Array) -> Array:
    records = np.zeros(len(mean), kind)
    steady = (scv < 1e-30) | np.isinf(scv)  # Only a law with its own sampler has no variance.
    records["shape"] = 1 / np.where(steady, 1, scv)
    records["scale"] = mean / records["shape"]
    records["law"] = np.select([steady, scv == 1], [world.CONSTANT, world.EXPONENTIAL], world.GAMMA)
    return records


def _stations(work: Workload) -> tuple[Array, Array]:
    stations = np.zeros(len(work.stations), world.STATION)
    stations["servers"] = np.minimum(work.servers, _UNLIMITED)
    stations["room"] = np.minimum(work.room, _UNLIMITED)
    stations["order"] = np.where(np.isinf(work.servers), world.IN_ORDER, work.discipline)
    stations["pace"] = 1
    stations["top"] = stations["first"] = stations["last"] = NOBODY
    used = 0
    for station, speed in work.speed.items():
        stations["speed_from"][station], stations["speed_to"][station] = used, used + len(speed)
        used += len(speed)
    return stations, np.concatenate([np.zeros(0), *work.speed.values()])


def _moves(work: Workload) -> tuple[Array, tuple[Array, Array]]:
    """Each slot's ways on, the exit among them, with their cumulative probabilities."""
    exits = np.flatnonzero(work.leave)
    tails = np.concatenate([work.moves.tails, exits])
    order = np.argsort(tails, kind="stable")
    spans = _spans(tails[order], work.size)
    below = np.cumsum(np.concatenate([work.probability, work.leave[exits]])[order])
    moves = np.zeros(len(order), world.MOVE)
    moves["below"] = below - np.append(0, below)[spans[0]][tails[order]]
    moves["slot"] = np.append(work.moves.heads, np.full(len(exits), NOBODY))[order]
    return moves, spans
