"""Noise that depends on time: the rows of the tables are worked out anew for each interval.

An interval must lie within one polynomial piece of the noise. docs/method.md derives the bounds.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints, TimeFunction
from ..._linear.halvings import transition_over
from ..._linear.quadrature import noise_rule
from ..._linear.splitting import compress, join_halves
from ..._linear.taylor import average_flow, taylor_terms
from ..._numerics.elementary import larger
from ..._numerics.jit import inlined, subroutine
from ..._processes.coefficients import Coefficients, fastest_rate
from ..._tables import chebyshev
from ..._tables.knots import has_callable, knots_of
from ..._tables.piecewise import Piecewise, piecewise, position_in, range_over, value_in
from .depth_tables import (
    BOUND_TERMS,
    ENERGY,
    MARGIN,
    MOST_DEPTH,
    SLACK,
    USUAL_DEPTH,
    WEIGHT,
    DepthTables,
)

# The expected largest stray of the centred bridge, in units of the bound on its deviation.
_EXPECTED_STRAY = 1.26
# Over so many relaxation times, Gauss's rule with so many nodes gives a covariance to rounding.
_MOST_RELAXATIONS, _NODES = 0.5, 10
# An interval this short, as a share of its piece and of a relaxation time, needs only a few nodes.
_SHORT = 1e-3
# Rough counts, which only set how often the kernel pauses.
_USUAL_TAYLOR_TERMS, _OVERHEAD_OF_A_SPLIT = 12, 1000


class MovingNoise(NamedTuple):
    """MovingNoise that depends on time, over one window."""

    alpha: Floats
    drift: Floats
    rate: float
    longest: float
    table: Piecewise  # Of the entries of sigma that are not zero.
    places: Ints  # (entries, 2): their rows and columns
    channels: int
    weights: Floats  # (2, d): |normal|, and at least |normal alpha flow|, entry by entry
    reach: Floats  # At least |normal flow|, entry by entry.
    full_rule: Floats  # (nodes, 2): Gauss's nodes in (0, 1), and the roots of their weights
    short_rule: Floats
    wide: Floats  # Scratch, as are the rest.
    squares: Floats
    vectors: Floats
    stack: Floats
    taken: Ints


def empty_tables(alpha: Floats, drift: Floats, depth: int = USUAL_DEPTH) -> DepthTables:
    """Tables for `fill_root` and `fill_halves` to fill."""
    d, count = len(alpha), depth + 1
    bound = np.zeros((count, BOUND_TERMS))
    bound[:, WEIGHT] = 1.0
    return DepthTables(
        width=np.zeros(count),
        growth=np.zeros((count, d, d)),
        offset=np.zeros((count, d)),
        factor=np.zeros((count, d, d)),
        rotation=np.zeros((count, 2 * d, 2 * d)),
        rates=np.tile(alpha @ np.column_stack([alpha, drift]), (count, 1, 1)),
        bend=np.zeros((count, d)),
        bound=bound,
    )


def deepened_empty(tables: DepthTables, alpha: Floats, drift: Floats) -> DepthTables:
    """Such tables down to MOST_DEPTH, with what has been filled so far."""
    deeper = empty_tables(alpha, drift, MOST_DEPTH)
    for new, old in zip(deeper, tables, strict=True):
        new[: len(old)] = old
    return deeper


def longest_interval(alpha: Floats) -> float:
    """The longest interval for which `fill_root` holds."""
    rate = fastest_rate(alpha)
    return _MOST_RELAXATIONS / rate if rate else math.inf


def tabulate_noise(
    coefficients: Coefficients, drift: Floats, normal: Floats, longest: float, start: float, end: float
) -> MovingNoise:
    """The noise between two times, for intervals up to `longest`."""
    alpha, d = coefficients.at(0.0)[0], coefficients.dimension
    knots, degree = knots_of([coefficients.noise], start, end), _degree(coefficients.noise)
    times = chebyshev.node_times(knots[:-1], knots[1:], degree, end - start)
    sigma = coefficients.sigma(times.ravel())
    is_used = np.asarray(sigma.any(axis=0))
    is_used[0, 0] |= not is_used.any()
    rows, columns = np.nonzero(is_used)
    table = piecewise(knots, chebyshev.powers(sigma[:, rows, columns].reshape(*times.shape, -1)))

    channels = sigma.shape[2]
    flow = transition_over(np.abs(alpha), np.zeros((d, 1)), np.zeros(d), longest).flow[0]
    full_rule = noise_rule(max(_NODES, d + 1))
    return MovingNoise(
        alpha=np.ascontiguousarray(alpha),
        drift=drift,
        rate=fastest_rate(alpha),
        longest=longest,
        table=table,
        places=np.column_stack([rows, columns]),
        channels=channels,
        weights=np.stack([np.abs(normal), np.abs(normal @ alpha) @ flow]),
        reach=np.abs(normal) @ flow,
        full_rule=full_rule,
        short_rule=noise_rule(d + 1),
        wide=np.empty((d, len(full_rule) * channels)),
        squares=np.empty((3, d, d)),
        vectors=np.empty((3, d)),
        stack=np.empty((4 * d, 2 * d)),
        taken=np.empty(d, np.int64),
    )


def operations_a_split(d: int, channels: int) -> int:
    """Roughly how many operations `fill_halves` takes."""
    terms = d + _USUAL_TAYLOR_TERMS
    return 2 * max(_NODES, d + 1) * channels * terms * d * d + _OVERHEAD_OF_A_SPLIT


def _degree(function: TimeFunction) -> int:
    return chebyshev.DEGREE if has_callable([function]) else 1


@subroutine
def _fill_factor(noise: MovingNoise, piece: int, start: float, width: float, factor: Floats) -> None:
    """The factor of the covariance that the noise builds up over an interval, by Gauss's quadrature."""
    knots, vectors = noise.table.knots, noise.vectors
    terms = taylor_terms(noise.rate * width, len(noise.alpha))
    column = 0
    is_short = width * larger(noise.rate, 1.0 / (knots[piece + 1] - knots[piece])) < _SHORT
    rule = noise.short_rule if is_short else noise.full_rule
    for node in range(len(rule)):
        x, weight = position_in(knots, piece, start + rule[node, 0] * width), rule[node, 1] * math.sqrt(width)
        for channel in range(noise.channels):
            for i in range(len(factor)):
                vectors[0, i] = 0.0
            for entry in range(len(noise.places)):
                if noise.places[entry, 1] == channel:
                    vectors[0, noise.places[entry, 0]] = weight * value_in(noise.table.coefficients, piece, entry, x)
            average_flow(noise.alpha, (1.0 - rule[node, 0]) * width, terms, 0, vectors)
            for i in range(len(factor)):
                noise.wide[i, column] = vectors[1, i]
            column += 1
    compress(noise.wide, column, noise.taken, factor)


@inlined
def _noise_sizes(noise: MovingNoise, piece: int, start: float, end: float) -> tuple[float, float]:
    """At least |normal sigma|, and at least |normal alpha flow sigma|, between two times in one piece.

    A bound over the whole piece would not do: where sigma passes through zero, the work grows as the square of the
    ratio between the bound and the truth.
    """
    direct_square, carried_square = 0.0, 0.0
    for channel in range(noise.channels):
        direct, carried = 0.0, 0.0
        for entry in range(len(noise.places)):
            if noise.places[entry, 1] == channel:
                low, high = range_over(noise.table, entry, piece, piece, start, end)
                largest, row = larger(high, -low), noise.places[entry, 0]
                direct += noise.weights[0, row] * largest
                carried += noise.weights[1, row] * largest
        direct_square += direct * direct
        carried_square += carried * carried
    return math.sqrt(direct_square), math.sqrt(carried_square)


@subroutine
def _fill_depth(
    noise: MovingNoise, tables: DepthTables, depth: int, piece: int, width: float, start: float, end: float
) -> None:
    """All that the intervals of one width between two times in a piece have in common."""
    d, vectors = len(noise.alpha), noise.vectors
    terms = taylor_terms(noise.rate * width, d)
    for j in range(d + 1):
        for i in range(d):
            vectors[0, i] = width * (noise.alpha[i, j] if j < d else noise.drift[i])
        average_flow(noise.alpha, width, terms, 1, vectors)
        for i in range(d):
            if j < d:
                tables.growth[depth, i, j] = vectors[1, i]
            else:
                tables.offset[depth, i] = vectors[1, i]
                tables.bend[depth, i] = 0.125 * width * width * noise.reach[i]
    direct, carried = _noise_sizes(noise, piece, start, end)
    stray = 0.5 * math.sqrt(width) * (direct + width * carried)
    tables.width[depth] = width
    bound = tables.bound[depth]
    bound[MARGIN] = _EXPECTED_STRAY * stray
    bound[SLACK] = bound[ENERGY] = stray


@subroutine
def fill_root(noise: MovingNoise, tables: DepthTables, piece: int, start: float, width: float) -> None:
    """Make depth 0 that of this interval."""
    _fill_depth(noise, tables, 0, piece, width, start, start + width)
    _fill_factor(noise, piece, start, width, tables.factor[0])


@subroutine
def fill_halves(noise: MovingNoise, tables: DepthTables, depth: int, piece: int, start: float) -> None:
    """Fill what it takes to split the interval of this depth that begins at `start`."""
    half, left = 0.5 * tables.width[depth], tables.factor[depth + 1]
    right, carried = noise.squares[0], noise.squares[1]
    _fill_depth(noise, tables, depth + 1, piece, half, start, start + tables.width[depth])
    _fill_factor(noise, piece, start, half, left)
    _fill_factor(noise, piece, start + half, half, right)
    for i in range(len(left)):
        for j in range(len(left)):
            carried[i, j] = left[i, j]
            for k in range(len(left)):
                carried[i, j] += tables.growth[depth + 1, i, k] * left[k, j]
    join_halves(carried, right, left, noise.stack, noise.taken, noise.squares[2], tables.rotation[depth])
