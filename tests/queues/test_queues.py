import math

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, stats

import qgraph as qg


def test_mm1_has_a_geometric_count_and_an_exponential_sojourn():
    q = qg.queue("M/M/1", arrival_rate=3, service_rate=4)
    assert (q.mean_number, q.response_time, q.wait_probability) == approx((3, 1, 0.75))
    assert q.number_distribution().pmf(np.arange(9)) == approx(0.25 * 0.75 ** np.arange(9))
    assert q.sojourn_time().sf([1, 25]) == approx(np.exp([-1, -25]), rel=1e-10, abs=0)
    assert q.wait_distribution().ppf([0.2, 0.99]) == approx([0, math.log(75)])


def test_mm1k_is_uniform_at_a_load_of_one():
    q = qg.queue("M/M/1/9", arrival_rate=2, service_time=0.5)
    assert q.number_distribution().pmf(range(11)) == approx([0.1] * 10 + [0])
    assert (q.loss_probability, q.throughput, q.response_time) == approx((0.1, 1.8, 2.5))


@pytest.mark.parametrize("notation", ["M/M/inf", "m/m/∞", "M/D/inf"])
def test_infinite_servers_give_a_poisson_count(notation):
    q = qg.queue(notation, arrival_rate=500, service_time=2)
    assert q.number_distribution().sf([900, 1200]) == approx(
        stats.poisson(1000).sf([900, 1200]), rel=1e-10, abs=0
    )
    assert (q.utilization, q.waiting_time, q.sojourn_time().mean()) == (0, 0, approx(2))


@given(st.integers(1, 8), st.integers(0, 12), st.floats(0.05, 20), st.sampled_from([None, 1, 6]))
def test_finite_rooms_and_sources_agree_with_the_balance_equations(servers, room, load, extra):
    places = servers + room
    sources = None if extra is None else places + extra - 1
    births = np.array([load * (1 if sources is None else sources - n) for n in range(places + 1)])
    law = np.cumprod([1, *(births[n] / min(n + 1, servers) for n in range(places))])
    law /= law.sum()
    seen = law * births / (law @ births)
    q = qg.queue(
        "M/M/c/K",
        arrival_rate=load,
        service_rate=1,
        servers=servers,
        capacity=places,
        population=sources,
    )
    assert q.mean_number == approx(law @ np.arange(places + 1))
    assert q.throughput == approx(law[:-1] @ births[:-1])
    assert q.arrival_distribution().pmf(range(places + 1)) == approx(seen)
    assert q.loss_probability == approx(seen[-1])
    waits = [
        stats.gamma(n - servers + 1, scale=1 / servers).sf(0.8) for n in range(servers, places)
    ]
    assert q.wait_distribution().sf(0.8) == approx(seen[servers:-1] @ waits / seen[:-1].sum())
    assert q.sojourn_time().mean() == approx(q.response_time)


@pytest.mark.parametrize("servers", [1, 7, 170, 10_000, 1_000_000])
def test_erlangs_formulas_against_mpmath(servers):
    loads = servers + np.array([-0.9, -0.1, 2]) * math.sqrt(servers)
    with mp.workdps(40):
        loss = [mp.mpf(a) ** servers * mp.exp(-a) / mp.gammainc(servers + 1, a) for a in loads]
        wait = [
            servers * b / (servers - a * (1 - b)) for a, b in zip(loads[:2], loss, strict=False)
        ]
    assert qg.erlang_b(servers, loads) == approx(list(map(float, loss)), rel=1e-11)
    assert qg.erlang_c(servers, loads[:2]) == approx(list(map(float, wait)), rel=1e-11)


def test_a_load_that_is_one_rounding_below_the_servers():
    assert qg.erlang_b(35, math.nextafter(35, 0)) == approx(qg.erlang_b(35, 35))
    assert qg.erlang_c(35, math.nextafter(35, 0)) == approx(1)


def test_erlang_b_broadcasts_and_ignores_the_service_law():
    assert qg.erlang_b([[0], [1], [2]], [0, 1]).tolist() == [[1, 1], [0, 0.5], [0, approx(0.2)]]
    q = qg.queue("M/G/2/2", arrival_rate=1, service=stats.uniform(0, 2))
    assert (q.loss_probability, q.exact, q.sojourn_time().ppf(0.25)) == (
        approx(0.2),
        True,
        approx(0.5),
    )


def test_md1_waits_half_as_long_and_follows_erlangs_series():
    q = qg.queue("M/D/1", arrival_rate=0.9, service_time=1)
    assert q.waiting_time == approx(
        qg.queue("M/M/1", arrival_rate=0.9, service_time=1).waiting_time / 2
    )
    with mp.workdps(150):
        rate = mp.mpf(0.9)
        for t in (0.3, 2.5, 100.25):
            terms = (
                (rate * (k - t)) ** k / mp.factorial(k) * mp.exp(rate * (t - k))
                for k in range(int(t) + 1)
            )
            expected = float(1 - (1 - rate) * mp.fsum(terms))
            assert q.wait_distribution().sf(t) == approx(expected, rel=1e-9, abs=0)
    wait = q.wait_distribution()
    assert integrate.quad(wait.pdf, 0, 2.5, points=[1, 2])[0] == approx(wait.cdf(2.5) - 0.1)
    assert q.sojourn_time().ppf(0.9) == approx(1 + wait.ppf(0.9))


@pytest.mark.parametrize(
    "service", [stats.gamma(3, scale=0.2), stats.uniform(0, 1.2), [0.1, 0.2, 1.5]]
)
def test_mg1_count_has_the_pollaczek_khinchine_moments(service):
    second = np.mean(np.square(service)) if isinstance(service, list) else service.moment(2)
    q = qg.queue("M/G/1", arrival_rate=1, service=service)
    assert q.waiting_time == approx(second / 0.8)
    law, n = q.number_distribution(), np.arange(300)
    assert law.pmf(n) @ n == approx(0.6 + second / 0.8)
    assert law.pmf(n) @ n**2 == approx(law.var() + law.mean() ** 2)
    assert law.sf(n[:20]) == approx(1 - law.cdf(n[:20]), abs=1e-12)


def test_erlang_service_has_a_phase_type_wait():
    q = qg.queue("M/E3/1", arrival_rate=1, service_time=0.6)
    mean = 0.48 / 0.8
    third = stats.gamma(3, scale=0.2).moment(3)
    assert (q.wait_distribution().mean(), q.wait_distribution().var()) == approx(
        (mean, mean**2 + third / 1.2)
    )
    assert q.sojourn_time().mean() == approx(mean + 0.6)


def test_vacations_add_their_mean_residual():
    q = qg.queue("M/M/1", arrival_rate=1, service_time=0.5, vacation=stats.uniform(0, 3))
    assert q.waiting_time == approx(0.5 + 3 / (2 * 1.5))
    assert q.number_distribution().pmf(np.arange(200)) @ np.arange(200) == approx(2)


def test_dd1_time_averages_differ_from_arrival_averages():
    q = qg.queue("D/D/1", arrival_rate=1, service_time=0.5)
    assert (q.number_distribution().pmf(0), q.arrival_distribution().pmf(0)) == (0.5, 1)
    assert qg.queue("D/D/1", arrival_rate=1, service_time=0.9).mean_residual_service == approx(
        0.405
    )


def test_one_fast_server_beats_a_pool_which_beats_separate_queues():
    def times(rate):
        cases = [("M/M/1", rate, 4), ("M/M/4", rate, 1), ("M/M/1", rate / 4, 1)]
        return [
            qg.queue(name, arrival_rate=a, service_rate=s).response_time for name, a, s in cases
        ]

    fast, pool, apart = times(3)
    assert fast < pool < apart
    assert times(1e-7) == approx([0.25, 1, 1])


def test_ggc_is_labelled_and_near_the_exact_em1():
    with pytest.warns(qg.ApproximationWarning):
        q = qg.queue("G/M/1", arrival_rate=0.8, arrival_scv=0.5, service_rate=1)
    root = float(mp.findroot(lambda s: (1.6 / (2.6 - s)) ** 2 - s, 0.5))
    assert not q.exact
    assert q.waiting_time == approx(root / (1 - root), rel=0.03)
    with pytest.raises(qg.NoExactMethodError):
        q.sojourn_time()


@pytest.mark.parametrize(
    ("notation", "options", "words"),
    [
        ("M/M/2", {"arrival_rate": 2}, "Use 3 servers"),
        ("M/M", {}, "Kendall"),
        ("M/X/1", {}, "'X'"),
        ("M/M/c", {}, "servers="),
        ("M/M/3/2", {}, "in service too"),
        ("M/G/1", {}, "service_scv"),
        ("M/M/1", {"service_scv": 2}, "Write G"),
        ("M/M/1", {"service_time": 2}, "exactly one"),
        ("M/M/1", {"arrival_rate": math.nan}, "arrival_rate"),
        ("M/M/2", {"vacation_time": 1}, "M/G/1"),
    ],
)
def test_a_bad_queue_is_refused_with_the_cause(notation, options, words):
    with pytest.raises(qg.QGraphError, match=words):
        qg.queue(notation, **{"arrival_rate": 0.5, "service_rate": 1, **options})
