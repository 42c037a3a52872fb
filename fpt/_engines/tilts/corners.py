"""Exits by a flat face whose nearest point lies behind other flat faces, as when the slower of two racers wins.

The path must then be held back from those faces too, so the point of least energy is on an edge or at a corner.
"""

import numpy as np

from ..._boundaries import Flat, Floats, Ints
from .marginals import LEAST_VARIANCE, Marginal
from .ratio import apply

# With more faces, or more pairs of a face and a time, exits stay at each face's nearest point.
_MOST_FACES, _MOST_PAIRS = 256, 2**20
_MOST_STEPS = 128
# In deviations: how far behind another face a point may lie, and the step at which a corner has been found.
_HIDDEN, _FOUND = 0.5, 0.02


class Corners:
    """The flat faces of a region, each as normal · (x − mean) ≤ gap, at each of some times."""

    def __init__(self, faces: list[Flat], times: Floats, law: Marginal, flow: Floats) -> None:
        self._faces = faces
        self._law, self._flow = law, flow
        self._normals = np.array([face.side * face.normal for face in faces])
        self._gaps = np.column_stack([face.side * (face.level(times) - law.mean @ face.normal) for face in faces])
        self._covariance = law.state_covariance(flow)
        variances = np.column_stack([self._covariance @ normal @ normal for normal in self._normals])
        self._deviations = np.sqrt(np.maximum(variances, LEAST_VARIANCE))

    @staticmethod
    def suit(faces: list[Flat], times: Floats) -> bool:
        """Whether the faces can meet at corners, and are few enough."""
        return 1 < len(faces) <= min(_MOST_FACES, _MOST_PAIRS // len(times)) and len(faces[0].normal) > 1

    def moved(self, face: Flat, nodes: Ints, costates: Floats) -> Floats:
        """The costates of a face's exits, with those that other faces hide moved to where the faces meet."""
        own = [other is face for other in self._faces].index(True)
        shifts = apply(self._flow[nodes], apply(self._law.covariance[nodes], costates))
        is_behind = shifts @ self._normals.T - self._gaps[nodes] > _HIDDEN * self._deviations[nodes]
        is_behind[:, own] = False
        rows, costates = np.flatnonzero(is_behind.any(axis=1)), costates.copy()
        if len(rows):
            with np.errstate(over="ignore", invalid="ignore"):
                pulls, is_found = self._least_pulls(own, nodes[rows])
            rows = rows[is_found]
            costates[rows] = apply(self._flow[nodes[rows]].swapaxes(1, 2), pulls[is_found])
        return costates

    def _least_pulls(self, own: int, nodes: Ints) -> tuple[Floats, np.ndarray]:
        """Hildreth's method: adjust one face's multiplier at a time, always the one that is furthest off."""
        signs = np.where(np.arange(len(self._faces)) == own, -1.0, 1.0)
        normals, gaps = signs[:, None] * self._normals, signs * self._gaps[nodes]
        covariance, deviations = self._covariance[nodes], self._deviations[nodes]
        multipliers, rows = np.zeros(gaps.shape), np.arange(len(nodes))
        pulls, is_found = np.zeros((len(nodes), normals.shape[1])), np.zeros(len(nodes), bool)
        for _ in range(_MOST_STEPS):
            steps = np.maximum((apply(covariance, pulls) @ normals.T - gaps) / deviations, -multipliers)
            worst = np.abs(steps).argmax(axis=1)
            step = steps[rows, worst]
            is_found = np.abs(step) < _FOUND
            if is_found.all():
                break
            multipliers[rows, worst] += step
            pulls -= normals[worst] * (step / deviations[rows, worst])[:, None]
        return pulls, is_found
