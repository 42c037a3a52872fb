"""Functions that compute in single precision, and the smooth curves that they stand for.

In double precision such a function is a staircase of millions of steps, which no table can follow. So its value at a
time is taken from a polynomial: that of the longest dyadic interval around the time on which one fits to within the
rounding. The polynomial must also agree with the function at that very time, so it hides no feature, however narrow.
It depends on the time alone, and not on what else is asked for.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ._values import Floats

# The values at a one-dimensional array of times, with NaN wherever the function fails.
Probe = Callable[[Floats], Floats]

# How far a polynomial may be from the function, as a share of its size: eight roundings of a float32.
SINGLE_ROUNDING = 2.0**-21
# Below this share of its size, a function's scatter is not that of single precision.
_LEAST_SCATTER = 2.0**-30
# Scatter counts as rounding only if it is below this share of the function's range.
_MOST_SCATTER_OF_RANGE = 1e-4
# The shares of a term that the rounding of double precision may leave where it cancels.
_DOUBLE_RESIDUES = (2.0**-58, 2.0**-38)
# A function is looked at in a narrow and a wide window after each of these times.
_STARTS = 0.7390851332151607 * 4.0 ** np.arange(-19, 6)
_WINDOW = np.array([0.0, 0.13, 0.37, 0.58, 0.83, 1.0])
_WINDOW_TIMES = (_STARTS[:, None, None] * (1 + np.array([2.0**-19, 2.0**-15])[:, None] * _WINDOW)).ravel()
_OFF_CUBIC = np.linalg.svd(np.vander(_WINDOW, 4))[0][:, 4:].T
_FEWEST_WINDOWS = 2
# From the wide window to the narrow one, what a cubic leaves of a smooth function falls by far more. Rounding stays.
_MOST_FALL = 64
# A function is steady at first if it changes by less than this share, and at last if the largest of its last few
# values is below this many times their median.
_STEADY_AT_FIRST, _STEADY_AT_LAST = 0.01, 30
_LAST_STARTS = 5
# A value past this is taken to switch a level off, and not to be one of its terms.
_LARGEST_TERM = 1e12
# The bits of a float32, and the most in a number such as 0.5 or 100, which says nothing of the precision.
_SINGLE_BITS, _ROUND_BITS = 24, 8

_DEGREE = 8
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_CHECKS = np.linspace(-0.987, 0.991, 48)
# An interval that has been halved this often holds only a few steps, which are left as they are.
_MOST_HALVINGS = 20


class SinglePrecision(NamedTuple):
    """What is known of a function that may compute in single precision."""

    is_sure: bool  # If not, it has shown only round numbers so far, and each value is judged by its bits.
    terms: Floats  # The size of the terms that may cancel, in each component.


def single_precision(probe: Probe, after: float) -> SinglePrecision | None:
    """None for a function that computes in double precision, to judge by its values after a time."""
    values = probe(_WINDOW_TIMES).reshape(len(_STARTS), 2, len(_WINDOW), -1)
    if not after and _is_plainly_double(values):
        return None
    values = values[np.isfinite(values).all(axis=(1, 2, 3)) & (after < _STARTS)]
    if len(values) < 2:
        return None
    is_single = _has_bits(values, _SINGLE_BITS).all()
    if not (is_single or _scatters(values)):
        return None
    is_sure = not _has_bits(values, _SINGLE_BITS - 4).all()
    return SinglePrecision(is_sure=is_sure, terms=_constant_terms(np.abs(values[:, 0, 0])))


def _is_plainly_double(values: Floats) -> bool:
    """A short way to the usual verdict: some value has too many bits, and the narrow windows have no scatter."""
    if values.shape[-1] > 1 or not math.frexp(values[len(values) // 2, 0, 1, 0])[0] * 2.0**_SINGLE_BITS % 1 > 0:
        return False
    narrow = values[:, 0, :, 0]
    scatters = np.abs(narrow @ _OFF_CUBIC.T) > (0.5 * _LEAST_SCATTER / _MOST_FALL) * np.abs(narrow[:, :1])
    return int(np.count_nonzero(scatters)) < _FEWEST_WINDOWS


def is_float32(values: Floats) -> bool:
    """Whether the values are all float32 numbers, and not all of them round ones."""
    return bool(_has_bits(values, _SINGLE_BITS).all() and not _has_bits(values, _ROUND_BITS).all())


def _has_bits(values: Floats, bits: int) -> np.ndarray:
    """Whether each value has at most so many significant bits."""
    scaled = np.frexp(values)[0] * 2.0**bits
    return scaled == np.rint(scaled)


def _scatters(values: Floats) -> bool:
    """Whether the windows show the rounding of a float32, which later steps in double precision have disguised."""
    sizes, ranges = np.abs(values[:, 0, 0]), np.ptp(values[:, 0, 0], axis=0)
    narrow, wide = np.abs(_OFF_CUBIC @ (values - values[:, :, :1])).max(axis=2).swapaxes(0, 1)
    is_rounding = (wide > _LEAST_SCATTER * sizes) & (wide < 4 * SINGLE_ROUNDING * sizes)
    is_rounding &= (narrow > wide / _MOST_FALL) & (wide < _MOST_SCATTER_OF_RANGE * ranges)
    shares = wide[:, None] / sizes
    is_rounding &= ~((shares > _DOUBLE_RESIDUES[0]) & (shares < _DOUBLE_RESIDUES[1])).any(axis=1)
    return bool((is_rounding.sum(axis=0) >= _FEWEST_WINDOWS).any())


def _constant_terms(sizes: Floats) -> Floats:
    """The size at which each component starts or at which it ends, if it is steady there."""
    first, late = sizes[0], np.median(sizes[-_LAST_STARTS:], axis=0)
    is_steady = [
        np.abs(sizes[1] - first) < _STEADY_AT_FIRST * first,
        sizes[-_LAST_STARTS:].max(axis=0) < _STEADY_AT_LAST * late,
    ]
    return np.where(is_steady & (np.array([first, late]) < _LARGEST_TERM), [first, late], 0.0).max(axis=0)


def smoothed(probe: Probe, precision: SinglePrecision, times: Floats, values: Floats) -> Floats:
    """The `values` of a function at `times`, without the steps of its rounding."""
    result = values.reshape(len(times), -1).copy()
    is_rounded = (times > np.finfo(np.float32).tiny) & np.isfinite(result).all(axis=1)
    if not precision.is_sure:
        is_rounded &= _has_bits(result, _SINGLE_BITS).all(axis=1) & ~_has_bits(result, _ROUND_BITS).all(axis=1)
    rows = np.flatnonzero(is_rounded)
    for halvings in range(_MOST_HALVINGS + 1):
        if not len(rows):
            break
        widths = np.ldexp(0.5, np.frexp(times[rows])[1] - halvings)
        starts, first, interval = np.unique(times[rows] // widths * widths, return_index=True, return_inverse=True)
        series, allowed = _fit(probe, precision, starts, widths[first])
        fitted = _values_of(series[interval], 2 * (times[rows] - starts[interval]) / widths - 1)
        agrees = (np.abs(fitted - result[rows]) <= 2 * allowed[interval]).all(axis=1)
        result[rows[agrees]] = fitted[agrees]
        rows = rows[~agrees]
    return result.reshape(values.shape)


def _fit(probe: Probe, precision: SinglePrecision, starts: Floats, widths: Floats) -> tuple[Floats, Floats]:
    """The series on each interval, and the rounding of each component there, which is NaN if the series misfits."""
    times = starts[:, None] + widths[:, None] * (0.5 + 0.5 * np.concatenate([_NODES, _CHECKS]))
    nodes, checks = np.split(probe(times.ravel()).reshape(*times.shape, -1), [len(_NODES)], axis=1)
    series = np.zeros_like(nodes)
    for k in range(1, len(_NODES)):  # The rounding of a matrix product would depend on the number of intervals.
        series += _TO_SERIES[:, k, None] * (nodes[:, k] - nodes[:, 0])[:, None]
    series[:, 0] += nodes[:, 0]

    # The function may round the time too. Medians keep a jump from passing for a slope, or for scatter.
    slopes = np.median(np.abs(np.diff(checks, axis=1)), axis=1) / (times[:, -1:] - times[:, -2:-1])
    allowed = SINGLE_ROUNDING * (np.abs(checks).min(axis=1) + slopes * times[:, -1:])
    scatter = np.median(np.abs(np.diff(checks, _DEGREE, axis=1)), axis=1)
    allowed += np.minimum(scatter, SINGLE_ROUNDING * precision.terms)
    fits = np.abs(_values_of(series[:, None], _CHECKS) - checks).max(axis=1) <= allowed
    if not precision.is_sure:
        fits &= _has_bits(checks, _SINGLE_BITS).all(axis=1)
    return series, np.where(fits, allowed, np.nan)


def _values_of(series: Floats, x: Floats) -> Floats:
    """Chebyshev series, with the axes (..., term, component), at one x for each."""
    return np.asarray(chebyshev.chebval(x[..., None], np.moveaxis(series, -2, 0), tensor=False), np.float64)
