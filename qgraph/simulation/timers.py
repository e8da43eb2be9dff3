"""Which times a run observes, and in which histograms."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable
from typing import Any

from qgraph.base.wording import quoted
from qgraph.errors import InvalidInputError, TooLargeError
from qgraph.model.workload import Workload
from qgraph.topology.forks import as_timed
from qgraph.topology.moves import fixed_route, read_route, union_of_moves

MOST_HISTOGRAMS, _FEW_CLASSES = 2_000, 20


class Timers:
    """Each timer has a histogram for every watched class, and one for the rest.

    The first timer is the sojourn time. Then come the `routes`, and the waits at `stations`.
    """

    def __init__(
        self,
        work: Workload,
        routes: Any = (),
        stations: Collection[int] = (),
        classes: Collection[int] = (),
    ) -> None:
        if isinstance(routes, str) or not isinstance(routes, Iterable):
            raise InvalidInputError(f"routes is a list of routes: write routes=[{quoted(routes)}].")
        routes = list(routes)
        if len(routes) > 1 and not any(
            isinstance(r, list) or r not in work.stations for r in routes
        ):
            raise InvalidInputError("routes is a list of routes, each a list: routes=[[a, b, …]].")
        self._work, self.stations = work, list(stations)
        fixed = [fixed_route(work, route) for route in routes]
        few = 1 < len(work.classes) <= _FEW_CLASSES
        watched = (
            range(len(work.classes)) if few else [k for k in [*fixed, *classes] if k is not None]
        )
        self.column = {k: column for column, k in enumerate(dict.fromkeys(watched))}
        self.width = len(self.column) + 1
        listed = [route for route, k in zip(routes, fixed, strict=True) if k is None]
        self.routes = sorted(set(self._stops(listed)), key=lambda stops: stops[::-1])
        self.size = self.width * (1 + len(self.routes) + len(self.stations))
        if self.size > MOST_HISTOGRAMS:
            raise TooLargeError(
                f"Routes × classes is {self.size:,}; the limit is {MOST_HISTOGRAMS:,}. Time fewer."
            )

    def _stops(self, routes: list[Any]) -> list[tuple[int, ...]]:
        work, arcs = self._work, union_of_moves(self._work) if routes else None
        return [as_timed(work, read_route(work, arcs, route)) for route in routes if arcs]

    def stops_of(self, route: Any) -> list[int]:
        work = self._work
        if (k := fixed_route(work, route)) is not None:
            return work.station[work.customer_class == k].tolist()
        return list(self._stops([route])[0])

    def _of_class(self, timer: int, k: int | None) -> list[int] | None:
        if k is None or len(self._work.classes) == 1:
            return list(range(timer * self.width, (timer + 1) * self.width))
        return [timer * self.width + self.column[k]] if k in self.column else None

    def trip_rows(self, route: Any, customer_class: Hashable | None) -> list[int] | None:
        """The histograms of a route's time, or with no route, of the sojourn; None if not kept."""
        work, timer = self._work, 0
        k = None if customer_class is None else work.classes.position(customer_class)
        if route is not None and (fixed := fixed_route(work, route)) is not None:
            k = fixed
        elif route is not None:
            if (stops := self._stops([route])[0]) not in self.routes:
                return None
            timer = 1 + self.routes.index(stops)
        return self._of_class(timer, k)

    def wait_rows(self, station: int, k: int | None) -> list[int] | None:
        if station not in self.stations:
            return None
        return self._of_class(1 + len(self.routes) + self.stations.index(station), k)
