"""The queue of undecided intervals for a batch of paths, served a class at a time.

Intervals of one depth lie together, sorted by path and then by time. A class that outgrows the workspace is served in
parts, depth first, so that memory stays bounded. Parts end between paths unless one path alone is too large, so what
happens to a path does not depend on the others.
"""

from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._linear.blocks import DEPTH
from ..._numerics.algebra import copy
from ..._numerics.elementary import smaller
from ..._numerics.jit import inlined, kernel, unsigned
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


@inlined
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
            for k in range(d):
                workspace.points[k, i], workspace.inputs[k, i] = batch.states[row, k], 0.0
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
    d, width = len(workspace.innovations), 1 << (DEPTH - depth)
    risks = workspace.risks[0]
    if depth == 0:
        for i in range(n):
            risks[n + i] = 0.0  # A root has no right half.
            for k in range(d):
                batch.states[workspace.paths[i] - batch.first, k] = workspace.points[k, n + i]
    if len(search.floors):
        for i in range(n):
            to_floor = search.floors[workspace.paths[i] - batch.first] - workspace.places[i]
            risks[i] *= width > to_floor
            risks[n + i] *= 2 * width > to_floor

    count, height = sift(search, batch, workspace, depth, n), queue.cursor[_CLASSES]
    begin = queue.classes[height - 1, _END] if height else 0
    _gather(queue, begin, workspace, n, width, count)
    top = queue.classes[height]
    top[_DEPTH] = depth
    top[_BEGIN], top[_END] = begin, begin + count
    queue.cursor[_CLASSES] += count > 0


@inlined
def _gather(queue: Queue, begin: int, workspace: Workspace, n: int, width: int, count: int) -> None:
    """Copy the kept children to the queue. The first pass takes all that one dimension has, and renumbers `kept`."""
    rows, kept = len(workspace.points), workspace.kept
    paths, places = queue.paths[begin:], queue.places[begin:]
    lefts, rights = queue.reals[0][begin:], queue.reals[rows][begin:]
    starts, ends = workspace.points[0], workspace.points[0][n:]
    queued, innovations = queue.reals[2 * rows][begin:], workspace.innovations[0]
    for i in range(count):
        parent, is_right = unsigned(kept[i] >> 1), -np.int64(kept[i] & 1)
        kept[i] = child = parent + unsigned(is_right & n)
        paths[i], places[i] = workspace.paths[parent], workspace.places[parent] + (is_right & width)
        lefts[i], rights[i] = starts[child], ends[child]
        queued[i] = innovations[child]
    for k in range(1, rows):
        lefts, rights = queue.reals[k][begin:], queue.reals[rows + k][begin:]
        starts, ends = workspace.points[k], workspace.points[k][n:]
        for i in range(count):
            lefts[i], rights[i] = starts[kept[i]], ends[kept[i]]
    for k in range(1, len(workspace.innovations)):
        queued, innovations = queue.reals[2 * rows + k][begin:], workspace.innovations[k]
        for i in range(count):
            queued[i] = innovations[kept[i]]
