"""Transitions of a process with constant coefficients, over widths that double from rung to rung."""

import math
from typing import NamedTuple

import numpy as np

from boundaries._values import Floats

from .splitting import compress, join_halves

# The ladder starts with one Euler step this many halvings below its first rung, which it then has right to
# about 2^-24. Each rung above halves that error, so a rung on which floats can tell times apart is exact.
_RUN_UP = 24


class Rungs(NamedTuple):
    """X_end = X_start + growth X_start + offset + factor η over each width, the widest first."""

    width: Floats
    growth: Floats  # The flow minus the identity, which a short interval would round away.
    offset: Floats
    factor: Floats
    rotation: Floats  # Splits the innovation into those of the rung below.
    largest_flow: Floats  # At least |flow|, entry by entry, over any shorter time.


def ladder(alpha: Floats, sigma: Floats, drift: Floats, widest: float, count: int) -> Rungs:
    """The transitions over widest, widest / 2, and so on: `count` of them."""
    d, total = len(alpha), count + _RUN_UP
    width = np.ldexp(widest, -np.arange(total))
    growth, factor, largest = np.empty((3, total, d, d))
    offset, rotation = np.empty((total, d)), np.empty((total, 2 * d, 2 * d))
    stack, taken = np.empty((4 * d, 2 * d)), np.empty(d, np.int64)

    growth[-1], offset[-1] = alpha * width[-1], drift * width[-1]
    compress(np.array(sigma * math.sqrt(width[-1]), order="C"), sigma.shape[1], taken, factor[-1])
    largest[-1] = np.eye(d) + np.abs(growth[-1])
    identity = np.eye(d)
    with np.errstate(over="ignore", invalid="ignore"):
        for k in range(total - 1, 0, -1):
            flow = identity + growth[k]
            growth[k - 1] = growth[k] + flow @ growth[k]
            offset[k - 1] = offset[k] + flow @ offset[k]
            largest[k - 1] = np.minimum(np.maximum(largest[k], np.abs(flow) @ largest[k]), 1e100)
            join_halves(flow @ factor[k], factor[k], factor[k], stack, taken, factor[k - 1], rotation[k - 1])
    return Rungs(*(array[:count] for array in (width, growth, offset, factor, rotation, largest)))
