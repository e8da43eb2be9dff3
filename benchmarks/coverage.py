"""How often a simulation's 95% interval holds the true mean, over many seeds."""

from __future__ import annotations

import math

from networks import one
from scipy import stats

import qgraph as qg
from benchmarks.measuring import Rows

HEADER = ["One station", "Customers", "Runs that say `converged`", "Of those, cover the truth"]
SEEDS = 400
RUNS = [(0.5, 10**4), (0.8, 4000), (0.8, 10**4), (0.9, 10**5), (0.95, 10**5), (0.97, 10**6)]


def _row(load: float, sigma: float | None, customers: int) -> list[str]:
    law = stats.expon() if sigma is None else stats.lognorm(sigma, scale=math.exp(-(sigma**2) / 2))
    truth = 1 + load * law.moment(2) / (2 * (1 - load))  # Pollaczek and Khinchine.
    G = one(arrival_rate=load, service=law)
    runs = (qg.simulate(G, customers=customers, seed=seed) for seed in range(SEEDS))
    covers = [
        abs(run.total.response_time - truth) <= run.half_width.total.response_time
        for run in runs
        if run.converged
    ]
    name = "Exponential" if sigma is None else f"Lognormal, σ = {sigma}"
    share = f"{sum(covers) / len(covers):.1%}" if covers else "–"
    return [f"{name}, load {load}", f"{customers:,}", f"{len(covers)} of {SEEDS}", share]


def high_loads() -> Rows:
    for load, customers in RUNS:
        yield _row(load, None, customers)


def heavy_tails() -> Rows:
    for sigma in (1, 1.27, 1.5):
        yield _row(0.7, sigma, 10**6)


JOBS = [high_loads, heavy_tails]
