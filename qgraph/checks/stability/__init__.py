"""Whether queues stay finite. Each verdict is a proof, and where there is none, a warning."""

from __future__ import annotations

from qgraph.checks.stability.verdict import judged

__all__ = ["judged"]
