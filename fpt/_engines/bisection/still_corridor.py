"""The split and the bound for the commonest problem: one dimension, above one level and below another.

The points are those of the general kernels, to the bit. The bound fixes its confidence beforehand, which saves a root
and a division, and takes the nearer level for both. docs/method.md derives it.
"""

from typing import Any, NamedTuple

from ..._boundaries import Floats
from ..._numerics.elementary import exp_minus_ceiling, fma, larger, smaller
from ..._numerics.jit import inlined
from .geometry import OUTSIDE
from .steady import ENERGY, DepthLaws
from .workspace import MARGIN, SLACK, VARIANCE, Workspace

LEAST_VARIANCE = 1e-290  # Its inverse is finite.


class Corridor(NamedTuple):
    """A level that is missing, or that moves, is ±HUGE here."""

    lower: float
    upper: float
    factor: float  # Of the bound, for both levels together.
    confidence: float  # As in `Geometry`.


@inlined
def split_steady(laws: DepthLaws, depth: int, workspace: Workspace, row: int, n: int) -> None:
    """`steady.split` in one pass."""
    points, innovations = workspace.points[row], workspace.innovations[0]
    parents, coefficients = workspace.inputs[0], workspace.inputs[1]
    middles, right_innovations = points[n:], innovations[n:]
    offset, growth = laws.offset[depth, 0], laws.growth[depth, 0, 0]
    factor = laws.factor[depth, 0, 0]
    if depth:
        turn = laws.rotation[depth - 1]
        first_row, second_row = (turn[0, 0], turn[0, 1]), (turn[1, 0], turn[1, 1])
    else:  # The innovation of a root is its coefficient, unless there is no noise.
        first_row = second_row = (0.0, 1.0 if factor > 0.0 else 0.0)
    for i in range(n):
        innovation = fma(first_row[1], coefficients[i], first_row[0] * parents[i])
        right_innovations[i] = fma(second_row[1], coefficients[i], second_row[0] * parents[i])
        innovations[i], middles[i] = innovation, fma(factor, innovation, fma(growth, points[i], offset)) + points[i]


@inlined
def steady_terms(laws: DepthLaws, depth: int, confidence: float) -> Any:
    """What `steady_shift` needs at this depth, and the steepness: 2 / variance."""
    noise, weight = laws.noise[depth, 0], laws.bend[depth, 0, 0]
    bend = (weight * laws.rates[depth, 0, 0], weight * laws.rates[depth, 0, 1])
    margin = (noise[MARGIN] + confidence * noise[SLACK], noise[ENERGY])
    return (bend, margin), 2.0 / larger(noise[VARIANCE], LEAST_VARIANCE)


@inlined
def steady_shift(terms: Any, start: float, innovation: float) -> float:
    """The most by which a path differs from its chord plus a Brownian bridge."""
    bend, margin = terms
    return abs(fma(bend[0], start, bend[1])) + fma(margin[1], abs(innovation), margin[0])


@inlined
def risk_between(corridor: Corridor, gaps: float, steepness: float, is_inside: bool) -> float:
    """The risk of an interval, from the product of its two gaps to the nearer level."""
    risk = corridor.factor * exp_minus_ceiling(smaller(steepness * gaps, 0.5 * corridor.confidence**2))
    # As a maximum, since a choice would make the caller's loads conditional, and slow.
    return larger(smaller(risk, 1.0), 0.0 if is_inside else OUTSIDE)


@inlined
def assess_still(j: int, corridor: Corridor, children: Any, terms: Any, steepness: float, risks: Floats) -> None:
    """Fill the risk of child j, when nothing depends on time. `children` has the starts, ends and innovations."""
    start, end = children[0][j], children[1][j]
    shift = steady_shift(terms, start, children[2][j])
    floor, ceiling = corridor.lower + shift, corridor.upper - shift
    below = larger(start - floor, 0.0) * larger(end - floor, 0.0)
    above = larger(ceiling - start, 0.0) * larger(ceiling - end, 0.0)
    is_inside = (end > corridor.lower) & (end < corridor.upper)
    risks[j] = risk_between(corridor, smaller(below, above), steepness, is_inside)
