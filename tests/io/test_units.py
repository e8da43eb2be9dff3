"""Times and rates with units, in code, in arguments and in files."""

import datetime

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from networks import one
from pytest import approx

import qgraph as qg
from qgraph.cli import main

TIMES = [
    "90 s",
    "1.5 min",
    "1min 30s",
    "0:01:30",
    "0.025 Hours",
    datetime.timedelta(seconds=90),
    np.timedelta64(90_000, "ms"),
    pd.Timedelta("90s"),
    ["1.5 min"],
]


@pytest.mark.parametrize("time", TIMES, ids=str)
@pytest.mark.parametrize("rate", ["20/h", "20 per hour", "10 calls per 30 min", "480 a day"])
def test_every_spelling_gives_one_answer(time, rate):
    G = one(arrival_rate=rate, **{"service" if isinstance(time, list) else "service_time": time})
    assert qg.solve(G).utilization["a"] == approx(0.5)
    assert G.nodes["a"]["arrival_rate"] == rate


def test_results_are_numbers_in_the_unit_and_print_scaled():
    G = one(arrival_rate="40/s", service_time=10)
    G.graph["time_unit"] = "ms"
    s = qg.solve(G)
    assert (s.response_time["a"], s.to_dict()["time_unit"]) == (approx(50 / 3), "ms")
    assert "16.67 ms" in str(s)
    assert "40/s" in str(s)
    assert s.service_level("a", "0.01 s") == s.service_level("a", 10)
    assert s.sojourn_time().cdf("0.02 s") == s.sojourn_time().cdf(20)
    assert qg.size_servers(G, response_time="0.011 s").servers == {"a": 2}
    assert qg.sweep(G, {"a.service_time": ["0.02 s"]}).to_dict()["rows"][0][
        "response_time"
    ] == approx(100)
    assert qg.queue("M/M/1", arrival_rate="40/s", service_time="10 ms").response_time == approx(
        1 / 60
    )


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ({"arrival_rate": "5 min", "service_time": "1 s"}, "is a time, where a rate belongs"),
        ({"arrival_rate": "1/s", "service_time": "3/s"}, "is a rate, where a time belongs"),
        ({"arrival_rate": "1/h", "service_time": "5 m"}, "'min' or 'ms'"),
        ({"arrival_rate": "1/h", "service_time": "3:20"}, "hours or minutes"),
        ({"arrival_rate": 1, "service_time": "5 ms"}, "time_unit='s'"),
        ({"arrival_rate": "48/s", "service_time": "50 ms"}, "gets 48/s"),
    ],
)
def test_a_slip_is_named_with_its_cure(data, words):
    assert not (report := qg.check(one(**data))).ok
    assert words in " ".join(f"{f.message} {f.hint}" for f in report.findings)


@pytest.mark.parametrize("suffix", ["toml", "json", "graphml", "dot", "csv", "xlsx"])
def test_units_and_schedules_survive_every_format(tmp_path, suffix):
    G = one(
        arrival_rate=qg.Schedule({"08:00": "40/h", "Mon 17:30": 0.1}, period="24 h"),
        servers=qg.Schedule({0: 2, 480: 5}, period=1440),
        service_time=datetime.timedelta(minutes=4),
        patience="10 min",
    )
    G.graph["time_unit"] = "min"
    qg.write(G, path := tmp_path / f"day.{suffix}")
    H = qg.read(path)
    assert (H.graph, H.nodes["a"]) == (G.graph, {**G.nodes["a"], "service_time": "240 s"})
    assert "format" in path.read_bytes().decode("latin1") or suffix == "xlsx"


@pytest.mark.parametrize(
    "text",
    [
        "station,arrival_rate,service_time\na,40/s,12.5 ms",
        "Station,Arrival rate (per second),Service time (ms)\na,40,12.5",
        "station;arrival rate [1/s];service_time_ms\na;40;12,5",
        "station,arrival_rate,service_time\n,1/s,ms\na,40,12.5",
        "time unit,ms\nstation,arrival_rate,service_time\na,40/s,12.5",
        "station,arrival_rate,service (ms)\na,40/s,10; 15",
    ],
)
def test_a_table_has_its_units_wherever_people_put_them(tmp_path, text):
    (path := tmp_path / "m.csv").write_text(text)
    assert qg.solve(qg.read(path)).utilization["a"] == approx(0.5)


def test_a_spreadsheets_duration_is_a_time(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["station", "arrival rate (per hour)", "service time"])
    book.active.append(["a", 1.125, datetime.time(0, 20)])
    book.save(tmp_path / "m.xlsx")
    assert qg.solve(qg.read(tmp_path / "m.xlsx")).utilization["a"] == approx(0.375)


def test_a_planners_table_is_staffed_from_the_shell(tmp_path, capsys):
    (demand := tmp_path / "calls.csv").write_text(
        "Monday\nInterval;AHT;Calls\n8:00;200;30\n8:30;210;61,5\nTotal;;91,5\n"
    )
    schedule = qg.read_schedule(demand)
    assert [schedule(t) for t in ("07:59", "08:45", "09:00")] == [0, "61.5 per 30 min", 0]
    qg.write(one(service_time="3 min"), model := tmp_path / "desk.toml")
    common = [str(model), "--demand", str(demand), "--step", "30 min", "--wait", "20 s"]
    assert main(["size", *common, "--percentile", "80", "--plot", str(tmp_path / "day.png")]) == 0
    assert "within 20 s" in capsys.readouterr().out
    assert main(["forecast", *common, "--start", "a=5"]) == 0
    assert "08:30" in capsys.readouterr().out


def test_messages_tables_and_axes_show_the_unit():
    G = qg.Network()
    G.add_station("db", arrival_rate="48/s", service_time="50 ms", servers=2)
    (finding,) = qg.check(G).findings
    assert "gets 48/s and can serve 40/s" in finding.message
    assert "below 41.7 ms" in finding.hint
    with pytest.raises(qg.UnreachableTargetError, match="is 50 ms, not 40 ms"):
        qg.size_servers(G, response_time="40 ms")
    result = qg.sweep(G, {"db.servers": [100]}, percentiles=[0.5])
    assert repr(result).split()[-7:-2] == ["2.4", "50", "ms", "34.66", "ms"]
    assert qg.plot_sweep(result, ax=Figure().subplots()).get_ylabel() == "response time (s)"
