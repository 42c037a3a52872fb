"""Where to cut time so that given functions are polynomials between the cuts."""

from collections.abc import Iterable

import numpy as np
from numpy.polynomial import chebyshev as chebyshev_series

from boundaries import Sampled
from boundaries._function import TimeFunction
from boundaries._values import Floats, Ints

from .._errors import BudgetError
from .._numerics.elementary import EPSILON, HUGE
from .chebyshev import DEGREE, apply, is_sliver, node_times, rule, sample, series
from .tabulated import Tabulated

PROBES = 4096
_EVEN_PROBES = (np.arange(PROBES) + 0.5) / PROBES
# A generous horizon must not hide what happens early. So the first sixteenth of a span that starts at time 0 has
# probes that are a 256th of their time apart, over twelve octaves.
_FIRST_PROBES = np.concatenate([np.geomspace(2.0**-16, 2.0**-4, 2136), _EVEN_PROBES[PROBES // 16 :]])
# The errors allowed in turn, as a share of the function's range. A later one is for a callable that needs more
# than _MOST_PIECES pieces at the one before, such as one that computes in single precision.
_PRECISIONS = np.array([1e-12, 1e-9, 1e-6])
_MOST_PIECES = 2**18
_AT_CHECKS = chebyshev_series.chebvander(rule(2 * DEGREE).nodes[1::2], DEGREE).astype(np.float64)


def varying(functions: Iterable[TimeFunction]) -> list[TimeFunction]:
    """The parts of these functions that depend on time."""
    return [leaf for function in functions for leaf in function.leaves() if not leaf.is_constant]


def has_callable(functions: Iterable[TimeFunction]) -> bool:
    """Whether any part is known only where it is probed."""
    return any(not isinstance(leaf.source, Sampled) for leaf in varying(functions))


def knots_of(functions: Iterable[TimeFunction], start: float, end: float) -> Floats:
    """Times from `start` to `end` between which every function is a polynomial of degree DEGREE at most."""
    cuts = [
        samples_between(leaf.source, start, end)
        if isinstance(leaf.source, Sampled | Tabulated)
        else _resolve(leaf, start, end)
        for leaf in varying(functions)
    ]
    inner = np.unique(np.concatenate(cuts)) if len(cuts) > 1 else (cuts[0] if cuts else np.empty(0))
    return np.concatenate([[start], inner, [end]])


def samples_between(data: Sampled | Tabulated, start: float, end: float) -> Floats:
    """The sample times strictly between two times."""
    return data.times[np.searchsorted(data.times, start, "right") : np.searchsorted(data.times, end, "left")]


def time_after_samples(functions: Iterable[TimeFunction], start: float, count: int) -> float:
    """The time at which some recording has had `count` more samples, or infinity."""
    recordings = [leaf.source.times for leaf in varying(functions) if isinstance(leaf.source, Sampled)]
    later = [times[np.searchsorted(times, start, "right") + count :] for times in recordings]
    return min((float(times[0]) for times in later if len(times)), default=np.inf)


def _resolve(function: TimeFunction, start: float, end: float) -> Floats:
    probe_times = start + (end - start) * (_EVEN_PROBES if start else _FIRST_PROBES)
    probes = sample(function, probe_times).reshape(len(probe_times), -1)
    most = max(_MOST_PIECES // probes.shape[1], 1024)
    precisions = _PRECISIONS
    while len(precisions):
        cuts, counts = _halve_until_fit(function, start, end, probe_times, probes, precisions, most)
        if counts[0] <= most:
            return cuts
        precisions = precisions[counts <= most]
    raise BudgetError(
        f"{function.name} is too rough, or varies too often, to follow between t={start:.6g} and t={end:.6g}: "
        f"{most:,} polynomial pieces do not fit it. Give it as boundaries.Sampled or, if it is a level, as "
        "boundaries.Holder; or shorten the horizon."
    )


def _halve_until_fit(
    function: TimeFunction, start: float, end: float, probe_times: Floats, probes: Floats, precisions: Floats, most: int
) -> tuple[Floats, Ints]:
    """The cuts for the first precision, and how many pieces each precision has needed by the time it stops."""
    finite = np.where(np.abs(probes) < HUGE, probes, 0.0)
    whole_range, typical = np.ptp(finite, axis=0), np.median(np.abs(finite[::8]), axis=0)
    left, right, cuts, counts = np.array([start]), np.array([end]), [], np.ones(len(precisions), np.int64)
    while len(left) and counts[0] <= most:
        values = sample(function, node_times(left, right, 2 * DEGREE, end - start)).reshape(len(left), -1, len(typical))
        coefficients, sizes = series(values[:, ::2]), np.abs(values)
        size = np.maximum(sizes.max(axis=1), typical)
        # The function sees rounded times, and rounds its result: neither is a misfit. But near a pole, rounded
        # times must not excuse a polynomial that swings past zero.
        blur = 4 * EPSILON * np.ptp(values, axis=1) * (right / (right - left))[:, None]
        rounding = 32 * EPSILON * size + np.minimum(blur, 1e-3 * np.maximum(sizes.min(axis=1), typical))
        unit = np.minimum(whole_range, size)
        error = np.abs(apply(_AT_CHECKS, coefficients) - values[:, 1::2]).max(axis=1)

        # A piece that fits at its own points must fit at the probes in it too.
        fitting = np.flatnonzero((error <= precisions[0] * unit + rounding).all(axis=1))
        if len(fitting):
            ends = left[fitting], right[fitting]
            error[fitting] = np.maximum(
                error[fitting], 0.5 * _misses(coefficients[fitting], *ends, probe_times, probes)
            )

        misfits = (error > precisions[:, None, None] * unit + rounding).any(axis=2)
        misfits &= ~is_sliver(left, right, end - start)
        counts += misfits.sum(axis=1)
        misfit = misfits[0]
        middle = 0.5 * (left + right)[misfit]
        cuts.append(middle)
        left, right = np.column_stack([left[misfit], middle]).ravel(), np.column_stack([middle, right[misfit]]).ravel()
    return np.sort(np.concatenate(cuts)), counts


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
