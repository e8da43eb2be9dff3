"""What is the cheapest staffing that keeps 95% of emergency visits under four hours?"""

import math
import warnings

import matplotlib.pyplot as plt

import qgraph as qg

G = qg.Network()  # Times are in hours.
G.add_station("triage", arrival_rate=9, service_time=0.15)
G.add_station("doctor", service_time=0.45)
G.add_station("x-ray", service_time=0.3)
G.add_station("lab", service_time=0.75, servers=math.inf)
G.add_station("treatment", service_time=0.6)
G.add_edge("triage", "doctor")
G.add_edge("doctor", "x-ray", probability=0.3)
G.add_edge("doctor", "lab", probability=0.2)
G.add_edge("doctor", "treatment", probability=0.3)
G.add_edge("x-ray", "treatment", probability=0.8)
G.add_edge("lab", "treatment", probability=0.6)
wages = {"triage": 45, "doctor": 130, "x-ray": 70, "treatment": 45}

# Patients overtake each other, so the plan rests on an approximate law: simulation confirms it.
with warnings.catch_warnings(action="ignore", category=qg.ApproximationWarning):
    plan = qg.size_servers(G, travel_time=4, percentile=0.95, cost=wages)
visit = qg.simulate(plan.network, seed=1).sojourn_time()

figure, (top, bottom) = plt.subplots(2, figsize=(9, 8), height_ratios=[4, 3], layout="constrained")
qg.draw(plan.network, solution=plan.solution, ax=top)
qg.plot_travel_time(visit, percentiles=[0.5, 0.95], unit="hours", ax=bottom)
bottom.axvline(4, color="grey", linestyle=":")
figure.savefig("emergency_department.png")
staff = ", ".join(f"{count} at {name}" for name, count in plan.servers.items())
print(f"Staff {staff}: in simulation, 95% of visits end within {visit.ppf(0.95):.1f} h.")
