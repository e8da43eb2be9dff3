"""Attributes of ours that are read, but that change nothing where they stand."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from qgraph.base.values import Array
from qgraph.base.wording import folded, quoted
from qgraph.model import vocabulary
from qgraph.model.behaviours import FORK
from qgraph.model.model import FCFS, PS, Model
from qgraph.model.reading.columns import Reader
from qgraph.model.reading.forms import FORMS, in_form
from qgraph.model.reading.routing import Edges

_KEYS = {
    "a station": vocabulary.BEHAVIOUR_NODE_KEYS,
    "an edge": vocabulary.BEHAVIOUR_EDGE_KEYS,
    "the graph": vocabulary.BEHAVIOUR_GRAPH_KEYS,
}
_IDLE_KEYS = {"arrival_batch", "arrival_gap", "arrival_scv", "patience", "discipline", "priorities"}


def warn_of_idle_attributes(model: Model, nodes: Reader, edges: Edges, graph: Reader) -> None:
    for home, reader in zip(_KEYS, (nodes, edges.reader, graph), strict=True):
        _misplaced(reader, home)
    if not nodes.keys.isdisjoint({*_IDLE_KEYS, "dispatch", "join", "quorum", "copies"}):
        for key, is_idle, why, cure in _at_stations(model, nodes):
            for k, given in nodes.present(key):
                is_ours = key not in FORMS or in_form(key, given) is not None
                if is_idle[k] and is_ours and not vocabulary.is_default(key, given):
                    nodes.warn(k, key, f"has {key}, which has no effect: {why}", cure)
    if "priorities" in graph.keys and not (_is_ranked(nodes).any() or model.behaviours.needs):
        text = "has priorities, which have no effect: no station serves by them"
        graph.warn(0, "priorities", text, "Give a station discipline='priority'.")
    needed = {k for demands in model.behaviours.needs.values() for d in demands for k in d.options}
    for k, resource in enumerate(model.behaviours.resources):
        if k not in needed:
            text = f"has the resource {quoted(resource.name)}, which no station needs"
            graph.warn(0, "resources", text, "Add it to a station's needs, or drop it.")
    if graph.present("reference") and not model.population:
        text = "has a reference, which has no effect: it counts the cycles of a population"
        graph.warn(0, "reference", text, "Drop it.")
    for k, rule in nodes.present("dispatch"):
        if not isinstance(rule, Mapping) and in_form("dispatch", rule):
            _overruled(edges, k)


def _overruled(edges: Edges, station: int) -> None:
    first, last = np.searchsorted(edges.tails, [station, station + 1]).tolist()
    given = [edges.reader.data[k].get("probability") for k in range(first, last)]
    if len({chance for chance in given if isinstance(chance, int | float) and chance}) > 1:
        text = "has a probability, which has no effect: its station has a dispatch rule"
        edges.reader.warn(first, "probability", text, "Drop one of the two.")


def _misplaced(reader: Reader, home: str) -> None:
    for other, keys in _KEYS.items():
        for key in sorted(reader.keys.intersection(keys).difference(_KEYS[home])):
            for k, given in reader.present(key):
                if key not in FORMS or in_form(key, given) is not None:
                    reader.warn(
                        k, key, f"has {key}, which is not read there", f"It belongs on {other}."
                    )


def _is_ranked(nodes: Reader) -> Array:
    return np.array([folded(order).startswith("priority") for order in nodes.values("discipline")])


def _at_stations(model: Model, nodes: Reader) -> Iterator[tuple[str, Array, str, str]]:
    unfed = model.by_station(model.arrival) == 0
    for key in ("arrival_batch", "arrival_gap", "arrival_scv"):
        yield key, unfed, "nobody comes there from outside", "Give it arrivals, or drop it."
    is_needy = (
        model.by_station(model.slots_with([*model.behaviours.needs, *model.behaviours.kits])) > 0
    )
    no_queue = (model.servers >= model.room) & ~model.can_stall
    yield (
        "patience",
        model.never_queues,
        "every service there starts at once",
        "Drop it, or change the servers.",
    )
    ordered = (model.discipline != FCFS) & (model.discipline != PS)
    yield "discipline", no_queue & ordered, "nobody waits there", "Drop it, or limit the servers."
    yield (
        "priorities",
        ~_is_ranked(nodes) & ~is_needy,
        "it does not serve by them",
        "Set discipline='priority'.",
    )
    rules = (in_form("dispatch", rule) for rule in nodes.values("dispatch"))
    no_fork = [FORK not in (r.values() if isinstance(r, Mapping) else [r]) for r in rules]
    for key in ("join", "quorum", "copies"):
        yield (
            key,
            np.array(no_fork),
            "it is not a fork",
            "If it is meant to be, set dispatch='fork'.",
        )
