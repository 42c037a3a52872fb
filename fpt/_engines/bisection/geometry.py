"""A region as the plain arrays that the crossing bounds read, and the formula that they share."""

import math
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._numerics.elementary import TINY, larger, smaller
from ..._numerics.jit import inlined

FLAT, ROUND, LIPSCHITZ = range(3)
# A program lists faces, by index, and these two operations on the last two results.
INTERSECT, UNITE = -1, -2
# The risk of an interval whose right end is outside: more than any two others together.
OUTSIDE = 4.0
# The product of two smaller gaps would soon underflow, and no interval could then be dropped.
LEAST_CLEARANCE = 1e-140
LEAST_VARIANCE = 1e-290  # Its inverse is finite.
_LARGEST_GAP = 1e70  # A product of four is still finite.

FACE = np.dtype(
    [
        ("kind", np.int64),
        ("side", float),
        ("level", float),  # The level or the radius if it is constant, or the speed of a Lipschitz face.
        ("curve", np.int64),  # Its index among the curves, or −1.
        ("noise", np.int64),  # Its index in `noises` if it is round and sees far more noise in some directions, or −1.
        ("row", np.int64),  # The row of `points` with a Lipschitz face's clearance.
        ("factor", float),  # The bound is factor · exp(−sharpness · r² / 2) for a path r deviations from the face.
        ("sharpness", float),
    ]
)


class Geometry(NamedTuple):
    program: Ints
    faces: np.ndarray  # Of FACE.
    weights: Floats  # (faces, d): the normal; or 1 / semi-axis, or 1, on the components that the face sees
    centers: Floats  # (faces, d)
    center_curves: Ints  # (faces, d): the curve of each coordinate of the centre, or −1
    noises: Floats  # (skewed faces, m, d): the noise that each sees, transposed, and scaled to a norm of 1
    curve_row: int  # The row of `points` with the first curve's values.
    is_brownian: bool  # Whether a path is its chord, its bend and a Brownian bridge, with no rest.
    confidence: float  # In deviations: so many that a risk this far out can always be dropped.


@inlined
def crossing_exponent(gap_left: float, gap_right: float, variance: float, slack: float) -> float:
    """r² / 2 for the r at which a Brownian bridge meets a line, moved inward by slack · r, with chance exp(−r² / 2)."""
    a, c = smaller(larger(gap_left, 0.0), _LARGEST_GAP), smaller(larger(gap_right, 0.0), _LARGEST_GAP)
    r = 2.0 * a * c / (slack * (a + c) + math.sqrt((slack * (a - c)) ** 2 + variance * a * c) + TINY)
    return 0.5 * r * r
