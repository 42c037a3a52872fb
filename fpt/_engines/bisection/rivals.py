"""Whether a bracket tells the face: within it, a path may have met another face before the one it ends beyond."""

import math

import numpy as np

from ..._boundaries import Flat, Floats, deciding_face
from ..._numerics.elementary import EPSILON
from ..search.projections import noise_seen, size_seen
from ..search.task import Task
from .subtrees import Crossings

# A face may come this many times as much nearer over the cell as it does over the interval that ends outside.
_CHORD_MARGIN = 4.0
_FAR_MARGIN = 1.01
_ROUNDING = 16 * EPSILON


def has_rival(task: Task, crossings: Crossings, width: float) -> np.ndarray:
    """For each crossing, whether a second face is within reach over its bracket, which has this width."""
    (began, ended) = crossings.times.T
    left, right = crossings.states[:, 0], crossings.states[:, 1]
    own_after, own = deciding_face(task.tree, ended, right)
    sigmas, found = _sigmas(task, crossings.brackets), np.zeros(len(own), bool)
    reach_of_noise = math.sqrt(2 * math.log(4 * len(task.faces) / task.miss) * width)
    sizes = np.maximum(np.abs(right), np.abs(task.coefficients.start))
    can_move = bool(task.moving) & (width > 4 * np.spacing(ended))
    # No flat face that is further than this is in reach.
    far = reach_of_noise * np.linalg.norm(sigmas, axis=(-2, -1)).max(axis=0)
    far = _FAR_MARGIN * (far + _CHORD_MARGIN * (np.abs(right - left) + _ROUNDING * sizes).sum(axis=1))
    with np.errstate(invalid="ignore"):  # An infinite level gives NaN, and is no rival.
        for index, face in enumerate(task.faces):
            after = face.clearance(ended, right)
            if isinstance(face, Flat) and not ((after <= far) & (own != index)).any():
                continue
            before = face.clearance(ended, left)
            reach = reach_of_noise * noise_seen(face, sigmas).max(axis=0) + _CHORD_MARGIN * np.abs(after - before)
            is_near = np.abs(after) < reach
            has_moved = can_move & (after <= 0)
            if not ((is_near | has_moved) & (own != index)).any():
                continue
            rounding = _ROUNDING * size_seen(face, sizes)
            is_near &= reach > rounding
            if has_moved.any():
                is_near |= has_moved & (face.clearance(began, left) > 0)
            # Faces that coincide stay tied at any depth.
            found |= is_near & (own != index) & (np.abs(after - own_after) > rounding)
    return found


def _sigmas(task: Task, brackets: Floats) -> Floats:
    """The noise at both ends of each bracket, with shape (2, k, d, m) or one that broadcasts to it."""
    coefficients = task.coefficients
    if coefficients.noise.is_constant:
        return coefficients.at(0.0)[1][None, None]
    return np.array([coefficients.sigma(np.ascontiguousarray(times)) for times in brackets.T])
