"""Serving the queue without leaving compiled code. There is a kernel for each kind of problem, so that a first call
compiles only what it needs.

Each serves the queue for so much `work`, and returns as `take` does, or with PAUSED for the size if there is more. Each
leaves to Python a class of the last depth, and the roots of subtrees.
"""

from ..._boundaries import Ints
from ..._linear.blocks import DEPTH
from ..._numerics.algebra import copy
from ..._numerics.jit import inlined, kernel
from ..._numerics.lanes import LANE_GROUP, for_each
from ..._numerics.philox import draw_coefficients
from ..search.batch import WORK, Batch
from . import steady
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
    row_of,
    start_roots,
)
from .queue import Queue, class_in, lay_out, next_class, put_back, queue_undecided, take
from .risk import assess
from .shares import share_scale
from .steady import DepthLaws
from .still_corridor import Corridor, inset_at, is_stiff, split_and_assess, split_law, stray_at
from .time_change import TimeChange
from .triage import BlockSearch
from .workspace import Workspace

PAUSED = -1


@inlined
def _draw(
    search: BlockSearch, batch: Batch, workspace: Workspace, paths: Ints, places: Ints, depth: int, n: int
) -> bool:
    """Draw the coefficients of a class, unless the queue is empty or the class is for Python."""
    is_below = len(search.streams) > 0
    if n == 0 or depth > DEPTH or (is_below and depth == 0):
        return False
    width, streams = 1 << (DEPTH - depth), workspace.paths[n:] if is_below else paths
    for i in range(n):
        workspace.nodes[i] = places[i] + width
    if is_below:
        for i in range(n):
            streams[i] = search.streams[paths[i]]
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
    while batch.tally[WORK] < stop:
        depth, n = take(queue, search, batch, workspace)
        if not _draw(search, batch, workspace, workspace.paths, workspace.places, depth, n):
            return depth, n
        count = 2 * n if depth else n
        steady.split(laws, depth, workspace, 0, n)
        steady.stray(laws, depth, workspace, 0, count)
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
    stop = batch.tally[WORK] + work
    while batch.tally[WORK] < stop:
        depth, begin, n = next_class(queue, search, batch)
        split = class_in(queue, begin, workspace, n, n + LANE_GROUP)
        if not _draw(search, batch, workspace, split.paths, split.places, depth, n):
            lay_out(queue, begin, workspace, n)
            return depth, n
        law, stray = split_law(laws, depth), stray_at(laws, depth, corridor.confidence)
        scale = share_scale(corridor.levels * stray.factor / search.miss, corridor.confidence)
        terms = (law, corridor, inset_at(law, corridor), stray.steepness, scale)
        parents = (queue.reals[0][begin:], queue.reals[1][begin:], queue.reals[2][begin:], workspace.inputs[1])
        innovations = workspace.innovations[0]
        new = (workspace.points[0][n:], innovations, innovations[n + LANE_GROUP :])
        if is_stiff(law.growth):
            for_each(split_and_assess, n, (terms, stray, parents, new, workspace.share_pairs))
        else:
            for_each(split_and_assess, n, (terms, None, parents, new, workspace.share_pairs))
        queue_undecided(queue, search, batch, split, workspace, depth, n)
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
    depth = moving.pending[0]
    begin, n = moving.pending[1], moving.pending[2]
    while True:
        if n:
            if laws is not None:
                stray = stray_at(laws, depth, corridor.confidence)
                bound = (stray.factor / search.miss, stray.steepness, None)
                assess_moving(moving, corridor, queue, begin, workspace, n, bound)
            if change is not None:
                assess_moving(moving, corridor, queue, begin, workspace, n, (1.0 / search.miss, 0.0, moving.steepness))
            split = class_in(queue, begin, workspace, n, n if laws is None else n + LANE_GROUP)
            queue_undecided(queue, search, batch, split, workspace, depth, n)
            moving.pending[2] = 0
        if batch.tally[WORK] >= stop:
            return 0, PAUSED
        depth, begin, n = next_class(queue, search, batch)
        if not _draw(search, batch, workspace, queue.paths[begin:], queue.places[begin:], depth, n):
            lay_out(queue, begin, workspace, n)
            return depth, n
        if depth == 0:
            start_roots(moving, queue, begin, n)
        follow_functions(moving, queue, begin, workspace, depth, n, is_called or laws is None)
        if laws is not None:
            move_steadily(moving, laws, stray_at(laws, depth, corridor.confidence), queue, begin, workspace, depth, n)
        if change is not None:
            move_changing(moving, change, queue, begin, workspace, depth, n)
        if is_called:
            for side in range(2):
                if moving.kinds[side] == CALLED:
                    starts, _, ends = row_of(moving.rows[side], queue, begin, workspace, n)
                    copy(workspace.points[moving.rows[side]], starts, n)
                    copy(workspace.points[moving.rows[side]][2 * n :], ends, n)
            moving.pending[0] = depth
            moving.pending[1], moving.pending[2] = begin, n
            return 0, PAUSED
