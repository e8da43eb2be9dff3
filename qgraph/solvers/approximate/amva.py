"""Approximate mean value analysis: Chandy and Neuse's Linearizer (1982), extended.

Several servers and load dependence enter through a table of a newcomer's times against the
mean count found. FCFS stations with unequal or general service wait for the work found.
Plain iteration crawls with thousands of customers, so each fixed point is found by Newton steps.
"""

from __future__ import annotations

import numpy as np

from qgraph.base.values import Array, ratio
from qgraph.errors import ConvergenceError, TooLargeError
from qgraph.solvers.approximate.qna import refuse_infinite_variance
from qgraph.solvers.approximate.visit_times import VisitTimes
from qgraph.solvers.equilibrium import Equilibrium, Means
from qgraph.solvers.product_form.closed_part import ClosedPart, Seen

_PASSES, _MOST_STEPS, _MOST_CELLS = 4, 1500, 30_000_000


class _Linearizer:
    """Arrays are by population (the full one last, each other a customer short), station, chain."""

    def __init__(self, part: ClosedPart) -> None:
        chains = len(part.populations)
        self.sizes = np.array(part.populations) - np.eye(chains + 1, chains)
        self.times = VisitTimes(part)
        self.counts = self.sizes[:, None] * ratio(part.demands, part.demands.sum(axis=0))
        self.pace = np.zeros((chains + 1, 1, chains))
        self._offsets = [np.zeros(self.counts.shape)] * 2
        for _ in range(_PASSES):
            self._settle()
            shares = ratio(self.counts, self.sizes[:, None])
            drift = np.where(self.sizes[:-1, None] > 0, shares[:-1] - shares[-1], 0)
            self._offsets = [self._offset(drift * w) for w in (1, self.times.mean_service[:, :-1])]
        self._settle()

    def _offset(self, drift: Array) -> Array:
        """What the change in each chain's shares adds to the plain estimate of what is found."""
        own = np.append(drift.transpose(2, 1, 0), np.zeros((1, *drift.shape[1:])), axis=0)
        own_chain = np.einsum("lil->il", drift)
        return np.einsum("k,lik->il", self.sizes[-1], drift) - own - own_chain

    def _found(self, amounts: Array, offset: Array | float) -> Array:
        """What each chain's arrivals find of an amount, and in the last column, its mean."""
        total = amounts.sum(axis=2, keepdims=True)
        return np.concatenate([total - ratio(amounts, self.sizes[:, None]) + offset, total], axis=2)

    def per_visit(self) -> tuple[Array, Array, Array]:
        times, counts = self.times, self.counts
        found = np.maximum(self._found(counts, self._offsets[0]), 0)
        busy, waiting, slope = times.by_count(found)
        if not times.in_order.any():
            return busy, waiting * times.mean_service, slope
        work = self._found(counts * times.mean_service[:, :-1], self._offsets[1])
        loads = [self._found(self.pace * each[:, :-1], 0) for each in (times.demand, times.excess)]
        return busy, times.in_order_wait(found, waiting, work, *loads), slope

    def _settle(self) -> None:
        times, sizes = self.times, self.sizes[:, None]
        trust, previous = np.ones((len(sizes), 1, 1)), np.inf
        for _ in range(_MOST_STEPS):
            busy, wait, slope = (each[:, :, :-1] for each in self.per_visit())
            residence = times.demand[:, :-1] * busy + times.visits[:, :-1] * wait
            pace = sizes / residence.sum(axis=1, keepdims=True)
            target = pace * residence
            miss = target - self.counts
            error = np.abs(ratio(miss, target + 1e-6)).max(axis=(1, 2), keepdims=True)
            lag = np.abs(ratio(pace - self.pace, pace)).max() * times.in_order.any()
            self.pace = (pace + self.pace) / 2 if lag > 1e-11 else pace
            if max(error.max(), lag) < 1e-10:
                self.counts, self.pace = target, pace
                return
            trust = np.clip(np.where(error < previous, 2 * trust, trust / 3), 0.5, 1e12)
            previous = error
            step = self._newton_step(miss, target, pace * slope[:, :, : miss.shape[2]], 1 / trust)
            moved = np.clip(self.counts + step, self.counts / 4, None)
            self.counts = moved * ratio(sizes, moved.sum(axis=1, keepdims=True))
        raise ConvergenceError(
            f"Approximate mean value analysis did not settle in {_MOST_STEPS} steps. Simulate."
        )

    def _newton_step(self, miss: Array, target: Array, slope: Array, damping: Array) -> Array:
        """The Jacobian is diagonal but for one sum by station and one by chain."""
        times = self.times
        weight = np.where(times.in_order[:, None], times.mean_service[:, :-1], 1)
        gain = slope * np.where(times.in_order[:, None], times.visits, times.demand)[:, :-1]
        load = (gain * weight).sum(axis=2, keepdims=True)
        own = 1 + damping + ratio(gain * weight, self.sizes[:, None])
        excess = np.maximum((gain * weight / own).sum(axis=2, keepdims=True) - 1 + damping / 4, 0)
        own = own + 2 * excess * np.maximum(load, 1)
        gain, miss, target = gain / own, miss / own, target / own
        pivot = np.maximum(1 - (weight * gain).sum(axis=2, keepdims=True), 1e-14)
        direct = (weight * miss).sum(axis=2, keepdims=True) / pivot
        through = weight * target / pivot
        system = gain.transpose(0, 2, 1) @ through
        chains = np.arange(miss.shape[2])
        system[:, chains, chains] += target.sum(axis=1) + (self.sizes == 0)
        speedup = np.linalg.solve(system, -(miss + gain * direct).sum(axis=1)[:, :, None])
        return miss + gain * (direct + through @ speedup) + target * speedup.transpose(0, 2, 1)


def solve(part: ClosedPart) -> Equilibrium:
    work, chains = part.work, len(part.populations)
    refuse_infinite_variance(work)
    if (cells := (chains + 1) ** 2 * len(part.demands)) > _MOST_CELLS:
        raise TooLargeError(
            f"Stations × closed classes² is {cells:,}; the limit is {_MOST_CELLS:,}. Merge classes."
        )
    solved = _Linearizer(part)
    busy, wait, _ = (each[-1] for each in solved.per_visit())
    stretch = ratio(wait, solved.times.mean_service)
    means = part.means(Seen(solved.pace[-1, 0], busy, stretch))
    cell = (work.station, part.column)
    waiting = np.where(
        solved.times.in_order[work.station], means.throughput * wait[cell], means.waiting
    )
    means = _within_capacity(part, Means(means.throughput, means.busy, waiting, means.lost))
    return Equilibrium(work, means, "amva", exact=False)


def _within_capacity(part: ClosedPart, means: Means) -> Means:
    """Slow each chain that overloads a station, and queue the customers that this frees there."""
    work, at = part.work, part.work.station
    closed = ~part.is_open
    free = work.servers - work.by_station(means.busy * part.is_open)
    excess = ratio(work.by_station(means.busy * closed), free)
    throughput = means.throughput.copy()
    busy = means.busy.copy()
    waiting = means.waiting.copy()
    for column in range(len(part.populations)):
        slots = np.flatnonzero(closed & (part.column == column))
        admitted = throughput[slots[0]] / work.flow[slots[0]] if part.has_outside else 0
        if (worst := max(excess[at[slots]].max(), admitted)) > 1:
            freed = (busy[slots] + waiting[slots]).sum() * (1 - 1 / worst)
            for values in (throughput, busy, waiting):
                values[slots] /= worst
            full = slots[excess[at[slots]] == worst]
            waiting[full] += freed * ratio(busy[full], busy[full].sum())
    admitted_share = throughput[0] / work.flow[0] if part.has_outside else 1
    return Means(throughput, busy, waiting, work.arrival * max(1 - admitted_share, 0))
