"""A chain's law through time, as a Poisson mixture of its laws after whole steps."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from qgraph.base.numerics.transient import poisson_weights
from qgraph.base.values import Array

_BLOCK, _MOST_DENSE = 32, 300
_TINY = 1e-100  # Less counts as 0, since products of such numbers are subnormal, and slow.


def poisson_rows(means: Array) -> Array:
    """For each mean, the chances of 0, 1, 2, … steps, as far as any matters."""
    parts = [poisson_weights(mean, 8.5) for mean in means.tolist()]
    rows = np.zeros((len(means), max(first + len(part) for first, part in parts)))
    for row, (first, part) in zip(rows, parts, strict=True):
        row[first : first + len(part)] = part
    return rows[:, : np.flatnonzero(rows.max(axis=0) > 1e-17)[-1] + 2]


def spread(matrix: Any, pace: float, vector: Array, spans: Array) -> tuple[Array, Array]:
    """The vector after each of these spans, and its integral over the last and longest."""
    weights = poisson_rows(pace * np.append(spans, 0))
    weights[-1] = 0
    weights[-1, :-1] = np.cumsum(weights[-2, :0:-1])[::-1] / pace
    result = np.zeros((len(weights), len(vector)))
    blocks = _blocks(matrix, vector, weights.shape[1])
    for first, block in zip(range(0, weights.shape[1], _BLOCK), blocks, strict=False):
        some = weights[:, first : first + _BLOCK]
        result += some @ block[: some.shape[1]]
    return result[:-1], result[-1]


def _blocks(matrix: Any, vector: Array, steps: int) -> Iterator[Array]:
    """The vector after 0, 1, 2, … steps, some rows at a time."""
    block, leap = np.empty((min(_BLOCK, steps), len(vector))), None
    # One dense product then takes a whole block on, for less than a sparse product to each row.
    is_small = len(vector) < min(_MOST_DENSE, steps / 2)
    while True:
        if leap is None:
            for k in range(len(block)):
                block[k], vector = vector, matrix @ vector
        else:
            block = block @ leap
        block[block < _TINY] = vector[vector < _TINY] = 0
        yield block
        if is_small and leap is None:
            leap = matrix.T.toarray()
            for _ in range(_BLOCK.bit_length() - 1):
                leap = leap @ leap
                leap[leap < _TINY] = 0
