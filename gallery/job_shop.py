"""Gears go back to the lathe after hardening. How long does each product spend in the shop?"""

import qgraph as qg

G = qg.Network()
G.add_station("saw", service_time=0.3)
G.add_station("lathe", service_time=0.9, servers=2)
G.add_station("mill", service_time=0.7)
G.add_station("furnace", service_time=2, servers=3)
G.add_station("grinder", service_time=0.6)
G.add_route("gear", ["saw", "lathe", "furnace", "lathe", "grinder"], arrival_rate=0.5)
G.add_route("shaft", ["saw", "lathe", "grinder"], arrival_rate=0.6)
G.add_route("bracket", ["saw", "mill", "furnace"], arrival_rate=0.4)

solution = qg.solve(G)
hours = {name: measures.total.response_time for name, measures in solution.classes.items()}

qg.draw(G, "job_shop.png", solution=solution)
times = ", ".join(f"a {name} {time:.1f} h" for name, time in hours.items())
print(f"On average: {times}; the {solution.bottleneck} is the bottleneck.")
