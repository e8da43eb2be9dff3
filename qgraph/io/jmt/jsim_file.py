"""JMT's simulation models. Sources, sinks, routers and class switches become rates and edges."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from qgraph.base.wording import quoted
from qgraph.io.jmt.jsim_nodes import Node, as_count, real, unmodelled
from qgraph.io.source import Source, Unreadable
from qgraph.network import Network

Visit = tuple[str, str]  # A node, and the class that comes to it.
_EXIT = ("", "")


@contextmanager
def about(source: Source, noun: str, name: Any) -> Iterator[None]:
    try:
        yield
    except Unreadable as error:
        raise source.error(error, f"{noun} {quoted(name)}") from None


def by_name(source: Source, noun: str, elements: Any) -> dict[str, Any]:
    result = {}
    for element in elements:
        if (name := element.get("name", "")) in result or not name:
            raise source.error(f"Each {noun} needs a name of its own.", f"{noun} {quoted(name)}")
        result[name] = element
    if not result:
        raise source.error(f"It has no {noun}, so it is not a whole JMT model.")
    return result


def read(source: Source) -> Network:
    root = source.xml()
    if (sim := root if root.tag == "sim" else root.find("sim")) is None:
        raise source.error("It has no <sim> element, so it is not a JSIM model.")
    return _Import(source, sim).network()


class _Import:
    def __init__(self, source: Source, sim: Any) -> None:
        self.source, self.sim = source, sim
        self.classes = by_name(source, "class", sim.findall("userClass"))
        self.nodes: dict[str, Node] = {}
        for name, element in by_name(source, "node", sim.findall("node")).items():
            with about(source, "node", name):
                self.nodes[name] = Node(element)
        for link in sim.findall("connection"):
            with about(source, "connection from", link.get("source")):
                self._node(link.get("target"))
                self._node(link.get("source")).onward.append(link.get("target"))
        self.sinks = {name for name, node in self.nodes.items() if node.kind == "sink"}
        self.laws: dict[Visit, dict[str, Any]] = {}  # Of the visits that take time.
        self.onward: dict[Visit, dict[Visit, float]] = {}
        self.streams: dict[Visit, dict[str, Any]] = {}
        self.population: dict[str, Any] = {}
        self.reference: dict[str, str] = {}
        self._follow(self._starts())
        self._skip_instants()

    def _node(self, name: Any) -> Node:
        if name not in self.nodes:
            raise Unreadable(f"There is no node {quoted(name)}.")
        return self.nodes[name]

    def _starts(self) -> list[Visit]:
        sources = [name for name, node in self.nodes.items() if node.kind == "source"]
        for name, element in self.classes.items():
            if element.get("type") != "closed":
                for node in sources:
                    with about(self.source, "node", node):
                        if (gaps := self.nodes[node].law(name)) is not None:
                            self.streams[node, name] = gaps
                continue
            with about(self.source, "class", name):
                if customers := real(element.get("customers"), "population"):
                    self._node(element.get("referenceSource"))
                    self.population[name] = as_count(customers)
                    self.reference[name] = element.get("referenceSource")
        return [*self.streams, *((node, name) for name, node in self.reference.items())]

    def _follow(self, visits: list[Visit]) -> None:
        """Only what a class can reach is read: the rest cannot change the answer."""
        seen = {_EXIT, *visits}
        for place, name in visits:
            node, ways = self.nodes[place], defaultdict[Visit, float](float)
            with about(self.source, "node", place):
                if node.kind in ("queue", "delay") and (law := node.law(name)) is not None:
                    self.laws[place, name] = law
                for after, share in (
                    node.switched(name) if node.kind == "switch" else {name: 1}
                ).items():
                    if after not in self.classes:
                        raise Unreadable(f"There is no class {quoted(after)}.")
                    barred = self.sinks if self.classes[after].get("type") == "closed" else ()
                    for target, chance in node.routing(after, barred).items():
                        is_sink = self._node(target).kind == "sink"
                        ways[_EXIT if is_sink else (target, after)] += share * chance
            self.onward[place, name] = dict(ways)
            visits += [visit for visit in ways if visit not in seen]
            seen.update(ways)

    def _skip_instants(self) -> None:
        """Take out the visits that take no time, one by one, passing their traffic on."""
        feeders = defaultdict[Visit, dict[Visit, None]](dict)
        for visit, ways in self.onward.items():
            for target in ways:
                feeders[target][visit] = None
        for visit in [v for v in self.onward if v not in self.laws and v not in self.streams]:
            ways = self.onward.pop(visit)
            ways.pop(visit, None)
            if not (total := sum(ways.values())):
                raise self.source.error(
                    "Customers circle here in no time.", f"node {quoted(visit[0])}"
                )
            for feeder in filter(self.onward.__contains__, feeders[visit]):
                row = self.onward[feeder]
                share = row.pop(visit) / total
                for target, chance in ways.items():
                    row[target] = row.get(target, 0) + share * chance
                    feeders[target][feeder] = None

    def network(self) -> Network:
        G, comers = Network(), defaultdict[str, list[str]](list)
        for place, name in self.laws:
            comers[place].append(name)
        several = len({name for _, name in [*self.laws, *self.streams]}) > 1

        def put(data: dict[str, Any], key: str, entry: Any, value: Any) -> None:
            data[key] = {**data.get(key, {}), entry: value} if several else value

        for place in filter(comers.__contains__, self.nodes):
            with about(self.source, "node", place):
                priorities = {k: self.classes[k].get("priority", "0") for k in comers[place]}
                G.add_node(place, **self.nodes[place].shared(priorities))
        for (place, name), law in self.laws.items():
            for key, value in law.items():
                put(G.nodes[place], key, name, value)
            for (target, after), chance in self.onward[place, name].items():
                if (target, after) != _EXIT:
                    G.add_edge(place, target)
                    entry = name if after == name else (name, after)
                    put(G.edges[place, target], "probability", entry, min(chance, 1.0))
        if not len(G):
            raise self.source.error("No customer reaches a queue or a delay.")
        self._add_arrivals(G)
        for name, place in self.reference.items():
            if place not in G:
                problem = f"Its reference {quoted(place)} takes no time. Choose a queue or a delay."
                raise self.source.error(problem, f"class {quoted(name)}")
        if self.population:
            G.graph.update(population=self.population, reference=self.reference)
        for k, region in enumerate(self.sim.findall("blockingRegion")):
            with about(self.source, "region", region.get("name")):
                G.graph["capacity"] = self._capacity(region, G, is_first=not k)
        return G

    def _add_arrivals(self, G: Network) -> None:
        for (place, name), gaps in self.streams.items():
            ways, scv = self.onward[place, name], gaps.get("service_scv", 1)
            with about(self.source, "node", place):
                if _EXIT in ways:
                    raise unmodelled("a way from the source to a sink that passes no station")
                if not gaps.get("service_time", 1):
                    raise Unreadable("Its gaps between arrivals are 0.")
                rate = gaps["service_rate"] if "service_rate" in gaps else 1 / gaps["service_time"]
                for (target, after), share in ways.items():
                    data = G.nodes[target]
                    rates = data.setdefault("arrival_rate", {})
                    is_mixed = after in rates and (scv != 1 or after in data.get("arrival_scv", {}))
                    if is_mixed or (scv != 1 and len(ways) > 1):
                        raise unmodelled("arrivals that are not Poisson, and are split or merged")
                    rates[after] = rates.get(after, 0) + rate * share
                    if scv != 1:
                        data.setdefault("arrival_scv", {})[after] = scv

    def _capacity(self, region: Any, G: Network, is_first: bool) -> float:
        inside = {node.get("nodeName") for node in region.findall("regionNode")}
        if not is_first or not inside.issuperset(G) or self.population:
            raise unmodelled("a capacity region other than one around a whole open network")
        limits = [float("inf")]
        for rule in region:
            value = next(
                (v for key, v in rule.items() if key not in ("jobClass", "nodeName")), None
            )
            if rule.tag == "globalConstraint" or (
                rule.tag == "classConstraint" and len(self.classes) == 1
            ):
                limits += [int(most)] if (most := real(value, "limit")) >= 0 else []
            elif rule.tag == "dropRules" and value != "true":
                raise unmodelled("a queue in front of a full region, rather than dropping")
            elif rule.tag in ("classWeight", "classSize") and real(value, rule.tag) == 1:
                continue
            elif rule.tag not in ("regionNode", "dropRules") and value not in (
                "-1",
                "-1.0",
                "0.0",
                None,
            ):
                raise unmodelled(f"the region's {quoted(rule.tag)}")
        if region.find("dropRules") is None:
            raise unmodelled("a queue in front of a full region, rather than dropping")
        return min(limits)
