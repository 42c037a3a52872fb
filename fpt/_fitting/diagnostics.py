"""What a fit has to say about itself: the errors that can be trusted, and a sentence for each doubt."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._boundaries import Floats
from .._engines.trials.outcomes import LOWER, NO_RESPONSE, UPPER
from .ascent import Peak
from .exploration import screen_points
from .families import ROUGH_ATOL, Cells, Decisions
from .likelihood import REFUSALS, Evaluation, Likelihood
from .observations import Flags, Rows, TrialError
from .polish import Optimum, fine_climb

# A parameter whose standard error is the first share of its range is not identified. From the second, it has none.
_WEAK_SHARE, _FLAT_SHARE = 0.5, 3.0
# Another peak matters if it is within this much log-likelihood, which is 95%, and outside the errors' own region.
_RIVAL_LOSS, _RIVAL_ERRORS = 1.92, 3.0
_MOST_RIVALS = 2
# A true model has an observation this far below the median log-likelihood about once in 1e9.
_OUTLIER_DEPTH = 25.0
_MILLISECOND = 1e-3
# Response times with a median above the first, and the second times any non-decision time, are not in seconds.
_SLOW_RESPONSE, _DECISIONS_A_NONDECISION = 30.0, 20.0
_TAUS_AN_INTERVAL = 500.0  # Nor are intervals with a median of so many times any tau.
_MOST_NUMERICAL_ERROR = 0.05
_MILLISECONDS = (
    "the times look like milliseconds, with a median of {:.4g}, and the ranges like seconds. Divide the times by "
    "1000, or give the model and its ranges in the unit of the times."
)


class Uncertainty(NamedTuple):
    """The covariance of the parameters. One with no standard error has inf on the diagonal, and 0 beside it."""

    covariance: Floats
    is_unidentified: Flags


def uncertainty_of(likelihood: Likelihood, optimum: Optimum) -> Uncertainty:
    ranges, count = likelihood.ranges, likelihood.dimension
    covariance, is_known = np.zeros((count, count)), np.zeros(count, bool)
    if optimum.covariance is not None:
        slopes = ranges.slopes(optimum.top.point)[optimum.is_free]
        covariance[np.ix_(optimum.is_free, optimum.is_free)] = optimum.covariance * np.outer(slopes, slopes)
        is_known = optimum.is_free & ~optimum.is_singular
    shares = np.sqrt(covariance.diagonal()) / np.minimum(ranges.highs - ranges.lows, ranges.slopes(optimum.top.point))
    is_known &= shares < _FLAT_SHARE
    covariance = np.where(np.outer(is_known, is_known), covariance, np.diag(np.full(count, math.inf)))
    is_weak = shares > _WEAK_SHARE
    for index in np.flatnonzero(optimum.is_held):
        (moved,) = likelihood.near(optimum.top, [np.where(np.arange(count) == index, _WEAK_SHARE, optimum.top.point)])
        is_weak[index] = moved.total > optimum.top.total - 0.5  # The loss at one standard error.
    return Uncertainty(covariance=covariance, is_unidentified=optimum.is_singular | is_weak)


def optimum_notes(likelihood: Likelihood, optimum: Optimum, uncertainty: Uncertainty) -> Iterator[str]:
    """On convergence, the ends of the ranges, and what is not identified."""
    ranges = likelihood.ranges
    names = np.array(ranges.names)
    if optimum.fault is not None:
        refusal = optimum.fault.refusal
        cause = f'the model fails with "{refusal}"' if refusal else f"some {likelihood.family.noun} is impossible"
        yield (
            f"the fit has not converged to a smooth maximum, and has no standard errors: it lies at the edge of the "
            f"possible, beyond which {cause}. Choose parameters and ranges whose every value makes a "
            "model, such as a start that is a share of the bound, or add a lapse."
        )
    elif optimum.is_random:
        yield (
            "the fit has not converged: the model's function gives different models for the same parameters. Draw any "
            "random numbers once, outside it. For variability across trials, see drift_sd of DDM."
        )
    elif not optimum.converged:
        yield (
            "the fit has not converged: the likelihood may have a kink, a jump or a long ridge. Narrow the ranges "
            "around these estimates, fix a parameter, or try another rng."
        )
    if not optimum.is_smooth and optimum.covariance is not None:
        yield "the likelihood is far from a parabola at its maximum, so the standard errors are only a rough guide."
    for index in np.flatnonzero(optimum.is_held & ~optimum.is_singular):
        side, end = ("upper", ranges.highs[index]) if optimum.top.point[index] > 0.5 else ("lower", ranges.lows[index])
        yield (
            f"{names[index]} is at the {side} end of its range, {end:g}. It has no standard error, and the others "
            f"take it as fixed. Widen the range, or fix {names[index]}."
        )
    if optimum.is_singular.any():
        together = "can change together" if optimum.is_singular.sum() > 1 else "can change a little"
        yield (
            f"the data do not identify {_listed(names[optimum.is_singular])}, which {together} and leave the "
            "likelihood as it is. Fix a parameter, by giving it one number for a range."
        )
    if (is_weak := uncertainty.is_unidentified & ~optimum.is_singular).any():
        yield (
            f"the data do not identify {_listed(names[is_weak])}: half the range lies within one standard error. "
            "Fix a parameter, or add data."
        )
    error = sum(getattr(part, "error", 0.0) for mesh in optimum.top.meshes for part in mesh.values())
    if error > _MOST_NUMERICAL_ERROR or optimum.top.atol == ROUGH_ATOL:
        yield "the model could not be solved to full accuracy, so the log-likelihood is only approximate."


def _listed(names: Sequence[str] | np.ndarray) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def rival_notes(likelihood: Likelihood, optimum: Optimum, peaks: list[Peak]) -> Iterator[str]:
    """On another maximum that the data do not rule out, and that the standard errors do not reach."""
    if optimum.covariance is None or optimum.is_singular.any():
        return
    errors = np.sqrt(optimum.covariance.diagonal())

    def is_far(peak: Peak) -> bool:
        return bool((np.abs(peak.top.point - optimum.top.point)[optimum.is_free] > _RIVAL_ERRORS * errors).any())

    rivals = [peak for peak in peaks if peak.top.total > peaks[0].top.total - _RIVAL_LOSS and is_far(peak)]
    # A rough climb may only have stalled on a ridge.
    rival = next(filter(is_far, (fine_climb(likelihood, peak.top.point) for peak in rivals[:_MOST_RIVALS])), None)
    if rival is not None:
        values = likelihood.ranges.arguments(rival.top.point)
        place = ", ".join(f"{name}={values[name]:.4g}" for name in likelihood.ranges.names)
        yield (
            f"the likelihood is nearly as high at {place}, where its logarithm is only "
            f"{abs(optimum.top.total - rival.top.total):.2f} lower. The standard errors do not allow for that second "
            "maximum."
        )


def _observation(likelihood: Likelihood, index: int) -> tuple[int, str]:
    """The row of an observation, and the observation in words."""
    for block in likelihood.blocks:
        if index < len(block.ends):
            break
        index -= len(block.ends)
    if isinstance(likelihood.family, Cells):
        return int(block.rows[index]), f"the interval from {block.starts[index]:g} to {block.ends[index]:g}"
    kind = "the lack of a response by" if block.outcomes[index] == NO_RESPONSE else "the response at"
    return int(block.rows[index]), f"{kind} {block.ends[index]:g}"


def _outlier_remedy(likelihood: Likelihood) -> str:
    if isinstance(likelihood.family, Cells):
        return "Widen the ranges, shorten the refractory period, or correct the spike."
    if isinstance(likelihood.family, Decisions):
        return (
            "Give the model a lapse, as in DDM(..., lapse=0.02, lapse_window=...) with a window that holds every time. "
            "Or widen the ranges, or leave the row out."
        )
    return "Widen the ranges, leave the row out, or use a DDM with a lapse."


def unexplained(likelihood: Likelihood, best: Evaluation, rows: Rows) -> TrialError:
    """The error for data of which no point that was tried explains all. `best` marks what the best one does not."""
    impossible = np.flatnonzero(best.logs)
    row, observation = _observation(likelihood, impossible[0])
    others = f", nor {len(impossible) - 1:,} more" if len(impossible) > 1 else ""
    cause = f"no parameters in the ranges can explain {observation}{others}. {_outlier_remedy(likelihood)}"
    return rows.error(row, "times", cause)


def data_notes(likelihood: Likelihood, top: Evaluation, rows: Rows, *, has_durations: bool) -> Iterator[str]:
    """On an observation that outweighs the rest, and on data that seem to be other than they were said to be."""
    worst, family = int(top.logs.argmin()), likelihood.family
    outcomes = np.concatenate([block.outcomes for block in likelihood.blocks])
    # A probability and a density do not compare.
    alike = top.logs[(outcomes == NO_RESPONSE) == (outcomes[worst] == NO_RESPONSE)]
    if top.logs[worst] < np.median(alike) - _OUTLIER_DEPTH:
        row, observation = _observation(likelihood, worst)
        yield (
            f"{rows.name(row)}: the model all but rules out {observation}, which may therefore decide the fit. "
            f"{_outlier_remedy(likelihood)}"
        )
    counts = [int(np.sum(outcomes == outcome)) for outcome in (LOWER, UPPER, NO_RESPONSE)]
    if isinstance(family, Decisions) and family.no_go is None and counts[2] and counts[:2].count(0) == 1:
        silent = family.face_names[counts.index(0)]
        yield (
            f"no response is {silent!r}, and a censored trial is taken to have reached neither bound. For a go/no-go "
            f"task, pass no_go={silent!r}."
        )
    trains = sum(len(np.unique(block.rows)) for block in likelihood.blocks)
    # Each train loses a long interval, which moves the mean by about trains / intervals, against 1 / √intervals.
    if isinstance(family, Cells) and not has_durations and trains > 2 * math.sqrt(likelihood.size):
        yield (
            "the trains are short, and their ends cut off long intervals more often than short ones, which biases the "
            "fit. Pass duration, so that the time after each last spike counts."
        )


def _median_time(likelihood: Likelihood) -> float:
    times = np.concatenate([block.ends - block.starts for block in likelihood.blocks])
    return float(np.median(np.where(np.isfinite(times), times, 0.0)))


def time_scale_notes(likelihood: Likelihood, seed: int) -> Iterator[str]:
    """On times beside which every non-decision time in range, or every tau, is nothing. It needs no likelihood."""
    is_cell, median = isinstance(likelihood.family, Cells), _median_time(likelihood)
    if not isinstance(likelihood.family, Cells | Decisions) or median < (1.0 if is_cell else _SLOW_RESPONSE):
        return
    longest = 0.0
    for point in next(screen_points(likelihood.ranges, seed)):
        try:
            model = likelihood.function(**likelihood.ranges.arguments(point), **likelihood.blocks[0].call.arguments)
        except REFUSALS:
            continue
        longest = max(longest, float(np.max(model.tau if is_cell else model.nondecision)))
    if is_cell and longest >= 1:  # Such a tau is not in seconds itself.
        return
    if 0 < (_TAUS_AN_INTERVAL if is_cell else _DECISIONS_A_NONDECISION) * longest < median:
        yield _MILLISECONDS.format(median)


def unit_notes(likelihood: Likelihood, total: float, seed: int) -> Iterator[str]:
    """On times that a mere screen explains far better than `total` does, once they are divided by 1000."""
    median = _median_time(likelihood)
    if median < 1:
        return
    blocks = [
        replace(each, starts=_MILLISECOND * each.starts, ends=_MILLISECOND * each.ends) for each in likelihood.blocks
    ]
    screened = likelihood.with_blocks(blocks).at_each(next(screen_points(likelihood.ranges, seed)), ROUGH_ATOL)
    densities = sum(np.count_nonzero(block.outcomes != NO_RESPONSE) for block in blocks)
    if max(each.total for each in screened) + densities * math.log(_MILLISECOND) > total + 0.25 * densities:
        yield _MILLISECONDS.format(median)
