"""Stiff chains that are too wide to eliminate: watch them only at a few hubs.

Iteration stalls where a chain lingers for ages before it moves on. With one hub in each such
place, every other state soon leads to a hub, so iteration converges there. What is left is a small
chain on the hubs, which GTH solves exactly.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qgraph.base.numerics import gth, sparse_solvers
from qgraph.base.values import Array

MOST_HUBS = 40
_AGES = 100  # A stay of this many steps for each state of the chain counts as lingering.
_PATIENCE = 300


class _Stalled(Exception):
    """Iteration failed even with the hubs taken out."""


def _hubs(rates: Any, leak: Array) -> list[int]:
    """Add the state where the chain lingers most, until it lingers nowhere."""
    size, outflow = len(leak), rates.sum(axis=1) + leak
    step = (rates / (outflow * (1 + 1 / (_AGES * size)))[:, None]).T.tocsr()
    hubs: list[int] = []
    while len(hubs) <= MOST_HUBS:
        visits = sparse_solvers.bicgstab(step, np.ones(size), _PATIENCE, tolerance=1e-6)
        stays = sparse_solvers.bicgstab(step.T, np.ones(size), _PATIENCE, tolerance=1e-6)
        if visits is None or stays is None:
            break
        lingers = stays > _AGES * size / 2
        if hubs and not lingers.any():
            return hubs
        hubs.append(int(np.argmax(visits * lingers if lingers.any() else visits)))
        step.data[step.indices == hubs[-1]] = 0
    raise _Stalled


class _Watched:
    def __init__(self, rates: Any, leak: Array) -> None:
        self.is_hub = np.isin(np.arange(len(leak)), _hubs(rates, leak))
        hubs, rest = rates[self.is_hub], rates[~self.is_hub]
        self.entering, self._within = hubs[:, ~self.is_hub], rest[:, ~self.is_hub]
        ways_back = rest[:, self.is_hub].toarray()
        self._ends = leak[~self.is_hub] + ways_back.sum(axis=1)
        self.returning = np.column_stack([self.between(way, False) for way in ways_back.T])
        self.rates = hubs[:, self.is_hub].toarray() + self.entering @ self.returning
        self.leak = leak[self.is_hub] + self.entering @ self.between(leak[~self.is_hub], False)

    def between(self, source: Array, transposed: bool) -> Array:
        """The balance equations of the states between the hubs."""
        outflow = self._within.sum(axis=1) + self._ends
        solver = sparse_solvers.by_iteration(self._within, outflow, transposed, _PATIENCE)
        x = sparse_solvers.refined(solver, self._within, self._ends, source, transposed)
        if x is None:
            raise _Stalled
        return x

    def joined(self, at_hubs: Array, elsewhere: Array) -> Array:
        result = np.empty(len(self.is_hub))
        result[self.is_hub], result[~self.is_hub] = at_hubs, elsewhere
        return result


def solve(rates: Any, leak: Array, source: Array, transposed: bool) -> Array | None:
    try:
        chain = _Watched(rates, leak)
        own, other = source[chain.is_hub], source[~chain.is_hub]
        if transposed:
            x = gth.solve(chain.rates, chain.leak, own + other @ chain.returning, True)
            return chain.joined(x, chain.between(other + x @ chain.entering, True))
        direct = chain.between(other, False)
        x = gth.solve(chain.rates, chain.leak, own + chain.entering @ direct, False)
        return chain.joined(x, direct + chain.returning @ x)
    except _Stalled:
        return None


def stationary(rates: Any) -> Array | None:
    try:
        chain = _Watched(rates, np.zeros(rates.shape[0]))
        at_hubs = gth.stationary(chain.rates)
        law = chain.joined(at_hubs, chain.between(at_hubs @ chain.entering, True))
        return law / law.sum()
    except _Stalled:
        return None
