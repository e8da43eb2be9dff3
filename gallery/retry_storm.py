"""Clients retry when they time out. How long does a ten-second spike keep the service down?"""

from __future__ import annotations

import math

import matplotlib.pyplot as plt
import numpy as np

import qgraph as qg

SPIKE = qg.Schedule({"0 s": "85/s", "10 s": "160/s", "20 s": "85/s"})

figure, axes = plt.subplots(4, sharex=True, figsize=(7.5, 7), layout="constrained")
recovered = {}
for retries in (0.5, 1):
    G = qg.Network(time_unit="s")
    G.add_station("api", arrival_rate=SPIKE, service_time="40 ms", servers=4, patience="1 s")
    G.add_station("back-off", service_time="2 s", servers=math.inf)
    G.add_edge("api", "back-off", abandon=retries)
    G.add_edge("back-off", "api")
    day = qg.forecast(G, until=100, step=2, replications=100)
    qg.plot_forecast(day, "api", wait="200 ms", label=f"{retries:.0%} retry", axes=axes)
    is_down = day.service_level("api", "200 ms") < 0.8
    recovered[retries] = day.times[1:][np.flatnonzero(is_down)[-1]] - 20
figure.savefig("retry_storm.png")
print(
    f"If all retry, it takes {recovered[1]:.0f} s after the spike until 80% start within 200 ms "
    f"again; if half do, {recovered[0.5]:.0f} s."
)
