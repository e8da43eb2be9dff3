"""From requests to a draft of their network."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import brentq

from qgraph.base.values import Array
from qgraph.base.wording import listed
from qgraph.fitting.draft import Draft, Notes, Stop, service_of
from qgraph.fitting.laws import rounded
from qgraph.fitting.logs.stations import known_servers
from qgraph.fitting.observed import Observed, Seen
from qgraph.fitting.traces.classes import split_into_classes
from qgraph.fitting.traces.patterns import LAG, Lane, lane_of, without_ids
from qgraph.fitting.traces.trees import Request
from qgraph.queues.two_moments import markov_queue

MOST_KINDS = 30
Ends = list[tuple[Stop, float]]  # Where a customer may be, and the chance of going on from there.


class TraceModel:
    def __init__(
        self,
        requests: list[Request],
        servers: Mapping[Any, Any],
        sampling: float | None,
        notes: Notes,
    ) -> None:
        self.draft, self.notes, self.delays = Draft(), notes, dict[Hashable, None]()
        self._forks: dict[Hashable, int] = {}
        self._open_forks: list[Hashable] = []
        self._stays: dict[str, list[tuple[Stop, Array, float]]] = defaultdict(list)
        weights = np.array([1 / (sampling or request.sampling or 1) for request in requests])
        if weights.max() > 1:
            notes.add(
                "assumed",
                f"The traces are a sample of {1 / weights.mean():.1%}, so the rates are scaled up.",
            )
        self._times = np.array([request.root.end for request in requests])
        born = np.array([request.born for request in requests])
        self._span = (
            float(np.ptp(born) * len(born) / max(len(born) - 1, 1))
            or 100 * float(self._times.max())
            or 1.0
        )
        self._rate = float(weights.sum() / self._span)
        kinds = defaultdict(list)
        for row, request in enumerate(requests):
            kinds[request.root.service, without_ids(request.root.name)].append(row)
        ranked = sorted(kinds, key=lambda kind: -len(kinds[kind]))
        notes.dropped(
            sum(len(kinds[kind]) for kind in ranked[MOST_KINDS:]),
            "trace",
            f"they are not of the {MOST_KINDS} commonest kinds",
        )
        names = [name for _, name in ranked]
        for service, name in ranked[:MOST_KINDS]:
            rows = kinds[service, name]
            label = name if name and names.count(name) == 1 else f"{service} {name}".strip()
            lane = lane_of([requests[row].root for row in rows], service)
            self._add_kind(label, lane, self._times[rows], weights[rows])
        self._add_service(known_servers(servers, list(self._stays)))

    def _add_kind(self, label: str, lane: Lane, times: Array, weights: Array) -> None:
        classes, basis = split_into_classes(lane, times)
        if basis:
            message = f"Requests of the kind {listed([label])} are split into classes by {basis}."
            self.notes.add("assumed", message, "That keeps what goes together within a request.")
        for suffix, (own, among) in classes.items():
            self._weights, count = weights, len(self.draft.stops)
            self._follow(own, among, label + suffix, None)
            self.draft.stops[count].data["arrival_rate"] = rounded(
                weights[among].sum() / self._span
            )

    def _follow(self, lane: Lane, among: Array, label: str, ends: Ends | None) -> Ends:
        """The stops of a lane, after these ends; None is the outside."""

        def go_to(stop: Stop, then: Stop) -> Ends:
            for tail, chance in ends or ():
                self.draft.link(tail, stop, chance)
            return [(then, 1.0)]

        for service, times in lane.stays.items():
            if times[among].any() or ends is None:
                stop = self.draft.stop(service, label, {})
                self._stays[service].append(
                    (stop, times[among], float(self._weights[among].sum() / self._span))
                )
                ends = go_to(stop, stop)
        for part in lane.parts:
            taken = [
                each
                for each in (part if isinstance(part, list) else [part])
                if (among & each.is_taken).any()
            ]
            if len(taken) == 1:
                ends = self._maybe(taken[0], among, label, ends or [])
            elif taken:
                # Forks to the same services share a station, unless one lies within the other.
                services = frozenset(next(iter(each.stays)).removeprefix(LAG) for each in taken)
                key = services, self._open_forks.count(services)
                fork, join = self.draft.fork(
                    self._forks.setdefault(key, len(self._forks) + 1), label
                )
                ends = go_to(fork, join)
                self._open_forks.append(services)
                for number, branch in enumerate(taken):
                    self._branch(branch, among, label, fork, join, number)
                self._open_forks.pop()
        return ends or []

    def _branch(
        self, lane: Lane, among: Array, label: str, fork: Stop, join: Stop, number: int
    ) -> None:
        start = fork
        # A fork sends a copy along every edge, so a branch that is left to chance needs a router.
        if not lane.is_taken[among].all() or not any(
            times[among].any() for times in lane.stays.values()
        ):
            start = self.draft.stop(f"{fork.station}, branch {number + 1}", label, service_of(None))
            self.draft.link(fork, start)
        for tail, chance in self._maybe(lane, among, label, [(start, 1.0)]):
            self.draft.link(tail, join, chance)

    def _maybe(self, lane: Lane, among: Array, label: str, ends: Ends) -> Ends:
        share = float(lane.is_taken[among].mean())
        taking = self._follow(
            lane, among & lane.is_taken, label, [(stop, p * share) for stop, p in ends]
        )
        return taking + [(stop, p * (1 - share)) for stop, p in ends if share < 1]

    def _add_service(self, servers: Mapping[Hashable, float]) -> None:
        self._seen: dict[Hashable, Seen] = {}
        for service, stays in self._stays.items():
            count = servers.get(service, math.inf)
            rate, stayed, squares = (
                sum(r * float(np.mean(times**power)) for _, times, r in stays) for power in range(3)
            )
            share = (
                _share_of_service(rate, stayed, squares, count)
                if stayed and count < math.inf
                else 1.0
            )
            self.draft.stations[service]["servers"] = count
            for stop, times, _ in stays:
                stop.data |= service_of(times * share)
            self._seen[service] = Seen(
                rate * self._span,
                rate * self._span,
                stayed * self._span,
                share * stayed * self._span,
                count,
            )
        if delays := [
            service
            for service in self._stays
            if service not in servers and not service.startswith(LAG)
        ]:
            message = (
                f"Traces do not show queueing apart from service, so {listed(delays)} count as "
                "delays."
            )
            hint = (
                "They predict nothing about more load. Give servers= for those whose limits you "
                "know."
            )
            self.notes.add("unknown", message, hint, "warning", delays)

    def observed(self) -> Observed:
        return Observed(
            self._seen,
            self._span,
            self._times,
            np.zeros(len(self._times), dtype=int),
            self._rate,
            True,
        )


def _share_of_service(rate: float, stayed: float, squares: float, servers: float) -> float:
    """The part of the observed time that is service, if the rest is the wait that this causes."""

    def surplus(load: float) -> float:
        queue = markov_queue(np.array([float(servers)]), np.array([load]))[0]
        return load + queue * squares * rate / stayed**2 / 2 - stayed

    most = min(stayed, servers * (1 - 1e-9))
    return brentq(surplus, 1e-12 * most, most) / stayed if surplus(most) > 0 else most / stayed
