"""Paths that each draw a uniform number, and end where their survival falls to it.

The propagators of a window of pieces are multiplied in pairs, up a binary tree. A path takes the longest product that
it survives, so it crosses a window in one step, and finds its end in a number that grows as the logarithm.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._numerics.elementary import FRACTION_BITS, unit_fraction
from ..._numerics.jit import inlined, kernel
from ..._numerics.masks import lowest_bit
from ..._numerics.philox import RECORDED_TRAINS, random_words, stream_key
from ..._numerics.vectors import NODE_COUNT, filled, lane, load, store
from ..events.event_log import EVENT
from .input_pieces import Pieces
from .piece_table import ROOT_POWERS, PieceTable

LEAST_ORDER = NODE_COUNT
_WALKER = np.dtype(
    [
        ("wake", float),  # When it starts next, if it is not under way.
        ("uniform", float),
        ("density", float),  # At its latest event.
        ("index", np.int64),  # Of its random numbers.
        ("events", np.int64),
        ("is_under_way", np.bool_),
    ],
    align=True,
)
_BYTES_A_WINDOW = 2**22
_EVENTS_A_CALL = 2**13  # Far more than the pieces of a window.
_TERMS = int(ROOT_POWERS.max()) + 1
_MOST_ITERATIONS, _LAST_CHANGE = 60, 1e-7  # Of the search for an end, in shares of a piece.


class Walkers(NamedTuple):
    """`states` has the state of each that is under way. After an event it rests for `dead_time`."""

    key: int
    dead_time: float
    records: np.ndarray  # Of _WALKER.
    states: Floats


class Window(NamedTuple):
    """Node 1 is the whole window, node i is made of 2 i and 2 i + 1, and the later half of the nodes are the pieces."""

    edges: Floats
    products: Floats
    leaves: Floats


class _Scratch(NamedTuple):
    state: Floats
    polynomial: Floats
    events: np.ndarray  # Of EVENT.
    place: np.ndarray  # The row at which the kernel goes on.


def new_walkers(key: int, indices: range, starts: Floats | float, dead_time: float, order: int) -> Walkers:
    """One for each index."""
    records = np.zeros(len(indices), _WALKER)
    records["index"], records["wake"] = np.arange(indices.start, indices.stop), starts
    return Walkers(key=key, dead_time=dead_time, records=records, states=np.zeros((len(indices), order)))


def windows(table: PieceTable, pieces: Pieces) -> Iterator[Window]:
    """Each overwrites the one before."""
    order, size = table.order, table.terms.shape[1]
    width = 2 ** max(int(math.log2(_BYTES_A_WINDOW / (table.terms.itemsize * (size + order**2)))), 1)
    leaves, products = np.empty((width, size // order, order)), np.empty((width, order, order))
    for first in range(0, len(pieces.means), width):
        edges = pieces.edges[first : first + width + 1]
        table.matrices(pieces, slice(first, first + width), leaves[: len(edges) - 1])
        leaves[len(edges) - 1 :, :order] = np.eye(order)
        below = leaves[:, :order]
        while len(below) > 1:
            below = np.matmul(below[::2], below[1::2], out=products[len(below) // 2 : len(below)])
        yield Window(edges=edges, products=products, leaves=leaves)


def cross(walkers: Walkers, window: Window) -> Iterator[np.ndarray]:
    """Take the walkers to the end of the window, and yield their events in a buffer that is used again."""
    scratch = _Scratch(
        state=np.empty(walkers.states.shape[1]),
        polynomial=np.empty(_TERMS),
        events=np.empty(_EVENTS_A_CALL, EVENT),
        place=np.zeros(1, np.int64),
    )
    while scratch.place[0] < len(walkers.records):
        yield scratch.events[: _walk(walkers, window, ROOT_POWERS, scratch)]


@inlined
def _survives(state: Floats, matrix: Floats, uniform: float, scratch: Floats) -> bool:
    """If the survival stays above the uniform number, the state is multiplied by the matrix."""
    order = len(state)
    last = order - NODE_COUNT
    # Two vectors of columns at a time keep the adders busy. The last may overlap the one before.
    for first in range(0, order, 2 * NODE_COUNT):
        left, right = min(first, last), min(first + NODE_COUNT, last)
        lefts, rights = filled(0.0), filled(0.0)
        for i in range(order):
            lefts, rights = lefts + load(matrix[i, left:]) * state[i], rights + load(matrix[i, right:]) * state[i]
        if first == 0 and lane(lefts, 0) <= uniform:
            return False
        store(scratch[left:], lefts)
        store(scratch[right:], rights)
    for first in range(0, order, NODE_COUNT):
        store(state[min(first, last) :], load(scratch[min(first, last) :]))
    return True


@inlined
def _start(state: Floats, leaf: Floats, share: float) -> None:
    """The state at the end of a piece, of a path that starts at this share of it."""
    order, variable = len(state), 2.0 * share - 1.0
    for first in range(0, order, NODE_COUNT):
        column, total = min(first, order - NODE_COUNT), filled(0.0)
        for row in range((len(leaf) + order) // 2 - 1, order - 1, -1):
            total = total * variable + load(leaf[row, column:])
        store(state[column:], total)


@inlined
def _end(state: Floats, leaf: Floats, uniform: float, powers: Ints, polynomial: Floats) -> tuple[float, float]:
    """The share of a piece at which the survival falls to the uniform number, and how fast it falls there."""
    points = (len(leaf) - len(state)) // 2
    for power in range(_TERMS):
        polynomial[power] = 0.0
    drop = 0.0
    for point in range(points):
        row, coefficient = leaf[len(leaf) - points + point], 0.0
        for i in range(len(state)):
            coefficient += row[i] * state[i]
        polynomial[powers[point]] = coefficient
        drop -= coefficient if point else 0.0
    polynomial[0] -= uniform
    low, high, share, fall = 0.0, 1.0, polynomial[0] / drop, 0.0
    if not 0.0 < share < 1.0:
        share = 0.5
    for _ in range(_MOST_ITERATIONS):
        root, value, slope = math.sqrt(share), 0.0, 0.0
        for power in range(_TERMS - 1, -1, -1):
            slope, value = slope * root + value, value * root + polynomial[power]
        if value > 0.0:
            low = share
        else:
            high = share
        fall, earlier = -0.5 * slope / root, share
        share += value / fall
        if not low <= share <= high:
            share = 0.5 * (low + high)
        if abs(share - earlier) < _LAST_CHANGE:
            break
    return share, fall


@inlined
def _piece_at(edges: Floats, time: float) -> int:
    low, high = 0, len(edges) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if edges[middle] <= time:
            low = middle
        else:
            high = middle
    return low


@inlined
def _last_piece(state: Floats, window: Window, piece: int, uniform: float, scratch: Floats) -> int:
    """From the beginning of a piece, move to that of the one in which the path ends, or to the end of the window."""
    width = len(window.leaves)
    tallest = lowest_bit(width)
    while piece < len(window.edges) - 1 and tallest >= 0:
        height = min(lowest_bit(width + piece), tallest)
        matrix = window.products[(width + piece) >> height] if height else window.leaves[piece]
        if _survives(state, matrix, uniform, scratch):
            piece += 1 << height
        else:
            tallest = height - 1
    return piece


@kernel
def _walk(walkers: Walkers, window: Window, powers: Ints, scratch: _Scratch) -> int:
    """It returns the number of events, when all have crossed or the buffer may be too short for one more row."""
    edges, count, key = window.edges, 0, stream_key(walkers.key, RECORDED_TRAINS, 0, 0)
    for row in range(scratch.place[0], len(walkers.records)):
        if count + len(edges) > len(scratch.events):
            return count
        scratch.place[0] = row + 1
        walker, state, piece = walkers.records[row], walkers.states[row], 0
        # No two events of a path are in one piece.
        for _ in range(len(edges)):
            if not walker.is_under_way:
                if walker.wake >= edges[-1]:
                    break
                piece = _piece_at(edges, walker.wake)
                _start(state, window.leaves[piece], (walker.wake - edges[piece]) / (edges[piece + 1] - edges[piece]))
                bits = random_words(key, walker.index, walker.events)[0]
                walker.uniform, walker.is_under_way = unit_fraction(bits & FRACTION_BITS), True
                piece += 1
            piece = _last_piece(state, window, piece, walker.uniform, scratch.state)
            if piece >= len(edges) - 1:
                break
            share, fall = _end(state, window.leaves[piece], walker.uniform, powers, scratch.polynomial)
            length = edges[piece + 1] - edges[piece]
            event = scratch.events[count]
            event.row, event.time = row, edges[piece] + share * length
            walker.wake, walker.density = event.time + walkers.dead_time, fall / length
            walker.events, walker.is_under_way = walker.events + 1, False
            count += 1
    return count
