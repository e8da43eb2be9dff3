"""Numbers as people type them."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

from qgraph.base.units import of_kind, quantity
from qgraph.base.wording import quoted
from qgraph.errors import InvalidInputError
from qgraph.io.source import Unreadable
from qgraph.model.vocabulary import RATE_KEYS, TIMED_KEYS

WHOLE_KEYS = ("servers", "capacity", "population")
_FULL_WIDTH = {0xFEE0 + code: code for code in range(0x21, 0x7F)}
_INFINITE = {"inf", "+inf", "infinity", "infinite", "unlimited", "∞", "math.inf"}
_NUMBER = re.compile(r"[+-]?(\d{1,400}[.,]?\d{0,400}|[.,]\d{1,400})([eE][+-]?\d{1,3})?", re.ASCII)
PLAINEST = re.compile(r"0\.\d{1,30}|\d{1,30}\.(?:\d\d?|\d{4,30})", re.ASCII)  # In no doubt.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_FRACTION = re.compile(r"(\d{1,400})\s*/\s*(\d{1,400})", re.ASCII)
_LIST = re.compile(r"\s*;\s*|,\s+|\s+(?=[\d.+-])")


def _narrow(text: str) -> str:
    """Full-width digits and signs, as East Asian keyboards type them."""
    return text if text.isascii() else text.translate(_FULL_WIDTH)


def is_doubtful(text: str) -> bool:
    """Whether a point or a comma could as well be a thousands separator."""
    return bool(_GROUPED.fullmatch(text))


@dataclass(frozen=True)
class Numerals:
    """`mark` is the decimal mark that a file is known to use, or "" if that is in doubt."""

    mark: str = "."

    @classmethod
    def judged_by(cls, cells: Iterable[Any], likely: str) -> Numerals:
        texts = [cell for cell in cells if isinstance(cell, str) and cell[:1] in "0123456789+-.,"]
        marks = {
            mark
            for mark in ".,"
            if any(
                mark in cell and _NUMBER.fullmatch(cell.rstrip("% ")) and not is_doubtful(cell)
                for cell in texts
            )
        }
        return cls(marks.pop() if len(marks) == 1 else "" if marks else likely)

    def read(self, key: str, given: Any) -> Any:
        """A number from a number or from text. Whether it is in range is for check() to say."""
        if type(given) is str and PLAINEST.fullmatch(given) and key not in WHOLE_KEYS:
            return float(given)
        if key in TIMED_KEYS and (timed := self._with_unit(key, given)) is not None:
            return timed
        if isinstance(given, str):
            given = self._parsed(key, _narrow(given.strip()).replace("\u2212", "-"))
        elif isinstance(given, bool) or not isinstance(given, int | float | Fraction | Decimal):
            raise Unreadable(f"{key} must be a number, not {quoted(given)}.")
        is_whole = key in WHOLE_KEYS and isinstance(given, float) and given.is_integer()
        return int(given) if is_whole else given

    def _with_unit(self, key: str, given: Any) -> str | None:
        """A time or a rate keeps its unit, as text with a decimal point."""
        if isinstance(given, datetime.time):
            given = datetime.datetime.combine(datetime.date.min, given) - datetime.datetime.min
        if isinstance(given, datetime.timedelta):
            given = f"{given.total_seconds():.15g} s"
        if not isinstance(given, str) or _NUMBER.fullmatch(text := _narrow(given.strip())):
            return None
        start = _NUMBER.match(text)
        plain = text.replace(",", ".", 1) if start and "," in start[0] else text
        try:
            found = of_kind(plain, key in RATE_KEYS)
        except InvalidInputError as error:
            raise Unreadable(f"{key} = {quoted(given)} {error}.") from None
        if found is not None and start:
            self._parsed(key, start[0])
        return plain if found is not None else None

    def _parsed(self, key: str, text: str) -> Any:
        if text.casefold() in _INFINITE:
            return math.inf
        if (parts := _FRACTION.fullmatch(text)) and int(parts[2]):
            return Fraction(int(parts[1]), int(parts[2]))
        is_share = text.endswith("%") and key == "probability"
        digits = text[:-1].rstrip() if is_share else text
        if not _NUMBER.fullmatch(digits):
            forms = "0.25, 25% or 1/4" if key == "probability" else "2, 0.25, 1/4 or inf"
            if key in TIMED_KEYS:
                forms = f"2, 0.25, 1/4 or {'40/s' if key in RATE_KEYS else '10 ms'}"
            raise Unreadable(
                f"{key} must be a number, not {quoted(text)}. Write it as in {forms}, with no "
                "thousands separator."
            )
        grouped = None if is_share else _GROUPED.fullmatch(digits)
        if grouped and key != "probability" and (grouped[1] != self.mark or key in WHOLE_KEYS):
            small = f"{float(digits.replace(',', '.')):g}"
            large = digits.replace(grouped[1], "")
            small += "0" * (len(small) == len(digits))
            raise Unreadable(
                f"{key} is {quoted(text)}, which could mean {small} or {large}. Write one of those."
            )
        digits = digits.replace(",", ".")
        if is_share:
            return float(Decimal(digits) / 100)
        return int(digits) if digits.lstrip("+-").isdigit() else float(digits)


def split_list(text: str) -> list[str]:
    """The items of a typed list. A unit stays with its number."""
    return _LIST.split(text.strip(" []")) if quantity_or_none(text) is None else [text]


def quantity_or_none(given: Any) -> Any:
    try:
        return quantity(given)
    except InvalidInputError:
        return None
