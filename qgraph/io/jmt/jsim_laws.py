"""JSIM's distributions, and its load-dependent strategy."""

from __future__ import annotations

import ast
import math
import operator
from collections.abc import Callable
from itertools import accumulate
from pathlib import Path, PureWindowsPath
from typing import Any

from qgraph.base.wording import quoted
from qgraph.io.jmt.elements import kind_of, real, unmodelled, values_in
from qgraph.io.laws import Coxian
from qgraph.io.source import Unreadable, load
from qgraph.laws.service import read_law
from qgraph.model.parts.resources import Replay

Attributes = dict[str, Any]


def _scipy(name: str, *shapes: float, **options: float) -> Attributes:
    from scipy import stats

    return {"service": getattr(stats, name)(*shapes, **options)}


# JMT passes a law's parameters by position. A mean with an scv is a gamma law here.
_LAWS: dict[str, Callable[..., Attributes]] = {
    "Exponential": lambda rate: {"service_rate": rate},
    "DeterministicDistr": lambda time: {"service_time": time, "service_scv": 0},
    "Erlang": lambda rate, phases: {"service_time": phases / rate, "service_scv": 1 / phases},
    "GammaDistr": lambda shape, scale: {"service_time": shape * scale, "service_scv": 1 / shape},
    "HyperExp": lambda p, rate1, rate2: {"service": Coxian.of_mixture(p, rate1, rate2)},
    "CoxianDistr": lambda rate1, rate2, done: {"service": Coxian(rate1, rate2, 1 - done)},
    "Uniform": lambda low, high: _scipy("uniform", loc=low, scale=high - low),
    # JMT draws again when a normal time is negative.
    "Normal": lambda mean, sd: _scipy("truncnorm", -mean / sd, math.inf, loc=mean, scale=sd),
    "Lognormal": lambda mu, sigma: _scipy("lognorm", sigma, scale=math.exp(mu)),
    "Pareto": lambda shape, least: _scipy("pareto", shape, scale=least),
    "Weibull": lambda scale, shape: _scipy("weibull_min", shape, scale=scale),
}


def service_of(family: Any, parameters: Any) -> Attributes:
    if (name := kind_of(family)) not in _LAWS:
        raise unmodelled(f"the distribution {quoted(name)}")
    try:
        return _LAWS[name](*(real(text, f"{name} distribution") for text in values_in(parameters)))
    except (TypeError, ArithmeticError):
        raise Unreadable(f"Its {name} distribution has the wrong parameters.") from None


def recorded(folder: Path, names: list[str]) -> list[float]:
    """A replayed file's times. Only its name counts: its folder was on someone else's machine."""
    name = PureWindowsPath(names[0] if names else "").name
    if not name or not (folder / name).is_file():
        which = f"the file {quoted(name)}" if name else "a file with no name"
        raise Unreadable(f"It replays {which}. Put that in the model's folder, under that name.")
    lines = enumerate(load(folder / name, None).text().split("\n"), 1)
    times = [real(t, f"time in line {k} of {quoted(name)}") for k, t in lines if t.strip()]
    if min(times) < 0:
        raise Unreadable(f"The file {quoted(name)} has a negative time.")
    return times


def replayed(gaps: list[float]) -> Replay:
    """JMT starts again at the end of the file."""
    times = list(accumulate(gaps))
    return Replay(sorted(time % times[-1] for time in times), period=times[-1])


def is_recorded(service: Attributes) -> bool:
    return isinstance(service.get("service"), list)


def mean_of(service: Attributes) -> float:
    if is_recorded(service):
        return math.fsum(service["service"]) / len(service["service"])
    if "service" in service:
        return float(service["service"].mean())
    return (
        1 / service["service_rate"]
        if service.get("service_rate")
        else service.get("service_time", 0)
    )


def as_time(service: Attributes) -> Any:
    """The same law as one value: a mean, which is exponential, or a law."""
    mean, scv = mean_of(service), service.get("service_scv", 1)
    if "service" in service or scv == 1:
        return service.get("service", mean)
    return _scipy("gamma", 1 / scv, scale=mean * scv)["service"] if scv else [mean]


def ranges(strategy: Any) -> list[tuple[int, Any, str]]:
    """A load-dependent strategy's ranges in order: the first count, the element and the formula."""
    found = []
    for entry in (
        e
        for e in strategy.iter("subParameter")
        if kind_of(e) == "LDParameter" and not e.get("array")
    ):
        formula = (entry[-1].findtext("value") or "") if len(entry) > 3 else ""
        found.append((int(real(entry[0].findtext("value"), "range")), entry, formula.strip()))
    if not found:
        raise Unreadable("Its load dependent strategy has no ranges.")
    return sorted(found, key=lambda each: each[0])


def load_dependent(strategy: Any, most: int) -> tuple[Attributes, list[float]]:
    """The service with one customer present, and the factors on its rate with 1, 2, … present."""
    parts = [
        (first, service_of(entry[1], entry[2]), formula)
        for first, entry, formula in ranges(strategy)
    ]
    shapes = {
        round(read_law(s["service"]).scv if "service" in s else s.get("service_scv", 1), 9)
        for _, s, _ in parts
    }
    if len(shapes) > 1 or any("service" in service for _, service, _ in parts):
        raise unmodelled(
            "load dependence that changes the distribution, or on other than a gamma distribution"
        )
    means = []
    for count in range(1, most + 1):
        _, service, formula = next((p for p in parts[::-1] if p[0] <= count), parts[0])
        means.append(_value(formula, count) if formula not in ("", "null") else mean_of(service))
    if min(means) <= 0:
        raise Unreadable("Its load-dependent service times must all be above 0.")
    speed, scv = [means[0] / mean for mean in means], shapes.pop()
    while len(speed) > 1 and speed[-1] == speed[-2]:
        speed.pop()
    return {"service_time": means[0]} | ({} if scv == 1 else {"service_scv": scv}), speed


_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Mod: math.fmod,
    ast.Pow: math.pow,
}
_FUNCTIONS: dict[str, Any] = {"min": min, "max": max, "abs": abs, "ln": math.log}
_FUNCTIONS |= {name: getattr(math, name) for name in ("sqrt", "exp", "floor", "ceil")}


def _value(formula: str, count: int) -> float:
    """Arithmetic in n. Nothing in the text is ever run."""

    def of(node: ast.AST) -> float:
        match node:
            case ast.Constant(value=int() | float() as value):
                return float(value)
            case ast.Name(id="n"):
                return count
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return -of(operand)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](of(left), of(right))
            case ast.Call(func=ast.Name(id=name), args=arguments) if name in _FUNCTIONS:
                return _FUNCTIONS[name](*map(of, arguments))
        raise ValueError

    try:
        return of(ast.parse(formula[:500].lower().replace("^", "**"), mode="eval").body)
    except (SyntaxError, ValueError, TypeError, ArithmeticError, RecursionError, MemoryError):
        raise unmodelled(f"the formula {quoted(formula)} for a mean service time") from None
