"""Balance equations of a chain: picks elimination, iteration, sparse LU or aggregation."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qgraph.base.numerics import aggregation, gth, sparse_solvers
from qgraph.base.numerics.censoring import Censored, censor, cheap_states, off_diagonal
from qgraph.base.numerics.dissection import Dissection
from qgraph.base.values import Array
from qgraph.errors import ConvergenceError, NoExactMethodError

ALWAYS_DENSE = 150
_DENSE_IF_NEED_BE = 2500
_QUICK_FACTORING = 1500  # The widest graph on which sparse LU is tried.


def solve(rates: Any, leak: Array, source: Array, *, transposed: bool = False) -> Array:
    """Solve (D - rates) x = source, or x (D - rates) = source if `transposed`.

    D holds each state's total rate out, `leak` included; the diagonal of `rates` is ignored.
    Every state must be able to reach a leak. `source` is not negative, and may have columns.
    """
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        if not sparse.issparse(rates):
            x = gth.solve(rates, leak, source, transposed)
        elif len(leak) <= (ALWAYS_DENSE if source.ndim == 1 else _DENSE_IF_NEED_BE):
            x = gth.solve(rates.toarray(), leak, source, transposed)
        elif source.ndim == 1:
            x = _solve_sparse(off_diagonal(rates), leak, source, transposed)
        else:
            x = np.column_stack([solve(rates, leak, c, transposed=transposed) for c in source.T])
    if not np.isfinite(x).all():
        raise ConvergenceError(
            "The answer is beyond a float's range: the way out is too unlikely ever to be taken."
        )
    return x


def _shrink(rates: Any, leak: Array, least_share: float) -> list[Censored]:
    """Rounds of censoring, while enough states are cheap and no rate nears underflow."""
    rounds: list[Censored] = []
    while len(leak) > ALWAYS_DENSE and rates.data.min(initial=1) > 1e-100:
        cheap = cheap_states(rates)
        if cheap.mean() < least_share:
            break
        rounds.append(censor(rates, leak, cheap))
        rates, leak = rounds[-1].rates, rounds[-1].leak
        if len(rounds[-1].gone) < least_share * len(leak) / 8:
            break
    return rounds


def _solve_sparse(
    rates: Any, leak: Array, source: Array, transposed: bool, stalled: bool = False
) -> Array:
    if sparse_solvers.is_triangular(rates):
        solver = sparse_solvers.by_factoring(rates, rates.sum(axis=1) + leak, transposed)
        if (direct := solver(source)) is not None:  # Substitution alone: nothing is subtracted.
            return direct
    # Censoring pays at once on a thin graph; elsewhere only after iteration has stalled.
    thin = stalled or rates.nnz < 1.5 * len(leak)
    rounds = _shrink(rates, leak, 0.01 if stalled else 0.5) if thin else []
    sources = [source]
    for step in rounds:
        sources.append(step.reduce(sources[-1], transposed))
        rates, leak = step.rates, step.leak
    core = sources.pop()
    x = _solve_core(rates, leak, core, transposed, stalled, retry=bool(rounds) or not stalled)
    if x is None:
        x = _solve_sparse(rates, leak, core, transposed, stalled=True)
    for step in reversed(rounds):
        x = step.expand(x, sources.pop(), transposed)
    return x


def _solve_core(
    rates: Any, leak: Array, source: Array, transposed: bool, stalled: bool, retry: bool
) -> Array | None:
    size = len(leak)
    if size <= (_DENSE_IF_NEED_BE if stalled else ALWAYS_DENSE):
        return gth.solve(rates.toarray(), leak, source, transposed)
    outflow = rates.sum(axis=1) + leak

    def attempt(solver: sparse_solvers.Solver) -> Array | None:
        return sparse_solvers.refined(solver, rates, leak, source, transposed)

    x = attempt(sparse_solvers.by_iteration(rates, outflow, transposed, 15)) if retry else None
    if x is not None or not stalled:
        return x
    is_narrow = sparse_solvers.factors_well(rates, _QUICK_FACTORING)
    if is_narrow:
        x = attempt(sparse_solvers.by_factoring(rates, outflow, transposed))
    else:
        x = attempt(sparse_solvers.by_iteration(rates, outflow, transposed, 300))
        x = aggregation.solve(rates, leak, source, transposed) if x is None else x
    if x is None and (dissection := Dissection(rates)).is_affordable:
        x = dissection.solve(leak, source, transposed)
    if x is None and is_narrow:
        x = aggregation.solve(rates, leak, source, transposed)
    x = sparse_solvers.by_summing(rates, outflow, source, transposed) if x is None else x
    if x is None:
        raise _no_convergence(size)
    return x


def stationary(rates: Any) -> Array:
    """The stationary law of an irreducible chain; the diagonal of `rates` is ignored."""
    if not sparse.issparse(rates):
        return gth.stationary(rates)
    rates = off_diagonal(rates)
    rates.data /= rates.data.max(initial=0)
    rounds = _shrink(rates, np.zeros(rates.shape[0]), 0.05)
    law = _stationary_core(rounds[-1].rates if rounds else rates)
    for step in reversed(rounds):
        law = step.expand(law, np.zeros(len(step.kept) + len(step.gone)), transposed=True)
        law /= law.sum()
    return law


def _stationary_core(rates: Any) -> Array:
    size = rates.shape[0]
    if size <= _DENSE_IF_NEED_BE:
        return gth.stationary(rates.toarray())
    width, depth = sparse_solvers.shape_of(rates)
    flat = width <= max(300, 3 * depth)  # A strip or a plane, on which LU stays sparse.
    law = None if flat else sparse_solvers.stationary_by_iteration(rates)
    if law is None and not flat:
        law = aggregation.stationary(rates)
    if law is None and (flat or width <= _QUICK_FACTORING):
        law = sparse_solvers.stationary_by_factoring(rates)
    if law is None and (dissection := Dissection(rates)).is_affordable:
        law = dissection.stationary()
    if law is None:
        raise _no_convergence(size)
    return law


def _no_convergence(size: int) -> ConvergenceError:
    return ConvergenceError(
        f"The balance equations of {size:,} states did not converge to a verified answer. "
        "The chain is too interlinked to eliminate, and falls into more than "
        f"{aggregation.MOST_HUBS} parts that only rare transitions join. Solve each part as a "
        "chain of its own."
    )


def long_run(rates: Any) -> Array:
    """The stationary law of a sparse chain that may have transient states, but one closed class."""
    rates = sparse.csr_array(off_diagonal(rates))
    count, component = connected_components(rates, connection="strong")
    if count == 1:
        return stationary(rates) if rates.shape[0] > 1 else np.ones(1)
    tails, heads = (component[ends] for ends in rates.nonzero())
    closed = np.setdiff1d(np.arange(count), tails[tails != heads])
    if len(closed) > 1:
        raise NoExactMethodError("the long run depends on where the customers start")
    kept, law = component == closed[0], np.zeros(rates.shape[0])
    law[kept] = long_run(rates[kept][:, kept])
    return law
