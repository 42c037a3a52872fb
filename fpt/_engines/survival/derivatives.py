"""Derivatives of an expected reward, by differences on shared random numbers of a value that is smooth path by path."""

from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats
from ..._numerics.differences import difference_weights, truncation_error
from ..._numerics.elementary import EPSILON
from ..._results.estimate import Estimate
from ..._sampling.replicates import Draws, estimate_of
from .reward_problem import RewardProblem, Shift
from .sampled_reward import SampledReward
from .stencils import Stencil, check_stencils, plan_stencils, shifts_of

# Steps in proportion to a tiny deviation magnify rounding, so they are taken only if longer ones fail.
_LEAST_DEVIATIONS = (1e-3, 1e-9)
BULK = 3.0  # In standard deviations. An event z away has a chance like exp(−z²/2), which needs steps z² times shorter.
_LEAST_EIGENVALUE = 0.01  # Of the final correlation, for the shifts to share their final states.
# Steps, as shares of the length on which the mean varies. The rougher a path's value, the longer they must be.
_SMOOTH_STEP = 0.01
_KINKED_STEP = 0.05
_JUMPY_STEP = 0.2
# The rule's own error, as a share of the change, below which a stencil resolves the mean, and is short enough for it.
_RESOLVED_SHARE, _GENTLE_SHARE = 1e-4, 1e-2
_NOISE_MARGIN = 8.0  # In standard errors.


class Derivatives(NamedTuple):
    """An expected reward, and its derivatives by each kind of `Shift`."""

    value: Estimate
    by_start: Estimate
    twice_by_start: Estimate
    by_scale: Estimate
    by_rate: Estimate
    by_time: Estimate


class _Changes(NamedTuple):
    """What the shifts of one stencil do to the mean."""

    samples: Floats  # (scramblings, shifts)
    offsets: Floats
    unseen: float  # The error of each that their spread does not show.


def sampled_derivatives(problem: RewardProblem, draws: Draws, *, as_arrays: bool) -> Derivatives:
    """With `as_arrays`, those by the start and the scale have an entry for each component."""
    check_stencils(problem)
    base, dimension = SampledReward(problem, [Shift()]), len(problem.order)
    variances = base.paths.corridor.variance(np.array([problem.horizon]))[0, 0]
    for least in _LEAST_DEVIATIONS:
        value, changes = _sample_changes(problem, base, draws, least=least, shrink=1.0)
        is_coarse = ((variances > 0.0) & (variances < least**2)).any()
        if not is_coarse or all(map(_is_resolved, changes[2 : 2 + dimension])):
            break
    remoteness = max((ways.distance for ways in base.paths.survey.events), default=0.0)
    if remoteness > BULK and not all(map(_is_gentle, changes)):
        value, changes = _sample_changes(problem, base, draws, least=least, shrink=(BULK / remoteness) ** 2)
    return Derivatives(
        value=value,
        by_start=_derivative(changes[2 : 2 + dimension], 1, as_array=as_arrays),
        twice_by_start=_derivative(changes[2 : 2 + dimension], 2, as_array=as_arrays),
        by_scale=_derivative(changes[2 + dimension :], 1, as_array=as_arrays),
        by_rate=_derivative(changes[:1], 1, as_array=False),
        by_time=_derivative(changes[1:2], 1, as_array=False),
    )


def _sample_changes(
    problem: RewardProblem, base: SampledReward, draws: Draws, *, least: float, shrink: float
) -> tuple[Estimate, list[_Changes]]:
    """The mean, and the changes for each stencil in order. All steps are scaled by `shrink`."""
    corridor = base.paths.corridor
    covariance = corridor.covariance(np.array([problem.horizon]))[0, 0]
    shared_ends = not problem.is_rough and _is_well_spread(covariance, least)
    if problem.is_rough:
        step = shrink * _JUMPY_STEP
    elif shared_ends and base.integrand.dimensions == corridor.dimension:
        step = shrink * _SMOOTH_STEP
    else:
        step = shrink * _KINKED_STEP
    if draws.n and draws.n > base.default_paths:  # The error of the differences must fall with that of the sampling.
        step *= (base.default_paths / draws.n) ** (1 / 3)
    soon = problem.first_event if problem.is_rough else float(base.paths.times[1])
    plan = plan_stencils(problem, corridor, step=step, soon=soon, least=least)

    def run(stencils: list[Stencil]) -> tuple[Estimate, list[_Changes]]:
        reward = SampledReward(problem, shifts_of(stencils), shared_ends=shared_ends)
        replicates = reward.run(draws)
        samples = reward.samples(replicates)
        unseen = reward.unseen(replicates, samples[:, 0])
        rounding = 4 * EPSILON * float(np.abs(samples).max())
        parts = np.split(samples[:, 1:] - samples[:, :1], len(stencils), axis=1)
        return reward.estimate(replicates), [
            _Changes(samples=part, offsets=stencil.offsets, unseen=unseen + rounding * bool(part.any()))
            for part, stencil in zip(parts, stencils, strict=True)
        ]

    if not corridor.is_noiseless:
        return run(plan.in_order)
    value, changes = run([plan.rate, plan.time, *plan.starts])  # Only a shift of the scale needs sampling.
    return value, changes + run(plan.scales)[1]


def _is_well_spread(covariance: Floats, least: float) -> bool:
    deviations = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    if deviations.min() <= least:
        return False
    return bool(np.linalg.eigvalsh(covariance / np.outer(deviations, deviations))[0] > _LEAST_EIGENVALUE)


def _derivative(changes: list[_Changes], order: int, *, as_array: bool) -> Estimate:
    values, errors = [], []
    for samples, offsets, unseen in changes:
        weights = difference_weights(offsets, order)
        values.append(samples @ weights)
        errors.append(truncation_error(samples, offsets, order, 1.0) + unseen * float(np.abs(weights).sum()))
    return estimate_of(np.stack(values, axis=1), np.array(errors)) if as_array else estimate_of(values[0], errors[0])


def _is_resolved(changes: _Changes) -> bool:
    """Whether the mean is smooth on the scale of the stencil, as far as the noise lets one tell."""
    samples, offsets, unseen = changes
    allowed = (_RESOLVED_SHARE * np.abs(samples).max() + _NOISE_MARGIN * unseen) / abs(offsets[0])
    return bool(truncation_error(samples, offsets, 1, _NOISE_MARGIN) <= allowed)


def _is_gentle(changes: _Changes) -> bool:
    """Whether the rule's own error is small beside the derivative, as far as the noise lets one tell."""
    samples, offsets, unseen = changes
    allowed = (_GENTLE_SHARE * np.abs(samples[:, 0]).max() + _NOISE_MARGIN * unseen) / abs(offsets[0])
    return bool(truncation_error(samples, offsets, 1, 2.0) <= allowed)
