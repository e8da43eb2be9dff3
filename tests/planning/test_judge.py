"""One judge: what a search returns passes verify() with a fresh seed, and what is beyond fails."""

import math
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from features import scaled, with_features
from networks import UNIT, one, with_edges
from pytest import approx

import qgraph as qg
from qgraph.checks.analysis import analyse
from qgraph.model import features
from qgraph.planning import candidates
from qgraph.solvers.chain import detailed
from qgraph.solvers.choice import Choice

pytestmark = pytest.mark.filterwarnings("ignore::qgraph.ApproximationWarning")

DELAY = {"servers": math.inf}
CHECKOUT = Path(__file__).parents[2] / "gallery" / "models" / "checkout.toml"
QUICK = ("capacity", "needs", "calls")


def codes(G):
    return [finding.code for finding in qg.check(G).findings]


def each_feature():
    deep = [pytest.mark.deep]
    return [pytest.param(name, marks=[] if name in QUICK else deep) for name in features.NAMES]


@pytest.mark.parametrize("name", each_feature())
def test_every_answer_passes_verify_with_a_fresh_seed(name, roughly):
    G, _ = with_features([name], seed=len(name))
    now = qg.simulate(G, customers=50_000, seed=1).total
    # Where customers are shed, the time alone could stay low at any load.
    targets = {"response_time": 1.4 * now.response_time, "loss": now.loss_probability + 0.1}
    targets |= {"abandonment": now.abandon_probability + 0.1, "utilization": 0.9}
    if name in ("batching", "kits"):  # Batches and kits fill sooner with more load.
        targets["response_time"] *= 2

    found = qg.max_load(G, **targets, budget=500_000, seed=2)
    assert 1 < found.factor < math.inf
    assert qg.verify(scaled(G, found.factor), **targets, seed=3)
    beyond = scaled(G, 1.1 * (found.factor + found.half_width))
    assert not qg.verify(beyond, **targets, budget=10**6, seed=3)

    # No server helps with a rate limit or a full line, or can join one that is divided by weights.
    is_stuck = name in ("limits", "unproven stability", "sharing")
    busier = scaled(G, found.factor) if is_stuck else beyond
    plan = qg.size_servers(busier, **targets, seed=4)
    assert plan.verified
    assert qg.verify(plan.network, **targets, seed=5)

    if not analyse(G).workload.can_be_shed.any():
        limit, any_time = qg.solve(G, seed=6).headroom, {"response_time": 1e9, "seed": 7}
        assert qg.verify(scaled(G, 0.85 * limit), **any_time)
        assert not qg.verify(scaled(G, 1.1 * limit), **any_time, budget=10**6)


@pytest.mark.parametrize("station", [UNIT, {"service_time": 1, "service_scv": 0.3, "patience": 5}])
def test_a_roster_passes_verify_with_a_fresh_seed(station):
    G = one(arrival_rate=qg.Schedule({0: 2, 20: 6}, period=40), **station)
    targets = {"wait": 0.2, "percentile": 0.8}
    roster = qg.size_servers(G, **targets, step=10, seed=1)
    assert qg.verify(roster.network, **targets, seed=2)
    assert qg.verify(scaled(roster.network, 1.3), **targets, seed=2).status == "missed"


@pytest.mark.deep
@pytest.mark.parametrize("name", features.NAMES)
def test_a_roster_for_each_feature_passes_verify_with_a_fresh_seed(name):
    G, _ = with_features([name], seed=len(name))
    G.add_station("desk", **UNIT, arrival_rate=qg.Schedule({0: 0.5, 10: 2}, period=20))
    G.add_edge("c", "desk", probability=1)
    targets = {"wait": {"desk": 0.2}, "percentile": 0.8}
    roster = qg.size_servers(G, **targets, stations=["desk"], step=10, seed=1)
    assert roster.verified
    assert qg.verify(roster.network, **targets, seed=2)
    assert not qg.verify(scaled(roster.network, 2), **targets, seed=2, budget=10**6)


def by_rule(rate=0.5):
    """M/M/1, in a form that only a simulation can answer."""
    return one(arrival_rate=rate, service=qg.Rule("exponential(1)"))


def decisions(**sampling):
    day = one(arrival_rate=qg.Schedule({0: 2, 20: 4}, period=40), service=qg.Rule("uniform(0, 2)"))
    closed = with_edges({"a": {"service": qg.Rule("uniform(0, 2)")}, "b": UNIT}, ["ab", "ba"])
    closed.graph["population"] = 2
    return [
        qg.verify(by_rule(), response_time=2.2, **sampling).to_dict(),
        qg.max_load(by_rule(), response_time=4, budget=200_000, **sampling).to_dict(),
        qg.size_servers(by_rule(), response_time=1.5, **sampling).achieved,
        qg.size_servers(day, wait=0.5, percentile=0.8, step=20, **sampling).achieved,
        qg.solve(by_rule(), **sampling).headroom,
        qg.compare({"a": by_rule(), "b": by_rule(0.6)}, customers=5000, **sampling).to_dict(),
        qg.sensitivity(by_rule(), **sampling).to_dict(),
        qg.sweep(by_rule(), {"arrival_factor": [1]}, simulate={"customers": 5000}, **sampling).rows,
        qg.population_curve(closed, **sampling).throughput.tolist(),
    ]


def test_every_decision_follows_its_seed_and_uses_its_executor(roughly):
    class Counting(ThreadPoolExecutor):
        tasks = 0

        def submit(self, *arguments, **options):
            self.tasks += 1
            return super().submit(*arguments, **options)

    alone = decisions(seed=1)
    with Counting(3) as threads:
        assert decisions(seed=1, executor=threads) == alone
    assert threads.tasks >= len(alone)
    assert all(ours != other for ours, other in zip(alone, decisions(seed=2), strict=True))


@pytest.mark.deep
def test_every_decision_is_the_same_on_a_dask_cluster(roughly):
    from distributed import Client, LocalCluster

    shape = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    shape["host"] = "127.0.0.1"
    with LocalCluster(**shape) as cluster, Client(cluster) as client:
        assert decisions(seed=1, executor=client) == decisions(seed=1)


def test_every_target_gets_a_row():
    stations = {"a": {"arrival_rate": 1, **UNIT, **DELAY}}
    stations["db"] = {"service_time": 0.8, "capacity": 50}
    stations["c"] = {"service_time": 0.5, "service_scv": 0}
    G = with_edges(stations, [("a", "db"), ("db", "c")])
    targets = {"loss": {"db": 1e-9, "a": 0.1}, "wait": {"c": 100}, "abandonment": 0.1, "error": 0.1}
    found = qg.verify(G, **targets, budget=300_000)
    assert {(each.target, each.station): each.status for each in found.targets} == {
        ("loss", "db"): "undecided",  # It loses 2.85e-6, which so short a run cannot see.
        ("loss", "a"): "met",
        ("wait", "c"): "met",
        ("abandonment", None): "met",
        ("error", None): "met",
    }
    assert not found
    overloaded = qg.verify(scaled(G, 10), **targets, budget=300_000)
    assert len(overloaded.targets) == len(found.targets)


@pytest.mark.parametrize("seeds", [6, pytest.param(60, marks=pytest.mark.deep)])
def test_losses_that_come_in_rare_clusters_are_not_taken_for_none(seeds):
    G = one(arrival_rate=0.9, **UNIT, admit=qg.Rule("number('a') < 68"))
    assert 0.1 * 0.9**68 / (1 - 0.9**69) > 2.5 * 3e-5
    wrong = [bool(qg.verify(G, loss=3e-5, budget=500_000, seed=seed)) for seed in range(seeds)]
    assert sum(wrong) <= seeds // 20


@pytest.mark.deep
@pytest.mark.parametrize("rate", [0.002, 0.008])
def test_the_limit_of_a_batch_server_on_a_long_loop(rate):
    G = one(arrival_rate=rate, batch=qg.Batch(64), service=qg.Rule("20 + 0.5 * batch"))
    G.add_edge("a", "a", probability=0.995)
    found, limit = qg.max_load(G), 64 / 52 / 200 / rate
    assert 0.98 * limit < found.factor < limit < found.factor + found.half_width


def test_a_rate_limiter_that_is_overloaded_must_shed_load():
    G = one(arrival_rate=10_200, service_time=0.001, **DELAY, limit=qg.RateLimit(10_000, 5000))
    assert 0.96 < qg.max_load(G, loss=0.001).factor <= 10_000 / 10_200 / 0.999


def test_a_service_time_from_a_rule_counts_where_a_station_sheds(roughly):
    G = one(arrival_rate=0.25, service=qg.Rule("exponential(2)"), patience=3)
    assert qg.solve(G).headroom == approx(2, rel=0.03)


def retried(scarce):
    """70 calls a second, of 40 ms, for which there are four of something."""
    G = with_edges({"a": {"arrival_rate": 70, "service_time": 0, **DELAY}}, [])
    if scarce == "servers":
        G.add_station("b", service_time=0.04, servers=4)
    elif scarce == "a resource":
        G.add_resource("connection", 4)
        G.add_station("b", service_time=0.04, needs="connection", **DELAY)
    else:
        G.add_station("b", service_time=0, servers=4)
        G.add_station("c", service_time=0.04, **DELAY)
        G.add_edge("b", "c", call=qg.Call())
    G.add_edge("a", "b", call=qg.Call(timeout=1, retries=2))
    return G


@pytest.mark.parametrize("scarce", ["servers", "a resource", "held threads"])
def test_retries_make_anything_scarce_metastable(scarce):
    assert codes(retried(scarce)) == ["metastable"]


@pytest.mark.deep
@pytest.mark.parametrize("scarce", ["servers", "a resource", "held threads"])
def test_the_highest_load_with_retries_has_not_collapsed(scarce):
    found = qg.max_load(G := retried(scarce))
    assert found.recovers_below == approx(100 / 70 / 3)
    assert 1 < found.factor < 1.4
    assert qg.verify(scaled(G, found.factor), error=0.01, seed=1)
    assert qg.verify(scaled(G, 1.4), error=0.01, seed=1).status == "missed"


def test_a_strict_verdict_is_undecided_by_any_caveat():
    metastable = retried("servers")
    slip = with_edges({"a": {"arrival_rate": 0.1, **UNIT}, "unfed": UNIT}, [])
    for G in (metastable, slip):
        with warnings.catch_warnings(action="ignore"):
            lenient, strict = (qg.verify(G, response_time=2, strict=s) for s in (False, True))
        assert (lenient.status, strict.status) == ("met", "undecided")
        assert lenient.notes == strict.notes != ()
    assert qg.verify(by_rule(), response_time=3, strict=True)
    assert qg.verify(metastable, response_time=0.01, strict=True).status == "missed"


def test_delays_carry_any_load():
    G = with_edges({name: {"service_time": 0.01, **DELAY} for name in "abc"}, [])
    G.nodes["a"]["arrival_rate"] = 1
    G.add_edges_from(["ab", "ac"], call=qg.Call(step=1))
    assert qg.max_load(G, travel_time=1).factor == math.inf
    with pytest.raises(qg.UnreachableTargetError, match="No load is light enough"):
        qg.max_load(G, travel_time=0.01)


def test_a_search_that_cannot_tell_says_so(monkeypatch):
    found = qg.max_load(by_rule(), response_time=10, budget=200_000)
    assert found.factor < 1.8 < found.factor + found.half_width
    assert "the simulation" in repr(found)
    monkeypatch.setattr(candidates, "_SERVICES_FOR_A_PLAN", 1e6)
    monkeypatch.setattr(candidates, "_EVENTS_FOR_A_SEARCH", 3e6)
    route = ["gateway", "cart", "orders", "database", "payment"]
    with pytest.raises(qg.UnreachableTargetError, match=r"used up its budget.*only 1\.0% to spare"):
        qg.size_servers(qg.read(CHECKOUT), route=route, travel_time=1.3)


def test_a_search_shows_its_progress(capsys):
    for search in (qg.verify, qg.max_load, qg.size_servers):
        search(by_rule(), response_time=3, progress=True)
        assert capsys.readouterr().err


@pytest.mark.parametrize("others", [[], ["b"]], ids=["alone", "shared"])
def test_the_bottleneck_names_the_resource_that_is_lacking(others):
    stations = {"a": {"arrival_rate": 0.8, **UNIT, **DELAY, "needs": "bed"}}
    stations |= {name: {"service_time": 0.1, **DELAY, "needs": "bed"} for name in others}
    G = with_edges(stations, [("a", name) for name in others])
    G.add_resource("bed", 1)
    found = qg.solve(G, precision=0.05)
    assert found.bottleneck_resource == "bed"
    assert "for want of 'bed'" in repr(found)
    assert "for want of 'bed'" in qg.max_load(G).limited_by
    assert qg.solve(one(arrival_rate=0.8, **UNIT)).bottleneck_resource is None


def test_that_some_can_be_cancelled_does_not_make_a_station_stable():
    deadline = {"arrival_rate": 0.1, **UNIT, "deadline": qg.Deadline(5, cancel=True)}
    fed = with_edges({"a": deadline, "b": {"arrival_rate": 1.5, **UNIT}}, ["ab"])
    hedged = with_edges({"a": {"arrival_rate": 1.5, "service_time": 0, **DELAY}, "b": UNIT}, [])
    hedged.add_edge("a", "b", call=qg.Call(hedge=2, cancel=True))
    assert codes(fed) == codes(hedged) == ["unstable"]
    fed.nodes["a"].update(arrival_rate=1.5, servers=9)
    fed.nodes["b"]["arrival_rate"] = None
    assert codes(fed) == []
    assert qg.simulate(fed, seed=1, customers=20_000).total.response_time < 5


def test_an_autoscaler_that_waits_for_more_than_full_load_never_scales():
    G = one(arrival_rate=3, **UNIT, servers=qg.Autoscale(1, 10, 1.0, 10))
    assert codes(G) == ["unstable", "never-scales"]
    assert codes(scaled(G, 0.1)) == ["never-scales"]


def test_a_load_that_is_too_light_for_its_batches_is_no_limit():
    G = one(arrival_rate=0.5, service=[1], batch=qg.Batch(10, minimum=10))
    found = qg.max_load(G, response_time=3, budget=300_000)
    assert 15 < found.factor < 20  # A full batch in each unit of time is ×20.
    assert "Lighter loads miss" in repr(found)
    assert qg.verify(scaled(G, found.factor), response_time=3, seed=1)


@pytest.mark.deep
@pytest.mark.parametrize("target", [2, 1.7])
def test_a_search_hurries_past_plans_that_it_cannot_judge(target):
    G = one(arrival_rate=5, **UNIT, time_to_failure=1000, time_to_repair=20)
    plan = qg.size_servers(G, response_time=target, seed=1)
    assert qg.verify(plan.network, response_time=target, seed=2)


def test_the_shortest_first_may_shed_the_rest():
    G = one(arrival_rate=3, **UNIT, discipline="srpt", patience=1)
    assert qg.check(G).ok
    assert qg.simulate(G, customers=50_000, seed=1).total.mean_number < 5


@pytest.mark.parametrize("shift_starts", [0, 50])
def test_fixed_breakdowns_may_keep_to_the_shifts(shift_starts):
    """It is down from 50 to 100: for the whole of one shift, and never in the other."""
    servers = qg.Schedule({shift_starts: 1, 50 - shift_starts: 0}, period=100)
    down = {"time_to_failure": [50], "time_to_repair": [50]}
    for rate in (0.2, 0.4):
        G = one(arrival_rate=rate, **UNIT, servers=servers, **down)
        assert codes(G) == ["may-be-unstable"]
        assert bool(qg.verify(G, response_time=100, budget=10**5)) == (shift_starts == 0)


def test_a_chain_is_not_exact_without_its_rare_long_stalls(monkeypatch):
    monkeypatch.setattr(detailed, "QUICK_STATES", 2000)
    down = {"time_to_failure": 1e13, "time_to_repair": 1e7}
    G = with_edges({"a": {"arrival_rate": 0.5, **UNIT, **down}, "b": {"service_time": 0.1}}, ["ab"])
    assert qg.solve(G.subgraph("a").copy()).mean_number["a"] == approx(11, rel=1e-5)
    assert Choice(analyse(G).workload).exact() is None


def test_that_some_can_be_cancelled_does_not_free_a_deadlock():
    """Two services call each other and hold their threads. Only one entry sets a deadline."""
    entry = {"arrival_rate": 0.1, "service_time": 0, **DELAY}
    stations = {"hasty": entry | {"deadline": qg.Deadline(5, cancel=True)}, "patient": entry}
    stations |= {name: {"service_time": 0.1, "servers": 2} for name in "ab"}
    G = with_edges(stations, [])
    G.add_edges_from([("hasty", "a"), ("patient", "a"), ("a", "b")], call=qg.Call())
    G.add_edge("b", "a", call=qg.Call(probability=0.2))
    assert "call-cycle" in codes(G)
    with pytest.raises(qg.InvalidNetworkError):
        qg.simulate(G, seed=1)
