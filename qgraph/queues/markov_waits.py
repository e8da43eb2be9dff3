"""The wait for exponential servers, in order of arrival, from the number that an arrival finds."""

from __future__ import annotations

import math

import numpy as np

from qgraph.laws import phases
from qgraph.laws.count_law import CountLaw, Table
from qgraph.laws.phase_type import PhaseType


def wait_behind(
    found: CountLaw, servers: float, service_time: float, room: float, method: str
) -> PhaseType:
    """Among those who find room. Each customer ahead of the servers adds one exponential phase."""
    drain, admitted = servers / service_time, found.cdf(room - 1)
    if isinstance(found, Table) and found._last == math.inf and found._end <= servers:
        wait = phases.in_line([drain * found._gap], [found.sf(servers - 1)])
    else:
        last = min(room - 1, found._last if found._last < math.inf else found.isf(1e-18))
        counts = np.arange(max(last, servers), servers - 1, -1)
        wait = phases.in_line(
            np.full(len(counts), drain), found.pmf(counts) * (counts < room) / admitted
        )
    return PhaseType(wait, method, atom=found.cdf(servers - 1) / admitted)
