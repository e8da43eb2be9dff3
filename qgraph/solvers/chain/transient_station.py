"""One exponential station through time, with impatience and schedules, by uniformization.

A state is the number in service and the number waiting. After a shift ends, more can be in service
than there are servers. A tagged customer has the same states, counting only those ahead of it.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from qgraph.base.values import Array
from qgraph.errors import TooLargeError
from qgraph.model import features
from qgraph.model.schedule import steady
from qgraph.model.workload import Workload
from qgraph.solvers.chain.spreading import Moves

FEATURES = frozenset({features.ROOM, features.MAY_GROW, "patience", "paces", "shifts"})
_SETTLED, _SAME = 1e-8, 1e-11
_NEGLIGIBLE, _MOST_WORK, _MOST_STATES, _LONGEST_PIECE = 1e-14, 3e9, 300_000, 2000
_gauss = lru_cache(maxsize=100)(np.polynomial.legendre.leggauss)


def why_not(work: Workload) -> str | None:
    if work.size > 1 or work.kind != "open" or len(work.moves.tails):
        return "it is more than one open station"
    if any(not law.is_exponential for law in work.behaviours.patience.values()):
        return "its patience is not exponential"
    if work.behaviours.shifts and work.servers[work.station[0]] == math.inf:
        return "its schedule has unlimited servers"
    return features.why_not(work, FEATURES)


class Grid(NamedTuple):
    """The states while some number of servers is on duty, those with a free server first."""

    servers: int
    most_busy: int
    most_queued: int

    @property
    def size(self) -> int:
        return self.servers + (self.most_busy - self.servers + 1) * (self.most_queued + 1)

    @lru_cache(maxsize=256)  # noqa: B019
    def counts(self) -> tuple[Array, Array]:
        rows, queued = np.divmod(np.arange(self.size - self.servers), self.most_queued + 1)
        return np.append(np.arange(self.servers), self.servers + rows), np.append(
            np.zeros(self.servers, int), queued
        )

    @lru_cache(maxsize=256)  # noqa: B019
    def heads(self, room: float) -> Array:
        """By state, where it leads when a service ends, someone gives up, and someone comes."""
        busy, queued = self.counts()
        return self.position(
            np.array([np.maximum(busy - 1, 0), busy, busy]),
            np.array([queued, np.maximum(queued - 1, 0), queued + (busy + queued < room)]),
        )

    def position(self, busy: Array, queued: Array) -> Array:
        """Free servers first take from the queue. What lies beyond the grid goes to its edge."""
        taken = np.minimum(np.maximum(self.servers - busy, 0), queued)
        busy = np.minimum(busy + taken, self.most_busy)
        queued = np.minimum(queued - taken, self.most_queued)
        return np.where(
            busy < self.servers,
            busy,
            self.servers + (busy - self.servers) * (self.most_queued + 1) + queued,
        )


class Piece(NamedTuple):
    """A stretch of time in which nothing is scheduled to change."""

    start: float
    end: float
    rate: float
    grid: Grid
    law: Array  # At its start.
    area: Array  # The law's integral over it.


class _Followed(NamedTuple):
    before: tuple[Grid, Array]
    pieces: list[Piece]
    after: tuple[Grid, Array]


class TransientStation:
    """Followed from `edges[0]` to `edges[-1]`. Measures by step are of those who come in it.

    If `in_time` will be asked about a known `wait`, a cut there spares it a second pass.
    """

    def __init__(
        self, work: Workload, present: int, edges: Array, is_periodic: bool, wait: float
    ) -> None:
        self._wait = wait
        k, behaviours = int(work.station[0]), work.behaviours
        self._edges, self._room, self._service = edges, work.room[k], 1 / work.service_time[0]
        self._quit = 1 / behaviours.patience[0].mean if behaviours.patience else 0.0
        self._rate, self._pace = work.arrival[0], behaviours.paces.get(0, steady(1))
        load = present + self._rate * self._pace.values.max() / self._service
        enough = min(int(load + 12 * math.sqrt(load) + 30), self._room)
        self._shift = behaviours.shifts.get(
            k, steady(enough if work.is_delay[k] else min(work.servers[k], self._room))
        )
        self._generator = lru_cache(maxsize=200)(self._moves)
        self._known: dict[float, _Followed] = {}
        self._work_left, self.pieces = _MOST_WORK, list[Piece]()
        grid, law = Grid(0, 0, present), 1.0 * (np.arange(present + 1) == present)
        before, gap = np.array([0.0, present]), math.inf
        while True:  # If it is periodic, until a pass ends as it began.
            self.pieces.clear()
            grid, law = self._pass(grid, law)
            after = np.array([law @ counts for counts in grid.counts()])
            shrinking, gap = gap, float(np.abs(after - before).sum())
            # What is still to come is about a geometric series.
            if not is_periodic or gap <= _SETTLED * (1 + after.sum()) * max(
                1 - gap / shrinking, 1e-3
            ):
                break
            before = after

    def _pass(self, grid: Grid, law: Array) -> tuple[Grid, Array]:
        numbers = []
        for first, last in itertools.pairwise([self._edges[0], *self._edges.tolist()]):
            for start, end in self._stretches(first, last):
                grid, law = self._follow_again(grid, law, start, end)
            busy, queued = grid.counts()
            starting = np.clip(self._shift.at(last) - busy, 0, queued)
            numbers.append((law @ (busy + queued), law @ (queued - starting)))
        self.number, self.queue = np.array(numbers, dtype=float).T
        return grid, law

    def _stretches(self, start: float, end: float) -> Iterator[tuple[float, float]]:
        changes = [steps.changes(start, end) for steps in (self._pace, self._shift)]
        ahead = self._shift.changes(start, end + self._wait) - self._wait
        cuts = np.concatenate([[start, end], *changes, ahead[(start < ahead) & (ahead < end)]])
        return itertools.pairwise(np.unique(cuts).tolist())

    def _rates(self, grid: Grid, rate: float | None) -> tuple[Array, Array, Array]:
        """Where moves lead, their rates, and the rate of leaving. With no rate, for the tagged."""
        busy, queued = grid.counts()
        ends, quits, heads = busy * self._service, queued * self._quit, grid.heads(self._room)
        if rate is None:  # Once a server is free it has started, and is followed no more.
            heads, rates = heads[:2], [ends * (heads[0] >= grid.servers), quits]
        else:
            rates = [ends, quits, rate + 0 * ends]
        return (
            heads.T,
            np.array(rates).T,
            ends + quits + (self._quit if rate is None else rate),
        )

    def _moves(self, grid: Grid, rate: float | None) -> Moves:
        return Moves.of(*self._rates(grid, rate))

    def _charge(self, grid: Grid, steps: float) -> None:
        self._work_left -= (grid.size + 1000) * steps
        if self._work_left < 0 or grid.size > _MOST_STATES:
            raise TooLargeError("its chain would take too long")

    def _follow_again(self, grid: Grid, law: Array, start: float, end: float) -> tuple[Grid, Array]:
        """A queue soon forgets how its period began, and from there on the last pass holds."""
        if (
            (known := self._known.get(start)) is not None
            and known.before[0] == grid
            and np.abs(known.before[1] - law).sum() < _SAME
        ):
            self.pieces += known.pieces
            return known.after
        count, after = len(self.pieces), self._follow(grid, law, start, end)
        self._known[start] = _Followed((grid, law), self.pieces[count:], after)
        return after

    def _follow(self, grid: Grid, law: Array, start: float, end: float) -> tuple[Grid, Array]:
        rate = float(self._rate * self._pace.at(start))
        servers = int(self._shift.at(start))
        while start < end:
            busy, queued = (counts[law > _NEGLIGIBLE] for counts in grid.counts())
            most_busy, longest = max(servers, int(busy.max())), int(queued.max())
            overtime = most_busy - servers
            pace = rate + most_busy * self._service + longest * self._quit
            # Overtime multiplies the states, so the grid is drawn anew once that has run out.
            steps = min(4 * overtime + 100, _LONGEST_PIECE) if overtime else _LONGEST_PIECE
            stop = end if pace * (end - start) < 1.5 * steps else start + steps / pace
            spare = 8 + longest // 8
            while True:
                new = Grid(
                    servers,
                    most_busy,
                    int(min(longest + spare, self._room - min(servers, self._room))),
                )
                new = new._replace(most_queued=max(new.most_queued, longest))
                self._charge(new, pace * (stop - start))
                before = np.bincount(new.position(*grid.counts()), law, new.size)
                after, area = self._generator(new, rate).spread(before, np.array([stop - start]))
                in_service, waiting = new.counts()
                at_edge = (
                    (waiting == new.most_queued)
                    & (in_service >= servers)
                    & (in_service + waiting < self._room)
                )
                if rate * area[at_edge].sum() < 1e-11:
                    break
                spare *= 3
            self.pieces.append(Piece(start, stop, rate, new, before, area))
            grid, law, start = new, after[0], stop
        return grid, law

    def _by_step(self, values: Any) -> Array:
        steps = np.searchsorted(self._edges, [piece.start for piece in self.pieces], "right") - 1
        return np.bincount(steps, values, len(self._edges) - 1)

    def _admitted(self, grid: Grid) -> Array:
        return np.add(*grid.counts()) < self._room

    @cached_property
    def came(self) -> Array:
        return self._by_step([piece.rate * (piece.end - piece.start) for piece in self.pieces])

    @cached_property
    def joined(self) -> Array:
        return self._by_step([p.rate * p.area @ self._admitted(p.grid) for p in self.pieces])

    @cached_property
    def busy_time(self) -> Array:
        return self._by_step([piece.area @ piece.grid.counts()[0] for piece in self.pieces])

    @cached_property
    def duty(self) -> Array:
        """The servers' time on duty, with their overtime."""
        return self._by_step(
            [p.area @ np.maximum(p.grid.counts()[0], p.grid.servers) for p in self.pieces]
        )

    def _tagged(self, grid: Grid, servers: int) -> tuple[Grid, Array, Array]:
        """The grid with other servers on duty; where each state goes; and if it still waits."""
        busy, queued = grid.counts()
        new = Grid(servers, max(grid.most_busy, servers), grid.most_queued)
        position = new.position(busy, queued)
        return new, position, (position >= servers) & (busy >= grid.servers)

    def _waiting_on(self, grid: Grid, waiting: Array, start: float) -> float:
        """The time that these tagged customers will still wait, in all."""
        total, span, floor = 0.0, self._edges[1] - self._edges[0], 1e-11 * waiting.sum()
        while waiting.sum() > max(floor, 1e-200):
            if (
                self._shift.period == math.inf
                and start >= self._shift.times[-1]
                and not (self._shift.mean or self._quit)
            ):
                return math.inf
            new, position, stays = self._tagged(grid, int(self._shift.at(start)))
            moves = self._generator(new, None)
            end = min(
                [start + min(span, 200 / moves.pace), *self._shift.changes(start, start + span)]
            )
            self._charge(new, moves.pace * (end - start))
            still = np.bincount(position, waiting * stays, new.size)
            after, area = moves.spread(still, np.array([end - start]))
            grid, waiting, start, total = new, after[0], end, total + area.sum()
            span = min(2 * span, self._shift.period, 1e100)
        return total

    @cached_property
    def waited(self) -> Array:
        """Those who come in a piece are followed beside the queue itself, and then alone."""
        totals, self._work_left = [], math.inf
        for piece in self.pieces:
            grid = piece.grid
            own, tagged, size = self._rates(grid, piece.rate), self._rates(grid, None), grid.size
            joins = piece.rate * (self._admitted(grid) & (grid.counts()[0] >= grid.servers))
            # An arrival also leaves a copy of the state that it found among the tagged states.
            heads = np.block([[own[0], size + np.arange(size)[:, None]], [size + tagged[0]] * 2])
            rates = np.block([[own[1], joins[:, None]], [tagged[1], 0 * tagged[1]]])
            both = Moves.of(heads, rates, np.append(own[2], tagged[2]))
            span = np.array([piece.end - piece.start])
            after, area = both.spread(np.append(piece.law, 0 * piece.law), span)
            totals.append(
                area[grid.size :].sum() + self._waiting_on(grid, after[0, grid.size :], piece.end)
            )
        return self._by_step(totals)

    @property
    def gave_up(self) -> Array:
        return self.waited * self._quit if self._quit else 0 * self.came

    def _starts_by(self, grid: Grid, starts: Array, wait: float) -> Array:
        """By the time of coming and the state found, the chance of a start within the wait.

        The same changes of shift lie within the wait after each of these times.
        """
        changes = self._shift.changes(starts[0], starts[0] + wait).tolist()
        grids, links = [grid], []
        for change in changes:
            new, *link = self._tagged(grids[-1], int(self._shift.at(change)))
            grids.append(new)
            links.append(link)
        cuts = np.array(np.broadcast_arrays(starts, *changes, starts + wait))
        chances = np.zeros((len(starts), grids[-1].size))
        for k in reversed(range(len(grids))):
            first = grids[k].servers  # The state of the head of the queue, who is next to start.
            gains = (np.arange(grids[k].size) == first) * first * self._service
            spans = np.maximum(cuts[k + 1] - cuts[k], 0)
            chances = self._generator(grids[k], None).earlier(chances, gains, spans)
            if k:
                position, stays = links[k - 1]
                chances = np.where(stays, chances[:, position], 1)
        chances[:, : grid.servers] = 1
        return chances

    def in_time(self, wait: float) -> Array:
        """By step, how many of those who come start their service within this wait."""
        totals = []
        for piece in self.pieces:
            grid, admitted = piece.grid, self._admitted(piece.grid)
            # Only those who come shortly before a change of shift can be touched by it.
            ahead = self._shift.changes(piece.start, piece.end + wait) - wait
            cuts = np.unique(np.clip([piece.start, *ahead, piece.end], piece.start, piece.end))
            total = 0.0
            if piece.rate and len(ahead):
                total = self._across_changes(piece, cuts, wait)
            elif piece.rate:
                chances = self._starts_by(grid, np.array([piece.start]), wait)
                total = piece.area @ (admitted * chances[0])
            totals.append(piece.rate * total)
        return self._by_step(totals)

    def _across_changes(self, piece: Piece, cuts: Array, wait: float) -> float:
        moves, law, total = self._generator(piece.grid, piece.rate), piece.law, 0.0
        admitted = self._admitted(piece.grid)
        for start, end in itertools.pairwise(cuts.tolist()):
            if not len(self._shift.changes(middle := (start + end) / 2, middle + wait)):
                laws, area = moves.spread(law, np.array([end - start]))
                chances = self._starts_by(piece.grid, np.array([middle]), wait)
                total += area @ (admitted * chances[0])
            else:
                nodes, weights = _gauss(5 + int(math.sqrt(moves.pace * (end - start))))
                spans = (end - start) * (nodes + 1) / 2
                laws, _ = moves.spread(law, np.append(spans, end - start))
                chances = self._starts_by(piece.grid, start + spans, wait)
                total += (laws[:-1] * admitted * chances).sum(axis=1) @ weights * (end - start) / 2
            law = laws[-1]
        return total
