"""Few pieces on which a function is smooth. Their ends are its kinks and jumps, and little else."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .._boundaries import Floats
from .chebyshev import apply, rule

SMOOTH_DEGREE = 12
_TAIL_TERMS = 3
_FEW_PIECES = 9  # So few are not worth joining.
_PARTS = 4  # Of a piece that does not fit.
_LEAST_WIDTH = 2.0**-43  # Of the whole. A jump is located so closely.
_INSET = 2.0**-48  # Of the whole. A jump on the end of a piece does not spoil its fit.
_SHARES = 0.5 + 0.5 * rule(SMOOTH_DEGREE).nodes

Function = Callable[[Floats], Floats]  # Places (n,) to values (n, components).
Tolerance = Callable[[Floats, Floats], Floats | float]  # The error allowed on pieces with these ends.


class Fits(NamedTuple):
    """Chebyshev series on pieces, with shape (pieces, terms, components), and the error of each."""

    series: Floats
    errors: Floats


def fits_of(function: Function, left: Floats, right: Floats, span: float) -> Fits:
    """The interpolants on some pieces of a whole of this length."""
    places = (left + _INSET * span)[:, None] + (right - left - 2.0 * _INSET * span)[:, None] * _SHARES
    series = apply(rule(SMOOTH_DEGREE).to_series, function(places.ravel()).reshape(*places.shape, -1))
    return Fits(series=series, errors=np.abs(series[:, -_TAIL_TERMS:]).max(axis=(1, 2)))


def smooth_pieces(function: Function, cells: Floats, tolerance: Tolerance, most: int) -> Floats | None:
    """The ends of pieces on which polynomials fit, or None if `most` pieces at a time are not enough to find them.

    The function is probed in each of the cells between the given ends, which are cut until they fit and then joined.
    """
    span = float(cells[-1] - cells[0])
    is_needed, misfits = _first_fits(function, cells, tolerance)
    found = [cells[is_needed]]
    if not misfits.any() and len(found[0]) <= _FEW_PIECES:
        return found[0]
    left, right = cells[:-1][misfits], cells[1:][misfits]
    while len(left):
        if len(left) > most:
            return None
        misfits = fits_of(function, left, right, span).errors > tolerance(left, right)
        misfits &= right - left > _PARTS * _LEAST_WIDTH * span
        ends = left[misfits, None] + (right - left)[misfits, None] * (np.arange(_PARTS + 1) / _PARTS)
        found.append(ends[:, 1:-1].ravel())
        left, right = ends[:, :-1].ravel(), ends[:, 1:].ravel()
    return _joined(function, np.sort(np.concatenate(found)), tolerance)


def _first_fits(function: Function, cells: Floats, tolerance: Tolerance) -> tuple[np.ndarray, np.ndarray]:
    """Which ends are needed, and which cells do not fit. The cells, their pairs and so on are all tried in one call."""
    count = len(cells) - 1
    strides = [1 << level for level in range((count - 1).bit_length() + 1)]
    left = np.concatenate([cells[:-1:stride] for stride in strides])
    right = np.concatenate([np.append(cells[stride:-1:stride], cells[-1]) for stride in strides])
    fails = fits_of(function, left, right, float(cells[-1] - cells[0])).errors > tolerance(left, right)
    is_needed, is_split, first = np.ones(count + 1, bool), fails[:count], count
    for stride in strides[1:]:
        is_split = np.logical_or.reduceat(is_split, np.arange(0, len(is_split), 2))
        is_split |= fails[first : first + len(is_split)]
        middles = is_needed[stride // 2 : -1 : stride]
        middles[:] = is_split[: len(middles)]
        first += len(is_split)
    return is_needed, fails[:count]


def _joined(function: Function, ends: Floats, tolerance: Tolerance) -> Floats:
    """Drop every end whose two pieces fit as one. Of several in a row, every other goes at a time."""
    span = float(ends[-1] - ends[0])
    is_open = np.ones(len(ends), bool)  # It has not been tried since its neighbours changed.
    is_open[[0, -1]] = False
    while len(tried := np.flatnonzero(is_open)):
        starts_run = np.diff(tried, prepend=-1) > 1
        tried = tried[(tried - tried[starts_run][np.cumsum(starts_run) - 1]) % 2 == 0]
        left, middle, right = (ends[tried + offset] for offset in (-1, 0, 1))
        fits = fits_of(function, left, right, span)
        # A narrow feature may lie between the nodes, but then it shows at the end that was put there for it.
        terms = chebyshev.chebvander(2.0 * (middle - left) / (right - left) - 1.0, SMOOTH_DEGREE)
        misses = np.abs(np.einsum("pt,ptc->pc", terms, fits.series) - function(middle)).max(axis=1)
        dropped = tried[np.maximum(fits.errors, 0.5 * misses) <= tolerance(left, right)]
        is_open[tried] = False
        is_open[dropped - 1] = is_open[dropped + 1] = True
        is_open[[0, -1]] = False
        ends, is_open = np.delete(ends, dropped), np.delete(is_open, dropped)
    return ends
