"""The queue of undecided intervals for a batch of paths, served a class at a time.

Intervals of one level lie together, sorted by path and then by time. A class that outgrows the desk is served in
parts, depth first, so that memory stays bounded. Parts end between paths unless one path alone is too large, so what
happens to a path does not depend on the others.
"""

from typing import Any, NamedTuple

import numpy as np

from boundaries._values import Floats, Ints

from ..._numerics.algebra import copy
from ..._numerics.elementary import larger, smaller
from ..._numerics.jit import inlined, kernel, subroutine
from ..._numerics.philox import settlement_draw
from ..batch import PASSAGES, SETTLED, WORK, Batch
from .blocks import DEPTH
from .desk import Desk
from .risk import OUTSIDE
from .triage import GROUP, pack, run_length, triage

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
    alive: Ints
    cutoffs: Ints  # Intervals from this place on no longer matter.
    crossings: Ints  # (paths, 2): the ends of the earliest interval known to cross, or −1
    crossing_states: Floats  # (paths, 2, d)


def new_queue(capacity: int, desk: Desk) -> Queue:
    """An empty queue. Most of its memory is never touched."""
    size = (6 * capacity + 8 * GROUP) * (DEPTH + 2) + 24
    reals = np.empty((2 * len(desk.points) + len(desk.innovations), size))
    paths, places = np.empty((2, size), np.int64)
    return Queue(reals, paths, places, np.zeros((DEPTH + 2, 3), np.int64), np.zeros(2, np.int64), capacity)


@kernel
def drop_limit(remaining: float, work: int, intervals: int) -> float:
    """The largest risk that may be dropped: a share of what is left of `miss`, which these intervals cannot exhaust."""
    return remaining / larger(32.0 + 0.125 * work, 1.0 * intervals)


@inlined
def next_level(queue: Queue) -> int:
    """The level of the next class's children."""
    height = queue.cursor[_CLASSES]
    return queue.classes[height - 1, _LEVEL] + 1 if height else 0


@inlined
def pop(queue: Queue) -> tuple[int, int]:
    """Take the next class of intervals, which stay where they are for now. Returns where that is, and their number."""
    top = queue.classes[queue.cursor[_CLASSES] - 1]
    begin = top[_BEGIN]
    n = _part_size(queue.paths[begin : top[_END]], queue.capacity)
    top[_BEGIN] += n
    if top[_BEGIN] == top[_END]:
        queue.cursor[_CLASSES] -= 1
    return begin, n


@inlined
def free_from(queue: Queue) -> int:
    """Where the queued intervals end."""
    height = queue.cursor[_CLASSES]
    return queue.classes[height - 1, _END] if height else 0


@inlined
def push(queue: Queue, level: int, begin: int, count: int) -> None:
    """Queue the intervals that have been written from `begin` on."""
    top = queue.classes[queue.cursor[_CLASSES]]
    top[_LEVEL], top[_BEGIN], top[_END] = level, begin, begin + count
    queue.cursor[_CLASSES] += count > 0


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
def take(queue: Queue, hunt: Hunt, batch: Batch, desk: Desk) -> tuple[int, int]:
    """Put the next class on the desk. Returns the level of its children and the number of parents, 0 when done."""
    d, rows, level = len(desk.innovations), len(desk.points), next_level(queue)
    if level == 0:
        first = queue.cursor[_ADMITTED]
        n = smaller(queue.capacity, len(hunt.alive) - first)
        queue.cursor[_ADMITTED] += n
        for i in range(n):
            row = hunt.alive[first + i]
            desk.paths[i], desk.places[i] = batch.first + row, 0
            hunt.cutoffs[row], hunt.crossings[row, 0] = 1 << DEPTH, -1
            for k in range(d):
                desk.points[k, i] = batch.states[row, k]
        return 0, n

    begin, n = pop(queue)
    paths, places = queue.paths[begin:], queue.places[begin:]
    for i in range(n):
        desk.paths[i], desk.places[i] = paths[i], places[i]
    for k in range(rows):
        copy(desk.points[k], queue.reals[k][begin:], n)
        copy(desk.points[k][2 * n :], queue.reals[rows + k][begin:], n)
    for k in range(d):
        copy(desk.inputs[k], queue.reals[2 * rows + k][begin:], n)
    return level, n


@kernel
def put_back(queue: Queue, hunt: Hunt, batch: Batch, desk: Desk, level: int, n: int) -> None:
    """Decide each child on the desk by its risk, and queue the undecided ones."""
    d, rows, risks = len(desk.innovations), len(desk.points), desk.risks[0]
    if level == 0:
        for i in range(n):
            risks[n + i] = 0.0  # A root has no right half.
            for k in range(d):
                batch.states[desk.paths[i] - batch.first, k] = desk.points[k, n + i]
    width, right_places = 1 << (DEPTH - level), desk.places[n:]
    for i in range(n):
        right_places[i] = desk.places[i] + width
    if hunt.grace:
        for j in range(2 * n):
            risks[j] *= desk.places[j] + width > hunt.grace
    if level == DEPTH:
        _settle(hunt, batch, desk, n)

    for k in range(sift(hunt, batch, desk, desk.paths, desk.places, risks, risks[n:], level, n)):
        parent, side = desk.crossed[k] >> 1, desk.crossed[k] & 1
        ends, child = hunt.crossing_states[desk.paths[parent] - batch.first], parent + side * n
        for i in range(d):
            ends[0, i], ends[1, i] = desk.points[i, child], desk.points[i, child + n]

    begin, keep = free_from(queue), desk.keep
    count = pack_row(queue.paths[begin:], desk.paths, desk.paths, keep, n)
    pack_row(queue.places[begin:], desk.places, right_places, keep, n)
    for k in range(rows):
        points = desk.points[k]
        pack_row(queue.reals[k][begin:], points, points[n:], keep, n)
        pack_row(queue.reals[rows + k][begin:], points[n:], points[2 * n :], keep, n)
    for k in range(d):
        pack_row(queue.reals[2 * rows + k][begin:], desk.innovations[k], desk.innovations[k][n:], keep, n)
    push(queue, level, begin, count)


@subroutine
def pack_row(target: Any, lefts: Any, rights: Any, keep: np.ndarray, n: int) -> int:
    """Write the kept children in the order of time, and count them."""
    count = 0
    for start in range(0, n, GROUP // 2):
        count = pack(target, count, lefts, rights, keep, start)
    return count


@subroutine
def _settle(hunt: Hunt, batch: Batch, desk: Desk, n: int) -> None:
    """On the last level there is nothing left to refine, so each child crosses or not by a draw."""
    risks = desk.risks[0]
    for j in range(2 * n):
        path, place = desk.paths[j % n], desk.places[j]
        if risks[j] < OUTSIDE:
            batch.tally[SETTLED] += risks[j] > hunt.miss and place < hunt.cutoffs[path - batch.first]
            risks[j] = OUTSIDE if settlement_draw(batch.key, hunt.block, path, place) < risks[j] else 0.0


@subroutine
def sift(
    hunt: Hunt, batch: Batch, desk: Desk, paths: Ints, places: Ints, lefts: Floats, rights: Floats, level: int, n: int
) -> int:
    """Drop what the budget allows and whatever follows a point outside, and mark the rest in `keep`.

    Lists in `crossed`, as 2 parent + side, the children that now bracket a passage, and returns their number.
    """
    width, cell, start, crossings = 1 << (DEPTH - level), 1 << (DEPTH - hunt.cell_level), 0, 0
    while start < n:
        size, row = smaller(run_length(paths, start), n - start), np.uint64(paths[np.uint64(start)] - batch.first)
        cutoff, limit = hunt.cutoffs[row], drop_limit(hunt.miss - batch.spent[row], batch.work[row], 2 * GROUP)
        outside, dropped = triage(lefts, rights, places, desk.keep, start, size, cutoff, limit)
        batch.spent[row] += dropped
        batch.work[row] += size
        child = np.uint64(2 * start + outside)
        place = places[child >> np.uint64(1)] + (outside & 1) * width
        is_outside = (outside < 2 * GROUP) & (place < cutoff)
        if width > cell:
            hunt.cutoffs[row], desk.keep[child] = (place + width if is_outside else cutoff), -np.int8(is_outside)
        elif is_outside:
            hunt.cutoffs[row], hunt.crossings[row, 0], hunt.crossings[row, 1] = place & -cell, place, place + width
            desk.crossed[crossings] = child
            crossings += 1
        start += size
    for j in range(2 * GROUP):
        desk.keep[2 * n + j] = 0
    batch.tally[PASSAGES] += crossings
    batch.tally[WORK] += larger(n, 32)
    return crossings
