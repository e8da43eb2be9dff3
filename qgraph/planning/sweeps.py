"""sweep(): the same network at every point of a grid."""

from __future__ import annotations

import itertools
import math
import multiprocessing
import secrets
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from qgraph.base.findings import Caution, cautions_of
from qgraph.base.parallel import as_executor, local_cores, run_all
from qgraph.base.progress import progress_bar
from qgraph.base.tables import Table, Tabular, first_rows, require_pandas
from qgraph.base.units import Unit
from qgraph.base.values import Labels, choice, whole
from qgraph.base.wording import figure, percentile_name, quoted
from qgraph.errors import (
    InvalidInputError,
    InvalidNetworkError,
    QGraphError,
    TooLargeError,
    UnstableNetworkError,
    held_warnings,
    warn_approximate,
    warn_beside,
)
from qgraph.laws.law import probabilities
from qgraph.model.compiler import compile_graph
from qgraph.model.reading.units import in_numbers
from qgraph.planning.changes import ARRIVAL_FACTOR, Parameter, copied, read_parameter
from qgraph.planning.sweep_warnings import over_all_points
from qgraph.solution.cycles import cycle_notes
from qgraph.solution.measures import MEASURES, TOTALS
from qgraph.solution.showing import is_rate, is_time, shown, shown_for
from qgraph.solution.simulated.result import Simulation
from qgraph.solution.simulated.run import read_precision, simulate
from qgraph.solution.solution import Solution
from qgraph.solution.solve import METHODS, solve

MOST_POINTS = 1_000_000
_WORTH_PROCESSES, _MOST_TASKS = 6.0, 256  # Seconds of work ahead; and parcels to send out.
Row = dict[str, Any]


class Sweep(Tabular):
    """The result of :func:`sweep`. It is also a sequence of its rows.

    Attributes:
        rows: A dictionary for each point: the parameters, ``status`` (``"ok"``, ``"unstable"``,
            ``"invalid"`` or ``"failed"``), the measures (None unless ok), ``bottleneck``,
            ``exact``, ``method`` and a ``message``. Simulation adds ``…_half_width`` columns.
        parameters: The names of the parameters' columns.
        measures: The names of the measures' columns.
    """

    _unit: Unit | None = None
    _warnings: Sequence[str] = ()
    _cycle_notes: Sequence[str] = ()

    def __init__(self, rows: list[Row], parameters: list[str], measures: list[str]) -> None:
        self.rows, self.parameters, self.measures = rows, parameters, measures

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, position: int) -> Row:
        return self.rows[position]

    def to_dict(self) -> dict[str, Any]:
        """The rows as plain data."""
        plain = {"parameters": list(self.parameters), "rows": [dict(row) for row in self.rows]}
        return plain | ({"warnings": list(self._warnings)} if self._warnings else {})

    def to_pandas(self) -> Any:
        """A DataFrame of the rows. Needs pandas."""
        return require_pandas().DataFrame(self.rows)

    def _tables(self) -> list[Table]:
        has_loss = any(row["loss_probability"] for row in self.rows)
        columns = [name for name in self.measures if has_loss or name != "loss_probability"]
        columns = [*self.parameters, "status", *columns, "bottleneck", "exact"]
        listed, notes = first_rows(self.rows)
        rows = [[_cell(row, name, self._unit) for name in columns] for row in listed]
        problems = [row["message"] for row in self.rows if row["status"] in ("invalid", "failed")]
        notes += [*problems[:1], *self._cycle_notes, *self._warnings]
        return [Table("Sweep", columns, rows, notes, text_columns=0)]


def _cell(row: Row, name: str, unit: Unit | None) -> Any:
    value, width = row[name], row.get(f"{name}_half_width")
    if unit and isinstance(value, int | float) and (is_time(name) or is_rate(name)):
        return shown(name, value, unit, width)
    return value if width is None else f"{figure(value)} ±{figure(width, 2)}"


class _Outcome(NamedTuple):
    """What comes back from one point."""

    row: Row
    cautions: Sequence[Caution] = ()
    cycle_notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Experiment:
    """What happens at each point. It travels to the workers."""

    graph: Any
    parameters: list[Parameter]
    method: str
    simulation: dict[str, Any] | None
    extras: dict[str, Any]
    route: Any
    percentiles: dict[str, float]
    totals: list[str]
    precision: float | None
    seed: int

    @property
    def measures(self) -> list[str]:
        return [*self.totals, *self.percentiles, *self.extras]

    def __call__(self, points: Sequence[tuple[Any, ...]]) -> list[_Outcome]:
        return [self._outcome(point) for point in points]

    def _outcome(self, point: tuple[Any, ...]) -> _Outcome:
        row: Row = {p.name: value for p, value in zip(self.parameters, point, strict=True)}
        row |= {"status": "ok", **dict.fromkeys(self.measures)}
        if self.simulation is not None:
            row |= {
                f"{m}_half_width": None for m in self.measures if not callable(self.extras.get(m))
            }
        row |= dict.fromkeys(["bottleneck", "exact", "method"])
        G = copied(self.graph)
        try:
            # The factor comes last, so that it scales a rate that the same point sets.
            changes = zip(self.parameters, point, strict=True)
            for parameter, value in sorted(changes, key=lambda c: c[0].attribute == ARRIVAL_FACTOR):
                parameter.set(G, value)
            with held_warnings() as doubts:
                result = self._answer(G)
                row |= self._measure(result)
            row |= {"exact": row["exact"] and not doubts, "message": " ".join(doubts)}
            return _Outcome(row, cautions_of(result.report), tuple(cycle_notes(result._work)))
        except InvalidNetworkError as error:
            status = "unstable" if isinstance(error, UnstableNetworkError) else "invalid"
            row |= {"status": status, "message": error.report.findings[0].message}
            return _Outcome(row, cautions_of(error.report))
        except Exception as error:
            # Even a fault in the user's own measure must not cost the other points.
            kind = "" if isinstance(error, QGraphError) else f"{type(error).__name__}: "
            return _Outcome(row | {"status": "failed", "message": f"{kind}{error}"})

    def _answer(self, G: nx.DiGraph) -> Solution | Simulation:
        if self.simulation is None:
            return solve(G, method=self.method, precision=self.precision, seed=self.seed)
        routes = [*self.simulation.get("routes", []), *[self.route] * (self.route is not None)]
        return simulate(G, **{**self.simulation, "routes": routes, "progress": False})

    def _measure(self, result: Any) -> Row:
        row: Row = {"bottleneck": result.bottleneck, "exact": result.exact, "method": result.method}
        pairs = {name: pair for name, pair in self.extras.items() if not callable(pair)}
        for suffix, source in [("", result), ("_half_width", getattr(result, "half_width", None))]:
            if source is not None:
                row |= {name + suffix: getattr(source.total, name) for name in self.totals}
                row |= {name + suffix: getattr(source, m)[at] for name, (at, m) in pairs.items()}
        if self.percentiles:
            law = result.sojourn_time() if self.route is None else result.travel_time(self.route)
            for name, level in self.percentiles.items():
                row[name] = law.ppf(level)
                if law.method == "simulation":
                    row[f"{name}_half_width"] = float(np.ptp(law.ppf_interval(level))) / 2
        return row | {name: f(result) for name, f in self.extras.items() if callable(f)}


def sweep(
    G: Any,
    grid: Mapping[Any, Iterable[Any]],
    *,
    measures: Mapping[str, Callable[[Any], float]] | Iterable[Any] = (),
    route: Any = None,
    percentiles: Iterable[float] | None = None,
    method: str = "auto",
    precision: float | None = None,
    simulate: bool | Mapping[str, Any] = False,
    seed: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Sweep:
    """Solve or simulate a copy of the network at every combination of some values.

    A point that is unstable or fails becomes a marked row, and the others survive.

    Args:
        G: The network.
        grid: Values by parameter: ``("db", "servers")``, ``("web", "db", "probability")``,
            ``(route_name, "arrival_rate")``, ``(pool_name, "size")``, a graph
            attribute such as ``"population"``, or
            ``"arrival_factor"``, which scales all arrivals. ``"db.servers"`` works too.
        measures: Columns beyond the totals: pairs such as ``("db", "utilization")``, or a
            mapping from names to functions of the solution.
        route: A route to time; the default is the whole sojourn.
        percentiles: Percentiles of that time to add; 0.99 if there is a route.
        method: As for :func:`solve`.
        precision: As for :func:`solve`.
        simulate: True, or options for :func:`simulate`.
        seed: Of any simulation. All points share it.
        executor: A ``concurrent.futures.Executor`` or a Dask client. Without one, long work
            goes to local processes.
        progress: Force the progress bar on or off.

    >>> import networkx as nx
    >>> G = nx.DiGraph()
    >>> G.add_node("db", arrival_rate=3, service_rate=2)
    >>> [row["status"] for row in sweep(G, {("db", "servers"): [1, 2]})]
    ['unstable', 'ok']
    """
    model, G = compile_graph(G).usable(), in_numbers(G)
    parameters, points = _read_grid(G, grid)
    if percentiles is None:
        percentiles = [] if route is None else [0.99]
    has_patience = model.behaviours.patience or any(p.attribute == "patience" for p in parameters)
    levels = np.atleast_1d(probabilities(percentiles)).tolist()
    experiment = _Experiment(
        G.copy(),
        parameters,
        choice("method", method, METHODS),
        _simulation_options(simulate, seed),
        _read_measures(model.stations, measures),
        route,
        {percentile_name(level): level for level in levels},
        [
            n
            for n in TOTALS
            if n in shown_for(model, TOTALS) or (n == "abandon_probability" and has_patience)
        ],
        read_precision(precision),
        0 if seed is None else whole("seed", seed),
    )
    with progress_bar("Sweeping", len(points), progress) as update:
        outcomes = _run(experiment, points, as_executor(executor), update)
    rows = [outcome.row for outcome in outcomes]
    cautions = over_all_points([outcome.cautions for outcome in outcomes])
    for code, text in cautions:
        warn_beside(code, text)
    # Where only some points were simulated, the others have no intervals.
    columns = dict.fromkeys(key for row in rows for key in row)
    rows = [row if len(row) == len(columns) else columns | row for row in rows]
    if doubtful := [row["message"] for row in rows if row["status"] == "ok" and row["message"]]:
        warn_approximate(f"At {len(doubtful):,} of {len(rows):,} points: {doubtful[0]}")
    result = Sweep(rows, [parameter.name for parameter in parameters], experiment.measures)
    result._unit = model.unit
    result._warnings = [caution.text for caution in cautions]
    cycles = {outcome.cycle_notes for outcome in outcomes if outcome.cycle_notes}
    if len(cycles) == 1:  # Otherwise the grid itself changes what a cycle is.
        result._cycle_notes = cycles.pop()
    return result


def _read_grid(G: Any, grid: Any) -> tuple[list[Parameter], list[tuple[Any, ...]]]:
    if not isinstance(grid, Mapping) or not grid:
        raise InvalidInputError("Give the grid as a mapping, such as {('db', 'servers'): [1, 2]}.")
    parameters, axes = [read_parameter(G, key) for key in grid], []
    if len({parameter.name for parameter in parameters}) < len(parameters):
        raise InvalidInputError("The grid names one parameter twice: keep one.")
    for key, values in grid.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise InvalidInputError(f"{quoted(key)} needs a list of values, not {quoted(values)}.")
        axis = list(itertools.islice(values, MOST_POINTS + 1))
        axes.append(
            [
                value.item() if isinstance(value, np.float64 | np.integer) else value
                for value in axis
            ]
        )
        if not axis:
            raise InvalidInputError(f"{quoted(key)} has no values.")
    if math.prod(map(len, axes)) > MOST_POINTS:
        raise TooLargeError(f"The grid has more than {MOST_POINTS:,} points. Use fewer values.")
    return parameters, list(itertools.product(*axes))


def _read_measures(stations: Labels, measures: Any) -> dict[str, Any]:
    if isinstance(measures, Mapping) and all(map(callable, measures.values())):
        return dict(measures)
    pairs = {}
    for pair in [measures] if isinstance(measures, str | Mapping) else measures:
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise InvalidInputError(
                "measures holds pairs such as ('db', 'utilization'), or maps names to functions."
            )
        stations.position(pair[0])
        pairs[f"{pair[0]}.{choice('measure', pair[1], MEASURES)}"] = pair
    return pairs


def _simulation_options(given: bool | Mapping[str, Any], seed: int | None) -> dict[str, Any] | None:
    if not isinstance(given, Mapping):
        return _simulation_options({}, seed) if given else None
    known = ("customers", "precision", "replications", "seed", "routes", "warm_up")
    options = {choice("simulation option", key, known): value for key, value in given.items()}
    if options.get("seed") is None:
        options["seed"] = secrets.randbits(32) if seed is None else seed
    return options


def _run(
    experiment: _Experiment,
    points: list[tuple[Any, ...]],
    executor: Any,
    update: Callable[[float], None],
) -> list[_Outcome]:
    outcomes: list[_Outcome] = []
    started = time.monotonic()
    may_start = local_cores() > 1 and not multiprocessing.current_process().daemon
    while executor is None and len(outcomes) < len(points):
        outcomes += experiment(points[len(outcomes) : len(outcomes) + 1])
        update(len(outcomes))
        spent, left = time.monotonic() - started, len(points) - len(outcomes)
        # A simulation already uses every core.
        is_long = spent > 1 and spent / len(outcomes) * left > _WORTH_PROCESSES and left > 1
        if is_long and experiment.simulation is None and may_start:
            from loky import get_reusable_executor

            may_start = False
            with suppress(OSError, NotImplementedError):  # Some machines forbid semaphores.
                executor = get_reusable_executor(max_workers=local_cores())
    if len(outcomes) == len(points):
        return outcomes
    done, size = len(outcomes), math.ceil((len(points) - len(outcomes)) / _MOST_TASKS)
    tasks = [(points[k : k + size],) for k in range(done, len(points), size)]
    parcels = run_all(executor, experiment, tasks, lambda sent: update(done + sent * size))
    return outcomes + [outcome for parcel in parcels for outcome in parcel]
