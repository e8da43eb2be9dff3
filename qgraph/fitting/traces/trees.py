"""Spans as trees of calls, in which each call lies within its caller."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from qgraph.base.wording import counted
from qgraph.errors import TooLargeError
from qgraph.fitting.draft import Notes
from qgraph.fitting.traces.spans import Span

MOST_DEPTH = 200


@dataclass(eq=False, slots=True)
class Call:
    """Times are seconds from the start of the request."""

    service: str
    name: str
    start: float
    end: float
    calls: list[Call] = field(default_factory=list)


@dataclass
class Request:
    root: Call
    born: float
    sampling: float | None


def requests_in(spans: list[Span], notes: Notes) -> list[Request]:
    timed = [
        span
        for span in spans
        if span.start is not None and span.duration is not None and span.duration >= 0
    ]
    notes.dropped(len(spans) - len(timed), "span", "there is no start or no duration")
    traces: dict[str, dict[tuple[str, bool], Span]] = defaultdict(dict)
    for span in timed:
        known = traces[span.trace]
        # Old Zipkin clients do not mark the shared half, but it is in another service.
        is_shared = (
            span.is_shared
            or getattr(known.get((span.id, False)), "service", span.service) != span.service
        )
        known.setdefault((span.id, is_shared), span)
    notes.dropped(len(timed) - sum(map(len, traces.values())), "span", "they repeat another")
    counts, requests = Counter[str](), []
    origin = min((span.start or 0 for span in timed), default=0)
    for known in traces.values():
        roots, before = _linked(known), counts["kept"]
        if roots:
            root = min(roots, key=lambda span: (span.parent is not None, -(span.duration or 0)))
            counts["rootless"] += root.parent is not None
            call = _call(root, 0.0, (root.duration or 0) / 1e9, counts, 0)
            requests.append(Request(call, ((root.start or 0) - origin) / 1e9, root.sampling))
        counts["apart"] += len(known) - (counts["kept"] - before)
    notes.dropped(counts["apart"] - counts["async"], "span", "their parent is missing")
    for key, (noun, words) in {
        "async": ("span", "left out, since nobody waits for the call"),
        "skewed": ("span", "moved to lie within the parent, as after clock skew"),
        "rootless": ("trace", "without a root: the longest span with no parent stands for it"),
    }.items():
        if counts[key]:
            notes.add("assumed", f"{counted(counts[key], noun)} {words}.")
    return requests


def _linked(known: dict[tuple[str, bool], Span]) -> list[Span]:
    roots: list[Span] = []
    for (own_id, is_shared), span in known.items():
        parent = known.get((own_id, False)) if is_shared else None
        halves = [each for half in (True, False) if (each := known.get((span.parent or "", half)))]
        parent = (
            parent
            or next((each for each in halves if each.service == span.service), None)
            or next(iter(halves), None)
        )
        (roots if parent is None or parent is span else parent.children).append(span)
    return roots


def _size(span: Span) -> int:
    count, stack = 0, [span]
    while stack:
        count += 1
        stack += stack.pop().children
    return count


def _call(span: Span, start: float, end: float, counts: Counter[str], depth: int) -> Call:
    if depth > MOST_DEPTH:
        raise TooLargeError(f"A trace nests deeper than the limit of {MOST_DEPTH} calls.")
    call, length = Call(span.service, span.name, start, end), end - start
    counts["kept"] += 1
    for child in sorted(span.children, key=lambda each: each.start or 0):
        offset, lasts = ((child.start or 0) - (span.start or 0)) / 1e9, (child.duration or 0) / 1e9
        is_outside = offset < 0 or offset + lasts > length * (1 + 1e-9)
        # One service has one clock, so there a call that ends well after its caller was not
        # awaited.
        is_late = offset + lasts > 1.5 * length and (
            child.service == span.service or lasts > 1.5 * length
        )
        if child.is_async or is_late:
            counts["async"] += _size(child)
            continue
        counts["skewed"] += is_outside
        lasts = min(lasts, length)
        offset = min(max(offset, 0), length - lasts)
        inner = _call(child, start + offset, start + offset + lasts, counts, depth + 1)
        if inner.calls or inner.service != call.service:  # Otherwise it is the caller's own time.
            call.calls.append(inner)
    return call
