"""What a plan must achieve, and how far a choice of servers is from it."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qgraph.base.findings import Report
from qgraph.base.values import Array
from qgraph.base.wording import figure, percentile_name, quoted
from qgraph.checks.load import check_stability
from qgraph.errors import held_warnings
from qgraph.model.faults import Faults
from qgraph.model.model import Workload
from qgraph.solution.methods import equilibrium
from qgraph.solution.solution import Solution

# The product law stands in for a costly chain unless it comes this close to the target.
_CLOSE, _MOST_CHAINS = 0.1, 12
_PROOF_TRIALS = 2_000


@dataclass(frozen=True)
class Targets:
    utilization: Array  # By station; infinite where there is no target.
    response_time: float
    travel_time: float
    percentile: float
    route: Any
    customer_class: Hashable | None

    @property
    def mean_only(self) -> bool:
        """Whether the only target on time is the mean of all customers."""
        return self.travel_time == math.inf and self.customer_class is None

    @property
    def time_name(self) -> str:
        trip = "sojourn time" if self.route is None else "travel time"
        return f"{percentile_name(self.percentile)} {trip}"


@dataclass(frozen=True)
class Verdict:
    """`excess` is how far the targets are overshot, as shares of them; 0 if all are met."""

    excess: float
    strain: Array  # By station, a guess at how much one more server would help.
    achieved: dict[str, float] = field(default_factory=dict)
    misses: tuple[str, ...] = ()
    exact: bool = True


class Judge:
    def __init__(self, work: Workload, targets: Targets) -> None:
        self.work, self.targets = work, targets
        self.verdicts: dict[bytes, Verdict] = {}
        self._chains_left = _MOST_CHAINS

    def __call__(self, servers: Array) -> Verdict:
        if (key := servers.tobytes()) not in self.verdicts:
            with held_warnings():
                self.verdicts[key] = self._assess(servers)
        return self.verdicts[key]

    @property
    def patience(self) -> int:
        """How many more solves a proof is worth. A percentile costs time at every station."""
        is_timed = self.targets.travel_time < math.inf
        return _PROOF_TRIALS // (1 + is_timed * len(self.work.stations) // 3)

    @property
    def rejected_exactly(self) -> bool:
        return all(verdict.exact for verdict in self.verdicts.values() if verdict.excess)

    def _assess(self, servers: Array) -> Verdict:
        work, targets, faults = replace(self.work, servers=servers.copy()), self.targets, Faults()
        check_stability(work, faults)
        if findings := faults.findings():
            overloaded = [work.stations.index[name] for f in findings for name in f.nodes]
            strain = np.bincount(overloaded, minlength=len(servers)).astype(float)
            return Verdict(math.inf, strain, misses=(findings[0].message,))
        solution = Solution(equilibrium(work, "auto"), Report(work.kind, ()))
        loads = np.asarray(solution.utilization)
        over = np.maximum(loads / targets.utilization - 1 - 1e-12, 0)
        achieved, excess, exact = {"utilization": float(loads.max())}, over.sum(), solution.exact
        misses = [
            f"{quoted(work.stations[k])} is {loads[k]:.1%} busy, not {targets.utilization[k]:.1%}."
            for k in np.flatnonzero(over)[:3]
        ]
        whose = targets.customer_class
        measures = solution if whose is None else solution.classes[whose]
        times = {"response_time": ("mean response time", measures.total.response_time)}
        if targets.travel_time < math.inf:
            time, is_exact = self._percentile(solution)
            times["travel_time"], exact = (targets.time_name, time), exact and is_exact
        for key, (name, time) in times.items():
            achieved[key], most = time, getattr(targets, key)
            # In an open network only unlimited servers do away with waiting altogether.
            is_limit = work.kind == "open" and (work.is_delay > self.work.is_delay).any()
            if time > most * (1 - 1e-12 * is_limit):
                excess += max(time / most - 1, 1e-12)
                misses.append(f"The {name} is {figure(time)}, not {figure(most)}.")
        waits = np.asarray(solution.mean_queue)
        strain = over + waits / (waits.sum() or 1)
        return Verdict(float(excess), strain, achieved, tuple(misses), exact)

    def _percentile(self, solution: Solution) -> tuple[float, bool]:
        targets = self.targets

        def law(method: str) -> Any:
            options: dict[str, Any] = {"customer_class": targets.customer_class, "method": method}
            if targets.route is None:
                return solution.sojourn_time(**options)
            return solution.travel_time(targets.route, **options)

        found = law("product")
        time = found.ppf(targets.percentile)
        is_close = abs(time / targets.travel_time - 1) < _CLOSE
        is_finite = np.array_equal(solution._work.is_delay, self.work.is_delay)
        if not found.exact and is_close and is_finite and self._chains_left:
            found = law("auto")
            self._chains_left -= 1
            time = found.ppf(targets.percentile)
        return time, found.exact
