import math
import pickle
from fractions import Fraction

import mpmath as mp
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from networks import seeds
from pytest import approx
from scipy import linalg, sparse, stats

import qgraph as qg

Q3 = np.array([[-0.3, 0.3, 0], [0.5, -1, 0.5], [0.2, 0.4, -0.6]])


def generator(rates):
    return rates - sparse.diags_array(rates.sum(axis=1))


def line(size, up, down):
    return generator(
        sparse.diags_array([[up] * (size - 1), [down] * (size - 1)], offsets=[1, -1], dtype=float)
    )


def test_five_steps_of_a_two_state_chain():
    chain = qg.DTMC([[0.75, 0.25], [0.25, 0.75]])
    assert chain.transient(0, 5)[0] == approx(33 / 64)
    assert chain.n_step(5)[0, 0] == approx(33 / 64)
    assert chain.transient(0, 10**15)[0] == approx(0.5, rel=1e-13)


def test_stationary_laws_and_return_times_of_the_textbook():
    chain = qg.DTMC([[0.2, 0.2, 0.6], [0, 0.5, 0.5], [1, 0, 0]], "abc")
    assert np.asarray(chain.stationary()) == approx(np.array([5, 2, 4]) / 11)
    assert chain.return_time()["b"] == approx(11 / 2)
    assert chain.long_run_average({"a": 11}) == approx(5)
    assert np.asarray(qg.CTMC(Q3).stationary()) == approx(np.array([40, 18, 15]) / 73)


def test_every_way_to_give_a_chain_agrees():
    G = nx.DiGraph((i, j, {"rate": Q3[i, j]}) for i in range(3) for j in range(3) if Q3[i, j] > 0)
    jumps = [[0, 1, 0], [0.5, 0, 0.5], [Fraction(1, 3), Fraction(2, 3), 0]]
    for chain in (
        qg.CTMC(G),
        qg.CTMC(sparse.csr_matrix(Q3)),
        qg.CTMC.from_jumps([0.3, 1, 0.6], jumps),
        qg.CTMC.explore(0, lambda i: {j: Q3[i, j] for j in range(3) if j != i}),
    ):
        assert chain.matrix.toarray() == approx(Q3)
    assert qg.CTMC(Q3).embedded().matrix == approx(np.array(jumps, dtype=float))


def test_absorption_of_the_textbook():
    absorbed = qg.CTMC([[-3, 2, 1], [2, -3, 1], [0, 0, 0]]).absorption()
    assert absorbed.fundamental == approx(np.array([[3, 2], [2, 3]]) / 5)
    assert np.asarray(absorbed.mean_time) == approx([1, 1])
    assert absorbed.time_per_state(0)[1] == approx(0.4)
    assert absorbed.time_distribution(0).sf(30) == approx(math.exp(-30), rel=1e-10, abs=0)


def test_steps_to_absorption_are_geometric():
    law = qg.DTMC([[0.9, 0.1], [0, 1]]).absorption().time_distribution(0)
    assert law.pmf([0, 1, 7]) == approx(stats.geom(0.1).pmf([0, 1, 7]))
    assert (law.mean(), law.var(), law.ppf(0.99)) == approx((10, 90, stats.geom(0.1).ppf(0.99)))


@pytest.mark.parametrize("order", ["rising", "falling", "shuffled"])
@pytest.mark.parametrize("dense", [True, False])
def test_rare_states_keep_their_relative_accuracy(order, dense):
    states = {"rising": np.arange(200), "falling": np.arange(200)[::-1]}.get(
        order, np.random.default_rng(1).permutation(200)
    )
    Q = line(200, 1e-3, 1).toarray()[np.ix_(states, states)]
    law = qg.CTMC(Q if dense else sparse.csr_array(Q), states.tolist()).stationary()
    expected = [float(mp.mpf(1e-3) ** n * (1 - mp.mpf(1e-3))) for n in range(100)]
    assert [law[n] for n in range(100)] == approx(expected, rel=1e-10, abs=0)
    assert min(law.values()) >= 0


def test_ruin_probabilities_span_a_hundred_orders_of_magnitude():
    Q = line(120, 1, 9).toarray()
    Q[[0, -1]] = 0
    wins = qg.CTMC(Q).absorption().probabilities[:, 1]
    assert wins == approx([(9**k - 1) / (9**119 - 1) for k in range(1, 119)], rel=1e-12, abs=0)


def test_a_reducible_chain_names_its_classes_and_has_a_limit_for_each_start():
    P = [[0, 0.25, 0.75, 0], [0, 1, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]]
    chain = qg.DTMC(P, ["start", "won", "x", "y"])
    with pytest.raises(qg.QGraphError, match=r"\{'won'\}; \{'x' and 'y'\}"):
        chain.stationary()
    assert [list(law.values()) for law in chain.stationary_laws()] == [
        [0, 1, 0, 0],
        [0, 0, 0.5, 0.5],
    ]
    assert list(chain.limit("start").values()) == approx([0, 0.25, 0.375, 0.375])
    assert chain.limit()[0] == approx([0, 0.25, 0.375, 0.375])
    assert (chain.period, chain.transient_states, chain.is_irreducible) == (2, ("start",), False)
    assert chain.hitting_probability("won")["start"] == 0.25
    assert list(chain.hitting_time(["won", "y"]).values()) == [1.75, 0, 1, 0]
    assert chain.hitting_time("won")["start"] == math.inf


def test_a_cycle_has_its_length_as_period():
    chain = qg.DTMC(nx.cycle_graph(6, create_using=nx.DiGraph))
    assert (chain.period, chain.stationary()[3]) == (6, approx(1 / 6))
    assert chain.transient(0, 6 * 10**9 + 2)[2] == 1
    assert chain.sample_path(4, 3, seed=0) == [4, 5, 0, 1]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: qg.DTMC([[0.9, 0.5], [0.1, 0.5]]), "columns sum to 1"),
        (lambda: qg.CTMC(Q3.T), "transposed"),
        (lambda: qg.DTMC([[0.5, 0.4], [0, 1]], "ab"), "'a' sums to 0.9"),
        (lambda: qg.DTMC([[1.5, -0.5], [0, 1]]), "negative"),
        (lambda: qg.CTMC([[1, -1], [1, -1]]), "negative"),
        (lambda: qg.DTMC([[math.nan, 1], [0, 1]]), "finite"),
        (lambda: qg.DTMC([[1, 0]]), "square"),
        (lambda: qg.DTMC(np.eye(2), "aa"), "twice"),
        (lambda: qg.CTMC(nx.DiGraph([(0, 1, {"weight": 2})])), "needs a 'rate'.*weight"),
        (lambda: qg.CTMC(Q3).transient(7, 1), "no state 7"),
        (lambda: qg.CTMC(Q3).transient(0, -1), "zero or more"),
        (lambda: qg.CTMC.explore(0, lambda n: [(n + 1, 1)], max_states=99), "more than 99"),
        (lambda: qg.BirthDeath(2, 2).stationary(), "unstable"),
    ],
)
def test_a_bad_chain_is_refused_with_the_cause(make, words):
    with pytest.raises(qg.QGraphError, match=words):
        make()


def test_rounding_error_in_a_row_is_accepted():
    assert qg.DTMC([[0.5 + 1e-15, 0.5], [0.5, 0.5 - 1e-15]]).stationary()[0] == approx(0.5)


@given(seeds)
def test_random_chains_agree_with_dense_linear_algebra(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2, 70))
    rates = rng.random((size, size)) * (rng.random((size, size)) < 0.2) + np.roll(
        np.eye(size), 1, 1
    )
    Q = rates - np.diag(rates.sum(axis=1))
    chain, law = qg.CTMC(Q), linalg.null_space(Q.T)[:, 0]
    law /= law.sum()
    assert np.asarray(chain.stationary()) == approx(law, rel=1e-9)
    assert np.asarray(chain.transient(0, 0.7)) == approx(linalg.expm(Q * 0.7)[0], abs=1e-13)
    assert np.asarray(chain.hitting_time(0))[1:] == approx(-linalg.inv(Q[1:, 1:]).sum(axis=1))
    backward = chain.reversed().matrix
    assert backward == approx(Q.T * law / law[:, None])
    assert chain.satisfies_kelly(3 * law, backward)
    assert not chain.satisfies_kelly(law + np.eye(size)[0])
    assert chain.cut_flow(0) == approx(law[1:] @ Q[1:, 0])


def test_reversibility():
    assert qg.CTMC(line(5, 1, 3)).is_reversible
    assert not qg.CTMC(Q3).is_reversible


@pytest.mark.parametrize("shape", [(150, 150), (16, 16, 16), (100_000,)])
def test_large_sparse_chains_of_independent_queues(shape):
    parts = [line(size, 1 + 0.1 * k, 1.5 if len(shape) > 1 else 1) for k, size in enumerate(shape)]
    Q, expected = sparse.csr_array((1, 1)), np.ones(1)
    for part in parts:
        Q = sparse.kronsum(part, Q)
        expected = np.kron(
            expected, (part.tocsr()[0, 1] / part.tocsr()[1, 0]) ** np.arange(part.shape[0])
        )
    chain = qg.CTMC(Q)
    assert np.asarray(chain.stationary()) == approx(expected / expected.sum(), rel=1e-8, abs=1e-15)
    assert sparse.issparse(chain.matrix)


def test_a_nearly_split_sparse_chain_weighs_its_halves_by_the_thread_between():
    half = sparse.kronsum(line(70, 1, 1), line(70, 1, 1))
    rates = sparse.block_diag([half, half], format="lil")
    rates.setdiag(0)
    rates[0, -1], rates[-1, 0] = 1e-30, 3e-30
    law = np.asarray(qg.CTMC(generator(rates.tocsr())).stationary())
    assert law == approx(np.repeat([0.75, 0.25], 4900) / 4900, rel=1e-10)


def test_rate_times_time_of_a_million():
    stiff = qg.CTMC([[-1e6, 1e6, 0], [1e6, -1e6 - 1, 1], [0, 0, 0]])
    exact = mp.expm(mp.matrix(stiff.matrix.tolist()))
    assert list(stiff.transient(0, 1).values()) == approx(
        [float(exact[0, k]) for k in range(3)], rel=1e-10
    )
    assert qg.CTMC(line(3000, 1, 2)).transient(0, 1e6)[0] == approx(0.5, rel=1e-10)


def test_birth_death_chains_finite_and_infinite():
    poisson = qg.BirthDeath(3, lambda n: n)
    assert poisson.stationary()[5] == approx(stats.poisson(3).pmf(5))
    assert poisson.transient(0, 0.4)[2] == approx(stats.poisson(3 * -math.expm1(-0.4)).pmf(2))
    assert pickle.loads(pickle.dumps(poisson)).stationary()[5] == approx(stats.poisson(3).pmf(5))
    assert list(qg.BirthDeath([1, 1], [2, 4]).stationary().values()) == approx(
        [8 / 13, 4 / 13, 1 / 13]
    )
    assert qg.BirthDeath(1, 1, capacity=4).stationary()[4] == approx(0.2)
    assert qg.BirthDeath(lambda n: max(2 - n, 0), 1).states == (0, 1, 2)
    assert not qg.BirthDeath(1, lambda n: 2 if n < 500 else 0.5).is_stable
    assert qg.BirthDeath(5, 0).transient(0, 40)[200] == approx(stats.poisson(200).pmf(200))


def test_a_seeded_path_repeats_and_spends_its_time_by_the_stationary_law():
    chain = qg.CTMC(Q3)
    path = chain.sample_path(0, 30_000, seed=3)
    assert path == chain.sample_path(0, 30_000, seed=3)
    times, states = zip(*path, strict=True)
    shares = np.bincount(states, np.diff([*times, 30_000])) / 30_000
    assert shares == approx(np.array([40, 18, 15]) / 73, abs=0.02)
