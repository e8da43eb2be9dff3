"""The distribution behind a stream of random numbers."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qgraph.base.values import Array
from qgraph.laws.service import ServiceLaw
from qgraph.model.parts.settled import Lottery

# The edges of cells of probability, from each end to the middle. A float cannot come nearer to 1,
# and eight cells to a decade give a moment to about 1%.
_EDGES = np.geomspace(1e-15, 0.5, 120)
_MIDDLES = np.sqrt(_EDGES[1:] * _EDGES[:-1])


@dataclass(frozen=True, eq=False)
class Draw:
    """With no law, the numbers are uniform between 0 and 1."""

    law: ServiceLaw | Lottery | None
    use: str

    @property
    def scv(self) -> float:
        """That of a time. Other numbers are never a time as they are, and count as 0."""
        return self.law.scv if isinstance(self.law, ServiceLaw) else 0.0

    @property
    def typical(self) -> float:
        if isinstance(self.law, ServiceLaw):
            return self.law.mean
        values, chances = self.atoms
        return float(values[np.searchsorted(np.cumsum(chances), 0.5)])

    @property
    def has_an_end(self) -> bool:
        """Whether its values stop somewhere. A uniform number can be turned into any tail."""
        match self.law:
            case ServiceLaw() if not self.law.is_discrete:
                return self.law.whole.source.support()[1] < math.inf
            case Lottery(law=given) if given is not None:
                return bool(np.isfinite(given.support()).all())
        return self.law is not None

    @cached_property
    def atoms(self) -> tuple[Array, Array]:
        """Values, and chances that stand in for the distribution far into its tails."""
        law, cells = self.law, np.append(np.diff(_EDGES), np.diff(_EDGES)[::-1])
        if isinstance(law, ServiceLaw):
            return law.atoms() if law.is_discrete else law.whole.atoms
        if law is None:
            return np.append(_MIDDLES, 1 - _MIDDLES[::-1]), cells
        if law.law is None:
            numbers = [1.0 if isinstance(value, str) else float(value) for value in law.values]
            return np.array(numbers), np.divide(law.chances, sum(law.chances))
        is_old_style = hasattr(law.law, "ppf")
        lower, upper = (law.law.ppf, law.law.isf) if is_old_style else (law.law.icdf, law.law.iccdf)
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            return np.append(lower(_MIDDLES), upper(_MIDDLES[::-1])), cells


class Growth(NamedTuple):
    """A timer on a loop, which is longer by a factor each time that a job comes round."""

    head: int  # The loop's first instruction.
    first: float  # Its first length, on average.
    factor: float
    most_turns: int
