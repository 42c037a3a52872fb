"""Derivatives of the log-likelihood at a peak, and the directions in which the data say nothing."""

import itertools
from typing import NamedTuple

import numpy as np

from .._boundaries import Floats
from .ascent import Peak, forward_scores, square_root, steps_for
from .likelihood import Evaluation, Likelihood
from .observations import Flags

_SCORE_STEP_IN_ERRORS = 1e-2
# With this added to the curvature, no standard error is over a tenth of a range, and so every stencil fits.
_RANGE_CURVATURE = 100.0
# A coordinate with less information has a standard error of ten ranges.
FLAT_CURVATURE = 1e-2
# An eigenvalue of the scores' correlations below the first is a zero. A parameter counts in its vector from the second.
_NULL_EIGENVALUE, _NULL_COMPONENT = 1e-8, 1e-3


class Stencil(NamedTuple):
    """The gradient at `centre` and minus the Hessian, in the free coordinates. They are finite if `fault` is None."""

    centre: Evaluation
    gradient: Floats
    curvature: Floats
    fault: Evaluation | None


def score_information(likelihood: Likelihood, centre: Evaluation, peak: Peak) -> Floats:
    """The outer product of the scores: that of the climb, or if that is nearly singular, a more exact one."""
    if peak.is_isolated:
        return peak.information
    # These differences are of second order, and step toward the middle of the cube.
    steps = np.copysign(steps_for(peak.curvature, _SCORE_STEP_IN_ERRORS), 0.5 - centre.point)
    scores = 2 * forward_scores(likelihood, centre, steps) - forward_scores(likelihood, centre, 2 * steps)
    return scores @ scores.T


def null_directions(information: Floats, is_held: Flags) -> tuple[Flags, Flags]:
    """The parameters that can move and leave every observation's likelihood as it is, and some to hold so none can."""
    from scipy.linalg import qr

    is_live = information.diagonal() > FLAT_CURVATURE
    # At the end of its range a score may vanish by symmetry, as that of a standard deviation does at 0.
    is_involved = ~is_live & ~is_held
    is_pivot = is_involved.copy()
    live = np.flatnonzero(is_live)
    scales = np.sqrt(information.diagonal()[live])
    values, vectors = np.linalg.eigh(information[np.ix_(live, live)] / np.outer(scales, scales))
    null = vectors[:, values < _NULL_EIGENVALUE]
    if null.size:
        is_involved[live] = np.linalg.norm(null, axis=1) > _NULL_COMPONENT
        preference = np.where((is_held & is_involved)[live], 1 / _NULL_COMPONENT, 1.0)
        is_pivot[live[qr(null.T * preference, pivoting=True)[2][: null.shape[1]]]] = True
    return is_involved, is_pivot


def whitened_axes(curvature: Floats) -> Floats:
    """Rows that are one standard error long, and uncorrelated. Differences along them resolve a narrow ridge."""
    root = square_root(curvature + _RANGE_CURVATURE * np.eye(len(curvature)))
    return np.asarray(np.linalg.inv(root).T, np.float64)


def stencil_at(
    likelihood: Likelihood, centre: Evaluation, is_free: Flags, axes: Floats, *, is_crossed: bool = True
) -> Stencil:
    """Central differences along `axes`, on the meshes of `centre`, which moves inward if they would leave the cube.

    Unless `is_crossed`, the curvature is taken to be diagonal in those axes.
    """
    count = len(axes)
    pairs = list(itertools.combinations(range(count), 2)) if is_crossed else []
    moves = np.zeros((count + len(pairs), len(is_free)))
    moves[:, is_free] = [*axes, *(axes[i] + axes[j] for i, j in pairs)]
    reach = np.abs(moves).max(axis=0)
    point = np.clip(centre.point, reach, 1 - reach)
    if not np.array_equal(point, centre.point):
        (centre,) = likelihood.near(centre, [point])
    moved = likelihood.near(centre, np.vstack([point + moves, point - moves]))
    fault = next((each for each in (centre, *moved) if not np.isfinite(each.total)), None)
    if fault is not None:
        return Stencil(centre=centre, gradient=np.zeros(count), curvature=np.zeros((count, count)), fault=fault)
    ahead, behind = np.array([each.total - centre.total for each in moved]).reshape(2, -1)
    bends = -(ahead + behind)
    curvature = np.diag(bends[:count])
    for (i, j), bend in zip(pairs, bends[count:], strict=True):
        curvature[i, j] = curvature[j, i] = 0.5 * (bend - bends[i] - bends[j])
    inverse = np.linalg.inv(axes)
    gradient = inverse @ (0.5 * (ahead - behind)[:count])
    return Stencil(centre=centre, gradient=gradient, curvature=inverse @ curvature @ inverse.T, fault=None)
