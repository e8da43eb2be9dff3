"""Findings about service: missing data, and what rules out the exact formulas."""

from __future__ import annotations

import numpy as np

from qgraph.base.values import Array
from qgraph.base.wording import figure, folded, listed, nearest, quoted
from qgraph.checks.reachability import doubted_slots, of_class
from qgraph.model import features
from qgraph.model.faults import MOST_ALIKE, Faults
from qgraph.model.model import OPEN, Model
from qgraph.model.workload import Workload

_NOTED = (features.RENEWAL_ARRIVALS, features.ROOM, features.GENERAL_QUEUE, features.UNEQUAL_QUEUE)
_GIVE = "Give it a 'service_time', a 'service_rate' or a 'service' distribution."
# By these names, a node marks where customers do this, whatever other name it is near.
_END_NAMES = {"source": "enter", "sink": "leave", "exit": "leave"}


def check_stations(model: Model, faults: Faults) -> None:
    """Stations with no service at all. One that an edge made by a slip of typing is common."""
    served = ~np.isnan(model.service_time)
    if served.all():
        return
    has_service = model.by_station(served) > 0
    has_slot = model.by_station(np.ones(model.size)) > 0
    bare = np.flatnonzero(has_slot & ~has_service).tolist()
    bare = [k for k in bare if k not in faults.doubted["service"]]
    if len(bare) > MOST_ALIKE:
        names = model.stations.pick(bare)
        hint = f"{_GIVE} For a source or a sink that takes no time, set service_time=0."
        faults.add("missing-service", f"{listed(names)} have no service time.", hint, nodes=names)
    else:
        others = model.stations.pick(np.flatnonzero(has_service | ~has_slot))
        for station in bare:
            _report_bare(model, station, nearest(model.stations[station], others), faults)
    faults.doubted["service"].update(bare)


def _report_bare(model: Model, station: int, meant: object, faults: Faults) -> None:
    name = model.stations[station]
    tails, heads = model.station[model.moves.tails], model.station[model.moves.heads]
    touching = np.flatnonzero((tails == station) | (heads == station))
    edges = [(model.stations[tails[k]], model.stations[heads[k]]) for k in touching[:1]]
    marks = _END_NAMES.get(folded(name))
    if model.arrival[model.station == station].any() and station not in heads:
        marks = "enter"
    elif meant is None and station in heads and station not in tails[tails != heads]:
        marks = "leave"
    elif meant is None and station in tails and station not in heads:
        marks = "enter"
    hint = _GIVE
    if marks:
        hint = (
            f"If it only marks where customers {marks}, set service_time=0. If it serves them, "
            "give it a 'service_time', a 'service_rate' or a 'service' distribution."
        )
    elif edges and meant is not None:
        hint = (
            f"The edge {quoted(edges[0][0])} → {quoted(edges[0][1])} made this station: did you "
            f"mean {quoted(meant)}? If not, give it a 'service_time'."
        )
        faults.doubted["name"].update([station, model.stations.index[meant]])
    elif edges:
        hint = (
            f"{_GIVE} If it only passes customers on, set service_time=0. Or is it a slip in the "
            f"edge {quoted(edges[0][0])} → {quoted(edges[0][1])}?"
        )
    message = f"{quoted(name)} has no service time."
    faults.add("missing-service", message, hint, nodes=[name], edges=edges)


def check_classes(model: Model, live: Array, faults: Faults) -> None:
    """Classes that come to a station which serves only others."""
    if len(model.classes) == 1:
        return
    unserved = live & np.isnan(model.service_time) & ~doubted_slots(model, faults, "service")
    by_station: dict[int, list[int]] = {}
    for slot in np.flatnonzero(unserved).tolist():
        by_station.setdefault(int(model.station[slot]), []).append(slot)
    for station, slots in by_station.items():
        faults.add(
            "missing-service",
            f"Customers{of_class(model, np.array(slots))} come to {model.named(station)}, which "
            "has no service time for them.",
            "Add the class to the station's service times, or keep it from coming.",
            nodes=[model.stations[station]],
            aspect="service",
            at=station,
        )


def check_product_form(work: Workload, faults: Faults) -> None:
    for reason, mask in features.beyond(work, features.BCMP).items():
        # A behaviour is chosen on purpose, but these rule the formulas out unawares.
        if reason not in _NOTED or work.behaviours:
            continue
        if reason == features.ROOM:
            mask = mask & (work.by_station(work.chain != OPEN) == 0)
        stations = np.setdiff1d(np.flatnonzero(mask), list(faults.doubted["service"]))
        for group in [stations] if len(stations) > MOST_ALIKE else stations[:, None]:
            names = work.stations.pick(group)
            text, hint = _breach(work, reason, group[0])
            more = f" There are {len(group) - 1:,} more like it." if len(group) > 1 else ""
            message = f"{quoted(names[0])} {text}.{more}"
            faults.add(
                "not-product-form", message, hint, nodes=names, severity="note", topic=reason
            )


def _breach(work: Workload, reason: str, station: int) -> tuple[str, str]:
    here = work.station == station
    if reason == features.RENEWAL_ARRIVALS:
        scv = work.arrival_scv[here & (work.arrival > 0) & (work.arrival_scv != 1)][0]
        text = f"has arrivals that are not Poisson (arrival_scv {figure(scv)})"
        return text, "The exact network formulas need an arrival_scv of 1."
    if reason == features.ROOM:
        text = f"has a capacity of {figure(work.room[station])}, and loses those who find it full"
        return text, "The exact network formulas need unlimited room at each station."
    shared = "The exact network formulas would hold under 'ps' or 'lcfs-pr'."
    if reason == features.GENERAL_QUEUE:
        scv = work.service_scv[here & ~work.is_exponential][0]
        return f"{features.words_for(work, reason, station)} (scv {figure(scv)})", shared
    times = work.service_time[here]
    span = f"{figure(np.nanmin(times))} to {figure(np.nanmax(times))}"
    return f"{features.words_for(work, reason, station)} ({span})", shared
