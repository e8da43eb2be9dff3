"""Small networks for the tests, fixed and random."""

import math

import numpy as np
from hypothesis import strategies as st

import qgraph as qg

seeds = st.integers(0, 2**32 - 1)


def build(stations, edges=(), **graph):
    G = qg.Network(**graph)
    for name, attributes in stations.items():
        G.add_station(name, **attributes)
    for tail, head, probability in edges:
        G.add_edge(tail, head, probability=probability)
    return G


def shop():
    return build(
        {
            "web": {"arrival_rate": 40, "service_time": 0.01},
            "app": {"service_time": 0.02},
            "db": {"service_time": 0.05, "servers": 2},
        },
        [("web", "app", 0.8), ("app", "db", 0.5)],
    )


def tandem(rates, arrival_rate=1, servers=None):
    size = len(rates)
    arrivals = [arrival_rate] + [0] * (size - 1)
    P = np.eye(size, k=1)
    return qg.from_matrix(P, service_rates=rates, arrival_rates=arrivals, servers=servers)


def ring(times, population, servers=None):
    P = np.roll(np.eye(len(times)), 1, axis=1)
    rates = [1 / time for time in times]
    return qg.from_matrix(P, service_rates=rates, servers=servers, population=population)


def bypass(rates=(2.5, 2, 2.5), share=0.5):
    P = [[0, share, 1 - share], [0, 0, 1], [0, 0, 0]]
    return qg.from_matrix(P, service_rates=rates, arrival_rates=[1, 0, 0], names=[1, 2, 3])


def _routing(rng, size, is_open, density):
    """A ring with some chords; open networks get exits."""
    P = rng.uniform(0.2, 1, (size, size)) * (rng.random((size, size)) < density)
    P += np.roll(np.eye(size), 1, axis=1)
    P /= P.sum(axis=1, keepdims=True)
    if is_open:
        P[-1] *= rng.choice([0, 0.3])
        P *= np.where(rng.random((size, 1)) < 0.3, 0.7, 1)
    return P


def random_network(seed, kind, size=None, most=4, speeds=True, density=0.25, load=0.6):
    """One class of exponential customers."""
    rng = np.random.default_rng(seed)
    size = size or int(rng.integers(2, 5))
    is_open = kind != "closed"
    G = qg.from_matrix(
        _routing(rng, size, is_open, density),
        service_rates=rng.uniform(0.5, 3, size),
        arrival_rates=[1] + [0.5 * (rng.random() < 0.3) for _ in range(size - 1)]
        if is_open
        else None,
        servers=[[1, 1, 1, 2, 3, math.inf][k] for k in rng.integers(6, size=size)],
    )
    for data in G.nodes.values():
        if speeds and rng.random() < 0.25:
            data["speed"] = rng.uniform(0.7, 1.6, 3).tolist()
    if kind == "open":
        for node, rate in qg.traffic(G).items():
            data = G.nodes[node]
            limit = min(data["servers"], 2) * data.get("speed", [1])[-1]
            data["service_rate"] = rate / limit / rng.uniform(0.3 * load, load)
    else:
        G.graph["population" if kind == "closed" else "capacity"] = int(rng.integers(1, most + 1))
    return G


def random_classes(seed, kind, size=None, most=2, classes="ab", switching=True, speeds=True):
    """A BCMP network; `kind` may be "mixed", which adds the open class "o"."""
    rng = np.random.default_rng(seed)
    size = size or int(rng.integers(2, 4))
    names = [*classes, "o"] if kind == "mixed" else list(classes)
    opened = {"closed": [], "mixed": ["o"]}.get(kind, names)
    G = qg.Network()
    for node in range(size):
        discipline = ["fcfs", "ps", "lcfs-pr"][rng.integers(3)]
        servers = [1, 1, 2, 3, math.inf][rng.integers(5)]
        times = {name: rng.uniform(0.2, 1) for name in names}
        shared = discipline == "fcfs" and servers < math.inf
        time = rng.uniform(0.2, 1) if shared else times
        G.add_station(node, service_time=time, servers=servers, discipline=discipline)
        if speeds and rng.random() < 0.2:
            G.nodes[node]["speed"] = rng.uniform(0.9, 1.6, 2).tolist()
    swaps = switching and rng.random() < 0.4
    for name in names:
        P = _routing(rng, size, name in opened, 0.4)
        for tail, head in zip(*np.nonzero(P), strict=True):
            chance, edge = P[tail, head], (int(tail), int(head))
            moves = {name: chance}
            if swaps and tail == 0 and name in classes[:2]:
                other = classes[1 - classes.index(name)]
                moves = {name: 0.6 * chance, (name, other): 0.4 * chance}
            G.add_edge(*edge, probability={**G.edges.get(edge, {}).get("probability", {}), **moves})
    if opened:
        G.nodes[0]["arrival_rate"] = {name: rng.uniform(0.05, 0.12) for name in opened}
    if kind in ("closed", "mixed"):
        G.graph["population"] = {name: int(rng.integers(1, most + 1)) for name in classes}
    elif kind == "capacity-limited":
        G.graph["capacity"] = int(rng.integers(1, most + 2))
    return G


def random_route(G, seed, longest=4):
    rng = np.random.default_rng(seed + 1)
    route = [list(G)[rng.integers(len(G))]]
    for _ in range(rng.integers(1, longest)):
        if onward := list(G[route[-1]]):
            route.append(onward[rng.integers(len(onward))])
    return route
