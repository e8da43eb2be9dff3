"""What discrete- and continuous-time chains share.

Both are held as off-diagonal rates: a step of a discrete chain has the same balance equations
as a unit of time of a continuous one.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from functools import cached_property, partial
from typing import Any, Self

import networkx as nx
import numpy as np
from scipy import sparse

from qgraph.base.arcs import Arcs
from qgraph.base.numerics import balance
from qgraph.base.numerics.censoring import diagonal
from qgraph.base.values import Array, Labels, Vector
from qgraph.base.wording import counted, listed, quoted
from qgraph.errors import InvalidInputError
from qgraph.markov.absorption import Absorption, check_table_size
from qgraph.markov.inputs import holds_states, read_law, read_matrix, read_states, read_values
from qgraph.markov.paths import jumps
from qgraph.markov.streams import Stream

_UNFELT = 1e-13  # A chance of reaching the cut that changes no answer.


class Chain:
    """Base of :class:`DTMC` and :class:`CTMC`.

    Wherever a method takes a ``start``, give one state, a mapping from states to
    probabilities, or an array. A set of states is one state, several, or a function of a state.
    """

    _discrete: bool
    _labels: Labels
    _given: Any  # Off-diagonal rates; dense if they came so, which suits the dense solver.
    _loops: Array  # Rates of events that leave the state as it is.
    _cut: Array | None = None  # States at the edge where an infinite chain was cut off.
    _widen: Callable[[], Chain]  # Of such a chain: the same one, cut much further out.

    @classmethod
    def _of(cls, rates: Any, loops: Array, labels: Labels) -> Self:
        chain = cls.__new__(cls)
        chain._given, chain._loops, chain._labels = rates, loops, labels
        return chain

    def _cut_like(self, source: Chain, derivation: str) -> Self:
        """Mark this chain as the result of a method of one that may have been cut off."""
        if source._cut is not None:
            self._cut, self._widen = source._cut, partial(_derived, source, derivation)
        return self

    @cached_property
    def _wider(self) -> Chain:
        return self._widen()

    def _past_the_cut(self, targets: Any = ()) -> tuple[Chain, Array]:
        """A chain whose edge is too far out to matter, and where the listed states are in it."""
        chain = self
        while chain._cut is not None and not holds_states(targets, chain._labels):
            chain = chain._wider
        if chain._cut is not None:
            chain = chain._wider
        if chain is self:
            return self, np.arange(len(self))
        return chain, np.array([chain._labels.index[state] for state in self._labels])

    @cached_property
    def _rates(self) -> Any:
        return sparse.csr_array(self._given)

    @cached_property
    def _events(self) -> Any:
        """Every transition, those from a state to itself included."""
        return sparse.coo_array(self._rates + diagonal(self._loops))

    @cached_property
    def _outflow(self) -> Array:
        return self._given.sum(axis=1)

    @cached_property
    def _arcs(self) -> Arcs:
        return Arcs.of_matrix(self._rates)

    @cached_property
    def _closed(self) -> list[Array]:
        if self.is_irreducible:
            return [np.arange(len(self))]
        return self._arcs.components(self._arcs.in_closed_component())

    def _vector(self, values: Array) -> Vector:
        return Vector(self._labels, values)

    def __len__(self) -> int:
        return len(self._labels)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} with {counted(len(self), 'state')}: {listed(self.states)}>"

    @property
    def states(self) -> tuple[Hashable, ...]:
        """The states, in the order of every vector and matrix."""
        return tuple(self._labels)

    @property
    def matrix(self) -> Any:
        """A copy of the transition matrix or generator; sparse unless it was given dense."""
        own = self._loops if self._discrete else -self._outflow
        return self._given + (diagonal(own) if sparse.issparse(self._given) else np.diag(own))

    @cached_property
    def is_irreducible(self) -> bool:
        """Whether every state can be reached from every other."""
        given = self._given
        if not sparse.issparse(given) and given[0, 1:].all() and given[1:, 0].all():
            return True
        return bool(self._arcs.component.max() == 0)

    @property
    def communicating_classes(self) -> list[tuple[Hashable, ...]]:
        """The classes of states that can reach each other."""
        return [self._labels.pick(members) for members in self._arcs.components()]

    @property
    def recurrent_classes(self) -> list[tuple[Hashable, ...]]:
        """The closed classes: once in, the chain never leaves."""
        return [self._labels.pick(members) for members in self._closed]

    @property
    def transient_states(self) -> tuple[Hashable, ...]:
        """The states that the chain leaves for good, sooner or later."""
        return self._labels.pick(np.flatnonzero(~self._arcs.in_closed_component()))

    @property
    def period(self) -> int:
        """The period; with several closed classes, the least common multiple of theirs."""
        if not self._discrete:
            return 1
        size, arcs = len(self), Arcs.of_matrix(self._events)
        arcs = arcs.where(self._arcs.in_closed_component()[arcs.tails])
        roots = np.array([members[0] for members in self._closed])
        tails = np.append(arcs.tails, np.full(len(roots), size))
        depth = Arcs(size + 1, tails, np.append(arcs.heads, roots)).depths(size)
        lags = (depth[arcs.tails] + 1 - depth[arcs.heads]).astype(np.int64)
        periods = np.zeros(size, dtype=np.int64)
        np.gcd.at(periods, self._arcs.component[arcs.tails], lags)
        return int(np.lcm.reduce(np.unique(periods[periods > 0]).astype(object)))

    @cached_property
    def _class_laws(self) -> Array:
        """Each closed class's own stationary law, side by side in one array."""
        if self.is_irreducible:
            return balance.stationary(self._given)
        laws = np.zeros(len(self))
        for part in self._closed:
            laws[part] = balance.stationary(self._given[part][:, part]) if len(part) > 1 else 1
        return laws

    @property
    def _law(self) -> Array:
        if len(self._closed) > 1:
            named = "; ".join(f"{{{listed(c)}}}" for c in self.recurrent_classes[:6])
            raise InvalidInputError(
                f"The stationary distribution is not unique: the chain has {len(self._closed)} "
                "closed "
                f"classes: {named}. Use stationary_laws() for one each, or limit(start)."
            )
        return self._class_laws

    def stationary(self) -> Vector:
        """The stationary distribution. Raises, naming the closed classes, if there is more than
        one.
        """
        return self._stationary

    @cached_property
    def _stationary(self) -> Vector:
        """Labelled once, since `chain.stationary()[state]` is often asked in a loop."""
        return self._vector(self._law)

    def stationary_laws(self) -> list[Vector]:
        """One stationary distribution for each of :attr:`recurrent_classes`."""
        check_table_size((len(self._closed), len(self)), "limit(start)")
        return [self._vector(self._class_laws * self._arcs.mask(part)) for part in self._closed]

    def limit(self, start: Any = None) -> Any:
        """The distribution in the long run from ``start``; with no start, the matrix of all of
        them.

        A periodic chain has no limit in the strict sense: this is then its long-run average.
        """
        if start is not None:
            return self._vector(self._limit(read_law(start, self._labels)))
        check_table_size((len(self), len(self)), "limit(start)")
        result = np.zeros((len(self), len(self)))
        recurrent = self._arcs.in_closed_component()
        for part in self._closed:
            result[np.ix_(part, part)] = self._class_laws[part]
        if not recurrent.all():
            result[~recurrent] = self.absorption().probabilities @ result[recurrent]
        return result

    def _limit(self, start: Array) -> Array:
        if len(self._closed) == 1:
            return self._class_laws
        recurrent, component = self._arcs.in_closed_component(), self._arcs.component
        entered = start * recurrent
        if start[~recurrent].any():
            entered[recurrent] += self.absorption()._entry(start[~recurrent])
        return self._class_laws * np.bincount(component, entered)[component]

    def long_run_average(self, reward: Any, start: Any = None) -> float:
        """The time average of a function, mapping or array of rewards by state."""
        law = self._law if start is None else self._limit(read_law(start, self._labels))
        terms = law * read_values("reward", reward, self._labels)
        # A reward that grows fast can make the far tail count.
        if (
            callable(reward)
            and self._cut is not None
            and np.abs(terms[self._cut]).sum() > 1e-13 * np.abs(terms).sum()
        ):
            named = (
                None
                if start is None
                else dict(zip(self._labels, read_law(start, self._labels), strict=True))
            )
            return self._wider.long_run_average(reward, named)
        return float(terms.sum())

    def absorption(self, targets: Any = None) -> Absorption:
        """What happens until the chain first enters ``targets``; by default, a closed class."""
        chain, listed_states = self._past_the_cut(() if targets is None else targets)
        return chain._absorption(targets, chain._arcs.mask(listed_states))

    def _absorption(self, targets: Any, shown: Array) -> Absorption:
        if targets is not None:
            ends = read_states(targets, self._labels)
        elif (ends := self._arcs.in_closed_component()).all():
            raise InvalidInputError(
                "No state is transient, so nothing is absorbed. To time the way to some states, "
                "name them: absorption(targets) or hitting_time(targets)."
            )
        for stuck in np.flatnonzero(~self._arcs.reversed().reach(ends))[:1]:
            raise InvalidInputError(
                f"The targets cannot be reached from {quoted(self._labels[stuck])}. "
                "hitting_probability() and hitting_time() allow for that."
            )
        return Absorption(
            self._rates, self._loops if self._discrete else None, self._labels, ends, shown
        )

    def hitting_probability(self, targets: Any) -> Vector:
        """From each state, the probability of ever being in ``targets``."""
        chain, shown = self._past_the_cut(targets)
        ends = read_states(targets, chain._labels)
        among = chain._arcs.reversed().reach(ends) & ~ends
        chances = ends + chain._until_leaving(among, chain._rates @ ends)
        return self._vector(np.minimum(chances, 1)[shown])

    def hitting_time(self, targets: Any) -> Vector:
        """From each state, the mean time to ``targets``; infinite if they may be missed."""
        chain, shown = self._past_the_cut(targets)
        ends = read_states(targets, chain._labels)
        backward = chain._arcs.where(~ends[chain._arcs.tails]).reversed()
        may_miss = backward.reach(~backward.reach(ends))
        times = chain._until_leaving(~may_miss & ~ends, np.ones(len(chain)))
        return self._vector(np.where(may_miss, np.inf, times)[shown])

    def _until_leaving(self, among: Array, reward: Array) -> Array:
        result, inside = np.zeros(len(self)), np.flatnonzero(among)
        if len(inside):
            rows = self._rates[inside]
            result[inside] = balance.solve(rows[:, inside], rows @ (1.0 * ~among), reward[inside])
        return result

    def return_time(self) -> Vector:
        """The mean time between entries into each state; infinite if there is no sure return."""
        chain, shown = self._past_the_cut()
        entries = (chain._class_laws * (1 if self._discrete else chain._outflow))[shown]
        with np.errstate(divide="ignore", over="ignore"):
            return self._vector(1 / entries)

    def cut_flow(self, states: Any) -> float:
        """The long-run rate of moves out of a set of states, which is also the rate back in."""
        chain, _ = self._past_the_cut(states)
        inside = read_states(states, chain._labels)
        return float((chain._law * inside) @ (chain._rates @ (1.0 * ~inside)))

    @property
    def is_reversible(self) -> bool:
        """Whether detailed balance holds, in every closed class."""
        flows = diagonal(self._class_laws) @ self._rates
        return bool((abs(flows - flows.T) - 1e-9 * (flows + flows.T)).max() <= 1e-290)

    def reversed(self) -> Chain:
        """The stationary chain seen backward in time: q*(x, y) = π(y) q(y, x) / π(x)."""
        law = self._law
        for rare in np.flatnonzero(law < 1e-300)[:1]:
            if self.is_irreducible and self.is_reversible:
                return self
            raise InvalidInputError(
                f"State {quoted(self._labels[rare])} has a stationary probability of 0, so the "
                "reversed chain has no moves from it. Leave out the transient states."
            )
        rates = sparse.csr_array(diagonal(1 / law) @ self._rates.T @ diagonal(law))
        rates = rates if sparse.issparse(self._given) else rates.toarray()
        return self._of(rates, self._loops, self._labels)._cut_like(self, "reversed")

    def satisfies_kelly(self, guess: Any, reversed_rates: Any = None) -> bool:
        """Kelly's lemma: whether a guessed distribution, which need not sum to 1, is stationary.

        The reversed rates that the guess implies must leave each state at the chain's own
        total rate. If ``reversed_rates``, a matrix, is given too, it must equal them.
        """
        law = read_values("guess", guess, self._labels)
        if law.min() < 0 or not law.any():
            return False
        backward = self._rates.T @ diagonal(law)
        if reversed_rates is not None:
            claimed = sparse.csr_array(read_matrix(reversed_rates, self.states, "rate")[0])
            claimed = diagonal(law) @ (claimed - diagonal(claimed.diagonal()))
            if (abs(claimed - backward) - 1e-9 * backward).max() > 0:
                return False
        return np.allclose(backward.sum(axis=1), law * self._outflow, rtol=1e-9, atol=1e-290)

    def stream(self, transitions: Any) -> Stream:
        """The events made of some transitions: pairs ``(x, y)``, or a function of x and y."""
        return Stream(self, transitions)

    def _law_at(self, start: Array, t: Any, sticky: Array | None = None) -> Array:
        """The law at time t. What reaches a `sticky` state stays there, and so is seen."""
        raise NotImplementedError

    def transient(self, start: Any, t: Any) -> Any:
        """The distribution at time (or step) ``t``; for several times, a list of distributions.

        The distribution of an infinite chain is listed as far as it reaches.
        """
        if np.ndim(t):
            return [self.transient(start, time) for time in t]
        law = read_law(start, self._labels)
        if self._cut is None:
            return self._vector(self._law_at(law, t))
        later = self._law_at(law, t, sticky=self._cut)
        if later[self._cut].sum() < _UNFELT:
            return self._vector(later)
        return self._wider.transient(dict(zip(self._labels, law, strict=True)), t)

    def _walk(
        self, start: Any, weights: Callable[[Chain], Any], generator: np.random.Generator
    ) -> Iterator[tuple[Chain, int]]:
        """A random path. Where it comes to the cut, it goes on in the wider chain."""
        chain: Chain = self
        while True:
            for state in jumps(weights(chain), read_law(start, chain._labels), generator):
                if chain._cut is not None and chain._cut[state]:
                    break
                yield chain, state
            else:
                return
            chain, start = chain._wider, {chain._labels[state]: 1}

    def to_networkx(self) -> nx.DiGraph:
        """The state diagram, with a ``probability`` or a ``rate`` on each edge."""
        G, events = nx.DiGraph(), self._events
        G.add_nodes_from(self._labels)
        ends = (self._labels.pick(events.row), self._labels.pick(events.col))
        key = "probability" if self._discrete else "rate"
        G.add_weighted_edges_from(zip(*ends, events.data.tolist(), strict=True), weight=key)
        return G


def _derived(source: Chain, derivation: str) -> Chain:
    return getattr(source._wider, derivation)()
