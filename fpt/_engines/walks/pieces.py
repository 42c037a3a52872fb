"""A scalar problem as a Wiener process Y between barriers, tabulated in the clock of Y.

Time is cut into blocks of about one relaxation time. Within one, X = gain (Y + shift), and the clock is the
variance of Y, or plain time where there is no noise. A block is cut into pieces, on which the barriers and the time
are polynomials in the clock. Side 0 is an upper barrier for Y, and side 1 an upper barrier for −Y.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._numerics.elementary import EPSILON, HUGE, TINY, fma, larger, smaller
from ..._numerics.jit import inlined, kernel, subroutine
from ..._tables.chebyshev import DEGREE
from .meeting import CAUTION, ROUNDING

PIECE = np.dtype(
    [
        ("began", float),  # The time at the start of the piece.
        ("start", float),  # On the block's clock.
        ("end", float),
        ("to_unit", float),  # x = (clock − start) to_unit − 1 is the variable of the polynomials.
        ("noise", float),  # The variance of Y in unit clock: 1 or 0.
        ("gain", float),  # At the end of the piece.
        ("shift", float),
        ("reach", float),  # The clock up to which the next bounds hold.
        ("bend", float, 2),  # Half the most that each barrier curves inward.
        ("bulge", float, 2),  # The same, outward.
        ("final", float, 2),  # Each barrier at the end of the reach.
        ("kink", float, 2),  # The most that its slope drops at knots, added up.
        ("kinks", float),  # The jumps of either barrier's slope, both ways, added up.
        ("curvature", float),  # The most that either barrier curves, either way.
        ("stride", float),  # A step on which curvature matters less than noise.
        ("caution", float),  # Close to a curved barrier, a step lasts at most this times the gap.
        ("to_bucket", float),  # buckets[first_bucket + clock · to_bucket] is at or just before the piece of a clock.
        ("first_bucket", np.int32),
        ("is_rough", np.int32),  # Whether a flat line over many pieces may reach further than a tangent.
        ("reach_piece", np.int32),  # The last piece within reach.
        ("block_piece", np.int32),  # The last piece of the block.
    ]
)

# The relative error allowed to a polynomial of a table, and the share of a barrier's size that counts toward its scale.
PRECISION = 1e-11
_SIZE_SHARE = 0.1
# A variance or a gap below this is taken for none.
NEARLY_UNDERFLOW = 1e-290
# The relaxation times of a block, with a margin for rounding.
_BLOCK_RELAXATIONS = 1.5 * 1.001
# A block also ends where its clock slows to this share of its mean speed.
_LEAST_NOISE_SHARE = 1e-4
# How far the clock may move a node on [−1, 1] before interpolation in it is ill conditioned: a margin.
_MOST_NODE_SHIFT = 0.1
# A piece below this share of its time has too few floats for its nodes, and is taken to be straight.
_SHORTEST_SHARE = 2.0**-38
# A barrier that changes by less than this share from one piece to the next does not jump.
_LEAST_JUMP = 1e-13
# A line reaches over so many pieces at most, and over no kink that gives away more than this share of the noise.
_MOST_MERGED = 32
_MOST_KINK_LOSS = 1e-6
_BUCKETS = 4  # For each piece.
# A line may give away this multiple of the gap, or of the noise over a step, to the curvature of its barrier.
SAG_SHARE = 1.5
# A chord lies inside a barrier that curves inward, and gives away far less than a tangent with its slope lowered.
_CHORD_GAIN = 12.0

# Within a block: the clock, the gain, the shift, the relaxation times so far, the time at its start, and its noise.
Frame = tuple[float, float, float, float, float, float]
FIRST_FRAME: Frame = (0.0, 1.0, 0.0, math.inf, 0.0, 0.0)
SCRATCH_ROWS = 5  # Of `fit_pieces`.


class Nodes(NamedTuple):
    """The coefficients at the Chebyshev nodes of each piece, with shape (pieces, nodes)."""

    knots: Floats
    alpha: Floats
    variance: Floats
    drift: Floats
    levels: Floats  # (sides, pieces, nodes), each as an upper level
    integrate: Floats
    fractions: Floats  # Where the nodes are in a piece, from 0 to 1.


class Pieces(NamedTuple):
    """The table of one window of time."""

    rows: np.ndarray  # Of PIECE.
    barriers: Floats  # (pieces, sides, degree + 1)
    times: Floats  # (pieces, degree + 1)
    floors: Floats  # (2 · a power of two, sides): a pyramid of the barriers' least values
    buckets: Ints


def empty_pieces(count: int, sides: int, degree: int) -> Pieces:
    """A table for `fit_pieces` to fill."""
    leaves = 1 << (count - 1).bit_length()
    barriers, times = np.empty((count, sides, degree + 1)), np.empty((count, degree + 1))
    floors, buckets = np.full((2 * leaves, sides), -np.inf), np.empty(_BUCKETS * count, np.int64)
    return Pieces(rows=np.empty(count, PIECE), barriers=barriers, times=times, floors=floors, buckets=buckets)


@inlined
def value_and_slope(coefficients: Floats, x: float) -> tuple[float, float]:
    """A polynomial and its derivative."""
    value, slope = coefficients[np.uint64(len(coefficients) - 1)], 0.0
    if len(coefficients) == DEGREE + 1:  # The usual case, which the compiler can unroll.
        for k in range(DEGREE):
            value, slope = fma(value, x, coefficients[np.uint64(DEGREE - 1 - k)]), fma(slope, x, value)
    else:
        for k in range(len(coefficients) - 2, -1, -1):
            value, slope = fma(value, x, coefficients[np.uint64(k)]), fma(slope, x, value)
    return value, slope


@subroutine
def _integrate(matrix: Floats, values: Floats, width: float, out: Floats) -> None:
    for i in range(len(out)):
        total = 0.0
        for j in range(len(out)):
            total += matrix[i, j] * values[j]
        out[i] = total * width


@subroutine
def _interpolate(x: Floats, values: Floats, rounding: float, out: Floats) -> float:
    """Fill `out` with the polynomial through the points, and return the size of its highest term."""
    degree = len(out) - 1
    for k in range(degree + 1):
        out[k] = values[k]
    for k in range(1, degree + 1):
        for i in range(degree, k - 1, -1):
            out[i] = (out[i] - out[i - 1]) / (x[i] - x[i - k])
    highest = abs(out[degree]) * 4.0 / (1 << degree)
    for k in range(degree, 0, -1):  # Terms that are mere rounding would pass for curvature.
        if abs(out[k]) > rounding * (1 << k) * 0.25:
            break
        out[k] = 0.0
    for k in range(degree - 1, -1, -1):
        for i in range(k, degree):
            out[i] -= x[k] * out[i + 1]
    return highest if degree > 1 else 0.0


@subroutine
def _chord(first: float, last: float, out: Floats) -> None:
    for k in range(len(out)):
        out[k] = 0.0
    out[0], out[1] = 0.5 * (first + last), 0.5 * (last - first)


@kernel
def fit_pieces(
    nodes: Nodes, shortest: float, scratch: Floats, table: Pieces, misfit: np.ndarray, first: int, frame: Frame
) -> Frame:
    """Fill the clock, the frames and the polynomials, and mark the pieces that must be cut to fit.

    It takes the pieces from `first` to the end of `misfit`, and returns the frame with which to go on.
    """
    gains, clocks = scratch[0], scratch[1]
    shifts = scratch[2]
    x, values = scratch[3], scratch[4]
    last = len(x) - 1
    clock, gain, shift, relaxed, began, noise = frame
    for p in range(first, len(misfit)):
        row = table.rows[p]
        start = nodes.knots[p]
        width = nodes.knots[p + 1] - nodes.knots[p]
        _integrate(nodes.integrate, nodes.alpha[p], width, gains)
        relaxation = abs(gains[last])
        for q in range(last + 1):
            gains[q] = math.exp(gains[q]) if gains[q] != 0.0 else 1.0
            values[q] = nodes.drift[p, q] / gains[q]
        _integrate(nodes.integrate, values, width, shifts)
        for q in range(last + 1):
            values[q] = nodes.variance[p, q] / gains[q] ** 2
        _integrate(nodes.integrate, values, width, clocks)
        is_noisy = clocks[last] > NEARLY_UNDERFLOW
        if not is_noisy:
            for q in range(last + 1):
                clocks[q] = nodes.fractions[q] * width

        # A clock that has run fast cannot resolve a stretch on which it runs far slower.
        has_slowed = clocks[last] * (start - began) < _LEAST_NOISE_SHARE * clock * gain**2 * width
        if relaxed + relaxation > _BLOCK_RELAXATIONS or is_noisy != (noise > 0.0) or has_slowed:
            gain, shift = 1.0, 0.0
            clock, relaxed = 0.0, 0.0
            began = start
            noise = 1.0 if is_noisy else 0.0
        length = clocks[last] / gain**2 if is_noisy else width
        row.began, row.noise = start, noise
        row.start, row.end = clock, clock + length
        row.to_unit = 2.0 / (row.end - clock) if row.end > clock else 0.0

        is_even = True
        for q in range(last + 1):
            x[q] = 2.0 * clocks[q] / clocks[last] - 1.0
            is_even &= abs(x[q] + 1.0 - 2.0 * nodes.fractions[q]) < _MOST_NODE_SHIFT and (q == 0 or x[q] > x[q - 1])
            values[q] = nodes.fractions[q] * width
        is_short = width <= larger(shortest, _SHORTEST_SHARE * start)
        blur = PRECISION * width + ROUNDING * start  # The coefficients saw rounded times.
        fits = is_even and _interpolate(x, values, 4 * EPSILON * width, table.times[p]) <= blur
        if is_short:
            _chord(0.0, width, table.times[p])
        table.times[p, 0] += start
        for side in range(len(nodes.levels)):
            level = nodes.levels[side, p]
            out = table.barriers[p, side]
            size = 0.0
            for q in range(last + 1):
                moved = (1 - 2 * side) * (shifts[q] / gain + shift)
                values[q] = level[q] / (gains[q] * gain) - moved
                size = larger(size, abs(values[q]) + 2.0 * abs(moved))
            if larger(abs(level[0]), abs(level[last])) >= HUGE:
                _chord(level[last >> 1], level[last >> 1], out)
            elif is_short:
                _chord(values[0], values[last], out)
            elif fits:
                change = abs(values[last] - values[0]) + abs(values[last >> 1] - values[0])
                rounding = ROUNDING * (size + change * start / width)
                allowed = PRECISION * (math.sqrt(noise * length) + change + _SIZE_SHARE * size) + 4.0 * rounding
                fits = _interpolate(x, values, rounding, out) <= allowed
        misfit[p] = not (fits or is_short)
        shift += shifts[last] / gain
        clock = row.end
        gain = gain * gains[last]
        relaxed = relaxed + relaxation
        row.gain, row.shift = gain, shift
    return clock, gain, shift, relaxed, began, noise


@kernel
def bound_pieces(table: Pieces, shapes: Floats) -> None:
    """Fill the pyramid, and for each piece the reach of a tangent line and the bounds that hold within it.

    `shapes`, (pieces, sides, 3), is scratch for each barrier's inward curvature, its outward curvature, and the
    jump of its slope at the start of the piece, which is infinite where the barrier itself jumps.
    """
    count, sides, terms = table.barriers.shape
    leaves = len(table.floors) >> 1
    for p in range(count):
        to_unit = table.rows[p].to_unit
        for side in range(sides):
            coefficients, wobble = table.barriers[p, side], 0.0
            for k in range(3, terms):
                wobble += k * (k - 1) * abs(coefficients[k])
            curvature = 2.0 * coefficients[2] if terms > 2 else 0.0
            first, slope = value_and_slope(coefficients, -1.0)
            lowest_end = smaller(first, value_and_slope(coefficients, 1.0)[0])
            table.floors[leaves + p, side] = lowest_end - 0.5 * larger(curvature + wobble, 0.0)
            shapes[p, side, 0] = larger(wobble - curvature, 0.0) * to_unit * to_unit
            shapes[p, side, 1] = larger(wobble + curvature, 0.0) * to_unit * to_unit
            shapes[p, side, 2] = np.inf
            if table.rows[p].start > 0.0:
                before, slope_before = value_and_slope(table.barriers[p - 1, side], 1.0)
                if abs(first - before) <= _LEAST_JUMP * (abs(first) + abs(slope) + abs(slope_before)):
                    shapes[p, side, 2] = slope * to_unit - slope_before * table.rows[p - 1].to_unit
    for node in range(leaves - 1, 0, -1):
        for side in range(sides):
            table.floors[node, side] = smaller(table.floors[2 * node, side], table.floors[2 * node + 1, side])

    block_piece = count - 1
    for p in range(count - 1, -1, -1):
        table.rows[p].block_piece = block_piece
        _extend_reach(table, shapes, p)
        if table.rows[p].start == 0.0:
            _fill_buckets(table, p, block_piece)
            block_piece = p - 1


@subroutine
def _fill_buckets(table: Pieces, first: int, last: int) -> None:
    count, rows = _BUCKETS * (last + 1 - first), table.rows
    to_bucket, piece = (count - 0.5) / larger(rows[last].end, TINY), first
    for bucket in range(count):
        while piece < last and rows[piece].end * to_bucket < bucket:
            piece += 1
        table.buckets[_BUCKETS * first + bucket] = piece
    for p in range(first, last + 1):
        rows[p].first_bucket, rows[p].to_bucket = _BUCKETS * first, to_bucket


@inlined
def _looseness(shape: Floats) -> float:
    return larger(shape[0] * (1.0 / _CHORD_GAIN), shape[1])


@subroutine
def _extend_reach(table: Pieces, shapes: Floats, p: int) -> None:
    rows, sides = table.rows, shapes.shape[1]
    row = rows[p]
    last = p
    looseness = 0.0
    is_smooth = False
    row.kinks, row.curvature = 0.0, 0.0
    for side in range(sides):
        row.bend[side] = 0.5 * shapes[p, side, 0]
        row.bulge[side] = 0.5 * shapes[p, side, 1]
        row.kink[side] = 0.0
        looseness = larger(looseness, _looseness(shapes[p, side]))
    while last < smaller(row.block_piece, p + _MOST_MERGED):
        length = rows[last + 1].end - row.start
        merged = looseness
        jump = 0.0
        for side in range(sides):
            shape = shapes[last + 1, side]
            merged, jump = larger(merged, _looseness(shape)), larger(jump, abs(shape[2]))
        spread = math.sqrt(row.noise * length)
        if jump * length > _MOST_KINK_LOSS * spread:
            break
        if 0.5 * merged * length * length > SAG_SHARE * spread:
            is_smooth = last > p + 2
            break
        last, looseness = last + 1, merged
        for side in range(sides):
            row.bend[side] = larger(row.bend[side], 0.5 * shapes[last, side, 0])
            row.bulge[side] = larger(row.bulge[side], 0.5 * shapes[last, side, 1])
            row.kink[side] += larger(-shapes[last, side, 2], 0.0)
            row.kinks += abs(shapes[last, side, 2])
    row.reach, row.reach_piece = rows[last].end, last
    for side in range(sides):
        row.final[side] = value_and_slope(table.barriers[last, side], 1.0)[0]
        row.curvature = larger(row.curvature, 2.0 * larger(row.bend[side], row.bulge[side]))
    row.is_rough = not is_smooth and row.block_piece - last > 2
    is_curved = row.curvature * row.noise > 0.0
    row.caution = CAUTION * math.sqrt(row.reach - row.start) if is_curved else HUGE
    bend = larger(row.bend[0], row.bend[sides - 1])
    row.stride = np.inf if last > p or bend == 0.0 else row.noise * (SAG_SHARE / bend) ** (2.0 / 3.0)
