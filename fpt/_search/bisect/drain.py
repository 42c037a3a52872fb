"""Serving the queue without leaving compiled code, when nothing depends on time."""

import numpy as np

from ..._numerics.jit import kernel
from ..._numerics.philox import draw_coefficients
from ..batch import WORK, Batch
from .blocks import DEPTH
from .desk import Desk
from .geometry import Geometry
from .queue import Queue, put_back, take
from .risk import assess
from .scalar import split_and_assess
from .steady import Levels, split, stray
from .triage import Hunt

PAUSED = -1


@kernel
def drain(
    queue: Queue, hunt: Hunt, batch: Batch, desk: Desk, levels: Levels, geometry: Geometry, work: int
) -> tuple[int, int]:
    """Serve the queue for so much work. Returns as `take` does, or with PAUSED for the size if there is more.

    It leaves to Python a class of the last level, and the roots of subtrees.
    """
    d, stop = len(desk.innovations), batch.tally[WORK] + work
    is_corridor, is_below = geometry.corridor[0] < geometry.corridor[1], len(hunt.streams) > 0
    first_row = np.int64(0).item()  # Not a literal, for which numba would compile the callees again.
    while batch.tally[WORK] < stop:
        level, n = take(queue, hunt, batch, desk)
        if n == 0 or level > DEPTH or (is_below and level == 0):
            return level, n
        width, count = 1 << (DEPTH - level), 2 * n if level else n
        for i in range(n):
            desk.nodes[i] = desk.places[i] + width
        streams = desk.paths[n if is_below else 0 :]
        if is_below:
            for i in range(n):
                streams[i] = hunt.streams[desk.paths[i]]
        draw_coefficients(batch.key, hunt.block, streams, desk.nodes, n, desk.inputs[d:])
        if is_corridor and level > 0:
            split_and_assess(levels, level, geometry, desk, n)
        else:
            split(levels, level, desk, first_row, n)
            stray(levels, level, desk, first_row, count)
            assess(geometry, desk, n, count, 0.0)
        put_back(queue, hunt, batch, desk, level, n)
    return 0, PAUSED
