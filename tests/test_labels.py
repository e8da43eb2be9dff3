"""A pandas object goes by its labels wherever an array is accepted."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from networks import build, seeds, shop
from pytest import approx

import qgraph as qg

WEATHER = pd.DataFrame([[0.1, 0.9], [0.5, 0.5]], index=["sun", "rain"], columns=["rain", "sun"])


def test_columns_follow_the_rows_and_states_stay_numbered():
    chain = qg.DTMC(WEATHER)
    assert chain.stationary()[0] == approx(5 / 6)
    assert chain.long_run_average(pd.Series({"rain": 6, "sun": 0})) == approx(1)
    assert chain.transient(pd.Series({"rain": 0, "sun": 1}), 1)[0] == approx(0.9)
    assert qg.DTMC(WEATHER, ["rain", "sun"]).stationary()["sun"] == approx(5 / 6)
    assert chain.hitting_time(pd.Series({"rain": True, "sun": False}))[0] == approx(10)


def test_a_default_index_and_unrelated_labels_go_by_position():
    P = [[0.9, 0.1], [0.5, 0.5]]
    for frame in (pd.DataFrame(P), pd.DataFrame(P, index=["x", "y"], columns=["p", "q"])):
        chain = qg.DTMC(frame, [1, 0])
        assert chain.stationary()[1] == approx(5 / 6)
        assert chain.long_run_average(pd.Series([6, 0])) == approx(5)
        assert chain.long_run_average(pd.Series({"u": 6, "v": 0})) == approx(5)


@given(seeds)
def test_shuffling_labelled_arrays_changes_nothing(seed):
    rng, names = np.random.default_rng(seed), ["a", "b", "c", "d"]
    P = pd.DataFrame(rng.random((4, 4)) / 5, index=names, columns=names)
    rates = pd.Series(rng.uniform(20, 30, 4), index=names)
    expected = qg.solve(
        qg.from_matrix(P.to_numpy(), service_rates=rates.to_numpy(), arrival_rates=1)
    ).mean_number
    shuffled = P.loc[rng.permutation(names), rng.permutation(names)]
    options = {"service_rates": rates[rng.permutation(names)], "arrival_rates": 1}
    named = qg.solve(qg.from_matrix(shuffled, names=names, **options)).mean_number
    numbered = qg.solve(qg.from_matrix(shuffled, **options)).mean_number
    assert np.asarray(named) == approx(np.asarray(expected))
    assert list(numbered.values()) == approx([named[name] for name in shuffled.index])


def test_numbers_down_the_side_match_text_along_the_top():
    frame = WEATHER.set_axis([1, 2]).set_axis(["2", "1"], axis=1)
    assert qg.DTMC(frame).stationary()[0] == approx(5 / 6)


@pytest.mark.parametrize(
    "call",
    [
        lambda: qg.DTMC(WEATHER.set_axis(["rain", "fog"], axis=1)),
        lambda: qg.DTMC(WEATHER, ["sun", "fog"]),
        lambda: qg.DTMC(WEATHER).limit(pd.Series({"sun": 1, "fog": 0})),
        lambda: qg.from_matrix(WEATHER, service_rates=pd.Series({"sun": 1, "fog": 2})),
        lambda: qg.erlang_b(pd.Series({"sun": 1, "rain": 1}), pd.Series({"sun": 1, "fog": 2})),
    ],
)
def test_labels_that_match_in_part_are_refused(call):
    with pytest.raises(qg.InvalidInputError, match=r"only in part.*'fog'"):
        call()


def test_the_other_arrays_go_by_label_too():
    assert qg.erlang_b(pd.Series({"a": 1, "b": 2}), pd.Series({"b": 1, "a": 3})) == approx(
        [0.75, 0.2]
    )
    line = qg.BirthDeath(pd.Series({1: 1, 0: 2}), pd.Series({2: 4, 1: 1}))
    assert np.asarray(line.stationary()) == approx(np.array([1, 2, 0.5]) / 3.5)
    G = build({"a": {"arrival_rate": 1, "service_rate": 1, "speed": pd.Series({2: 2, 1: 1})}})
    assert qg.solve(G).probability({"a": 0}) == approx(1 / 3)
    law = qg.solve(shop()).travel_time(["web", "app"])
    assert law.joint_cdf(pd.Series({"app": 0.1, "web": 0.01})) == law.joint_cdf([0.01, 0.1])
    costs = pd.Series({"db": 5, "web": 1, "app": 2})
    assert qg.size_servers(shop(), utilization=0.9, cost=costs).cost == 8


def tandem(labels):
    return pd.DataFrame(np.eye(3, k=1), index=labels, columns=labels)


@pytest.mark.parametrize("labels", [["a", "b", "c"], [1, 2, 3]])
def test_a_dictionary_by_label_names_the_stations(labels):
    first, second, third = labels
    rates = {third: 5, second: 3, first: 2}
    G = qg.from_matrix(tandem(labels), service_rates=rates, arrival_rates={first: 1})
    assert dict(qg.solve(G).mean_number) == approx({first: 1, second: 1 / 2, third: 1 / 4})


def test_a_key_that_is_both_a_position_and_a_label_is_warned_of():
    P, options = tandem([1, 2, 3]), {"service_rates": 5, "arrival_rates": {1: 1}}
    with pytest.warns(qg.StructureWarning, match="with the label 2.*names=P.index"):
        G = qg.from_matrix(P, **options)
    assert dict(G.nodes(data="arrival_rate")) == {0: None, 1: 1, 2: None}
    assert qg.traffic(qg.from_matrix(P, names=P.index, **options)) == {1: 1, 2: 1, 3: 1}


@pytest.mark.filterwarnings("error")
def test_a_dictionary_by_position_keeps_the_stations_numbered():
    G = qg.from_matrix(tandem(["a", "b", "c"]), service_rates=5, arrival_rates={0: 1})
    assert qg.traffic(G) == {0: 1, 1: 1, 2: 1}


@pytest.mark.parametrize("index", [["C", "B", "A"], [" c", "b ", " a "], ["c", "B", "a"]])
def test_case_and_spaces_in_labels_do_not_matter(index):
    G = qg.from_matrix(tandem(["a", "b", "c"]), service_rates=pd.Series([3, 2, 1], index))
    assert dict(G.nodes(data="service_rate")) == {0: 1, 1: 2, 2: 3}


def test_labels_that_differ_only_in_case_stay_apart():
    rates = pd.Series([3, 2, 1], ["b", "A", "a"])
    G = qg.from_matrix(tandem(["a", "A", "b"]), service_rates=rates)
    assert dict(G.nodes(data="service_rate")) == {0: 1, 1: 2, 2: 3}


@pytest.mark.parametrize("more", [[], [("c", "b", 0)]])
def test_the_cure_for_a_pivot_that_lacks_a_row_or_a_column_runs(more):
    edges = pd.DataFrame([("a", "b", 1), ("b", "c", 0.5), *more], columns=["from", "to", "p"])
    scope = {"P": edges.pivot_table(index="from", columns="to", values="p")}
    with pytest.raises(qg.InvalidInputError) as caught:
        qg.from_matrix(scope["P"], service_rates=5)
    assert "to_numpy" not in str(caught.value)
    exec(str(caught.value).partition("a column: ")[2], scope)
    G = qg.from_matrix(scope["P"], service_rates=5, arrival_rates={"a": 1})
    assert qg.traffic(G) == {"a": 1, "b": 1, "c": 0.5}
