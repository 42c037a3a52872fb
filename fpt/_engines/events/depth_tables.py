"""The transition over an interval of each depth, and the bounds on how far its bridge strays from the chord."""

from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats
from ..._linear.ladder import ladder
from ..._numerics.elementary import fma
from ..._numerics.jit import inlined, signed
from ..bisection.steady import depth_laws
from .smooth_bound import PARTS, grid_strays

# The deepest intervals of the tables. The row after theirs holds the transition over the dead time.
LAST_DEPTH = 60
DEAD = LAST_DEPTH + 1
# The terms of the bound on a crossing. The last multiplies the probability.
VARIANCE, MARGIN, SLACK, ENERGY, WEIGHT = range(5)
BOUND_TERMS = WEIGHT + 1
# One transition is built up by doubling, from an interval that has been halved this often.
DOUBLINGS = 32

_FLAT_FACE_WEIGHT = 4.0  # 2 (f + 1) in (3) of docs/method.md.
# Deeper than this, the general bound is small beside the distance that the path moves.
_SMOOTH_DEPTHS = 16
_NEGLIGIBLE_TERM = 1e-16
# Far more terms than the flow over one relaxation time needs.
_MOST_TERMS = 40


class DepthTables(NamedTuple):
    """The first axis is the depth."""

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
    tree = depth_laws(alpha, sigma, drift, [normal[None]], widest, LAST_DEPTH + 1)
    dead = ladder(alpha, sigma, drift, dead_time, DOUBLINGS)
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
        width=np.ldexp(widest, -np.arange(LAST_DEPTH + 1)),
        growth=np.concatenate([tree.growth, dead.growth[:1]]),
        offset=np.concatenate([tree.offset, dead.offset[:1]]),
        factor=np.concatenate([tree.factor, dead.factor[:1]]),
        rotation=tree.rotation,
        rates=tree.rates,
        bend=np.abs(normal) @ tree.bend,
        bound=bound,
    )


@inlined
def widest_within(widths: Floats, span: float) -> int:
    """The first depth that is no wider than a span, or the last."""
    depth = signed(0)
    while depth < LAST_DEPTH and widths[depth] > span:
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


@inlined
def taylor_terms(relaxations: float, d: int) -> int:
    """How many terms of Taylor's series give the flow to rounding, also along a chain of components."""
    count, size = d, 1.0
    while size > _NEGLIGIBLE_TERM and count < d + _MOST_TERMS:
        size *= relaxations / (count - d + 1)
        count += 1
    return count - 1


@inlined
def average_flow(alpha: Floats, width: float, terms: int, shift: int, vectors: Floats) -> None:
    """vectors[1] = Σ (alpha width)^k vectors[0] / (k + shift)!: the flow, or with shift 1 its time average."""
    d = len(alpha)
    for i in range(d):
        vectors[1, i] = vectors[0, i]
    for k in range(terms, 0, -1):
        scale = width / (k + shift)
        for i in range(d):
            total = 0.0
            for j in range(d):
                total += alpha[i, j] * vectors[1, j]
            vectors[2, i] = vectors[0, i] + scale * total
        for i in range(d):
            vectors[1, i] = vectors[2, i]
