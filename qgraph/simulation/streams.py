"""The streams of random numbers that a run draws from."""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np

from qgraph.base.values import Array
from qgraph.laws.service import ServiceLaw
from qgraph.simulation.kernel.records import NOBODY, STREAM

Sampler = Callable[[np.random.Generator, int], Array]
_FIRST_DRAW, _LARGEST_DRAW, _MOST_NUMBERS = 128, 8192, 4_000_000


def _exponential(generator: np.random.Generator, size: int) -> Array:
    return generator.standard_exponential(size)


def _uniform(generator: np.random.Generator, size: int) -> Array:
    return generator.random(size)


def _gamma(shape: float, generator: np.random.Generator, size: int) -> Array:
    return generator.standard_gamma(shape, size)


class Samplers:
    """Hands out streams. Uses with different `lanes` get different ones.

    Two runs of slightly different models then give each station the same numbers, so that their
    difference is far less noisy than either. In a large model, stations share streams instead.
    """

    def __init__(self, has_lanes: bool) -> None:
        self._has_lanes, self._numbers = has_lanes, dict[Hashable, int]()
        self.functions: list[Sampler] = []

    def _stream(self, kind: Hashable, lane: Hashable, sampler: Sampler) -> int:
        key = (kind, lane if self._has_lanes else None)
        if key not in self._numbers:
            self._numbers[key] = len(self.functions)
            self.functions.append(sampler)
        return self._numbers[key]

    def chances(self, lane: Hashable) -> int:
        return self._stream("uniform", lane, _uniform)

    def times(self, law: ServiceLaw, mean: float, lane: Hashable) -> tuple[int, float]:
        """The stream and the scale of this law, stretched to this mean."""
        if law.scv < 1e-30 or mean == 0:
            return NOBODY, mean
        if not law.is_gamma:
            return self._stream(law, lane, law.sample), mean / law.mean
        sampler = _exponential if law.scv == 1 else partial(_gamma, 1 / law.scv)
        return self._stream(law.scv, lane, sampler), mean * law.scv


class Streams:
    """The numbers of one run. The kernel calls back here when a stream runs dry."""

    def __init__(self, samplers: list[Sampler], seed: np.random.SeedSequence) -> None:
        self._samplers, self._seed = samplers, seed
        self.records = np.zeros(len(samplers), STREAM)
        self._generators: dict[int, np.random.Generator] = {}
        self._numbers: dict[int, Array] = {}
        self._largest = int(np.clip(_MOST_NUMBERS // max(len(samplers), 1), 16, _LARGEST_DRAW))
        self.failure: BaseException | None = None
        self._callback: Any = ctypes.CFUNCTYPE(None, ctypes.c_int64)(self._refill)
        self.address = ctypes.cast(self._callback, ctypes.c_void_p).value

    def generator(self, number: int) -> np.random.Generator:
        """A generator for each stream; and at -1, one for the start of the run."""
        if number not in self._generators:
            key = (*self._seed.spawn_key, number + 1)
            seed = np.random.SeedSequence(self._seed.entropy, spawn_key=key)
            self._generators[number] = np.random.Generator(np.random.SFC64(seed))
        return self._generators[number]

    def sample(self, stream: int) -> float:
        return 1.0 if stream == NOBODY else float(self._samplers[stream](self.generator(-1), 1)[0])

    def _refill(self, stream: int) -> None:
        size = 4 * len(self._numbers[stream]) if stream in self._numbers else _FIRST_DRAW
        size = min(size, self._largest)
        try:
            numbers = np.ascontiguousarray(
                self._samplers[stream](self.generator(stream), size), float
            )
        except BaseException as error:  # It cannot pass through the kernel, so it waits here.
            self.failure, numbers = error, np.full(size, 0.5)
        self._numbers[stream], first = numbers, numbers.ctypes.data
        self.records[stream] = first, first + numbers.nbytes

    def close(self) -> None:
        """The callback refers back to this object, which would keep its numbers in memory."""
        self._callback = None
        self._numbers.clear()
