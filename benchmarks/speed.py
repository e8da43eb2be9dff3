"""Each piece of work beside a peer, with the ratio that we aim for."""

import compileall
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
from networks import ring
from reference import closed_ring

import qgraph as qg
from benchmarks import models, peers
from benchmarks.measuring import (
    Rows,
    all_means,
    gap,
    megabytes,
    peak_bytes,
    peer,
    resident_growth,
    seconds,
    timed,
)

HEADER = ["Work", "qgraph", "Peer", "Speed-up", "Target", "Our peak memory", "Answers"]


class Ours:
    """Our side of one piece of work, to set beside each peer in turn."""

    def __init__(self, name: str, work: Callable[[], Any]) -> None:
        self.name = name
        self.time, self.result = timed(work)
        self.memory = megabytes(peak_bytes(work))

    def beside(self, rival: str, time: float, target: float, answers: str) -> list[str]:
        ratio = time / self.time
        goal = f"{target:.2g}×".replace("1e+02", "100") + (" **missed**" if ratio < target else "")
        speed_up = f"{ratio:,.0f}×" if ratio >= 10 else f"{ratio:.2f}×"
        times = [seconds(self.time), f"{rival} {seconds(time)}", speed_up]
        return [self.name, *times, goal, self.memory, answers]

    def beside_numbers(self, rival: str, run: tuple[float, Any], target: float) -> list[str]:
        return self.beside(rival, run[0], target, _agreement(run[1], self.result.mean_number))


def _agreement(theirs: Any, ours: Any) -> str:
    error = gap(theirs, ours)
    return f"agree to {max(error, 1e-16):.0e}" if error < 1e-6 else f"**differ by {error:.0e}**"


def _line(G: Any) -> tuple[float, Any]:
    """LINE caches a model's structure at its first solve, so this leaves that cost out."""
    model = peers.line_model(G)
    return timed(lambda: peers.line_numbers(model, G))


def open_small() -> Rows:
    G = models.three_stations()
    yield Ours("Open, 3 stations", partial(all_means, G)).beside_numbers("LINE", _line(G), 10)


def open_thousand() -> Rows:
    G = models.open_network("random", 1000)
    ours = Ours("Open, 1,000 stations", partial(all_means, G))
    yield ours.beside_numbers("LINE", _line(G), 50)
    matrix, arrivals = models.routing("random", 1000)
    times = [1 / rate for _, rate in G.nodes(data="service_rate")]
    code = "V = qnosvisits(P, a); [U R Q X] = qnos(sum(a), S, V)"
    yield ours.beside_numbers(
        "Octave", peers.octave(code, P=matrix.toarray(), a=arrivals, S=times), 20
    )


def open_large() -> Rows:
    for size in (100_000, 1_000_000):
        for shape, target in (("random", 1), ("ring", 1 / 3), ("grid", 1 / 3)):
            G = models.open_network(shape, size)
            ours = Ours(f"Open, {size:,} stations, {shape}", partial(all_means, G))
            time, matrix = timed(partial(nx.to_scipy_sparse_array, G, weight="probability"))
            flow = np.asarray(ours.result.throughput)
            residual = gap(models.routing(shape, size)[1] + flow @ matrix, flow)
            resident = megabytes(resident_growth(partial(all_means, G)))
            ours.memory += f" (resident: {resident}; the graph: {megabytes(peak_bytes(G.copy))})"
            yield ours.beside("networkx to SciPy", time, target, f"residual {residual:.0e}")
            del G, ours


def closed_single_servers() -> Rows:
    times = np.random.default_rng(0).uniform(0.5, 1.5, 100)
    ours = Ours(
        "Closed, 100 single servers, 10,000 customers",
        partial(all_means, ring(times.tolist(), 10_000)),
    )
    mva = peer("line_solver.api.pfqn").pfqn_mva
    yield ours.beside_numbers(
        "LINE's kernel", timed(lambda: mva(times[:, None], np.array([10_000]))[2]), 1
    )
    yield ours.beside_numbers(
        "Octave", peers.octave("[U R Q] = qncsmva(10000, S, ones(1, 100))", S=times), 1
    )


def closed_several_servers() -> Rows:
    for case, (times, servers, customers) in models.RINGS.items():
        G, right = ring(times, customers, servers), closed_ring(times, servers, customers)[1]
        ours = Ours(
            f"Closed ring {case}: {servers[0]} servers, {customers:,} customers",
            partial(all_means, G),
        )
        counts = np.where(np.isinf(servers), -1, servers)
        code = f"[U R Q] = qncsmva({customers}, S, ones(1, 4), m)"
        for rival, run in (
            ("LINE", partial(_line, G)),
            ("Octave", partial(peers.octave, code, S=times, m=counts)),
        ):
            time, theirs = run()
            mine = gap(ours.result.mean_number, right)
            errors = f"error by mpmath: ours {mine:.0e}, theirs {gap(theirs, right):.0e}"
            row = ours.beside(rival, time, 100, errors)
            yield row if (case, rival) == ("C", "LINE") else [*row[:4], "", *row[5:]]


def closed_classes() -> Rows:
    demands = np.random.default_rng(0).uniform(0.5, 1.5, (10, 3))
    ours = Ours(
        "Closed, 3 classes of 50, 10 stations",
        partial(all_means, models.shared_ring(demands, [50] * 3)),
    )
    mva = peer("line_solver.api.pfqn").pfqn_mva
    yield ours.beside_numbers(
        "LINE's kernel", timed(lambda: mva(demands, np.full(3, 50))[2].sum(axis=1)), 50
    )


def stationary_law() -> Rows:
    P = np.random.default_rng(0).random((2000, 2000))
    P /= P.sum(axis=1, keepdims=True)
    ours = Ours("Stationary law, 2,000 states, dense", lambda: qg.DTMC(P).stationary())
    chain = peer("quantecon").MarkovChain
    time, theirs = timed(lambda: chain(P).stationary_distributions)
    yield ours.beside("QuantEcon", time, 5, _agreement(theirs, ours.result))


def simulation() -> Rows:
    """Times are for a million services on one core. Our warm-up's services are not counted."""
    G, visits, one_core = models.three_stations(), 12.5 / 3, ThreadPoolExecutor(1)
    work = partial(qg.simulate, G, customers=2_400_000, seed=1, executor=one_core)
    ours, exact = Ours("Simulation, a million services, one core", work), qg.solve(G).total
    ours.time /= 2.4 * visits

    def errors(theirs: float) -> str:
        mine = gap(ours.result.total.mean_number, exact.mean_number)
        return f"off the exact mean by {mine:.1%} and {gap(theirs, exact.mean_number):.1%}"

    ldes = partial(peer("line_solver").LDES, peers.line_model(G), samples=4_000_000, seed=1)
    time, table = timed(lambda: ldes().avg_table())
    yield ours.beside("LINE's LDES", time / 4, 4, errors(sum(table["QLen"])))
    time, (services, response) = timed(partial(peers.ciw_services, G, 8000))
    yield ours.beside("Ciw", time / services * 1e6, 100, errors(12.5 * response))


def importing() -> Rows:
    def run(modules: str) -> Callable[[], Any]:
        return partial(subprocess.run, [sys.executable, "-c", f"import {modules}"], check=True)

    # An installed package has its bytecode, as the peers do; a bare checkout may not.
    compileall.compile_dir(qg.__path__[0], quiet=1)
    ours = Ours("`import qgraph`", run("qgraph"))
    # Starting a process is noisy, so the two take turns.
    both = run("qgraph"), run("networkx, scipy.sparse.linalg, scipy.sparse.csgraph")
    turns = [[timed(work, budget=0, least=1)[0] for work in both] for _ in range(15)]
    ours.time, time = np.min(turns, axis=0).tolist()
    ours.memory = ""
    yield ours.beside("networkx and SciPy", time, 1 / 1.3, "")


JOBS = [open_small, open_thousand, open_large, closed_single_servers, closed_several_servers]
JOBS += [closed_classes, stationary_law, simulation, importing]
