"""simulate()."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

from qgraph.base.findings import Report
from qgraph.base.parallel import as_executor
from qgraph.base.units import in_unit
from qgraph.base.values import number, whole
from qgraph.base.wording import counted, figure, typeable
from qgraph.checks.analysis import analyse
from qgraph.engine.listing import listing
from qgraph.errors import InvalidInputError, warn_approximate
from qgraph.simulation.blueprint import make_blueprint
from qgraph.simulation.timers import Timers
from qgraph.solution.horizon import checked, refuse_too_many
from qgraph.solution.simulated.convergence import Objection
from qgraph.solution.simulated.experiment import PATIENCE, SAMPLES, Experiment, Request
from qgraph.solution.simulated.result import Simulation, wait_timers


def simulate(
    G: Any,
    *,
    customers: int | None = None,
    until: Any = None,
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
        until: Run for this long from empty, as for a clinic's day, and not for the long run. The
            network may then be overloaded, and ``precision`` adds replications.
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
    if until is None:
        analysis = analyse(G)
        work, report = analysis.sound(), analysis.report
    elif customers is not None or warm_up is not None:
        raise InvalidInputError("until sets the length of a run: leave out customers and warm_up.")
    else:
        work, report = checked(G, {})
        request = replace(request, until=number("until", in_unit("until", until, work.unit)))
        refuse_too_many(work, request.until or 0, runs)
    routes = list(routes) if isinstance(routes, Iterator) else routes
    timers = wait_timers(work, None, None, routes) if work.behaviours else Timers(work, routes)
    return simulated(Experiment(work, timers, request), report)


def read_precision(given: Any) -> float | None:
    if given is not None and (given := number("precision", given)) >= 1:
        raise InvalidInputError("precision is a share of the value: write 0.05 for ±5%.")
    return given


def simulated(
    experiment: Experiment,
    report: Report,
    precision_of: Callable[[Simulation], float] = lambda result: result.precision,
) -> Simulation:
    """Run the experiment, and warn of each test of convergence that it fails."""
    needed = experiment.run(lambda: precision_of(Simulation(experiment, report)))
    result, request = Simulation(experiment, report), experiment.request
    found = list(result._objections)
    if needed is not None and request.precision is not None and request.most_services == PATIENCE:
        shortfall = (
            f"The simulation reached ±{figure(100 * precision_of(result), 2)}%, not "
            f"±{figure(100 * request.precision)}%, after {counted(result.customers, 'customer')}. "
            f"That precision needs about customers={typeable(needed)}."
        )
        found.append(Objection(shortfall))
    result.converged = not found
    for objection in found:
        if not objection.is_foreseen:
            warn_approximate(objection.words)
    return result


def program(G: Any) -> str:
    """The instructions that the simulator runs for a network, as text."""
    work = analyse(G, is_transient=True).sound("unstable")
    return listing(make_blueprint(work, Timers(work)).program)
