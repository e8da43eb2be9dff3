"""Programs written against each release, and the files that it saved, keep working."""

import json
import pickle
from pathlib import Path

import interface
import pytest
import released
from pytest import approx

import qgraph as qg

HERE = Path(__file__).parent
NETWORKS = {
    "839a3da": released.format_1,
    "5314450": released.format_2,
    "71eb732": released.format_3,
}
ENDINGS = ("toml", "json", "graphml", "dot", "csv", "xlsx")
pytestmark = pytest.mark.filterwarnings("ignore:.*(not read|does not read)")


def recorded(release, name):
    return json.loads((HERE / release / name).read_text("utf-8"))


@pytest.mark.parametrize("release", NETWORKS)
def test_every_released_name_argument_and_flag_is_still_there(release):
    now = interface.describe()
    for name, arguments in recorded(release, "interface.json").items():
        assert name in now
        if (arguments, now[name]) == (["takes None"], ["takes ?"]):
            continue  # A shell argument has become optional.
        in_order = [a for a in arguments if "KEYWORD_ONLY" not in a]
        kept = [a for a in now[name] if "KEYWORD_ONLY" not in a]
        assert [a.split()[:2] for a in kept] == [a.split()[:2] for a in in_order], name
        # An argument may stop being required, and new ones must not be.
        optional = {a.rpartition(" ")[0] + " required" for a in now[name]}
        assert set(arguments) <= set(now[name]) | optional, name
        assert not [a for a in now[name] if a not in arguments and a.endswith("required")], name


def comparable(G):
    def value(item):
        if isinstance(item, dict):
            return {key: value(each) for key, each in item.items()}
        return ("law", item.mean(), item.var()) if hasattr(item, "cdf") else item

    return G.graph, value(dict(G.nodes.items())), dict(G.edges.items())


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("release", NETWORKS)
def test_a_saved_file_opens_whole(release, ending):
    G = qg.read(HERE / release / f"network.{ending}")
    assert comparable(G) == comparable(NETWORKS[release]())


@pytest.mark.parametrize("release", NETWORKS)
def test_an_old_model_is_still_written_as_the_release_wrote_it(release, tmp_path):
    qg.write(NETWORKS[release](), tmp_path / "again.toml")
    assert (tmp_path / "again.toml").read_bytes() == (HERE / release / "network.toml").read_bytes()


def test_the_first_network_solves_as_it_did():
    solution = qg.solve(G := released.format_1())
    assert solution.exact
    for station in G:
        then = recorded("839a3da", "solution.json")["stations"][str(station)]
        assert {key: getattr(solution, key)[station] for key in then} == approx(then)


@pytest.mark.parametrize("release", ["5314450", "71eb732"])
def test_a_later_network_simulates_as_it_did(release):
    then = recorded(release, "solution.json")
    run = qg.simulate(NETWORKS[release](), customers=200_000, seed=1)
    for name, measures in then["stations"].items():
        for key in ("throughput", "mean_number"):
            width = getattr(run.half_width, key)[name] + then["half_width"]["stations"][name][key]
            assert getattr(run, key)[name] == approx(measures[key], abs=2 * width)


@pytest.mark.parametrize("release", NETWORKS)
def test_pickled_networks_and_errors_open(release):
    G, error, outside, *more = pickle.loads((HERE / release / "objects.pickle").read_bytes())
    assert type(G) is qg.Network
    assert qg.solve(G).mean_number["db"] == approx(20 / 21)
    assert isinstance(error, qg.UnstableNetworkError)
    assert error.report.findings[0].code == "unstable"
    assert outside is qg.OUTSIDE
    assert "unstable" in str(error.report)
    for scheduled in more[:1]:
        assert qg.check(scheduled).ok


def test_pickled_parts_and_results_open():
    pickled = pickle.loads((HERE / "71eb732" / "objects.pickle").read_bytes())
    G, parts, report, traffic = pickled[4:]
    assert comparable(G) == comparable(released.format_3())
    assert qg.program(G) == qg.program(released.format_3())
    assert parts == released.parts()
    assert str(report) == "The open network is sound."
    assert report.to_dict()["ok"]
    assert dict(traffic) == {"web": 40, "app": 32, "db": 16}
