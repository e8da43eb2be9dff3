"""The network that the first release saved in each format, and pickled."""

import math

from networks import build
from scipy import stats


def saved_network():
    """Its own data includes names that later releases gave a meaning."""
    G = build(
        {
            "front desk": {
                "arrival_rate": {"walk": 1, "call": 0.5},
                "service_time": 0.1,
                "servers": 2,
                "speed": [1, 1.5],
                "patience": "low",
                "dispatch": "by courier",
            },
            7: {"service": [0.1, 0.2], "discipline": "ps", "join": "2021-03", "copies": 3},
            "café": {"service": stats.gamma(2, scale=0.3), "servers": math.inf, "Balking": "no"},
        },
        [("front desk", 7, {"walk": 0.25, ("walk", "call"): 0.5}), (7, "front desk", 0.25)],
        capacity=50,
        time_unit="fortnight",
        pools=["indoor", "outdoor"],
        priorities="speed first",
    )
    G.add_edge(7, "café", probability=0.5, overflow="never")
    G.add_route("tour", [7, "café"], 0.1)
    return G
