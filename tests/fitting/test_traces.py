import json

import logs
import numpy as np
import pytest
from logs import jaeger, otlp, write_json, zipkin
from pytest import approx

import qgraph as qg

SPANS = logs.shop_traces()
MEAN = np.mean([span[5] for span in SPANS if span[2] is None]) / 1e6


def own_times(fitted):
    return {k: fitted.observed.response_time[k] for k in ("front", "auth", "stock", "price")}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return qg.fit(write_json(tmp_path_factory.mktemp("traces") / "a.json", zipkin(SPANS)))


def test_own_time_is_service_and_overlap_is_a_fork(clean):
    expected = {"front": 0.002, "auth": 0.003, "stock": 0.005, "price": 0.004}
    assert own_times(clean) == approx(expected, rel=0.1)
    assert set(clean.network["fork 1"]) == {"stock", "price"}
    assert clean.observed.total.response_time == approx(MEAN)
    assert clean.sojourn_time().mean() == approx(MEAN, rel=0.03)
    assert "predict nothing about more load" in " ".join(str(clean.report).split())


def test_every_format_gives_the_same_model(clean, tmp_path):
    lines = "\n".join(json.dumps(otlp([span])) for span in SPANS[::-1])
    (tmp_path / "a.jsonl").write_text(lines)
    (folder := tmp_path / "traces").mkdir()
    for k, trace in enumerate(jaeger(SPANS)["data"]):
        write_json(folder / f"{k}.json", {"data": [trace]})
    for source in (tmp_path / "a.jsonl", folder, write_json(tmp_path / "b.json", otlp(SPANS))):
        assert own_times(qg.fit(source)) == approx(own_times(clean))


def test_sampling_is_undone(clean, tmp_path):
    tags = [
        {"key": "sampler.type", "value": "probabilistic"},
        {"key": "sampler.param", "value": 0.25},
    ]
    path, rate = (
        write_json(tmp_path / "a.json", jaeger(SPANS, tags)),
        clean.observed.total.throughput,
    )
    assert rate == approx(50, rel=0.1)
    assert qg.fit(path).observed.total.throughput == approx(4 * rate)
    assert qg.fit(path, sampling=0.1).observed.total.throughput == approx(10 * rate)


def test_skew_orphans_and_calls_that_nobody_waits_for(tmp_path):
    spans = [(t, i, p, s, a + 10**6 * (s == "auth"), d) for t, i, p, s, a, d in SPANS]
    spans += [(1, 9, 77, "lost", SPANS[0][4], 10), (1, 8, 1, "mail", SPANS[0][4], 10**7)]
    fitted = qg.fit(write_json(tmp_path / "a.json", zipkin(spans)))
    assert fitted.observed.total.response_time == approx(MEAN)
    assert not {"lost", "mail"} & set(fitted.network)
    text = " ".join(str(fitted.report).split())
    assert "Dropped 1 span: their parent is missing" in text
    assert "600 spans moved" in text


def test_known_servers_separate_service_from_waiting(tmp_path):
    rng = np.random.default_rng(4)
    came, took = np.cumsum(rng.exponential(5000, 20_000)), rng.exponential(7000, 20_000)
    stays = logs.served(came, took, 2) + took - came
    spans = [(k + 1, 1, None, "db", int(1.7e15 + came[k]), int(stays[k])) for k in range(20_000)]
    G = qg.fit(write_json(tmp_path / "a.json", zipkin(spans)), servers={"db": 2}).network
    assert qg.simulate(G, seed=1).utilization["db"] == approx(0.7, abs=0.03)


def test_stays_that_are_slow_together_keep_their_tail(tmp_path):
    spans, rng = [], np.random.default_rng(0)
    for trace, slowness in enumerate(rng.lognormal(8, 0.7, 1500).astype(int).tolist(), 1):
        now = 17 * 10**14 + 10**5 * trace
        spans += [(trace, 1, None, "a", now, 4 * slowness)]
        spans += [(trace, k + 2, 1, s, now + k * slowness, slowness) for k, s in enumerate("bcd")]
    fitted = qg.fit(write_json(tmp_path / "a.json", zipkin(spans)))
    assert fitted.sojourn_time().ppf(0.99) == approx(
        fitted.observed.sojourn_time().ppf(0.99), rel=0.12
    )


def test_a_call_that_one_branch_or_the_other_makes_is_made_once(tmp_path):
    spans = []
    for trace in range(1, 401):
        now, last = 17 * 10**14 + 10**5 * trace, 2 + trace % 2
        spans += [(trace, 1, None, "front", now, 10_000), (trace, 4, last, "store", now, 9000)]
        spans += [(trace, k, 1, f"s{k}", now, 10_000 if k == last else 1000) for k in (2, 3)]
    fitted = qg.fit(write_json(tmp_path / "a.json", zipkin(spans)))
    assert fitted.sojourn_time().mean() == approx(0.01, rel=0.01)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"data": [', "line 1"),
        ('{"a": 1}', "no timed spans"),
        ("[" * 100_000, "nest|deep"),
        ('[{"traceId": "1", "id": "1", "timestamp": "noon"}]', "no timed spans"),
    ],
    ids=["cut", "other", "deep", "time"],
)
def test_bad_traces_name_their_cause(text, cause, tmp_path):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(qg.QGraphError, match=cause):
        qg.fit(tmp_path / "a.json")
