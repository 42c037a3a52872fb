"""Checks that a curve or a region keeps the promises that the search relies on."""

import numpy as np
from numpy.typing import ArrayLike

from ._curves import Curve
from ._faces import Lipschitz, faces_of
from ._function import TimeFunction, is_curve
from ._region import Region
from ._values import Floats, brief, floats, positive

_TRIALS = 4096
_FEW = 7  # The points that are asked for again, by themselves.
# The intervals and the steps that are tried, as shares of the horizon or of the extent.
_WIDTHS, _STEPS = 0.5 ** np.arange(0, 41, 4), 0.5 ** np.arange(0, 21, 2)
# Margins for rounding: of a value, and of a bound on its change.
_ROUNDING, _ROUNDING_OF_A_BOUND = 1e-12, 1e-9


def check_curve(curve: Curve, horizon: float = 1.0, *, rng: int | np.random.Generator | None = 0) -> None:
    """Raise ValueError if `curve` leaves its own bounds, or if they do not close in, on random intervals.

    Passing is evidence, not proof.

    Parameters
    ----------
    curve : Curve
    horizon : float
        The intervals are drawn from [0, horizon].
    rng : int or numpy.random.Generator, optional
    """
    if not is_curve(curve):
        raise TypeError(f"curve must have the methods __call__ and bounds, got {brief(curve)}")
    generator, horizon = np.random.default_rng(rng), positive(horizon, "horizon")
    function = TimeFunction.scalar(curve, "the curve")
    typical_ranges = []
    for width in horizon * _WIDTHS:
        start = generator.uniform(0, horizon - width, _TRIALS)
        end = start + width
        low, high = (np.asarray(side) for side in curve.bounds(start, end, function(start), function(end)))
        if low.shape != start.shape or high.shape != start.shape:
            raise ValueError(f"bounds must return two arrays of shape {start.shape}, got {low.shape} and {high.shape}")
        for t in (start, end, generator.uniform(start, end)):
            value = function(t)
            rounding = _ROUNDING * np.abs(value).max()
            outside = ~((low - rounding <= value) & (value <= high + rounding))
            if outside.any():
                i = np.argmax(outside)
                raise ValueError(
                    f"the curve is {value[i]} at t={t[i]}, outside its bounds ({low[i]}, {high[i]}) "
                    f"on [{start[i]}, {end[i]}]"
                )
        typical_ranges.append(np.median(high - low))
    if typical_ranges[-1] > 0.5 * typical_ranges[0]:
        raise ValueError(f"the bounds do not close in: they are still {typical_ranges[-1]} apart on tiny intervals")


def check_region(
    region: Region,
    lower: ArrayLike,
    upper: ArrayLike,
    horizon: float = 1.0,
    *,
    rng: int | np.random.Generator | None = 0,
) -> None:
    """Raise ValueError if the clearance of `region` breaks its contract on random points of a box.

    The clearance must have the right shape, be a function of each point alone, change no faster than the point
    moves, and change no faster in time than a declared speed. Passing is evidence, not proof.

    Parameters
    ----------
    region : Region
    lower, upper : array_like, shape (d,)
        Corners of a box of states that holds the part of the boundary that paths can reach.
    horizon : float
        Times are drawn from [0, horizon].
    rng : int or numpy.random.Generator, optional

    Examples
    --------
    >>> from boundaries import Ball
    >>> check_region(Ball([0, 0], 1), [-2, -2], [2, 2])
    """
    if not isinstance(region, Region):
        raise TypeError(f"region must be a boundaries.Region, got {brief(region)}")
    generator, horizon = np.random.default_rng(rng), positive(horizon, "horizon")
    lower, upper = np.broadcast_arrays(np.atleast_1d(floats(lower, "lower")), floats(upper, "upper"))
    tree = region._tree(len(lower))
    t, x = generator.uniform(0, horizon, _TRIALS), generator.uniform(lower, upper, (_TRIALS, len(lower)))
    clearance = tree.clearance(t, x)
    if not np.allclose(tree.clearance(t[:_FEW], x[:_FEW]), clearance[:_FEW], rtol=_ROUNDING, atol=_ROUNDING):
        raise ValueError("the clearance of a point depends on the other points in the call, or on earlier calls")
    finite = np.isfinite(clearance)
    for step in _STEPS:
        y = x + step * (generator.uniform(lower, upper, x.shape) - x)
        change = tree.clearance(t[finite], y[finite]) - clearance[finite]
        _require_within(change, np.linalg.norm(y - x, axis=1)[finite], "x", t[finite], x[finite])
        s = t + step * (generator.uniform(0, horizon, _TRIALS) - t)
        for face in faces_of(tree):
            if isinstance(face, Lipschitz) and face.speed is not None:
                _require_within(face.clearance(s, x) - face.clearance(t, x), face.speed * np.abs(s - t), "t", t, x)


def _require_within(change: Floats, allowed: Floats, variable: str, t: Floats, x: Floats) -> None:
    excess = np.abs(change) - allowed * (1 + _ROUNDING_OF_A_BOUND) - _ROUNDING * np.abs(x).max(initial=0.0)
    if (excess > 0).any():
        i = np.argmax(excess)
        raise ValueError(
            f"the Lipschitz constant in {variable} is contradicted near t={t[i]}, x={x[i].tolist()}: "
            f"the clearance changes by {abs(change[i]):.6g} where {allowed[i]:.6g} is allowed"
        )
