"""Schedules in a model's file: ``{schedule = {"08:00" = "40/h"}, period = "24 h"}``."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np

from qgraph.base.units import quantity
from qgraph.errors import QGraphError
from qgraph.io.numerals import Numerals
from qgraph.io.source import Unreadable
from qgraph.model.schedule import Schedule


def typed(value: Any) -> Any:
    """A value as text or a number, which every format can hold."""
    if isinstance(value, datetime.timedelta | np.timedelta64) and (found := quantity(value)):
        return f"{found.amount:.15g} s"
    if isinstance(value, datetime.time):
        return value.isoformat()
    return value.item() if isinstance(value, np.generic) else value


def to_table(schedule: Schedule) -> dict[str, Any]:
    steps = {str(typed(time)): typed(value) for time, value in schedule.items()}
    return {"schedule": steps} | (
        {} if schedule.period is None else {"period": typed(schedule.period)}
    )


def is_table(value: Any) -> bool:
    return isinstance(value, dict) and isinstance(value.get("schedule"), dict)


def from_table(key: str, table: dict[Any, Any], numerals: Numerals) -> Schedule:
    def moment(given: Any) -> Any:
        try:
            return Numerals().read("time", given)
        except Unreadable:
            return given

    if table.keys() - {"schedule", "period"}:
        raise Unreadable("A schedule has 'schedule' and 'period', and nothing else.")
    steps = {moment(time): numerals.read(key, value) for time, value in table["schedule"].items()}
    try:
        return Schedule(steps, moment(table.get("period")))
    except QGraphError as error:
        raise Unreadable(str(error)) from None
