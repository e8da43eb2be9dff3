"""Values that change with time: as users give them, and as the model holds them."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qgraph.base.units import DAY, MONDAY, WEEKDAYS, Unit, of_kind, quantity
from qgraph.base.values import LARGEST, Array, as_float
from qgraph.base.wording import quoted
from qgraph.errors import InvalidInputError, TooLargeError

MOST_STEPS = 1_000_000
_DATED = re.compile(r"\s*(\d{4}-\d\d-\d\d)[ T](\d\d?:.*)")
_CLOCK = re.compile(r"(?:([a-z]{3,9})\.?,? +)?(\d{1,5})(?::([0-5]\d)(?::([0-5]\d))?)? *([ap]m)?")


def clock_seconds(key: Any) -> float | None:
    """The seconds since midnight, or since Monday's, of "08:30", "8:30 pm" or "Tue 08:30"."""
    if isinstance(key, datetime.time):
        return 3600.0 * key.hour + 60 * key.minute + key.second
    found = _CLOCK.fullmatch(key.strip().lower()) if isinstance(key, str) else None
    if found is None or not (found[3] or found[5]):
        return None
    days = [k for k, day in enumerate(WEEKDAYS) if day.startswith(found[1] or "mon")]
    hours = int(found[2]) % 12 + 12 * (found[5] == "pm") if found[5] else int(found[2])
    return (
        86_400.0 * days[0] + 3600 * hours + 60 * int(found[3] or 0) + int(found[4] or 0)
        if days
        else None
    )


def _day_of(key: Any) -> tuple[int, Any]:
    """The ordinal of a key's date, MONDAY for any weekday, or else 0; and the rest of the key."""
    if isinstance(key, datetime.datetime):
        return key.toordinal(), key.time()
    if isinstance(key, str) and (found := _DATED.fullmatch(key)):
        with suppress(ValueError):
            return datetime.date.fromisoformat(found[1]).toordinal(), found[2]
    return MONDAY * (isinstance(key, str) and key.strip()[:1].isalpha()), key


def _moment(name: str, given: Any, origin: int = 0) -> tuple[float, bool]:
    """A time, in seconds if it has a unit; and whether it has."""
    day, clock = _day_of(given)
    if day >= origin > MONDAY and (seconds := clock_seconds(clock)) is not None:
        return DAY * (day - origin) + seconds, True
    try:
        seconds = clock_seconds(given)
        found = of_kind(given, is_rate=False) if seconds is None else None
    except InvalidInputError as error:
        raise InvalidInputError(f"The schedule's {name} {quoted(given)} {error}.") from None
    seconds = found.amount * found.seconds if found else seconds
    if not 0 <= (value := as_float(given) if seconds is None else seconds) <= LARGEST:
        raise InvalidInputError(
            f"The schedule's {name} {quoted(given)} is not a time. Write it as in 8, '08:30', "
            "'Mon 08:30' or '90 min'."
        )
    return value, seconds is not None


class Schedule:
    """A step function of time, for a station's ``arrival_rate`` or ``servers``.

    Args:
        steps: From each time, the value that holds until the next. A time is a number, a time
            with a unit, ``"08:30"``, ``"Mon 08:30"`` or ``"2026-03-02 08:30"``. Time 0 is the
            midnight before the first date.
        period: After this the steps repeat. Without it the last value holds for ever, and before
            the first time nobody arrives.

    >>> Schedule({0: 10, 8: 40, 17: 15}, period=24)(33)
    40
    """

    _origin = 0  # As in a Unit.

    def __init__(self, steps: Any, period: Any = None) -> None:
        if not hasattr(steps, "items") or not len(steps):
            raise InvalidInputError("A schedule needs times and values, as in {0: 10, 8: 40}.")
        if len(steps) > MOST_STEPS:
            raise TooLargeError(f"A schedule has at most {MOST_STEPS:,} steps.")
        days = {_day_of(key)[0] for key, _ in steps.items()}
        self._origin = min(days - {0, MONDAY}, default=max(days))
        moments = {key: _moment("time", key, self._origin) for key, _ in steps.items()}
        self._span, has_unit = (math.inf, None) if period is None else _moment("period", period)
        kinds = {is_timed for time, is_timed in moments.values() if time} | {has_unit} - {None}
        if len(kinds) > 1:
            raise InvalidInputError(
                "The schedule mixes bare numbers with clock times or units. Write all its times, "
                "and its period, in one way: as in period='24 h'."
            )
        self._has_units = True in kinds
        self.steps: dict[Any, Any] = dict(
            sorted(steps.items(), key=lambda step: moments[step[0]][0])
        )
        self.period, self._times = period, np.array([moments[key][0] for key in self.steps])
        if len(steps) > len(set(self._times.tolist())):
            raise InvalidInputError("The schedule gives one time twice. Keep one.")
        if self._times[-1] >= self._span:
            raise InvalidInputError(
                f"The schedule's time {quoted(list(self.steps)[-1])} is not within its period of "
                f"{quoted(period)}. Drop it, or lengthen the period."
            )
        for key, value in self.steps.items():
            try:
                amount = found.amount if (found := quantity(value)) else as_float(value)
            except InvalidInputError as error:
                raise InvalidInputError(f"The schedule's value {quoted(value)} {error}.") from None
            if not (0 <= amount <= LARGEST or amount == math.inf):
                raise InvalidInputError(
                    f"The schedule's value at {quoted(key)} is {quoted(value)}. It must be a "
                    "number, 0 or more, or a rate such as '40/h'."
                )

    def __call__(self, time: Any) -> Any:
        """The value at a time. A bare number is in seconds if the schedule's times have units."""
        at = (
            int(
                np.searchsorted(
                    self._times, _moment("time", time, self._origin)[0] % self._span, "right"
                )
            )
            - 1
        )
        return 0 if at < 0 and self.period is None else list(self.steps.values())[at]

    def items(self) -> Iterator[tuple[Any, Any]]:
        """Each time with its value, in order."""
        return iter(self.steps.items())

    def __len__(self) -> int:
        return len(self.steps)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Schedule) and (self.steps, self.period) == (
            other.steps,
            other.period,
        )

    def __hash__(self) -> int:
        return hash(tuple(self.steps))

    def __repr__(self) -> str:
        return (
            f"Schedule({self.steps!r}{'' if self.period is None else f', period={self.period!r}'})"
        )


@dataclass(frozen=True, eq=False)
class Steps:
    """A schedule in plain numbers. Its first time is 0, and its period may be infinite."""

    times: Array
    values: Array
    period: float

    @classmethod
    def of(cls, schedule: Schedule, before: float | None) -> Steps:
        """Without a period, `before` holds until the first time; None means the first value."""
        times, values = schedule._times, np.array([as_float(v) for v in schedule.steps.values()])
        if times[0] > 0:
            opening = values[0] if before is None else before
            first = opening if schedule.period is None else values[-1]
            times, values = np.append(0, times), np.append(first, values)
        return cls(times, values, schedule._span)

    @property
    def mean(self) -> float:
        """In the long run."""
        if self.period == math.inf:
            return float(self.values[-1])
        return float(np.diff(self.times, append=self.period) @ self.values / self.period)

    def at(self, time: Any) -> Any:
        # A change that rounding puts just after a time still counts at it.
        late = np.mod(np.multiply(time, 1 + 1e-12), self.period)
        return self.values[np.searchsorted(self.times, late, side="right") - 1]

    @cached_property
    def _changing(self) -> Array:
        return self.times[self.values != np.roll(self.values, 1)]

    def changes(self, start: float, end: float) -> Array:
        """The times strictly between these two at which the value changes."""
        times = self._changing
        if self.period < math.inf:
            first, last = int(start // self.period), int(end // self.period)
            if (last - first) * len(times) > MOST_STEPS:
                raise TooLargeError(f"A schedule changes over {MOST_STEPS:,} times by then.")
            times = np.add.outer(np.arange(first, last + 1) * self.period, times).ravel()
        return times[(times > start * (1 + 1e-12)) & (times < end * (1 - 1e-12))]

    def areas(self, edges: Array) -> Array:
        """The integral between each pair of neighbouring edges."""
        cuts = np.union1d(edges, self.changes(edges[0], edges[-1]))
        owner = np.searchsorted(edges, cuts[:-1], side="right") - 1
        return np.bincount(owner, np.diff(cuts) * self.at(cuts[:-1]), len(edges) - 1)


def steady(value: float) -> Steps:
    return Steps(np.zeros(1), np.array([value], dtype=float), math.inf)


def looks_like_schedule(given: Any) -> bool:
    """Whether a mapping, which reads as classes, has times for its keys."""
    if not isinstance(given, Mapping) or len(given) < 2:
        return False
    if all(clock_seconds(key) is not None for key in given):
        return True
    times = sorted(as_float(key) for key in given)
    is_numbered = times in (list(range(len(times))), list(range(1, len(times) + 1)))
    return all(time >= 0 for time in times) and not (is_numbered and len(times) < 12)


def moment_in(name: str, given: Any, unit: Unit | None) -> float:
    """A key of a schedule, in a model's unit and from its origin."""
    time, is_timed = _moment(name, given, unit.origin if unit else 0)
    if is_timed and unit is None:
        raise InvalidInputError(
            f"The {name} {quoted(given)} has a unit: give the graph a time_unit."
        )
    return time / unit.seconds if is_timed and unit else time
