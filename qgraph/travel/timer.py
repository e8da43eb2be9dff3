"""Chooses among the product law, the tagged chain and the labelled approximation.

Each declares the features that it handles, anywhere in the network and at the route's own stops.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qgraph.base.values import Array
from qgraph.errors import (
    NoExactMethodError,
    QGraphError,
    TooLargeError,
    warn_approximate,
)
from qgraph.laws import phases
from qgraph.laws.phase_type import PhaseType
from qgraph.laws.phases import Phases
from qgraph.laws.plain_laws import constant, service_time_law
from qgraph.laws.time_law import TimeLaw
from qgraph.model import features
from qgraph.model.workload import Workload
from qgraph.solvers.chain import one_class
from qgraph.solvers.choice import METHODS as SOLVERS
from qgraph.solvers.last_stops import LastStops
from qgraph.solvers.product_form.closed_part import ClosedPart
from qgraph.travel import own_laws
from qgraph.travel.chain_law import PATIENT, QUICK, Budget
from qgraph.travel.paths import Paths, all_paths
from qgraph.travel.product_law import product_law
from qgraph.travel.trips import (
    MOST_ROUTES,
    STANDS_IN,
    Trip,
    Trips,
)
from qgraph.travel.waits import ELSEWHERE

METHODS = ("auto", "exact", "product", "chain")


class Declaration(NamedTuple):
    anywhere: frozenset[str]
    at_stops: frozenset[str]

    def why_not(self, work: Workload, slots: Array) -> str | None:
        stops = work.stations_with(work.station[slots])
        return features.why_not(work, self.at_stops, stops) or features.why_not(work, self.anywhere)


LAWS = {
    # What breaks product form is allowed only downstream, which `conditions` sees to.
    "product form": Declaration(
        STANDS_IN, frozenset({features.CLASSES, features.INSTANT, features.GENERAL_SERVICE})
    ),
    "tagged chain": Declaration(
        one_class.FEATURES, frozenset({features.SPEED, features.ROOM, features.MAY_GROW})
    ),
    "delays": Declaration(
        ELSEWHERE, STANDS_IN | features.NOT_POISSON | {"round_robin", "shortest_queue"}
    ),
    "approximation": Declaration(STANDS_IN, STANDS_IN - {"lcfs", "random"}),
}


def _phase_type(structure: Phases, method: str, trip: Trip) -> TimeLaw:
    real, atom = phases.without_instants(structure)
    if not real.size:
        return constant(0.0, method)
    return PhaseType(real, method, atom=atom, staged=bool(trip.stops) and real is structure)


def _named(law: TimeLaw, trip: Trip) -> TimeLaw:
    law._stops = trip.stops
    return law


def _stop_by_stop(
    law: TimeLaw, stays: list[list[TimeLaw]], rates: list[float], trip: Trip
) -> TimeLaw:
    law._independent = list(zip(rates, stays, strict=True)) if trip.stops else ()
    return _named(law, trip)


class Timer(Trips):
    """Finds a trip's law."""

    @cached_property
    def _part(self) -> ClosedPart:
        return ClosedPart(self.work)

    def law(
        self, trip: Trip, method: str, may_approximate: bool, progress: bool | None
    ) -> TimeLaw | None:
        """The first law that applies; None if only a simulation can tell."""
        is_patient = method in ("exact", "chain")
        makers = {"product": [self._by_product], "chain": [self._by_chain]}
        failures: list[QGraphError] = []
        if method not in makers and (own := self._by_own_laws(trip)) is not None:
            return own
        for make in makers.get(method, [self._by_product, self._by_chain]):
            try:
                return _named(make(trip, PATIENT if is_patient else QUICK, progress), trip)
            except (NoExactMethodError, TooLargeError) as error:
                failures.append(error)
        is_costly = any(isinstance(error, TooLargeError) for error in failures)
        no_stand_in = LAWS["approximation"].why_not(self.work, trip.slots)
        if is_patient or (method == "product" and no_stand_in):
            reasons = " and ".join(dict.fromkeys(map(str, failures)))
            way_out = "Give the real routing" if self.work.visits_only else "Simulate it"
            kind = TooLargeError if is_costly else NoExactMethodError
            raise kind(f"No exact distribution for {trip.subject}: {reasons}. {way_out}.")
        if no_stand_in or not (may_approximate or method == "product"):
            return None
        advice = (
            "method='exact' tries a larger chain, and simulate()" if is_costly else "simulate()"
        )
        advice = (
            "give the real routing to know its shape."
            if self.work.visits_only
            else f"{advice} can judge it."
        )
        mean = "Its mean is exact" if self._has_exact_mean else "Its mean is approximate too"
        warn_approximate(
            f"The distribution of {trip.subject} is approximate: {failures[0]}. Its 99th "
            "percentile "
            f"has a measured error of up to 38%. {mean}; {advice}"
        )
        return _named(self._approximation(trip), trip)

    def _approximation(self, trip: Trip) -> TimeLaw:
        work, matched = self.work, self._stand_in(trip)
        most = own_laws.MOST_STOPS if isinstance(trip.ways, dict) else own_laws.MOST_LOOPED
        is_plain = work.is_exponential[trip.slots].all() or not matched.var()
        if (
            is_plain
            or len(trip.slots) > most
            or (work.kind != "open" and not self.stops.breaching.any())
        ):
            return matched
        return own_laws.OwnLaws(self.stops, trip.slots, self._dense(trip), matched)

    def _dense(self, trip: Trip) -> Paths | own_laws.Routing:
        if isinstance(trip.ways, dict):
            return trip.ways
        moves, leave = self._routing(trip.slots)
        return trip.ways[trip.slots], moves.toarray(), leave

    def _by_own_laws(self, trip: Trip) -> TimeLaw | None:
        """Exact laws that are not exponential: one station with a formula, or only delays."""
        work, slots = self.work, trip.slots
        with suppress(NoExactMethodError, TooLargeError):
            if trip.alone is not None and self.stops.breaching[trip.alone]:
                law = self._last_stops.stay_law(trip.alone) if self._last_stops else None
                return law and _stop_by_stop(copy.copy(law), [[law]], [1.0], trip)
            stations = work.station[slots]
            is_free = work.is_delay[stations].all() and not work.can_fill.any()
            is_free &= LAWS["delays"].why_not(work, slots) is None
            is_known = all(
                work.law_of(slot).is_known for slot in slots[: own_laws.MOST_LOOPED].tolist()
            )
            is_weighed = self.solved.exact or (isinstance(trip.ways, dict) and len(trip.ways) == 1)
            if (
                is_free
                and is_known
                and is_weighed
                and len(slots) <= own_laws.MOST_LOOPED
                and not (work.is_exponential[slots].all() or work.visits_only)
            ):
                listed = (
                    None
                    if isinstance(trip.ways, dict)
                    else all_paths(work, trip.ways, work.ends_cycle, MOST_ROUTES)
                )
                law = own_laws.through_delays(self.stops, slots, listed or self._dense(trip))
                paths = trip.ways if isinstance(trip.ways, dict) and trip.stops else {}
                stays = [[service_time_law(work.law_of(s), "") for s in path] for path in paths]
                return law and _stop_by_stop(law, stays, list(paths.values()), trip)
        return None

    @cached_property
    def _last_stops(self) -> LastStops | None:
        if isinstance(self.solved, LastStops):
            return self.solved
        is_declared = SOLVERS["station"].why_not(self.work, exactly=True) is None
        return LastStops(self.work) if is_declared and not self.work.can_fill.any() else None

    def _routing(self, slots: Array) -> tuple[Any, Array]:
        """Among these slots, the moves within one trip, and the chances that it ends."""
        work = self.work
        goes_on = work.probability * ~work.ends_cycle[work.moves.heads]
        leave = work.leave + np.bincount(work.moves.tails, work.probability - goes_on, work.size)
        return work.moves.matrix(goes_on)[slots][:, slots], leave[slots]

    def _require(self, name: str, trip: Trip, obstacle: str | None = None) -> None:
        made_up = (
            "the model has visit counts, and no real routing" if self.work.visits_only else None
        )
        if (reason := made_up or obstacle or LAWS[name].why_not(self.work, trip.slots)) is not None:
            raise NoExactMethodError(reason)

    def _by_product(self, trip: Trip, budget: Budget, progress: bool | None) -> TimeLaw:
        self._require("product form", trip, trip.obstacle)
        # The classes' shares of the trips, and in a bounded network all else, come from the means.
        is_mixed = isinstance(trip.ways, dict) and len(trip.ways) > 1
        is_fed_exactly = (
            self.stops.is_undisturbed[self.work.station[trip.slots]].all()
            and self.solved.method == "qna"
        )
        is_shared = (
            self.work.kind != "open" and not self.work.is_delay[self.work.station[trip.slots]].all()
        )
        if not self.solved.exact and (is_shared or (is_mixed and not is_fed_exactly)):
            raise NoExactMethodError("the network itself was not solved exactly")
        return _phase_type(self._product(trip.ways, trip.slots), "product form", trip)

    def _by_chain(self, trip: Trip, budget: Budget, progress: bool | None) -> TimeLaw:
        self._require("tagged chain", trip)
        return trip.chain(budget, self._stand_in(trip), progress)

    def _stand_in(self, trip: Trip) -> Any:
        try:
            structure = self._product(trip.ways, trip.slots)
        except TooLargeError:
            structure = self._product(trip.ways, trip.slots, jointly=False)
        law = _phase_type(structure, "approximation", trip)
        law.exact = False
        return law

    def _product(self, ways: Paths | Array, slots: Array, jointly: bool = True) -> Phases:
        stops = self.stops
        if isinstance(ways, dict):
            laws = [self._along(path, jointly) for path in ways]
            rates = np.array(list(ways.values()))
            return laws[0] if len(laws) == 1 else phases.mixture(laws, rates / rates.sum())
        return phases.linked(
            [stops.law(slot) for slot in slots], ways[slots], *self._routing(slots)
        )

    def _along(self, path: Sequence[int], jointly: bool) -> Phases:
        """Stops are independent in an open network; in the others, a first visit to each queue
        shares the population with the rest."""
        work, stops = self.work, self.stops
        shared: dict[int, int] = {}
        if jointly and work.kind != "open" and self.solved.exact and not stops.breaching.any():
            for u, slot in enumerate(path):
                if (
                    stops.is_plain[slot]
                    and not work.is_delay[work.station[slot]]
                    and work.service_time[slot]
                ):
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
