import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from networks import build, random_classes, random_network, ring, seeds, shop, tandem
from pytest import approx
from reference import BruteForce
from scipy import stats

import qgraph as qg
from qgraph.solvers.approximate import amva


def approximately(G, **options):
    with pytest.warns(qg.ApproximationWarning):
        s = qg.solve(G, **options)
    assert not s.exact
    return s


def test_linearizer_is_within_one_percent_in_the_median():
    errors = []
    for seed in range(30):
        G = random_classes(seed, ("closed", "mixed")[seed % 2], size=5, most=12, classes="abc")
        exact, rough = qg.solve(G), approximately(G, method="amva")
        errors.append(np.abs(np.asarray(rough.mean_number) / exact.mean_number - 1).max())
    assert np.median(errors) < 0.01
    assert max(errors) < 0.08


@given(
    seeds, st.sampled_from(["closed", "mixed", "capacity-limited"]), st.sampled_from([2, 40, 3000])
)
def test_amva_neither_overloads_nor_loses_customers(seed, kind, most):
    G, rng = random_classes(seed, kind, size=4, most=most), np.random.default_rng(seed)
    for data in G.nodes.values():
        data["service_scv"] = rng.choice([0, 0.5, 1, 8])
        data["service_time"] = {name: rng.uniform(0.1, 1) for name in "abo"}
    s = approximately(G, method="amva")
    for node, data in G.nodes.items():
        work = sum(m.throughput[node] * data["service_time"][name] for name, m in s.classes.items())
        assert work <= data["servers"] * max(data.get("speed", [1])) * (1 + 1e-9)
        assert s.mean_queue[node] >= 0
    if kind == "capacity-limited":
        assert s.total.mean_number <= G.graph["capacity"] * (1 + 1e-9)
    else:
        inside = sum(s.classes[name].total.mean_number for name in "ab")
        assert inside == approx(sum(G.graph["population"].values()))


def test_unequal_fcfs_rates_are_near_the_ordered_chain():
    G = ring([1, 1], {"a": 3, "b": 2}, [math.inf, 1])
    G.nodes[1]["service_rate"] = {"a": 5, "b": 1.5}
    s = approximately(G, method="amva")
    right = BruteForce(G).number(1, "a")
    assert s.classes["a"].mean_number[1] == approx(right, rel=0.1)
    assert qg.solve(G, method="exact").classes["a"].mean_number[1] == approx(right)


def test_twenty_classes_of_a_thousand_are_approximated_and_exact_is_refused():
    rng = np.random.default_rng(0)
    G = ring([1] * 100, dict.fromkeys(range(20), 1000))
    for data in G.nodes.values():
        data.update(discipline="ps", service_rate=dict(enumerate(rng.uniform(1, 10, 20))))
    s = approximately(G)
    assert s.total.mean_number == approx(20_000)
    assert max(s.utilization.values()) == approx(1, abs=2e-3)
    with pytest.raises(qg.TooLargeError, match="amva"):
        qg.solve(G, method="exact")


def test_an_iteration_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(amva, "_MOST_STEPS", 2)
    with pytest.raises(qg.ConvergenceError, match="did not settle"):
        qg.solve(ring([1, 2, 3], 50), method="amva")


@given(seeds)
def test_qna_is_exact_on_jackson_networks(seed):
    G = random_network(seed, "open")
    s = qg.solve(G, method="qna")
    assert s.exact
    assert np.asarray(s.mean_number) == approx(np.asarray(qg.solve(G).mean_number), rel=1e-10)


def test_qna_is_exact_on_one_mg1_or_mmck_station():
    G = build(
        {
            "q": {
                "arrival_rate": {"a": 0.2, "b": 0.5},
                "service": {"a": stats.uniform(0, 2), "b": [0.6]},
            }
        }
    )
    s = qg.solve(G)
    assert (s.exact, s.method) == (True, "qna")
    assert s.classes["b"].waiting_time["q"] == approx((0.2 * 4 / 3 + 0.5 * 0.36) / (2 * 0.5))
    G = build({"q": {"arrival_rate": 3, "service_rate": 1, "servers": 2, "capacity": 3}})
    s, law = qg.solve(G, method="qna"), np.array([1, 3, 4.5, 6.75]) / 15.25
    assert s.exact
    assert (s.total.loss_probability, s.mean_number["q"]) == approx((law[3], law @ np.arange(4)))
    assert s.number_distribution().pmf(1) == approx(law[1])


def test_qna_passes_regular_departures_on():
    G = tandem([1.1, 1.25])
    G.nodes[0]["service_scv"] = 0
    s = approximately(G, method="qna")
    assert s.mean_queue[0] == approx(1 / 1.1**2 / (2 * (1 - 1 / 1.1)))
    assert 1.5 < s.mean_queue[1] < 2.2  # Poisson input would give 3.2.
    with pytest.raises(qg.NoExactMethodError, match="means only"):
        s.number_distribution(1)


@given(seeds)
def test_qna_with_losses_conserves_customers_and_stays_near_the_chain(seed):
    G = random_network(seed, "open", size=3, load=1.4)
    for data in G.nodes.values():
        data["capacity"] = 5
    s = approximately(G, method="qna")
    offered = sum(rate for _, rate in G.nodes(data="arrival_rate", default=0))
    assert s.total.throughput == approx(offered * (1 - s.total.loss_probability))
    assert s.total.throughput == approx(qg.solve(G).total.throughput, rel=0.1)


def test_infinite_variance_is_refused_under_fcfs_and_harmless_under_ps():
    G = build({"q": {"arrival_rate": 0.1, "service": stats.pareto(1.5)}})
    with pytest.raises(qg.NoExactMethodError, match="infinite variance"):
        qg.solve(G, method="qna")
    G.nodes["q"]["discipline"] = "ps"
    assert qg.solve(G).mean_number["q"] == approx(0.3 / 0.7)


def test_a_method_that_does_not_fit_is_refused():
    with pytest.raises(qg.NoExactMethodError, match="not for open"):
        qg.solve(shop(), method="mva")
    with pytest.raises(qg.InvalidInputError, match="Did you mean 'jackson'"):
        qg.solve(shop(), method="Jakson")
