from itertools import pairwise

import networkx as nx
import pytest
from hypothesis import given
from networks import build, seeds, shop, tandem

import qgraph as qg

OUT = qg.OUTSIDE


def by_definition(G, route):
    for u in range(len(route) - 1):
        reached = nx.descendants(nx.restricted_view(G, [route[u + 1]], []), route[u])
        if reached & set(route[u + 2 :]):
            return False
    return True


@given(seeds)
def test_overtaking_agrees_with_the_definition_on_every_route(seed):
    G = nx.gnp_random_graph(6, 0.15 + seed % 4 / 15, seed=seed, directed=True)
    routes = [[a] for a in G] + [
        p for a in G for b in G if a != b for p in nx.all_simple_paths(G, a, b)
    ]
    free = {tuple(route) for route in routes if by_definition(G, route)}
    for route in routes:
        path = qg.overtaking_path(G, route)
        assert (path is None) == (tuple(route) in free)
        if path:
            first, last = route.index(path[0]), route.index(path[-1])
            assert last > first + 1
            assert route[first + 1] not in path
            assert all(G.has_edge(*edge) for edge in pairwise(path))
    maximal = free - {route[1:] for route in free} - {route[:-1] for route in free}
    assert sorted(map(tuple, qg.overtake_free_routes(G))) == sorted(maximal)


def test_a_chain_of_a_hundred_thousand_stations():
    G = nx.path_graph(100_000, create_using=nx.DiGraph)
    G.nodes[0]["arrival_rate"] = 1
    assert qg.is_completely_open(G)
    assert qg.is_irreducible(G)
    assert qg.is_overtake_free(G, list(G))
    assert list(qg.overtake_free_routes(G)) == [list(G)]
    assert len(qg.poisson_flows(G)) == 100_001


def test_an_edge_of_probability_zero_is_no_edge():
    G = tandem([2, 2, 2])
    G.add_edge(0, 2, probability=0)
    assert qg.is_overtake_free(G, [0, 1, 2])
    G.edges[1, 2]["probability"] = 0
    assert not qg.is_irreducible(G)


def test_a_repeated_stop_is_its_own_witness():
    assert qg.overtaking_path(nx.DiGraph([(1, 2), (2, 1)]), [1, 2, 1]) == [1, 2, 1]


def test_openness_is_not_guessed_from_missing_probabilities():
    with pytest.raises(qg.InvalidNetworkError, match="missing-probability"):
        qg.is_completely_open(nx.DiGraph([(1, 2), (2, 1), (2, 2)]))


def test_with_feedback_the_exit_is_poisson_and_the_loop_is_not():
    G = qg.from_matrix([[0.5]], service_rates=[5], arrival_rates=[1])
    assert qg.poisson_flows(G) == {(OUT, 0), (0, OUT)}
    G.graph["capacity"] = 3
    assert qg.poisson_flows(G) == set()


def test_flows_after_a_general_station_are_not_poisson():
    G = shop()
    G.nodes["app"]["service_scv"] = 0
    assert qg.poisson_flows(G) == {(OUT, "web"), ("web", OUT), ("web", "app")}


@pytest.mark.parametrize(
    ("arcs", "independent"),
    [
        ([(1, 2), (1, 3)], True),
        ([(2, 3), (2, 4)], True),
        ([(4, OUT), (5, OUT)], True),
        ([(1, 2), (2, 4)], False),
        ([(2, 3), (5, OUT)], False),
    ],
)
def test_flows_are_independent_if_no_customer_crosses_two(arcs, independent):
    G = nx.DiGraph([(1, 2), (1, 3), (2, 3), (2, 4), (3, 5)])
    assert qg.are_independent_flows(G, arcs) is independent


def test_overtaking_is_judged_on_all_classes_moves():
    G = build({name: {"service_rate": 9} for name in "abc"})
    G.add_route("long", list("abc"), arrival_rate=1)
    assert qg.is_overtake_free(G, "long")
    G.add_route("short", list("ac"), arrival_rate=1)
    assert qg.overtaking_path(G, "long") == ["a", "c"]
