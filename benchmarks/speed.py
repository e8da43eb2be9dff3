"""Each piece of work beside a peer, with the ratio that we aim for."""

import compileall
import contextlib
import csv
import io
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
from networks import one, ring, service_mesh
from reference import closed_ring

import qgraph as qg
from benchmarks import by_hand, evidence, fitting, models, peers, release
from benchmarks.comparing import Ours, agreement
from benchmarks.measuring import (
    Missing,
    Rows,
    all_means,
    gap,
    megabytes,
    peak_bytes,
    peer,
    resident_growth,
    timed,
)

HEADER = ["Work", "qgraph", "Peer", "Speed-up", "Target", "Our peak memory", "Answers"]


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
        G = ring(times, customers, servers)
        right = closed_ring(times, servers, customers)[1]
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
    yield ours.beside("QuantEcon", time, 5, agreement(theirs, ours.result))


def simulation() -> Rows:
    """Times are for a million services on one core. Our warm-up's services are not counted."""
    G, visits, one_core = models.three_stations(), 12.5 / 3, ThreadPoolExecutor(1)
    work = partial(qg.simulate, G, customers=2_400_000, seed=1, executor=one_core)
    ours = Ours("Simulation, a million services, one core", work)
    exact = qg.solve(G).total
    ours.time /= 2.4 * visits

    def errors(theirs: float) -> str:
        mine = gap(ours.result.total.mean_number, exact.mean_number)
        return f"off the exact mean by {mine:.1%} and {gap(theirs, exact.mean_number):.1%}"

    ldes = partial(peer("line_solver").LDES, peers.line_model(G), samples=4_000_000, seed=1)
    time, table = timed(lambda: ldes().avg_table())
    yield ours.beside("LINE's LDES", time / 4, 7, errors(sum(table["QLen"])))
    time, (services, response) = timed(partial(peers.ciw_services, G, 8000))
    yield ours.beside("Ciw", time / services * 1e6, 100, errors(12.5 * response))


def simulated_behaviours() -> Rows:
    one_core = ThreadPoolExecutor(1)
    for name, G in models.BEHAVIOURS.items():
        work = partial(qg.simulate, G, customers=3_000_000, seed=1, executor=one_core)
        ours = Ours(f"Simulation with {name}, a million customers", work)
        ours.time /= 3
        time, (count, theirs) = timed(partial(peers.ciw_behaviour, name, 150_000))
        mine = ours.result.total.response_time
        yield ours.beside("Ciw", time / count * 1e6, 100, f"response {mine:.3g} and {theirs:.3g}")


def staffing() -> Rows:
    G, volumes = models.call_centre()
    work = partial(qg.size_servers, G, wait="20 s", percentile=0.8, step="30 min")
    ours = Ours("Staffing 48 half-hours of about 500 calls, with impatience", work)
    erlang_c = peer("pyworkforce.queuing").ErlangC

    def each_alone() -> list[int]:
        steps = (erlang_c(transactions=calls, aht=3, asa=1 / 3, interval=30) for calls in volumes)
        return [step.required_positions(service_level=0.8)["positions"] for step in steps]

    time, theirs = timed(each_alone)
    mine = ours.result.solution.servers["agents"].sum()
    yield ours.beside("pyworkforce", time, 0, f"{mine:,.0f} and {sum(theirs):,} half-hours")
    week = Ours.measured("Staffing a week", timed(release.staffing(7))[0])
    yield week.beside("a day", ours.time, 0.1, "")


def beside_cimba() -> Rows:
    G, until = one(arrival_rate=0.9, service_time=1), 2_000_000
    work = partial(qg.simulate, G, customers=1_800_000, seed=1, executor=ThreadPoolExecutor(1))
    ours = Ours("Simulation, M/M/1 at load 0.9", work)
    time, waiting = timed(peers.cimba_mm1(0.9, until))
    yield ours.beside(
        "Cimba", time, 4, f"queue {ours.result.mean_queue['a']:.3g} and {waiting:.3g}"
    )


def reading_tables() -> Rows:
    G = models.open_network("random", 100_000)

    def build() -> None:
        H = nx.DiGraph()
        H.add_nodes_from(nodes)
        H.add_edges_from(edges)

    nodes, edges = list(G.nodes(data=True)), list(G.edges(data=True))
    parsers = {"toml": tomllib.loads, "csv": lambda text: list(csv.reader(io.StringIO(text)))}
    with tempfile.TemporaryDirectory() as folder:
        for suffix, parse in parsers.items():
            qg.write(G, path := Path(folder, f"model.{suffix}"))
            ours = Ours(f"Read 100,000 stations from .{suffix}", partial(qg.read, path))
            time = timed(partial(parse, path.read_text("utf-8-sig")))[0] + timed(build)[0]
            yield ours.beside("parser and DiGraph", time, 0.5, "")


def slider() -> Rows:
    """From the slider's event until the page holds the new numbers and colours."""
    G, route = qg.read(models.CHECKOUT), ["gateway", "cart", "orders", "database", "payment"]
    time = timed(lambda: qg.solve(G).travel_time(route).ppf([0.5, 0.9, 0.95, 0.99]))[0]
    if (program := shutil.which("chromium")) is None:
        raise Missing("Chromium")
    # Chromium reserves far more addresses than it uses.
    resource.setrlimit(resource.RLIMIT_DATA, (resource.RLIM_INFINITY,) * 2)
    move = """load => new Promise(done => {
        const [results, slider] = ["results", "load"].map(id => document.getElementById(id));
        const start = performance.now(), isDone = () => results.ariaBusy === "false";
        new MutationObserver(() => isDone() && done(performance.now() - start))
            .observe(results, {attributes: true});
        slider.value = load;
        slider.dispatchEvent(new Event("input"));
    })"""
    edit = """text => new Promise(done => {
        const [field, totals] = [document.activeElement, document.getElementById("totals")];
        const start = performance.now(), before = totals.textContent;
        new MutationObserver(() => totals.textContent !== before && done(performance.now() - start))
            .observe(totals, {childList: true, subtree: true});
        field.value = text;
        field.dispatchEvent(new Event("input", {bubbles: true}));
    })"""
    with contextlib.redirect_stdout(io.StringIO()):
        page, simulated = (qg.view(H, browser=False, block=False) for H in (G, service_mesh()))
    with page, simulated, peer("playwright.sync_api").sync_playwright() as playwright:
        tab = playwright.chromium.launch(executable_path=program).new_page()
        tab.goto(page.url)
        for name in (route[0], route[-1]):
            tab.get_by_role("button", name=name, exact=True).click()
        times = [tab.evaluate(move, 0.6 + k / 100) / 1000 for k in range(40)]
        tab.goto(simulated.url)
        tab.locator(".station").first.click()
        tab.get_by_label("Arrival rate", exact=True).focus()
        edits = [tab.evaluate(edit, f"{1 + k / 50}") / 1000 for k in range(20)]
    ours = Ours.measured("The page: a slider moves (median)", float(np.median(times)))
    yield ours.beside("solve and percentiles", time, 0.1, "")
    first = Ours.measured("The page: first numbers of a simulated edit", float(np.median(edits)))
    yield first.beside("a slider", ours.time, 0.1, "")


def _python(*arguments: Any, **environment: str) -> Callable[[], Any]:
    command, env = [sys.executable, *arguments], os.environ | environment
    return partial(subprocess.run, command, check=True, capture_output=True, env=env)


def starting() -> Rows:
    # An installed package has its bytecode, as the peers do; a bare checkout may not.
    compileall.compile_dir(qg.__path__[0], quiet=1)
    theirs = _python("-c", "import networkx, scipy.sparse.linalg, scipy.sparse.csgraph")
    for name, mine, most in (
        ("`import qgraph`", _python("-c", "import qgraph"), 1.3),
        ("`qgraph solve`, checkout model", _python("-m", "qgraph", "solve", models.CHECKOUT), 1.5),
    ):
        # Starting a process is noisy, so the two take turns.
        turns = [[timed(work, budget=0, least=1)[0] for work in (mine, theirs)] for _ in range(15)]
        own, time = np.min(turns, axis=0).tolist()
        yield Ours.measured(name, own).beside("importing networkx and SciPy", time, 1 / most, "")
    simulating, solving = (
        timed(_python("-m", "qgraph", command, models.CHECKOUT))[0]
        for command in ("simulate", "solve")
    )
    yield Ours.measured("`qgraph simulate`", simulating).beside(
        "`qgraph solve`", solving, 1 / 1.5, ""
    )


JOBS = [open_small, open_thousand, open_large, closed_single_servers, closed_several_servers]
JOBS += [closed_classes, stationary_law, simulation, simulated_behaviours, staffing]
JOBS += [beside_cimba, release.beside_release, evidence.tests_of_convergence, evidence.searches]
JOBS += [by_hand.beside_simpy, by_hand.rules]
JOBS += [reading_tables, slider, starting, fitting.beside_pm4py]
