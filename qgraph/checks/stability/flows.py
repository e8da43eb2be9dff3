"""Bounds on the traffic of open classes, where losses and choices leave it unknown.

Whatever the rules are, long-run rates balance at every slot and fit the stations' capacities. So a
linear programme over those rates bounds each load from both sides.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from math import comb
from typing import Any

import numpy as np
from scipy import sparse

from qgraph.base.arcs import Arcs
from qgraph.base.values import Array
from qgraph.errors import QGraphError
from qgraph.model.behaviours import Row
from qgraph.model.features import service_range
from qgraph.model.model import FCFS, OPEN, SRPT
from qgraph.model.workload import Workload
from qgraph.queues.overload import FULL
from qgraph.solvers.choice import exact_equilibrium
from qgraph.solvers.traffic import open_flow, with_copies

_MOST_SLOTS, _MOST_PROGRAMMES = 20_000, 30
_MARGIN = 1e-7  # The programme's own tolerance, within which nothing is proven.


class Flows:
    def __init__(self, work: Workload) -> None:
        self.work, self.behaviours = work, work.behaviours
        self.is_open = work.chain == OPEN
        self._programmes_left = _MOST_PROGRAMMES

    @cached_property
    def _joins_a_crowd(self) -> Array:
        """By slot, the share of those who come that a very long queue would have to serve."""
        work, share = self.work, 1.0 * self.is_open
        for slot, chances in self.behaviours.balking.items():
            share[slot] *= 1 - chances[-1] if chances.max() < 1 else 0
        # One who has been interrupted no longer gives up, and under sharing nobody waits a turn.
        runs_out = (work.is_in_turn & (work.discipline != SRPT)) | work.waits_for_pool
        share[work.slots_with(self.behaviours.patience) & runs_out[work.station]] = 0
        dropping = (k for pool in self.behaviours.pools if pool.drops for k in pool.stations)
        share[work.stations_with(dropping)[work.station]] = 0
        share[
            work.slots_with(self.behaviours.turning_away(work.station)) | work.is_surely_cancelled
        ] = 0
        return share

    @cached_property
    def _may_give_up(self) -> Array:
        """By slot. Whatever the order, some do while the station is stalled or its servers held.

        Where the shortest go first, the long ones may never start, and so give up too.
        """
        work = self.work
        is_held = work.can_stall | work.is_held_in_calls | work.may_be_blocked
        is_held |= work.discipline == SRPT
        return work.slots_with(self.behaviours.patience) & is_held[work.station]

    @cached_property
    def must_serve(self) -> Array:
        """By station, whether too much work makes a queue grow, there or behind it."""
        return ~self.work.can_fill | self.work.stations_with(self.behaviours.blocking)

    @cached_property
    def _is_chosen(self) -> Array:
        """By move, whether it is one of a choice among queues."""
        return self.work.slots_with(self.behaviours.choosing)[self.work.moves.tails]

    def _traffic(self, is_stopped: Array, is_left_out: Array) -> Array:
        """If some slots, and some moves, passed nobody on."""
        work = self.work
        passed_on = ~is_stopped[work.moves.tails] & ~is_left_out
        passed_on = passed_on * work.surely_goes_on[work.moves.tails]
        passing = [s for s, table in self.behaviours.replays.items() if table.period == np.inf]
        chances = work.probability * passed_on * self.is_open[work.moves.tails]
        leave = np.maximum(1 - np.bincount(work.moves.tails, chances, work.size), work.leave)
        flow = open_flow(work.moves, chances, leave, work.arrival * ~work.slots_with(passing))
        if not (self.behaviours.forks or self.behaviours.calls):
            return flow
        forking = {s: fork for s, fork in self.behaviours.forks.items() if not is_stopped[s]}
        calls = {s: self._sure_attempts(s) for s in work.sure_calls if not is_stopped[s]}
        behaviours = replace(self.behaviours, forks=forking, calls=calls)
        thinned = replace(work, probability=chances, behaviours=behaviours)
        return with_copies(thinned, flow)

    def _sure_attempts(self, slot: int) -> Row:
        """Those that are not cancelled, or that cost their whole time though they may be."""
        work = self.work
        pairs = zip(work.sure_calls[slot], self.behaviours.callings[slot], strict=True)
        row = []
        for (head, attempts), call in pairs:
            # One of two hedged attempts is served to its end, but may be the one with less to do.
            is_shortened = call.cancel and call.hedge < np.inf and not work.is_exponential[head]
            is_shortened &= (
                work.servers[work.station[head]] > 1 or work.discipline[work.station[head]] != FCFS
            )
            row.append((head, 0.0 if call.is_cut_off or is_shortened else attempts))
        return tuple(row)

    @cached_property
    def _is_hedged(self) -> Array:
        """By slot: of two attempts that start there, only the one that ends first goes on."""
        calls = self.behaviours.calls_made()
        return self.work.slots_with(h for _, h, c in calls if c.cancel and c.hedge < np.inf)

    def sure(self, is_stopped: Array | bool = False) -> Array:
        """By slot, the traffic that a long queue there would have to serve, at the least."""
        work = self.work
        unsure = self._is_chosen & (
            not self._choice_is_forgotten
            or self.work.can_be_shed[work.moves.heads[self._is_chosen]].any()
        )
        # That some at a slot can be cancelled does not spare it the others.
        may_stop = work.can_refuse | work.slots_with(self.behaviours.patience)
        may_stop |= work.has_cancelling_deadline | self._is_hedged
        flow = self._traffic(may_stop | is_stopped, unsure)
        flow[work.moves.heads[self._is_chosen]] = 0
        # A station that blocks turns away only those who hold no server.
        blocks = (work.stations_with(self.behaviours.blocking) & work.can_fill)[work.station]
        return (
            np.maximum(flow - work.arrival * blocks, 0) * self._joins_a_crowd * ~self._may_give_up
        )

    def in_doubt(self) -> Array:
        """By station, whether the most traffic that can come is too much for it."""
        work, behaviours = self.work, self.behaviours
        unlimited = self.must_serve & np.isfinite(work.top_rate)
        weights = self._joins_a_crowd * work.service_time
        steers = behaviours.overflow or behaviours.abandon or behaviours.choosing
        doubted = unlimited & (work.by_station(work.flow * weights) >= FULL * work.top_rate)
        if steers:
            after = work.all_ways.beyond(
                work.slots_with([*behaviours.overflow, *behaviours.abandon, *behaviours.choosing])
            )
            doubted |= unlimited & (work.by_station(weights * after) > 0)
        if not (doubted.any() or self._endless_retries.any()):
            return doubted
        if not (behaviours.overflow or behaviours.abandon):
            doubted &= ~self._fit_whatever_is_chosen(weights)
        doubted &= ~self._shared_out(doubted)
        for station in np.flatnonzero(doubted).tolist():
            most = self._most(weights * (work.station == station))
            doubted[station] = most >= work.top_rate[station] * (1 - _MARGIN)
        return doubted | self._endless_retries

    @cached_property
    def _endless_retries(self) -> Array:
        """By station: on a loop that customers who are not served can circle without loss."""
        work = self.work
        tails, heads, _ = self.behaviours.arcs("overflow", "abandon")
        keeps = (work.share_kept("overflow") == 1) | (work.share_kept("abandon") == 1)
        ways = work.own_ways
        looping = (
            (ways.component[tails] == ways.component[heads]) & keeps[tails] & self.is_open[tails]
        )
        on_loop = np.isin(ways.component, ways.component[tails[looping]])
        # Round one queue, they keep it busy. Round several, they could starve each in turn.
        queues = np.unique([ways.component, work.station], axis=1)
        counts = np.bincount(queues[0], ~work.is_delay[queues[1]])
        # Even one queue must in the end serve all who enter the loop, however many that is.
        chosen = work.moves.heads[self._is_chosen]
        extra = ways.reach(ways.mask(np.append(heads[~looping], chosen)))
        is_full = work.by_station(work.flow * work.service_time) >= FULL * work.top_rate
        may_fill = (extra | is_full[work.station]) & ~work.is_delay[work.station]
        return work.by_station(on_loop & ((counts[ways.component] > 1) | may_fill)) > 0

    @cached_property
    def _groups(self) -> dict[tuple[int, ...], list[int]]:
        """The sets of stations among which queues are chosen, each with the slots that choose."""
        work, found = self.work, dict[tuple[int, ...], list[int]]()
        for slot in self.behaviours.shortest_queue:
            stations = work.station[work.moves.successors[slot]]
            found.setdefault(tuple(sorted(stations.tolist())), []).append(slot)
        return found

    @cached_property
    def _choice_is_forgotten(self) -> bool:
        """Whether customers go on in the same way whichever queue they chose."""
        work = self.work
        starts = np.searchsorted(work.moves.tails, np.arange(work.size + 1)).tolist()
        ways = list(zip(work.moves.heads.tolist(), work.probability.tolist(), strict=True))
        return not self.behaviours.forks.keys() & set(
            work.moves.heads[self._is_chosen].tolist()
        ) and all(
            len(
                {
                    tuple(ways[starts[head] : starts[head + 1]])
                    for head in work.moves.successors[slot]
                }
            )
            == 1
            for slot in self.behaviours.choosing
        )

    def _fit_whatever_is_chosen(self, weights: Array) -> Array:
        work = self.work
        chosen = work.by_station(work.moves.mask(work.moves.heads[self._is_chosen])) > 0
        fits = work.by_station(work.flow * weights) < FULL * work.top_rate
        return fits & ~chosen & self._choice_is_forgotten

    def _shared_out(self, doubted: Array) -> Array:
        """By station, whether it is in a group that the shortest queue is proven to keep stable.

        That holds if no set of the group gets more than it can do from those who compare only
        queues in that set (Foss and Chernova, 1998).
        """
        work, proven = self.work, np.zeros(len(self.work.stations), dtype=bool)
        if not self._groups:
            return proven
        ways, most = work.all_ways, service_range(work)[1]
        feeders = np.bincount(work.station[ways.heads], minlength=len(proven)) + work.by_station(
            work.arrival > 0
        )
        is_known = self._choice_is_forgotten and not (
            self.behaviours.overflow or self.behaviours.abandon
        )
        for group, slots in self._groups.items():
            members, compared = list(group), {self.behaviours.shortest_queue[s] for s in slots}
            is_own = (feeders[members] == len(slots)).all() and len(set(group)) == len(group)
            if not (
                doubted[members].any()
                and is_own
                and len(compared) == 1
                and self.is_open[slots].all()
            ):
                continue
            inflow = (
                work.flow[slots].sum() if is_known else self._most(work.slots_with(slots) * 1.0)
            )
            rates = np.cumsum(np.sort(work.top_rate[members] / np.maximum(most[members], 1e-300)))
            size, count = len(members), compared.pop() or len(members)
            shares = np.array([comb(k, count) / comb(size, count) for k in range(1, size + 1)])
            has_limit = work.can_fill[members].any()
            proven[members] = not has_limit and (inflow * shares < rates * FULL).all()
        return proven

    @cached_property
    def _programme(self) -> dict[str, Any]:
        """Unknowns: by slot those served, turned away and giving up; then each chosen move."""
        work, size, chosen = self.work, self.work.size, np.flatnonzero(self._is_chosen)
        width, moves, eye = 3 * size + len(chosen), work.moves, sparse.eye_array(size)

        def ways(*kinds: str) -> Any:
            tails, heads, weights = self.behaviours.arcs(*kinds)
            return Arcs(size, heads, tails).matrix(weights)

        def by_slot(ends: Array) -> Any:
            return sparse.csr_array(
                (np.ones(len(chosen)), (ends[chosen], np.arange(len(chosen)))), (size, len(chosen))
            )

        onward = moves.reversed().matrix(work.probability * ~self._is_chosen) + ways("forks")
        inflow = sparse.hstack(
            [onward, ways("overflow"), ways("abandon"), by_slot(moves.heads)], format="csr"
        )
        ended = sparse.hstack([eye, eye, eye, sparse.csr_array((size, len(chosen)))], format="csr")
        chooses = sparse.diags_array(1.0 * work.slots_with(self.behaviours.choosing))
        choices = sparse.hstack(
            [chooses, sparse.csr_array((size, 2 * size)), -by_slot(moves.tails)], format="csr"
        )
        demand = sparse.csr_array(
            (work.service_time, (work.station, np.arange(size))), (len(work.stations), width)
        )
        can = [
            self.is_open,
            work.can_refuse,
            work.slots_with(self.behaviours.patience),
            np.ones(len(chosen)),
        ]
        upper = np.where(np.concatenate(can), np.inf, 0)
        return {
            "inflow": inflow,
            "ended": ended,
            "choices": choices,
            "demand": demand,
            "upper": upper,
        }

    def _most(self, weights: Array) -> float:
        """The most of a weighted sum of the rates into slots. No station does more than it can."""
        from scipy.optimize import linprog

        work, self._programmes_left = self.work, self._programmes_left - 1
        if work.size > _MOST_SLOTS or self._programmes_left < 0:
            return np.inf
        p = self._programme
        scale = work.arrival.sum()
        limited = np.isfinite(work.top_rate)
        found = linprog(
            -(weights @ p["inflow"]) / weights.max(),
            sparse.vstack([p["ended"] - p["inflow"], p["demand"][np.flatnonzero(limited)] * scale]),
            np.append(work.arrival / scale, work.top_rate[limited]),
            p["choices"],
            np.zeros(work.size),
            np.column_stack([0 * np.isinf(p["upper"]), p["upper"]]),
        )
        return (
            weights @ work.arrival - found.fun * weights.max() * scale
            if found.status == 0
            else np.inf
        )

    def is_too_much(self, load: float) -> bool:
        is_random = self.work.arrival_scv[self.work.arrival > 0].all()
        return bool(load > 1 + _MARGIN or (is_random and abs(load - 1) < 1e-13))

    def least_load(self) -> tuple[Array, float] | None:
        """The stations that are fullest when the traffic is spread at its best, and their load."""
        from scipy.optimize import linprog

        work = self.work
        if work.size > 10 * _MOST_SLOTS:
            return None
        p = self._programme
        scale = work.arrival.sum()
        limited = np.flatnonzero(np.isfinite(work.top_rate))
        shares = sparse.diags_array(scale / work.best_rate[limited]) @ p["demand"][limited]
        balance = sparse.vstack([p["ended"] - p["inflow"], p["choices"]])
        found = linprog(
            np.append(np.zeros(len(p["upper"])), 1),
            sparse.hstack([shares, -np.ones((len(limited), 1))]),
            np.zeros(len(limited)),
            sparse.hstack([balance, sparse.csr_array((balance.shape[0], 1))]),
            np.append(work.arrival / scale, np.zeros(work.size)),
            np.column_stack([np.zeros(len(p["upper"]) + 1), np.append(p["upper"], np.inf)]),
            options={"time_limit": 20},
        )
        if found.status != 0:
            return None
        return work.stations_with(limited[found.ineqlin.marginals < -1e-9]), float(found.fun)

    def exact(self, doubted: Array) -> Array | None:
        """By slot, the traffic into these stations, if what comes before them can be solved."""
        work, here = self.work, doubted[self.work.station]
        before = work.all_ways.reversed().beyond(here)
        before = work.by_station(before)[work.station] > 0
        is_apart = not (self.behaviours.choosing or self.behaviours.pools or self.behaviours.forks)
        is_apart &= not doubted[list(self.behaviours.blocking)].any() and self.is_open[before].all()
        if not is_apart or self._endless_retries.any():
            return None
        # Stations in doubt that only pass their customers on are solved for their traffic alone.
        first = before & ~work.all_ways.reach(here)
        later = (before | here) & ~first
        if (
            not first.any()
            or self.work.can_be_shed[later].any()
            or (work.by_station(first) * work.by_station(later)).any()
        ):
            return None
        part = work.restricted(first)
        part = replace(
            part, chain=work.chain[first], ends_cycle=work.ends_cycle[first], flow=work.flow[first]
        )
        try:
            means = exact_equilibrium(
                replace(part, kind="open", populations=(), population={})
            ).means
        except QGraphError:
            return None
        source = work.arrival * later
        rates = {"moves": means.throughput, "overflow": means.lost, "abandon": 0 * means.lost}
        if means.extras is not None:
            rates |= {"overflow": means.extras.turned_away, "abandon": means.extras.gave_up}
        for kind, rate in rates.items():
            ways = (work.moves.tails, work.moves.heads, work.probability)
            tails, heads, shares = ways if kind == "moves" else self.behaviours.arcs(kind)
            at_tail = np.zeros(work.size)
            at_tail[first] = rate
            source += np.bincount(heads, at_tail[tails] * shares, work.size) * later
        chances = work.probability * later[work.moves.tails] * later[work.moves.heads]
        leave = 1 - np.bincount(work.moves.tails, chances, work.size)
        return open_flow(work.moves, chances, np.maximum(leave, work.leave), source)
