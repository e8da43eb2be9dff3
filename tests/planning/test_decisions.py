"""verify, max_load, compare and shifts, against closed forms."""

import datetime
import itertools
import json
import math

import numpy as np
import openpyxl
import pytest
from matplotlib import pyplot
from networks import UNIT, one, with_edges
from pytest import approx
from scipy import stats

import qgraph as qg
from qgraph.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::qgraph.ApproximationWarning")


def simulated_mm1(rate, mean=1):
    """A rule hides that it is M/M/1."""
    return one(arrival_rate=rate, service_time=mean, admit=qg.Rule("now >= 0"))


def test_a_verdict_is_exact_where_it_can_be():
    G = one(arrival_rate=0.5, **UNIT)
    met, missed = qg.verify(G, response_time=2.001), qg.verify(G, travel_time=9.2)
    assert (met.status, met.exact, bool(met), missed.status) == ("met", True, True, "missed")
    assert missed.targets[0].value == approx(2 * math.log(100))
    overloaded = qg.verify(one(arrival_rate=2, **UNIT), utilization=0.9)
    assert overloaded.status == "missed"
    assert "can serve" in str(overloaded)


@pytest.mark.parametrize(("limit", "status"), [(2.1, "met"), (1.9, "missed"), (2, "undecided")])
def test_a_simulation_goes_on_until_it_can_tell(limit, status):
    found = qg.verify(simulated_mm1(0.5), response_time=limit, budget=1_000_000)
    assert (found.status, found.exact, found.targets[0].status) == (status, False, status)
    assert found.targets[0].value == approx(2, abs=found.targets[0].half_width)


def test_a_loss_too_rare_to_see_is_not_taken_for_none():
    G = simulated_mm1(0.5)
    G.nodes["a"]["capacity"] = 25  # It loses 1.5e-8.
    assert qg.verify(G, loss=1e-9, budget=300_000).status == "undecided"


@pytest.mark.parametrize("suffix", ["toml", "json", "graphml", "dot", "csv", "xlsx"])
def test_the_targets_live_in_the_file_and_set_the_exit_code(suffix, tmp_path, capsys):
    G = one(arrival_rate=0.5, **UNIT)
    G.graph["targets"] = qg.Targets(response_time=2.5, utilization={"a": 0.6})
    qg.write(G, path := str(tmp_path / f"model.{suffix}"))
    assert main(["verify", path]) == 0
    assert main(["verify", path, "--arrival-factor", "1.3"]) == 1
    capsys.readouterr()
    assert main(["max-load", path, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["factor"] == approx(1.2)
    assert qg.size_servers(qg.read(path)).servers == {"a": 1}


def test_the_shell_says_undecided(tmp_path):
    qg.write(simulated_mm1(0.5), path := str(tmp_path / "model.toml"))
    assert main(["verify", path, "--response-time", "2", "--budget", "200000"]) == 3


def test_the_highest_load_and_what_gives_way():
    G = with_edges({"a": {"arrival_rate": 2, **UNIT}, "b": {"service_time": 0.25}}, [("a", "b")])
    found = qg.max_load(G)
    assert (found.factor, found.exact, found.limited_by) == (approx(0.5), True, "overload at 'a'")
    found = qg.max_load(one(arrival_rate=0.1, **UNIT), travel_time=10)
    assert found.throughput == approx(1 - math.log(100) / 10)
    assert "travel time" in found.limited_by
    with pytest.raises(qg.UnreachableTargetError):
        qg.max_load(G, response_time=1.2)
    assert qg.max_load(one(arrival_rate=1, **UNIT, servers=math.inf)).factor == math.inf
    found = qg.max_load(simulated_mm1(0.25), response_time=2)
    assert 1.94 < found.factor <= 2 <= found.factor + found.half_width < 2.06


def test_retries_fall_at_one_load_and_recover_at_another():
    stations = {"a": {"arrival_rate": 100, "service_time": 0, "servers": math.inf}}
    call = qg.Call(timeout=0.2, retries=1)
    found = qg.max_load(
        with_edges(stations | {"b": {"service_rate": 300}}, [("a", "b", {"call": call})])
    )
    assert found.recovers_below == approx(1.5)
    assert 1.5 < found.factor < 3
    assert "retries" in found.limited_by


def test_options_are_compared_with_common_random_numbers():
    options = {"now": simulated_mm1(0.8), "faster": simulated_mm1(0.8, 0.99)}
    found = qg.compare(options, customers=200_000)
    change, width = found.change("faster")
    assert change == approx(0.99 / (1 - 0.792) - 5, abs=width)
    alone = math.hypot(*(r.half_width.total.response_time for r in found.results.values()))
    assert width < alone / 5
    assert "'faster' is faster" in str(found)
    assert found.change("faster", ("a", "utilization")).difference == approx(-0.008, rel=0.05)


def test_a_difference_within_the_noise_is_said_to_be():
    same = one(arrival_rate=0.8, **UNIT)
    assert "cannot be told" in str(
        qg.compare({"x": same, "y": simulated_mm1(0.8)}, customers=50_000)
    )
    found = qg.compare({"x": same, "y": one(arrival_rate=0.5, **UNIT)})
    assert (found.exact, found.change("y")) == (True, approx((-3, 0)))
    assert found.change("y", "p99").difference == approx(-3 * math.log(100))
    with pytest.raises(qg.UnstableNetworkError, match="option 'y'"):
        qg.compare({"x": same, "y": one(arrival_rate=1, **UNIT)})
    for result in (found, qg.verify(same, wait=1), qg.max_load(same, response_time=4)):
        assert result.plot().lines
    pyplot.close("all")


def test_exact_means_with_a_simulated_percentile_are_not_called_exact():
    options = {
        k: one(arrival_rate=k, service=stats.uniform(0, 2), discipline="ps") for k in (0.3, 0.5)
    }
    found = qg.compare(options, customers=20_000)
    assert found.change(0.5) == approx((1 / 0.5 - 1 / 0.7, 0))
    assert found.change(0.5, "p99").half_width > 0
    assert not found.exact


def test_a_formula_stands_only_where_its_error_is_small_and_says_it():
    G = with_edges(
        {"a": {"arrival_rate": 0.5, "service": stats.uniform(0, 2)}, "b": UNIT}, [("a", "b")]
    )
    assert qg.solve(G).method == "simulation"
    named = qg.solve(G, method="qna")
    assert named.measured_error == 0.47
    assert "47%" in str(named)


def test_the_shifts_are_the_cheapest_that_cover_the_need():
    rates = qg.Schedule({"08:00": "20/h", "10:00": "60/h", "14:00": "20/h", "16:00": 0}, "24 h")
    G = qg.Network(time_unit="min")
    G.add_station("a", arrival_rate=rates, service_time=5, patience=5)
    offered = [
        qg.Shift("08:00", "12:00", 4),
        qg.Shift("12:00", "16:00", 4),
        qg.Shift("10:00", "14:00", 5),
    ]
    options = {"wait": 1, "percentile": 0.8, "step": "2 h", "shrinkage": 0.25}
    plan = qg.size_servers(G, **options, shifts=offered)
    wanted = np.ceil(plan.needed["a"][4:8] / 0.75)
    assert plan.cost == min(
        4 * a + 4 * b + 5 * c
        for a, b, c in itertools.product(range(15), repeat=3)
        if (wanted <= (a, a + c, b + c, b)).all()
    )
    assert plan.cost == sum(shift.cost * n for shift, n in plan.shifts["a"].items())
    assert qg.forecast(plan.network, step="2 h").service_level("a", 1).min() >= 0.8
    with pytest.raises(qg.UnreachableTargetError, match="covers 14:00"):
        qg.size_servers(G, **options, shifts=offered[::2])


def test_a_planners_table_becomes_a_workbook(tmp_path):
    rows = [
        f"{day};{hour:02}:00;{skill};{calls};3:00"
        for day in ("2026-03-02", "2026-03-03")
        for hour, calls in ((9, 20), (10, 60), (11, 30))
        for skill in ("Sales", "=Help")
    ]
    (source := tmp_path / "calls.csv").write_text(
        "\n".join(["Week 10", "Date;Interval;Skill;Calls;AHT", *rows])
    )
    options = ["--shrinkage", "30%", "--shift-length", "2 h", "--patience", "2 min"]
    assert main(["roster", str(source), "-o", str(tmp_path / "out.xlsx"), *options]) == 0
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    header, *found = book["Sales"].values
    found = [dict(zip(header, row, strict=True)) for row in found]
    assert (found[0]["Date"], found[0]["From"]) == (datetime.datetime(2026, 3, 2), datetime.time(9))
    assert sum(row["Calls"] for row in found) == 220
    assert all(
        r["Scheduled"] >= r["Agents needed"] / 0.7 and r["Service level"] >= 0.8 for r in found
    )
    shifts = [row for row in book["Shifts"].iter_rows(min_row=2) if row[0].value == "=Help"]
    assert {row[0].data_type for row in shifts} == {"s"}
    assert 2 * sum(row[-1].value for row in shifts) == sum(row["Scheduled"] for row in found)
