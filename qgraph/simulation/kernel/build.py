"""Compiling the steps into a kernel that has only the behaviours that a model uses."""

from __future__ import annotations

import hashlib
import inspect
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

from numba import from_dtype, types

from qgraph.base.compiled import compiled, inlined, is_cached
from qgraph.base.progress import announce
from qgraph.simulation.kernel import (
    admission,
    calendar,
    draws,
    events,
    lists,
    routing,
    service,
    switches,
    tallies,
)
from qgraph.simulation.kernel.records import WORLD

SWITCHES = frozenset(name for name in vars(switches) if name.isupper())
# A model with more behaviours than this shares the one kernel that has them all.
MOST_SWITCHES = 2
_STEPS = (lists, calendar, draws, tallies, service, routing, admission, events)
_LOCK = threading.Lock()


def kernel_for(used: frozenset[str]) -> Callable[[Any], None]:
    with _LOCK:
        return _kernel(used if len(used) <= MOST_SWITCHES else SWITCHES)


def _fingerprint(used: frozenset[str]) -> str:
    """numba would notice a change in one file only, and cannot see the switches."""
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    return hashlib.sha256(repr((sorted(used), sources)).encode()).hexdigest()[:12]


@cache
def _kernel(used: frozenset[str]) -> Callable[[Any], None]:
    """Each step is copied into a namespace in which the switches have this kernel's values."""
    mark = _fingerprint(used)
    copies: dict[Any, Any] = {}
    spaces = [vars(module) | {name: name in used for name in SWITCHES} for module in _STEPS]
    for space in spaces:
        for step in filter(inspect.isfunction, space.values()):
            if step.__module__ == space["__name__"]:
                copy = FunctionType(step.__code__, space)
                copy.__qualname__ = f"{step.__name__}_{mark}"
                copies[step] = compiled(copy) if step is events.advance else inlined(copy)
    for space in spaces:
        space |= {
            name: copies[v] for name, v in space.items() if inspect.isfunction(v) and v in copies
        }
    kernel, signature = copies[events.advance], (types.Array(from_dtype(WORLD), 1, "C"),)
    if not is_cached(kernel):
        announce("Compiling the simulator for this kind of model. That is done only once.")
    kernel.compile(signature)
    return kernel
