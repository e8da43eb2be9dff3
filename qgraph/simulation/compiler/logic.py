"""Rules and attributes as terms, and the calls back to users' own functions."""

from __future__ import annotations

import sys
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial, reduce
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from qgraph.base.compiled import extension
from qgraph.base.values import Array
from qgraph.base.wording import figure, printable, quoted, suggestion
from qgraph.engine.assembler import Term
from qgraph.engine.machine import Machine
from qgraph.engine.steps import records as r
from qgraph.engine.steps.terms import look_up
from qgraph.errors import InvalidInputError
from qgraph.laws.service import ServiceLaw
from qgraph.model.parts.expressions import STATES, Node
from qgraph.model.parts.settled import Logic, Lottery
from qgraph.simulation.compiler import boundaries

if TYPE_CHECKING:
    from qgraph.simulation.compiler.layout import Layout

# Given a key and a draw, a term that holds one value of the draw for all who are in a batch.
Once = Callable[[Hashable, Term], Term]
_Read = Callable[[int, int], float]  # The value of a term for a job.
# Texts are numbered down from here: far from any number in use, and yet near enough to 0 that a
# step of 1 is not taken for rounding.
_FIRST_TEXT = -(2.0**45)
_SIGNS = {"+": r.PLUS, "-": r.MINUS, "*": r.TIMES, "/": r.OVER, "%": r.MODULO, "**": r.POWER}
_SIGNS |= {"<": r.BELOW, "<=": r.AT_MOST, "==": r.EQUAL, "min": r.LEAST, "max": r.MOST}


class Texts(list[Any]):
    def code(self, value: Any) -> float:
        if not isinstance(value, str):
            return float(value)
        if value not in self:
            self.append(value)
        return _FIRST_TEXT - self.index(value)

    def meaning(self, code: float) -> Any:
        return self[int(_FIRST_TEXT - code)] if 0 <= _FIRST_TEXT - code < len(self) else code


@dataclass(frozen=True)
class _Draws:
    law: Any
    codes: tuple[float, ...]
    chances: tuple[float, ...]

    def __call__(self, generator: np.random.Generator, size: int) -> Array:
        if self.law is None:
            return generator.choice(self.codes, size, p=np.divide(self.chances, sum(self.chances)))
        if hasattr(self.law, "rvs"):
            return self.law.rvs(size=size, random_state=generator)
        return self.law.sample(size, rng=generator)


class Rules:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.code, self.texts = layout, layout.code, Texts()
        self._attributes: dict[str, int] = {}
        assignments = chain.from_iterable(self.code.behaviours.assigns.values())
        self._rounding = boundaries.Rounding(assignments)

    def attribute(self, name: str) -> Term:
        term = self.code.own(("attribute", name))
        self._attributes.setdefault(name, self.code.attribute_count - 1)
        return term

    @property
    def has_attributes(self) -> bool:
        return bool(self._attributes)

    def drawn(self, lottery: Lottery, use: str, slot: int) -> Term:
        if len(lottery.values) == 1:
            return self.code.value(self.texts.code(lottery.values[0]))
        draws = _Draws(lottery.law, tuple(map(self.texts.code, lottery.values)), lottery.chances)
        return self.code.sampled(draws, lottery, use, slot)

    def term(
        self, rule: Logic, slot: int, is_there: bool = False, once: Once | None = None
    ) -> Term:
        """`is_there` says whether the customer has a place at its station, and so counts itself."""
        code, work = self.code, self.code.work
        if rule.tree is not None:
            return self._of(rule.tree, slot, is_there, once)
        places = [("station", k, name) for k, name in enumerate(work.stations)]
        places[:0] = [
            ("resource", k, each.name) for k, each in enumerate(work.behaviours.resources)
        ]
        states = {
            state: {
                name: self._state(state, kind, k, slot, is_there).number for kind, k, name in places
            }
            for state in STATES
        }
        words = {"age": code.term(r.AGE).number, "batch": self.layout.batch.number}
        whose, where = work.classes[work.customer_class[slot]], work.stations[code.station_of[slot]]
        luck = None if once is None else once(id(rule), code.chance("rule", slot)).number
        code.functions.append(
            _Question(rule, where, whose, self._attributes, words, states, self.texts, luck)
        )
        return code.term(r.ASK, len(code.functions) - 1)

    def _state(self, state: str, kind: str, k: int, slot: int, is_there: bool) -> Term:
        code = self.code
        if kind == "resource":
            resource = self.layout.resources[k]
            used, queue = code.term(r.USED, resource), code.term(r.QUEUED, resource)
            free = (code.term(r.ON_DUTY, resource) - used).at_least(0)
            return {"number": used, "queue": queue, "free": free}[state]
        if (station := self.layout.stations.get(k)) is None:
            return code.value(code.work.servers[k] if state == "free" else 0)
        if state == "number":
            return (
                station.present - 1 if is_there and k == code.station_of[slot] else station.present
            )
        if state == "queue" or station.servers == r.NOBODY:
            return station.waiting if state == "queue" else code.value(np.inf)
        busy = station.present if station.is_shared else code.term(r.USED, station.servers)
        return (code.term(r.ON_DUTY, station.servers) - busy).at_least(0)

    def _of(self, node: Node, slot: int, is_there: bool, once: Once | None) -> Term:
        code, (kind, given) = self.code, node
        if kind == "constant":
            return code.value(self.texts.code(given[0]))
        if kind == "attribute":
            return self.attribute(given[0])
        if kind == "word":
            whose = code.work.classes[code.work.customer_class[slot]]
            own = code.value(
                self.texts.code(whose if isinstance(whose, int | float) else str(whose))
            )
            return {"now": code.now, "age": code.term(r.AGE), "batch": self.layout.batch}.get(
                given[0], own
            )
        if kind in STATES:
            return self._state(kind, given[0], given[1], slot, is_there)
        terms = [self._of(each, slot, is_there, once) for each in given]
        if kind in ("random", "uniform", "exponential"):
            return self._by_chance(node, terms, slot, once)
        if kind in boundaries.SHARP and (instants := self._rounding.of_arguments(node)):
            return boundaries.within(code.instant * instants, kind, *terms)
        if kind in _SIGNS:
            return reduce(lambda a, b: a.combined(_SIGNS[kind], b), terms)
        if kind in ("and", "or"):
            join = (lambda a, b: b.choose(a, 0)) if kind == "and" else (lambda a, b: b.choose(1, a))
            return reduce(join, terms[::-1], code.value(kind == "and"))
        a, b, c, *_ = [*terms, *[code.now] * 3]
        return {
            ">": lambda: a > b,
            ">=": lambda: a >= b,
            "!=": lambda: a.equals(b).equals(0),
            "not": lambda: a.equals(0),
            "//": lambda: (a / b).floor(),
            "if": lambda: a.choose(b, c),
            "abs": lambda: code.term(r.SIZE, r.NOBODY, a),
            "floor": a.floor,
        }[kind]()

    def _by_chance(self, node: Node, terms: list[Term], slot: int, once: Once | None) -> Term:
        code = self.code
        if node.kind == "uniform" and once is None:
            return code.term(r.BETWEEN, code.chances("rule", slot), *terms)
        if node.kind == "exponential":
            draw = code.drawn(ServiceLaw(1.0, 1.0), "rule", slot)
        else:
            draw = code.chance("rule", slot)
        if once is not None:
            draw = once(id(node), draw)
        if node.kind == "uniform":
            low, high = terms
            return low * (code.value(1) - draw) + high * draw
        return terms[0] * draw if node.kind == "exponential" else draw


@dataclass(frozen=True, eq=False)
class _Question:
    """A user's function, as the engine calls it."""

    rule: Logic
    station: Any
    customer_class: Any
    attributes: dict[str, int]
    words: dict[str, int]
    states: dict[str, dict[Any, int]]
    texts: Texts
    luck: int | None  # A term that seeds its chances, where all in a batch must get the same.

    def bound_to(self, machine: Machine) -> Any:
        world, function, code = machine.world, self.rule.function, self.texts.code
        read = partial(getattr(extension(), "look_up", look_up), world)
        customer, state = _Customer(self, world, read), _State(self, machine, read)
        generator = machine.generator("rules")
        assert function is not None

        def answer(job: int) -> float:
            customer._job, rng = job, generator
            if self.luck is not None:
                rng = np.random.default_rng(int(read(job, self.luck) * sys.maxsize))
            try:
                value = function(customer, state, rng)
                if value is not True and value is not False and (value := code(value)) != value:
                    raise ValueError("it gave NaN")
            except Exception as error:
                raise InvalidInputError(
                    f"At time {figure(world.now)}, the rule {printable(self.rule.words)} at "
                    f"{quoted(self.station)} failed with {type(error).__name__}: {printable(error)}"
                ) from error
            return value

        return answer


class _Customer:
    """Its attributes, by name or by key; and ``age``, ``batch`` and ``customer_class``."""

    def __init__(self, question: _Question, world: Any, read: _Read) -> None:
        self._question, self._world, self._read, self._job = question, world, read, 0
        self.customer_class = question.customer_class

    def __getattr__(self, name: str) -> Any:
        question, world = self._question, self._world
        if (place := question.attributes.get(name)) is not None:
            return question.texts.meaning(
                world.attributes[self._job * world.attribute_count + place]
            )
        if name in question.words:
            return self._read(self._job, question.words[name])
        raise AttributeError(
            f"a customer has no {quoted(name)}. {suggestion(name, question.attributes)}"
        )

    def __getitem__(self, name: str) -> Any:
        return getattr(self, "customer_class" if name == "class" else name)


class _Terms(dict[Any, int]):
    def __missing__(self, name: Any) -> int:
        raise KeyError(f"there is no station or resource {quoted(name)}")


class _State:
    def __init__(self, question: _Question, machine: Machine, read: _Read) -> None:
        self._machine, self._read = machine, read
        self._numbers, self._queues, self._free = (
            _Terms(question.states[state]) for state in ("number", "queue", "free")
        )

    @property
    def now(self) -> float:
        self._machine.was_asked_the_time = True
        return self._machine.world.now

    def number(self, name: Any) -> float:
        return self._read(0, self._numbers[name])

    def queue(self, name: Any) -> float:
        return self._read(0, self._queues[name])

    def free(self, name: Any) -> float:
        return self._read(0, self._free[name])
