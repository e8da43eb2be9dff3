"""formulas(): the textbook's expressions for a network, or for one of Kendall's queues."""

from __future__ import annotations

import textwrap
from collections.abc import Hashable, Mapping, Sequence
from importlib.util import find_spec
from typing import Any

from qgraph.base.wording import quoted
from qgraph.errors import QGraphError

COLUMNS = ("traffic", "utilization", "mean_number", "response_time")


class Formulas:
    """The result of :func:`formulas`. All are SymPy expressions; a notebook shows them as LaTeX.

    Attributes:
        traffic: By station, the rate of visits that are served.
        utilization: By station, the share of time that a server is busy.
        mean_number: By station, the customers present.
        response_time: By station, the mean time of a visit.
        total_response_time: The mean time from entering the network to leaving it. In a closed
            network, that of a cycle from the reference station back to it.
        stability: The condition under which the rest holds.
        counts: By station, the symbol for the number present.
        stationary: π(n), the chance of those counts. In a closed network they must sum to the
            population. It is None for M/G/1, where the mean and the variance do not settle it.
        loss_probability: The share of arrivals that find no room.
    """

    _notes: Sequence[str] = ()  # What the check of the network warned of.

    def __init__(
        self,
        by_station: Mapping[str, dict[Hashable, Any]],
        total: Any,
        stability: Any,
        *,
        stationary: Any = None,
        loss: Any = 0,
    ) -> None:
        self.traffic, self.utilization, self.mean_number, self.response_time = (
            by_station[column] for column in COLUMNS
        )
        self.counts = by_station.get("counts", {})
        self.total_response_time, self.stability = total, stability
        self.stationary, self.loss_probability = stationary, loss

    def _rows(self) -> list[tuple[Any, ...]]:
        return [(k, *(getattr(self, column)[k] for column in COLUMNS)) for k in self.traffic]

    def _extras(self) -> list[tuple[str, str, Any]]:
        """Each in words and in LaTeX, with its value."""
        found = [
            ("π(n) =", r"\pi(n) =", self.stationary),
            ("Share lost:", r"P_{\text{loss}} =", self.loss_probability),
            ("Stable if", r"\text{stable if }", self.stability),
        ]
        return [each for each in found if str(each[2]) not in ("None", "0", "True")]

    def __repr__(self) -> str:
        from qgraph.solution.symbolic.writing import in_words

        words = "{}: traffic {}, utilization {}, number {}, response time {}"
        lines = [words.format(quoted(k), *map(in_words, rest)) for k, *rest in self._rows()]
        lines += [f"{k} {in_words(v)}" for k, _, v in self._extras()]
        return "\n".join([*lines, *self._notes])

    def _repr_latex_(self) -> str:
        from qgraph.solution.symbolic.writing import in_latex

        def text(name: Any) -> str:
            return "".join(c if c.isalnum() or c in " .,-:='()/" else "?" for c in str(name))

        rows = [r"& \lambda_i & \rho_i & L_i & W_i"]
        rows += [
            " & ".join([rf"\text{{{text(k)}}}", *map(in_latex, rest)]) for k, *rest in self._rows()
        ]
        table = r"\begin{array}{lcccc} " + r" \\ ".join(rows) + r" \end{array}"
        lines = [table, *(f"{k} {in_latex(v)}" for _, k, v in self._extras())]
        for note in self._notes:
            words = note.replace("→", "to").replace("%", " percent").replace("_", " ")
            lines += [rf"\text{{{text(line)}}}" for line in textwrap.wrap(words)]
        return r"$$\begin{gathered} " + r" \\ ".join(lines) + r" \end{gathered}$$"


def formulas(G: Any) -> Formulas:
    """The means and the stationary distribution of a product-form network, in symbols.

    Args:
        G: An open or a small closed network of one class, whose rates, times and probabilities
            may be SymPy expressions. Or Kendall's notation, as in ``"M/M/c"``, ``"M/M/1/K"`` or
            ``"M/G/1"``: its one station is ``"queue"``, and its symbols are the positive
            ``lambda``, ``mu`` and ``scv``, and the positive integers ``c`` and ``K``.

    Needs SymPy, which the ``formulas`` extra installs.
    """
    if find_spec("sympy") is None:
        raise QGraphError("formulas() needs SymPy: install qgraph's 'formulas' extra.")
    from qgraph.solution.symbolic import networks, queues

    return queues.of_notation(G) if isinstance(G, str) else networks.of_network(G)
