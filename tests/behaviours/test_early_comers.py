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
