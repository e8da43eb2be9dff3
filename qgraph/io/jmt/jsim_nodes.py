"""The nodes of a JSIM model: what each does with a class, or why we cannot model it."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Mapping
from functools import cached_property
from typing import Any

from qgraph.base.wording import figure, quoted
from qgraph.io.laws import Coxian
from qgraph.io.source import Unreadable

_SHAPES = {
    ("RandomSource", "ServiceTunnel", "Router"): "source",
    ("JobSink",): "sink",
    ("Queue", "Server", "Router"): "queue",
    ("Queue", "PreemptiveServer", "Router"): "queue",
    ("Queue", "PSServer", "Router"): "queue",
    ("Queue", "Delay", "Router"): "delay",
    ("Queue", "ServiceTunnel", "Router"): "router",
    ("Queue", "LogTunnel", "Router"): "router",
    ("Queue", "ClassSwitch", "Router"): "switch",
}
_FEATURES = {
    "Fork": "a fork",
    "Join": "a join",
    "Storage": "a Petri net place",
    "Enabling": "a Petri net transition",
    "PollingServer": "a polling server",
    "Semaphore": "a semaphore",
}
# Parameters that are read, or that have no effect unless one that is read calls on them.
_KNOWN = (
    "size dropStrategies retrialDistributions FCFSstrategy QueuePutStrategy maxJobs "
    "ServiceStrategy ServerStrategy PSStrategy serviceWeights RoutingStrategy matrix "
    "serverNames schedulingPolicy serversPerServerType"
)
# Parameters that are harmless with these values alone.
_NEUTRAL = {
    "numberOfVisits": {"1"},
    "classParallelism": {"1"},
    "serverCompatibilities": {"true"},
    "maxRunning": {"-1"},
}


def unmodelled(feature: str) -> Unreadable:
    return Unreadable(f"It uses {feature}, which qgraph does not model.")


def real(text: Any, name: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except (TypeError, ValueError):
        pass
    raise Unreadable(f"Its {name} is {quoted(text)}, which is not a number.")


def as_count(value: float) -> float:
    """An int if it is whole. Any other value is left for check() to report."""
    return int(value) if value.is_integer() else value


def _kind(element: Any) -> str:
    return element.get("classPath", "").rpartition(".")[2]


def _words(name: str) -> str:
    """'RoundRobinStrategy' is 'round robin'."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub("(Routing)?Strategy", "", name)).lower()


def _by_class(element: Any) -> dict[str, Any]:
    result: dict[str, Any] = {}
    names = []
    for child in element:
        if child.tag == "refClass":
            names.append((child.text or "").strip())
        else:
            result |= dict.fromkeys(names, child)
            names = []
    return result


def _values(element: Any) -> list[str]:
    return [(value.text or "").strip() for value in element.iter("value")]


def _scipy(name: str, *shapes: float, **options: float) -> dict[str, Any]:
    from scipy import stats

    return {"service": getattr(stats, name)(*shapes, **options)}


# JMT passes a law's parameters by position. A mean with an scv is a gamma law here.
_LAWS: dict[str, Callable[..., dict[str, Any]]] = {
    "Exponential": lambda rate: {"service_rate": rate},
    "DeterministicDistr": lambda time: {"service_time": time, "service_scv": 0},
    "Erlang": lambda rate, phases: {"service_time": phases / rate, "service_scv": 1 / phases},
    "GammaDistr": lambda shape, scale: {"service_time": shape * scale, "service_scv": 1 / shape},
    "HyperExp": lambda p, rate1, rate2: {"service": Coxian.of_mixture(p, rate1, rate2)},
    "CoxianDistr": lambda rate1, rate2, done: {"service": Coxian(rate1, rate2, 1 - done)},
    "Uniform": lambda low, high: _scipy("uniform", loc=low, scale=high - low),
    "Normal": lambda mean, deviation: _scipy("norm", loc=mean, scale=deviation),
    "Lognormal": lambda mu, sigma: _scipy("lognorm", sigma, scale=math.exp(mu)),
    "Pareto": lambda shape, least: _scipy("pareto", shape, scale=least),
    "Weibull": lambda scale, shape: _scipy("weibull_min", shape, scale=scale),
}


class Node:
    def __init__(self, element: Any) -> None:
        sections = element.findall("section")
        self.sections = tuple(section.get("className", "") for section in sections)
        if self.sections not in _SHAPES:
            usual = {name for shape in _SHAPES for name in shape}
            odd = next((name for name in self.sections if name not in usual), "incomplete")
            raise unmodelled(_FEATURES.get(odd, f"the section {quoted(odd)}"))
        self.kind, self.onward = _SHAPES[self.sections], list[str]()
        self._parameters = {
            parameter.get("name"): parameter
            for section in sections
            if section.get("className") != "LogTunnel"
            for parameter in section.findall("parameter")
        }
        for name, parameter in self._parameters.items():
            is_empty = not parameter.findall(".//value") and parameter.get("array") == "true"
            is_idle = _values(parameter) and {*_values(parameter)} <= _NEUTRAL.get(name, {"null"})
            if name not in _KNOWN.split() and not (is_idle or (is_empty and not len(parameter))):
                raise unmodelled(f"{_words(str(name))} ({quoted(name)})")

    def _parameter(self, *names: str) -> Any:
        for name in names:
            if name in self._parameters:
                return self._parameters[name]
        raise Unreadable(f"It lacks the parameter '{names[0]}'.")

    @cached_property
    def _tables(self) -> dict[Any, dict[str, Any]]:
        return {parameter: _by_class(parameter) for parameter in self._parameters.values()}

    def _for(self, name: str, *keys: str) -> Any:
        if (entry := self._tables[self._parameter(*keys)].get(name)) is None:
            raise Unreadable(f"Its {keys[0]} has no entry for the class {quoted(name)}.")
        return entry

    def _number(self, key: str) -> float:
        return real(self._parameter(key).findtext("value"), key)

    def law(self, name: str) -> dict[str, Any] | None:
        """A class's service time, or its gaps at a source, as attributes. None if there is none."""
        strategy = self._for(name, "ServiceStrategy", "ServerStrategy")
        if _kind(strategy) == "ZeroServiceTimeStrategy":
            if self.kind == "delay" or "PSServer" in self.sections:
                return None
            raise unmodelled(f"a zero service time for the class {quoted(name)}")
        if self.kind == "source" and (
            _values(strategy) == ["null"] or "Disabled" in _kind(strategy)
        ):
            return None
        if _kind(strategy) != "ServiceTimeStrategy" or len(strategy) != 2:
            raise unmodelled(f"{_words(_kind(strategy))} service for the class {quoted(name)}")
        family = _kind(strategy[0])
        if family not in _LAWS:
            raise unmodelled(f"the distribution {quoted(family)}")
        try:
            law = _LAWS[family](*(real(text, f"{family} law") for text in _values(strategy[1])))
        except (TypeError, ArithmeticError):
            raise Unreadable(f"Its {family} law has the wrong parameters.") from None
        if self.kind == "source" and "service" in law:
            raise unmodelled(f"{strategy[0].get('name', family)} gaps between arrivals")
        return law

    def switched(self, name: str) -> dict[str, float]:
        row = _by_class(self._for(name, "matrix"))
        return _shares({k: real(cell.findtext("value"), "matrix") for k, cell in row.items()})

    def routing(self, name: str, barred: Collection[str]) -> dict[str, float]:
        """The next nodes. JMT's random routing passes over sinks for a closed class."""
        strategy = self._for(name, "RoutingStrategy")
        if _kind(strategy) == "EmpiricalStrategy":
            values = _values(strategy)
            pairs = zip(values[::2], values[1::2], strict=False)
            return _shares({node: real(chance, "probability") for node, chance in pairs})
        options = [node for node in self.onward if node not in barred]
        if not options or "Disabled" in _kind(strategy):
            raise Unreadable(f"The class {quoted(name)} comes here, and has no way on.")
        if _kind(strategy) != "RandomStrategy" and (
            len(options) > 1 or "Switch" in _kind(strategy)
        ):
            raise unmodelled(f"{_words(_kind(strategy))} routing")
        return dict.fromkeys(options, 1 / len(options))

    def shared(self, priorities: Mapping[str, Any]) -> dict[str, Any]:
        """The attributes that the classes which come here share."""
        result: dict[str, Any] = {"servers": math.inf}
        if self.kind == "queue":
            result = {"servers": _whole(self._number("maxJobs"))}
            if len(self._parameters.get("serversPerServerType", [])) > 1:
                raise unmodelled("servers of several types")
            result |= self._discipline(priorities, result["servers"])
        if (size := self._number("size")) >= 0:
            for name in priorities:
                if (rule := self._for(name, "dropStrategies").findtext("value")) != "drop":
                    raise unmodelled(f"the rule {quoted(rule)} for a full queue")
            result["capacity"] = _whole(size)
        return result

    def _discipline(self, priorities: Mapping[str, Any], servers: float) -> dict[str, str]:
        is_shared = "PSServer" in self.sections
        key = "PSStrategy" if is_shared else "QueuePutStrategy"
        orders = {_kind(self._for(k, key)) for k in priorities if key in self._parameters}
        if len(set(priorities.values())) == 1:
            orders = {order.removesuffix("Priority") for order in orders}
        if is_shared and orders <= {"EPSStrategy"}:
            return {"discipline": "ps"}
        if orders == {"DPSStrategy"}:
            weights = {self._for(k, "serviceWeights").findtext("value") for k in priorities}
            if len(weights) == 1:
                return {"discipline": "ps"}
        if orders == {"LCFSPRStrategy"} and servers == 1:
            return {"discipline": "lcfs-pr"}
        if orders <= {"TailStrategy"}:
            return {}
        odd = min(orders - {"TailStrategy", "EPSStrategy"} or orders)
        raise unmodelled("priorities" if "Priority" in odd else f"the discipline {quoted(odd)}")


def _whole(count: float) -> Any:
    return math.inf if count == -1 else as_count(count)


def _shares(chances: dict[str, float]) -> dict[str, float]:
    total = sum(chances.values())
    if abs(total - 1) > 1e-4 or min(chances.values()) < 0:
        raise Unreadable(f"Its probabilities sum to {figure(total)}. They must be shares of 1.")
    return {key: chance / total for key, chance in chances.items() if chance}
