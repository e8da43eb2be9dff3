"""The cures that are one change, each as the edits of a button."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any

from qgraph.base.findings import Finding
from qgraph.base.values import as_float
from qgraph.base.wording import quoted
from qgraph.model import vocabulary
from qgraph.page.editing.document import Place

Edit = dict[str, Any]
Cure = tuple[str, list[Edit]]
Values = Mapping[tuple[str, ...], Mapping[str, Any]]  # By place, as the forms show them.
_UNBALANCED = ("row-sum", "leak", "rounded", "stray-exit")


def _set(place: Place, key: str, value: Any) -> Edit:
    return {"action": "set", "place": place, "name": key, "value": value}


def _shares(station: str, values: Values) -> dict[tuple[str, ...], float]:
    edges = {p: v for p, v in values.items() if p[:2] == ("edge", station)}
    return {
        p: _number(v.get("probability"))
        for p, v in edges.items()
        if v.keys() <= {"probability"} or "probability" in v
    }


def _number(text: Any) -> float:
    try:
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except (AttributeError, ValueError):
        return as_float(None)


def _at_a_station(finding: Finding, key: str, values: Values) -> Iterator[Cure]:
    place, words = ["stations", key], f"{finding.message} {finding.hint}"
    own, shares = values[*place], _shares(key, values)
    if (found := re.search(r"Use ([\d,]+) servers", words)) and own.keys().isdisjoint(
        {"servers.schedule", "servers.autoscale"}
    ):
        yield found[0], [_set(place, "servers", found[1].replace(",", ""))]
    if finding.code in _UNBALANCED and (total := sum(shares.values())) > 0:
        edits = [_set([*p], "probability", f"{share / total:.12g}") for p, share in shares.items()]
        yield "Scale them to sum to 1", edits
    if finding.code == "missing-probability":
        lacking = [p for p in shares if "probability" not in values[p]]
        if lacking and (rest := 1 - sum(shares[p] for p in shares if p not in lacking)) > 0:
            yield (
                "Share the rest evenly",
                [_set([*p], "probability", f"{rest / len(lacking):.12g}") for p in lacking],
            )
    if found := re.search(r"set (join)='(.*)'\.$|Set (discipline)='(\w+)'", words):
        name, value = filter(None, found.groups())
        yield f"Set {name} to {value}", [_set(place, name, value)]
    if (found := re.search(r"has (\w+), which has no effect", words)) and found[1] in own:
        yield f"Remove {found[1]}", [_set(place, found[1], None)]
    if finding.code == "missing-service" and "service_time=0" in finding.hint:
        yield "Let it take no time", [_set(place, "service_time", "0")]


def _renamings(finding: Finding, keys: Mapping[Any, str], values: Values) -> Iterator[Cure]:
    """One button renames a near miss at every station that has it."""
    places = [["stations", keys[node]] for node in finding.nodes]
    for name in values[*places[0]]:
        meant = vocabulary.meant_by(name, vocabulary.NODE_KEYS)
        if meant and f"has {quoted(name)}," in finding.message:
            edits = []
            for place in (place for place in places if name in values[*place]):
                edits += [_set(place, name, None), _set(place, meant[0], values[*place][name])]
            yield f"Change it to {meant[0]}", edits


def _cures(finding: Finding, keys: Mapping[Any, str], values: Values) -> Iterator[Cure]:
    words = f"{finding.message} {finding.hint}"
    if "time_unit" in finding.hint and "time_unit" not in values[()]:
        yield "Take bare numbers as seconds", [_set([], "time_unit", "s")]
    for name, key in keys.items():
        if found := re.search(rf"Add ([\d,]+) places? to {re.escape(quoted(name))}", words):
            room = _number(values["stations", key].get("capacity")) + int(found[1].replace(",", ""))
            yield from [(found[0], [_set(["stations", key], "capacity", f"{room:.0f}")])] * (
                room > 0
            )
    for place, own in values.items():
        name = re.escape(quoted(place[-1])) if place[:1] == ("resources",) else "$^"
        if (
            found := re.search(rf"Add at least ([\d,]+) units? to {name}", words)
        ) and "units" in own:
            units = _number(own["units"]) + int(found[1].replace(",", ""))
            yield found[0].replace(" at least", ""), [_set([*place], "units", f"{units:.0f}")]
    if found := re.search(r"budget=(\d+(?:\.\d+)?)", finding.hint):
        for tail, head in finding.edges[:1]:
            place = ("edge", keys[tail], keys[head])
            if isinstance(call := values.get(place, {}).get("call"), dict):
                yield (
                    f"Set a retry budget of {found[1]}",
                    [_set([*place], "call", call | {"budget": found[1]})],
                )
    if len(finding.nodes) == 1 or finding.code in ("bad-fork", "unknown-attribute"):
        for name in finding.nodes[:1]:
            yield from _at_a_station(finding, keys[name], values)
    if finding.code == "unknown-attribute" and finding.nodes:
        yield from _renamings(finding, keys, values)


def cures_for(finding: Finding, keys: Mapping[Any, str], values: Values) -> list[dict[str, Any]]:
    """`keys` has each station's key in the text."""
    own = {name: keys[name] for name in (*finding.nodes, *sum(finding.edges, ())) if name in keys}
    if not values or len(own) < len({*finding.nodes, *sum(finding.edges, ())}):
        return []
    return [{"label": label, "edits": edits} for label, edits in _cures(finding, own, values)]
