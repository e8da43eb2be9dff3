"""JSIM's finite capacity regions."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from qgraph.base.wording import quoted
from qgraph.io.jmt.elements import real, unmodelled


class Region(NamedTuple):
    nodes: list[str]
    size: float
    drops: bool


def read_region(element: Any, classes_at: Mapping[str, Collection[str]]) -> Region:
    """A limit on a class, or on memory, is one on all if only such customers come there."""
    nodes = [node.get("nodeName") for node in element.findall("regionNode")]
    classes = {name for node in nodes for name in classes_at.get(node, ())}
    limits, drops, sizes = [math.inf], dict.fromkeys(classes, False), set()
    memories: list[float] = []
    for rule in element:
        whose = rule.get("jobClass")
        value = next((v for key, v in rule.items() if key not in ("jobClass", "nodeName")), None)
        if rule.tag == "regionNode" or (whose is not None and whose not in classes):
            continue
        if rule.tag == "dropRules":
            drops[whose] = value == "true"
        elif rule.tag == "classSize":
            sizes.add(real(value, "class size"))
        elif rule.tag == "classWeight" and real(value, "weight") == 1:
            continue
        elif (
            rule.tag.endswith("Constraint")
            and (whose is None or len(classes) == 1)
            and rule.tag[:5] != "group"
        ):
            if (most := real(value, "limit")) >= 0:
                (memories if "Memory" in rule.tag else limits).append(most)
        elif value not in ("-1", "-1.0", "0.0", None):
            raise unmodelled(f"the region's {quoted(rule.tag)}")
    if memories and len(sizes) > 1:
        raise unmodelled("a limit on memory, with classes of different sizes")
    limits += [most // max(max(sizes, default=1), 1e-9) for most in memories]
    if len(set(drops.values())) > 1 and min(limits) < math.inf:
        raise unmodelled("a region that drops some classes, and makes others wait")
    return Region([node for node in nodes if node in classes_at], min(limits), any(drops.values()))
