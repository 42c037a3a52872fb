"""The law of an interval on each level, and the bounds on how far its bridge strays from the chord.

With constant noise they come from the ladder. With noise that depends on time they are worked out for each interval,
which must lie within one polynomial piece of the noise. docs/method.md derives those bounds.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints, TimeFunction
from ..._linear.ladder import ladder
from ..._linear.splitting import compress, join_halves
from ..._numerics.elementary import fma, larger
from ..._numerics.jit import inlined, signed, subroutine
from ..._processes.coefficients import Coefficients, fastest_rate
from ..._tables import chebyshev
from ..._tables.knots import has_callable, knots_of
from ..._tables.piecewise import Piecewise, piecewise, position_in, range_over, value_in
from ..bisection.steady import levels_of
from .smooth_bound import PARTS, grid_strays

# The last level. The row after it holds the transition over the dead time.
DEPTH = 60
DEAD = DEPTH + 1
# The terms of the bound on a crossing. The last multiplies the probability.
VARIANCE, MARGIN, SLACK, ENERGY, WEIGHT = range(5)

# On finer levels than these, the general bound is small beside the distance that the path moves.
_SMOOTH_LEVELS = 16
# The expected largest stray of the centred bridge, in units of the bound on its deviation.
_EXPECTED_STRAY = 1.26
_MOST_RELAXATIONS = 0.5
_NODES = 10
# An interval this short, as a share of its piece and of a relaxation time, needs only a few nodes.
_SHORT = 1e-3
# Far more terms than the flow over one relaxation time needs.
_MOST_TERMS = 40


class Laws(NamedTuple):
    """The first axis is the level."""

    width: Floats
    growth: Floats
    offset: Floats
    factor: Floats
    rotation: Floats
    rates: Floats  # (levels, d, d + 1)
    bend: Floats  # (levels, d): the mean path strays from its chord by at most bend · |rates (x, 1)|
    noise: Floats  # (levels, 5)


class Noise(NamedTuple):
    """Noise that depends on time, over one window."""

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


def steady_laws(alpha: Floats, sigma: Floats, drift: Floats, normal: Floats, widest: float, dead_time: float) -> Laws:
    """The laws for constant noise."""
    levels = levels_of(alpha, sigma, drift, [normal[None]], widest, DEPTH + 1)
    dead = ladder(alpha, sigma, drift, dead_time, 32)
    growth, offset, factor = (
        np.concatenate([getattr(levels, name), getattr(dead, name)[:1]]) for name in ("growth", "offset", "factor")
    )
    width, noise = np.ldexp(widest, -np.arange(DEPTH + 1)), np.insert(levels.noise[:, 0], WEIGHT, 4.0, axis=1)
    if not (normal @ sigma).any():
        coarse = noise[:_SMOOTH_LEVELS]
        (mean, deviation), between = grid_strays(levels, normal, len(coarse)), coarse[:, SLACK] / PARTS
        coarse[:, MARGIN], coarse[:, SLACK], coarse[:, ENERGY] = between, deviation + between, mean + between
        coarse[:, WEIGHT] = 2 * PARTS
    return Laws(width, growth, offset, factor, levels.rotation, levels.rates, np.abs(normal) @ levels.bend, noise)


def empty_laws(alpha: Floats, drift: Floats) -> Laws:
    """Room for `fill_root` and `fill_halves`."""
    d, count = len(alpha), DEPTH + 1
    rates = np.tile(alpha @ np.column_stack([alpha, drift]), (count, 1, 1))
    shapes = [(), (d, d), (d,), (d, d), (2 * d, 2 * d), (d,), (5,)]
    width, growth, offset, factor, rotation, bend, noise = (np.zeros((count, *shape)) for shape in shapes)
    noise[:, WEIGHT] = 1.0
    return Laws(width, growth, offset, factor, rotation, rates, bend, noise)


def longest_interval(alpha: Floats) -> float:
    """The longest interval for which `fill_root` holds."""
    rate = fastest_rate(alpha)
    return _MOST_RELAXATIONS / rate if rate else math.inf


def tabulate_noise(
    coefficients: Coefficients, drift: Floats, normal: Floats, longest: float, start: float, end: float
) -> Noise:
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
    flow = np.eye(d) + ladder(np.abs(alpha), np.zeros((d, 1)), np.zeros(d), longest, 32).growth[0]
    weights = np.stack([np.abs(normal), np.abs(normal @ alpha) @ flow])
    rules = _gauss_rule(max(_NODES, d + 1)), _gauss_rule(d + 1)
    scratch = np.empty((d, len(rules[0]) * channels)), np.empty((3, d, d)), np.empty((3, d)), np.empty((4 * d, 2 * d))
    system = np.ascontiguousarray(alpha), drift, fastest_rate(alpha), longest
    places, reach = np.column_stack([rows, columns]), np.abs(normal) @ flow
    return Noise(*system, table, places, channels, weights, reach, *rules, *scratch, np.empty(d, np.int64))


def operations_a_split(d: int, channels: int) -> int:
    """Roughly how many operations `fill_halves` takes."""
    terms = d + 12
    return 2 * max(_NODES, d + 1) * channels * terms * d * d + 1000


def _degree(function: TimeFunction) -> int:
    return chebyshev.DEGREE if has_callable([function]) else 1


def _gauss_rule(count: int) -> Floats:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return np.column_stack([0.5 + 0.5 * nodes, np.sqrt(0.5 * weights)])


@inlined
def widest_within(widths: Floats, span: float) -> int:
    """The first level that is no wider than a span, or the last."""
    level = signed(0)
    while level < DEPTH and widths[level] > span:
        level += 1
    return level


@inlined
def bend_of(laws: Laws, level: int, x: Floats) -> float:
    """The most that the path from x with no noise strays from its chord, along the normal."""
    bend, row = 0.0, np.uint64(level)
    for k in range(len(x)):
        rate = laws.rates[row, k, len(x)]
        for j in range(len(x)):
            rate = fma(laws.rates[row, k, j], x[j], rate)
        bend = fma(laws.bend[row, k], abs(rate), bend)
    return bend


@inlined
def taylor_terms(relaxations: float, d: int) -> int:
    """How many terms of Taylor's series give the flow to rounding, also along a chain of components."""
    count, size = d, 1.0
    while size > 1e-16 and count < d + _MOST_TERMS:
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


@subroutine
def _fill_factor(noise: Noise, piece: int, start: float, width: float, factor: Floats) -> None:
    """The factor of the covariance that the noise builds up over an interval, by Gauss's quadrature."""
    knots, vectors, terms, column = (
        noise.table.knots,
        noise.vectors,
        taylor_terms(noise.rate * width, len(noise.alpha)),
        0,
    )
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
def _noise_sizes(noise: Noise, piece: int, start: float, end: float) -> tuple[float, float]:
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
def _fill_level(noise: Noise, laws: Laws, level: int, piece: int, width: float, start: float, end: float) -> None:
    """All that the intervals of one width between two times in a piece have in common."""
    d, vectors, terms = len(noise.alpha), noise.vectors, taylor_terms(noise.rate * width, len(noise.alpha))
    for j in range(d + 1):
        for i in range(d):
            vectors[0, i] = width * (noise.alpha[i, j] if j < d else noise.drift[i])
        average_flow(noise.alpha, width, terms, 1, vectors)
        for i in range(d):
            if j < d:
                laws.growth[level, i, j] = vectors[1, i]
            else:
                laws.offset[level, i], laws.bend[level, i] = vectors[1, i], 0.125 * width * width * noise.reach[i]
    direct, carried = _noise_sizes(noise, piece, start, end)
    stray = 0.5 * math.sqrt(width) * (direct + width * carried)
    terms_of_bound, laws.width[level] = laws.noise[level], width
    terms_of_bound[VARIANCE] = width * direct**2 if level == DEPTH else 0.0
    terms_of_bound[MARGIN], terms_of_bound[SLACK], terms_of_bound[ENERGY] = _EXPECTED_STRAY * stray, stray, stray


@subroutine
def fill_root(noise: Noise, laws: Laws, piece: int, start: float, width: float) -> None:
    """Make level 0 that of this interval."""
    _fill_level(noise, laws, 0, piece, width, start, start + width)
    _fill_factor(noise, piece, start, width, laws.factor[0])


@subroutine
def fill_halves(noise: Noise, laws: Laws, level: int, piece: int, start: float) -> None:
    """Fill what it takes to split the interval of this level that begins at `start`."""
    half, left = 0.5 * laws.width[level], laws.factor[level + 1]
    right, carried, whole = noise.squares[0], noise.squares[1], noise.squares[2]
    _fill_level(noise, laws, level + 1, piece, half, start, start + laws.width[level])
    _fill_factor(noise, piece, start, half, left)
    _fill_factor(noise, piece, start + half, half, right)
    for i in range(len(left)):
        for j in range(len(left)):
            carried[i, j] = left[i, j]
            for k in range(len(left)):
                carried[i, j] += laws.growth[level + 1, i, k] * left[k, j]
    join_halves(carried, right, left, noise.stack, noise.taken, whole, laws.rotation[level])
