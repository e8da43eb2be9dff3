"""What check() proves, held against a simulation on either side of the load where it flips.

QGRAPH_PAIRS=all tries every pair of ways to slow a station down or to speed it up, and
QGRAPH_TRIPLES=n tries n random triples.
"""

import itertools
import os
import random
import warnings

import numpy as np
import pytest
from results import assert_agree

import qgraph as qg
from qgraph.checks.analysis import analyse


def at(station, **attributes):
    return lambda G: G.nodes[station].update(attributes)


def needing(*stations, units=2, **options):
    def change(G):
        G.add_resource(name := "".join(stations), units, **options)
        for station in stations:
            G.nodes[station]["needs"] = [*G.nodes[station].get("needs", []), name]
            G.nodes[station].setdefault("servers", np.inf)

    return change


def calling(options=None, **callee):
    def change(G):
        G.add_station(name := f"db{len(G)}", service_time=0.7, **callee)
        G.add_edge("a", name, call=qg.Call(**options or {}))

    return change


def pool(G):
    G.graph["pools"] = {"p": {"stations": ["a", "b"], "size": 2}}


def keeping(G):
    G.add_resource("bed", 3)
    G.nodes["a"]["needs"] = [*G.nodes["a"].get("needs", []), qg.Need("bed", until="b")]


def two_classes(G):
    G.nodes["a"]["arrival_rate"] = {"x": 0.5, "y": 0.5}
    G.nodes["a"]["setup"] = qg.Setup(0.5, when="class")


CHANGES = {
    "a resource": needing("a"),
    "a shared resource": needing("a", "b"),
    "a quick resource": needing("a", "b", units=1, speed={"a": 2}),
    "a resource that is kept": keeping,
    "a call": calling(),
    "a call to many": calling(servers=9),
    "a call to a quick station": calling(servers=9, speed=[3]),
    "a call to a slow station": calling(servers=3, speed=[1, 0.4]),
    "a call that is refused": calling({"optional": True}, capacity=4),
    "a call that times out": calling({"timeout": 1, "cancel": True}),
    "a call that holds nothing": calling({"hold": False}),
    "a pool": pool,
    "changeovers": two_classes,
    "two servers": at("a", servers=2),
    "faster": at("a", speed=[1, 2]),
    "slower": at("a", speed=[1, 0.5]),
    "slower next": at("b", speed=[1, 0.4]),
    "breakdowns": at("a", time_to_failure=2, time_to_repair=1),
    "breakdowns next": at("b", time_to_failure=2, time_to_repair=2),
    "shifts": at("a", servers=qg.Schedule({0: 3, 10: 0}, period=20)),
    "shifts next": at("b", servers=qg.Schedule({0: 3, 10: 0}, period=20)),
    "sharing": at("a", discipline="ps", servers=1),
    "newest first": at("a", discipline="lcfs-pr", servers=1),
    "blocking": at("b", capacity=1, servers=1, when_full="block"),
    "batches": at("a", batch=qg.Batch(3, minimum=2)),
    "start-ups": at("a", setup=qg.Setup(1), servers=1),
    "a rate limit": at("a", limit=qg.RateLimit(0.8, 2)),
    "a wait for tokens": at("b", limit=qg.RateLimit(0.8, 2, wait=True)),
    "autoscaling": at("a", servers=qg.Autoscale(1, 3, 0.7, every=5)),
    "patience": at("a", patience=2),
    "a deadline": at("a", deadline=qg.Deadline(6, cancel=True)),
    "a loop": lambda G: G.add_edge("b", "a", probability=0.3),
}
USUAL = [
    *(("a shared resource", other) for other in ("faster", "slower", "breakdowns", "a call")),
    *(("a call to many", other) for other in ("slower", "newest first", "breakdowns")),
    ("a call to a quick station", "two servers"),
    ("a resource that is kept", "slower next"),
    ("breakdowns next", "patience"),
    ("slower next", "blocking"),
    ("a call", "newest first", "patience"),
    ("breakdowns", "sharing", "patience"),
]


def network(mix, rate):
    G = qg.Network()
    G.add_station("a", service_time=1, arrival_rate=1)
    G.add_station("b", service_time=0.55)
    G.add_edge("a", "b")
    for name in mix:
        CHANGES[name](G)
    given = G.nodes["a"]["arrival_rate"]
    G.nodes["a"]["arrival_rate"] = dict.fromkeys(given, rate / 2) if given != 1 else rate
    return G


def flips_at(holds):
    """The rates on either side of where this stops being so."""
    low, high = 0.02, 20
    while high > 1.03 * low:
        middle = (low * high) ** 0.5
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low, high


def growth(mix, rate):
    """Customers who pile up, as a share of those who come."""
    until = 30_000 / rate
    run = qg.forecast(network(mix, rate), until=until, step=until / 2, replications=2)
    inside = np.maximum(run.total.mean_number, sum(run.mean_number.values()))
    return (inside[2] - inside[1]) / 15_000


DEEP_PAIRS = 60


def mixes():
    deep = list(itertools.combinations(CHANGES, 2))
    if count := os.environ.get("QGRAPH_TRIPLES"):
        deep = random.Random(count).sample(list(itertools.combinations(CHANGES, 3)), int(count))
    elif not os.environ.get("QGRAPH_PAIRS"):
        deep = random.Random(1).sample(deep, DEEP_PAIRS)
    return [
        *USUAL,
        *(pytest.param(mix, marks=pytest.mark.deep) for mix in deep if mix not in USUAL),
    ]


@pytest.mark.parametrize("mix", mixes(), ids=" + ".join)
def test_a_model_with_no_finding_copes_and_an_unstable_one_does_not(mix):
    def codes(rate):
        return {(each.code, each.severity) for each in qg.check(network(mix, rate)).findings}

    def is_proven(rate):
        return not {code for code, _ in codes(rate)} & {"unstable", "may-be-unstable", "metastable"}

    if any(severity == "error" or code == "deadlock" for code, severity in codes(0.01)):
        assert mix not in USUAL
        return
    with warnings.catch_warnings(action="ignore"):
        if is_proven(rate := flips_at(is_proven)[0]):
            assert growth(mix, 0.93 * rate) < 0.01
        rate = flips_at(lambda rate: ("unstable", "error") not in codes(rate))[1]
        if ("unstable", "error") in codes(rate):
            assert growth(mix, 1.07 * rate) > 0.01


@pytest.mark.parametrize("mix", mixes(), ids=" + ".join)
def test_an_exact_answer_and_a_headroom_hold_in_a_simulation(mix, roughly):
    report = qg.check(G := network(mix, 0.3))
    if not report.ok or any(finding.code == "deadlock" for finding in report.findings):
        return
    with warnings.catch_warnings(action="ignore"):
        try:
            found, seen = qg.solve(G), qg.simulate(G, customers=40_000, seed=1)
        except qg.UnstableNetworkError:
            assert "may-be-unstable" in [finding.code for finding in report.findings]
            return
        if found.exact:
            assert_agree(found, seen)
        if (limit := 0.3 * found.headroom) < np.inf:
            assert growth(mix, 0.9 * limit) < 0.01
            assert analyse(G).workload.can_be_shed.any() or growth(mix, 1.1 * limit) > 0.01


def test_a_population_that_gives_up_while_a_batch_fills_is_a_leak():
    G = qg.Network(population=3)
    G.add_station("oven", service_time=1, servers=3, batch=qg.Batch(2, minimum=2), patience=1)
    G.add_station("back", service_time=1)
    G.add_edges_from([("oven", "back"), ("back", "oven")])
    assert "leak" in [finding.code for finding in qg.check(G).findings]


def test_a_rule_that_always_sheds_enough_leaves_no_limit(roughly):
    G = qg.Network()
    G.add_station("door", arrival_rate=0.5, service_time=0, servers=np.inf)
    G.add_station("desk", service_time=1)
    G.add_edge("door", "desk")
    G.nodes["door"]["admit"] = qg.Rule("number('desk') < 3")
    with warnings.catch_warnings(action="ignore"):
        assert qg.solve(G).headroom == np.inf
