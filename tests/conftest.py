import os

from hypothesis import HealthCheck, settings

from qgraph.simulation.kernel import build

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=int(os.environ.get("QGRAPH_EXAMPLES", "25")),
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


# Each kernel takes seconds to compile, so the tests use two: the plain one, and the one with all.
build.MOST_SWITCHES = 0
