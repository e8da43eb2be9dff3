"""A whole counts in its own class, and each part in its class until the kit is complete."""

import pytest
from networks import one
from pytest import approx

import qgraph as qg


def workshop(into="bike", frame_at=0):
    """Every 10, wheels come at 1 and 4. A kit takes 2 to put together."""
    gaps = {"frame": qg.Replay([frame_at], 10), "wheel": qg.Replay([1, 4], 10)}
    return one(arrival_gap=gaps, service=[2], assemble=qg.Kit({"frame": 1, "wheel": 2}, into))


def run(G):
    return qg.simulate(G, until=999.5, replications=2, seed=1)


@pytest.mark.parametrize(("frame_at", "age", "waits"), [(0, 6, [4, 1.5]), (5, 6, [0, 2.5])])
def test_bikes_count_as_bikes_at_the_last_station(frame_at, age, waits):
    result = run(workshop(frame_at=frame_at))
    frame, wheel, bike = (result.classes[name] for name in ("frame", "wheel", "bike"))
    assert (bike.throughput["a"], bike.total.throughput) == approx((0.1, 0.1), rel=1e-3)
    assert (bike.utilization["a"], bike.response_time["a"]) == approx((0.2, 2), rel=1e-3)
    assert bike.total.response_time == approx(age)
    assert result.sojourn_time(customer_class="bike").mean() == approx(age)
    assert (frame.total.throughput, wheel.total.throughput) == approx((0.1, 0.2), rel=1e-3)
    assert [part.waiting_time["a"] for part in (frame, wheel)] == approx(waits)
    assert [part.total.response_time for part in (frame, wheel)] == approx(waits)
    for measure in ("throughput", "utilization", "mean_number"):
        shares = [getattr(each, measure)["a"] for each in (frame, wheel, bike)]
        assert sum(shares) == approx(getattr(result, measure)["a"])


def test_with_no_class_of_its_own_the_whole_is_the_first_part():
    classes = run(workshop(into=None)).classes
    assert classes["frame"].throughput["a"] == approx(0.1, rel=1e-3)
    assert classes["frame"].total.response_time == approx(6)
    assert classes["wheel"].throughput["a"] == 0


@pytest.mark.parametrize(("then", "time_as_bike"), [("bike", 6 + 3), ("parcel", 2)])
def test_bikes_count_as_bikes_when_they_go_on(then, time_as_bike):
    G = workshop()
    G.add_node("b", service=[3])
    G.add_edge("a", "b", probability={("bike", then): 1})
    bike = run(G).classes["bike"]
    assert (bike.throughput["a"], bike.total.throughput) == approx((0.1, 0.1), rel=1e-3)
    assert bike.total.response_time == approx(time_as_bike)
