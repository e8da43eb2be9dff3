"""A need for much at once is named where smaller ones can overtake it."""

import pytest
from networks import with_edges

import qgraph as qg

FIRST = {"order": ["big"]}


def cluster(big, small="node", **options):
    stations = {
        "big": {"arrival_rate": 0.01, "service_time": 1, "needs": big},
        "small": {"arrival_rate": 1, "service_time": 1, "needs": small},
    }
    return with_edges(stations, [], resources={"node": qg.Resource(4, **options)})


def starved(G):
    return [f for f in qg.check(G).findings if f.code == "starvation"]


@pytest.mark.parametrize(
    "G",
    [
        cluster(qg.Need("node", 4), **FIRST),
        cluster(qg.Need("node", 4)),
        cluster(["node", "node", "node"], qg.Need("node", 2), **FIRST),
        cluster(qg.Need("node", 4), qg.Need("node", wait=False), **FIRST),
        cluster(qg.Need("node", 4), qg.Need("node", keep_free=1), **FIRST),
        cluster(qg.Need("node", 4), preempt=True),
    ],
)
def test_a_large_need_among_small_ones_gets_a_warning(G):
    (finding,) = starved(G)
    assert (finding.severity, finding.nodes) == ("warning", ("big", "small"))
    assert "units of 'node'" in finding.message


@pytest.mark.parametrize(
    "G",
    [
        cluster("node", **FIRST),
        cluster(qg.Need("node", 2), qg.Need("node", 2), **FIRST),
        cluster(qg.Need("node", 4), order=["small"]),
        cluster(qg.Need("node", 4, wait=False), **FIRST),
        cluster(qg.Need("node", 4), preempt=True, **FIRST),
        cluster(qg.Need("node", 2), qg.Need("node", keep_free=1), **FIRST),
    ],
)
def test_there_is_none_where_nobody_is_passed_out_of_turn(G):
    assert starved(G) == []


def test_classes_at_one_station_can_starve_each_other():
    G = cluster({"wide": qg.Need("node", 4), "thin": "node"})
    G.remove_node("small")
    G.nodes["big"]["arrival_rate"] = {"wide": 0.01, "thin": 1}
    assert [finding.nodes for finding in starved(G)] == [("big",)]


def test_one_who_is_first_for_two_resources_is_passed_at_each():
    G = cluster(["node", "disk"], **FIRST)
    G.graph["resources"]["disk"] = qg.Resource(2, **FIRST)
    assert starved(G) == []
    G.add_node("copy", arrival_rate=1, service_time=1, needs="disk")
    (finding,) = starved(G)
    assert finding.nodes == ("big", "small", "copy")
