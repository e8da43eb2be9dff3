"""What every part of the compiler shares: the assembler, random numbers and the accounts."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from functools import partial

import numpy as np

from qgraph.base.values import Array
from qgraph.engine.assembler import Assembler, Label, Need, Option, Sampler, Term
from qgraph.engine.machine import PASSES, STAYS
from qgraph.engine.steps import records as r
from qgraph.laws.service import ServiceLaw
from qgraph.model.parts.settled import Lottery
from qgraph.model.workload import Workload
from qgraph.simulation.draws import Draw, Growth
from qgraph.simulation.timers import Timers

# What happens first within an instant: so a departure makes room for an arrival.
# The turns of those who choose a way, move on or load a batch are explained in `turns`.
TIMETABLE, SERVICE, CHOICE, MOVE, EARLY_LOADING, DEADLINE, ARRIVAL = range(7)
LOADING = 2**30  # After the arrivals of every priority, each of which adds its rank to ARRIVAL.
ALL = 2**30  # Children to await.
# Beyond this many slots, stations share their streams, which take time to start.
_MOST_OWN_STREAMS = 64
# Of a usual service time: too fine to matter, and far above the rounding of a long run's clock.
_GRAIN = 2.0**-20


def _exponential(generator: np.random.Generator, size: int) -> Array:
    return generator.standard_exponential(size)


def _uniform(generator: np.random.Generator, size: int) -> Array:
    return generator.random(size)


def _gamma(shape: float, generator: np.random.Generator, size: int) -> Array:
    return generator.standard_gamma(shape, size)


class Writer(Assembler):
    def __init__(self, work: Workload, timers: Timers, keeps_log: bool) -> None:
        super().__init__()
        self.work, self.behaviours, self.timers = work, work.behaviours, timers
        self.keeps_log, self.station_of = keeps_log, work.station.tolist()
        self.entries: list[tuple[str, int, int, int, float]] = []
        self.failing = 0  # Stations that break down.
        self.sources: list[int] = []  # The instructions that bring customers from outside.
        self.draws: dict[int, Draw] = {}  # By stream.
        self.growths: dict[int, Growth] = {}  # By instruction.
        # By instruction: the station that those from it on are for, and their nominal traffic.
        self._owners_from = {0: (0, 0.0)}
        self.now = self.term(r.CLOCK)
        self.instant = self.now * r.ROUNDING  # Times that differ by less than this are the same.
        self._tags: dict[Hashable, int] = {}
        self._kinds: dict[Hashable, int] = {}
        self._lines: dict[Hashable, int] = {}
        self._attributes: dict[Hashable, Term] = {}

    def where(self, slot: int) -> str:
        work = self.work
        whose = f", {work.classes[work.customer_class[slot]]}" * (len(work.classes) > 1)
        return (
            f"{work.stations[self.station_of[slot]]}{whose}{' (copy)' * bool(work.is_copy[slot])}"
        )

    def write_for(self, station: int, traffic: float = 0.0) -> None:
        """The instructions that follow belong to this station."""
        self._owners_from[self.next_instruction] = station, traffic

    def _by_instruction(self, values: list[float]) -> Array:
        return np.repeat(values, np.diff([*self._owners_from, self.next_instruction]))

    def station_by_instruction(self) -> Array:
        return self._by_instruction([station for station, _ in self._owners_from.values()])

    def traffic_by_instruction(self) -> Array:
        traffic = self._by_instruction([traffic for _, traffic in self._owners_from.values()])
        return traffic / (traffic.max(initial=0) or 1)

    def _stream(self, kind: Hashable, sampler: Sampler, draw: Draw, slot: int) -> int:
        stream = self.stream(kind, self._name(draw.use, slot, kind), sampler)
        self.draws.setdefault(stream, draw)
        return stream

    def _name(self, use: str, slot: int, kind: Hashable) -> str:
        """Each source of chance has its own stream, so a change elsewhere leaves it as it was."""
        if self.work.size > _MOST_OWN_STREAMS:
            return str(self._kinds.setdefault(kind, len(self._kinds)))
        name = f"{use} at {self.where(slot)}"
        # A fixed route may come to one station twice, with different laws.
        return name if self._kinds.setdefault(name, hash(kind)) == hash(kind) else f"{name} {slot}"

    def chances(self, use: str, slot: int) -> int:
        return self._stream("uniform", _uniform, Draw(None, use), slot)

    def chance(self, use: str, slot: int) -> Term:
        return self.term(r.DRAW, self.chances(use, slot), value=1.0)

    def drawn(self, law: ServiceLaw, use: str, slot: int, mean: float | None = None) -> Term:
        """A random time with this law, stretched to this mean."""
        mean = law.mean if mean is None else mean
        if law.scv < 1e-30 or mean == 0:
            return self.value(mean)
        if not law.is_gamma:
            stream = self._stream(law, law.sample, Draw(law, use), slot)
            return self.term(r.DRAW, stream, value=mean / law.mean)
        sampler = _exponential if law.scv == 1 else partial(_gamma, 1 / law.scv)
        stream = self._stream(law.scv, sampler, Draw(ServiceLaw(1 / law.scv, law.scv), use), slot)
        return self.term(r.DRAW, stream, value=mean * law.scv)

    def sampled(self, sampler: Sampler, lottery: Lottery, use: str, slot: int) -> Term:
        kind = id(sampler)  # The stream keeps the sampler, and so its id.
        return self.term(r.DRAW, self._stream(kind, sampler, Draw(lottery, use), slot), value=1.0)

    def by_chance(self, ways: Iterable[tuple[Label, float]], use: str, slot: int) -> None:
        below, rows = 0.0, []
        for label, share in ways:
            rows.append((below := below + share, label, r.NOBODY))
        if len(rows) == 1:
            self.go_to(rows[0][1])
        else:
            self.branch(r.BY_CHANCE, self.chance(use, slot), rows)

    def rounded(self, span: Term, usual: float) -> Term:
        """A difference of two times, rid of the clock's rounding so that equal ones are a tie."""
        if not usual:
            return span
        grain = usual * _GRAIN
        return (span / grain + 0.5).floor() * grain

    def tag(self, name: Hashable) -> int:
        return self._tags.setdefault(name, len(self._tags))

    def holds(self, name: Hashable) -> Term:
        return self.term(r.HOLDS, self.tag(name))

    def own(self, name: Hashable) -> Term:
        """The attribute of that name."""
        if name not in self._attributes:
            self._attributes[name] = self.attribute()
        return self._attributes[name]

    def line_for(self, *needs: Need, order: int = r.OLDEST_FIRST, group: int = r.NOBODY) -> int:
        if (key := (needs, order, group)) not in self._lines:
            self._lines[key] = self.line(needs, order, group)
        return self._lines[key]

    def line_at(self, resource: int, name: Hashable, urgency: float = 0) -> int:
        """For one unit, which is then held by that name."""
        return self.line_for(Need(self.tag(name), (Option(resource, urgency=urgency),)))

    def release(self, *names: Hashable) -> None:
        for k, name in enumerate(names, 1):
            self.emit(r.RELEASE, r.NOW if k == len(names) else r.WITH_NEXT, self.tag(name))

    def book(self, account: str, owner: int, kind: int, place: int, weight: float = 1) -> None:
        self.entries.append((account, owner, kind, place, weight))

    def count(self, account: str, owner: int) -> None:
        """Those who come this way."""
        self.book(account, owner, PASSES, self.counter())

    def stays(self, account: str, owner: int, at: int) -> int:
        self.book(account, owner, STAYS, at)
        return at

    def log(self, slot: int, outcome: int) -> None:
        if self.keeps_log:
            self.emit(r.NOTE, r.LOG, slot, detail=outcome)
