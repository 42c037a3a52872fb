"""Getting a Wiener process clear of a level that it starts next to, so that it can reach the far one.

Few paths last until the noise has outgrown the gap, and no tilt changes that. But the law of those that do is known.
So half the paths start at that time, from a weighted draw of that law, and the others show only what happens before.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._boundaries import Flat, is_intersection
from ..._numerics.philox import draw_choices
from ..._sampling.sampler import Effort, Paths
from ..choice import choose_search
from ..search.search_sampler import SearchSampler
from ..search.task import Task
from .resumed import Resumed, in_sequence, leg_keys

EARLY_SHARE = 0.5
# In deviations at the time of the late start: the most gap to the near level, and the least to the far one.
_NEAR, _FAR = 1 / 16, 10.0
# The scale of the Rayleigh law from which the distance is drawn. It has a heavier tail than any that it stands for.
_RAYLEIGH_SCALE = 1.5
# Floors that keep a logarithm and a quotient finite. The distance is in deviations.
_LEAST_UNIFORM, _LEAST_DISTANCE = 1e-300, 1e-9
# The late start is at most this share of the horizon.
_LATEST_SHARE = 1 / 16


class NearLevel(NamedTuple):
    """A corridor in which the start is far nearer to one level. Lengths are in the units of the state."""

    near_level: float
    inward: float  # 1 or −1
    gap: float
    width: float
    sigma: float

    @classmethod
    def of(cls, task: Task) -> "NearLevel | None":
        """None unless the process is a scalar Wiener process between two constant levels, next to one of them."""
        coefficients, flats = task.coefficients, [face for face in task.faces if isinstance(face, Flat)]
        is_wiener = coefficients.dimension == 1 and coefficients.is_wiener and coefficients.is_constant
        is_corridor = len(flats) == len(task.faces) == 2 and is_intersection(task.tree) and not task.moving
        if not (is_wiener and is_corridor) or task.start_face >= 0:
            return None
        start, sigma = float(coefficients.start[0]), float(np.linalg.norm(coefficients.at(0.0)[1]))
        near, far = sorted((float(face.level.source / face.normal[0]) for face in flats), key=lambda x: abs(x - start))
        gap, width = abs(start - near), abs(far - near)
        if not (sigma > 0 and 0 < gap < _NEAR * width / _FAR < math.inf and (near < start) == (start < far)):
            return None
        return cls(near_level=near, inward=math.copysign(1.0, start - near), gap=gap, width=width, sigma=sigma)

    def late_start(self, task: Task) -> float:
        """For this problem or a tilt of it: a time at which neither the drift nor the far level counts yet, or 0."""
        drift = abs(task.coefficients.at(0.0)[2][0])
        deviation = min(self.width / _FAR, self.sigma * math.sqrt(task.horizon * _LATEST_SHARE))
        if drift * deviation > self.sigma**2:
            deviation = self.sigma**2 / drift
        return float(deviation / self.sigma) ** 2 if self.gap < _NEAR * deviation else 0.0


class LateStartSampler:
    """The paths of one tilt, with weights that undo the late start."""

    def __init__(self, task: Task, method: str, near: NearLevel, key: int) -> None:
        self._task, self._near = task, near
        self._time = near.late_start(task)
        self._early = choose_search(replace(task, horizon=self._time), method)
        # Adding the late start to a time must not widen its bracket past tol.
        self._late = choose_search(replace(task, horizon=task.horizon - self._time, tol=task.tol / 2), method)
        self._choice_key, self._distance_key, self._early_key, self._late_key = leg_keys(key, 4)

    def __call__(self, first: int, count: int, check: Callable[[], None]) -> tuple[Paths, Effort]:
        """Solve the paths from `first` on."""
        choices, uniforms = np.empty((2, count))
        draw_choices(self._choice_key, first, choices)
        draw_choices(self._distance_key, first, uniforms)
        is_late, (states, weights) = choices >= EARLY_SHARE, self._survivors(uniforms)
        starts = np.tile(self._task.coefficients.start, (count, 1))
        early_search = Resumed(self._early, first=first, moves=~is_late, states=starts)
        late_search = Resumed(self._late, first=first, moves=is_late, states=states)
        paths, effort = SearchSampler(early_search, self._early_key)(first, count, check)
        late, more = SearchSampler(late_search, self._late_key)(first, count, check)

        horizon, has_left = self._task.horizon, np.where(is_late, late.faces, paths.faces) >= 0
        paths.times[is_late] = np.minimum(self._time + late.times[is_late], horizon)
        paths.states[is_late], paths.faces[is_late] = late.states[is_late], late.faces[is_late]
        paths.times[~has_left] = np.inf
        if paths.brackets is not None and late.brackets is not None:
            paths.brackets[is_late] = np.minimum(self._time + late.brackets[is_late], horizon)
            paths.brackets[~has_left] = horizon, np.inf
        weights = np.where(is_late, weights / (1 - EARLY_SHARE), has_left / EARLY_SHARE)
        return paths._replace(weights=weights), in_sequence([effort, more], legs=1)

    def _survivors(self, uniforms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """States at the late start, and the density there of the paths that have not left, over that of the draw."""
        near, drift = self._near, self._task.coefficients.at(0.0)[2][0]
        deviation = near.sigma * math.sqrt(self._time)
        gap, shift = near.gap / deviation, near.inward * drift * self._time / deviation
        distances = _RAYLEIGH_SCALE * np.sqrt(-2 * np.log(np.maximum(uniforms, _LEAST_UNIFORM)))
        distances = np.clip(distances, _LEAST_DISTANCE, _FAR - 1)
        exponents = 0.5 * ((distances / _RAYLEIGH_SCALE) ** 2 - (distances - gap - shift) ** 2)
        ratios = _RAYLEIGH_SCALE**2 / math.sqrt(2 * math.pi) * np.exp(exponents) / distances
        states = near.near_level + near.inward * deviation * distances
        return states[:, None], ratios * -np.expm1(-2 * gap * distances)
