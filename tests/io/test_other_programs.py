"""Files as other programs write them."""

import io
import re
import zipfile

import openpyxl
import pytest
from pytest import approx

import qgraph as qg

ROWS = [
    ["station", "arrival_rate", "service_time", "servers", "to b"],
    ["a", 1, 0.2, 3, 1],
    ["b", None, 0.5],
]


def read(tmp_path, name, content):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return qg.read(tmp_path / name)


def workbook(change, saved=b""):
    """openpyxl asks for a full calculation on loading, and leaves a formula's value empty."""
    book, plain, result = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in ROWS:
        book.active.append(row)
    change(book.active)
    book.save(plain)
    with zipfile.ZipFile(plain) as before, zipfile.ZipFile(result, "w") as after:
        for name in before.namelist():
            filled = re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>" + saved + b"</v>", before.read(name))
            after.writestr(name, filled)
    return result.getvalue()


def test_a_formula_that_was_never_computed_is_refused(tmp_path):
    def formula(sheet):
        sheet["E2"] = "=1-0.3"

    with pytest.raises(qg.ReadError, match="row 2, column E: This formula has no saved result"):
        read(tmp_path, "a.xlsx", workbook(formula, b"0"))
    assert read(tmp_path, "a.xlsx", workbook(formula, b"0.7"))["a"]["b"]["probability"] == 0.7


def test_a_merged_cell_holds_for_all_its_rows(tmp_path):
    G = read(tmp_path, "a.xlsx", workbook(lambda sheet: sheet.merge_cells("D2:D3")))
    assert G.nodes["b"]["servers"] == 3


@pytest.mark.parametrize(
    ("scope", "name", "on_stations", "on_graph"),
    [
        ('for="all"', "servers", 3, None),
        ("", "servers", 3, None),
        ('for="graph"', "capacity", None, 3),
        ('for="node"', "capacity", 3, None),
    ],
)
def test_graphml_defaults_apply(tmp_path, scope, name, on_stations, on_graph):
    text = f"""<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
    <key id="c" {scope} attr.name="{name}" attr.type="int"><default>3</default></key>
    <graph edgedefault="directed"><node id="a"/><node id="b"/><edge source="a" target="b"/></graph>
    </graphml>"""
    G = read(tmp_path, "a.graphml", text)
    assert (G.nodes["b"].get(name), G.graph.get(name), G["a"]["b"]) == (on_stations, on_graph, {})


STATIONS = "a [arrival_rate=1, service_time=.2]; b [service_time=0.5];"


def test_a_probability_in_a_label_gets_a_warning(tmp_path):
    G = read(tmp_path, "a.dot", f'digraph {{ {STATIONS} a -> b [label="0.3"] }}')
    (finding,) = qg.check(G).findings
    assert (finding.severity, finding.edges) == ("warning", (("a", "b"),))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.dot", f"digraph {{ {STATIONS} a [label=<x&#160;y>]; a -> b }}"),
        ("a.dot", f'digraph {{ {STATIONS} a [label=<<b>5" {{ //</b>>]; a -> b }}'),
        ("a.dot", f"digraph {{ {STATIONS} a [servers=NaN]; b [arrival_rate=NaN]; a -> b }}"),
        ("a.csv", "station,arrival_rate,service_time,to b\na,１,０．２,１００％\nb,NA,0.5,\n"),
        ("a.csv", "```csv\nstation,arrival_rate,service_time,to\na,1,0.2,b\nb,,0.5,\n```\n"),
        (
            "a.txt",
            "```\n| station | arrival_rate | service_time | to |\n|---|--:|---|---|\n"
            "| a | 1 | 0.2 | b |\n| b | | 0.5 | |\n```",
        ),
    ],
)
def test_valid_files_are_read(tmp_path, name, text):
    assert qg.solve(read(tmp_path, name, text)).total.mean_number == approx(1.25)
