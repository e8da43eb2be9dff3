"""Colours and fonts, all safe for colour-blind readers."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable
from functools import cache
from typing import Any

import numpy as np

from qgraph.base.wording import printable

INK, GREY, PAPER = "#222222", "#666666", "#ffffff"
# Okabe and Ito's palette.
BLUE, RED, ORANGE = "#0072b2", "#d55e00", "#e69f00"
CLASS_COLOURS = (BLUE, RED, "#009e73", "#cc79a7", ORANGE, "#56b4e9", "#000000")
# ColorBrewer's YlOrBr, which darkens steadily and so also reads in grey.
_LOAD = np.array([list(bytes.fromhex(c)) for c in ("ffffe5", "fee391", "fe9929", "993404")])
_LOAD_STOPS = (0, 0.4, 0.75, 1)
_LONGEST_NAME = 200


def load_colour(load: float) -> str:
    return "#" + bytes(round(np.interp(load, _LOAD_STOPS, part)) for part in _LOAD.T).hex()


def ink_on(load: float) -> str:
    return PAPER if load > 0.86 else INK


def shown_names(names: Iterable[Hashable]) -> list[str]:
    """Names as typed. Text gets quotes where it would be blank, or pass for another name."""
    texts = [(name, printable(name)[:_LONGEST_NAME]) for name in names]
    counts = Counter(text for _, text in texts)
    return [
        f'"{text}"' if isinstance(name, str) and (counts[text] > 1 or not text.strip()) else text
        for name, text in texts
    ]


@cache
def _families() -> tuple[str, ...]:
    """Matplotlib's own font has no Chinese, Japanese or Korean, so add one that has."""
    from matplotlib.font_manager import fontManager

    marks = ("Sans CJK", "Hiragino Sans", "PingFang", "YaHei", "Yu Gothic", "Arial Unicode")
    found = sorted(
        {font.name for font in fontManager.ttflist if any(m in font.name for m in marks)}
    )
    return ("sans-serif", *found[:1])


def plain_text() -> dict[str, Any]:
    """Options that make Matplotlib show text as it is."""
    return {"parse_math": False, "usetex": False, "family": list(_families())}
