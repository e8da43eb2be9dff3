"""Every pair of features: each number and verdict against a simulation, and against the others.

The usual tests try each feature in one pair, and the deep ones in several more.
QGRAPH_PAIRS=all runs every pair, and QGRAPH_PAIRS=2/3 the second third of them.
"""

import itertools
import math
import os
import random
import warnings

import numpy as np
import pytest
from features import scaled, with_features
from pytest import approx
from results import assert_agree

import qgraph as qg
from qgraph.checks.analysis import analyse
from qgraph.model import features
from qgraph.planning import candidates
from qgraph.planning.changes import copied
from qgraph.solution import headroom, solution
from qgraph.solvers.chain import detailed

DEEP_PAIRS = 160


def pairs():
    every = list(itertools.combinations(features.NAMES, 2))
    if wanted := os.environ.get("QGRAPH_PAIRS"):
        part, parts = map(int, wanted.replace("all", "1/1").split("/"))
        return [pytest.param(pair, marks=pytest.mark.deep) for pair in every[part - 1 :: parts]]
    names = random.Random(1).sample(features.NAMES, len(features.NAMES))
    hard = [("blocking", "batching"), ("sharing", "pools"), ("lcfs-pr", "called")]
    hard += [("paces", "service_rules"), ("replays", "admits"), ("speed", "needs")]
    usual = [*hard, *zip(names[::2], [*names[1::2], names[0]], strict=False)]
    deep = dict.fromkeys([*usual, *random.Random(2).sample(every, DEEP_PAIRS - len(usual))])
    return [*usual, *(pytest.param(pair, marks=pytest.mark.deep) for pair in deep)]


@pytest.mark.parametrize("name", features.NAMES)
def test_each_feature_in_the_code_has_a_model_that_uses_it(name):
    work = analyse(with_features([name], 1)[0]).workload
    assert name in features.features_of(work)
    assert features.features_of(work).keys() <= set(features.NAMES)


def check_waits(G, found, seen, station):
    law, observed = found.wait_distribution(station), seen.wait_distribution(station)
    assert law.mean() == approx(observed.mean(), rel=0.12, abs=0.01)
    for time in (0, 0.5):
        assert found.service_level(station, time) == approx(
            seen.service_level(station, time), abs=0.025
        )
    # The mean wait also counts those who give up, and service that is shared or interrupted.
    is_whole = G.nodes[station].get("discipline") not in ("ps", "lcfs-pr", "priority-pr", "srpt")
    is_whole &= not {"time_to_failure"} & G.nodes[station].keys()
    is_whole &= not (
        "limit" in G.nodes[station] and {"balking", "capacity"} & G.nodes[station].keys()
    )
    if is_whole and not seen.abandonment[station] and not seen.total.error_probability:
        assert observed.mean() == approx(seen.waiting_time[station], rel=0.02, abs=1e-3)
        if law.exact:
            assert law.mean() == approx(found.waiting_time[station], rel=1e-6, abs=1e-9)


def growth(G):
    """Customers who pile up, as a share of those who come."""
    run = qg.forecast(G, until=40_000, step=20_000, replications=2, method="simulation")
    inside = np.maximum(run.total.mean_number, sum(run.mean_number.values()))
    return (inside[2] - inside[1]) / (20_000 * run.arrival_rate["in"][1])


def check_headroom(G, found):
    if (limit := found.headroom) == math.inf:
        return
    below = scaled(G, 0.9 * limit)
    assert qg.check(below).ok
    assert growth(below) < 0.01
    if not analyse(G).workload.can_be_shed.any():
        assert growth(scaled(G, 1.1 * limit)) > 0.015


def check_plan(G, seen, station):
    level = min(seen.service_level(station, 0.2) + 0.02, 0.97)
    options = {"step": 10} if analyse(G).workload.behaviours.paces else {}
    try:
        plan = qg.size_servers(
            G, wait={station: 0.2}, percentile=level, stations=[station], max_servers=3, **options
        )
    except qg.UnreachableTargetError as error:
        if "No plan meets" in str(error):
            (H := copied(G)).nodes[station]["servers"] = min(3, G.nodes[station].get("capacity", 3))
            assert (
                qg.simulate(H, customers=40_000, seed=2).service_level(station, 0.2) < level + 0.015
            )
        return
    if plan.verified and options:
        later = qg.forecast(plan.network, until=200, step=10, replications=300, seed=2)
        assert (
            later.service_level(station, 0.2)[4:].reshape(-1, 2).mean(axis=0) > level - 0.03
        ).all()
    elif plan.verified:
        assert (
            qg.simulate(plan.network, customers=40_000, seed=2).service_level(station, 0.2)
            > level - 0.015
        )


@pytest.mark.parametrize("pair", pairs(), ids=" + ".join)
def test_a_pair_of_features(pair, monkeypatch, request):
    monkeypatch.setattr(detailed, "QUICK_STATES", 1500)
    monkeypatch.setattr(detailed, "HURRIED_STATES", 400)
    monkeypatch.setattr(solution, "USUAL_PRECISION", 0.04)
    monkeypatch.setattr(headroom, "_EVENTS", 250_000)
    monkeypatch.setattr(candidates, "_SERVICES_FOR_A_PLAN", 1e6)
    G, station = with_features(pair, sum(map(ord, "".join(pair))))
    if not (report := qg.check(G)).ok:
        codes = {finding.code for finding in report.findings if finding.severity == "error"}
        assert codes <= {"bad-fork", "bad-pair", "bad-need", "bad-value", "deadlock", "unstable"}
        assert codes != {"unstable"} or growth(G) > 0.001
        return
    with warnings.catch_warnings(action="ignore"):
        try:
            seen, found = qg.simulate(G, customers=60_000, seed=1), qg.solve(G)
        except qg.InvalidNetworkError:
            assert {"deadlock", "may-be-unstable"} & {finding.code for finding in report.findings}
            return
        if found.exact:
            assert_agree(found, seen)
        check_waits(G, found, seen, station)
        check_headroom(G, found)
        if request.node.get_closest_marker("deep") or features.has_parts(analyse(G).workload):
            check_plan(G, seen, station)
