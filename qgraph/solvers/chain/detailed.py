"""A small network with classes, stages of service and behaviours, solved as a Markov chain.

States are listed in order of how likely they look, until those left out cannot matter.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from qgraph.base.arcs import Arcs
from qgraph.base.numerics import balance
from qgraph.base.values import Array
from qgraph.errors import NoExactMethodError, TooLargeError
from qgraph.laws.count_law import CountLaw, Table
from qgraph.model.workload import Workload
from qgraph.solvers.chain.rules import Rules
from qgraph.solvers.chain.situation import PARKED, Situation, State, empty, transitions
from qgraph.solvers.equilibrium import Equilibrium, Extras, Means

HURRIED_STATES, QUICK_STATES, MOST_STATES = 1_500, 12_000, 400_000
_FIRST_STATES, _GROWTH, _ARCS_PER_STATE = 250, 1.6, 12
_MISSED = 1e-12  # The share of all moves that may lead to a state that is not listed.
_STALLS_MISSED = 1e-8  # The customers that such moves may add to a mean, through long stalls.


def _starts(rules: Rules) -> Iterator[State]:
    """Closed classes placed in two orders: where nobody overtakes, the order could last."""
    work = rules.work
    groups = [[chain] * size for chain, size in enumerate(work.populations)]
    mingled = [
        chain for row in itertools.zip_longest(*groups) for chain in row if chain is not None
    ]
    for order in (list(itertools.chain(*groups)), mingled[::-1]):
        situation = Situation(rules, empty(rules), lambda ways: ways[0][0])
        for chain in order:
            slots = np.flatnonzero(work.chain == chain).tolist()
            desks, at = situation.desks, rules.station
            fits = (s for s in slots if desks[at[s]].present < rules.room[at[s]])
            situation.add_customer(next(fits, slots[0]), may_wait=True)
        yield situation.frozen()


class Exploration:
    """The states that have been listed, the moves among them, and the law that those give."""

    def __init__(self, rules: Rules, most: int) -> None:
        self.rules, self._most = rules, most
        self.index: dict[State, int] = {}
        self.states: list[State] = []
        self.listed: list[int] = []
        self._arcs: list[tuple[int, int, float]] = []
        self.notes: dict[tuple[Any, ...], list[tuple[int, float]]] = defaultdict(list)
        self._refuse_if_plainly_too_large()
        frontier = {self._number(state): 1.0 for state in _starts(rules)}
        goal, history = _FIRST_STATES, list[tuple[int, float]]()
        while True:
            self._grow(frontier, goal)
            frontier, missed = self._solve()
            # A speed that falls in a crowd can hide a second regime behind states that are rare.
            if not frontier or (missed < self._tolerance() and not rules.work.speed):
                return
            history.append((len(self.listed), -math.log(max(missed, 1e-300))))
            if goal >= most or self._is_hopeless(history):
                raise self._too_large()
            goal = min(int(goal * _GROWTH), most)

    def _tolerance(self) -> float:
        """A move that is missed may start a long stall, whose queue counts with its square."""
        work = self.rules.work
        repairs = [each.down.mean for each in work.behaviours.breakdowns.values()]
        longest = max([work.service_time[~work.is_delay[work.station]].max(initial=0), *repairs])
        moves_in_a_stall = max(longest * float(work.arrival.sum()), 1.0)
        return min(_MISSED, _STALLS_MISSED / moves_in_a_stall**2)

    def _too_large(self) -> TooLargeError:
        return TooLargeError(f"its chain needs more than {self._most:,} states")

    def _refuse_if_plainly_too_large(self) -> None:
        work = self.rules.work
        unlimited = np.isinf(np.minimum(work.room, work.crowd)) & (work.open_load > 0)
        ways = math.prod(
            math.comb(size + int((work.chain == chain).sum()) - 1, size)
            for chain, size in enumerate(work.populations)
        )
        is_spread = not work.can_fill.any() and ways > 10 * self._most
        if (
            is_spread
            or sum(work.populations) > self._most
            or 10 ** int(unlimited.sum()) > self._most
        ):
            raise self._too_large()

    def _is_hopeless(self, history: list[tuple[int, float]]) -> bool:
        """Whether the digits gained so far, as a power of the states, promise too few."""
        work = self.rules.work
        if len(history) < 4 or np.isfinite(np.minimum(work.room, work.crowd)[work.station]).all():
            return False
        (before, known), (size, digits) = history[-3], history[-1]
        power = math.log(max(digits, 1e-9) / max(known, 1e-9)) / math.log(size / before)
        return digits * (self._most / size) ** (max(power, 0) + 0.15) < -math.log(_MISSED)

    def _number(self, state: State) -> int:
        number = self.index.setdefault(state, len(self.states))
        if number == len(self.states):
            self.states.append(state)
        return number

    def _grow(self, frontier: dict[int, float], goal: int) -> None:
        done, heap = set(self.listed), [(-weight, n) for n, weight in frontier.items()]
        heapq.heapify(heap)
        while heap and len(self.listed) < goal:
            weight, tail = heapq.heappop(heap)
            if tail in done:
                continue
            done.add(tail)
            self.listed.append(tail)
            first = len(self._arcs)
            for rate, after, notes in transitions(self.rules, self.states[tail]):
                self._arcs.append((tail, self._number(after), rate))
                for note in notes:
                    self.notes[note].append((tail, rate))
                if len(self._arcs) > _ARCS_PER_STATE * self._most:
                    raise self._too_large()
            # Only the order of listing rests on this guess at each neighbour's weight.
            fastest = max((rate for _, _, rate in self._arcs[first:]), default=1.0)
            for _, head, rate in self._arcs[first:]:
                if head not in done:
                    heapq.heappush(heap, (weight * 0.7 * (rate / fastest) ** 0.3, head))

    def _solve(self) -> tuple[dict[int, float], float]:
        """Moves to unlisted states restart the chain. Returns the flow into each of those."""
        table = np.array(self._arcs).reshape(-1, 3)
        self.tails = table[:, 0].astype(int)
        self.heads = table[:, 1].astype(int)
        rates = table[:, 2]
        position = np.full(len(self.states), -1)
        position[self.listed] = np.arange(len(self.listed))
        beyond = position[self.heads] < 0
        arcs = Arcs(len(self.listed), position[self.tails], np.maximum(position[self.heads], 0))
        self.law = np.zeros(len(self.states))
        self.law[self.listed] = balance.long_run(arcs.matrix(rates))
        self.flow = self.law[self.tails] * rates
        into = np.bincount(self.heads[beyond], self.flow[beyond], len(position))
        frontier = {n: max(into[n], 1e-200) for n in np.flatnonzero(position < 0).tolist()}
        return frontier, float(into.sum() / (self.flow.sum() or 1))

    def rate_of(self, *note: Any) -> float:
        entries = np.array(self.notes.get(note, [])).reshape(-1, 2)
        return float(self.law[entries[:, 0].astype(int)] @ entries[:, 1])


class DetailedChain(Equilibrium):
    def __init__(self, work: Workload, most_states: int = QUICK_STATES) -> None:
        self._chain = Exploration(Rules(work), most_states)
        super().__init__(work, self._means(work), "ctmc", exact=True)

    def _means(self, work: Workload) -> Means:
        chain, pools = self._chain, range(len(work.behaviours.pools))
        busy, waiting, held, parked = np.zeros((4, work.size))
        taken, queued = np.zeros((2, len(pools)))
        parts: dict[Any, float] = defaultdict(float)
        for state, chance in zip(chain.states, chain.law.tolist(), strict=True):
            for k in chain.rules.used if chance else ():
                parts[k, state.desks[k]] += chance
            for number, (places, line) in enumerate(state.pools):
                taken[number] += chance * places
                for (slot, _, _), count in line:
                    parked[slot] += chance * count
                    queued[number] += chance * count
        for (k, desk), chance in parts.items():
            share = 0 if desk.is_down else min(1, work.servers[k] / max(desk.busy, 1))
            for (slot, _), count in desk.serving:
                busy[slot] += chance * count * share
                waiting[slot] += chance * count * (1 - share)
            for (slot, _), count in desk.line:
                waiting[slot] += chance * count
            for (slot, target), count in desk.blocked:
                table, at = (parked, target) if slot == PARKED else (held, slot)
                table[at] += chance * count
        served, lost, *fates = (
            np.array([chain.rate_of(kind, slot) for slot in range(work.size)])
            for kind in ("throughput", "lost", "left", "turned_away", "gave_up", "quit")
        )
        if ((held + parked > 0) & (served == 0)).any():
            raise NoExactMethodError("it can deadlock")
        by_pool = np.array([taken, queued, [chain.rate_of("entries", p) for p in pools]])
        left, turned_away, gave_up, quit = fates
        extras = Extras(left, turned_away, gave_up, quit, held, parked, by_pool)
        return Means(served, busy, waiting, lost, extras)

    @cached_property
    def _counts(self) -> Array:
        """A row for each station, and last the whole network."""
        states = self._chain.states
        return np.array([[*(desk.present for desk in s.desks), s.inside] for s in states]).T

    def count_law(self, station: int) -> CountLaw:
        return Table(np.trim_zeros(np.bincount(self._counts[station], self._chain.law), "b"))

    def total_law(self) -> CountLaw:
        return self.count_law(-1)

    def probability(self, totals: Mapping[int, int]) -> float:
        wanted = np.array(list(totals.values()))[:, None]
        return min(float(self._chain.law @ (self._counts[list(totals)] == wanted).all(axis=0)), 1.0)

    def found_at(self, station: int, slots: Array) -> CountLaw:
        rates = Counter[int]()
        for note in self._chain.notes:
            if note[0] == "found" and slots[note[1]]:
                rates[note[2]] += self._chain.rate_of(*note)  # type: ignore[assignment]
        return Table(np.bincount(list(rates), list(rates.values())))

    def admission_rate(self, total: int) -> float:
        chain, inside = self._chain, self._counts[-1]
        return float(chain.flow @ ((inside[chain.tails] <= total) & (inside[chain.heads] > total)))
