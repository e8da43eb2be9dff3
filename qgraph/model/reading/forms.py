"""The forms that the values of behaviours take. A value of another form is the user's own."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from qgraph.base.values import LARGEST, SMALLEST, Array, as_float
from qgraph.base.wording import folded, listed, quoted, suggestion
from qgraph.errors import InvalidInputError
from qgraph.laws.service import NegativeTimeError, ServiceLaw, read_law
from qgraph.model.behaviours import DISPATCHES
from qgraph.model.reading.classes import Layout
from qgraph.model.reading.columns import Reader

MOST_AT_ONCE = 1_000_000  # In a batch, or copies at a fork.
NEVER = ServiceLaw(math.inf, 0.0)


class Form(NamedTuple):
    read: Callable[[Any], Any]  # Gives None for a value of another form.
    words: str


def _law(given: Any) -> ServiceLaw | None:
    try:
        return None if isinstance(given, Iterator) else read_law(given)
    except InvalidInputError:
        return None


def _time(given: Any) -> ServiceLaw | None:
    mean = as_float(given)
    if mean == math.inf:
        return NEVER
    return ServiceLaw(mean, 1.0) if SMALLEST <= mean <= LARGEST else _law(given)


def _patience(given: Any) -> ServiceLaw | None:
    return ServiceLaw(0.0, 0.0) if as_float(given) == 0 else _time(given)


def _finite_time(given: Any) -> ServiceLaw | None:
    return None if (law := _time(given)) is NEVER else law


def _batch(given: Any) -> ServiceLaw | None:
    size = as_float(given)
    law = ServiceLaw(size, 0.0) if size >= 1 else _law(given)
    if law is None or law.mean > MOST_AT_ONCE:
        return None
    if not law.is_discrete and (law.distribution is None or not law.distribution.is_discrete):
        return None
    sizes = law.atoms()[0] if law.is_discrete else law.whole.atoms[0]
    is_too_large = law.is_discrete and sizes.max() > MOST_AT_ONCE
    return law if (sizes == np.floor(sizes)).all() and not is_too_large else None


def _sizes_by_chance(given: Mapping[Any, Any]) -> ServiceLaw | None:
    """{size: chance}. Sizes by class are whole numbers, so two or more never sum to 1."""
    sizes = np.array(
        [as_float(int(k) if isinstance(k, str) and k.isdecimal() else k) for k in given]
    )
    chances = np.array([as_float(chance) for chance in given.values()])
    is_whole = ((sizes >= 0) & (sizes <= MOST_AT_ONCE) & (sizes == np.floor(sizes))).all()
    if len(set(sizes)) < max(len(given), 2) or not is_whole or not (chances >= 0).all():
        return None
    from scipy import stats

    is_law = abs(chances.sum() - 1) < 1e-9
    return _batch(stats.rv_discrete(values=(sizes.astype(int), chances))()) if is_law else None


def _share(given: Any) -> float | None:
    return share if 0 <= (share := as_float(given)) <= 1 else None


def _chances(given: Any) -> Array | None:
    is_list = isinstance(given, list | tuple) or np.ndim(given) == 1
    chances = [_share(chance) for chance in (given if is_list else ())]
    return np.array(chances) if chances and None not in chances else None


def _word(*options: str) -> Form:
    def read(given: Any) -> int | None:
        known = [folded(option) for option in options]
        return (
            known.index(folded(given))
            if isinstance(given, str) and folded(given) in known
            else None
        )

    return Form(read, listed(options, "or"))


_A_TIME = "a mean above 0, a scipy.stats distribution or a list of observed times"
FORMS = {
    "patience": Form(_patience, _A_TIME),
    "arrival_gap": Form(_finite_time, _A_TIME),
    "time_to_failure": Form(_time, _A_TIME),
    "time_to_repair": Form(_finite_time, _A_TIME),
    "arrival_batch": Form(
        _batch,
        f"a whole number up to {MOST_AT_ONCE:,}, or a distribution of them, such as "
        f"{{1: 0.5, 2: 0.5}}",
    ),
    "balking": Form(_chances, "a list of chances from 0 to 1, by the number found"),
    "when_full": _word("drop", "block"),
    "dispatch": _word(*DISPATCHES),
    "overflow": Form(_share, "a share from 0 to 1"),
    "abandon": Form(_share, "a share from 0 to 1"),
}
SHARED_BY_CLASSES = ("when_full", "time_to_failure", "time_to_repair")


def in_form(key: str, given: Any) -> Any:
    """The value as it is read, by class if it is a mapping; None if it is not of our form."""
    if not isinstance(given, Mapping):
        return FORMS[key].read(given)
    if key == "arrival_batch" and (law := _sizes_by_chance(given)) is not None:
        return law
    values = {name: FORMS[key].read(item) for name, item in given.items() if item is not None}
    is_ours = (
        values and key not in SHARED_BY_CLASSES and all(v is not None for v in values.values())
    )
    return values if is_ours else None


def _negative_time_in(given: object) -> NegativeTimeError | None:
    """A distribution is surely meant for us, so this fault in it is an error."""
    for each in given.values() if isinstance(given, Mapping) else [given]:
        try:
            if hasattr(each, "cdf"):
                read_law(each)
        except NegativeTimeError as error:
            return error
        except InvalidInputError:
            continue
    return None


def _largest_batch_in(given: object) -> float:
    """Of a size or a distribution of sizes, by class or not. Anything else gives 0."""
    if isinstance(given, Mapping):
        sizes = [int(k) if isinstance(k, str) and k.isdecimal() else k for k in given]
        are_chances = all(_share(chance) is not None for chance in given.values())
        return max(map(_largest_batch_in, sizes if are_chances else given.values()), default=0)
    if (size := as_float(given)) >= 0:
        return size
    if (law := _law(given)) is None:
        return 0
    return float(law.atoms()[0].max()) if law.is_discrete else law.mean


def read_form(reader: Reader, key: str) -> dict[int, Any]:
    """By place, the values that are of our form. The others get a warning."""
    found, known = {}, {}  # One object often serves many stations.
    for k, given in reader.present(key):
        if id(given) not in known:
            known[id(given)] = in_form(key, given)
        if known[id(given)] is not None:
            found[k] = known[id(given)]
        elif (error := _negative_time_in(given)) is not None:
            text = f"has a distribution for {key} that {error}"
            reader.report(k, key, text, "Only a share under 0.1% can be cut off at 0.")
        elif key == "arrival_batch" and _largest_batch_in(given) > MOST_AT_ONCE:
            text = f"has {key} = {quoted(given)}, which is over the limit of {MOST_AT_ONCE:,}"
            reader.report(k, key, text, "Let fewer come at once.")
        else:
            shared = " for all classes" * (key in SHARED_BY_CLASSES and isinstance(given, Mapping))
            hint = f"If it is meant for qgraph, give {FORMS[key].words}{shared}."
            reader.warn(k, key, f"has {key} = {quoted(given)}, which is not read", hint)
    return found


def slots_for(
    reader: Reader, key: str, k: int, station: int, value: Any, layout: Layout
) -> Iterator[tuple[int, Any]]:
    """The slots at a station that a value, or a mapping of them by class, applies to."""
    if not isinstance(value, Mapping):
        yield from ((slot, value) for slot in layout.slots_at(station))
        return
    for name, each in value.items():
        if name in layout.classes:
            yield from ((slot, each) for slot in layout.slots(name, station))
        else:
            text = f"names {quoted(name)} in its {key}, which is not a class and is not read"
            reader.warn(k, key, text, suggestion(name, layout.classes))


def by_slot(reader: Reader, key: str, values: Mapping[int, Any], layout: Layout) -> dict[int, Any]:
    return {
        slot: each
        for station, value in values.items()
        for slot, each in slots_for(reader, key, station, station, value, layout)
    }
