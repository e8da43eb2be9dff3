"""Rules that compare the clock with a boundary, or divide it into periods.

The clock carries a rounding error, so a time that is on a boundary on paper may fall on either
side of it. Here a time within an instant of a boundary is on it, whatever the unit of time.
"""

from __future__ import annotations

from collections.abc import Iterable

from qgraph.engine.assembler import Term, Value
from qgraph.engine.steps import records as r
from qgraph.model.parts.expressions import Node
from qgraph.model.parts.settled import Logic, Lottery

# The operations whose result jumps at a boundary.
SHARP = ("<", "<=", ">", ">=", "==", "!=", "%", "//", "floor")
_CLOCK_WORDS = (Node("word", ("now",)), Node("word", ("age",)))
# Their results carry the rounding of their arguments. The other results are whole, or by chance.
_CARRYING = ("+", "-", "*", "/", "%", "min", "max", "abs", "if")


class Rounding:
    """How many of the clock's instants a value can be off by, given the model's assignments."""

    def __init__(self, assignments: Iterable[tuple[str, Lottery | Logic]]) -> None:
        self._of_attributes: dict[str, float] = {}
        trees = [(name, rule.tree) for name, rule in assignments if isinstance(rule, Logic)]
        # An attribute may get a time from another, so go round until no more are found.
        while found := {
            name: instants
            for name, tree in trees
            if name not in self._of_attributes and tree and (instants := self._of(tree))
        }:
            self._of_attributes |= found

    def of_arguments(self, node: Node) -> float:
        return sum(self._of(each) for each in node.arguments)

    def _of(self, node: Node) -> float:
        if node in _CLOCK_WORDS:
            return 1.0
        if node.kind == "attribute":
            return self._of_attributes.get(node.arguments[0], 0.0)
        if node.kind not in _CARRYING:
            return 0.0
        instants = self.of_arguments(node)
        if node.kind == "*":
            return instants * _size_of(node.arguments[0]) * _size_of(node.arguments[1])
        if node.kind == "/":
            return instants / _size_of(node.arguments[1])
        return instants


def _size_of(factor: Node) -> float:
    """A factor that changes the unit is a number. Any other is taken to be near 1."""
    value = factor.arguments[0] if factor.kind == "constant" else None
    return abs(value) if isinstance(value, float) and value else 1.0


def within(slack: Term, kind: str, a: Term, b: Value = 0) -> Term:
    """A sharp operation, for which a value within `slack` of a boundary is on it."""
    code = slack.code
    if kind == "floor":
        return (a + slack).floor()
    if kind == "//":
        return ((a + slack) / b).floor()
    if kind == "%":
        return ((a + slack) % b - slack).at_least(0)
    excess = code.value(b) - a if kind in (">", ">=") else a - b
    if kind in ("<", ">"):
        return excess + slack < 0
    if kind in ("<=", ">="):
        return excess <= slack
    distance = code.term(r.SIZE, r.NOBODY, excess)
    return distance <= slack if kind == "==" else distance > slack
