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


@pytest.fixture(autouse=True, scope="session")
def two_kernels():
    """Each kernel takes seconds to compile, so the tests use the plain one and the one with all."""
    from qgraph.simulation.kernel import build

    build.MOST_SWITCHES = 0


def pytest_collection_modifyitems(items):
    """One worker compiles the kernels while the other does sums, and then finds them cached."""
    sums = ("laws", "markov", "queues", "solvers", "topology", "travel")
    items.sort(
        key=lambda item: (
            "test_a_kernel_without" not in item.name,
            item.path.parent.name not in sums,
        )
    )
