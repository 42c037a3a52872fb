"""The queue of undecided intervals for a batch of paths, served a class at a time.

Intervals of one depth lie together, sorted by path and then by time. A class that outgrows the workspace is served in
parts, depth first, so that memory stays bounded. Parts end between paths unless one path alone is too large, so what
happens to a path does not depend on the others.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._linear.blocks import DEPTH
from ..._numerics.algebra import copy
from ..._numerics.elementary import smaller
from ..._numerics.jit import kernel, subroutine
from ..search.batch import Batch
from .triage import BlockSearch, sift
from .workspace import Workspace

_DEPTH, _BEGIN, _END = range(3)
_CLASSES, _ADMITTED = range(2)
_PADDING = 24  # Keeps rows from fighting over the same few cache lines.


class Queue(NamedTuple):
    reals: Floats  # The rows of the left ends, of the right ends, and of the innovations.
    paths: Ints
    places: Ints
    classes: Ints  # A stack of (depth, begin, end).
    cursor: Ints  # The height of that stack, and how many paths have had their root drawn.
    capacity: int


def new_queue(capacity: int, workspace: Workspace) -> Queue:
    """An empty queue. Most of its memory is never touched."""
    size = 2 * capacity * (DEPTH + 2) + _PADDING
    reals = np.empty((2 * len(workspace.points) + len(workspace.innovations), size))
    paths, places = np.empty((2, size), np.int64)
    classes, cursor = np.zeros((DEPTH + 2, 3), np.int64), np.zeros(2, np.int64)
    return Queue(reals=reals, paths=paths, places=places, classes=classes, cursor=cursor, capacity=capacity)


@subroutine
def _part_size(paths: Ints, capacity: int) -> int:
    """How many of these intervals to serve now."""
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
def take(queue: Queue, search: BlockSearch, batch: Batch, workspace: Workspace) -> tuple[int, int]:
    """Put the next class on the workspace. Returns the depth of its children and the number of parents, 0 when done."""
    d, rows = len(workspace.innovations), len(workspace.points)
    if queue.cursor[_CLASSES] == 0:
        first = queue.cursor[_ADMITTED]
        n = smaller(queue.capacity, len(search.alive) - first)
        queue.cursor[_ADMITTED] += n
        for i in range(n):
            row = search.alive[first + i]
            workspace.paths[i], workspace.places[i] = batch.first + row, 0
            search.cutoffs[row], search.crossings[row, 0] = 1 << DEPTH, -1
            for k in range(d):
                workspace.points[k, i] = batch.states[row, k]
        return 0, n

    top = queue.classes[queue.cursor[_CLASSES] - 1]
    depth, begin = top[_DEPTH] + 1, top[_BEGIN]
    n = _part_size(queue.paths[begin : top[_END]], queue.capacity)
    top[_BEGIN] += n
    queue.cursor[_CLASSES] -= top[_BEGIN] == top[_END]
    copy(workspace.paths, queue.paths[begin:], n)
    copy(workspace.places, queue.places[begin:], n)
    for k in range(rows):
        copy(workspace.points[k], queue.reals[k][begin:], n)
        copy(workspace.points[k][2 * n :], queue.reals[rows + k][begin:], n)
    for k in range(d):
        copy(workspace.inputs[k], queue.reals[2 * rows + k][begin:], n)
    return depth, n


@kernel
def put_back(queue: Queue, search: BlockSearch, batch: Batch, workspace: Workspace, depth: int, n: int) -> None:
    """Decide each child on the workspace by its risk, and queue the undecided ones."""
    d, rows = len(workspace.innovations), len(workspace.points)
    risks = workspace.risks[0]
    if depth == 0:
        for i in range(n):
            risks[n + i] = 0.0  # A root has no right half.
            for k in range(d):
                batch.states[workspace.paths[i] - batch.first, k] = workspace.points[k, n + i]
    width, right_places = 1 << (DEPTH - depth), workspace.places[n:]
    for i in range(n):
        right_places[i] = workspace.places[i] + width
    if search.grace:
        for j in range(2 * n):
            risks[j] *= workspace.places[j] + width > search.grace

    count, height = sift(search, batch, workspace, depth, n), queue.cursor[_CLASSES]
    begin = queue.classes[height - 1, _END] if height else 0
    copy(workspace.paths[n:], workspace.paths, n)
    _gather(queue.paths[begin:], workspace.paths, workspace.kept, count)
    _gather(queue.places[begin:], workspace.places, workspace.kept, count)
    for k in range(rows):
        _gather(queue.reals[k][begin:], workspace.points[k], workspace.kept, count)
        _gather(queue.reals[rows + k][begin:], workspace.points[k][n:], workspace.kept, count)
    for k in range(d):
        _gather(queue.reals[2 * rows + k][begin:], workspace.innovations[k], workspace.kept, count)
    top = queue.classes[height]
    top[_DEPTH] = depth
    top[_BEGIN], top[_END] = begin, begin + count
    queue.cursor[_CLASSES] += count > 0


@subroutine
def _gather(target: Any, source: Any, indices: np.ndarray, count: int) -> None:
    for i in range(count):
        target[i] = source[indices[i]]
