"""Splitting one kind of request into classes, where its stays or choices are not independent.

A request is often slow in every service at once, and one branch's call may rule out another's.
A network draws each afresh, so only classes can keep such ties.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qgraph.base.values import Array
from qgraph.fitting.traces.patterns import Lane

Split = dict[str, Array]  # By the ending of a class's name, which requests are in it.
Classes = dict[str, tuple[Lane, Array]]
_SPEEDS = ("", ", slower", ", slow", ", slowest")
_CUTS = ((0.5,), (0.8,), (0.3, 0.7), (0.5, 0.9), (0.25, 0.5, 0.75), (0.5, 0.85, 0.97))
_LEAST_TO_SPLIT, _MOST_PATHS, _RARE, _DRAWS = 200, 8, 0.04, 40_000
_LEVELS, _TOLERANCE = (0.9, 0.99), np.array([0.015, 0.08, 0.04])  # The first is of the mean.


def split_into_classes(lane: Lane, times: Array) -> tuple[Classes, str]:
    """The fewest classes that give the observed mean and tail, and what they go by."""
    whole = {"": np.ones(len(times), dtype=bool)}
    if len(times) < _LEAST_TO_SPLIT or not np.quantile(times, _LEVELS[0]):
        return {"": (lane, whole[""])}, ""
    tried: list[tuple[float, int, Classes, str]] = []
    for split, basis in _splits(lane, times, whole):
        classes = {
            name: (lane.steadied(rows) if "path" in basis else lane, rows)
            for name, rows in split.items()
        }
        if (miss := _miss(classes, times)) <= 1:
            return classes, basis
        tried.append((miss, len(tried), classes, basis))
    return min(tried)[2:]


def _splits(lane: Lane, times: Array, whole: Split) -> Iterator[tuple[Split, str]]:
    yield whole, ""
    paths = _by_path(lane, len(times))
    if len(paths) > 1:
        yield paths, "path"
    for cuts in _CUTS:
        yield _by_speed(whole, times, cuts), "speed"
    for cuts in _CUTS if len(paths) > 1 else ():
        yield _by_speed(paths, times, cuts), "path and speed"


def _by_path(lane: Lane, count: int) -> Split:
    """By the calls that only some make, or else by the branch that ends last."""
    taken = [rows for rows in lane.choices() if rows.mean() >= _RARE]
    forks = [part for part in lane.parts if isinstance(part, list)]
    taken = taken or [each.is_last for fork in forks for each in fork if each.is_last is not None]
    table = np.array([*taken, np.ones(count, dtype=bool)]).T
    _, path, counts = np.unique(table, axis=0, return_inverse=True, return_counts=True)
    common = [k for k in np.argsort(-counts, kind="stable") if counts[k] >= _RARE * count]
    split = {f", path {n + 1}": path.ravel() == k for n, k in enumerate(common[:_MOST_PATHS])}
    rest = ~np.isin(path.ravel(), common[:_MOST_PATHS])
    return split | ({", other paths": rest} if rest.any() else {})


def _by_speed(split: Split, times: Array, cuts: tuple[float, ...]) -> Split:
    rank = np.argsort(np.argsort(times)) / len(times)
    band = np.searchsorted(cuts, rank, "right")
    return {
        name + speed: both
        for name, rows in split.items()
        for k, speed in enumerate(_SPEEDS)
        if (both := rows & (band == k)).any()
    }


def _miss(classes: Classes, times: Array) -> float:
    rng = np.random.default_rng(0)
    drawn = np.concatenate(
        [lane.drawn(rows, round(_DRAWS * rows.mean()), rng) for lane, rows in classes.values()]
    )
    model, data = (np.array([t.mean(), *np.quantile(t, _LEVELS)]) for t in (drawn, times))
    return float((np.abs(model / data - 1) / _TOLERANCE).max())
