import math
import pickle
import signal
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import (
    build,
    bypass,
    random_classes,
    random_network,
    random_route,
    ring,
    seeds,
    shop,
    tandem,
)
from pytest import approx
from scipy import stats

import qgraph as qg

MEASURES = ("throughput", "utilization", "mean_number", "mean_queue", "response_time")
# Three half-widths are six standard errors, so chance alone all but never fails these tests.
SLACK = 3


def run(G, customers=60_000, **options):
    return qg.simulate(G, customers=customers, **{"seed": 1, **options})


def assert_agree(result, solution):
    pairs = [(result, result.half_width, solution)]
    pairs += [
        (result.classes[k], result.half_width.classes[k], m) for k, m in solution.classes.items()
    ]
    for seen, width, exact in pairs:
        for name in MEASURES:
            a, w, b = (np.asarray(getattr(m, name)) for m in (seen, width, exact))
            assert (np.abs(a - b) <= SLACK * w + 1e-4).all(), name
        for name, value in vars(exact.total).items():
            assert (
                abs(getattr(seen.total, name) - value) <= SLACK * getattr(width.total, name) + 1e-4
            )


def assert_same_law(observed, law, levels=(0.5, 0.9, 0.99)):
    low, high = observed.mean_interval()
    assert abs(observed.mean() - law.mean()) <= SLACK * (high - low) / 2
    low, high = observed.ppf_interval(levels)
    assert (np.abs(observed.ppf(levels) - law.ppf(levels)) <= SLACK * (high - low) / 2).all()


@given(seeds, st.sampled_from(["open", "closed", "capacity-limited"]))
def test_one_class_solvers_agree_with_the_simulator(seed, kind):
    G = random_network(seed, kind)
    assert_agree(run(G), qg.solve(G))


@given(seeds, st.sampled_from(["open", "closed", "capacity-limited", "mixed"]))
def test_bcmp_solvers_agree_with_the_simulator_whatever_the_service_law(seed, kind):
    G = random_classes(seed, kind)
    for data in G.nodes.values():
        if data["discipline"] != "fcfs":
            data["service_scv"] = [0, 0.5, 3][seed % 3]
    if qg.check(G).ok:
        assert_agree(run(G), qg.solve(G))


@given(seeds)
def test_the_chain_with_finite_rooms_agrees_with_the_simulator(seed):
    G = random_network(seed, "open", size=3, load=1.4)
    for data in G.nodes.values():
        data["capacity"] = 4
    assert_agree(run(G), qg.solve(G, method="ctmc"))


@settings(max_examples=15)
@given(seeds, st.sampled_from(["open", "closed", "capacity-limited"]))
def test_exact_travel_time_laws_agree_with_the_simulator(seed, kind):
    G = random_network(seed, kind, size=2 if kind == "open" else 3, load=0.4)
    route, s = random_route(G, seed, longest=3), qg.solve(G)
    r = run(G, routes=[route])
    assert_same_law(r.travel_time(route), s.travel_time(route, method="exact"))
    assert_same_law(r.sojourn_time(), s.sojourn_time(method="exact"))


def test_fixed_routes_are_timed_by_name_and_by_stops():
    G = build({"a": {"service_rate": 4}, "b": {"service_rate": 3}, "c": {"service_rate": 2}})
    G.add_route("long", ["a", "b", "c"], 1)
    G.add_route("short", ["b"], 0.5)
    r, s = run(G, routes=[["a", "b"], ["b"]]), qg.solve(G)
    assert_agree(r, s)
    assert_same_law(r.travel_time("long"), s.travel_time("long"))
    assert_same_law(r.travel_time(["a", "b"]), s.travel_time(["a", "b"]))
    assert_same_law(r.travel_time(["b"], customer_class="short"), stats.expon(scale=1 / 1.5))
    with pytest.raises(qg.InvalidInputError, match=r"routes=\[\['b', 'c'\]\]"):
        r.travel_time(["b", "c"])


@pytest.mark.parametrize(
    ("service", "second_moment"),
    [
        ({"service_time": 0.5, "service_scv": 0}, 0.25),
        ({"service_time": 0.5, "service_scv": 3}, 1.0),
        ({"service": stats.uniform(0, 1)}, 1 / 3),
        ({"service": [0.1, 0.4, 1.0]}, 0.39),
    ],
)
def test_any_service_law_waits_as_pollaczek_and_khinchine_say(service, second_moment):
    r = run(build({"q": {"arrival_rate": 1, **service}}), 200_000)
    assert r.waiting_time["q"] == approx(second_moment, abs=SLACK * r.half_width.waiting_time["q"])


def test_regular_arrivals_give_the_root_of_d_m_1():
    root = 0.5
    for _ in range(100):
        root = math.exp(-2 * (1 - root))
    r = run(build({"q": {"arrival_rate": 1, "arrival_scv": 0, "service_rate": 2}}))
    assert_same_law(r.sojourn_time(), stats.expon(scale=1 / (2 * (1 - root))))


def test_d_d_1_has_no_spread():
    G = build({"q": {"arrival_rate": 1, "arrival_scv": 0, "service_time": 0.5, "service_scv": 0}})
    r = run(G, 2000)
    assert (r.utilization["q"], r.mean_queue["q"]) == approx((0.5, 0))
    assert r.sojourn_time().ppf([0.01, 0.99]) == approx([0.5, 0.5])


def test_the_disciplines_differ_in_variance_as_theory_says():
    def variance(discipline):
        G = build({"q": {"arrival_rate": 0.5, "service_rate": 1, "discipline": discipline}})
        return run(G, 1_000_000).sojourn_time().var()

    # The exponential sojourn, Coffman's formula for sharing, and the busy period.
    assert [variance(d) for d in ("fcfs", "ps", "lcfs-pr")] == approx(
        [4, 4 * 2.5 / 1.5, 12], rel=0.05
    )


@pytest.mark.parametrize(("load", "customers"), [(0.8, 30_000)])
def test_95_percent_of_the_intervals_cover_the_exact_value(load, customers):
    G, hits = tandem([1 / load]), []
    number, p90 = load / (1 - load), math.log(10) * load / (1 - load)
    for seed in range(200):
        r = run(G, customers, seed=seed)
        low, high = r.sojourn_time().ppf_interval(0.9)
        hits.append(
            [abs(r.mean_number[0] - number) <= r.half_width.mean_number[0], low <= p90 <= high]
        )
    assert np.mean(hits, axis=0) == approx([0.95, 0.95], abs=0.045)


def test_a_single_replication_gets_intervals_from_batches():
    assert_agree(run(shop(), replications=1), qg.solve(shop()))


def test_a_seed_gives_one_result_on_any_number_of_workers():
    G = bypass()
    G.nodes[2].update(service_rate=None, service=stats.lognorm(0.5, scale=0.2))
    results = [run(G, 5000, executor=ThreadPoolExecutor(n)).to_dict() for n in (1, 5)]
    assert results[0] == results[1] == run(G, 5000).to_dict() != run(G, 5000, seed=2).to_dict()
    unseeded = run(G, 5000, seed=None)
    assert run(G, 5000, seed=unseeded.seed).to_dict() == unseeded.to_dict()


def test_precision_is_reached_or_its_absence_is_told():
    r = qg.simulate(shop(), precision=0.02, seed=1)
    assert r.converged
    assert all(r.half_width.mean_number[k] <= 0.02 * r.mean_number[k] for k in shop())
    for options in ({"precision": 0.001, "customers": 10_000}, {"precision": 1e-7}):
        with pytest.warns(qg.ApproximationWarning, match=r"needs about customers=\d+\.$"):
            assert not qg.simulate(shop(), seed=1, **options).converged


def test_a_warm_up_that_does_not_settle_is_told():
    with pytest.warns(qg.ApproximationWarning, match="still drifting"):
        assert not run(tandem([1.0001]), 1000, replications=4).converged


def test_a_long_line_fills_up_before_it_is_measured():
    G = tandem([2] * 300)
    r = run(G, 4000, replications=4)
    assert r.total.mean_number == approx(300, rel=0.1)
    with pytest.warns(qg.ApproximationWarning, match="still drifting"):
        run(tandem([1], 500, math.inf), 2000, warm_up=0)


def test_times_too_far_apart_for_the_clock_are_told_and_long_ones_stay_right():
    with pytest.warns(qg.ApproximationWarning, match="too coarse"):
        r = run(tandem([1e20, 2]))
    assert_same_law(r.sojourn_time(), stats.expon())


def test_an_unstable_model_is_refused_and_an_empty_one_is_zero():
    with pytest.raises(qg.UnstableNetworkError):
        qg.simulate(tandem([1]))
    assert run(ring([1, 2], 0)).total == qg.solve(ring([1, 2], 0)).total


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"precision": 5}, "0.05"),
        ({"customers": 3}, "20 or more"),
        ({"customers": 1e18}, "too long"),
        ({"routes": ["web", "app"]}, "each a list"),
        ({"routes": [["web", "dB"]]}, "Did you mean 'db'"),
        ({"executor": 4}, "Executor"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(qg.QGraphError, match=words):
        qg.simulate(shop(), **options)


def test_memory_does_not_grow_with_the_run():
    def peak(customers):
        tracemalloc.start()
        run(shop(), customers, replications=2, routes=[["web", "app"]])
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(20_000)
    assert peak(2_000_000) < 2 * peak(20_000)


def test_ctrl_c_stops_a_run_and_its_threads(request):
    # A job in a shell's background starts with the signal ignored.
    old = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, old))
    run(shop(), 5000)
    before = threading.active_count()
    timer = threading.Timer(0.3, signal.raise_signal, [signal.SIGINT])
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        run(shop(), 1e11)
    timer.join()
    assert threading.active_count() == before


def test_a_simulation_survives_pickling_with_its_laws():
    r = run(shop(), 2000)
    again = pickle.loads(pickle.dumps(r))
    assert again.sojourn_time().ppf(0.9) == r.sojourn_time().ppf(0.9)
    assert repr(again) == repr(r)
    assert r.sojourn_time().ppf_interval(0.99999)[1] == math.inf


@pytest.mark.parametrize(
    ("station", "words"),
    [
        ({"service_time": 1, "capacity": 60, "speed": [1] * 25 + [0.1]}, "two regimes"),
        ({"service": stats.lognorm(2, scale=math.exp(-2))}, "tail too heavy"),
    ],
)
def test_a_run_that_cannot_see_the_truth_is_not_converged(station, words):
    with pytest.warns(qg.ApproximationWarning) as doubts:
        assert not run(build({"a": {"arrival_rate": 0.5, **station}})).converged
    assert any(words in str(doubt.message) for doubt in doubts)
