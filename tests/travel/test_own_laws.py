import math
import pickle

import pytest
from networks import build, lognormal_services, one
from pytest import approx
from scipy import stats

import qgraph as qg


def delays(laws, *edges):
    stations = {k: {"service": law, "servers": math.inf} for k, law in enumerate(laws)}
    stations[0]["arrival_rate"] = 1
    return qg.solve(build(stations, [(k, k + 1, 1) for k in range(len(laws) - 1)] + list(edges)))


def test_delays_with_any_laws_add_up_exactly():
    law = delays([stats.gamma(0.7), [2], stats.gamma(2.5)]).travel_time([0, 1, 2])
    assert (law.exact, law.cdf(1.999)) == (True, 0)
    assert law.ppf([0.01, 0.5, 0.9999]) == approx(
        stats.gamma(3.2, 2).ppf([0.01, 0.5, 0.9999]), rel=1e-6
    )
    assert law.joint_cdf([1, 2, 3]) == approx(stats.gamma(0.7).cdf(1) * stats.gamma(2.5).cdf(3))
    assert pickle.loads(pickle.dumps(law)).cdf(4) == law.cdf(4)
    assert delays([[1, 2], [0.5, 10]]).sojourn_time().cdf([1.4, 1.5, 2.5, 11]).tolist() == [
        0,
        0.25,
        0.5,
        0.75,
    ]


def test_a_retried_delay_is_a_geometric_sum():
    law = delays([stats.gamma(2.5)], (0, 0, 0.4)).sojourn_time()
    assert law.exact
    assert law.sf(9) == approx(
        sum(0.6 * 0.4**n * stats.gamma(2.5 * (n + 1)).sf(9) for n in range(60)), rel=1e-5
    )


def test_a_lone_station_has_its_queues_laws():
    s, q = (
        qg.solve(one(arrival_rate=0.5, service=stats.lognorm(0.5))),
        qg.queue("M/G/1", arrival_rate=0.5, service=stats.lognorm(0.5)),
    )
    assert s.sojourn_time().exact
    assert s.sojourn_time().ppf(0.99) == q.sojourn_time().ppf(0.99)
    assert s.wait_distribution("a").sf(2) == q.wait_distribution().sf(2)


@pytest.mark.filterwarnings("ignore::qgraph.ApproximationWarning")
@pytest.mark.parametrize("seed", range(3))
def test_the_tail_of_lognormal_tiers_is_near_the_simulated_one(seed):
    G = lognormal_services(seed)
    law = qg.solve(G, method="qna").sojourn_time()
    assert not law.exact
    assert law.ppf(0.99) == approx(
        qg.simulate(G, customers=400_000, seed=1).sojourn_time().ppf(0.99), rel=0.1
    )


@pytest.mark.parametrize("discipline", ["ps", "lcfs-pr"])
def test_no_stay_is_shorter_than_its_own_constant_service(discipline):
    G = one(arrival_rate=0.45, service_time=1, service_scv=0, discipline=discipline)
    with pytest.warns(qg.ApproximationWarning):
        law = qg.solve(G).sojourn_time()
    seen = qg.simulate(G, customers=400_000, seed=1).sojourn_time()
    assert law.cdf(0.95) == approx(0, abs=1e-9)
    assert law.mean() == approx(1 / 0.55)
    assert law.ppf(0.99) == approx(seen.ppf(0.99), rel=0.1)
