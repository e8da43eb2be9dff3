"""A note for each distribution of times whose sliver below 0 has been cut off."""

from __future__ import annotations

from collections.abc import Iterator

from qgraph.base.wording import figure
from qgraph.laws.service import ServiceLaw
from qgraph.model.faults import Faults
from qgraph.model.model import Model


def note_cuts(model: Model, faults: Faults) -> None:
    cuts = {
        (station, key): law.distribution.cut
        for station, key, law in _laws_of(model)
        if law.distribution is not None and law.distribution.cut
    }
    for (station, key), share in cuts.items():
        faults.add(
            "cut-at-zero",
            f"{model.named(station)} has a distribution for {key} that is negative with "
            f"probability {figure(share, 2)}.",
            "That part is left out. A gamma or lognormal distribution has none.",
            nodes=[model.stations[station]],
            severity="note",
        )


def _laws_of(model: Model) -> Iterator[tuple[int, str, ServiceLaw]]:
    """Each with its station, and the attribute that gave it."""
    behaviours = model.behaviours
    by_slot = {
        "service": model.laws,
        "arrival_gap": behaviours.gaps,
        "arrival_batch": behaviours.batches,
        "patience": behaviours.patience,
    }
    for key, laws in by_slot.items():
        for slot, law in laws.items():
            yield int(model.station[slot]), key, law
    for slot, _, call in behaviours.calls_made():
        yield int(model.station[slot]), "backoff", call.pause
        yield int(model.station[slot]), "the times of a call", call.counts
    for station, breakdown in behaviours.breakdowns.items():
        yield station, "time_to_failure", breakdown.up
        yield station, "time_to_repair", breakdown.down
    for station, start_up in behaviours.start_ups.items():
        yield station, "setup", start_up.time
    for station, times in behaviours.changeovers.items():
        for law in times.values():
            yield station, "setup", law
