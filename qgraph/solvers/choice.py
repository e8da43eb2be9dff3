"""The methods, each with the features that it handles; and the choice among them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from qgraph.errors import ConvergenceError, NoExactMethodError, QGraphError, TooLargeError
from qgraph.model import features
from qgraph.model.features import BCMP
from qgraph.model.workload import Workload
from qgraph.solvers import last_stops
from qgraph.solvers.approximate import amva, qna
from qgraph.solvers.chain import one_class, state_space
from qgraph.solvers.equilibrium import Equilibrium
from qgraph.solvers.last_stops import LastStops
from qgraph.solvers.product_form import closed
from qgraph.solvers.product_form.closed_part import ClosedPart
from qgraph.solvers.product_form.jackson import Jackson

QUICK_SECONDS = 10.0
_OPEN, _BOUNDED = ("open",), ("closed", "mixed", "capacity-limited")
_TWO_MOMENTS = {features.GENERAL_QUEUE, features.UNEQUAL_QUEUE, features.RENEWAL_ARRIVALS}


@dataclass(frozen=True)
class Method:
    """`run(work, is_patient)` may still find the network too large, or its answer inexact."""

    name: str
    kinds: tuple[str, ...]
    run: Callable[[Workload, bool], Equilibrium]
    exact_for: frozenset[str] | None  # None if it is never exact.
    approximates: frozenset[str] = frozenset()
    # Where its measured error passes 10%, it is used only if named, or to guide a search.
    distrusted: frozenset[str] = frozenset()
    exact_at_last_stop: frozenset[str] = field(default=frozenset())

    def why_not(
        self, work: Workload, *, exactly: bool = False, by_default: bool = False
    ) -> str | None:
        if work.kind not in self.kinds:
            return f"it is not for {work.kind} networks"
        if exactly or not self.approximates:
            if self.exact_for is None:
                return "it is an approximation"
            if not features.beyond(work, self.exact_for):
                return None
            at_ends = self.exact_for | self.exact_at_last_stop
            return features.why_not(work, at_ends) or features.why_not(
                work, self.exact_for, ~work.is_last_stop
            )
        handled = (self.exact_for or frozenset()) | self.approximates
        return features.why_not(work, handled - self.distrusted if by_default else handled)


def _by_product_form(name: str) -> Callable[[Workload, bool], Equilibrium]:
    def run(work: Workload, is_patient: bool) -> Equilibrium:
        part = ClosedPart(work)
        costs = {each: closed.cost(part, each) for each in ("convolution", "mva")}
        # Where mean value analysis would subtract, and go wrong, its cost is infinite.
        is_safe = not (part.needs_law or part.has_outside or not part.populations)
        chosen = min(costs, key=costs.__getitem__) if name == "cheaper" or not is_safe else name
        if costs[chosen] > (closed.MOST_SECONDS if is_patient else QUICK_SECONDS):
            raise closed.too_large(part)
        return closed.Closed(part, chosen)

    return run


METHODS = {
    method.name: method
    for method in (
        Method("jackson", _OPEN, lambda work, _: Jackson(work), BCMP),
        Method("convolution", _BOUNDED, _by_product_form("convolution"), BCMP),
        Method("mva", _BOUNDED, _by_product_form("mva"), BCMP),
        Method(
            "station",
            _OPEN,
            lambda work, _: LastStops(work),
            BCMP,
            exact_at_last_stop=last_stops.FEATURES,
        ),
        Method("ctmc", _OPEN + _BOUNDED, state_space.solve, state_space.FEATURES),
        Method(
            "qna",
            _OPEN,
            lambda work, _: qna.Decomposition(work),
            BCMP,
            approximates=frozenset({*_TWO_MOMENTS, features.ROOM, features.MAY_GROW}),
            distrusted=frozenset({features.MAY_GROW}),
            exact_at_last_stop=qna.LAST_STOP_FEATURES,
        ),
        Method(
            "amva",
            _BOUNDED,
            lambda work, _: amva.solve(ClosedPart(work)),
            None,
            approximates=BCMP | _TWO_MOMENTS | {features.MAY_GROW},
            distrusted=frozenset({*_TWO_MOMENTS, features.MAY_GROW}),
        ),
    )
}


class Choice:
    """Tries the methods in turn, and keeps the reason for each that it passes over."""

    def __init__(self, work: Workload, is_hurried: bool = False) -> None:
        self._is_hurried = is_hurried  # One of many solves, which cannot each wait for a chain.
        self.work, self.passed_over = work, dict[str, str]()
        self.failure: QGraphError | None = None
        self._inexact: dict[str, Equilibrium] = {}

    def _candidates(self) -> Iterator[Method]:
        # A chain gives joint laws as well, so it comes before a formula for several stations.
        is_lone = self.work.is_used.sum() == 1
        is_lone |= bool(features.beyond(self.work, one_class.FEATURES))
        for name in (
            "jackson",
            "convolution",
            *(("qna", "station", "ctmc") if is_lone else ("ctmc", "qna", "station")),
            "amva",
        ):
            yield METHODS[name]

    def _try(self, method: Method, reason: str | None, is_patient: bool) -> Equilibrium | None:
        if reason is None:
            run = _by_product_form("cheaper") if method.name == "convolution" else method.run
            if self._is_hurried and method.name == "ctmc":
                run = state_space.solve_in_a_hurry
            try:
                return self._inexact.get(method.name) or run(self.work, is_patient)
            except (TooLargeError, ConvergenceError, NoExactMethodError) as error:
                reason = str(error)
                # The first method that is too costly has the most useful advice.
                if not isinstance(self.failure, TooLargeError):
                    self.failure = error
        self.passed_over[method.name] = reason
        return None

    def exact(self, is_patient: bool = False) -> Equilibrium | None:
        for method in self._candidates():
            solved = self._try(method, method.why_not(self.work, exactly=True), is_patient)
            if solved is not None and solved.exact:
                return solved
            if solved is not None:
                self._inexact[method.name] = solved
                self.passed_over[method.name] = "it has no exact formula for such a station"
        return None

    def approximate(self, by_default: bool = True) -> Equilibrium | None:
        for method in (each for each in self._candidates() if each.approximates):
            if solved := self._try(method, method.why_not(self.work, by_default=by_default), False):
                if not (by_default and solved.doubt):
                    return solved
                self.passed_over[method.name] = solved.doubt
        return None

    @property
    def obstacle(self) -> str:
        """The plainest reason that there is no exact answer."""
        return why_not_product_form(self.work) or "the exact method would take too long"


def why_not_product_form(work: Workload) -> str | None:
    return features.why_not(work, BCMP)


def exact_equilibrium(work: Workload, is_patient: bool = False) -> Equilibrium:
    choice = Choice(work)
    if solved := choice.exact() or (is_patient and choice.exact(is_patient=True)):
        return solved
    if isinstance(choice.failure, TooLargeError | ConvergenceError):
        raise choice.failure
    raise NoExactMethodError(
        f"No exact method applies: {choice.obstacle}. Leave the method out for the best available "
        "answer, or simulate."
    )


def by_name(work: Workload, name: str) -> Equilibrium:
    if (reason := METHODS[name].why_not(work)) is None:
        return METHODS[name].run(work, True)
    if work.kind not in METHODS[name].kinds:
        raise NoExactMethodError(
            f"The method '{name}' is not for {work.kind} networks. Leave the method out."
        )
    raise NoExactMethodError(
        f"The method '{name}' does not apply: {reason}. Leave the method out for the best "
        "available answer, or simulate."
    )
