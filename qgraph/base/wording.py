"""How users' names and numbers appear in messages, and which name a slip was meant to be."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def printable(value: Any) -> str:
    """The value as text, with control characters spelled out so that they cannot act."""
    return _CONTROL.sub(lambda match: ascii(match.group())[1:-1], str(value))


def quoted(name: Any) -> str:
    """A name as typed: text in quotes, so that 1 and '1' differ."""
    text = printable(name)
    text = text if len(text) <= 80 else text[:77] + "..."
    return f"'{text}'" if isinstance(name, str) else text


def listed(names: Iterable[Any], joint: str = "and", most: int = 6) -> str:
    """'a', 'b' and 'c'; a long list is cut."""
    items = list(names)
    shown = [quoted(name) for name in items[:most]]
    if len(items) > most:
        shown.append(f"{len(items) - most:,} more")
    return f"{', '.join(shown[:-1])} {joint} {shown[-1]}" if len(shown) > 1 else "".join(shown)


def arrowed(path: Sequence[Any]) -> str:
    """'a' → 'b' → 'c'; the middle of a long path is cut."""
    if len(path) > 10:
        return f"{arrowed(path[:5])} → … → {arrowed(path[-3:])}"
    return " → ".join(quoted(name) for name in path)


def counted(count: float, noun: str, plural: str | None = None) -> str:
    """'1 server', '3 servers'."""
    return f"{count:,.0f} {noun if count == 1 else plural or noun + 's'}"


def figure(value: float, digits: int = 4) -> str:
    """A number to a few significant digits, without an exponent where it reads better."""
    if math.isinf(value):
        return "∞"
    if 10**digits - 0.5 <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def typeable(count: float) -> str:
    """'2400000': a rough count, as both Python and the shell take it."""
    return f"{float(f'{count:.2g}'):.0f}"


def percentile_name(level: float) -> str:
    """'p99' for 0.99."""
    return f"p{100 * level:g}"


def folded(name: Any) -> str:
    """A name without its case, spaces, hyphens and underscores."""
    text = str(name)
    return (text if text.isalnum() else re.sub(r"[\s_\-]+", "", text)).casefold()


def is_slip(typed: str, meant: str) -> bool:
    """Whether at most one letter was added, dropped, changed or swapped with its neighbour."""
    if abs(len(typed) - len(meant)) > 1:
        return False
    start = next((i for i, (a, b) in enumerate(zip(typed, meant, strict=False)) if a != b), None)
    if start is None:
        return True
    a, b = typed[start:], meant[start:]
    swapped = a[:2] == b[1::-1] and a[2:] == b[2:]
    return swapped or a[1:] == b[1:] or a[1:] == b or a == b[1:]


def nearest(name: Any, known: Iterable[Hashable]) -> Hashable | None:
    """The known name that this one is most likely a slip for, if any."""
    typed, best = folded(name), None
    for candidate in known:
        meant = folded(candidate)
        if meant == typed:
            return candidate
        if best is None and max(len(typed), len(meant)) > 1 and is_slip(typed, meant):
            best = candidate
    return best


def suggestion(name: Any, known: Iterable[Hashable]) -> str:
    """A sentence that offers the near name, or else the first few known ones."""
    names = list(known)
    meant = nearest(name, names)
    if meant is not None:
        return f"Did you mean {quoted(meant)}?"
    return f"Choose from {listed(names, 'or', most=10)}." if names else "There are none."
