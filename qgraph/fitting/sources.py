"""The files that a path, a folder or a list of paths stands for, and their bytes."""

from __future__ import annotations

import gzip
import io
import itertools
import os
import zlib
from pathlib import Path
from typing import Any

from qgraph.base.wording import quoted
from qgraph.errors import InvalidInputError
from qgraph.io.source import Source, load

MOST_BYTES, MOST_FILES = 2_000_000_000, 200_000
TRACES = (".json", ".jsonl", ".ndjson")
TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".xes")


def suffix_of(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def paths_in(source: Any) -> list[Path]:
    given = source if isinstance(source, list | tuple) else [source]
    if not given or not all(isinstance(each, str | os.PathLike) for each in given):
        raise InvalidInputError(
            f"fit takes a path, a folder, a list of paths or a DataFrame, not {quoted(source)}."
        )
    paths = []
    for path in map(Path, given):
        inside = (
            sorted(p for p in path.rglob("[!.]*") if suffix_of(p) in TRACES + TABLES)
            if path.is_dir()
            else [path]
        )
        if not inside:
            raise Source(str(path), b"").error("This folder holds no log and no trace.")
        # Notes and exports often lie beside traces.
        paths += [p for p in inside if suffix_of(p) in TRACES] or inside
    if len(paths) > MOST_FILES:
        raise InvalidInputError(f"That is {len(paths):,} files; the limit is {MOST_FILES:,}.")
    return paths


def unpacked(path: Path, encoding: str | None) -> Source:
    source = load(path, encoding, MOST_BYTES)
    if source.data[:2] != b"\x1f\x8b":
        return source
    try:
        with gzip.open(io.BytesIO(source.data)) as stream:
            pieces = list(
                itertools.islice(iter(lambda: stream.read(1 << 24), b""), 1 + (MOST_BYTES >> 24))
            )
    except (OSError, EOFError, zlib.error):
        raise source.error("The archive is damaged or cut short.") from None
    if sum(map(len, pieces)) > MOST_BYTES:
        raise source.error(f"It unpacks to more than the limit of {MOST_BYTES // 10**6:,} MB.")
    return Source(source.name, b"".join(pieces), encoding)
