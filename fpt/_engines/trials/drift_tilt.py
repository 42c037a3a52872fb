"""With no leak, one law serves every constant that is added to the drift, and the mean over a normal one.

By Girsanov's formula it multiplies the density by a factor that depends only on when and where the path ends.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from .log_quadrature import log_means, rough_tolerance
from .outcomes import UPPER
from .single_law import RowLaw
from .trial_model import Questions, densities_at

# In e-folds: a law is solved deeper by as much as its tail is raised, but by no more than this.
_MOST_RAISE = 2000.0
_PROBED_SHARES = np.linspace(0.125, 1.0, 8)  # Of the time over which a density is integrated.

LogDensities = Callable[[Questions], Floats]


class CannotTilt(Exception):
    """The factor does not cover these questions."""


class Tilts(NamedTuple):
    """For each question, the mean and the deviation of what is added to the law's drift."""

    means: Floats
    deviations: Floats

    def take(self, which: np.ndarray) -> "Tilts":
        return Tilts(means=self.means[which], deviations=self.deviations[which])


def _log_factors(law: RowLaw, times: Floats, faces: Ints, tilts: Tilts) -> Floats:
    """The logarithm of the factor on the density. The arguments broadcast."""
    lower, upper = law.noise_at_bounds(times)
    noise, mean = np.where(faces == UPPER, upper, lower), tilts.means / law.sigma
    variance = (tilts.deviations / law.sigma) ** 2
    exponents = (mean * (2 * noise - mean * times) + variance * noise * noise) / (1 + variance * times)
    return np.asarray(0.5 * (exponents - np.log1p(variance * times)), np.float64)


def greatest_raise(law: RowLaw, questions: Questions, tilts: Tilts) -> float:
    """About the most by which a tilt raises the logarithm of a density that the questions need."""
    ends, faces = questions.times + 0.5 * questions.widths, questions.outcomes & 1
    greatest = _log_factors(law, ends, faces, tilts).max(initial=0.0)
    if (is_integral := _is_integral(questions)).any():
        starts = _starts_of(questions.take(is_integral))
        times = starts + (ends[is_integral] - starts) * _PROBED_SHARES[:, None]
        greatest = _log_factors(law, times, faces[is_integral], tilts.take(is_integral)).max(initial=greatest)
    if not greatest <= _MOST_RAISE:
        raise CannotTilt
    return float(greatest)


def tilted_answers(law: RowLaw, read: LogDensities, questions: Questions, tilts: Tilts, atol: float) -> Floats:
    """For responses and their CDFs. `read` gives the law's own densities."""

    def log_densities(times: Floats, faces: Ints, own: Tilts) -> Floats:
        logs = read(densities_at(times.ravel(), np.broadcast_to(faces, times.shape).ravel()))
        return logs.reshape(times.shape) + _log_factors(law, times, faces, own)

    logs, is_integral = np.empty(len(questions.times)), _is_integral(questions)
    if not is_integral.all():
        points = questions.take(~is_integral)
        logs[~is_integral] = log_densities(points.times, points.outcomes, tilts.take(~is_integral))
    if is_integral.any():
        if (law.pieces["width"] == 0).any():  # The paths of an atom end in many places.
            raise CannotTilt
        logs[is_integral] = _log_integrals(log_densities, questions.take(is_integral), tilts.take(is_integral), atol)
    return logs


def window_openings(questions: Questions) -> Questions:
    """The density at the earliest time that each question needs."""
    return densities_at(_starts_of(questions), questions.outcomes & 1)


def _is_integral(questions: Questions) -> np.ndarray:
    return (questions.widths > 0) | (questions.outcomes > UPPER)


def _starts_of(questions: Questions) -> Floats:
    """Where each integral begins."""
    return np.where(questions.outcomes > UPPER, 0.0, np.maximum(questions.times - 0.5 * questions.widths, 0.0))


def _log_integrals(
    log_densities: Callable[[Floats, Ints, Tilts], Floats], questions: Questions, tilts: Tilts, atol: float
) -> Floats:
    """Over the window of non-decision times and, for a CDF, over all the time before it."""
    keys = np.column_stack([questions.times, questions.widths, questions.outcomes, *tilts])
    _, distinct, copies = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    (_, times, widths, outcomes), tilts = questions.take(distinct), tilts.take(distinct)
    opens, closes, is_cdf = np.maximum(times - 0.5 * widths, 0.0), times + 0.5 * widths, outcomes > UPPER
    lengths, tolerance = np.minimum(closes, widths), rough_tolerance(atol)

    def log_densities_of(rows: Ints, at: Floats) -> Floats:
        return log_densities(at, outcomes[rows, None] & 1, tilts.take(rows[:, None]))

    def in_window(owners: Ints, shares: Floats) -> Floats:
        rows = windowed[owners]
        left = lengths[rows, None] * (1 - shares)
        weights = np.where(is_cdf[rows, None], left, 1.0) * (lengths / widths)[rows, None]
        return log_densities_of(rows, closes[rows, None] - left) + np.log(weights)

    def before_window(owners: Ints, roots: Floats) -> Floats:
        ends = opens[earlier[owners], None]
        return log_densities_of(earlier[owners], ends * roots * roots) + np.log(2 * ends * roots)

    logs = np.full(len(times), -math.inf)
    windowed, earlier = np.flatnonzero(widths > 0), np.flatnonzero(is_cdf & (opens > 0))
    logs[windowed] = log_means(in_window, len(windowed), tolerance)
    # A survival is the difference of these from 1, so they need all their digits even where the density has kinks.
    logs[earlier] = np.logaddexp(logs[earlier], log_means(before_window, len(earlier), atol))
    return np.asarray(logs[copies.ravel()], np.float64)
