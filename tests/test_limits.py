"""Each stated limit on a model holds: it may be reached, and not passed."""

import pytest
from networks import UNIT, one, tandem, with_edges

import qgraph as qg

FED = {"arrival_rate": 1e-9, **UNIT}


def attributes(count, first=0):
    return {f"x{k}": [1] for k in range(first, first + count)}


def two_stations_assign(count):
    G = tandem([2, 2])
    G.nodes[0]["assign"] = qg.Assign(**attributes(50))
    G.nodes[1]["assign"] = qg.Assign(**attributes(count - 50, 50))
    return G


def needs(count):
    G = one(**FED, needs=["clerk"] * count)
    G.graph["resources"] = {"clerk": qg.Resource(100)}
    return G


def copies(count):
    fork = {**FED, "dispatch": "fork", "copies": count}
    return with_edges({"a": fork, "b": UNIT}, [("a", "b")])


def pools(count):
    G = one(**FED)
    G.graph["pools"] = {f"p{k}": {"stations": ["a"], "size": 1} for k in range(count)}
    return G


LIMITS = {
    "a batch": (1_000_000, lambda n: one(**FED, batch=qg.Batch(n))),
    "a batch that comes": (1_000_000, lambda n: one(**FED, arrival_batch=n)),
    "one of the batches that come": (1_000_000, lambda n: one(**FED, arrival_batch=[1, 1, n])),
    "copies": (1_000_000, copies),
    "attributes": (100, lambda n: one(**FED, assign=qg.Assign(**attributes(n)))),
    "attributes at two stations": (100, two_stations_assign),
    "columns": (
        100,
        lambda n: one(arrival_gap=qg.Replay({"time": [0], **attributes(n)}, 9), **UNIT),
    ),
    "needs": (12, needs),
    "pools": (60, pools),
    "characters": (2000, lambda n: one(**FED, admit=qg.Rule("now >" + "0".rjust(n - 5)))),
}


@pytest.mark.parametrize("name", LIMITS)
def test_a_limit_may_be_reached_but_not_passed(name):
    most, model = LIMITS[name]

    def complaints(size):
        texts = [f"{f.message} {f.hint}" for f in qg.check(model(size)).findings]
        return [text for text in texts if f"{most:,}" in text]

    assert qg.check(model(most)).ok
    assert (len(complaints(most)), len(complaints(most + 1))) == (0, 1)


@pytest.mark.parametrize(
    "sizes",
    [1_000_001, 1e30, [1, 2_000_000], {1: 0.5, 2_000_000: 0.5}, {"1": 0.5, "2000000": 0.5}],
    ids=str,
)
@pytest.mark.parametrize("by_class", [False, True])
def test_an_arrival_batch_over_the_limit_is_refused_rather_than_ignored(sizes, by_class):
    batch = {"p": sizes} if by_class else sizes
    G = one(arrival_rate={"p": 0.5}, service_time=1, arrival_batch=batch)
    with pytest.raises(qg.InvalidNetworkError, match=r"limit\s+of\s+1,000,000"):
        qg.simulate(G, until=1)
