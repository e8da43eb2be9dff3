"""What a plan must achieve, and how each target is read off a solution."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qgraph.base.units import Unit, show_time
from qgraph.base.values import Array, ratio
from qgraph.base.wording import percentile_name, quoted
from qgraph.solution.load_search import Status
from qgraph.solution.performance import Performance
from qgraph.solution.showing import shown
from qgraph.solution.simulated.estimates import half_width
from qgraph.solvers.equilibrium import Means

# A value that passes its limit by less than this share does so by rounding alone.
_ROUNDING = 1e-12


def is_within(value: Any, limit: Any) -> Any:
    """The one place where a target meets a number, or arrays of each."""
    return value <= limit * (1 + _ROUNDING)


class Reading(NamedTuple):
    """One measure that must not pass its limit."""

    key: str
    value: float
    limit: float
    miss: str  # What to say if it does.
    station: int | None = None
    half_width: float = 0.0
    exact: bool = True

    @property
    def status(self) -> Status:
        """By its interval."""
        if is_within(self.value + self.half_width, self.limit):
            return "met"
        return "undecided" if is_within(self.value - self.half_width, self.limit) else "missed"

    @property
    def complaint(self) -> str:
        if self.status == "undecided" and self.half_width < math.inf:
            return f"{self.miss} The simulation cannot tell the two apart."
        return self.miss

    @property
    def excess(self) -> float:
        """How far the bad end of its interval is over the limit, as a share of that."""
        return max(min(self.value + self.half_width, 1e100) / self.limit - 1, _ROUNDING)

    @property
    def is_only_just_met(self) -> bool:
        """Of a measure of the whole network."""
        return self.station is None and math.isclose(self.value, self.limit, rel_tol=_ROUNDING)


@dataclass(frozen=True)
class Limits:
    """Arrays are by station. A limit is infinite where there is no target."""

    utilization: Array
    response_time: float
    travel_time: float
    percentile: float
    route: Any
    customer_class: Hashable | None
    wait: Array
    loss: Array
    abandonment: Array
    total_loss: float
    total_abandonment: float
    unit: Unit | None
    error: float = math.inf
    named: frozenset[str] = frozenset()  # The targets that were given by station.

    @property
    def mean_only(self) -> bool:
        """Whether the only target beside utilization is the mean time of all customers."""
        others = [self.travel_time, self.wait.min(), self.loss.min(), self.abandonment.min()]
        others += [self.total_loss, self.total_abandonment, self.error]
        return min(others) == math.inf and self.customer_class is None

    @property
    def limits_loss(self) -> bool:
        return min(self.loss.min(), self.total_loss) < math.inf

    @property
    def time_name(self) -> str:
        trip = "sojourn time" if self.route is None else "travel time"
        return f"{percentile_name(self.percentile)} {trip}"

    def given(self) -> Iterator[Reading]:
        """Each target, for a network that has no long run and so no figures."""
        totals = {"response_time": self.response_time, "travel_time": self.travel_time}
        totals |= {"loss": self.total_loss, "abandonment": self.total_abandonment}
        for key, limit in (totals | {"error": self.error}).items():
            yield Reading(key, math.inf, limit, "")
        late = np.where(np.isfinite(self.wait), 1 - self.percentile, math.inf)
        for key in ("utilization", "wait", "loss", "abandonment"):
            limits = late if key == "wait" else getattr(self, key)
            stations = np.flatnonzero(np.isfinite(limits)).tolist() if key in self.named else [None]
            for k in stations:
                yield Reading(key, math.inf, float(limits[k or 0]), "", k)

    def of_means(self, result: Any) -> Iterator[Reading]:
        """The targets that need no law."""
        widths, work = result.half_width, result._work
        whose = result if self.customer_class is None else result.classes[self.customer_class]
        spread = (
            widths
            if self.customer_class is None or widths is None
            else widths.classes[self.customer_class]
        )

        def total(key: str, measure: str, limit: float, words: str) -> Reading:
            value = getattr(whose.total, measure)
            width = getattr(spread.total, measure) if spread else 0.0
            found, wanted = (shown(measure, each, self.unit) for each in (value, limit))
            return Reading(key, value, limit, f"{words} is {found}, not {wanted}.", None, width)

        def by_station(
            key: str, values: Any, halves: Any, limits: Array, words: str
        ) -> Iterator[Reading]:
            values = np.asarray(values)
            halves = np.zeros(len(limits)) + np.asarray(halves)
            worst = np.argsort(-(values + halves) / limits, kind="stable")
            listed = worst[: max(np.count_nonzero(~is_within(values + halves, limits)), 1)]
            if key.removeprefix("station_") in self.named:
                listed = np.flatnonzero(np.isfinite(limits))
            for k in dict.fromkeys([*listed.tolist(), int(values.argmax())]):
                miss = f"{quoted(work.stations[k])} {words.format(values[k])}, not {limits[k]:.1%}."
                yield Reading(key, float(values[k]), float(limits[k]), miss, k, float(halves[k]))

        # A resource counts at each station that needs it.
        busy = np.zeros((2, len(work.stations)))
        busy[0], busy[1] = result.utilization, widths.utilization if widths else 0
        for slot, demands in work.behaviours.needs.items():
            for name in (work.behaviours.resources[n].name for d in demands for n in d.options):
                share = [
                    each.resources[name].utilization if each else 0 for each in (result, widths)
                ]
                if sum(share) > busy[:, work.station[slot]].sum():
                    busy[:, work.station[slot]] = share
        for each in (r for r in work.behaviours.resources if r.stands_for is not None):
            busy[0, each.stands_for] = result.resources[each.name].utilization
        yield from by_station(
            "utilization",
            busy[0],
            busy[1],
            self.utilization,
            "is {:.1%} busy",
        )
        yield total("response_time", "response_time", self.response_time, "The mean response time")
        if whose.total.loss_probability or self.limits_loss:
            yield total("loss", "loss_probability", self.total_loss, "The share that is lost")
        if whose.total.error_probability or self.error < math.inf:
            yield total("error", "error_probability", self.error, "The share that fails")
        if work.behaviours.patience or self.total_abandonment < math.inf:
            yield total(
                "abandonment",
                "abandon_probability",
                self.total_abandonment,
                "The share that gives up",
            )
        if self.abandonment.min() < math.inf:
            halves = spread.abandonment if spread else 0
            yield from by_station(
                "station_abandonment",
                whose.abandonment,
                halves,
                self.abandonment,
                "has {:.1%} give up",
            )
        if self.loss.min() < math.inf:
            yield from by_station(
                "station_loss", *self._losses(result), self.loss, "turns {:.1%} away"
            )

    def _losses(self, result: Performance) -> tuple[Array, Any]:
        work, k = result._work, result._class_position(self.customer_class)
        own = True if k is None else work.customer_class == k

        def shares(means: Means) -> Array:
            extras = means.extras
            refused = means.lost if extras is None else extras.turned_away
            came = means.throughput + refused + (0 if extras is None else extras.gave_up)
            return ratio(work.by_station(refused * own), work.by_station(came * own))

        if (pool := getattr(result, "_pool", None)) is None:
            return shares(result._means), 0
        return shares(result._means), half_width(lambda k: shares(pool.means(k)), len(pool.samples))

    def of_travel(self, law: Any) -> Reading:
        time, width = law.ppf(self.percentile), 0.0
        if law.method == "simulation":
            low, high = law.ppf_interval(self.percentile)
            # The interval is lopsided, and only the side that faces the limit can decide.
            width = high - time if is_within(time, self.travel_time) else time - low
        found, wanted = (show_time(each, self.unit) for each in (time, self.travel_time))
        miss = f"The {self.time_name} is {found}, not {wanted}."
        return Reading("travel_time", time, self.travel_time, miss, None, width, law.exact)

    def of_wait(
        self, name: Hashable, station: int, level: float, width: float, exact: bool
    ) -> Reading:
        miss = (
            f"{quoted(name)} serves {level:.1%} within {show_time(self.wait[station], self.unit)}, "
            f"not {self.percentile:.1%}."
        )
        return Reading("late", 1 - level, 1 - self.percentile, miss, station, width, exact)
