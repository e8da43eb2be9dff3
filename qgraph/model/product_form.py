"""The conditions of the BCMP theorem, station by station."""

from __future__ import annotations

import numpy as np

from qgraph.base.values import Array
from qgraph.model.model import FCFS, Model

ARRIVALS, ROOM, GENERAL, UNEQUAL = "arrivals", "room", "general", "unequal"


def breaches(model: Model, crowd: Array) -> dict[str, Array]:
    """For each broken condition, the mask of the stations that break it.

    `crowd` is the most customers that each station can ever hold.
    """
    found = {}
    if (model.arrival_scv != 1).any():
        found[ARRIVALS] = model.by_station(model.arrival * (model.arrival_scv != 1)) > 0
    if model.room.min() < np.inf:
        found[ROOM] = (model.room < crowd) & (model.by_station(np.ones(model.size)) > 0)
    several = len(model.classes) > 1
    if several or not model.is_exponential.all():
        # Where nobody ever waits, the order of service cannot matter.
        in_order = (model.discipline == FCFS) & (model.servers < np.minimum(crowd, model.room))
        found[GENERAL] = in_order & (model.by_station(~model.is_exponential) > 0)
        if several:
            least, most = service_range(model)
            found[UNEQUAL] = in_order & (most > least * (1 + 1e-12))
    return {reason: mask for reason, mask in found.items() if mask.any()}


def breaching(model: Model, crowd: Array) -> Array:
    """The mask of the stations that break any condition."""
    none = np.zeros(len(model.stations), dtype=bool)
    return np.logical_or.reduce([none, *breaches(model, crowd).values()])


def service_range(model: Model) -> tuple[Array, Array]:
    """The shortest and the longest mean service time among the classes at each station."""
    least, most = np.full(len(model.stations), np.inf), np.zeros(len(model.stations))
    np.fmin.at(least, model.station, model.service_time)
    np.fmax.at(most, model.station, model.service_time)
    return least, most
