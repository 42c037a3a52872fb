"""The local errors of a step, in space and in time, each as a multiple of what it may be."""

import math
from typing import NamedTuple

import numpy as np

from ...._boundaries import Floats
from ...._numerics.elementary import TINY
from ...spectral.lobatto import by_element
from .nodal_density import heights_of, resolutions
from .trial import Frame, Trial

# Errors at the edges of elements, and at the ends of steps, are about the square of the last terms of the series. So
# those may be these multiples of √atol.
_SPACE_TERMS, _TIME_TERMS = 0.01, 0.1
# The error of the probability within a step is at most this share of the last terms of the flux, times the length.
_ERROR_FOR_TERMS = 0.1
_SHARE_OF_ATOL = 0.2
# Just after a kink or a jump the flux is no polynomial, and the terms that are left out fall slowly.
_ROUGH_ERROR_FOR_TERMS = 0.6
# An open end may have this multiple of the negligible.
MOST_OVERFLOW = 10.0
# After a kink or a jump the density has a layer at the barrier, and its terms must be smaller by this factor.
_ROUGH_SPACE_FACTOR = 0.1
# Errors are relative down to a probability of so many e-folds. What is fainter is solved again, with the next depth.
DEPTHS = (9.0, 35.0, 110.0, 300.0, 630.0)
# At its least in a step, the flux may have this many times the relative error that it has at its greatest.
_LEAST_FLUX_FACTOR = 100.0
_QUADRATURE_SHARE, _FINEST_QUADRATURE = 0.01, 2e-14
# The flux is judged over the time so far, or over so many steps if nothing has a kink.
_STEPS_OF_FLUX = 10.0


class Tolerances(NamedTuple):
    """Errors are relative to probabilities of at least exp(−`depth`), and absolute below that."""

    atol: float
    depth: float

    @property
    def floor(self) -> float:
        return math.exp(-self.depth)

    @property
    def negligible(self) -> float:
        """The elements end where there is no more than this share of the survivors."""
        return self.atol * self.floor

    @property
    def exponent(self) -> float:
        return self.depth - math.log(self.atol)

    @property
    def quadrature(self) -> float:
        return max(_QUADRATURE_SHARE * self.atol, _FINEST_QUADRATURE)


class Verdict(NamedTuple):
    space: Floats  # For each element.
    allowed_terms: Floats  # Of the density, for each element.
    importance: Floats  # For each element: the share that it has in what lies beyond it.
    is_live: np.ndarray
    overflows: Floats  # At each end, what gets there as a multiple of the negligible.
    time: float
    flux_errors: Floats  # At each end, of the probability at a time within the step.
    flux_scales: Floats  # The probability against which each flux was judged.
    flux_time: float
    is_first: bool  # Whether the step starts at a kink or a jump.


def judge(
    frame: Frame,
    edges: Floats,
    trial: Trial,
    tolerances: Tolerances,
    earlier_scales: Floats | None,
    *,
    is_first: bool = False,
) -> Verdict:
    """`earlier_scales` are the `flux_scales` before a recent kink or jump, or None if there was none.

    The step `is_first` if it starts at one.
    """
    shape, rule = resolutions()[0]
    length, whole, root = frame.length, trial.coefficients.operator, math.sqrt(tolerances.atol)
    widths, masses = edges[1:] - edges[:-1], np.abs(trial.masses.parts).sum(axis=1)
    fluxes = trial.fluxes * [[limit is not None] for limit in frame.limits]
    peaks = np.abs(fluxes).max(axis=1)
    flux_time = (
        frame.start + length if earlier_scales is not None else min(frame.start + length, _STEPS_OF_FLUX * length)
    )
    duration = min(flux_time, 1 / (peaks.sum() + TINY))
    scales = np.maximum(peaks * duration, 0.0 if earlier_scales is None else earlier_scales)

    # An element is judged against all that lies beyond it, and weighs as much as what it holds or lets through.
    beyond = np.minimum(masses.cumsum() + scales[0], masses[::-1].cumsum()[::-1] + scales[1]) + tolerances.floor
    diffusivities = trial.coefficients.diffusivities
    reaches = np.maximum(
        widths[:, None] / diffusivities, length * (1 / widths[:, None] + np.abs(whole.ratios[..., -1]))
    )
    loads = by_element(np.abs(trial.stages / whole.masses).max(axis=1), shape.degree) * reaches
    heights = heights_of(edges, trial.masses.parts)
    allowed = _SPACE_TERMS * root * np.maximum(masses / widths, beyond / (reaches * diffusivities).max(axis=1))
    allowed *= 1.0 if earlier_scales is None else _ROUGH_SPACE_FACTOR
    space_terms = np.abs(heights @ shape.to_series[-2:].T).sum(axis=1)

    node_terms = np.abs(trial.stages @ rule.to_series[:, -2:]).sum(axis=1)
    time_terms = by_element(node_terms, shape.degree).sum(axis=1)
    flux_terms = length * np.abs(fluxes @ rule.to_series[:, -2:]).sum(axis=1)
    flux_errors = flux_terms * (_ROUGH_ERROR_FOR_TERMS if is_first else _ERROR_FOR_TERMS)
    least = np.maximum(_LEAST_FLUX_FACTOR * duration * fluxes.min(axis=1), 0.0)
    references = scales if earlier_scales is not None else np.minimum(scales, least)
    flux_excess = flux_errors / (_SHARE_OF_ATOL * tolerances.atol * (references + tolerances.floor))
    greatest_loads = loads.max(axis=1)
    return Verdict(
        space=space_terms / allowed,
        allowed_terms=allowed,
        importance=np.minimum(greatest_loads / beyond, 1.0),
        is_live=greatest_loads > tolerances.negligible,
        overflows=np.array([loads[0, 0], loads[-1, -1]]) / tolerances.negligible,
        time=float(max((time_terms / beyond).max() / (_TIME_TERMS * root), flux_excess.max())),
        flux_errors=flux_errors,
        flux_scales=scales,
        flux_time=flux_time,
        is_first=is_first,
    )
