"""Rings and pairing heaps of nodes. Each function takes the first node, and returns the new one."""

from __future__ import annotations

from qgraph.engine.steps import records as r
from qgraph.engine.steps.records import Job, Node, World


def new_node(w: World, owner: Job) -> Node:
    node = w.unused_node
    if node is None:
        node = w.nodes[w.fresh_node]
        w.fresh_node += 1
    else:
        w.unused_node = node.next
    node.owner = owner
    return node


def discard_node(w: World, node: Node) -> None:
    node.next = w.unused_node
    w.unused_node = node


def append(first: Node, node: Node) -> Node:
    node.previous = node
    first = node if first is None else first
    last = first.previous
    node.next, node.previous = first, last
    last.next = node
    first.previous = node
    return first


def unlink(first: Node, node: Node) -> Node:
    before, after = node.previous, node.next
    before.next, after.previous = after, before
    rest = after if node is first else first
    return None if rest is node else rest


def is_tie(key: float, other: float) -> bool:
    """Whether they differ by rounding alone."""
    return abs(key - other) < r.ROUNDING * abs(key) or key == other


def meld(upper: Node, lower: Node) -> Node:
    """In a heap, `previous` is a node's elder sibling, or else its parent."""
    is_first = lower.key < upper.key
    if is_tie(lower.key, upper.key):
        is_first = lower.tie < upper.tie
    if is_first:
        upper, lower = lower, upper
    lower.next, lower.previous = upper.child, upper
    if upper.child is not None:
        upper.child.previous = lower
    upper.child = lower
    return upper


def push(top: Node, node: Node, key: float, tie: int) -> Node:
    node.key, node.tie, node.child = key, tie, None
    return node if top is None else meld(top, node)


def meld_siblings(node: Node) -> Node:
    """In pairs from the left, and then the pairs from the right."""
    pairs: Node = None
    while node is not None:
        rest = node.next
        if rest is not None:
            second, rest = rest, rest.next
            node = meld(node, second)
        node.next = pairs
        pairs, node = node, rest
    top, pairs = pairs, pairs.next
    while pairs is not None:
        rest = pairs.next
        top, pairs = meld(top, pairs), rest
    return top


def pop(top: Node) -> Node:
    return None if top.child is None else meld_siblings(top.child)


def remove(top: Node, node: Node) -> Node:
    below = pop(node)
    if node is top:
        return below
    before = node.previous
    if before.child is node:
        before.child = node.next
    else:
        before.next = node.next
    if node.next is not None:
        node.next.previous = before
    return top if below is None else meld(top, below)
