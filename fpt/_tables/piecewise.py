"""Piecewise polynomials with several components: their values, and lines that enclose them on any interval."""

from typing import NamedTuple

import numpy as np

from .._boundaries import Floats, Sampled, TimeFunction
from .._numerics.elementary import HUGE, fma, larger, smaller
from .._numerics.jit import inlined, kernel
from .chebyshev import DEGREE, node_times, powers, sample
from .knots import knots_of

LOW_START, LOW_END, HIGH_START, HIGH_END = range(4)


class Piecewise(NamedTuple):
    """A piece holds from its knot on.

    `lowest` and `highest` are segment trees: the pieces are in their second half, and node i covers 2i and 2i + 1.
    """

    knots: Floats  # (pieces + 1,)
    coefficients: Floats  # (pieces, degree + 1, components), of the powers of x in [−1, 1]
    curvature: Floats  # (pieces, components), at least |d²/dx²|
    lowest: Floats  # (2 pieces, components)
    highest: Floats


def piecewise(knots: Floats, coefficients: Floats) -> Piecewise:
    """The table of polynomials with these coefficients, of shape (pieces, degree + 1, ...)."""
    coefficients = np.ascontiguousarray(coefficients).reshape(*coefficients.shape[:2], -1)
    pieces, _, components = coefficients.shape
    curvature, (lowest, highest) = np.empty((pieces, components)), np.empty((2, 2 * pieces, components))
    table = Piecewise(knots=knots, coefficients=coefficients, curvature=curvature, lowest=lowest, highest=highest)
    _summarize(table)
    return table


def tabulate(function: TimeFunction, start: float, end: float) -> Piecewise:
    """A scalar function between two times: exactly for `Sampled`, and by adaptive probing for a callable."""
    knots = knots_of([function], start, end)
    if not isinstance(function.source, Sampled):
        return piecewise(knots, powers(sample(function, node_times(knots[:-1], knots[1:], DEGREE, end - start))))
    values = np.clip(function(knots), -HUGE, HUGE)
    if function.source.kind == "step":
        return piecewise(knots, values[:-1, None])
    return piecewise(knots, np.column_stack([0.5 * (values[1:] + values[:-1]), 0.5 * np.diff(values)]))


@inlined
def find_piece(knots: Floats, t: float, guess: int) -> int:
    """The piece that holds `t`. Neighbouring calls mostly ask for the same one."""
    if knots[guess] <= t < knots[guess + 1]:
        return guess
    low, size = 0, len(knots) - 1
    while size > 1:
        half = size >> 1
        low += half if knots[low + half] <= t else 0
        size -= half
    return low


@inlined
def position_in(knots: Floats, piece: int, t: float) -> float:
    """The variable x of a time in a piece."""
    return smaller(2.0 * (t - knots[piece]) / (knots[piece + 1] - knots[piece]) - 1.0, 1.0)


@inlined
def value_in(coefficients: Floats, piece: int, component: int, x: float) -> float:
    """One component of one piece at x."""
    value = 0.0
    for k in range(coefficients.shape[1] - 1, -1, -1):
        value = fma(value, x, coefficients[piece, k, component])
    return value


@inlined
def _part_range(table: Piecewise, piece: int, component: int, start: float, end: float) -> tuple[float, float]:
    first, last = (
        value_in(table.coefficients, piece, component, start),
        value_in(table.coefficients, piece, component, end),
    )
    sag = 0.125 * table.curvature[piece, component] * (end - start) ** 2
    return smaller(first, last) - sag, larger(first, last) + sag


@kernel
def _summarize(table: Piecewise) -> None:
    pieces, terms, components = table.coefficients.shape
    for piece in range(pieces):
        for c in range(components):
            curvature = 0.0
            for k in range(2, terms):
                curvature += k * (k - 1) * abs(table.coefficients[piece, k, c])
            table.curvature[piece, c] = curvature
            table.lowest[pieces + piece, c], table.highest[pieces + piece, c] = _part_range(table, piece, c, -1.0, 1.0)
    for node in range(pieces - 1, 0, -1):
        for c in range(components):
            table.lowest[node, c] = smaller(table.lowest[2 * node, c], table.lowest[2 * node + 1, c])
            table.highest[node, c] = larger(table.highest[2 * node, c], table.highest[2 * node + 1, c])


@inlined
def whole_range(table: Piecewise, component: int, first: int, stop: int) -> tuple[float, float]:
    """The least and the greatest value on the pieces from `first` to before `stop`."""
    low, high = np.inf, -np.inf
    first, stop = first + len(table.curvature), stop + len(table.curvature)
    while first < stop:
        if first & 1:
            low, high = smaller(low, table.lowest[first, component]), larger(high, table.highest[first, component])
        if stop & 1:
            low, high = (
                smaller(low, table.lowest[stop - 1, component]),
                larger(high, table.highest[stop - 1, component]),
            )
        first, stop = (first + 1) >> 1, stop >> 1
    return low, high


@kernel
def evaluate(table: Piecewise, times: Floats, out: Floats, offset: int) -> None:
    """Write the value at times[i] to out[:, offset + i]."""
    piece = 0
    for i in range(len(times)):
        piece = find_piece(table.knots, times[i], piece)
        x = position_in(table.knots, piece, times[i])
        for c in range(len(out)):
            out[c, offset + i] = value_in(table.coefficients, piece, c, x)


@inlined
def range_over(
    table: Piecewise, component: int, first: int, last: int, start: float, end: float
) -> tuple[float, float]:
    """The least and the greatest value from time `start`, in piece `first`, to time `end`, in piece `last`."""
    start, end = position_in(table.knots, first, start), position_in(table.knots, last, end)
    if first == last:
        return _part_range(table, first, component, start, end)
    head, tail = _part_range(table, first, component, start, 1.0), _part_range(table, last, component, -1.0, end)
    body = whole_range(table, component, first + 1, last)
    return smaller(body[0], smaller(head[0], tail[0])), larger(body[1], larger(head[1], tail[1]))


@inlined
def sag_within(table: Piecewise, component: int, piece: int, width: float) -> float:
    """The most that a function strays from its chord over an interval within one piece."""
    return 0.5 * table.curvature[piece, component] * (width / (table.knots[piece + 1] - table.knots[piece])) ** 2


@kernel
def enclose(table: Piecewise, times: Floats, values: Floats, stride: int, lines: Floats) -> None:
    """Two lines between which a scalar function stays from each times[i] to times[i + stride].

    `values` holds the function at `times`. lines[LOW_START, i] and so on get the ends of the lines.
    """
    last = 0
    for i in range(len(times) - stride):
        first = find_piece(table.knots, times[i], last)
        last = find_piece(table.knots, times[i + stride], first)
        if first == last:
            sag = sag_within(table, 0, first, times[i + stride] - times[i])
            lines[LOW_START, i], lines[LOW_END, i] = values[i] - sag, values[i + stride] - sag
            lines[HIGH_START, i], lines[HIGH_END, i] = values[i] + sag, values[i + stride] + sag
        else:
            low, high = range_over(table, 0, first, last, times[i], times[i + stride])
            lines[LOW_START, i], lines[LOW_END, i] = low, low
            lines[HIGH_START, i], lines[HIGH_END, i] = high, high


def bends(table: Piecewise, times: Floats, stride: int) -> Floats:
    """The most that each component strays from its chord, from each times[i] to times[i + stride]."""
    return _spreads(table, times, stride, from_chord=True)


def ranges(table: Piecewise, times: Floats, stride: int) -> Floats:
    """The most that each component varies, from each times[i] to times[i + stride]."""
    return _spreads(table, times, stride, from_chord=False)


def _spreads(table: Piecewise, times: Floats, stride: int, *, from_chord: bool) -> Floats:
    out = np.empty((table.curvature.shape[1], len(times) - stride))
    _fill_spreads(table, times, stride, from_chord, out)
    return out


@kernel
def _fill_spreads(table: Piecewise, times: Floats, stride: int, from_chord: bool, out: Floats) -> None:
    last = 0
    for i in range(len(times) - stride):
        first = find_piece(table.knots, times[i], last)
        last = find_piece(table.knots, times[i + stride], first)
        for c in range(len(out)):
            if from_chord and first == last:
                out[c, i] = sag_within(table, c, first, times[i + stride] - times[i])
            else:
                low, high = range_over(table, c, first, last, times[i], times[i + stride])
                out[c, i] = high - low
