"""Putting pandas objects in the order of our names, without importing pandas."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

from qgraph.base.values import Labels
from qgraph.base.wording import folded, listed
from qgraph.errors import InvalidInputError

_BY_POSITION = "Mend them, or pass .to_numpy() to go by position."
# A pivot lacks the row of whatever is never left, and the column of whatever is never entered.
FILL_THE_TABLE = (
    "Give each label a row and a column: labels = P.index.union(P.columns); "
    "P = P.reindex(index=labels, columns=labels).fillna(0)"
)
_MEND_THE_TABLE = f"Mend any that is misspelt. {FILL_THE_TABLE}"


def is_series(given: Any) -> bool:
    return hasattr(given, "iloc") and given.ndim == 1


def is_frame(given: Any) -> bool:
    return hasattr(given, "iloc") and given.ndim == 2


def _is_default(index: Sequence[Hashable]) -> bool:
    return all(type(label) is int and label == k for k, label in enumerate(index))


def _comparable(
    index: Sequence[Hashable], wanted: Sequence[Hashable]
) -> tuple[Sequence[Hashable], Sequence[Hashable]]:
    """Both lists in the strictest spelling under which most labels match."""
    spellings = [(index, wanted)]
    # A table read from a file has numbers down its side, and the same as text along its top.
    for spell in (str, folded):
        keys, names = list(map(spell, index)), list(map(spell, wanted))
        keeps_apart = len(set(keys)) == len(set(index)) and len(set(names)) == len(set(wanted))
        if keeps_apart:
            spellings.append((keys, names))
    return max(spellings, key=lambda pair: len(set(pair[0]) & set(pair[1])))


def _order(
    subject: str, index: Any, wanted: Sequence[Hashable], cure: str = _BY_POSITION
) -> list[int] | None:
    """Where each wanted name stands in an index; None if the index says nothing about them."""
    index, wanted = list(index), list(wanted)
    if _is_default(index) or index == wanted:
        return None
    keys, names = _comparable(index, wanted)
    place, known = {key: k for k, key in enumerate(keys)}, set(names)
    if known.isdisjoint(place):
        return None
    faults = {
        "lacks": [name for name, key in zip(wanted, names, strict=True) if key not in place],
        "also has": [label for label, key in zip(index, keys, strict=True) if key not in known],
        "repeats": [label for k, label in enumerate(index) if place[keys[k]] != k],
    }
    if found := [f"{verb} {listed(labels)}" for verb, labels in faults.items() if labels]:
        raise InvalidInputError(
            f"The labels of {subject} match only in part: it {' and '.join(found)}. {cure}"
        )
    return [place[name] for name in names]


def aligned(subject: str, given: Any, labels: Labels) -> Any:
    """A Series as an array in the order of the labels. Anything else is returned as it is."""
    if not is_series(given):
        return given
    for names in filter(None, [labels.row_labels, labels.names]):
        order = _order(subject, given.index, names)
        if order is not None or list(given.index) == list(names):
            return given.to_numpy()[slice(None) if order is None else order]
    return given.to_numpy()


def aligned_table(frame: Any, names: Sequence[Hashable] | None) -> tuple[Any, list[Hashable]]:
    """A square DataFrame with its columns in the order of its rows, and the rows' labels.

    The rows follow `names`, if their labels are those.
    """
    if frame.shape[0] != frame.shape[1]:
        return frame.to_numpy(), []
    order = None if names is None else _order("the rows", frame.index, names, _MEND_THE_TABLE)
    if order is not None:
        if _is_default(frame.columns):
            frame = frame.set_axis(frame.index, axis=1)
        frame = frame.iloc[order]
    rows = list(frame.index)
    order = _order("the columns", frame.columns, rows, _MEND_THE_TABLE)
    if order is None and set(frame.columns).isdisjoint(rows) and names is not None:
        order = _order("the columns", frame.columns, names, _MEND_THE_TABLE)
    elif order is None and _is_default(frame.columns) and set(rows) == set(frame.columns):
        order = rows
    frame = frame if order is None else frame.iloc[:, order]
    if _is_default(rows):
        rows = [] if _is_default(frame.columns) else list(frame.columns)
    return frame.to_numpy(), rows
