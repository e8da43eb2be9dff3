"""How rules use the clock: in periods, in differences, or in a way that never repeats.

Each part of a rule is a multiple of `now` plus something that has a long run. That multiple is its
*slope*. A remainder or a floor of a part with a slope repeats, and a difference of two equal slopes
has none. Whatever else is done with a slope makes the rule drift for ever.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable
from functools import reduce

from qgraph.model.parts.expressions import STATES, Node
from qgraph.model.parts.settled import Logic

_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_NOW = Node("word", ("now",))


class _Drifts(Exception):
    """This part of a rule has no long run."""


class ClockUse:
    """`periods` are those with which the rules repeat, and `drifting` the rules that never do."""

    def __init__(
        self, assigned: list[tuple[str, Logic]], ranks: Iterable[Logic], others: Iterable[Logic]
    ) -> None:
        self.periods: set[float] = set()
        self.drifting: list[Logic] = []
        self._slopes: dict[str, float] = {}  # Of the attributes that hold a time on the clock.
        for _ in assigned:  # One attribute may be made from another, in any order.
            before = dict(self._slopes)
            for name, rule in assigned:
                self._slopes[name] = self._read(rule, may_slope=True) or self._slopes.get(name, 0)
            if before == self._slopes:
                break
        for rule in ranks:  # Ranks are only compared with each other.
            self._read(rule, may_slope=True)
        for rule in others:
            self._read(rule, may_slope=False)

    def _read(self, rule: Logic, may_slope: bool) -> float:
        try:
            slope = 0.0 if rule.tree is None else self._slope(rule.tree)
            if may_slope or not slope:
                return slope
        except _Drifts:
            pass
        self.drifting.append(rule)
        return 0.0

    def _slope(self, node: Node) -> float:
        kind, parts = node
        if kind == "attribute":
            return self._slopes.get(parts[0], 0.0)
        if kind in ("constant", "word", *STATES):
            return float(node == _NOW)
        slopes = [self._slope(part) for part in parts]
        if not any(slopes):
            return 0.0
        if kind in ("+", "-"):
            return reduce(_ARITHMETIC[kind], slopes)
        if kind == "*":
            return slopes[0] * _constant(parts[1]) if slopes[0] else slopes[1] * _constant(parts[0])
        if kind in ("/", "//", "%", "floor"):
            return self._divided(kind, slopes[0], 1 if kind == "floor" else _constant(parts[1]))
        if kind == "if" and not slopes[0] and slopes[1] == slopes[2]:
            return slopes[1]
        if kind in ("min", "max") and len(set(slopes)) == 1:
            return slopes[0]
        if kind in _COMPARISONS and (math.isclose(*slopes) or _is_decided_at_the_start(parts)):
            return 0.0
        raise _Drifts

    def _divided(self, kind: str, slope: float, divisor: float) -> float:
        if not divisor:
            raise _Drifts
        if kind != "/":
            self.periods.add(abs(divisor / slope))
        return 0.0 if kind == "%" else slope / divisor


def _constant(node: Node) -> float:
    kind, parts = node
    if kind == "constant" and not isinstance(parts[0], str):
        return parts[0]
    if kind not in _ARITHMETIC:
        raise _Drifts
    values = [_constant(part) for part in parts]
    if kind == "/" and not values[1]:
        raise _Drifts
    return reduce(_ARITHMETIC[kind], values)


def _is_decided_at_the_start(sides: tuple[Node, ...]) -> bool:
    """As `now >= 0` is."""
    others = [side for side in sides if side != _NOW]
    return len(others) == 1 and _constant(others[0]) <= 0
