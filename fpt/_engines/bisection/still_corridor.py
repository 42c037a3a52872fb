"""The split and the bound for the commonest problem: one dimension, above one level and below another.

The points are those of the general kernels, to the bit. The bound fixes its confidence beforehand, which saves a root
and a division, and takes the nearer level at each end. docs/method.md derives it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._numerics.elementary import fma, larger, smaller
from ..._numerics.jit import inlined
from .geometry import LEAST_VARIANCE
from .shares import paired, share_at
from .steady import ENERGY, DepthLaws
from .workspace import MARGIN, SLACK, VARIANCE

# Over an interval with a smaller flow, the bound for any dimension is the tighter one. It then has this factor.
_STIFF_FLOW = math.exp(-4.01)
_STIFF_FACTOR = 4.0


class Corridor(NamedTuple):
    """A level that is missing, or that moves, is ±HUGE here."""

    lower: float
    upper: float
    levels: int  # How many there are, constant or not, and at least 1.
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
def is_stiff(growth: float) -> bool:
    """Whether an interval with this growth lasts more than four relaxation times."""
    return 1.0 + growth < _STIFF_FLOW


@inlined
def stray_at(laws: DepthLaws, depth: int, confidence: float) -> Stray:
    """How far a path strays over an interval of this depth."""
    growth, deviation = laws.growth[depth, 0, 0], laws.factor[depth, 0, 0]
    flow = 1.0 + growth
    if is_stiff(growth):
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
def crossing_share(gaps: tuple[float, float], steepness: float, scale: Any, is_inside: bool) -> int:
    """The share of a child with these gaps to a line. `scale` is from `share_scale`."""
    return share_at(larger(gaps[0], 0.0) * larger(gaps[1], 0.0), steepness, scale, is_inside)


@inlined
def still_share(corridor: Corridor, ends: tuple[float, float], shift: float, steepness: float, scale: Any) -> int:
    """The share of a child with these ends, as far as the constant levels go."""
    at_start = smaller(ends[0] - corridor.lower, corridor.upper - ends[0])
    at_end = smaller(ends[1] - corridor.lower, corridor.upper - ends[1])
    return crossing_share((at_start - shift, at_end - shift), steepness, scale, at_end > 0.0)


@inlined
def inset_at(law: SplitLaw, corridor: Corridor) -> float:
    """A shift that holds for every path between constant levels, unless the interval is stiff.

    It is 0 if the point at which the drift vanishes lies between the levels.
    """
    root = math.sqrt(1.0 + law.growth)
    at_lower = law.growth * fma(law.growth, corridor.lower, law.offset)
    at_upper = law.growth * fma(law.growth, corridor.upper, law.offset)
    return larger(larger(at_lower, -at_upper), 0.0) / (2.0 * root * (1.0 + root) * (1.0 + root))


@inlined
def split_and_assess(i: int, terms: Any, stray: Stray | None, parents: Any, new: Any, pairs: np.ndarray) -> None:
    """Fill the midpoint of parent i, and the innovations and the shares of its halves, when nothing depends on time.

    With no `stray`, the inset in `terms` is the shift of both halves.
    """
    law, corridor, inset, steepness, scale = terms
    starts, ends, innovations, coefficients = parents
    start, end = starts[i], ends[i]
    middle, left, right = split_parent(law, start, innovations[i], coefficients[i])
    new[0][i] = middle
    new[1][i], new[2][i] = left, right
    shifts = inset, inset
    if stray is not None:
        shifts = steady_shift(stray, start, left), steady_shift(stray, middle, right)
    first = still_share(corridor, (start, middle), shifts[0], steepness, scale)
    pairs[i] = paired(first, still_share(corridor, (middle, end), shifts[1], steepness, scale))
