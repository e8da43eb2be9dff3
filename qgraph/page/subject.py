"""The model on the page: a graph as it was given, or a file as it was last saved whole."""

from __future__ import annotations

import math
import threading
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

import qgraph as qg
from qgraph.base.units import readable
from qgraph.base.wording import printable
from qgraph.drawing.style import load_colour
from qgraph.drawing.web.live_picture import LivePicture
from qgraph.model.compiler import compile_graph
from qgraph.model.reading.units import in_numbers
from qgraph.planning.changes import copied

MOST_STATIONS = 20_000


class Edition:
    """One state of the model. `known` keeps its starting answers, to set beside changed ones."""

    def __init__(self, G: Any, number: int) -> None:
        self.report = qg.check(G)
        if len(G) > MOST_STATIONS:
            raise qg.TooLargeError(
                f"The page takes up to {MOST_STATIONS:,} stations, not {len(G):,}. Use solve()."
            )
        if not len(G) or not G.is_directed() or G.is_multigraph():
            raise qg.InvalidNetworkError(self.report)
        self.G, self.number = copied(in_numbers(G)), number
        compiled = compile_graph(self.G)
        is_readable = all(finding.severity != "error" for finding in compiled.faults.findings())
        self._model = compiled.model if is_readable else None
        self.picture = LivePicture(self.G, self.report)
        self.names = {node: name for name, node in self.picture.ids.items()}
        self.known: dict[Any, Any] = {}

    @cached_property
    def schedules(self) -> list[qg.Schedule]:
        given = [d.get(key) for d in self.G.nodes.values() for key in ("arrival_rate", "servers")]
        given += [each for value in given if isinstance(value, Mapping) for each in value.values()]
        return [value for value in given if isinstance(value, qg.Schedule)]

    def outline(self) -> dict[str, Any]:
        """What the page needs to draw the model and set up its controls."""
        looks = self.picture.looks(self.G, None, self.report)
        return {
            "svg": self.picture.svg,
            "arrows": self.picture.arrows(),
            "looks": looks,
            "controls": {node: self._controls(name) for node, name in self.names.items()},
            "kind": self.report.kind,
            "has_units": self._model is not None and self._model.unit is not None,
            "has_day": bool(self.schedules),
            "cut": self.picture.cut,
            "scale": [load_colour(k / 5) for k in range(6)],
        }

    def _controls(self, name: Any) -> dict[str, Any]:
        """The starting servers and service time; None for what cannot be changed."""
        if (model := self._model) is None:
            return {"servers": None, "service": None}
        k = model.stations.index[name]
        time = float(np.nan_to_num(model.service_time[model.station == k]).max(initial=0))
        unit = model.unit and readable(time * model.unit.seconds)
        return {
            "servers": int(model.servers[k]) if time and model.servers[k] < math.inf else None,
            "service": (time * model.unit.seconds / unit.seconds if model.unit and unit else time)
            or None,
            "unit": unit.symbol if unit else "",
            "scheduled": isinstance(self.G.nodes[name].get("servers"), qg.Schedule),
        }


class Subject:
    def __init__(self, source: Any, reading: Mapping[str, Any]) -> None:
        self._path = (
            Path(source) if isinstance(source, str) or hasattr(source, "__fspath__") else None
        )
        self._reading, self._lock = reading, threading.Lock()
        self._stamp, self.error = self._stamps(), ""
        if self._path is None and not hasattr(source, "is_directed"):
            raise qg.InvalidInputError(
                f"view() takes a network or a file's path, not a {type(source).__name__}."
            )
        G = source if self._path is None else qg.read(self._path, **reading)
        self.title = printable(self._path.name if self._path else G.name or "Network")
        self.edition = Edition(G, 1)

    def _stamps(self) -> Any:
        if self._path is None:
            return None
        # A table of stations may have its routing in a file beside it.
        paths = [self._path, *sorted(self._path.parent.glob("*[Rr][Oo][Uu][Tt][Ii][Nn][Gg]*"))]
        paths += map(Path, filter(None, [self._reading.get("routing")]))
        try:
            return [(s.st_mtime_ns, s.st_size, s.st_ino) for s in map(Path.stat, paths)]
        except OSError:
            return None

    def refresh(self) -> None:
        """Read the file again if it has changed. If that fails, the last good edition stays."""
        with self._lock:
            if self._path is None or (stamp := self._stamps()) == self._stamp:
                return
            self._stamp = stamp
            try:
                G = qg.read(self._path, **self._reading)
                self.edition, self.error = Edition(G, self.edition.number + 1), ""
            except qg.QGraphError as error:
                self.error = str(error)
