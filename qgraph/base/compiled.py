"""Compiling loops with numba. Import this only where such a loop is needed."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache


class _ForgivingCache(FunctionCache):
    """A cache that cannot be read or written costs a compilation, and nothing more."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # Unpickling a damaged file can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, and keep the result on disk if there is anywhere to write it."""
    dispatcher = njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError, OSError):
        dispatcher._cache = _ForgivingCache(function)
    return dispatcher


def is_cached(dispatcher: Any) -> bool:
    with suppress(Exception):
        return bool(dispatcher._cache._cache_file._load_index())
    return False


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A helper that allocates nothing, and so need not count references to its arrays."""
    options: dict[str, Any] = {"_nrt": False, "forceinline": True, "error_model": "numpy"}
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return njit(**options)(function)
