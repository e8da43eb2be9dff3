"""The cheapest shifts that cover the servers that each step needs."""

from __future__ import annotations

import math
from itertools import groupby
from typing import Any

import numpy as np

from qgraph.base.units import DAY, Unit, clock_key, show_clock
from qgraph.base.values import Array, number
from qgraph.base.wording import quoted
from qgraph.errors import InvalidInputError, TooLargeError
from qgraph.model.parts.targets import Shift
from qgraph.model.schedule import moment_in
from qgraph.planning.plan import UnreachableTargetError

_MOST_CELLS, _MOST_SECONDS = 20_000_000, 30


class UncoveredError(UnreachableTargetError):
    """Servers are needed when no shift is on duty, for at most `steps` in a row."""

    def __init__(self, message: str, steps: int = 1) -> None:
        super().__init__(message)
        self.steps = steps


def _longest_run(flags: Array) -> int:
    """Of true values. The last step is followed by the first."""
    return max(len(list(run)) for flag, run in groupby(np.tile(flags, 2)) if flag)


class Rota:
    """`covers` has a row for each step, and a column for each of the `shifts`."""

    def __init__(self, given: Any, times: Array, repeats: bool, unit: Unit | None) -> None:
        if not isinstance(given, list | tuple) or {*map(type, given)} != {Shift}:
            raise InvalidInputError("shifts is a list, as in [qg.Shift('08:00', '16:00')].")
        self._times, self._unit, span = times, unit, float(times[-1])
        day = DAY / unit.seconds if unit else math.inf
        self.shifts, columns, self._lengths = list[Shift](), list[Any](), list[float]()
        for shift in given:
            start, end = (moment_in(name, getattr(shift, name), unit) for name in ("start", "end"))
            is_daily = (
                isinstance(shift.start, str) and shift.start.strip()[:-3].rstrip(":").isdigit()
            )
            end += 0 if end > start else day if is_daily else span
            if shift.cost is not None:
                number(f"The cost of {quoted(shift)}", shift.cost)
            is_repeated = is_daily and span > day * (1 + 1e-9)
            for offset in np.arange(0, span, day).tolist() if is_repeated else [0.0]:
                if len(columns) * len(times) > _MOST_CELLS:
                    raise TooLargeError("There are too many shifts. Plan a week at a time.")
                first, last = start + offset, end + offset
                inside = [
                    (times[:-1] + turn >= first - 1e-9 * span)
                    & (times[1:] + turn <= last + 1e-9 * span)
                    for turn in (0, span)[: 1 + repeats]
                ]
                columns.append(np.any(inside, axis=0))
                self._lengths.append(end - start)
                if is_repeated and unit:
                    shift = Shift(clock_key(first, unit), clock_key(last, unit), shift.cost)
                self.shifts.append(shift)
        self.covers = np.array(columns).T.astype(float)

    def prices(self, rate: float) -> Array:
        pairs = zip(self.shifts, self._lengths, strict=True)
        return np.array([rate * length if s.cost is None else float(s.cost) for s, length in pairs])

    def cheapest(self, needed: Array, rate: float, name: Any) -> Array:
        """How many work each shift."""
        from scipy.optimize import LinearConstraint, milp

        is_uncovered = (needed > 0) & ~self.covers.any(axis=1)
        if is_uncovered.any():
            step = int(is_uncovered.argmax())
            raise UncoveredError(
                f"No shift covers {show_clock(self._times[step], self._unit)}, when {quoted(name)} "
                f"needs {needed[step]:,}. Add one that does.",
                _longest_run(is_uncovered),
            )
        prices = self.prices(rate)
        found = milp(
            prices / prices.max(),
            constraints=LinearConstraint(self.covers, needed),
            integrality=np.ones(len(prices)),
            options={"time_limit": _MOST_SECONDS, "mip_rel_gap": 0},
        )
        if found.status != 0:
            raise TooLargeError("The cheapest shifts take too long to find. Give fewer.")
        return np.round(found.x).astype(int)
