"""A sliver of a distribution below 0 is cut off, with a note; more is an error."""

import math

import numpy as np
import pytest
from networks import UNIT, one, with_edges
from pytest import approx
from scipy import stats

import qgraph as qg

FED = {"arrival_rate": 0.1, **UNIT}
HOMES = {
    "service": lambda law: one(arrival_rate=0.1, service=law),
    "arrival_gap": lambda law: one(arrival_gap=law, **UNIT),
    "patience": lambda law: one(**FED, patience={"default": law}),
    "time_to_failure": lambda law: one(**FED, time_to_failure=law, time_to_repair=1),
    "time_to_repair": lambda law: one(**FED, time_to_failure=50, time_to_repair=law),
    "setup": lambda law: one(**FED, setup=qg.Setup(law)),
    "backoff": lambda law: with_edges(
        {"a": FED, "b": UNIT}, [("a", "b", {"call": qg.Call(error=0.1, retries=1, backoff=law)})]
    ),
}


def found(G):
    return [f for f in qg.check(G).findings if "negative" in f.message]


@pytest.mark.parametrize("key", HOMES)
def test_any_time_is_cut_with_a_note_or_refused(key):
    (note,) = found(HOMES[key](stats.norm(3.1, 1)))
    assert (note.severity, note.code, note.nodes) == ("note", "cut-at-zero", ("a",))
    assert f"for {key} that is negative with probability 0.00097" in note.message
    assert qg.simulate(HOMES[key](stats.norm(3.1, 1)), until=100, seed=1).customers > 0
    (error,) = found(HOMES[key](stats.norm(3.08, 1)))
    assert error.severity == "error"
    assert key in error.message
    assert found(HOMES[key](stats.norm(7, 1))) == []


def test_gaps_with_a_sliver_below_zero_set_the_rate():
    G = one(arrival_gap=stats.norm(17.91, 3.16), service=stats.norm(0.5, 0.1))
    result = qg.simulate(G, seed=1)
    assert (result.throughput["a"], result.response_time["a"]) == approx((1 / 17.91, 0.5), rel=0.01)


NORMAL = stats.truncnorm(-3.2, math.inf, 3.2)
LOGISTIC = stats.logistic(8)


@pytest.mark.parametrize(
    ("given", "mean", "square"),
    [
        (stats.norm(3.2), NORMAL.mean(), NORMAL.moment(2)),
        (stats.Normal(mu=3.2), NORMAL.mean(), NORMAL.moment(2)),
        (stats.uniform(-0.005, 10.005), 5, 100 / 3),
        (stats.expon(-0.002, 4), 4, 32),
        (LOGISTIC, *(LOGISTIC.expect(f, lb=0, conditional=True) for f in (abs, np.square))),
        (stats.rv_discrete(values=([-9, 0, 4], [0.0004, 0.4998, 0.4998]))(), 2, 8),
    ],
)
def test_the_wait_is_that_of_pollaczek_and_khinchine_for_what_is_left(given, mean, square):
    solution = qg.solve(one(arrival_rate=0.1, service=given))
    assert solution.utilization["a"] == approx(0.1 * mean, rel=1e-7)
    assert solution.waiting_time["a"] == approx(0.1 * square / 2 / (1 - 0.1 * mean), rel=1e-7)
    assert solution.wait_distribution("a").cdf(0) == approx(1 - 0.1 * mean, rel=1e-6)


def test_the_distribution_is_the_truncated_one():
    G = one(arrival_rate=1, service=stats.norm(3.2), servers=math.inf)
    law, times, levels = qg.solve(G).sojourn_time(), [-1, 0, 0.1, 3, 6], [1e-4, 0.5, 0.999]
    for name in ("cdf", "sf"):
        assert getattr(law, name)(times) == approx(getattr(NORMAL, name)(times), abs=1e-9)
    assert law.ppf(levels) == approx(NORMAL.ppf(levels))
    assert qg.simulate(G, customers=50_000, seed=1).sojourn_time().cdf(0) == 0
