"""A process seen at increasing times: the law of those states, and that of the path between them."""

import math
from typing import NamedTuple

import numpy as np

from .._boundaries import Floats, Ints
from .._linear.propagator import Propagator
from .._linear.transition import Split, Transition, apply

# How far a state may be from the only value that it can take, as a share of that component's largest.
TOLERANCE = 1e-7


class Chain(NamedTuple):
    """`steps` lead from each of `times`, which start at 0, to the next. States have the shape (paths, times, d)."""

    propagator: Propagator
    times: Floats
    steps: Transition

    def innovations(self, states: Floats) -> Floats:
        return apply(self.steps.whitener(), self.steps.surprise(states[:, :-1], states[:, 1:]))

    def is_possible(self, states: Floats) -> np.ndarray:
        """Whether each path follows the equation in the directions that have no noise."""
        if (self.steps.deviations > 0).all():
            return np.ones(len(states), bool)
        starts = states[:, :-1]
        unexplained = self.steps.surprise(starts, states[:, 1:]) - apply(self.steps.factor, self.innovations(states))
        terms = apply(np.abs(self.steps.growth), np.abs(starts)) + np.linalg.norm(self.steps.factor, axis=2)
        sizes = np.abs(states).max(axis=1) + terms.max(axis=1)
        return (np.abs(unexplained).max(axis=1) <= TOLERANCE * sizes).all(axis=1)

    def require_possible(self, states: Floats, name: str) -> None:
        if not self.is_possible(states).all():
            raise ValueError(f"the process cannot reach {name}: it has moved in a direction that has no noise")

    def energy(self, states: Floats) -> Floats:
        return np.where(self.is_possible(states), np.square(self.innovations(states)).sum(axis=(1, 2)), np.inf)

    def log_normalizer(self) -> float:
        deviations = self.steps.deviations
        repeats = (len(self.times) - 1) / max(len(deviations), 1)
        return repeats * np.log(math.sqrt(2 * math.pi) * deviations[deviations > 0]).sum()

    def mean(self, states: Floats, innovations: Floats, t: Floats) -> Floats:
        """The mean at `t`, given the states and the innovations of the steps."""
        step = self._step(t)
        split = self._bridge(self.times[step], t, step)
        innovations = np.pad(innovations, [(0, 0), (0, 1), (0, 0)])  # Nothing is known after the last time.
        return split.left.expected(states[:, step]) + apply(split.gain, innovations[:, step])

    def covariance(self, t: Floats, s: Floats) -> Floats:
        """Of X(t) with X(s), given the states. A state between the two makes them independent."""
        early, late = np.minimum(t, s), np.maximum(t, s)
        step = self._step(early)
        is_free = (step == len(self.times) - 1)[:, None, None]
        split = self._bridge(self.times[step], early, step)
        spread = np.where(is_free, split.left.factor, split.spread)
        values = spread @ spread.mT
        values[step != self._step(late)] = 0.0
        (rows,) = np.nonzero((step == self._step(late)) & (early < late))
        onward = self._bridge(early[rows], late[rows], step[rows])
        values[rows] = np.where(is_free[rows], onward.left.flow, onward.pull) @ values[rows]
        return np.where((t < s)[:, None, None], values.mT, values)

    def _step(self, t: Floats) -> Ints:
        return np.searchsorted(self.times, t, "right") - 1

    def _bridge(self, starts: Floats, t: Floats, step: Ints) -> Split:
        return self.propagator.split(starts, t, np.maximum(self.times[np.minimum(step + 1, len(self.times) - 1)], t))
