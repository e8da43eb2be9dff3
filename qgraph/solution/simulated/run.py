"""simulate(): how long to run, where, and when to stop."""

from __future__ import annotations

import math
import secrets
import threading
from collections.abc import Iterable
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any

import numpy as np

from qgraph.base.parallel import as_executor, local_cores, run_all
from qgraph.base.progress import progress_bar
from qgraph.base.values import number, whole
from qgraph.base.wording import counted, figure
from qgraph.checks.analysis import analyse
from qgraph.errors import InvalidInputError, TooLargeError, warn_approximate
from qgraph.model.model import OPEN, Workload
from qgraph.simulation.blueprint import Timers, make_blueprint
from qgraph.simulation.replication import Tally, replicate
from qgraph.simulation.world import Blueprint
from qgraph.solution.simulated.estimates import Pool, ratio_half_width
from qgraph.solution.simulated.result import Simulation

SAMPLES, MOST_REPLICATIONS = 20, 10_000
# In services: the default run, the first look at a precision, and the most spent on one.
_USUAL, _FIRST_LOOK, _PATIENCE = 5e6, 5e5, 1e9
MOST_SERVICES = 1e13


def simulate(
    G: Any,
    *,
    customers: int | None = None,
    precision: float | None = None,
    replications: int = SAMPLES,
    seed: int | None = None,
    routes: Iterable[Any] = (),
    warm_up: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Simulation:
    """Check a network, then simulate it. An unstable one is refused, as by :func:`solve`.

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
        executor: A ``concurrent.futures.Executor`` or a Dask client; by default, local threads.
        progress: Force the progress bar on or off.
    """
    runs = whole("replications", replications, 1)
    seed = secrets.randbits(32) if seed is None else whole("seed", seed)
    warm_up = None if warm_up is None else whole("warm_up", warm_up)
    if precision is not None and (precision := number("precision", precision)) >= 1:
        raise InvalidInputError("precision is a share of the value: write 0.05 for ±5%.")
    remote, analysis = as_executor(executor), analyse(G)
    work = analysis.sound()
    timers = Timers(work, routes)
    plan = make_blueprint(work, timers)
    each = runs if runs > 1 else SAMPLES
    wanted, most = _lengths(work, customers, precision, each)

    def result(samples: list[list[Tally]]) -> Simulation:
        return Simulation(
            Pool(work, samples), timers, plan.first_bucket, analysis.report, runs, seed
        )

    if not (len(plan.sources) or sum(work.populations)):
        return result([])
    samples: list[list[Tally]] = [[] for _ in range(each)]
    while True:
        sizes = [wanted // each + (k < wanted % each) for k in range(each)]
        seeds = np.random.SeedSequence(seed, spawn_key=(len(samples[0]),)).spawn(runs)
        batches = [[size] for size in sizes] if runs > 1 else [sizes]
        tasks = [(plan, *task, warm_up) for task in zip(seeds, batches, strict=True)]
        for sample, tally in zip(samples, _replicate_all(tasks, remote, progress), strict=True):
            sample.append(tally)
        simulation = result(samples)
        if precision is None or simulation.precision <= precision:
            break
        done = simulation.customers
        needed = 1.2 * done * (simulation.precision / precision) ** 2
        wanted = int(min(max(needed - done, done / 2), 30 * done, most - done))
        # Without a limit from the user, a hopeless target is given up at once.
        if wanted < each or (customers is None and needed > 4 * most):
            simulation.converged = False
            warn_approximate(
                f"The simulation reached ±{figure(100 * simulation.precision, 2)}%, not "
                f"±{figure(100 * precision)}%, after {counted(done, 'customer')}. That precision "
                f"needs about customers={needed:.1e}."
            )
            break
    _doubt(simulation, plan, [sample[-1] for sample in samples])
    return simulation


def _lengths(work: Workload, customers: Any, precision: Any, samples: int) -> tuple[int, int]:
    """The customers of the first round, and the most in all."""
    if samples > MOST_REPLICATIONS:
        raise TooLargeError(f"The limit is {MOST_REPLICATIONS:,} replications: run longer ones.")
    visits = np.bincount(work.chain - OPEN, work.flow)
    visits[0] /= work.arrival.sum() or 1
    cost = max(float(visits.max()), 1.0)
    usual = int(np.clip((_FIRST_LOOK if precision else _USUAL) / cost, 20 * samples, 1e6))
    if customers is None:
        first, most = usual, int(_PATIENCE / cost)
    else:
        most = whole("customers", customers, samples)
        first = min(usual, most) if precision else most
    if first * cost > MOST_SERVICES or (customers is None and first * cost > 10 * _PATIENCE):
        raise TooLargeError(
            f"{counted(first, 'customer')} with {figure(cost)} visits each would take too long. "
            "Give a smaller number of customers, or use solve()."
        )
    return first, most


def _replicate_all(
    tasks: list[tuple[Any, ...]], remote: Executor | None, progress: bool | None
) -> list[Tally]:
    with progress_bar("Simulating", len(tasks), progress) as update:
        if remote is not None:
            results = run_all(remote, replicate, tasks, update)
        else:
            # The kernel releases the interpreter's lock, so threads use every core.
            stop = threading.Event()
            with ThreadPoolExecutor(min(local_cores(), len(tasks))) as threads:
                try:
                    results = run_all(threads, replicate, [(*t, stop) for t in tasks], update)
                finally:
                    stop.set()
    return [tally for tallies in results for tally in tallies]


def _doubt(simulation: Simulation, plan: Blueprint, last: list[Tally]) -> None:
    growth = np.array([tally.growth for tally in last], dtype=float)
    # Chance alone seldom moves the number inside by three half-widths.
    is_filling = growth.mean() > 1 + 3 * ratio_half_width(growth, np.ones(len(last)))
    if is_filling or sum(not tally.is_warm for tally in last) > len(last) / 2:
        simulation.converged = False
        warn_approximate(
            "The queues were still drifting when the warm-up ended, so the result may be off by "
            "more than its intervals. Simulate more customers, in fewer replications."
        )
    tick = max(tally.tick for tally in last)
    if tick > 1e-3 * (plan.slots["scale"] * plan.slots["shape"]).min(initial=math.inf):
        simulation.converged = False
        warn_approximate(
            f"The clock counts in steps of {figure(tick, 2)} by the end of this run, too coarse "
            "for the shortest service times. Use more replications, or fewer customers."
        )
