"""Whether queues stay finite. Each verdict is a proof, and where there is none, it says so."""

from __future__ import annotations

from qgraph.checks.stability import shared, verdict
from qgraph.model import features
from qgraph.model.faults import Faults
from qgraph.model.workload import Workload


def judged(work: Workload, faults: Faults) -> Workload:
    """The workload, marked with the stations whose queues may grow."""
    if (
        features.has_parts(work)
        and not faults.doubted["service"]
        and not features.beyond(work, shared.HANDLED)
    ):
        work = shared.judged_with_parts(work, faults)
    else:
        work = verdict.judged(work, faults)
    return verdict.with_doubts_of_timing(work, faults)
