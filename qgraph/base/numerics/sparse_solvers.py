"""Krylov iteration and sparse LU for large chains, each checked by its residual."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qgraph.base.arcs import Arcs
from qgraph.base.numerics.censoring import diagonal
from qgraph.base.values import Array

Solver = Callable[[Array], Array | None]

_ACCURACY = 1e-12
_NEGLIGIBLE = 1e-290


def _dot(a: Array, b: Array) -> float:
    return float(np.einsum("i,i", a, b))  # BLAS would wake its threads for each product.


def bicgstab(step: Any, source: Array, patience: int, tolerance: float = 1e-14) -> Array | None:
    """Solve x = step @ x + source. None once `patience` rounds gain less than a digit."""
    scale = np.abs(source).max()
    x = np.zeros(len(source))
    if scale == 0:
        return x
    residual = source / scale
    shadow = np.random.default_rng(0).random(len(x))
    direction = residual.copy()
    rho, best = _dot(shadow, residual), _dot(residual, residual)
    goal, waited = best * tolerance**2, 0
    with np.errstate(all="ignore"):
        while waited < patience:
            moved = direction - step @ direction
            alpha = rho / (_dot(shadow, moved) or np.nan)
            x += alpha * direction
            residual -= alpha * moved
            pushed = residual - step @ residual
            omega = _dot(pushed, residual) / (_dot(pushed, pushed) or 1.0)
            x += omega * residual
            residual -= omega * pushed
            size = _dot(residual, residual)
            if size <= goal:
                return x * scale
            if not np.isfinite(size) or omega * rho == 0:
                return None
            best, waited = (size, 0) if size < best / 100 else (best, waited + 1)
            rho, previous = _dot(shadow, residual), rho
            direction -= omega * moved
            direction *= rho / previous * alpha / omega
            direction += residual
    return None


def by_iteration(rates: Any, outflow: Array, transposed: bool, patience: int) -> Solver:
    step = sparse.csr_array(rates.T) if transposed else rates.copy()
    step.data /= np.repeat(outflow, np.diff(step.indptr))
    return lambda source: bicgstab(step, source / outflow, patience)


def by_factoring(rates: Any, outflow: Array, transposed: bool) -> Solver:
    """LU on the diagonal pivots, which keeps every term of a solve of one sign."""
    matrix = diagonal(outflow) - rates
    component = Arcs.of_matrix(rates).component
    acyclic = component.max() + 1 == len(component)
    # SciPy numbers components in topological order, so an acyclic system becomes triangular.
    order = np.argsort(component) if acyclic else np.arange(len(component))
    try:
        factors = splu(
            sparse.csc_matrix(matrix[order][:, order] if acyclic else matrix),
            permc_spec="NATURAL" if acyclic else "MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            panel_size=1 if acyclic else 8,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        return lambda source: None

    def solve(source: Array) -> Array:
        result = np.empty_like(source)
        result[order] = factors.solve(source[order], trans="T" if transposed else "N")
        return result

    return solve


def refined(
    solver: Solver, rates: Any, leak: Array, source: Array, transposed: bool
) -> Array | None:
    """The solver's answer, corrected until every entry is right to about 12 digits; or None."""
    x = solver(source)
    if x is None:
        return None
    outflow = rates.sum(axis=1) + leak
    flow = outflow * x
    residual = source + (x @ rates if transposed else rates @ x) - flow
    # No correction is needed if errors cannot pile up: paths are short and balance holds.
    path_length = flow.sum() / source.sum() if transposed and source.any() else np.inf
    if 0 < path_length < 100 and np.all(np.abs(residual) <= _ACCURACY * flow):
        return x
    precise = rates.astype(np.longdouble)
    precise_outflow = precise @ np.ones(len(x), dtype=np.longdouble) + leak
    for _ in range(6):
        residual = source + (x @ precise if transposed else precise @ x) - precise_outflow * x
        correction = solver(residual.astype(float))
        if correction is None:
            return None
        x = x + correction
        slack = _ACCURACY * x + _NEGLIGIBLE
        if np.all(np.abs(correction) <= slack) and np.all(np.abs(residual) <= outflow * slack):
            return np.maximum(x, 0)
    return None


def shape_of(rates: Any) -> tuple[int, int]:
    """Width and depth of a breadth-first sweep. LU fills a dense block about as wide."""
    arcs = Arcs.of_matrix(rates)
    depths = arcs.depths(int(np.argmax(np.diff(rates.indptr))), directed=False)
    far = int(np.argmax(np.where(np.isfinite(depths), depths, -1)))
    depths = arcs.depths(far, directed=False)
    levels = np.bincount(depths[np.isfinite(depths)].astype(int))
    return int(levels.max()), len(levels)


def _two_starts(size: int) -> list[Array]:
    """A nearly split chain balances almost anywhere, so two answers have to agree."""
    return [np.full(size, 1 / size), np.random.default_rng(0).dirichlet(np.full(size, 0.1))]


def _agreed(laws: list[Array], rates: Any, outflow: Array) -> Array | None:
    law = laws[0]
    imbalance = np.abs(law @ rates - law * outflow).sum() / (law @ outflow)
    return law if imbalance < 1e-12 and np.abs(law - laws[1]).sum() < 1e-10 else None


def stationary_by_factoring(rates: Any) -> Array | None:
    """Inverse iteration with a tiny shift, so that no possibly rare state has to be pinned."""
    outflow = rates.sum(axis=1)
    solver = by_factoring(rates, outflow * (1 + 1e-11), transposed=True)
    laws: list[Array] = []
    for law in _two_starts(len(outflow)):
        for _ in range(60):
            following = solver(law * outflow)
            if following is None or not following.min() >= 0:
                return None
            following /= following.sum()
            # The second law only has to confirm the bulk; the first is right in its tail too.
            slack = 1e-12 * following + (1e-20 if laws else _NEGLIGIBLE)
            settled, law = np.all(np.abs(following - law) <= slack), following
            if settled:
                break
        laws.append(law)
    return _agreed(laws, rates, outflow)


def stationary_by_iteration(rates: Any) -> Array | None:
    """Krylov corrections to a guess at the flow out of each state."""
    outflow = rates.sum(axis=1)
    step = sparse.csr_array((diagonal(1 / outflow) @ rates).T)
    laws = []
    for flow in _two_starts(len(outflow)):
        for _ in range(8):
            for _ in range(20):
                flow = 0.1 * flow + 0.9 * (step @ flow)
            residual = step @ flow - flow
            if np.abs(residual).sum() < 2e-15:
                break
            # Rounding leaves a part that no correction can balance; take it out first.
            correction = bicgstab(step, residual - residual.sum() * flow, 500, tolerance=1e-6)
            if correction is None:
                break
            flow = np.abs(flow + correction)
            flow /= flow.sum()
        laws.append(flow / outflow / (flow / outflow).sum())
    return _agreed(laws, rates, outflow)


def factors_well(rates: Any, widest: int) -> bool:
    """Whether LU will stay sparse: the graph is nearly acyclic, or narrow."""
    component = Arcs.of_matrix(rates).component
    if component.max() + 1 == len(component):
        return True
    width, depth = shape_of(rates)
    return width <= max(widest, 3 * depth)


def by_summing(rates: Any, outflow: Array, source: Array, transposed: bool) -> Array | None:
    """The plain series of positive terms: slow, but right in entries too small for Krylov."""
    step = diagonal(1 / outflow) @ (sparse.csr_array(rates.T) if transposed else rates)
    term = source / outflow
    total = term.copy()
    for _ in range(int(2e10 / (rates.nnz + 1e4))):
        term = step @ term
        total += term
        if np.all(term <= 1e-17 * total):
            return total
    return None


def is_triangular(rates: Any) -> bool:
    """Whether every arc leads to a later state."""
    rates.sort_indices()
    rows = np.flatnonzero(np.diff(rates.indptr))
    return bool(np.all(rates.indices[rates.indptr[rows]] > rows))
