"""One call of the solver: its checked arguments, and the loop that keeps every path."""

import math
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any, NamedTuple

import numpy as np

from boundaries import Region
from boundaries._values import integer

from .._errors import BudgetError
from .._numerics.memory import memory_limit
from .._numerics.philox import key_of
from .._results.fingerprint import Fingerprint
from .._results.merging import pooled_effort
from .._results.passages import Passages
from .._search.methods import choose_search
from .._search.problem import Problem
from .._search.stages import Search
from .checkpoint import Checkpoint
from .sampler import Effort, Paths, Sampler
from .seeds import Rng, seed_of
from .workers import even_spans, run_spans, worker_count

LAST_PATH = 2**63 - 1
# Bytes. A smaller sample is not worth the time that it takes to read the limits.
_SURELY_FITS = 2**26


class Options(NamedTuple):
    """The arguments that say how to sample. They are not checked yet."""

    method: str
    rng: Rng
    first: int
    n_jobs: int | None
    progress: bool
    sampler: Callable[[Search, int], Sampler]
    checkpoint: object


class Run:
    """A problem, and how to sample it. `n` is None for a run that stops by itself."""

    def __init__(self, problem: Problem, region: Region, n: int | None, options: Options) -> None:
        self.problem, self.n, self.first = problem, n, integer(options.first, "first")
        if self.first + (n or 1) > LAST_PATH:
            raise ValueError(f"first + n must be below 2**63, got first={self.first} and n={n}")
        self.workers, self.progress = worker_count(options.n_jobs), options.progress
        self.checkpoint = Checkpoint(options.checkpoint)
        earlier = self.checkpoint.earlier
        seed = earlier.seed if options.rng is None and earlier is not None else seed_of(options.rng)
        self.sampler = options.sampler(choose_search(problem, options.method), key_of(seed))
        self.settings: dict[str, Any] = {
            "face_names": problem.face_names,
            "horizon": problem.horizon,
            "tol": problem.tol,
            "miss": problem.miss,
            "seed": seed,
            "first": self.first,
            "_fingerprint": Fingerprint.of(problem),
            "_region": region,
            **self.sampler.settings,
        }


def collect(run: Run, n: int) -> Passages:
    """Solve n paths and keep them all."""
    coefficients, rare, bracketed = run.problem.coefficients, run.settings["rare"], run.settings["method"] == "bisect"
    paths = _room_for(n, coefficients.dimension, weighted=rare, bracketed=bracketed)
    done, effort = 0, Effort()

    def so_far() -> Passages:
        return Passages._of(
            times=paths.times[:done],
            states=paths.states[:done, 0] if coefficients.is_scalar else paths.states[:done],
            faces=paths.faces[:done],
            brackets=None if paths.brackets is None else paths.brackets[:done],
            _weights=None if paths.weights is None else paths.weights[:done],
            **run.settings,
            **effort._asdict(),
        )

    def store(first: int, count: int, batch: tuple[Paths, Effort]) -> Effort:
        paths.put(slice(first - run.first, first - run.first + count), batch[0])
        return batch[1]

    if run.checkpoint and (earlier := run.checkpoint.resume(so_far(), n)) is not None:
        done, effort = earlier.n, Effort(**pooled_effort([earlier]))
        states = np.reshape(earlier.states, (done, -1))
        paths.put(slice(done), Paths(earlier.times, states, earlier.faces, earlier._brackets, earlier._weights))
        del earlier, states

    fewest = 16 if run.progress or run.checkpoint else 1
    spans = even_spans(run.first + done, n - done, run.sampler.batch_size, run.workers, fewest)
    batches = run_spans(run.sampler, spans, run.workers, store=store, progress=run.progress, total=n, done=done)
    with run.checkpoint.kept_on_error(), closing(batches):
        for _, count, spent in batches:
            done, effort = done + count, Effort(**pooled_effort([effort, spent]))
            run.checkpoint.offer(so_far)
    result = so_far()
    run.checkpoint.write(result)
    run.sampler.review(result)
    return result


def _room_for(n: int, dimension: int, *, weighted: bool, bracketed: bool) -> Paths:
    needed = n * (12 + 8 * (dimension + weighted + 2 * bracketed))
    limit = memory_limit() if needed > _SURELY_FITS else math.inf
    if needed <= limit:
        with suppress(MemoryError):
            return Paths.empty(n, dimension, weighted=weighted, bracketed=bracketed)
    granted = f"this process may use {limit / 1e9:,.1f} GB" if needed > limit else "the system does not grant that"
    raise BudgetError(
        f"n={n:,} paths need {needed / 1e9:,.1f} GB, but {granted}. "
        "Use fpt.summarize, which keeps only their statistics."
    )
