"""Midpoints and bounds in one dimension when alpha or sigma depends on time. docs/method.md derives the bounds.

X = response(t) + flow(t) Z, and Z is a Wiener process on the clock of its own variance. Innovations are the increments
of Z. All that is costly depends on the node alone, and is remembered near the top of the tree, where paths share nodes.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._linear.blocks import DEPTH
from ..._numerics.algebra import copy
from ..._numerics.elementary import TINY, fma, larger, polynomial, smaller
from ..._numerics.jit import inlined, kernel, subroutine, unsigned
from ..._numerics.lanes import for_each
from ..._tables.piecewise import Piecewise, find_piece, position_in, sag_within, value_in
from .geometry import LEAST_VARIANCE
from .table_runs import end_of_run, range_between, terms_of
from .unsteady import GAUSS, MOST_NODES, NODES_SUFFICE, PRECISION
from .workspace import Workspace

# What is known of a parent, a row each. VARIANCES and RATES have a row for each half: the variance of Z's increment,
# and at least its rate. FLOW and RESPONSE are those at the midpoint. The last three hold for either half: how far
# the flow and the response stray from their chords, and by how much the flow varies.
VARIANCES, RATES = 0, 2
FLOW, RESPONSE, FLOW_SAG, RESPONSE_SAG, FLOW_RANGE, TERMS = range(4, 10)
REMEMBERED_DEPTH = 13
# A variance needs only the integral to be right, not the factor, and so converges twice as fast.
_THREE_NODES_SUFFICE = PRECISION ** (1 / 6)
_OUTER_NODE = math.sqrt(0.15)  # Gauss's rule of three nodes on an interval of length 1, about its middle.
_OUTER_WEIGHT, _INNER_WEIGHT = 5 / 18, 8 / 18


class TimeChange(NamedTuple):
    """dZ = f(t) dW over one block. The tables have the same knots."""

    affine: Piecewise  # The flow and the response.
    f: Piecewise  # A component for each noise.
    variances: Floats  # A segment tree of those of Z's increments over whole pieces.
    slopes: Floats  # (pieces, 2): at least the speed of the flow, and of the first component of f


def time_change(affine: Piecewise, f: Piecewise) -> TimeChange:
    """The tables of a block."""
    pieces, lengths = len(f.coefficients), np.diff(f.knots)
    nodes, root_weights = GAUSS[-1]
    powers = np.arange(f.coefficients.shape[1])
    values = root_weights[:, None] * ((2 * nodes[:, None] - 1) ** powers @ f.coefficients)
    variances = np.zeros(2 * pieces)
    variances[pieces:], stop = lengths * (values**2).sum(axis=(1, 2)), pieces
    while stop > 1:
        first = (stop + 1) // 2
        variances[first:stop] = variances[2 * first : 2 * stop].reshape(-1, 2).sum(axis=1)
        stop = first
    slopes = np.column_stack([np.abs(table.coefficients[..., 0]) @ powers * 2 / lengths for table in (affine, f)])
    return TimeChange(affine=affine, f=f, variances=variances, slopes=slopes)


@subroutine
def _variance_within(f: Piecewise, piece: int, start: float, width: float) -> float:
    length, size = f.knots[piece + 1] - f.knots[piece], 1
    while size < MOST_NODES and width > NODES_SUFFICE[size - 1] * length:
        size += 1
    first, total = position_in(f.knots, piece, start), 0.0
    for component in range(f.coefficients.shape[2]):
        terms = terms_of(f, piece, component)
        for q in range(size):
            x = first + 2.0 * width / length * GAUSS[size - 1, 0, q]
            total += (GAUSS[size - 1, 1, q] * polynomial(terms, x)) ** 2
    return total * width


@inlined
def _variance_over(change: TimeChange, first: int, start: float, width: float) -> float:
    """The variance of Z's increment from `start`, which is in piece `first`."""
    knots, pieces = change.f.knots, len(change.slopes)
    head = smaller(knots[first + 1] - start, width) if first + 1 < pieces else width
    total = _variance_within(change.f, first, start, head)
    if head < width:
        last = larger(find_piece(knots, start + width, first), first + 1)
        total += _variance_within(change.f, last, knots[last], larger(width - (knots[last] - start), 0.0))
        low, stop = first + 1 + pieces, last + pieces
        while low < stop:
            total += (low & 1) * change.variances[low] + (stop & 1) * change.variances[stop - 1]
            low, stop = (low + 1) >> 1, stop >> 1
    return total


@inlined
def _wide_terms(change: TimeChange, times: Any, width: float, terms: Floats) -> None:
    """Fill the terms of any parent, from its start, midpoint and end."""
    affine, knots = change.affine, change.f.knots
    terms[FLOW_SAG] = terms[RESPONSE_SAG] = terms[FLOW_RANGE] = 0.0
    for side in range(2):
        start, end = times[side], times[side + 1]
        first = find_piece(knots, start, 0)
        last = find_piece(knots, end, first)
        terms[VARIANCES + side], terms[RATES + side] = _variance_over(change, first, start, width), 0.0
        for component in range(change.f.coefficients.shape[2]):
            low, high = range_between(change.f, component, first, last, start, end)
            terms[RATES + side] += larger(low * low, high * high)
        for component in range(2):  # The flow, and then the response.
            low, high = range_between(affine, component, first, last, start, end)
            sag = sag_within(affine, component, first, end - start) if first == last else high - low
            terms[FLOW_SAG + component] = larger(terms[FLOW_SAG + component], sag)
            if component == 0:
                terms[FLOW_RANGE] = larger(terms[FLOW_RANGE], high - low)
            if side == 0:
                terms[FLOW + component] = value_in(affine.coefficients, last, component, position_in(knots, last, end))


@inlined
def _narrow_terms(k: int, first: Any, middles: Floats, piece: Any, bounds: Any, width: float, terms: Floats) -> None:
    """Fill the terms of parent first + k, which is a small part of one piece."""
    i, (start, length, (flow, response, f)) = first + k, piece
    x, step = smaller(2.0 * (middles[i] - start) / length - 1.0, 1.0), 2.0 * width / length
    terms[FLOW, i], terms[RESPONSE, i] = polynomial(flow, x), polynomial(response, x)
    terms[FLOW_SAG, i], terms[RESPONSE_SAG, i], terms[FLOW_RANGE, i], f_reach = bounds
    for side in range(2):
        center = x + (side - 0.5) * step
        early, late = polynomial(f, center - _OUTER_NODE * step), polynomial(f, center + _OUTER_NODE * step)
        middle = polynomial(f, center)
        rate = fma(_INNER_WEIGHT * middle, middle, _OUTER_WEIGHT * fma(early, early, late * late))
        terms[VARIANCES + side, i], terms[RATES + side, i] = rate * width, (abs(middle) + f_reach) ** 2


@inlined
def _fill_terms(
    change: TimeChange, times: Any, nodes: Ints, n: int, width: float, terms: Floats, known: Floats
) -> None:
    starts, middles, ends = times
    affine, knots = change.affine, change.f.knots
    is_remembered = len(known) > 1 and nodes[0] & ((1 << (DEPTH - REMEMBERED_DEPTH)) - 1) == 0
    piece, i = 0, 0
    while i < n:
        row, stop = known[nodes[i] >> (DEPTH - REMEMBERED_DEPTH) if is_remembered else 0], i
        if not (is_remembered and row[FLOW] > 0.0):  # A flow is positive, so 0 marks a node that is not yet known.
            piece = find_piece(knots, starts[i], piece)
            first, last = knots[piece], knots[piece + 1]
            if width <= _THREE_NODES_SUFFICE * (last - first) and change.f.coefficients.shape[2] == 1:
                stop = end_of_run(starts, ends, i, n, first, last)
            if stop > i:
                polynomials = (terms_of(affine, piece, 0), terms_of(affine, piece, 1), terms_of(change.f, piece, 0))
                sags = (sag_within(affine, 0, piece, width), sag_within(affine, 1, piece, width))
                reaches = (change.slopes[piece, 0] * width, change.slopes[piece, 1] * 0.5 * width)
                in_hand = (first, last - first, polynomials)
                for_each(_narrow_terms, stop - i, (unsigned(i), middles, in_hand, sags + reaches, width, terms))
                i = stop
                continue
            _wide_terms(change, (starts[i], middles[i], ends[i]), width, row)
        for term in range(TERMS):
            terms[term, unsigned(i)] = row[term]
        i += 1


@inlined
def _split_one(
    i: int, terms: Floats, inputs: Floats, z: Floats, is_root: bool, innovations: Floats, new: Floats
) -> None:
    left, right = terms[VARIANCES, i], terms[VARIANCES + 1, i]
    inverse = 1.0 / larger(left + right, TINY)
    # The bridge of Z at the midpoint. Each root is taken alone, since their product could underflow.
    bridge = math.sqrt(left) * math.sqrt(1.0 if is_root else right * inverse) * inputs[1, i]
    innovations[i] = fma(left * inverse, inputs[0, i], bridge)
    new[2, i] = fma(right * inverse, inputs[0, i], -bridge)
    new[1, i] = z[i] + innovations[i]
    new[0, i] = terms[RESPONSE, i] + terms[FLOW, i] * new[1, i]


@kernel
def split_changing(
    change: TimeChange,
    times: Any,
    workspace: Workspace,
    n: int,
    width: float,
    is_root: bool,
    terms: Floats,
    known: Floats,
) -> None:
    """Fill the children's innovations, X and Z at the new points, and `terms`.

    `times` has the parents' starts, midpoints and ends, and `width` is that of a child. `known` starts as zeros, with
    a row for each node down to REMEMBERED_DEPTH, or with one row if nothing is to be remembered.
    """
    _fill_terms(change, times, workspace.nodes, n, width, terms, known)
    points, innovations = workspace.points, workspace.innovations[0]
    new = workspace.scratch  # The last lanes overrun, and would spoil the right ends.
    for_each(_split_one, n, (terms, workspace.inputs, points[1], is_root, innovations, new))
    for row in range(2):
        copy(points[row][n:], new[row], n)
    copy(innovations[n:], new[2], n)


@inlined
def stray_changing(
    i: int, terms: Floats, side: int, half: Any, width: float, shifts: Floats, steepness: Floats
) -> None:
    """Fill the shift and the steepness of one half of parent i. `half` has Z at its start, and its innovation."""
    start, innovation = half[0][i], abs(half[1][i])
    variance, flow = terms[VARIANCES + side, i], terms[FLOW, i] + terms[FLOW_RANGE, i]
    # The clock of Z runs at no more than 1 / evenness times its mean rate. With no noise, any clock will do.
    evenness = smaller(variance / (width * terms[RATES + side, i] + TINY), 1.0) if variance > 0.0 else 1.0
    bend = fma(terms[FLOW_SAG, i], abs(start) + innovation, terms[RESPONSE_SAG, i])
    shifts[i] = fma(innovation, fma(flow, 1.0 - evenness, 0.25 * terms[FLOW_RANGE, i]), bend)
    steepness[i] = 2.0 * evenness**2 / larger(flow * flow * variance, LEAST_VARIANCE)
