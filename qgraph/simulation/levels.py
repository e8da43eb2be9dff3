"""The state of a run as numbers: its crowds, units and variables, and its timers' lengths."""

from __future__ import annotations

import numpy as np

from qgraph.base.values import Array, ratio
from qgraph.base.wording import quoted
from qgraph.engine.machine import USE, Machine
from qgraph.engine.steps import records as r
from qgraph.simulation.blueprint import Blueprint

# The first two levels are of the whole network. Each resource's crowd follows, and then the
# *settings*: the units that can change, and the variables.
INSIDE, WAITING, FIRST_CROWD = range(3)


def inside(machine: Machine) -> int:
    return machine.world.alive - len(machine.program.daemons)


def waiting(machine: Machine) -> float:
    """The jobs in a line, and those at work beyond as many as get full service."""
    states, clocks = machine.tables["jobs"]["state"], machine.tables["clocks"]
    in_line = np.count_nonzero(states[: machine.world.fresh_job] == r.IN_LINE)
    return in_line + float(clocks["running"] @ clocks["lagging"])


def levels(plan: Blueprint, machine: Machine) -> Array:
    resources, numbers = machine.tables["resources"], machine.tables["numbers"]
    settings = [
        resources["units"][plan.outline.adjusted],
        numbers[plan.program.variables],
        np.maximum(numbers[plan.program.moments] - machine.world.now, 0),
    ]
    crowds = resources["used"] + resources["queued"]
    found = np.concatenate([[inside(machine), waiting(machine)], crowds, *settings])
    return np.where(np.isfinite(found), found, 0)  # Unlimited units.


def first_setting(plan: Blueprint) -> int:
    return FIRST_CROWD + len(plan.program.resource_names)


def level_name(plan: Blueprint, level: int) -> str:
    program, adjusted = plan.program, plan.outline.adjusted
    if level < FIRST_CROWD:
        return "the number in the network"
    if level < first_setting(plan):
        owner, _ = plan.owners.get(level - FIRST_CROWD, (None, False))
        name = program.resource_names[level - FIRST_CROWD] if owner is None else owner
        return f"the number at {quoted(name)}"
    if (setting := level - first_setting(plan)) < len(adjusted):
        return f"the count of {quoted(program.resource_names[adjusted[setting]])}"
    place = [*program.variables, *program.moments][setting - len(adjusted)]
    code = plan.outline.instructions
    sets = (code["operation"] == r.SET) & (code["mode"] == r.SHARED) & (code["target"] == place)
    return f"the state of {quoted(plan.heading(int(sets.argmax())))}"


def passes_and_stays(plan: Blueprint, sums: Array) -> tuple[Array, Array]:
    """By instruction, from a machine's readings: the jobs that came, and their time there."""
    size = len(plan.outline.instructions)
    return sums[:size], sums[size : 2 * size]


def use_of_resources(plan: Blueprint, sums: Array) -> Array:
    """From a machine's readings, the units of each that were in use, summed over time."""
    return sums[USE * len(plan.outline.instructions) :][: len(plan.program.resource_names)]


def timer_lengths(plan: Blueprint, machine: Machine) -> Array:
    """The mean so far of each of the program's timers. One that is still running counts too."""
    passes, stays = passes_and_stays(plan, machine.readings()[0])
    return ratio(stays, passes)[plan.outline.timers]
