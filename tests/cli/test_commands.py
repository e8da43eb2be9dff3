import json
import math
import os
import subprocess
import sys

import pytest
from networks import one, shop, tandem
from pytest import approx

import qgraph as qg
from qgraph.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    qg.write(shop(), "shop.toml")
    qg.write(tandem([3, 2]), "line.json")
    qg.write(tandem([0.5]), "full.csv")

    def run(line, code=0):
        try:
            result = main(line.split())
        except SystemExit as stop:
            result = stop.code
        out, err = capsys.readouterr()
        assert result == code, err
        return json.loads(out) if "--json" in line else out + err

    return run


def test_solve_prints_the_solution_and_a_routes_percentiles(run):
    assert run("solve shop.toml --json") == qg.solve(shop()).to_dict()
    law = run("solve line.json --route 1 --percentiles 99.9 50% --json")["travel_time"]
    assert law["percentiles"] == approx({"p99.9": math.log(1000), "p50": math.log(2)})
    text = run("solve shop.toml --route web app db --draw shop.svg -o result.csv")
    assert all(words in text for words in ("64.0%", "Bottleneck: 'app'", "p99", "exact"))


def test_an_unsound_model_exits_with_1_and_still_draws(run, tmp_path):
    for line in ("check", "solve", "simulate", "draw -o x.png"):
        assert "Use 3 servers" in run(f"{line} full.csv", 1)
    assert (tmp_path / "x.png").read_bytes().startswith(b"\x89PNG")
    assert run("solve full.csv --json", 1)["findings"][0]["code"] == "unstable"
    assert "sound" in run("check shop.toml")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "COMMAND"),
        ("check nothing.toml", "no such file"),
        ("solve shop.toml --route web ap", "Did you mean 'app'"),
        ("solve shop.toml --route web db", "no such edge"),
        ("solve shop.toml --class gold", "no class 'gold'"),
        ("solve line.json -o line.json", "is the model"),
        ("draw shop.toml -o shop.jpg", ".svg"),
        ("draw shop.toml -o missing/shop.svg", "folder does not exist"),
        ("queue M/M/0 --arrival-rate 1 --service-rate 1", "servers"),
        ("queue M/M/1 --arrival-rate 1,000 --service-rate 1", "1 or 1000"),
        ("sweep shop.toml --vary db.servers=3:1", "FIRST:LAST"),
        ("size shop.toml", "Give a target"),
        ("convert shop.toml", "Name one file"),
        ("template shop.toml", "exists already"),
    ],
)
def test_bad_usage_exits_with_2_and_names_the_cure(run, line, words):
    assert words in run(line, 2)


def test_an_approximation_is_announced(run):
    text = run("queue G/G/2 --arrival-rate 1 --service-rate 1 --service-scv 2 --arrival-scv 2")
    assert "warning: No exact formula" in text
    assert run("queue M/M/2 --arrival-rate 1 --service-time 1 --json")["waiting_time"] == approx(
        1 / 3
    )


def test_simulate_stands_beside_the_analytic_answer(run):
    data = run("simulate line.json --customers 1e5 --seed 1 --route 0 1 --json")
    assert data["analytic"]["travel_time"]["mean"] == approx(1.5)
    assert data["travel_time"]["mean"] == approx(1.5, rel=0.05)
    assert "exact (jackson)" in run("simulate line.json --precision 5% --percentiles 99")


def test_planning_commands(run, tmp_path):
    assert run("size full.csv --utilization 50% --save sized.toml --json")["servers"] == {"0": 4}
    assert "proven cheapest" in run("size shop.toml --response-time 0.06 --cost db=5")
    assert "No plan" in run("size shop.toml --response-time 0.01", 1)
    rows = run("sweep sized.toml --vary 0.servers=2:4 --measure 0.utilization --plot p.svg --json")[
        "rows"
    ]
    assert [row["0.utilization"] for row in rows] == [None, approx(2 / 3), 0.5]
    assert "0.utilization" in (tmp_path / "p.svg").read_text()
    assert run("sensitivity line.json --json")["effects"][0]["where"] in (1, [0, 1])


def test_a_scheduler_address_sends_the_work_to_dask(run):
    from distributed import LocalCluster

    line = "simulate shop.toml --customers 2000 --seed 1 --json"
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert run(f"{line} --scheduler {cluster.scheduler_address}") == run(line)
        assert cluster.scheduler.n_tasks == 20
        qg.write(one(arrival_rate=0.5, service=qg.Rule("exponential(1)")), "rule.toml")
        for command in ("verify", "max-load --budget 50000", "size"):
            line, before = (
                f"{command} rule.toml --response-time 4 --seed 1",
                cluster.scheduler.n_tasks,
            )
            assert run(f"{line} --scheduler {cluster.scheduler_address}") == run(line)
            assert cluster.scheduler.n_tasks > before


def test_a_strict_verdict_has_the_exit_code_of_an_undecided_one(run):
    G = one(arrival_rate=0.5, service_time=1)
    G.add_station("unfed", service_time=1)
    qg.write(G, "odd.toml")
    assert "Every target is met" in run("verify odd.toml --response-time 3")
    assert "Undecided" in run("verify odd.toml --response-time 3 --strict", code=3)


@pytest.mark.parametrize("suffix", ["toml", "json", "graphml", "dot", "csv", "xlsx"])
def test_the_template_and_conversion_work_in_every_format(run, suffix):
    run(f"template a.{suffix}")
    run(f"convert shop.toml b.{suffix}")
    assert (
        run(f"solve a.{suffix} --json")
        == run(f"solve b.{suffix} --json")
        == run("solve shop.toml --json")
    )


def test_names_cannot_act_on_the_terminal(run):
    G = qg.Network()
    G.add_station("[red]\x1b[2J", arrival_rate=1, service_rate=2)
    qg.write(G, "odd.toml")
    assert "[red]\\x1b[2J" in run("solve odd.toml")


def test_a_terminal_without_unicode_gets_plain_signs(run):
    command = [sys.executable, "-m", "qgraph", "solve", "shop.toml", "--route", "web", "app"]
    done = subprocess.run(
        command, capture_output=True, env={**os.environ, "PYTHONIOENCODING": "ascii"}
    )
    assert b"'web' -> 'app'" in done.stdout
    assert b"\\" not in done.stdout


def test_every_command_has_help_and_the_module_runs(run):
    for command in [
        "check",
        "solve",
        "draw",
        "queue",
        "simulate",
        "size",
        "sensitivity",
        "sweep",
        "convert",
        "template",
    ]:
        assert f"qgraph {command} " in run(f"{command} --help")
    done = subprocess.run(
        [sys.executable, "-m", "qgraph", "--version"], capture_output=True, text=True
    )
    assert done.stdout.strip() == f"qgraph {qg.__version__}"


def test_an_arrival_factor_plans_for_more_load(tmp_path, capsys):
    (path := tmp_path / "a.toml").write_text('[stations.a]\narrival_rate="4/s"\nservice_time="1 s"')
    assert main(["size", str(path), "--arrival-factor", "2", "--utilization", "80%", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["servers"] == {"a": 10}
