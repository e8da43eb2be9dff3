"""Calls between services, and what guards them: deadlines, rate limits and autoscalers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from qgraph.model.parts.part import Part


@dataclass(frozen=True, eq=False, repr=False)
class Call(Part):
    """An edge's ``call``. The caller does its own service, then its calls, and then goes on.

    Args:
        times: How many calls, one after another; or counts with their chances.
        probability: The chance that they are made at all.
        step: Calls with equal steps go together, the lowest first. The others follow one by one.
        hold: Whether the caller keeps its server meanwhile, as a thread does.
        wait: If false, it is a message that nobody waits for.
        timeout: An attempt fails after exactly this long.
        cancel: Whether the callee then stops. Otherwise it goes on with the abandoned work.
        retries: Further attempts after a timeout, a refusal or an error.
        backoff: The pause before a retry: exactly this time, a distribution or a :class:`Backoff`.
        budget: The most retries, as a share of the calls.
        error: The chance that an attempt which is answered has failed.
        optional: If true, a failed call does not fail its caller.
        hedge: A second attempt goes out if the first has not been answered in this time. Each
            has its own timeout, and its own chance of an error.
        breaker: A :class:`Breaker`.
    """

    times: Any = 1
    probability: Any = 1
    step: Any = None
    hold: Any = True
    wait: Any = True
    timeout: Any = None
    cancel: Any = False
    retries: Any = 0
    backoff: Any = None
    budget: Any = None
    error: Any = 0
    optional: Any = False
    hedge: Any = None
    breaker: Any = None


@dataclass(frozen=True, eq=False, repr=False)
class Backoff(Part):
    """A pause of ``base`` before the first retry, and ``factor`` times as long before each next.

    Args:
        base: A time.
        factor: 1 or more.
        jitter: Up to this share of each pause is left out, at random; 1 is "full jitter".
    """

    base: Any
    factor: Any = 2
    jitter: Any = 0


@dataclass(frozen=True, eq=False, repr=False)
class Breaker(Part):
    """After so many ``failures`` in a row, attempts fail at once for the time ``open_for``.

    Then one is let through: if it succeeds the breaker closes, and otherwise it stays open.
    """

    failures: Any
    open_for: Any


@dataclass(frozen=True, eq=False, repr=False)
class Deadline(Part):
    """A station's ``deadline``: the ``time`` from arrival there to leaving the network.

    The late are errors. With ``cancel``, they and their calls stop at once.
    """

    time: Any
    cancel: Any = False


@dataclass(frozen=True, eq=False, repr=False)
class RateLimit(Part):
    """A station's ``limit``: a bucket of ``burst`` tokens, refilled steadily at ``rate``.

    Those who find no token are turned away, or ``wait``.
    """

    rate: Any
    burst: Any = 1
    wait: Any = False


@dataclass(frozen=True, eq=False, repr=False)
class Autoscale(Part):
    """A station's ``servers``, which follow its load.

    Args:
        minimum: The fewest, with which it starts.
        maximum: The most.
        target: The utilization aimed for.
        every: This often, it asks for ⌈servers × utilization / target⌉.
        startup: New servers work after this time.
        cooldown: It scales down only to the highest wish of this time past.
    """

    minimum: Any
    maximum: Any
    target: Any
    every: Any
    startup: Any = 0
    cooldown: Any = 0
