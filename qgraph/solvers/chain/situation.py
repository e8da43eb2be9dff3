"""One state of the detailed chain, and what each event makes of it.

This shares nothing with the simulator, so that each can judge the other.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from qgraph.errors import NoExactMethodError
from qgraph.model.model import LCFS, LCFS_PR, PRIORITY, PRIORITY_PR, PS, RANDOM
from qgraph.solvers.chain.rules import OUT, Rules, Ways

Runs = tuple[tuple[Any, int], ...]  # A line, with equal neighbours counted together.
NOT_STARTED, PARKED = -1, -1  # In place of a stage; in place of the slot that someone holds up.


class Desk(NamedTuple):
    """A station. Customers are (slot, stage); the blocked are (their slot, the one they want)."""

    serving: Runs = ()
    line: Runs = ()
    blocked: Runs = ()
    present: int = 0
    busy: int = 0
    held: int = 0
    is_down: bool = False


class State(NamedTuple):
    desks: tuple[Desk, ...]
    pools: tuple[tuple[int, Runs], ...]  # Places taken, and the line of (slot, places, may wait).
    stages: tuple[int, ...]  # Of each source's gap.
    turns: tuple[tuple[int, int], ...]
    inside: int


def empty(rules: Rules) -> State:
    desks = (Desk(),) * len(rules.servers)
    pools = ((0, ()),) * len(rules.behaviours.pools)
    turns = tuple((group, 0) for group in sorted(set(rules.behaviours.round_robin.values())))
    return State(desks, pools, (0,) * len(rules.sources), turns, 0)


def _inserted(runs: Runs, at: int, item: Any) -> Runs:
    if at and runs[at - 1][0] == item:
        at -= 1
    if at < len(runs) and runs[at][0] == item:
        return (*runs[:at], (item, runs[at][1] + 1), *runs[at + 1 :])
    return (*runs[:at], (item, 1), *runs[at:])


def _sorted_in(runs: Runs, item: Any) -> Runs:
    return _inserted(runs, sum(other < item for other, _ in runs), item)


def _removed(runs: Runs, at: int) -> Runs:
    item, count = runs[at]
    if count > 1:
        return (*runs[:at], (item, count - 1), *runs[at + 1 :])
    if 0 < at < len(runs) - 1 and runs[at - 1][0] == runs[at + 1][0]:
        return (
            *runs[: at - 1],
            (runs[at - 1][0], runs[at - 1][1] + runs[at + 1][1]),
            *runs[at + 2 :],
        )
    return runs[:at] + runs[at + 1 :]


class Situation:
    """A state that is being changed. `choose` settles each chance, and `notes` is what befell."""

    def __init__(self, rules: Rules, state: State, choose: Callable[[Ways], int]) -> None:
        self.rules, self.choose, self.notes = rules, choose, list[tuple[Any, ...]]()
        self.desks, self.pools = list(state.desks), list(state.pools)
        self.stages, self.turns, self.inside = list(state.stages), state.turns, state.inside
        self._pending: list[tuple[Callable[..., None], tuple[Any, ...]]] = []
        self._promised = Counter[int]() if rules.behaviours.blocking else {}

    def frozen(self) -> State:
        self._settle()
        return State(
            tuple(self.desks), tuple(self.pools), tuple(self.stages), self.turns, self.inside
        )

    def _settle(self) -> None:
        """Those who were set free move on, and then services that take no time end."""
        while True:
            while self._pending:
                step, arguments = self._pending.pop(0)
                step(*arguments)
            ready = next(self._instant_services(), None) if self.rules.instant else None
            if not ready:
                return
            self.end_stage(*ready)

    def _instant_services(self) -> Iterator[tuple[int, int]]:
        for k, desk in enumerate(self.desks):
            for at, ((slot, _), _) in enumerate(desk.serving):
                if slot in self.rules.instant and not desk.is_down:
                    yield k, at

    # The events.

    def end_gap_stage(self, number: int) -> None:
        source = self.rules.sources[number]
        self.stages[number] = (self.stages[number] + 1) % source.gap.stages
        for _ in range(0 if self.stages[number] else self.choose(source.sizes)):
            self.add_customer(source.slot, may_wait=False)

    def add_customer(self, slot: int, may_wait: bool) -> None:
        if self.inside >= self.rules.work.capacity:
            self.notes += [("turned_away", slot), ("lost", slot)]
            return
        self.inside += 1
        self._come(slot, (), may_wait)
        self._settle()

    def end_stage(self, k: int, at: int) -> None:
        desk, rules = self.desks[k], self.rules
        (slot, stage), rest = desk.serving[at][0], _removed(desk.serving, at)
        if stage + 1 < rules.service[slot].stages:
            self.desks[k] = desk._replace(serving=_sorted_in(rest, (slot, stage + 1)))
            return
        self.desks[k] = desk._replace(serving=rest, busy=desk.busy - 1, held=desk.held + 1)
        self.notes.append(("throughput", slot))
        target = self._next_stop(slot)
        there = k if target == OUT else rules.station[target]
        if there != k and there in rules.behaviours.blocking and self._is_full(there):
            self._block(slot, target)
        else:
            self._move_on(slot, target)

    def give_up(self, k: int, at: int) -> None:
        desk = self.desks[k]
        slot = desk.line[at][0][0]
        self.desks[k] = desk._replace(line=_removed(desk.line, at), present=desk.present - 1)
        self.notes.append(("gave_up", slot))
        self._leave(slot, self.choose(self.rules.detour("abandon", slot)), "quit")

    def fail_or_recover(self, k: int) -> None:
        self.desks[k] = self.desks[k]._replace(is_down=not self.desks[k].is_down)
        self._serve(k)

    # Where a customer goes.

    def _next_stop(self, slot: int) -> int:
        rules, ways = self.rules, self.rules.onward[slot]
        if (group := rules.behaviours.round_robin.get(slot)) is not None:
            turn = dict(self.turns)[group]
            self.turns = tuple({**dict(self.turns), group: (turn + 1) % len(ways)}.items())
            return ways[turn][0]
        if (compared := rules.behaviours.shortest_queue.get(slot)) is None:
            return self.choose(ways)
        options = [head for head, _ in ways]
        if compared == 2 and len(options) > 2:
            first = self._any_of(options)
            options = [first, self._any_of([head for head in options if head != first])]
        stations = [rules.station[head] for head in options]
        counts = [self.desks[k].present - (k == rules.station[slot]) for k in stations]
        return self._any_of([h for h, n in zip(options, counts, strict=True) if n == min(counts)])

    def _any_of(self, options: Sequence[int]) -> int:
        return self.choose([(option, 1 / len(options)) for option in options])

    def _move_on(self, slot: int, target: int) -> None:
        k = self.rules.station[slot]
        desk = self.desks[k]
        self.desks[k] = desk._replace(present=desk.present - 1, held=desk.held - 1)
        self._serve(k)
        self._leave(slot, target, "left")

    def _leave(self, slot: int, target: int, fate: str) -> None:
        k = self.rules.station[slot]
        if target == OUT or self.rules.station[target] != k:
            self._invite(k)
        self._go(slot, self.rules.places[slot], target, fate, ())

    def _go(
        self, slot: int, places: tuple[int, ...], target: int, fate: str, tried: tuple[int, ...]
    ) -> None:
        kept = () if target == OUT else tuple(p for p in places if p in self.rules.places[target])
        for pool in places:
            if pool not in kept:
                self._give_back(pool)
        if target != OUT:
            self._come(target, kept, fate == "left", tried)
        elif self.rules.work.is_closed[self.rules.work.customer_class[slot]]:
            raise NoExactMethodError("a customer of a closed class can be lost")
        else:
            self.inside -= 1
            self.notes.append((fate, slot))

    # Who gets in.

    def _is_full(self, k: int) -> bool:
        return self.desks[k].present + self._promised.get(k, 0) >= self.rules.room[k]

    def _come(
        self, slot: int, places: tuple[int, ...], may_wait: bool, tried: tuple[int, ...] = ()
    ) -> None:
        rules, k = self.rules, self.rules.station[slot]
        for number in rules.places[slot]:
            if number not in places:
                pool, (taken, line) = rules.behaviours.pools[number], self.pools[number]
                if taken == pool.size and pool.drops:
                    self._turn_away(slot, places, tried)
                    break
                self.notes.append(("entries", number))
                if taken == pool.size:
                    self.pools[number] = taken, _inserted(line, len(line), (slot, places, may_wait))
                    break
                self.pools[number], places = (taken + 1, line), tuple(sorted((*places, number)))
        else:
            self._knock(slot, may_wait, tried)
        self._invite(k)

    def _knock(self, slot: int, may_wait: bool, tried: tuple[int, ...]) -> None:
        rules, k = self.rules, self.rules.station[slot]
        present, is_refused = self.desks[k].present, self._is_full(k)
        if is_refused and may_wait and k in rules.behaviours.blocking:
            self._block(PARKED, slot)
            return
        self.notes.append(("found", slot, present))
        if not is_refused and (chances := rules.behaviours.balking.get(slot)) is not None:
            chance = float(chances[min(present, len(chances) - 1)])
            is_refused = bool(self.choose([w for w in ((1, chance), (0, 1 - chance)) if w[1]]))
        if is_refused:
            self._turn_away(slot, rules.places[slot], tried)
        else:
            self.desks[k] = self.desks[k]._replace(present=present + 1)
            self._queue(k, (slot, NOT_STARTED), is_newcomer=True)
            self._serve(k, newcomer=True)

    def _turn_away(self, slot: int, places: tuple[int, ...], tried: tuple[int, ...]) -> None:
        self.notes.append(("turned_away", slot))
        tried = (*tried, self.rules.station[slot])
        target = self.choose(self.rules.detour("overflow", slot))
        is_new = target != OUT and self.rules.station[target] not in tried
        self._go(slot, places, target if is_new else OUT, "lost", tried)

    def _block(self, slot: int, target: int) -> None:
        desk = self.desks[k := self.rules.station[target]]
        line = _inserted(desk.blocked, len(desk.blocked), (slot, target))
        self.desks[k] = desk._replace(blocked=line)

    def _invite(self, k: int) -> None:
        while (blocked := self.desks[k].blocked) and not self._is_full(k):
            self.desks[k] = self.desks[k]._replace(blocked=_removed(blocked, 0))
            self._promised[k] += 1
            self._pending.append((self._unblock, blocked[0][0]))

    def _unblock(self, slot: int, target: int) -> None:
        self._promised[self.rules.station[target]] -= 1
        if slot == PARKED:
            self._come(target, self.rules.places[target], True)
        else:
            self._move_on(slot, target)

    def _give_back(self, number: int) -> None:
        taken, line = self.pools[number]
        self.pools[number] = (taken, _removed(line, 0)) if line else (taken - 1, line)
        if line:
            slot, places, may_wait = line[0][0]
            self._pending.append((self._come, (slot, tuple(sorted((*places, number))), may_wait)))

    # Who is served.

    def _queue(self, k: int, customer: tuple[int, int], is_newcomer: bool) -> None:
        line, order, rank = self.desks[k].line, self.rules.discipline[k], self.rules.rank
        if order in (PRIORITY, PRIORITY_PR):
            at = sum(rank[other] < rank[customer[0]] + is_newcomer for (other, _), _ in line)
        elif order == RANDOM:
            at = sum(other < customer for other, _ in line)
        else:
            at = 0 if order in (LCFS, LCFS_PR) else len(line)
        self.desks[k] = self.desks[k]._replace(line=_inserted(line, at, customer))

    def _serve(self, k: int, newcomer: bool = False) -> None:
        order, rank = self.rules.discipline[k], self.rules.rank
        seats = math.inf if order == PS else self.rules.servers[k]
        while (desk := self.desks[k]).line and not desk.is_down:
            if desk.busy + desk.held < seats:
                total = sum(count for _, count in desk.line)
                shares = [(at, count / total) for at, (_, count) in enumerate(desk.line)]
                self._start(k, self.choose(shares) if order == RANDOM else 0)
            elif order == LCFS_PR and newcomer:
                self._interrupt(k, 0)
            elif order == PRIORITY_PR and desk.serving:
                last, at = max((rank[s], at) for at, ((s, _), _) in enumerate(desk.serving))
                if rank[desk.line[0][0][0]] >= last:
                    return
                self._interrupt(k, at)
            else:
                return
            newcomer = False

    def _start(self, k: int, at: int) -> None:
        desk = self.desks[k]
        slot, stage = desk.line[at][0]
        serving = _sorted_in(desk.serving, (slot, max(stage, 0)))
        self.desks[k] = desk._replace(
            serving=serving, line=_removed(desk.line, at), busy=desk.busy + 1
        )

    def _interrupt(self, k: int, at: int) -> None:
        desk = self.desks[k]
        slot, stage = desk.serving[at][0]
        self.desks[k] = desk._replace(serving=_removed(desk.serving, at), busy=desk.busy - 1)
        self._start(k, 0)
        is_like_new = not stage and slot not in self.rules.quit_rate
        self._queue(k, (slot, NOT_STARTED if is_like_new else stage), is_newcomer=False)


def events(
    rules: Rules, state: State
) -> Iterator[tuple[float, Callable[..., None], tuple[int, ...]]]:
    """Each thing that can happen: its rate, and the method and arguments that carry it out."""
    for number, source in enumerate(rules.sources):
        yield source.gap.rate, Situation.end_gap_stage, (number,)
    for k in rules.used:
        desk = state.desks[k]
        if k in rules.switch_rates:
            yield rules.switch_rates[k][desk.is_down], Situation.fail_or_recover, (k,)
        if desk.serving and not desk.is_down:
            pace = min(1.0, rules.servers[k] / desk.busy)
            if (speed := rules.work.speed.get(k)) is not None:
                pace *= speed[min(desk.present, len(speed)) - 1]
            for at, ((slot, _), count) in enumerate(desk.serving):
                yield count * pace * rules.service[slot].rate, Situation.end_stage, (k, at)
        for at, ((slot, stage), count) in enumerate(desk.line if rules.quit_rate else ()):
            if stage == NOT_STARTED and slot in rules.quit_rate:
                yield count * rules.quit_rate[slot], Situation.give_up, (k, at)


class _Chances:
    """Replays an event until every combination of its chances has been taken."""

    def __init__(self) -> None:
        self._script: list[list[int]] = []  # The option taken, and how many there are.
        self._position, self.probability = 0, 1.0

    def __call__(self, ways: Ways) -> int:
        if len(ways) == 1:
            return ways[0][0]
        if self._position == len(self._script):
            self._script.append([0, len(ways)])
        option, chance = ways[self._script[self._position][0]]
        self._position, self.probability = self._position + 1, self.probability * chance
        return option

    def advance(self) -> bool:
        while self._script and self._script[-1][0] + 1 == self._script[-1][1]:
            self._script.pop()
        if self._script:
            self._script[-1][0] += 1
        self._position, self.probability = 0, 1.0
        return bool(self._script)


def transitions(rules: Rules, state: State) -> Iterator[tuple[float, State, list[tuple[Any, ...]]]]:
    chances = _Chances()
    for rate, happen, arguments in events(rules, state):
        while True:
            situation = Situation(rules, state, chances)
            happen(situation, *arguments)
            after = situation.frozen()
            yield rate * chances.probability, after, situation.notes
            if not chances.advance():
                break
