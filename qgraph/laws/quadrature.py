"""Times and weights that stand in for a law, when a smooth function is integrated against it.

Gauss's rule on the density gives each cell's weights, and the distribution function checks their
sum. Where the two differ there is a gap, a spike or an atom, which halving the cell pins down.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from qgraph.base.values import Array

Function = Callable[[Array], Array]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_MOST_HALVINGS, _MOST_CELLS = 42, 50_000
_GROWTH = 1.15  # From cell to cell; wider ones would blur a count's law far out.


def _edges(pdf: Function, least: float, most: float, scale: float) -> Array:
    steps = np.append(4.0 ** np.arange(-22, -1), _GROWTH ** np.arange(-10, 500))
    edges = least + (scale - least) * steps
    edges = edges[edges < most]
    if most < math.inf:
        return np.unique([least, *edges, most])
    third_moment = np.nan_to_num(pdf(edges) * edges * (edges / scale) ** 3)
    last = np.flatnonzero((third_moment > 1e-40) | (edges < 4 * scale))[-1]
    return np.unique([least, *edges[: last + 2]])


def from_density(
    pdf: Function, cdf: Function, least: float, most: float, scale: float
) -> tuple[Array, Array]:
    """For a law from `least` to `most`, whose mean is `scale`."""

    def gauss(low: Array, high: Array) -> tuple[Array, Array]:
        nodes = low[:, None] + np.outer(high - low, _NODES)
        return nodes, np.outer(high - low, _WEIGHTS) * np.nan_to_num(pdf(nodes), posinf=0)

    edges = _edges(pdf, least, most, scale)
    low, high, below = edges[:-1], edges[1:], np.append(0, cdf(edges[1:]))
    before, after = below[:-1], below[1:]
    times, weights = [], []
    for halvings in range(_MOST_HALVINGS + 1):
        middle, (nodes, shares) = (low + high) / 2, gauss(low, high)
        found, mass = shares.sum(axis=1), after - before
        halves = gauss(low, middle)[1].sum(axis=1) + gauss(middle, high)[1].sum(axis=1)
        # Some distribution functions are themselves rough integrals, or fail far out.
        is_settled = np.abs(halves - found) < 1e-13
        slack = np.where(is_settled, np.where(before > 1 - 1e-6, np.inf, 1e-8), 1e-12)
        agrees = ~(np.abs(found - mass) > slack)
        is_point = ~agrees & (halvings == _MOST_HALVINGS or len(low) > _MOST_CELLS)
        times += [nodes[agrees].ravel(), middle[is_point]]
        weights += [shares[agrees].ravel(), mass[is_point]]
        if not (again := ~agrees & ~is_point).any():
            break
        middle, inside = middle[again], cdf(middle[again])
        low, high = np.append(low[again], middle), np.append(middle, high[again])
        before = np.append(before[again], inside)
        after = np.append(inside, after[again])
    all_times, all_weights = np.concatenate(times), np.concatenate(weights)
    order = np.argsort(all_times)[all_weights[np.argsort(all_times)] > 0]
    return all_times[order], all_weights[order]
