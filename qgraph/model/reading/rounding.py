"""Telling a row of probabilities that was rounded from one that has a small exit.

Only the digits can tell. Three shares of 0.333 are thirds, whereas a lone 0.995, or 0.9 beside
0.09, is plainly meant. Everything here works on all rows at once.
"""

from __future__ import annotations

import numpy as np

from qgraph.base.values import Array

NOISE = 1e-12  # What floating point alone can do to a sum of probabilities.
ROUNDING = 0.002 + NOISE  # A row this near to 1 is taken to be 1, where it cannot be less.
_WIDEST_GAP = 0.05  # Six shares of 0.16 lack 0.04. Anybody would see a wider gap.
_FEWEST_DECIMALS = 2  # Nobody takes 0.3 for a third.
_MOST_DECIMALS = 10  # Further digits are lost in the noise.
_COMMON_DENOMINATORS = (3, 6)  # Two decimals are enough to recognize these.
_RARE_DENOMINATORS = (7, 9, 11, 12)  # These need three: 0.9 and 0.09 are not elevenths.


def looks_rounded(row: Array, shares: Array, gap: Array) -> tuple[Array, Array]:
    """By row, whether its shares are fractions cut short, and whether rounding explains its gap.

    Args:
        row: The row of each share.
        shares: The probabilities.
        gap: What each row lacks of 1.
    """
    is_narrow = (gap > 0) & (gap < _WIDEST_GAP - NOISE)
    if not is_narrow.any():
        return is_narrow, is_narrow
    # Rounding takes two inexact shares, since the others would fix the value of a lone one.
    is_narrow &= np.bincount(row[~_is_tenths(shares)], minlength=len(gap)) > 1
    kept = is_narrow[row]
    shares, row = shares[kept], row[kept]
    last_place = _last_place(shares, gap[row])
    # No share is off by a whole unit in its last place. An exit that is as large as every share
    # is simply one more of them.
    is_narrow &= gap < np.bincount(row, last_place, len(gap)) - NOISE
    is_narrow &= np.bincount(row, shares > gap[row] + NOISE, len(gap)) > 0
    kept = is_narrow[row]
    if not kept.any():
        return is_narrow, is_narrow
    rows = row[kept], shares[kept], last_place[kept]
    return is_narrow & _are_fractions(*rows, len(gap)), is_narrow & _is_within_rounding(*rows, gap)


def _is_tenths(shares: Array) -> Array:
    """Shares such as 0.3, which are taken to be exact."""
    return np.abs(shares - shares.round(1)) < NOISE


def _last_place(shares: Array, gap: Array) -> Array:
    """The unit of each share's last decimal; or noise, if it is too fine to bear on the gap."""
    place = np.full(len(shares), NOISE)
    undecided = np.arange(len(shares))
    for decimals in range(_FEWEST_DECIMALS, _MOST_DECIMALS + 1):
        unit = 10.0**-decimals
        undecided = undecided[gap[undecided] < 1000 * unit]
        ends_here = np.abs(shares[undecided] - shares[undecided].round(decimals)) < NOISE / 100
        place[undecided[ends_here]] = unit
        undecided = undecided[~ends_here]
    return place


def _are_fractions(row: Array, shares: Array, last_place: Array, size: int) -> Array:
    """Whether the shares are the first digits of equal parts, or of simple fractions, of 1."""

    def fit(denominator: Array | int, tolerance: Array) -> Array:
        numerators = np.round(shares * denominator)
        misfits = np.abs(shares - numerators / denominator) > tolerance - NOISE / 2
        total = np.bincount(row, numerators / denominator, size)
        return (np.bincount(row, misfits | (numerators == 0), size) == 0) & (abs(total - 1) < 1e-9)

    found = fit(np.bincount(row)[row], last_place)
    for denominator in _COMMON_DENOMINATORS:
        found |= fit(denominator, last_place)
    for denominator in _RARE_DENOMINATORS:
        found |= fit(denominator, np.minimum(last_place, 0.001))
    return found


def _is_within_rounding(row: Array, shares: Array, last_place: Array, gap: Array) -> Array:
    """Whether shares that sum to 1 could have been rounded to these, each to the nearest."""
    unit = np.ones(len(gap))
    np.minimum.at(unit, row, last_place)
    # A rounded share may end in one zero. One that is shorter, or a number of tenths, is exact.
    is_rounded = (last_place < 11 * unit[row]) & ~_is_tenths(shares)
    return gap < np.bincount(row, is_rounded, len(gap)) * unit / 2 - NOISE
