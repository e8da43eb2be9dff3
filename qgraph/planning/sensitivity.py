"""sensitivity(): which parameter moves a measure most."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from qgraph.base.findings import unread
from qgraph.base.progress import progress_bar
from qgraph.base.tables import Table, Tabular, first_rows, require_pandas
from qgraph.base.units import Unit
from qgraph.base.values import choice
from qgraph.base.wording import figure, printable, quoted
from qgraph.checks.analysis import analyse
from qgraph.errors import TooLargeError, held_warnings, warn_approximate
from qgraph.model.features import service_range
from qgraph.model.workload import Workload
from qgraph.planning.differences import Slope, simulated_slope, solved_slope
from qgraph.planning.gradients import adjoint
from qgraph.simulation.sampling import Sampling
from qgraph.solution import showing
from qgraph.solution.measures import MEASURES, TOTALS
from qgraph.solution.solution import SimulatedSolution, Solution
from qgraph.solution.solve import solved

_BY_ADJOINT = tuple(m for m in (*MEASURES[:8], *TOTALS[:4]))
MOST_DIFFERENCES = 5_000
_MOST_SIMULATED = 300


@dataclass(frozen=True)
class Effect:
    """How a measure responds to one parameter.

    Attributes:
        parameter: ``"service_time"``, ``"arrival_rate"`` or ``"probability"``.
        where: The station, or the edge as a pair.
        customer_class: The class, a pair for a class switch, or None for all.
        value: The parameter's present value.
        derivative: The change in the measure per unit of the parameter.
        elasticity: The percentage change in the measure for 1% more of the parameter.
        half_width: Of a simulated derivative's 95% confidence interval; otherwise None.
    """

    parameter: str
    where: Any
    customer_class: Any
    value: float
    derivative: float
    elasticity: float
    half_width: float | None = field(default=None, kw_only=True)


class _Parameter(NamedTuple):
    kind: str
    where: Any
    customer_class: Any
    value: float
    members: list[int]  # The slots, or the move, that hold it.


class Sensitivity(Tabular):
    """The result of :func:`sensitivity`. It is also a sequence of its effects.

    Attributes:
        effects: Every :class:`Effect`, largest elasticity first.
        value: The measure's present value.
        method: ``"adjoint"``, ``"finite differences"`` or ``"simulation"``.
        exact: Whether the solutions behind it are exact.
    """

    _unit: Unit | None = None
    _warnings: Sequence[str] = ()

    def __init__(
        self, subject: str, value: float, effects: list[Effect], method: str, exact: bool
    ) -> None:
        self._subject, self.value, self.method, self.exact = subject, value, method, exact
        self.effects = tuple(sorted(effects, key=lambda effect: -abs(effect.elasticity)))

    def __len__(self) -> int:
        return len(self.effects)

    def __getitem__(self, position: int) -> Effect:
        return self.effects[position]

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data."""
        effects = [dict(vars(effect)) for effect in self.effects]
        plain = {"value": self.value, "exact": self.exact, "method": self.method}
        more = {"warnings": list(self._warnings)} if self._warnings else {}
        return {**plain, "effects": effects, **more}

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each effect. Needs pandas."""
        return require_pandas().DataFrame([vars(effect) for effect in self.effects])

    def _tables(self) -> list[Table]:
        shown, notes = first_rows(self.effects)
        rows = []
        for effect in shown:
            ends = effect.where if effect.parameter == "probability" else [effect.where]
            whose = (
                "" if effect.customer_class is None else f" ({printable(effect.customer_class)})"
            )
            place = " → ".join(map(printable, ends)) + whose
            slope: Any = effect.derivative
            if effect.half_width is not None:
                slope = f"{figure(slope)} ±{figure(effect.half_width, 2)}"
            value = showing.shown(effect.parameter, effect.value, self._unit)
            rows.append([effect.parameter, place, value, slope, effect.elasticity])
        label = "exact" if self.exact else "approximate"
        title = f"Sensitivity of {self._subject} = {figure(self.value)}, {label} ({self.method})"
        header = ["parameter", "where", "value", "derivative", "elasticity"]
        notes += (
            [f"The measure and its derivatives count time in {self._unit.word}s."]
            if self._unit
            else []
        )
        return [Table(title, header, rows, [*notes, *self._warnings], text_columns=2)]


def sensitivity(
    G: Any,
    measure: str | Callable[[Solution], float] = "response_time",
    *,
    station: Hashable | None = None,
    customer_class: Hashable | None = None,
    seed: int = 0,
    executor: object = None,
    progress: bool | None = None,
) -> Sensitivity:
    """How a measure responds to every service time, arrival rate and probability, ranked.

    What an edge's probability gains comes from the exit or, in a closed class, from the
    station's other edges in proportion. An open product-form network takes one adjoint solve.
    Anything else takes three solves for each parameter, and may have 5,000 of them; or, if it is
    simulated, two runs for each of at most 300.

    Args:
        G: The network.
        measure: The name of a total, or of a measure at ``station``; or a function of the
            solution, such as ``lambda s: s.travel_time(route).ppf(0.99)``.
        station: The station to measure; by default the whole network.
        customer_class: The class to measure; by default everyone.
        seed: Of any simulation.
        executor: A ``concurrent.futures.Executor`` or a Dask client, to share the runs among.
        progress: Force the progress bar on or off.

    >>> import networkx as nx
    >>> G = nx.DiGraph()
    >>> G.add_node("db", arrival_rate=3, service_time=0.25)
    >>> [(e.parameter, round(e.elasticity, 6)) for e in sensitivity(G)]
    [('service_time', 4.0), ('arrival_rate', 3.0)]
    """
    analysis = analyse(G)
    work = analysis.sound()
    at = None if station is None else work.stations.position(station)
    if customer_class is not None:
        work.classes.position(customer_class)
    if not callable(measure):
        choice("total" if at is None else "measure", measure, TOTALS if at is None else MEASURES)

    def read(solution: Solution) -> float:
        if callable(measure):
            return float(measure(solution))
        source = solution if customer_class is None else solution.classes[customer_class]
        return getattr(source.total, measure) if at is None else getattr(source, measure)[station]

    parameters = list(_parameters(work))
    with held_warnings() as doubts:
        base = solved(work, analysis.report, sampling=Sampling.of(seed, executor))
        value = read(base)
        if (
            base.method == "jackson"
            and not work.behaviours
            and customer_class is None
            and measure in _BY_ADJOINT
        ):
            method, gradient = "adjoint", adjoint(work, str(measure), at)
            by_kind = {kind: values.tolist() for kind, values in vars(gradient).items()}
            slopes = [
                Slope(p.value * sum(by_kind[p.kind][k] for k in p.members)) for p in parameters
            ]
        else:
            method = "simulation" if base.method == "simulation" else "finite differences"
            slopes = _differences(base, read, not callable(measure), parameters, progress)
    if not (exact := base.exact and not doubts and all(slope.is_settled for slope in slopes)):
        source = "a simulated" if method == "simulation" else "an approximate"
        warn_approximate(
            "The measure bends too sharply here for its differences to settle."
            if base.exact and not doubts
            else f"These are the sensitivities of {source} solution."
        )
    effects = [
        Effect(
            *p[:4],
            slope.value / p.value,
            slope.value / (value or np.inf),
            half_width=None if slope.half_width is None else slope.half_width / p.value,
        )
        for p, slope in zip(parameters, slopes, strict=True)
    ]
    subject = "the measure" if callable(measure) else measure
    subject += f" at {quoted(station)}" * (at is not None)
    result = Sensitivity(subject, value, effects, method, exact)
    result._unit = work.unit
    result._warnings = unread(analysis.report)
    return result


def _differences(
    base: Solution,
    read: Callable[[Solution], float],
    is_mean: bool,
    parameters: list[_Parameter],
    progress: bool | None,
) -> list[Slope]:
    most = _MOST_SIMULATED if isinstance(base, SimulatedSolution) else MOST_DIFFERENCES
    if len(parameters) > most:
        raise TooLargeError(
            f"There are {len(parameters):,} parameters, and finite differences take at most "
            f"{most:,}. Use sweep() on those that you can change."
        )
    slopes, value = [], read(base)
    with progress_bar("Differencing", len(parameters), progress) as update:
        for p in parameters:
            if isinstance(base, SimulatedSolution):
                slopes.append(simulated_slope(base, read, is_mean, p.kind, p.members))
            else:
                slopes.append(solved_slope(base, read, value, p.kind, p.members))
            update(len(slopes))
    return slopes


def _parameters(work: Workload) -> Iterator[_Parameter]:
    names, several = work.stations.pick(work.station), len(work.classes) > 1
    classes = work.classes.pick(work.customer_class) if several else [None] * work.size
    # Classes that share a time keep sharing it, or the product form would break.
    least, most = service_range(work)
    whose = np.where((least < most)[work.station], work.customer_class, -1)
    groups: dict[tuple[int, int], list[int]] = {}
    for slot, group in enumerate(zip(work.station.tolist(), whose.tolist(), strict=True)):
        groups.setdefault(group, []).append(slot)
    for (_, k), slots in groups.items():
        time = float(work.service_time[slots[0]])
        owner = classes[slots[0]] if k >= 0 else None
        if time:
            yield _Parameter("service_time", names[slots[0]], owner, time, slots)
    for slot in np.flatnonzero(work.arrival).tolist():
        batch = work.behaviours.batches.get(slot)
        rate = float(work.arrival[slot]) / (1 if batch is None else batch.mean)
        yield _Parameter("arrival_rate", names[slot], classes[slot], rate, [slot])
    movers = work.customer_class[work.moves.tails]
    is_forced = work.is_route[movers] | (work.is_closed[movers] & (work.probability >= 1))
    behaviours = work.behaviours
    by_rule = work.slots_with([*behaviours.round_robin, *behaviours.choosing, *behaviours.forks])
    moves = np.flatnonzero(~is_forced & ~(by_rule | work.is_copy)[work.moves.tails])
    columns = (moves, work.moves.tails[moves], work.moves.heads[moves], work.probability[moves])
    for move, tail, head, chance in zip(*(column.tolist() for column in columns), strict=True):
        owner = classes[tail] if classes[tail] == classes[head] else (classes[tail], classes[head])
        yield _Parameter("probability", (names[tail], names[head]), owner, chance, [move])
