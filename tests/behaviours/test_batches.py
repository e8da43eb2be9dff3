"""How long a batch takes when those in it differ."""

import math

import pytest
from networks import one
from pytest import approx

import qgraph as qg


def oven(names=("bun", "loaf"), **more):
    """One of each comes every 100, and they are baked together."""
    gaps = {name: qg.Replay([0], 100) for name in names}
    return one(**{"arrival_gap": gaps, "batch": qg.Batch(2, 2), "servers": math.inf, **more})


def times(G):
    result = qg.simulate(G, until=2e6 - 1, replications=2, seed=1)
    return [each.response_time["a"] for each in result.classes.values()]


@pytest.mark.parametrize("names", [("bun", "loaf"), ("loaf", "bun")])
def test_a_batch_takes_the_longest_of_its_times(names):
    assert times(oven(names, service={"bun": [1], "loaf": [10]})) == approx([10, 10])


def test_a_class_that_is_not_in_the_batch_does_not_prolong_it():
    gaps = {"bun": qg.Replay([0, 0], 100), "loaf": qg.Replay([50, 50], 100)}
    assert times(oven(arrival_gap=gaps, service={"bun": [1], "loaf": [10]})) == approx([1, 10])


def test_the_longer_of_two_exponential_times_has_its_textbook_mean():
    longer = 1 + 2 - 1 / (1 + 1 / 2)
    assert times(oven(service_time={"bun": 1, "loaf": 2})) == approx([longer] * 2, rel=0.02)


@pytest.mark.parametrize(
    ("rule", "right"),
    [
        ("size", 10),
        ("size + batch", 13),
        ("exponential(1) + size", 11),
        ("uniform(0, size)", 5),
        (lambda customer, state, rng: customer.size + rng.exponential(), 11),
    ],
)
def test_a_rule_is_asked_for_each_customer_with_the_same_luck(rule, right):
    table = {"time": [0, 0, 0], "size": [9.9, 10, 1]}
    G = oven(arrival_gap=qg.Replay(table, 400), batch=qg.Batch(3, 3), service=qg.Rule(rule))
    assert times(G) == approx([right], abs=0.1)


def test_classes_with_the_same_time_share_one_draw_of_it():
    assert times(oven(service_time=1)) == approx([1, 1], rel=0.02)
    G = oven(("bun", "roll", "loaf"), service_time={"bun": 1, "roll": 1, "loaf": 1e-6})
    G.nodes["a"]["batch"] = qg.Batch(3, 3)
    assert times(G) == approx([1, 1, 1], rel=0.02)


def test_the_speed_of_a_resource_holds_for_the_whole_batch():
    G = oven(service={"bun": [1], "loaf": [10]}, needs="fan")
    G.graph["resources"] = {"fan": qg.Resource(speed={"a": 2})}
    assert times(G) == approx([5, 5])


def test_a_load_that_only_mixed_batches_make_too_heavy_is_not_called_stable():
    """Apart they would fill 60% of the oven's time, but nearly every batch holds a loaf."""
    G = one(arrival_rate={"bun": 2, "loaf": 0.4}, service={"bun": [1], "loaf": [10]})
    G.nodes["a"]["batch"] = qg.Batch(10)
    assert [finding.code for finding in qg.check(G).findings] == ["may-be-unstable"]
    with pytest.raises(qg.UnstableNetworkError, match="'a' keeps growing"):
        qg.simulate(G, seed=1)
