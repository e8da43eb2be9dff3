"""A chain through time, as a Poisson mixture of where it is after whole steps."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from qgraph.base.numerics.loops import step_back, step_forward
from qgraph.base.values import Array


def _poisson_rows(means: Array) -> Array:
    """For each mean, the chances of 0, 1, 2, … steps, as far as any matters."""
    most = float(means.max())
    counts = np.arange(int(most + 7.5 * math.sqrt(most)) + 16)
    logs = np.log(np.maximum(means, 1e-300))[:, None]
    rows = np.exp(counts * logs - means[:, None] - gammaln(counts + 1))
    return rows / rows.sum(axis=1, keepdims=True)


class Moves(NamedTuple):
    """By state, where each of its moves leads and its chance in a step; and the steps' rate."""

    heads: Array
    chances: Array
    pace: float

    @classmethod
    def of(cls, heads: Array, rates: Array, leaving: Array) -> Moves:
        """What leaves a state by none of its moves is followed no more."""
        pace = max(float(leaving.max()), 1e-300)
        heads = np.column_stack([heads, np.arange(len(leaving))]).astype(np.int64)
        return cls(heads, np.column_stack([rates, pace - leaving]) / pace, pace)

    def spread(self, law: Array, spans: Array) -> tuple[Array, Array]:
        """The law after each of these spans, and its integral over the last and longest."""
        weights = _poisson_rows(self.pace * np.append(spans, 0))
        weights[-1] = np.append(np.cumsum(weights[-2, :0:-1])[::-1], 0)
        sums, laws = np.zeros((len(weights), len(law))), np.append(law, np.zeros(len(law)))
        step_forward(self.heads.ravel(), self.chances.ravel(), laws, weights.ravel(), sums.ravel())
        return sums[:-1], sums[-1] / self.pace

    def earlier(self, values: Array, gains: Array, spans: Array) -> Array:
        """What each row of values is expected to be, its own span before. Gains are rates."""
        sums, rows = np.zeros(values.shape), np.append(values, np.zeros(len(gains)))
        weights = _poisson_rows(self.pace * spans).ravel()
        step_back(
            self.heads.ravel(), self.chances.ravel(), gains / self.pace, rows, weights, sums.ravel()
        )
        return sums
