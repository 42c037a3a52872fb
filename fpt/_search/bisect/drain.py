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

_WORK_A_CALL = 2**19


@kernel
def drain(queue: Queue, hunt: Hunt, batch: Batch, desk: Desk, levels: Levels, geometry: Geometry) -> bool:
    """Serve the queue for a while, and return whether it is empty."""
    d, stop = len(desk.innovations), batch.tally[WORK] + _WORK_A_CALL // len(desk.innovations)
    is_corridor = geometry.corridor[0] < geometry.corridor[1]
    first_row = np.int64(0).item()  # Not a literal, for which numba would compile the callees again.
    while batch.tally[WORK] < stop:
        level, n = take(queue, hunt, batch, desk)
        if n == 0:
            return True
        width, count = 1 << (DEPTH - level), 2 * n if level else n
        for i in range(n):
            desk.nodes[i] = desk.places[i] + width
        draw_coefficients(batch.key, hunt.block, desk.paths, desk.nodes, n, desk.inputs[d:])
        if is_corridor and 0 < level < DEPTH:
            split_and_assess(levels, level, geometry, desk, n)
        else:
            split(levels, level, desk, first_row, n)
            stray(levels, level, desk, first_row, count)
            assess(geometry, desk, n, count, 0.0, level == DEPTH)
        put_back(queue, hunt, batch, desk, level, n)
    return False
