"""A trip to be timed: a route, or a whole stay."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qgraph.base.findings import refuse
from qgraph.base.values import Array
from qgraph.base.wording import arrowed
from qgraph.errors import (
    InvalidInputError,
    NoExactMethodError,
)
from qgraph.laws import phases
from qgraph.laws.phase_type import PhaseType
from qgraph.laws.phases import Phases
from qgraph.model import features
from qgraph.model.workload import Workload
from qgraph.solvers.chain import one_class
from qgraph.solvers.equilibrium import Equilibrium
from qgraph.topology.moves import fixed_route, read_route, union_of_moves
from qgraph.travel import conditions
from qgraph.travel.chain_law import Budget, chain_phases
from qgraph.travel.itinerary import Itinerary
from qgraph.travel.paths import Paths, all_paths, paths_along
from qgraph.travel.stops import Stops

MOST_ROUTES = 64
_TWO_MOMENTS = {features.GENERAL_QUEUE, features.UNEQUAL_QUEUE, features.RENEWAL_ARRIVALS}
STANDS_IN = features.BCMP | _TWO_MOMENTS | {features.ROOM, features.MAY_GROW}


@dataclass(frozen=True)
class Trip:
    """`ways` is the paths, or where they are too many, the slots' shares of the starts."""

    subject: str
    slots: Array
    ways: Paths | Array
    obstacle: str | None  # What keeps the product law from being exact on this route.
    chain: Callable[[Budget, PhaseType, bool | None], PhaseType]
    stops: tuple[Any, ...] = ()  # Of a route; a whole stay has none.
    alone: int | None = None  # The station, if the trip is one visit to it.


def trip_starts(work: Workload, customer_class: int | None) -> Array:
    """By slot, the share of whole trips that start there: entries, or a closed chain's cycles."""
    starts = np.where(work.ends_cycle, work.flow, work.arrival)
    return starts if customer_class is None else starts * (work.customer_class == customer_class)


def _beyond_formulas(subject: str, reason: str) -> Trip:
    def no_chain(*_: Any) -> PhaseType:
        raise NoExactMethodError(reason)

    return Trip(subject, np.zeros(0, dtype=int), {}, reason, no_chain)


class Trips:
    """The ways of a route or a whole stay, and what keeps a law from being exact on them."""

    def __init__(self, solved: Equilibrium) -> None:
        self.work, self.solved = solved.work, solved
        self.stops = Stops(solved.work, solved.means)
        self.arcs = union_of_moves(solved.work)

    def along(self, route: Any, customer_class: int | None) -> Trip:
        stations = read_route(self.work, self.arcs, route)
        trip = self._along_stations(stations, route, customer_class)
        return replace(trip, alone=int(stations[0])) if len(stations) == 1 else trip

    def whole_stay(self, customer_class: int | None) -> Trip:
        work, trip = self.work, self._whole_stay(customer_class)
        is_one_visit = work.is_used.sum() == 1 and work.is_last_stop.all()
        return replace(trip, alone=int(work.station[0])) if is_one_visit else trip

    def _along_stations(
        self, stations: Sequence[int], route: Any, customer_class: int | None
    ) -> Trip:
        work = self.work
        if (reason := features.why_not(work, STANDS_IN)) is not None:
            return _beyond_formulas(
                f"the time along {arrowed(work.stations.pick(stations))}", reason
            )
        first = np.ones(work.size, dtype=bool)
        if (fixed := fixed_route(work, route)) is not None:
            first = (work.customer_class == fixed) & (work.arrival > 0)
        elif customer_class is not None:
            first = work.customer_class == customer_class
        paths = paths_along(self.stops, stations, first)
        words = arrowed(work.stations.pick(stations))
        if not paths:
            hint = "Check the classes' edges, arrivals and populations."
            raise refuse("bad-value", f"No customer follows the route {words}.", hint, work.kind)
        slots = np.unique(list(paths))

        def chain(budget: Budget, stand_in: PhaseType, progress: bool | None) -> PhaseType:
            # Delays at the ends are independent of the rest, unless they can lose customers.
            core = (
                range(len(stations)) if work.can_fill.any() else conditions.core_of(work, stations)
            )
            path = next(iter(paths))
            trip = Itinerary.along([path[u] for u in core or range(len(path))])
            ends = [
                self.stops.law(s).at_stage(u) for u, s in enumerate(path) if core and u not in core
            ]
            return self._chain(trip, stand_in, budget, progress, (core or [0])[0], ends)

        obstacle = conditions.local_obstacle(self.stops, slots)
        obstacle = obstacle or conditions.overtaking_obstacle(work, self.arcs, stations)
        return Trip(
            f"the time along {words}", slots, paths, obstacle, chain, work.stations.pick(stations)
        )

    def _whole_stay(self, customer_class: int | None) -> Trip:
        if (reason := features.why_not(self.work, STANDS_IN)) is not None:
            return _beyond_formulas("the sojourn time", reason)
        work, stops = self.work, self.stops
        pace = np.where(work.ends_cycle, stops.means.throughput / np.maximum(work.flow, 1e-300), 1)
        entry = trip_starts(work, customer_class) * pace * (stops.means.throughput > 0)
        if not entry.any():
            raise InvalidInputError("No such customer enters the network or starts a cycle in it.")
        entry /= entry.sum()
        inner = work.moves.where(~work.ends_cycle[work.moves.heads])
        slots = np.flatnonzero(inner.reach(entry > 0))
        obstacle = conditions.local_obstacle(stops, slots)
        paths = None
        if work.kind != "open" or not conditions.every_route_is_free(work, self.arcs):
            most = MOST_ROUTES + int(work.is_route.sum())
            paths = all_paths(work, entry, work.ends_cycle, most)
            obstacle = obstacle or self._obstacle_among(paths)

        def chain(budget: Budget, stand_in: PhaseType, progress: bool | None) -> PhaseType:
            stage = {slot: s for s, slot in enumerate(slots.tolist())}
            rows = one_class.OneClass.of(work).onward
            onward = [
                [(stage[h] if h in stage and not work.ends_cycle[h] else -1, p) for h, p in rows[k]]
                for k in stage
            ]
            starts = {stage[k]: float(entry[k]) for k in np.flatnonzero(entry).tolist()}
            trip = Itinerary(list(stage), onward, starts, from_outside=not work.populations)
            return self._chain(trip, stand_in, budget, progress)

        return Trip("the sojourn time", slots, paths or entry, obstacle, chain)

    def _obstacle_among(self, paths: Paths | None) -> str | None:
        work = self.work
        if paths is None:
            looping = work.moves.where(~work.ends_cycle[work.moves.heads])
            for slot in looping.tails[looping.on_cycle()][:1]:
                return f"customers can come back to {work.named(work.station[slot])}"
            return "the routes are too many to show that each is free of overtaking"
        routes = (work.station[list(path)].tolist() for path in paths)
        return next(
            filter(None, (conditions.overtaking_obstacle(work, self.arcs, r) for r in routes)), None
        )

    @property
    def _has_exact_mean(self) -> bool:
        return self.solved.exact and not self.work.can_fill.any()

    def _chain(
        self,
        trip: Itinerary,
        stand_in: PhaseType,
        budget: Budget,
        progress: bool | None,
        first_stage: int | None = None,
        ends: Sequence[Phases] = (),
    ) -> PhaseType:
        work = self.work
        horizon = stand_in.mean() + 30 * stand_in.std()
        chain, steps = chain_phases(work, trip, horizon, budget, progress)
        if first_stage is not None:
            chain = replace(chain, stage=chain.stage + first_stage)
        moments = None if steps is None else steps.moments()
        if ends:
            alone = PhaseType(phases.in_series(ends), "")
            moments = moments and (moments[0] + alone.mean(), moments[1] + alone.var())
            chain, steps = phases.in_series([chain, *ends]), None
        if self._has_exact_mean:
            variance = moments[1] if moments else PhaseType(chain, "").var()
            moments = (stand_in.mean(), variance)
        staged = first_stage is not None
        return PhaseType(chain, "tagged chain", steps=steps, moments=moments, staged=staged)
