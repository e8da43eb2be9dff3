"""Writing files so that a failure leaves the old ones whole."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from qgraph.errors import WriteError


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Write every file beside its target, and only then rename them all into place."""
    drafts: dict[Path, Path] = {}
    path = None
    try:
        for path, data in contents.items():
            target = path.resolve()  # Follow a link rather than replace it.
            draft = drafts[target] = target.with_name(f".{uuid.uuid4().hex}.tmp")
            with draft.open("xb") as stream:
                stream.write(data)
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, draft)
        for path, draft in drafts.items():
            os.replace(draft, path)
    except OSError as error:
        cause = "its folder does not exist" if isinstance(error, FileNotFoundError) else None
        raise WriteError(f"Cannot write {path}: {cause or error.strerror or error}.") from error
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()
