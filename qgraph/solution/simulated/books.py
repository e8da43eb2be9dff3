"""The test that the books balance, over the stretch of the runs that was measured.

What came in went out, the two halves agree, and no replication is far from the rest. A test of a
run's own numbers passes the calm runs most easily, and those are the ones that miss. So each of
these is strict enough that chance alone all but never fails it.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qgraph.base.values import Array, ratio
from qgraph.simulation.accounts import WHEREABOUTS
from qgraph.simulation.blueprint import Blueprint
from qgraph.simulation.evidence.pilot import Pilot
from qgraph.simulation.levels import level_name
from qgraph.simulation.replication import Tally

# The chance that one of these tests fails a run that has settled.
_FALSE_ALARMS = 0.001
# Halves that differ by less than this share bias no figure by more than half of it.
_SLIGHT = 0.02
# Each of the two halves may have a part of a swing too many, or too few, at each of its ends.
_SWINGS_CUT = 4
# In robust standard deviations. Short runs of a busy queue reach about ten.
_FAR = 30
# The median absolute deviation of a normal distribution, in standard deviations.
_MAD = 0.6745
# A replication that moves the mean by less than this share does no harm, however far off it is.
_HARMLESS = 0.05
# Fewer replications than this have no "rest" to be far from.
_FEWEST_TO_COMPARE = 5


def imbalance(plan: Blueprint, pilot: Pilot, tallies: Sequence[Tally]) -> str | None:
    """A clause that says what was still drifting while the runs were measured, if anything was."""
    whole = [tally for tally in tallies if not tally.fell_over]
    if len(whole) < 2:
        return None
    changes = np.array([tally.change for tally in whole])
    drifts = _is_beyond_chance(changes) & (np.abs(changes.mean(axis=0)) > pilot.ranges + 1)
    if drifts.any():
        level = int(drifts.argmax())
        direction = "rising" if changes[:, level].mean() > 0 else "falling"
        return f"{level_name(plan, level)} kept {direction}"
    if _halves_differ(plan, pilot, whole):
        return "the first half of each run differed from the second"
    return None


def _is_beyond_chance(differences: Array) -> Array:
    """By column, whether the mean of these independent rows is surely not 0."""
    from scipy.special import stdtrit

    rows, columns = differences.shape
    error = differences.std(axis=0, ddof=1) / np.sqrt(rows)
    bar = stdtrit(rows - 1, 1 - _FALSE_ALARMS / 2 / columns)
    return np.abs(differences.mean(axis=0)) > bar * error


def _totals(plan: Blueprint, accounts: Array) -> Array:
    return np.array([values.sum() for values in plan.ledger.split(accounts).values()])


def _halves_differ(plan: Blueprint, pilot: Pilot, tallies: Sequence[Tally]) -> bool:
    firsts, seconds = [], []
    for tally in tallies:
        if tally.first_half is None:
            return False
        time, accounts = tally.first_half
        firsts.append(ratio(_totals(plan, accounts), time))
        seconds.append(ratio(_totals(plan, tally.accounts - accounts), tally.time - time))
    differences, size = np.subtract(seconds, firsts), np.add(seconds, firsts).mean(axis=0) / 2
    # Without chance, all runs are cut at the same point of a swing, and so differ in the same way.
    trips = sum(tally.trips for tally in tallies) / len(tallies)
    cut = _SWINGS_CUT * max(pilot.swing, 1) / max(trips, 1)
    is_large = np.abs(differences.mean(axis=0)) > (_SLIGHT + cut) * size
    return bool((_is_beyond_chance(differences) & is_large).any())


def outlier(plan: Blueprint, samples: Sequence[Sequence[Tally]]) -> tuple[int, float] | None:
    """A sample that held far more customers than the rest, and how many times as many."""
    if len(samples) < _FEWEST_TO_COMPARE:
        return None
    accounts = plan.ledger.split(np.array([sum(t.accounts for t in sample) for sample in samples]))
    areas = np.sum([accounts[name].sum(axis=1) for name in WHEREABOUTS], axis=0)
    numbers = ratio(areas, np.array([sum(t.time for t in sample) for sample in samples]))
    if not (usual := np.median(numbers)):
        return None
    excess, spread = numbers.max() - usual, np.median(np.abs(numbers - usual)) / _MAD
    if excess > _FAR * spread and excess > _HARMLESS * usual * len(samples):
        return int(numbers.argmax()), float(numbers.max() / usual)
    return None
