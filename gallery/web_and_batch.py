"""How many batch workers can share the servers before a page takes over 150 ms?"""

import matplotlib.pyplot as plt

import qgraph as qg

G = qg.Network(population={"batch": 1})
G.add_station("app", arrival_rate={"page": 60}, servers=4, discipline="ps")
G.add_station("db", discipline="ps")
G.nodes["app"]["service_time"] = {"page": 0.03, "batch": 0.5}
G.nodes["db"]["service_time"] = {"page": 0.012, "batch": 0.1}
G.add_edge("app", "db", probability={"page": 0.6, "batch": 1})
G.add_edge("db", "app", probability={"batch": 1})

result = qg.sweep(
    G,
    {"population": [{"batch": workers} for workers in range(1, 13)]},
    measures={"page": lambda s: 1000 * s.classes["page"].total.response_time},
)
workers = [row["population"]["batch"] for row in result]
times = [row["page"] for row in result]
G.graph["population"]["batch"] = most = max(
    n for n, t in zip(workers, times, strict=True) if t <= 150
)
solution = qg.solve(G)

figure, (top, bottom) = plt.subplots(2, figsize=(7, 7), layout="constrained")
qg.draw(G, solution=solution, ax=top)
bottom.plot(workers, times, "o-")
bottom.axhline(150, color="grey", linestyle=":")
bottom.set(xlabel="Batch workers", ylabel="Mean time of a page (ms)", ylim=(0, None))
figure.savefig("web_and_batch.png")
rate = solution.classes["batch"].total.throughput
print(f"{most} workers can, and they finish {rate:.1f} jobs a second.")
