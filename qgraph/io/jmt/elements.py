"""Reading the pieces that JMT's XML is made of."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from qgraph.base.wording import quoted
from qgraph.io.source import Source, Unreadable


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


def kind_of(element: Any) -> str:
    return element.get("classPath", "").rpartition(".")[2]


def words(name: str) -> str:
    """'RoundRobinStrategy' is 'round robin'."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub("(Routing)?Strategy", "", name)).lower()


def by_class(element: Any) -> dict[str, Any]:
    result: dict[str, Any] = {}
    names = []
    for child in element:
        if child.tag == "refClass":
            names.append((child.text or "").strip())
        else:
            result |= dict.fromkeys(names, child)
            names = []
    return result


def values_in(element: Any) -> list[str]:
    return [(value.text or "").strip() for value in element.iter("value")]
