"""The resources and pools that are sized. In a search, their counts follow the stations'."""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qgraph.base.values import Array
from qgraph.checks.stability.resources import pressure
from qgraph.model.parts.resources import Resource
from qgraph.model.schedule import Steps
from qgraph.model.workload import Workload

_NO_LIMIT = 10**9


def shared_names(work: Workload) -> list[Hashable]:
    """A station hides a pool of the same name."""
    both: list[Any] = [*work.behaviours.resources, *work.behaviours.pools]
    return [each.name for each in both if each.name not in work.stations]


class Shared:
    def __init__(self, work: Workload, names: Collection[Hashable]) -> None:
        self._work, behaviours = work, work.behaviours
        users: dict[int, set[int]] = {}
        least = np.ones(len(behaviours.resources))
        for slot, demands in behaviours.needs.items():
            for demand in demands:
                first = demand.options[0]
                least[first] = max(least[first], demand.units + demand.keep_free)
                for number in demand.options:
                    users.setdefault(number, set()).add(int(work.station[slot]))
        self.resources = [n for n in sorted(users) if behaviours.resources[n].name in names]
        self.pools = [n for n, pool in enumerate(behaviours.pools) if pool.name in names]
        supplies = [behaviours.resources[n] for n in self.resources]
        pools = [behaviours.pools[n] for n in self.pools]
        self.names = [each.name for each in supplies] + [pool.name for pool in pools]
        self.now = np.array([each.units for each in supplies] + [pool.size for pool in pools])
        self.costs = [each.cost for each in supplies] + [1.0] * len(pools)
        self.floors = np.append(least[self.resources], np.ones(len(pools)))
        self.stations = [sorted(users[n]) for n in self.resources]
        self.stations += [list(pool.stations) for pool in pools]

    def applied(
        self, work: Workload, counts: Array, shifts: Iterable[Steps | None] | None = None
    ) -> Workload:
        if not self.names:
            return work
        resources, pools = list(work.behaviours.resources), list(work.behaviours.pools)
        for n, units, steps in zip(
            self.resources, counts, shifts or [None] * len(counts), strict=False
        ):
            resources[n] = resources[n]._replace(units=float(units), shifts=steps)
        for n, size in zip(self.pools, counts[len(self.resources) :], strict=True):
            pools[n] = pools[n]._replace(size=int(min(size, _NO_LIMIT)))
        behaviours = replace(work.behaviours, resources=tuple(resources), pools=tuple(pools))
        return replace(work, behaviours=behaviours)

    def loads(self) -> Array:
        """By resource, roughly the units in use if nobody were lost."""
        units = [min(each.mean_units, _NO_LIMIT) for each in self._work.behaviours.resources]
        return (pressure(self._work, self._work.flow) * units)[self.resources]

    def strain(self, counts: Array, at_stations: Array, pools: Mapping[object, float]) -> Array:
        """What each is likely to add to the trouble at its stations: the fuller, the more."""
        if not self.names:
            return np.zeros(0)
        fullness = [*pressure(self.applied(self._work, counts), self._work.flow)[self.resources]]
        for name, size in zip(self.names[len(fullness) :], counts[len(fullness) :], strict=True):
            fullness.append(1.2 * (pools[name] / size if pools else 1))
        trouble = [at_stations[users].sum() + 1e-3 for users in self.stations]
        return np.minimum(fullness, 10) ** 3 * trouble

    def write(self, G: Any, counts: Mapping[Hashable, Any]) -> None:
        """Into a copy that shares no tables with the caller's graph."""
        for name in self.names[: len(self.resources)]:
            set_resource(G, name, "units", counts[name])
        for name in self.names[len(self.resources) :]:
            G.graph["pools"][name]["size"] = counts[name]


def set_resource(G: Any, name: Hashable, field: str, value: Any) -> None:
    old = G.graph["resources"][name]
    whole = old if isinstance(old, Resource) else Resource(old)
    G.graph["resources"][name] = replace(whole, **{field: value})


def as_count(count: float) -> Any:
    return int(count) if count < math.inf else math.inf
