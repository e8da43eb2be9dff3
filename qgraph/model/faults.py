"""Collects findings while a graph is read, and remembers which data cannot be trusted."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

from qgraph.base.findings import Finding

# Past this many of one kind, the findings are told as one.
MOST_ALIKE = 10


class Faults:
    """`doubted[aspect]` holds the stations whose "service", "routing" or "arrivals" are faulty.

    Later checks skip whatever follows from those, so that only causes are reported.
    The graph's own attributes are doubted as station -1.
    """

    def __init__(self) -> None:
        self._groups: dict[Hashable, list[Finding]] = defaultdict(list)
        self._aspects: dict[Hashable, str] = {}
        self.doubted: dict[str, set[int]] = defaultdict(set)

    def add(
        self,
        code: str,
        message: str,
        hint: str,
        *,
        nodes: Sequence[Any] = (),
        edges: Sequence[tuple[Any, Any]] = (),
        severity: str = "error",
        aspect: str = "",
        at: int = -1,
        topic: Hashable = None,
    ) -> None:
        key = (code, severity, aspect, topic)
        self._aspects[key] = aspect
        self._groups[key].append(Finding(code, severity, message, hint, (*nodes,), (*edges,)))
        if aspect and severity == "error":
            self.doubted[aspect].add(at)

    def findings(self, *aspects: str) -> list[Finding]:
        result = []
        for key, group in self._groups.items():
            if not aspects or self._aspects[key] in aspects:
                result += group if len(group) <= MOST_ALIKE else [_merged(group)]
        return result


def _merged(group: list[Finding]) -> Finding:
    return replace(
        group[0],
        message=f"{group[0].message} There are {len(group) - 1:,} more like it.",
        nodes=tuple(dict.fromkeys(node for finding in group for node in finding.nodes)),
        edges=tuple(edge for finding in group for edge in finding.edges),
    )
