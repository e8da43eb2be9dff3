import math
import warnings

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from networks import build, random_classes, ring, seeds, shop, tandem
from pytest import approx
from reference import BruteForce, hypoexponential_sf
from scipy import integrate, stats

import qgraph as qg


@pytest.mark.parametrize(
    "drains",
    [
        [1, 1, 1],
        [1, 1 + 1e-9, 1 - 1e-9],
        [1e-3, 1, 1e3, 1e3],
        np.geomspace(1, 1e6, 200),
        np.linspace(1, 2, 200),
    ],
)
def test_open_tandems_keep_their_tail_to_eight_digits(drains):
    rates = np.array(drains) + 0.5
    law = qg.solve(tandem(rates, arrival_rate=0.5)).travel_time(range(len(rates)))
    assert law.exact
    for level in (0.999, 0.3, 1e-12):
        t = law.isf(level)
        assert hypoexponential_sf(rates - 0.5, t) == approx(level, rel=1e-9, abs=0)
        assert law.sf(t) == approx(level, rel=1e-10, abs=0)


def test_two_hundred_equal_stops_are_erlang_in_both_tails():
    law, erlang = qg.solve(tandem([3] * 200)).sojourn_time(), stats.gamma(200, scale=0.5)
    times = np.array([[erlang.ppf(1e-12), 90], [100, erlang.isf(1e-12)]])
    for name in ("cdf", "sf", "pdf"):
        assert getattr(law, name)(times) == approx(getattr(erlang, name)(times), rel=1e-9, abs=0)
    assert (law.mean(), law.var(), law.ppf(1e-9)) == approx((100, 50, erlang.ppf(1e-9)))
    assert stats.kstest(law.rvs(4000, random_state=1), erlang.cdf).pvalue > 0.01
    assert (law.cdf(-1), law.sf(math.inf), law.ppf(0), law.ppf(1), law.sf(1e300)) == (
        0,
        0,
        0,
        math.inf,
        0,
    )


def test_multi_server_and_delay_ends_stay_exact():
    s = qg.solve(tandem([2, 1, 3, 4], servers=[math.inf, 2, 1, math.inf]))
    law = s.travel_time([0, 1, 2, 3])
    expected = 2 / 3 * hypoexponential_sf([2, 1, 2, 4], 5) + 1 / 3 * hypoexponential_sf(
        [2, 1, 1, 2, 4], 5
    )
    assert (law.exact, law.method, law.sf(5)) == (True, "product form", approx(expected))
    assert law.joint_cdf([1, math.inf, 0.5, 2]) == approx(
        (1 - math.exp(-2)) * (1 - math.exp(-1)) * (1 - math.exp(-8))
    )


def test_the_sojourn_in_a_tree_is_a_mixture_of_its_routes():
    s = qg.solve(shop())
    routes = {("web",): 0.2, ("web", "app"): 0.4, ("web", "app", "db"): 0.4}
    assert s.sojourn_time().exact
    assert s.sojourn_time().sf(0.2) == approx(
        sum(p * s.travel_time(r).sf(0.2) for r, p in routes.items())
    )


def test_a_ring_of_equal_stations_has_an_erlang_cycle():
    s = qg.solve(ring([0.5] * 10, 1000))
    erlang = stats.gamma(1009, scale=0.5)
    for law in (s.travel_time(range(10)), s.sojourn_time()):
        assert law.exact
        assert law.isf([0.01, 1e-12]) == approx(erlang.isf([0.01, 1e-12]), rel=1e-10)


@pytest.mark.parametrize(("fast", "population"), [(1.5, 200), (1e7, 3000)])
def test_a_closed_cycle_matches_its_laplace_transform(fast, population):
    rates = [1, 1, fast, 2]
    law = qg.solve(ring([1 / rate for rate in rates], population)).travel_time(range(4))

    def constant(s):
        table = [mp.mpf(1)] + [mp.mpf(0)] * (population - 1)
        for rate in rates:
            for n in range(1, population):
                table[n] += table[n - 1] / (rate + s)
        return table[-1] * mp.fprod(rate / (rate + s) for rate in rates)

    s, spread = mp.mpf(1) / law.std(), law.std() * np.linspace(-9, 9, 61)
    transform = integrate.trapezoid(
        law.pdf(law.mean() + spread) * np.exp(-float(s) * spread), spread
    )
    assert transform == approx(
        float(constant(s) / constant(mp.mpf(0)) * mp.exp(s * law.mean())), rel=1e-8
    )
    assert law.sf(law.isf(1e-12)) == approx(1e-12, rel=1e-8, abs=0)


def test_long_stiff_laws_by_inversion_match_a_convolution():
    law = qg.solve(ring([1, 1, 1e-7], 4000)).travel_time(range(3))
    erlang = stats.gamma(4001)
    for t in (erlang.ppf(1e-9), 4010, erlang.isf(1e-12)):
        assert (law.cdf(t), law.sf(t)) == approx((erlang.cdf(t), erlang.sf(t)), rel=1e-7, abs=0)


def test_the_joint_law_of_a_closed_route_is_a_mixture_of_erlang_products():
    s = qg.solve(ring([1, 0.5, 0.8], 5))
    seen = s.seen_on_arrival()
    expected = sum(
        seen.probability({0: x, 1: y})
        * stats.gamma(x + 1).cdf(3)
        * stats.gamma(y + 1, scale=0.5).cdf(1)
        for x in range(5)
        for y in range(5 - x)
    )
    assert s.travel_time([0, 1]).joint_cdf([3, 1]) == approx(expected)


@given(seeds, st.sampled_from(["closed", "mixed", "capacity-limited"]))
def test_two_stop_routes_of_several_classes_agree_with_a_brute_force_chain(seed, kind):
    G = random_classes(
        seed, kind, size=2, most=1 if kind == "mixed" else 2, switching=False, speeds=False
    )
    for node, data in G.nodes.items():
        data.update(discipline="fcfs", service_time=0.3 + 0.2 * node)
    s, chain = qg.solve(G), BruteForce(G, most=7)
    for name in s.classes:
        law = s.travel_time([0, 1], customer_class=name)
        assert law.exact
        assert law.sf([0.5, 3]) == approx(
            chain.travel_sf([0, 1], [0.5, 3], name), rel=1e-4 if kind == "mixed" else 1e-9
        )


@pytest.mark.parametrize(
    ("station", "mean", "variance"),
    [
        ({"service_time": 0.5, "discipline": "ps"}, 1, 2.5 / 1.5),
        ({"service_time": 0.5, "discipline": "lcfs-pr"}, 1, 3),
    ],
)
def test_laws_beyond_the_theory_match_two_moments_and_are_never_exact(station, mean, variance):
    s = qg.solve(build({"q": {"arrival_rate": 1, **station}}))
    with pytest.warns(qg.ApproximationWarning, match="'q'"):
        law = s.travel_time(["q"])
    assert (law.exact, law.mean(), law.var()) == (False, approx(mean), approx(variance))
    with pytest.raises(qg.NoExactMethodError):
        s.travel_time(["q"], method="exact")


@pytest.mark.parametrize(
    ("station", "mean", "variance"),
    [
        ({"service_time": 0.5, "service_scv": 0}, 0.75, 0.25**2 + 0.125 / 1.5),
        ({"service": stats.uniform(0, 1), "servers": math.inf}, 0.5, 1 / 12),
    ],
)
def test_one_station_with_a_formula_has_its_exact_law(station, mean, variance):
    law = qg.solve(build({"q": {"arrival_rate": 1, **station}})).travel_time(["q"])
    assert (law.exact, law.mean(), law.var()) == (True, approx(mean), approx(variance))


@given(seeds, st.sampled_from(["open", "closed", "mixed", "capacity-limited"]))
def test_the_mean_sojourn_obeys_littles_law_in_any_product_form_network(seed, kind):
    s = qg.solve(random_classes(seed, kind, most=4))
    with warnings.catch_warnings(action="ignore", category=qg.ApproximationWarning):
        assert s.sojourn_time().mean() == approx(s.total.response_time)


def test_a_fixed_route_is_timed_by_name():
    G = build({"A": {"service_rate": 10}, "B": {"service_rate": 8}})
    G.add_route("there", ["A", "B"], arrival_rate=2)
    G.add_route("back", ["A", "B", "A"], arrival_rate=1)
    s = qg.solve(G)
    assert s.travel_time("there").sf(1) == approx(hypoexponential_sf([6, 5], 1))
    with pytest.warns(qg.ApproximationWarning, match="comes back by 'A' → 'B' → 'A'"):
        assert s.travel_time("back").mean() == approx(2 / 6 + 1 / 5)


@pytest.mark.parametrize(
    ("route", "words"),
    [
        (["web", "apps"], "Did you mean 'app'"),
        (["web", "db"], "no such edge"),
        ([], "no stops"),
        ("webapp", "list"),
    ],
)
def test_a_bad_route_is_refused_with_the_cause(route, words):
    with pytest.raises(qg.InvalidNetworkError) as caught:
        qg.solve(shop()).travel_time(route)
    assert words in " ".join(str(caught.value).split())
