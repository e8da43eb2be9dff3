"""The tables that only the shell prints."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgraph.base.tables import Table
from qgraph.base.wording import figure, percentile_name

USUAL_PERCENTILES = (0.5, 0.9, 0.95, 0.99)


def describe(law: Any, levels: Sequence[float]) -> dict[str, Any]:
    names = [percentile_name(level) for level in levels]
    facts = {"exact": law.exact, "method": law.method, "mean": law.mean(), "std": law.std()}
    facts["percentiles"] = dict(zip(names, law.ppf(levels).tolist(), strict=True))
    if law.method == "simulation":
        ends = [law.mean_interval(), *map(law.ppf_interval, levels)]
        facts["intervals"] = dict(zip(["mean", *names], ends, strict=True))
    return facts


def _label(facts: dict[str, Any]) -> str:
    if facts["method"] == "simulation":
        return "simulated"
    return f"exact ({facts['method']})" if facts["exact"] else "approximate"


def time_table(title: str, *laws: dict[str, Any]) -> str:
    """A row for each described law, and for a simulated one, its intervals."""
    rows: list[list[Any]] = []
    for facts in laws:
        rows.append([_label(facts), float(facts["mean"]), *facts["percentiles"].values()])
        if "intervals" in facts:
            spans = (
                f"{figure(low, 3)}–{figure(high, 3)}" for low, high in facts["intervals"].values()
            )
            rows.append(["  95% interval", *spans])
    return Table(title, ["law", "mean", *laws[0]["percentiles"]], rows).text()
