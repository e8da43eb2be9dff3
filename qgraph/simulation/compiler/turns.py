"""Taking turns within an instant, so that the order in which a model was written decides nothing.

A job runs on until it must wait. So one who leaves a station would be at the next before the other
events of that instant had happened. Where that matters, it first waits its turn, which takes no
time. When nothing else is due, as is usual with continuous times, it does not wait at all.
"""

from __future__ import annotations

from qgraph.engine.steps import records as r
from qgraph.model.parts.expressions import STATES
from qgraph.model.parts.settled import Logic
from qgraph.simulation.compiler.stations import Station
from qgraph.simulation.compiler.writer import (
    ARRIVAL,
    CHOICE,
    EARLY_LOADING,
    LOADING,
    MOVE,
    Writer,
)


def _may_read_the_state(rule: Logic) -> bool:
    return rule.tree is None or any(node.kind in STATES for node in rule.tree.walk())


class Turns:
    """`choosers` are the slots whose way on depends on who is at the stations."""

    def __init__(self, code: Writer) -> None:
        self.code, behaviours = code, code.behaviours
        self._clocks: dict[int, int] = {}  # By turn.
        self.choosers = set(behaviours.choosing)
        for slot, tests in behaviours.tests.items():
            if any(map(_may_read_the_state, tests)):
                self.choosers.add(slot)

    def _wait(self, turn: int, unless_due: int = r.NOBODY) -> None:
        if turn not in self._clocks:
            self._clocks[turn] = self.code.clock(turn)
        self.code.emit(r.DELAY, r.IN_TURN, unless_due, amount=0, clock=self._clocks[turn])

    def wait_to_choose(self, slot: int) -> None:
        """It then enters with no further wait, so that the next to choose sees it there."""
        if slot in self.choosers:
            self._wait(CHOICE)

    def must_wait_to_enter(self, slot: int) -> bool:
        code = self.code
        return bool(code.behaviours.priorities.get(slot) or code.work.can_refuse[slot])

    def wait_to_enter(self, slot: int) -> None:
        """Departures make room first, and the more urgent go ahead."""
        rank = self.code.behaviours.priorities.get(slot, 0)
        self._wait(ARRIVAL + rank if rank else MOVE)

    def wait_to_load(self, station: Station, has_patience: bool) -> None:
        """A batch waits for all who come in this instant, unless someone would give up by then."""
        if has_patience:
            self._wait(EARLY_LOADING)
            self._wait(LOADING, unless_due=station.deadlines)
        else:
            self._wait(LOADING)
