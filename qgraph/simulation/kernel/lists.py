"""Rings and pairing heaps of nodes. Each function takes the first node, and returns the new one."""

from __future__ import annotations

from qgraph.simulation.kernel.access import (
    node_at,
)
from qgraph.simulation.kernel.records import (
    NOBODY,
    World,
)


def timer_of(job: int) -> int:
    return 2 * job


def link_of(job: int) -> int:
    return 2 * job + 1


def owner_of(node: int) -> int:
    return node >> 1


def append(w: World, first: int, node: int) -> int:
    new = node_at(w, node)
    new.previous = node
    first = node if first == NOBODY else first
    head = node_at(w, first)
    new.next, new.previous = first, head.previous
    node_at(w, head.previous).next = node
    head.previous = node
    return first


def unlink(w: World, first: int, node: int) -> int:
    old = node_at(w, node)
    node_at(w, old.previous).next = old.next
    node_at(w, old.next).previous = old.previous
    rest = old.next if node == first else first
    return NOBODY if rest == node else rest


def meld(w: World, a: int, b: int) -> int:
    """In a heap, `previous` is a node's elder sibling, or else its parent."""
    upper, lower = node_at(w, a), node_at(w, b)
    if lower.key < upper.key or (lower.key == upper.key and lower.tie < upper.tie):
        a, b, upper, lower = b, a, lower, upper
    lower.next, lower.previous = upper.child, a
    if upper.child != NOBODY:
        node_at(w, upper.child).previous = b
    upper.child = b
    return a


def push(w: World, top: int, node: int, key: float, tie: int) -> int:
    new = node_at(w, node)
    new.key, new.tie, new.child = key, tie, NOBODY
    return node if top == NOBODY else meld(w, top, node)


def meld_siblings(w: World, node: int) -> int:
    """In pairs from the left, and then the pairs from the right."""
    pairs = NOBODY
    while node != NOBODY:
        second, rest = node_at(w, node).next, NOBODY
        if second != NOBODY:
            rest = node_at(w, second).next
            node = meld(w, node, second)
        node_at(w, node).next = pairs
        pairs, node = node, rest
    top, pairs = pairs, node_at(w, pairs).next
    while pairs != NOBODY:
        rest = node_at(w, pairs).next
        top, pairs = meld(w, top, pairs), rest
    return top


def remove(w: World, top: int, node: int) -> int:
    old = node_at(w, node)
    below = NOBODY if old.child == NOBODY else meld_siblings(w, old.child)
    if node == top:
        return below
    before = node_at(w, old.previous)
    if before.child == node:
        before.child = old.next
    else:
        before.next = old.next
    if old.next != NOBODY:
        node_at(w, old.next).previous = old.previous
    return top if below == NOBODY else meld(w, top, below)
