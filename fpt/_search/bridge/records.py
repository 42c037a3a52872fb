"""How the scalar kernels write to a batch."""

from typing import Any, NamedTuple

import numpy as np

from boundaries._values import Floats, Ints

from ..._numerics.elementary import EPSILON, larger, smaller
from ..._numerics.jit import inlined
from ..batch import PASSAGES, Batch
from .meeting import overlooked_share


class Walk(NamedTuple):
    """What the kernel needs beside the table."""

    origin: float  # Added to the table's times.
    end: float
    orientation: float  # The table is for orientation · X.
    faces: Ints  # The face of each side.
    levels: Floats  # X at a passage through each side, or NaN where that depends on time.
    tol: float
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
    half_width = larger(0.5 * walk.tol - 2.0 * EPSILON * time, 0.0)
    batch.times[row], batch.faces[row], batch.states[row, 0] = time, walk.faces[np.uint64(side)], state
    batch.brackets[row, 0] = larger(time - half_width, 0.0)
    batch.brackets[row, 1] = smaller(time + half_width, walk.end)
    batch.tally[PASSAGES] += 1
