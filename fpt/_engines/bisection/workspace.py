"""The arrays on which one class of intervals is worked, a row for each quantity.

A class has n parents. Their left ends, midpoints and right ends lie one after the other in `points`, so child j, for
j < 2n, runs from column j to column j + n: the left halves come first. The roots of a block are a class with n
children and no midpoints, and their right ends are the new points.
"""

from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._numerics.jit import inlined
from ..._numerics.lanes import LANE_GROUP
from ..._numerics.masks import WINDOW
from .path_windows import WINDOW_ROWS

# Rows of `noise`. Seen through a face, a path is its chord, plus a Brownian bridge with VARIANCE, plus a rest. At a
# confidence of r deviations, the rest is within MARGIN + SLACK r.
VARIANCE, MARGIN, SLACK = range(3)
# For whole groups of lanes, and one cache line more, which keeps rows from fighting over the same few lines.
_PADDING = 2 * LANE_GROUP + 8


class Workspace(NamedTuple):
    points: Floats  # (rows, 3n): the state first, then whatever else is known at a point
    inputs: Floats  # (2d, n): each parent's innovation, then its midpoint's coefficient
    innovations: Floats  # (d, 2n)
    energy: Floats  # (2n,): the length of each child's whitened innovation
    bend: Floats  # (d, 2n): the most that each component strays from its chord with no noise
    noise: Floats  # (faces, 3, 2n)
    lines: Floats  # (curves, 4, 2n): what encloses each moving level, radius or coordinate of a centre
    risks: Floats  # (height of the program's stack, 2n)
    clearances: Floats  # The same shape: at each child's right end.
    scratch: Floats  # (4, 3n)
    direction: Floats  # (d,), scratch too
    paths: Ints
    places: Ints  # Where each parent starts.
    nodes: Ints
    shares: np.ndarray  # (2n,): each child's risk as in shares.py, in the order of time: 2 · parent + half
    share_pairs: np.ndarray  # (n,): the same memory, with an entry for each parent. Both have as much again to spare.
    windows: Ints  # As in path_windows.py.
    kept: Ints  # A bit for each child in that order, which is set if it stays in the queue.


class SplitClass(NamedTuple):
    """A class with its new points, wherever its rows lie. Each array has a column for each parent."""

    paths: Ints
    places: Ints
    starts: Floats  # These three have the rows of `points`.
    middles: Floats
    ends: Floats
    left_innovations: Floats
    right_innovations: Floats


@inlined
def class_on(workspace: Workspace, n: int) -> SplitClass:
    """The class of n parents that lies on the workspace."""
    points, innovations = workspace.points, workspace.innovations
    return SplitClass(
        paths=workspace.paths,
        places=workspace.places,
        starts=points[:, 0:],
        middles=points[:, n:],
        ends=points[:, 2 * n :],
        left_innovations=innovations[:, 0:],
        right_innovations=innovations[:, n:],
    )


def new_workspace(
    capacity: int, dimension: int, rows: int, faces: int = 0, curves: int = 0, stack_height: int = 1
) -> Workspace:
    """A workspace for classes of up to `capacity` parents."""
    one, two, three = (count * capacity + _PADDING for count in (1, 2, 3))
    paths, places, nodes = np.zeros((3, two), np.int64)
    share_pairs = np.zeros(2 * one, np.int32)
    return Workspace(
        points=np.zeros((rows, three)),
        inputs=np.zeros((2 * dimension, one)),
        innovations=np.zeros((dimension, two)),
        energy=np.zeros(two),
        bend=np.zeros((dimension, two)),
        noise=np.zeros((faces, 3, two)),
        lines=np.zeros((curves, 4, two)),
        risks=np.zeros((stack_height, two)),
        clearances=np.zeros((stack_height, two)),
        scratch=np.zeros((4, three)),
        direction=np.zeros(dimension),
        paths=paths,
        places=places,
        nodes=nodes,
        shares=share_pairs.view(np.int16),
        share_pairs=share_pairs,
        windows=np.zeros((WINDOW_ROWS, one), np.int64),
        kept=np.zeros(one // WINDOW + 1, np.int64),
    )
