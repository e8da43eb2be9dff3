"""Edits to a model's text, their history, and what is written where."""

import json
import random
import re
from pathlib import Path

import pytest
from hypothesis import given
from networks import seeds
from pages import asked, changed, opened, served, status
from pytest import approx

import qgraph as qg
from qgraph.io import parts
from qgraph.model import vocabulary
from qgraph.page.editing.document import edited, network_in, places_in
from qgraph.page.editing.forms import forms
from qgraph.page.workspace import examples

TEXT = """\
# The shop.
format = 3
time_unit = "ms"

[resources.db]
units = 2
order = ["db", "web"]

# Where everyone comes in.
[stations.web]
arrival_rate = "40/s"  # measured
service_time = 10
admit = "queue('db') < 50"
to.db = 0.5  # the rest leave

# It holds the stock, as in db = 1.
[stations.db]
service_time = 1
needs = "db"

[routes.audit]
stops = ["web", "db"]
arrival_rate = 0.001
"""


def setting(place, name, value):
    return {"action": "set", "place": place, "name": name, "value": value}


def test_an_edit_changes_its_own_line_and_no_other():
    text = edited(TEXT, setting(["stations", "web"], "arrival_rate", "50/s"))[0]
    assert text == TEXT.replace("40/s", "50/s")
    text = edited(TEXT, setting(["edge", "web", "db"], "probability", "0.25"))[0]
    assert text == TEXT.replace("0.5", "0.25")
    text = edited(TEXT, setting(["stations", "web"], "servers", "2"))[0]
    assert text.replace("servers = 2\n", "") == TEXT
    assert network_in(text).nodes["web"]["servers"] == 2


def test_a_new_name_reaches_every_mention_of_the_station_and_nothing_else():
    text = edited(TEXT, {"action": "rename", "place": ["stations", "db"], "name": "the store"})[0]
    G = network_in(text)
    assert list(G.edges) == [("web", "the store")]
    assert G.graph["resources"]["db"].order == ["the store", "web"]
    assert G.graph["routes"]["audit"]["stops"] == ["web", "the store"]
    assert (G.nodes["the store"]["needs"], G.nodes["web"]["admit"].rule) == (
        "db",
        "queue('the store') < 50",
    )
    assert re.findall("#.*", text) == re.findall("#.*", TEXT)


def test_a_deleted_station_takes_its_edges_and_its_comment_and_no_other():
    text = edited(TEXT, {"action": "delete", "place": ["stations", "web"]})[0]
    assert re.findall("#.*", text) == ["# The shop.", "# It holds the stock, as in db = 1."]
    assert network_in(text).graph["routes"]["audit"]["stops"] == ["db"]


def test_the_forms_have_every_attribute_of_the_files():
    keys = {kind: {entry["key"] for entry in entries} for kind, entries in forms().items()}
    assert keys["station"] == {
        *vocabulary.NODE_KEYS,
        *vocabulary.BEHAVIOUR_NODE_KEYS,
        *parts.KINDS["station"],
    }
    (call,) = (entry for entry in forms()["edge"] if entry["key"] == "call")
    assert [field["key"] for field in call["fields"]] == list(vars(qg.Call()))
    assert all(field["help"] for field in call["fields"])


@pytest.mark.parametrize("name", examples())
def test_typing_in_what_the_forms_show_changes_nothing(name):
    text = new = examples()[name].read_text("utf-8")
    for each in places_in(text):
        for key, value in each["values"].items():
            new = edited(new, setting(each["place"], key.partition(".")[0], value))[0]
    assert list(places_in(new)) == list(places_in(text))
    assert re.findall("#.*", new) == re.findall("#.*", text)


NAMES = ["to", "service", "stations", "1", "a b", 'x"y', "é", "a.b", "#", "join", "it's", "[z]"]


@given(seeds)
def test_any_run_of_edits_gives_the_graph_that_networkx_would(seed):
    rng, text, nodes, edges = random.Random(seed), "", [], set()
    for _ in range(12):
        new, (a, b) = (
            rng.choice([n for n in NAMES if n not in nodes]),
            rng.choices(nodes or [""], k=2),
        )
        action = (
            rng.choice(["add", "connect", "connect", "rename", "delete", "set"]) if nodes else "add"
        )
        edit = {"action": action, "place": ["stations", new if action == "add" else a], "name": new}
        if action == "add":
            nodes.append(new)
        elif action == "connect":
            edit["place"] = ["edge", a, b]
            edges.add((a, b))
        elif action == "rename":
            nodes[nodes.index(a)] = new
            edges = {tuple(new if end == a else end for end in edge) for edge in edges}
        elif action == "delete":
            nodes.remove(a)
            edges = {edge for edge in edges if a not in edge}
        elif edges and rng.random() < 0.6:
            kinds = [("probability", "0.1"), ("overflow", "1"), ("call", {"retries": "1"})]
            edit = setting(["edge", *rng.choice(sorted(edges))], *rng.choice(kinds))
        else:
            edit = setting(["stations", a], "servers", "1")
        G = network_in(text := edited(text, edit)[0])
        assert (list(G), set(G.edges)) == (nodes, edges)


def state(page):
    with opened(page.url + "model") as response:
        return json.load(response)


def edit(page, *edits, **more):
    return changed(page, do="edit", edits=list(edits), **more)


def test_work_outlasts_the_server_and_only_save_writes_the_file():
    (path := Path("shop.toml")).write_bytes(saved := TEXT.replace("\n", "\r\n").encode())
    with served(path) as page:
        for value in ("2", "23"):
            edit(page, setting(["stations", "web"], "servers", value), typing="one visit")
        edit(page, setting(["stations", "web"], "service_time", "7"))
    assert path.read_bytes() == saved
    with served(path) as page:
        assert state(page)["restored"]
        assert "service_time = 10" in changed(page, do="undo")["outline"]["text"]
        assert changed(page, do="undo")["outline"]["text"] == TEXT
        assert changed(page, do="redo")["changed"]
        assert not changed(page, do="save")["changed"]
    assert path.read_bytes().replace(b"servers = 23\r\n", b"") == saved
    assert [each.name for each in Path().iterdir()] == ["shop.toml"]


def test_a_file_that_changed_on_disk_is_not_written_over_unasked():
    (path := Path("shop.toml")).write_text(TEXT)
    with served(path) as page:
        edit(page, setting(["stations", "web"], "servers", "2"))
        path.write_text(theirs := TEXT + "# theirs\n")
        assert state(page)["conflict"]
        assert changed(page, do="save") == (409, "shop.toml has changed on disk.")
        assert changed(page, do="load")["outline"]["text"] == theirs == path.read_text()
        assert "servers = 2" in changed(page, do="undo")["outline"]["text"]


def test_it_saves_only_where_it_was_started_and_only_for_its_own_page(tmp_path):
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner/link.toml").symlink_to(tmp_path / "outside.toml")
    qg.write(network_in(TEXT), source := tmp_path / "inner/shop.json")
    with served(source) as page:
        for name in (
            "../a.toml",
            str(tmp_path / "a.toml"),
            "a.py",
            "shop.json",
            ".a.toml",
            "link.toml",
            "",
            7,
            None,
        ):
            assert changed(page, do="save", name=name)[0] == 400
        request = {"edition": 1, "do": "save", "name": "a.toml"}
        for task in ("change", "upload"):
            assert status(page.url + task, request) == 403
            assert status(page.url + task, request, Origin="http://other.example") == 403
        assert changed(page, do="save", name="new")["file"] == "new.toml"
    assert [each.name for each in tmp_path.iterdir()] == ["inner"]
    assert list(qg.read(tmp_path / "inner/new.toml")) == ["web", "db"]


@pytest.mark.parametrize(
    "request_",
    [
        {"do": "edit", "edits": [setting(["stations", "web"], "servers", "many")]},
        {"do": "edit", "edits": [setting(["stations", "web"], "servers", {"minimum": "1"})]},
        {"do": "edit", "edits": [setting(["stations", "web"], "speed", "[" * 900)]},
        {"do": "edit", "edits": [setting(["stations", "nobody"], "servers", "1")]},
        {"do": "edit", "edits": [setting([], "stations", "1")]},
        {"do": "edit", "edits": [setting("web", "servers", 1)]},
        {"do": "edit", "edits": [{"action": "rename", "place": ["stations", "web"], "name": "db"}]},
        {"do": "edit", "edits": [{"action": "add", "place": ["stations", "a\nb"]}]},
        {"do": "text", "text": "[stations"},
        {"do": "example", "name": "../../README"},
        {"do": ["undo"]},
    ],
    ids=range(11),
)
def test_a_bad_change_is_refused_and_leaves_the_model_as_it_was(request_):
    Path("a.toml").write_text(TEXT)
    with served("a.toml") as page:
        assert changed(page, **request_)[0] == 400
        assert state(page)["outline"]["text"] == TEXT


A, B = "[stations.a]\narrival_rate = 3\n", "[stations.b]\nservice_time = 0.1\n"
CALLS = (
    "format = 3\n{}service_time = 0.01\nservers = inf\nto.b.call = {{timeout = 5, retries = 9}}\n{}"
)


@pytest.mark.parametrize(
    ("code", "text"),
    [
        ("unstable", f"{A}service_time = 1"),
        ("unstable", f"format = 3\nresources.x = 2\n{A}service_time = 1\nneeds = 'x'"),
        ("row-sum", f"{A}service_time = 0.1\nto = {{a = 0.3, b = 0.9}}\n{B}"),
        ("missing-probability", f"{A}service_time = 0.1\nto = ['a', 'b']\n{B}"),
        ("unknown-attribute", f"{A}service_time = 0.1\nserver = 2"),
        ("unknown-attribute", f"{A}mu = 9\n[stations.b]\nmu = 8\narrival_rate = 1"),
        ("missing-service", A),
        ("unknown-attribute", f"{A}service_time = 0.1\nservers = inf\npatience = 2"),
        ("bad-value", f"{A}service_time = '10 ms'"),
        ("metastable", CALLS.format(A, B)),
    ],
)
def test_a_cure_removes_its_finding(code, text):
    Path("a.toml").write_text(text)
    with served("a.toml") as page:
        (finding,) = (f for f in asked(page)["network"]["findings"] if f["code"] == code)
        text = edit(page, *finding["cures"][0]["edits"])["outline"]["text"]
    assert code not in {finding.code for finding in qg.check(network_in(text)).findings}


def test_what_the_sliders_changed_can_go_into_the_text():
    Path("a.toml").write_text(
        '# Mine.\n[stations.a]\narrival_rate = "3/s"\nservice_time = "100 ms"\n'
    )
    with served("a.toml") as page:
        text = changed(page, do="apply", load=2, servers={"s0": 3})["outline"]["text"]
    assert qg.solve(network_in(text)).utilization["a"] == approx(0.2)
    assert text.startswith("# Mine.")
    assert '"100 ms"' in text


def test_an_upload_has_limits_and_its_name_is_no_path(tmp_path):
    with served(None) as page:
        origin = {"Origin": page.url.rsplit("/", 2)[0]}
        assert status(page.url + "upload", b"", **origin, **{"Content-Length": "200000000"}) == 413
        assert status(page.url + "upload", b"{}\n", **origin) == 400
        head = json.dumps({"files": [[str(tmp_path / "a.csv"), 4]]}).encode()
        with opened(page.url + "upload", head + b"\na,b\n", **origin) as response:
            assert "no rows" in json.loads(response.readlines()[-1])["problem"]
    assert not list(tmp_path.iterdir())
