"""Runs the tagged chain: judges its cost, starts it from what arrivals see, checks its error."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from qgraph.base.numerics import balance, transient
from qgraph.base.numerics.censoring import diagonal
from qgraph.base.values import Array
from qgraph.errors import TooLargeError
from qgraph.laws.phase_type import Steps
from qgraph.laws.phases import Phases
from qgraph.model.workload import Workload
from qgraph.solvers.chain.one_class import OneClass
from qgraph.solvers.chain.state_space import MOST_STATIONS, CountChain, settled_chain
from qgraph.solvers.product_form.convolution import Convolution
from qgraph.travel.itinerary import Itinerary
from qgraph.travel.tagged_chain import TaggedChain

ACCURACY = 1e-9


@dataclass(frozen=True)
class Budget:
    seconds: float
    states: int
    counts: int  # States of the network's own chain, where that has to be solved first.


QUICK, PATIENT = Budget(4, 2_000_000, 150_000), Budget(600, 20_000_000, 3_000_000)


def chain_phases(
    work: Workload, trip: Itinerary, horizon: float, budget: Budget, progress: bool | None
) -> tuple[Phases, Steps | None]:
    """The trip's chain. `horizon` is a time by which nearly every trip has ended."""
    if max(work.size, len(trip.nodes)) > MOST_STATIONS:
        raise TooLargeError(f"a chain is built for at most {MOST_STATIONS:,} stations")
    net = OneClass.of(work)
    whole = settled_chain(work, budget.counts) if work.can_fill.any() else None
    costs = None if whole is None else (whole.space.costs, whole.space.budget)
    missed = 1e-18
    chain = TaggedChain(net, trip, missed, costs)
    is_cut = net.population is None and whole is None
    if is_cut and _seconds(chain, horizon) > 0.5:  # The finer cut is only taken when it is cheap.
        missed = ACCURACY / (20 + chain.pace * horizon / 100)
        chain = TaggedChain(net, trip, missed)
    while True:
        if chain.size > budget.states or _seconds(chain, horizon) > budget.seconds:
            raise TooLargeError(
                f"its chain has {chain.size:.3g} states and would take about "
                f"{_seconds(chain, horizon):.2g} s, where the limits are {budget.states:,} states "
                f"and {budget.seconds:g} s"
            )
        starts = _product_starts(chain) if whole is None else _event_starts(chain, whole)
        phases, overflow, lost = chain.build(starts)
        if lost.any():
            phases, overflow = _given_arrival(phases, overflow, lost)
        steps = None
        if phases.size > transient.MOST_DENSE_STATES:
            steps = Steps(phases, overflow, floor=1e-40)
            error = 1 - steps.run_out(progress)[2].sum()
        else:
            finished = balance.solve(
                phases.rates.toarray(), phases.finish + overflow, phases.finish
            )
            error = 1 - phases.start @ finished
        if error < ACCURACY:
            return replace(phases, finish=phases.finish + overflow), steps
        if not is_cut:
            raise TooLargeError(f"its chain is only right to {error:.1g}")
        missed *= 0.1 * ACCURACY / error
        chain = TaggedChain(net, trip, missed)


def _seconds(chain: TaggedChain, horizon: float) -> float:
    steps = chain.pace * horizon
    solving = transient.stepping_seconds(chain.arcs, steps)
    if chain.size <= transient.MOST_DENSE_STATES:
        solving = min(solving, transient.squaring_seconds(int(chain.size), steps))
    return solving + 1e-7 * chain.arcs + 1e-4 * sum(len(stage.nodes) for stage in chain.stages)


def _product_starts(chain: TaggedChain) -> dict[int, tuple[Array, Array]]:
    """The arrival theorem: the others are in equilibrium without the newcomer."""
    net, starts = chain.net, {}
    for number, weight in chain.trip.entry.items():
        stage = chain.stages[number]
        counts = dict(zip(stage.nodes, stage.space.counts, strict=True))
        if net.population is None:
            chances = np.prod([chain.laws[k].pmf(n) for k, n in counts.items()], axis=0)
        else:
            chances = Convolution(net.stations, net.flow / net.rate, net.population - 1).joint(
                counts
            )
        starts[number] = (stage.space.counts, weight * chances)
    return starts


def _event_starts(chain: TaggedChain, whole: CountChain) -> dict[int, tuple[Array, Array]]:
    """With losses there is no such theorem: weigh each state by its rate of admitted arrivals."""
    net, trip = whole.net, chain.trip
    found: dict[int, list[tuple[Array, Array]]] = {number: [] for number in trip.entry}
    for source, head, among, rates in net.events(whole.space, whole.nodes):
        for number in trip.entry:
            if head == trip.nodes[number] and (
                source in (None, net.outside) or not trip.from_outside
            ):
                counts = whole.space.counts[:, among]
                if source is not None:
                    counts[source] -= 1
                admitted = counts[head] < net.room[head]
                rows = chain.stages[number].nodes
                found[number].append(
                    (counts[rows][:, admitted], (whole.law[among] * rates)[admitted])
                )
    total = sum(flows.sum() for events in found.values() for _, flows in events)
    return {
        number: (np.hstack([c for c, _ in events]), np.hstack([f for _, f in events]) / total)
        for number, events in found.items()
    }


def _given_arrival(phases: Phases, overflow: Array, lost: Array) -> tuple[Phases, Array]:
    """The chain of those customers who are not lost on the way."""
    ending = phases.finish + overflow
    survives = balance.solve(phases.rates, ending + lost, ending)
    alive = np.flatnonzero(survives > 1e-280)
    chance = survives[alive]
    rates = sparse.csr_array(
        diagonal(1 / chance) @ phases.rates[alive][:, alive] @ diagonal(chance)
    )
    start = phases.start[alive] * chance
    given = Phases(start / start.sum(), rates, phases.finish[alive] / chance, phases.stage[alive])
    return given, overflow[alive] / chance
