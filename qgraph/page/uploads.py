"""Files that are dropped on the page: data to fit a model to, or a model."""

from __future__ import annotations

import json
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import qgraph as qg
from qgraph.base.atomic import writing
from qgraph.base.wording import printable
from qgraph.errors import held_warnings
from qgraph.io.files import as_toml
from qgraph.io.source import load
from qgraph.page.words import Part

MOST_UPLOAD, MOST_FILES = 100_000_000, 50
_MODELS = (".toml", ".graphml", ".dot", ".gv", ".jsimg", ".jsimw", ".jmva")


def unpacked(body: bytes) -> tuple[dict[str, bytes], dict[str, Any]]:
    """A line of JSON gives the names, the sizes and the options; the files follow it."""
    head, _, rest = body.partition(b"\n")
    try:
        about, files, done = json.loads(head[:100_000]), {}, 0
        for k, (name, size) in enumerate(about["files"]):
            # The name is ours, so it can be no path. Only its ending has a bearing.
            plain = re.sub(r"[^\w.-]", "_", name, flags=re.ASCII)[-80:].lstrip(".") or "file"
            files[f"{k}_{plain}" if plain in files else plain] = rest[done : done + size]
            done += size
        day_first = about.get("day_first")
    except (ValueError, TypeError, KeyError, RecursionError):
        raise qg.InvalidInputError("The upload is not one that the page makes.") from None
    if not 0 < len(files) <= MOST_FILES:
        raise qg.InvalidInputError(f"Drop from 1 to {MOST_FILES} files. For more, use qgraph fit.")
    return files, {"day_first": day_first if isinstance(day_first, bool) else None}


def fitted(files: dict[str, bytes], options: dict[str, Any]) -> Iterator[Part]:
    with tempfile.TemporaryDirectory() as folder, held_warnings(UserWarning):
        paths = [Path(folder, name) for name in files]
        try:
            for path, data in zip(paths, files.values(), strict=True):
                with writing(path):
                    path.write_bytes(data)
            part = _opened(paths[0]) if paths[0].suffix.lower() in _MODELS else _fit(paths, options)
        except qg.QGraphError as error:
            part = {"problem": str(error).replace(printable(Path(folder, "x"))[:-1], "")}
    yield part


def _opened(path: Path) -> Part:
    G = qg.read(path)
    return {"text": load(path, None).text() if path.suffix.lower() == ".toml" else as_toml(G)}


def _fit(paths: list[Path], options: dict[str, Any]) -> Part:
    whole, shown, report = qg.fit(paths, holdout="auto", **options)._judged()
    findings = [
        {key: vars(f)[key] for key in ("severity", "code", "message", "hint")}
        for f in report.findings
    ]
    return {
        "text": as_toml(whole.network),
        "fit": {"tables": shown._repr_html_(), "findings": findings},
    }
