"""Cylinders among many faces that each see one component of the noise, as in a race of independent components.

A sphere in fewer dimensions holds a path for longer. So the side confines only the components whose faces are near,
and the other faces are out of reach.
"""

import math
from typing import Any

from ..._boundaries import Floats, Ints
from ..._numerics.elementary import fma, larger, smaller
from ..._numerics.jit import inlined, subroutine
from ..._numerics.lanes import for_each
from .cylinder_arrays import Rows
from .face_gaps import LEAST_LENGTH
from .selection import select

# A first guess at the gap within which faces are near, as a multiple of the second smallest.
_NEAR = 2.2


@subroutine
def keep_clear_on_axes(axes: Ints, lanes: Any, rows: Rows, n: int) -> None:
    """Choose the components to confine, and take in what keeps the cylinder clear of every face but the nearest."""
    for i in range(n):
        lanes.threshold[i], lanes.side_rank[i] = _NEAR * lanes.second_gap[i], 0.0
    for face in range(len(axes)):
        gaps = rows.gaps[face]
        for i in range(n):
            lanes.side_rank[i] += select(gaps[i] <= lanes.threshold[i], 1.0, 0.0)
    for i in range(n):
        # At this multiple, the near faces and the others would allow equally long steps.
        balance = lanes.z[i] / math.sqrt(lanes.side_rank[i] + 2.0)
        lanes.threshold[i] = larger(math.sqrt(_NEAR * balance), 1.0) * abs(lanes.second_gap[i])
        lanes.side_rank[i] = -1.0
    for j in range(len(rows.axis)):
        is_confined, axis = rows.is_confined[j], rows.axis[j]
        for i in range(n):
            is_confined[i] = select(axis[i] != 0.0, 1.0, 0.0)
    for face in range(len(axes)):
        gaps, is_confined = rows.gaps[face], rows.is_confined[axes[face]]
        for i in range(n):
            is_confined[i] = larger(is_confined[i] + 0.0, select(gaps[i] <= lanes.threshold[i], 1.0, 0.0))
    for j in range(len(rows.axis)):
        is_confined = rows.is_confined[j]
        for i in range(n):
            lanes.side_rank[i] += is_confined[i]
    for i in range(n):
        lanes.side[i] = math.sqrt(lanes.side_rank[i] + 2.0)
    for face in range(len(axes)):
        bounds = rows.gaps[face], rows.speeds[face], rows.bends[face]
        for_each(_keep_clear, n, (lanes, face, rows.axis[axes[face]], rows.is_confined[axes[face]], *bounds))


@inlined
def _keep_clear(
    i: int, lanes: Any, face: int, axis: Floats, is_confined: Floats, gaps: Floats, speeds: Floats, bends: Floats
) -> None:
    z = lanes.z[i]
    reach = select((is_confined[i] > 0.0) & (axis[i] == 0.0), smaller(lanes.side[i], z), z)
    inverse = select(lanes.nearest[i] == face, 0.0, 1.0 / larger(gaps[i], LEAST_LENGTH))
    lanes.most_reach[i] = larger(lanes.most_reach[i], reach * inverse)
    lanes.others_speed[i] = larger(lanes.others_speed[i], fma(bends[i], lanes.limit[i], speeds[i]) * inverse)
