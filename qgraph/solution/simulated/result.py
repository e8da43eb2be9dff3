"""The result of a simulation."""

from __future__ import annotations

import math
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np

from qgraph.base.findings import Report
from qgraph.base.units import show_time
from qgraph.base.values import ratio
from qgraph.base.wording import counted, quoted
from qgraph.engine.memory import TABLES
from qgraph.errors import InvalidInputError, warn_approximate
from qgraph.model.workload import Workload
from qgraph.simulation.sampling import Sampling
from qgraph.simulation.timers import MOST_HISTOGRAMS, Timers
from qgraph.solution.measures import NetworkMeasures
from qgraph.solution.performance import Performance, for_each_time
from qgraph.solution.simulated.convergence import Objection, objections
from qgraph.solution.simulated.estimates import Pool, ratio_half_width
from qgraph.solution.simulated.experiment import Experiment
from qgraph.solution.simulated.log import Log
from qgraph.solution.simulated.observed import ObservedLaw

_JUDGED = ("throughput", "mean_number", "response_time")


class Simulation(Performance):
    """The result of :func:`simulate`: a solution's :class:`Measures`, as observed.

    Attributes:
        half_width: The same measures again, ``total``, ``classes`` and ``pools`` included, each
            holding the half-width of its 95% confidence interval.
        customers: The departures, or cycles, that were counted after the warm-up.
        replications: The number of independent runs.
        seed: The seed that repeats this result.
        converged: Whether the run passed every test of convergence, and reached its precision.
        fell_over: The runs that fell into a second regime. They count only until then.
        log: The :class:`Log`, if one was asked for; otherwise None.
        exact: Always False.
        method: Always ``"simulation"``.
        report: The :class:`Report` of the check.
    """

    def __init__(self, experiment: Experiment, report: Report) -> None:
        self._experiment, self._pool = (
            experiment,
            Pool(experiment.work, experiment.plan.ledger, experiment.samples),
        )
        self._until = experiment.request.until
        self._has_no_mean = experiment.has_no_mean
        super().__init__(experiment.work, self._pool.means(), "simulation", False, report)
        self.half_width = self._margins = NetworkMeasures(experiment.work, self._pool.half_widths)
        self.customers, self.replications = experiment.customers, experiment.runs
        self.replications *= 1 if self._until is None else max(len(experiment.rounds), 1)
        self.seed, self.converged, self._waits = experiment.request.seed, True, experiment
        self._sampling = Sampling(self.seed, experiment.request.executor)
        self.fell_over = len(experiment.fallen)
        self.log: Log | None = None
        if experiment.request.log:
            visits = experiment.samples[-1][-1].visits if experiment.samples else None
            self.log = Log(
                experiment.work, np.zeros(0, TABLES["log"]) if visits is None else visits
            )

    @cached_property
    def _objections(self) -> list[Objection]:
        return objections(self._experiment, self._pool)

    @property
    def precision(self) -> float:
        """The widest relative half-width of throughput, mean number and response time.

        It covers the totals, and every station that holds at least 1% as many as the fullest.
        """
        number = np.asarray(self.mean_number)
        matters = number >= number[number < math.inf].max(initial=0) / 100
        values, widths = (
            np.concatenate(
                [
                    np.append(np.asarray(getattr(m, k))[matters], getattr(m.total, k))
                    for k in _JUDGED
                ]
            )
            for m in (self, self.half_width)
        )
        return float(ratio(widths, values).max())

    def travel_time(self, route: Any, *, customer_class: Hashable | None = None) -> ObservedLaw:
        """The observed time along a route that was named in ``simulate(routes=...)``."""
        return self._observed([] if route is None else route, customer_class)

    def sojourn_time(self, *, customer_class: Hashable | None = None) -> ObservedLaw:
        """The observed time from entering to leaving, or of a closed class's cycle."""
        return self._observed(None, customer_class)

    def _observed(self, route: Any, customer_class: Hashable | None) -> ObservedLaw:
        experiment, work = self._experiment, self._work
        if (rows := experiment.timers.trip_rows(route, customer_class)) is None:
            if route is not None and experiment.timers.trip_rows(route, None) is None:
                raise InvalidInputError(
                    "That route was not timed. Name it beforehand: simulate(G, "
                    f"routes=[{quoted(route)}])."
                )
            timers = Timers(
                work, [route] * (route is not None), classes=[work.classes.position(customer_class)]
            )
            experiment = experiment.replayed(timers)
            rows = timers.trip_rows(route, customer_class)
        if work.visits_only:
            warn_approximate(
                "The model has no real routing, so only this distribution's mean is reliable."
            )
        stops = (
            np.arange(len(work.stations)) if route is None else experiment.timers.stops_of(route)
        )
        law = self._law(experiment, rows, stops, customer_class)
        total = (self if customer_class is None else self.classes[customer_class]).total
        law.share = 1 - total.loss_probability - total.abandon_probability - total.error_probability
        if route is not None:
            law.share = self._share_through(stops)
        return law

    def _share_through(self, stops: Any) -> float:
        """Of those who come to each stop, the share that is served there without an error."""
        work, seen = self._work, self._pool.rates()
        came = sum(
            work.by_station(seen.get(n, 0 * seen["served"]))
            for n in ("served", "gave_up", "turned_away", "dropped")
        )
        good = work.by_station(seen["served"] - seen.get("erred", 0))
        return float(ratio(good, came)[stops].prod())

    def _law(
        self,
        experiment: Experiment,
        rows: list[int] | None,
        stops: Any,
        customer_class: Hashable | None,
    ) -> ObservedLaw:
        assert rows is not None
        plan = experiment.plan
        law = ObservedLaw(experiment.samples, rows, plan.first_bucket, has_chance=bool(plan.draws))
        whose = self if customer_class is None else self.classes[customer_class]
        law._has_no_mean = bool(np.isinf(np.asarray(whose.waiting_time)[stops]).any())
        return law._in(self._work.unit)

    def wait_distribution(
        self, station: Hashable, *, customer_class: Hashable | None = None
    ) -> ObservedLaw:
        """The observed wait until service first starts, among those who are served.

        If the run did not watch these waits, it is repeated with the same numbers.
        """
        at = self._work.stations.position(station)
        k = self._class_position(customer_class)
        if self._waits.timers.wait_rows(at, k) is None:
            self._waits = self._experiment.replayed(wait_timers(self._work, at, k))
        return self._law(self._waits, self._waits.timers.wait_rows(at, k), [at], customer_class)

    def service_level(
        self, station: Hashable, t: Any, *, customer_class: Hashable | None = None
    ) -> Any:
        """The share of all who come to a station whose service starts within ``t``.

        Those who are turned away, or give up, count as not served in time.
        """
        return for_each_time(
            t, lambda time: self._service_level(station, time, customer_class)[0], self._work.unit
        )

    def _service_level(
        self, station: Hashable, time: float, customer_class: Hashable | None
    ) -> tuple[float, float]:
        """The share, and its half-width."""
        law = self.wait_distribution(station, customer_class=customer_class)
        here = self._slots_at(station, customer_class)
        counts = self._pool.counts
        came = law._below[:, -1] + (counts("turned_away") + counts("gave_up")) @ here
        if self._work.may_be_cancelled[here].any():  # Some are cancelled before they start.
            came = (
                sum(counts(name) for name in ("turned_away", "gave_up", "served", "dropped")) @ here
            )
            came = np.maximum(came, law._below[:, -1])
        late = came - law._counts_within(time)
        return 1 - float(late.sum() / came.sum()), ratio_half_width(late, came)

    def to_dict(self) -> dict[str, Any]:
        """Plain data as for a solution, with ``half_width`` and the facts of the run."""
        facts = ["customers", "replications", "seed", "precision", "converged"]
        facts += ["fell_over"] * (self._work.fragile is not None or self.fell_over > 0)
        run = {name: getattr(self, name) for name in facts}
        return {**super().to_dict(), "half_width": self.half_width.to_dict(), **run}

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each station, and a ``…_half_width`` for each measure."""
        return super().to_pandas().join(self.half_width.to_pandas().add_suffix("_half_width"))

    def _provenance(self) -> str:
        runs = counted(self.replications, "replication")
        doubt = "" if self.converged else ", not converged"
        if self._until is not None:
            runs += f" of {show_time(self._until, self._work.unit)} from empty"
        return f"simulated ({counted(self.customers, 'customer')} in {runs}{doubt})"

    def _remarks(self) -> list[str]:
        """Why the run has not converged, and why it was far longer than was asked."""
        experiment, asked = self._experiment, self._experiment.request.customers or math.inf
        warm_up = experiment.warm_up * self.replications
        remarks = ["The customers were rounded up to whole periods of the schedules."]
        remarks *= self.customers > 1.5 * asked
        remarks += [objection.words for objection in self._objections]
        if warm_up > 2 * asked and experiment.request.warm_up is None:
            remarks.append(
                f"To forget their start, the runs first took {warm_up:,} more customers."
            )
        return remarks + super()._remarks()


def wait_timers(work: Workload, station: int | None, k: int | None, routes: Any = ()) -> Timers:
    """The waits at every station if they are few, and otherwise at this one, if any."""
    classes, width = [] if k is None else [k], Timers(work, routes).width
    is_few = len(work.stations) * width <= MOST_HISTOGRAMS // 10
    stations = range(len(work.stations)) if is_few else [] if station is None else [station]
    return Timers(work, routes, stations, classes)
