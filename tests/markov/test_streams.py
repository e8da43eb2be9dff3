import numpy as np
import pytest
from networks import build, random_network
from pytest import approx
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

import qgraph as qg

QUEUE = qg.BirthDeath(1.5, lambda n: min(n, 2))


def test_poisson_arrivals_see_time_averages():
    arrivals = QUEUE.stream(lambda x, y: y > x)
    assert arrivals.is_poisson_forward
    assert arrivals.rate == approx(1.5)
    assert np.asarray(arrivals.before()) == approx(np.asarray(QUEUE.stationary()))
    assert np.asarray(arrivals.before(0, 2)) == approx(np.asarray(QUEUE.transient(0, 2)))
    assert arrivals.after()[0] == 0
    assert arrivals.palm_probability(lambda x, y: x >= 2) == approx(2 * 0.75**2 / 1.75)


def test_departures_are_poisson_by_burke():
    departures = QUEUE.stream(lambda x, y: y < x)
    assert departures.is_poisson_backward
    assert not departures.is_poisson_forward
    assert departures.rate_at(5, 0) == approx(2)
    assert np.asarray(departures.after()) == approx(np.asarray(QUEUE.stationary()))


def test_arrivals_from_a_finite_source_are_not_poisson():
    arrivals = qg.BirthDeath([3, 2, 1], [1, 1, 1]).stream([(0, 1), (1, 2), (2, 3)])
    assert not arrivals.is_poisson
    assert list(arrivals.before().values()) == approx([1 / 5, 2 / 5, 2 / 5, 0])


def test_an_empty_stream_is_refused():
    with pytest.raises(qg.InvalidInputError, match="None of"):
        QUEUE.stream([(0, 2)])


@pytest.mark.parametrize("kind", ["closed", "capacity-limited"])
def test_the_arrival_theorem_holds_on_the_networks_chain(kind):
    G = random_network(5, kind, size=3, density=0)
    G.graph["population" if kind == "closed" else "capacity"] = 4
    moves = qg.to_ctmc(G).stream(lambda x, y: y[0] < x[0] and y[1] > x[1])
    seen = qg.solve(G).seen_on_arrival()
    for state, chance in moves.before().items():
        if state[0]:
            others = {0: state[0] - 1, 1: state[1], 2: state[2]}
            assert chance == approx(seen.probability(others), abs=1e-12)


def test_the_chain_confirms_which_flows_are_poisson():
    G = build(
        {
            "a": {"arrival_rate": 1, "service_rate": 12},
            "b": {"service_rate": 9},
            "c": {"service_rate": 9},
        },
        [("a", "b", 1), ("b", "a", 0.3), ("b", "c", 0.5)],
    )
    chain, out = qg.to_ctmc(G), qg.OUTSIDE
    for tail, head in [*G.edges, (out, "a"), ("b", out), ("c", out)]:
        change = [(node == head) - (node == tail) for node in G]
        stream = chain.stream(lambda x, y, change=change: np.subtract(y, x).tolist() == change)
        is_poisson = (tail, head) in qg.poisson_flows(G)
        # An inner flow passes neither test on the whole chain, so look at its gaps as well.
        assert stream.is_poisson == (is_poisson and out in (tail, head))
        quiet = sparse.coo_array(chain.matrix)
        counts = np.array(chain.states)
        quiet.data[(counts[quiet.col] - counts[quiet.row] == change).all(axis=1)] = 0
        no_event = expm_multiply(quiet.T.tocsr(), np.asarray(stream.after())).sum()
        assert (no_event == approx(np.exp(-stream.rate), rel=1e-8)) == is_poisson
