"""Programs written against the first release, and the files that it saved, keep working."""

import json
import pickle
from pathlib import Path

import interface
import pytest
from pytest import approx
from released import saved_network

import qgraph as qg

HERE = Path(__file__).parent
FILES = sorted(path.name for path in HERE.glob("saved/network.*"))
ANSWER = json.loads((HERE / "saved/solution.json").read_text("utf-8"))


def test_every_released_name_argument_and_flag_is_still_there():
    now = interface.describe()
    for name, arguments in json.loads((HERE / "interface.json").read_text()).items():
        assert name in now
        in_order = [a for a in arguments if "KEYWORD_ONLY" not in a]
        assert [a for a in now[name] if "KEYWORD_ONLY" not in a] == in_order, name
        # An argument may stop being required, and new ones must not be.
        optional = {a.rpartition(" ")[0] + " required" for a in now[name]}
        assert set(arguments) <= set(now[name]) | optional, name
        assert not [a for a in now[name] if a not in arguments and a.endswith("required")], name


def comparable(G):
    def value(item):
        return ("law", item.mean(), item.var()) if hasattr(item, "cdf") else item

    nodes = {name: {k: value(v) for k, v in data.items()} for name, data in G.nodes.items()}
    return G.graph, nodes, dict(G.edges.items())


def opened(name):
    path = HERE / "saved" / name
    return pickle.loads(path.read_bytes()) if path.suffix == ".pickle" else qg.read(path)


def test_there_is_a_saved_file_in_each_format():
    assert {Path(name).suffix[1:] for name in FILES} == {
        *("toml", "json", "graphml", "dot", "csv", "xlsx")
    }


@pytest.mark.parametrize("name", FILES)
def test_a_saved_file_opens_whole_and_solves_as_it_did(name):
    G = opened(name)
    assert comparable(G) == comparable(saved_network())
    solution = qg.solve(G)
    assert solution.exact
    for station in G:
        then = ANSWER["stations"][str(station)]
        assert {key: getattr(solution, key)[station] for key in then} == approx(then)


def test_an_old_model_is_still_written_as_the_release_wrote_it(tmp_path):
    qg.write(saved_network(), tmp_path / "again.toml")
    assert (tmp_path / "again.toml").read_bytes() == (HERE / "saved/network.toml").read_bytes()


def test_pickled_networks_and_errors_open():
    G, error, outside = opened("objects.pickle")
    assert type(G) is qg.Network
    assert qg.solve(G).mean_number["db"] == approx(20 / 21)
    assert isinstance(error, qg.UnstableNetworkError)
    assert error.report.findings[0].code == "unstable"
    assert outside is qg.OUTSIDE
