import io
import math
from xml.etree import ElementTree

import networkx as nx
import pytest
from matplotlib.figure import Figure
from networks import build, bypass, random_classes, ring, service_mesh, shop, tandem
from pytest import approx

import qgraph as qg

NAMES = [
    "db:5432",
    "node",
    'a"b',
    "<b>",
    "$x$",
    "$\\frac$",
    "C:\\new",
    "待ち",
    "\\N &amp; [x]",
    "_x",
    1,
]


def texts(diagram):
    root = ElementTree.fromstring(diagram.svg)
    return [text.text.strip() for text in root.findall(".//{*}text")]


def edges(dot):
    return {(e.get_source(), e.get_destination()): e.get_attributes() for e in dot.get_edges()}


def axes():
    return Figure().subplots()


def awkward():
    return nx.relabel_nodes(tandem([2] * (len(NAMES) + 1)), dict(enumerate([*NAMES, "1"])))


@pytest.mark.filterwarnings("ignore:Glyph")
def test_names_appear_as_typed_in_svg_and_on_axes():
    G, wanted = awkward(), {*map(str, NAMES), '"1"'}
    assert wanted <= set(texts(qg.draw(G)))
    drawn, bars = qg.draw(G, ax=axes()), qg.plot_utilization(qg.solve(G), ax=axes())
    assert wanted <= {text.get_text() for text in drawn.texts}
    assert wanted == {text.get_text() for text in bars.get_yticklabels()}
    for ax in (drawn, bars):
        ax.figure.savefig(io.BytesIO(), format="png")  # Read as a formula, one name would raise.


@pytest.mark.parametrize(
    ("suffix", "start"),
    [("svg", b"<?xml"), ("PNG", b"\x89PNG"), ("pdf", b"%PDF"), ("dot", b"digraph")],
)
def test_each_format_is_written_with_no_graphviz_on_the_path(tmp_path, monkeypatch, suffix, start):
    monkeypatch.setenv("PATH", "")
    qg.draw(shop(), tmp_path / f"a.{suffix}")
    assert (tmp_path / f"a.{suffix}").read_bytes().startswith(start)


def test_a_solution_shows_load_flow_and_a_legend():
    options = {"solution": qg.solve(shop())}
    assert {"λ = 40", "0.8", "0.2", "exit", "Utilization", "64% busy, 1.78 present"} <= set(
        texts(qg.draw(shop(), **options))
    )
    dot = qg.to_pydot(shop(), **options)
    assert edges(dot)["s0", "s1"]["penwidth"] > edges(dot)["s1", "s2"]["penwidth"]
    fills = [dot.get_node(f"s{k}")[0].get("fillcolor") for k in range(3)]
    assert fills[0] == fills[2] != fills[1]


def test_an_overtaking_path_is_dashed_and_told():
    arrows = edges(qg.to_pydot(bypass(), route=[1, 2, 3]))
    assert [ends for ends, look in arrows.items() if look.get("style") == "dashed"] == [
        ("s0", "s2")
    ]
    assert any("overtaking by 1 → 3" in text for text in texts(qg.draw(bypass(), route=[1, 2, 3])))


@pytest.mark.parametrize(
    ("G", "words"),
    [
        (
            build(
                {"a": {"arrival_rate": 1}, "b": {"servers": "x"}},
                [("a", "b", 30), ("b", "b", math.nan)],
            ),
            "error: row-sum",
        ),
        (nx.DiGraph([(1, 2)]), "error: missing-service"),
        (nx.path_graph(3), "undirected"),
        (nx.MultiDiGraph([(1, 2), (1, 2)]), "multigraph"),
        (nx.DiGraph(), "no stations"),
    ],
)
def test_an_unsound_network_draws_with_its_faults(G, words):
    assert any(words in text for text in texts(qg.draw(G, report=qg.check(G))))


def test_classes_have_colours_and_one_can_stand_alone():
    G = random_classes(3, "mixed", size=3)

    def colours(**options):
        return {edge.get("color") for edge in qg.to_pydot(G, **options).get_edges()}

    assert (len(colours()), len(colours(customer_class="b"))) == (3, 1)
    G = build({name: {"service_rate": 9} for name in "abc"})
    G.add_route("long", list("abc"), 1)
    G.add_route("short", ["c"], 1)
    assert set(texts(qg.draw(G, customer_class="short"))) & set("abc") == {"c"}


def test_a_large_graph_is_cut_around_what_matters_and_says_so():
    G = tandem([3] * 2500 + [1.5] + [3] * 2499)
    shown = texts(qg.draw(G, solution=qg.solve(G)))
    assert "Showing 40 of 5,000 stations, around the bottleneck 2500." in shown
    assert {"2499", "2501"} <= set(shown)
    assert "4000" in texts(qg.draw(G, route=[4000, 4001]))
    assert any("Showing" in text for text in texts(qg.draw(nx.complete_graph(40, nx.DiGraph))))


def test_chains_draw_as_state_diagrams():
    assert {"sun", "rain", "0.75", "0.25"} <= set(
        texts(qg.draw(qg.DTMC([[0.75, 0.25], [0, 1]], ["sun", "rain"])))
    )
    for births in (1, 3):
        assert "The chain goes on without end." in texts(qg.draw(qg.BirthDeath(births, 2)))


def test_a_solution_of_another_network_is_refused():
    with pytest.raises(qg.InvalidInputError, match="other stations"):
        qg.draw(shop(), solution=qg.solve(bypass()))


def test_plots_hold_the_right_numbers():
    s = qg.solve(tandem([2]))
    ax = qg.plot_travel_time(s.sojourn_time(), percentiles=[0.99], label="_$a", ax=axes())
    times, tail = ax.lines[0].get_data()
    assert tail == approx([math.exp(-t) for t in times])
    assert ax.texts[0].get_text() == "p99 = 4.61"
    assert ax.get_legend().get_texts()[0].get_text() == "_$a (exact)"
    ax = qg.plot_number_distribution(s.number_distribution(), ax=axes())
    assert [bar.get_height() for bar in ax.patches[:2]] == approx([0.5, 0.25])
    ax = qg.plot_population_curve(qg.population_curve(ring([1, 1], 3)), ax=axes())
    assert [list(line.get_ydata()) for line in ax.lines] == [
        approx([0, 1 / 2, 2 / 3, 3 / 4]),
        [0, 0.5, 1, 1],
    ]
    ax = qg.plot_sweep(qg.sweep(tandem([2]), {"arrival_factor": [1, 1.5, 2]}), ax=axes())
    assert list(ax.lines[0].get_ydata()[:2]) == approx([1, 2])
    assert list(ax.lines[1].get_xdata()) == [2]


def test_each_behaviour_shows_in_the_diagram():
    shown = texts(qg.draw(service_mesh()))
    for words in ("shortest queue", "fork, first 2 of 3", "overflow", "0.5 give up", "some balk"):
        assert words in shown
    assert {"threads: 4 places", "blocks when full", "patience 2"} <= set(shown)


def test_arrows_lie_over_a_pools_box_on_an_axes():
    G = tandem([2, 2])
    G.graph["pools"] = {"p": {"stations": [0, 1], "size": 9}}
    patches = qg.draw(G, ax=Figure().subplots()).patches
    widths = [patch.get_path().get_extents().width for patch in patches]
    assert widths.index(max(widths)) == 0
