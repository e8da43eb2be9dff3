"""Erlang's loss and delay formulas."""

from __future__ import annotations

from typing import Any

import numpy as np

from qgraph.base.alignment import aligned, is_series
from qgraph.base.findings import refuse
from qgraph.base.values import Array, Labels, floats, ratio
from qgraph.base.wording import counted, figure
from qgraph.errors import InvalidInputError
from qgraph.laws.law import shaped
from qgraph.queues.station import Station


def blocking(servers: Array, load: Array) -> Array:
    """Erlang B for flat arrays of valid arguments."""
    result = np.where(servers == 0, 1.0, 0.0)
    # The recursion stays in [0, 1] but takes a step per server; a window of the Poisson law
    # takes about 80 √servers. Many small stations share the first, large ones use the second.
    shared = servers <= 10 * min(len(servers), 100)
    todo = np.flatnonzero(shared & (servers > 0))
    chance, count = np.ones(len(todo)), 0
    while len(todo):
        count += 1
        carried = load[todo] * chance
        result[todo] = chance = carried / (count + carried)
        more = servers[todo] > count
        todo, chance = todo[more], chance[more]
    for k in np.flatnonzero(~shared & (servers < np.inf)):
        result[k] = Station(servers[k]).count_law(load[k], servers[k]).pmf(servers[k])
    return result


def delay(servers: Array, load: Array) -> Array:
    """Erlang C for flat arrays with finite servers and a load below them."""
    loss = blocking(servers, load)
    return ratio(servers * loss, servers - load + load * loss)


def _arguments(servers: Any, load: Any) -> tuple[Array, Array]:
    if is_series(servers):
        load = aligned("load", load, Labels(servers.index, "entry"))
    counts, loads = floats("servers", servers), floats("load", load)
    if np.any((counts < 0) | (counts != np.floor(counts))):
        raise InvalidInputError("servers must be whole numbers, 0 or more; the load comes second.")
    if np.any((loads < 0) | np.isinf(loads)):
        raise InvalidInputError("load, the arrival rate × the service time, must be 0 or more.")
    try:
        counts, loads = np.broadcast_arrays(counts, loads)
    except ValueError:
        raise InvalidInputError(
            f"servers has the shape {counts.shape} and load {loads.shape}, which do not match."
        ) from None
    return counts, loads


def erlang_b(servers: Any, load: Any) -> Any:
    """The probability that an arrival is lost in M/G/c/c. Takes numbers or arrays.

    ``load`` is the arrival rate times the mean service time, in erlangs.

    >>> round(erlang_b(2, 1.0), 3)
    0.2
    """
    counts, loads = _arguments(servers, load)
    return shaped(blocking(counts.ravel(), loads.ravel()), counts)


def erlang_c(servers: Any, load: Any) -> Any:
    """The probability that an arrival has to wait in M/M/c. Takes numbers or arrays.

    Raises :class:`UnstableNetworkError` where the load is not below the number of servers.

    >>> round(erlang_c(2, 1.0), 3)
    0.333
    """
    counts, loads = _arguments(servers, load)
    flat, loads = np.minimum(counts.ravel(), 1e300), loads.ravel()
    for k in np.flatnonzero(loads >= flat)[:1]:
        raise refuse(
            "unstable",
            f"A load of {figure(loads[k])} on {counted(flat[k], 'server')} has no equilibrium: "
            "in the end everyone waits.",
            f"Use at least {counted(loads[k] // 1 + 1, 'server')}.",
        )
    return shaped(delay(flat, loads), counts)
