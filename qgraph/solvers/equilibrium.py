"""What every solver returns: means by slot, and the laws that it knows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from qgraph.base.values import Array
from qgraph.errors import NoExactMethodError
from qgraph.laws.count_law import CountLaw
from qgraph.laws.time_law import TimeLaw
from qgraph.model.workload import Workload


@dataclass(frozen=True)
class Extras:
    """By slot, the means that only the behaviours of real systems have."""

    left: Array  # The rate of customers who leave the network from there, served.
    turned_away: Array  # The rate of those refused there, whether or not they are lost.
    gave_up: Array
    quit: Array  # The rate of those who leave the network by giving up.
    held: Array  # The number who are finished, but blocked.
    parked: Array  # The number bound for there who wait outside it, as for a pool.
    pools: Array  # By pool, in rows: the number inside, the number queued, the rate of entries.
    away: Array | float = 0.0  # The number who wait for their copies, bound for there.
    more: Mapping[str, Array] = field(default_factory=dict)  # The accounts of resources and calls.


@dataclass(frozen=True)
class Means:
    """By slot. `lost` is the rate of those who are turned away there, and leave the network."""

    throughput: Array
    busy: Array
    waiting: Array
    lost: Array
    extras: Extras | None = None


class Equilibrium:
    doubt: str | None = None  # Why this approximation should not be the default answer.

    def __init__(self, work: Workload, means: Means, method: str, exact: bool) -> None:
        self.work, self.means, self.method, self.exact = work, means, method, exact

    def _unknown(self) -> NoExactMethodError:
        return NoExactMethodError(
            f"The method '{self.method}' gives means only for this network, not the distribution "
            "of its "
            "counts. That needs product form, or a network small enough for method='ctmc'."
        )

    def count_law(self, station: int) -> CountLaw:
        raise self._unknown()

    def found_at(self, station: int, slots: Array) -> CountLaw:
        """The law of the number that those in this mask of slots find at their station."""
        raise self._unknown()

    def wait_law(self, station: int, slots: Array) -> TimeLaw | None:
        """Their wait, where the solver itself knows it."""
        return None

    def total_law(self) -> CountLaw:
        raise self._unknown()

    def probability(self, totals: Mapping[int, int]) -> float:
        """The joint probability of these counts at these stations."""
        raise self._unknown()

    def admission_rate(self, total: int) -> float:
        """The rate at which the number in the network steps up from `total`."""
        is_full = total >= self.work.capacity
        return 0.0 if is_full else float(self.work.arrival.sum()) * self.total_law().pmf(total)
