import copy
import math
from decimal import Decimal
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import build, random_classes, ring, shop
from scipy import stats

import qgraph as qg


def found(G):
    return [(f.severity, f.code, f.nodes) for f in qg.check(G).findings]


def text(G):
    return " ".join(str(qg.check(G)).split())


def test_a_sound_network_has_no_findings_whatever_else_it_carries():
    G = shop()
    G.nodes["db"].update(label="x", color="red", pos=(1, 2), server_type="big", serves="all", c=3)
    G.edges["web", "app"].update(weight=7, capacity=3)
    assert found(G) == []
    assert qg.check(G).ok


def test_a_trap_and_an_overload_are_both_reported_in_the_house_style():
    G = shop()
    G.nodes["web"]["arrival_rate"], G.nodes["web"]["servers"], G.nodes["app"]["servers"] = 120, 2, 2
    for name in ("retry", "audit"):
        G.add_station(name, service_time=1)
    G.add_edges_from(
        [("app", "retry", {"probability": 0.1}), ("retry", "audit"), ("audit", "retry")]
    )
    assert str(qg.check(G)) == (
        "error  trap      Customers who reach 'retry' or 'audit' never leave.\n"
        "                 They get in by 'app' → 'retry'. Give one of the two a way out: let its\n"
        "                 probabilities sum to less than 1.\n"
        "error  unstable  'db' gets 48 customers per unit time and can serve 40 (120%).\n"
        "                 Use 3 servers, or a service time below 0.0417."
    )
    with pytest.raises(qg.InvalidNetworkError) as caught:
        qg.solve(G)
    assert caught.value.report.findings[0].nodes == ("retry", "audit")
    assert not isinstance(caught.value, qg.UnstableNetworkError)


@pytest.mark.parametrize(
    ("G", "words"),
    [
        (nx.Graph([(1, 2)]), "undirected"),
        (nx.MultiDiGraph([(1, 2)]), "multigraph"),
        (nx.DiGraph(), "empty"),
        ("shop.toml", "qg.read"),
        (nx.DiGraph([(qg.OUTSIDE, 1)]), "not a station"),
    ],
)
def test_a_graph_of_the_wrong_kind(G, words):
    assert words in text(G)
    assert len(found(G)) == 1


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *[("service_time", v) for v in (-1, 1e-200, "0.1", True, math.inf, [1], 10**400, 1j)],
        *[("servers", v) for v in (0, 1.5, {"a": 1})],
        *[("speed", v) for v in (2, [], [1, 0], "12")],
        ("arrival_rate", -1),
        ("service_rate", 3),
        ("capacity", 1),
        ("discipline", "fastest"),
    ],
)
def test_a_bad_value_is_one_finding(key, value):
    G = shop()
    G.nodes["db"][key] = value
    assert found(G) == [("error", "bad-value", ("db",))]
    assert key in text(G)


@pytest.mark.parametrize(
    "law", [stats.norm(1, 1), stats.gamma, stats.pareto(0.5), [], [1, -1], 0.3]
)
def test_a_bad_service_law(law):
    assert found(build({"q": {"arrival_rate": 1, "service": law}})) == [
        ("error", "bad-value", ("q",))
    ]


@pytest.mark.parametrize(
    ("node", "key", "typed"),
    [
        ("db", "service_time", "service_Time"),
        ("db", "servers", "server"),
        ("app", "service_time", "mu"),
        ("web", "arrival_rate", "arival_rate"),
    ],
)
def test_a_near_miss_is_the_only_finding(node, key, typed):
    G = shop()
    G.nodes[node][typed] = G.nodes[node].pop(key)
    assert found(G) == [("error", "unknown-attribute", (node,))]
    assert "Did you mean" in text(G)


def test_a_near_miss_that_changes_nothing_is_a_warning():
    G = shop()
    G.nodes["app"]["server"] = 1
    assert found(G) == [("warning", "unknown-attribute", ("app",))]


@pytest.mark.parametrize("typed", ["weight", "prob"])
def test_weight_is_never_a_silent_probability_of_one(typed):
    G = shop()
    G.edges["web", "app"][typed] = G.edges["web", "app"].pop("probability")
    assert found(G) == [("error", "unknown-attribute", ("web",))]
    assert "'probability'" in text(G)


def test_a_typo_in_an_edge_names_the_station_that_was_meant():
    G = shop()
    G.remove_edge("web", "app")
    G.add_edge("web", "ap", probability=0.8)
    assert found(G) == [("error", "missing-service", ("ap",))]
    assert "did you mean 'app'" in text(G)


def test_faulty_rows():
    G = shop()
    G.edges["web", "app"]["probability"] = 30
    assert found(G) == [("error", "row-sum", ("web",))]
    assert "write 0.3 for 30%" in text(G)
    G = shop()
    G.add_edge("web", "db")
    assert found(G) == [("error", "missing-probability", ("web",))]


@pytest.mark.parametrize("tenth", [0.1, np.float32(0.1), Fraction(1, 10), Decimal("0.1")])
def test_ten_tenths_are_one_and_hide_no_trap(tenth):
    G = build({k: {"service_time": 0.01} for k in range(11)}, [(0, k, tenth) for k in range(1, 11)])
    G.nodes[0]["arrival_rate"] = 1
    assert found(G) == []
    G.add_edges_from((k, 0) for k in range(1, 11))
    assert found(G) == [("error", "trap", tuple(range(11)))]
    assert not qg.is_completely_open(G)


def test_a_load_of_exactly_one_is_unstable_despite_rounding():
    G = build({"q": {"arrival_rate": 49, "service_rate": 49}})
    assert "exactly 100%" in text(G)
    with pytest.raises(qg.UnstableNetworkError):
        qg.solve(G)
    assert qg.traffic(G)["q"] == 49


def test_closed_networks_that_leak_split_or_round():
    G = ring([1, 2, 3], 4)
    G.edges[1, 2]["probability"] = 0.5
    assert found(G) == [("error", "leak", (1,))]
    assert "sum to 0.5" in text(G)
    G.add_edges_from([(1, k, {"probability": 0.333}) for k in range(3)])
    assert found(G) == [("warning", "rounded", (1,))]
    with pytest.warns(qg.StructureWarning, match="rescaled"):
        assert qg.solve(G).visits[2] == pytest.approx(0.5)
    G = nx.disjoint_union(ring([1, 1], 3), ring([1, 1], 3))
    assert found(G) == [("error", "reducible", (0, 1, 2, 3))]
    assert "{0 and 1}; {2 and 3}" in text(G)


def test_a_population_needs_to_stand_alone():
    G = ring([1, 2], 4)
    G.nodes[0]["capacity"] = 3
    assert found(G) == [("error", "leak", (0,))]
    G.nodes[0]["capacity"], G.graph["capacity"] = 4, 9
    assert "both a population and a capacity" in text(G)
    G = shop()
    G.graph["population"] = 5
    assert found(G) == [("error", "bad-value", ())]
    assert "both a population and arrivals" in text(G)
    assert found(ring([1, 2], None)) == [("error", "no-arrivals", ())]


def two_classes():
    stations = {
        "cpu": {
            "arrival_rate": {"web": 1},
            "service_time": {"web": 0.1, "batch": 1},
            "discipline": "ps",
        },
        "disk": {"service_time": 0.2},
    }
    edges = [("cpu", "disk", {"web": 0.5, "batch": 1}), ("disk", "cpu", 1)]
    return build(stations, edges, population={"batch": 2})


def test_traps_and_leaks_name_their_class():
    G = two_classes()
    assert (found(G), qg.check(G).kind) == ([], "mixed")
    G.edges["cpu", "disk"]["probability"] = {"web": 1, "batch": 0.5}
    assert "Customers of class 'web' who reach" in text(G)
    assert "loses customers of class 'batch' at 'cpu'" in text(G)


@pytest.mark.parametrize("place", ["service", "edge"])
def test_a_class_typed_wrong_once_is_the_only_finding(place):
    G = two_classes()
    values = (
        G.nodes["cpu"]["service_time"]
        if place == "service"
        else G.edges["cpu", "disk"]["probability"]
    )
    values["bacth"] = values.pop("batch")
    assert found(G) == [("error", "unknown-attribute", ("cpu",))]
    assert "Did you mean 'batch'" in text(G)


def test_a_class_without_service_and_the_product_form_note():
    G = two_classes()
    G.nodes["disk"]["service_time"] = {"web": 0.1}
    assert found(G) == [("error", "missing-service", ("disk",))]
    G.nodes["disk"]["service_time"]["batch"] = 0.3
    assert found(G) == [("note", "not-product-form", ("disk",))]


def test_many_alike_findings_are_told_as_one():
    G = build({k: {"arrival_rate": 2, "service_rate": 1} for k in range(500)})
    assert found(G) == [("error", "unstable", tuple(range(500)))]


junk = st.recursive(
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers(-2, 3)
    | st.sampled_from(["a", "b", "ps", 0.5]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["a", "b", "o", ("a", "b"), "stops", "arrival_rate"]), inner, max_size=3
        )
    ),
    max_leaves=5,
)
KEYS = (
    "service_time service_rate service service_scv servers discipline speed capacity "
    "arrival_rate arrival_scv probability population reference routes"
)


@settings(max_examples=400)
@given(
    st.integers(0, 7),
    st.lists(st.tuples(st.sampled_from(KEYS.split()), junk), min_size=1, max_size=2),
)
def test_check_never_raises_and_never_changes_the_graph(seed, changes):
    G = random_classes(seed, ["open", "closed", "mixed", "capacity-limited"][seed % 4])
    for key, value in changes:
        on_graph = key in ("population", "reference", "routes")
        (G.edges[0, 1] if key == "probability" else G.graph if on_graph else G.nodes[0])[key] = (
            value
        )
    before = copy.deepcopy(G)
    report = qg.check(G)
    assert repr(nx.to_dict_of_dicts(G)) + repr(G.nodes(data=True)) == repr(
        nx.to_dict_of_dicts(before)
    ) + repr(before.nodes(data=True))
    assert all(finding.message and finding.hint for finding in report.findings)
