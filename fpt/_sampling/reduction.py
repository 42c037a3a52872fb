"""The loop that keeps only statistics, and may stop at a standard error."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._boundaries import Floats, brief
from .._errors import AccuracyWarning, BudgetError
from .._results.doubts import quietly
from .._results.estimate import Estimate
from .._results.exits import Exits
from .._results.merging import pooled_effort
from .._results.result import NoPassageError
from .._results.statistics import Layout, Statistics, statistics_of
from .._results.summary import Summary
from .run import LAST_PATH, Run
from .sampler import Effort, Sampler
from .workers import Span, run_spans

# A standard error from fewer paths is too noisy to stop on.
_FEWEST_PATHS = 4096
# With no n, a goal is refused once it is seen to need more paths than this.
_MOST_PATHS = 1e12
# The same, for a relative error of something that no path has done yet.
_MOST_PATHS_UNSEEN = 2**24
# Batches grow with the run, so that it overshoots its goal by little: by this factor in all, and at this pace.
_GROWTH_OF_BATCHES, _BATCHES_IN_A_DOUBLING = 64, 8


@dataclass(frozen=True)
class Goal:
    """Met when each standard error of `watch(summary)` is at most atol + rtol |value|."""

    atol: float
    rtol: float
    watch: Callable[[Summary], Estimate] | None

    def shortfall(self, summary: Summary) -> float:
        """The largest ratio of a standard error to what it may be."""
        try:
            with quietly():
                estimate = (self.watch or _default_watch)(summary)
        except NoPassageError:  # A later path may yet leave by that face.
            return math.inf
        if not isinstance(estimate, Estimate):
            raise TypeError(f"watch must return an Estimate, such as summary.mean(), got {brief(estimate)}")
        stderr, allowed = np.asarray(estimate.stderr), self.atol + self.rtol * np.abs(estimate.value)
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(np.max(np.where(stderr == 0, 0.0, stderr / allowed), initial=0.0))

    def is_met(self, summary: Summary, n: int | None) -> bool:
        """Whether to stop. With no n to end the run, a goal that is out of reach raises."""
        shortfall = self.shortfall(summary)
        if summary.n < min(_FEWEST_PATHS, n or _FEWEST_PATHS):
            return False
        if n is None and not math.isfinite(shortfall) and summary.n >= _MOST_PATHS_UNSEEN:
            raise BudgetError(
                f"none of {summary.n:,} paths has done what is watched, so the standard error is out of reach. "
                f"Pass rare=True, {'' if self.atol else 'or atol, '}or n."
            )
        # A count of 0 or 1 has an error that falls as 1 / n, not as its root, so early forecasts are too gloomy.
        is_telling = summary.n >= _MOST_PATHS_UNSEEN or summary.n * shortfall > _MOST_PATHS
        if n is None and is_telling and _MOST_PATHS < summary.n * shortfall * shortfall < math.inf:
            raise BudgetError(
                f"that standard error needs about {summary.n * shortfall * shortfall:.0e} paths. Raise atol or rtol, "
                "pass rare=True for a small probability, or pass n to run anyway."
            )
        return shortfall <= 1


def _default_watch(summary: Summary) -> Estimate:
    # At time 0 all paths have left or none has, and a relative error of 0 could never be reached.
    if len(times := summary.times[summary.times > 0]):
        return summary.cdf(times)
    return summary.mean() if math.isinf(summary.horizon) and not summary._has_survivors else summary.probability()


def reduce(run: Run, grid: Floats, goal: Goal | None) -> Summary:
    """Solve paths, and pool their statistics in order, until there are n or the goal is met."""
    problem, schedule = run.problem, run.schedule
    layout = Layout(grid=grid, face_count=len(problem.faces), tol=run.settings["tol"], horizon=problem.horizon)
    nothing = statistics_of(Exits(np.zeros(0)), np.zeros(0, np.int32), layout)
    summary = Summary._of(**run.settings, **Effort()._asdict(), times=grid, _statistics=nothing)
    if (earlier := schedule.checkpoint.resume(summary, schedule.n, run.sampler)) is not None:
        summary = summary._changed(_statistics=earlier._statistics, **pooled_effort([earlier]))
        if goal is not None and goal.is_met(summary, schedule.n):
            return summary

    spans = _growing_spans(schedule.first, summary.n, schedule.n or LAST_PATH - schedule.first, run.sampler.batch_size)
    job, total = partial(_reduce_batch, run.sampler, layout), schedule.n if goal is None else None
    batches = run_spans(job, spans, schedule.workers, progress=schedule.progress, total=total, done=summary.n)
    with schedule.checkpoint.kept_on_error(), closing(batches):
        for _, _, (statistics, effort) in batches:
            pooled = summary._statistics.pooled(statistics)
            summary = summary._changed(_statistics=pooled, **pooled_effort([summary, effort]))
            schedule.checkpoint.offer(partial(Summary._changed, summary))
            if goal is not None and goal.is_met(summary, schedule.n):
                break
    schedule.checkpoint.write(summary)
    run.sampler.review(summary)
    if goal is not None and not (shortfall := goal.shortfall(summary)) <= 1:
        message = f"after n={summary.n:,} paths the standard error is still {shortfall:.3g} times what was asked for"
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return summary


def _growing_spans(first: int, done: int, n: int, batch_size: int) -> Iterator[Span]:
    """Batches that depend on nothing but their place in the run. So neither do the rounding and the stop."""
    smallest = max(batch_size // _GROWTH_OF_BATCHES, 1)
    while done < n:
        size = min(max(1 << (done // _BATCHES_IN_A_DOUBLING // 2).bit_length(), smallest), batch_size)
        count = min(size - done % size, n - done)
        yield first + done, count
        done += count


def _reduce_batch(
    sampler: Sampler, layout: Layout, first: int, count: int, check: Callable[[], None]
) -> tuple[Statistics, Effort]:
    paths, effort = sampler(first, count, check)
    return statistics_of(Exits(paths.times, paths.weights, paths.brackets), paths.faces, layout), effort
