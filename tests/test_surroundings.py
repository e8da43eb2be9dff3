"""A failed cache or worker pool costs time, never the result."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

from networks import shop

import qgraph as qg

GRID = {"db.servers": [1, 2, 3]}


def test_an_executor_that_is_shut_down_or_cannot_pickle_changes_nothing():
    G, expected = shop(), qg.sweep(shop(), GRID).rows
    G.graph["lock"] = threading.Lock()
    with ProcessPoolExecutor(1) as processes:
        assert qg.sweep(G, GRID, executor=processes).rows == expected
    (closed := ThreadPoolExecutor()).shutdown()
    assert qg.sweep(G, GRID, executor=closed).rows == expected


def run(script, tmp_path):
    (tmp_path / "script.py").write_text(script)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, str(tmp_path / "script.py")]
    return subprocess.run(
        command, env=environment, capture_output=True, text=True, check=True
    ).stdout


def test_a_long_sweep_inside_a_pool_worker_carries_on(tmp_path):
    script = """
import multiprocessing, time
import qgraph as qg
from qgraph.planning import sweeps

def work():
    sweeps._WORTH_PROCESSES = 0
    G = qg.from_matrix([[0]], service_rates=2, arrival_rates=1)
    slow = {"slow": lambda s: time.sleep(1.1 * (s.utilization[0] == 0.5))}
    return len(qg.sweep(G, {"0.servers": [1, 2, 3]}, measures=slow))

if __name__ == "__main__":
    with multiprocessing.Pool(1) as pool:
        print(pool.apply(work))
"""
    assert run(script, tmp_path) == "3\n"


def test_a_damaged_or_unwritable_cache_is_passed_over(tmp_path):
    script = """
import os, pathlib, shutil
from qgraph.base.compiled import compiled

def double(x):
    return 2 * x

compiled(double)(1)
cache = pathlib.Path(os.environ["NUMBA_CACHE_DIR"])
for ending in ("nbc", "nbi"):
    (file,) = cache.rglob(f"*.{ending}")
    file.write_bytes(b"")
    print(compiled(double)(2))
late = compiled(double)
shutil.rmtree(cache)
cache.write_text("not a folder")
print(late(2))
"""
    assert run(script, tmp_path) == "4\n" * 3
