"""simulate()."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from qgraph.base.findings import Report
from qgraph.base.parallel import as_executor
from qgraph.base.values import number, whole
from qgraph.base.wording import counted, figure, typeable
from qgraph.checks.analysis import analyse
from qgraph.errors import InvalidInputError, warn_approximate
from qgraph.simulation.timers import Timers
from qgraph.solution.simulated.doubts import doubts
from qgraph.solution.simulated.experiment import PATIENCE, SAMPLES, Experiment, Request
from qgraph.solution.simulated.result import Simulation, wait_timers

Result = TypeVar("Result", bound=Simulation)


def simulate(
    G: Any,
    *,
    customers: int | None = None,
    precision: float | None = None,
    replications: int = SAMPLES,
    seed: int | None = None,
    routes: Iterable[Any] = (),
    warm_up: int | None = None,
    log: bool = False,
    executor: Any = None,
    progress: bool | None = None,
) -> Simulation:
    """Check a network, then simulate it. An unstable one is refused, as by :func:`solve`.

    A deadlock, or a queue that keeps growing, ends the run with an :class:`InvalidNetworkError`.

    Args:
        G: The network.
        customers: Departures, or cycles, to count over all replications. By default up to a
            million. With ``precision``, the most to spend.
        precision: Run until :attr:`Simulation.precision` is this small, such as 0.01 for ±1%.
            A warning says if that would take more than about a billion services.
        replications: Independent runs. A single one is cut into 20 batches for the intervals.
        seed: The same seed gives the same result, on any number of workers.
        routes: Routes to time, each a list of stations or a fixed route's name.
        warm_up: Customers to discard in each replication; by default, as many as it needs.
        log: Keep a row for each visit in ``log``. There is then one run, cut into batches.
        executor: A ``concurrent.futures.Executor`` or a Dask client; by default, local threads.
        progress: Force the progress bar on or off.
    """
    runs = whole("replications", replications, 1)
    request = Request(
        seed=secrets.randbits(32) if seed is None else whole("seed", seed),
        customers=None
        if customers is None
        else whole("customers", customers, runs if runs > 1 else SAMPLES),
        precision=read_precision(precision),
        replications=runs,
        warm_up=None if warm_up is None else whole("warm_up", warm_up),
        log=bool(log),
        progress=progress,
        executor=as_executor(executor),
    )
    analysis = analyse(G)
    work = analysis.sound()
    routes = list(routes) if isinstance(routes, Iterator) else routes
    timers = wait_timers(work, None, None, routes) if work.behaviours else Timers(work, routes)
    return simulated(Experiment(work, timers, request), analysis.report)


def read_precision(given: Any) -> float | None:
    if given is not None and (given := number("precision", given)) >= 1:
        raise InvalidInputError("precision is a share of the value: write 0.05 for ±5%.")
    return given


def simulated(
    experiment: Experiment,
    report: Report,
    kind: Callable[[Experiment, Report], Result] = Simulation,  # type: ignore[assignment]
    precision_of: Callable[[Result], float] = lambda result: result.precision,
) -> Result:
    """Run the experiment, and warn of whatever makes its result doubtful."""
    needed = experiment.run(lambda: precision_of(kind(experiment, report)))
    result, request = kind(experiment, report), experiment.request
    found = list(doubts(experiment, result._pool))
    if needed is not None and request.precision is not None and request.most_services == PATIENCE:
        found.append(
            f"The simulation reached ±{figure(100 * precision_of(result), 2)}%, not "
            f"±{figure(100 * request.precision)}%, after {counted(result.customers, 'customer')}. "
            f"That precision needs about customers={typeable(needed)}."
        )
    result.converged = not found
    for doubt in found:
        warn_approximate(doubt)
    return result
