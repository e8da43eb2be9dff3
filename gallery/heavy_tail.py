"""With the mean service time fixed, how far does a heavy tail move the 99th percentile?"""

import math

import matplotlib.pyplot as plt
from scipy import stats

import qgraph as qg

laws = {  # Each has a mean of 10 ms.
    "exponential": stats.expon(scale=10),
    "lognormal": stats.lognorm(1.5, scale=10 / math.exp(1.5**2 / 2)),
}
figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
slowest = []
for name, law in laws.items():
    G = qg.Network()
    G.add_station("proxy", arrival_rate=0.07, service_time=2)
    G.add_station("worker", service=law)
    G.add_edge("proxy", "worker")
    trip = qg.simulate(G, customers=5_000_000, seed=1).sojourn_time()
    qg.plot_travel_time(trip, percentiles=[0.99], label=name, unit="ms", ax=ax)
    slowest.append(trip.ppf(0.99))
figure.savefig("heavy_tail.png")
print(f"It grows about {slowest[1] / slowest[0]:.0f} times, at the same load of 70%.")
