"""Midpoints in several dimensions when alpha or sigma depends on time: a law for each interval, from its halves.

Innovations here are the increments of the frame's Z. They are whitened at each split.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._linear.quadrature import noise_rule
from ..._linear.splitting import compress, stack_halves
from ..._numerics.algebra import triangularize, triangularize_pivoting
from ..._numerics.elementary import larger, smaller
from ..._numerics.jit import kernel, subroutine
from ..._tables.chebyshev import DEGREE
from ..._tables.piecewise import find_piece, position_in, value_in
from .workspace import Workspace

MOST_NODES = DEGREE + 1
# Row k has the Gauss rule with k + 1 nodes on (0, 1): the nodes, and the square roots of the weights.
GAUSS = np.zeros((MOST_NODES, 2, MOST_NODES))
for _size in range(1, MOST_NODES + 1):
    GAUSS[_size - 1, :, :_size] = noise_rule(_size).T
PRECISION = 1e-13  # A little above rounding.
# k + 1 nodes are exact to rounding on an interval below this share of its piece.
NODES_SUFFICE = PRECISION ** (1 / np.arange(1, MOST_NODES + 1))


class Noise(NamedTuple):
    """dZ = f(t) dW over one block."""

    knots: Floats
    f: Floats  # (pieces, terms, d m)
    flow: Floats  # (pieces, terms, d d)
    factors: Floats  # (2 pieces, d, d): a segment tree of the factors of Z's increments over whole pieces


class Scratch(NamedTuple):
    """The arrays in which the law of one midpoint is worked out."""

    wide: Floats  # A factor, and beside it the columns that it is to take in.
    stack: Floats  # As in `stack_halves`.
    squares: Floats  # The factors of the two halves, the left one as X sees it, and zeros.
    vectors: Floats
    indices: Ints


def new_scratch(dimension: int, noises: int) -> Scratch:
    """Scratch for a d×m noise matrix."""
    d = dimension
    return Scratch(
        wide=np.zeros((d, 2 * d + MOST_NODES * noises)),
        stack=np.zeros((4 * d, 2 * d)),
        squares=np.zeros((4, d, d)),
        vectors=np.zeros((2, 2 * d)),
        indices=np.zeros((2, d), np.int64),
    )


@subroutine
def _add_part(noise: Noise, scratch: Scratch, piece: int, start: float, width: float, factor: Floats) -> None:
    """Add to `factor` the noise of a stretch within one piece."""
    d, length = len(factor), noise.knots[piece + 1] - noise.knots[piece]
    m, size = noise.f.shape[2] // d, 1
    while size < MOST_NODES and width > NODES_SUFFICE[size - 1] * length:
        size += 1
    first, root_width = position_in(noise.knots, piece, start), math.sqrt(width)
    for q in range(size):
        x, weight = first + 2.0 * width / length * GAUSS[size - 1, 0, q], root_width * GAUSS[size - 1, 1, q]
        for i in range(d):
            for j in range(m):
                scratch.wide[i, d + q * m + j] = weight * value_in(noise.f, piece, i * m + j, x)
    _absorb(scratch, size * m, factor)


@subroutine
def _absorb(scratch: Scratch, columns: int, factor: Floats) -> None:
    d = len(factor)
    for i in range(d):
        for j in range(d):
            scratch.wide[i, j] = factor[i, j]
    compress(scratch.wide, d + columns, scratch.indices[0], factor)


@subroutine
def _add_node(noise: Noise, scratch: Scratch, node: int, factor: Floats) -> None:
    d = len(factor)
    for i in range(d):
        for j in range(d):
            scratch.wide[i, d + j] = noise.factors[node, i, j]
    _absorb(scratch, d, factor)


@kernel
def fill_segment_tree(noise: Noise, scratch: Scratch, first: int, stop: int) -> None:
    """Fill factors[first:stop], which must start as zeros, once those after them are filled."""
    pieces = len(noise.f)
    for node in range(stop - 1, first - 1, -1):
        if node >= pieces:
            p = node - pieces
            _add_part(noise, scratch, p, noise.knots[p], noise.knots[p + 1] - noise.knots[p], noise.factors[node])
        else:
            for child in range(2 * node, 2 * node + 2):
                _add_node(noise, scratch, child, noise.factors[node])


@subroutine
def _factor_over(noise: Noise, scratch: Scratch, first: int, start: float, width: float, factor: Floats) -> None:
    """Fill `factor` for Z's increment from `start`, which is in piece `first`."""
    for i in range(len(factor)):
        for j in range(len(factor)):
            factor[i, j] = 0.0
    head = smaller(noise.knots[first + 1] - start, width) if first + 1 < len(noise.f) else width
    _add_part(noise, scratch, first, start, head, factor)
    if head < width:
        last = larger(find_piece(noise.knots, start + width, first), first + 1)
        _add_part(noise, scratch, last, noise.knots[last], larger(width - (noise.knots[last] - start), 0.0), factor)
        low, stop = first + 1 + len(noise.f), last + len(noise.f)
        while low < stop:
            if low & 1:
                _add_node(noise, scratch, low, factor)
            if stop & 1:
                _add_node(noise, scratch, stop - 1, factor)
            low, stop = (low + 1) >> 1, stop >> 1


@subroutine
def _law(noise: Noise, scratch: Scratch, piece: int, start: float, middle: float, width: float, is_root: bool) -> int:
    """Leave the halves' factors and the rotation on the scratch, and return the rank of the parent's innovation."""
    left, right = scratch.squares[0], scratch.squares[1]
    seen, nothing = scratch.squares[2], scratch.squares[3]
    d = len(left)
    _factor_over(noise, scratch, piece, start, width, left)
    piece = find_piece(noise.knots, middle, piece)
    if not is_root:
        _factor_over(noise, scratch, piece, middle, width, right)
    # Coefficients refer to the Cholesky factor of X at the new point, not of Z.
    x = position_in(noise.knots, piece, middle)
    for i in range(d):
        for j in range(d):
            seen[i, j] = 0.0
        for k in range(d):
            flow = value_in(noise.flow, piece, i * d + k, x)
            for j in range(k + 1):
                seen[i, j] += flow * left[k, j]
    stack_halves(nothing if is_root else left, nothing if is_root else right, seen, scratch.stack)
    rank = triangularize_pivoting(scratch.stack, 4 * d, 2 * d, d, scratch.indices[1])
    triangularize(scratch.stack, 4 * d, 2 * d, d, d, rank, scratch.indices[0])
    return rank


@kernel
def split(
    noise: Noise,
    scratch: Scratch,
    workspace: Workspace,
    times: Floats,
    order: Ints,
    n: int,
    width: float,
    is_root: bool,
) -> None:
    """Fill the children's innovations and energies, and Z at the new points, for the parents in `order`, of n."""
    d, stack = len(workspace.innovations), scratch.stack
    given, halves = scratch.vectors[0], scratch.vectors[1]
    taken, pivots = scratch.indices[0], scratch.indices[1]
    place, time = -1, 0.0
    piece, rank = 0, 0
    for i in order:
        if workspace.places[i] != place or times[i] != time:  # Neighbours in `order` mostly share their law.
            place = workspace.places[i]
            time = times[i]
            piece = find_piece(noise.knots, times[i], piece)
            rank = _law(noise, scratch, piece, times[i], times[n + i], width, is_root)
        for j in range(rank):
            rest = workspace.inputs[pivots[j], i]
            for k in range(j):
                rest -= stack[pivots[j], k] * given[k]
            given[j] = rest / stack[pivots[j], j]
        columns = rank
        for j in range(d):
            if taken[j] >= 0:
                given[columns] = workspace.inputs[d + j, i]
                columns += 1
        for j in range(2 * d):
            total = 0.0
            for k in range(columns):
                total += stack[2 * d + j, k] * given[k]
            halves[j] = total
        for side in range(1 if is_root else 2):
            energy = 0.0
            for j in range(d):
                total = 0.0
                for k in range(j + 1):
                    total += scratch.squares[side, j, k] * halves[side * d + k]
                workspace.innovations[j, side * n + i] = total
                energy += halves[side * d + j] ** 2
            workspace.energy[side * n + i] = math.sqrt(energy)
        for j in range(d):
            workspace.points[d + j, n + i] = workspace.points[d + j, i] + workspace.innovations[j, i]
