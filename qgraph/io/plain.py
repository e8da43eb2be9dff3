"""Any attribute value as plain data, and plain data as one piece of text.

What a format has no type for becomes a table with one key that starts with a dollar sign.
"""

from __future__ import annotations

import datetime
import json
import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from qgraph.base.values import as_float
from qgraph.base.wording import quoted
from qgraph.io.source import MOST_DEPTH, TOO_DEEP, Unreadable


def _fraction(text: str) -> Fraction:
    top, _, bottom = text.partition("/")
    return Fraction(int(top), int(bottom or 1))


_AS_TEXT: dict[str, tuple[type, Callable[[str], Any]]] = {
    "$fraction": (Fraction, _fraction),
    "$decimal": (Decimal, Decimal),
    "$datetime": (datetime.datetime, datetime.datetime.fromisoformat),
    "$date": (datetime.date, datetime.date.fromisoformat),
    "$time": (datetime.time, datetime.time.fromisoformat),
    "$bytes": (bytes, bytes.fromhex),
}
_AS_LIST: dict[str, type] = {"$tuple": tuple, "$set": set, "$frozenset": frozenset}
STRUCTURED = '{["'  # How JSON starts when it is not a bare number or word.


def encode(value: Any, depth: int = 0) -> Any:
    if type(value) in (str, int, float, bool):
        return value
    if depth > MOST_DEPTH:
        raise Unreadable(TOO_DEEP)
    if isinstance(value, np.floating):
        return as_float(value)
    if isinstance(value, np.generic | np.ndarray) or hasattr(value, "to_numpy"):
        return encode(np.asarray(value).tolist(), depth + 1)
    if value is None:
        return {"$none": True}
    if isinstance(value, list | range):
        return [encode(item, depth + 1) for item in value]
    if isinstance(value, Mapping):
        if all(type(key) is str and not key.startswith("$") for key in value):
            return {key: encode(item, depth + 1) for key, item in value.items()}
        return {"$items": [encode(list(pair), depth + 2) for pair in value.items()]}
    for tag, kind in _AS_LIST.items():
        if isinstance(value, kind):
            items = encode(list(value), depth + 1)  # type: ignore[call-overload]
            return {tag: items if kind is tuple else sorted(items, key=repr)}
    for tag, (kind, _) in _AS_TEXT.items():
        if isinstance(value, kind):
            return {tag: value.hex() if isinstance(value, bytes) else str(value)}
    raise Unreadable(f"No file can hold a {type(value).__name__}.")


def decode(value: Any, depth: int = 0) -> Any:
    if type(value) is str or not isinstance(value, list | dict):
        return value
    if depth > MOST_DEPTH:
        raise Unreadable(TOO_DEEP)
    if isinstance(value, list):
        return [decode(item, depth + 1) for item in value]
    items = {key: decode(item, depth + 1) for key, item in value.items()}
    tag, content = next(iter(items.items())) if len(items) == 1 else ("", "")
    try:
        if tag in _AS_TEXT:
            return _AS_TEXT[tag][1](content)
        if tag in _AS_LIST or tag == "$items":
            return _AS_LIST.get(tag, dict)(content)
    except (TypeError, ValueError, ArithmeticError, AttributeError):
        raise Unreadable(f"{quoted(content)} is not a valid {tag}.") from None
    return None if tag == "$none" else items


def is_tidy(text: str) -> bool:
    """Whether text survives in a cell or an attribute as it is."""
    return bool(text) and text == text.strip() and text.isprintable()


def to_text(value: Any, is_safe: Callable[[str], bool] = is_tidy) -> str:
    """Text stays as it is, unless it could be taken for something else; the rest is JSON."""
    if isinstance(value, str) and is_safe(value) and from_text(value) == value:
        return value
    text = json.dumps(value, ensure_ascii=False)
    text = text if text.isprintable() else json.dumps(value)
    # DOT cannot quote a backslash before a quotation mark, so spell both out.
    return re.sub(r'\\(["\\])', lambda match: f"\\u{ord(match[1]):04x}", text)


def from_text(text: Any, starts: str = STRUCTURED + "-0123456789tfIN") -> Any:
    if not (isinstance(text, str) and text and text[0] in starts):
        return text
    try:
        return json.loads(text)
    except RecursionError:
        raise Unreadable(TOO_DEEP) from None
    except ValueError:
        return text
