"""The exceptions and warnings that qgraph raises."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import networkx as nx


class QGraphError(nx.NetworkXException):
    """Base of every error that qgraph raises on purpose."""


class InvalidInputError(QGraphError, ValueError):
    """An argument, a chain or a queue is not valid."""


class InvalidNetworkError(InvalidInputError):
    """The network is unsound. ``report`` is the :class:`Report` with every finding."""

    def __init__(self, report: Any) -> None:
        super().__init__(report)
        self.report = report


class UnstableNetworkError(InvalidNetworkError):
    """The model is well formed, but a queue in it grows without bound."""


class NoExactMethodError(QGraphError):
    """No exact method, or not the one that was named, applies to the model."""


class TooLargeError(QGraphError):
    """The work would pass a stated limit. The message gives the size and the way out."""


class ConvergenceError(QGraphError):
    """An iteration did not reach its accuracy, so there is no answer to trust."""


class ReadError(QGraphError):
    """A file cannot be read as a network. The message names the place and the cause."""


class WriteError(QGraphError):
    """A file cannot be written, or its format cannot hold the model."""


class ApproximationWarning(UserWarning):
    """The answer is an approximation, or is less precise than was asked."""


class UnusedInputWarning(UserWarning):
    """Part of the input, such as an attribute or a column, has no bearing on the answer."""


class ExtrapolationWarning(UserWarning):
    """A fitted model is used at a load that its data did not have."""


class StructureWarning(UserWarning):
    """The network has an answer, but :func:`check` warns that it may not be the one meant."""


# By a finding's code. Any other code comes as a StructureWarning.
_CATEGORIES: dict[str, type[Warning]] = {
    "unknown-attribute": UnusedInputWarning,
    "last-value": UnusedInputWarning,
    "outside-data": ExtrapolationWarning,
}
_held: ContextVar[tuple[list[str], type[Warning]] | None] = ContextVar("held", default=None)


@contextmanager
def held_warnings(kind: type[Warning] = ApproximationWarning) -> Iterator[list[str]]:
    """Collect our warnings of one kind in a list, and drop the others.

    Unlike `warnings.catch_warnings`, it is safe in threads.
    """
    messages: list[str] = []
    token = _held.set((messages, kind))
    try:
        yield messages
    finally:
        _held.reset(token)


def held_so_far() -> list[str]:
    """The messages that the innermost `held_warnings` has collected."""
    held = _held.get()
    return [] if held is None else list(held[0])


def _warn(kind: type[Warning], message: str) -> None:
    """The warning points at the user's line, however deep we are."""
    if (held := _held.get()) is not None:
        held[0].extend([message] * issubclass(kind, held[1]))
        return
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, kind, stacklevel=level)


def warn_approximate(message: str) -> None:
    _warn(ApproximationWarning, message)


def warn_unused(message: str) -> None:
    _warn(UnusedInputWarning, message)


def warn_structure(message: str) -> None:
    _warn(StructureWarning, message)


def warn_beside(code: str, message: str) -> None:
    """Of a finding that belongs beside every answer."""
    _warn(_CATEGORIES.get(code, StructureWarning), message)
