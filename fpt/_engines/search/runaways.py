"""Paths of an unstable process that outgrow floats, and may yet come back."""

import math

import numpy as np

from ..._advice import advised
from ..._boundaries import Flat, Floats, Ints
from ..._numerics.elementary import HUGE, RUNAWAY
from .batch import Batch
from .projections import size_seen
from .task import Task

# A component of this size is moved by its own rate alone: noise, drift and levels are far below its rounding.
_HELD = 1e120
_LARGE = 1e100  # Where components mix, those above this size are scaled together.
# A stage may change a held component by this many e-folds, and leave it between _LARGE and RUNAWAY.
MOST_GROWTH_A_STAGE = 36.0
# No path gets near _HELD by this many e-folds.
HARMLESS_GROWTH = 100.0
# Margins. A held path is near a face below the first clearance, and has come back below the second size.
_NEAR = 1e-6 * _HELD
_COME_BACK = 1e-10 * RUNAWAY
# A path that a kernel has clamped at RUNAWAY is given this excess, which marks it as held.
_LEAST_EXCESS = 1e-15
# So many e-folds take a held component past every level, and do not overflow.
_MOST_EXCESS = 300.0


class Runaways:
    """Scales down, between stages, the components that are about to overflow.

    Where the components do not mix and their rates change, the factor is kept as a logarithm and given back as they
    shrink, which is exact. With a constant alpha a path that has run away stays away. Anything else is an error.
    """

    def __init__(self, task: Task, batch: Batch) -> None:
        self._task = task
        self._batch = batch
        linear = task.coefficients.linear
        is_diagonal = len(linear.shape) < 2 or task.coefficients.dimension == 1
        self._can_give_back = is_diagonal and not linear.is_constant
        self._excess: Floats | None = None  # The true state is the held one times exp(excess).

    def hold(self, rows: Ints, time: float) -> None:
        """Take in the states of the rows that a stage has just moved, up to `time` or to their passage."""
        batch, size = self._batch, _HELD if self._can_give_back else RUNAWAY
        if self._task.coefficients.is_wiener:
            return
        if self._excess is None:
            # Picking rows costs more than a look at all, unless they are few.
            seen = batch.states if 4 * len(rows) > len(batch.states) else batch.states[rows]
            if not (seen.max(initial=0.0) >= size or seen.min(initial=0.0) <= -size):
                return
            self._excess = np.zeros_like(batch.states)
        states = batch.states[rows]
        excess = self._excess[rows]
        is_alive = batch.faces[rows] < 0
        self._require_sound(states, excess > 0, is_alive, time)
        with np.errstate(divide="ignore"):
            if self._can_give_back:
                change = np.maximum(np.log(np.abs(states) / size), -excess)
            else:  # Stable components stay as they are.
                largest = np.abs(states).max(axis=1, keepdims=True)
                change = np.where(np.abs(states) > _LARGE, np.log(largest / size + _LEAST_EXCESS).clip(0.0), 0.0)
        change[~is_alive] = 0.0
        batch.states[rows], self._excess[rows] = states * np.exp(-change), excess + change
        self._require_levels_far(rows[is_alive], time)

    def are_gone(self, rows: Ints) -> np.ndarray:
        """For each row, whether its path has grown past every float and can meet no face any more."""
        task, coefficients = self._task, self._task.coefficients
        if self._excess is None or coefficients.dimension > 1 or task.moving or not coefficients.is_constant:
            return np.zeros(len(rows), bool)
        is_flat = all(isinstance(face, Flat) for face in task.faces)
        return (self._excess[rows, 0] > 0) & (is_flat and coefficients.at(0.0)[0][0, 0] > 0)

    def release(self) -> None:
        """Give the states their true sizes, or infinity."""
        if self._excess is not None:
            states = self._batch.states
            states *= np.exp(np.minimum(self._excess, math.log(RUNAWAY)))
            runaway = np.abs(states) >= 0.5 * RUNAWAY
            states[runaway] = np.copysign(np.inf, states[runaway])

    def _require_sound(self, states: Floats, is_held: np.ndarray, is_alive: np.ndarray, time: float) -> None:
        if self._task.coefficients.is_constant:
            return
        if self._can_give_back:  # Held components have factors of their own, so no face may compare them.
            left_by = np.flatnonzero(~is_alive & is_held.any(axis=1))
            times, held = np.full(len(left_by), time), is_held[left_by] * 1.0
            is_lost = len(left_by) > 0 and any(
                ((size_seen(face, held) > 0) & (face.clearance(times, states[left_by]) < _NEAR)).any()
                for face in self._task.faces
            )
        else:
            is_lost = bool((is_held.any(axis=1) & (np.abs(states).max(axis=1) < _COME_BACK)).any())
        if is_lost:
            raise _refusal(time)

    def _require_levels_far(self, rows: Ints, time: float) -> None:
        """A finite level beyond the size at which paths are held would never be met."""
        task, states = self._task, self._batch.states[rows]
        if self._excess is None or not len(rows):
            return
        with np.errstate(over="ignore", invalid="ignore"):
            true_states = np.clip(
                states * np.exp(np.minimum(self._excess[rows], _MOST_EXCESS)), -0.5 * HUGE, 0.5 * HUGE
            )
            is_scalar_and_constant = task.coefficients.dimension == 1 and task.coefficients.linear.is_constant
            if is_scalar_and_constant:  # The walks hold these within a stage, and keep no factor.
                true_states = np.where(self._excess[rows] > 0, np.copysign(0.5 * HUGE, states), states)
            if task.coefficients.dimension == 1 or self._can_give_back:
                is_outside = task.tree.clearance(np.full(len(rows), time), true_states) <= 0
                if (is_outside & self._excess[rows].any(axis=1)).any():
                    raise _refusal(time)


def _refusal(time: float) -> ValueError:
    return advised(
        ValueError,
        f"by t={time:.6g} a path has grown beyond {_HELD:g}, too far to follow, and may still meet the boundary.",
        horizon="Shorten the horizon.",
    )
