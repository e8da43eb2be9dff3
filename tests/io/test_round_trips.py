import csv
import datetime
import json
import math
import os
import re
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import networkx as nx
import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from networks import (
    build,
    random_behaviours,
    random_classes,
    ring,
    seeds,
    service_mesh,
    shop,
    spread,
)
from pytest import approx
from scipy import stats

import qgraph as qg

FORMATS = ["toml", "json", "graphml", "dot", "csv", "tsv", "xlsx"]
AWKWARD = [
    "db:5432",
    "node",
    'a"b',
    "<b>",
    "$x$",
    "C:\\new\\",
    "待ち",
    1,
    "1",
    "007",
    "NA",
    "=1+1",
    "'-x",
    " x",
    "",
    ("a", 2),
    2.5,
    "a\nb",
    "to",
    "exit",
    "population",
    "%1",
    "# x",
    "{",
    "Total",
]


@pytest.fixture(scope="module")
def again(tmp_path_factory):
    def again(G, suffix):
        qg.write(G, path := tmp_path_factory.mktemp("files") / f"model.{suffix}")
        return qg.read(path)

    return again


def assert_same(G, H):
    assert list(G.nodes(data=True)) == list(H.nodes(data=True))
    assert nx.to_dict_of_dicts(G) == nx.to_dict_of_dicts(H)
    assert G.graph == H.graph


@pytest.mark.parametrize("suffix", FORMATS)
def test_the_whole_vocabulary_and_the_users_own_attributes_survive(again, suffix):
    G = random_classes(4, "mixed", size=3)
    G.add_station("x", service_time=1, service_scv=0.5, capacity=3, speed=[1, 1.5], arrival_scv=2)
    G.add_station("y", service=[0.1, 0.2], servers=math.inf, owner="=me", to=None, id=7, rack="7")
    G.add_route("tour", ["x", "y", "x"], 0.1, arrival_scv=0.5)
    G.add_edge(
        "x", 0, probability={("a", "b"): 0.5, "probability": 0.25}, colour={1: ("red", True)}
    )
    G.add_edge("y", 1, note="no probability")
    G.add_edge("y", 2, probability=0)
    G.graph.update(
        reference={"a": 1}, format="mine", made=datetime.date(2020, 1, 2), name="Shop, Ltd"
    )
    assert_same(G, again(G, suffix))


@pytest.mark.parametrize("suffix", FORMATS)
def test_any_name_survives(again, suffix):
    G = build({name: {"service_time": 1} for name in AWKWARD}, reference="1", population=2)
    nx.add_cycle(G, AWKWARD, probability=1)
    G.add_route("r", AWKWARD, 1)
    assert_same(G, again(G, suffix))


@pytest.mark.parametrize("suffix", FORMATS)
def test_laws_and_exact_numbers_keep_their_values(again, suffix):
    laws = {"a": stats.lognorm(0.5, scale=2), "b": np.array([1.0, 2.5])}
    G = build({"q": {"service": laws, "arrival_rate": {"a": Decimal("0.1"), "b": np.float32(0.1)}}})
    G.add_edge("q", "q", probability=Fraction(1, 3))
    H = again(G, suffix)
    assert H.nodes["q"]["service"]["a"].ppf(0.9) == laws["a"].ppf(0.9)
    assert qg.traffic(H)["q"] == approx(0.3, rel=1e-15)
    assert suffix != "toml" or H.edges["q", "q"]["probability"] == Fraction(1, 3)


@given(seeds, st.sampled_from(FORMATS), st.lists(st.text(), min_size=3, max_size=3, unique=True))
def test_random_models_with_random_names_survive(again, seed, suffix, names):
    G = nx.relabel_nodes(random_classes(seed, "closed", size=3), dict(enumerate(names)))
    assert_same(G, again(G, suffix))


@pytest.mark.parametrize("suffix", FORMATS)
def test_numpy_names_and_numbers_that_look_like_thousands_survive(again, suffix):
    names = [np.str_("a"), np.int64(3), (np.int64(1), 2)]
    G = build({name: {"service_time": 1.125} for name in names})
    assert_same(G, again(G, suffix))


def test_files_of_format_1_keep_opening():
    G = qg.read(Path(__file__).with_name("format_1.toml"))
    assert list(G) == ["desk", 7, "bench"]
    assert G.edges["desk", 7]["probability"] == {"walk": Fraction(1, 3), ("walk", "call"): 0.5}
    assert G.edges[7, "desk"] == {"probability": Decimal("0.25"), "colour": ("red", None)}
    assert G.nodes["bench"]["service"].mean() == approx(0.6)
    assert G.graph["routes"]["tour"]["stops"] == [7, "bench"]
    assert G.nodes[7]["to"] == "the user's own"
    assert qg.check(G).ok


def test_networkx_files_open_here_and_ours_open_there(tmp_path):
    G, expected = nx.DiGraph(shop()), qg.solve(shop()).to_dict()
    G.graph["node_default"] = {"servers": 2}
    G.nodes["web"]["servers"] = G.nodes["app"]["servers"] = 1
    del G.nodes["db"]["servers"]
    nx.write_graphml(G, tmp_path / "a.graphml")
    assert qg.solve(qg.read(tmp_path / "a.graphml")).to_dict() == expected
    for key in ("edges", "links"):
        (tmp_path / "a.json").write_text(json.dumps(nx.node_link_data(shop(), edges=key)))
        assert_same(shop(), qg.read(tmp_path / "a.json"))
    G = ring([1, 2], 3, [1, math.inf])
    qg.write(G, tmp_path / "b.json")
    assert_same(G, nx.node_link_graph(json.loads((tmp_path / "b.json").read_text()), edges="edges"))
    qg.write(shop(), tmp_path / "b.graphml")
    assert qg.solve(nx.read_graphml(tmp_path / "b.graphml")).to_dict() == expected


def test_routing_can_have_a_file_of_its_own(tmp_path):
    qg.write(shop(), tmp_path / "shop.stations.csv", routing=tmp_path / "shop.routing.csv")
    assert_same(shop(), qg.read(tmp_path / "shop.stations.csv"))
    os.rename(tmp_path / "shop.routing.csv", tmp_path / "r.csv")
    assert_same(shop(), qg.read(tmp_path / "shop.stations.csv", routing=tmp_path / "r.csv"))


def test_a_model_of_many_destinations_fits_one_table(again):
    assert_same(ring([1] * 300, 5), again(ring([1] * 300, 5), "csv"))


@pytest.mark.parametrize(
    ("attributes", "suffix", "words"),
    [
        ({"hook": print}, "toml", "'hook' of the station 'db' would be lost"),
        ({"service": stats.rv_histogram(([1], [0, 1]))}, "json", "named families"),
        ({"servers": "many"}, "toml", "would not read back"),
        ({"to web": 3}, "csv", "would be lost or changed"),
        ({}, "jsimg", "only read"),
    ],
)
def test_a_refused_write_says_what_would_be_lost_and_keeps_the_old_file(
    tmp_path, attributes, suffix, words
):
    (path := tmp_path / f"m.{suffix}").write_text("old")
    G = shop()
    G.add_station("db", **attributes)
    with pytest.raises(qg.WriteError, match=words):
        qg.write(G, path)
    assert [p.read_text() for p in tmp_path.iterdir()] == ["old"]


def test_a_failing_disk_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "m.toml").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(qg.WriteError, match="No space"):
        qg.write(shop(), path)
    assert [p.read_text() for p in tmp_path.iterdir()] == ["old"]


def test_results_export_and_formulas_stay_text(tmp_path):
    G = nx.relabel_nodes(shop(), {"web": "=1+1"})
    s = qg.solve(G)
    for suffix in ("csv", "xlsx", "json"):
        qg.write(s, tmp_path / f"r.{suffix}")
    rows = list(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))
    assert (rows[0]["station"], float(rows[1]["utilization"])) == ("'=1+1", approx(0.64))
    book = openpyxl.load_workbook(tmp_path / "r.xlsx")
    assert (book["stations"]["A2"].value, book["stations"]["A2"].data_type) == ("=1+1", "s")
    assert book["totals"]["A2"].value == approx(40)
    assert json.loads((tmp_path / "r.json").read_text()) == s.to_dict()


@pytest.mark.parametrize("suffix", ["toml", "json", "graphml", "dot", "csv", "xlsx"])
def test_behaviours_survive_in_every_format_which_says_that_it_is_new(suffix, tmp_path):
    path = tmp_path / f"model.{suffix}"
    models = [service_mesh(), *(random_behaviours(seed, "mixed") for seed in range(6))]
    models.append(nx.relabel_nodes(spread("fork", 0.5, join=(1, 2)), {"end": (1, 2)}))
    for G in models:
        qg.write(G, path)
        H = qg.read(path)
        assert (H.graph, dict(H.edges.items())) == (G.graph, dict(G.edges.items()))
        assert str(qg.check(H)) == str(qg.check(G))
        assert [d.keys() for d in H.nodes.values()] == [d.keys() for d in G.nodes.values()]
    if suffix != "xlsx":
        assert re.search(r'format"?[ =:,"]+2|>2</data>', path.read_text("utf-8"))


def test_behaviours_are_read_as_people_type_them(tmp_path):
    (tmp_path / "a.csv").write_text(
        "Priorities;gold;plain\n"
        "Station;Arrival rate[gold];Arrival rate[plain];Service time;Discipline;Patience[plain];"
        "Balking;Capacity;Dispatch;Join\n"
        "desk;0,2;0,3;1;Priority;2,5;0 0,5;4;;\nsplit;;;0;;;;;Fork;Join\nx;;;1\njoin;;;0\n"
        "from;to;probability;Overflow\ndesk;split;;50%\ndesk;split;1\nsplit;x\nx;join\n"
    )
    G = qg.read(tmp_path / "a.csv")
    assert (G.nodes["desk"]["patience"], G.nodes["desk"]["balking"]) == ({"plain": 2.5}, [0, 0.5])
    assert (G.graph["priorities"], G.nodes["split"]["join"]) == (["gold", "plain"], "join")
    assert G.edges["desk", "split"] == {"overflow": 0.5, "probability": 1}
    assert not qg.check(G).findings
    (tmp_path / "a.toml").write_text("[stations.a]\nto = { b = { overflow = 1 } }\n[stations.b]")
    assert qg.read(tmp_path / "a.toml").edges["a", "b"] == {"overflow": 1}
