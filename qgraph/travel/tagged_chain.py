"""The exact law of a trip with overtaking: the absorption time of the tagged customer's chain.

A state is (stage, the others' counts, departures to wait for before a server is free).
An open network's counts are cut to a likely set, and the chance of leaving it is checked.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from qgraph.base.values import Array
from qgraph.laws import phases
from qgraph.laws.phases import Phases
from qgraph.solvers.chain.count_space import CountSpace, fan_out, likely_counts
from qgraph.solvers.chain.one_class import OneClass
from qgraph.travel.itinerary import Itinerary, Watch, watches

_FINISH, _OVERFLOW, _LOST = -1, -2, -3


class Stage:
    def __init__(self, net: OneClass, node: int, watch: Watch, space: CountSpace) -> None:
        self.node, self.nodes, self.behind, self.space = node, watch.nodes, watch.behind, space
        self.row, self.station = watch.nodes.index(node), net.stations[node]
        self.first = 0

    def waits(self, counts: Array) -> Array:
        """The departures that a newcomer waits for, when it finds this many."""
        return np.maximum(counts - self.station.servers + 1, 0).astype(np.int64)

    def _copies(self, counts: Array) -> Array:
        # If nobody behind matters, the count is of those ahead, and it fixes the wait.
        return self.waits(counts) + 1 if self.behind else np.ones(len(counts), dtype=np.int64)

    @cached_property
    def size(self) -> float:
        return self.space.size({self.row: self._copies(np.arange(len(self.space.costs[self.row])))})

    @cached_property
    def states(self) -> tuple[Array, Array, Array]:
        """Each state's count vector and wait, and each count vector's first state."""
        here = self.space.counts[self.row]
        copies = self._copies(here)
        vector, wait = fan_out(copies)
        return vector, wait if self.behind else self.waits(here), np.cumsum(copies) - copies

    def index(self, vector: Array, wait: Array) -> Array:
        inside = self.first + self.states[2][vector] + wait * self.behind
        return np.where(vector < 0, _OVERFLOW, inside)

    def joining(self, counts: Array) -> Array:
        """The states of a newcomer who finds these counts at the stage's nodes."""
        return self.index(self.space.find(counts), self.waits(counts[self.row]))


class TaggedChain:
    """Sized on construction; `build` does the work. `missed` bounds an open network's cut."""

    def __init__(self, net: OneClass, trip: Itinerary, missed: float, costs: Any = None) -> None:
        self.trip = trip
        kept = np.ones(net.moves.size, dtype=bool)
        if net.population is None and costs is None:
            # What the trip cannot disturb sends Poisson flows, by Burke's theorem.
            kept = net.moves.reach(net.moves.mask([trip.nodes[s] for s in trip.entry]))
            fed = net.flow[net.moves.tails] * net.probability * ~kept[net.moves.tails]
            net = replace(net, arrival=net.arrival + np.bincount(net.moves.heads, fed, len(kept)))
        self.net, watched = net, watches(net, trip, kept)
        nodes = sorted({node for watch in watched for node in watch.nodes})
        if net.population is None and costs is None:
            self.laws = {k: net.stations[k].count_law(net.flow[k] / net.rate[k]) for k in nodes}
            tails, budget = likely_counts(list(self.laws.values()), missed)
            costs = dict(zip(nodes, tails, strict=True)), budget
        spaces: dict[tuple[int, ...], CountSpace] = {}
        self.stages = []
        for node, watch in zip(trip.nodes, watched, strict=True):
            if net.population is not None:
                space = net.closed_space(watch.nodes, net.population - 1)
                space = space if watch.behind else replace(space, tight=False)
            else:
                space = CountSpace([costs[0][k] for k in watch.nodes], costs[1])
            space = spaces.setdefault((*watch.nodes, watch.behind), space)
            self.stages.append(Stage(net, node, watch, space))

    @cached_property
    def size(self) -> float:
        return sum(stage.size for stage in self.stages)

    @cached_property
    def arcs(self) -> float:
        net = self.net
        kinds = [
            sum(len(net.onward[k]) + bool(net.arrival[k]) for k in s.nodes) for s in self.stages
        ]
        # Among few customers, most stations are empty most of the time.
        crowd = math.inf if net.population is None else net.population
        shares = [min(1, crowd / len(stage.nodes)) for stage in self.stages]
        return sum(s.size * (1 + k * f) for s, k, f in zip(self.stages, kinds, shares, strict=True))

    @cached_property
    def pace(self) -> float:
        """A bound on any state's total rate out."""
        net, paces = self.net, []
        for stage in self.stages:
            tops = [
                net.rate[k] * net.stations[k].rate_at(np.arange(1, len(cost) + 1)).max()
                for k, cost in zip(stage.nodes, stage.space.costs, strict=True)
            ]
            paces.append(sum(tops) + net.arrival[stage.nodes].sum())
        return max(paces)

    def build(self, starts: dict[int, tuple[Array, Array]]) -> tuple[Phases, Array, Array]:
        """The chain, with its rates of overflow and of loss.

        `starts` gives, by first stage, counts found at its nodes and their probabilities.
        """
        size = 0
        for stage in self.stages:
            stage.first, size = size, size + len(stage.states[0])
        start = np.zeros(size)
        ends = {end: np.zeros(size) for end in (_FINISH, _OVERFLOW, _LOST)}
        for number, (counts, chances) in starts.items():
            start += np.bincount(self.stages[number].joining(counts), chances, size)
        found = []
        for number, stage in enumerate(self.stages):
            for among, targets, rates in [*self._own_moves(number), *self._others_moves(stage)]:
                for end, totals in ends.items():
                    totals[stage.first + among[targets == end]] += rates[targets == end]
                moving = (targets >= 0) & (rates > 0)
                tails, heads = stage.first + among[moving], targets[moving]
                found.append((tails.astype(np.int32), heads.astype(np.int32), rates[moving]))
        tails, heads, rates = (np.concatenate(side) for side in zip(*found, strict=True))
        found.clear()
        numbers = np.repeat(np.arange(len(self.stages)), [len(s.states[0]) for s in self.stages])
        chain = phases.from_arcs(start, tails, heads, rates, ends[_FINISH], numbers)
        return chain, ends[_OVERFLOW], ends[_LOST]

    def _own_moves(self, number: int) -> list[tuple[Array, Array, Array]]:
        net, stage = self.net, self.stages[number]
        vector, wait, _ = stage.states
        served = np.flatnonzero(wait == 0)
        counts = stage.space.counts[:, vector[served]]
        rates = net.rate[stage.node] * stage.station.speed_at(counts[stage.row] + 1)
        moves = []
        for following, chance in self.trip.onward[number]:
            targets = np.full(len(served), _FINISH)
            if following >= 0:
                after = self.stages[following]
                found = counts[[stage.nodes.index(k) for k in after.nodes]]
                targets = after.joining(found)
                targets[found[after.row] >= net.room[after.node]] = _LOST
            moves.append((served, targets, rates * chance))
        return moves

    def _others_moves(self, stage: Stage) -> list[tuple[Array, Array, Array]]:
        net, space, node = self.net, stage.space, stage.node
        vector, wait, _ = stage.states
        # The tagged customer takes up one place at its own station.
        net = replace(net, room=net.room - (np.arange(len(net.room)) == node))
        moves = []
        for source, head, vectors, rates in net.events(space, stage.nodes):
            if head == node and not stage.behind:
                if source is None:
                    continue
                head = -1
            target = np.full(space.counts.shape[1], -1)
            rate = np.zeros(space.counts.shape[1])
            target[vectors] = net.targets(space, stage.nodes, vectors, source, head)[0]
            rate[vectors] = rates
            among = np.flatnonzero(rate[vector])
            rates, left = rate[vector[among]], wait[among]
            if source == node:
                others = space.counts[stage.row, vector[among]]
                working = np.minimum(others + 1, stage.station.servers) - (left == 0)
                rates = (
                    rates
                    * working
                    * stage.station.speed_at(others + 1)
                    / stage.station.rate_at(others)
                )
                left = np.maximum(left - 1, 0)
            moves.append((among, stage.index(target[vector[among]], left), rates))
        return moves
