"""What can be read off a program before it runs: its timers, its limits and what feeds what.

A term can be evaluated here for a whole array of values of one random stream, with everything else
at a typical value. That carries a distribution through rules and attributes to the timer it sets.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from qgraph.base.values import Array
from qgraph.engine.assembler import Program
from qgraph.engine.memory import TABLES
from qgraph.engine.steps import records as r
from qgraph.engine.steps.records import NOBODY
from qgraph.simulation.draws import Draw

_ARITHMETIC: dict[int, Callable[[Array, Array], Array]] = {
    r.PLUS: np.add,
    r.MINUS: np.subtract,
    r.TIMES: np.multiply,
    r.OVER: np.divide,
    r.MODULO: np.mod,
    r.POWER: np.power,
    r.LEAST: np.minimum,
    r.MOST: np.maximum,
    r.BELOW: np.less,
    r.AT_MOST: np.less_equal,
    r.EQUAL: np.equal,
}
_READS_A_CROWD = (r.USED, r.QUEUED)
_READS_AN_AGE = (r.AGE, r.STAY)
_READS_THE_STATE = (*_READS_A_CROWD, r.ON_DUTY, r.BUSY_TIME, r.SERVED_TIME, r.ASK)
# A constant beyond this stands for a text or for "never", and is no count or time.
_LARGEST_LIMIT = 1e12
# Attributes that are made from each other are followed this far. It also ends a circle of them.
_MOST_ASSIGNMENTS = 4

Source = tuple[int, int]  # A term's kind, and the stream or the resource that it reads.


class Outline:
    def __init__(self, program: Program, draws: Mapping[int, Draw]) -> None:
        self.draws, self._moments = draws, program.moments
        self._tables = {name: np.zeros(0, kind) for name, kind in TABLES.items()} | program.tables
        self.instructions, self.terms = self._tables["program"], self._tables["terms"]
        self._sources: dict[tuple[int, int], frozenset[Source]] = {}

    def _are(self, operation: int, mode: int | None = None) -> Array:
        found = self.instructions["operation"] == operation
        return found if mode is None else found & (self.instructions["mode"] == mode)

    @cached_property
    def timers(self) -> Array:
        """The instructions at which a job spends a span of time. A timetable's are left out."""
        found = np.flatnonzero(self._are(r.WORK) | self._are(r.DELAY, r.FOR))
        amounts = self.instructions["amount"][found]
        # A job that has done all it ever will is parked by a delay that never ends.
        is_parking = np.isin(amounts, np.flatnonzero(np.isinf(self.terms["value"])))
        return found[~is_parking]

    @cached_property
    def sizes(self) -> Array:
        """The instructions that draw how long something takes, or how many jobs it makes."""
        draws = self._are(r.SET, r.WORK_LEFT) | self._are(r.SPAWN)
        draws[self.timers] = True
        return np.flatnonzero(draws & (self.instructions["amount"] != NOBODY))

    @cached_property
    def moments_set(self) -> Array:
        """The instructions that note a time on the clock, such as the end of some state."""
        targets = self.instructions["target"]
        return np.flatnonzero(self._are(r.SET, r.SHARED) & np.isin(targets, self._moments))

    @cached_property
    def spans(self) -> Array:
        """The instructions that say how long something lasts."""
        return np.union1d(self.sizes[~self._are(r.SPAWN)[self.sizes]], self.moments_set)

    def length_at(self, instruction: int) -> float:
        """A typical amount. For a time on the clock, it is how far ahead that lies."""
        kind, place, value, *_ = self.terms[
            term := self.instructions["amount"][instruction]
        ].tolist()
        return value * self.draws[place].typical if kind == r.DRAW else self.typical(int(term))

    def scv_at(self, instruction: int) -> float:
        """Of its amount. One that is worked out is taken to vary as an exponential time does."""
        kind, place, *_ = self.terms[self.instructions["amount"][instruction]].tolist()
        return 0.0 if kind == r.CONSTANT else self.draws[place].scv if kind == r.DRAW else 1.0

    @cached_property
    def _has_time_limit(self) -> Array:
        waits = self._are(r.SEIZE) | self._are(r.AWAIT) | self._are(r.CANCEL, r.ITSELF)
        return waits & (self.instructions["amount"] != NOBODY)

    @cached_property
    def adjusted(self) -> Array:
        """The resources whose units can change."""
        return np.unique(self.instructions["target"][self._are(r.ADJUST, r.UNITS)])

    @cached_property
    def is_plain(self) -> bool:
        """Whether no job's course depends on the state: each only waits, works and goes by chance.

        Such a network has one regime, since nothing in it can respond to a crowd.
        """
        simple = self._are(r.SEIZE, r.WAITING) & ~self._has_time_limit
        simple |= self._are(r.BRANCH, r.BY_CHANCE) | self._are(r.SPAWN, r.LOOSE)
        simple |= np.isin(
            self.instructions["operation"], (r.WORK, r.DELAY, r.RELEASE, r.NOTE, r.END)
        )
        amounts = self.instructions["amount"]
        kinds = self.terms["kind"][amounts[amounts != NOBODY]]
        return bool(
            simple.all()
            and np.isin(kinds, (r.CONSTANT, r.DRAW)).all()
            and (self._tables["clocks"]["speed"] == NOBODY).all()
        )

    @property
    def is_blind_to_load(self) -> bool:
        """Whether no job can meet another: nothing is scarce, shared or looked at."""
        is_scarce = np.isfinite(self._tables["resources"]["units"]).any()
        is_shared = self._are(r.SET, r.SHARED).any()
        return not (is_scarce or is_shared or np.isin(self.terms["kind"], _READS_THE_STATE).any())

    @cached_property
    def watched(self) -> Array:
        """The resources whose crowd some term looks at."""
        return np.unique(self.terms["place"][np.isin(self.terms["kind"], _READS_A_CROWD)])

    @cached_property
    def largest_count(self) -> float:
        """The largest crowd that makes a difference to the program."""
        units = self._tables["resources"]["most"]
        constants = self._constants_beside(_READS_A_CROWD)
        # A crowd that is multiplied by 0.001 starts to count at a thousand.
        counts = np.concatenate([units, constants, 1 / constants])
        return float(counts[counts < _LARGEST_LIMIT].max(initial=0))

    @cached_property
    def longest_limit(self) -> float:
        """The longest wait that makes a difference to the program."""
        limits = np.unique(self.instructions["amount"][self._has_time_limit]).tolist()
        times = np.array([*map(self.typical, limits), *self._constants_beside(_READS_AN_AGE)])
        return float(times[times < _LARGEST_LIMIT].max(initial=0))

    def _constants_beside(self, kinds: tuple[int, ...]) -> Array:
        """Those that are combined with anything which depends on a term of these kinds."""
        if not np.isin(self.terms["kind"], kinds).any():
            return np.zeros(0)
        found = []
        for term in self.terms[self.terms["kind"] >= r.PLUS]:
            for one, other in ((term["left"], term["right"]), (term["right"], term["left"])):
                is_constant = self.terms["kind"][one] == r.CONSTANT
                if is_constant and any(kind in kinds for kind, _ in self.sources(int(other))):
                    found.append(abs(self.terms["value"][one]))
        return np.array([value for value in found if value > 1 / _LARGEST_LIMIT])

    def by_resource(self, passes: Array) -> tuple[Array, Array]:
        """By resource, the requests or changes of units, and the requests that time out."""
        seizes = np.flatnonzero(self._are(r.SEIZE))
        late = passes[self.instructions["otherwise"][seizes]] * self._has_time_limit[seizes]
        resources, lines = self._tables["resources"], self.instructions["line"][seizes]
        claims = resources["claims_to"] - resources["claims_from"]
        owners = np.repeat(np.arange(len(resources)), claims)

        def summed(counts: Array) -> Array:
            by_line = np.bincount(lines, counts, len(self._tables["lines"]))
            return np.bincount(owners, by_line[self._tables["claims"]["line"]], len(resources))

        changes = np.flatnonzero(self._are(r.ADJUST, r.UNITS))
        changed = np.bincount(self.instructions["target"][changes], passes[changes], len(resources))
        return summed(passes[seizes]) + changed, summed(late)

    @cached_property
    def _assignments(self) -> dict[Source, list[int]]:
        """By attribute or variable, the terms that it is set to."""
        found: dict[Source, list[int]] = {}
        for mode, kind in ((r.OWN, r.ATTRIBUTE), (r.SHARED, r.NUMBER)):
            for row in self.instructions[self._are(r.SET, mode)]:
                found.setdefault((kind, int(row["target"])), []).append(int(row["amount"]))
        return found

    def _inputs(self, term: int, depth: int) -> list[tuple[int, int]]:
        """The terms that one is made from, each with the assignments followed to reach it."""
        kind, place, _, *operands = self.terms[term].tolist()
        inputs = [(each, depth) for each in operands if each != NOBODY]
        if depth < _MOST_ASSIGNMENTS:
            inputs += [(each, depth + 1) for each in self._assignments.get((kind, place), ())]
        return inputs

    def sources(self, term: int, depth: int = 0) -> frozenset[Source]:
        """All that a term reads, through attributes and variables too."""
        if (term, depth) not in self._sources:
            kind, place, *_ = self.terms[term].tolist()
            own = (r.DRAW if kind == r.BETWEEN else kind, place)
            inner = (self.sources(*each) for each in self._inputs(term, depth))
            self._sources[term, depth] = frozenset([own]).union(*inner)
        return self._sources[term, depth]

    def streams(self, term: int) -> list[int]:
        return sorted(place for kind, place in self.sources(term) if kind == r.DRAW)

    def typical(self, term: int) -> float:
        return float(self.values(term, NOBODY, np.zeros(1))[0])

    def values(self, term: int, stream: int, draws: Array) -> Array:
        """A term's value for each of these numbers from one stream."""
        known: dict[tuple[int, int], Array] = {}

        def drawn(place: int) -> Array:
            return draws if place == stream else np.array([self.draws[place].typical])

        def most_affected(choices: list[tuple[int, int]]) -> Array:
            """Which of these it takes is not known, so the one that the stream reaches is taken."""
            reached = (each for each in choices if (r.DRAW, stream) in self.sources(*each))
            return value(*next(reached, choices[0]))

        def value(term: int, depth: int) -> Array:
            if (term, depth) not in known:
                known[term, depth] = 1.0 * evaluate(term, depth)
            return known[term, depth]

        def evaluate(term: int, depth: int) -> Array:
            kind, place, constant, *_ = self.terms[term].tolist()
            inputs = self._inputs(term, depth)
            if kind in _ARITHMETIC:
                return _ARITHMETIC[kind](value(*inputs[0]), value(*inputs[1]))
            match kind:
                case r.CONSTANT:
                    return np.array([constant])
                case r.DRAW:
                    return constant * drawn(place)
                case r.BETWEEN:
                    low, high = (value(*each) for each in inputs)
                    return low + (high - low) * drawn(place)
                case r.CHOOSE if (r.DRAW, stream) in self.sources(*inputs[0]):
                    return np.where(value(*inputs[0]) != 0, value(*inputs[1]), value(*inputs[2]))
                case r.CHOOSE:
                    return most_affected(inputs[1:])
                case r.FLOOR:
                    return np.floor(value(*inputs[0]))
                case r.SIZE:
                    return np.abs(value(*inputs[0]))
                case r.ATTRIBUTE | r.NUMBER | r.OF_FIRST if inputs:
                    return most_affected(inputs)
                case r.CLOCK:
                    return np.zeros(1)
            return np.ones(1)

        with np.errstate(all="ignore"):
            return np.broadcast_to(value(term, 0), draws.shape)
