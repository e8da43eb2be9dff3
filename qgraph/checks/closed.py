"""Finds the chain that each population moves in, or why it has none: leaks and parts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qgraph.base.values import Array
from qgraph.base.wording import arrowed, figure, listed, quoted
from qgraph.checks.reachability import doubted_slots, of_class, stations_of
from qgraph.model.faults import Faults
from qgraph.model.model import DISCIPLINES, OPEN, Model
from qgraph.model.workload import Workload


@dataclass(frozen=True)
class Chains:
    chain: Array
    populations: tuple[int, ...]
    ends_cycle: Array


def find_chains(model: Model, specific: Array, faults: Faults) -> Chains | None:
    if not model.population or -1 in faults.doubted["arrivals"]:
        return None
    moves = model.own_ways
    connected = moves.mask(np.append(moves.tails, moves.heads))
    recurrent = moves.in_closed_component(model.leave > 0)
    # The branches of a fork are for its copies, which have checks of their own.
    if model.behaviours.forks or model.behaviours.calls:
        branches = moves.mask(model.behaviours.arcs("forks", "calls")[1])
        connected &= recurrent | ~model.all_ways.reach(branches)
    served = ~np.isnan(model.service_time)
    claimed = connected if len(model.classes) == 1 else moves.mask(specific)
    doubted = doubted_slots(model, faults, "routing", "name")
    leaking = np.zeros(model.size, dtype=bool)
    homes: dict[int, tuple[Array, list[int]]] = {}
    is_sound = True
    for k in model.population:
        own = model.customer_class == k
        # Edges that all classes share may well lead where this class never goes.
        seeds = own & connected if (own & connected).any() else own
        seeds = seeds & served if (seeds & served).any() else seeds
        parts = moves.components(moves.reach(seeds) & recurrent)
        starts = own & claimed if parts or (own & claimed).any() else seeds
        reached = moves.reach(starts)
        if len(parts) > 1 and (own & claimed).any():
            parts = moves.components(reached & recurrent) or parts
        leaking |= reached & (model.leave > 0) & ~doubted
        if len(parts) == 1:
            homes.setdefault(int(parts[0][0]), (parts[0], []))[1].append(k)
        elif parts and not doubted.any():
            _report_parts(model, parts, faults)
        is_sound &= len(parts) == 1
    _report_leaks(model, leaking, faults)
    if not is_sound or leaking.any():
        faults.doubted["routing"].add(-1)
        return None
    chain, ends_cycle = np.full(model.size, OPEN), np.zeros(model.size, dtype=bool)
    for number, (slots, classes) in enumerate(homes.values()):
        chain[slots] = number
        ends_cycle[slots] = model.station[slots] == _reference(model, slots, classes, faults)
        if len({model.reference.get(k) for k in classes} - {None}) > 1:
            # Each class then counts its cycles at a station of its own.
            own = [model.reference.get(k, -1) for k in model.customer_class[slots].tolist()]
            if (at_own := model.station[slots] == own).any():
                ends_cycle[slots] = at_own
    populations = tuple(sum(model.population[k] for k in ks) for _, ks in homes.values())
    return Chains(chain, populations, ends_cycle)


def _reference(model: Model, slots: Array, classes: list[int], faults: Faults) -> int:
    visited = model.station[slots]
    named = [k for k in classes if k in model.reference]
    if named and model.reference[named[0]] in visited:
        return model.reference[named[0]]
    if named:
        faults.add(
            "bad-value",
            f"The reference {model.named(model.reference[named[0]])} is not a station that "
            f"customers{of_class(model, slots)} keep visiting.",
            f"Choose from {listed(stations_of(model, slots), 'or')}.",
            nodes=[model.stations[model.reference[named[0]]]],
        )
    return int(visited.min())


def _report_parts(model: Model, parts: list[Array], faults: Faults) -> None:
    slots = np.concatenate(parts)
    named = "; ".join(f"{{{listed(stations_of(model, part))}}}" for part in parts[:6])
    message = (
        f"The closed network falls into {len(parts)} parts that customers{of_class(model, slots)} "
        f"cannot leave: {named}."
    )
    if all(finding.message != message for finding in faults.findings("parts")):
        hint = "Join them with edges, or give each part a class and a population of its own."
        faults.add("reducible", message, hint, nodes=stations_of(model, slots), aspect="parts")


def _report_leaks(model: Model, leaking: Array, faults: Faults) -> None:
    causes: dict[tuple[int, float], list[int]] = {}
    for slot in np.flatnonzero(leaking).tolist():
        causes.setdefault((model.station[slot], model.leave[slot]), []).append(slot)
    for (station, leave), slots in causes.items():
        name = model.stations[station]
        faults.add(
            "leak",
            f"The closed network loses customers{of_class(model, np.array(slots))} at "
            f"{quoted(name)}: its probabilities sum to {figure(1 - leave)}.",
            f"Send the other {figure(leave)} somewhere, so that they sum to 1.",
            nodes=[name],
        )


def check_irreducible(
    model: Model, chains: Chains | None, specific: Array, live: Array, faults: Faults
) -> Array:
    """Warn of slots that a population leaves for good, and return their mask.

    Edges that all classes share may start where a class never goes. So a slot counts only if
    nobody else keeps its station busy, or if it has a probability for its own class.
    """
    transient = np.zeros(model.size, dtype=bool)
    if chains is None or live.all():
        return transient
    ways = model.own_ways
    is_idle = model.by_station(live)[model.station] == 0
    suspect = ~live & (is_idle | ways.mask(specific)) & model.is_closed[model.customer_class]
    entered = chains.chain[ways.heads[suspect[ways.tails]]]
    for chain in np.unique(entered[entered != OPEN]).tolist():
        home = chains.chain == chain
        left = suspect & ways.reversed().reach(home)
        # Classes that share their edges leave the same stations, which are named once.
        if not np.isin(model.station[left], model.station[transient]).all():
            _report_transient(model, left, home, faults)
        transient |= left
    return transient


def _report_transient(model: Model, left: Array, home: Array, faults: Faults) -> None:
    ways = model.own_ways
    crossing = np.flatnonzero(left[ways.tails] & home[ways.heads])
    ends = (model.stations.pick(model.station[side[crossing]]) for side in (ways.tails, ways.heads))
    edges = list(dict.fromkeys(zip(*ends, strict=True)))
    names, kept = stations_of(model, left), stations_of(model, home)
    kept_in = listed(kept) if len(kept) == 1 else f"the loop of {listed(kept)}"
    faults.add(
        "unfed",
        f"The closed network is not irreducible: nobody{of_class(model, home)} leaves "
        f"{kept_in}, so in the long run no customers"
        f"{of_class(model, left)} come to {listed(names, 'or')}.",
        f"They go for good by {arrowed(edges[0])}. If that is not meant, "
        f"{_way_back(model, ways.heads[crossing[0]], ways.tails[crossing[0]])}.",
        nodes=names,
        edges=edges,
        severity="warning",
    )


def _way_back(model: Model, start: int, end: int) -> str:
    """How to lead from one slot to another. Their stations may have an edge for other classes."""
    stations = model.station[[start, end]]
    edge = arrowed(model.stations.pick(stations))
    before, after = model.classes.pick(model.customer_class[[start, end]])
    if before != after:
        return (
            f"let some of class {quoted(before)} become {quoted(after)} again: give {edge} a "
            f"probability under the key ({quoted(before)}, {quoted(after)})"
        )
    tails, heads = model.station[model.moves.tails], model.station[model.moves.heads]
    if ((tails == stations[0]) & (heads == stations[1])).any():
        return f"give {edge} a probability for class {quoted(before)}"
    return f"add a way back, such as {edge}"


def check_stacks(work: Workload, faults: Faults) -> None:
    """Under LCFS, whoever starts beneath customers who never leave the station is never served."""
    orders = (DISCIPLINES.index("lcfs"), DISCIPLINES.index("lcfs-pr"))
    if len(work.populations) < 2 or not np.isin(work.discipline, orders).any():
        return
    staying: dict[int, int] = {}
    for chain, population in enumerate(work.populations):
        if len(places := np.unique(work.station[work.chain == chain])) == 1:
            staying[int(places[0])] = staying.get(int(places[0]), 0) + population
    for k, count in staying.items():
        chains = set(work.chain[work.station == k].tolist()) - {OPEN}
        crowds = [work.populations[chain] for chain in chains if work.populations[chain]]
        needed = work.servers[k] + (work.discipline[k] == orders[0])
        if (
            work.discipline[k] in orders
            and len(crowds) > 1
            and needed <= min(count, sum(crowds) - 1)
        ):
            faults.add(
                "reducible",
                f"Some customers never leave {work.named(k)}, which serves the latest first. Those "
                "who start beneath them are never served, so the long run depends on the start.",
                "Use 'fcfs', 'ps' or 'random' there, or send every class through another station.",
                nodes=[work.stations[k]],
            )
