"""Continuous-time Markov chains."""

from __future__ import annotations

import math
from array import array
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from qgraph.base.arcs import Arcs
from qgraph.base.numerics import transient
from qgraph.base.numerics.censoring import diagonal
from qgraph.base.progress import progress_bar
from qgraph.base.values import Array, Labels, Vector, as_float, number, whole
from qgraph.base.wording import quoted
from qgraph.errors import InvalidInputError, TooLargeError
from qgraph.markov import inputs
from qgraph.markov.chain import Chain
from qgraph.markov.dtmc import DTMC, jump_chain
from qgraph.markov.paths import MOST_JUMPS


class CTMC(Chain):
    """A continuous-time Markov chain.

    Args:
        Q: The generator, a row for each state: an array, a sparse array, or a DiGraph with a
            ``rate`` on each edge. A self-loop in a graph is an event that changes nothing.
        states: Names for the rows; by default 0, 1, ….

    >>> machine = CTMC([[-1, 1], [9, -9]], ["up", "down"])
    >>> machine.stationary()
    {'up': 0.9, 'down': 0.1}
    """

    _discrete = False

    def __init__(self, Q: Any, states: Iterable[Hashable] | None = None) -> None:
        matrix, self._labels = inputs.read_matrix(Q, states, "rate")
        from_graph = isinstance(Q, nx.Graph)
        if not from_graph:
            inputs.check_rows(matrix, self._labels, 0, inputs.tolerance(Q))
        self._given, own = inputs.split_diagonal(matrix)
        self._loops = own if from_graph else np.zeros(len(own))

    @classmethod
    def from_jumps(cls, rates: Any, P: Any, states: Iterable[Hashable] | None = None) -> CTMC:
        """The chain that leaves each state at its rate, and then jumps by the probabilities P."""
        if np.ndim(rates) == 2 or sparse.issparse(rates) or isinstance(rates, nx.Graph):
            raise InvalidInputError("from_jumps takes the holding rates first, then the matrix.")
        matrix, labels = inputs.read_matrix(P, states, "probability")
        holding = inputs.read_values("rates", rates, labels)
        for state in np.flatnonzero(holding < 0)[:1]:
            raise InvalidInputError(f"The rate of state {quoted(labels[state])} is negative.")
        matrix = sparse.csr_array(matrix)
        never_left = diagonal(1.0 * ((holding == 0) & (matrix.sum(axis=1) == 0)))
        inputs.check_rows(matrix + never_left, labels, 1, inputs.tolerance(P))
        return CTMC._of(*inputs.split_diagonal(diagonal(holding) @ matrix), labels)

    @classmethod
    def explore(
        cls,
        start: Hashable,
        transitions: Callable[[Any], Any],
        *,
        max_states: int = 2_000_000,
        progress: bool | None = None,
    ) -> CTMC:
        """The chain of all states that competing clocks can lead to from ``start``.

        ``transitions(state)`` gives pairs ``(next_state, rate)``, or a mapping of them. Clocks
        with the same target add up. ``progress`` forces a progress bar on or off.

        >>> CTMC.explore(0, lambda n: [(min(n + 1, 2), 1), (max(n - 1, 0), 2)]).stationary()
        {0: 0.571429, 1: 0.285714, 2: 0.142857}
        """
        limit = whole("max_states", max_states, 1)
        index = {_hashable(start): 0}
        states = [start]
        tails, heads, rates = array("q"), array("q"), array("d")
        with progress_bar("Exploring states", None, progress) as advance:
            for tail, state in enumerate(states):
                clocks = transitions(state) or ()
                for clock in clocks.items() if isinstance(clocks, Mapping) else clocks:
                    target, rate = _read_clock(state, clock)
                    if rate > 0:
                        head = index.setdefault(target, len(states))
                        if head == len(states):
                            states.append(target)
                        tails.append(tail)
                        heads.append(head)
                        rates.append(rate)
                if len(states) > limit:
                    raise TooLargeError(
                        f"The chain has more than {limit:,} states; the latest is "
                        f"{quoted(states[-1])}. Bound the state, or raise max_states."
                    )
                advance(tail)
        matrix = Arcs(len(states), np.array(tails), np.array(heads)).matrix(np.array(rates))
        return CTMC._of(*inputs.split_diagonal(matrix), Labels(states, "state"))

    @property
    def holding_rates(self) -> Vector:
        """The total rate out of each state."""
        chain, shown = self._past_the_cut()
        return self._vector(chain._outflow[shown])

    def _law_at(self, start: Array, t: Any, sticky: Array | None = None) -> Array:
        rates = self._rates if sticky is None else diagonal(1.0 * ~sticky) @ self._rates
        return transient.law_at(rates, start, number("t", t, zero=True), lambda: self._limit(start))

    def embedded(self) -> DTMC:
        """The chain of jumps; a state that is never left becomes absorbing."""
        return jump_chain(self)

    def sample_path(
        self, start: Any, until: float, *, seed: Any = None
    ) -> list[tuple[float, Hashable]]:
        """One random run up to time ``until``, as pairs (time of entry, state)."""
        end, generator = number("until", until, zero=True), np.random.default_rng(seed)
        path: list[tuple[float, Hashable]] = []
        now = 0.0
        for chain, state in self._walk(start, lambda chain: chain._rates, generator):
            path.append((now, chain._labels[state]))
            rate = float(chain._outflow[state])
            now += generator.standard_exponential() / rate if rate else math.inf
            if now > end:
                break
            if len(path) > MOST_JUMPS:
                raise TooLargeError(f"The path passes {MOST_JUMPS:,} jumps: sample it in parts.")
        return path


def _hashable(state: Any) -> Hashable:
    try:
        hash(state)
    except TypeError:
        raise InvalidInputError(
            f"A state must be hashable, and {quoted(state)} is not: use a tuple."
        ) from None
    return state


def _read_clock(state: Hashable, clock: Any) -> tuple[Hashable, float]:
    if isinstance(clock, tuple | list) and len(clock) == 2:
        target, given = clock
        rate = given if type(given) in (float, int) else as_float(given)
        if 0 <= rate < math.inf:
            return _hashable(target), rate
    raise InvalidInputError(
        f"State {quoted(state)} has the transition {quoted(clock)}. Each must be a pair "
        "(next state, rate), with a finite rate of zero or more."
    )
