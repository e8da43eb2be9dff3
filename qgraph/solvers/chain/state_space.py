"""A network solved as a Markov chain on its counts."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from qgraph.base.arcs import Arcs
from qgraph.base.numerics import balance
from qgraph.base.values import Array, Labels
from qgraph.errors import NoExactMethodError, TooLargeError
from qgraph.laws.count_law import CountLaw, Table
from qgraph.markov.ctmc import CTMC
from qgraph.markov.inputs import split_diagonal
from qgraph.model import features
from qgraph.model.workload import Workload
from qgraph.solvers.approximate import qna
from qgraph.solvers.chain import detailed, one_class, rules
from qgraph.solvers.chain.count_space import CountSpace, likely_counts
from qgraph.solvers.chain.detailed import DetailedChain
from qgraph.solvers.equilibrium import Equilibrium, Means

MOST_STATES = 3_000_000
MOST_STATIONS = 1000
QUICK_STATES = 150_000
_HIGHEST_GUESS = 0.98
FEATURES = one_class.FEATURES | rules.FEATURES
_MOST_ARCS_PER_STATE = 30


class CountChain:
    """The chain itself. An unlimited queue is cut where its tail stops mattering."""

    def __init__(self, work: Workload, most_states: float, missed: float = 1e-14) -> None:
        if (reason := features.why_not(work, one_class.FEATURES)) is not None:
            raise NoExactMethodError(
                f"This network's counts are not a Markov chain: {reason}. Use solve() with its "
                "default method, or simulate."
            )
        self.work, self.missed, self.net = work, missed, one_class.OneClass.of(work)
        self.nodes = list(range(len(self.net.stations)))
        self.space = self._space(missed)
        size = self.space.size()
        kinds = len(self.net.probability) + 2 * len(self.nodes)
        if size * max(1, kinds / _MOST_ARCS_PER_STATE) > most_states:
            raise TooLargeError(
                f"This network's chain has {size:.3g} states and {kinds:,} kinds of move; the "
                f"limit is {most_states:,.0f} states, or fewer with many moves. Use solve() with "
                "its default method, or simulate."
            )

    def _space(self, missed: float) -> CountSpace:
        net = self.net
        if len(self.nodes) > MOST_STATIONS:
            raise TooLargeError(f"A chain is built for at most {MOST_STATIONS:,} stations.")
        if net.population is not None:
            return net.closed_space(self.nodes, net.population)
        unlimited = np.flatnonzero(np.isinf(net.room)).tolist()
        if net.room[np.isfinite(net.room)].max(initial=0) > MOST_STATES:
            raise TooLargeError(f"A station's capacity passes the limit of {MOST_STATES:,} states.")
        load = net.flow / net.rate
        if unlimited and self.work.can_fill.any():
            # Only a guess, which `settled_chain` checks.
            guess = qna.carried_flow(self.work) / net.rate
            load = np.minimum(guess, _HIGHEST_GUESS * self.work.top_rate[self.work.station])
        laws = [net.stations[k].count_law(load[k]) for k in unlimited]
        tails, budget = likely_counts(laws, missed)
        costs = dict(zip(unlimited, tails, strict=True))
        free = (np.zeros(int(net.room[k]) + 1, dtype=int) for k in self.nodes if k not in costs)
        return CountSpace([costs[k] if k in costs else next(free) for k in self.nodes], budget)

    @cached_property
    def generator(self) -> tuple[Any, Array, Array, Array]:
        """Rates, self-loops, the mask of states at the cut, and each node's loss rate by state."""
        space, net = self.space, self.net
        size = space.counts.shape[1]
        cut, losses = np.zeros(size, dtype=bool), np.zeros((len(self.nodes), size))
        tails, heads, rates = [], [], []
        for source, head, among, rate in net.events(space, self.nodes):
            target, full = net.targets(space, self.nodes, among, source, head)
            if full is not None:
                losses[head, among[full]] += rate[full]
            beyond = among[target < 0]  # Dropping that customer keeps the chain irreducible.
            cut[beyond], target = True, target.copy()
            target[target < 0] = space.step(beyond, source, None)
            tails.append(among)
            heads.append(target)
            rates.append(rate)
        arcs = Arcs(size, np.concatenate(tails), np.concatenate(heads))
        return (*split_diagonal(arcs.matrix(np.concatenate(rates))), cut, losses)

    @cached_property
    def law(self) -> Array:
        return balance.long_run(self.generator[0])

    def by_station(self) -> Array:
        """The states, with a row for every station of the graph."""
        counts = np.zeros((len(self.work.stations), self.space.counts.shape[1]), dtype=np.int32)
        counts[self.work.station] = self.space.counts[: self.work.size]
        return counts

    def as_ctmc(self) -> CTMC:
        rates, loops, cut, _ = self.generator
        states = Labels(map(tuple, self.by_station().T.tolist()), "state")
        chain = CTMC._of(rates, loops, states)
        if cut.any():
            chain._cut, chain._widen = cut, partial(_cut_further, self.work, self.missed)
        return chain


def _cut_further(work: Workload, missed: float) -> CTMC:
    """A chain passes from a state to a rarer one at most as often as their chances compare."""
    try:
        if missed < 1e-280:
            raise TooLargeError("")
        return CountChain(work, MOST_STATES, missed * 1e-13).as_ctmc()
    except TooLargeError:
        raise TooLargeError(
            "The answer depends on states beyond those that can be listed of this infinite chain. "
            "Give the stations, or the graph, a capacity."
        ) from None


def settled_chain(work: Workload, most_states: float) -> CountChain:
    """A chain whose cut, if it has one, is checked to hold next to none of its law."""
    missed, before = 1e-14, math.inf
    while True:
        chain = CountChain(work, most_states, missed)
        at_cut = chain.law[chain.generator[2]].sum()
        if at_cut < 1e-12:
            return chain
        missed *= min(1e-13 / at_cut, 1e-2)
        is_hopeless, before = at_cut > before / 3, at_cut
        if is_hopeless or missed < 1e-200:
            raise TooLargeError("A queue is too long to list: the network may be unstable.")


def solve(work: Workload, is_patient: bool) -> Equilibrium:
    if features.beyond(work, one_class.FEATURES):
        if (reason := features.why_not(work, rules.FEATURES)) is not None:
            raise NoExactMethodError(reason)
        return DetailedChain(work, detailed.MOST_STATES if is_patient else detailed.QUICK_STATES)
    return StateSpace(work, MOST_STATES if is_patient else QUICK_STATES)


def solve_in_a_hurry(work: Workload, _: bool) -> Equilibrium:
    if features.beyond(work, one_class.FEATURES):
        return DetailedChain(work, detailed.HURRIED_STATES)
    return StateSpace(work, QUICK_STATES)


class StateSpace(Equilibrium):
    def __init__(self, work: Workload, most_states: float) -> None:
        self.chain = chain = settled_chain(work, most_states)
        net, law, size = chain.net, chain.law, work.size
        counts = chain.space.counts
        throughput, busy, waiting = np.zeros((3, size))
        for k in range(size):
            marginal = Table(np.bincount(counts[k], law))
            throughput[k] = net.rate[k] * marginal._expect(net.stations[k].rate_at)
            busy[k], waiting[k] = net.stations[k].busy_and_waiting(marginal)
        lost = chain.generator[3][:size] @ law
        if net.outside is not None:
            lost += work.arrival * law[counts[net.outside] == 0].sum()
        super().__init__(work, Means(throughput, busy, waiting, lost), "ctmc", exact=True)

    @cached_property
    def _counts(self) -> Array:
        return self.chain.by_station()

    def count_law(self, station: int) -> CountLaw:
        return Table(np.bincount(self._counts[station], self.chain.law))

    def total_law(self) -> CountLaw:
        return Table(np.bincount(self._counts.sum(axis=0), self.chain.law))

    def probability(self, totals: Mapping[int, int]) -> float:
        matches = np.ones(len(self.chain.law), dtype=bool)
        for station, count in totals.items():
            matches &= self._counts[station] == count
        return min(float(self.chain.law[matches].sum()), 1.0)

    def found_at(self, station: int, slots: Array) -> CountLaw:
        chain, net = self.chain, self.chain.net
        (node,) = np.flatnonzero(self.work.station == station)
        weights = np.zeros(chain.space.counts[node].max() + 1)
        for source, head, among, rates in net.events(chain.space, chain.nodes):
            if head == node:
                found = chain.space.counts[node, among] - (source == node)
                weights += np.bincount(found, chain.law[among] * rates, len(weights))
        return Table(weights)

    def admission_rate(self, total: int) -> float:
        work = self.work
        has_room = self._counts[work.station] < work.room[work.station, None]
        chances = self.chain.law * (self._counts.sum(axis=0) == total)
        return float(work.arrival @ (has_room @ chances)) * (total < work.capacity)
