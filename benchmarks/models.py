"""The networks that are timed."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from networks import ROUTER, UNIT, one, ring, with_edges
from scipy import sparse

import qgraph as qg

THREE = [[0, 0.5, 0.25], [0.5, 0, 0.5], [0.5, 0, 0]]
# Closed rings with several servers: service times, servers and customers.
RINGS = {
    "A": ([8, 3, 0.5, 20], [8, 4, 1, math.inf], 200),
    "B": ([32, 15, 0.9, 100], [32, 16, 1, math.inf], 500),
    "C": ([64, 30, 0.9, 1000], [64, 32, 1, math.inf], 1500),
}
CHECKOUT = Path(__file__).parents[1] / "gallery/models/checkout.toml"
# `peers.ciw_behaviour` has the same five.
BEHAVIOURS = {
    "priorities": one(
        arrival_rate={"a": 0.8, "b": 0.8},
        service_time={"a": 0.5, "b": 1.25},
        servers=2,
        discipline="priority",
        priorities=["a", "b"],
    ),
    "impatience": one(arrival_rate=10, servers=11, patience=2, **UNIT),
    "blocking": with_edges(
        {"a": {"arrival_rate": 0.5, **UNIT}, "b": {"capacity": 2, "when_full": "block", **UNIT}},
        [("a", "b")],
    ),
    "shortest queue": with_edges(
        {"in": {"arrival_rate": 1.6, "dispatch": "shortest-queue", **ROUTER}, "a": UNIT, "b": UNIT},
        [("in", "a"), ("in", "b")],
    ),
    "schedules": one(
        arrival_rate=qg.Schedule({0: 2, 10: 5}, period=20),
        servers=qg.Schedule({0: 7, 14: 0}, period=20),
        **UNIT,
    ),
}


def call_centre(size: float = 500) -> tuple[qg.Network, list[float]]:
    """A day of half-hours, and the calls in each."""
    calls = np.round(size * (1 - 0.4 * np.cos(np.arange(48) * np.pi / 24))).tolist()
    rates = qg.Schedule({30 * k: count / 30 for k, count in enumerate(calls)}, period=1440)
    G = qg.Network(time_unit="min")
    G.add_station("agents", arrival_rate=rates, service_time=3, patience=5)
    return G, calls


def three_stations() -> qg.Network:
    return qg.from_matrix(THREE, service_rates=[8, 5, 5], arrival_rates=[2, 1, 0])


def routing(shape: str, size: int) -> tuple[Any, Any]:
    """A sparse routing matrix, and the arrival rates."""
    nodes, arrivals = np.arange(size), np.zeros(size)
    if shape == "random":
        heads = np.random.default_rng(0).integers(size, size=3 * size)
        return sparse.csr_array(
            (np.full(3 * size, 0.3), (nodes.repeat(3), heads)), (size, size)
        ), arrivals + 0.1
    arrivals[0] = 1
    if shape == "ring":
        return sparse.csr_array(
            (np.where(nodes < size - 1, 1, 0.5), (nodes, (nodes + 1) % size))
        ), arrivals
    side = math.isqrt(size)
    line = sparse.diags_array([np.full(side - 1, 0.25)] * 2, offsets=[1, -1])
    return sparse.csr_array(sparse.kronsum(line, line)), np.full(side**2, 1 / size)


def open_network(shape: str, size: int) -> qg.Network:
    """A walk on the grid ends only at its border. Every station has a load of a half."""
    matrix, arrivals = routing(shape, size)
    matrix.eliminate_zeros()
    G = qg.from_matrix(matrix, service_rates=1.0, arrival_rates=arrivals)
    for node, rate in qg.traffic(G).items():
        G.nodes[node]["service_rate"] = 2 * rate
    return G


def shared_ring(demands: Any, populations: list[int]) -> qg.Network:
    """Processor-sharing stations, with a row of demands for each and a column for each class."""
    G = ring([1] * len(demands), dict(enumerate(populations)))
    for data, times in zip(G.nodes.values(), demands, strict=True):
        data.update(discipline="ps", service_rate=dict(enumerate((1 / times).tolist())))
    return G
