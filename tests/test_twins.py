"""Twins must give the same numbers, and verdicts that do not contradict each other.

Each feature in the code meets some of the ways to write a twin. QGRAPH_TWINS=all gives it every
way, and QGRAPH_TWINS=7 does so with a second feature, drawn with that seed.
"""

import math
import os
import random
import warnings

import pytest
from features import scaled, with_features
from pytest import approx
from twins import WAYS

import qgraph as qg
from qgraph.model import features

WAYS_FOR_A_FEATURE = 3
NEAR_THE_LIMIT, BEYOND_THE_LIMIT = 0.92, 1.15
MEASURES = {"throughput": -1, "response_time": 1, "mean_number": 0}  # With their powers of time.


def cases():
    wanted = os.environ.get("QGRAPH_TWINS", "")
    rng = random.Random(wanted)
    for number, name in enumerate(features.NAMES):
        for turn in range(len(WAYS) if wanted else WAYS_FOR_A_FEATURE):
            way = WAYS[(WAYS_FOR_A_FEATURE * number + turn) % len(WAYS)]
            names = (name, rng.choice(features.NAMES)) if wanted.isdigit() else (name,)
            is_quick = not wanted and not turn and number < len(WAYS)
            label = f"{' + '.join(names)}: {way.__name__}"
            yield pytest.param(names, way, id=label, marks=[] if is_quick else pytest.mark.deep)


def claim(G):
    """What the check is sure of."""
    found = {(each.severity, each.code) for each in qg.check(G).findings}
    if errors := {code for severity, code in found if severity == "error"}:
        return "unstable" if errors == {"unstable"} else "unsound"
    is_in_doubt = {"may-be-unstable", "deadlock", "metastable"} & {code for _, code in found}
    return None if is_in_doubt else "stable"


def answer(G, seed):
    """Exact if it can be. None if the run finds the model unstable, or does not converge."""
    try:
        return qg.solve(G, method="jackson")
    except qg.QGraphError:
        pass
    try:
        run = qg.simulate(G, customers=150_000, seed=seed)
    except qg.InvalidNetworkError:
        assert claim(G) != "stable"
        return None
    return run if run.converged else None


def assert_same_numbers(twins, first, second):
    def compare(read_first, read_second, power, label):
        widths = [
            0 if result.exact else read(result.half_width)
            for read, result in ((read_first, first), (read_second, second))
        ]
        unit = twins.scale**power
        margin = 2.5 * math.hypot(widths[0], widths[1] / unit) + 1e-9
        assert read_second(second) / unit == approx(read_first(first), abs=margin), label

    for measure, power in MEASURES.items():

        def total(result, measure=measure):
            return getattr(result.total, measure)

        compare(total, total, power, measure)
        for name in "abc":
            compare(
                lambda result, m=measure, at=name: getattr(result, m)[at],
                lambda result, m=measure, at=name: getattr(result, m)[twins.names.get(at, at)],
                power,
                (name, measure),
            )


def assert_twins_agree(twins, factor):
    G, H = scaled(twins.first, factor), scaled(twins.second, factor)
    claims = claim(G), claim(H)
    assert None in claims or claims[0] == claims[1]
    if "unstable" in claims:
        assert not any(qg.verify(each, utilization=1 - 1e-9, budget=10**6) for each in (G, H))
    if {"unstable", "unsound"} & set(claims):
        return None
    first, second = answer(G, seed=1), answer(H, seed=2)
    if first is not None and second is not None:
        assert_same_numbers(twins, first, second)
        time = first.total.response_time * twins.scale
        width = 0 if first.exact else first.half_width.total.response_time * twins.scale
        assert qg.verify(H, response_time=1.05 * time + 2 * width, budget=10**6).status != "missed"
        if (too_little := 0.95 * time - 2 * width) > 0:
            assert not qg.verify(H, response_time=too_little, budget=10**6)
    return first, second


@pytest.mark.parametrize(("names", "way"), list(cases()))
def test_twins_agree(names, way, roughly):
    G, here = with_features(names, seed=sum(map(ord, way.__name__ + "".join(names))))
    if not qg.check(G).ok:
        assert len(names) > 1, "Every feature has a sound model."
        return
    twins = way(G, here)
    with warnings.catch_warnings(action="ignore"):
        answers = assert_twins_agree(twins, 1)
        if len(names) > 1 and (answers is None or None in answers):
            return  # Two features may rule each other out.
        assert None not in answers, "An ordinary model converges."
        limit, twins_limit = (each.headroom for each in answers)
        assert twins_limit == approx(limit, rel=0.06)
        if limit < math.inf:
            assert_twins_agree(twins, NEAR_THE_LIMIT * limit)
            assert_twins_agree(twins, BEYOND_THE_LIMIT * limit)
