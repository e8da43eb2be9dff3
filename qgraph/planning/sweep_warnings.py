"""The warnings of a sweep, gathered from its points.

Each point is a network of its own: a probability of 0 can leave a station unfed there alone. What
holds at every point is said as it stands. Of the rest, one example stands for each code, since
a million points could each have a message with its own number.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import chain

from qgraph.base.findings import Caution


def over_all_points(by_point: Sequence[Sequence[Caution]]) -> list[Caution]:
    counts = Counter(chain.from_iterable(map(set, by_point)))
    everywhere = {caution for caution, count in counts.items() if count == len(by_point)}
    examples: dict[str, str] = {}
    points_with: Counter[str] = Counter()
    for cautions in by_point:
        local = [caution for caution in cautions if caution not in everywhere]
        points_with.update({caution.code for caution in local})
        for code, text in local:
            examples.setdefault(code, text)
    return sorted(everywhere) + [
        Caution(code, f"At {points_with[code]:,} of {len(by_point):,} points: {text}")
        for code, text in examples.items()
    ]
