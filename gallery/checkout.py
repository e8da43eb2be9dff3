"""How long do the slowest 1% of purchases take, and what should we speed up first?"""

from pathlib import Path

import qgraph as qg

G = qg.read(Path(__file__).parent / "models" / "checkout.toml")
purchase = ["gateway", "cart", "orders", "database", "payment"]

solution = qg.solve(G)
slowest = solution.travel_time(purchase).ppf(0.99)
effects = qg.sensitivity(G, lambda s: s.travel_time(purchase).ppf(0.99))
best = next(effect for effect in effects if effect.parameter == "service_time")

qg.draw(G, "checkout.png", solution=solution, route=purchase)
print(
    f"1% of purchases take over {slowest:.2f} s, and each 1% off the service time of "
    f"'{best.where}' takes {best.elasticity:.1f}% off that."
)
