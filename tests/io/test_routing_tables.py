"""Routing in a file that could be read in two ways."""

from pathlib import Path

import pytest
from pytest import approx

import qgraph as qg

pytestmark = pytest.mark.filterwarnings("error::qgraph.StructureWarning")
STATIONS = "station,arrival_rate,service_time\na,1,0.001\nb,,0.001\nc,,0.001\n"


@pytest.fixture
def read(tmp_path):
    def read(text, routing=None, ending="csv"):
        (path := tmp_path / f"model.{ending}").write_text(text)
        if routing is None:
            return qg.read(path)
        (other := tmp_path / "ways.csv").write_text(routing)
        return qg.read(path, routing=other)

    return read


def found(G):
    return [(finding.code, finding.nodes) for finding in qg.check(G).findings]


def test_nan_on_a_lone_edge_is_warned_of(read):
    G = read(STATIONS, "from,to,probability\na,b,0.5\nb,c,NaN\n")
    assert found(G) == [("missing-probability", ("b",))]
    toml = "[stations.a]\narrival_rate=1\nservice_time=0.1\nto={b=nan}\n"
    G = read(toml + "[stations.b]\nservice_time=0.1", ending="toml")
    assert found(G) == [("missing-probability", ("a",))]
    assert qg.check(G).ok


def test_an_empty_probability_is_warned_of_only_among_filled_ones(read):
    with pytest.warns(qg.StructureWarning, match="'b' → 'c' has an empty cell"):
        G = read(STATIONS, "from,to,probability\na,b,0.5\nb,c,\n")
    assert qg.traffic(G)["c"] == 0.5
    assert qg.traffic(read(STATIONS, "from,to,probability\na,b,\nb,c,\n"))["c"] == 1


def test_an_edge_that_was_saved_without_a_probability_opens_in_silence(read, tmp_path):
    G = read(STATIONS, "from,to,probability\na,b,0.5\nb,c,-\n")
    path, routing = tmp_path / "saved.csv", tmp_path / "saved ways.csv"
    qg.write(G, path, routing=routing)
    assert qg.read(path, routing=routing).edges["b", "c"] == {}
    released = Path(__file__).parents[1] / "release" / "5314450" / "network.xlsx"
    assert qg.read(released).edges["pack", "van"] == {}


@pytest.mark.parametrize("blank", ["NaN", "nan", "NA"])
def test_nan_in_a_column_of_destinations_is_no_edge(read, blank):
    header = "station,arrival_rate,service_time"
    wide = f"{header},to a,to b\na,1,0.1,{blank},0.5\nb,,0.1,{blank},{blank}\n"
    narrow = f"{header},to\na,1,0.1,b\nb,,0.1,{blank}\n"
    assert list(read(wide).edges) == list(read(narrow).edges) == [("a", "b")]


def test_the_corner_of_a_matrix_says_which_way_it_runs(read):
    matrix = ",a,b,c\na,0,0,0\nb,0.5,0,0\nc,0,0.25,0\n"
    G = read(STATIONS, "To \\ From" + matrix + "exit,0.5,0.75,1\n")
    assert qg.traffic(G) == {"a": 1, "b": 0.5, "c": 0.125}
    assert list(read(STATIONS, "from\\to" + matrix).edges) == [("b", "a"), ("c", "b")]
    with pytest.warns(qg.StructureWarning, match="origins down the side"):
        assert list(read(STATIONS, "to/from" + matrix).edges) == [("b", "a"), ("c", "b")]


@pytest.mark.parametrize("ending", ["csv", "toml"])
def test_an_exit_that_is_stated_is_not_stray(read, tmp_path, ending):
    header = "station,arrival_rate,service_time,to a,to b,to exit\n"
    G = read(header + "a,1,0.001,.33,.66,.01\nb,,0.001,1,,\n")
    qg.write(G, path := tmp_path / f"saved.{ending}")
    assert found(G) == found(qg.read(path)) == []
    assert qg.traffic(G)["a"] == approx(100)
    G.edges["a", "b"]["probability"] = 0.666
    assert found(G) == [("stray-exit", ("a",))]
