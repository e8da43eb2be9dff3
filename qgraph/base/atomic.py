"""Writing files so that a failure leaves the old ones whole."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from qgraph.errors import WriteError


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """The system's errors become a `WriteError`.

    Making a file's contents needs this too, since libraries keep scratch files on the way.
    """
    try:
        yield
    except OSError as error:
        has_no_folder = isinstance(error, FileNotFoundError) and not path.parent.exists()
        cause = "its folder does not exist" if has_no_folder else error.strerror or error
        raise WriteError(f"Cannot write {path}: {cause}.") from error


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Write every file beside its target, and only then rename them all into place."""
    drafts: dict[Path, Path] = {}
    try:
        for path, data in contents.items():
            with writing(path):
                target = path.resolve()  # Follow a link rather than replace it.
                drafts[target] = target.with_name(f".{uuid.uuid4().hex}.tmp")
                _write_draft(drafts[target], data, target)
        for path, draft in drafts.items():
            with writing(path):
                os.replace(draft, path)
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def _write_draft(draft: Path, data: bytes, target: Path) -> None:
    with draft.open("xb") as stream:
        stream.write(data)
        stream.flush()
        os.fsync(stream.fileno())
    if target.exists():
        shutil.copymode(target, draft)
