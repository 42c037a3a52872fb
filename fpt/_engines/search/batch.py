"""The paths of one batch, as the kernels fill them in."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._boundaries import Floats, Ints


class Batch(NamedTuple):
    """Row i is path `first` + i. A path has no passage yet while its face is −1."""

    key: int
    first: int
    times: Floats
    brackets: Floats  # Only "bisect" fills these in.
    states: Floats  # (n, d): at the passage, or as far as the search has marched
    faces: NDArray[np.int32]
    spent: Floats  # The part of `miss` used so far.
    work: Ints  # Midpoints or steps.
    tally: Ints  # Counts for the whole batch, indexed by the names below.


# All work on paths, the work on tables, all passages, and the intervals refined past DEPTH.
WORK, TABLES, PASSAGES, SETTLED = range(4)


def new_batch(key: int, first: int, count: int, start: Floats) -> Batch:
    """Paths that stand at `start`."""
    return Batch(
        key=key,
        first=first,
        times=np.full(count, np.inf),
        brackets=np.empty((count, 2)),
        states=np.full((count, len(start)), start),
        faces=np.full(count, -1, np.int32),
        spent=np.zeros(count),
        work=np.zeros(count, np.int64),
        tally=np.zeros(SETTLED + 1, np.int64),
    )
