"""Serving the queue without leaving compiled code, when nothing depends on time."""

import numpy as np

from ..._linear.blocks import DEPTH
from ..._numerics.jit import kernel
from ..._numerics.philox import draw_coefficients
from ..search.batch import WORK, Batch
from .corridor_split import split_and_assess
from .geometry import Geometry
from .queue import Queue, put_back, take
from .risk import assess
from .steady import DepthLaws, split, stray
from .triage import BlockSearch
from .workspace import Workspace

PAUSED = -1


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
    """Serve the queue for so much work. Returns as `take` does, or with PAUSED for the size if there is more.

    It leaves to Python a class of the last depth, and the roots of subtrees.
    """
    d, stop = len(workspace.innovations), batch.tally[WORK] + work
    is_corridor, is_below = geometry.corridor[0] < geometry.corridor[1], len(search.streams) > 0
    first_row = np.int64(0).item()  # Not a literal, for which numba would compile the callees again.
    while batch.tally[WORK] < stop:
        depth, n = take(queue, search, batch, workspace)
        if n == 0 or depth > DEPTH or (is_below and depth == 0):
            return depth, n
        width, count = 1 << (DEPTH - depth), 2 * n if depth else n
        for i in range(n):
            workspace.nodes[i] = workspace.places[i] + width
        streams = workspace.paths[n if is_below else 0 :]
        if is_below:
            for i in range(n):
                streams[i] = search.streams[workspace.paths[i]]
        draw_coefficients(batch.key, search.block, streams, workspace.nodes, n, workspace.inputs[d:])
        if is_corridor and depth > 0:
            split_and_assess(laws, depth, geometry, workspace, n)
        else:
            split(laws, depth, workspace, first_row, n)
            stray(laws, depth, workspace, first_row, count)
            assess(geometry, workspace, n, count, 0.0)
        put_back(queue, search, batch, workspace, depth, n)
    return 0, PAUSED
