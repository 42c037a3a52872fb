"""Each trial's log-likelihood as a polynomial in its drift and its start, and its mean over those."""

import math

import numpy as np

from ..._boundaries import Floats, Ints
from ..._numerics.elementary import TINY
from .log_quadrature import log_means
from .outcomes import LOWER, NO_RESPONSE, UPPER
from .parameter_box import RANDOM_COLUMNS, Box
from .sparse_grid import SparseGrid, newton_basis, newton_values
from .trial_model import DRIFT, LOWER_BOUND, SIGMA, START, UPPER_BOUND, Questions

# A layer this many times as deep as the bounds are apart is a straight line between them.
_DEEPEST_LAYER = 1e3


def layer_rates(questions: Questions, parameters: Floats) -> Floats:
    """For the lower bound and the upper, the k for which each answer is about 1 − exp(−k gap) times a smooth function.

    A start on a bound leaves there at once, so most answers vanish with the gap, and their logarithms are singular.
    """
    width, sigma = parameters[UPPER_BOUND] - parameters[LOWER_BOUND], parameters[SIGMA]
    outcomes, variances = questions.outcomes, sigma**2 * (questions.times + 0.5 * questions.widths)
    includes_time_zero = (questions.times <= 0.5 * questions.widths) | (outcomes > UPPER)
    at_own_bound = np.where(includes_time_zero, math.inf, 0.0)
    rates = np.where(outcomes & 1 == [[LOWER], [UPPER]], at_own_bound, 2 * width / variances)
    rates = np.where(outcomes == NO_RESPONSE, np.maximum(at_own_bound, variances**-0.5), rates)
    return np.maximum(rates, 1 / (_DEEPEST_LAYER * width))


def log_layers(parameters: Floats, shifts: Floats | float, rates: Floats) -> Floats:
    """The logarithm of the two factors of `layer_rates`, for a start that is shifted."""
    start = parameters[..., START]
    below, above = start - parameters[..., LOWER_BOUND] + shifts, parameters[..., UPPER_BOUND] - start - shifts
    return np.log(np.expm1(-rates[0] * np.maximum(below, TINY)) * np.expm1(-rates[1] * np.maximum(above, TINY)))


class Interpolant:
    """The grid holds the logarithms of the answers, less their `log_layers`."""

    def __init__(self, box: Box, grid: SparseGrid, rates: Floats) -> None:
        self._box, self._rates = box, rates
        self._parameters = box.centre[: START + 1] + box.places @ box.directions[:, : START + 1]
        degrees, terms = grid.degrees, grid.surpluses.copy()
        for axis in range(len(box.random_columns), box.dimension):
            terms *= newton_basis(box.places[:, axis], degrees[:, axis].max())[degrees[:, axis]]
        drift_degrees, start_degrees = (
            degrees[:, box.random_columns.index(column)] if column in box.random_columns else 0 * degrees[:, 0]
            for column in RANDOM_COLUMNS
        )
        self._terms = np.zeros((drift_degrees.max() + 1, start_degrees.max() + 1, terms.shape[1]))
        for i, j, term in zip(drift_degrees, start_degrees, terms, strict=True):
            self._terms[i, j] += term

    def log_means(self, trials: Ints, drifts: tuple[float, float], tolerance: float) -> tuple[Floats, Floats]:
        """The part of the mean that has its drift between two standard scores, and the integrand at those two."""
        if DRIFT not in self._box.random_columns:
            logs = self._over_starts(trials, self._terms[0][:, trials], tolerance)
            return logs, np.full((len(trials), 2), -math.inf)
        middles, reaches = self._box.places[:, 0], self._box.reaches[:, 0]
        low, high = drifts
        by_trial = np.ascontiguousarray(self._terms.T)

        def log_integrand(owners: Ints, fractions: Floats) -> Floats:
            own = trials[owners]
            places = middles[own, None] + reaches[own, None] * (2 * fractions - 1)
            if by_trial.shape[1] == 1:
                terms = newton_values(self._terms[:, 0, own, None], places)
            else:
                terms = (by_trial[own] @ newton_basis(places, len(self._terms) - 1).swapaxes(0, 1)).swapaxes(0, 1)
            logs = self._over_starts(own.repeat(places.shape[1]), terms.reshape(-1, places.size), tolerance)
            return (
                logs.reshape(places.shape) - 0.5 * (low + (high - low) * fractions) ** 2 - 0.5 * math.log(2 * math.pi)
            )

        at_ends = log_integrand(np.arange(len(trials)), np.tile([0.0, 1.0], (len(trials), 1)))
        return log_means(log_integrand, len(trials), tolerance) + math.log(high - low), at_ends

    def _over_starts(self, trials: Ints, terms: Floats, tolerance: float) -> Floats:
        box = self._box
        parameters, rates = self._parameters[trials], self._rates[:, trials]
        if START not in box.random_columns:
            return terms[0] + log_layers(parameters, 0.0, rates)
        axis = box.random_columns.index(START)
        middles, reaches = box.places[trials, axis], box.reaches[trials, axis]

        def log_integrand(owners: Ints, fractions: Floats) -> Floats:
            offsets = reaches[owners] * (2 * fractions.T - 1)
            logs = newton_values(terms[:, None, owners], middles[owners] + offsets)
            return (logs + log_layers(parameters[owners], offsets * box.directions[axis, START], rates[:, owners])).T

        return log_means(log_integrand, len(trials), tolerance)
