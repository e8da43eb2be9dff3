"""Parts that fail inspection go back to the mill. How many pallets can the line take?"""

from __future__ import annotations

import matplotlib.pyplot as plt

import qgraph as qg

G = qg.Network(population=6, time_unit="h")
for name, time, places in (("load", "2 min", 3), ("mill", "5 min", 3), ("inspect", "3 min", 2)):
    G.add_station(name, service_time=time, capacity=places, when_full="block")
G.add_edges_from([("load", "mill"), ("mill", "inspect")])
G.add_edge("inspect", "mill", probability=0.1)
G.add_edge("inspect", "load", probability=0.9)

figure, (top, bottom) = plt.subplots(2, figsize=(8.5, 7), layout="constrained")
qg.draw(G, report=qg.check(G), ax=top)
top.set_title("Six pallets", loc="left")

by_pallets = qg.sweep(G, {"population": range(1, 8)})
best = [row for row in by_pallets if row["status"] == "ok"][-1]
G.graph["population"] = best["population"]
qg.draw(G, solution=qg.solve(G), ax=bottom)
bottom.set_title("Four pallets", loc="left")
figure.savefig("blocked_line.png")
print(
    f"{best['population']} pallets, which make {best['throughput']:.1f} parts an hour. With more, "
    "the mill and inspection end up blocking each other for good."
)
