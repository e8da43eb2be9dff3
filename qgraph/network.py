"""Building networks: the Network class, and from_matrix."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from qgraph.base.alignment import FILL_THE_TABLE, aligned, aligned_table, is_frame
from qgraph.base.values import Array, Labels
from qgraph.base.wording import counted, quoted
from qgraph.errors import InvalidInputError, warn_structure
from qgraph.model.parts.resources import Resource
from qgraph.model.reading.blanks import is_blank
from qgraph.model.reading.forms import in_form
from qgraph.model.vocabulary import WAY_KEYS

Edge = tuple[Hashable, Hashable]
EdgeWithData = tuple[Hashable, Hashable, Mapping[str, object]]


class Network(nx.DiGraph):
    """A ``networkx.DiGraph`` with a few conveniences and a notebook picture.

    A plain ``DiGraph`` with the same attributes works everywhere.

    >>> G = Network()
    >>> G.add_station("web", arrival_rate=40, service_time=0.010)
    >>> G.add_station("db", service_time=0.050, servers=2)
    >>> G.add_edge("web", "db", probability=0.5)
    >>> G
    <Network with 2 stations and 1 edge>
    """

    # The edges to which add_route gave a probability of 0.
    _route_only: frozenset[Edge] = frozenset()

    def add_station(self, name: Hashable, /, **attributes: Any) -> None:
        """Add a station, or update one: ``service_time``, ``servers``, ``arrival_rate``, …."""
        self.add_nodes_from([(name, attributes)])

    def add_resource(self, name: Hashable, /, units: Any = 1, **options: Any) -> None:
        """Add staff, rooms or machines that stations share. See :class:`Resource`."""
        # A new mapping, since a copy of the graph shares the old one.
        self.graph["resources"] = {
            **self.graph.get("resources", {}),
            name: Resource(units, **options),
        }

    def add_route(
        self, name: Hashable, stops: Iterable[Hashable], arrival_rate: float, **attributes: Any
    ) -> None:
        """Add a class that follows fixed stops, and any edges that it needs.

        A station's ``dispatch`` rule chooses among all edges but those with a probability of 0.
        So out of such a station, a new edge gets 0, and one that was there with none gets 1.
        """
        if isinstance(stops, str):
            raise InvalidInputError(
                f"stops must be a list of stations, not the text {quoted(stops)}."
            )
        stops = list(stops)
        self.add_nodes_from(stops)
        for tail, head in pairwise(stops):
            self._add_route_edge(tail, head)
        route = {"stops": stops, "arrival_rate": arrival_rate, **attributes}
        # A new mapping, since a copy of the graph shares the old one.
        self.graph["routes"] = {**self.graph.get("routes", {}), name: route}

    def _add_route_edge(self, tail: Hashable, head: Hashable) -> None:
        if not in_form("dispatch", self.nodes[tail].get("dispatch")):
            super().add_edge(tail, head)
        elif not self.has_edge(tail, head):
            super().add_edge(tail, head, probability=0)
            self._route_only |= {(tail, head)}
        elif self.edges[tail, head].keys().isdisjoint(WAY_KEYS):
            # An earlier route may have made the edge, before the station had its rule.
            routes = self.graph.get("routes", {}).values()
            if not any((tail, head) in pairwise(route.get("stops", ())) for route in routes):
                self.edges[tail, head]["probability"] = 1

    def add_edge(self, u_of_edge: Hashable, v_of_edge: Hashable, **attr: object) -> None:
        """Add an edge, or update one, as networkx does."""
        if self._route_only:
            self._reclaim((u_of_edge, v_of_edge), is_bare=not attr)
        super().add_edge(u_of_edge, v_of_edge, **attr)

    def add_edges_from(self, ebunch_to_add: Iterable[Edge | EdgeWithData], **attr: object) -> None:
        """Add edges, or update them, as networkx does."""
        if self._route_only:
            ebunch_to_add = list(ebunch_to_add)
            for tail, head, *data in ebunch_to_add:
                self._reclaim((tail, head), is_bare=not (attr or any(data)))
        super().add_edges_from(ebunch_to_add, **attr)

    def _reclaim(self, edge: Edge, is_bare: bool) -> None:
        """An edge that is added by hand after its route is no longer for that route alone.

        If it comes with attributes, it may only be to describe it, so the check is left to ask.
        """
        if edge not in self._route_only:
            return
        self._route_only -= {edge}
        if self.has_edge(*edge) and self.edges[edge].get("probability") == 0:
            del self.edges[edge]["probability"]
            if is_bare:
                self.edges[edge]["probability"] = 1

    def __repr__(self) -> str:
        return f"<Network with {counted(len(self), 'station')} and {counted(self.size(), 'edge')}>"

    def _repr_svg_(self) -> str | None:
        from qgraph.drawing.diagram import draw

        return draw(self)._repr_svg_() if len(self) else None


def from_matrix(
    P: Any,
    *,
    service_rates: Any,
    arrival_rates: Any = None,
    servers: Any = None,
    names: Iterable[Hashable] | None = None,
    population: int | None = None,
) -> Network:
    """A network from the textbook's arrays. Its values are judged later, by :func:`check`.

    A pandas object is aligned by its labels, and an empty cell counts as absent.

    Args:
        P: Routing probabilities, dense or sparse, with a row for each station.
        service_rates: One for each station, or one for all; so too the next two.
        arrival_rates: Rates of arrivals from outside.
        servers: Numbers of servers.
        names: The stations' names; by default 0, 1, …. A DataFrame's labels are the names if
            a dictionary of values has one of them as a key, and that key is no position.
        population: The number of customers in a closed network.

    >>> from_matrix([[0, 1], [0.25, 0]], service_rates=[4, 5], arrival_rates=[1, 0])
    <Network with 2 stations and 2 edges>
    """
    names, row_labels = None if names is None else _plain(names), list[Any]()
    given = {"service_rate": service_rates, "arrival_rate": arrival_rates, "servers": servers}
    if is_frame(P):
        if P.shape[0] != P.shape[1] and not set(P.index).isdisjoint(P.columns):
            raise InvalidInputError(f"P must be square. {FILL_THE_TABLE}")
        P, row_labels = aligned_table(P, names)
        if names is None and _are_keyed_by_label(given, row_labels):
            names = row_labels
    try:
        matrix = P if sparse.issparse(P) else np.array(P, dtype=getattr(P, "dtype", object))
    except (TypeError, ValueError):
        matrix = np.zeros(0)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InvalidInputError("P must be square, with a row and a column for each station.")
    size = matrix.shape[0]
    labels = Labels(range(size) if names is None else names, "station")
    labels.row_labels = row_labels
    if len(labels) != size or (names is not None and len(labels.index) != size):
        raise InvalidInputError(f"names must hold {size} different names, one for each row of P.")
    G = Network() if population is None else Network(population=population)
    data: list[dict[str, Any]] = [{} for _ in range(size)]
    for key, values in given.items():
        values = aligned(key, values, labels)
        if isinstance(values, Mapping):
            values = {labels.position(name): value for name, value in values.items()}
            values = [values.get(k) for k in range(size)]
        values = _plain(values) if np.ndim(values) else [values] * size
        if len(values) != size:
            raise InvalidInputError(f"There are {len(values)} values of {key} for {size} stations.")
        for attributes, value in zip(data, values, strict=True):
            if value is not None and not is_blank(value) and (key != "arrival_rate" or value != 0):
                attributes[key] = value
    G.add_nodes_from(zip(labels, data, strict=True))
    if sparse.issparse(matrix):
        entries = sparse.coo_array(matrix, copy=True)
        entries.sum_duplicates()
        entries.data[np.isnan(entries.data)] = 0
        entries.eliminate_zeros()
        rows, columns, chances = entries.row, entries.col, entries.data
    else:
        rows, columns = np.nonzero(_zero_for_blanks(matrix) != 0)
        chances = matrix[rows, columns]
    ends = (labels.pick(rows.tolist()), labels.pick(columns.tolist()))
    G.add_weighted_edges_from(zip(*ends, _plain(chances), strict=True), weight="probability")
    return G


def _are_keyed_by_label(given: Mapping[str, object], row_labels: Sequence[Hashable]) -> bool:
    """Whether the dictionaries among the values name stations by the table's labels.

    Keys that could all be positions stay so, since programs read their results by position.
    """
    keys = [key for values in given.values() if isinstance(values, Mapping) for key in values]
    positions = {position: position for position in range(len(row_labels))}
    rows = {label: position for position, label in enumerate(row_labels)}
    if any(key in rows and key not in positions for key in keys):
        return True
    if ambiguous := [key for key in keys if key in rows and rows[key] != key]:
        key = ambiguous[0]
        warn_structure(
            f"The key {quoted(key)} is taken as a position, which is the row of P with the label "
            f"{quoted(row_labels[positions[key]])}, and not as the label {quoted(key)}. Pass "
            "names=P.index to go by label, or P.to_numpy() to go by position."
        )
    return False


def _zero_for_blanks(matrix: Array) -> Array:
    """An empty cell is no edge. An edge with no probability would be taken by everyone."""
    if matrix.dtype.kind == "f":
        return np.where(np.isnan(matrix), 0, matrix)
    if matrix.dtype.kind == "O":
        return np.where(np.vectorize(is_blank, otypes=[bool])(matrix), 0, matrix)
    return matrix


def _plain(values: Any) -> list[Any]:
    """Python's own values, except short floats, which are read by their digits later."""
    is_short = getattr(values, "dtype", None) in (np.float32, np.float16)
    return values.tolist() if isinstance(values, np.ndarray) and not is_short else list(values)
