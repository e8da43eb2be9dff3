"""Support sessions last 25 minutes. Is it safe to staff each half-hour alone with Erlang C?"""

from __future__ import annotations

import itertools
import math

import matplotlib.pyplot as plt

import qgraph as qg

SESSIONS = [8, 14, 26, 40, 48, 44, 30, 18, 14, 22, 36, 42, 34, 20, 10, 6]  # In each half-hour.
LENGTH, WAIT, SHARE = 25, 2, 0.8  # Minutes; 80% are to start within two.


def erlang_c_agents(sessions):
    load = sessions * LENGTH / 30
    for agents in itertools.count(int(load) + 1):
        if qg.erlang_c(agents, load) * math.exp((load - agents) * WAIT / LENGTH) <= 1 - SHARE:
            return agents


def by_half_hour(values):
    return qg.Schedule({30 * k: value for k, value in enumerate(values)})


G = qg.Network(time_unit="min")
G.add_station("agents", arrival_rate=by_half_hour(n / 30 for n in SESSIONS), service_time=LENGTH)
day = {"step": 30, "until": 30 * len(SESSIONS)}
plan = qg.size_servers(G, wait=WAIT, percentile=SHARE, **day)
G.nodes["agents"]["servers"] = by_half_hour(map(erlang_c_agents, SESSIONS))
alone = qg.forecast(G, **day)

figure, axes = plt.subplots(4, sharex=True, figsize=(7.5, 7), layout="constrained")
qg.plot_forecast(plan.forecast, wait=WAIT, label="with carry-over", axes=axes)
qg.plot_forecast(alone, wait=WAIT, label="Erlang C", axes=axes)
axes[3].axhline(SHARE, color="grey", linestyle=":")
figure.savefig("staffing_day.png")
hours = [f.servers["agents"].sum() / 2 for f in (alone, plan.forecast)]
print(
    f"No: Erlang C spends {hours[0]:g} agent-hours and falls to "
    f"{alone.service_level('agents', WAIT).min():.0%} served in time, where {hours[1]:g} "
    f"hours hold {SHARE:.0%} all day."
)
