"""Calling the Graphviz library, which keeps global state and complains on the standard error."""

from __future__ import annotations

import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_LOCK = threading.Lock()


@contextmanager
def calling_graphviz() -> Iterator[list[str]]:
    """Yield a list that afterwards holds what Graphviz printed, in place of the terminal."""
    complaints: list[str] = []
    with _LOCK, tempfile.TemporaryFile() as log:
        terminal = os.dup(2)
        os.dup2(log.fileno(), 2)
        try:
            yield complaints
        finally:
            os.dup2(terminal, 2)
            os.close(terminal)
            log.seek(0)
            complaints += log.read(10_000).decode(errors="replace").splitlines()
