"""The search for the cheapest server counts that a judge accepts."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from qgraph.base.values import Array
from qgraph.errors import TooLargeError
from qgraph.planning.candidates import Guide

MOST_TRIALS, _CANDIDATES = 20_000, 8
# A search can afford only a dozen verdicts of this size, so it hurries past such plans.
_COSTLY_EVENTS = 7e6
_MOST_PLANS, _MOST_LEVELS = 2_000_000, 2_000


class Search:
    """Counts run from `low` to `high`; the two are equal at a station that may not change."""

    def __init__(self, judge: Guide, costs: Array, low: Array, high: Array) -> None:
        self.judge, self.costs, self.low, self.high = judge, costs, low.copy(), high
        self.free = np.flatnonzero(low < high)

    def _meets(self, servers: Array) -> bool:
        return self.judge(servers).excess == 0

    def _fewest(self, servers: Array, station: int) -> float:
        """The least count at one station that will do, the others being as given."""
        trial, fails, step = servers.copy(), self.low[station] - 1, 1.0
        works = servers[station]
        while works - fails > 1:
            trial[station] = min(
                fails + step, (fails + works) // 2 if works < math.inf else math.inf
            )
            if self._meets(trial):
                works = trial[station]
            else:
                fails, step = trial[station], 2 * step
        return works

    def raise_floors(self) -> None:
        """Where more servers never hurt, each station needs at least what it would need alone."""
        for station in self.free.tolist():
            self.low[station] = self._fewest(self.high, station)

    def greedy(self, start: Array | None = None) -> Array | None:
        """Add servers where they buy most, until the targets are met; then take back the spare."""
        servers = (self.low if start is None else start).copy()
        in_vain = np.zeros(len(servers))  # Additions in a row that did not help.
        gains, is_open = np.full(len(servers), math.inf), self.judge.work.kind == "open"
        is_spare = np.zeros(len(servers), dtype=bool)  # It has more than anybody uses.
        stride = 1
        while (now := self.judge(servers)).excess:
            if len(self.judge.verdicts) > MOST_TRIALS:
                raise TooLargeError(
                    f"No plan met the targets in {MOST_TRIALS:,} trials. Name the few stations "
                    "that may change, or loosen the targets."
                )
            stride = 2 * stride if now.events > _COSTLY_EVENTS else 1
            added = stride * (np.floor(servers / 10) + 1)
            added = np.minimum(added, self.high - np.minimum(servers, 1e300))
            growing = self.free[((servers < self.high) & ~is_spare)[self.free]]
            if not len(growing):
                return None
            order = np.argsort(
                -(now.strain / self.costs / (1 + in_vain) ** 2)[growing], kind="stable"
            )
            best, most, before = growing[order[0]], 0.0, self.judge.estimate(servers) or 0.0
            candidates = growing[order[:_CANDIDATES]].tolist() if 0 < before < math.inf else []
            for station in sorted(candidates, key=lambda k: -gains[k]):
                # In an open network a server seldom buys more than it would have before.
                if 0 < gains[station] <= most and is_open and not now.exact:
                    continue
                trial = servers.copy()
                trial[station] += added[station]
                after = self.judge.estimate(trial)
                gain = 0.0 if after is None else (before - after) / (added * self.costs)[station]
                gains[station] = gain
                if gain > most:
                    best, most = station, gain
            servers[best] += added[best]
            if now.readings and self.judge(servers).excess == now.excess:
                is_spare[best] = not now.strain[best]
            else:
                is_spare[:] = False
            # Which of a station, its resources and its pools holds it back is only a guess.
            if self.judge.shared.names:
                in_vain[best] += 1
                in_vain *= not self.judge(servers).excess < 0.9 * now.excess
        for station in sorted(
            self.free.tolist(), key=lambda k: (-self.costs[k], self._pain(servers, k))
        ):
            fewer = servers - (np.arange(len(servers)) == station)
            if fewer[station] >= self.low[station] and self._meets(fewer):
                servers[station] = self._fewest(fewer, station)
        return servers

    def _pain(self, servers: Array, station: int) -> float:
        """A guess at how much one server fewer would hurt."""
        return float(self.judge(servers).strain[station])

    def _extra(self, servers: Array) -> float:
        return float(self.costs[self.free] @ (servers[self.free] - self.low[self.free]))

    def prove(self, best: Array, monotone: bool) -> tuple[Array, bool]:
        """Branch and bound over every cheaper plan. Also says whether it got to the end."""
        last_trial = len(self.judge.verdicts) + self.judge.patience
        stack = [(self.low.copy(), 0)]
        for _ in range(50 * self.judge.patience):
            if not stack:
                return best, True
            if len(self.judge.verdicts) > last_trial:
                break
            servers, depth = stack.pop()
            budget = self._extra(best) * (1 - 1e-9) - self._extra(servers)
            if budget <= 0:
                continue
            rest = self.free[depth:]
            richest = servers.copy()
            richest[rest] = np.minimum(servers[rest] + budget // self.costs[rest], self.high[rest])
            if monotone and not self._meets(richest):
                continue
            if self._meets(servers):
                best = servers
                continue
            # Each cheaper plan is reached once: servers are added in the order of the stations.
            for k in np.flatnonzero(richest[rest] > servers[rest]).tolist():
                more = servers.copy()
                more[rest[k]] += 1
                stack.append((more, depth + k))
        return best, False


def cheapest_within(
    number_at: Callable[[Array], Array], limit: float, search: Search
) -> Array | None:
    """Dynamic programming, where a limit on a sum of independent stations' means is the target.

    Returns None if there are too many plans that no other beats on both cost and sum.
    """
    low, free = search.low, search.free
    floor = number_at(search.high)
    slack, levels = limit - floor.sum(), [number_at(low) - floor]
    while levels[-1][free].max() > slack * 1e-9 / len(free) and len(levels) < _MOST_LEVELS:
        levels.append(number_at(np.minimum(low + len(levels), search.high)) - floor)
    # Rows are numbers of servers added. A plan must use no more than the whole of the slack.
    used = np.array(levels)[:, free] / slack
    prices = np.arange(len(used))[:, None] * search.costs[free]
    if (added := _knapsack(prices, used, *_regrets(prices, used))) is None:
        return None
    servers = low.copy()
    servers[free] += added
    return servers


def _regrets(prices: Array, used: Array) -> tuple[Array, float]:
    """Lagrange's relaxation: what each option loses against the best, and the most worth losing.

    At the lowest rent for the slack at which the stations' own best choices fit, those choices are
    a plan. A cheaper one has regrets that sum to less than the rent of the slack that they leave.
    """
    cheap, dear, stations = 1e-30, 1e30, np.arange(used.shape[1])

    def used_at(rent: float) -> float:
        return float(used[(prices + rent * used).argmin(axis=0), stations].sum())

    for _ in range(100):
        middle = math.sqrt(cheap * dear)
        cheap, dear = (cheap, middle) if used_at(middle) <= 1 else (middle, dear)
    outlay, rounding = prices + dear * used, 1e-9 * (dear + prices.max())
    return outlay - outlay.min(axis=0), dear * (1 - used_at(dear)) + rounding


def _knapsack(prices: Array, used: Array, regret: Array, most_regret: float) -> Array | None:
    """Station by station, keep the plans that no other beats on both price and slack used."""
    plans, trail = np.zeros((3, 1)), []
    for k in range(used.shape[1]):
        options = np.flatnonzero(regret[:, k] <= most_regret)
        if plans.shape[1] * len(options) > _MOST_PLANS:
            return None
        steps = np.array([prices[options, k], used[options, k], regret[options, k]])
        price, total, lost = (plans[:, :, None] + steps[:, None, :]).reshape(3, -1)
        order = np.lexsort((total, price))
        order = order[(total[order] <= 1) & (lost[order] <= most_regret)]
        if not len(order):
            return None
        kept = order[total[order] < np.minimum.accumulate(np.append(np.inf, total[order]))[:-1]]
        plans = np.array([price[kept], total[kept], lost[kept]])
        trail.append((kept // len(options), options[kept % len(options)]))
    added, plan = [], 0
    for parents, choices in reversed(trail):
        added.append(choices[plan])
        plan = parents[plan]
    return np.array(added[::-1])
