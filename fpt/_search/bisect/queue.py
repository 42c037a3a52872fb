"""The queue of undecided intervals for a batch of paths, served a class at a time.

Intervals of one level lie together, sorted by path and then by time. A class that outgrows the desk is served in
parts, depth first, so that memory stays bounded. Parts end between paths unless one path alone is too large, so what
happens to a path does not depend on the others.
"""

from typing import NamedTuple

import numpy as np

from boundaries._values import Floats, Ints

from ..._numerics.algebra import copy
from ..._numerics.elementary import larger, smaller
from ..._numerics.jit import inlined, kernel, subroutine
from ..._numerics.philox import draw_coefficients, settlement_draw
from ..batch import PASSAGES, SETTLED, WORK, Batch
from .blocks import DEPTH
from .desk import Desk
from .risk import OUTSIDE, Geometry, assess
from .steady import Levels, split, stray

_WORK_A_CALL = 2**19
_LEVEL, _BEGIN, _END = range(3)
_CLASSES, _ADMITTED = range(2)


class Queue(NamedTuple):
    reals: Floats  # The rows of the left ends, of the right ends, and of the innovations.
    paths: Ints
    places: Ints
    classes: Ints  # A stack of (level, begin, end).
    cursor: Ints  # The height of that stack, and how many paths have had their root drawn.
    capacity: int


class Hunt(NamedTuple):
    """The search of one block. The arrays have a row for each path of the batch."""

    block: int
    cell_level: int  # A passage is located to one interval of this level.
    grace: int  # The place up to which no path can leave.
    miss: float
    process_rows: int
    alive: Ints
    cutoffs: Ints  # Intervals from this place on no longer matter.
    crossings: Ints  # (paths, 2): the ends of the earliest interval known to cross, or −1
    crossing_states: Floats  # (paths, 2, d)


def new_queue(capacity: int, desk: Desk) -> Queue:
    """An empty queue. Most of its memory is never touched."""
    size = 2 * capacity * (DEPTH + 2) + 24
    reals, (paths, places) = (
        np.empty((2 * len(desk.points) + len(desk.innovations), size)),
        np.empty((2, size), np.int64),
    )
    return Queue(reals, paths, places, np.zeros((DEPTH + 2, 3), np.int64), np.zeros(2, np.int64), capacity)


@kernel
def drop_limit(remaining: float, work: int, intervals: int) -> float:
    """The largest risk that may be dropped: a share of what is left of `miss`, which these intervals cannot exhaust."""
    return remaining / larger(32.0 + 0.125 * work, 1.0 * intervals)


@kernel
def take(queue: Queue, hunt: Hunt, batch: Batch, desk: Desk) -> tuple[int, int]:
    """Put the next class on the desk. Returns the level of its children and the number of parents, 0 when done."""
    d, rows = len(desk.innovations), len(desk.points)
    if queue.cursor[_CLASSES] == 0:
        first = queue.cursor[_ADMITTED]
        n = smaller(queue.capacity, len(hunt.alive) - first)
        queue.cursor[_ADMITTED] += n
        for i in range(n):
            row = hunt.alive[first + i]
            desk.paths[i], desk.places[i] = batch.first + row, 0
            hunt.cutoffs[row], hunt.crossings[row, 0] = 1 << DEPTH, -1
            for k in range(hunt.process_rows):
                desk.points[k, i] = batch.states[row, k if k < d else k - d]
        return 0, n

    top = queue.classes[queue.cursor[_CLASSES] - 1]
    begin = top[_BEGIN]
    n = _part_size(queue.paths[begin : top[_END]], queue.capacity)
    top[_BEGIN] += n
    if top[_BEGIN] == top[_END]:
        queue.cursor[_CLASSES] -= 1
    paths, places = queue.paths[begin:], queue.places[begin:]
    for i in range(n):
        desk.paths[i], desk.places[i] = paths[i], places[i]
    for k in range(rows):
        copy(desk.points[k], queue.reals[k][begin:], n)
        copy(desk.points[k][2 * n :], queue.reals[rows + k][begin:], n)
    for k in range(d):
        copy(desk.inputs[k], queue.reals[2 * rows + k][begin:], n)
    return top[_LEVEL] + 1, n


@subroutine
def _part_size(paths: Ints, capacity: int) -> int:
    if len(paths) <= capacity:
        return len(paths)
    size = len(paths) >> 1
    while size > 0 and paths[size] == paths[size - 1]:
        size -= 1
    if size > 0:
        return size
    while size < capacity and paths[size] == paths[0]:
        size += 1
    return size


@kernel
def put_back(queue: Queue, hunt: Hunt, batch: Batch, desk: Desk, level: int, n: int) -> None:
    """Decide each child by its risk, and queue the undecided ones."""
    d, rows = len(desk.innovations), len(desk.points)
    if level == 0:
        for i in range(n):
            for k in range(d):
                batch.states[desk.paths[i] - batch.first, k] = desk.points[k, n + i]
    if level == DEPTH:
        _settle(hunt, batch, desk, n)
    count = _sift(hunt, batch, desk, level, n)
    batch.tally[WORK] += larger(n, 32)
    if count == 0:
        return

    height = queue.cursor[_CLASSES]
    begin = queue.classes[height - 1, _END] if height else 0
    queue.classes[height, _LEVEL], queue.classes[height, _BEGIN], queue.classes[height, _END] = (
        level,
        begin,
        begin + count,
    )
    queue.cursor[_CLASSES] += 1
    kept, paths, places, width = desk.kept, queue.paths[begin:], queue.places[begin:], 1 << (DEPTH - level)
    for j in range(count):
        is_right = kept[j] >= n
        parent = np.uint64(kept[j] - (n if is_right else 0))
        paths[j], places[j] = desk.paths[parent], desk.places[parent] + (width if is_right else 0)
    for k in range(rows):
        _gather(queue.reals[k][begin:], desk.points[k], kept, count)
        _gather(queue.reals[rows + k][begin:], desk.points[k][n:], kept, count)
    for k in range(d):
        _gather(queue.reals[2 * rows + k][begin:], desk.innovations[k], kept, count)


@subroutine
def _gather(target: Floats, source: Floats, indices: Ints, count: int) -> None:
    for j in range(count):
        target[j] = source[np.uint64(indices[j])]


@subroutine
def _settle(hunt: Hunt, batch: Batch, desk: Desk, n: int) -> None:
    """On the last level there is nothing left to refine, so each child crosses or not by a draw."""
    risks = desk.risks[0]
    for j in range(2 * n):
        path, place = desk.paths[j % n], desk.places[j % n] + j // n
        if risks[j] < OUTSIDE:
            batch.tally[SETTLED] += risks[j] > hunt.miss and hunt.grace <= place < hunt.cutoffs[path - batch.first]
            risks[j] = OUTSIDE if settlement_draw(batch.key, hunt.block, path, place) < risks[j] else 0.0


@subroutine
def _sift(hunt: Hunt, batch: Batch, desk: Desk, level: int, n: int) -> int:
    """Drop what the budget allows and whatever follows a point outside. List the rest in `kept`, and count them."""
    width, sides = 1 << (DEPTH - level), 2 if level else 1
    risks, kept, count, stop = desk.risks[0], desk.kept, 0, 0
    while stop < n:
        begin, path = stop, desk.paths[stop]
        while stop < n and desk.paths[stop] == path:
            stop += 1
        row = path - batch.first
        batch.work[row] += stop - begin
        limit = drop_limit(hunt.miss - batch.spent[row], batch.work[row], sides * (stop - begin))
        cutoff, dropped = hunt.cutoffs[row], 0.0
        for k in range(sides * (stop - begin)):
            side = k & (sides - 1)
            parent = begin + (k >> (sides - 1))
            child, place = parent + side * n, desk.places[parent] + side * width
            risk = risks[child] if place + width > hunt.grace else 0.0
            if place >= cutoff:
                break
            kept[count] = child
            if risk == OUTSIDE:
                if level >= hunt.cell_level:
                    _record_crossing(hunt, batch, desk, row, child, n, place, width)
                else:
                    hunt.cutoffs[row] = place + width
                    count += 1
                break
            # Advance only past the live ones: a branch here is mispredicted half the time.
            count += risk > limit
            dropped += 0.0 if risk > limit else risk
        batch.spent[row] += dropped
    return count


@inlined
def _record_crossing(
    hunt: Hunt, batch: Batch, desk: Desk, row: int, child: int, n: int, place: int, width: int
) -> None:
    batch.tally[PASSAGES] += 1
    hunt.cutoffs[row] = place & -(1 << (DEPTH - hunt.cell_level))
    hunt.crossings[row, 0], hunt.crossings[row, 1] = place, place + width
    for k in range(len(desk.innovations)):
        hunt.crossing_states[row, 0, k], hunt.crossing_states[row, 1, k] = (
            desk.points[k, child],
            desk.points[k, child + n],
        )


@kernel
def drain(queue: Queue, hunt: Hunt, batch: Batch, desk: Desk, levels: Levels, geometry: Geometry) -> bool:
    """Serve the queue for a while, when nothing depends on time. Returns whether it is empty."""
    d, stop = len(desk.innovations), batch.tally[WORK] + _WORK_A_CALL // len(desk.innovations)
    while batch.tally[WORK] < stop:
        level, n = take(queue, hunt, batch, desk)
        if n == 0:
            return True
        width, count = 1 << (DEPTH - level), 2 * n if level else n
        for i in range(n):
            desk.nodes[i] = desk.places[i] + width
        draw_coefficients(batch.key, hunt.block, desk.paths, desk.nodes, n, desk.inputs[d:])
        split(levels, level, desk, np.int64(0), n)
        stray(levels, level, desk, np.int64(0), count)
        assess(geometry, desk, n, count, 0.0, level == DEPTH)
        put_back(queue, hunt, batch, desk, level, n)
    return False
