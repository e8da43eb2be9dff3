import os

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")
# The tests run side by side, where a library's idle threads would only spin. NumPy loads later.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=int(os.environ.get("QGRAPH_EXAMPLES", "25")),
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture
def by_formula(monkeypatch):
    """Small models get the approximations that otherwise only very large ones do."""
    monkeypatch.setattr("qgraph.model.workload.Workload.is_too_large_to_simulate", True)


@pytest.fixture
def roughly(monkeypatch):
    """Large chains and fine intervals are tested elsewhere, and would take minutes here."""
    monkeypatch.setattr("qgraph.solvers.chain.detailed.QUICK_STATES", 400)
    monkeypatch.setattr("qgraph.solvers.chain.detailed.HURRIED_STATES", 400)
    monkeypatch.setattr("qgraph.solution.solution.USUAL_PRECISION", 0.03)
    monkeypatch.setattr("qgraph.solution.headroom._EVENTS", 100_000)
    monkeypatch.setattr("qgraph.simulation.evidence.pilot._USUAL_EVENTS", 300_000)
    monkeypatch.setattr("qgraph.simulation.evidence.pilot._EVENTS_IF_IN_DOUBT", 300_000)
    monkeypatch.setattr("qgraph.planning.differences._MOST_SERVICES", 3e4)
    monkeypatch.setattr("qgraph.planning.candidates._SERVICES_FOR_A_PLAN", 1e6)
