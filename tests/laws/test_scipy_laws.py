"""Any SciPy law has the right moments, transform and samples."""

import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import build
from pytest import approx
from scipy import integrate, stats
from scipy.stats._distr_params import distcont, distdiscrete

import qgraph as qg
from qgraph.laws.service import read_law

# SciPy takes seconds over each of these, and the last wraps round its own support.
SLOW = "ksone kstwo studentized_range gausshyper irwinhall poisson_binom zipf wrapcauchy"
NEEDS_NEW_STYLE = pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy 1.16")


def families():
    for name, shapes in distcont + distdiscrete:
        family = getattr(stats, name) if isinstance(name, str) else None
        if family is not None and name not in SLOW.split() and family.support(*shapes)[0] >= 0:
            yield family, shapes


def transform(law, s):
    """E exp(-sT), from the law's own distribution function."""
    if hasattr(law.dist, "pmf"):
        shift, plain = law.kwds["loc"], law.dist(*law.args)
        counts = np.arange(5000)
        return plain.pmf(counts) @ np.exp(-s * (counts + shift))
    edges = np.unique([0, *law.ppf([0, 0.01, 0.5, 0.99]), min(law.support()[1], 50 / s), 50 / s])
    parts = pairwise(edges)
    return sum(integrate.quad(lambda t: s * math.exp(-s * t) * law.cdf(t), *p)[0] for p in parts)


@settings(max_examples=25)
@given(st.sampled_from(list(families())), st.sampled_from([0, 0.3, 2.5]))
@pytest.mark.filterwarnings("ignore")
def test_each_family_gives_its_own_moments_transform_and_samples(member, shift):
    family, shapes = member
    law = family(*shapes, loc=shift)
    mean, variance = law.stats()
    if not 0 < variance < math.inf:
        return
    rate = 0.5 / mean
    queue = qg.queue("M/G/1", arrival_rate=rate, service=law)
    assert queue.waiting_time == approx(rate * (variance + mean**2), rel=1e-6)
    assert queue.number_distribution().pmf(1) == approx(0.5 / transform(law, rate) - 0.5, rel=1e-6)
    draws = read_law(law).sample(np.random.default_rng(1), 20_000)
    assert np.exp(-rate * draws).mean() == approx(transform(law, rate), abs=0.01)


def one_present(service):
    return qg.queue("M/G/1", arrival_rate=1, service=service).number_distribution()


def test_a_law_on_times_that_are_not_whole():
    law = stats.rv_discrete(values=([0.1, 0.25, 2], [0.5, 0.3, 0.2]))
    assert one_present(law).pmf(1) == approx(0.191081, rel=1e-5)
    assert one_present(law(loc=0.1)).pmf(1) == approx(
        one_present([0.2] * 5 + [0.35] * 3 + [2.1] * 2).pmf(1)
    )


def test_a_law_with_a_gap():
    count = one_present(stats.rv_histogram(([90, 0, 10], [0, 0.2, 5, 6]), density=False))
    assert count.sf(20) == approx(0.03233, abs=1e-5)
    assert count.pmf(np.arange(400)).sum() == approx(1, abs=1e-9)


def test_a_shifted_discrete_law_is_simulated_with_its_shift():
    G = build({"a": {"arrival_rate": 0.3, "service": stats.poisson(1, loc=0.5)}})
    assert qg.simulate(G, customers=100_000, seed=1).response_time["a"] == approx(2.386, rel=0.02)


@NEEDS_NEW_STYLE
def test_new_style_laws():
    delay = qg.queue("M/G/inf", arrival_rate=1, service=stats.Binomial(n=3, p=0.2))
    assert delay.sojourn_time().cdf(0.5) == approx(0.512)
    parts = [stats.Uniform(a=0, b=0.2), stats.Uniform(a=0, b=1) + 5]
    assert one_present(stats.Mixture(parts, weights=[0.9, 0.1])).sf(20) == approx(0.03233, abs=1e-5)
    cut = stats.truncate(stats.Normal(mu=0.5, sigma=0.5), lb=0)
    same = stats.truncnorm(-1, math.inf, loc=0.5, scale=0.5)
    assert one_present(cut).pmf(3) == approx(one_present(same).pmf(3))


def test_an_infinite_third_moment_is_infinite():
    assert one_present(stats.pareto(2.5, scale=0.3)).var() == math.inf
    assert read_law(stats.pareto(3.5)).third_moment == approx(7)


def test_a_law_whose_probabilities_deny_its_mean_is_not_called_exact():
    class Liar(type(stats.uniform)):
        def _stats(self):
            return 0.4, 1 / 12, 0, 0

    with pytest.raises(qg.NoExactMethodError, match="disagree with its mean"):
        one_present(Liar(a=0, b=1)()).pmf(1)


@pytest.mark.parametrize("by_class", [False, True])
def test_a_new_mean_stretches_the_law(by_class):
    for law, scv in ((stats.lognorm(1.5), math.expm1(2.25)), ([1, 3], 0.25), ([2], 0)):
        G = build({"a": {"arrival_rate": 1, "service": {"x": law} if by_class else law}})
        for grid in ({"a.service_time": [0.8]}, {"a.service_rate": [1.25]}):
            assert qg.sweep(G, grid)[0]["response_time"] == approx(0.8 + 1.6 * (1 + scv))


def test_a_general_law_with_an_scv_of_1_need_not_be_exponential():
    def queue(notation, **scvs):
        return qg.queue(notation, arrival_rate=0.5, service_time=1, **scvs)

    single = queue("M/G/1", service_scv=1)
    assert single.exact
    assert not single.wait_distribution().exact
    assert queue("M/G/2/2", service_scv=1).number_distribution().exact
    for notation, key in (("G/M/1", "arrival_scv"), ("M/G/2", "service_scv")):
        with pytest.warns(qg.ApproximationWarning):
            assert not queue(notation, **{key: 1}).exact
