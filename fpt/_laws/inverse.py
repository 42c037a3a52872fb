"""The inverse problem: the barrier that gives a stated law."""

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._boundaries import Floats, Sampled, Upper, brief, floats
from .._engines.search.task import pose_task
from .._processes.models import coefficients_of


def inverse_passage(
    process: Any, times: ArrayLike, cdf: ArrayLike, side: Literal["upper", "lower"] = "upper"
) -> Sampled:
    """Find the barrier whose passage time has a stated CDF, as in calibrating a default barrier to a credit curve.

    Parameters
    ----------
    process : GaussMarkov
        With one dimension.
    times : array_like, shape (k,)
        Increasing, in the unit of the coefficients.
    cdf : array_like, shape (k,)
        P(T ≤ t) at each time. It must rise, and stay below 1.
    side : {"upper", "lower"}
        Whether the barrier lies above the process or below it.

    Returns
    -------
    boundaries.Sampled
        Flat from 0 to the first time, and straight between the others. Its CDF is the stated one to about 1e-8.

    Raises
    ------
    ValueError
        If no barrier gives this CDF.

    Examples
    --------
    >>> import fpt
    >>> barrier = fpt.inverse_passage(fpt.Wiener(), [1, 2, 3], [0.01, 0.03, 0.06], side="lower")
    >>> round(fpt.passage_law(fpt.Wiener(), barrier, horizon=3).cdf(2), 6)
    0.03
    """
    from .._engines.law.calibration import levels_for  # Only here, since it imports SciPy.

    coefficients = coefficients_of(process)
    if coefficients.dimension > 1:
        raise ValueError(f"process must be scalar, but it has dimension {coefficients.dimension}")
    if not isinstance(side, str) or side not in ("upper", "lower"):
        raise ValueError(f"side must be 'upper' or 'lower', got {brief(side)}")
    times, cdf = _checked_law(np.atleast_1d(floats(times, "times")), np.atleast_1d(floats(cdf, "cdf")))
    time_scale = pose_task(process, Upper(math.inf), times[-1]).time_scale
    levels = levels_for(coefficients, times, cdf, 1.0 if side == "upper" else -1.0, time_scale)
    return Sampled(np.append(0.0, times), np.append(levels[0], levels))


def _checked_law(times: Floats, cdf: Floats) -> tuple[Floats, Floats]:
    """The times after 0, and the CDF there."""
    if times.ndim != 1 or times.shape != cdf.shape or not len(times):
        raise ValueError(f"times and cdf must be vectors of one length, got shapes {times.shape} and {cdf.shape}")
    if times[0] < 0 or (np.diff(times) <= 0).any():
        raise ValueError(f"times must increase from 0 on, got {brief(times)}")
    if (is_outside := (cdf < 0) | (cdf >= 1)).any():
        i = np.argmax(is_outside)
        raise ValueError(
            f"no barrier gives cdf[{i}] = {cdf[i]}: it must be at least 0 and below 1. Pass shares, not percentages, "
            "and leave out the times by which every path has left."
        )
    if times[0] == 0 and cdf[0] > 0:
        raise ValueError(f"no barrier gives cdf = {cdf[0]} at t=0: the process starts at one point. Start at 0.")
    if not cdf.any():
        raise ValueError("no barrier gives a cdf that is 0 throughout: noise reaches any finite level")
    if (is_stalled := (np.diff(cdf) <= 0) & (cdf[:-1] > 0)).any():
        i = np.argmax(is_stalled) + 1
        raise ValueError(
            f"no barrier gives a cdf that does not rise: it goes from {cdf[i - 1]} at t={times[i - 1]} to {cdf[i]} at "
            f"t={times[i]}. Leave that time out, or pass 1 − survival."
        )
    return times[times > 0], cdf[times > 0]
