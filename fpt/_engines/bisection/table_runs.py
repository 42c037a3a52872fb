"""A tabulated function at the midpoints of a class, and how far it strays from its chord over each child."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..._boundaries import Floats
from ..._linear.blocks import DEPTH
from ..._numerics.elementary import fma, intrinsic, small_float, smaller
from ..._numerics.jit import deferred, inlined, subroutine, unsigned
from ..._numerics.masks import WINDOW, call_named, lowest_bit, mask_below, repeated, vector_at
from ..._tables.chebyshev import DEGREE
from ..._tables.piecewise import Piecewise, find_piece, position_in, range_over, sag_within, value_in

# Rows of the strays of a function, with a column for each parent. Over either half it is within SAG of its chord. If
# that is infinite, it lies between LOW and HIGH, which have a row for each half. VALUE is the value at the midpoint.
SAG = 0
LOW, HIGH = 1, 3
VALUE = 5
NODE_TERMS = 6
# Down to this depth paths share their nodes, and what is known of each is remembered.
SHARED_DEPTH = 11
_HALF_PLACE = DEPTH // 2  # The bits of half a place, which a float holds exactly.
_VALUES_AT_ONCE = 16


@inlined
def time_of(place: int, clock: Any) -> float:
    """`Block.times`, with no conversion of a 64-bit integer, which few processors have for vectors.

    Place p is at time unit · (offset + p · step), and `clock` has those three.
    """
    high, low = small_float(place >> _HALF_PLACE, 0), small_float(place & ((1 << _HALF_PLACE) - 1), 0)
    return clock[0] * (clock[1] + fma(high, float(1 << _HALF_PLACE), low) * clock[2])


@intrinsic
def _as_terms(_: Any, coefficients: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, terms = context.make_array(coefficients)(context, builder, arguments[0]), []
        count = builder.extract_value(array.shape, 0)
        for power in map(count.type, range(DEGREE, -1, -1)):
            exists = builder.icmp_signed("<", power, count)
            index = builder.select(exists, power, count.type(0))
            term = builder.load(cgutils.get_item_pointer(context, builder, coefficients, array, [index]))
            terms.append(builder.select(exists, term, term.type(0.0)))
        return context.make_tuple(builder, signature.return_type, terms)

    return types.UniTuple(types.float64, DEGREE + 1)(coefficients), generate


@inlined
def terms_of(table: Piecewise, piece: int, component: int) -> Any:
    """One piece as the tuple that `polynomial` takes, which stays in registers. Missing powers are zeros."""
    return _as_terms(table.coefficients[piece].T[component])


@inlined
def end_of_run(starts: Floats, ends: Floats, i: int, n: int, first: float, last: float) -> int:
    """The first of n intervals, from i on, that does not lie within a piece. Those of one path mostly share theirs."""
    size = WINDOW
    while size == WINDOW:
        is_beyond = mask_below(starts, i, first) | ~mask_below(ends, i, last)
        size = lowest_bit(is_beyond | (1 << smaller(n - i, WINDOW)))
        i += size
    return i


@intrinsic
def _fill_values(_: Any, times: Any, i: Any, piece: Any, terms: Any, values: Any, sags: Any) -> Any:
    """`value_in` at some times from i on, with the same bits. `piece` has its start, its length and a sag to store."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), _VALUES_AT_ONCE)
        source, target, sag_target = (
            vector_at(context, builder, signature.args[k], arguments[k], arguments[1], vector) for k in (0, 4, 5)
        )
        (start, length, sag), (value, *rest) = (
            [repeated(builder, number, vector.count) for number in cgutils.unpack_tuple(builder, numbers)]
            for numbers in arguments[2:4]
        )
        elapsed = builder.fsub(builder.load(source, align=1), start)
        x = builder.fsub(builder.fdiv(builder.fadd(elapsed, elapsed), length), vector([1.0] * vector.count))
        for term in rest:
            value = call_named(builder, f"llvm.fmuladd.v{vector.count}f64", value, x, term)
        builder.store(value, target, align=1)
        builder.store(sag, sag_target, align=1)
        return context.get_dummy_value()

    return types.none(times, types.int64, piece, terms, values, sags), generate


@deferred
def _fill_node(table: Piecewise, place: int, step: int, clock: Any, width: float, node: Floats) -> None:
    """Fill the NODE_TERMS of the parent at this place."""
    knots = table.knots
    times = time_of(place, clock), time_of(place + step, clock), time_of(place + _span(step), clock)
    piece = find_piece(knots, times[0], 0)
    if times[2] < knots[piece + 1]:
        node[SAG] = sag_within(table, 0, piece, width)
        node[VALUE] = value_in(table.coefficients, piece, 0, position_in(knots, piece, times[1]))
        return
    node[SAG] = np.inf  # It reaches a knot. Both halves get flat bounds, which hold across a jump.
    for side in range(2):
        start, end = times[side], times[side + 1]
        later = find_piece(knots, end, piece)
        node[LOW + side], node[HIGH + side] = range_between(table, 0, piece, later, start, end)
        if side == 0:
            node[VALUE] = value_in(table.coefficients, later, 0, position_in(knots, later, end))
        piece = later


@inlined
def _span(step: int) -> int:
    """The places from a parent's start to its end. A root has only a left half."""
    return smaller(2 * step, 1 << DEPTH)


@deferred
def follow(
    table: Piecewise, parents: Any, n: int, step: int, clock: Any, width: float, remembered: Any, filled: Any
) -> None:
    """Fill the values at n midpoints and the strays of the halves, which span `step` places and last `width` at most.

    `parents` has the starts of their windows, their places and the times of their midpoints. `filled` has the values,
    whose last lanes overrun, and the strays. `remembered` has two arrays with an entry for each node down to
    SHARED_DEPTH: its NODE_TERMS, which start as NaN, and the piece that was last found just after it.
    """
    window_starts, places, middles = parents
    (values, strays), (known, guesses) = filled, remembered
    knots, is_shared = table.knots, step >= 1 << (DEPTH - SHARED_DEPTH)
    i = window = 0
    while i < n:
        stop = n
        if not is_shared:  # Deep in the tree, the intervals of a path mostly lie in one piece.
            window += 1
            stop = window_starts[unsigned(window)]
            earliest, latest = middles[unsigned(i)] - width, middles[unsigned(stop - 1)] + width
            near = unsigned(places[unsigned(i)] >> (DEPTH - SHARED_DEPTH))
            piece = guesses[near] = find_piece(knots, earliest, guesses[near])
            first, last = knots[piece], knots[piece + 1]
            if first <= earliest and latest < last:
                in_hand, terms = (first, last - first, sag_within(table, 0, piece, width)), terms_of(table, piece, 0)
                for start in range(i, stop, _VALUES_AT_ONCE):
                    _fill_values(middles, start, in_hand, terms, values, strays[SAG])
                i = stop
        for k in range(unsigned(i), unsigned(stop)):
            node = known[unsigned((places[k] + step) >> (DEPTH - SHARED_DEPTH) if is_shared else 0)]
            if not is_shared or np.isnan(node[SAG]):
                _fill_node(table, places[k], step, clock, width, node)
            values[k], strays[SAG, k] = node[VALUE], node[SAG]
            if node[SAG] == np.inf:
                for term in range(LOW, VALUE):
                    strays[term, k] = node[term]
        i = stop


@subroutine
def range_between(
    table: Piecewise, component: int, first: int, last: int, start: float, end: float
) -> tuple[float, float]:
    """`range_over`, compiled once for all its callers."""
    return range_over(table, component, first, last, start, end)
