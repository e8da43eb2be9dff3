"""For each feature that the code names, a way to give it to one small network."""

import math

import numpy as np
from scipy import stats

import qgraph as qg
from qgraph.planning.changes import ARRIVAL_FACTOR, Parameter, copied


def plain(rng):
    """A router, two stations side by side, and one after them."""
    G = qg.Network()
    G.add_station("in", service_time=0.1, arrival_rate=0.5)
    for name in "abc":
        G.add_station(name, service_time=round(rng.uniform(0.4, 0.8), 2))
    G.add_edge("in", "a", probability=0.6)
    G.add_edge("in", "b", probability=0.4)
    G.add_edges_from([("a", "c"), ("b", "c")], probability=1)
    return G


def at(station, **attributes):
    def change(G, here):
        data = G.nodes[station or here]
        data.update(attributes)
        for new, old in (("service", "service_time"), ("arrival_gap", "arrival_rate")):
            if attributes.get(new) is not None:
                data.pop(old, None)

    return change


def classes(G, here):
    data = G.nodes["in"]
    key = "arrival_rate" if "arrival_rate" in data else "arrival_gap"
    if not isinstance(data[key], dict):
        data[key] = dict.fromkeys("xy", 0.25 if data[key] == 0.5 else data[key])


def ranked(discipline):
    def change(G, here):
        classes(G, here)
        G.nodes[here].update(discipline=discipline, priorities=["x", "y"])

    return change


def unequal(G, here):
    classes(G, here)
    G.nodes[here].update(service=None, service_time={"x": 0.3, "y": 0.8})


def detour(kind, **attributes):
    def change(G, here):
        G.nodes[here].update(attributes)
        G.add_station("spare", service_time=0.3)
        G.add_edge(here, "spare", **{kind: 1})
        G.add_edges_from(("spare", head) for head in list(G[here]) if head == "c")

    return change


def dispatch(rule, **attributes):
    def change(G, here):
        G.nodes["in"].update(dispatch=rule, **attributes)
        for head in "ab":
            G.edges["in", head].pop("probability", None)

    return change


def pool(*stations):
    def change(G, here):
        G.graph["pools"] = {"p": {"stations": list(stations or [here]), "size": 2}}

    return change


def both(*changes):
    return lambda G, here: [change(G, here) for change in changes]


def loop(G, here):
    G.add_edge("c", "a", probability=0.2)


def staffed(G, here):
    G.add_resource("nurse", 2)
    G.add_resource("bed", 4)
    G.nodes["a"]["needs"] = [qg.Need("bed", until="c"), "nurse"]
    G.nodes["c"]["needs"] = "nurse"


def calling(**options):
    def change(G, here):
        G.add_station("db", service_time=0.1)
        G.add_edge(here, "db", call=qg.Call(**options))

    return change


def class_in(G):
    classes(G, None)
    return "x"


SIZED = at("in", assign=qg.Assign(size=[1, 2, 3]))
ADDED = {
    "classes": classes,
    "speed": at(None, speed=[1, 1.5, 1.2]),
    "no service time": at("in", service_time=0),
    "general service": at(None, service=stats.lognorm(0.6, scale=0.5), servers=math.inf),
    "general service in a queue": at(None, service=stats.uniform(0.2, 0.8)),
    "unequal service in a queue": unequal,
    "renewal arrivals": at("in", arrival_scv=0.5),
    "capacity": at(None, capacity=3),
    "unproven stability": both(
        *(at(name, capacity=1, when_full="block") for name in "ac"), at("in", arrival_rate=0.9)
    ),
    "priorities or patience in a pool": both(ranked("priority"), at(None, patience=2), pool()),
    **{
        order: at(None, discipline=order)
        for order in ("ps", "lcfs-pr", "lcfs", "random", "sjf", "srpt")
    },
    **dict.fromkeys(["priority", "priorities"], ranked("priority")),
    "priority-pr": ranked("priority-pr"),
    "patience": at(None, patience=1.5),
    "balking": at(None, balking=[0, 0.2, 0.5]),
    "overflow": detour("overflow", capacity=2),
    "abandon": detour("abandon", patience=1),
    "round_robin": dispatch("round-robin"),
    "shortest_queue": dispatch("shortest-queue"),
    "quickest": dispatch("shortest-response"),
    "sharing": both(classes, at(None, discipline="ps", servers=1, share=qg.Share({"x": 3}))),
    "forks": dispatch("fork", join="c"),
    "copies": both(dispatch("fork", join="c", quorum=1)),
    "gaps": at("in", arrival_gap=stats.uniform(0, 4)),
    "batches": at("in", arrival_batch=[1, 1, 2]),
    "paces": at("in", arrival_gap=None, arrival_rate=qg.Schedule({0: 0.25, 10: 0.75}, period=20)),
    "shifts": at(None, servers=qg.Schedule({0: 1, 10: 2}, period=20)),
    "blocking": at("c", capacity=2, when_full="block"),
    "breakdowns": at(None, time_to_failure=10, time_to_repair=0.5),
    "pools": pool("in", "a", "b", "c"),
    "needs": staffed,
    "batching": at(None, batch=qg.Batch(3, minimum=2, wait=1)),
    "start_ups": at(None, setup=qg.Setup(0.5, idle=0.2)),
    "changeovers": both(classes, at(None, setup=qg.Setup(0.2, when="class"))),
    "kits": lambda G, here: G.nodes["c"].update(assemble=qg.Kit({class_in(G): 2})),
    "replays": at("in", arrival_gap=qg.Replay([1, 2, 5, 9], period=10, lateness=stats.norm(0, 1))),
    "service_paces": at(None, service=None, service_time=qg.Schedule({0: 0.3, 10: 0.6}, period=20)),
    "assigns": SIZED,
    "admits": at(None, admit=qg.Rule("number('a') + queue('c') < 4")),
    "rank_rules": both(SIZED, at(None, rank=qg.Rule("-size"))),
    "service_rules": both(SIZED, at(None, service=qg.Rule("0.2 * size + exponential(0.1)"))),
    "conditions": lambda G, here: G.add_edge("a", "b", when=qg.Rule("queue('c') > 1")),
    "calls": calling(timeout=0.6, retries=1, backoff=0.1, error=0.05),
    "called": calling(times=2),
    "deadlines": at("in", deadline=qg.Deadline(4, cancel=True)),
    "limits": at(None, limit=qg.RateLimit(1, 2, wait=True)),
    "scalers": at(None, servers=qg.Autoscale(1, 3, 0.5, every=5, startup=1, cooldown=10)),
}


def with_features(names, seed):
    rng = np.random.default_rng(seed)
    G, here = plain(rng), "ac"[rng.integers(2)]
    for name in rng.permutation(names):
        ADDED[name](G, here)
    G.nodes["in"].update({"arrival_rate": 0.5} if not any(map(G.nodes["in"].get, ARRIVALS)) else {})
    return G, here


def scaled(G, factor):
    Parameter((), ARRIVAL_FACTOR).set(H := copied(G), factor)
    return H


ARRIVALS = ("arrival_rate", "arrival_gap")
