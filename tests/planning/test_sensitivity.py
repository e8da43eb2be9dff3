import copy
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from networks import build, random_classes, random_network, ring, seeds, tandem
from pytest import approx

import qgraph as qg

AT_A_STATION = (
    "throughput visits utilization mean_number mean_queue response_time waiting_time residence_time"
)
MEASURES = [(m, 1) for m in AT_A_STATION.split()]
MEASURES += [(m, None) for m in ("throughput", "mean_number", "response_time", "loss_probability")]


def lowered(G, effect, share):
    """The graph with one parameter lower, edited as a user would."""
    H = copy.deepcopy(G)
    data = (H.edges if effect.parameter == "probability" else H.nodes)[effect.where]
    key, factor = effect.parameter, 1 - share
    if key not in data:
        key, factor = "service_rate", 1 / factor
    if isinstance(data[key], dict):
        data[key][effect.customer_class] *= factor
    else:
        data[key] *= factor
    if key == "probability" and "population" in G.graph:
        for head in set(G[effect.where[0]]) - {effect.where[1]}:
            H.edges[effect.where[0], head][key] *= 1 + share * effect.value / (1 - effect.value)
    return H


def assert_matches_differences(G, measure, station):
    def value(H):
        s = qg.solve(H)
        return getattr(s.total, measure) if station is None else getattr(s, measure)[station]

    result = qg.sensitivity(G, measure, station=station)
    for effect in result:
        near, far = (value(lowered(G, effect, k * 1e-4)) for k in (1, 2))
        slope = (3 * value(G) - 4 * near + far) / (2e-4 * effect.value)
        assert effect.derivative == approx(slope, rel=1e-4, abs=1e-6), effect
    sizes = [abs(effect.elasticity) for effect in result]
    assert sizes == sorted(sizes, reverse=True)
    return result


@pytest.mark.parametrize(("measure", "station"), MEASURES)
@pytest.mark.parametrize("seed", range(4))
def test_the_adjoint_matches_finite_differences(seed, measure, station):
    G = random_network(seed, "open", size=4) if seed < 3 else random_classes(5, "open", size=3)
    assert assert_matches_differences(G, measure, station).method == "adjoint"


@given(seeds, st.sampled_from(["closed", "capacity-limited"]), st.sampled_from(MEASURES))
def test_other_networks_match_finite_differences_on_the_graph(seed, kind, measure):
    assert_matches_differences(random_network(seed, kind, size=3), *measure)


def test_a_percentile_can_be_the_measure():
    result = qg.sensitivity(tandem([4], arrival_rate=3), lambda s: s.sojourn_time().ppf(0.99))
    assert result.value == approx(math.log(100))
    assert [effect.elasticity for effect in result] == approx([4, 3], rel=1e-6)


def test_a_saturated_bottleneck_is_all_that_matters():
    result = qg.sensitivity(ring([1, 3, 2], 200), "throughput")
    assert (result[0].where, result[0].elasticity) == (1, approx(-1))
    assert result[1].elasticity == approx(0, abs=1e-6)


def test_the_sensitivities_of_an_approximation_are_labelled():
    G = build({"a": {"arrival_rate": 1, "service_time": 1, "service_scv": 4, "servers": 2}})
    with pytest.warns(qg.ApproximationWarning):
        assert not qg.sensitivity(G).exact


def test_differences_hold_near_saturation():
    G = build({"a": {"arrival_rate": 0.99999, "service_time": 1}})
    effects = qg.sensitivity(G, lambda s: s.total.response_time)
    slope = next(e.derivative for e in effects if e.parameter == "arrival_rate")
    assert slope == approx(1e10, rel=1e-3)
