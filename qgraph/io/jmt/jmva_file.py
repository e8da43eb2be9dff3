"""JMT's mean value models. They give visits, so a routing with those visits is made up."""

from __future__ import annotations

import math
from typing import Any

from qgraph.base.wording import figure, quoted
from qgraph.io.jmt.elements import about, as_count, by_name, real, unmodelled
from qgraph.io.source import Source, Unreadable
from qgraph.network import Network

# A visit that takes no time still counts, so it gets this share of the shortest real one.
_INSTANT = 1e-15


def read(source: Source) -> Network:
    root = source.xml()
    if root.find("blockingRegion") is not None:
        raise source.error(unmodelled("a capacity region"))
    classes = by_name(source, "class", root.findall("parameters/classes/*"))
    if len({element.get("priority", "0") for element in classes.values()}) > 1:
        raise source.error(unmodelled("priorities"))
    G = Network(visits_only=True)
    visits: dict[str, dict[str, float]] = {name: {} for name in classes}
    for place, element in by_name(source, "station", root.findall("parameters/stations/*")).items():
        with about(source, "station", place):
            counts = {
                k: real(text, "visit count")
                for k, text in _texts(element, "visits", classes).items()
            }
            if min(counts.values()) < 0:
                raise Unreadable("It has a negative number of visits.")
            for name in filter(counts.get, counts):
                visits[name][place] = counts[name]
            if any(counts.values()):
                times = _texts(element, "servicetimes", classes)
                G.add_node(place, **_service(element, {k: times[k] for k in counts if counts[k]}))
    tables = [times for _, times in G.nodes(data="service_time")]
    shortest = min((t for times in tables for t in times.values() if t > 0), default=1)
    for times in tables:
        times.update({name: _INSTANT * shortest for name, time in times.items() if time == 0})
    references = {
        e.get("name"): e.get("refStation") for e in root.iterfind(".//ReferenceStation/*")
    }
    for name, element in classes.items():
        with about(source, "class", name):
            if not visits[name]:
                raise Unreadable("It visits no station.")
            if element.tag == "closedclass":
                _add_cycle(
                    G,
                    name,
                    visits[name],
                    real(element.get("population"), "population"),
                    references.get(name),
                )
            else:
                _add_stream(G, name, visits[name], real(element.get("rate"), "rate"))
    return G


def _texts(element: Any, tag: str, classes: Any) -> dict[str, str]:
    texts = {entry.get("customerclass"): entry.text or "" for entry in element.findall(f"{tag}/*")}
    for name in texts.keys() ^ classes.keys():
        raise Unreadable(f"Its {tag} and the list of classes disagree about {quoted(name)}.")
    return texts


def _service(element: Any, texts: dict[str, str]) -> dict[str, Any]:
    if element.tag not in ("listation", "ldstation", "delaystation"):
        raise unmodelled(f"the kind of station {quoted(element.tag)}")
    curves = {
        k: [real(t, "service time") for t in text.strip("; \n\t").split(";")]
        for k, text in texts.items()
    }
    servers = real(element.get("servers", 1), "number of servers")
    data: dict[str, Any] = {"service_time": {name: curve[0] for name, curve in curves.items()}}
    data["servers"] = math.inf if element.tag == "delaystation" else as_count(servers)
    if element.tag != "delaystation" and len(set(data["service_time"].values())) > 1:
        data["discipline"] = "ps"  # JMVA assumes product form, which FCFS would break here.
    curves = {name: curve for name, curve in curves.items() if any(curve)}
    if any(min(curve) <= 0 < len(curve) - 1 for curve in curves.values()):
        raise Unreadable("Its load-dependent service times must all be above 0.")
    speeds = [[curve[0] / time for time in curve] for curve in curves.values()]
    if any(factor != 1 for speed in speeds for factor in speed):
        alike = all(
            len(speed) == len(speeds[0]) and all(map(math.isclose, speed, speeds[0]))
            for speed in speeds
        )
        if not alike or servers != 1:
            raise unmodelled("load dependence that differs by class, or beside several servers")
        data["speed"] = speeds[0]
    return data


def _add_move(G: Network, tail: str, head: str, name: str, chance: float) -> None:
    if chance > 0:
        G.add_edge(tail, head)
        chances = G.edges[tail, head].setdefault("probability", {})
        chances[name] = chances.get(name, 0) + chance


def _add_cycle(
    G: Network, name: str, visits: dict[str, float], size: float, reference: Any
) -> None:
    """A ring, in which a customer repeats each station as often as its visits need."""
    places, fewest = list(visits), min(visits.values())
    for place, following in zip(places, [*places[1:], places[0]], strict=True):
        _add_move(G, place, following, name, fewest / visits[place])
        _add_move(G, place, place, name, 1 - fewest / visits[place])
    if reference not in visits:
        reference = next((place for place in places if visits[place] == 1), places[0])
    G.graph.setdefault("population", {})[name] = as_count(size)
    G.graph.setdefault("reference", {})[name] = reference


def _add_stream(G: Network, name: str, visits: dict[str, float], rate: float) -> None:
    """Each customer picks one station, and repeats it until the visits add up."""
    total = math.fsum(visits.values())
    if total < 1 - 1e-12:
        raise unmodelled(f"customers who visit no station (the visits sum to {figure(total)})")
    for place, count in visits.items():
        G.nodes[place].setdefault("arrival_rate", {})[name] = rate * count / total
        _add_move(G, place, place, name, 1 - 1 / total)
