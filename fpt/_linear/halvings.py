"""Transitions of a process with constant coefficients, over a width and its halvings."""

import math
from typing import NamedTuple

import numpy as np

from .._boundaries import Floats
from .._numerics.spectra import is_diagonal
from .splitting import compress, compress_large, join_halves, join_large_halves
from .transition import Transition

# The widths double from one Euler step, this many halvings below the narrowest, which is then right to about 2^-24.
# Each doubling halves that error, so a width on which floats can tell times apart is exact.
_RUN_UP = 24
# So many more halvings bring that error below rounding.
_HALVINGS_TO_EXACT = 32
# Beyond this many dimensions, a doubling takes long enough for an interrupt to notice.
_LARGE_DIMENSION = 64
# The bound on the flow stops here, so that its products do not overflow.
_LARGEST_FLOW = 1e100


class Halvings(NamedTuple):
    """A `Transition` over each width, the widest first, and what it takes to split it and to bound it."""

    width: Floats
    growth: Floats  # The flow minus the identity, which a short interval would round away.
    offset: Floats
    factor: Floats
    rotation: Floats  # Splits the innovation into those of the two halves.
    largest_flow: Floats  # At least |flow|, entry by entry, over any shorter time.

    @property
    def transitions(self) -> Transition:
        return Transition(growth=self.growth, offset=self.offset, factor=self.factor)


def transition_over(alpha: Floats, sigma: Floats, drift: Floats, width: float) -> Transition:
    """The transition over one width, exact to rounding. Its first axis has length 1."""
    return halvings_of(alpha, sigma, drift, width, _HALVINGS_TO_EXACT).transitions.take(np.s_[:1])


def halvings_of(alpha: Floats, sigma: Floats, drift: Floats, widest: float, count: int) -> Halvings:
    """The transitions over widest, widest / 2, and so on: `count` of them."""
    d, total = len(alpha), count + _RUN_UP
    if d > _LARGE_DIMENSION and is_diagonal(alpha) and is_diagonal(sigma):
        return _diagonal_halvings(alpha.diagonal(), sigma.diagonal(), drift, widest, count)
    width = np.ldexp(widest, -np.arange(total))
    growth, factor, largest = np.empty((3, total, d, d))
    offset, rotation = np.empty((total, d)), np.empty((total, 2 * d, 2 * d))
    stack, taken = np.empty((4 * d, 2 * d)), np.empty(d, np.int64)

    growth[-1], offset[-1] = alpha * width[-1], drift * width[-1]
    noise = np.array(sigma * math.sqrt(width[-1]), order="C")
    if d > _LARGE_DIMENSION:
        compress_large(noise, factor[-1])
    else:
        compress(noise, sigma.shape[1], taken, factor[-1])
    largest[-1] = np.eye(d) + np.abs(growth[-1])
    identity = np.eye(d)
    with np.errstate(over="ignore", invalid="ignore"):
        for k in range(total - 1, 0, -1):
            flow = identity + growth[k]
            growth[k - 1] = growth[k] + flow @ growth[k]
            offset[k - 1] = offset[k] + flow @ offset[k]
            largest[k - 1] = np.minimum(np.maximum(largest[k], np.abs(flow) @ largest[k]), _LARGEST_FLOW)
            if d > _LARGE_DIMENSION:
                join_large_halves(flow @ factor[k], factor[k], factor[k], factor[k - 1], rotation[k - 1])
            else:
                join_halves(flow @ factor[k], factor[k], factor[k], stack, taken, factor[k - 1], rotation[k - 1])
    halvings = Halvings(
        width=width, growth=growth, offset=offset, factor=factor, rotation=rotation, largest_flow=largest
    )
    return Halvings._make(array[:count] for array in halvings)


def _diagonal_halvings(alphas: Floats, sigmas: Floats, drifts: Floats, widest: float, count: int) -> Halvings:
    """The same for components that do not mix, each of which has a closed form."""
    d = len(alphas)
    width, axis = np.ldexp(widest, -np.arange(count)), np.arange(d)
    widths, exponents = width[:, None], width[:, None] * alphas
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        growths, half_flows = np.expm1(exponents), np.exp(0.5 * exponents)
        offset = drifts * widths * np.where(exponents == 0, 1.0, growths / exponents)
        variances = widths * np.where(exponents == 0, 1.0, np.expm1(2 * exponents) / (2 * exponents))
        sines = (sigmas != 0) / np.hypot(half_flows, 1.0)
        cosines, flows = half_flows * sines, np.clip(1 + growths, 1.0, _LARGEST_FLOW)
    (growth, factor, largest), rotation = np.zeros((3, count, d, d)), np.zeros((count, 2 * d, 2 * d))
    for k in range(count):
        growth[k, axis, axis], largest[k, axis, axis] = growths[k], flows[k]
        factor[k, axis, axis] = np.abs(sigmas) * np.sqrt(variances[k])
        rotation[k, axis, axis], rotation[k, axis, d + axis] = cosines[k], sines[k]
        rotation[k, d + axis, axis], rotation[k, d + axis, d + axis] = sines[k], -cosines[k]
    return Halvings(width=width, growth=growth, offset=offset, factor=factor, rotation=rotation, largest_flow=largest)
