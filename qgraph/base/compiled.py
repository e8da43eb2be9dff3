"""Functions that `setup.py` compiles with Cython. Without that, the same source runs as it is."""

from __future__ import annotations

import hashlib
import importlib
import os
import warnings
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

# Arrays of float64 and of int64, each of one dimension and with no gaps.
Floats: TypeAlias = Any
Wholes: TypeAlias = Any
Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent.parent
_REINSTALL = "install qgraph again, as with 'pip install --force-reinstall --no-deps .'"


def sources() -> list[Path]:
    return [*sorted(_PACKAGE.glob("engine/steps/[!_]*.py")), _PACKAGE / "base/numerics/loops.py"]


def fingerprint() -> str:
    text = "".join(path.read_text("utf-8") for path in sources())
    return hashlib.sha256(text.encode()).hexdigest()


@cache
def extension() -> Any:
    """The compiled module, or None with a warning. QGRAPH_UNCOMPILED=1 does without it."""
    if os.environ.get("QGRAPH_UNCOMPILED"):
        return None
    try:
        module = importlib.import_module("qgraph._compiled")
    except ImportError:
        cause = f"is not compiled. Install a C compiler, and then {_REINSTALL}"
    else:
        if fingerprint() == module.FINGERPRINT:
            return module
        cause = f"has changed since it was compiled. To compile it anew, {_REINSTALL}"
    warnings.warn(f"qgraph runs over 100 times slower, since its engine {cause}.", stacklevel=1)
    return None


def compiled(function: Function) -> Function:
    """A way in to compiled code, which frees the interpreter's lock unless it gives a value."""

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return getattr(extension(), function.__name__, function)(*arguments)

    return cast(Function, call)
