"""Running independent tasks on any executor, with results in the tasks' order."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import suppress
from typing import Any, TypeVar

from qgraph.errors import InvalidInputError, QGraphError

Result = TypeVar("Result")


def local_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def as_executor(executor: Any) -> Executor | None:
    """An executor from an executor, a Dask client or None."""
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise InvalidInputError(
            "executor must be a concurrent.futures.Executor or a Dask client, "
            f"not {type(executor).__name__}."
        )
    return executor


def run_all(
    executor: Executor,
    function: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    on_progress: Callable[[int], None],
) -> list[Result]:
    """Call `function` on each tuple of arguments. An error or Ctrl-C cancels what is left.

    What the executor fails to do, for want of workers or of pickling, is done here instead.
    """
    futures: list[Future[Result]] = []
    try:
        with suppress(Exception):
            for task in tasks:
                futures.append(executor.submit(function, *task))
        pending, is_failing = set(futures), False
        while pending and not is_failing:
            # The timeout lets the bar move, and lets Ctrl-C through on Windows.
            done, pending = wait(pending, timeout=0.2, return_when=FIRST_COMPLETED)
            for future in done:
                if not future.cancelled() and isinstance(future.exception(), QGraphError):
                    future.result()
                is_failing |= not _succeeded(future)
            on_progress(len(futures) - len(pending))
    finally:
        for future in futures:
            if not future.done():
                future.cancel()
    results = []
    for k, task in enumerate(tasks):
        is_done = k < len(futures) and _succeeded(futures[k])
        results.append(futures[k].result() if is_done else function(*task))
        if not is_done:
            on_progress(k + 1)
    return results


def _succeeded(future: Future[Any]) -> bool:
    return future.done() and not future.cancelled() and future.exception() is None
