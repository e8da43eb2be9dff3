"""The Solution that solve() returns."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from qgraph.base.findings import Report
from qgraph.base.values import choice, whole
from qgraph.base.wording import figure, listed, quoted
from qgraph.errors import InvalidInputError, NoExactMethodError, held_warnings, warn_approximate
from qgraph.laws.count_law import CountLaw
from qgraph.laws.time_law import TimeLaw
from qgraph.model import features
from qgraph.model.workload import Workload
from qgraph.simulation.sampling import USUAL_SAMPLING, Sampling
from qgraph.simulation.timers import Timers
from qgraph.solution.performance import Performance, for_each_time
from qgraph.solution.simulated.experiment import Experiment, Request
from qgraph.solution.simulated.observed import ObservedLaw
from qgraph.solution.simulated.result import Simulation
from qgraph.solution.simulated.run import simulated
from qgraph.solvers.choice import by_name, exact_equilibrium, why_not_product_form
from qgraph.solvers.equilibrium import Equilibrium
from qgraph.solvers.product_form.closed_part import ClosedPart
from qgraph.solvers.product_form.joint import joint_probability
from qgraph.travel.timer import METHODS as TRAVEL_METHODS
from qgraph.travel.timer import Timer
from qgraph.travel.waits import Wait, wait_at

# A simulation that nobody asked a precision of aims for this, within this many services.
USUAL_PRECISION = 0.01
_USUAL_SERVICES = 3e7

# By method and product form, from the benchmark of accuracy. See docs/methods.md.
_MEASURED_ERRORS = {("amva", True): 0.037, ("amva", False): 0.68, ("qna", False): 0.47}


def request_for(precision: float | None, sampling: Sampling) -> Request:
    request = Request(sampling.seed, precision=precision, executor=sampling.executor)
    if precision is None:
        return replace(request, precision=USUAL_PRECISION, most_services=_USUAL_SERVICES)
    return request


class Solution(Performance):
    """The result of :func:`solve`: the :class:`Measures`, and the distributions behind them.

    Attributes:
        exact: Whether a theorem's conditions were checked, or a full chain was solved.
        method: The method that was used.
        report: The :class:`Report` of the check, with any warnings and notes.
        half_width: For a simulated solution, as in a :class:`Simulation`; otherwise None.
        passed_over: By name, why each method that was considered first was not used.
    """

    half_width: Any = None

    def __init__(
        self,
        solved: Equilibrium,
        report: Report,
        precision: float | None = None,
        sampling: Sampling = USUAL_SAMPLING,
    ) -> None:
        super().__init__(solved.work, solved.means, solved.method, solved.exact, report)
        self._sampling = sampling
        self._solved, self._precision, self.passed_over = solved, precision, dict[str, str]()

    @property
    def measured_error(self) -> float | None:
        """The worst error of an approximate formula in a station's mean, on models of this kind."""
        if self.exact or self.method == "simulation":
            return None
        is_product_form = why_not_product_form(self._work) is None
        return _MEASURED_ERRORS.get((self.method, is_product_form))

    def _provenance(self) -> str:
        words, error = super()._provenance(), self.measured_error
        return words if error is None else f"{words[:-1]}; measured error up to {100 * error:g}%)"

    def probability(self, counts: Mapping[Any, Any]) -> float:
        """The joint probability of counts, as in ``{"app": 2, "db": 0}``.

        A count may be by class: ``{"db": {"read": 1, "write": 0}}``. Stations and classes that
        are left out are summed over.
        """
        work = self._work
        if not isinstance(counts, Mapping):
            raise InvalidInputError("Give the counts as a mapping, such as {'app': 2, 'db': 0}.")
        totals, by_class = {}, {}
        for name, count in counts.items():
            station = work.stations.position(name)
            subject = f"The count at {quoted(name)}"
            if isinstance(count, Mapping):
                split = {work.classes.position(k): whole(subject, n) for k, n in count.items()}
                by_class[station] = split
            else:
                totals[station] = whole(subject, count)
        if not by_class:
            return float(self._solved.probability(totals))
        return joint_probability(
            ClosedPart(self._product_form("The distribution by class")), totals, by_class
        )

    def number_distribution(self, station: Hashable | None = None) -> CountLaw:
        """The distribution of the number at a station, or in the whole network."""
        if station is None:
            return self._solved.total_law()
        return self._solved.count_law(self._work.stations.position(station))

    def congestion_period(self, b: int) -> float:
        """The mean length of a spell with more than ``b`` customers in the network."""
        level, law = whole("b", b), self._solved.total_law()
        if self._work.kind == "closed":
            raise InvalidInputError("The number in a closed network never changes.")
        above, starts = law.sf(level), self._solved.admission_rate(level)
        if min(above, starts) < 1e-290 or (self.method == "ctmc" and self._is_cut and above < 1e-9):
            raise InvalidInputError(
                f"The number in the network never passes from {level} to {level + 1}, or too "
                f"rarely to tell. Its mean is {figure(law.mean())}."
            )
        return above / starts

    @property
    def _is_cut(self) -> bool:
        work = self._work
        return work.kind == "open" and bool(np.isinf(work.room[work.station]).any())

    def _product_form(self, subject: str) -> Workload:
        if (reason := why_not_product_form(self._work)) is not None:
            raise NoExactMethodError(f"{subject} needs product form, but {reason}.")
        return self._work

    def seen_on_arrival(self, *, customer_class: Hashable | None = None) -> Solution:
        """The solution that describes the *other* customers as one moves to a station.

        That is this solution for an open class, and the one with a customer fewer under a
        population or a capacity. With several chains, name the mover's class.
        """
        work = self._product_form("The arrival theorem")
        k = self._class_position(customer_class)
        chains = np.unique(work.chain if k is None else work.chain[work.customer_class == k])
        if len(chains) != 1:
            raise InvalidInputError(
                f"What is seen depends on who looks: give customer_class, one of "
                f"{listed(work.classes.pick(np.unique(work.customer_class)), 'or')}."
            )
        if (fewer := work.without_one(int(chains[0]))) is work:
            return self
        if min((*fewer.populations, fewer.capacity)) < 0:
            raise InvalidInputError("There is nobody to arrive: the population is 0.")
        seen = by_name(fewer, "amva") if self.method == "amva" else exact_equilibrium(fewer, True)
        return Solution(seen, self.report, self._precision, self._sampling)

    @cached_property
    def _timer(self) -> Timer:
        return Timer(self._solved)

    def travel_time(
        self,
        route: Any,
        *,
        customer_class: Hashable | None = None,
        method: str = "auto",
        progress: bool | None = None,
    ) -> TimeLaw:
        """The distribution of the time from arrival at a route's first stop to departure from its
        last.

        Args:
            route: A list of stations, or the name of a fixed route.
            customer_class: Time only those who start the route in this class.
            method: ``"auto"`` is exact by the product distribution, or by the tagged customer's
                chain if that takes a few seconds at most, and otherwise simulates, or in a very
                large model approximates, with a warning. ``"exact"`` allows minutes, then raises.
                ``"product"``, ``"chain"`` and ``"simulation"`` force one.
            progress: Force the progress bar of a long chain on or off.
        """
        return self._trip([] if route is None else route, customer_class, method, progress)

    def sojourn_time(
        self,
        *,
        customer_class: Hashable | None = None,
        method: str = "auto",
        progress: bool | None = None,
    ) -> TimeLaw:
        """The distribution of the time from entering to leaving, over all routes.

        For a closed class it is the cycle time, between arrivals at the reference station.
        Customers who are lost do not count. The options are those of :meth:`travel_time`.
        """
        return self._trip(None, customer_class, method, progress)

    def _trip(
        self, route: Any, customer_class: Hashable | None, method: str, progress: bool | None
    ) -> TimeLaw:
        k = self._class_position(customer_class)
        choice("method", method, (*TRAVEL_METHODS, "simulation"))
        if method in ("exact", "chain", "product") and features.has_parts(self._work):
            raise NoExactMethodError(
                f"No exact law: {why_not_product_form(self._work)}. Simulate it."
            )
        if method != "simulation" and not features.has_parts(self._work):
            trip = self._timer.whole_stay(k) if route is None else self._timer.along(route, k)
            may_approximate = self._precision is None and self.half_width is None
            # A formula's percentile can be off by a third.
            work = self._work
            may_approximate &= not self.exact or work.visits_only or work.is_too_large_to_simulate
            if (law := self._timer.law(trip, method, may_approximate, progress)) is not None:
                return law._in(self._work.unit)
        if route is None and k is None and (seen := self._sojourn_seen()) is not None:
            return seen
        timers = Timers(self._work, [route] * (route is not None), classes=[] if k is None else [k])
        return self._observe(
            timers,
            lambda run: run._observed(route, customer_class),
            method != "simulation",
            progress,
        )._observed(route, customer_class)

    def _sojourn_seen(self) -> ObservedLaw | None:
        return None

    def _observe(
        self,
        timers: Timers,
        law_in: Callable[[Simulation], ObservedLaw],
        is_unasked: bool = True,
        progress: bool | None = None,
    ) -> Simulation:
        """A simulation that is long enough for one law."""

        def precision_of(run: Simulation) -> float:
            try:
                with held_warnings():
                    return law_in(run)._precision()
            except InvalidInputError:  # Nobody has made the trip yet.
                return math.inf

        if is_unasked and self._precision is None and self.half_width is None:
            warn_approximate("No formula gives this distribution, so it is simulated.")
        request = replace(request_for(self._precision, self._sampling), progress=progress)
        return simulated(Experiment(self._work, timers, request), self.report, precision_of)

    @cached_property
    def _known_waits(self) -> dict[Any, Any]:
        return {}

    def _waiting_at(self, station: Hashable, customer_class: Hashable | None) -> Wait | Simulation:
        at = self._work.stations.position(station)
        k = self._class_position(customer_class)
        here = self._slots_at(station, customer_class)
        if not here.any():
            raise InvalidInputError(f"No such customer comes to {quoted(station)}.")
        if (at, k) not in self._known_waits:
            self._known_waits[at, k] = wait_at(self._solved, at, here) or self._observe(
                Timers(self._work, (), [at], [] if k is None else [k]),
                lambda run: run.wait_distribution(station, customer_class=customer_class),
            )
        return self._known_waits[at, k]

    def wait_distribution(
        self, station: Hashable, *, customer_class: Hashable | None = None
    ) -> TimeLaw:
        """The distribution of the wait until service first starts, among those who are served.

        It is exact where a theorem gives it, and otherwise simulated.
        """
        found = self._waiting_at(station, customer_class)
        return (
            found.law._in(self._work.unit)
            if isinstance(found, Wait)
            else found.wait_distribution(station, customer_class=customer_class)
        )

    def service_level(
        self, station: Hashable, t: Any, *, customer_class: Hashable | None = None
    ) -> Any:
        """The share of all who come to a station whose service starts within ``t``.

        Those who are turned away, or give up, count as not served in time.
        """
        found = self._waiting_at(station, customer_class)
        if isinstance(found, Wait):
            return for_each_time(t, found.service_level, self._work.unit)
        return found.service_level(station, t, customer_class=customer_class)


class SimulatedSolution(Solution):
    """A solution by simulation. A law that its run did not see well enough gets another run."""

    def __init__(self, run: Simulation, precision: float | None = None) -> None:
        self._run, self._has_no_mean = run, run._has_no_mean
        self.fell_over = run.fell_over
        super().__init__(
            Equilibrium(run._work, run._means, run.method, False),
            run.report,
            precision,
            run._sampling,
        )
        self.half_width = self._margins = run.half_width
        for name in ("customers", "replications", "seed", "converged", "log", "precision"):
            setattr(self, name, getattr(run, name))

    @classmethod
    def of(
        cls, work: Workload, report: Report, precision: float | None, sampling: Sampling
    ) -> SimulatedSolution:
        experiment = Experiment(work, Timers(work), request_for(precision, sampling))
        return cls(simulated(experiment, report), precision)

    def _sojourn_seen(self) -> ObservedLaw | None:
        if self._run._experiment.is_empty:
            return None
        law = self._run.sojourn_time()
        return law if law._precision() <= (self._precision or USUAL_PRECISION) else None

    def _provenance(self) -> str:
        return self._run._provenance()

    def _remarks(self) -> list[str]:
        return self._run._remarks()

    def to_dict(self) -> dict[str, Any]:
        return self._run.to_dict()

    def to_pandas(self) -> Any:
        return self._run.to_pandas()
