"""What all visits share: the stations, the pools, and the labels at which each slot is entered."""

from __future__ import annotations

import math
from collections.abc import Hashable
from functools import partial

import numpy as np

from qgraph.engine.assembler import Label, Term
from qgraph.engine.machine import DUTY, USE
from qgraph.engine.steps import records as r
from qgraph.model import features
from qgraph.model.parts.expressions import STATES
from qgraph.model.parts.settled import Supply
from qgraph.simulation.compiler.logic import Rules
from qgraph.simulation.compiler.opening import Opening
from qgraph.simulation.compiler.stations import Station, follow
from qgraph.simulation.compiler.turns import Turns
from qgraph.simulation.compiler.writer import DEADLINE, Writer


class Layout:
    def __init__(self, code: Writer) -> None:
        work, behaviours = code.work, code.behaviours
        self.code, counted = code, self._counted(code)
        ranked = {code.station_of[slot] for slot in behaviours.rank_rules}
        used, firsts = np.unique(work.station, return_index=True)
        self.stations = {
            k: Station(code, k, slot, k in counted, k in ranked)
            for k, slot in zip(used.tolist(), firsts.tolist(), strict=True)
        }
        self.opening = Opening(code, self.stations)
        self.turns = Turns(code)
        self._past_turn: dict[Label, Label] = {}  # By entrance.
        self.pools = [code.resource(str(pool.name), pool.size) for pool in behaviours.pools]
        for number, resource in enumerate(self.pools):
            code.book("pool_used", number, USE, resource)
        self._equip()
        is_limited = work.capacity < math.inf
        self.room = code.resource("the network", work.capacity) if is_limited else r.NOBODY
        self.entrances = [code.label() for _ in range(work.size)]
        # Only one who comes from a service may wait for a place at a station that blocks.
        self._doors = {
            s: code.label() for s, k in enumerate(code.station_of) if k in behaviours.blocking
        }
        self.ends_cycle: list[bool] = work.ends_cycle.tolist()
        self.is_copy: list[bool] = work.is_copy.tolist()
        timers = code.timers
        columns = [timers.column.get(k, timers.width - 1) for k in range(len(work.classes))]
        self.column: list[int] = np.array(columns)[work.customer_class].tolist()
        rows = range(timers.width, timers.size, timers.width)
        self.wait_rows = dict(zip(timers.stations, rows[len(timers.routes) :], strict=True))
        self.routes_ending: dict[int, list[int]] = {}
        for stops, row in zip(timers.routes, rows, strict=False):
            self.routes_ending.setdefault(stops[-1], []).append(code.route(stops, row))

    def _equip(self) -> None:
        code, work, behaviours = self.code, self.code.work, self.code.behaviours
        self.has_parts = features.has_parts(work)
        self.resources = [
            self._resource(k, supply) for k, supply in enumerate(behaviours.resources)
        ]
        self.rules, self.batch = Rules(self), code.variable(1)
        for name in dict.fromkeys(
            [
                *(name for pairs in behaviours.assigns.values() for name, _ in pairs),
                *(name for table in behaviours.replays.values() for name in table.attributes),
            ]
        ):
            self.rules.attribute(name)
        self.service_paces = {
            slot: code.variable(steps.values[0]) for slot, steps in behaviours.service_paces.items()
        }
        for slot, mean in self.service_paces.items():
            follow(
                code,
                behaviours.service_paces[slot],
                f"The service time at {code.where(slot)}",
                partial(code.set, mean),
            )
        self.calls, self.call_states = work.call_edges, dict[Hashable, Term]()
        self.may_be_cancelled: list[bool] = work.may_be_cancelled.tolist()
        self.has_deadlines = not all(due.cancels for due in behaviours.deadlines.values())
        self.may_be_late = (
            work.own_ways.reach(work.slots_with(behaviours.deadlines))
            if behaviours.deadlines
            else None
        )
        if any(due.cancels for due in behaviours.deadlines.values()):
            code.alarms = code.clock(DEADLINE)

    def _resource(self, number: int, supply: Supply) -> int:
        code, fields = self.code, {"gives_way": r.LESS_URGENT} if supply.preempt else {}
        units = supply.units if supply.shifts is None else supply.shifts.values[0]
        resource = code.resource(str(supply.name), units, most=supply.units, **fields)
        code.book("resource_used", number, USE, resource)
        code.book("resource_duty", number, DUTY, resource)
        if supply.shifts is not None:
            follow(
                code,
                supply.shifts,
                f"The shifts of {supply.name}",
                partial(code.emit, r.ADJUST, r.UNITS, resource),
            )
        return resource

    @staticmethod
    def _counted(code: Writer) -> set[int]:
        """The stations at which someone looks at the number present."""
        work, behaviours = code.work, code.behaviours
        compared = (head for s in behaviours.choosing for head in work.moves.successors[s])
        rules = behaviours.logic()
        if any(rule.tree is None for rule in rules):
            return set(code.station_of)
        nodes = (node for rule in rules if rule.tree for node in rule.tree.walk())
        named = {
            node.arguments[1]
            for node in nodes
            if node.kind in STATES and node.arguments[0] == "station"
        }
        return named | {code.station_of[slot] for slot in (*behaviours.balking, *compared)}

    def station(self, slot: int) -> Station:
        return self.stations[self.code.station_of[slot]]

    def entrance(self, slot: int, may_wait: bool) -> Label:
        return self.entrances[slot] if may_wait else self._doors.get(slot, self.entrances[slot])

    def entrance_past_turn(self, slot: int, may_wait: bool) -> Label:
        """For one who has had its turn in this instant."""
        entrance = self.entrance(slot, may_wait)
        if not self.turns.must_wait_to_enter(slot):
            return entrance
        if entrance not in self._past_turn:
            self._past_turn[entrance] = self.code.label()
        return self._past_turn[entrance]

    def places(self, slot: int) -> list[Hashable]:
        """The names of what a customer here holds, apart from its service."""
        station = self.station(slot)
        own: list[Hashable] = [("place", station.number)] * (station.places != r.NOBODY)
        own += self.code.work.kept.get(slot, ())
        return own + [("pool", p) for p in self.code.work.places_held(slot)] if self.pools else own
