"""Those who come before time 0 fare as they do when the same day starts later."""

import math

import pytest
from networks import one
from pytest import approx
from scipy import stats

import qgraph as qg


def day(G, until=60, **options):
    return qg.simulate(G, until=until, seed=1, **{"replications": 2, **options})


@pytest.mark.parametrize("servers", [1, math.inf])
def test_one_who_comes_ten_before_the_opening_waits_ten(servers):
    G = one(arrival_gap=qg.Replay([0], lateness=[-10]), service=[5], servers=servers)
    result = day(G, routes=[["a"]])
    assert (result.waiting_time["a"], result.total.response_time) == approx((10, 15))
    assert (result.sojourn_time().mean(), result.travel_time(["a"]).mean()) == approx((15, 15))
    assert (result.service_level("a", 9.9), result.service_level("a", 10)) == (0, 1)
    visit = day(G, log=True).log[0]
    assert (visit["arrival"], visit["start"], visit["end"]) == (-10, 0, 5)
    course = qg.forecast(G, until=60, step=30, replications=2)
    assert (course.waiting_time["a"][0], course.total.response_time[0]) == approx((10, 15))


@pytest.mark.parametrize("law", [stats.uniform(-10, 20), stats.Uniform(a=-10, b=10)])
def test_the_wait_before_the_opening_has_the_mean_of_its_distribution(law):
    G = one(arrival_gap=qg.Replay([0], lateness=law), service=[5])
    assert day(G, replications=2000).waiting_time["a"] == approx(0.5 * 5, rel=0.07)


@pytest.mark.parametrize("tick", [1, 0.1, 1 / 60, 0.007])
@pytest.mark.parametrize(("patience", "abandons"), [(10, 0), (9.999, 1)])
def test_one_whose_patience_ends_at_the_opening_is_served(tick, patience, abandons):
    gaps = qg.Replay([3 * tick], lateness=[-13 * tick])
    G = one(arrival_gap=gaps, service=[15 * tick], patience=[patience * tick])
    assert day(G, 60 * tick).total.abandon_probability == abandons


@pytest.mark.parametrize(("second", "lost"), [(1, 0.5), (3, 0), (4, 0)])
def test_an_early_comer_keeps_its_place_until_it_gives_up(second, lost):
    """The first is there from -10 to -7."""
    gaps = qg.Replay([0, second], lateness=[-10])
    total = day(one(arrival_gap=gaps, service=[15], patience=[3], capacity=1)).total
    assert (total.loss_probability, total.abandon_probability) == (lost, 1 - lost)


@pytest.mark.parametrize(("lateness", "is_idle"), [(-10, False), (10, True)])
def test_patience_has_an_effect_on_those_who_wait_for_the_opening(lateness, is_idle):
    G = one(arrival_gap=qg.Replay([0], lateness=[lateness]), service=[15], patience=[3], capacity=1)
    assert any("has no effect" in each.message for each in qg.check(G).findings) == is_idle


def test_mean_numbers_leave_out_the_time_before_the_opening():
    result = day(one(arrival_gap=qg.Replay([0], lateness=[-10]), service=[15], capacity=1), 15)
    assert (result.mean_number["a"], result.total.mean_number) == approx((1, 1))
    assert result.mean_queue["a"] == 0
    assert (result.response_time["a"], result.total.response_time) == approx((25, 25))


def test_a_second_visit_is_not_early():
    G = one(arrival_gap=qg.Replay([0], lateness=[-10]), service=[5])
    G.add_edge("a", "a", when=qg.Rule("now < 6"))
    assert day(G).waiting_time["a"] == approx((10 + 0) / 2)


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"capacity": 3},
        {"discipline": "priority", "priorities": ["p", "q"]},
        {"discipline": "lcfs"},
        {"discipline": "ps"},
        {"patience": [12]},
        {"patience": [10]},
        {"patience": [12], "capacity": 2},
        {"deadline": qg.Deadline(12, cancel=True), "capacity": 2},
        {"deadline": qg.Deadline(20)},
        {"deadline": qg.Deadline(24, cancel=True)},
        {"batch": qg.Batch(3)},
    ],
    ids=lambda more: " ".join(map(str, more.values())) or "plain",
)
def test_the_day_is_the_same_as_one_that_opens_later(more):
    def measures(opens):
        gaps = {
            "p": qg.Replay([opens, opens + 8], lateness=[-10]),
            "q": qg.Replay([opens, opens + 15], lateness=[-21]),
        }
        servers = qg.Schedule({0: 0, opens: 1}) if opens else 1
        G = one(arrival_gap=gaps, service={"p": [5], "q": [2]}, servers=servers, **more)
        result = day(G, opens + 60)
        total, waits = result.total, [result.classes[k].waiting_time["a"] for k in "pq"]
        return [*waits, total.loss_probability, total.abandon_probability, total.error_probability]

    assert measures(0) == approx(measures(100))
