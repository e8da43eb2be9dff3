"""The search for the cheapest server counts that a judge accepts."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from qgraph.base.values import Array
from qgraph.errors import TooLargeError
from qgraph.planning.targets import Judge

MOST_TRIALS, _CANDIDATES = 20_000, 8
_MOST_PLANS = 2_000_000


class Search:
    """Counts run from `low` to `high`; the two are equal at a station that may not change."""

    def __init__(self, judge: Judge, costs: Array, low: Array, high: Array) -> None:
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

    def greedy(self) -> Array:
        """Add servers where they buy most, until the targets are met; then take back the spare."""
        servers = self.low.copy()
        while (now := self.judge(servers)).excess:
            if len(self.judge.verdicts) > MOST_TRIALS:
                raise TooLargeError(
                    f"No plan met the targets in {MOST_TRIALS:,} trials. Name the few stations "
                    "that may change, or loosen the targets."
                )
            added = np.minimum(np.floor(servers / 10) + 1, self.high - np.minimum(servers, 1e300))
            growing = self.free[servers[self.free] < self.high[self.free]]
            order = np.argsort(-(now.strain / self.costs)[growing], kind="stable")
            best, most = growing[order[0]], 0.0
            for station in growing[order[:_CANDIDATES]] if now.excess < math.inf else ():
                trial = servers.copy()
                trial[station] += added[station]
                gain = (now.excess - self.judge(trial).excess) / (added * self.costs)[station]
                if gain > most:
                    best, most = station, gain
            servers[best] += added[best]
        for station in self.free[np.argsort(-self.costs[self.free], kind="stable")]:
            servers[station] = self._fewest(servers, station)
        return servers

    def _extra(self, servers: Array) -> float:
        return float(self.costs[self.free] @ (servers[self.free] - self.low[self.free]))

    def prove(self, best: Array, monotone: bool) -> tuple[Array, bool]:
        """Branch and bound over every cheaper plan. Also says whether it got to the end."""
        last_trial, stack = len(self.judge.verdicts) + self.judge.patience, [(self.low.copy(), 0)]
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
    low, free, costs = search.low, search.free, search.costs
    floor = number_at(search.high)
    slack, levels = limit - floor.sum(), [number_at(low) - floor]
    while levels[-1][free].max() > slack * 1e-9 / len(free) and len(levels) < 2_000:
        levels.append(number_at(np.minimum(low + len(levels), search.high)) - floor)
    excess = np.array(levels)[:, free]
    # A price on the sum gives a good plan at once, and with it a bound that prunes the rest.
    prices = np.arange(len(excess))[:, None] * costs[free]
    cheap, dear, column = 1e-30, 1e30, np.arange(len(free))
    for _ in range(100):
        middle = math.sqrt(cheap * dear)
        fits = excess[(prices + middle * excess / slack).argmin(axis=0), column].sum() <= slack
        cheap, dear = (cheap, middle) if fits else (middle, dear)
    priced = prices + dear * excess / slack
    regret = priced - priced.min(axis=0)
    gap = dear * (1 - excess[priced.argmin(axis=0), column].sum() / slack)
    plans, trail = np.zeros((3, 1)), []
    for k in column:
        options = np.flatnonzero(regret[:, k] <= gap + 1e-9 * (dear + prices.max()))
        steps = np.array([prices[options, k], excess[options, k], regret[options, k]])
        if plans.shape[1] * len(options) > _MOST_PLANS:
            return None
        cost, total, lost = (plans[:, :, None] + steps[:, None, :]).reshape(3, -1)
        order = np.lexsort((total, cost))
        order = order[(total[order] <= slack) & (lost[order] <= gap + 1e-9 * (dear + prices.max()))]
        if not len(order):
            return None
        kept = order[total[order] < np.minimum.accumulate(np.append(np.inf, total[order]))[:-1]]
        plans = np.array([cost[kept], total[kept], lost[kept]])
        trail.append((kept // len(options), options[kept % len(options)]))
    servers, plan = low.copy(), 0
    for station, (parents, added) in zip(free[::-1], trail[::-1], strict=True):
        servers[station] += added[plan]
        plan = parents[plan]
    return servers
