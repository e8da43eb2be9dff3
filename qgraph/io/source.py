"""A file's bytes, as text or as XML, within the limits."""

from __future__ import annotations

import codecs
import io
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qgraph.base.wording import printable, quoted, suggestion
from qgraph.errors import ReadError

MOST_BYTES, MOST_DEPTH = 500_000_000, 50
TOO_DEEP = f"It nests deeper than the limit of {MOST_DEPTH} levels."
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY = re.compile("[\x00-\x08\x0e-\x1f]")
_FENCED = re.compile(r"(\s*(```+|~~~+)[\w +-]*\n)(.*\n)\s*\2\s*", re.S)  # Pasted from Markdown.
_DECLARED = re.compile(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)")


class Unreadable(Exception):
    """What is wrong with a value. Whoever knows its place turns this into a ReadError."""


@dataclass(frozen=True)
class Source:
    name: str
    data: bytes
    encoding: str | None = None

    def error(self, message: Any, place: str = "") -> ReadError:
        return ReadError(f"{printable(self.name)}{', ' if place else ''}{place}: {message}")

    def too_deep(self) -> ReadError:
        return self.error(TOO_DEEP)

    def text(self) -> str:
        encoding = self.encoding or self._detected()
        try:
            text = self.data.decode(encoding)
        except LookupError:
            raise self.error(f"There is no text encoding {quoted(encoding)}.") from None
        except UnicodeError:
            raise self.error(f"It is cut short, or is not {encoding} text.") from None
        text = text.lstrip("\ufeff").rstrip("\x1a")
        if found := _BINARY.search(text):
            line = text.count("\n", 0, found.start()) + 1
            problem = f"It holds binary data ({quoted(found[0])}). Is it a text file?"
            raise self.error(problem, f"line {line}")
        if not text.strip():
            raise self.error("It is empty.")
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        if fenced := _FENCED.fullmatch(text):
            return "\n" * fenced[1].count("\n") + fenced[3]  # Lines keep their numbers.
        return text

    def _detected(self) -> str:
        for mark, encoding in _MARKS:
            if self.data.startswith(mark):
                return encoding
        head = self.data[:400]
        if head.count(0) > len(head) / 4:
            return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        try:
            self.data.decode()
        except UnicodeDecodeError as error:
            declared = _DECLARED.match(head)
            if declared and b"utf" not in declared[1].lower():
                return declared[1].decode()
            return self._code_page(error.start)
        return "utf-8"

    def _code_page(self, position: int) -> str:
        from charset_normalizer import from_bytes

        # Words with an odd letter or two among plain ones are Western; whole odd words are not.
        sample = self.data[max(position - 1000, 0) :][:100_000]
        is_western = not re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", sample)
        line = self.data.count(b"\n", 0, position) + 1
        if is_western and not self.data.decode(errors="ignore").isascii():
            problem = "This byte is not UTF-8, though others in the file are. Type the line again."
            raise self.error(problem, f"line {line}")
        if is_western or 0 in sample:
            return "cp1252"
        guess = from_bytes(sample).best()
        raise self.error(
            f"This is not UTF-8{f', and may be {guess.encoding}' if guess else ''}. Save the "
            "file as UTF-8, or name its encoding.",
            f"line {line}",
        )

    def xml(self) -> Any:
        """The root element. A file that declares entities is refused."""
        from defusedxml import DefusedXmlException, ElementTree

        text = re.sub(r"^\s*<\?xml[^>]*>", "", self.text())
        depth, events = 0, ElementTree.iterparse(io.StringIO(text), ("start", "end"))
        try:
            for event, _ in events:
                depth += 1 if event == "start" else -1
                if depth > MOST_DEPTH:
                    raise self.too_deep()
        except DefusedXmlException:
            raise self.error("It declares XML entities, which are never expanded.") from None
        except ElementTree.ParseError as error:
            raise self.error(f"The XML is broken or cut short ({error}).") from None
        return events.root


def load(path: Path, encoding: str | None, most: int = MOST_BYTES) -> Source:
    empty = Source(str(path), b"")
    try:
        is_large = path.stat().st_size > most
        with path.open("rb") as stream:
            # In pieces, since a pipe has no size to go by.
            pieces: list[bytes] = []
            while not is_large and (piece := stream.read(1 << 20)):
                pieces.append(piece)
                is_large = len(pieces) << 20 > most + (1 << 20)
    except FileNotFoundError:
        beside = sorted(p.name for p in path.parent.glob("*") if p.suffix == path.suffix)
        hint = f" {suggestion(path.name, beside)}" if beside else ""
        raise empty.error(f"There is no such file.{hint}") from None
    except (OSError, ValueError) as error:
        raise empty.error(f"It cannot be read: {getattr(error, 'strerror', error)}.") from None
    if is_large:
        raise empty.error(f"It is larger than the limit of {most // 10**6} MB.")
    return Source(str(path), b"".join(pieces), encoding)
