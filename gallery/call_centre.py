"""Should twelve agents work as one team, or as four teams of three?"""

import matplotlib.pyplot as plt

import qgraph as qg

CALLS, MINUTES = 2, 5  # Calls a minute, and the length of one.
apart = qg.queue("M/M/3", arrival_rate=CALLS / 4, service_time=MINUTES)
together = qg.queue("M/M/12", arrival_rate=CALLS, service_time=MINUTES)

figure, (left, right) = plt.subplots(1, 2, figsize=(9.5, 4), layout="constrained")
for centre, label in ((apart, "four teams"), (together, "one team")):
    wait = centre.wait_distribution()
    qg.plot_travel_time(wait, percentiles=[0.9], label=label, unit="minutes of waiting", ax=left)
qg.plot_number_distribution(together.number_distribution(), ax=right)
right.set_xlabel("Calls under way or waiting, with one team")
figure.savefig("call_centre.png")
print(
    f"As one: the mean wait falls from {apart.waiting_time:.1f} to {together.waiting_time:.1f} min."
)
