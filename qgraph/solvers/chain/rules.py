"""A model as the plain lists that its detailed chain is built from."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qgraph.errors import NoExactMethodError, TooLargeError
from qgraph.laws.service import ServiceLaw
from qgraph.model import features
from qgraph.model.model import LCFS_PR, PRIORITY_PR, PS
from qgraph.model.workload import Workload

FEATURES = features.BCMP | {
    *(features.ROOM, features.GENERAL_QUEUE, features.UNEQUAL_QUEUE, features.RENEWAL_ARRIVALS),
    *("priority", "priority-pr", "priorities", "patience", "balking", "overflow", "abandon"),
    *("round_robin", "shortest_queue", "gaps", "batches", "blocking", "breakdowns", "pools"),
}
OUT = -1  # In place of a slot: the way out.
_MOST_SLOTS, _MOST_BATCH = 40, 50
Ways = list[tuple[int, float]]


class Erlang(NamedTuple):
    stages: int
    rate: float  # Of each stage; infinite for no time at all.


class Source(NamedTuple):
    slot: int
    gap: Erlang
    sizes: Ways


def _erlang(law: ServiceLaw, subject: str, most: float = math.inf) -> Erlang:
    if not law.mean:
        return Erlang(1, math.inf)
    if law.stages is None or law.stages > most:
        raise NoExactMethodError(f"{subject} is not exponential{' or Erlang' * (most > 1)}")
    return Erlang(law.stages, law.stages / law.mean)


class Rules:
    """Raises if the model has a law, or a combination, that the chain's states cannot hold."""

    def __init__(self, work: Workload) -> None:
        if work.size > _MOST_SLOTS:
            raise TooLargeError(f"it has over {_MOST_SLOTS} stops, counting each class's")
        self.work, self.behaviours = work, work.behaviours
        self.station: list[int] = work.station.tolist()
        self.used = sorted(set(self.station))
        self.servers, self.room = work.servers.tolist(), work.room.tolist()
        self.discipline: list[int] = work.discipline.tolist()
        slots, named = range(work.size), [work.named(k) for k in self.station]
        self.service = [_erlang(work.law_of(s), f"the service at {named[s]}") for s in slots]
        self.quit_rate = {
            s: _erlang(law, f"the patience at {named[s]}", 1).rate
            for s, law in work.behaviours.patience.items()
        }
        self.switch_rates = {
            k: [_erlang(law, f"a breakdown of {work.named(k)}", 1).rate for law in laws]
            for k, laws in work.behaviours.breakdowns.items()
            if k in self.used
        }
        self.sources = [self._source(s, named[s]) for s in slots if work.arrival[s]]
        self.rank = [work.behaviours.priorities.get(s, 0) for s in slots]
        self.places = [tuple(work.places_held(s)) for s in slots]
        self.onward: list[Ways] = [[(OUT, p)] * (p > 0) for p in work.leave.tolist()]
        for tail, head, p in zip(work.moves.tails, work.moves.heads, work.probability, strict=True):
            self.onward[tail].append((int(head), float(p)))
        self.instant = [s for s in slots if self.service[s].rate == math.inf]
        self._refuse_what_needs_more_memory()

    def _source(self, slot: int, name: str) -> Source:
        work, sizes, mean_size = self.work, [(1, 1.0)], 1.0
        if (batch := self.behaviours.batches.get(slot)) is not None:
            if not batch.is_discrete or batch.atoms()[0].max() > _MOST_BATCH:
                raise NoExactMethodError(f"the batches at {name} have too many sizes")
            sizes = [(round(size), p) for size, p in zip(*batch.atoms(), strict=True)]
            mean_size = batch.mean
        gap = self.behaviours.gaps.get(slot, ServiceLaw(1.0, float(work.arrival_scv[slot])))
        stages = _erlang(gap, f"the gap between arrivals at {name}").stages
        return Source(slot, Erlang(stages, stages * float(work.arrival[slot]) / mean_size), sizes)

    def detour(self, kind: str, slot: int) -> Ways:
        row = list(self.behaviours.rows(kind).get(slot, ()))
        rest = 1 - sum(share for _, share in row)
        return row + [(OUT, rest)] * (rest > 1e-12)

    def _refuse_what_needs_more_memory(self) -> None:
        work, instant = self.work, self.work.slots_with(self.instant)
        ways = work.own_ways
        passing = instant | work.slots_with(self.behaviours.overflow)
        looping = ways.where(passing[ways.tails] & passing[ways.heads])
        if instant[looping.tails[looping.on_cycle()]].any():
            raise NoExactMethodError("customers can go round a loop in no time")
        for k in self.used:
            here = np.flatnonzero(work.station == k).tolist()
            is_plain = all(self.service[s].stages == 1 for s in here)
            ranks = [self.rank[s] * (self.discipline[k] == PRIORITY_PR) for s in here]
            # Whom to interrupt depends on an order among those in service, which is not kept.
            is_unordered = self.servers[k] > 1 and not (is_plain and len(set(ranks)) == len(here))
            has_idle_spells = k in self.switch_rates or self.behaviours.blocking
            if (self.discipline[k] in (PRIORITY_PR, LCFS_PR) and is_unordered) or (
                self.discipline[k] in (PS, LCFS_PR)
                and (has_idle_spells or self.quit_rate.keys() & here)
            ):
                raise NoExactMethodError(
                    f"the order of service at {work.named(k)} is too intricate"
                )
