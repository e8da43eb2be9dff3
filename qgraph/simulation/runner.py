"""The one way in which runs are shared out: pilots, replications and forecasts."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any

from qgraph.base.compiled import extension
from qgraph.base.parallel import local_cores, run_all
from qgraph.base.progress import progress_bar

_SHORT_RUN = 5_000


def run_tasks(
    function: Callable[..., Any],
    tasks: list[tuple[Any, ...]],
    visits: float,
    remote: Executor | None = None,
    progress: bool | None = None,
) -> list[Any]:
    """Each task starts with its blueprint. In a thread, it gets an event that says when to stop.

    `visits` is about how many each run makes.
    """
    with progress_bar("Simulating", len(tasks), progress) as update:
        if remote is not None:
            return run_all(remote, function, tasks, update)
        # The compiled engine releases the interpreter's lock, so threads use every core. Users'
        # functions would fight for it, and need not be safe in threads; so would short runs.
        is_free = extension() and not tasks[0][0].program.functions and visits > _SHORT_RUN
        if (cores := min(local_cores(), len(tasks)) if is_free else 1) == 1:
            results = []
            for task in tasks:
                results.append(function(*task))
                update(len(results))
            return results
        stop = threading.Event()
        with ThreadPoolExecutor(cores) as threads:
            try:
                return run_all(threads, function, [(*task, stop) for task in tasks], update)
            finally:
                stop.set()
