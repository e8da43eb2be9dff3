"""Work that is finished after a shift counts as time on duty."""

import math

import pytest
from networks import one
from pytest import approx

import qgraph as qg

SHIFTS = qg.Schedule({0: 3, 2: 1}, period=10)
# Three are on duty until their jobs end at 6, and one for the 4 that remain.
BUSY, ON_DUTY = 3 * 6, 3 * 6 + 4


def three_jobs(**more):
    return one(arrival_gap=qg.Replay([0, 0, 0], 10), service=[6], **more)


# With a backlog only three jobs start in each period, so it would never drain.
@pytest.mark.filterwarnings("ignore:The network has two regimes")
@pytest.mark.parametrize("length", [{"until": 10}, {"customers": 3000}])
def test_overtime_counts_in_the_utilization_of_servers(length):
    result = qg.simulate(three_jobs(servers=SHIFTS), seed=1, **length)
    assert result.utilization["a"] == approx(BUSY / ON_DUTY)
    assert result.mean_servers["a"] == approx(ON_DUTY / 10)


@pytest.mark.parametrize("users", [1, 2])
def test_overtime_counts_in_the_utilization_of_a_resource(users):
    G = three_jobs(needs="clerk")
    G.graph["resources"] = {"clerk": qg.Resource(SHIFTS)}
    if users == 2:
        G.add_node("b", service_time=0, needs="clerk")
        G.add_edge("a", "b", probability=1)
    result = qg.simulate(G, until=10, seed=1)
    assert result.resources["clerk"].utilization == approx(BUSY / ON_DUTY)
    clerk = qg.forecast(G, until=10, step=10, replications=2).resources["clerk"]
    assert (clerk.utilization[0], clerk.units[0]) == approx((BUSY / ON_DUTY, 1.4))


def test_a_forecast_counts_overtime_but_shows_the_servers_as_scheduled():
    day = qg.forecast(three_jobs(servers=SHIFTS), until=10, step=5, replications=2)
    assert day.utilization["a"] == approx([1, 3 / (3 + 4)])
    assert day.servers["a"] == approx([1.8, 1])


@pytest.mark.parametrize(("method", "error"), [("exact", 1e-6), ("simulation", 0.02)])
def test_overtime_lasts_until_the_first_of_two_exponential_services_ends(method, error):
    """Both are still at work at time t with chance exp(-2t), and the shift ends at once."""
    G = one(arrival_rate=1e-9, service_time=1, servers=qg.Schedule({0: 2, 1e-9: 1}))
    runs = {"replications": 5000} if method == "simulation" else {}
    day = qg.forecast(G, start={"a": 2}, until=3, step=3, method=method, **runs)
    busy, overtime = 2 * (1 - math.exp(-3)), (1 - math.exp(-6)) / 2
    assert day.utilization["a"][0] == approx(busy / (3 + overtime), rel=error)
