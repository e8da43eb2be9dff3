"""A network of one class and exponential times, whose state is the count at each station."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qgraph.base.arcs import Arcs
from qgraph.base.values import Array
from qgraph.errors import TooLargeError
from qgraph.laws.count_law import MOST_ENTRIES
from qgraph.model import features
from qgraph.model.workload import Workload
from qgraph.queues.station import Station
from qgraph.solvers.chain.count_space import CountSpace

# With these, the counts alone are a Markov chain. The order of service does not change them.
FEATURES = frozenset(
    {features.SPEED, features.ROOM, features.MAY_GROW, "ps", "lcfs-pr", "lcfs", "random"}
)


@dataclass(frozen=True, eq=False)
class OneClass:
    """Nodes are the slots. Under a capacity the outside is one more, and the network is closed."""

    stations: list[Station]
    rate: Array
    room: Array
    arrival: Array
    flow: Array
    moves: Arcs
    probability: Array
    leave: Array
    population: int | None
    outside: int | None

    @classmethod
    def of(cls, work: Workload) -> OneClass:
        stations = [work.rates_of(k) for k in work.station.tolist()]
        room = np.where(work.can_fill, work.room, np.inf)[work.station]
        if work.capacity == math.inf:
            population = work.populations[0] if work.populations else None
            rates = (stations, 1 / work.service_time, room, work.arrival, work.flow)
            return cls(*rates, work.moves, work.probability, work.leave, population, None)
        size, total = work.size, work.arrival.sum()
        exits, entries = np.flatnonzero(work.leave), np.flatnonzero(work.arrival)
        moves = Arcs(
            size + 1,
            np.concatenate([work.moves.tails, exits, np.full(len(entries), size)]),
            np.concatenate([work.moves.heads, np.full(len(exits), size), entries]),
        )
        return cls(
            [*stations, Station()],
            np.append(1 / work.service_time, total),
            np.append(room, np.inf),
            np.zeros(size + 1),
            np.append(work.flow, total),
            moves,
            np.concatenate([work.probability, work.leave[exits], work.arrival[entries] / total]),
            np.zeros(size + 1),
            int(work.capacity),
            size,
        )

    @cached_property
    def onward(self) -> list[list[tuple[int, float]]]:
        """By node, where customers go and with what probability; -1 is out of the network."""
        rows = [[(-1, chance)] if chance else [] for chance in self.leave.tolist()]
        ends = (self.moves.tails.tolist(), self.moves.heads.tolist(), self.probability.tolist())
        for tail, head, chance in zip(*ends, strict=True):
            rows[tail].append((head, chance))
        return rows

    def closed_space(self, nodes: list[int], customers: int) -> CountSpace:
        """These nodes' counts; the customers that they lack are at the other nodes."""
        if customers > MOST_ENTRIES:
            raise TooLargeError(f"A chain holds at most {MOST_ENTRIES:,} customers.")
        costs = [np.arange(int(min(self.room[node], customers)) + 1) for node in nodes]
        return CountSpace(costs, customers, tight=len(nodes) == len(self.stations))

    def targets(
        self, space: CountSpace, nodes: list[int], among: Array, source: int | None, head: int
    ) -> tuple[Array, Array | None]:
        """Where the states go as a customer leaves `source` for `head`, and where it is lost.

        A node that is not among `nodes` is not followed. -1 marks a state outside the space.
        """
        down = None if source is None else nodes.index(source)
        up = nodes.index(head) if head in nodes else None
        result = space.step(among, down, up)
        if up is None or self.room[head] == np.inf or head == source:
            return result, None
        full = space.counts[up, among] >= self.room[head]
        refund = nodes.index(self.outside) if self.outside in nodes else None
        result[full] = space.step(among[full], down, refund)
        return result, full

    def events(
        self, space: CountSpace, nodes: list[int]
    ) -> Iterator[tuple[int | None, int, Array, Array]]:
        """Each kind of event: its source, its head, the states where it can occur, its rates."""
        everywhere = np.arange(space.counts.shape[1])
        for row, node in enumerate(nodes):
            if self.arrival[node]:
                yield None, node, everywhere, np.full(len(everywhere), self.arrival[node])
            among = np.flatnonzero(space.counts[row])
            rates = self.rate[node] * self.stations[node].rate_at(space.counts[row, among])
            for head, chance in self.onward[node]:
                yield node, head, among, rates * chance
