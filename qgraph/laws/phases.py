"""Phase-type structures, and how to put them together."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from qgraph.base.arcs import Arcs
from qgraph.base.numerics.censoring import diagonal, off_diagonal
from qgraph.base.values import Array

# A constant time is stood in for by this many phases: a spread of 7% of its mean.
MOST_FITTED_PHASES = 200


_NO_TIME = -1  # The stage of a phase that only passes customers on.


@dataclass(frozen=True)
class Phases:
    """A chain that starts by `start`, moves by `rates` and ends at rate `finish`.

    `stage` says which stop of a route each phase belongs to.
    """

    start: Array
    rates: Any
    finish: Array
    stage: Array

    @property
    def size(self) -> int:
        return len(self.start)

    def at_stage(self, stage: int) -> Phases:
        return replace(self, stage=np.where(self.stage == _NO_TIME, _NO_TIME, stage))


def from_arcs(
    start: Array, tails: Array, heads: Array, rates: Array, finish: Array, stage: Any = 0
) -> Phases:
    matrix = off_diagonal(Arcs(len(start), tails, heads).matrix(rates))
    return Phases(start, matrix, finish, np.broadcast_to(stage, start.shape))


def in_line(rates: Sequence[float] | Array, start: Sequence[float] | Array = (1.0,)) -> Phases:
    """Exponential phases one after another, entered at the k-th with probability start[k]."""
    line = np.asarray(rates, dtype=float)
    entry, finish = np.zeros(len(line)), np.zeros(len(line))
    entry[: len(start)], finish[-1] = start, line[-1]
    steps = np.arange(len(line) - 1)
    return from_arcs(entry, steps, steps + 1, line[:-1], finish)


def no_time() -> Phases:
    """A stand-in for a stop that takes no time, which `without_instants` takes out again."""
    return replace(in_line([1.0]), stage=np.array([_NO_TIME]))


def without_instants(chain: Phases) -> tuple[Phases, float]:
    """The chain watched only in its real phases, and the chance that it takes no time at all."""
    gone = chain.stage == _NO_TIME
    if not gone.any():
        return chain, 0.0
    rows, kept = chain.rates[gone], chain.rates[~gone]
    outflow = diagonal(rows.sum(axis=1) + chain.finish[gone])
    ends = sparse.hstack([rows[:, ~gone], sparse.csr_array(chain.finish[gone, None])], format="csc")
    passed = spsolve(sparse.csc_matrix(outflow - rows[:, gone]), sparse.csc_matrix(ends))
    passed = abs(sparse.csr_array(passed.reshape(ends.shape)))
    start, onward = chain.start[gone] @ passed, kept[:, gone] @ passed
    rates = off_diagonal(kept[:, ~gone] + onward[:, :-1])
    finish = chain.finish[~gone] + onward[:, [-1]].toarray()[:, 0]
    return Phases(chain.start[~gone] + start[:-1], rates, finish, chain.stage[~gone]), float(
        start[-1]
    )


def fitted(mean: float, variance: float) -> Phases:
    """A law with these two moments: mixed Erlang below exponential spread, two-way above."""
    scv = max(variance / mean**2, 1 / MOST_FITTED_PHASES)
    if abs(scv - 1) < 1e-8:
        return in_line([1 / mean])
    if scv > 1:
        root = math.sqrt((scv - 1) / (scv + 1))
        share = np.array([(1 + root) / 2, 1 / ((scv + 1) * (1 + root))])
        return Phases(share, sparse.csr_array((2, 2)), 2 * share / mean, np.zeros(2, dtype=int))
    k = math.ceil(1 / scv - 1e-9)
    skip = max(0.0, (k * scv - math.sqrt(max(0, k * (1 + scv) - k * k * scv))) / (1 + scv))
    return in_line(np.full(k, (k - skip) / mean), [1 - skip, skip])


def linked(parts: Sequence[Phases], entry: Array, moves: Any, leave: Array) -> Phases:
    """Independent parts visited by a Markov routing: `entry`, then `moves` or `leave`."""
    sizes = [part.size for part in parts]
    offsets = np.cumsum([0, *sizes])
    size, owner = int(offsets[-1]), np.repeat(np.arange(len(parts)), sizes)
    start = np.concatenate([part.start for part in parts])
    finish = np.concatenate([part.finish for part in parts])
    arcs = np.concatenate([np.diff(part.rates.indptr) for part in parts])
    heads = np.concatenate([p.rates.indices + o for p, o in zip(parts, offsets, strict=False)])
    data = np.concatenate([part.rates.data for part in parts])
    within = Arcs(size, np.repeat(np.arange(size), arcs), heads).matrix(data)

    def by_part(values: Array) -> Any:
        used = np.flatnonzero(values)
        return sparse.csr_array((values[used], (owner[used], used)), shape=(len(parts), size))

    rates = off_diagonal(within + by_part(finish).T @ moves @ by_part(start))
    stage = np.concatenate([part.stage for part in parts])
    return Phases(start * entry[owner], rates, finish * leave[owner], stage)


def in_series(parts: Sequence[Phases]) -> Phases:
    count = len(parts)
    if count == 1:
        return parts[0]
    place = np.arange(count)
    return linked(parts, 1.0 * (place == 0), sparse.eye_array(count, k=1), place == count - 1)


def mixture(parts: Sequence[Phases], weights: Array) -> Phases:
    count = len(parts)
    return linked(parts, weights, sparse.csr_array((count, count)), np.ones(count))
