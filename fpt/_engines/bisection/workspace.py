"""The arrays on which one class of intervals is worked, a row for each quantity.

A class has n parents. Their left ends, midpoints and right ends lie one after the other in `points`, so child j, for
j < 2n, runs from column j to column j + n: the left halves come first. The roots of a block are a class with n
children and no midpoints, and their right ends are the new points.
"""

from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._numerics.lanes import LANE_GROUP

# Rows of `noise`. Seen through a face, a path is its chord, plus a Brownian bridge with VARIANCE, plus a rest. At a
# confidence of r deviations, the rest is within MARGIN + SLACK r.
VARIANCE, MARGIN, SLACK = range(3)


class Workspace(NamedTuple):
    points: Floats  # (rows, 3n): the state first, then whatever else is known at a point
    inputs: Floats  # (2d, n): each parent's innovation, then its midpoint's coefficient
    innovations: Floats  # (d, 2n)
    energy: Floats  # (2n,): the length of each child's whitened innovation
    bend: Floats  # (d, 2n): the most that each component strays from its chord with no noise
    noise: Floats  # (faces, 3, 2n)
    lines: Floats  # (curves, 4, 2n): what encloses each moving level, radius or coordinate of a centre
    risks: Floats  # (depth of the region's tree, 2n)
    clearances: Floats  # The same shape: at each child's right end.
    scratch: Floats  # (4, 3n)
    direction: Floats  # (d,), scratch too
    paths: Ints
    places: Ints  # Where each parent starts, and then each right half.
    nodes: Ints
    kept: np.ndarray  # The children that stay in the queue, in the order of time.


def new_workspace(
    capacity: int, dimension: int, rows: int, faces: int = 0, curves: int = 0, depth: int = 1
) -> Workspace:
    """A workspace for classes of up to `capacity` parents."""
    # The padding is for whole groups of lanes, and keeps rows from fighting over the same few cache lines.
    one, two, three = (count * capacity + LANE_GROUP + 8 for count in (1, 2, 3))
    paths, places, nodes = np.zeros((3, two), np.int64)
    return Workspace(
        np.zeros((rows, three)),
        np.zeros((2 * dimension, one)),
        np.zeros((dimension, two)),
        np.zeros(two),
        np.zeros((dimension, two)),
        np.zeros((faces, 3, two)),
        np.zeros((curves, 4, two)),
        np.zeros((depth, two)),
        np.zeros((depth, two)),
        np.zeros((4, three)),
        np.zeros(dimension),
        paths,
        places,
        nodes,
        np.zeros(two, np.uint64),
    )
