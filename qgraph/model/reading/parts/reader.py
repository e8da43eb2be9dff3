"""Takes the parts out of a graph, and leaves plain values for the other readers."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from qgraph.base.wording import quoted
from qgraph.errors import InvalidInputError
from qgraph.model import vocabulary
from qgraph.model.parts.calls import Autoscale, Call, Deadline, RateLimit
from qgraph.model.parts.expressions import Scope
from qgraph.model.parts.part import holds_part
from qgraph.model.parts.resources import Assign, Batch, Kit, Replay, Rule, Setup, Share
from qgraph.model.parts.settled import StartUp, Timetable
from qgraph.model.reading.classes import Layout, ends_of
from qgraph.model.reading.columns import PLAIN, Column, Reader
from qgraph.model.reading.forms import slots_for
from qgraph.model.reading.parts import calls, resources, rules
from qgraph.model.reading.parts.fields import Fields, by_station, in_slots, report, settled
from qgraph.model.reading.routing import Edges
from qgraph.model.schedule import Schedule, Steps

_STATION_PARTS = {"batch": Batch, "setup": Setup, "assemble": Kit, "assign": Assign, "admit": Rule}
_STATION_PARTS |= {"rank": Rule, "deadline": Deadline, "limit": RateLimit, "share": Share}
_HOMES = {"servers": Autoscale, "arrival_gap": Replay, "service": Rule, "service_time": Schedule}


class Parts:
    """It is made before the classes are known, and gives its `behaviours` after."""

    def __init__(
        self, nodes: Reader, edges: Edges, graph: Reader, fields: Fields, is_transient: bool
    ) -> None:
        self.nodes, self.edges, self.fields, self._is_transient = nodes, edges, fields, is_transient
        self.resources = resources.read_resources(graph, fields, is_transient)
        self.needs = resources.read_needs(nodes, self.resources, fields)
        # These share their attributes with plain values.
        self._taken = {key: self._take_out(key, kind) for key, kind in _HOMES.items()}
        self.scalers = by_station(
            self._taken["servers"], "servers", Autoscale, partial(calls.scaler, fields)
        )
        self.replays = dict(
            settled(
                self._taken["arrival_gap"], "arrival_gap", Replay, partial(rules.timetables, fields)
            )
        )
        self.paces = dict(
            settled(self._taken["service_time"], "service_time", Schedule, self._service_steps)
        )
        self._stand_in()
        self._warn_of_strangers(graph)

    def _take_out(self, key: str, kind: type) -> Reader:
        nodes, data = self.nodes, list[Mapping[str, Any]]()
        if key in nodes.keys and not nodes.types(key) <= PLAIN:
            data = [{}] * len(nodes.data)
            for k, given in nodes.present(key):
                if isinstance(given, kind):
                    data[k] = {key: given}
                    nodes.override(k, key, None)
                elif isinstance(given, Mapping) and any(
                    isinstance(v, kind) for v in given.values()
                ):
                    data[k] = {key: given}
                    nodes.override(
                        k, key, {c: v for c, v in given.items() if not isinstance(v, kind)} or None
                    )
        return Reader(data, nodes.place, nodes.faults)

    def _service_steps(self, given: Schedule) -> Steps:
        """The units have been read already."""
        if (
            not (steps := Steps.of(given, before=None)).values.min() > 0
            or steps.values.max() == math.inf
        ):
            raise InvalidInputError(
                "has a time of 0, or one that is not finite. Give means above 0"
            )
        return steps

    def _put(self, k: int, key: str, value: Any, plain: Callable[[Any], float]) -> None:
        old = self.nodes.values(key)[k]
        if isinstance(value, Mapping):
            value = {
                **(old if isinstance(old, Mapping) else {}),
                **{c: plain(v) for c, v in value.items() if v is not None},
            }
        else:
            value = plain(value)
        self.nodes.override(k, key, value)

    def _stand_in(self) -> None:
        """Where a part sets a rate or a time, the model gets its mean; for a rule, none."""
        nodes = self.nodes
        for k in self.needs:
            if nodes.data[k].get("servers") is None:
                nodes.override(k, "servers", math.inf)
        for k, scaler in self.scalers.items():
            nodes.override(k, "servers", scaler.maximum)
        for k, table in self.replays.items():
            if isinstance(table, Mapping) and any(
                isinstance(each, Mapping) for each in table.values()
            ):
                nodes.report(
                    k, "arrival_gap", "has replays by class with a column of classes", "Keep one."
                )
                self.replays[k] = table = {}
            if nodes.data[k].get("arrival_rate") and not isinstance(table, Mapping):
                nodes.report(
                    k, "arrival_gap", "has both arrival_rate and a Replay", "Give them by class."
                )
            self._put(k, "arrival_rate", table, rules.rate_of)
        for k, steps in self.paces.items():
            self._put(k, "service_time", steps, lambda each: each.mean)
        for k, given in self._taken["service"].present("service"):
            if nodes.data[k].get("service_time") is not None and not isinstance(given, Mapping):
                nodes.report(
                    k, "service", "has both service_time and a service rule", "Keep one of them."
                )
            ruled = (
                {c: v for c, v in given.items() if isinstance(v, Rule)}
                if isinstance(given, Mapping)
                else given
            )
            self._put(k, "service_time", ruled, lambda _: 0.0)

    def _warn_of_strangers(self, graph: Reader) -> None:
        """Any other value under these names is the user's own."""
        homes: list[tuple[Reader, Mapping[str, type]]] = [(self.nodes, _STATION_PARTS)]
        homes.append((self.edges.reader, {"call": Call, "when": Rule}))
        for reader, kinds in homes:
            for key in reader.keys & kinds.keys():
                for k, given in reader.present(key):
                    values = given.values() if isinstance(given, Mapping) and given else [given]
                    if not all(each is None or isinstance(each, kinds[key]) for each in values):
                        hint = (
                            f"If it is meant for qgraph, write qg.{kinds[key].__name__}(…), or in "
                            "a file, format = 3."
                        )
                        hint += " For customers who come together, write arrival_batch." * (
                            key == "batch"
                        )
                        reader.warn(k, key, f"has {key} = {quoted(given)}, which is not read", hint)
        for k, given in self.nodes.present("needs"):
            if not resources.is_need(given, bool(self.resources)):
                hint = (
                    "If it is meant for qgraph, declare it with add_resource(), or in a file of "
                    "format = 3."
                )
                self.nodes.warn(k, "needs", f"has needs = {quoted(given)}, which is not read", hint)
        known = (
            {*vocabulary.PART_KEYS["station"], *_HOMES},
            vocabulary.PART_KEYS["edge"],
            vocabulary.PART_KEYS["graph"],
        )
        for reader, keys in zip((self.nodes, self.edges.reader, graph), known, strict=True):
            for key in reader.keys.difference(keys, ("probability",)):
                if not reader.types(key) <= PLAIN:
                    for k, given in (pair for pair in reader.present(key) if holds_part(pair[1])):
                        hint = (
                            f"It belongs under one of {', '.join(sorted(keys))}; or on another "
                            "kind of place."
                        )
                        reader.report(
                            k,
                            key,
                            f"has {quoted(key)} = {quoted(given)}, which is not read there",
                            hint,
                            "unknown-attribute",
                        )

    def class_switches(self) -> dict[str, tuple[Reader, Column | None]]:
        """Those that kits and calls make, as an edge's probabilities would give them."""
        edges, kits = self.edges.reader, resources.kit_switches(self.nodes)
        tables = ((k, edges.data[k]["call"]) for k in self.edges.calls)
        pairs = {
            k: {key: 1.0 for key in table if ends_of(key) == key}
            for k, table in tables
            if isinstance(table, Mapping)
        }
        return {
            "assemble": (self.nodes, Column(np.zeros(0), kits) if kits else None),
            "call": (edges, Column(np.zeros(0), pairs) if any(pairs.values()) else None),
        }

    def behaviours(self, layout: Layout, arrival: Any) -> dict[str, Any]:
        nodes, fields = self.nodes, self.fields
        is_used = self.resources or self.edges.calls or self.edges.conditions
        if not (
            is_used
            or any(each.keys for each in self._taken.values())
            or nodes.keys & vocabulary.PART_KEYS["station"]
        ):
            return {}

        def by_slot(
            key: str,
            kind: type,
            read: Callable[[Any], Any],
            reader: Reader = nodes,
            code: str = "bad-value",
        ) -> dict[int, Any]:
            return in_slots(nodes, key, settled(reader, key, kind, read, code), layout)

        replays = in_slots(nodes, "arrival_gap", iter(self.replays.items()), layout)
        replays = {s: table for s, table in replays.items() if arrival[s] and layout.is_routed(s)}
        assigns = by_slot("assign", Assign, partial(rules.assignments, fields))
        names = [each.name for each in self.resources]
        scope = rules.scope_of(fields, layout.classes, names, assigns.values(), replays.values())
        self._limit_attributes(assigns, replays, layout)
        logic, setups = (
            partial(rules.logic, scope),
            by_station(nodes, "setup", Setup, partial(resources.setup, fields, layout.classes)),
        )
        kits = by_station(nodes, "assemble", Kit, partial(resources.assembly, layout))
        paces = in_slots(nodes, "service_time", iter(self.paces.items()), layout)
        return {
            "resources": self.resources,
            "needs": {
                s: d
                for s, d in in_slots(nodes, "needs", iter(self.needs.items()), layout).items()
                if d
            },
            "batching": by_station(nodes, "batch", Batch, partial(resources.batching, fields)),
            "start_ups": {k: each for k, each in setups.items() if isinstance(each, StartUp)},
            "changeovers": {
                k: each[0] for k, each in setups.items() if not isinstance(each, StartUp)
            },
            "kits": {c * layout.stations + k: kit for k, kit in kits.items() for c in kit.counts},
            "replays": replays,
            "service_paces": {
                s: p for s, p in paces.items() if self._is_transient or p.period < math.inf
            },
            "assigns": {
                s: self._with_logic(layout.station[s], each, scope) for s, each in assigns.items()
            },
            "admits": by_slot("admit", Rule, logic, code="bad-rule"),
            "rank_rules": by_slot("rank", Rule, logic, code="bad-rule"),
            "service_rules": by_slot("service", Rule, logic, self._taken["service"], "bad-rule"),
            "deadlines": by_slot("deadline", Deadline, partial(calls.due, fields)),
            "limits": by_station(nodes, "limit", RateLimit, partial(calls.bucket, fields)),
            "scalers": self.scalers,
            "sharing": by_station(
                nodes, "share", Share, partial(resources.weights, layout.classes)
            ),
            **self._ways("when", Rule, logic, layout),
            **self._ways("call", Call, partial(calls.calling, fields), layout),
        }

    def _limit_attributes(
        self,
        assigns: Mapping[int, tuple[tuple[str, object], ...]],
        replays: Mapping[int, Timetable],
        layout: Layout,
    ) -> None:
        """The error is at the station that brings the first one too many."""
        given = [(slot, "assign", list(dict(pairs))) for slot, pairs in assigns.items()]
        given += [(slot, "arrival_gap", list(table.attributes)) for slot, table in replays.items()]
        seen: set[str] = set()
        for slot, key, names in given:
            seen.update(names)
            if len(seen) > rules.MOST_ATTRIBUTES:
                text = f"brings the model's attributes to {len(seen):,} with its {key}"
                hint = f"The limit is {rules.MOST_ATTRIBUTES}: drop those that no rule reads."
                self.nodes.report(layout.station[slot], key, text, hint)
                return

    def _with_logic(self, station: int, pairs: Any, scope: Scope) -> tuple[tuple[str, Any], ...]:
        try:
            return tuple((k, rules.logic(scope, v) if isinstance(v, Rule) else v) for k, v in pairs)
        except InvalidInputError as error:
            report(self.nodes, station, "assign", error, "bad-rule")
            return ()

    def _ends(self, key: str, k: int, value: Any, layout: Layout) -> Iterator[tuple[int, int, Any]]:
        """Under the key (a, b), class a makes a call whose request is of class b."""
        tail, head = int(self.edges.tails[k]), int(self.edges.heads[k])
        for name, each in value.items() if isinstance(value, Mapping) else [(None, value)]:
            own, other = ends_of(name) if key == "call" else (name, name)
            given = {own: each} if isinstance(value, Mapping) else each
            for slot, _ in slots_for(self.edges.reader, key, k, tail, given, layout):
                ends = [slot - tail + head] if own == other else layout.slots(other, head)
                yield from ((slot, end, each) for end in ends)

    def _ways(
        self, key: str, kind: type, read: Callable[[Any], Any], layout: Layout
    ) -> dict[str, Any]:
        """The row of each slot's conditions or calls, and in the same order, what each is."""
        edges, found = self.edges, dict[int, list[tuple[int, Any]]]()
        for k, value in settled(
            edges.reader, key, kind, read, "bad-rule" if kind is Rule else "bad-value"
        ):
            for slot, end, each in self._ends(key, k, value, layout):
                if layout.is_routed(slot):
                    found.setdefault(slot, []).append((end, each))
                elif kind is Call:
                    text = (
                        "has a call, and a fixed route stops at its caller; the two do not combine"
                    )
                    edges.reader.report(
                        k, key, text, "Route that class by probabilities.", "bad-pair"
                    )
        if kind is Rule:
            rows = {
                s: tuple((head, 1 / (len(ways) + 1)) for head, _ in ways)
                for s, ways in found.items()
            }
            return {
                "conditions": rows,
                "tests": {s: tuple(each for _, each in ways) for s, ways in found.items()},
            }
        made = {
            s: sorted((w for w in ways if w[1].mean_times), key=lambda w: w[1].step)
            for s, ways in found.items()
        }
        made = {slot: ways for slot, ways in made.items() if ways}
        return {
            "calls": {
                s: tuple((head, c.mean_times * c.fewest_attempts) for head, c in ways)
                for s, ways in made.items()
            },
            "callings": {s: tuple(each for _, each in ways) for s, ways in made.items()},
        }
