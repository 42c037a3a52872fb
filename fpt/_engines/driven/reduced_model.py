"""The Fokker-Planck equation in the few coordinates that carry a path from its start to its survival.

The survival from time s to time t is the density at any time between, integrated against the chance to survive from
there. Many densities and many such chances are computed under stretches of the recording. The singular vectors of all
their products are the coordinates: this is balanced truncation, from snapshots.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._tables.probing import spread_shares
from .driven_process import DrivenProcess
from .driven_scales import Scales, damping_of
from .galerkin import DIFFUSION, DRIVE, MASS, STATE_DRIFT, elements_on
from .input_pieces import Pieces

EARLY_CHANCE = 3e-7
_TRAJECTORIES = 12
# The steps of the snapshots double in length, up to the usual one and beyond. That is a share of the time scale.
_HALVINGS, _USUAL_SHARE = 10, 0.5
_STEPS_OF_A_SHORT_LENGTH, _STEPS_OF_THE_LONG_LENGTHS = 2, (24, 12, 8, 4, 4)
_LEVELS = 5  # The input is rounded to so many, and to its extremes.
# A snapshot counts for the length of its step. One after a change of the input stands for many, up to a most.
_CHANGES, _MOST_STEPS_OF_CHANGES = 300.0, 4.0
_IMPLICIT_SHARE = 1 - math.sqrt(0.5)  # Of the two-stage diagonally implicit method that damps what is stiff.
# Truncation may leave a mode that grows. So many orders are tried for a model whose growth in a usual step is less.
_ORDERS_TRIED, _MOST_GROWTH = 8, 1e-7


class ReducedModel(NamedTuple):
    """The state x is a row, with dx/dt = x (still + input · driven). Its first entry is the survival.

    `amplitudes` has the usual size of each entry, and `effects` that of its effect on a later survival. Within
    `least_time` of its start, a path ends with a chance below `EARLY_CHANCE`, even under the highest input.
    """

    still: Floats
    driven: Floats
    start: Floats
    amplitudes: Floats
    effects: Floats
    least_time: float


class FullModel(NamedTuple):
    """The mass q at the nodes is a row, with dq/dt = q (still + input · driven). The survival is its sum."""

    still: Floats
    driven: Floats
    start: Floats
    step: float


def full_model(process: DrivenProcess, scales: Scales, edges: Floats, start: int, degree: int) -> FullModel:
    """The mass matrix is lumped. Otherwise a point mass at the start would leak through the level at once."""
    elements = elements_on(edges, start, process.state_drift, degree, damping_of(scales, edges, degree))
    size = degree * len(elements.matrices)
    terms = np.zeros((size + 1, size + 1, elements.matrices.shape[-1]))
    for element, matrix in enumerate(elements.matrices):
        nodes = slice(degree * element, degree * (element + 1) + 1)
        terms[nodes, nodes] += matrix
    # The density is 0 at the last node.
    rates = -terms[:-1, :-1] / (process.time_unit * terms[:, :-1, MASS].sum(axis=0)[:, None])
    return FullModel(
        still=(rates[..., STATE_DRIFT] + scales.diffusion * rates[..., DIFFUSION]).T,
        driven=rates[..., DRIVE].T,
        start=np.eye(size)[degree * start],
        step=scales.step * process.time_unit,
    )


def reduced_model(full: FullModel, pieces: Pieces, importance: float, least_order: int) -> ReducedModel | None:
    """With the coordinates whose singular values are above this share of the greatest. None if it is not stable."""
    snapshots = _Snapshots(full, pieces)
    densities, chances = snapshots.factor(full.start, 1), snapshots.factor(np.ones(len(full.start)), -1)
    left, values, right = np.linalg.svd(densities @ chances.T)
    first = max(int(np.count_nonzero(values > importance * values[0])), least_order)
    least_time, fallback = snapshots.least_time(full.start), None
    for order in range(first, min(first + _ORDERS_TRIED, len(values) + 1)):
        roots = np.sqrt(values[:order])
        trials, tests = (left[:, :order] / roots).T @ densities, chances.T @ (right[:order].T / roots)
        model = _projected(full, trials, tests, roots / roots[0], least_time)
        if _is_stable(model, snapshots.mean_input, full.step):
            if all(_is_stable(model, level, full.step) for level in snapshots.lasting_extremes):
                return model
            fallback = fallback or model  # The input may never stay at its extremes for long enough to matter.
    return fallback


def _is_stable(model: ReducedModel, level: float, step: float) -> bool:
    return bool(np.linalg.eigvals(model.still + level * model.driven).real.max() * step <= _MOST_GROWTH)


def _projected(full: FullModel, trials: Floats, tests: Floats, shares: Floats, least_time: float) -> ReducedModel:
    """The survival takes the place of the first coordinate."""
    survivals = trials.sum(axis=1)
    tests[:, 0] = tests @ survivals
    trials = np.asarray(np.linalg.solve(trials @ tests, trials), np.float64)
    amplitudes = np.append(1.0, shares[1:] / abs(survivals[0]))
    return ReducedModel(
        still=trials @ full.still @ tests,
        driven=trials @ full.driven @ tests,
        start=full.start @ tests,
        amplitudes=amplitudes,
        effects=shares * shares / amplitudes,
        least_time=least_time,
    )


class _Snapshots:
    """States under the recording, rounded to a few levels. They need only be typical, and not accurate."""

    def __init__(self, full: FullModel, pieces: Pieces) -> None:
        span = pieces.edges[-1] - pieces.edges[0]
        self._pieces, self._usual = pieces, min(_USUAL_SHARE * full.step, span)
        grid = np.linspace(pieces.edges[0], pieces.edges[-1], math.ceil(span / self._usual) + 1)
        means = np.diff(pieces.integral(grid)) / np.diff(grid)
        self.mean_input, self.lasting_extremes = float(means.mean()), (float(means.min()), float(means.max()))
        self._extreme_times = grid[[means.argmin(), means.argmax()]]
        self._other_times = grid[0] + span * spread_shares(_TRAJECTORIES - 2)
        self._levels = np.unique(np.append(np.linspace(means.min(), means.max(), _LEVELS), pieces.extremes))
        self._lengths = self._usual * 2.0 ** np.arange(-_HALVINGS, len(_STEPS_OF_THE_LONG_LENGTHS))
        self._propagators = _propagators(full, self._levels, self._lengths)

    def least_time(self, start: Floats) -> float:
        """The longest step that a path from this start all but surely survives under the highest input."""
        survivals = (start @ self._propagators[:, -1]).sum(axis=1)
        return float(self._lengths[survivals > 1 - EARLY_CHANCE].max(initial=0.0))

    def factor(self, start: Floats, direction: int) -> Floats:
        """The triangular factor of the snapshots from this start: densities forward in time, or chances backward."""
        lengths, short = self._lengths, (_STEPS_OF_A_SHORT_LENGTH,) * _HALVINGS
        rungs = np.repeat(np.arange(len(lengths)), short + _STEPS_OF_THE_LONG_LENGTHS)
        ageing = self._follow(np.tile(start, (_TRAJECTORIES, 1)), rungs, self._recorded(rungs, direction), direction)

        # What the latest input does to a state shows only on short steps. On the shortest, it may be at any level.
        falling, each = np.repeat(np.arange(_HALVINGS), short)[::-1], np.arange(_TRAJECTORIES)
        choices, is_brief = self._recorded(falling, direction), lengths[falling] <= self._pieces.lengths.mean()
        choices[is_brief] = np.random.default_rng(0).integers(len(self._levels), size=choices[is_brief].shape)
        grown = ageing[sum(short) + each * _STEPS_OF_THE_LONG_LENGTHS[0] // _TRAJECTORIES, each]
        changing = self._follow(grown, falling, choices, direction)

        spans = np.append(lengths[rungs], np.minimum(_CHANGES * lengths[falling], _MOST_STEPS_OF_CHANGES * self._usual))
        states = np.concatenate([ageing, changing]) * np.sqrt(spans)[:, None, None]
        newborn = start * math.sqrt(_TRAJECTORIES * lengths[0] / 2)
        return np.asarray(np.linalg.qr(np.vstack([newborn, *states]), "r"), np.float64)

    def _recorded(self, rungs: Ints, direction: int) -> Ints:
        """The level for each step of each trajectory. What one step rounds off is made up in the next."""
        lengths, levels = self._lengths[rungs], self._levels
        lead = direction * self._usual * _STEPS_OF_THE_LONG_LENGTHS[0] / 4
        origins = np.append(self._extreme_times - lead, self._other_times)
        times = origins + direction * np.append(0.0, np.cumsum(lengths))[:, None]
        integrals = direction * np.diff(self._pieces.integral(times), axis=0)
        choices, owed = np.empty(integrals.shape, np.int64), np.zeros(_TRAJECTORIES)
        middles = 0.5 * (levels[1:] + levels[:-1])
        for step, length in enumerate(lengths):
            owed += integrals[step]
            choices[step] = np.searchsorted(middles, owed / length)
            owed -= length * levels[choices[step]]
        return choices

    def _follow(self, states: Floats, rungs: Ints, choices: Ints, direction: int) -> Floats:
        """The states after each step. A rung is the index of a step's length."""
        propagators = self._propagators if direction > 0 else self._propagators.swapaxes(-1, -2)
        later = np.empty((len(rungs), *states.shape))
        for step, rung in enumerate(rungs):
            for level in set(choices[step].tolist()):
                rows = choices[step] == level
                later[step, rows] = states[rows] @ propagators[rung, level]
            states = later[step]
        return later


def _propagators(full: FullModel, levels: Floats, lengths: Floats) -> Floats:
    """For lengths that double, and for each level of the input."""
    generators = full.still + levels[:, None, None] * full.driven
    resolvents = np.linalg.inv(np.eye(len(full.start)) - _IMPLICIT_SHARE * lengths[0] * generators)
    propagators = np.empty((len(lengths), *resolvents.shape))
    propagators[0] = (resolvents @ resolvents - resolvents) * (1 / _IMPLICIT_SHARE - 1) + resolvents
    for rung in range(1, len(lengths)):
        np.matmul(propagators[rung - 1], propagators[rung - 1], out=propagators[rung])
    return propagators
