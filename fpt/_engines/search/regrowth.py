"""Paths that contract to within rounding of one another, and that an unstable alpha later pulls apart.

What then grows is rounding, and no longer the true gap. docs/method.md gives the test.
"""

import math

import numpy as np

from ..._advice import advised
from ..._boundaries import Floats, initial_clearance
from ..._tables.chebyshev import subdivide
from ..._tables.knots import knots_of, with_samples
from .grazing import LEAST_MARGIN, rounding_share
from .probes import MOST_VALUES
from .task import Task

# Rounding matters once it is above this share of the spread of the paths, and has grown by the inverse of it.
_LOG_SHARE = math.log(1e-3)
# The rounding of a state that tends to 0: near the least float, with a margin.
_UNDERFLOW = 1e-290
_PARTS_A_PIECE = 16


def time_of_loss(task: Task, probes: Floats) -> float:
    """The time from which regrown rounding may decide a passage, or infinity. It is an estimate from probes."""
    coefficients = task.coefficients
    times = with_samples(np.append(0.0, probes), coefficients.functions)
    if math.isinf(lost := _first_loss(task, times)):
        return lost
    # Probes that are far apart can take a swinging alpha for a lasting one.
    times = times[times <= 2 * lost]
    knots = knots_of([coefficients.linear], 0.0, times[-1])
    return _first_loss(task, np.union1d(times, subdivide(knots, np.full(len(knots) - 1, _PARTS_A_PIECE))))


def lost_gap(time: float) -> ValueError:
    """The error for a path that outlasts the time of loss."""
    return advised(
        ValueError,
        f"before t={time:.6g} the paths have shrunk to within rounding of one another, with next to no noise, and then "
        "the process pulls them apart: floats cannot tell where they go.",
        horizon="End the horizon before then.",
        process="Or give the process some noise.",
    )


def _first_loss(task: Task, times: Floats) -> float:
    """In logarithms, for each component: the spread of the paths and their rounding, both over the gain so far."""
    coefficients = task.coefficients
    middles, widths = 0.5 * (times[1:] + times[:-1]), np.diff(times)[:, None]
    rates = _rates(task, middles)
    if rates.max() <= 0 or rates.min() >= 0:
        return math.inf
    noise, drift = _noise(task, middles), np.abs(coefficients.drift(middles))
    if rates.shape[1] < coefficients.dimension:
        noise, drift = noise.max(axis=1, keepdims=True), drift.max(axis=1, keepdims=True)
    log_gains = np.cumsum(rates * widths, axis=0)
    # Each piece counts where its gain is least, since what enters there grows the most.
    lowest = log_gains - np.maximum(rates * widths, 0.0)
    memory = np.minimum(widths, 1 / np.abs(rates))
    gap = abs(initial_clearance(task.tree, coefficients.start))
    first = max(gap if math.isfinite(gap) else 0.0, np.abs(coefficients.start).max(), LEAST_MARGIN)
    spreads = np.maximum(np.maximum.accumulate(np.log(noise * np.sqrt(memory)) - lowest), math.log(first))
    roundings = np.log(np.maximum(rounding_share(task) * drift * memory, _UNDERFLOW))
    errors = np.maximum.accumulate(roundings - lowest)
    has_grown = log_gains - np.minimum.accumulate(lowest) > -_LOG_SHARE
    has_grown &= errors + log_gains > np.maximum(roundings - _LOG_SHARE, math.log(LEAST_MARGIN))
    is_lost = (has_grown & (errors > spreads + _LOG_SHARE)).any(axis=1)
    return float(times[:-1][is_lost].min(initial=math.inf))


def _rates(task: Task, times: Floats) -> Floats:
    """The rate of growth of each component or, if they mix, the fastest of all."""
    coefficients = task.coefficients
    if len(coefficients.linear.shape) < 2:
        rates = coefficients.linear(times).reshape(len(times), -1) * (-1 if coefficients.reverting else 1)
        return np.broadcast_to(rates, (len(times), coefficients.dimension))
    if len(times) * coefficients.dimension**2 > MOST_VALUES:
        return np.zeros((len(times), 1))
    alphas = coefficients.alpha(times)
    diagonals = np.einsum("kii->ki", alphas)
    if np.count_nonzero(alphas) == np.count_nonzero(diagonals):
        return np.asarray(diagonals)
    return np.asarray(np.linalg.eigvals(alphas).real.max(axis=1, keepdims=True))


def _noise(task: Task, times: Floats) -> Floats:
    """The noise of each component, to within a small factor."""
    sizes = np.abs(task.coefficients.noise(times))
    return sizes.max(axis=2) if sizes.ndim == 3 else sizes.reshape(len(times), -1)
