"""A box that holds the parameters of some trials, and the mean of an interpolated likelihood over their variabilities."""

import math
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from .log_quadrature import log_means
from .sparse_grid import SparseGrid, newton_basis
from .trial_model import DRIFT, LOWER_BOUND, PASSAGE_COLUMNS, SIGMA, START, UPPER_BOUND

# The parameters that may vary from one trial to the next at random. In a box they have the first axes.
RANDOM_COLUMNS = (DRIFT, START)
MOST_AXES = 5
# A column is a linear function of others if it is so within this share of its size.
_ROUNDING = 1e-12
# The box keeps this share of its width off the ends of the starts, which may lie on a bound.
_START_MARGIN = 2e-4


class Box(NamedTuple):
    """The parameters centre + place @ directions, for the places in the cube [−1, 1]^d."""

    centre: Floats
    directions: Floats
    places: Floats  # Of each trial, with a column for each axis.
    reaches: Floats  # How far from there its random parameters go.
    random_columns: list[int]

    @property
    def dimension(self) -> int:
        return len(self.directions)

    def is_possible(self) -> bool:
        """Whether every corner makes a model."""
        middle, moves = self.centre, self.directions.T
        return all(
            middle[high] - middle[low] > np.abs(moves[high] - moves[low]).sum()
            for low, high in ((LOWER_BOUND, START), (START, UPPER_BOUND))
        ) and bool(middle[SIGMA] > np.abs(moves[SIGMA]).sum())


def box_around(parameters: Floats, reaches: Floats) -> Box | None:
    """The box with the fewest axes, or None if it needs too many. `reaches` has a column for each random parameter."""
    random_columns = [column for column, own in zip(RANDOM_COLUMNS, reaches.T, strict=True) if own.any()]
    centre, rest = parameters[0].copy(), parameters - parameters[0]
    sizes = np.abs(parameters).max(axis=0)
    sizes[PASSAGE_COLUMNS:] = sizes[PASSAGE_COLUMNS:].max(initial=0.0)
    axes = []  # The coordinate of each trial, its reach, and the direction.
    for column in random_columns:
        axes.append(
            (rest[:, column].copy(), reaches[:, RANDOM_COLUMNS.index(column)], np.eye(1, len(centre), column)[0])
        )
        rest[:, column] = 0.0
    # Gaussian elimination: a symmetric bound is one axis, and so are all the parameters that follow one regressor.
    while (is_left := np.abs(rest).max(axis=0) > _ROUNDING * sizes).any():
        if len(axes) == MOST_AXES:
            return None
        column = np.where(is_left, np.abs(rest).max(axis=0) / sizes, 0.0).argmax()
        coordinates = rest[:, column].copy()
        pivot = np.abs(coordinates).argmax()
        axes.append((coordinates, np.zeros(len(rest)), rest[pivot] / coordinates[pivot]))
        rest -= np.outer(coordinates, axes[-1][2])
    if not axes:
        return None
    coordinates, spreads, directions = (np.array(part) for part in zip(*axes, strict=True))
    lows, highs = (coordinates - spreads).min(axis=1), (coordinates + spreads).max(axis=1)
    middles, halves = 0.5 * (lows + highs), 0.5 * (highs - lows)
    if START in random_columns:
        halves[random_columns.index(START)] *= 1 - 2 * _START_MARGIN
    return Box(
        centre=centre + middles @ directions,
        directions=halves[:, None] * directions,
        places=(coordinates.T - middles) / halves,
        reaches=spreads.T / halves,
        random_columns=random_columns,
    )


class Interpolant:
    """A log-likelihood for each trial, as a polynomial in its drift and its start, at its own other parameters."""

    def __init__(self, box: Box, grid: SparseGrid, powers: Floats) -> None:
        """`powers` are those of the start's distances from the two bounds, by which the values were divided."""
        self._box, self._powers = box, powers
        degrees, terms = grid.degrees, grid.surpluses.copy()
        for axis in range(len(box.random_columns), box.dimension):
            terms *= newton_basis(box.places[:, axis], degrees[:, axis].max())[degrees[:, axis]]
        drift_degrees, start_degrees = (
            degrees[:, box.random_columns.index(column)] if column in box.random_columns else 0 * degrees[:, 0]
            for column in RANDOM_COLUMNS
        )
        self._terms = np.zeros((terms.shape[1], drift_degrees.max() + 1, start_degrees.max() + 1))
        for i, j, term in zip(drift_degrees, start_degrees, terms, strict=True):
            self._terms[:, i, j] += term

    def log_means(self, deviations: float, tolerance: float) -> tuple[Floats, Floats]:
        """The mean over the start, and over a normal drift within so many deviations; and a guess at the rest."""
        trials = np.arange(len(self._terms))
        if DRIFT not in self._box.random_columns:
            return self._over_starts(trials, self._terms[:, 0], tolerance), np.full(len(trials), -np.inf)
        middles, reaches = self._box.places[:, 0], self._box.reaches[:, 0]

        def log_integrand(owners: Ints, fractions: Floats) -> Floats:
            offsets = 2 * fractions - 1
            basis = newton_basis(middles[owners, None] + reaches[owners, None] * offsets, self._terms.shape[1] - 1)
            terms = (basis.transpose(1, 2, 0) @ self._terms[owners]).reshape(fractions.size, -1)
            logs = self._over_starts(owners.repeat(fractions.shape[1]), terms, tolerance).reshape(fractions.shape)
            return logs - 0.5 * (deviations * offsets) ** 2 - 0.5 * math.log(2 * math.pi)

        at_ends = log_integrand(trials, np.tile([0.0, 1.0], (len(trials), 1))).max(axis=1)
        return log_means(log_integrand, len(trials), tolerance) + math.log(2 * deviations), at_ends

    def _over_starts(self, trials: Ints, terms: Floats, tolerance: float) -> Floats:
        box = self._box
        if START not in box.random_columns:
            return terms[:, 0] + log_distances(
                box.centre + box.places[trials] @ box.directions, self._powers[:, trials]
            )
        axis = box.random_columns.index(START)
        parameters = (box.centre[: START + 1] + box.places @ box.directions[:, : START + 1])[trials]
        middles, reaches, powers = box.places[trials, axis], box.reaches[trials, axis], self._powers[:, trials]
        below, above = (
            parameters[:, START] - parameters[:, LOWER_BOUND],
            parameters[:, UPPER_BOUND] - parameters[:, START],
        )

        def log_integrand(owners: Ints, fractions: Floats) -> Floats:
            offsets = reaches[owners, None] * (2 * fractions - 1)
            basis = newton_basis(middles[owners, None] + offsets, terms.shape[1] - 1)
            shifts = offsets * box.directions[axis, START]
            logs = np.einsum("kij,ik->ij", basis, terms[owners])
            return logs + _log_product(
                below[owners, None] + shifts, above[owners, None] - shifts, powers[:, owners, None]
            )

        return log_means(log_integrand, len(trials), tolerance)


def log_distances(parameters: Floats, powers: Floats) -> Floats:
    """The logarithm of the product of the start's distances from the bounds, each to the power 0 or 1."""
    start = parameters[..., START]
    return _log_product(start - parameters[..., LOWER_BOUND], parameters[..., UPPER_BOUND] - start, powers)


def _log_product(below: Floats, above: Floats, powers: Floats) -> Floats:
    return np.log(np.maximum(np.where(powers[0], below, 1.0) * np.where(powers[1], above, 1.0), 1e-300))
