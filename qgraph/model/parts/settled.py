"""The parts as the compiled model holds them: plain numbers, laws, and places for names."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from qgraph.base.values import Array
from qgraph.laws.service import ServiceLaw
from qgraph.model.parts.expressions import Node
from qgraph.model.schedule import Steps

_EARLIEST = 1e-9  # So rare an early comer is brought forward to this percentile.


class Supply(NamedTuple):
    """A resource."""

    name: Any
    units: float  # The most that it ever has.
    shifts: Steps | None
    cost: float
    order: dict[int, int]  # By station, its rank. The others come last.
    speed: dict[int, float]
    preempt: bool
    stands_for: int | None = None  # The station whose servers it has become, for a formula.

    @property
    def mean_units(self) -> float:
        return self.units if self.shifts is None else self.shifts.mean or self.units


class Demand(NamedTuple):
    """A need."""

    options: tuple[int, ...]
    units: int
    until: int | None
    waits: bool
    keep_free: int


class Batching(NamedTuple):
    size: int
    minimum: int
    wait: float


class StartUp(NamedTuple):
    time: ServiceLaw
    idle: float


class Assembly(NamedTuple):
    counts: dict[int, int]  # By class.
    into: int

    @property
    def size(self) -> int:
        return sum(self.counts.values())


class Logic(NamedTuple):
    """A rule: a tree, or a Python function."""

    words: str
    tree: Node | None
    function: Callable[..., Any] | None = None


class Lottery(NamedTuple):
    """Any distribution: of numbers that may be negative, or of texts."""

    law: Any  # From scipy.stats; or None, for these values with these chances.
    values: tuple[Any, ...] = ()
    chances: tuple[float, ...] = ()


class Timetable(NamedTuple):
    """A replay, in order of time."""

    times: Array
    attributes: dict[str, list[Any]]
    period: float
    no_show: float
    lateness: ServiceLaw | Lottery | None

    @property
    def lead(self) -> float:
        """The longest that anyone comes before the appointment."""
        if not isinstance(self.lateness, Lottery):
            return 0.0
        law = self.lateness.law
        return -min(
            0.0, *(self.lateness.values or [(getattr(law, "ppf", None) or law.icdf)(_EARLIEST)])
        )


class Calling(NamedTuple):
    """A call."""

    counts: ServiceLaw  # Of the calls, if any are made.
    most_times: int
    probability: float
    step: float
    hold: bool
    wait: bool
    timeout: float
    cancel: bool
    retries: int
    pause: ServiceLaw
    factor: float
    jitter: float
    budget: float
    error: float
    optional: bool
    hedge: float
    breaker: tuple[int, float] | None

    @property
    def mean_times(self) -> float:
        return self.counts.mean * self.probability

    @property
    def is_hedged(self) -> bool:
        """An attempt that has timed out is retried, if at all, and not hedged."""
        return self.hedge < self.timeout

    @property
    def fewest_attempts(self) -> float:
        """To a call, if only its own errors cause retries."""
        return min(sum(self.error**k for k in range(self.retries + 1)), 1 + self.budget)

    @property
    def most_attempts(self) -> float:
        return min(1 + self.retries, 1 + self.budget) * (2 if self.is_hedged else 1)

    @property
    def longest(self) -> float:
        """The time of one call whose attempts all time out."""
        pauses = sum(self.pause.mean * self.factor**k for k in range(self.retries))
        last_timeout = self.timeout + (self.hedge if self.is_hedged else 0)
        return (1 + self.retries) * last_timeout + pauses

    @property
    def is_cut_off(self) -> bool:
        """Whether every attempt is cancelled if it takes too long."""
        return self.cancel and self.timeout < math.inf

    @property
    def is_plain(self) -> bool:
        """Whether it makes one attempt, waits for it and cannot fail by itself."""
        is_patient = min(self.timeout, self.hedge) == math.inf
        return self.wait and is_patient and not self.error and self.breaker is None


class Due(NamedTuple):
    time: float
    cancels: bool


class Bucket(NamedTuple):
    rate: float
    burst: int
    waits: bool


class Scaler(NamedTuple):
    minimum: int
    maximum: int
    target: float
    every: float
    startup: float
    cooldown: float

    @property
    def never_scales(self) -> bool:
        return self.target > 1 - 1e-9 and self.maximum > self.minimum


class Weights(NamedTuple):
    weights: dict[int, float]  # By class.
    by_class: bool
