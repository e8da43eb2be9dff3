"""Chooses among the product law, the tagged chain and the labelled approximation."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from qgraph.base.findings import refuse
from qgraph.base.values import Array, choice
from qgraph.base.wording import arrowed
from qgraph.errors import InvalidInputError, NoExactMethodError, TooLargeError, warn_approximate
from qgraph.laws import phases
from qgraph.laws.phase_type import PhaseType
from qgraph.laws.phases import Phases
from qgraph.model.model import Workload
from qgraph.solvers.chain import one_class
from qgraph.solvers.equilibrium import Equilibrium
from qgraph.solvers.product_form.closed_part import ClosedPart
from qgraph.topology.moves import fixed_route, read_route, union_of_moves
from qgraph.travel import conditions
from qgraph.travel.chain_law import PATIENT, QUICK, chain_phases
from qgraph.travel.itinerary import Itinerary
from qgraph.travel.paths import Paths, all_paths, paths_along
from qgraph.travel.product_law import product_law
from qgraph.travel.stops import Stops

METHODS = ("auto", "exact", "product", "chain")
_MOST_ROUTES = 64


def trip_starts(work: Workload, customer_class: int | None) -> Array:
    """By slot, the share of whole trips that start there: entries, or a closed chain's cycles."""
    starts = np.where(work.ends_cycle, work.flow, work.arrival)
    return starts if customer_class is None else starts * (work.customer_class == customer_class)


class Timer:
    def __init__(self, solved: Equilibrium) -> None:
        self.work, self.solved = solved.work, solved
        self.stops, self.arcs = Stops(solved.work, solved.means), union_of_moves(solved.work)

    @cached_property
    def _part(self) -> ClosedPart:
        return ClosedPart(self.work)

    def travel_time(
        self, route: Any, customer_class: int | None, method: str, progress: bool | None
    ) -> PhaseType:
        work = self.work
        stations = read_route(work, self.arcs, route)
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

        def chain(budget: Any, stand_in: PhaseType) -> PhaseType:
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
        law = self._choose(f"the time along {words}", obstacle, method, slots, paths, chain, True)
        law._stops = work.stations.pick(stations)
        return law

    def sojourn_time(
        self, customer_class: int | None, method: str, progress: bool | None
    ) -> PhaseType:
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
            most = _MOST_ROUTES + int(work.is_route.sum())
            paths = all_paths(work, entry, work.ends_cycle, most)
            obstacle = obstacle or self._obstacle_among(paths)

        def chain(budget: Any, stand_in: PhaseType) -> PhaseType:
            stage = {slot: s for s, slot in enumerate(slots.tolist())}
            rows = one_class.OneClass.of(work).onward
            onward = [
                [(stage[h] if h in stage and not work.ends_cycle[h] else -1, p) for h, p in rows[k]]
                for k in stage
            ]
            starts = {stage[k]: float(entry[k]) for k in np.flatnonzero(entry).tolist()}
            trip = Itinerary(list(stage), onward, starts, from_outside=not work.populations)
            return self._chain(trip, stand_in, budget, progress)

        return self._choose(
            "the sojourn time", obstacle, method, slots, paths or entry, chain, False
        )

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

    def _choose(
        self,
        subject: str,
        obstacle: str | None,
        method: str,
        slots: Array,
        ways: Paths | Array,
        chain: Callable[[Any, PhaseType], PhaseType],
        staged: bool,
    ) -> PhaseType:
        """`ways` is the paths, or where they are too many, the slots' shares of the starts."""
        choice("method", method, METHODS)
        work = self.work
        made_up = "the model has visit counts, and no real routing" if work.visits_only else None
        obstacle = made_up or obstacle
        if obstacle is None and self.solved.method == "amva" and method != "chain":
            obstacle = "the network itself was solved approximately"
        try:
            structure = self._product(ways, slots)
        except TooLargeError as error:
            if method == "exact" and obstacle is None:
                raise TooLargeError(f"No exact law for {subject}: {error}. Simulate.") from None
            structure, obstacle = self._product(ways, slots, jointly=False), obstacle or str(error)
        if obstacle is None and method != "chain":
            return PhaseType(structure, "product form", staged=staged)
        law = PhaseType(structure, "approximation", exact=False, staged=staged)
        in_order = (work.discipline == 0) | work.is_delay
        barrier = made_up or one_class.why_not(work)
        for slot in slots[~in_order[work.station[slots]]][:1]:
            barrier = self.stops.why_irregular(slot)
        insisting, advice = method in ("exact", "chain"), "simulate() can judge it."
        advice = "give the real routing to know its shape." if made_up else advice
        if barrier is not None and insisting:
            reasons = " and ".join(dict.fromkeys(filter(None, [obstacle, barrier])))
            way_out = "Give the real routing" if made_up else "Simulate it"
            raise NoExactMethodError(f"No exact law for {subject}: {reasons}. {way_out}.")
        if barrier is None and method != "product":
            try:
                return chain(PATIENT if insisting else QUICK, law)
            except TooLargeError as error:
                if insisting:
                    raise TooLargeError(f"No exact law for {subject}: {error}. Simulate.") from None
                advice = "method='exact' tries a larger chain, and simulate() can judge it."
        is_right = self.solved.exact and not work.can_fill.any()
        mean = "Its mean is exact" if is_right else "Its mean is approximate too"
        warn_approximate(f"The law of {subject} is approximate: {obstacle}. {mean}; {advice}")
        return law

    def _chain(
        self,
        trip: Itinerary,
        stand_in: PhaseType,
        budget: Any,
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
        if self.solved.exact and not work.can_fill.any():
            variance = moments[1] if moments else PhaseType(chain, "").var()
            moments = (stand_in.mean(), variance)
        staged = first_stage is not None
        return PhaseType(chain, "tagged chain", steps=steps, moments=moments, staged=staged)

    def _product(self, ways: Paths | Array, slots: Array, jointly: bool = True) -> Phases:
        work, stops = self.work, self.stops
        if isinstance(ways, dict):
            laws = [self._along(path, jointly) for path in ways]
            rates = np.array(list(ways.values()))
            return laws[0] if len(laws) == 1 else phases.mixture(laws, rates / rates.sum())
        goes_on = work.probability * ~work.ends_cycle[work.moves.heads]
        leave = work.leave + np.bincount(work.moves.tails, work.probability - goes_on, work.size)
        moves = work.moves.matrix(goes_on)[slots][:, slots]
        return phases.linked([stops.law(slot) for slot in slots], ways[slots], moves, leave[slots])

    def _along(self, path: Sequence[int], jointly: bool) -> Phases:
        """Stops are independent in an open network; in the others, a first visit to each queue
        shares the population with the rest."""
        work, stops = self.work, self.stops
        shared: dict[int, int] = {}
        if jointly and work.kind != "open" and self.solved.exact and not stops.breaching.any():
            for u, slot in enumerate(path):
                if stops.is_plain[slot] and not work.is_delay[work.station[slot]]:
                    shared.setdefault(int(work.station[slot]), u)
        together = set(shared.values())
        parts = []
        for u, slot in enumerate(path):
            if u not in together:
                alone = (
                    self._along([slot], True) if work.station[slot] in shared else stops.law(slot)
                )
                parts.append(alone.at_stage(u))
        if shared:
            times = [float(work.service_time[path[u]]) for u in shared.values()]
            column = int(self._part.column[path[0]])
            parts.append(
                product_law(self._part, column, list(shared), times, list(shared.values()))
            )
        return phases.in_series(parts)
