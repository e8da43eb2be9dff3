"""Does a machine that breaks down find the repairer as busy as a passer-by does?"""

import matplotlib.pyplot as plt
import numpy as np

import qgraph as qg

MACHINES, FAILURE, REPAIR = 5, 0.15, 1
chain = qg.BirthDeath(lambda down: (MACHINES - down) * FAILURE, REPAIR, capacity=MACHINES)
breakdowns = chain.stream(lambda before, after: after > before)
over_time, at_breakdowns = chain.stationary(), breakdowns.before()

figure, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
down = np.arange(MACHINES + 1)
ax.bar(down - 0.2, np.asarray(over_time), 0.4, label="over time")
ax.bar(down + 0.2, np.asarray(at_breakdowns), 0.4, label="as a breakdown finds it")
ax.set(xlabel="Machines down", ylabel="Probability")
ax.legend(frameon=False)
figure.savefig("repair_crew.png")
print(
    f"No: the repairer is busy {1 - over_time[0]:.0%} of the time, but at only "
    f"{1 - at_breakdowns[0]:.0%} of breakdowns, because they are not Poisson."
)
