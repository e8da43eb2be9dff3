"""The words for an overloaded station, and for what would mend it."""

from __future__ import annotations

import math

from qgraph.base.units import Unit, show_flow, show_rate, show_time
from qgraph.base.wording import counted, figure
from qgraph.queues.station import Station

# A load within rounding error of the capacity is a load of exactly 1.
FULL = 1 - 1e-13


def servers_needed(load: float, station: Station) -> int:
    return math.floor(load / station.top_speed / FULL) + 1


def overload(
    subject: str,
    rate: float,
    load: float,
    station: Station,
    unit: Unit | None,
    availability: float = 1.0,
) -> tuple[str, str]:
    """The message and the hint. `load` is the arrival rate times the mean service time."""
    share = load / availability / (station.servers * station.top_speed)
    message = (
        f"{subject} gets {show_flow(rate, unit)} and can serve "
        f"{show_rate(rate / share, unit)} ({figure(100 * share)}%)."
    )
    if share < 1 + 1e-9:
        message += " At exactly 100% the queue still grows without bound."
    servers = counted(servers_needed(load / availability, station), "server")
    longest = show_time(load / rate / share, unit, 3)
    return message, f"Use {servers}, or a service time below {longest}."
