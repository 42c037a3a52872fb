"""Cutting time until polynomials fit a plain callable, which is known only where it is probed."""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev as chebyshev_series

from .._boundaries import Floats, Ints, Sampled, TimeFunction
from .._errors import BudgetError
from .._numerics.elementary import EPSILON, HUGE, TINY
from .chebyshev import DEGREE, apply, is_sliver, node_times, rule, sample, series

PROBES = 4096
_EVEN_PROBES = (np.arange(PROBES) + 0.5) / PROBES
# A generous horizon must not hide what happens early. So the first sixteenth of a span that starts at time 0 has
# probes that are a 256th of their time apart, over twelve octaves.
_FIRST_PROBES = np.concatenate([np.geomspace(2.0**-16, 2.0**-4, 2136), _EVEN_PROBES[PROBES // 16 :]])
_GOLDEN_SHARE = 0.5 * (5**0.5 - 1)
_LATE_IN_A_STEP = 1 - 2.0**-10
# The errors allowed in turn, as a share of the function's range. A later one is for a callable that needs more
# than _MOST_PIECES pieces at the one before, such as one that computes in single precision.
_PRECISIONS = np.array([1e-12, 1e-9, 1e-6])
# The limit on pieces is shared among a function's components, but is never below the second number.
_MOST_PIECES, _PIECES_ALWAYS_ALLOWED = 2**18, 1024
# A value's rounding, as a share of its size, and the residue of terms that cancel, as a share of theirs: margins.
_ROUNDING, _RESIDUE = 32 * EPSILON, 8 * EPSILON
# Rounded times excuse an error of at most this share of the least value on a piece.
_MOST_BLUR = 1e-3
# The typical size is the median of every so many probes, but at most this multiple of the least.
_MEDIAN_STRIDE, _MOST_TYPICAL = 8, 1e3

# The rest are rules of thumb that tell rounding from roughness.
# With more pieces than this still to be cut, the cause may be rounding.
_MANY_PIECES = 256
# An error lasts if halving the pieces leaves this share of it.
_LASTING_SHARE = 0.7
# A lasting error is put down to a residue if it is below it by less than this factor.
_RESIDUE_SPAN = 1e3
# An error above this share of a function's range is not taken for the rounding of terms that show their size later.
_MOST_RESIDUE = 1e-3
# A function moves in steps if, at this share of the times, a nudge by the second share leaves it as it is.
_STAIRCASE_SHARE, _NUDGE = 0.9, 2.0**-36
# The size of the terms is sought at these multiples of the times, on every so many of them.
_LATER, _LATER_STRIDE = 4.0 ** np.arange(1, 13), 16
# An error that proves to be rounding is allowed this many times over.
_RESIDUE_MARGIN = 16
_AT_CHECKS = chebyshev_series.chebvander(rule(2 * DEGREE).nodes[1::2], DEGREE).astype(np.float64)


def is_described_by(function: Callable[[Floats], Floats], recording: Sampled, end: float, rounding: float) -> bool:
    """Whether a function is these samples up to `end`: late in each step, which shows a jump, and at even probes."""
    times = recording.times
    checks = np.append(times[:-1] + _LATE_IN_A_STEP * np.diff(times), times[0] + (end - times[0]) * _EVEN_PROBES)
    return bool((np.abs(recording(checks) - function(checks)) <= rounding).all())


class _Probes(NamedTuple):
    times: Floats
    values: Floats  # (times, components)
    residue: Floats  # The rounding that may be left of each component where its terms cancel.


def probe_shares(*, is_first: bool) -> Floats:
    """Where a span is probed, as shares of it. The first span is the one that starts at time 0."""
    return _FIRST_PROBES if is_first else _EVEN_PROBES


def spread_shares(count: int) -> Floats:
    """Numbers from 0 up to 1, in no order, that leave no wide gap and fall in step with no period."""
    return np.asarray(np.arange(count) * _GOLDEN_SHARE % 1, np.float64)


def fitting_cuts(function: TimeFunction, start: float, end: float) -> Floats:
    """The times strictly between `start` and `end` at which to cut."""
    times = start + (end - start) * probe_shares(is_first=not start)
    values = sample(function, times).reshape(len(times), -1)
    most, precisions = max(_MOST_PIECES // values.shape[1], _PIECES_ALWAYS_ALLOWED), _PRECISIONS
    probes = _Probes(times=times, values=values, residue=_residue(values))
    while len(precisions):
        cuts, counts = _halve_until_fit(function, start, end, probes, precisions, most)
        if counts[0] <= most:
            return cuts
        precisions = precisions[counts <= most]
    # The span may hold only the foot of a rise, so that the terms which cancel show their size elsewhere.
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        residue = _residue(sample(function, 4 * end * _EVEN_PROBES).reshape(PROBES, -1))
        if (residue > _RESIDUE_SPAN * probes.residue).any():
            cuts, counts = _halve_until_fit(function, start, end, probes._replace(residue=residue), _PRECISIONS, most)
    if counts[0] <= most:
        return cuts
    for_levels = " The level of a region may also be a boundaries.Holder." if function.infinite else ""
    raise BudgetError(
        f"{function.name} is too rough, or varies too often, to follow between t={start:.6g} and t={end:.6g}: "
        f"{most:,} polynomial pieces do not fit it. Give it as boundaries.Sampled, or shorten the run.{for_levels}"
    )


def _halve_until_fit(
    function: TimeFunction, start: float, end: float, probes: _Probes, precisions: Floats, most: int
) -> tuple[Floats, Ints]:
    """The cuts for the first precision, and how many pieces each precision has needed by the time it stops."""
    whole_range, typical = _scales(probes.values)
    floor, earlier_error = np.full(len(typical), TINY), np.full(len(typical), np.inf)
    left, right = np.array([start]), np.array([end])
    cuts, counts = [], np.ones(len(precisions), np.int64)
    while len(left) and counts[0] <= most:
        values = sample(function, node_times(left, right, 2 * DEGREE, end - start)).reshape(len(left), -1, len(typical))
        coefficients, sizes = series(values[:, ::2]), np.abs(values)
        size = np.maximum(sizes.max(axis=1), typical)
        # The function sees rounded times, and rounds its result: neither is a misfit. But near a pole, rounded
        # times must not excuse a polynomial that swings past zero.
        blur = 4 * EPSILON * np.ptp(values, axis=1) * (right / (right - left))[:, None]
        rounding = _ROUNDING * size + np.minimum(blur, _MOST_BLUR * np.maximum(sizes.min(axis=1), typical))
        unit = np.minimum(whole_range, size)
        error = np.abs(apply(_AT_CHECKS, coefficients) - values[:, 1::2]).max(axis=1)
        if len(left) > _MANY_PIECES:
            # Where a function fades to zero, as 1 + tanh does, what is left is the rounding of its larger terms.
            # That error is of a known size, and cutting does not lessen it.
            usual_error, residue = np.median(error, axis=0), probes.residue
            is_lasting = usual_error > _LASTING_SHARE * earlier_error
            if (is_lasting & (usual_error > residue) & (usual_error < _MOST_RESIDUE * whole_range)).any():
                residue = np.maximum(residue, _later_residue(function, probes, usual_error))
            is_residue = is_lasting & (usual_error > (1 / _RESIDUE_SPAN) * residue) & (usual_error < residue)
            floor, earlier_error = np.where(is_residue, residue, floor), usual_error
        rounding = np.maximum(rounding, floor)

        # A piece that fits at its own points must fit at the probes in it too.
        fitting = np.flatnonzero((error <= precisions[0] * unit + rounding).all(axis=1))
        if len(fitting):
            ends = left[fitting], right[fitting]
            error[fitting] = np.maximum(
                error[fitting], 0.5 * _misses(coefficients[fitting], *ends, probes.times, probes.values)
            )

        misfits = (error > precisions[:, None, None] * unit + rounding).any(axis=2)
        misfits &= ~is_sliver(left, right, end - start)
        counts += misfits.sum(axis=1)
        misfit = misfits[0]
        middle = 0.5 * (left + right)[misfit]
        cuts.append(middle)
        left, right = np.column_stack([left[misfit], middle]).ravel(), np.column_stack([middle, right[misfit]]).ravel()
    return np.sort(np.concatenate(cuts)), counts


def _later_residue(function: TimeFunction, probes: _Probes, error: Floats) -> Floats:
    """The rounding behind an error that is faint or comes in steps, if the function grows large enough to explain it.

    Over a short first span, cos(t) − 1 moves in steps of the rounding of a 1 that only later times reveal.
    """
    times = probes.times[-PROBES // 2 :: _LATER_STRIDE]
    values, nudged = (sample(function, part).reshape(len(times), -1) for part in (times, times * (1 + _NUDGE)))
    is_staircase = np.mean(values == nudged, axis=0) > _STAIRCASE_SHARE
    is_faint = error < _PRECISIONS[-1] * np.ptp(values, axis=0)
    may_be_rounding, largest = is_staircase | is_faint, np.zeros(len(error))
    with contextlib.suppress(Exception):
        for growth in _LATER:
            if not (may_be_rounding & (_RESIDUE * largest < error)).any():
                break
            later = sample(function, growth * times[::_LATER_STRIDE])
            largest = np.maximum(largest, np.abs(later).reshape(len(later), -1).max(axis=0))
    return np.where(may_be_rounding & (_RESIDUE * largest >= error), _RESIDUE_MARGIN * error, 0.0)


def _residue(values: Floats) -> Floats:
    return np.asarray(_RESIDUE * np.ptp(np.where(np.abs(values) < HUGE, values, 0.0), axis=0))


def _scales(probes: Floats) -> tuple[Floats, Floats]:
    """The range of each component, and the size below which its errors are no longer judged relatively."""
    finite = np.where(np.abs(probes) < HUGE, probes, 0.0)
    sizes = np.abs(finite)
    # A level may be huge for most of the time, and matter only where it is not.
    least = np.where(sizes > 0, sizes, HUGE).min(axis=0)
    return np.ptp(finite, axis=0), np.minimum(np.median(sizes[::_MEDIAN_STRIDE], axis=0), _MOST_TYPICAL * least)


def _misses(coefficients: Floats, left: Floats, right: Floats, probe_times: Floats, probes: Floats) -> Floats:
    """The most by which each piece's series misses the probes in it."""
    first, stop = np.searchsorted(probe_times, [left, right], "right")
    counts, worst = stop - first, np.zeros((len(left), probes.shape[1]))
    offsets = np.cumsum(counts) - counts
    rows = np.arange(counts.sum()) + np.repeat(first - offsets, counts)
    if len(rows):
        x = (probe_times[rows] - np.repeat(left, counts)) * np.repeat(2 / (right - left), counts) - 1
        fitted = chebyshev_series.chebval(x, np.repeat(coefficients.transpose(1, 2, 0), counts, axis=2), tensor=False)
        worst[counts > 0] = np.maximum.reduceat(np.abs(fitted.T - probes[rows]), offsets[counts > 0])
    return worst
