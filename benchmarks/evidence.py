"""What the tests of convergence cost, and what a search costs in simulations.

`python benchmarks/evidence.py FILE` prints the seconds in which the qgraph on the path simulates
that model.
"""

import io
import math
import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

import qgraph as qg
from benchmarks.comparing import Ours
from benchmarks.measuring import Rows, timed

# The last release that trusted a run unless it found a known danger.
RELEASE = "71eb732"
ROOT = Path(__file__).parents[1]
GALLERY = ROOT / "gallery" / "models"
# The tests may add a quarter to the time.
_SPEED_WITH_THE_TESTS = 1 / 1.25
# The two sides take turns, so that a slow spell of the machine falls on both.
_TURNS = 2
_SIMULATIONS_FOR_SIZING = 30
_SIMULATIONS_FOR_MAX_LOAD = 9


def _seconds(root: Path | str, model: Path) -> float:
    command = [sys.executable, "-P", "-W", "ignore", __file__, str(model)]
    return float(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(root)}))


def _has_no_formula(model: Path) -> bool:
    G = qg.read(model)
    return qg.check(G).ok and qg.solve(G).method == "simulation"


def tests_of_convergence() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder)
        build = [sys.executable, "setup.py", "build_ext", "--inplace"]
        subprocess.run(build, cwd=folder, check=True, capture_output=True)
        for model in filter(_has_no_formula, sorted(GALLERY.glob("*.toml"))):
            turns = [(_seconds(ROOT, model), _seconds(folder, model)) for _ in range(_TURNS)]
            now, then = np.min(turns, axis=0)
            ours = Ours.measured(f"Default simulation, {model.stem.replace('_', ' ')}", now)
            yield ours.beside("without the tests", then, _SPEED_WITH_THE_TESTS, "")


def _services(count: int) -> qg.Network:
    """A tree in which each service calls up to three others, and holds its thread meanwhile."""
    G, rng = qg.Network(), np.random.default_rng(0)
    for k in range(count):
        G.add_station(k, service_time=rng.uniform(0.002, 0.01), servers=8)
        if k:
            G.add_edge((k - 1) // 3, k, call=qg.Call(probability=0.5, step=1))
    G.nodes[0].update(arrival_rate=100, servers=math.inf)
    return G


def searches() -> Rows:
    checkout = qg.read(GALLERY / "checkout.toml")
    route = ["gateway", "cart", "orders", "database", "payment"]

    def size() -> None:
        with suppress(qg.UnreachableTargetError):
            qg.size_servers(checkout, route=route, travel_time=1.3)

    ours = Ours.measured("Sizing the checkout route to 1% above its least p99", timed(size)[0])
    one_run = timed(partial(qg.simulate, checkout, seed=1))[0]
    yield ours.beside("one simulation", one_run, 1 / _SIMULATIONS_FOR_SIZING, "")

    G = _services(200)
    one_run, run = timed(partial(qg.simulate, G, seed=1))
    time, _ = timed(partial(qg.max_load, G, travel_time=2 * run.sojourn_time().ppf(0.99)))
    ours = Ours.measured("`max_load` of 200 services", time)
    yield ours.beside("one simulation", one_run, 1 / _SIMULATIONS_FOR_MAX_LOAD, "")


if __name__ == "__main__":
    print(timed(partial(qg.simulate, qg.read(sys.argv[1]), seed=1))[0])
