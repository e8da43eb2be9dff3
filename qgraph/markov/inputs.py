"""Reading a chain's matrix from what users have, and saying what is wrong with it."""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from qgraph.base.alignment import aligned, aligned_table, is_frame
from qgraph.base.arcs import Arcs
from qgraph.base.values import Array, Labels, as_float
from qgraph.base.wording import figure, listed, quoted
from qgraph.errors import InvalidInputError


def read_matrix(given: Any, states: Iterable[Hashable] | None, key: str) -> tuple[Any, Labels]:
    """A private square copy, dense or sparse as it came, with finite entries, and its labels."""
    if isinstance(given, nx.Graph):
        return _from_graph(given, states, key)
    states, row_labels = None if states is None else list(states), list[Any]()
    if is_frame(given):
        if states is None and list(given.columns) == list(given.index):
            states = list(given.index)
        given, row_labels = aligned_table(given, states)
    try:
        if sparse.issparse(given):
            matrix = sparse.csr_array(given, dtype=float, copy=True)
            matrix.sum_duplicates()
        elif np.iscomplexobj(given):
            raise TypeError
        else:
            matrix = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InvalidInputError(
            "A matrix must be a square table of real numbers, with rows of one length."
        ) from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise InvalidInputError(f"The matrix must be square and not empty; it is {matrix.shape}.")
    labels = label(states, matrix.shape[0])
    labels.row_labels = row_labels
    if not np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all():
        _refuse_entry(matrix, labels, lambda x, _: ~np.isfinite(x), "must be a finite number")
    return matrix, labels


def label(states: Iterable[Hashable] | None, size: int) -> Labels:
    labels = Labels(range(size) if states is None else states, "state")
    if len(labels) != size:
        raise InvalidInputError(f"There are {len(labels)} names for {size} rows: give one each.")
    if states is not None and len(labels.index) != size:
        twice = next(name for i, name in enumerate(labels) if labels.index[name] != i)
        raise InvalidInputError(f"The name {quoted(twice)} is given twice; names must differ.")
    return labels


def _from_graph(G: Any, states: Iterable[Hashable] | None, key: str) -> tuple[Any, Labels]:
    if not G.is_directed() or not len(G):
        raise InvalidInputError("A chain's graph must be a networkx.DiGraph with some states.")
    labels = label(G if states is None else states, len(G))
    tails, heads, values = [], [], []
    for tail, head, data in G.edges(data=True):
        only = key == "probability" and not data and G.out_degree(tail) == 1
        value = as_float(data.get(key, 1 if only else None))
        if not 0 <= value < math.inf:
            found = quoted(data[key]) if key in data else f"only {listed(data) or 'nothing'}"
            raise InvalidInputError(
                f"The edge {quoted(tail)} → {quoted(head)} needs a '{key}' of zero or more; "
                f"it has {found}."
            )
        tails.append(labels.position(tail))
        heads.append(labels.position(head))
        values.append(value)
    return Arcs(len(labels), np.array(tails), np.array(heads)).matrix(np.array(values)), labels


def _refuse_entry(matrix: Any, labels: Labels, is_bad: Any, rule: str) -> None:
    entries = sparse.coo_array(matrix)
    for k in np.flatnonzero(is_bad(entries.data, entries.row == entries.col))[:1]:
        raise InvalidInputError(
            f"The entry from {quoted(labels[entries.row[k]])} to {quoted(labels[entries.col[k]])} "
            f"is {entries.data[k]:g}; it {rule}."
        )


def split_diagonal(matrix: Any) -> tuple[Any, Array]:
    """The off-diagonal part (the argument itself, if dense) and the diagonal."""
    diagonal = matrix.diagonal().copy()
    if sparse.issparse(matrix):
        matrix = sparse.csr_array(matrix - sparse.diags_array(diagonal))
        matrix.eliminate_zeros()
    else:
        np.fill_diagonal(matrix, 0)
    return matrix, diagonal


def tolerance(given: Any) -> float:
    return 1e-5 if getattr(given, "dtype", None) == np.float32 else 1e-9


def check_rows(matrix: Any, labels: Labels, target: int, slack: float) -> None:
    """Rows of probabilities must sum to 1, and rows of a generator to 0."""
    if matrix.min() < 0:
        rule = "cannot be negative" if target else "is a rate, and cannot be negative"
        dense_and_fine = not target and not sparse.issparse(matrix)
        if not dense_and_fine or (matrix < 0).sum() > (matrix.diagonal() < 0).sum():
            _refuse_entry(matrix, labels, lambda x, own: (x < 0) & (~own | bool(target)), rule)
    allowed = slack * (1 if target else np.abs(matrix.diagonal()))
    sums = matrix.sum(axis=1)
    for row in np.flatnonzero(np.abs(sums - target) > allowed)[:1]:
        if np.all(np.abs(matrix.sum(axis=0) - target) <= allowed):
            cure = f"The columns sum to {target}, so the matrix is transposed: pass its transpose."
        elif not target:
            cure = "A diagonal entry must be minus the sum of the rest of its row."
        elif sums[row] == 0:
            cure = "An absorbing state goes to itself with probability 1."
        else:
            cure = "Each row holds the probabilities of all moves from its state."
        raise InvalidInputError(
            f"The row of state {quoted(labels[row])} sums to {figure(sums[row], 10)}, "
            f"not {target}. {cure}"
        )


def read_values(name: str, given: Any, labels: Labels) -> Array:
    """One finite number for each state, from a mapping, a function or an array."""
    given = aligned(name, given, labels)
    if callable(given):
        given = [given(state) for state in labels]
    elif isinstance(given, Mapping):
        mapping, given = given, [0] * len(labels)
        for state, value in mapping.items():
            given[labels.position(state)] = value
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.shape != (len(labels),) or not np.isfinite(values).all():
        raise InvalidInputError(f"{name} needs a finite number for each of {len(labels)} states.")
    return values


def read_law(start: Any, labels: Labels) -> Array:
    """A starting law, from one state, a mapping or an array."""
    start = aligned("start", start, labels)
    is_law = isinstance(start, Mapping | list | np.ndarray) or (
        isinstance(start, tuple) and start not in labels and not isinstance(labels[0], tuple)
    )
    law = read_values("start", start if is_law else {start: 1}, labels)
    if law.min() < 0 or abs(law.sum() - 1) > 1e-9:
        raise InvalidInputError(
            f"start must be a state, or probabilities that sum to 1; these sum to {law.sum():g}."
        )
    return law / law.sum()


def read_states(states: Any, labels: Labels) -> Array:
    """A mask, from one state, several, a mask, or a function that says which."""
    if callable(states):
        return np.array([bool(states(state)) for state in labels])
    if (
        getattr(states, "dtype", None) == np.bool_
        and np.ndim(states)
        and type(labels[0]) is not bool
    ):
        return read_values("A mask of states", states, labels) > 0
    several = states not in labels and isinstance(states, Iterable) and not isinstance(states, str)
    mask = np.zeros(len(labels), dtype=bool)
    mask[[labels.position(state) for state in (states if several else [states])]] = True
    return mask


def holds_states(states: Any, labels: Labels) -> bool:
    """False if some of these states may lie beyond those listed of an infinite chain."""
    if callable(states):
        return any(map(states, labels))
    if states in labels or getattr(states, "dtype", None) == np.bool_:
        return True

    def is_further(state: Any) -> bool:
        like = np.shape(state) == np.shape(labels[0]) and np.asarray(state).dtype.kind in "iu"
        return like and np.min(state) >= 0 and state not in labels

    several = (
        isinstance(states, Collection) and not is_further(states) and not isinstance(states, str)
    )
    return not any(map(is_further, states if several else [states]))
