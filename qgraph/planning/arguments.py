"""Targets, costs and limits as users give them, checked and set out by station."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from qgraph.base.alignment import aligned, is_series
from qgraph.base.units import in_unit
from qgraph.base.values import Array, choice, number
from qgraph.base.wording import quoted
from qgraph.errors import InvalidInputError
from qgraph.model.parts.targets import Targets
from qgraph.model.workload import Workload
from qgraph.planning.targets import Limits
from qgraph.topology.moves import read_route, union_of_moves

KINDS = ("utilization", "response_time", "travel_time", "wait", "loss", "abandonment", "error")


def chosen_targets(G: Any, given: Mapping[str, Any]) -> Targets:
    """The model's own targets stand, unless the caller gives one."""
    names = [each.name for each in fields(Targets)]
    asked = Targets(**{choice("target", k, names): v for k, v in given.items() if v is not None})
    own = G.graph.get("targets")
    if isinstance(own, Targets) and not has_any(asked):
        return replace(own, **dict(asked._given()))
    return asked


def has_any(targets: Targets) -> bool:
    return any(getattr(targets, kind) is not None for kind in KINDS)


def read_limits(work: Workload, given: Targets) -> Limits:
    def time(name: str, value: Any, zero: bool = False) -> float:
        return (
            math.inf if value is None else number(name, in_unit(name, value, work.unit), zero=zero)
        )

    values = {kind: getattr(given, kind) for kind in KINDS}
    named = frozenset(k for k, v in values.items() if isinstance(v, Mapping) or is_series(v))

    def limits(name: str) -> tuple[Array, float]:
        """A mapping limits each station's share, and a number that of the whole network."""
        value, is_split = getattr(given, name), name in named
        each = by_station(work, name, value if is_split else None, math.inf, share)
        return each, math.inf if is_split or value is None else share(name, value)

    (lost, lost_in_all), (quit, quit_in_all) = limits("loss"), limits("abandonment")
    found = Limits(
        by_station(work, "utilization", given.utilization, math.inf, share),
        time("response_time", given.response_time),
        time("travel_time", given.travel_time),
        share("percentile", given.percentile),
        given.route,
        given.customer_class,
        by_station(work, "wait", given.wait, math.inf, partial(time, zero=True)),
        lost,
        quit,
        lost_in_all,
        quit_in_all,
        work.unit,
        math.inf if given.error is None else share("error", given.error),
        named,
    )
    _check(work, found)
    return found


def share(name: str, value: Any) -> float:
    if (share := number(name, value)) > 1 or (share == 1 and name == "percentile"):
        raise InvalidInputError(
            f"{name} lies between 0 and 1: write 0.8 for 80%, not {quoted(value)}."
        )
    return share


def by_station(work: Workload, name: str, given: Any, default: float, read: Any) -> Array:
    values = np.full(len(work.stations), default)
    if is_series(given):
        in_order = aligned(name, given, work.stations)
        if len(in_order) != len(values):
            raise InvalidInputError(f"{name} needs a value for each of {len(values)} stations.")
        given = dict(zip(work.stations, in_order, strict=True))
    if isinstance(given, Mapping):
        for station, value in given.items():
            values[work.stations.position(station)] = read(f"{name} at {quoted(station)}", value)
    elif given is not None:
        values[:] = read(name, given)
    return values


def _check(work: Workload, targets: Limits) -> None:
    if targets.route is not None and targets.travel_time == math.inf:
        raise InvalidInputError("A route needs its target: give travel_time as well.")
    if (
        min(targets.utilization.min(), targets.response_time) == math.inf
        and replace(targets, customer_class=None).mean_only
    ):
        raise InvalidInputError(
            "Give a target: utilization, response_time, travel_time, wait, loss, abandonment or "
            "error."
        )
    if targets.route is not None:
        read_route(work, union_of_moves(work), targets.route)
    if targets.customer_class is not None:
        work.classes.position(targets.customer_class)
