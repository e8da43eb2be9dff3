"""Birth–death chains, finite or not."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from qgraph.base.findings import refuse
from qgraph.base.values import Array, Labels, floats, number, whole
from qgraph.errors import InvalidInputError, TooLargeError
from qgraph.laws.count_law import from_ratios
from qgraph.markov.chain import Chain
from qgraph.markov.ctmc import CTMC

MOST_STATES = 1 << 22
_NEGLIGIBLE = math.log(1e-30)


class BirthDeath(CTMC):
    """A chain on 0, 1, 2, … that moves one step at a time.

    Args:
        birth: The rate from n to n + 1: a number, a function of n, or a list from state 0.
        death: The rate from n to n - 1: a number, a function of n, or a list from state 1.
        capacity: The highest state. Lists set it by their length; otherwise there is none.

    An infinite chain lists its states up to where less than 1e-30 of its law is left. Functions
    can only be judged by samples: every state up to there, then each doubling up to 2⁴⁰.

    >>> round(BirthDeath(1, 2).stationary()[3], 6)
    0.0625
    """

    def __init__(self, birth: Any, death: Any, *, capacity: int | None = None) -> None:
        if capacity is not None and capacity != math.inf:
            sizes = {whole("capacity", capacity)}
        else:
            sizes = set()
        self._clocks: list[Any] = []
        for name, given in (("birth", birth), ("death", death)):
            if not callable(given):
                given = floats(name, given)
                sizes |= {len(given)} if given.ndim else set()
            self._clocks.append(given)
        if len(sizes) > 1:
            raise InvalidInputError(
                "birth lists the rates from states 0 … K-1 and death those from 1 … K, so each "
                f"needs K entries, where K is the capacity; the sizes given are {sorted(sizes)}."
            )
        self._capacity = sizes.pop() if sizes else None
        if (self._capacity or 0) > MOST_STATES:
            raise TooLargeError(f"A birth–death chain has at most {MOST_STATES:,} states.")
        top = 1 if self._capacity is None else self._capacity
        self._steps(np.arange(top))

    def _steps(self, lower: Array) -> tuple[Array, Array]:
        """The rates up from these states, and back down to them."""
        rates = []
        for name, shift, clock in zip(("birth", "death"), (0, 1), self._clocks, strict=True):
            given = [clock(n) for n in (lower + shift).tolist()] if callable(clock) else clock
            values = np.broadcast_to(floats(name, given), lower.shape)
            for k in np.flatnonzero((values < 0) | np.isinf(values))[:1]:
                number(f"The {name} rate in state {lower[k] + shift}", values[k], zero=True)
            rates.append(values)
        return rates[0], rates[1]

    @cached_property
    def _top(self) -> tuple[int, bool] | None:
        """The highest state to list, and whether more lie beyond. None if not stable."""
        if self._capacity is not None:
            return self._capacity, False
        constant = not any(map(callable, self._clocks))
        size = 64
        while size <= MOST_STATES:
            up, down = self._steps(np.arange(size))
            if not up.all():
                return int(np.argmin(up > 0)), False
            if constant and up[0] >= down[0]:
                return None
            floor = 0 if down.all() else int(np.flatnonzero(down == 0)[-1]) + 1
            logs = np.cumsum(np.log(up[floor:]) - np.log(down[floor:]))
            spent = logs - np.maximum.accumulate(np.maximum(logs, 0)) < _NEGLIGIBLE - 16
            if spent[-1:].any() and self._keeps_falling(size):
                return floor + len(spent) - int(np.argmin(np.append(spent[::-1], False))) + 1, True
            if size >= 1 << 16 and not self._keeps_falling(1 << 36):
                return None
            size *= 4
        raise TooLargeError(
            f"The law has not died out within {MOST_STATES:,} states: the chain is unstable or "
            "very nearly so. Give it a capacity, or use queue() for a formula."
        )

    def _keeps_falling(self, state: int) -> bool:
        with suppress(OverflowError, InvalidInputError), np.errstate(all="ignore"):
            while state <= 1 << 40:
                up, down = self._steps(np.array([state]))
                if up[0] >= down[0]:
                    return not up[0]
                state *= 2
        return True

    @property
    def is_stable(self) -> bool:
        """Whether the chain has a stationary law."""
        return self._top is not None

    def _up_to(self, top: int, cut: bool) -> CTMC:
        up, down = self._steps(np.arange(top))
        rates = sparse.csr_array((1, 1))
        if top:
            rates = sparse.diags_array([up, down], offsets=[1, -1], format="csr")
            rates.eliminate_zeros()
        edge = np.arange(top + 1) == top if cut else None
        return CTMC._of(rates, np.zeros(top + 1), Labels(range(top + 1), "state"), edge)

    @cached_property
    def _listed(self) -> CTMC:
        if self._top is None:
            raise refuse(
                "unstable",
                "The chain is unstable: in its high states births are no slower than deaths.",
                "Lower the birth rate, raise the death rate, or give the chain a capacity.",
            )
        return self._up_to(*self._top)

    _given = property(lambda self: self._listed._given)
    _loops = property(lambda self: self._listed._loops)
    _labels = property(lambda self: self._listed._labels)
    _cut = property(lambda self: self._listed._cut)

    @cached_property
    def _class_laws(self) -> Array:
        if len(self) == 1 or not self.is_irreducible:
            return self._listed._class_laws
        return from_ratios(np.log(self._rates.diagonal(1)) - np.log(self._rates.diagonal(-1)))

    def reversed(self) -> Chain:
        """The chain itself: every birth–death chain is reversible."""
        return self if self.is_irreducible else self._listed.reversed()

    def transient(self, start: Any, t: Any) -> Any:
        """The law at time ``t``, listed as far as it reaches. Works on unstable chains too."""
        if np.ndim(t) or (self._top is not None and not self._top[1]):
            return super().transient(start, t)
        if np.ndim(start) and not isinstance(start, Mapping):
            start = dict(enumerate(start))
        highest = max(
            whole("A state", n) for n in (start if isinstance(start, Mapping) else [start])
        )
        top = max(self._top[0] if self._top else 64, highest + 1)
        while top <= MOST_STATES:
            chain = self._up_to(top, cut=False)
            if self._top is None or highest >= self._top[0]:
                chain._given.data[chain._given.indptr[top] :] = 0  # Keep what reaches the edge.
                chain._given.eliminate_zeros()
            law = chain.transient(start, t)
            if law[top] < 1e-14:
                return law
            top *= 2
        raise TooLargeError(f"By then the chain passes {MOST_STATES:,} states: ask for less time.")

    def __reduce_ex__(self, protocol: Any) -> Any:
        if not any(map(callable, self._clocks)) or self._top is None:
            return super().__reduce_ex__(protocol)
        return _restore, (self._steps(np.arange(self._top[0])), self._top[1])

    def __repr__(self) -> str:
        if self._capacity is not None and self._cut is None:
            return f"<BirthDeath on 0 … {self._capacity}>"
        return "<BirthDeath on 0, 1, 2, …>"


def _restore(steps: tuple[Array, Array], cut: bool) -> BirthDeath:
    """A pickled chain keeps the rates of its listed states, in place of its functions."""
    chain = BirthDeath(*steps)
    chain._listed._cut = np.arange(len(chain)) == len(chain) - 1 if cut else None
    return chain
