"""What a run counts, and which of the engine's readings make up each count."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qgraph.base.values import Array
from qgraph.engine.machine import READINGS, USE

# How a visit, or a customer's stay, ends. In the log, a whole stay has STAY added.
SERVED, GAVE_UP, TURNED_AWAY, FAILED, STAY = range(5)
# Counts of events, and integrals over time. "outside" is the wait before a station's own queue.
WHEREABOUTS = ("busy", "queue", "held", "calling", "outside", "away")
# "duty" is the time on duty, with overtime, of servers whose number changes.
BY_SLOT = ("served", "left", "turned_away", "lost", "gave_up", "quit", "duty", *WHEREABOUTS)
# Of parts: their wait for a kit, those that end in one, and those that go on as the whole.
_OF_KITS = ("shelved", "merged", "completing")
# "dropped" counts visits that end in a kit or by cancelling, and "occupied" is the servers' time.
# "early" is the part of "queue" that lies before time 0: it adds to waits, but not to mean numbers.
BY_SLOT_WITH_PARTS = ("dropped", "erred", "failed", "occupied", "age", "early", *_OF_KITS)
BY_RESOURCE = ("resource_used", "resource_duty", "resource_queue", "resource_entries")
BY_CALL = ("calls", "attempts", "timeouts", "call_failures")
BY_POOL = ("pool_used", "pool_queue", "pool_entries")


@dataclass(frozen=True)
class Ledger:
    """All the accounts make one vector, in which each has a span."""

    spans: dict[str, slice]
    size: int
    rows: Array
    readings: Array
    weights: Array

    @classmethod
    def of(
        cls,
        sizes: dict[str, int],
        entries: list[tuple[str, int, int, int, float]],
        instructions: int,
        resources: int,
    ) -> Ledger:
        """An entry is an account, whose it is, a kind of reading, its place and a weight."""
        edges = np.cumsum([0, *sizes.values()]).tolist()
        spans = {name: slice(*edges[k : k + 2]) for k, name in enumerate(sizes)}
        starts = np.cumsum([0, *(instructions if kind < USE else resources for kind in READINGS)])
        names, owners, kinds, places, weights = zip(*entries, strict=True)
        rows = np.array([spans[name].start for name in names]) + owners
        return cls(spans, edges[-1], rows, starts[list(kinds)] + places, np.array(weights))

    def booked(self, readings: Array) -> Array:
        return np.maximum(
            np.bincount(self.rows, readings[self.readings] * self.weights, self.size), 0
        )

    def split(self, vector: Array) -> dict[str, Array]:
        return {name: vector[..., span] for name, span in self.spans.items()}
