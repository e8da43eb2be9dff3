"""The networks that each release saved in each format, and pickled."""

import math

from networks import build
from scipy import stats

import qgraph as qg


def format_1():
    """Its own data includes names that later releases gave a meaning."""
    G = build(
        {
            "front desk": {
                "arrival_rate": {"walk": 1, "call": 0.5},
                "service_time": 0.1,
                "servers": 2,
                "speed": [1, 1.5],
                "patience": "low",
                "dispatch": "by courier",
            },
            7: {"service": [0.1, 0.2], "discipline": "ps", "join": "2021-03", "copies": 3},
            "café": {"service": stats.gamma(2, scale=0.3), "servers": math.inf, "Balking": "no"},
        },
        [("front desk", 7, {"walk": 0.25, ("walk", "call"): 0.5}), (7, "front desk", 0.25)],
        capacity=50,
        time_unit="fortnight",
        pools=["indoor", "outdoor"],
        priorities="speed first",
    )
    G.add_edge(7, "café", probability=0.5, overflow="never")
    G.add_route("tour", [7, "café"], 0.1)
    return G


def format_2():
    """It has every behaviour of that release, and again data of its own under later names."""
    day = qg.Schedule({"00:00": "10/h", "08:00": "30/h"}, period="24 h")
    stations = {
        "door": {"arrival_rate": {"gold": day}, "service_time": 0, "dispatch": "shortest-queue"},
        "post": {
            "arrival_gap": {"plain": stats.uniform(0, 20)},
            "arrival_batch": [1, 1, 2],
            "service_time": "30 s",
            "time_to_failure": "5 h",
            "time_to_repair": 10,
            "needs": "review",
            "batch": 7,
        },
        "desk": {
            "service_time": 1,
            "discipline": "priority",
            "patience": {"plain": "10 min"},
            "servers": qg.Schedule({"00:00": 1, "09:00": 2}, period="24 h"),
            "setup": {"time": 3, "when": "idle"},
            "admit": "size > 2",
        },
        "kiosk": {"service_time": 1, "capacity": 3, "balking": [0, 0.1], "limit": {"rate": 5}},
        "split": {"service_time": 0, "dispatch": "fork", "join": "pack", "quorum": 2, "copies": 2},
        "check": {"service": stats.lognorm(0.5, scale=0.2), "servers": 2, "deadline": "Friday"},
        "pack": {"service_time": 0.5, "discipline": "srpt"},
        "van": {"service_time": 0.5, "capacity": 2, "when_full": "block"},
    }
    G = build(stations, time_unit="min", priorities=["gold", "plain"], resources={"staff": 3})
    G.graph["pools"] = {"bay": {"stations": ["pack", "van"], "size": 4}}
    G.add_edges_from([("door", "desk"), ("door", "kiosk"), ("split", "check"), ("check", "pack")])
    G.add_edge("post", "desk", call={"times": 2}, when="always")
    G.add_edge("desk", "split", probability=0.5)
    G.add_edge("desk", "kiosk", abandon=0.5)
    G.add_edge("kiosk", "desk", overflow=1)
    G.add_edge("pack", "van")
    return G


def format_3():
    """It has every part of that release, in a clinic, a workshop and a web service."""
    G = qg.Network(time_unit="min")
    for add in (_add_clinic, _add_workshop, _add_web_service):
        add(G)
    G.graph["targets"] = qg.Targets(travel_time="30 min", percentile=0.95, error=0.1)
    G.graph["fitted"] = qg.Fitted(loads=[1, 4], growth={"db": [1, 1.2]})
    return G


def _add_clinic(G):
    G.add_resource("nurse", 3, cost=2, order=["ward", "triage"], speed={"triage": 1.5})
    G.add_resource("doctor", qg.Schedule({0: 1, 60: 2}, period=120), preempt=True)
    G.add_resource("bed", 6)
    G.add_station(
        "reception",
        arrival_gap={"patient": qg.Replay([1, 2, 5, 9], period=20, no_show=0.1, lateness=[0, 1])},
        service_time=qg.Schedule({0: 0.3, 60: 0.6}, period=120),
        assign=qg.Assign(size=[1, 2, 3], kind={"new": 0.25, "known": 0.75}),
        admit=qg.Rule("queue('triage') < 10"),
    )
    G.add_station(
        "triage",
        service=qg.Rule("0.2 * size + exponential(0.5)"),
        rank=qg.Rule("-size"),
        needs=[qg.Need("bed", until="ward", keep_free=1), "nurse"],
    )
    G.add_station("ward", service_time=2, servers=4, needs=qg.Need(["doctor", "nurse"]))
    G.add_station("advice", service_time=1, dispatch="shortest-response")
    G.add_station("pharmacy", service_time=2)
    G.add_station("locker", service_time=3)
    G.add_edges_from([("advice", "pharmacy"), ("advice", "locker")])
    G.add_edges_from([("reception", "triage"), ("triage", "ward")])
    G.add_edge("reception", "advice", when=qg.Rule("size > 2"))


def _add_workshop(G):
    G.add_station(
        "lathe",
        arrival_rate={"wheel": 0.4, "frame": 0.1},
        service_time=0.4,
        setup=qg.Setup(0.2, when="class"),
    )
    G.add_station(
        "paint", service_time=0.8, discipline="ps", share=qg.Share({"frame": 3}, per="class")
    )
    G.add_station("oven", service_time=1, batch=qg.Batch(3, minimum=2, wait="90 s"), capacity=20)
    G.add_station("bench", service_time=1, assemble=qg.Kit({"wheel": 2}, into="axle"))
    G.add_station("packing", service_time=0.5, setup=qg.Setup(0.5, idle=0.2))
    G.add_edges_from([("lathe", "paint"), ("paint", "oven"), ("bench", "packing")])
    G.add_edge("oven", "bench", probability={"wheel": 1})


def _add_web_service(G):
    G.add_station(
        "api",
        arrival_rate={"request": 1},
        service_time="6 s",
        servers=qg.Autoscale(2, 6, 0.5, every=5, startup=1, cooldown=10),
        limit=qg.RateLimit("3/min", burst=5),
        deadline=qg.Deadline(4, cancel=True),
    )
    G.add_station("db", service_time=0.1, servers=2)
    G.add_station("cache", service_time=0.05)
    G.add_station("audit", service_time=0.2)
    retried = qg.Call(
        timeout=0.6,
        cancel=True,
        retries=1,
        backoff=qg.Backoff(0.1, jitter=1),
        budget=0.2,
        error=0.05,
        breaker=qg.Breaker(5, open_for=1),
    )
    G.add_edge("api", "db", call=retried)
    G.add_edge("api", "cache", call=qg.Call(times=2, step=1, optional=True, hedge=0.1))
    G.add_edge("api", "audit", call=qg.Call(probability=0.5, hold=False, wait=False))


def parts():
    """Parts that are pickled on their own, beside those in `format_3`."""
    return [qg.Shift("09:00", "17:00", cost=8), qg.Resource(2), qg.Need("bed", units=2, wait=False)]
