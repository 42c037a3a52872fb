"""The front door."""

from functools import partial
from typing import Any, Literal

import numpy as np

from boundaries._values import integer

from ._numerics.philox import key_of
from ._processes.models import GaussMarkov
from ._results.passages import Passages
from ._sampling.seeds import Rng, seed_of
from ._sampling.workers import run_batches
from ._search.batch import SETTLED
from ._search.escape import Escape
from ._search.march import march
from ._search.methods import choose_search
from ._search.problem import DEFAULT_MAX_WORK, DEFAULT_MISS, pose


def first_passage(
    process: GaussMarkov,
    boundary: Any,
    horizon: float,
    n: int = 10_000,
    *,
    tol: float | None = None,
    miss: float = DEFAULT_MISS,
    method: Literal["auto", "bisect", "bridge"] = "auto",
    rng: Rng = None,
    first: int = 0,
    n_jobs: int | None = None,
    progress: bool = False,
    max_work: float = DEFAULT_MAX_WORK,
) -> Passages:
    """Sample when and where a process first leaves a region, with no time step.

    Parameters
    ----------
    process : GaussMarkov
        Or one of its kinds, such as `Wiener` or `OrnsteinUhlenbeck`.
    boundary : boundaries.Region, number, callable or curve
        The region that the path stays in. A bare level is a barrier on whichever side of x0 it starts.
    horizon : float
        Paths that have not left by then are survivors. It may be `math.inf`.
    n : int
        The number of paths.
    tol : float, optional
        The absolute error of each time. The default is 1e-8 of the problem's time scale, or 1e-5 under a Hölder
        curve of exponent below ½.
    miss : float
        For each path, the most probability allowed for an overlooked earlier crossing.
    method : {"auto", "bisect", "bridge"}
        "bisect" brackets the passage of the very path that `Path` shows. "bridge" has the same law for far less work,
        where it applies. "auto" takes the faster of those that are valid.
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

    Returns
    -------
    Passages

    Raises
    ------
    BudgetError
        If the search cannot finish.

    Examples
    --------
    >>> import fpt
    >>> result = fpt.first_passage(fpt.OrnsteinUhlenbeck(rate=1, sigma=1), 1.0, horizon=4, n=1_000_000, rng=0)
    >>> round(result.cdf(2.0).value, 2)
    0.42
    """
    problem = pose(process, boundary, horizon, tol, miss, max_work)
    n, first, seed = integer(n, "n", minimum=1), integer(first, "first"), seed_of(rng)
    if first + n > 2**63 - 1:
        raise ValueError(f"first + n must be below 2**63, got first={first} and n={n}")
    search, escape = choose_search(problem, method), Escape(problem)
    job = partial(march, search, escape, key_of(seed))

    times, brackets, faces = np.empty(n), np.empty((n, 2)), np.empty(n, np.int32)
    states = np.empty((n, process.dimension))
    work, settled, miss_bound = 0, 0, 0.0
    for start, count, batch in run_batches(job, first, n, search.batch_size, n_jobs, progress):
        rows = slice(start - first, start - first + count)
        times[rows], brackets[rows], states[rows], faces[rows] = batch.times, batch.brackets, batch.states, batch.faces
        work, settled = work + int(batch.work.sum()), settled + int(batch.tally[SETTLED])
        miss_bound = max(miss_bound, float(batch.spent.max()))
    return Passages._of(
        times=times,
        states=states[:, 0] if problem.coefficients.is_scalar else states,
        faces=faces,
        face_names=problem.face_names,
        brackets=brackets,
        horizon=problem.horizon,
        tol=problem.tol,
        miss=problem.miss,
        method=search.method,
        seed=seed,
        first=first,
        work=work,
        miss_bound=miss_bound,
        certified=search.certified and (escape.certified or bool((faces >= 0).all())),
        settled=settled,
    )
