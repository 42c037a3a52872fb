"""What depends on time alone, over one window: the forcing that is added to the drift, and the moving levels."""

import math
from typing import NamedTuple

import numpy as np

from ..._boundaries import Flat, Floats, Sampled, TimeFunction
from ..._numerics.elementary import bits_of, fma, larger, smaller
from ..._numerics.jit import deferred, inlined, unsigned
from ..._tables.chebyshev import DEGREE, node_times, powers, sample
from ..._tables.knots import knots_of
from ..._tables.piecewise import Piecewise, find_piece, piecewise, position_in, range_over, tabulate
from .steps import Line

# A level's range over several pieces may take this share of the gap. If it takes more, the time is cut by the second.
_MOST_LOSS, _SHORTENING = 0.5, 0.25
_MOST_SHORTENINGS = 1100
_MANTISSA_BITS = 52
_RECIPROCALS = 1.0 / np.arange(1.0, 33.0)


class Forcing(NamedTuple):
    """A part u(t) of the drift."""

    is_present: bool
    table: Piecewise
    integrals: Floats  # For each piece, what turns the integral of its polynomial from its middle into that of u.
    density: float  # Pieces in a unit of time.


class Level(NamedTuple):
    """side · level(t), which side · x must stay below."""

    face: int
    is_moving: bool
    constant: float
    table: Piecewise


def _no_table() -> Piecewise:
    return piecewise(np.array([0.0, math.inf]), np.zeros((1, 1)))


def forcing_between(
    function: TimeFunction | None, start: float, end: float, noise: TimeFunction | None = None
) -> Forcing:
    """The table of a forcing, or of none. With a `noise`, it is that of the forcing of y."""
    if function is None:
        return Forcing(is_present=False, table=_no_table(), integrals=np.zeros(1), density=0.0)
    table = tabulate(function, start, end) if noise is None else _quotient(function, noise, start, end)
    half_widths, terms = 0.5 * np.diff(table.knots), table.coefficients[:, :, 0]
    left, right = np.zeros((2, len(terms)))
    for k in range(terms.shape[1]):
        part = terms[:, k] * (half_widths / (k + 1))
        left += (-1.0) ** k * part
        right += part
    integrals = np.cumsum(left + right) - right
    return Forcing(is_present=True, table=table, integrals=integrals, density=len(terms) / (end - start))


def _quotient(function: TimeFunction, noise: TimeFunction, start: float, end: float) -> Piecewise:
    reciprocal = TimeFunction.of(lambda t: 1.0 / np.abs(noise(np.atleast_1d(t))).reshape(np.shape(t)), "1 / sigma")
    knots = knots_of([function, noise] if isinstance(noise.source, Sampled) else [function, reciprocal], start, end)
    times = node_times(knots[:-1], knots[1:], 2 * DEGREE, end - start)
    return piecewise(knots, powers(sample(function, times) * sample(reciprocal, times)))


def level_between(face: int, flat: Flat | None, side: float, start: float, end: float) -> Level:
    """The table of the level above the path, for side 1, or of that below it. There may be none."""
    if flat is None:
        return Level(face=face, is_moving=False, constant=math.inf, table=_no_table())
    function, factor = flat.level, side / float(flat.normal[0])
    if function.is_constant:
        constant = factor * float(function.at(0.0))
        return Level(face=face, is_moving=False, constant=constant, table=_no_table())
    table = tabulate(function, start, end)
    return Level(
        face=face, is_moving=True, constant=math.inf, table=piecewise(table.knots, factor * table.coefficients)
    )


@inlined
def forcing_piece(forcing: Forcing, t: float) -> int:
    """The piece that holds a time. Most recordings are evenly spaced, and need no search."""
    knots = forcing.table.knots
    return find_piece(knots, t, int(smaller(larger((t - knots[0]) * forcing.density, 0.0), len(knots) - 2.0)))


@inlined
def value_and_rate(table: Piecewise, piece: int, t: float) -> tuple[float, float, float]:
    """A function, its derivative, and the greatest size of its second derivative in the piece."""
    index, place = unsigned(piece), position_in(table.knots, piece, t)
    scale = 2.0 / (table.knots[index + unsigned(1)] - table.knots[index])
    value = rate = 0.0
    for k in range(table.coefficients.shape[1] - 1, -1, -1):
        rate = fma(rate, place, value)
        value = fma(value, place, table.coefficients[index, unsigned(k), 0])
    return value, rate * scale, table.curvature[index, 0] * scale * scale


@inlined
def forcing_at(forcing: Forcing, piece: int, t: float) -> tuple[float, float]:
    """u, and its integral from the start of the window."""
    table, index = forcing.table, unsigned(piece)
    half_width = 0.5 * (table.knots[index + unsigned(1)] - table.knots[index])
    place = (t - table.knots[index]) / half_width - 1.0
    value = primitive = 0.0
    for k in range(table.coefficients.shape[1] - 1, -1, -1):
        term = table.coefficients[index, unsigned(k), 0]
        value = fma(value, place, term)
        primitive = fma(primitive, place, term * _RECIPROCALS[unsigned(k)])
    return value, fma(primitive * place, half_width, forcing.integrals[index])


@inlined
def forcing_range(forcing: Forcing, piece: int, t: float, span: float) -> tuple[float, float]:
    """Bounds on u for a span from time t, which is in `piece`."""
    table = forcing.table
    last = forcing_piece(forcing, t + span)
    if last == piece:
        value, rate, bend = value_and_rate(table, piece, t)
        sag = 0.5 * bend * span * span
        return value + smaller(rate * span, 0.0) - sag, value + larger(rate * span, 0.0) + sag
    # At the height at which a node of the segment tree is over half as long as the span, three of them cover it.
    height = (bits_of(float(last - piece)) - bits_of(1.0)) >> _MANTISSA_BITS
    first, third = (piece + len(table.curvature)) >> height, (last + len(table.curvature)) >> height
    nodes = unsigned(first), unsigned((first + third) >> 1), unsigned(third)
    low = smaller(smaller(table.lowest[nodes[0], 0], table.lowest[nodes[1], 0]), table.lowest[nodes[2], 0])
    high = larger(larger(table.highest[nodes[0], 0], table.highest[nodes[1], 0]), table.highest[nodes[2], 0])
    return low, high


@deferred
def level_at(table: Piecewise, t: float) -> tuple[float, float]:
    """A moving level, and its derivative."""
    value, rate, _ = value_and_rate(table, find_piece(table.knots, t, 0), t)
    return value, rate


@deferred
def inner_line(table: Piecewise, t: float, height: float, until: float) -> tuple[Line, float]:
    """A line that stays between a height and the level above it, and a time up to `until` for which it does."""
    piece = find_piece(table.knots, t, 0)
    value, rate, bend = value_and_rate(table, piece, t)
    piece_end = table.knots[piece + 1]
    for _ in range(_MOST_SHORTENINGS):
        if until <= piece_end:
            break
        gap = range_over(table, 0, piece, find_piece(table.knots, until, piece), t, until)[0] - height
        if gap >= (1.0 - _MOST_LOSS) * (value - height):
            return Line(gap, 0.0), until
        until = larger(t + _SHORTENING * (until - t), piece_end)
    return Line(value - height, rate - 0.5 * bend * (until - t)), until
