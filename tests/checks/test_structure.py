"""Slips in the topology that leave a model sound, or that hide behind other errors."""

import math
import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from networks import build, ring, shop
from pytest import approx

import qgraph as qg

pytestmark = pytest.mark.filterwarnings("ignore::qgraph.StructureWarning")
QUICK = {"service_time": 0.001}
FED = {"service_time": 0.001, "arrival_rate": 1}


def found(G):
    return [(f.severity, f.code, f.nodes) for f in qg.check(G).findings]


def text(G):
    return " ".join(str(qg.check(G)).split())


def line_with_a_route(**edge):
    G = build({"a": FED, "b": {"service_time": 0.5}})
    G.add_edge("a", "b", **edge)
    G.add_route("vip", ["a", "b"], arrival_rate=1.2)
    return G


def test_a_route_that_takes_over_an_edge_is_warned_of():
    G = line_with_a_route()
    assert found(G) == [("warning", "diverted", ("a",))]
    assert qg.check(G).findings[0].edges == (("a", "b"),)
    assert qg.solve(G).throughput["b"] == approx(1.2)
    assert "(110%)" in text(line_with_a_route(probability=1))
    assert found(line_with_a_route(probability=0)) == []


@pytest.mark.parametrize("ending", ["toml", "json", "graphml", "dot", "csv"])
@pytest.mark.parametrize(("edge", "count"), [({}, 1), ({"probability": 0}, 0)])
def test_a_diversion_and_its_cure_survive_a_file(edge, count, ending, tmp_path):
    qg.write(line_with_a_route(**edge), path := tmp_path / f"line.{ending}")
    assert len(found(qg.read(path))) == count


def test_a_diversion_names_the_class_that_comes_there():
    G = line_with_a_route()
    G.nodes["a"]["arrival_rate"] = None
    G.add_station("door", arrival_rate={"x": 1, "y": 1}, **QUICK)
    G.add_edge("door", "a", probability={"y": 1})
    assert "All of the other customers of class 'y' at 'a' leave" in text(G)


def test_a_route_diverts_nobody_where_no_one_else_comes_or_the_row_is_full():
    G = line_with_a_route()
    G.nodes["a"]["arrival_rate"], G.nodes["b"]["arrival_rate"] = 0, 0.1
    assert found(G) == []
    G = line_with_a_route()
    G.add_station("c", **QUICK)
    G.add_edge("a", "c")
    assert found(G) == []


def dispatcher(rule="round-robin"):
    G = build({"a": {**FED, "dispatch": rule}, **dict.fromkeys("bcd", QUICK)})
    G.add_edges_from([("a", "b"), ("a", "c")])
    return G


def warnings_of(G):
    return [each for each in found(G) if each[0] != "note"]


@pytest.mark.parametrize(
    ("rule", "each"), [("round-robin", 0.5), ("shortest-queue", 0.5), ("fork", 1)]
)
def test_a_dispatch_rule_keeps_off_the_edge_that_a_route_made(rule, each, tmp_path):
    G = dispatcher(rule)
    G.add_route("vip", ["a", "d"], arrival_rate=1)
    G.add_route("shared", ["a", "b"], arrival_rate=2)
    qg.write(G, path := tmp_path / "model.toml")
    for network in (G, qg.read(path)):
        assert dict(qg.traffic(network)) == approx({"a": 4, "b": 2 + each, "c": each, "d": 1})
        assert warnings_of(network) == []


@pytest.mark.parametrize("in_bulk", [False, True])
def test_an_edge_that_is_added_after_its_route_is_shared(in_bulk):
    G = dispatcher()
    G.add_route("vip", ["a", "d"], arrival_rate=1)
    if in_bulk:
        G.add_edges_from(iter([("a", "d")]))
    else:
        G.add_edge("a", "d")
    assert qg.traffic(G)["d"] == approx(1 + 1 / 3)
    assert warnings_of(G) == []


@pytest.mark.parametrize(("probability", "traffic"), [(0, 1), (1, 1 + 1 / 3)])
def test_a_routes_edge_of_unknown_origin_at_a_dispatcher_is_warned_of(probability, traffic):
    G = nx.DiGraph(dispatcher(), routes={"vip": {"stops": ["a", "d"], "arrival_rate": 1}})
    G.add_edge("a", "d")
    assert warnings_of(G) == [("warning", "diverted", ("a",))]
    assert f"set probability={probability}" in text(G)
    G.add_edge("a", "d", probability=probability)
    assert warnings_of(G) == []
    assert qg.traffic(G)["d"] == approx(traffic)


def test_a_dispatcher_whose_only_edges_are_for_routes_is_warned_of():
    G = build({"a": {**FED, "dispatch": "round-robin"}, "d": QUICK})
    G.add_route("vip", ["a", "d"], arrival_rate=1)
    assert warnings_of(G) == [("warning", "diverted", ("a",))]


def test_a_station_that_no_route_stops_at_is_unfed():
    G = build(dict.fromkeys("xyz", QUICK))
    G.add_route("only", ["y", "z"], arrival_rate=1)
    assert found(G) == [("warning", "unfed", ("x",))]


@pytest.mark.parametrize("population", [4, {"x": 1, "y": 2}])
def test_a_closed_network_that_is_not_irreducible_names_where_customers_stay(population):
    P = [[0, 1, 0], [0.9, 0, 0.1], [0, 0, 1]]
    G = qg.from_matrix(P, service_rates=5, population=population)
    assert found(G) == [("warning", "unfed", (0, 1))]
    assert re.search("not irreducible: nobody.* leaves 2,.* a way back, such as 2 → 1", text(G))


def test_one_class_can_leave_for_good_a_station_that_another_keeps_busy():
    edges = [("a", "b", {"x": 1, "y": 1}), ("b", "a", {"x": 1}), ("b", "b", {"y": 1})]
    G = build(dict.fromkeys("ab", QUICK), edges, population={"x": 1, "y": 1})
    assert found(G) == [("warning", "unfed", ("a",))]
    assert "nobody of class 'y' leaves 'b'" in text(G)
    assert "give 'b' → 'a' a probability for class 'y'" in text(G)


def test_the_way_back_for_a_class_that_switches_for_good_is_a_switch():
    edges = [("a", "b", {("x", "y"): 1, "y": 1}), ("b", "a", 1)]
    G = build(dict.fromkeys("ab", QUICK), edges, population={"x": 2})
    assert "give 'b' → 'a' a probability under the key ('y', 'x')" in text(G)
    G.edges["b", "a"]["probability"] = {("y", "x"): 0.5, "y": 0.5}
    assert found(G) == []


def test_a_closed_class_need_not_visit_the_door_of_an_open_one():
    stations = {"door": {"arrival_rate": {"web": 1}, **QUICK}, "cpu": QUICK}
    edges = [("door", "cpu", 1), ("cpu", "cpu", {"batch": 1})]
    assert found(build(stations, edges, population={"batch": 2})) == []


def hub(shares, back=0.5):
    """A station whose edges have these shares; each leads back to it."""
    edges = [("hub", k, share) for k, share in enumerate(shares)]
    edges += [(k, "hub", back) for k in range(len(shares))]
    return build({"hub": FED, **dict.fromkeys(range(len(shares)), QUICK)}, edges)


@pytest.mark.parametrize(
    "shares",
    [
        [0.333] * 3,
        [0.33] * 3,
        [0.33333333] * 3,
        [np.float32(0.333)] * 3,
        [0.16] * 6,
        [0.142] * 7,
        [0.09] * 11,
        [0.0333] * 30,
        [0.666, 0.333],
        [0.66, 0.33],
        [0.5, 0.166, 0.333],
        [0.285, 0.714],
        [0.33, 0.333, 1 / 3],
        [0.412, 0.317, 0.27],
        [0.42, 0.31, 0.26],
    ],
    ids=str,
)
def test_a_row_that_was_rounded_short_of_one(shares):
    assert found(hub(shares)) == [("warning", "stray-exit", ("hub",))]


@pytest.mark.parametrize(
    "shares",
    [
        [0.995],
        [0.999],
        [0.5, 0.495],
        [0.5, 0.49],
        [0.9, 0.09],
        [0.95, 0.04],
        [0.7, 0.2, 0.09],
        [0.3] * 3,
        [0.45, 0.35, 0.18],
        [0.01] * 99,
        [1 / 3] * 3,
        [0.5, 0.5 - 1e-9],
    ],
    ids=str,
)
def test_a_plain_exit_is_no_slip(shares):
    assert found(hub(shares)) == []


@pytest.mark.parametrize(
    "shares",
    [
        [0.6667, 0.3332],
        [0.417, 0.582],
        [0.499, 0.499],
        [0.5, 0.49999999],
        np.array([0.1, 0.9], "f4").astype(float).tolist(),
    ],
    ids=str,
)
def test_a_sliver_that_is_the_only_exit_of_a_loop(shares):
    G = hub(shares, back=1)
    G.nodes["hub"]["arrival_rate"] = 1e-9
    assert found(G) == [("warning", "stray-exit", ("hub",))]


def test_slivers_in_several_rows_do_not_excuse_each_other():
    G = qg.from_matrix([[0.499, 0.499], [0.5, 0.499]], service_rates=1e5, arrival_rates=[1, 0])
    assert found(G) == [("warning", "stray-exit", (0,)), ("warning", "stray-exit", (1,))]


@pytest.mark.parametrize("shares", [[0.995], [0.999], [0.9, 0.09], [0.5, 0.495]], ids=str)
def test_a_plain_exit_may_be_the_only_one_of_a_loop(shares):
    G = hub(shares, back=1)
    G.nodes["hub"]["arrival_rate"] = 0.01
    assert found(G) == []


def errors_of(G):
    return [(code, nodes) for severity, code, nodes in found(G) if severity == "error"]


def loop_without_exit(graph=None, **station):
    return build({"a": FED | station, "b": QUICK}, [("a", "b", 1), ("b", "a", 1)], **graph or {})


@pytest.mark.parametrize("by_edge", [False, True])
@pytest.mark.parametrize(
    ("station", "graph"),
    [
        ({"servers": math.inf}, {}),
        ({"discipline": "ps"}, {}),
        ({"service_time": 0}, {}),
        ({"servers": 3}, {"capacity": 3}),
    ],
)
def test_patience_where_nobody_waits_is_no_way_out(station, graph, by_edge):
    G = loop_without_exit(graph, patience=3, **station)
    if by_edge:
        G.add_station("out", **QUICK)
        G.add_edge("a", "out", abandon=1)
    assert errors_of(G) == [("trap", ("a", "b"))]
    assert "Nobody waits at 'a', so nobody gives up" in text(G)
    assert not qg.is_completely_open(G)
    G.nodes["a"].update(servers=1, discipline="fcfs", **QUICK)
    assert errors_of(G) == []
    assert qg.is_completely_open(G)


@pytest.mark.parametrize(
    ("station", "graph"), [({"when_full": "block"}, {}), ({}, {"capacity": 3})]
)
def test_overflow_where_nobody_is_turned_away_is_no_way_out(station, graph):
    G = loop_without_exit(graph)
    G.add_station("b", capacity=3, **station)
    G.add_station("out", **QUICK)
    G.add_edge("b", "out", overflow=1)
    assert errors_of(G) == [("trap", ("a", "b"))]
    assert "Nobody is turned away at 'b'" in text(G)
    G.nodes["b"].update(capacity=2, when_full=None)
    assert errors_of(G) == []


def test_an_edge_with_a_condition_is_a_way_out():
    G = loop_without_exit()
    G.add_station("out", **QUICK)
    G.add_edge("b", "out", when=qg.Rule("age > 1"))
    assert qg.is_completely_open(G)


def test_a_sliver_is_solved_as_written_and_names_its_class():
    G = hub([0.333] * 3, back=0.99)
    assert qg.traffic(G)["hub"] == approx(1 / (1 - 0.999 * 0.99))
    G.nodes["hub"]["arrival_rate"] = {"x": 1, "y": 1}
    for k in range(3):
        G.edges["hub", k]["probability"] = {"x": 1 / 3, "y": 0.333}
    assert "0.1% of the customers of class 'y' there" in text(G)


@pytest.mark.parametrize("sink", [("out", {"service_time": 0}), ("sink", QUICK)])
def test_a_row_short_of_one_beside_a_sink(sink):
    name, data = sink
    edges = [("a", "b", 1), ("b", "a", 0.6), ("b", name, 0.3)]
    G = build({"a": FED, "b": QUICK, name: data}, edges)
    assert found(G) == [("warning", "stray-exit", ("b",))]
    G.edges["b", name]["probability"], G.edges["a", "b"]["probability"] = 0.4, 0.9
    assert found(G) == [("warning", "stray-exit", ("a",))]
    G.edges["a", "b"]["probability"] = 0.5
    assert found(G) == []


def test_a_last_station_that_serves_or_joins_is_no_sink():
    assert found(build({"a": FED, "b": QUICK}, [("a", "b", 0.9)])) == []
    fork = {"service_time": 0, "dispatch": "fork", "join": "join"}
    stations = {"a": FED, "fork": fork, "x": QUICK, "y": QUICK, "join": {"service_time": 0}}
    G = build(stations, [("a", "fork", 0.9)])
    G.add_edges_from([("fork", "x"), ("fork", "y"), ("x", "join"), ("y", "join")])
    assert found(G) == []
    assert qg.check(G).exits == ("a", "join")


CENTRAL = np.array([[0.1, 0.6, 0.3], [1, 0, 0], [1, 0, 0]])


@pytest.mark.parametrize(
    ("P", "options"),
    [
        (CENTRAL, {"population": 3}),
        (CENTRAL, {"population": {"x": 1, "y": 1}}),
        (CENTRAL * 0.9, {"arrival_rates": [1, 0, 0]}),
        (np.array([[0, 0.4, 0.6], [0, 0, 1], [0, 0, 0]]), {"arrival_rates": [1, 0, 0]}),
        (np.eye(3, k=1), {"arrival_rates": [1, 0, 0]}),
        (np.array([[0, 0.3, 0.7], [0.8, 0, 0.2], [0.1, 0.2, 0]]), {"arrival_rates": 1}),
    ],
)
def test_a_transposed_matrix_is_one_finding_that_asks(P, options):
    assert found(qg.from_matrix(P, service_rates=100, **options)) == []
    G = qg.from_matrix(P.T, service_rates=100, **options)
    assert len(found(G)) == 1
    assert "Is it transposed?" in text(G)


def test_other_slips_are_not_taken_for_a_transposition():
    G = shop()
    G.add_edge("web", "db", probability=0.3)
    assert found(G) == [("error", "row-sum", ("web",))]
    assert "transposed" not in text(G)
    G = shop()
    G.add_station("spare", **QUICK)
    G.add_edge("spare", "web")
    assert found(G) == [("warning", "unfed", ("spare",))]
    assert "transposed" not in text(G)


def test_one_row_over_one_among_rows_that_sum_to_one_is_a_plain_slip():
    P = np.array([[0, 0.7, 0.6, 0], [0.3, 0, 0, 0.7], [0.5, 0, 0, 0], [0.1, 0, 0, 0]])
    G = qg.from_matrix(P, service_rates=100, arrival_rates=[1, 0, 0, 0])
    assert "Lower them by 0.3" in text(G)
    assert "transposed" not in text(G)
    G.edges[1, 3]["probability"] = 0.6
    assert "use P.T. If it is not, lower those out of 0 by 0.3" in text(G)


@pytest.mark.parametrize(("first", "last"), [("source", "sink"), ("in", "done")])
def test_a_bare_source_or_sink_needs_a_time_of_zero(first, last):
    stations = {first: {"arrival_rate": 1}, "link": QUICK, last: {}}
    G = build(stations, [(first, "link", 1), ("link", last, 1)])
    entering, leaving = (finding.hint for finding in qg.check(G).findings)
    assert "enter, set service_time=0" in entering
    assert "leave, set service_time=0" in leaving
    G.add_nodes_from([first, last], service_time=0)
    assert found(G) == []


@pytest.mark.parametrize(("kind", "key"), [("edge", "weight"), ("edge", "p"), ("node", "mu")])
def test_a_name_used_everywhere_is_one_error_whose_cure_runs(kind, key):
    G = qg.from_matrix(CENTRAL, service_rates=[3, 2, 1], population=2)
    expected = qg.solve(G).total
    for data in (G.edges if kind == "edge" else G.nodes).values():
        data[key] = data.pop("probability" if kind == "edge" else "service_rate")
    (finding,) = qg.check(G).findings
    exec(finding.hint.partition("For all at once: ")[2], {"nx": nx, "G": G})
    assert qg.solve(G).total == expected


@pytest.mark.parametrize(
    ("key", "meant"),
    [
        ("external_arrival_rate", "arrival_rate"),
        ("extArrivals", "arrival_rate"),
        ("lambda_0", "arrival_rate"),
        ("incoming_rate", "arrival_rate"),
        ("arrival_rate_per_hour", "arrival_rate"),
        ("n_of_servers", "servers"),
    ],
)
def test_a_longer_name_for_an_attribute_gets_a_hint_and_no_new_error(key, meant):
    G = shop()
    G.nodes["app"][key] = 3
    assert found(G) == [("warning", "unknown-attribute", ("app",))]
    assert f"Did you mean '{meant}'?" in text(G)


@pytest.mark.parametrize(
    ("keys", "cure", "ours"),
    [
        ("agents machines workers", "Did you mean 'servers'?", {"servers": 2}),
        ("K", "counts those in service too", {"capacity": 9}),
        ("waiting_room max_queue", "the places to wait plus the servers", {"capacity": 9}),
        ("service_std cv", "service_scv=…, the square of", {"service_scv": 1}),
        ("service_dist", "scipy.stats distribution", {"service_scv": 1}),
        ("mean_interarrival_time", "arrival_gap=…", {"arrival_gap": 1}),
    ],
)
def test_another_word_for_a_stations_attribute_gets_a_hint(keys, cure, ours):
    for key in keys.split():
        G = build({"a": FED, "b": {key: 3, **QUICK}}, [("a", "b", 1)])
        assert found(G) == [("warning", "unknown-attribute", ("b",))]
        assert cure in text(G)
        G.nodes["b"].update(ours)
        assert warnings_of(G) == []


def test_another_word_that_says_what_holds_anyway_gets_none():
    own = {"cv": 1, "service_dist": "Exponential", "K": math.inf, "workers": 1}
    assert found(build({"a": FED | own | {"max_queue": math.nan}})) == []


@pytest.mark.parametrize("key", ["fraction", "share", "chance", "percent", "pij"])
def test_another_word_for_the_probability_of_a_lone_edge_gets_a_hint(key):
    G = build({"a": FED, "b": QUICK})
    G.add_edge("a", "b", **{key: 0.3})
    assert found(G) == [("warning", "unknown-attribute", ("a",))]
    assert "Did you mean 'probability'?" in text(G)


def test_any_station_without_a_time_is_told_of_a_time_of_zero():
    G = build({"door": {}, "link": FED}, [("door", "link", 1)])
    assert "enter, set service_time=0" in text(G)
    G = qg.from_matrix(np.eye(3, k=1), service_rates=[5, math.nan, 5], arrival_rates=[1, 0, 0])
    assert "passes customers on, set service_time=0" in text(G)


def test_names_that_only_contain_ours_are_the_users_own():
    G = shop()
    G.nodes["app"].update(total_arrival_rate=32, observers=2, c1=5, error_rate=0.1)
    G.nodes["web"]["external_arrival_rate"] = 40
    G.graph["num_stations"] = 3
    assert found(G) == []


@pytest.mark.parametrize("nullable", [False, True])
def test_the_empty_cells_of_a_table_are_absent(nullable):
    table = pd.DataFrame(
        [
            {"arrival_rate": 1, "service_time": 0.5, "discipline": "ps"},
            {"service_rate": 4, "servers": math.inf, "patience": math.nan, "mu": math.nan},
        ],
        index=["a", "b"],
    )
    G = nx.DiGraph(population=math.nan)
    G.add_nodes_from(table.to_dict("index").items())
    if nullable:
        G.nodes["a"]["servers"] = G.nodes["b"]["discipline"] = pd.NA
    G.add_edge("a", "b", probability=math.nan)
    before = repr(G.nodes(data=True))
    assert found(G) == [("warning", "missing-probability", ("a",))]
    assert "blank probability" in str(qg.formulas(G))
    assert dict(qg.solve(G).mean_number) == approx({"a": 1, "b": 0.25})
    assert qg.formulas(G).mean_number == {"a": 1, "b": approx(0.25)}
    assert qg.sweep(G, {"arrival_factor": [0.5]})[0]["mean_number"] == approx(1 / 3 + 0.125)
    assert "nan" not in qg.to_pydot(G).to_string()
    assert repr(G.nodes(data=True)) == before


def test_a_blank_probability_is_not_doubted_where_only_one_reading_is_sound():
    G = ring([1, 2], 3)
    G.edges[0, 1]["probability"] = math.nan
    assert found(G) == []


def test_an_empty_cell_by_class_or_in_a_matrix_carries_nobody():
    G = build({"a": {"arrival_rate": {"x": 1, "y": math.nan}, **QUICK}})
    assert qg.traffic(G) == {"a": 1}
    for P in ([[math.nan, 0.5], [math.nan, math.nan]], pd.DataFrame([[pd.NA, 0.5], [pd.NA, 0]])):
        G = qg.from_matrix(P, service_rates=5, arrival_rates=[1, math.nan])
        assert qg.traffic(G) == {0: 1, 1: 0.5}
    G.nodes[1]["service_rate"] = math.nan
    assert found(G) == [("error", "missing-service", (1,))]


def test_a_report_says_where_customers_enter_and_leave():
    G = shop()
    G.edges["web", "app"]["probability"] = 1
    report = qg.check(G)
    assert str(report).endswith("sound.\nCustomers enter at 'web', and leave from 'app' and 'db'.")
    assert (report.to_dict()["entries"], report.to_dict()["exits"]) == (["web"], ["app", "db"])
    assert qg.forecast(G, until=0.1).report.exits == ("app", "db")
    assert report == qg.Report("open", ())
    assert str(qg.check(ring([1, 2], 3))) == "The closed network is sound."


def test_a_called_service_or_an_unfed_station_is_no_exit_and_a_route_ends_at_one():
    G = build({"web": FED, "db": QUICK, "spare": QUICK, "x": QUICK, "y": QUICK})
    G.add_edge("web", "db", call=qg.Call())
    G.add_route("tour", ["x", "y"], arrival_rate=1)
    assert (qg.check(G).entries, qg.check(G).exits) == (("web", "x"), ("web", "y"))


def test_the_report_of_a_large_network_is_short():
    G = build(dict.fromkeys(range(5000), FED))
    assert len(qg.check(G).exits) == 5000
    assert len(str(qg.check(G))) < 200
    G = nx.disjoint_union_all([hub([0.333] * 3)] * 50)
    assert found(G) == [("warning", "stray-exit", tuple(range(0, 200, 4)))]
