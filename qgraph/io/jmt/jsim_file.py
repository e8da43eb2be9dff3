"""JMT's simulation models.

Sources, sinks, routers and class switches become rates and edges where that changes nothing.
Otherwise they stay, as stations that take no time.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from qgraph.base.wording import listed, quoted
from qgraph.errors import warn_approximate
from qgraph.io.jmt.elements import about, as_count, by_name, real, unmodelled
from qgraph.io.jmt.jsim_forks import Relay, is_uneven, relays_for
from qgraph.io.jmt.jsim_laws import Attributes, as_time, is_recorded, mean_of, replayed
from qgraph.io.jmt.jsim_nodes import Node
from qgraph.io.jmt.jsim_regions import Region, read_region
from qgraph.io.source import Source, Unreadable
from qgraph.model.behaviours import BY_SERVICE, DISPATCHES
from qgraph.network import Network

Visit = tuple[str, str]  # A node, and the class that comes to it.
_EXIT = ("", "")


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
                self.nodes[name] = Node(element, Path(source.name).parent)
        for link in sim.findall("connection"):
            with about(source, "connection from", link.get("source")):
                self._node(link.get("target"))
                self._node(link.get("source")).onward.append(link.get("target"))
        self.sinks = {name for name, node in self.nodes.items() if node.kind == "sink"}
        self.laws: dict[Visit, Attributes] = {}  # Of the visits that stay in the network.
        self.onward: dict[Visit, dict[Visit, float]] = {}
        self.rules: dict[Visit, str] = {}  # Other than by probability.
        self.streams: dict[Visit, Attributes] = {}
        self.population: dict[str, Any] = {}
        self.reference: dict[str, str] = {}
        self._follow(self._starts())
        self.comers = defaultdict[str, list[str]](list)
        for place, name in self.onward:
            self.comers[place].append(name)
        self.regions = self._regions()
        self._keep_instants()
        self._skip_instants()
        self._keep_sources()
        self.several = len({name for _, name in [*self.laws, *self.streams]}) > 1

    def _node(self, name: Any) -> Node:
        if name not in self.nodes:
            raise Unreadable(f"There is no node {quoted(name)}.")
        return self.nodes[name]

    def _starts(self) -> list[Visit]:
        sources = [name for name, node in self.nodes.items() if node.kind == "source"]
        preloaded = defaultdict[str, dict[str, float]](dict)
        for station in self.sim.iterfind("preload/stationPopulations"):
            for entry in station:
                with about(self.source, "preload of", place := station.get("stationName")):
                    if self._node(place) and (count := real(entry.get("population"), "population")):
                        preloaded[entry.get("refClass")][place] = count
        visits = []
        for name, element in self.classes.items():
            if element.get("type") != "closed":
                for node in sources:
                    with about(self.source, "node", node):
                        if (gaps := self.nodes[node].law(name)) is not None:
                            self.streams[node, name] = gaps
                continue
            with about(self.source, "class", name):
                # JMT's engine makes the customers that are preloaded, and no others.
                if customers := sum(preloaded[name].values()) or real(
                    element.get("customers"), "population"
                ):
                    self._node(reference := element.get("referenceSource"))
                    self.population[name], self.reference[name] = as_count(customers), reference
                    visits += [(place, name) for place in [reference, *preloaded[name]]]
        return list(dict.fromkeys([*self.streams, *visits]))

    def _follow(self, visits: list[Visit]) -> None:
        """Only what a class can reach is read: the rest cannot change the answer."""
        seen, most = {_EXIT, *visits}, math.inf if self.streams else sum(self.population.values())
        for place, name in visits:
            node, ways = self.nodes[place], defaultdict[Visit, float](float)
            with about(self.source, "node", place):
                if node.kind in ("queue", "delay") and (law := node.law(name, most)) is not None:
                    self.laws[place, name] = law
                if is_uneven(node, name):
                    if not (joins := self._joins(place, lambda k: self.nodes[k].onward, str)):
                        raise unmodelled("a fork with no join whose branches get different tasks")
                    self.nodes |= relays_for(place, node, name, joins[0])
                switches = node.switched(name) if node.kind == "switch" else {name: 1}
                for after, share in switches.items() if node.kind != "sink" else ():
                    if after not in self.classes:
                        raise Unreadable(f"There is no class {quoted(after)}.")
                    barred = self.sinks if self.classes[after].get("type") == "closed" else ()
                    rule, chances = node.routing(after, barred)
                    if rule != "probability":
                        self._note_rule((place, name), rule, dict(switches))
                    for visit, chance in chances.items():
                        is_exit = self._node(visit[0]).kind == "sink" and rule == "probability"
                        ways[_EXIT if is_exit else visit] += share * chance
            self.onward[place, name] = dict(ways) or {_EXIT: 1.0}
            visits += [visit for visit in ways if visit not in seen]
            seen.update(ways)

    def _note_rule(self, visit: Visit, rule: str, switches: dict[str, float]) -> None:
        if len(switches) > 1:
            raise unmodelled(f"{rule} routing straight after a class switch by chance")
        self.rules[visit] = rule

    def _regions(self) -> dict[str, Region]:
        regions: dict[str, Region] = {}
        for element in self.sim.findall("blockingRegion"):
            with about(self.source, "region", element.get("name")):
                region = read_region(element, self.comers)
            if region.nodes and region.size < math.inf:
                regions[element.get("name") or f"region {len(regions) + 1}"] = region
        return regions

    @property
    def _is_one_door(self) -> bool:
        """Whether the only region drops arrivals from all of an open network."""
        timed = {place for place, _ in self.laws}
        regions = list(self.regions.values())
        return (
            len(regions) == 1
            and regions[0].drops
            and timed <= {*regions[0].nodes}
            and not self.population
        )

    def _keep_instants(self) -> None:
        limits = {}
        for place, names in self.comers.items():
            with about(self.source, "node", place):
                limits[place] = self.nodes[place].limit(names)
        self.blocking = {place for place, limit in limits.items() if "when_full" in limit}
        keeps_all = self.rules or self.blocking or (self.regions and not self._is_one_door)
        self.has_door = self._is_one_door
        timed = {place for place, _ in self.laws}
        kept = {place for place in self.reference.values() if place not in timed}
        for visit in self.onward:
            is_source = visit in self.streams
            if (keeps_all and not is_source) or visit[0] in kept or visit in self.rules:
                self.laws.setdefault(visit, {"service_time": 0})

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

    def _keep_sources(self) -> None:
        """Only a Poisson stream can be split or merged by its rate, and a source can be blocked."""
        feeders = defaultdict[Visit, list[Visit]](list)
        for stream in self.streams:
            for target in self.onward[stream]:
                feeders[target].append(stream)
        for stream, gaps in self.streams.items():
            ways = self.onward[stream]
            is_poisson = all(
                "service_rate" in self.streams[s] for target in ways for s in feeders[target]
            )
            is_alone = len(ways) == 1 and len(feeders[next(iter(ways))]) == 1
            if (
                _EXIT in ways
                or not (is_poisson or is_alone)
                or self.blocking & {p for p, _ in ways}
            ):
                self.laws.setdefault(stream, {"service_time": 0})
            if not mean_of(gaps):
                raise self.source.error(
                    "Its gaps between arrivals are 0.", f"node {quoted(stream[0])}"
                )

    def _put(self, data: Attributes, key: str, entry: Any, value: Any) -> None:
        data[key] = {**data.get(key, {}), entry: value} if self.several else value

    def network(self) -> Network:
        G, laws_at = Network(), defaultdict[str, dict[str, Attributes]](dict)
        for (place, name), law in self.laws.items():
            laws_at[place][name] = law
        for place in filter(laws_at.__contains__, self.nodes):
            with about(self.source, "node", place):
                self._add_station(G, place, laws_at[place])
        for place, name in self.laws:
            for (target, after), chance in self.onward[place, name].items():
                if (target, after) != _EXIT:
                    G.add_edge(place, target)
                    entry = name if after == name else (name, after)
                    self._put(G.edges[place, target], "probability", entry, min(chance, 1.0))
        if not any(law != {"service_time": 0} for law in self.laws.values()):
            raise self.source.error("No customer reaches a queue or a delay.")
        self._add_arrivals(G)
        if self.population:
            G.graph.update(population=self.population, reference=self.reference)
        self._add_regions(G)
        self._warn_of_differences(G)
        return G

    def _warn_of_differences(self, G: Network) -> None:
        differences = {
            "JMT fixes a service time by the number present when it starts. Here the speed "
            "follows that number throughout": [
                k for k in G if len(G.nodes[k].get("speed", ())) > 1
            ],
            "JMT replays service times in their order. Here they are drawn from the file at "
            "random": [k for (k, _), law in self.laws.items() if is_recorded(law)],
            "an empty station is preferred to a quicker one. Older versions of JMT did not do "
            "that": [k for (k, _), rule in self.rules.items() if rule in DISPATCHES[BY_SERVICE:]],
        }
        for words, places in differences.items():
            if places:
                warn_approximate(
                    f"At {listed(dict.fromkeys(places))}, {words}, so results can differ."
                )

    def _add_station(self, G: Network, place: str, laws: dict[str, Attributes]) -> None:
        node = self.nodes[place]
        priorities = {k: real(self.classes[k].get("priority", "0"), "priority") for k in laws}
        G.add_node(place, **node.shared(priorities, laws))
        data = G.nodes[place]
        for name, law in laws.items():
            own = law | node.impatience(name, data.get("servers", 1))
            if (place, name) in self.rules:
                own["dispatch"] = self.rules[place, name]
            if node.kind == "fork":
                own |= self._fork(G, place, name)
            for key, value in own.items():
                self._put(data, key, name, value)

    def _joins(
        self, fork: Any, onward: Callable[[Any], Iterable[Any]], place_of: Callable[[Any], str]
    ) -> list[str]:
        """A join takes the copies of the nearest fork before it that is still open."""
        todo, joins = [(stop, 0) for stop in onward(fork)], set()
        seen = set(todo)
        for stop, depth in todo:
            if (node := self.nodes.get(place_of(stop))) is None or node.kind == "sink":
                continue
            if node.kind == "join" and not depth:
                joins.add(place_of(stop))
            elif depth < len(self.nodes):
                opens = node.kind == "fork" and not isinstance(node, Relay)
                level = depth + opens - (node.kind == "join")
                todo += [step for target in onward(stop) if (step := (target, level)) not in seen]
                seen.update(todo)
        if len(joins) > 1:
            raise unmodelled("a fork whose tasks go to different joins")
        return list(joins)

    def _fork(self, G: Network, place: str, name: str) -> Attributes:
        node = self.nodes[place]
        branches, copies = node.forked(name)
        joins = self._joins((place, name), self.onward.__getitem__, lambda visit: visit[0])
        found: Attributes = {"copies": copies} if copies > 1 else {}
        for join in joins:
            found["join"] = join
            if (quorum := self.nodes[join].quorum(name)) is not None:
                if isinstance(node, Relay) or name in node.relayed:
                    raise unmodelled("a quorum of tasks whose numbers differ by branch")
                found["quorum"] = min(quorum, copies * len(branches))
            if (size := node.number("block")) > 0:
                G.graph.setdefault("pools", {})[place] = {
                    "stations": [place, join],
                    "size": int(size),
                }
        return found

    def _add_arrivals(self, G: Network) -> None:
        # Constant streams keep in step in JMT, which only a whole law says here.
        are_in_step = sum(gaps.get("service_scv") == 0 for gaps in self.streams.values()) > 1
        for stream, gaps in self.streams.items():
            scv = gaps.get("service_scv", 1)
            rate = gaps.get("service_rate") or 1 / mean_of(gaps)
            for (target, after), share in (
                {stream: 1.0} if stream in self.laws else self.onward[stream]
            ).items():
                data = G.nodes[target]
                if "service" in gaps or (scv == 0 and are_in_step):
                    gap = replayed(gaps["service"]) if is_recorded(gaps) else as_time(gaps)
                    data.setdefault("arrival_gap", {})[after] = gap
                    continue
                rates = data.setdefault("arrival_rate", {})
                rates[after] = rates.get(after, 0) + rate * share
                if scv != 1:
                    data.setdefault("arrival_scv", {})[after] = scv

    def _add_regions(self, G: Network) -> None:
        for name, region in self.regions.items():
            if self.has_door:
                G.graph["capacity"] = int(region.size)
            elif stations := [place for place in region.nodes if place in G]:
                pool = {"stations": stations, "size": int(region.size)}
                G.graph.setdefault("pools", {})[name] = pool | (
                    {"when_full": "drop"} if region.drops else {}
                )
