"""Where to cut time so that given functions are polynomials between the cuts."""

from collections.abc import Iterable

import numpy as np
from numpy.polynomial import chebyshev as chebyshev_series

from boundaries import Sampled
from boundaries._function import TimeFunction
from boundaries._values import Floats

from .._errors import BudgetError
from .._numerics.elementary import EPSILON, HUGE
from .chebyshev import DEGREE, apply, is_sliver, node_times, rule, sample, series

PROBES = 4096
# The errors allowed in turn, as a share of the function's range. A later one is for a callable that needs more
# than _MOST_PIECES pieces at the one before, such as one that computes in single precision.
_PRECISIONS = (1e-12, 1e-9, 1e-6)
_MOST_PIECES = 2**18
_AT_CHECKS = chebyshev_series.chebvander(rule(2 * DEGREE).nodes[1::2], DEGREE)


def varying(functions: Iterable[TimeFunction]) -> list[TimeFunction]:
    """The parts of these functions that depend on time."""
    return [leaf for function in functions for leaf in function.leaves() if not leaf.is_constant]


def has_callable(functions: Iterable[TimeFunction]) -> bool:
    """Whether any part is known only where it is probed."""
    return any(not isinstance(leaf.source, Sampled) for leaf in varying(functions))


def knots_of(functions: Iterable[TimeFunction], start: float, end: float) -> Floats:
    """Times from `start` to `end` between which every function is a polynomial of degree DEGREE at most."""
    cuts = [
        samples_between(leaf.source, start, end) if isinstance(leaf.source, Sampled) else _resolve(leaf, start, end)
        for leaf in varying(functions)
    ]
    inner = np.unique(np.concatenate(cuts)) if len(cuts) > 1 else (cuts[0] if cuts else [])
    return np.concatenate([[start], inner, [end]])


def samples_between(data: Sampled, start: float, end: float) -> Floats:
    """The sample times strictly between two times."""
    return data.times[np.searchsorted(data.times, start, "right") : np.searchsorted(data.times, end, "left")]


def time_after_samples(functions: Iterable[TimeFunction], start: float, count: int) -> float:
    """The time at which some recording has had `count` more samples, or infinity."""
    recordings = [leaf.source.times for leaf in varying(functions) if isinstance(leaf.source, Sampled)]
    later = [times[np.searchsorted(times, start, "right") + count :] for times in recordings]
    return min((float(times[0]) for times in later if len(times)), default=np.inf)


def _resolve(function: TimeFunction, start: float, end: float) -> Floats:
    probe_times = start + (end - start) * (np.arange(PROBES) + 0.5) / PROBES
    probes = sample(function, probe_times).reshape(PROBES, -1)
    most = max(_MOST_PIECES // probes.shape[1], 1024)
    for precision in _PRECISIONS:
        cuts = _halve_until_fit(function, start, end, probe_times, probes, precision, most)
        if cuts is not None:
            return cuts
    raise BudgetError(
        f"{function.name} is too rough, or varies too often, to follow between t={start:.6g} and t={end:.6g}: "
        f"{most:,} polynomial pieces do not fit it. Give it as boundaries.Sampled or, if it is a level, as "
        "boundaries.Holder; or shorten the horizon."
    )


def _halve_until_fit(
    function: TimeFunction, start: float, end: float, probe_times: Floats, probes: Floats, precision: float, most: int
) -> Floats | None:
    finite = np.where(np.abs(probes) < HUGE, probes, 0.0)
    whole_range, typical = np.ptp(finite, axis=0), np.median(np.abs(finite), axis=0)
    left, right, cuts, count = np.array([start]), np.array([end]), [np.empty(0)], 1
    while len(left):
        values = sample(function, node_times(left, right, 2 * DEGREE, end - start)).reshape(len(left), -1, len(typical))
        coefficients = series(values[:, ::2])
        size, local_range = np.abs(values).max(axis=1), np.ptp(values, axis=1)
        # The function sees rounded times, and rounds its result: neither is a misfit.
        rounding = EPSILON * (32 * np.maximum(size, typical) + 4 * local_range * (right / (right - left))[:, None])
        allowed = precision * np.minimum(whole_range, np.maximum(size, typical)) + rounding
        misfit = (np.abs(apply(_AT_CHECKS, coefficients) - values[:, 1::2]).max(axis=1) > allowed).any(axis=1)

        piece = np.searchsorted(left, probe_times) - 1
        probed = np.flatnonzero((piece >= 0) & (probe_times < right[piece]) & ~misfit[piece])
        piece = piece[probed]
        x = 2 * (probe_times[probed] - left[piece]) / (right - left)[piece] - 1
        fitted = np.einsum("pk,pkc->pc", chebyshev_series.chebvander(x, DEGREE), coefficients[piece])
        misfit[piece[(np.abs(fitted - probes[probed]) > 2 * allowed[piece]).any(axis=1)]] = True

        misfit &= ~is_sliver(left, right, end - start)
        middle = 0.5 * (left + right)[misfit]
        cuts.append(middle)
        count += len(middle)
        if count > most:
            return None
        left, right = np.column_stack([left[misfit], middle]).ravel(), np.column_stack([middle, right[misfit]]).ravel()
    return np.sort(np.concatenate(cuts))
