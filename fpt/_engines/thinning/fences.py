"""Regions that no table holds: rough curves, unions, and implicit sets.

Only Python can call those. So each path is given two constant fences inside the region, for as long as the region keeps
a good share of its room. It comes back for new ones when that time is up, or when it meets one.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from ..._boundaries import Flat, Floats, Ints, Junction, Round, Tree, deciding_face
from ..._numerics.elementary import EPSILON
from ..._problem import Problem
from ..._processes.diffusions import Diffusion
from ..._processes.models import Wiener
from ..accuracy import Accuracy
from ..jumps.event_block import EventBlock
from ..jumps.line_risk import LineRisk, Tubes
from ..search.task import task_of

# Fences keep this share of the room on each side. They stand for at most so many times gap² / sigma².
_KEPT_SHARE, _MOST_DURATION = 0.5, 16.0
# The logarithm of the time for which they stand is found by so many bisections.
_BISECTIONS = 5
# A path is on the boundary within this share of the sizes at hand. It exceeds the resolution of any patch.
_ON_BOUNDARY = 1e-12


class _Room(NamedTuple):
    """For each path: how far it may go up, and down, and the flat face that sets each, or −1."""

    gaps: Floats  # (2, paths)
    faces: Ints


class Fences:
    """A fence that stands for `finest` or less is the boundary as it is when the fence is set."""

    def __init__(self, problem: Problem, process: Diffusion, scale: float, finest: float) -> None:
        self._problem, self._process, self._scale, self._finest = problem, process, scale, finest
        stand_in = Problem(process=Wiener(x0=process.x0), region=problem.region, horizon=problem.horizon)
        self._task = task_of(stand_in, Accuracy())
        self._risk = LineRisk(self._task)

    def set_for(self, block: EventBlock, walkers: np.ndarray, waiting: Ints, window: tuple[float, float]) -> None:
        """Fence the paths of these walkers."""
        paths = block.paths[block.rows[waiting]]
        t, x = paths["time"], paths["state"]
        values = self._values(t)
        present = self._room(self._task.tree, self._tubes(t, t, x, values, window))
        finest = np.maximum(self._finest, 4 * EPSILON * t)
        with np.errstate(all="ignore"):
            duration = _MOST_DURATION * (present.gaps.min(axis=0) / self._process._sigma_at(t, x)) ** 2
        shortest, longest = finest, np.maximum(np.fmin(duration, block.until - t), finest)
        gaps, faces, until = present.gaps, present.faces, t + finest
        for bisection in range(_BISECTIONS + 1):
            span = np.sqrt(shortest * longest) if bisection else longest
            end = np.minimum(t + span, block.until)
            kept = self._room(self._task.tree, self._tubes(t, end, x, values, window)).gaps
            is_kept = (kept >= _KEPT_SHARE * present.gaps).all(axis=0) & (span > finest)
            gaps, faces = np.where(is_kept, kept, gaps), np.where(is_kept, -1, faces)
            until = np.where(is_kept, t + span, until)
            shortest, longest = np.where(is_kept, span, shortest), np.where(is_kept, longest, span)
            if (shortest >= longest).all():
                break

        blur = _ON_BOUNDARY * (self._scale + np.abs(np.where(np.isfinite(x), x, 0.0)))
        if (has_left := present.gaps.min(axis=0) <= blur).any():
            clearance, face = deciding_face(self._problem.tree, t[has_left], x[has_left, None])
            is_flat = np.array([isinstance(each, Flat) for each in self._problem.faces])[face]
            # A gap of 0 puts the state on the level, and any other leaves it as it is.
            gaps[0, has_left] = np.where(is_flat & (clearance >= -blur[has_left]), 0.0, -np.inf)
            faces[0, has_left] = face
        walkers["fences"][waiting] = (x + gaps * np.array([[1.0], [-1.0]])).T
        walkers["fence_faces"][waiting], walkers["fence_until"][waiting] = faces.T, until
        walkers["is_waiting"][waiting] = 0

    def _values(self, times: Floats) -> Floats:
        return np.array([function(times) for function in self._risk.functions]).reshape(-1, len(times))

    def _tubes(self, start: Floats, end: Floats, x: Floats, values: Floats, window: tuple[float, float]) -> Tubes:
        later, still = values if end is start else self._values(end), np.zeros(len(x))
        return Tubes(
            times=(start, end), states=(x, x), values=(values, later), strays=still, variances=still, window=window
        )

    def _room(self, tree: Tree, tubes: Tubes) -> _Room:
        """A gap of 0 or less means that the path may be outside."""
        (start, end), x = tubes.times, tubes.states[0]
        gaps, faces = np.full((2, len(x)), np.inf), np.full((2, len(x)), -1)
        if isinstance(tree, Junction):
            rooms = [self._room(part, tubes) for part in tree.parts]
            return reduce(_either if tree.union else _both, rooms)
        if isinstance(tree, Flat):
            low, high = self._risk.range_of(tree, 0, tubes)
            side = int(tree.side * tree.normal[0] < 0)
            gaps[side] = tree.side * ((low if tree.side > 0 else high) - tree.normal[0] * x) / abs(tree.normal[0])
            faces[side] = self._task.faces.index(tree)
        elif isinstance(tree, Round):
            (lowest, highest), radii = self._risk.range_of(tree, 0, tubes), self._risk.range_of(tree, 1, tubes)
            half = radii[int(tree.side < 0)] * tree.semi_axes[0]
            if tree.side > 0:
                gaps[:] = lowest + half - x, x - highest + half
            else:
                is_below = x < 0.5 * (lowest + highest)
                gaps[:] = np.where(is_below, lowest - half - x, np.inf), np.where(is_below, np.inf, x - highest - half)
        else:
            gaps[:] = tree.clearance(start, x[:, None]) - self._risk.speed_of(tree, tubes.window) * (end - start)
        return _Room(gaps=gaps, faces=faces)


def _both(first: _Room, second: _Room) -> _Room:
    return _Room(np.minimum(first.gaps, second.gaps), np.where(first.gaps <= second.gaps, first.faces, second.faces))


def _either(first: _Room, second: _Room) -> _Room:
    """Beyond the end of one part another may go on, so no face is final."""
    gaps = [np.where(room.gaps.min(axis=0) > 0, room.gaps, 0.0) for room in (first, second)]
    return _Room(np.maximum(*gaps), np.full_like(first.faces, -1))
