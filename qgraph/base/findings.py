"""What a check returns: findings and the report that holds them."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from qgraph.base.wording import listed
from qgraph.errors import InvalidNetworkError, UnstableNetworkError, warn_beside

# Each question judges stability in its own way. Every other warning goes with every answer.
STABILITY_CODES = ("unstable", "may-be-unstable", "metastable")
SEVERITIES = ("error", "warning", "note")


@dataclass(frozen=True)
class Finding:
    """One thing that is wrong with a network, or worth knowing about it.

    Attributes:
        code: Its kind, such as ``"trap"``.
        severity: ``"error"``, ``"warning"`` or ``"note"``.
        message: What is wrong, and where.
        hint: What would mend it.
        nodes: The stations at fault.
        edges: The edges at fault, as pairs of stations.
    """

    code: str
    severity: str
    message: str
    hint: str = ""
    nodes: tuple[Hashable, ...] = ()
    edges: tuple[tuple[Hashable, Hashable], ...] = ()

    def __str__(self) -> str:
        return _lay_out([self])


@dataclass(frozen=True, repr=False)
class Report:
    """The result of :func:`check`. Print it to read it.

    Attributes:
        kind: ``"open"``, ``"closed"``, ``"capacity-limited"`` or ``"mixed"``.
        findings: Every :class:`Finding`, worst first.
        entries: The stations where customers come in from outside.
        exits: The stations from which they leave the network, served or for want of patience.
            Both are empty for a closed network, and where a fault hides the traffic.
    """

    kind: str
    findings: tuple[Finding, ...]
    # They are not compared, so that a report still equals one made of its kind and findings.
    entries: tuple[Hashable, ...] = field(default=(), kw_only=True, compare=False)
    exits: tuple[Hashable, ...] = field(default=(), kw_only=True, compare=False)

    @property
    def ok(self) -> bool:
        """Whether the network can be solved: no finding is an error."""
        return all(finding.severity != "error" for finding in self.findings)

    def __bool__(self) -> bool:
        return self.ok

    def to_dict(self) -> dict[str, Any]:
        """The report as plain data."""
        findings = [dict(vars(finding)) for finding in self.findings]
        return {
            "ok": self.ok,
            "kind": self.kind,
            "findings": findings,
            "entries": list(self.entries),
            "exits": list(self.exits),
        }

    def __repr__(self) -> str:
        lines = []
        if self.ok:
            lines.append(f"The {self.kind} network is sound.")
        if self.ok and self.entries and self.exits:
            entries, exits = listed(self.entries), listed(self.exits)
            lines.append(f"Customers enter at {entries}, and leave from {exits}.")
        if self.findings:
            lines.append(_lay_out(self.findings))
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def make_report(kind: str, findings: Iterable[Finding]) -> Report:
    return Report(kind, tuple(sorted(findings, key=lambda f: SEVERITIES.index(f.severity))))


def goes_with_answers(finding: Finding) -> bool:
    """Whether it is a warning about the model's structure, which no answer may leave out."""
    return finding.severity == "warning" and finding.code not in STABILITY_CODES


class Caution(NamedTuple):
    """A warning as it stands beside an answer."""

    code: str
    text: str


def cautions_of(report: Report) -> list[Caution]:
    """They are sorted, since some checks find them in the order of a set."""
    return sorted(
        Caution(finding.code, f"{finding.message} {finding.hint}")
        for finding in report.findings
        if goes_with_answers(finding)
    )


def unread(report: Report) -> list[str]:
    """The warnings to print beside an answer, and to put in its plain data."""
    return [text for _, text in cautions_of(report)]


def warn_of(report: Report) -> None:
    """Issue the same as Python warnings."""
    for code, text in cautions_of(report):
        warn_beside(code, text)


def refusal(report: Report) -> InvalidNetworkError:
    """The exception for a report with errors."""
    errors = {finding.code for finding in report.findings if finding.severity == "error"}
    return (UnstableNetworkError if errors == {"unstable"} else InvalidNetworkError)(report)


def refuse(code: str, message: str, hint: str, kind: str = "open") -> InvalidNetworkError:
    """The exception for a single fault."""
    return refusal(Report(kind, (Finding(code, "error", message, hint),)))


def _lay_out(findings: Iterable[Finding]) -> str:
    findings = list(findings)
    severity = max((len(finding.severity) for finding in findings), default=0) + 2
    code = max((len(finding.code) for finding in findings), default=0) + 2
    lines = []
    for finding in findings:
        margin = f"{finding.severity:<{severity}}{finding.code:<{code}}"
        for text in (finding.message, finding.hint):
            for line in textwrap.wrap(text, 72, break_long_words=False, break_on_hyphens=False):
                lines.append(margin + line)
                margin = " " * len(margin)
    return "\n".join(lines)
