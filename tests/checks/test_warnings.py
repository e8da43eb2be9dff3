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


def with_a_spare():
    G = shop()
    G.add_station("spare", service_time=1)
    return G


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
