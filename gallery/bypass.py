"""One edge lets parts skip a machine. Does the textbook's travel-time law still hold?"""

import warnings

import matplotlib.pyplot as plt

import qgraph as qg

G = qg.Network(population=12)
G.add_station("load", service_time=1)
G.add_station("cut", service_time=3)
G.add_station("polish", service_time=5)
G.add_station("pack", service_time=3)
G.add_edge("load", "cut")
G.add_edge("cut", "polish", probability=0.2)
G.add_edge("cut", "pack", probability=0.8)
G.add_edge("polish", "pack")
G.add_edge("pack", "load")
route = ["cut", "polish", "pack"]

solution = qg.solve(G)
exact = solution.travel_time(route)
with warnings.catch_warnings(action="ignore", category=qg.ApproximationWarning):
    textbook = solution.travel_time(route, method="product")

figure, (top, bottom) = plt.subplots(2, figsize=(7, 7.5), layout="constrained")
qg.draw(G, route=route, ax=top)
for law, label in ((exact, "tagged customer's chain"), (textbook, "product law")):
    qg.plot_travel_time(law, percentiles=[0.999], label=label, unit="minutes", ax=bottom)
figure.savefig("bypass.png")
print(
    f"No: both laws have the mean {exact.mean():.1f} min, but the 99.9th percentile is "
    f"{exact.ppf(0.999):.1f} min, not {textbook.ppf(0.999):.1f}."
)
