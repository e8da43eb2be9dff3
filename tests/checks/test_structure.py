"""Slips in the topology that leave a model sound, or that hide behind other errors."""

import pytest
from networks import build, ring, shop

import qgraph as qg

pytestmark = pytest.mark.filterwarnings("ignore::qgraph.StructureWarning")
QUICK = {"service_time": 0.001}
FED = {"service_time": 0.001, "arrival_rate": 1}


def found(G):
    return [(f.severity, f.code, f.nodes) for f in qg.check(G).findings]


def text(G):
    return " ".join(str(qg.check(G)).split())


def test_a_report_says_where_customers_enter_and_leave():
    G = shop()
    G.edges["web", "app"]["probability"] = 1
    report = qg.check(G)
    assert str(report).endswith("sound.\nCustomers enter at 'web', and leave from 'app' and 'db'.")
    assert (report.to_dict()["entries"], report.to_dict()["exits"]) == (["web"], ["app", "db"])
    assert qg.forecast(G, until=0.1).report.exits == ("app", "db")
    assert report == qg.Report("open", ())
    assert str(qg.check(ring([1, 2], 3))) == "The closed network is sound."


def test_a_called_service_or_an_unfed_station_is_no_exit_and_a_route_ends_at_one():
    G = build({"web": FED, "db": QUICK, "spare": QUICK, "x": QUICK, "y": QUICK})
    G.add_edge("web", "db", call=qg.Call())
    G.add_route("tour", ["x", "y"], arrival_rate=1)
    assert (qg.check(G).entries, qg.check(G).exits) == (("web", "x"), ("web", "y"))
