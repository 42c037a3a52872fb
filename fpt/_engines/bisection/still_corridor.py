"""The split and the bound for the commonest problem: one dimension, above one level and below another.

The points are those of the general kernels, to the bit. The bound fixes its confidence beforehand, which saves a root
and a division, and takes the nearer level at each end. docs/method.md derives it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._numerics.elementary import exp_minus_ceiling, fma, larger, smaller
from ..._numerics.jit import inlined, unsigned
from .steady import ENERGY, DepthLaws
from .triage import share_of
from .workspace import MARGIN, SLACK, VARIANCE

# Over an interval with a smaller flow, the bound for any dimension is the tighter one. It then has this factor.
_STIFF_FLOW = math.exp(-4.01)
_STIFF_FACTOR = 4.0
LEAST_VARIANCE = 1e-290  # Its inverse is finite.


class Corridor(NamedTuple):
    """A level that is missing, or that moves, is ±HUGE here."""

    lower: float
    upper: float
    levels: int  # How many of the two are there.
    confidence: float  # As in `Geometry`.


class SplitLaw(NamedTuple):
    """`DepthLaws` at one depth, as plain numbers."""

    left_turn: tuple[float, float]  # The rows of the rotation.
    right_turn: tuple[float, float]
    offset: float
    growth: float
    factor: float


class Stray(NamedTuple):
    """A path is its chord, plus a bridge, plus at most ``|bend[0] · start + bend[1]| + margin + energy · |η|``."""

    bend: tuple[float, float]
    margin: float
    energy: float
    steepness: float  # The bridge meets a line with at most factor · exp(−steepness · the product of its gaps).
    factor: float


@inlined
def split_law(laws: DepthLaws, depth: int) -> SplitLaw:
    """The law by which the children of this depth are made."""
    offset, growth = laws.offset[depth, 0], laws.growth[depth, 0, 0]
    factor = laws.factor[depth, 0, 0]
    if depth:
        turn = laws.rotation[depth - 1]
        left, right = (turn[0, 0], turn[0, 1]), (turn[1, 0], turn[1, 1])
    else:  # The innovation of a root is its coefficient, unless there is no noise.
        left = right = (0.0, 1.0 if factor > 0.0 else 0.0)
    return SplitLaw(left_turn=left, right_turn=right, offset=offset, growth=growth, factor=factor)


@inlined
def split_parent(law: SplitLaw, start: float, innovation: float, coefficient: float) -> tuple[float, float, float]:
    """The midpoint, and the innovations of the two halves, as `steady.split` makes them."""
    left = fma(law.left_turn[1], coefficient, law.left_turn[0] * innovation)
    right = fma(law.right_turn[1], coefficient, law.right_turn[0] * innovation)
    return fma(law.factor, left, fma(law.growth, start, law.offset)) + start, left, right


@inlined
def stray_at(laws: DepthLaws, depth: int, confidence: float) -> Stray:
    """How far a path strays over an interval of this depth."""
    growth, deviation = laws.growth[depth, 0, 0], laws.factor[depth, 0, 0]
    flow = 1.0 + growth
    if flow < _STIFF_FLOW:
        noise, weight = laws.noise[depth, 0], laws.bend[depth, 0, 0]
        return Stray(
            bend=(weight * laws.rates[depth, 0, 0], weight * laws.rates[depth, 0, 1]),
            margin=noise[MARGIN] + confidence * noise[SLACK],
            energy=noise[ENERGY],
            steepness=2.0 / larger(noise[VARIANCE], LEAST_VARIANCE),
            factor=_STIFF_FACTOR,
        )
    root = 1.0 + math.sqrt(flow)
    sag = abs(growth) / (root * root * (1.0 + flow))  # 1 − 1 / cosh(αΔ / 2), over the size of the growth
    weight = larger(flow, 1.0) * sag
    return Stray(
        bend=(weight * growth, weight * laws.offset[depth, 0]),
        margin=0.0,
        energy=sag * abs(growth) * deviation,
        steepness=2.0 * flow / larger(deviation * deviation, LEAST_VARIANCE),
        factor=1.0,
    )


@inlined
def steady_shift(stray: Stray, start: float, innovation: float) -> float:
    """The most by which a path differs from its chord plus its bridge."""
    return abs(fma(stray.bend[0], start, stray.bend[1])) + fma(stray.energy, abs(innovation), stray.margin)


@inlined
def crossing_share(corridor: Corridor, gaps: tuple[float, float], steepness: float, scale: float) -> float:
    """The risk of an interval with these gaps to a line, where `scale` is the factor of the bound over `miss`."""
    exponent = steepness * (larger(gaps[0], 0.0) * larger(gaps[1], 0.0))
    return scale * exp_minus_ceiling(smaller(exponent, 0.5 * corridor.confidence * corridor.confidence))


@inlined
def still_share(corridor: Corridor, ends: tuple[float, float], shift: float, steepness: float, scale: float) -> Any:
    """The entry of `shares` for a child with these ends, as far as the constant levels go."""
    at_start = smaller(ends[0] - corridor.lower, corridor.upper - ends[0])
    at_end = smaller(ends[1] - corridor.lower, corridor.upper - ends[1])
    return share_of(crossing_share(corridor, (at_start - shift, at_end - shift), steepness, scale), at_end > 0.0)


@inlined
def split_and_assess(i: int, terms: Any, parents: Any, new: Any, shares: np.ndarray) -> None:
    """Fill the midpoint of parent i, and the innovations and the shares of its halves, when nothing depends on time."""
    law, stray, corridor, scale = terms
    starts, ends, innovations, coefficients = parents
    start, end = starts[i], ends[i]
    middle, left, right = split_parent(law, start, innovations[i], coefficients[i])
    new[0][i], new[1][i], new[2][i] = middle, left, right
    shifts = steady_shift(stray, start, left), steady_shift(stray, middle, right)
    shares[i + i] = still_share(corridor, (start, middle), shifts[0], stray.steepness, scale)
    shares[i + i + unsigned(1)] = still_share(corridor, (middle, end), shifts[1], stray.steepness, scale)
