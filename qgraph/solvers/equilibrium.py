"""What every solver returns: means by slot, and the laws that it knows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from qgraph.base.values import Array
from qgraph.errors import NoExactMethodError
from qgraph.laws.count_law import CountLaw
from qgraph.model.model import Workload


@dataclass(frozen=True)
class Means:
    """By slot. `lost` is the rate of those turned away there, or at the network's door."""

    throughput: Array
    busy: Array
    waiting: Array
    lost: Array


class Equilibrium:
    def __init__(self, work: Workload, means: Means, method: str, exact: bool) -> None:
        self.work, self.means, self.method, self.exact = work, means, method, exact

    def _unknown(self) -> NoExactMethodError:
        return NoExactMethodError(
            f"The method '{self.method}' gives means only for this network, not the law of its "
            "counts. That needs product form, or a network small enough for method='ctmc'."
        )

    def count_law(self, station: int) -> CountLaw:
        raise self._unknown()

    def total_law(self) -> CountLaw:
        raise self._unknown()

    def probability(self, totals: Mapping[int, int]) -> float:
        """The joint probability of these counts at these stations."""
        raise self._unknown()

    def admission_rate(self, total: int) -> float:
        """The rate at which the number in the network steps up from `total`."""
        is_full = total >= self.work.capacity
        return 0.0 if is_full else float(self.work.arrival.sum()) * self.total_law().pmf(total)
