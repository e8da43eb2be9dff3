"""Cut-offs that must not show, and chains on which plain solvers stall."""

import math
import pickle

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from networks import build, seeds, tandem
from pytest import approx
from scipy import sparse

import qgraph as qg
from qgraph.base.numerics import gth
from qgraph.base.numerics.dissection import Dissection


def test_the_last_listed_state_of_an_infinite_chain_has_the_right_answers():
    line, queue = qg.BirthDeath(9, 10), qg.to_ctmc(tandem([10], 9))
    restored = pickle.loads(pickle.dumps(qg.BirthDeath(lambda n: 9, 10)))
    for chain, state in ((line, int), (restored, int), (queue, lambda n: (n,))):
        top, empty = len(chain) - 1, [state(0)]
        assert chain.hitting_time(empty)[state(top)] == approx(top, rel=1e-9)
        assert chain.absorption(empty).mean_time[state(top)] == approx(top, rel=1e-9)
        assert chain.embedded().hitting_time(empty)[state(top)] == approx(19 * top, rel=1e-9)
        assert chain.holding_rates[state(top)] == 19
        assert chain.return_time()[state(top)] == approx(1 / (19 * 0.1 * 0.9**top), rel=1e-9)
        later = chain.transient(state(top), 5)
        assert np.asarray(later) @ np.ravel(list(later)) == approx(top - 5, rel=1e-10)
    assert max(n for _, n in line.sample_path(len(line) - 1, 3, seed=2)) >= len(line)


def test_targets_and_rewards_beyond_the_cut_count():
    line = qg.BirthDeath(1, 2)
    assert line.hitting_time([300])[0] == approx(2 * (2**300 - 1) - 300)
    assert line.hitting_time(lambda n: n >= 300)[0] == approx(2.0**301)
    assert line.long_run_average(lambda n: 1.8**n) == approx(5)


def test_two_unlimited_queues_drain_as_a_much_larger_chain_says():
    def moves(state):
        a, b = state
        return {
            (min(a + 1, 150), b): 1,
            (a - 1, min(b + 1, 150)): 4 * (a > 0),
            (a, b - 1): 3 * (b > 0),
        }

    right = qg.CTMC.explore((0, 0), moves).hitting_time([(0, 0)])
    for state, time in qg.to_ctmc(tandem([4, 3])).hitting_time([(0, 0)]).items():
        assert time == approx(right[state], rel=1e-8)


def test_an_unstable_chain_answers_fair_questions():
    crowd = qg.BirthDeath(9, lambda n: 0.75 * min(n, 3))
    assert crowd.absorption([3]).time_distribution(0).sf(1) == approx(0.0173839, rel=1e-5)
    ruin = qg.BirthDeath(2, 1)
    assert ruin.hitting_probability([0])[5] == approx(0.5**5)
    assert qg.BirthDeath(1, 1).hitting_probability([0])[5] == 1
    assert (ruin.hitting_time([1])[0], ruin.hitting_time([1])[2]) == (0.5, math.inf)


def test_a_start_may_already_be_absorbed():
    G = build({"a": {"arrival_rate": 1, "service_rate": 1, "servers": 2, "capacity": 4}})
    chain = qg.to_ctmc(G)
    until_full, law = chain.absorption([(4,)]), chain.stationary()
    for start in (law, np.asarray(law)):
        assert until_full.time_distribution(start).cdf([0, 10]) == approx(
            [1 / 23, 0.466618], rel=1e-5
        )
    assert until_full.time_distribution((4,)).mean() == 0
    steps = qg.DTMC([[0.5, 0.5], [0, 1]]).absorption().time_distribution([0.5, 0.5])
    assert steps.pmf([0, 1, 2]) == approx([0.5, 0.25, 0.125])


@pytest.mark.parametrize("parts", [12, 14])
def test_the_time_until_every_part_is_down_at_once(parts):
    def moves(state):
        return {state ^ 1 << i: 1 if state >> i & 1 else 0.1 for i in range(parts)}

    step, right = 0, 0
    for down in range(parts):
        step = (1 + down * step) / (0.1 * (parts - down))
        right += step
    assert qg.CTMC.explore(0, moves).hitting_time([2**parts - 1])[0] == approx(right, rel=1e-9)


@pytest.mark.parametrize(
    "half", [nx.grid_2d_graph(80, 80), nx.random_regular_graph(6, 12_000, seed=1)], ids=str
)
def test_a_walk_on_two_halves_with_a_thread_between_follows_the_degrees(half):
    one = nx.to_scipy_sparse_array(half, dtype=float)
    weights = sparse.lil_array(sparse.block_diag([one, 2 * one]))
    weights[0, len(half)] = weights[len(half), 0] = 1e-8
    degree = weights.sum(axis=1)
    walk = qg.DTMC(sparse.diags_array(1 / degree) @ weights.tocsr())
    assert np.asarray(walk.stationary()) == approx(degree / degree.sum(), rel=1e-9)


@settings(max_examples=8)
@given(seeds)
def test_sparse_elimination_agrees_with_dense_however_far_apart_the_rates(seed):
    rng = np.random.default_rng(seed)
    graph = nx.connected_watts_strogatz_graph(500, 4, rng.choice([0, 0.05, 1]), seed=seed)
    rates = nx.to_scipy_sparse_array(graph, dtype=float)
    rates.data = 10 ** rng.uniform(-4, 4, rates.nnz)
    leak, source, order = 1e-9 * (np.arange(500) == 7), rng.random(500), Dissection(rates)
    assert order.stationary() == approx(gth.stationary(rates.toarray()), rel=1e-10, abs=0)
    for transposed in (False, True):
        dense = gth.solve(rates.toarray(), leak.copy(), source, transposed)
        assert order.solve(leak, source, transposed) == approx(dense, rel=1e-10, abs=0)
