"""The same work at two sizes."""

import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from networks import ring, service_mesh, tandem
from scipy import sparse

import qgraph as qg
from benchmarks import fitting, models
from benchmarks.measuring import Rows, megabytes, peak_bytes, seconds, timed

HEADER = ["Work", "Smaller", "Larger", "Growth in time", "Peak memory, larger"]


def _row(name: str, prepare: Callable[[int], Callable[[], Any]], *sizes: int) -> list[str]:
    works = [prepare(size) for size in sizes]
    times = [timed(work, budget=1, least=2)[0] for work in works]
    cells = [f"{size:,}: {seconds(time)}" for size, time in zip(sizes, times, strict=True)]
    return [name, *cells, f"{times[1] / times[0]:.1f}×", megabytes(peak_bytes(works[1]))]


def checking_and_solving() -> Rows:
    for name, job in (("Check", qg.check), ("Solve", qg.solve)):
        yield _row(
            f"{name}, open, by stations",
            lambda n, job=job: partial(job, models.open_network("random", n)),
            10**4,
            10**5,
        )
    times = np.geomspace(1e-3, 1e3, 10).tolist()
    yield _row(
        "Solve, closed, 10 stations of 1,000 servers, by customers",
        lambda n: partial(qg.solve, ring(times, n, 1000)),
        10**4,
        10**5,
    )

    def classes(stations: int) -> Callable[[], Any]:
        demands = np.random.default_rng(0).uniform(0.1, 1, (stations, 20))
        return partial(qg.solve, models.shared_ring(demands, [1000] * 20))

    yield _row("Approximate MVA, 20 classes of 1,000, by stations", classes, 10, 100)

    def routes(count: int) -> Callable[[], Any]:
        G, rng = qg.Network(), np.random.default_rng(0)
        G.add_nodes_from(range(1000), service_rate=100)
        for name in range(count):
            G.add_route(f"r{name}", rng.integers(1000, size=10).tolist(), 1)
        return partial(qg.solve, G)

    yield _row("Solve, 1,000 stations, by fixed routes", routes, 100, 1000)


def chains() -> Rows:
    def two_queues(states: int) -> Callable[[], Any]:
        room = round(states**0.5)
        up, same = sparse.eye_array(room, k=1), sparse.eye_array(room)
        rates = sparse.kron(up, same) + 1.1 * sparse.kron(up.T, up) + 1.2 * sparse.kron(same, up.T)
        generator = sparse.csr_array(rates - sparse.diags_array(rates.sum(axis=1)))
        return lambda: qg.CTMC(generator).stationary()

    yield _row("Stationary law of two queues in tandem, by states", two_queues, 10**5, 10**6)


def travel_times() -> Rows:
    def percentiles(G: Any) -> Callable[[], Any]:
        return lambda: qg.solve(G).travel_time(list(G)).ppf([0.5, 0.9, 0.99])

    yield _row(
        "Percentiles, open, by stops", lambda n: percentiles(tandem(np.linspace(2, 3, n))), 20, 200
    )
    for name, times in (("equal", [1] * 10), ("unequal", np.linspace(1, 2, 10).tolist())):
        yield _row(
            f"Percentiles, closed, 10 {name} stops, by customers",
            lambda n, times=times: percentiles(ring(times, n)),
            100,
            1000,
        )


def simulating() -> Rows:
    def run(G: Any, customers: int, **options: Any) -> Callable[[], Any]:
        one_core = ThreadPoolExecutor(1)
        return partial(qg.simulate, G, customers=customers, seed=1, executor=one_core, **options)

    yield _row("Simulate, by customers", partial(run, models.three_stations()), 10**6, 10**7)
    fixed = {"customers": 10**6, "replications": 1, "warm_up": 10**5}
    yield _row(
        "Simulate 11 million services, by stations",
        lambda n: run(models.open_network("random", n), **fixed),
        10,
        10**4,
    )


def reading() -> Rows:
    with tempfile.TemporaryDirectory() as folder:

        def read(suffix: str, stations: int) -> Callable[[], Any]:
            G = qg.from_matrix(
                models.routing("ring", stations)[0],
                service_rates=3.5,
                names=[f"s{k}" for k in range(stations)],
            )
            qg.write(G, path := Path(folder, f"{stations}.{suffix}"))
            return partial(qg.read, path)

        for suffix in ("toml", "json", "graphml", "dot", "csv", "xlsx"):
            yield _row(f"Read .{suffix}, by stations", partial(read, suffix), 10**4, 10**5)


def _line_with(behaviour: str, size: int) -> Any:
    G = tandem([2.0] * size)
    if behaviour == "blocking":
        for node in range(1, size):
            G.nodes[node].update(capacity=3, when_full="block")
        G.add_edge(size - 1, 1, probability=0.1)
    elif behaviour == "impatience":
        G.add_edges_from(((node, node + 2) for node in range(size - 2)), abandon=0.5)
        G.add_nodes_from(G, patience=5)
    elif behaviour == "pools":
        G.graph["pools"] = {k: {"stations": [k, k + 1], "size": 9} for k in range(0, size - 1, 2)}
    else:
        for node in range(0, size - 3, 4):
            G.remove_edge(node + 1, node + 2)
            G.add_edges_from([(node, node + 2), (node + 1, node + 3)])
            G.nodes[node].update(dispatch="fork", join=node + 3)
    return G


def behaviours() -> Rows:
    for name in ("blocking", "impatience", "pools", "forks"):
        check = lambda n, name=name: partial(qg.check, _line_with(name, n))  # noqa: E731
        yield _row(f"Check, a line with {name}, by stations", check, 10**4, 10**5)
    yield _row(
        "Simulate, all behaviours, by customers",
        lambda n: partial(qg.simulate, service_mesh(), customers=n, seed=1),
        10**6,
        10**7,
    )


def forecasts() -> Rows:
    def exact(calls: int) -> Callable[[], Any]:
        G = models.call_centre(calls)[0]
        G.nodes["agents"]["servers"] = calls // 7
        return lambda: qg.forecast(G).service_level("agents", "20 s")

    def simulated(until: int) -> Callable[[], Any]:
        return partial(qg.forecast, tandem([2] * 5), until=until, replications=100)

    yield _row("Forecast a day exactly, by calls in a half-hour", exact, 500, 5000)
    yield _row("Forecast by simulation, by its length", simulated, 1000, 10_000)


JOBS = [checking_and_solving, chains, travel_times, simulating, reading]
JOBS += [behaviours, forecasts, fitting.by_events]
