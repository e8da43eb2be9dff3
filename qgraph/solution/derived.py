"""Other views of a network: its traffic, its reversal, its chain, and its population curve."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from qgraph.base.findings import make_report, refusal, unread
from qgraph.base.tables import Table, Tabular
from qgraph.base.units import Unit, show_rate, show_time
from qgraph.base.values import Array, Vector, ratio, whole
from qgraph.checks.analysis import analyse, sound_in_symbols
from qgraph.checks.deadlock import check_deadlock
from qgraph.checks.losses import check_losses
from qgraph.errors import InvalidInputError, NoExactMethodError, held_warnings, warn_approximate
from qgraph.markov.ctmc import CTMC
from qgraph.model.faults import Faults
from qgraph.model.symbols import symbols_of
from qgraph.model.vocabulary import SERVICE_KEYS
from qgraph.model.workload import Workload
from qgraph.simulation.sampling import Sampling
from qgraph.solution.cycles import cycle_notes
from qgraph.solution.solve import solved
from qgraph.solvers.chain.state_space import MOST_STATES, CountChain, settled_chain
from qgraph.solvers.choice import why_not_product_form
from qgraph.solvers.product_form import closed
from qgraph.solvers.product_form.closed_part import ClosedPart
from qgraph.solvers.product_form.convolution import throughput_curve

if TYPE_CHECKING:
    from sympy import Expr


def traffic(G: Any) -> Vector | dict[Hashable, Expr]:
    """The solution of w = γ + wP by station. It needs no service data, nor stability.

    These are the rates if nobody is lost. For a closed network they are visits per cycle.
    The result is a :class:`Vector`; or if it depends on SymPy's symbols, a dict of expressions.

    >>> import networkx as nx
    >>> G = nx.DiGraph()
    >>> G.add_node("cpu", arrival_rate=1)
    >>> G.add_edge("cpu", "cpu", probability=0.75)
    >>> traffic(G)
    {'cpu': 4}
    """
    tolerated = ("unstable", "missing-service")
    analysis = analyse(G)
    is_symbolic = not analysis.report.ok and bool(symbols_of(G))
    if is_symbolic:
        work, report = sound_in_symbols(G, *tolerated)
    else:
        work, report = analysis.sound(*tolerated), analysis.report
    if work.kind == "mixed":
        raise InvalidInputError(
            "A mixed network's traffic depends on its service times: use solve(G).throughput."
        )
    if is_symbolic and symbols_of(G, ("arrival_rate", "probability")):
        from qgraph.solution.symbolic.traffic import traffic_in_symbols

        return traffic_in_symbols(G, work)
    return Vector(work.stations, work.by_station(work.flow), notes=unread(report))


def reversed_network(G: Any) -> Any:
    """A new graph of the network run backward in time, which has the same stationary distribution.

    Edges are turned round with P*ᵢⱼ = wⱼPⱼᵢ/wᵢ, customers arrive where they used to leave, and
    fixed routes are reversed. Edges that nobody takes are dropped.
    """
    work = analyse(G).sound("unstable", "missing-service")
    if (reason := why_not_product_form(work)) is not None:
        raise NoExactMethodError(f"The reversed process is not a queueing network: {reason}.")
    R = G.__class__()
    R.graph.update(copy.deepcopy({key: G.graph[key] for key in G.graph if key != "routes"}))
    R.add_nodes_from(
        (node, {key: copy.copy(value) for key, value in data.items() if key != "arrival_rate"})
        for node, data in G.nodes(data=True)
    )
    if work.is_route.any():
        routes = G.graph["routes"].items()
        R.graph["routes"] = {name: {**r, "stops": list(r["stops"])[::-1]} for name, r in routes}
    _keep_recurrent_classes(R, work)
    is_plain = np.count_nonzero(~work.is_route) == 1 and work.classes[0] == "default"
    names = work.stations.pick(work.station)
    classes = work.classes.pick(work.customer_class)

    def put(data: dict[str, Any], key: str, entry: Any, value: float) -> None:
        data[key] = value if is_plain else {**data.get(key, {}), entry: value}

    is_fixed = work.is_route[work.customer_class]
    for slot in np.flatnonzero((work.leave > 0) & ~is_fixed):
        put(
            R.nodes[names[slot]],
            "arrival_rate",
            classes[slot],
            float(work.flow[slot] * work.leave[slot]),
        )
    tails, heads = work.moves.tails, work.moves.heads
    chances = np.minimum(ratio(work.flow[tails] * work.probability, work.flow[heads]), 1)
    for tail, head, chance in zip(tails.tolist(), heads.tolist(), chances.tolist(), strict=True):
        if not R.has_edge(names[head], names[tail]):
            own = G.get_edge_data(names[tail], names[head], {})
            R.add_edges_from(
                [(names[head], names[tail], {k: own[k] for k in own if k != "probability"})]
            )
        if not is_fixed[tail]:
            switch = (classes[head], classes[tail])
            entry = switch[0] if switch[0] == switch[1] else switch
            put(R.edges[names[head], names[tail]], "probability", entry, chance)
    return R


def _keep_recurrent_classes(R: Any, work: Workload) -> None:
    """A class that customers leave for good has no past in equilibrium, so it is left out."""
    live = work.classes.pick(np.unique(work.customer_class))
    if len(work.classes) == 1 or all(work.classes[k] in live for k in work.population):
        return
    R.graph["population"], R.graph["reference"] = {}, {}
    for chain, size in enumerate(work.populations):
        slot = np.argmax(work.ends_cycle & (work.chain == chain))
        k, station = work.customer_class[slot], work.station[slot]
        R.graph["population"][work.classes[k]] = size
        R.graph["reference"][work.classes[k]] = work.stations[station]
    for data in R.nodes.values():
        for key in data.keys() & {*SERVICE_KEYS, "service_scv"}:
            if isinstance(data[key], Mapping):
                data[key] = {name: value for name, value in data[key].items() if name in live}


def to_ctmc(G: Any, *, max_states: int = MOST_STATES) -> CTMC:
    """The network as a chain whose states are tuples of counts, in the order of the stations.

    It needs one class and exponential times. Unlimited queues are cut off where less than 1e-12
    of the stationary distribution is left. A lost arrival, or a customer who rejoins the same
    station, is a transition from a state to itself, which event streams can count.

    >>> import networkx as nx
    >>> G = nx.DiGraph()
    >>> G.add_node("line", arrival_rate=1, service_rate=1, capacity=1)
    >>> to_ctmc(G).stationary()
    {(0,): 0.5, (1,): 0.5}
    """
    work, most = analyse(G).sound(), whole("max_states", max_states, 1)
    is_guessed = (
        work.kind == "open" and work.can_fill.any() and not work.can_fill[work.station].all()
    )
    return (settled_chain(work, most) if is_guessed else CountChain(work, most, 1e-16)).as_ctmc()


@dataclass(frozen=True, repr=False, eq=False)
class PopulationCurve(Tabular):
    """The result of :func:`population_curve`. Each array has an entry for each population.

    Attributes:
        population: 0, 1, 2, ….
        throughput: Cycles per unit of time; under a capacity, customers admitted.
        response_time: The time of a cycle, or of a stay.
        throughput_bound: The upper asymptotes: no queueing, or the bottleneck saturated.
        response_time_bound: The lower asymptotes.
        exact: False if the points are approximate.
    """

    population: Array
    throughput: Array
    response_time: Array
    throughput_bound: Array
    response_time_bound: Array
    exact: bool
    _unit: Unit | None = None
    _notes: tuple[str, ...] = ()

    def _tables(self) -> list[Table]:
        shown = np.unique(np.linspace(0, len(self.population) - 1, 11).round().astype(int))
        rows = [
            [
                int(n),
                show_rate(float(self.throughput[n]), self._unit),
                show_time(float(self.response_time[n]), self._unit),
            ]
            for n in shown
        ]
        title = f"By population, {'exact' if self.exact else 'approximate'}"
        header = ["population", "throughput", "response time"]
        return [Table(title, header, rows, self._notes, text_columns=0)]


def population_curve(
    G: Any, *, up_to: int | None = None, seed: int = 0, executor: object = None
) -> PopulationCurve:
    """Throughput and response time at every population, or capacity, from 0 to ``up_to``.

    The default is the graph's own. The network must have one chain and no open class beside it.
    ``seed`` and ``executor`` are as for :func:`solve`, where a point has to be simulated.
    """
    sampling, analysis = Sampling.of(seed, executor), analyse(G)
    work = analysis.sound()
    if work.kind not in ("closed", "capacity-limited") or len(work.populations) > 1:
        raise InvalidInputError(
            "A population curve needs one population, or a capacity. For others, use sweep()."
        )
    own = work.populations[0] if work.populations else int(work.capacity)
    most = own if up_to is None else whole("up_to", up_to)
    part = ClosedPart(_holding(work, max(most, 1)))
    if closed.cost(part, "convolution") > closed.MOST_SECONDS / 10:
        raise closed.too_large(part)
    sizes, demands = np.arange(most + 1), part.demands[:, 0]
    pace = 1.0 if work.populations else float(work.arrival.sum())
    exact = why_not_product_form(part.work) is None
    if exact:
        throughput = pace * throughput_curve(part.effective, demands, most)
        number = sizes if work.populations else _mean_inside(throughput / pace)
    else:
        with held_warnings():
            points = [
                solved(_holding(work, n), analysis.report, sampling=sampling)
                for n in range(1, most + 1)
            ]
        totals = np.array([(0, 0)] + [(p.total.throughput, p.total.mean_number) for p in points])
        throughput, number, exact = totals[:, 0], totals[:, 1], all(p.exact for p in points)
    if not exact:
        warn_approximate(f"The curve is approximate: {why_not_product_form(part.work)}.")
    fastest = np.array([1 if s.speed is None else s.speed.max() for s in part.effective])
    alone = demands / fastest
    slowest = (alone / np.array([s.servers for s in part.effective])).max()
    bound = pace * ratio(sizes, np.maximum(alone.sum(), sizes * slowest))
    least = ratio(sizes, bound) if work.populations else alone[:-1].sum() / pace * (sizes > 0)
    return PopulationCurve(
        population=sizes,
        throughput=throughput,
        response_time=ratio(number, throughput),
        throughput_bound=bound,
        response_time_bound=least,
        exact=exact,
        _unit=work.unit,
        _notes=(*cycle_notes(work), *unread(analysis.report)),
    )


def _holding(work: Workload, customers: int) -> Workload:
    work = (
        replace(work, populations=(customers,))
        if work.populations
        else replace(work, capacity=customers)
    )
    check_losses(work, faults := Faults())
    check_deadlock(work, faults)
    if not (report := make_report(work.kind, faults.findings())).ok:
        raise refusal(report)
    return work


def _mean_inside(admitted: Array) -> Array:
    """The mean number under each capacity, from the shares of arrivals admitted."""
    number = np.zeros(len(admitted))
    for n in range(1, len(admitted)):
        number[n] = admitted[n] * number[n - 1] + (1 - admitted[n]) * n
    return number
