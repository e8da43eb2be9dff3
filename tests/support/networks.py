"""Small networks for the tests, fixed and random."""

import math

import numpy as np
from hypothesis import strategies as st
from scipy import sparse, stats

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
    P = sparse.eye_array(size, k=1)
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


def one(**attributes):
    return build({"a": attributes})


def with_edges(stations, edges, **graph):
    """Each edge is (tail, head) or (tail, head, attributes)."""
    G = build(stations, **graph)
    G.add_edges_from(edges)
    return G


ROUTER, UNIT = {"service_time": 0}, {"service_time": 1}


def spread(dispatch, rate, count=2, **front):
    """A router in front of equal stations, which all lead to "end"."""
    stations = {"front": {**ROUTER, "arrival_rate": rate, "dispatch": dispatch, **front}}
    stations |= dict.fromkeys(range(count), UNIT) | {"end": ROUTER}
    return with_edges(stations, [e for k in range(count) for e in (("front", k), (k, "end"))])


def blocking_line(rate):
    second = {**UNIT, "capacity": 1, "when_full": "block"}
    return with_edges({"a": {**UNIT, "arrival_rate": rate}, "b": second}, [("a", "b")])


def overflow_groups():
    first = {**UNIT, "arrival_rate": 4, "servers": 5, "capacity": 5}
    stations = {"a": first, "b": {**UNIT, "servers": 3, "capacity": 3}}
    return with_edges(stations, [("a", "b", {"overflow": 1})])


def two_ranks(discipline):
    G = one(arrival_rate={"gold": 0.4, "plain": 0.4}, discipline=discipline, **UNIT)
    G.graph["priorities"] = ["gold", "plain"]
    return G


def random_behaviours(seed, kind="open", exponential=False):
    """Three stations with a random mix of behaviours. It need not be sound."""
    rng, names = np.random.default_rng(seed), ["a", "b", "c"]

    def chance(share):
        return rng.random() < share

    def pick(*options):
        return options[rng.integers(len(options))]

    classes = ["x", "y"] if chance(0.4) or kind == "mixed" else ["x"]
    G = qg.Network(priorities=classes)
    for name in names:
        data = {"service_time": {k: rng.uniform(0.3, 1) for k in classes}, "servers": pick(1, 1, 2)}
        orders = ["fcfs", "fcfs", "priority", "priority-pr", "lcfs", "random", "ps"]
        data["discipline"] = pick(*orders, *([] if exponential else ["sjf", "srpt", "lcfs-pr"]))
        if chance(0.4) or (exponential and kind == "open"):
            data["capacity"] = data["servers"] + pick(0, 1, 1)
            data["when_full"] = "block" if kind != "open" or chance(0.5) else "drop"
        data |= {"patience": rng.uniform(0.5, 2)} if chance(0.3) else {}
        data |= {"balking": [0, 0.3, 0.6]} if chance(0.2) and kind == "open" else {}
        data |= {"time_to_failure": 8, "time_to_repair": 0.5} if chance(0.15) else {}
        data |= {"service_scv": pick(0, 0.5, 2)} if chance(0.3) and not exponential else {}
        G.add_station(name, **data)
    G.nodes["a"]["dispatch"] = rule = pick("probability", "round-robin", "shortest-queue", "fork")
    if rule == "fork" and not exponential:
        G.add_station("d", service_time=pick(0, 0.1))
        G.nodes["a"].update(join="d", quorum=pick(1, 2, 2))
        G.add_edges_from([("a", "b"), ("a", "c"), ("b", "d"), ("c", "d")])
    else:
        G.nodes["a"]["dispatch"] = "two-choices" if rule == "fork" else rule
        G.add_weighted_edges_from([("a", "b", 0.6), ("a", "c", 0.4), ("b", "c", 1)], "probability")
    last, back = "d" if "d" in G else "c", dict.fromkeys(classes, 0.2)
    closed = {"open": [], "closed": classes, "mixed": ["y"]}[kind]
    if closed or chance(0.3):
        G.add_edge(last, "a", probability=back | dict.fromkeys(closed, 1))
    for name in names:
        data = G.nodes[name]
        if "patience" in data and (closed or chance(0.5)):
            G.add_edge(
                name,
                last if "d" in G and name != "a" else pick(*names),
                abandon=pick(1, 1 if closed else 0.5),
            )
        if ("balking" in data or data.get("when_full") == "drop") and chance(0.5):
            G.add_edge(name, last if "d" in G else pick(*names), overflow=pick(1, 0.5))
    if closed:
        G.graph["population"] = {k: int(pick(1, 2, 2)) for k in closed}
    if opened := [k for k in classes if k not in closed]:
        G.nodes["a"]["arrival_rate"] = {k: 0.4 / len(opened) for k in opened}
        if exponential and closed:  # Few open customers keep the chain small.
            G.nodes["a"]["arrival_rate"] = {"x": 0.002}
        G.nodes["a"].update({"arrival_batch": [1, 1, 2]} if chance(0.2) else {})
    if chance(0.3):
        rule = "drop" if kind == "open" and (exponential or chance(0.3)) else "wait"
        G.graph["pools"] = {
            "p": {"stations": pick(["b"], ["b", "c"], ["a", "b"]), "size": 2, "when_full": rule}
        }
    return G


def service_mesh():
    """One of nearly every behaviour."""
    stations = {
        "balancer": {
            **ROUTER,
            "arrival_rate": 1.2,
            "arrival_batch": 2,
            "dispatch": "shortest-queue",
        },
        "web 1": {"service_time": 0.5, "patience": stats.gamma(2)},
        "web 2": {"service_time": 0.5, "capacity": 3, "balking": [0, 0.1]},
        "spare": {"service_time": 0.5, "time_to_failure": 50, "time_to_repair": [1, 2]},
        "split": {**ROUTER, "dispatch": "fork", "join": "join", "quorum": 2},
        "search": {"service_time": 0.1, "discipline": "srpt"},
        "ads": {"service_time": 0.1},
        "stock": {"service_time": 0.2, "servers": 2},
        "join": ROUTER,
        "render": {"service_time": 0.1, "capacity": 2, "when_full": "block"},
    }
    edges = [("balancer", "web 1"), ("balancer", "web 2"), ("web 2", "spare", {"overflow": 1})]
    edges += [("web 1", "spare", {"abandon": 0.5}), ("join", "render")]
    edges += [(name, "split") for name in ("web 1", "web 2", "spare")]
    edges += [
        edge for name in ("search", "ads", "stock") for edge in (("split", name), (name, "join"))
    ]
    pool = {"stations": ["split", "search", "ads", "stock", "join"], "size": 4}
    return with_edges(stations, edges, pools={"threads": pool})


def tight_ring(population, size=3):
    tight = {**UNIT, "capacity": 2, "when_full": "block"}
    return with_edges(
        dict.fromkeys(range(size), tight),
        [(k, (k + 1) % size) for k in range(size)],
        population=population,
    )


def lognormal_services(seed):
    """Four to eight tiers of 1 to 16 servers, with scv 0.1 to 4, skips and retries."""
    rng = np.random.default_rng(seed)
    size, G = int(rng.integers(4, 9)), qg.Network()
    G.add_nodes_from(range(size), service_time=1, servers=math.inf)
    G.nodes[0]["arrival_rate"] = 1
    for k in range(size):
        skip = rng.uniform(0.1, 0.4) * (k + 2 < size and rng.random() < 0.4)
        retry = rng.uniform(0.05, 0.2) * (rng.random() < 0.3)
        ways = {k + 1: 1 - skip - retry, k + 2: skip, max(k - int(rng.integers(3)), 0): retry}
        G.add_edges_from((k, to, {"probability": p}) for to, p in ways.items() if p and to < size)
    for k, rate in qg.solve(G).throughput.items():
        servers, scv = (
            int(rng.choice([1, 2, 4, 8, 16])),
            math.exp(rng.uniform(math.log(0.1), math.log(4))),
        )
        median = servers * rng.uniform(0.5, 0.85) / rate / math.sqrt(1 + scv)
        del G.nodes[k]["service_time"]
        G.nodes[k].update(
            servers=servers, service=stats.lognorm(math.sqrt(math.log1p(scv)), scale=median)
        )
    return G
