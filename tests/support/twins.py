"""Twins: one system, written in two ways.

Each function here takes a model and the station that has its features, and returns the two ways.
None of them uses the package's own code for scaling or renaming, which is under test too.
"""

import math
import random
import re
from dataclasses import dataclass, field, replace

import qgraph as qg


@dataclass
class Twins:
    first: qg.Network
    second: qg.Network
    scale: float = 1  # The second's times, as a multiple of the first's.
    names: dict = field(default_factory=dict)  # The second's names for the first's stations.


def copy_of(G):
    H = G.copy()
    H.graph.update({key: dict(G.graph[key]) for key in ("pools", "resources") if key in G.graph})
    return H


def _used(data):
    return {key for key, value in data.items() if value is not None}


def _station_with_only(G, here, allowed):
    """The station with the features if the twins can be written there, or else a plain one."""
    return here if _used(G.nodes[here]) <= {"service_time", *allowed} else "b"


def capacity_or_admit_rule(G, here):
    allowed = {"service", "servers", "discipline", "priorities", "patience", "speed", "share"}
    name = _station_with_only(G, here, {*allowed, "time_to_failure", "time_to_repair", "rank"})
    if G.nodes[name].get("servers", 1) == math.inf:
        name = "b"
    first, second = copy_of(G), copy_of(G)
    first.nodes[name]["capacity"] = 4
    second.nodes[name]["admit"] = qg.Rule(f"number('{name}') < 4")
    return Twins(first, second)


def servers_or_resource(G, here):
    name = _station_with_only(G, here, {"service", "capacity", "patience", "balking", "admit"})
    if any(data.get("call") for *_, data in G.out_edges(name, data=True)):
        name = "b"  # A resource is kept in a call, whatever becomes of the server.
    if G.nodes["in"].get("dispatch") in ("shortest-queue", "shortest-response") and name != "c":
        name = "c"  # Those rules look at a station's own servers.
    first, second = copy_of(G), copy_of(G)
    first.nodes[name]["servers"] = 2
    second.add_resource("clerk", 2)
    second.nodes[name].update(servers=math.inf, needs="clerk")
    return Twins(first, second)


_BESIDE_A_RULE = {"servers", "capacity", "patience", "balking", "admit", "needs", "limit", "setup"}


def _with_plain_service(G, here):
    name = _station_with_only(G, here, _BESIDE_A_RULE)
    if not isinstance(G.nodes[name]["service_time"], float):
        name = "b"
    return name, G.nodes[name]["service_time"], copy_of(G), copy_of(G)


def schedule_or_rule_on_now(G, here):
    name, time, first, second = _with_plain_service(G, here)
    first.nodes[name]["service_time"] = qg.Schedule({0: time / 2, 8: time}, period=20)
    rule = qg.Rule(f"exponential({time / 2} if now % 20 < 8 else {time})")
    second.nodes[name].update(service_time=None, service=rule)
    return Twins(first, second)


def speed_or_service_rule(G, here):
    """A rule is read once and a speed all the time, so only a steady speed has an exact twin."""
    name, time, first, second = _with_plain_service(G, here)
    if G.nodes[name].get("servers", 1) != 1 or "setup" in G.nodes[name]:
        name, time = "b", G.nodes["b"]["service_time"]
    first.nodes[name]["speed"] = [1.25]
    second.nodes[name].update(service_time=None, service=qg.Rule(f"exponential({time}) / 1.25"))
    return Twins(first, second)


_TIMES = {"service_time", "service", "patience", "arrival_gap", "time_to_failure", "time_to_repair"}
_TIMES_OF_PARTS = {
    qg.Autoscale: ("every", "startup", "cooldown"),
    qg.Batch: ("wait",),
    qg.Call: ("timeout", "backoff", "hedge"),
    qg.Deadline: ("time",),
    qg.Replay: ("times", "period", "lateness"),
    qg.Setup: ("time", "idle"),
}


def _stretched(value, scale, power):
    """`power` is 1 for a time, -1 for a rate and 0 for anything else, which may hold times."""
    if type(value) in _TIMES_OF_PARTS:
        fields = _TIMES_OF_PARTS[type(value)]
        return replace(value, **{key: _stretched(getattr(value, key), scale, 1) for key in fields})
    if isinstance(value, qg.RateLimit):
        return replace(value, rate=value.rate / scale)
    if isinstance(value, qg.Schedule):
        steps = {time * scale: _stretched(each, scale, power) for time, each in value.items()}
        return qg.Schedule(steps, period=value.period * scale)
    if not power or value is None:
        return value
    if isinstance(value, qg.Rule):
        return qg.Rule(f"{scale!r} * ({value.rule})")
    if isinstance(value, dict):
        return {key: _stretched(each, scale, power) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [each * scale for each in value]
    if hasattr(value, "dist"):
        shapes, loc, size = value.dist._parse_args(*value.args, **value.kwds)
        return value.dist(*shapes, loc=loc * scale, scale=size * scale)
    return value * scale**power


def _in_another_unit(G, scale):
    H = copy_of(G)
    for data in [*H.nodes.values(), *H.edges.values()]:
        for key, value in data.items():
            power = 1 if key in _TIMES else -1 if key == "arrival_rate" else 0
            data[key] = _stretched(value, scale, power)
    return Twins(G, H, scale)


def in_a_smaller_unit(G, here):
    return _in_another_unit(G, 1e6)


def in_a_larger_unit(G, here):
    return _in_another_unit(G, 1e-6)


def renamed_and_reordered(G, here):
    order = random.Random(len(G.edges)).sample(list(G), len(G))
    names = {name: f"stop {number}" for number, name in enumerate(order)}

    def renamed(value):
        if isinstance(value, qg.Rule):
            return qg.Rule(re.sub(r"'(\w+)'", lambda found: repr(names[found[1]]), value.rule))
        if isinstance(value, qg.Need):
            return replace(value, until=names.get(value.until))
        return [renamed(each) for each in value] if isinstance(value, list) else value

    H = qg.Network(**G.graph)
    for name in order:
        data = {key: renamed(value) for key, value in G.nodes[name].items()}
        H.add_station(
            names[name], **data | ({"join": names[data["join"]]} if "join" in data else {})
        )
    for tail in order:  # Each station's own edges keep their order, which settles ties.
        for head, data in G[tail].items():
            H.add_edge(names[tail], names[head], **{k: renamed(v) for k, v in data.items()})
    if "pools" in G.graph:
        H.graph["pools"] = {
            name: pool | {"stations": [names[each] for each in pool["stations"]]}
            for name, pool in G.graph["pools"].items()
        }
    return Twins(G, H, names=names)


def parted_by_a_router(G, here):
    """Before the entry, where the way on could be blocked; otherwise on the way from b to c."""
    H = copy_of(G)
    H.add_station("router", service_time=0, servers=math.inf)
    if G.nodes["c"].get("when_full") == "block" or "pools" in G.graph:
        for key in ("arrival_rate", "arrival_gap", "arrival_scv", "arrival_batch"):
            if key in H.nodes["in"]:
                H.nodes["router"][key] = H.nodes["in"].pop(key)
        H.add_edge("router", "in", probability=1)
    else:
        H.remove_edge("b", "c")
        H.add_edges_from([("b", "router"), ("router", "c")], probability=1)
    return Twins(G, H)


WAYS = (
    capacity_or_admit_rule,
    servers_or_resource,
    schedule_or_rule_on_now,
    speed_or_service_rule,
    in_a_smaller_unit,
    in_a_larger_unit,
    renamed_and_reordered,
    parted_by_a_router,
)
