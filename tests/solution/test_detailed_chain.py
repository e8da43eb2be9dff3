"""The detailed chain and the simulator share no code, so each judges the other."""

import numpy as np
import pytest
from networks import random_behaviours

import qgraph as qg
from qgraph.solvers.chain import detailed

MEASURES = ("throughput", "mean_number", "mean_queue", "abandonment", "blocked")
MODELS = 30
MOST_REFUSED = 2  # Of those, as when its chain is too large.


def for_the_chain(seed, kind):
    """A random model, without the combinations that the chain is known to refuse."""
    G = random_behaviours(seed, kind, exponential=True)
    # A closed class must not lose those who find a station full after giving up.
    roomy = [head for _, head, share in G.edges(data="abandon") if share and kind != "open"]
    may_deadlock = G.has_edge("c", "a") and all(
        G.nodes[k].get("when_full") == "block" for k in "ac"
    )
    if may_deadlock and kind == "open":
        G.nodes["a"]["when_full"] = "drop"
    elif may_deadlock and kind == "mixed":
        roomy.append("a")
    for name in roomy:
        G.nodes[name].pop("capacity", None)
        G.nodes[name].pop("when_full", None)
    has_blocking = any(rule == "block" for _, rule in G.nodes(data="when_full"))
    for data in G.nodes.values():
        if data["discipline"] == "ps" and (
            has_blocking or {"patience", "time_to_failure"} & {*data}
        ):
            data["discipline"] = "fcfs"
    for pool in G.graph.get("pools", {}).values():
        members = [G.nodes[name] for name in pool["stations"]]
        minds_order = any(
            "patience" in data or "priority" in data["discipline"] for data in members
        )
        if minds_order and pool["when_full"] == "wait":
            del G.graph["pools"]
    return G


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["open", "closed", "mixed"])
@pytest.mark.parametrize("first", [0, *(pytest.param(n, marks=pytest.mark.deep) for n in (30, 60))])
def test_any_mix_of_behaviours_agrees_with_simulation(first, kind, monkeypatch, roughly):
    monkeypatch.setattr(detailed, "MOST_STATES", 20_000)
    # The chain asks for a proof of stability. These loads are light, though few can be proven so.
    monkeypatch.setattr("qgraph.checks.stability.judged", lambda work, *_: work)
    refused = {}
    for seed in range(first, first + MODELS):
        G = for_the_chain(seed, kind)
        try:
            exact = qg.solve(G, method="ctmc")
        except (qg.NoExactMethodError, qg.TooLargeError, qg.InvalidNetworkError) as error:
            refused[seed] = str(error)
            continue
        run = qg.simulate(G, customers=60_000, seed=seed)
        for name in MEASURES:
            gap = np.abs(np.asarray(getattr(run, name)) - np.asarray(getattr(exact, name)))
            assert (gap <= 3 * np.asarray(getattr(run.half_width, name)) + 2e-3).all(), (seed, name)
        assert run.total.response_time == pytest.approx(exact.total.response_time, rel=0.06), seed
    assert len(refused) <= MOST_REFUSED, refused
