"""Discrete-time Markov chains."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse

from qgraph.base.numerics import transient
from qgraph.base.numerics.censoring import diagonal
from qgraph.base.values import Array, ratio, whole
from qgraph.errors import TooLargeError
from qgraph.markov import inputs
from qgraph.markov.absorption import check_table_size
from qgraph.markov.chain import Chain
from qgraph.markov.paths import MOST_JUMPS


class DTMC(Chain):
    """A discrete-time Markov chain.

    Args:
        P: Transition probabilities, a row for each state: an array, a sparse array, or a
            DiGraph with a ``probability`` on each edge.
        states: Names for the rows; by default 0, 1, ….

    >>> weather = DTMC([[0.75, 0.25], [0.5, 0.5]], ["dry", "wet"])
    >>> weather.stationary()
    {'dry': 0.666667, 'wet': 0.333333}
    """

    _discrete = True

    def __init__(self, P: Any, states: Iterable[Hashable] | None = None) -> None:
        matrix, self._labels = inputs.read_matrix(P, states, "probability")
        inputs.check_rows(matrix, self._labels, 1, inputs.tolerance(P))
        self._given, self._loops = inputs.split_diagonal(matrix)

    def _law_at(self, start: Array, t: Any, sticky: Array | None = None) -> Array:
        steps, moves = whole("The number of steps", t), self._events.tocsr()
        if sticky is not None:
            moves = diagonal(1.0 * ~sticky) @ moves + diagonal(1.0 * sticky)
        return transient.law_after(moves, start, steps, lambda: self._limit(start))

    def n_step(self, n: int) -> Array:
        """The matrix Pⁿ."""
        check_table_size((len(self), len(self)), "transient(start, n)")
        return transient.times_power(np.eye(len(self)), self._events.toarray(), whole("n", n))

    def embedded(self) -> DTMC:
        """The chain watched only when it changes state; an absorbing state stays so."""
        return jump_chain(self)

    def sample_path(self, start: Any, steps: int, *, seed: Any = None) -> list[Hashable]:
        """The states at steps 0 to ``steps`` of one random run."""
        if whole("steps", steps) > MOST_JUMPS:
            raise TooLargeError(f"A path has at most {MOST_JUMPS:,} steps: sample it in parts.")
        path = self._walk(start, lambda chain: chain._events.tocsr(), np.random.default_rng(seed))
        return [chain._labels[state] for chain, state in islice(path, int(steps) + 1)]


def jump_chain(chain: Chain) -> DTMC:
    moves = sparse.csr_array(diagonal(ratio(np.ones(len(chain)), chain._outflow)) @ chain._rates)
    moves = moves if sparse.issparse(chain._given) else moves.toarray()
    return DTMC._of(moves, 1.0 * (chain._outflow == 0), chain._labels)._cut_like(chain, "embedded")
