"""Random paths of a chain."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from qgraph.base.values import Array

MOST_JUMPS = 10_000_000


def jumps(matrix: Any, start: Array, generator: np.random.Generator) -> Iterator[int]:
    """The states visited in turn, by the weights in a sparse matrix's rows, until one is empty."""
    state = int(generator.choice(len(start), p=start))
    rows: dict[int, tuple[Array, Array]] = {}
    while True:
        yield state
        if state not in rows:
            span = slice(matrix.indptr[state], matrix.indptr[state + 1])
            rows[state] = (matrix.indices[span], np.cumsum(matrix.data[span]))
        heads, sums = rows[state]
        if not len(heads):
            return
        state = int(heads[sums.searchsorted(generator.random() * sums[-1])])
