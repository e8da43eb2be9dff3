"""Where a customer goes next."""

from __future__ import annotations

from qgraph.simulation.kernel.access import (
    move_at,
    slot_at,
    station_at,
    whole_at,
)
from qgraph.simulation.kernel.draws import draw, draw_below
from qgraph.simulation.kernel.records import (
    NOBODY,
    Slot,
    World,
)
from qgraph.simulation.kernel.switches import (
    DISPATCH,
)

_FEW_WAYS = 3


def next_stop(w: World, slot: Slot) -> int:
    """The slot that a customer goes to after its service, or NOBODY for the way out."""
    if DISPATCH and slot.turn != NOBODY:
        return in_turn(w, slot)
    if DISPATCH and slot.choices:
        return shorter_of_two(w, slot) if slot.choices == 2 else shortest(w, slot)
    return by_chance(w, slot, slot.moves_from, slot.moves_to)


def by_chance(w: World, slot: Slot, low: int, high: int) -> int:
    high -= 1
    if low < high:
        chance = draw(w, slot.chance_stream)
        while high - low > _FEW_WAYS:
            middle = (low + high) >> 1
            if chance < move_at(w, middle).below:
                high = middle
            else:
                low = middle + 1
        # A fixed number of steps, so that there is no branch to guess.
        first = low
        for way in range(_FEW_WAYS):
            low += (first + way < high) & (chance >= move_at(w, min(first + way, high)).below)
    return move_at(w, low).slot


def in_turn(w: World, slot: Slot) -> int:
    turn = whole_at(w, slot.turn)
    move = slot.moves_from + turn.value
    turn.value = turn.value + 1 if move + 1 < slot.moves_to else 0
    return move_at(w, move).slot


def others_at(w: World, slot: Slot, move: int) -> int:
    there = slot_at(w, move_at(w, move).slot).station
    return station_at(w, there).present - (there == slot.station)


def shortest(w: World, slot: Slot) -> int:
    best, fewest, ties = slot.moves_from, others_at(w, slot, slot.moves_from), 1
    for move in range(slot.moves_from + 1, slot.moves_to):
        count = others_at(w, slot, move)
        if count < fewest:
            best, fewest, ties = move, count, 1
        elif count == fewest:
            ties += 1
            if draw_below(w, slot, ties) == 0:
                best = move
    return move_at(w, best).slot


def shorter_of_two(w: World, slot: Slot) -> int:
    ways = slot.moves_to - slot.moves_from
    one = slot.moves_from + draw_below(w, slot, ways)
    other = slot.moves_from + draw_below(w, slot, ways - 1)
    other += other >= one
    return move_at(w, other if others_at(w, slot, other) < others_at(w, slot, one) else one).slot
