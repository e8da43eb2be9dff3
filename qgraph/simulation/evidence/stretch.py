"""A stretch of a run, seen in a series of looks at its levels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qgraph.base.values import Array
from qgraph.simulation.levels import FIRST_CROWD, first_setting, passes_and_stays, use_of_resources
from qgraph.simulation.replication import Run

# Enough to tell a drift from noise, and few enough to cost less than the events between them.
LOOKS = 32
# With fewer looks than this, as when each takes a whole period, their range and order say little.
ENOUGH_LOOKS = 16
# Evenly spaced looks can keep step with a cycle of events, such as a batch's, and always see the
# same point of it. So each comes early by a part of a gap, which squares of this never repeat.
_IRRATIONAL = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Stretch:
    looks: Array  # A row to each look, and a column to each level.
    trips_by_look: Array  # Since the run began.
    low: Array  # By level. For a resource's crowd these two are exact, and not just as looked at.
    high: Array
    passes: Array  # By instruction.
    stays: Array
    use: Array  # By resource, the units in use over time.
    trips: int
    events: int
    time: float

    @property
    def events_per_trip(self) -> float:
        return self.events / max(self.trips, 1)

    @property
    def has_enough_looks(self) -> bool:
        return len(self.looks) >= ENOUGH_LOOKS


def watch_stretch(run: Run, events: int, in_periods: bool, looks: int = LOOKS) -> Stretch:
    """Run for about this many events. `in_periods` puts every look at the end of a period."""
    world = run.world
    rows: list[Array] = []
    trips_by_look: list[int] = []
    first_trip, first_event, start = world.trips, world.events, world.now
    run.reset()
    for look in range(1, looks + 1):
        early = (looks - look) ** 2 * _IRRATIONAL % 1 / 2
        ahead = first_event + int(events * (look - early) / looks) - world.events
        if ahead > 0 or not rows:
            run.go(events=max(ahead, 1))
            if in_periods:
                run.finish_period()
            rows.append(run.levels())
            trips_by_look.append(world.trips)
    seen = np.array(rows)
    low, high = seen.min(axis=0), seen.max(axis=0)
    crowds = slice(FIRST_CROWD, first_setting(run.plan))
    low[crowds] = np.minimum(low[crowds], run.tables["resources"]["low"])
    high[crowds] = np.maximum(high[crowds], run.tables["resources"]["high"])
    passes, stays = passes_and_stays(run.plan, sums := run.sums())
    return Stretch(
        looks=seen,
        trips_by_look=np.array(trips_by_look),
        low=low,
        high=high,
        passes=passes,
        stays=stays,
        use=use_of_resources(run.plan, sums),
        trips=world.trips - first_trip,
        events=max(world.events - first_event, 1),
        time=world.now - start,
    )
