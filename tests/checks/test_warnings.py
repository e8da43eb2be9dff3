"""What check() warns of about the structure goes with every answer."""

import json
import os
import subprocess
import sys
import warnings

import pytest
from networks import build, ring, shop

import qgraph as qg
from qgraph.base.findings import unread, warn_of
from qgraph.cli import main

WORDS = "No customers reach 'spare'"
ANSWERS = {
    "solve": qg.solve,
    "simulate": lambda G: qg.simulate(G, customers=20_000, seed=1),
    "forecast": lambda G: qg.forecast(G, until=0.1),
    "verify": lambda G: qg.verify(G, response_time=1),
    "max_load": qg.max_load,
    "size_servers": lambda G: qg.size_servers(G, utilization=0.9),
    "compare": lambda G: qg.compare({"old": shop(), "new": G}),
    "sweep": lambda G: qg.sweep(G, {"arrival_factor": [0.5, 1, 100]}),
    "simulated sweep": lambda G: qg.sweep(
        G, {"arrival_factor": [0.5]}, simulate={"customers": 20_000, "seed": 1}
    ),
    "sensitivity": qg.sensitivity,
    "traffic": qg.traffic,
    "formulas": qg.formulas,
    "reversed_network": qg.reversed_network,
    "program": qg.program,
}
NOT_RESULTS = ("reversed_network", "program")
WITH_NOTES = ("verify", "max_load", "size_servers")


def with_a_spare():
    G = shop()
    G.add_station("spare", service_time=1)
    return G


@pytest.mark.parametrize("name", ANSWERS)
def test_an_answer_comes_with_the_warning_once(name):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = ANSWERS[name](with_a_spare())
    (warning,) = [each for each in caught if each.category is qg.StructureWarning]
    assert WORDS in str(warning.message)
    assert warning.filename == __file__
    if name not in NOT_RESULTS:
        assert str(result).count(WORDS) == 1
    if hasattr(result, "to_dict"):
        listed = result.to_dict()["notes" if name in WITH_NOTES else "warnings"]
        assert [WORDS in each for each in listed] == [True]


def test_a_sweep_says_at_how_many_points_a_warning_holds():
    grid = {("app", "db", "probability"): [0, 0.25, 0.5]}
    with pytest.warns(qg.StructureWarning) as caught:
        qg.sweep(with_a_spare(), {("app", "db", "probability"): [0.25, 0.5]})
    assert [str(each.message)[: len(WORDS)] for each in caught] == [WORDS]
    with pytest.warns(qg.StructureWarning, match="At 1 of 3 points: No customers reach 'db'"):
        result = qg.sweep(shop(), grid)
    assert len(result.to_dict()["warnings"]) == 1


@pytest.mark.filterwarnings("ignore::qgraph.StructureWarning")
def test_a_comparison_names_the_option_unless_all_have_the_warning():
    assert f"In 'new': {WORDS}" in str(qg.compare({"old": shop(), "new": with_a_spare()}))
    (warning,) = qg.compare({"old": with_a_spare(), "new": with_a_spare()}).to_dict()["warnings"]
    assert warning.startswith(WORDS)


@pytest.mark.filterwarnings("ignore::qgraph.StructureWarning")
@pytest.mark.parametrize("name", ["sweep", "compare", "sensitivity", "max_load"])
@pytest.mark.parametrize("ending", ["json", "csv", "xlsx"])
def test_a_result_with_a_warning_can_be_saved(name, ending, tmp_path):
    qg.write(ANSWERS[name](with_a_spare()), path := tmp_path / f"result.{ending}")
    assert ending != "json" or WORDS in path.read_text("utf-8")


def test_a_population_curve_and_a_question_of_topology_warn_too():
    G = ring([1, 1], 2)
    G.edges[0, 1]["probability"] = 0.999
    with pytest.warns(qg.StructureWarning, match="sum to 0.999"):
        assert "sum to 0.999" in str(qg.population_curve(G))
    G = build({}, [(a, b, 0.333) for a in range(3) for b in range(3)])
    G.nodes[0]["arrival_rate"] = 1
    with pytest.warns(qg.StructureWarning, match="slip of rounding"):
        assert qg.is_completely_open(G)


@pytest.mark.parametrize(
    ("code", "severity", "categories"),
    [
        ("not-yet-invented", "warning", [qg.StructureWarning]),
        ("unknown-attribute", "warning", [qg.UnusedInputWarning]),
        ("last-value", "warning", [qg.UnusedInputWarning]),
        ("outside-data", "warning", [qg.ExtrapolationWarning]),
        ("may-be-unstable", "warning", []),
        ("not-product-form", "note", []),
    ],
)
def test_any_warning_but_of_stability_goes_with_answers(code, severity, categories):
    report = qg.Report("open", (qg.Finding(code, severity, "Odd.", "Mend it."),))
    with warnings.catch_warnings(record=True, action="always") as caught:
        warn_of(report)
    assert [each.category for each in caught] == categories
    assert unread(report) == ["Odd. Mend it." for _ in categories]


@pytest.mark.parametrize(
    "command",
    [
        "check",
        "solve",
        "simulate --customers 20000",
        "forecast --until 0.1",
        "forecast --until 0.1 --wait 1",
        "sweep --vary arrival_factor=0.5,1",
        "verify --response-time 1",
        "max-load",
        "size --utilization 0.9",
        "sensitivity",
        "program",
    ],
)
def test_a_terminal_shows_it_once(command, tmp_path, capsys, monkeypatch):
    for stream in (sys.stdout, sys.stderr):
        monkeypatch.setattr(stream, "isatty", lambda: True)
    qg.write(with_a_spare(), path := str(tmp_path / "model.toml"))
    name, *options = command.split()
    assert main([name, path, *options]) == 0
    assert "".join(capsys.readouterr()).count(WORDS) == 1


def test_an_answer_that_the_shell_redirects_keeps_it(tmp_path, capsys):
    qg.write(with_a_spare(), path := str(tmp_path / "model.toml"))
    assert main(["solve", path]) == 0
    assert [stream.count(WORDS) for stream in capsys.readouterr()] == [1, 1]


def test_the_order_of_warnings_does_not_depend_on_the_hash_seed():
    program = """if True:
        import json, qgraph as qg
        G = qg.Network()
        own = dict.fromkeys(["batch", "setup", "admit", "rank", "limit", "deadline"], 7)
        G.add_station("a", arrival_rate=1, service_time=0.5, **own)
        print(json.dumps(qg.solve(G).to_dict()["warnings"]))
    """
    printed = {
        subprocess.check_output(
            [sys.executable, "-W", "ignore", "-c", program],
            env=os.environ | {"PYTHONHASHSEED": seed},
        )
        for seed in "123"
    }
    assert len(printed) == 1
    assert len(json.loads(printed.pop())) == 6
