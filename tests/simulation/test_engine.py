"""The engine itself: compiled and not, its limits, and what the new queue allows."""

import gc
import math
import signal
import threading

import pytest
from features import ADDED, with_features
from hypothesis import given
from hypothesis import strategies as st
from networks import UNIT, one, random_behaviours, seeds, shop, tandem, two_ranks
from pytest import approx

import qgraph as qg
from qgraph.base import compiled
from qgraph.engine import machine


@pytest.fixture
def reloaded():
    compiled.extension.cache_clear()
    yield
    compiled.extension.cache_clear()


def both_ways(G):
    """Uncompiled, the engine checks every index."""

    def run(is_compiled):
        compiled.extension.cache_clear()
        assert (compiled.extension() is not None) == is_compiled, "Build it: pip install -e ."
        try:
            found = qg.simulate(
                G, until=150, replications=2, seed=1, routes=[list(G)[:1]], log=True
            )
        except qg.InvalidNetworkError as error:
            return str(error)
        return found.to_dict(), list(found.log)

    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("QGRAPH_UNCOMPILED", "1")
            plain = run(is_compiled=False)
    finally:
        compiled.extension.cache_clear()
    assert run(is_compiled=True) == plain


@given(seeds, st.sampled_from(["open", "closed", "mixed"]))
def test_the_source_gives_the_compiled_numbers_and_keeps_within_its_tables(seed, kind):
    both_ways(random_behaviours(seed, kind))


@pytest.mark.parametrize("name", ADDED)
def test_so_it_does_for_each_feature(name):
    both_ways(G := with_features([name], 1)[0])
    assert "work" in qg.program(G)


def test_so_it_does_for_ties_overtime_hedges_and_early_comers():
    early = qg.Replay([0, 0.1, 0.3], 0.9, lateness=[-0.2, 0.1])
    G = one(arrival_gap=early, service=[0.1, 0.2], servers=qg.Schedule({0: 3, 0.3: 1}, 0.9))
    G.add_node("b", service=[0.1, 0.3, 0.4], servers=math.inf)
    G.add_edge("a", "b", call=qg.Call(hedge=0.1, timeout=0.3, cancel=True))
    assert qg.check(G).ok
    both_ways(G)


def test_a_build_that_is_older_than_its_source_is_not_used(monkeypatch, reloaded):
    monkeypatch.setattr(compiled, "fingerprint", lambda: "changed")
    with pytest.warns(UserWarning, match="install qgraph again") as said:
        runs = [qg.simulate(shop(), until=1, seed=1) for _ in range(2)]
    assert len(said) == 1
    assert runs[0].customers > 0


def test_priorities_hold_in_the_queue_for_a_pool():
    G = two_ranks("priority")
    G.graph["pools"] = {"p": {"stations": ["a"], "size": 1}}
    run = qg.simulate(G, customers=500_000, seed=1)
    assert [run.classes[k].waiting_time["a"] for k in ("gold", "plain")] == approx(
        [4 / 3, 20 / 3], rel=0.05
    )


@pytest.mark.parametrize(("servers", "size"), [(math.inf, 11), (11, 13)])
def test_patience_runs_through_the_queue_for_a_pool(servers, size):
    G = one(arrival_rate=10, servers=servers, patience=2, **UNIT)
    G.graph["pools"] = {"p": {"stations": ["a"], "size": size}}
    run = qg.simulate(G, customers=500_000, seed=1)
    assert run.total.abandon_probability == approx(0.0652493, rel=0.03)
    assert run.service_level("a", 0.25) == approx(0.749966, abs=0.01)


@pytest.mark.filterwarnings("ignore::qgraph.UnusedInputWarning")
def test_no_one_is_lost_at_a_station_that_its_pool_keeps_from_filling():
    G = random_behaviours(8, "mixed")
    assert G.nodes["c"]["capacity"] == G.graph["pools"]["p"]["size"]
    run = qg.simulate(G, until=3000, seed=1, log=True)
    assert {row["outcome"] for row in run.log if row["station"] == "c"} == {"served", "abandoned"}


def test_a_run_of_a_stated_length_starts_empty_and_may_be_overloaded():
    G = one(arrival_rate=10, servers=math.inf, **UNIT)
    run = qg.simulate(G, until=2, precision=0.02, seed=1)
    assert run.mean_number["a"] == approx(10 * (1 - (1 - math.exp(-2)) / 2), rel=0.03)
    assert run.replications > 20
    assert qg.simulate(tandem([1], 3), until=1000, seed=1).total.throughput == approx(1, rel=0.03)
    with pytest.raises(qg.InvalidInputError, match="leave out customers"):
        qg.simulate(G, until=1, customers=100)


def test_tables_grow_up_to_their_limit(monkeypatch):
    assert qg.simulate(tandem([1], 100), until=100, seed=1).mean_number[0] == approx(4950, rel=0.02)
    monkeypatch.setattr(machine, "MOST_JOBS", 5000)
    with pytest.raises(qg.TooLargeError, match="inside at once"):
        qg.simulate(tandem([1], 100), until=100)


def test_a_run_gives_its_memory_back_without_the_garbage_collector(request):
    gc.collect()
    gc.disable()
    request.addfinalizer(gc.enable)
    qg.simulate(shop(), customers=20_000, seed=1)
    assert not any(isinstance(each, machine.Machine) for each in gc.get_objects())


def test_ctrl_c_stops_a_pilot_run(request):
    old = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, old))
    (timer := threading.Timer(0.2, signal.raise_signal, [signal.SIGINT])).start()
    with pytest.raises(KeyboardInterrupt):
        qg.simulate(tandem([1.00001]), customers=1e9, seed=1)
    timer.join()
