"""Small value types shared by every part: labels, labelled vectors and checked numbers."""

from __future__ import annotations

import enum
import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from qgraph.base.wording import quoted, suggestion
from qgraph.errors import InvalidInputError

Array = NDArray[Any]

# Beyond this range, squares and ratios of the numbers in a model would overflow.
SMALLEST, LARGEST = 1e-100, 1e100


class Outside(enum.Enum):
    """The type of :data:`OUTSIDE`; an enum, so that it stays itself when pickled."""

    OUTSIDE = "OUTSIDE"

    def __repr__(self) -> str:
        return "OUTSIDE"

    __str__ = __repr__


OUTSIDE = Outside.OUTSIDE


class Labels:
    """An ordered set of names. The index is built on first use: it is costly for a million."""

    row_labels: Sequence[Hashable] = ()  # What a DataFrame called them, if not by these names.

    def __init__(self, names: Iterable[Hashable], noun: str) -> None:
        self.names: Sequence[Any] = names if isinstance(names, range) else tuple(names)
        self.noun = noun

    @cached_property
    def index(self) -> dict[Hashable, int]:
        return dict(zip(self.names, range(len(self.names)), strict=True))

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.names)

    def __contains__(self, name: object) -> bool:
        try:
            return name in self.index
        except TypeError:
            return False

    def __getitem__(self, position: Any) -> Any:
        return self.names[position]

    def pick(self, positions: Iterable[Any]) -> tuple[Any, ...]:
        return tuple(self.names[position] for position in positions)

    def missing(self, name: Any) -> str:
        return f"There is no {self.noun} {quoted(name)}. {suggestion(name, self.names)}"

    def position(self, name: Any) -> int:
        if name not in self:
            raise InvalidInputError(self.missing(name))
        return self.index[name]


if TYPE_CHECKING:

    class _DictByDescent: ...

else:

    class _DictByDescent(dict):
        """pandas aligns a dict by its keys, and takes any other mapping by position.

        Filling one would double the time of a large solve. So it holds a single meaningless entry,
        on which code that goes round a subclass's methods fails. An empty one would pass unnoticed.
        """

        def __init__(self) -> None:
            dict.__setitem__(self, NotImplemented, NotImplemented)


class Vector(Mapping[Any, float], _DictByDescent):
    """A read-only mapping from stations or states to numbers, over an array.

    ``vector[name]`` is one float; ``numpy.asarray(vector)`` is all of them, in order.
    """

    def __init__(self, labels: Labels, values: Array, *, notes: Sequence[str] = ()) -> None:
        super().__init__()
        self._labels = labels
        self._values = values
        self._notes = notes

    def __getitem__(self, name: Any) -> float:
        try:
            return float(self._values[self._labels.index[name]])
        except KeyError:
            raise KeyError(self._labels.missing(name)) from None

    def __contains__(self, name: object) -> bool:
        return name in self._labels

    def __iter__(self) -> Iterator[Any]:
        return iter(self._labels)

    def __len__(self) -> int:
        return len(self._labels)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def copy(self) -> dict[Any, float]:
        """A plain dictionary."""
        return dict(self)

    def __or__(self, other: dict[Any, float]) -> dict[Any, float]:
        return self.copy() | other

    def __ror__(self, other: dict[Any, float]) -> dict[Any, float]:
        return other | self.copy()

    def _refuse_change(self, *arguments: object, **options: object) -> NoReturn:
        """Raises TypeError, since a Vector is read-only."""
        raise TypeError("A Vector is read-only. Change a copy, such as dict(vector).")

    __setitem__ = __delitem__ = __ior__ = _refuse_change
    clear = pop = popitem = setdefault = update = _refuse_change

    def __reduce__(self) -> tuple[object, ...]:
        """An empty one and its state. A dict's own way would set the items one by one."""
        return type(self), (Labels((), ""), np.zeros(0)), vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        Vector.__init__(self, state["_labels"], state["_values"], notes=state.get("_notes", ()))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if copy:
            return np.array(self._values, dtype=dtype)
        view = self._values.view()
        view.flags.writeable = False
        return np.asarray(view, dtype=dtype)

    def __repr__(self) -> str:
        pairs = zip(self._labels, self._values[:12], strict=False)
        shown = ", ".join(f"{name!r}: {value:.6g}" for name, value in pairs)
        more = f", … {len(self) - 12:,} more" if len(self) > 12 else ""
        return "\n".join([f"{{{shown}{more}}}", *self._notes])


def as_float(value: Any) -> float:
    """Any real number as a float; NaN for everything else, True and False included."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, bool) or not isinstance(value, Real | Decimal):
        return math.nan
    if isinstance(value, np.float32 | np.float16):
        # Widening would turn 0.1 into 0.10000000149, and a row of them into a false exit.
        return float(str(value))
    try:
        return float(value)
    except (OverflowError, ValueError):
        return math.nan


def number(name: str, value: Any, *, zero: bool = False) -> float:
    """An argument that must be a positive number, or zero where that is allowed."""
    result = as_float(value)
    if not (SMALLEST <= result <= LARGEST or (zero and 0 <= result <= LARGEST)):
        kind = "finite number, zero or more" if zero else "positive, finite number"
        raise InvalidInputError(f"{name} must be a {kind}, not {quoted(value)}.")
    return result


def whole(name: str, value: Any, least: int = 0) -> int:
    """An argument that must be a whole number."""
    result = as_float(value)
    if not (result >= least and result.is_integer()):
        raise InvalidInputError(
            f"{name} must be a whole number, {least} or more, not {quoted(value)}."
        )
    return int(value)


def floats(name: str, values: Any) -> Array:
    """An argument that must be a number or an array of numbers, none of them NaN."""
    try:
        given = np.asarray(values)
        result = np.asarray(given, dtype=float) if given.dtype.kind in "iufbO" else None
    except (TypeError, ValueError, OverflowError):
        result = None
    if result is None or np.isnan(result).any():
        raise InvalidInputError(f"{name} must be numbers, and not NaN; got {quoted(values)}.")
    return result


def choice(name: str, value: Any, options: Sequence[str]) -> str:
    """An argument that must be one of a few words."""
    if not isinstance(value, str) or value not in options:
        raise InvalidInputError(f"There is no {name} {quoted(value)}. {suggestion(value, options)}")
    return value


def ratio(top: Array, bottom: Any) -> Array:
    """top / bottom, and zero where there is nothing to divide by."""
    return top / np.where(bottom > 0, bottom, np.inf)
