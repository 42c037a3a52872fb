"""The front door."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ._boundaries import brief, positive
from ._engines.accuracy import DEFAULT_MAX_WORK, DEFAULT_MISS, Accuracy, checked_accuracy
from ._engines.choice import choose_engine
from ._engines.search.search_engine import SearchEngine
from ._engines.search.task import task_of, with_resumed_tol
from ._engines.tilts.rare_sampler import RareSampler
from ._numerics.philox import key_of
from ._numerics.threads import interruptibly
from ._problem import Problem, pose
from ._processes.process import Process
from ._results.archives import FilePath
from ._results.arguments import checked_times
from ._results.estimate import Estimate
from ._results.passages import Passages
from ._results.summary import Summary
from ._sampling.reduction import Goal, reduce
from ._sampling.run import Run, Schedule, checked_schedule, collect
from ._sampling.sampler import Sampler
from ._sampling.seeds import Rng


def first_passage(
    process: Process,
    boundary: Any,
    horizon: float,
    n: int = 10_000,
    *,
    tol: float | None = None,
    miss: float = DEFAULT_MISS,
    method: Literal["auto", "bisect", "bridge", "inversion", "thinning"] = "auto",
    rng: Rng = None,
    first: int = 0,
    n_jobs: int | None = None,
    progress: bool = False,
    max_work: float = DEFAULT_MAX_WORK,
    rare: bool = False,
    checkpoint: FilePath | None = None,
) -> Passages:
    """Sample when and where a process first leaves a region, with no time step.

    Parameters
    ----------
    process : Process
        A `GaussMarkov`, such as `Wiener` or `OrnsteinUhlenbeck`, or a scalar `Diffusion`. A scalar one may be inside
        `Reflected`, `WithJumps` and `Resetting`.
    boundary : boundaries.Region, number, callable or curve
        The region that the path stays in. A bare level is a barrier on whichever side of x0 it starts.
    horizon : float
        Paths that have not left by then are survivors. It may be `math.inf`.
        It is in the unit of time of the process's coefficients, as are `tol` and the results.
    n : int
        The number of paths.
    tol : float, optional
        The absolute error of each time. The default is 1e-8 of the problem's time scale, or 1e-5 under a Hölder
        curve of exponent below ½.
    miss : float
        For each path, the most probability allowed for an overlooked earlier crossing.
    method : {"auto", "bisect", "bridge", "inversion", "thinning"}
        "bisect" brackets the passage of the very path that `Path` shows. "bridge" has the same law for far less work,
        where it applies. "inversion" draws from the law that `passage_law` solves. "thinning" follows each path of a
        scalar diffusion. "auto" takes the faster of the first two for a Gauss-Markov process, and for any other the
        first of the last three that applies.
    rng : int or numpy.random.Generator, optional
        None draws fresh entropy. The result records the seed.
    first : int
        The index of the first path, to extend or split a run.
    n_jobs : int, optional
        As in joblib. The samples do not depend on it.
    progress : bool
        Show a progress bar.
    max_work : float
        The most midpoints or steps that one path may take.
    rare : bool
        Tilt the paths toward the boundary and weight them, for probabilities far below 1/n. Every estimator honours
        the weights. `miss` then applies to the tilted paths.
    checkpoint : str or path, optional
        A file that keeps the paths done so far. The same call resumes from it, and ends with the same result. With
        `rng` None it takes the file's seed.

    Returns
    -------
    Passages
        The time, the state and the face of each path, and the estimators that use them.

    Raises
    ------
    BudgetError
        If the search cannot finish.

    See Also
    --------
    summarize : The same for more paths than memory holds.
    passage_law : The law of a scalar problem, with no sampling.

    Examples
    --------
    >>> import fpt
    >>> result = fpt.first_passage(fpt.OrnsteinUhlenbeck(rate=1, sigma=1), 1.0, horizon=4, n=1_000_000, rng=0)
    >>> round(result.cdf(2.0).value, 2)
    0.42
    """
    problem = pose(process, boundary, horizon)
    accuracy = checked_accuracy(tol, miss, max_work)
    schedule = checked_schedule(n=n, rng=rng, first=first, n_jobs=n_jobs, progress=progress, checkpoint=checkpoint)
    return collect(_run_of(problem, accuracy, schedule, method, rare))


def summarize(
    process: Process,
    boundary: Any,
    horizon: float,
    n: int | None = None,
    *,
    times: ArrayLike = (),
    atol: float | None = None,
    rtol: float | None = None,
    watch: Callable[[Summary], Estimate] | None = None,
    tol: float | None = None,
    miss: float = DEFAULT_MISS,
    method: Literal["auto", "bisect", "bridge", "inversion", "thinning"] = "auto",
    rng: Rng = None,
    first: int = 0,
    n_jobs: int | None = None,
    progress: bool = False,
    max_work: float = DEFAULT_MAX_WORK,
    rare: bool = False,
    checkpoint: FilePath | None = None,
) -> Summary:
    """Solve the paths that `first_passage` would, and keep only their statistics, in memory that does not grow.

    Parameters
    ----------
    process, boundary, horizon
        As for `first_passage`.
    n : int, optional
        The number of paths or, with `atol` or `rtol`, the most. An `AccuracyWarning` says if they were too few.
    times : array_like
        The times at which to keep the CDF, in the unit of the horizon.
    atol, rtol : float, optional
        Stop once each standard error is at most ``atol + rtol * abs(value)``.
        Where it stops does not depend on `n_jobs`.
    watch : callable, optional
        Takes the summary so far and returns the `Estimate` that `atol` and `rtol` are about. The default is the CDF at
        the `times` after 0. With none it is `probability()`, or `mean()` if the horizon is infinite and every path
        leaves.
    tol, miss, method, rng, first, n_jobs, progress, max_work, rare, checkpoint
        As for `first_passage`.

    Returns
    -------
    Summary
        The estimators of the CDF at `times`, of each face's probability, and of the mean and the variance.

    Raises
    ------
    BudgetError
        If the search cannot finish or, with no `n`, the standard error is out of reach.

    Examples
    --------
    >>> import fpt
    >>> summary = fpt.summarize(fpt.OrnsteinUhlenbeck(1, 1), 1.0, horizon=4, times=[1, 2], atol=1e-3, rng=0)
    >>> summary.cdf(2).stderr <= 1e-3
    True
    """
    problem = pose(process, boundary, horizon)
    accuracy = checked_accuracy(tol, miss, max_work)
    grid, goal = checked_times(times, problem.horizon), _goal(n, atol, rtol, watch)
    schedule = checked_schedule(n=n, rng=rng, first=first, n_jobs=n_jobs, progress=progress, checkpoint=checkpoint)
    return reduce(_run_of(problem, accuracy, schedule, method, rare), grid, goal)


def _run_of(problem: Problem, accuracy: Accuracy, schedule: Schedule, method: str, rare: object) -> Run:
    if not isinstance(rare, bool | np.bool_):
        raise TypeError(f"rare must be True or False, got {brief(rare)}")
    return interruptibly(lambda _: _set_up(problem, accuracy, schedule, method, bool(rare)), problem.process.dimension)


def _set_up(problem: Problem, accuracy: Accuracy, schedule: Schedule, method: str, rare: bool) -> Run:
    accuracy = with_resumed_tol(problem, accuracy, schedule.checkpoint.earlier)
    engine = choose_engine(problem, accuracy, method, rare=rare, resumed=schedule.checkpoint.earlier)
    key = key_of(schedule.seed)
    sampler: Sampler
    if rare and isinstance(engine, SearchEngine):
        sampler = RareSampler(engine.search(task_of(problem, accuracy)), key)
    else:
        sampler = engine.sampler(problem, accuracy, key)
    return Run(problem, sampler, schedule, engine=engine.name, method=engine.methods[0])


def _goal(n: int | None, atol: float | None, rtol: float | None, watch: Any) -> Goal | None:
    if watch is not None and not callable(watch):
        raise TypeError(f"watch must be a callable such as lambda summary: summary.mean(), got {brief(watch)}")
    if atol is not None or rtol is not None:
        return Goal(
            0.0 if atol is None else positive(atol, "atol"), 0.0 if rtol is None else positive(rtol, "rtol"), watch
        )
    if n is None:
        raise ValueError("say when to stop: pass n, atol or rtol")
    if watch is not None:
        raise ValueError("watch needs a standard error to wait for: pass atol or rtol")
    return None
