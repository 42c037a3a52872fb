"""Weighted paths: a final state, its likelihood, and the chances that the path touched a level on its way there."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats
from .continuous import Chances, Continuous
from .corridor import Corridor, Function
from .dated import Dated
from .mean_shifts import mixture_for
from .ways import NEAR, Goal, Ways, survey

_SPANS, _SPANS_WHEN_RARE = 2, 16
_MOST_WANTED_NODES = 192
_VALUES_A_TILE = 2**18
_FEWEST_PATHS_A_TILE, _MOST_PATHS_A_TILE = 2**5, 2**14
# These come before the fewest paths, so that memory stays small and each kernel returns within a fraction of a second.
_MOST_VALUES_A_TILE, _MOST_PRODUCTS_A_TILE = 2**23, 2**28
_WIDENING_OF_ONE_SPAN, _WIDENING = 0.6, 0.25  # Of the final deviation, shared among the components.

# From final states, shape (n, variants or 1, d), to what a path is worth if it survives and if it touches.
Worth = Callable[[Floats], tuple[Floats, Floats]]


class Outcome(NamedTuple):
    """Arrays that broadcast to (n, variants). Means are to be taken with `weight`, whose own mean is 1."""

    weight: Floats
    worth: Floats  # Averaged over touch and survival.
    touched_early: Floats | None  # The chance of a touch up to each path's own time.
    chances: Chances
    stake: Floats  # By how much a touch changes the worth.


class WeightedPaths:
    """Turns normals into outcomes.

    With `shared_ends`, all variants end in the same states and differ in the weights of those. Then even a worth that
    jumps has a mean that is smooth in the variant. This needs a final covariance of full rank.
    """

    def __init__(
        self, corridor: Corridor, goals: Sequence[Goal], *, shared_ends: bool, payment: Function | None = None
    ) -> None:
        self.corridor, self._shared_ends = corridor, shared_ends
        self._watch = Continuous(corridor, _SPANS) if corridor.dates is None else Dated(corridor, corridor.dates)
        self.has_sampled_chances = self._watch.needs_midpoints or corridor.dates is not None
        self.survey = survey(
            corridor, self._watch.skeleton.times, goals, payment, is_exact=not self.has_sampled_chances
        )
        if self.survey.events and self._watch.needs_midpoints:
            # Midpoints are not shifted, so the skeleton must carry a path all the way to the level.
            self._watch = Continuous(corridor, _SPANS_WHEN_RARE, _sharp_times(corridor, self.survey.events))
        self._mixture = mixture_for(corridor, self._watch.skeleton, self.survey.events)
        self._shifts, self.times = self._mixture.shifts, self._watch.skeleton.times
        self._shifts[1:] = self._watch.project(self._shifts[1:])
        self._end_mean = corridor.mean(self.times[-1:])[0]
        self.dimensions = (len(self.times) - 1) * corridor.dimension
        self.work = self.dimensions * self._mixture.uses * len(corridor.variants)
        values = _VALUES_A_TILE * (4 if self._watch.needs_midpoints else 1)
        paths = min(max(values // self.work, _FEWEST_PATHS_A_TILE), _MOST_PATHS_A_TILE)
        paths = min(paths, _MOST_VALUES_A_TILE // self.work, _MOST_PRODUCTS_A_TILE // (self.work * corridor.dimension))
        self.tile_size = 1 << max(paths.bit_length() - 1, 0)
        # Final states are drawn too wide, so that the weight takes the integrand to zero at the edge of the cube.
        self._widening = 1.0 + (_WIDENING_OF_ONE_SPAN if len(self.times) == 2 else _WIDENING) / corridor.dimension

    def outcomes(
        self, normals: Floats, worth: Worth, early: tuple[Floats, Floats] | None, generator: np.random.Generator
    ) -> list[Outcome]:
        """An outcome for each use of a draw; their weights add up. `early` has a time and d normals for each path."""
        normals = normals.reshape(-1, self.corridor.dimension, normals.shape[1])
        end, inner = self._widening * normals[0], self._watch.project(normals[1:])
        count, shifts = normals.shape[2], self._mixture.uses
        if shifts > 1:
            chosen = self._shifts[:, :, self._mixture.choose(count, generator)]
            end = (end[:, None] + chosen[0]).reshape(len(end), -1)
            inner = (inner[:, :, None] + chosen[1:]).reshape(len(inner), *end.shape)
            early = early and (np.tile(early[0], shifts), np.tile(early[1], shifts))
        weight, end_noise, states = self._ends(end, inner)
        survived, touched = worth(states)
        noise = self._watch.skeleton.construct(end_noise, inner)
        stake = np.abs(touched - survived)
        chances = self._watch.chances(noise, (weight * stake).max(axis=1), generator)
        mean_worth = survived * chances.survival + touched * chances.touch
        so_far = None if early is None else self._watch.touch_until(noise, *early, weight.max(axis=1), generator)
        return [
            Outcome(
                weight=weight[part],
                worth=mean_worth[part],
                touched_early=None if so_far is None else so_far[part],
                chances=Chances(chances.touch[part], chances.survival[part]),
                stake=stake[part],
            )
            for part in (slice(k * count, (k + 1) * count) for k in range(shifts))
        ]

    def _ends(self, end: Floats, inner: Floats) -> tuple[Floats, Floats, Floats]:
        """The weights (n, variants or 1), the final noise (variants, d, n) and the states (n, variants or 1, d)."""
        shifts, factor = self._shifts, self._watch.skeleton.end_factor
        exponents = -0.5 * (((end - shifts[0].T[:, :, None]) / self._widening) ** 2).sum(axis=1)
        log_mixture = exponents[0]
        if len(exponents) > 1:
            exponents += np.tensordot(shifts[1:], inner, ((0, 1), (0, 1)))
            exponents += (np.log(self._mixture.rates) - 0.5 * (shifts[1:] ** 2).sum(axis=(0, 1)))[:, None]
            top = exponents.max(axis=0)
            log_mixture = top + np.log(np.exp(exponents - top).sum(axis=0))
        log_weight = len(end) * np.log(self._widening) - log_mixture
        if not self._shared_ends:
            noise = _times(factor, end)
            weight = np.exp(log_weight - 0.5 * (end**2).sum(axis=0))[:, None]
            return weight, noise, np.moveaxis(noise + self._end_mean[:, :, None], 2, 0)
        first = _times(factor[:1], end)
        noise = first + (self._end_mean[0] - self._end_mean)[:, :, None]
        diagonal = np.diagonal(factor, axis1=1, axis2=2)
        log_weight = log_weight + np.log(diagonal[0] / diagonal).sum(axis=1)[:, None]
        weight = np.exp(log_weight - 0.5 * (_times(np.linalg.inv(factor), noise) ** 2).sum(axis=1)).T
        return weight, noise, np.moveaxis(first + self._end_mean[0, :, None], 2, 0)


def _sharp_times(corridor: Corridor, events: Sequence[Ways]) -> Floats:
    """The times of those likely touches that a bridge over an even span would hardly make by itself."""
    times = [
        ways.time[ways.pull**2 * ways.variance * corridor.horizon > NEAR**2 * _SPANS_WHEN_RARE * ways.time]
        for ways in events
    ]
    wanted = np.unique(np.concatenate(times))
    return wanted[:: max(-(-len(wanted) // _MOST_WANTED_NODES), 1)]


def _times(matrices: np.ndarray, columns: Floats) -> Floats:
    """matrices @ columns. NumPy is slow at it for a matrix of one entry."""
    return matrices * columns if matrices.shape[-1] == 1 else matrices @ columns
