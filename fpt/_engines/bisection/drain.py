"""Serving the queue without leaving compiled code. There is a kernel for each kind of problem, so that a first call
compiles only what it needs.

Each serves the queue for so much `work`, and returns as `take` does, or with PAUSED for the size if there is more. Each
leaves to Python a class of the last depth, and the roots of subtrees.
"""

import numpy as np

from ..._linear.blocks import DEPTH
from ..._numerics.jit import inlined, kernel
from ..._numerics.lanes import for_each
from ..._numerics.philox import draw_coefficients
from ..search.batch import WORK, Batch
from .geometry import Geometry
from .moving_corridor import (
    CALLED,
    LOWER,
    UPPER,
    Moving,
    assess_moving,
    follow_functions,
    move_changing,
    move_steadily,
    start_roots,
)
from .queue import Queue, put_back, take
from .risk import assess
from .steady import DepthLaws, split, stray
from .still_corridor import Corridor, assess_still, split_steady, steady_terms
from .time_change import TimeChange
from .triage import BlockSearch
from .workspace import Workspace

PAUSED = -1


@inlined
def _draw(search: BlockSearch, batch: Batch, workspace: Workspace, depth: int, n: int) -> bool:
    """Draw the coefficients of a class, unless the queue is empty or the class is for Python."""
    is_below = len(search.streams) > 0
    if n == 0 or depth > DEPTH or (is_below and depth == 0):
        return False
    width, streams = 1 << (DEPTH - depth), workspace.paths[n if is_below else 0 :]
    for i in range(n):
        workspace.nodes[i] = workspace.places[i] + width
    if is_below:
        for i in range(n):
            streams[i] = search.streams[workspace.paths[i]]
    coefficients = workspace.inputs[len(workspace.innovations) :]
    draw_coefficients(batch.key, search.block, streams, workspace.nodes, n, coefficients)
    return True


@kernel
def drain(
    queue: Queue,
    search: BlockSearch,
    batch: Batch,
    workspace: Workspace,
    laws: DepthLaws,
    geometry: Geometry,
    work: int,
) -> tuple[int, int]:
    """For any region, when nothing depends on time."""
    stop = batch.tally[WORK] + work
    first_row = np.int64(0).item()  # Not a literal, for which numba would compile the callees again.
    while batch.tally[WORK] < stop:
        depth, n = take(queue, search, batch, workspace)
        if not _draw(search, batch, workspace, depth, n):
            return depth, n
        count = 2 * n if depth else n
        split(laws, depth, workspace, first_row, n)
        stray(laws, depth, workspace, first_row, count)
        assess(geometry, workspace, n, count, 0.0)
        put_back(queue, search, batch, workspace, depth, n)
    return 0, PAUSED


@kernel
def drain_corridor(
    queue: Queue,
    search: BlockSearch,
    batch: Batch,
    workspace: Workspace,
    laws: DepthLaws,
    corridor: Corridor,
    work: int,
) -> tuple[int, int]:
    """For one dimension, when nothing depends on time."""
    stop, points = batch.tally[WORK] + work, workspace.points[0]
    while batch.tally[WORK] < stop:
        depth, n = take(queue, search, batch, workspace)
        if not _draw(search, batch, workspace, depth, n):
            return depth, n
        split_steady(laws, depth, workspace, 0, n)
        terms, steepness = steady_terms(laws, depth, corridor.confidence)
        children = (points, points[n:], workspace.innovations[0])
        for_each(assess_still, 2 * n, (corridor, children, terms, steepness, workspace.risks[0]))
        put_back(queue, search, batch, workspace, depth, n)
    return 0, PAUSED


@kernel
def drain_moving(
    queue: Queue,
    search: BlockSearch,
    batch: Batch,
    workspace: Workspace,
    laws: DepthLaws | None,
    change: TimeChange | None,
    corridor: Corridor,
    moving: Moving,
    work: int,
) -> tuple[int, int]:
    """For one dimension, when something does. One of `laws` and `change` is None, and numba leaves out its code.

    If a level has to be called, it pauses in the middle of each class, and says so in `moving.pending`.
    """
    stop, is_called = batch.tally[WORK] + work, moving.kinds[LOWER] == CALLED or moving.kinds[UPPER] == CALLED
    depth, n = moving.pending[0], moving.pending[1]
    while True:
        if n:
            assess_moving(moving, corridor, workspace, n)
            put_back(queue, search, batch, workspace, depth, n)
            moving.pending[1] = 0
        if batch.tally[WORK] >= stop:
            return 0, PAUSED
        depth, n = take(queue, search, batch, workspace)
        if not _draw(search, batch, workspace, depth, n):
            return depth, n
        if depth == 0:
            start_roots(moving, workspace, n)
        follow_functions(moving, depth, workspace, n)
        if laws is not None:
            move_steadily(moving, laws, corridor, depth, workspace, n)
        if change is not None:
            move_changing(moving, change, depth, workspace, n)
        if is_called:
            moving.pending[0], moving.pending[1] = depth, n
            return 0, PAUSED
