"""The local search: SciPy's trust region, with the curvature that the scores of the observations give."""

import math
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._boundaries import Floats
from .._numerics.elementary import EPSILON
from .likelihood import Evaluation, Likelihood

# A difference moves a coordinate by this share of its standard error with the others held, and within these limits.
_STEP_IN_ERRORS, _FIRST_STEP = 1e-3, 1e-6
_LEAST_STEP, _LONGEST_STEP = 1e-13, 1e-4
# This much is added to the curvature along each coordinate, so that a flat direction takes no infinite step.
_LEAST_CURVATURE = 1e-2
_LEAST_CORRELATED = 1e-10
_MOST_ITERATIONS, _MOST_REJECTIONS = 60, 8
_INSIDE = 1e-9  # SciPy moves a start that is any nearer to a face of the cube.
_PLAUSIBLE_DEPTH = 30.0  # How far below the likeliest an observation may lie, in log-likelihood, and count in full.
_CLEAR_EIGENVALUE = 1e-4  # Of the scores' correlations.
_SECANTS = 2
_DAMPING = 0.2
# No observation gains this much in one search, beyond what it lacks of 0.
_HEADROOM = 1e3
# A search that is within this many standard errors of a known maximum, and aims nearer still, will end there.
_NEAR_ERRORS, _AIMED_ERRORS = 3.0, 1.0
_JOINED_ERRORS = 2.0  # So will one that aims this near to a higher point on the way there, as along a bent ridge.


class Peak(NamedTuple):
    """Where a local search ended, the outer product of the scores there, and minus the Hessian, roughly."""

    top: Evaluation
    information: Floats
    curvature: Floats
    trail: tuple["Peak", ...] = ()  # The same for each point that the search passed on its way.

    @property
    def is_isolated(self) -> bool:
        """Whether the scores clearly leave no direction flat."""
        scales = np.sqrt(self.information.diagonal())
        if not (scales > 1).all():
            return False
        return bool(np.linalg.eigvalsh(self.information / np.outer(scales, scales))[0] > _CLEAR_EIGENVALUE)

    def distance(self, point: Floats) -> float:
        """In standard errors."""
        offset = point - self.top.point
        return math.sqrt(max(float(offset @ self.curvature @ offset), 0.0))


class _Stop(Exception):
    """The search is over, by a rule that SciPy does not have."""


def ascend(
    likelihood: Likelihood,
    start: Evaluation,
    tolerance: float,
    known: Sequence[Peak] = (),
    *,
    keeps_mesh: bool = False,
    is_cautious: bool = False,
) -> Peak:
    """Climb until a step promises less than `tolerance`. If the climb heads for a `known` peak, return that.

    A cautious climb begins with short steps, so as not to jump over the nearest peak.
    """
    from scipy.optimize import least_squares

    search = _Ascent(likelihood, start, tolerance, known=known, keeps_mesh=keeps_mesh)
    # SciPy's first radius is the size of the start, or 1 if that is 0.
    origin = np.clip(start.point, _INSIDE, 1 - _INSIDE) if is_cautious else np.zeros(likelihood.dimension)
    with suppress(_Stop), np.errstate(all="ignore"):
        least_squares(
            lambda offset: search.residuals(origin + offset),
            np.zeros(likelihood.dimension) if is_cautious else start.point,
            lambda offset: search.jacobian(),
            bounds=(-origin, 1 - origin),
            x_scale="jac",
            ftol=None,
            xtol=EPSILON,
            gtol=None,
        )
    return search.peak


class _Ascent:
    """Minus the log-likelihood as a sum of squares whose Gauss-Newton model has our gradient and our curvature.

    The first residual carries the value and the gradient. It is so large that it adds next to no curvature. The others
    are zero, and their Jacobian is a square root of the curvature.
    """

    def __init__(
        self, likelihood: Likelihood, start: Evaluation, tolerance: float, known: Sequence[Peak], keeps_mesh: bool
    ) -> None:
        flat = _LEAST_CURVATURE * np.eye(likelihood.dimension)
        self.peak = Peak(top=start, information=0 * flat, curvature=flat)
        self._likelihood = likelihood
        self._tolerance = tolerance
        self._known = known
        self._meshes = start.meshes if keeps_mesh else None
        self._latest = start
        self._ceiling = abs(start.total) + _HEADROOM * likelihood.size
        self._steps = np.full(likelihood.dimension, _FIRST_STEP)
        self._history: list[tuple[Floats, Floats]] = []
        self._rejections = 0

    def residuals(self, point: Floats) -> Floats:
        self._rejections += 1
        if self._rejections > _MOST_REJECTIONS or not np.isfinite(point).all():
            raise _Stop
        # SciPy begins a hair inside the cube.
        if self._history or not np.array_equal(point, self._latest.point):
            (self._latest,) = self._likelihood.at_each([np.clip(point, 0.0, 1.0)], self._latest.atol, self._meshes)
        if not self._history and self._latest.total == -math.inf:
            raise _Stop
        return np.append(self._first_residual(), np.zeros(len(point)))

    def _first_residual(self) -> float:
        return math.sqrt(2 * max(self._ceiling - self._latest.total, 1.0))

    def jacobian(self) -> Floats:
        """At the point of the latest residuals."""
        point, self._rejections = self._latest.point, 0
        scores = forward_scores(self._likelihood, self._latest, self._steps)
        # The square of its score would let a very unlikely observation gain only about 1 a step. Its curvature is
        # nearer to that square over its depth, as in a normal tail.
        depths = max(self._latest.logs.max(), 0.0) - self._latest.logs
        gradient = scores.sum(axis=1)
        information = scores / np.maximum(depths - _PLAUSIBLE_DEPTH, 1.0) @ scores.T
        if not np.isfinite(information).all():
            raise _Stop
        self._steps = steps_for(information, _STEP_IN_ERRORS)
        self._history.append((point, gradient))
        curvature = _with_secants(information, self._history[-1 - _SECANTS :])
        curvature += np.diag(_LEAST_CURVATURE + _LEAST_CORRELATED * curvature.diagonal())
        root = square_root(curvature)
        step = bounded_step(root, gradient, point)
        gain = float(gradient @ step - 0.5 * np.sum((root @ step) ** 2))
        passed = self.peak._replace(top=self.peak.top._replace(logs=np.empty(0), meshes=[]), trail=())
        trail = (*self.peak.trail, passed) if len(self._history) > 1 else ()
        self.peak = Peak(top=self._latest, information=information, curvature=curvature, trail=trail)
        for peak in self._known:
            joins = any(self._heads_for(each, step, _JOINED_ERRORS) for each in peak.trail)
            if joins or self._heads_for(peak, step, _AIMED_ERRORS):
                self.peak = peak
                raise _Stop
        if abs(gain) < self._tolerance or len(self._history) >= _MOST_ITERATIONS:
            raise _Stop
        return np.vstack([-gradient / self._first_residual(), root])

    def _heads_for(self, other: Peak, step: Floats, errors: float) -> bool:
        point, is_lower = self._latest.point, self._latest.total <= other.top.total + self._tolerance
        return is_lower and other.distance(point) < _NEAR_ERRORS and other.distance(point + step) < errors


def steps_for(information: Floats, errors: float) -> Floats:
    """For each coordinate, so many of its standard errors with the others held."""
    return np.clip(errors / np.sqrt(information.diagonal() + _LEAST_CURVATURE), _LEAST_STEP, _LONGEST_STEP)


def forward_scores(likelihood: Likelihood, centre: Evaluation, steps: Floats) -> Floats:
    """The derivatives of each observation's logarithm, with a row for each coordinate. A step may be negative."""
    point = centre.point
    steps = np.where(np.abs(point + steps - 0.5) > 0.5, -steps, steps)
    scores = np.zeros((len(point), likelihood.size))
    for index, moved in enumerate(likelihood.near(centre, point + np.diag(steps))):
        if moved.total == -math.inf:
            (moved,) = likelihood.near(centre, [np.clip(2 * point - moved.point, 0.0, 1.0)])
        if moved.total > -math.inf and moved.point[index] != point[index]:
            scores[index] = (moved.logs - centre.logs) / (moved.point[index] - point[index])
    return scores


def _with_secants(information: Floats, history: list[tuple[Floats, Floats]]) -> Floats:
    """The outer product of the scores is the curvature only if the model is true. BFGS updates correct it."""
    curvature = information.copy()
    for (before, old_gradient), (after, new_gradient) in pairwise(history):
        step, change = after - before, old_gradient - new_gradient
        pushed = curvature @ step
        modelled, measured = step @ pushed, step @ change
        if not modelled > 0:
            continue
        # Powell's damping keeps the matrix positive where the likelihood is not concave.
        if measured < _DAMPING * modelled:
            share = (1 - _DAMPING) * modelled / (modelled - measured)
            change = share * change + (1 - share) * pushed
        curvature += np.outer(change, change) / (step @ change) - np.outer(pushed, pushed) / modelled
    return curvature if np.isfinite(curvature).all() and (curvature.diagonal() >= 0).all() else information.copy()


def square_root(curvature: Floats) -> Floats:
    """R with Rᵀ R = curvature, whose coordinates may differ in scale by any factor."""
    scales = np.sqrt(curvature.diagonal())
    values, vectors = np.linalg.eigh(curvature / np.outer(scales, scales))
    return (vectors * np.sqrt(np.maximum(values, _LEAST_CORRELATED))).T * scales


def bounded_step(root: Floats, gradient: Floats, point: Floats) -> Floats:
    """Newton's step within the cube, for the curvature with this square root."""
    from scipy.optimize import lsq_linear

    scales = np.linalg.norm(root, axis=0)
    target = np.linalg.solve((root / scales).T, gradient / scales)
    step = np.linalg.solve(root / scales, target) / scales
    if (np.abs(point + step - 0.5) <= 0.5).all():
        return step
    limits = (-point * scales, (1 - point) * scales)
    solution = lsq_linear(root / scales, target, limits, "bvls", tol=EPSILON, max_iter=_MOST_ITERATIONS + len(point))
    return solution.x / scales
