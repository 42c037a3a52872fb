"""A tabulated function at the midpoints of a class, and how far it strays from its chord over each child."""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils

from ..._boundaries import Floats
from ..._numerics.algebra import copy
from ..._numerics.elementary import intrinsic, polynomial, smaller
from ..._numerics.jit import inlined, subroutine
from ..._numerics.lanes import for_each
from ..._tables.chebyshev import DEGREE
from ..._tables.piecewise import Piecewise, find_piece, position_in, range_over, sag_within, value_in
from .masks import WINDOW, lowest_bit, mask_below

# Rows of the strays of a function. Over a child it is within SAG of its chord, and between LOW and HIGH.
SAG, LOW, HIGH = range(3)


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


@inlined
def _within(i: int, middles: Floats, piece: Any, values: Floats, sags: Floats) -> None:
    start, length, terms, sag = piece
    values[i], sags[i] = polynomial(terms, 2.0 * (middles[i] - start) / length - 1.0), sag


@subroutine
def follow(table: Piecewise, times: Any, values: Floats, strays: Floats, n: int, width: float) -> None:
    """Fill the values at n midpoints, and the strays of the children, which last `width` at most.

    `times` has the parents' starts, midpoints and ends. LOW and HIGH are filled only where SAG is infinite. The last
    lanes of `values` overrun.
    """
    starts, middles, ends = times
    knots, sags = table.knots, strays[SAG]
    only = np.int64(0).item()  # Not a literal, for which numba would compile the callees again.
    piece, i = only, only
    while i < n:
        piece = find_piece(knots, starts[i], piece)
        first, last = knots[piece], knots[piece + 1]
        stop = end_of_run(starts, ends, i, n, first, last)
        if stop > i:
            in_hand = (first, last - first, terms_of(table, piece, only), sag_within(table, only, piece, width))
            for_each(_within, stop - i, (middles[i:], in_hand, values[i:], sags[i:]))
            i = stop
            continue
        # A parent that reaches a knot. Both halves get flat bounds, which hold across a jump.
        sags[i] = np.inf
        for side in range(2):
            start, end = times[side][i], times[side + 1][i]
            later, child = find_piece(knots, end, piece), i + side * n
            strays[LOW, child], strays[HIGH, child] = range_between(table, only, piece, later, start, end)
            if side == 0:
                values[i] = value_in(table.coefficients, later, only, position_in(knots, later, end))
            piece = later
        i += 1
    copy(sags[n:], sags, n)


@subroutine
def range_between(
    table: Piecewise, component: int, first: int, last: int, start: float, end: float
) -> tuple[float, float]:
    """`range_over`, compiled once for all its callers."""
    return range_over(table, component, first, last, start, end)
