"""Random numbers, which NumPy and SciPy draw in bulk."""

from __future__ import annotations

from qgraph.simulation.kernel.access import (
    float_at,
    refill,
    stream_at,
)
from qgraph.simulation.kernel.records import (
    NOBODY,
    Slot,
    World,
)


def draw(w: World, stream: int) -> float:
    """With no stream it is 1, so that a time is its scale."""
    if stream == NOBODY:
        return 1.0
    numbers = stream_at(w, stream)
    while numbers.next == numbers.end:
        refill(w, stream)
    numbers.next += 8
    return float_at(numbers.next - 8)


def draw_below(w: World, slot: Slot, count: int) -> int:
    return int(draw(w, slot.chance_stream) * count)
