"""Spans from OTLP JSON, Jaeger JSON and Zipkin v2."""

from __future__ import annotations

import base64
import binascii
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from qgraph.io.source import Source

_CONSUMER = ("span_kind_consumer", "5")
_HEX, _BLANK = re.compile("[0-9a-fA-F]*"), re.compile(r"\s*")


@dataclass(eq=False, slots=True)
class Span:
    """Times are whole nanoseconds, which a float could not hold since 1970."""

    trace: str
    id: str
    parent: str | None
    service: str
    name: str
    start: int | None
    duration: int | None
    is_async: bool = False  # Its parent does not wait for it.
    is_shared: bool = False  # Zipkin's server half of a span, which has its client's id.
    sampling: float | None = None
    children: list[Span] = field(default_factory=list)


def _documents(source: Source) -> Iterator[Any]:
    """One JSON value, or many after one another."""
    text, decoder, position = source.text(), json.JSONDecoder(), 0
    while (position := _BLANK.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        try:
            value, position = decoder.raw_decode(text, position)
        except json.JSONDecodeError as error:
            raise source.error(
                f"The JSON is broken or cut short ({error.msg}).", f"line {error.lineno}"
            ) from None
        yield value


def read_spans(source: Source) -> list[Span]:
    try:
        spans = [span for document in _documents(source) for span in _spans_in(document)]
    except RecursionError:
        raise source.too_deep() from None
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise source.error(
            f"A span is not as its format says ({type(error).__name__}: {str(error)[:60]!r})."
        ) from None
    return spans


def _spans_in(value: Any) -> Iterator[Span]:
    if isinstance(value, list):
        for item in value:
            yield from _spans_in(item)
    elif isinstance(value, dict):
        if batches := _field(value, "resourceSpans") or value.get("batches"):
            yield from _otlp(batches)
        elif "spans" in value and ("processes" in value or "traceID" in value):
            yield from _jaeger(value)
        elif "traceId" in value and "id" in value:
            yield _zipkin(value)
        else:
            yield from _spans_in(value.get("data") or value.get("result") or value.get("trace"))


def _field(data: dict[str, Any], name: str) -> Any:
    """Protobuf's JSON allows a field's name in either style."""
    return data[name] if name in data else data.get(_SNAKE[name])


_SNAKE = {
    name: re.sub("([A-Z])", r"_\1", name).lower()
    for name in (
        "resourceSpans",
        "scopeSpans",
        "instrumentationLibrarySpans",
        "traceId",
        "spanId",
        "parentSpanId",
        "startTimeUnixNano",
        "endTimeUnixNano",
        "stringValue",
        "traceState",
    )
}


def _id(given: Any) -> str:
    """Hexadecimal, without the leading zeros that some writers drop. OTLP's may be base64."""
    text = str(given or "")
    if not _HEX.fullmatch(text):
        with suppress(binascii.Error, ValueError):
            text = base64.b64decode(text, validate=True).hex()
    return text.lower().lstrip("0")


def _nanoseconds(given: Any, scale: int) -> int | None:
    """None for what is not a time. Such a span is dropped, and counted."""
    with suppress(TypeError, ValueError, OverflowError):
        is_whole = isinstance(given, int) or str(given).isdigit()
        return int(given) * scale if is_whole else int(float(given) * scale)
    return None


def _otlp(batches: list[Any]) -> Iterator[Span]:
    for batch in batches:
        attributes = {
            each["key"]: each.get("value") or {}
            for each in (batch.get("resource") or {}).get("attributes") or ()
        }
        service = str(_field(attributes.get("service.name", {}), "stringValue") or "unknown")
        for scope in (
            _field(batch, "scopeSpans") or _field(batch, "instrumentationLibrarySpans") or ()
        ):
            for span in scope.get("spans") or ():
                start, end = (
                    _nanoseconds(_field(span, key), 1)
                    for key in ("startTimeUnixNano", "endTimeUnixNano")
                )
                # The tracestate's threshold is the share of traces rejected, in 56 bits.
                threshold = re.search(
                    r"\bot=(?:[^,]*;)?th:([0-9a-f]{1,14})", _field(span, "traceState") or ""
                )
                yield Span(
                    _id(_field(span, "traceId")),
                    _id(_field(span, "spanId")),
                    _id(_field(span, "parentSpanId")) or None,
                    service,
                    str(span.get("name", "")),
                    start,
                    end - start if end and start is not None else None,
                    str(span.get("kind")).lower() in _CONSUMER,
                    sampling=1 - int(threshold[1].ljust(14, "0"), 16) / 2**56
                    if threshold
                    else None,
                )


def _jaeger(trace: dict[str, Any]) -> Iterator[Span]:
    for span in trace["spans"] or ():
        tags = {tag["key"]: tag.get("value") for tag in span.get("tags") or ()}
        own = [
            ref
            for ref in span.get("references") or ()
            if ref.get("traceID", span["traceID"]) == span["traceID"]
        ]
        parent: Any = min(own, key=lambda ref: ref.get("refType") != "CHILD_OF", default={})
        process = span.get("process") or (trace.get("processes") or {}).get(
            span.get("processID"), {}
        )
        yield Span(
            _id(span["traceID"]),
            _id(span["spanID"]),
            _id(parent.get("spanID") or span.get("parentSpanID")) or None,
            str(process.get("serviceName") or "unknown"),
            str(span.get("operationName", "")),
            _nanoseconds(span.get("startTime"), 1000),
            _nanoseconds(span.get("duration"), 1000),
            parent.get("refType") == "FOLLOWS_FROM" or tags.get("span.kind") == "consumer",
            sampling=float(tags.get("sampler.param") or 0) or None
            if tags.get("sampler.type") == "probabilistic"
            else None,
        )


def _zipkin(span: dict[str, Any]) -> Span:
    return Span(
        _id(span["traceId"]),
        _id(span["id"]),
        _id(span.get("parentId")) or None,
        str((span.get("localEndpoint") or {}).get("serviceName") or "unknown"),
        str(span.get("name") or ""),
        _nanoseconds(span.get("timestamp"), 1000),
        _nanoseconds(span.get("duration"), 1000),
        span.get("kind") == "CONSUMER",
        bool(span.get("shared")),
    )
