"""How the scalar kernels write to a batch."""

from typing import Any, NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._numerics.elementary import smaller
from ..._numerics.jit import inlined
from ..search.batch import PASSAGES, Batch
from .meeting import overlooked_share

# What a step ends in: the path goes on, it has reached the end of its table or cell, or it has met side s, as MET + s.
MOVED, ARRIVED, MET = range(3)
# Steps in one call of a kernel: a few milliseconds. A round of nearly empty lanes counts as the least number.
WORK_A_CALL = 2**19
LEAST_WORK_A_ROUND = 16


class Walk(NamedTuple):
    """What the kernel needs beside the table."""

    origin: float  # Added to the table's times.
    end: float
    orientation: float  # The table is for orientation · X.
    faces: Ints  # The face of each side.
    levels: Floats  # X at a passage through each side, or NaN where that depends on time.
    miss: float


@inlined
def record_steps(walk: Walk, batch: Batch, row: Any, steps: int) -> None:
    """Write down the work of a path so far, and what its steps may have overlooked."""
    batch.work[row] = steps
    if len(walk.faces) == 2:
        batch.spent[row] = walk.miss * overlooked_share(steps)


@inlined
def record_passage(walk: Walk, batch: Batch, row: Any, side: int, time: float, state: float) -> None:
    """Write down a passage at a time of the table."""
    time = smaller(walk.origin + time, walk.end)
    batch.times[row] = time
    batch.faces[row] = walk.faces[np.uint64(side)]
    batch.states[row, 0] = state
    batch.tally[PASSAGES] += 1
