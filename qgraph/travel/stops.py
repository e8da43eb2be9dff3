"""The law of the time at one stop, taken alone."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from qgraph.base.arcs import Arcs
from qgraph.base.values import Array, ratio
from qgraph.laws import phases
from qgraph.laws.phases import Phases
from qgraph.model import features
from qgraph.model.model import FCFS, LCFS_PR
from qgraph.model.workload import Workload
from qgraph.queues.erlang import delay
from qgraph.queues.two_moments import wait_variance
from qgraph.solvers.equilibrium import Means


class Stops:
    def __init__(self, work: Workload, means: Means) -> None:
        self.work, self.means = work, means
        self.response = ratio(means.busy + means.waiting, means.throughput)
        self.breaching = features.stations_beyond(work, features.BCMP)

    @cached_property
    def is_plain(self) -> Array:
        """By slot: an exponential delay, or FCFS at one exponential rate that never changes."""
        work = self.work
        least, most = features.service_range(work)
        uniform = (most <= least * (1 + 1e-12)) & (work.by_station(~work.is_exponential) == 0)
        in_order = (work.discipline == FCFS) & uniform & ~work.has_speed
        return (in_order | work.is_delay | self.is_instant)[work.station] & work.is_exponential

    @cached_property
    def is_instant(self) -> Array:
        """By station, whether it takes no time for anyone."""
        return self.work.is_used & (self.work.by_station(self.work.service_time) == 0)

    @cached_property
    def is_undisturbed(self) -> Array:
        """By station: the product form holds there, since nothing that breaks it comes first."""
        work = self.work
        if work.kind != "open" or not self.breaching.any():
            return np.full(len(work.stations), not self.breaching.any())
        tails, heads = work.station[work.moves.tails], work.station[work.moves.heads]
        return ~Arcs(len(work.stations), tails, heads).reach(self.breaching)

    def why_irregular(self, slot: int) -> str:
        work, station = self.work, self.work.station[slot]
        name = work.named(station)
        if work.discipline[station] != FCFS and not work.is_delay[station]:
            return f"{name} does not serve in order of arrival"
        if work.has_speed[station]:
            return f"the speed of {name} depends on those who come later"
        return f"the service times at {name} are not exponential at one rate"

    def law(self, slot: int) -> Phases:
        """Exact for a plain stop of an open product-form network; otherwise two moments."""
        work, station = self.work, self.work.station[slot]
        service, servers = float(work.service_time[slot]), float(work.servers[station])
        if self.response[slot] == 0 and service == 0:
            return phases.no_time()
        if self.is_plain[slot] and math.isinf(servers):
            return phases.in_line([1 / service])
        if self.is_plain[slot] and work.kind == "open" and self.is_undisturbed[station]:
            load = work.open_load[station]
            drain = (servers - load) / service
            if servers == 1:
                return phases.in_line([drain])
            chance = float(delay(np.array([servers]), np.array([load]))[0])
            return phases.in_line([drain, 1 / service], [chance, 1 - chance])
        return phases.fitted(float(self.response[slot]), self.variance(slot))

    @cached_property
    def _mix(self) -> Array:
        """By station, the throughput-weighted sums of 1, S, S² and S³."""
        work = self.work
        scv = np.minimum(work.service_scv, 1e6)
        third = work.service_time**3 * (1 + scv) * (1 + 2 * scv)
        for slot, law in work.laws.items():
            third[slot] = law.third_moment if law.third_moment < math.inf else third[slot]
        moments = (1, work.service_time, work.service_time**2 * (1 + scv), third)
        return np.array([work.by_station(self.means.throughput * m) for m in moments])

    def variance(self, slot: int) -> float:
        """Exact for M/G/1 under FCFS and LCFS, for M/M/1 and M/D/1 under PS, and for delays."""
        work, station = self.work, self.work.station[slot]
        response = float(self.response[slot])
        scv = min(float(work.service_scv[slot]), 1e6)
        service = float(self.means.busy[slot] / self.means.throughput[slot])
        wait = float(self.means.waiting[slot] / self.means.throughput[slot])
        if wait <= 1e-12 * response:
            return scv * response**2
        _, first, second, third = self._mix[:, station] / self._mix[0, station]
        servers = float(work.servers[station])
        crowd = min(work.crowd[station], work.room[station])
        if work.discipline[station] == FCFS:
            load = min(self._mix[1, station] / work.top_rate[station], 1 - 1e-9) * servers
            chance = float(delay(np.array([servers]), np.array([load]))[0])
            spread = wait_variance(
                wait, chance, load / servers, second / first**2 - 1, third / first**3
            )
            # Among a bounded crowd, the count found varies at most as a uniform one does.
            gap = first / servers
            most = max(crowd * gap - wait, gap) * wait / 3 + wait * gap * second / first**2
            return scv * service**2 + min(spread, most)
        share = wait / response  # The load of the one server that would slow a job as much.
        if work.discipline[station] == LCFS_PR:
            return scv * response**2 + share * response * second / first / (1 - share) ** 2
        # Van den Berg and Boxma's line between constant and exponential service.
        exponential = (2 + share) / (2 - share)
        bend = (math.expm1(share) - share) / share**2 if share > 1e-4 else 0.5 + share / 6
        return response**2 * (scv * exponential + (1 - scv) * (1 - 2 * (1 - share) * bend))
