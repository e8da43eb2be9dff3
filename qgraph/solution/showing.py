"""How a measure is printed."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable

from qgraph.base.units import Unit, show_rate, show_time
from qgraph.base.wording import quoted
from qgraph.model.model import Model
from qgraph.model.vocabulary import RATE_KEYS, TIME_KEYS

SHARES = ("utilization", "abandonment", "blocked", "timeout_probability", "failure_probability")
# Measures that are shown only where a model has the behaviour.
_NEEDS = dict.fromkeys(("abandonment", "abandon_probability"), "patience")
_NEEDS |= dict.fromkeys(("goodput", "error_probability"), "can_fail")
_NEEDS |= {"blocked": "blocking", "mean_servers": "scalers"}


def is_time(measure: str) -> bool:
    """For a measure, a percentile such as "p99", or an attribute; after a station's name too."""
    name = measure.rpartition(".")[2]
    return name.endswith("_time") or name in TIME_KEYS or bool(re.fullmatch(r"p[\d.]+", measure))


def is_rate(measure: str) -> bool:
    return measure.rpartition(".")[2] in ("throughput", "goodput", *RATE_KEYS)


def shown(measure: str, value: float, unit: Unit | None, margin: float | None = None) -> str:
    if measure in SHARES:
        return f"{value:.1%}" + ("" if margin is None else f" ±{margin:.1%}")
    if is_rate(measure):
        return show_rate(value, unit, margin=margin)
    return show_time(value, unit if is_time(measure) else None, margin=margin)


def shown_for(work: Model, names: Iterable[str]) -> list[str]:
    return [name for name in names if name not in _NEEDS or getattr(work.behaviours, _NEEDS[name])]


def shortage(station: Hashable, resource: Hashable | None) -> str:
    """A station that is near its limit, with what it lacks if that is not its own servers."""
    return quoted(station) + ("" if resource is None else f", for want of {quoted(resource)}")
