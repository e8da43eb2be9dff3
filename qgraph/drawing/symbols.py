"""The words of a diagram whose rates and probabilities are SymPy's symbols."""

from __future__ import annotations

from typing import Any

from qgraph.base.values import OUTSIDE
from qgraph.drawing.links import Link
from qgraph.model.symbols import RATES_AND_SHARES, with_stand_ins
from qgraph.solution.symbolic.networks import chance_of
from qgraph.solution.symbolic.writing import in_words


class Symbols:
    """The picture is of `stand_in`, a copy with numbers. These words replace the numbers."""

    def __init__(self, G: Any) -> None:
        self._G, self.stand_in = G, with_stand_ins(G, RATES_AND_SHARES)[0]

    def service(self, name: Any) -> str | None:
        for key, words in (("service_rate", "rate"), ("service_time", "service")):
            if hasattr(given := self._G.nodes[name].get(key), "free_symbols"):
                return f"{words} {in_words(given)}"
        return None

    def words(self, link: Link) -> str:
        if link.tail is OUTSIDE:
            given = [self._G.nodes[link.head].get("arrival_rate")]
        else:
            ways = self._G[link.tail]
            heads = ways if link.head is OUTSIDE else [link.head]
            given = [ways[head].get("probability") for head in heads if head in ways]
        if link.kind or not any(hasattr(each, "free_symbols") for each in given):
            return link.words
        total = sum(map(chance_of, given))
        return in_words(1 - total if link.head is OUTSIDE else total)
