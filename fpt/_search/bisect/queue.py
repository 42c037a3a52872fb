"""The queue of undecided intervals for a batch of paths, served a class at a time.

Intervals of one level lie together, sorted by path and then by time. A class that outgrows the desk is served in
parts, depth first, so that memory stays bounded. Parts end between paths unless one path alone is too large, so what
happens to a path does not depend on the others.
"""

from typing import Any, NamedTuple

import numpy as np

from boundaries._values import Floats, Ints

from ..._numerics.algebra import copy
from ..._numerics.elementary import smaller
from ..._numerics.jit import kernel, subroutine
from ..batch import Batch
from .blocks import DEPTH
from .desk import Desk
from .triage import Hunt, sift

_LEVEL, _BEGIN, _END = range(3)
_CLASSES, _ADMITTED = range(2)


class Queue(NamedTuple):
    reals: Floats  # The rows of the left ends, of the right ends, and of the innovations.
    paths: Ints
    places: Ints
    classes: Ints  # A stack of (level, begin, end).
    cursor: Ints  # The height of that stack, and how many paths have had their root drawn.
    capacity: int


def new_queue(capacity: int, desk: Desk) -> Queue:
    """An empty queue. Most of its memory is never touched."""
    size = 2 * capacity * (DEPTH + 2) + 24
    reals = np.empty((2 * len(desk.points) + len(desk.innovations), size))
    paths, places = np.empty((2, size), np.int64)
    return Queue(reals, paths, places, np.zeros((DEPTH + 2, 3), np.int64), np.zeros(2, np.int64), capacity)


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
    d, rows = len(desk.innovations), len(desk.points)
    if queue.cursor[_CLASSES] == 0:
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

    top = queue.classes[queue.cursor[_CLASSES] - 1]
    level, begin = top[_LEVEL] + 1, top[_BEGIN]
    n = _part_size(queue.paths[begin : top[_END]], queue.capacity)
    top[_BEGIN] += n
    queue.cursor[_CLASSES] -= top[_BEGIN] == top[_END]
    copy(desk.paths, queue.paths[begin:], n)
    copy(desk.places, queue.places[begin:], n)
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

    count, height = sift(hunt, batch, desk, level, n), queue.cursor[_CLASSES]
    begin = queue.classes[height - 1, _END] if height else 0
    copy(desk.paths[n:], desk.paths, n)
    _gather(queue.paths[begin:], desk.paths, desk.kept, count)
    _gather(queue.places[begin:], desk.places, desk.kept, count)
    for k in range(rows):
        _gather(queue.reals[k][begin:], desk.points[k], desk.kept, count)
        _gather(queue.reals[rows + k][begin:], desk.points[k][n:], desk.kept, count)
    for k in range(d):
        _gather(queue.reals[2 * rows + k][begin:], desk.innovations[k], desk.kept, count)
    top = queue.classes[height]
    top[_LEVEL], top[_BEGIN], top[_END] = level, begin, begin + count
    queue.cursor[_CLASSES] += count > 0


@subroutine
def _gather(target: Any, source: Any, indices: np.ndarray, count: int) -> None:
    for i in range(count):
        target[i] = source[indices[i]]
