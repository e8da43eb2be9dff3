"""solve(), and the Solution that it returns."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from qgraph.base.findings import Report
from qgraph.base.values import whole
from qgraph.base.wording import figure, listed, quoted
from qgraph.checks.analysis import analyse
from qgraph.errors import InvalidInputError, NoExactMethodError, warn_approximate
from qgraph.laws.count_law import CountLaw
from qgraph.laws.time_law import TimeLaw
from qgraph.model.model import OPEN, Workload
from qgraph.solution.methods import equilibrium, why_not_product_form
from qgraph.solution.performance import Performance
from qgraph.solvers.equilibrium import Equilibrium
from qgraph.solvers.product_form.closed_part import ClosedPart
from qgraph.solvers.product_form.joint import joint_probability
from qgraph.travel.timer import Timer


def solve(G: Any, *, method: str = "auto") -> Solution:
    """Check a network, then solve it by the cheapest exact method.

    Where none is affordable, the answer is approximate, says so in ``exact``, and comes with an
    :class:`ApproximationWarning`. ``method="exact"`` tries harder and raises instead. The other
    methods are ``"jackson"``, ``"convolution"``, ``"mva"``, ``"ctmc"``, ``"amva"`` and ``"qna"``.

    Raises :class:`InvalidNetworkError`, with the report, if the network is unsound.

    >>> import networkx as nx
    >>> G = nx.DiGraph()
    >>> G.add_node("cpu", arrival_rate=3, service_rate=4)
    >>> solve(G).mean_number["cpu"]
    3.0
    """
    analysis = analyse(G)
    solved = equilibrium(analysis.sound(), method)
    if not solved.exact:
        reason = why_not_product_form(solved.work)
        reason = reason or ("the exact method would take too long" if method == "auto" else None)
        warn_approximate(
            f"The solution is approximate ({solved.method}){f': {reason}' if reason else ''}. "
            "simulate() can judge it."
        )
    return Solution(solved, analysis.report)


def class_position(work: Workload, name: Hashable | None) -> int | None:
    return None if name is None else work.classes.position(name)


class Solution(Performance):
    """The result of :func:`solve`: the :class:`Measures`, and the laws behind them.

    Attributes:
        exact: Whether a theorem's conditions were checked, or a full chain was solved.
        method: The method that was used.
        report: The :class:`Report` of the check, with any warnings and notes.
    """

    def __init__(self, solved: Equilibrium, report: Report) -> None:
        super().__init__(solved.work, solved.means, solved.method, solved.exact, report)
        self._solved = solved

    def probability(self, counts: Mapping[Any, Any]) -> float:
        """The joint probability of counts, as in ``{"app": 2, "db": 0}``.

        A count may be by class: ``{"db": {"read": 1, "write": 0}}``. Stations and classes that
        are left out are summed over.
        """
        work = self._work
        if not isinstance(counts, Mapping):
            raise InvalidInputError("Give the counts as a mapping, such as {'app': 2, 'db': 0}.")
        totals, by_class = {}, {}
        for name, count in counts.items():
            station, subject = work.stations.position(name), f"The count at {quoted(name)}"
            if isinstance(count, Mapping):
                split = {work.classes.position(k): whole(subject, n) for k, n in count.items()}
                by_class[station] = split
            else:
                totals[station] = whole(subject, count)
        if not by_class:
            return float(self._solved.probability(totals))
        return joint_probability(
            ClosedPart(self._product_form("The law by class")), totals, by_class
        )

    def number_distribution(self, station: Hashable | None = None) -> CountLaw:
        """The law of the number at a station, or in the whole network."""
        if station is None:
            return self._solved.total_law()
        return self._solved.count_law(self._work.stations.position(station))

    def congestion_period(self, b: int) -> float:
        """The mean length of a spell with more than ``b`` customers in the network."""
        level, law = whole("b", b), self._solved.total_law()
        if self._work.kind == "closed":
            raise InvalidInputError("The number in a closed network never changes.")
        above, starts = law.sf(level), self._solved.admission_rate(level)
        if min(above, starts) < 1e-290 or (self.method == "ctmc" and self._is_cut and above < 1e-9):
            raise InvalidInputError(
                f"The number in the network never passes from {level} to {level + 1}, or too "
                f"rarely to tell. Its mean is {figure(law.mean())}."
            )
        return above / starts

    @property
    def _is_cut(self) -> bool:
        work = self._work
        return work.kind == "open" and bool(np.isinf(work.room[work.station]).any())

    def _product_form(self, subject: str) -> Workload:
        if (reason := why_not_product_form(self._work)) is not None:
            raise NoExactMethodError(f"{subject} needs product form, but {reason}.")
        return self._work

    def seen_on_arrival(self, *, customer_class: Hashable | None = None) -> Solution:
        """The solution that describes the *other* customers as one moves to a station.

        That is this solution for an open class, and the one with a customer fewer under a
        population or a capacity. With several chains, name the mover's class.
        """
        work = self._product_form("The arrival theorem")
        k = class_position(work, customer_class)
        chains = np.unique(work.chain if k is None else work.chain[work.customer_class == k])
        if len(chains) != 1:
            raise InvalidInputError(
                f"What is seen depends on who looks: give customer_class, one of "
                f"{listed(work.classes.pick(np.unique(work.customer_class)), 'or')}."
            )
        if work.kind == "capacity-limited":
            fewer = replace(work, capacity=work.capacity - 1)
        elif chains[0] == OPEN:
            return self
        else:
            sizes = tuple(n - (chain == chains[0]) for chain, n in enumerate(work.populations))
            fewer = replace(work, populations=tuple(map(int, sizes)))
        if min((*fewer.populations, fewer.capacity)) < 0:
            raise InvalidInputError("There is nobody to arrive: the population is 0.")
        return Solution(equilibrium(fewer, "exact" if self.exact else "amva"), self.report)

    @cached_property
    def _timer(self) -> Timer:
        return Timer(self._solved)

    def travel_time(
        self,
        route: Any,
        *,
        customer_class: Hashable | None = None,
        method: str = "auto",
        progress: bool | None = None,
    ) -> TimeLaw:
        """The law of the time from arrival at a route's first stop to departure from its last.

        Args:
            route: A list of stations, or the name of a fixed route.
            customer_class: Time only those who start the route in this class.
            method: ``"auto"`` is exact by the product law, or by the tagged customer's chain if
                that takes a few seconds at most, and otherwise approximates with a warning.
                ``"exact"`` allows minutes, then raises. ``"product"`` and ``"chain"`` force one.
            progress: Force the progress bar of a long chain on or off.
        """
        k = class_position(self._work, customer_class)
        return self._timer.travel_time(route, k, method, progress)

    def sojourn_time(
        self,
        *,
        customer_class: Hashable | None = None,
        method: str = "auto",
        progress: bool | None = None,
    ) -> TimeLaw:
        """The law of the time from entering to leaving, over all routes.

        For a closed class it is the cycle time, between arrivals at the reference station.
        Customers who are lost do not count. The options are those of :meth:`travel_time`.
        """
        k = class_position(self._work, customer_class)
        return self._timer.sojourn_time(k, method, progress)
