"""From near the highest peak to its very top, by Newton's steps with the full Hessian."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._boundaries import Floats
from .ascent import Peak, ascend, bounded_step, square_root
from .families import FINE_ATOL, ROUGH_ATOL
from .hessian import FLAT_CURVATURE, Stencil, null_directions, score_information, stencil_at, whitened_axes
from .likelihood import Evaluation, Likelihood
from .observations import Flags

_CLIMB_TOLERANCE = 2e-5
# The search has converged when Newton's step is shorter than this many standard errors.
CONVERGED_ERRORS = 1e-2
# On a bent ridge the Hessian changes fast, so the steps go on while they can, down to this length.
_SETTLED_ERRORS = 1e-3
# The steps of the Hessian, those that check it, and those for a likelihood that is not smooth, in standard errors.
_STEP = 0.02
_CHECK_STEP, _WIDE_STEP = 0.1, 1.0
_MOST_CURVATURE_RATIO = 1.25
_MOST_NEWTON_STEPS, _MOST_HALVINGS = 8, 8
_MOST_ATTEMPTS = 3
_SIMPLEX_EVALUATIONS_A_PARAMETER = 100
# A parameter is tried at the end of its range from this many standard errors away, or this share of the range.
_NEAR_END_ERRORS, _NEAR_END_SHARE = 0.1, 0.02
_INWARD_SHARES = (0.005, 0.02, 0.08, 0.5)
_NEGLIGIBLE = 1e-5  # Of the log-likelihood.
_ROUNDING = 1e-14  # Of a coordinate.
# A curvature that is negative by less than this, in the cube, is that of a flat direction.
_FLAT_FLOOR = 0.1
# Rivals of the highest peak that are this close in log-likelihood are compared again at full accuracy.
_RIVAL_MARGIN, _MOST_RIVALS = 1.0, 3


@dataclass(frozen=True)
class Optimum:
    """The top, in the cube. `covariance` is over the coordinates that are free: neither held at an end, nor pivots.

    It is None if there is no Hessian, or if that is not the Hessian of a maximum. `fault` is then a point nearby at
    which the likelihood vanishes, if there is one. `step` is the length of the last step, in standard errors.
    `has_idle` says that some parameter has no slope at all, and `is_random` that one point gave two likelihoods.
    """

    top: Evaluation
    is_held: Flags
    is_singular: Flags
    is_free: Flags
    covariance: Floats | None = None
    step: float = math.inf
    is_smooth: bool = True
    has_idle: bool = False
    is_random: bool = False
    fault: Evaluation | None = None

    @property
    def converged(self) -> bool:
        return self.covariance is not None and self.step < CONVERGED_ERRORS


def polish(likelihood: Likelihood, peaks: list[Peak]) -> Optimum:
    """The best of the peaks, which come highest first."""
    rivals = [each for each in peaks[:_MOST_RIVALS] if each.top.total > peaks[0].top.total - _RIVAL_MARGIN]
    peak = max((fine_climb(likelihood, each.top.point) for each in rivals), key=lambda each: each.top.total)
    optimum = _settle(likelihood, peak)
    for _ in range(_MOST_ATTEMPTS - 1):
        # A parameter that seems to do nothing may act in steps, as a delay that is rounded to whole samples does.
        if optimum.converged and not optimum.has_idle:
            break
        again = _settle(likelihood, fine_climb(likelihood, _simplex(likelihood, optimum.top, peak.curvature)))
        gain = again.top.total - optimum.top.total
        optimum = again if gain > -_NEGLIGIBLE else optimum
        if gain < _CLIMB_TOLERANCE:
            break
    return optimum


def _finest(likelihood: Likelihood, point: Floats) -> Evaluation:
    evaluation = likelihood.at(point, FINE_ATOL)
    return evaluation if evaluation.total > -math.inf else likelihood.at(point, ROUGH_ATOL)


def fine_climb(likelihood: Likelihood, point: Floats) -> Peak:
    """A climb at full accuracy, on one mesh."""
    return ascend(likelihood, _finest(likelihood, point), _CLIMB_TOLERANCE, keeps_mesh=True)


def _simplex(likelihood: Likelihood, start: Evaluation, curvature: Floats) -> Floats:
    """Nelder and Mead's search, which needs no derivative, for a peak on a kink or at the edge of the possible."""
    from scipy.optimize import minimize

    axes, count = whitened_axes(curvature), likelihood.dimension

    def point_at(errors: Floats) -> Floats:
        return np.clip(start.point + errors @ axes, 0.0, 1.0)

    def loss(errors: Floats) -> float:
        return start.total - likelihood.near(start, [point_at(errors)])[0].total

    options = {
        "initial_simplex": np.vstack([np.zeros(count), np.eye(count)]),
        "maxfev": _SIMPLEX_EVALUATIONS_A_PARAMETER * count,
        "xatol": CONVERGED_ERRORS,
        "fatol": _CLIMB_TOLERANCE,
        "adaptive": count > 2,
    }
    with np.errstate(invalid="ignore"):
        return point_at(minimize(loss, np.zeros(count), method="Nelder-Mead", options=options).x)


def _settle(likelihood: Likelihood, peak: Peak) -> Optimum:
    """Hold what belongs at the end of its range or cannot be told apart, and take Newton's steps in the rest."""
    top, is_held = _moved_to_ends(likelihood, _finest(likelihood, peak.top.point), peak.curvature)
    information = score_information(likelihood, top, peak)
    is_singular, is_pivot = null_directions(information, is_held)
    is_free = ~is_held & ~is_pivot
    has_idle = bool((information.diagonal()[~is_held] < FLAT_CURVATURE).any())
    optimum = Optimum(top=top, is_held=is_held, is_singular=is_singular, is_free=is_free, has_idle=has_idle)
    curvature = peak.curvature[np.ix_(is_free, is_free)]
    if not is_free.any():
        return replace(optimum, covariance=curvature, step=0.0)
    optimum, stencil = _newton(likelihood, optimum, curvature)
    if stencil.fault is not None or _is_smooth(likelihood, optimum, stencil):
        return optimum
    first, second = likelihood.near(optimum.top, [optimum.top.point] * 2)
    if abs(first.total - second.total) > _NEGLIGIBLE:
        return replace(optimum, covariance=None, is_random=True)
    # Small steps see a kink or a ripple. Steps of a standard error see the shape that the errors should describe.
    axes = _WIDE_STEP * whitened_axes(information[np.ix_(optimum.is_free, optimum.is_free)])
    wide = stencil_at(likelihood, optimum.top, optimum.is_free, axes)
    return replace(optimum, covariance=_covariance(wide), is_smooth=False)


def _moved_to_ends(likelihood: Likelihood, top: Evaluation, curvature: Floats) -> tuple[Evaluation, Flags]:
    """The top with every parameter that is as well off at the end of its range put there, and which those are."""
    ends = np.round(top.point)
    errors = np.abs(ends - top.point) * np.sqrt(curvature.diagonal())
    is_held = np.zeros(len(ends), bool)
    # A slope may vanish by symmetry, as that of a spread does at 0. The curvature at hand then says little, and the end
    # may even be a minimum. So whatever is close is tried, at the end and at some places further in.
    for index in np.flatnonzero((errors < _NEAR_END_ERRORS) | (np.abs(ends - top.point) < _NEAR_END_SHARE)):
        places = np.abs(ends[index] - np.array([0.0, *_INWARD_SHARES]))
        at_end, *inside = likelihood.near(top, np.where(np.arange(len(ends)) == index, places[:, None], top.point))
        if all(abs(each.total - top.total) < _NEGLIGIBLE for each in inside):  # It has no effect at all.
            continue
        highest = max(inside, key=lambda each: each.total)
        if highest.total > max(top.total, at_end.total) + _NEGLIGIBLE:
            top = highest
        elif at_end.total > top.total - _NEGLIGIBLE:
            top, is_held[index] = at_end, True
        elif at_end.total == -math.inf:  # The very end makes no model, as with a bound of 0.
            is_held[index] = errors[index] < _NEAR_END_ERRORS
    return top, is_held


def _newton(likelihood: Likelihood, optimum: Optimum, curvature: Floats) -> tuple[Optimum, Stencil]:
    top, is_free = optimum.top, optimum.is_free
    for _ in range(_MOST_NEWTON_STEPS):
        stencil = stencil_at(likelihood, top, is_free, _STEP * whitened_axes(curvature))
        if stencil.fault is not None:
            return replace(optimum, top=top, fault=stencil.fault), stencil
        curvature = _absolute(stencil.curvature, curvature)
        root, target = square_root(curvature), stencil.centre.point.copy()
        target[is_free] += bounded_step(root, stencil.gradient, target[is_free])
        length = float(np.linalg.norm(root @ (target - top.point)[is_free]))
        higher = _higher_toward(likelihood, top, np.clip(target, 0.0, 1.0), is_last=length < CONVERGED_ERRORS)
        if higher is None:
            break
        top = higher
        if length < _SETTLED_ERRORS:
            break
    is_held = optimum.is_held | (is_free & (np.minimum(top.point, 1 - top.point) < _ROUNDING))
    if (is_held & is_free).any():
        top = likelihood.near(top, [np.where(is_held & is_free, np.round(top.point), top.point)])[0]
        optimum = replace(optimum, top=top, is_held=is_held, is_free=is_free & ~is_held)
        if not optimum.is_free.any():
            return replace(optimum, covariance=np.zeros((0, 0)), step=0.0), stencil
        kept = optimum.is_free[is_free]
        return _newton(likelihood, optimum, curvature[np.ix_(kept, kept)])
    return replace(optimum, top=top, covariance=_covariance(stencil), step=length), stencil


def _higher_toward(likelihood: Likelihood, top: Evaluation, target: Floats, *, is_last: bool) -> Evaluation | None:
    """The first point that is no lower, on halving the way to the target. A last step is too short to be halved."""
    for halvings in range(1 if is_last else _MOST_HALVINGS):
        (moved,) = likelihood.near(top, [target + (top.point - target) * (1 - 0.5**halvings)])
        if moved.total >= top.total:
            return moved
    return None


def _absolute(curvature: Floats, earlier: Floats) -> Floats:
    """With its negative eigenvalues turned over, so that a step goes uphill, and no direction quite flat."""
    axes = whitened_axes(earlier)
    values, vectors = np.linalg.eigh(axes @ curvature @ axes.T)
    back = np.linalg.solve(axes, vectors)
    return (back * np.abs(values)) @ back.T + FLAT_CURVATURE * np.eye(len(values))


def _covariance(stencil: Stencil) -> Floats | None:
    """The inverse of the curvature. A direction that is flat, to within rounding, gets an error of many ranges."""
    if stencil.fault is not None:
        return None
    for floor in (0.0, _FLAT_FLOOR):
        curvature = stencil.curvature + floor * np.eye(len(stencil.curvature))
        try:
            root = np.linalg.inv(np.linalg.cholesky(curvature))
        except np.linalg.LinAlgError:
            continue
        return root.T @ root
    return None


def _is_smooth(likelihood: Likelihood, optimum: Optimum, stencil: Stencil) -> bool:
    """Whether longer steps find the same curvature."""
    if not optimum.is_free.any():
        return True
    axes = whitened_axes(_absolute(stencil.curvature, np.diag(np.abs(stencil.curvature.diagonal()))))
    check = stencil_at(likelihood, optimum.top, optimum.is_free, _CHECK_STEP * axes, is_crossed=False)
    if check.fault is not None:
        return True
    short, long = (np.einsum("ij,jk,ik->i", axes, each.curvature, axes) for each in (stencil, check))
    return bool((np.abs(long - short) < _MOST_CURVATURE_RATIO - 1).all())
