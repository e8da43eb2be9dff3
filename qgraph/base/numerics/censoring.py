"""Sparse elimination without subtraction: remove many unconnected states at once.

Rings, paths and trees shrink by a constant share in each round and never fill in. These are the
graphs on which iteration stalls and plain LU loses digits.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from qgraph.base.values import Array


def off_diagonal(matrix: Any) -> Any:
    """A sparse copy with no diagonal and no stored zeros."""
    result = sparse.csr_array(matrix, dtype=float, copy=True)
    rows = np.repeat(np.arange(result.shape[0], dtype=np.int32), np.diff(result.indptr))
    result.data[rows == result.indices] = 0
    result.eliminate_zeros()
    return result


def diagonal(values: Array) -> Any:
    return sparse.diags_array(values, format="csr")


def cheap_states(rates: Any) -> Array:
    """Mask of the states whose removal adds no more arcs than it takes away."""
    arcs_out = np.diff(rates.indptr).astype(np.int64)
    arcs_in = np.bincount(rates.indices, minlength=rates.shape[0])
    return arcs_in * arcs_out <= arcs_in + arcs_out


@dataclass(frozen=True)
class Censored:
    """A chain watched only on the `kept` states, and how to recover the `gone` ones."""

    rates: Any
    leak: Array
    kept: Array
    gone: Array
    entering: Any  # Rates from kept states to gone ones.
    returning: Any  # Probabilities from gone states to kept ones.
    outflow: Array  # Total rate out of each gone state.

    def reduce(self, source: Array, transposed: bool) -> Array:
        if transposed:
            return source[self.kept] + source[self.gone] @ self.returning
        return source[self.kept] + self.entering @ (source[self.gone] / self.outflow)

    def expand(self, solution: Array, source: Array, transposed: bool) -> Array:
        full = np.empty(len(source))
        full[self.kept] = solution
        if transposed:
            full[self.gone] = (source[self.gone] + solution @ self.entering) / self.outflow
        else:
            full[self.gone] = source[self.gone] / self.outflow + self.returning @ solution
        return full


def censor(rates: Any, leak: Array, cheap: Array) -> Censored:
    """Remove a large set of cheap states, no two of which are neighbours."""
    size = rates.shape[0]
    # Of two cheap neighbours, the one with the higher fixed pseudo-random rank stays.
    rank = np.where(cheap, np.random.default_rng(size).permutation(size), size)
    tails, heads = np.repeat(np.arange(size), np.diff(rates.indptr)), rates.indices
    stays = ~cheap
    stays[np.where(rank[tails] > rank[heads], tails, heads)] = True
    stays[np.argmax(rank)] = True
    kept, gone = np.flatnonzero(stays), np.flatnonzero(~stays)
    from_kept, from_gone = rates[kept], rates[gone]
    outflow = from_gone.sum(axis=1) + leak[gone]
    entering, returning = from_kept[:, gone], from_gone[:, kept]
    returning.data /= np.repeat(outflow, np.diff(returning.indptr))
    reduced = off_diagonal(from_kept[:, kept] + entering @ returning)
    leaked = leak[kept] + entering @ (leak[gone] / outflow)
    return Censored(reduced, leaked, kept, gone, entering, returning, outflow)
