"""Sparse elimination without subtraction, in the order of a nested dissection (George, 1973).

Each piece of the graph is censored out by a dense GTH solve, which leaves rates among its
neighbours. So rates may be any distance apart, and a plane of n states costs about n^1.5.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dgemm
from scipy.sparse import csgraph

from qgraph.base.arcs import Arcs
from qgraph.base.numerics import gth
from qgraph.base.values import Array

_LEAF = 128
WIDEST_FRONT, _MOST_OPERATIONS = 8000, 1e12


@dataclass(frozen=True)
class _Front:
    own: slice
    border: Array
    stay: Array  # Mean time in each own state, from each, until the piece is left.
    entering: Array
    returning: Array


def _separator(links: Any) -> Array:
    """Mask of the thinnest well-placed level of a breadth-first sweep of a connected graph."""
    far = csgraph.breadth_first_order(links, 0, return_predecessors=False)[-1]
    depth = csgraph.dijkstra(links, indices=far, unweighted=True).astype(int)
    sizes = np.bincount(depth)
    before = np.cumsum(sizes) - sizes
    smaller_side = np.minimum(before, len(depth) - before - sizes)
    return depth == np.argmax(smaller_side / sizes) if smaller_side.any() else depth > 0


def _pieces(links: Any) -> list[Array] | None:
    """Sets of states, each before the separators around it. None if one is too wide."""
    pieces, todo = [], [(np.arange(links.shape[0]), links)]
    while todo:
        states, graph = todo.pop()
        if len(states) <= _LEAF:
            pieces.append(states)
            continue
        count, part = csgraph.connected_components(graph, directed=False)
        if count == 1:
            cut = _separator(graph)
            if cut.sum() > WIDEST_FRONT:
                return None
            pieces.append(states[cut])
            sides = [~cut] if not cut.all() else []
        else:
            sizes = np.bincount(part)
            half = np.clip(np.searchsorted(np.cumsum(sizes), len(states) / 2), 1, count - 1)
            sides = [part < half, part >= half]
        todo += [(states[side], graph[side][:, side]) for side in sides]
    return pieces[::-1]


class Dissection:
    """An order of elimination. `is_affordable` says whether its fronts stay small enough."""

    def __init__(self, rates: Any) -> None:
        links = Arcs.of_matrix(rates + rates.T).matrix()  # With indices that csgraph accepts.
        pieces = _pieces(links)
        self.is_affordable = pieces is not None
        if pieces is not None:
            self._order = np.concatenate(pieces)
            self._rates = sparse.csr_array(rates[self._order][:, self._order])
            self._ends = np.cumsum([len(piece) for piece in pieces])
            self.is_affordable = self._find_borders(links[self._order][:, self._order])

    def _heir(self, border: Array) -> int:
        """The first later piece that a border touches, which takes over the rates left on it."""
        return int(np.searchsorted(self._ends, border[0], side="right"))

    def _find_borders(self, links: Any) -> bool:
        inherited: dict[int, list[Array]] = defaultdict(list)
        self._borders, operations, start = [], 0.0, 0
        for piece, end in enumerate(self._ends):
            near = links.indices[links.indptr[start] : links.indptr[end]]
            near = np.unique(np.concatenate([near, *inherited.pop(piece, [])]))
            self._borders.append(border := near[near >= end])
            if len(border):
                inherited[self._heir(border)].append(border)
            width = int(end - start) + len(border)
            operations += 2.0 * (end - start) * width**2
            if width > WIDEST_FRONT or operations > _MOST_OPERATIONS:
                return False
            start = end
        return True

    def _eliminate(self, leak: Array | None) -> tuple[list[_Front], Array]:
        """The fronts. With no leak, the last piece is kept, and its rates are returned."""
        entries = sparse.coo_array(self._rates)
        owner = np.searchsorted(self._ends, np.minimum(entries.row, entries.col), side="right")
        by_owner = np.argsort(owner, kind="stable")
        groups = np.split(by_owner, np.cumsum(np.bincount(owner, minlength=len(self._ends))))
        lost = np.zeros(len(self._order)) if leak is None else leak[self._order]
        left: dict[int, list[tuple[Array, Array]]] = defaultdict(list)
        fronts, start = [], 0
        for piece, (end, border) in enumerate(zip(self._ends, self._borders, strict=True)):
            states = np.append(np.arange(start, end), border)
            own = slice(start, end)
            size = end - start
            dense, mine = np.zeros((len(states), len(states))), groups[piece]
            cells = (states.searchsorted(side[mine]) for side in (entries.row, entries.col))
            dense[tuple(cells)] = entries.data[mine]
            for where, rates in left.pop(piece, []):
                dense[np.ix_(*[states.searchsorted(where)] * 2)] += rates
            if leak is None and not len(border):
                break
            leaving, entering = dense[:size, size:], dense[size:, :size].copy()
            stay = gth.solve(
                dense[:size, :size], lost[own] + leaving.sum(axis=1), np.eye(size), False
            )
            returning = dgemm(1.0, stay, leaving) if len(border) else leaving.copy()
            if len(border):
                lost[border] += entering @ (stay @ lost[own])
                onward = dgemm(1.0, entering, returning, 1.0, dense[size:, size:])
                left[self._heir(border)].append((border, onward))
            fronts.append(_Front(own, border, stay, entering, returning))
            start = end
        return fronts, dense

    def _in_given_order(self, values: Array) -> Array | None:
        result = np.empty(len(values))
        result[self._order] = values
        return result if np.isfinite(result).all() else None

    def solve(self, leak: Array, source: Array, transposed: bool) -> Array | None:
        fronts, x = self._eliminate(leak)[0], source[self._order].astype(float)
        for f in fronts:
            x[f.border] += (
                x[f.own] @ f.returning if transposed else f.entering @ (f.stay @ x[f.own])
            )
        for f in reversed(fronts):
            if transposed:
                x[f.own] = (x[f.own] + x[f.border] @ f.entering) @ f.stay
            else:
                x[f.own] = f.stay @ x[f.own] + f.returning @ x[f.border]
        return self._in_given_order(x)

    def stationary(self) -> Array | None:
        with np.errstate(all="ignore"):
            fronts, last = self._eliminate(None)
            if not np.isfinite(last).all():
                return None
            law = np.zeros(len(self._order))
            law[-len(last) :] = gth.stationary(last)
            for f in reversed(fronts):
                law[f.own] = law[f.border] @ f.entering @ f.stay
                if (peak := law[f.own].max()) > 1e50:
                    law /= peak
            return self._in_given_order(law / law.sum())
