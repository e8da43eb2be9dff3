"""Findings about resources, batches, set-ups, kits and rules that need no load to be seen."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from qgraph.base.values import Array
from qgraph.base.wording import counted, listed, quoted
from qgraph.checks.starvation import check_starvation
from qgraph.model import features
from qgraph.model.faults import Faults
from qgraph.model.model import OPEN, PS
from qgraph.model.parts.settled import Demand
from qgraph.model.workload import Workload

_INTERRUPTING = ("ps", "lcfs-pr", "priority-pr", "srpt")
_ORDERS = (*_INTERRUPTING, "lcfs", "random", "sjf")
# Features that cannot be at one station, and what to do instead.
_PAIRS = (
    ("needs", _INTERRUPTING[1:], "Give the resource preempt=True, and the station priorities."),
    ("batching", (*_INTERRUPTING, "sjf"), "A batch has one time, and is never interrupted."),
    (
        "batching",
        ("start_ups", "changeovers", "calls"),
        "Put one of the two at a station of its own.",
    ),
    (
        "start_ups",
        (*_INTERRUPTING, "shifts", "scalers", "needs"),
        "Keep one: a start-up is of a fixed server.",
    ),
    ("changeovers", _INTERRUPTING, "Choose an order that lets a service finish."),
    ("service_paces", ("sjf", "srpt"), "That order needs each time before its service starts."),
    (
        "sharing",
        (features.SPEED, "breakdowns", "shifts", "scalers", "calls"),
        "Weights divide one server that always works at one pace.",
    ),
    ("rank_rules", _ORDERS, "The rule is the order, so drop the discipline."),
)
_MOST_SLEEPERS = 100_000


def most_servers(work: Workload) -> Array:
    """By station, the most with which its behaviours still combine."""
    behaviours, most = work.behaviours, np.full(len(work.stations), math.inf)
    most[[*behaviours.start_ups, *behaviours.changeovers]] = _MOST_SLEEPERS
    most[list(behaviours.sharing)] = 1
    return most


def check_pairs(work: Workload, faults: Faults) -> None:
    def refuse(k: int, one: str, other: str, hint: str) -> None:
        message = f"{work.named(k)} {one} and {other}; the two do not combine."
        faults.add("bad-pair", message, hint, nodes=[work.stations[k]], aspect="service", at=k)

    used, none = features.features_of(work), np.zeros(len(work.stations), dtype=bool)
    for name, others, hint in _PAIRS:
        for other in others:
            for k in np.flatnonzero(used.get(name, none) & used.get(other, none)).tolist():
                refuse(
                    k, features.words_for(work, name, k), features.words_for(work, other, k), hint
                )
    for k, name, other, hint in _odd_pairs(work):
        refuse(k, features.words_for(work, name, k), other, hint)


def _odd_pairs(work: Workload) -> Iterator[tuple[int, str, str, str]]:
    behaviours, needs = work.behaviours, dict[int, set[tuple[Demand, ...]]]()
    for slot in np.flatnonzero(
        work.stations_with([*behaviours.batching, *behaviours.changeovers])[work.station]
    ).tolist():
        needs.setdefault(int(work.station[slot]), set()).add(behaviours.needs.get(slot, ()))
    for k, kinds in needs.items():
        demands = [demand for each in kinds for demand in each]
        name = "batching" if k in behaviours.batching else "changeovers"
        if any(behaviours.resources[number].preempt for d in demands for number in d.options):
            yield k, name, "needs a resource that can be taken from it", "Drop preempt."
        if name == "batching" and (
            len(kinds) > 1 or any(d.until is not None or not d.waits for d in demands)
        ):
            yield (
                k,
                name,
                "has needs of single customers",
                "A batch takes its needs once: give all classes the same, with no until.",
            )
    for name in ("start_ups", "changeovers"):
        for k in getattr(behaviours, name):
            if work.servers[k] > _MOST_SLEEPERS:
                yield (
                    k,
                    name,
                    "has unlimited servers",
                    f"Give it servers, up to {_MOST_SLEEPERS:,}.",
                )
    for k in behaviours.sharing:
        onward = work.station[work.moves.heads[work.station[work.moves.tails] == k]]
        if work.discipline[k] != PS or work.servers[k] != 1:
            yield k, "sharing", "is not one shared server", "Give it discipline='ps' and 1 server."
        elif not behaviours.blocking.keys().isdisjoint(onward.tolist()):
            yield k, "sharing", "can be blocked", "Put a station with no service time between."
    for k in {int(work.station[slot]) for slot in behaviours.kits if work.chain[slot] != OPEN}:
        yield k, "kits", "serves a closed population, which would shrink", "Use a fork and a join."
    for slot, calls in behaviours.callings.items():
        holds = [call.hold for call in calls if call.wait]
        if holds != sorted(holds, reverse=True) and work.servers[work.station[slot]] < math.inf:
            yield (
                int(work.station[slot]),
                "calls",
                "gives up its server before one that holds it",
                "Put the calls with hold=False last.",
            )


def check_needs(work: Workload, faults: Faults) -> None:
    resources, seen = work.behaviours.resources, set()
    for slot, demands in work.behaviours.needs.items():
        if (key := (k := int(work.station[slot]), demands)) in seen:
            continue
        seen.add(key)
        sure: Counter[int] = Counter()
        for demand in demands:
            sure.update({demand.options[0]: demand.units} if len(demand.options) == 1 else {})
        for demand in demands:
            wanted = {n: max(sure[n], demand.units) + demand.keep_free for n in demand.options}
            if all(wanted[n] > resources[n].units for n in demand.options):
                best = resources[number := max(demand.options, key=lambda n: resources[n].units)]
                message = (
                    f"{work.named(k)} needs {counted(wanted[number], 'unit')} of "
                    f"{quoted(best.name)} to be "
                    f"free at once, but there are never more than {best.units:,.0f}."
                )
                faults.add(
                    "bad-need",
                    message,
                    "Add units, or lower the need.",
                    nodes=[work.stations[k]],
                    aspect="service",
                    at=k,
                )
                break
    _check_releases(work, faults)
    if not faults.doubted["service"]:
        check_starvation(work, faults)


def _check_releases(work: Workload, faults: Faults) -> None:
    spans: dict[Demand, list[int]] = {}
    for slot, demands in work.kept.items():
        for demand in demands:
            spans.setdefault(demand, []).append(slot)
    before = work.own_ways.reversed().successors
    for demand, slots in spans.items():
        assert demand.until is not None
        inside = set(slots)
        freed = set(stack := [slot for slot in slots if work.station[slot] == demand.until])
        while stack:
            stack += (earlier := inside.intersection(before[stack.pop()]) - freed)
            freed |= earlier
        what = listed((work.behaviours.resources[n].name for n in demand.options), "or")
        takers = [s for s in slots if demand in work.behaviours.needs.get(s, ())]
        early = [s for s in slots if work.leave[s] > 0 and work.station[s] != demand.until]
        if stranded := [slot for slot in takers if slot not in freed]:
            k = int(work.station[stranded[0]])
            message = (
                f"{work.named(k)} keeps {what} until {work.named(demand.until)}, which its "
                "customers never reach."
            )
            hint = "Name a station that they pass later, or drop until."
            faults.add(
                "bad-need",
                message,
                hint,
                nodes=work.stations.pick([k, demand.until]),
                aspect="service",
                at=k,
            )
        elif early:
            k = int(work.station[early[0]])
            message = (
                f"Some who hold {what} leave from {work.named(k)}, before "
                f"{work.named(demand.until)}."
            )
            faults.add(
                "bad-need",
                message,
                "They give it up as they leave.",
                nodes=[work.stations[k]],
                severity="note",
            )
