"""The detailed chain and the simulator share no code, so each judges the other."""

import numpy as np
import pytest
from networks import random_behaviours

import qgraph as qg
from qgraph.solvers.chain import detailed

MEASURES = ("throughput", "mean_number", "mean_queue", "abandonment", "blocked")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["open", "closed", "mixed"])
def test_any_mix_of_behaviours_agrees_with_simulation(kind, monkeypatch):
    monkeypatch.setattr(detailed, "MOST_STATES", 3000)
    compared = 0
    for seed in range(30):
        G = random_behaviours(seed, kind, exponential=True)
        try:
            exact = qg.solve(G, method="ctmc")
        except (qg.NoExactMethodError, qg.TooLargeError, qg.InvalidNetworkError):
            continue
        run, compared = qg.simulate(G, customers=60_000, seed=seed), compared + 1
        for name in MEASURES:
            gap = np.abs(np.asarray(getattr(run, name)) - np.asarray(getattr(exact, name)))
            assert (gap <= 3 * np.asarray(getattr(run.half_width, name)) + 2e-3).all(), (seed, name)
        assert run.total.response_time == pytest.approx(exact.total.response_time, rel=0.06), seed
    assert compared >= 3
