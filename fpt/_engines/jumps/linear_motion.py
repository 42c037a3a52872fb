"""What the motions of a Gauss-Markov process between events share."""

import math

import numpy as np

from ..._boundaries import Flat, Floats, Ints, is_curve, is_intersection
from ..._processes.wrappers import Parts
from ..search.task import Task
from .escape_bounds import EscapeBounds
from .motion_between import Motion

# Sums of equal jumps are rounded. With no noise, a path that is this share of its size from a level is on it,
# if that is also less than the second share of a jump, and of the first gap.
_SUM_ROUNDING, _MOST_SLACK = 2.0**-44, 1e-6


class LinearMotion(Motion):
    """`task` is the problem of the core alone."""

    def __init__(self, task: Task, parts: Parts) -> None:
        self.task = task
        self.time_scale, self.tol = task.time_scale, task.tol
        self.start_face = task.start_face
        self.certified = not task.is_probed
        self._escape_bounds = EscapeBounds(task, parts)
        self.certifies_escapes = self._escape_bounds.certified
        self._least_atom = min(filter(None, (jump._size.least_atom for jump in parts.jumps)), default=0.0)

    def is_gone(self, time: float, states: Floats) -> np.ndarray:
        return self._escape_bounds.is_gone(time, states)

    def _slack(self, face: Flat) -> float:
        """How far short of a level a sum of jumps may fall by rounding."""
        if not self.task.is_noiseless:
            return 0.0
        level, start = float(face.level.at(0.0)) / face.normal[0], self.task.coefficients.start[0]
        size = max(abs(level) if math.isfinite(level) else 0.0, abs(start), self._least_atom)
        length = min(self._least_atom, abs(level - start) or math.inf)
        return float(min(_SUM_ROUNDING * size, _MOST_SLACK * length))


def faces_by_side(task: Task) -> Ints | None:
    """The indices of the upper and the lower level, or −1 for none. None if the region is more, or has a curve."""
    faces = np.full(2, -1)
    for index, face in enumerate(task.faces):
        if not isinstance(face, Flat) or is_curve(face.level.source):
            return None
        side = int(face.side * face.normal[0] < 0)
        if faces[side] >= 0:
            return None
        faces[side] = index
    return faces if is_intersection(task.tree) else None
