"""solve(): an exact answer, or else a formula that can be trusted, or else a simulation."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qgraph.base.findings import Report
from qgraph.base.values import choice
from qgraph.checks.analysis import analyse
from qgraph.errors import InvalidInputError, NoExactMethodError, warn_approximate
from qgraph.model.workload import Workload
from qgraph.simulation.sampling import USUAL_SAMPLING, Sampling
from qgraph.solution.simulated.run import read_precision
from qgraph.solution.solution import SimulatedSolution, Solution
from qgraph.solvers.choice import METHODS as SOLVERS
from qgraph.solvers.choice import Choice, by_name, exact_equilibrium, why_not_product_form
from qgraph.solvers.reductions import reduced

METHODS = ("auto", "exact", *SOLVERS, "simulation")


def solve(
    G: Any,
    *,
    method: str = "auto",
    precision: float | None = None,
    seed: int = 0,
    executor: object = None,
) -> Solution:
    """Check a network, then solve it: exactly if it can be, else by a formula, else by simulation.

    An answer that is not exact says so in ``exact`` and ``method``, and comes with an
    :class:`ApproximationWarning`. A simulated one is seeded, and has ``half_width``.

    Args:
        G: The network.
        method: ``"exact"`` tries harder, and raises if that fails. The methods by name are
            ``"jackson"``, ``"convolution"``, ``"mva"``, ``"station"``, ``"ctmc"``, ``"amva"``,
            ``"qna"`` and ``"simulation"``.
        precision: Use no approximate formula: what is not exact, travel times included, is
            simulated to this relative half-width, such as 0.01 for ±1%.
        seed: Of whatever is simulated, now or when the solution is asked for more.
        executor: A ``concurrent.futures.Executor`` or a Dask client, to share those runs among.

    Raises :class:`InvalidNetworkError`, with the report, if the network is unsound.

    >>> import networkx as nx
    >>> G = nx.DiGraph()
    >>> G.add_node("cpu", arrival_rate=3, service_rate=4)
    >>> solve(G).mean_number["cpu"]
    3.0
    """
    choice("method", method, METHODS)
    if (precision := read_precision(precision)) is not None and method in ("amva", "qna"):
        raise InvalidInputError(
            f"The method '{method}' has no precision. Leave one of the two out."
        )
    sampling, analysis = Sampling.of(seed, executor), analyse(G)
    return solved(analysis.sound(), analysis.report, method, precision, sampling=sampling)


def solved(
    work: Workload,
    report: Report,
    method: str = "auto",
    precision: float | None = None,
    simulate: Callable[[Workload, Report, float | None, Sampling], Solution] = SimulatedSolution.of,
    is_hurried: bool = False,
    sampling: Sampling = USUAL_SAMPLING,
) -> Solution:
    if method == "simulation":
        return simulate(work, report, precision, sampling)
    if method in ("auto", "exact") and (found := reduced(work)) is not None:
        return Solution(found, report, precision, sampling)
    chooser = Choice(work, is_hurried)
    if method == "auto":
        found = chooser.exact() or (chooser.approximate() if precision is None else None)
    else:
        found = exact_equilibrium(work, True) if method == "exact" else by_name(work, method)
    if found is None:
        result = simulate(work, report, precision, sampling)
        if precision is None:
            warn_approximate(
                f"The solution is simulated, since {chooser.obstacle}. Its half_width has the "
                "intervals."
            )
    else:
        result = Solution(found, report, precision, sampling)
        if not found.exact:
            reason = chooser.obstacle if method == "auto" else why_not_product_form(work)
            warn_approximate(
                f"The solution is approximate ({found.method}){f': {reason}' if reason else ''}. "
                "With precision=0.01 it would be simulated instead."
            )
    result.passed_over = {k: why for k, why in chooser.passed_over.items() if k != result.method}
    return result


def by_formula(work: Workload, report: Report) -> Solution:
    """An answer that needs no simulation, to set beside one."""
    chooser = Choice(work)
    if (found := reduced(work) or chooser.exact() or chooser.approximate(by_default=False)) is None:
        raise NoExactMethodError(f"No formula applies: {chooser.obstacle}.")
    return solved(work, report, found.method) if not found.exact else Solution(found, report)
