"""The local errors of a step, in space and in time, each as a multiple of what it may be."""

import math
from typing import NamedTuple

import numpy as np

from ...._boundaries import Floats
from ...._numerics.elementary import TINY
from ...._numerics.jit import kernel
from ...._numerics.vectors import greatest, load, magnitude, total
from ...spectral.radau import LANES
from .nodal_density import resolutions
from .trial import Frame, Trial

# Errors at the edges of elements, and at the ends of steps, are about the square of the last terms of the series. So
# those may be these multiples of √atol.
_SPACE_TERMS, _TIME_TERMS = 0.01, 0.1
# The error of the probability within a step is at most this share of the last terms of the flux, times the length.
_ERROR_FOR_TERMS = 0.1
_SHARE_OF_ATOL = 0.2
# Just after a jump the terms that are left out fall slowly. After a kink they fall faster, in the root of the time.
_JUMP_ERROR_FOR_TERMS, _KINK_ERROR_FOR_TERMS = 0.6, 0.2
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
_SPACE, _ALLOWED, _IMPORTANCE, _MEASURES = range(4)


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
    def space_terms(self) -> float:
        """How large the last terms of a smooth density may be, as a share of it."""
        return _SPACE_TERMS * math.sqrt(self.atol)

    @property
    def quadrature(self) -> float:
        return max(_QUADRATURE_SHARE * self.atol, _FINEST_QUADRATURE)


class Verdict(NamedTuple):
    space: Floats  # For each element.
    allowed_terms: Floats  # Of the density, for each element.
    importance: Floats  # For each element: the share that it has in what lies beyond it.
    live_rows: tuple[int, int]  # The first and the last element that is not negligible.
    overflows: tuple[float, float]  # At each end, what gets there as a multiple of the negligible.
    time: float
    flux_errors: list[float]  # At each end, of the probability at a time within the step.
    flux_scales: list[float]  # The probability against which each flux was judged.
    flux_time: float
    is_first: bool  # Whether the step starts at a kink or a jump.


def judge(
    frame: Frame,
    edges: Floats,
    trial: Trial,
    tolerances: Tolerances,
    earlier_scales: list[float] | None,
    *,
    is_first: bool = False,
) -> Verdict:
    """`earlier_scales` are the `flux_scales` before a recent kink or jump, or None if there was none.

    The step `is_first` if it starts at one.
    """
    resolution, length, root = resolutions(frame.is_rooted)[0], frame.length, math.sqrt(tolerances.atol)
    is_smooth, elapsed = earlier_scales is None, frame.start + length
    flux_time = min(elapsed, _STEPS_OF_FLUX * length) if is_smooth else elapsed
    fluxes = [[0.0] if limit is None else own for limit, own in zip(frame.limits, trial.fluxes.tolist(), strict=True)]
    peaks = [max(max(own), -min(own)) for own in fluxes]
    duration = min(flux_time, 1 / (sum(peaks) + TINY))
    scales = [max(peak * duration, earlier) for peak, earlier in zip(peaks, earlier_scales or (0.0, 0.0), strict=True)]

    for_terms = _ERROR_FOR_TERMS
    if is_first:
        for_terms = _KINK_ERROR_FOR_TERMS if frame.is_rooted else _JUMP_ERROR_FOR_TERMS
    flux_errors, flux_excess = [0.0, 0.0], 0.0
    for side, (before_last, last) in enumerate((trial.fluxes @ resolution.last_terms[2:].T).tolist()):
        if frame.limits[side] is not None:
            flux_errors[side] = for_terms * length * (abs(before_last) + abs(last))
            least = max(_LEAST_FLUX_FACTOR * duration * min(fluxes[side]), 0.0) if is_smooth else math.inf
            allowed = _SHARE_OF_ATOL * tolerances.atol * (min(scales[side], least) + tolerances.floor)
            flux_excess = max(flux_excess, flux_errors[side] / allowed)

    whole, found = trial.coefficients.operator, np.empty((_MEASURES, len(edges) - 1))
    time_terms, first, last, lower_load, upper_load = _measure(
        edges,
        trial.masses.parts,
        trial.stages,
        whole.masses,
        whole.ratios,
        trial.coefficients.diffusivities,
        resolution.shape.weights,
        resolution.shape.to_series,
        resolution.last_terms,
        length,
        (scales[0] + tolerances.floor, scales[1] + tolerances.floor),
        tolerances.space_terms * (1.0 if is_smooth else _ROUGH_SPACE_FACTOR),
        tolerances.negligible,
        found,
    )
    return Verdict(
        space=found[_SPACE],
        allowed_terms=found[_ALLOWED],
        importance=found[_IMPORTANCE],
        live_rows=(first, last),
        overflows=(lower_load / tolerances.negligible, upper_load / tolerances.negligible),
        time=max(time_terms / (_TIME_TERMS * root), flux_excess),
        flux_errors=flux_errors,
        flux_scales=scales,
        flux_time=flux_time,
        is_first=is_first,
    )


def overflowing_sides(frame: Frame, verdict: Verdict) -> list[int]:
    """The open ends that paths have reached."""
    return [side for side in range(2) if frame.limits[side] is None and verdict.overflows[side] > MOST_OVERFLOW]


@kernel
def _measure(
    edges: Floats,
    parts: Floats,
    stages: Floats,
    node_masses: Floats,
    ratios: Floats,
    diffusivities: Floats,
    weights: Floats,
    to_series: Floats,
    last_terms: Floats,
    length: float,
    outside: tuple[float, float],
    space_share: float,
    negligible: float,
    found: Floats,
) -> tuple[float, int, int, float, float]:
    """Fill the rows of `found`. Returns the greatest terms in time, the live rows, and the load at each end.

    An element is judged against all that lies beyond it, which includes what is `outside` each end. Its load is what it
    holds or lets through.
    """
    count, degree = len(parts), len(weights) - 1
    below, above = outside
    for e in range(count - 1, -1, -1):
        found[_SPACE, e] = 0.0
        for k in range(degree + 1):
            found[_SPACE, e] += abs(parts[e, k])
        above += found[_SPACE, e]
        found[_ALLOWED, e] = above
    first, last = count - 1, 0
    worst = lower_load = node_load = 0.0
    for e in range(count):
        mass, width = found[_SPACE, e], edges[e + 1] - edges[e]
        below += mass
        beyond = min(below, found[_ALLOWED, e])
        greatest_load = span = time_terms = last_term = term_before = 0.0
        for k in range(degree + 1):
            values = load(stages[e * degree + k])
            reach = max(width / diffusivities[e, k], length * (1.0 / width + abs(ratios[e, k, LANES - 1])))
            node_load = reach * greatest(magnitude(values / load(node_masses[e * degree + k])))
            lower_load = node_load if e + k == 0 else lower_load
            greatest_load, span = max(greatest_load, node_load), max(span, reach * diffusivities[e, k])
            time_terms += abs(total(values * load(last_terms[0]))) + abs(total(values * load(last_terms[1])))
            height = 2.0 * parts[e, k] / (width * weights[k])
            last_term += to_series[degree, k] * height
            term_before += to_series[degree - 1, k] * height
        found[_ALLOWED, e] = space_share * max(mass / width, beyond / span)
        found[_SPACE, e] = (abs(last_term) + abs(term_before)) / found[_ALLOWED, e]
        found[_IMPORTANCE, e] = min(greatest_load / beyond, 1.0)
        worst = max(worst, time_terms / beyond) if time_terms == time_terms else math.inf
        if greatest_load > negligible:
            first, last = min(first, e), e
    if first > last:  # All paths wait in a cell.
        first = last = 0 if lower_load >= node_load else count - 1
    return worst, first, last, lower_load, node_load
