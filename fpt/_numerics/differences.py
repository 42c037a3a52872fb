"""Finite differences: derivatives from the changes of a function at a few offsets, and the error of that rule."""

import math

import numpy as np

from .._boundaries import Floats
from .elementary import TINY

CENTRAL, FORWARD = np.array([1.0, -1.0, 2.0, -2.0]), np.array([1.0, 2.0, 3.0, 4.0])


def moves_within(step: float, below: float, above: float) -> Floats:
    """Moves to both sides if these distances allow it, and otherwise at most half way along the longer."""
    if min(below, above) > 3.0 * step:
        return CENTRAL * step
    step = min(step, max(below, above) / (2.0 * FORWARD[-1]))
    return FORWARD * (step if above >= below else -step)


def difference_weights(offsets: Floats, order: int) -> Floats:
    """The rule that gives a derivative from the changes at these offsets."""
    powers = (offsets[:, None] / offsets[0]) ** np.arange(1, len(offsets) + 1)
    return np.linalg.inv(powers)[order - 1] * math.factorial(order) / offsets[0] ** order


def truncation_error(changes: Floats, offsets: Floats, order: int, sigmas: float) -> float:
    """An estimate of the rule's own error, from how far rules with fewer points are from it.

    `changes` has a row for each independent sample. So many standard errors of a distance are put down to noise.
    """
    best = changes @ difference_weights(offsets, order)

    def gap(count: int) -> float:
        gaps = best - changes[:, :count] @ difference_weights(offsets[:count], order)
        largest = max(float(np.abs(gaps).max()), TINY)  # The square of a tiny gap would underflow.
        return max(abs(gaps.mean()) - sigmas * largest * (gaps / largest).std() / math.sqrt(len(gaps)), 0.0)

    # Three points are blind to a step in the middle of the stencil. Two are not, but their relative error is larger:
    # about the square root of that of all four.
    size = np.abs(changes.mean(axis=0)).max() / abs(offsets[0]) ** order
    return max(gap(3), gap(2) * min(gap(2) / size, 1.0) if size else 0.0)
