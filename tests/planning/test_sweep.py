import math
import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from networks import build, ring, shop, tandem
from pytest import approx
from scipy import stats

import qgraph as qg
from qgraph.planning import sweeps


def test_rows_hold_the_closed_form_and_mark_the_points_that_fail():
    G = tandem([2])
    result = qg.sweep(
        G, {(0, "arrival_rate"): [1, 2, -1], "0.service_time": [0.25, 0.5]}, route=[0]
    )
    assert [row["status"] for row in result] == ["ok", "ok", "ok", "unstable", "invalid", "invalid"]
    assert [row["response_time"] for row in result] == [approx(1 / 3), 1, 0.5, None, None, None]
    assert result[1]["p99"] == approx(math.log(100))
    assert "100%" in result[3]["message"]
    assert list(result.to_pandas()["0.service_time"]) == [0.25, 0.5] * 3
    assert G.nodes[0] == {"service_rate": 2, "arrival_rate": 1}


def test_every_kind_of_attribute_can_vary():
    def totals(G, grid, measure="throughput"):
        return [row[measure] for row in qg.sweep(G, grid)]

    assert totals(ring([1, 1], 1), {"population": np.arange(1, 4)}) == approx([1 / 2, 2 / 3, 3 / 4])
    assert totals(shop(), {"arrival_factor": [0.5, 1]}) == approx([20, 40])
    assert totals(shop(), {"web->app.probability": [0]}, "mean_number") == approx([0.4 / 0.6])
    G = build({"a": {"service_rate": 5}})
    G.add_route("r", ["a"], 1)
    assert totals(G, {("r", "arrival_rate"): [2, 3]}) == approx([2, 3])
    assert G.graph["routes"]["r"]["arrival_rate"] == 1


def test_a_measure_that_raises_costs_only_its_own_point():
    measures = {"odd": lambda s: 1 / (s.total.throughput - 2)}
    result = qg.sweep(tandem([4]), {"arrival_factor": [1, 2]}, measures=measures)
    assert [(row["status"], row["odd"]) for row in result] == [("ok", -1), ("failed", None)]


def test_simulated_points_carry_intervals():
    options = {"customers": 20_000, "seed": 1}
    result = qg.sweep(
        tandem([4]), {"arrival_factor": [2]}, measures=[(0, "utilization")], simulate=options
    )
    assert result[0]["0.utilization"] == approx(0.5, abs=3 * result[0]["0.utilization_half_width"])
    assert not result[0]["exact"]
    assert "±" in repr(result)


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        ({("db", "server"): [1]}, "Did you mean 'servers'"),
        ({("dB", "servers"): [1]}, "Did you mean 'db'"),
        ({("web", "db", "probability"): [1]}, "no edge"),
        ({"db.servers": 3}, "list of values"),
        ({"db.servers": range(2000), "web.servers": range(2000)}, "more than 1,000,000"),
    ],
)
def test_a_bad_grid_is_refused_before_the_work(grid, words):
    with pytest.raises(qg.QGraphError, match=words):
        qg.sweep(shop(), grid)


def test_a_process_pool_gives_the_serial_result():
    grid = {"db.servers": [1, 2, 3], "arrival_factor": [1, 1.5]}
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        assert qg.sweep(shop(), grid, executor=pool).rows == qg.sweep(shop(), grid).rows


def test_long_work_goes_to_local_processes(monkeypatch):
    def process(_):
        time.sleep(0.3)
        return os.getpid()

    monkeypatch.setattr(sweeps, "_WORTH_PROCESSES", 0)
    monkeypatch.setattr(sweeps, "local_cores", lambda: 2)
    result = qg.sweep(shop(), {"db.servers": range(1, 8)}, measures={"process": process})
    assert result[0]["process"] == os.getpid() != result[-1]["process"]


def test_a_dask_cluster_that_loses_a_worker_gives_the_serial_results():
    from distributed import Client, LocalCluster

    def kill_a_busy_worker(cluster, killed):
        while not killed:
            for worker in list(cluster.scheduler.workers.values()):
                if worker.processing and not killed:
                    killed.append(cluster.workers[worker.name].process.pid)
                    os.kill(killed[0], 9)
            time.sleep(0.005)

    options, grid = {"customers": 2_000_000, "seed": 3}, {"arrival_factor": [0.5, 1, 2]}
    serial, killed = qg.simulate(shop(), **options), []
    shape = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**shape) as cluster, Client(cluster) as client:
        threading.Thread(target=kill_a_busy_worker, args=(cluster, killed), daemon=True).start()
        assert qg.simulate(shop(), executor=client, **options).to_dict() == serial.to_dict()
        assert killed
        assert (
            qg.sweep(shop(), grid, executor=client.get_executor()).rows
            == qg.sweep(shop(), grid).rows
        )


def test_a_new_mean_stretches_the_law():
    G = qg.Network()
    G.add_station("a", arrival_rate=1, service=stats.lognorm(1.5, scale=0.1))
    (row,) = qg.sweep(G, {"a.service_time": [0.8]})
    assert row["response_time"] == approx(0.8 + 0.64 * math.exp(2.25) / 0.4)
