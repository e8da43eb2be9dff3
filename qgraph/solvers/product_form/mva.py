"""Exact mean value analysis, for single servers and delays, where it never subtracts.

All population vectors of one total are worked out together.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from qgraph.base.values import Array
from qgraph.solvers.product_form.lattice import MOST_POINTS, points


def seconds(queues: int, populations: Sequence[int]) -> float:
    if points(populations) > MOST_POINTS:
        return math.inf
    return len(populations) * (5e-9 * points(populations) * (queues + 8) + 2e-5 * sum(populations))


def solve(demands: Array, delay: Array, populations: Sequence[int]) -> tuple[Array, Array]:
    """Throughputs, and the mean counts seen by each chain's arrivals and at a random time."""
    shape, chains = tuple(n + 1 for n in populations), len(populations)
    small = np.int16 if sum(populations) < 2**15 else np.int32  # NumPy radix-sorts short ones.
    level = sum(np.ix_(*(np.arange(n, dtype=small) for n in shape)), small(0)).ravel()
    sizes = np.bincount(level)
    groups = np.split(np.argsort(level, kind="stable"), np.cumsum(sizes)[:-1])
    strides = [math.prod(shape[k + 1 :]) for k in range(chains)]
    place = np.zeros(len(level), dtype=np.int32)
    previous = np.zeros((len(demands), 1))  # Mean counts, a column for each vector of a level.
    found, throughput = np.zeros((len(demands), chains + 1)), np.zeros(chains)
    for group in groups[1:]:
        counts, ahead = np.zeros((len(demands), len(group))), previous + 1
        for k, members in enumerate(np.unravel_index(group, shape)):
            # Where a chain has nobody, any neighbour will do: its throughput is 0.
            seen = ahead.take(place[group - strides[k]], axis=1, mode="clip")
            pace = members / (delay[k] + np.einsum("i,ij->j", demands[:, k], seen))
            if group is groups[-1]:
                throughput[k], found[:, k] = pace[0], previous[:, place[group[0] - strides[k]]]
            seen *= pace
            seen *= demands[:, k, None]
            counts += seen
        place[group] = np.arange(len(group))
        previous = counts
    found[:, chains] = previous[:, 0]
    return throughput, found
