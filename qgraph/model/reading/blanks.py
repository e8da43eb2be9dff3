"""The empty cells of a table. Pandas gives them as NaN, NA or NaT, and each counts as absent."""

from __future__ import annotations

import math

import numpy as np

_PANDAS_BLANKS = ("NAType", "NaTType")  # By name, so that pandas need not be loaded.


def is_blank(value: object) -> bool:
    if isinstance(value, float | np.floating):
        return math.isnan(value)
    return type(value).__name__ in _PANDAS_BLANKS


def has_blanks(value: object) -> bool:
    """Whether it is blank, or is a dictionary by class with a blank in it."""
    return any(map(is_blank, value.values())) if isinstance(value, dict) else is_blank(value)


def without_blanks(value: object) -> object:
    """What is left of it, or None."""
    if isinstance(value, dict):
        return {name: item for name, item in value.items() if not is_blank(item)}
    return None if is_blank(value) else value
