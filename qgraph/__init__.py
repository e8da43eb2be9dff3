"""Queueing networks as networkx graphs: check, solve, time a route, draw.

The names in ``__all__`` are the public interface. The submodules are not.
"""

import importlib as _importlib
import sys as _sys
import typing as _typing

from qgraph.base.findings import Finding, Report
from qgraph.base.values import OUTSIDE, Vector
from qgraph.checks.analysis import check
from qgraph.errors import (
    ApproximationWarning,
    ConvergenceError,
    ExtrapolationWarning,
    InvalidInputError,
    InvalidNetworkError,
    NoExactMethodError,
    QGraphError,
    ReadError,
    StructureWarning,
    TooLargeError,
    UnstableNetworkError,
    UnusedInputWarning,
    WriteError,
)
from qgraph.laws.count_law import CountLaw
from qgraph.laws.time_law import TimeLaw
from qgraph.markov.absorption import Absorption
from qgraph.markov.birth_death import BirthDeath
from qgraph.markov.ctmc import CTMC
from qgraph.markov.dtmc import DTMC
from qgraph.markov.streams import Stream
from qgraph.model.parts.calls import Autoscale, Backoff, Breaker, Call, Deadline, RateLimit
from qgraph.model.parts.fitted import Fitted
from qgraph.model.parts.resources import (
    Assign,
    Batch,
    Kit,
    Need,
    Replay,
    Resource,
    Rule,
    Setup,
    Share,
)
from qgraph.model.parts.targets import Shift, Targets
from qgraph.model.schedule import Schedule
from qgraph.network import Network, from_matrix
from qgraph.planning.capacity import MaxLoad, max_load
from qgraph.planning.comparing import Comparison, compare
from qgraph.planning.verifying import Verification, verify
from qgraph.queues.erlang import erlang_b, erlang_c
from qgraph.queues.formulas import queue
from qgraph.queues.result import Queue
from qgraph.solution.derived import (
    PopulationCurve,
    population_curve,
    reversed_network,
    to_ctmc,
    traffic,
)
from qgraph.solution.measures import CallMeasures, Measures, PoolMeasures, ResourceMeasures, Totals
from qgraph.solution.simulated.breakdown import Breakdown
from qgraph.solution.solution import Solution
from qgraph.solution.solve import solve
from qgraph.topology.flows import are_independent_flows, poisson_flows
from qgraph.topology.openness import is_completely_open, is_irreducible
from qgraph.topology.overtaking import is_overtake_free, overtake_free_routes, overtaking_path

if _typing.TYPE_CHECKING:
    from qgraph.drawing.day_plot import plot_forecast
    from qgraph.drawing.diagram import Diagram, draw, to_pydot
    from qgraph.drawing.plots import (
        plot_fit,
        plot_number_distribution,
        plot_population_curve,
        plot_sweep,
        plot_travel_time,
        plot_utilization,
    )
    from qgraph.fitting.laws import fit_law
    from qgraph.fitting.result import Fit
    from qgraph.fitting.run import fit
    from qgraph.io.files import read, write
    from qgraph.io.tables.demand import read_schedule
    from qgraph.page.server import Page, view
    from qgraph.planning.plan import Plan, UnreachableTargetError
    from qgraph.planning.sensitivity import Effect, Sensitivity, sensitivity
    from qgraph.planning.sizing import size_servers
    from qgraph.planning.sweeps import Sweep, sweep
    from qgraph.solution.forecasts.result import Forecast
    from qgraph.solution.forecasts.run import forecast
    from qgraph.solution.simulated.log import Log
    from qgraph.solution.simulated.observed import ObservedLaw
    from qgraph.solution.simulated.result import Simulation
    from qgraph.solution.simulated.run import program, simulate
    from qgraph.solution.symbolic.formulas import Formulas, formulas

__version__ = "0.1.0"

# Pickles of the first release name OUTSIDE, and the report inside an error, by these paths.
for _name in ("findings", "values"):
    _sys.modules[f"qgraph.{_name}"] = _sys.modules[f"qgraph.base.{_name}"]

# These load on first use, which keeps Matplotlib and Graphviz out of `import qgraph`.
_LAZY = {
    name: module
    for module, names in {
        "drawing.diagram": "Diagram draw to_pydot",
        "drawing.plots": "plot_number_distribution plot_population_curve plot_sweep "
        "plot_travel_time plot_utilization plot_fit",
        "drawing.day_plot": "plot_forecast",
        "fitting.laws": "fit_law",
        "fitting.result": "Fit",
        "fitting.run": "fit",
        "page.server": "Page view",
        "io.files": "read write",
        "io.tables.demand": "read_schedule",
        "solution.forecasts.result": "Forecast",
        "solution.forecasts.run": "forecast",
        "solution.symbolic.formulas": "Formulas formulas",
        "planning.sensitivity": "Effect Sensitivity sensitivity",
        "planning.plan": "Plan UnreachableTargetError",
        "planning.sizing": "size_servers",
        "planning.sweeps": "Sweep sweep",
        "solution.simulated.log": "Log",
        "solution.simulated.observed": "ObservedLaw",
        "solution.simulated.result": "Simulation",
        "solution.simulated.run": "program simulate",
    }.items()
    for name in names.split()
}

__all__ = [
    "CTMC",
    "DTMC",
    "OUTSIDE",
    "Absorption",
    "ApproximationWarning",
    "Assign",
    "Autoscale",
    "Backoff",
    "Batch",
    "BirthDeath",
    "Breakdown",
    "Breaker",
    "Call",
    "CallMeasures",
    "Comparison",
    "ConvergenceError",
    "CountLaw",
    "Deadline",
    "Diagram",
    "Effect",
    "ExtrapolationWarning",
    "Finding",
    "Fit",
    "Fitted",
    "Forecast",
    "Formulas",
    "InvalidInputError",
    "InvalidNetworkError",
    "Kit",
    "Log",
    "MaxLoad",
    "Measures",
    "Need",
    "Network",
    "NoExactMethodError",
    "ObservedLaw",
    "Page",
    "Plan",
    "PoolMeasures",
    "PopulationCurve",
    "QGraphError",
    "Queue",
    "RateLimit",
    "ReadError",
    "Replay",
    "Report",
    "Resource",
    "ResourceMeasures",
    "Rule",
    "Schedule",
    "Sensitivity",
    "Setup",
    "Share",
    "Shift",
    "Simulation",
    "Solution",
    "Stream",
    "StructureWarning",
    "Sweep",
    "Targets",
    "TimeLaw",
    "TooLargeError",
    "Totals",
    "UnreachableTargetError",
    "UnstableNetworkError",
    "UnusedInputWarning",
    "Vector",
    "Verification",
    "WriteError",
    "are_independent_flows",
    "check",
    "compare",
    "draw",
    "erlang_b",
    "erlang_c",
    "fit",
    "fit_law",
    "forecast",
    "formulas",
    "from_matrix",
    "is_completely_open",
    "is_irreducible",
    "is_overtake_free",
    "max_load",
    "overtake_free_routes",
    "overtaking_path",
    "plot_fit",
    "plot_forecast",
    "plot_number_distribution",
    "plot_population_curve",
    "plot_sweep",
    "plot_travel_time",
    "plot_utilization",
    "poisson_flows",
    "population_curve",
    "program",
    "queue",
    "read",
    "read_schedule",
    "reversed_network",
    "sensitivity",
    "simulate",
    "size_servers",
    "solve",
    "sweep",
    "to_ctmc",
    "to_pydot",
    "traffic",
    "verify",
    "view",
    "write",
]


def __getattr__(name: str) -> _typing.Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'qgraph' has no attribute {name!r}")
    globals()[name] = value = getattr(_importlib.import_module(f"qgraph.{_LAZY[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
