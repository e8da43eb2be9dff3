"""Recognizing a routing matrix that was given with its rows and columns exchanged.

Both ways round can be a valid model. So the question is asked only where the transpose is one,
and something speaks against the matrix as given: a row over 1, a station that is not reached, or
columns that share out exactly 1 where no row does.
"""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
from scipy.sparse import csgraph

from qgraph.base.arcs import Arcs
from qgraph.base.values import Array, Labels
from qgraph.base.wording import figure, listed, quoted
from qgraph.model.faults import Faults
from qgraph.model.reading.classes import Layout
from qgraph.model.reading.rounding import NOISE, ROUNDING

QUESTION = "Is it transposed? Row i of the matrix must hold the ways out of station i: use P.T."
_FEWEST_FULL_COLUMNS = 2  # One column often sums to 1 by chance.


def sound_if_transposed(moves: Arcs, chances: Array, entries: Array, is_closed: Array) -> Array:
    """By slot, whether its part of the network would be valid, and all reached, the other way."""
    columns = np.bincount(moves.heads, chances, moves.size)
    is_reached = moves.reversed().reach(entries)
    is_valid = np.where(is_closed, columns >= 1 - ROUNDING, is_reached) & (columns <= 1 + ROUNDING)
    part = csgraph.connected_components(moves.matrix(), connection="weak")[1]
    has_moves = moves.mask(part[moves.tails])
    return (has_moves & ~moves.mask(part[~is_valid]))[part]


def doubt_direction(
    moves: Arcs, chances: Array, entries: Array, layout: Layout, stations: Labels, faults: Faults
) -> Array:
    """Ask whether the matrix is transposed. Returns the slots whose faults that explains."""
    nowhere = np.zeros(moves.size, dtype=bool)
    sums = np.bincount(moves.tails, chances, moves.size)
    is_over = sums > 1 + ROUNDING
    if not is_over.any() and not _has_full_columns_only(moves, chances):
        return nowhere
    suspect = sound_if_transposed(moves, chances, entries, layout.is_closed[layout.customer_class])
    among = suspect[moves.tails]
    moves, chances = moves.where(among), chances[among]
    if _count_full(moves.tails, chances) > _count_full(moves.heads, chances):
        return nowhere  # The rows were written to sum to 1, so one that is over is a plain slip.
    if len(over := np.flatnonzero(suspect & is_over)):
        names = stations.pick(np.unique(layout.station[over]).tolist())
        _report_rows(names, sums[over[layout.station[over].argmin()]], faults)
        faults.doubted["routing"].update(layout.station[suspect].tolist())
        return suspect
    if _has_full_columns_only(moves, chances):
        is_full = np.bincount(moves.heads, chances, moves.size) >= 1 - NOISE
        _report_columns(stations.pick(np.unique(layout.station[is_full]).tolist()), faults)
    return nowhere


def _count_full(ends: Array, chances: Array) -> int:
    """How many rows, or columns, share out exactly 1 among several edges."""
    is_full = np.abs(np.bincount(ends, chances) - 1) <= NOISE
    if not is_full.any():
        return 0
    return int(np.count_nonzero(is_full & (np.bincount(ends) > 1)))


def _has_full_columns_only(moves: Arcs, chances: Array) -> bool:
    if _count_full(moves.heads, chances) < _FEWEST_FULL_COLUMNS:
        return False
    return _count_full(moves.tails, chances) == 0


def _report_rows(names: tuple[Hashable, ...], first_sum: float, faults: Faults) -> None:
    excess = f" by {figure(first_sum - 1)} in all" if len(names) == 1 else ""
    faults.add(
        "row-sum",
        f"The probabilities out of {quoted(names[0])} sum to {figure(first_sum, 10)}, which is "
        "over 1, whereas those into a station never are.",
        f"{QUESTION} If it is not, lower those out of {listed(names)}{excess}.",
        nodes=names,
        aspect="routing",
    )


def _report_columns(names: tuple[Hashable, ...], faults: Faults) -> None:
    faults.add(
        "transposed",
        f"The probabilities into {listed(names)} sum to exactly 1, but no station shares out "
        "exactly 1 among its edges.",
        QUESTION,
        nodes=names,
        severity="warning",
        aspect="routing",
    )
