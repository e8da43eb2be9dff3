"""Verdicts on the candidate plans of a search: by formula to guide it, by the judge to end it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qgraph.base.values import Array
from qgraph.model.workload import Workload
from qgraph.planning.judge import Effort, Verdict, estimate, judge
from qgraph.planning.readings import NoFormula
from qgraph.planning.shared import Shared
from qgraph.planning.targets import Limits
from qgraph.simulation.sampling import Sampling

# Exact solves that a proof of the cheapest plan is worth.
_PROOF_TRIALS = 2_000
# For one plan. It is a fifth of what verify() takes, so verify() can tell whatever passes here.
_SERVICES_FOR_A_PLAN = 1e7
# For a whole search: about as many as fifteen default simulations take.
_EVENTS_FOR_A_SEARCH = 1e8
# The error of a difference between two plans with common random numbers, beside that of either.
_PAIRED = 0.1
# A formula that misses a target by this share is believed.
_FAR = 0.3


class OutOfBudget(Exception):
    """A search has simulated as much as it may."""


class _Look(NamedTuple):
    """At a growing run: its tightest target, as a share of the limit."""

    value: float
    half_width: float


class Guide:
    """Goes by formulas, exact or not, and so is quick enough for a search."""

    def __init__(
        self,
        work: Workload,
        targets: Limits,
        rooms: Array,
        shared: Shared,
        tick: Callable[[], None],
    ) -> None:
        self.work, self.targets, self.rooms, self.shared = work, targets, rooms, shared
        self.tick = tick
        self.verdicts: dict[bytes, Verdict] = {}

    def __call__(self, counts: Array) -> Verdict:
        if (key := counts.tobytes()) not in self.verdicts:
            self.verdicts[key] = self._assess(counts)
            self.tick()
        return self.verdicts[key]

    @property
    def patience(self) -> int:
        """How many more solves a proof is worth. A percentile costs time at every station."""
        is_timed = self.targets.travel_time < math.inf
        is_formula = all(verdict.exact for verdict in self.verdicts.values())
        trials = _PROOF_TRIALS // (1 + is_timed * len(self.work.stations) // 3)
        return trials if is_formula else trials // 20

    @property
    def rejected_exactly(self) -> bool:
        return all(verdict.exact for verdict in self.verdicts.values() if verdict.excess)

    def estimate(self, counts: Array) -> float | None:
        """The excess, as cheaply as it can be had; None if that is not cheap."""
        return self(counts).excess

    def _assess(self, counts: Array) -> Verdict:
        servers, units = np.split(counts.copy(), [len(self.rooms)])
        work = replace(
            self.work, servers=servers, room=np.where(self.rooms, servers, self.work.room)
        )
        verdict = self._verdict_on(self.shared.applied(work, units))
        # In an open network only unlimited servers do away with waiting altogether.
        is_a_limit = work.kind == "open" and (work.is_delay > self.work.is_delay).any()
        if is_a_limit and (at_limit := [r for r in verdict.readings if r.is_only_just_met]):
            verdict = replace(verdict, status="missed", excess=1e-12, misses=(at_limit[0].miss,))
        strain = self.shared.strain(units, verdict.strain, verdict.pool_numbers)
        return replace(verdict, strain=np.append(verdict.strain, strain))

    def _verdict_on(self, work: Workload) -> Verdict:
        return estimate(work, self.targets)


class Confirmer(Guide):
    """Passes a plan only on the judge's word. All plans meet the same random numbers."""

    def __init__(self, guide: Guide, has_formula: bool, sampling: Sampling) -> None:
        super().__init__(guide.work, guide.targets, guide.rooms, guide.shared, guide.tick)
        self._guide, self._has_formula, self.believes_guide = guide, has_formula, True
        self._effort = Effort(
            sampling, _SERVICES_FOR_A_PLAN, is_thorough=True, on_look=self._on_look
        )
        self._looks: list[_Look] = []  # At the run in hand,
        self._passed: list[_Look] = []  # and at that of the last plan to pass.
        self.is_out_of_budget = False

    def estimate(self, counts: Array) -> float | None:
        try:
            return self._guide(counts).excess if self._has_formula else None
        except NoFormula:
            return None

    def cheapest_passed(self, costs: Array) -> Array | None:
        passed = [np.frombuffer(key) for key, each in self.verdicts.items() if not each.excess]
        finite = [counts for counts in passed if np.isfinite(counts[costs > 0]).all()]
        return min(finite, key=lambda counts: costs[costs > 0] @ counts[costs > 0], default=None)

    def _assess(self, counts: Array) -> Verdict:
        if (rough := self.estimate(counts)) is not None:
            verdict = self._guide(counts)
            if verdict.exact or (self.believes_guide and rough > _FAR):
                return verdict
        return super()._assess(counts)

    def _verdict_on(self, work: Workload) -> Verdict:
        if sum(verdict.events for verdict in self.verdicts.values()) > _EVENTS_FOR_A_SEARCH:
            self.is_out_of_budget = True
            raise OutOfBudget
        self._looks = []
        if not (verdict := judge(work, self.targets, self._effort)).excess:
            self._passed = self._looks
        return verdict

    def _on_look(self, verdict: Verdict) -> bool:
        self.tick()
        shares = [(r.value / r.limit, r.half_width / r.limit) for r in verdict.readings if r.limit]
        self._looks.append(_Look(*max(shares, key=sum, default=(0, 0))))
        return bool(verdict.excess) and self._is_bound_to_fail()

    def _is_bound_to_fail(self) -> bool:
        """With the same random numbers, it will end about as far from the last plan as now."""
        if not 1 < len(self._looks) < len(self._passed):
            return False
        now, then = self._looks[-1], self._passed[len(self._looks) - 1]
        return sum(self._passed[-1]) + now.value - then.value > 1 + _PAIRED * now.half_width
