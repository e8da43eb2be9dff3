import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import qgraph as qg

LAWS = [
    stats.expon(scale=3),
    stats.gamma(5),
    stats.lognorm(1.2),
    stats.pareto(3.5),
    stats.uniform(1),
]


@pytest.mark.parametrize("truth", LAWS, ids=lambda law: law.dist.name)
def test_the_mean_and_the_tail_are_kept(truth):
    times = truth.rvs(20_000, random_state=1)
    law = qg.fit_law(times)
    assert law.mean() == approx(times.mean(), rel=1e-3)
    assert law.ppf(0.99) == approx(truth.ppf(0.99), rel=0.12)


def test_censored_times_are_longer_than_they_look():
    rng = np.random.default_rng(0)
    true, cut = rng.gamma(3, 2, 5000), rng.exponential(4, 5000)
    law = qg.fit_law(np.minimum(true, cut), censored=cut < true)
    assert (law.mean(), law.std()) == approx((6, 12**0.5), rel=0.07)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.floats(1e-6, 1e6), min_size=1, max_size=80))
def test_any_times_give_a_service_law_with_their_mean(times):
    G = qg.Network()
    G.add_station("a", arrival_rate=1, service=qg.fit_law(times), servers=np.inf)
    assert qg.solve(G).total.response_time == approx(np.mean(times), rel=1e-3)


@pytest.mark.parametrize("times", [[], [0, 0], [-1, 2], [np.nan], "abc"])
def test_other_things_are_refused(times):
    with pytest.raises(qg.InvalidInputError):
        qg.fit_law(times)
