"""Sending each request to two replicas doubles the work. Does it still cut the 99th percentile?"""

from __future__ import annotations

import matplotlib.pyplot as plt
from scipy import stats

import qgraph as qg

READ = stats.lognorm(1, scale=0.006)  # Seconds: about 10 ms on average, with a long tail.


def cluster(rate, hedged):
    G = qg.Network(time_unit="s")
    rule = {"dispatch": "fork", "join": "reply", "quorum": 1} if hedged else {}
    G.add_station("client", arrival_rate=rate, service_time=0, **rule)
    for replica in ("replica 1", "replica 2"):
        G.add_station(replica, service=READ, servers=4)
        G.add_edge("client", replica, **({} if hedged else {"probability": 0.5}))
        G.add_edge(replica, "reply")
    G.add_station("reply", service_time=0)
    return G


figure, axes = plt.subplot_mosaic("dd;qb", figsize=(9.5, 7), layout="constrained")
qg.draw(cluster(100, hedged=True), ax=axes["d"])
p99 = {}
for rate, ax in ((100, axes["q"]), (380, axes["b"])):
    for hedged, label in ((False, "one replica"), (True, "both")):
        time = qg.simulate(cluster(rate, hedged), seed=1).sojourn_time()
        qg.plot_travel_time(time, percentiles=[0.99], label=label, ax=ax)
        p99[rate, hedged] = round(1000 * time.ppf(0.99))
    ax.set_title(f"{rate} requests a second")
figure.savefig("hedged_requests.png")
print(
    f"Only with room to spare: at 100/s it falls from {p99[100, False]} to {p99[100, True]} ms, "
    f"but at 380/s it rises from {p99[380, False]} to {p99[380, True]} ms."
)
