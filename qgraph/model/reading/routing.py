"""Reading the edges: moves between slots, and each slot's chance of leaving."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from decimal import Decimal
from fractions import Fraction
from itertools import chain, pairwise
from operator import itemgetter, methodcaller
from typing import Any

import numpy as np

from qgraph.base.arcs import Arcs
from qgraph.base.values import Array, Labels
from qgraph.base.wording import figure, listed, quoted
from qgraph.model import vocabulary
from qgraph.model.faults import Faults
from qgraph.model.parts.part import holds_part
from qgraph.model.reading.classes import Layout, ends_of
from qgraph.model.reading.columns import Column, Place, Reader
from qgraph.model.reading.forms import read_form
from qgraph.model.reading.rounding import NOISE, ROUNDING
from qgraph.model.reading.transposition import doubt_direction

_MISPLACED = dict.fromkeys(
    ("service_rate", "service_time", "arrival_rate"),
    "It belongs on a station. For time spent on the way, add a station with servers = math.inf.",
)


class Edges:
    """A graph's edges as arrays, in order of the station that they leave."""

    def __init__(self, G: Any, stations: Labels, faults: Faults) -> None:
        self.stations, self.faults = stations, faults
        rows = list(map(itemgetter(1), G.adjacency()))
        if list(map(itemgetter(0), G.adjacency())) != list(stations.names):
            rows = [G.adj[node] for node in stations]  # A view may order the two differently.
        degrees = np.fromiter(map(len, rows), np.int64, len(rows))
        self.tails = np.arange(len(rows), dtype=np.int32).repeat(degrees)
        heads: Any = chain.from_iterable(rows)
        if not isinstance(stations.names, range):
            heads = map(stations.index.__getitem__, heads)
        self.heads = np.fromiter(heads, np.int32, len(self.tails))
        values = dict.values if set(map(type, rows)) <= {dict} else methodcaller("values")
        self.reader = Reader(list(chain.from_iterable(map(values, rows))), self.place, faults)
        self._blank = self.reader.places_with_blanks("probability")
        self.reader.drop_blanks()
        self.column = self.reader.numbers("probability")
        self.detours = {key: read_form(self.reader, key) for key in vocabulary.BEHAVIOUR_EDGE_KEYS}
        self.calls, self.conditions = (
            [k for k, given in self.reader.present(key) if holds_part(given)]
            for key in ("call", "when")
        )
        self.specific = np.zeros(0, dtype=int)  # Slots that a per-class probability touches.
        self.for_routes = np.zeros(0, dtype=int)  # Edges that carry only routes, by default.
        self.shared_by_rule = np.zeros(0, dtype=int)  # Routes' edges that a dispatch rule uses too.

    def place(self, k: int) -> Place:
        tail, head = self.stations[self.tails[k]], self.stations[self.heads[k]]
        words = f"The edge {quoted(tail)} → {quoted(head)}"
        return Place(words, int(self.tails[k]), (tail,), ((tail, head),))

    def read(self, layout: Layout, dispatched: Collection[int], arrival: Array) -> dict[str, Any]:
        """The `dispatched` slots do not go by chance, so their edges share the row equally."""
        self.reader.words_tried(vocabulary.BEHAVIOUR_EDGE_KEYS, vocabulary.EDGE_KEYS)
        misspelt = self.reader.near_misses(vocabulary.EDGE_KEYS, _MISPLACED, "edge")
        column = self.column or Column(np.full(len(self.tails), np.nan))
        plain = column.plain
        if np.isnan(plain).any():
            self._fill_in(column, layout, misspelt, dispatched)
        tails, heads, chances, edges = self._moves(column, layout)
        if dispatched:
            chances = np.where(
                np.isin(tails, list(dispatched)), 1 / np.bincount(tails)[tails], chances
            )
        moves = Arcs(len(layout.station), tails, heads)
        sums = np.bincount(tails, chances, moves.size)
        explained = doubt_direction(moves, chances, arrival > 0, layout, self.stations, self.faults)
        leave = self._balance(tails, chances, sums, edges, explained, layout)
        return {"moves": moves, "probability": chances, "leave": leave}

    def _fill_in(
        self, column: Column, layout: Layout, misspelt: set[int], dispatched: Collection[int]
    ) -> None:
        """Settle the edges with no plain probability. A faulty one still shows the topology."""
        size, plain = len(self.stations), column.plain
        absent = np.isnan(plain)
        absent[[*column.by_class, *column.faulty]] = False
        on_routes = [a * size + b for route in layout.routes for a, b in pairwise(route.stops)]
        for_routes = absent & np.isin(self.tails.astype(np.int64) * size + self.heads, on_routes)
        by_rule = np.bincount(layout.station[list(dispatched)], minlength=size)[self.tails]
        is_detour = np.zeros(len(plain), dtype=bool)
        for detours in (*self.detours.values(), self.calls, self.conditions):
            is_detour[list(detours)] = True
        for_routes &= ~is_detour
        self.shared_by_rule = np.flatnonzero(for_routes & (by_rule > 0))
        for_routes &= by_rule == 0
        self.for_routes = np.flatnonzero(for_routes)
        is_apart = for_routes | (absent & is_detour)
        absent &= ~is_apart & (layout.routed > 0)
        degree = np.bincount(self.tails[~is_apart], minlength=size)
        unknown = absent & (degree[self.tails] > 1) & (by_rule < max(layout.routed, 1))
        missing: dict[int, list[int]] = {}
        for k in np.flatnonzero(unknown).tolist():
            if k not in misspelt:
                missing.setdefault(int(self.tails[k]), []).append(k)
        for station, ks in missing.items():
            name, targets = self.stations[station], self.stations.pick(self.heads[ks])
            self.faults.add(
                "missing-probability",
                f"{quoted(name)} has {degree[station]} edges, and no probability on the way to "
                f"{listed(targets)}.",
                "Give each edge a 'probability'. What they lack of 1 leaves the network.",
                nodes=[name],
                edges=[(name, target) for target in targets],
                aspect="routing",
                at=station,
            )
        taken_as_sure = absent & (degree[self.tails] == 1)
        self._doubt_labels(taken_as_sure)
        # Nobody may leave a closed network or a dispatcher, so there 1 is the only reading.
        if not layout.is_closed[: layout.routed].all():
            self._doubt_blanks(taken_as_sure & (by_rule == 0))
        unknown[column.faulty] = True
        plain[np.isnan(plain)] = 0
        plain[absent] = 1
        # Share out the rest of the row, so that no exit is made up.
        known = np.bincount(self.tails, plain * ~unknown, size)
        sharing = np.bincount(self.tails, unknown, size)
        tails = self.tails[unknown]
        plain[unknown] = np.maximum(1 - known[tails], 1e-15) / sharing[tails]

    def _doubt_blanks(self, taken_as_sure: Array) -> None:
        """An empty cell may as well stand for 0, as it does in a matrix."""
        for k in self._blank:
            if taken_as_sure[k]:
                text = "has a blank probability (NaN), so as its station's only edge it gets 1"
                hint = "Set probability=1 if everyone takes it, or 0 if nobody does."
                code = "missing-probability"
                self.reader.report(k, "probability", text, hint, code, severity="warning")

    def _doubt_labels(self, taken_as_sure: Array) -> None:
        """A drawing often has an edge's probability in its label, which is not read."""
        for k, label in self.reader.present("label"):
            found = re.fullmatch(
                r"\s*(?:p\s*=\s*)?(0?[.,]\d+|\d{1,2}([.,]\d+)? ?%|\d+/\d+)\s*", str(label)
            )
            if found and taken_as_sure[k]:
                text = f"has the label {quoted(label)} but no probability, so everyone takes it"
                hint = "If the label is its probability, set 'probability' too."
                self.reader.report(k, "label", text, hint, "unknown-attribute", severity="warning")

    def _moves(self, column: Column, layout: Layout) -> tuple[Array, Array, Array, Array | None]:
        """Tails, heads and probabilities of the moves, and the edge of each if that differs."""
        if layout.is_single and not column.by_class and column.plain.all():
            return self.tails, self.heads, column.plain, None
        size = len(self.stations)
        used = np.flatnonzero(column.plain)
        shift = np.arange(layout.routed)[:, None] * size
        ends = [(side[used] + shift).ravel() for side in (self.tails, self.heads)]
        parts = [(*ends, np.tile(column.plain[used], len(shift)), np.tile(used, len(shift)))]
        listed_moves = []
        for k, mapping in column.by_class.items():
            if len(set(map(ends_of, mapping))) < len(mapping):
                self.reader.report(k, "probability", "gives one class twice", "Keep one of them.")
            for key, chance in mapping.items():
                before, after = (layout.classes.index.get(name, np.inf) for name in ends_of(key))
                if chance and max(before, after) < layout.routed:
                    move = (before * size + self.tails[k], after * size + self.heads[k], chance, k)
                    listed_moves.append(move)
        if listed_moves:
            parts.append(tuple(np.array(side) for side in zip(*listed_moves, strict=True)))
            self.specific = np.concatenate(parts[-1][:2])
        stops = np.arange(layout.routed * size, len(layout.station) - 1)
        stops = stops[layout.customer_class[stops] == layout.customer_class[stops + 1]]
        parts.append((stops, stops + 1, np.ones(len(stops)), np.full(len(stops), -1)))
        tails, heads, chances, edges = (np.concatenate(side) for side in zip(*parts, strict=True))
        order = np.argsort(tails, kind="stable")
        return tails[order], heads[order], chances[order], edges[order]

    def _balance(
        self,
        tails: Array,
        chances: Array,
        sums: Array,
        edges: Array | None,
        explained: Array,
        layout: Layout,
    ) -> Array:
        """Each slot's exit probability. Rows that should sum to 1 are rescaled in place."""
        leave = 1.0 - sums
        doubtful = np.flatnonzero(leave <= ROUNDING)
        if not len(doubtful):
            return leave
        gap = leave[doubtful]
        full = np.abs(gap) <= NOISE
        seen = set()
        for slot in doubtful[~full].tolist():
            moves = range(*np.searchsorted(tails, np.array([slot, slot + 1], dtype=tails.dtype)))
            row = list(moves) if edges is None else edges[moves].tolist()
            if leave[slot] > 0 and not layout.is_closed[layout.customer_class[slot]]:
                leave[slot] = self._small_exit(row, chances[moves].tolist())
                continue
            cause = (int(layout.station[slot]), sums[slot])
            if abs(leave[slot]) > 1e-9 and cause not in seen and not explained[slot]:
                seen.add(cause)
                self._report_row(slot, row, sums[slot], chances[moves], layout)
            leave[slot] = 0
        leave[doubtful[full]] = 0
        chances /= np.where(leave == 0, sums, 1)[tails]
        return leave

    def _small_exit(self, row: list[int], chances: list[float]) -> float:
        """1 - Σ without rounding error, which would be large beside a small exit."""
        given = [self.reader.data[k].get("probability") for k in row]
        if not any(isinstance(value, Fraction | Decimal) for value in given):
            return -math.fsum([-1.0, *chances])
        exact = (
            g if isinstance(g, Fraction | Decimal) else c
            for g, c in zip(given, chances, strict=True)
        )
        return float(1 - sum(Fraction(chance) for chance in exact))

    def _report_row(
        self, slot: int, row: list[int], total: float, chances: Array, layout: Layout
    ) -> None:
        station = int(layout.station[slot])
        name = self.stations[station]
        specific = self.column is not None and any(k in self.column.by_class for k in row)
        whose = f" for class {quoted(layout.classes[layout.customer_class[slot]])}" * specific
        message = f"The probabilities out of {quoted(name)}{whose} sum to {figure(total, 10)}"
        where: dict[str, Any] = {
            "nodes": [name],
            "edges": [self.place(k).edges[0] for k in row],
            "at": station,
        }
        if abs(total - 1) <= ROUNDING:
            hint = "They were rescaled to 1. Write fractions, such as 1/3, to be exact."
            self.faults.add(
                "rounded", f"{message}.", hint, severity="warning", aspect="routing", **where
            )
            return
        hint = f"Lower them by {figure(total - 1)} in all. What they lack of 1 leaves the network."
        if (largest := chances.max()) >= 2 and total <= 100.2:
            hint = f"If they are percentages, write {figure(largest / 100)} for {figure(largest)}%."
        self.faults.add("row-sum", f"{message}, which is over 1.", hint, aspect="routing", **where)
