"""The transition over an interval of each depth, and the bounds on how far its bridge strays from the chord."""

from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats
from ..._linear.halvings import transition_over
from ..._numerics.elementary import fma
from ..._numerics.jit import inlined, signed
from ..bisection.steady import depth_laws
from .smooth_bound import PARTS, grid_strays

# The tables reach to the first depth. They are extended to the second if a path ever needs it, which is rare.
USUAL_DEPTH, MOST_DEPTH = 60, 240
# The terms of the bound on a crossing. The last multiplies the probability.
VARIANCE, MARGIN, SLACK, ENERGY, WEIGHT = range(5)
BOUND_TERMS = WEIGHT + 1

_FLAT_FACE_WEIGHT = 4.0  # 2 (f + 1) in (3) of docs/method.md.
# Deeper than this, the general bound is small beside the distance that the path moves.
_SMOOTH_DEPTHS = 16


class DepthTables(NamedTuple):
    """The first axis is the depth. With constant noise, a last row holds the transition over the dead time."""

    width: Floats
    growth: Floats  # Over an interval, x changes by growth x + offset + factor · innovation.
    offset: Floats
    factor: Floats
    rotation: Floats  # From an innovation and new normals to the innovations of the two halves.
    rates: Floats  # (depths, d, d + 1)
    bend: Floats  # (depths, d): the mean path strays from its chord by at most bend · |rates (x, 1)|
    bound: Floats  # (depths, BOUND_TERMS)


def steady_tables(
    alpha: Floats, sigma: Floats, drift: Floats, normal: Floats, widest: float, dead_time: float
) -> DepthTables:
    """The tables for constant noise."""
    tree = depth_laws(alpha, sigma, drift, [normal[None]], widest, USUAL_DEPTH + 1)
    dead = transition_over(alpha, sigma, drift, dead_time)
    bound = np.insert(tree.noise[:, 0], WEIGHT, _FLAT_FACE_WEIGHT, axis=1)
    if not (normal @ sigma).any():
        coarse = bound[:_SMOOTH_DEPTHS]
        mean, deviation = grid_strays(tree, normal, len(coarse))
        between = coarse[:, SLACK] / PARTS
        coarse[:, MARGIN] = between
        coarse[:, SLACK] = deviation + between
        coarse[:, ENERGY] = mean + between
        coarse[:, WEIGHT] = 2 * PARTS
    return DepthTables(
        width=np.ldexp(widest, -np.arange(USUAL_DEPTH + 1)),
        growth=np.concatenate([tree.growth, dead.growth]),
        offset=np.concatenate([tree.offset, dead.offset]),
        factor=np.concatenate([tree.factor, dead.factor]),
        rotation=tree.rotation,
        rates=tree.rates,
        bend=np.abs(normal) @ tree.bend,
        bound=bound,
    )


def deepened(tables: DepthTables, alpha: Floats, sigma: Floats, drift: Floats, normal: Floats) -> DepthTables:
    """The tables for constant noise, down to MOST_DEPTH.

    The rows that were in use keep their bits, so that no path depends on whether another has needed the new ones.
    """
    widest, count = tables.width[USUAL_DEPTH], MOST_DEPTH - USUAL_DEPTH + 1
    tree = depth_laws(alpha, sigma, drift, [normal[None]], widest, count)
    return DepthTables(
        width=np.ldexp(tables.width[0], -np.arange(MOST_DEPTH + 1)),
        growth=np.concatenate([tables.growth[:-1], tree.growth[1:], tables.growth[-1:]]),
        offset=np.concatenate([tables.offset[:-1], tree.offset[1:], tables.offset[-1:]]),
        factor=np.concatenate([tables.factor[:-1], tree.factor[1:], tables.factor[-1:]]),
        rotation=np.concatenate([tables.rotation[:-1], tree.rotation]),
        rates=np.concatenate([tables.rates, tree.rates[1:]]),
        bend=np.concatenate([tables.bend, np.abs(normal) @ tree.bend[1:]]),
        bound=np.concatenate([tables.bound, np.insert(tree.noise[1:, 0], WEIGHT, _FLAT_FACE_WEIGHT, axis=1)]),
    )


@inlined
def dead_row(tables: DepthTables) -> int:
    """The row of the transition over the dead time."""
    return len(tables.width)


@inlined
def widest_within(widths: Floats, span: float) -> int:
    """The first depth that is no wider than a span, or USUAL_DEPTH."""
    depth = signed(0)
    while depth < USUAL_DEPTH and widths[depth] > span:
        depth += 1
    return depth


@inlined
def bend_of(tables: DepthTables, depth: int, x: Floats) -> float:
    """The most that the path from x with no noise strays from its chord, along the normal."""
    bend, row = 0.0, np.uint64(depth)
    for k in range(len(x)):
        rate = tables.rates[row, k, len(x)]
        for j in range(len(x)):
            rate = fma(tables.rates[row, k, j], x[j], rate)
        bend = fma(tables.bend[row, k], abs(rate), bend)
    return bend
