"""How many users can a system hold before an answer takes more than two seconds?"""

import math

import matplotlib.pyplot as plt

import qgraph as qg

THINKING = 10
G = qg.Network(population=1)
G.add_station("users", service_time=THINKING, servers=math.inf)
G.add_station("cpu", service_time=0.04, servers=4)
G.add_station("disk", service_time=0.012)
G.add_edge("users", "cpu")
G.add_edge("cpu", "disk", probability=0.8)
G.add_edge("cpu", "users", probability=0.2)
G.add_edge("disk", "cpu")

curve = qg.population_curve(G, up_to=350)
most = curve.population[curve.response_time - THINKING <= 2].max()

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
qg.plot_population_curve(curve, "throughput", unit="second", ax=left)
qg.plot_population_curve(curve, "response_time", unit="second", ax=right)
right.set_ylabel("Thinking plus answer (seconds)")
right.plot(most, curve.response_time[most], "ko")
right.annotate(
    f"{most} users", (most, curve.response_time[most]), (6, -14), textcoords="offset points"
)
figure.savefig("interactive_users.png")
print(f"Up to {most} users get an answer within 2 s on average.")
