"""What a closed network's totals mean, in words.

Its throughput and response time are those of a cycle, so they depend on the reference station
at which cycles are counted. Unless the model names one, that is the first station added.
"""

from __future__ import annotations

import numpy as np

from qgraph.base.values import Array
from qgraph.base.wording import listed
from qgraph.model.model import OPEN
from qgraph.model.workload import Workload

_MOST_CHAINS_NAMED = 4  # More would not fit on a line or two.


def cycle_notes(work: Workload) -> list[str]:
    """A sentence that names the reference and the thinking; none if no class is closed."""
    if not work.populations:
        return []
    if len(work.populations) == 1 and work.kind == "closed":
        note = f"A cycle is one visit to the reference {_stations(work, work.ends_cycle)}."
    else:
        note = f"A cycle is one visit to the reference: {_references_by_class(work)}."
    thinking = (work.chain != OPEN) & work.is_delay[work.station] & work.takes_time & ~work.is_copy
    if thinking.any():
        return [f"{note} Its response time includes any thinking at {_stations(work, thinking)}."]
    return [f"{note} Its response time includes every station."]


def _references_by_class(work: Workload) -> str:
    phrases = []
    for chain in range(min(len(work.populations), _MOST_CHAINS_NAMED)):
        own = work.chain == chain
        classes = listed(work.classes.pick(np.unique(work.customer_class[own])))
        phrases.append(f"{_stations(work, own & work.ends_cycle)} for class {classes}")
    if len(work.populations) > _MOST_CHAINS_NAMED:
        phrases.append(f"and so on for {len(work.populations) - _MOST_CHAINS_NAMED:,} more")
    return "; ".join(phrases)


def _stations(work: Workload, slots: Array) -> str:
    return listed(work.stations.pick(np.unique(work.station[slots]).tolist()))
