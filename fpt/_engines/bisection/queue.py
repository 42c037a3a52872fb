"""The queue of undecided intervals for a batch of paths, served a class at a time.

Intervals of one depth lie together, sorted by path and then by time. A class that outgrows the workspace is served in
parts, depth first, so that memory stays bounded. Parts end between paths unless one path alone is too large, so what
happens to a path does not depend on the others. Even and odd depths have a half of the arrays each, so that children
never overwrite their parents.
"""

from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._linear.blocks import DEPTH
from ..._numerics.algebra import copy
from ..._numerics.elementary import smaller
from ..._numerics.jit import inlined, kernel
from ..._numerics.lanes import LANE_GROUP, for_each
from ..search.batch import Batch
from .compress import orders_for_target, store_kept
from .geometry import OUTSIDE
from .shares import paired, share_above
from .triage import BlockSearch, sift
from .workspace import SplitClass, Workspace, class_on

_DEPTH, _BEGIN, _END = range(3)
_CLASSES, _ADMITTED = range(2)
# For whole groups of lanes, and some more, which keeps rows from fighting over the same few cache lines.
_PADDING = LANE_GROUP + 12


class Queue(NamedTuple):
    reals: Floats  # The rows of the left ends, of the right ends, and of the innovations.
    paths: Ints
    places: Ints
    classes: Ints  # A stack of (depth, begin, end).
    cursor: Ints  # The height of that stack, and how many paths have had their root drawn.
    capacity: int
    orders: np.ndarray | None  # For `store_kept`.


def new_queue(capacity: int, workspace: Workspace) -> Queue:
    """An empty queue. Most of its memory is never touched."""
    size = 2 * (capacity * (DEPTH + 2) + _PADDING)
    reals = np.empty((2 * len(workspace.points) + len(workspace.innovations), size))
    paths, places = np.empty((2, size), np.int64)
    classes, cursor = np.zeros((DEPTH + 2, 3), np.int64), np.zeros(2, np.int64)
    orders = orders_for_target()
    return Queue(
        reals=reals, paths=paths, places=places, classes=classes, cursor=cursor, capacity=capacity, orders=orders
    )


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


@inlined
def next_class(queue: Queue, search: BlockSearch, batch: Batch) -> tuple[int, int, int]:
    """The depth of the children of the next class, where it begins in the queue, and its size, which is 0 when done."""
    if queue.cursor[_CLASSES] == 0:
        first, begin = queue.cursor[_ADMITTED], _free_from(queue, -1)
        n, d = smaller(queue.capacity, len(search.alive) - first), batch.states.shape[1]
        queue.cursor[_ADMITTED] += n
        for i in range(n):
            row = search.alive[first + i]
            queue.paths[begin + i], queue.places[begin + i] = batch.first + row, 0
            for k in range(d):
                queue.reals[k, begin + i], queue.reals[k - d, begin + i] = batch.states[row, k], 0.0
        return 0, begin, n

    top = queue.classes[queue.cursor[_CLASSES] - 1]
    depth, begin = top[_DEPTH] + 1, top[_BEGIN]
    n = _part_size(queue.paths[begin : top[_END]], queue.capacity)
    top[_BEGIN] += n
    queue.cursor[_CLASSES] -= top[_BEGIN] == top[_END]
    return depth, begin, n


@inlined
def _free_from(queue: Queue, depth: int) -> int:
    """Where a new class of this depth begins."""
    for height in range(queue.cursor[_CLASSES] - 1, -1, -1):
        if (queue.classes[height, _DEPTH] ^ depth) & 1 == 0:
            return queue.classes[height, _END]
    return (depth & 1) * (len(queue.paths) >> 1)


@inlined
def class_in(queue: Queue, begin: int, workspace: Workspace, n: int, right_from: int) -> SplitClass:
    """A class that is split where it lies in the queue. Only what is new goes on the workspace, with the innovations
    of the right halves from the column `right_from` on.
    """
    rows, innovations = len(workspace.points), workspace.innovations
    return SplitClass(
        paths=queue.paths[begin:],
        places=queue.places[begin:],
        starts=queue.reals[:rows, begin:],
        middles=workspace.points[:, n:],
        ends=queue.reals[rows : 2 * rows, begin:],
        left_innovations=innovations[:, 0:],
        right_innovations=innovations[:, right_from:],
    )


@inlined
def lay_out(queue: Queue, begin: int, workspace: Workspace, n: int) -> None:
    """Copy a class from the queue to the workspace."""
    rows = len(workspace.points)
    copy(workspace.paths, queue.paths[begin:], n)
    copy(workspace.places, queue.places[begin:], n)
    for k in range(rows):
        copy(workspace.points[k], queue.reals[k][begin:], n)
        copy(workspace.points[k][2 * n :], queue.reals[rows + k][begin:], n)
    for k in range(len(workspace.innovations)):
        copy(workspace.inputs[k], queue.reals[2 * rows + k][begin:], n)


@kernel
def take(queue: Queue, search: BlockSearch, batch: Batch, workspace: Workspace) -> tuple[int, int]:
    """Put the next class on the workspace. Returns the depth of its children and the number of parents, 0 when done."""
    depth, begin, n = next_class(queue, search, batch)
    lay_out(queue, begin, workspace, n)
    return depth, n


@inlined
def _fill_shares(i: int, lefts: Floats, rights: Floats, to_share: float, pairs: np.ndarray) -> None:
    left, right = lefts[i], rights[i]
    pairs[i] = paired(share_above(left * to_share, left < OUTSIDE), share_above(right * to_share, right < OUTSIDE))


@kernel
def put_back(queue: Queue, search: BlockSearch, batch: Batch, workspace: Workspace, depth: int, n: int) -> None:
    """Decide each child on the workspace by its risk, and queue the undecided ones."""
    risks = workspace.risks[0]
    for_each(_fill_shares, n, (risks, risks[n:], 1.0 / search.miss, workspace.share_pairs))
    queue_undecided(queue, search, batch, class_on(workspace, n), workspace, depth, n)


@inlined
def queue_undecided(
    queue: Queue, search: BlockSearch, batch: Batch, split: SplitClass, workspace: Workspace, depth: int, n: int
) -> None:
    """The same for any class, by the `shares` of its children."""
    shares, width = workspace.shares, 1 << (DEPTH - depth)
    if depth == 0:
        for i in range(n):
            shares[2 * i + 1] = 0  # A root has no right half.
            for k in range(batch.states.shape[1]):
                batch.states[split.paths[i] - batch.first, k] = split.middles[k, i]
    if len(search.floors):
        for i in range(n):
            to_floor = search.floors[split.paths[i] - batch.first] - split.places[i]
            shares[2 * i] *= width > to_floor
            shares[2 * i + 1] *= 2 * width > to_floor

    sift(search, batch, split, workspace, depth, n)
    begin = _free_from(queue, depth)
    count = _gather(queue, begin, split, workspace.kept, n, width)
    top = queue.classes[queue.cursor[_CLASSES]]
    top[_DEPTH] = depth
    top[_BEGIN], top[_END] = begin, begin + count
    queue.cursor[_CLASSES] += count > 0


@inlined
def _gather(queue: Queue, begin: int, split: SplitClass, kept: Ints, n: int, width: int) -> int:
    """Copy the kept children to the queue, and count them. The first pass takes all that one dimension has."""
    rows, reals = len(split.starts), queue.reals
    first = (
        (queue.paths, split.paths, split.paths, None),
        (queue.places, split.places, split.places, width),
        (reals[0], split.starts[0], split.middles[0], None),
        (reals[rows], split.middles[0], split.ends[0], None),
        (reals[2 * rows], split.left_innovations[0], split.right_innovations[0], None),
    )
    end = store_kept(queue.orders, first, begin, kept, n)
    for k in range(1, rows):
        starts = (reals[k], split.starts[k], split.middles[k], None)
        ends = (reals[rows + k], split.middles[k], split.ends[k], None)
        store_kept(queue.orders, (starts, ends), begin, kept, n)
    for k in range(1, len(split.left_innovations)):
        innovations = (reals[2 * rows + k], split.left_innovations[k], split.right_innovations[k], None)
        store_kept(queue.orders, (innovations,), begin, kept, n)
    return end - begin
