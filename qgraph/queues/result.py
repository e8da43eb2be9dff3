"""The solved single queue."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from qgraph.base.tables import Table, Tabular
from qgraph.errors import NoExactMethodError
from qgraph.laws.count_law import CountLaw
from qgraph.laws.time_law import TimeLaw
from qgraph.queues.kendall import Spec

_MEASURES = (
    "throughput",
    "utilization",
    "mean_number",
    "mean_queue",
    "response_time",
    "waiting_time",
    "wait_probability",
    "loss_probability",
    "mean_residual_service",
)


@dataclass
class Answer:
    """What a formula yields. A law that is not known is None."""

    method: str
    waiting: float
    wait_probability: float
    exact: bool = True
    loss: float = 0.0
    throughput: float | None = None
    laws: dict[str, Any] = field(default_factory=dict)


class Queue(Tabular):
    """The result of :func:`queue`. Times and ``wait_probability`` are of admitted customers.

    Attributes:
        throughput: Customers served per unit of time.
        utilization: The share of time that a server is busy; 0 for infinite servers.
        mean_number: Customers present, over time.
        mean_queue: Customers waiting, over time.
        response_time: Mean time from arrival to departure; also ``residence_time``.
        waiting_time: Mean time before service.
        wait_probability: The share of customers who have to wait.
        loss_probability: The share of arrivals who find no room.
        mean_residual_service: The work left in the services under way, averaged over time.
        exact: False for an approximation.
        method: The formula used.
    """

    def __init__(self, spec: Spec, answer: Answer) -> None:
        self._name, self._laws = spec.name, answer.laws
        self.exact, self.method = answer.exact, answer.method
        self.throughput = spec.rate if answer.throughput is None else answer.throughput
        busy = self.throughput * spec.service.mean
        self.utilization = min(busy / spec.servers, 1.0)
        self.mean_queue, self.mean_number = answer.waiting, answer.waiting + busy
        self.waiting_time = answer.waiting / self.throughput
        self.response_time = self.residence_time = self.waiting_time + spec.service.mean
        self.visits = 1.0
        self.wait_probability, self.loss_probability = answer.wait_probability, answer.loss
        self.mean_residual_service = busy * spec.service.mean * (1 + spec.service.scv) / 2

    def _law(self, key: str, words: str) -> Any:
        if self._laws.get(key) is None:
            raise NoExactMethodError(
                f"The law of {words} in this {self._name} queue is not known from what was "
                "given. Build it as a network of one station, and simulate that."
            )
        return self._laws[key]

    def number_distribution(self) -> CountLaw:
        """The law of the number present, over time."""
        return self._law("count", "the count")

    def arrival_distribution(self) -> CountLaw:
        """The law of the number that an arrival finds, whether it is admitted or not."""
        return self._law("seen", "the count at arrivals")

    def wait_distribution(self) -> TimeLaw:
        """The law of the wait before service."""
        return self._law("wait", "the wait")

    def sojourn_time(self) -> TimeLaw:
        """The law of the time from arrival to departure."""
        return self._law("sojourn", "the sojourn")

    def to_dict(self) -> dict[str, Any]:
        """The measures as plain data."""
        measures = {name: getattr(self, name) for name in _MEASURES}
        return {"queue": self._name, "exact": self.exact, "method": self.method, **measures}

    def _tables(self) -> list[Table]:
        title = f"{self._name}, {'exact' if self.exact else 'approximate'} ({self.method})"
        rows = [(name, float(getattr(self, name))) for name in _MEASURES]
        return [Table(title, ("measure", "value"), rows)]
