"""Running independent tasks on any executor, with results in the tasks' order."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, wait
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
    """Call `function` on each tuple of arguments. An error or Ctrl-C cancels what is left."""
    futures = []
    try:
        for task in tasks:
            futures.append(executor.submit(function, *task))
        pending = set(futures)
        while pending:
            # The timeout lets the bar move, and lets Ctrl-C through on Windows.
            done, pending = wait(pending, timeout=0.2, return_when=FIRST_COMPLETED)
            for future in done:
                future.result()
            on_progress(len(futures) - len(pending))
        return [future.result() for future in futures]
    except BrokenExecutor as error:
        raise QGraphError(f"A worker died and its executor cannot go on: {error}") from error
    finally:
        for future in futures:
            if not future.done():
                future.cancel()
