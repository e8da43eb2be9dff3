import os

from hypothesis import HealthCheck, settings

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
