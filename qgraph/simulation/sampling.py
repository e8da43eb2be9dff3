"""The seed and the workers that a caller has chosen, for whatever has to be simulated."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass

from qgraph.base.parallel import as_executor
from qgraph.base.values import whole


@dataclass(frozen=True)
class Sampling:
    seed: int = 0
    executor: Executor | None = None

    @classmethod
    def of(cls, seed: int, executor: object) -> Sampling:
        """From a user's arguments."""
        return cls(whole("seed", seed), as_executor(executor))

    def __reduce__(self) -> tuple[type[Sampling], tuple[int]]:
        """A result may be saved or sent away, and its workers cannot go with it."""
        return Sampling, (self.seed,)


USUAL_SAMPLING = Sampling()
