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


@pytest.fixture(params=["usual", pytest.param("deep", marks=pytest.mark.deep)])
def effort(roughly):
    """The test is run twice: roughly, and again among the deep tests."""


@pytest.fixture(autouse=True)
def plots_in_deep_tests(request, monkeypatch):
    if request.node.get_closest_marker("deep"):
        monkeypatch.setattr("results.PLOTS_EVERY_DISTRIBUTION", True)


@pytest.fixture
def roughly(monkeypatch, request):
    """Large chains and fine intervals are tested elsewhere, and would take minutes here."""
    monkeypatch.setattr("qgraph.solvers.chain.detailed.QUICK_STATES", 400)
    monkeypatch.setattr("qgraph.solvers.chain.detailed.HURRIED_STATES", 400)
    monkeypatch.setattr("qgraph.solution.solution.USUAL_PRECISION", 0.03)
    monkeypatch.setattr("qgraph.solution.headroom._EVENTS", 100_000)
    monkeypatch.setattr("qgraph.planning.differences._MOST_SERVICES", 3e4)
    if request.node.get_closest_marker("deep"):
        return  # Its pilot runs and its plans are as long as a user's.
    monkeypatch.setattr("qgraph.simulation.evidence.pilot._USUAL_EVENTS", 300_000)
    monkeypatch.setattr("qgraph.simulation.evidence.pilot._EVENTS_IF_IN_DOUBT", 300_000)
    monkeypatch.setattr("qgraph.planning.candidates._SERVICES_FOR_A_PLAN", 1e6)
