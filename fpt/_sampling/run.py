"""One run of a sampler, and the loop that keeps every path."""

from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from .._boundaries import integer
from .._errors import BudgetError
from .._numerics.memory import in_gigabytes, require_memory
from .._problem import Problem
from .._results.fingerprint import Fingerprint
from .._results.merging import pooled_effort
from .._results.passages import Passages
from .checkpoint import Checkpoint
from .sampler import Effort, Paths, Sampler
from .seeds import Rng, seed_of
from .workers import FEWEST_WATCHED_BATCHES, even_spans, run_spans, worker_count

LAST_PATH = 2**63 - 1
_USE_A_SUMMARY = "Use fpt.summarize, which keeps only their statistics."


class Schedule(NamedTuple):
    """Which paths to solve, and where. `n` is None for a run that stops by itself."""

    seed: int
    first: int
    n: int | None
    workers: int
    progress: bool
    checkpoint: Checkpoint


def checked_schedule(
    *, n: int | None, rng: Rng, first: int, n_jobs: int | None, progress: bool, checkpoint: object
) -> Schedule:
    """From the arguments of `first_passage`. With no `rng`, a run that resumes keeps its seed."""
    n, first = None if n is None else integer(n, "n", minimum=1), integer(first, "first")
    if first + (n or 1) > LAST_PATH:
        raise ValueError(f"first + n must be below 2**63, got first={first} and n={n}")
    workers, file = worker_count(n_jobs), Checkpoint(checkpoint)
    seed = file.earlier.seed if rng is None and file.earlier is not None else seed_of(rng)
    return Schedule(seed=seed, first=first, n=n, workers=workers, progress=progress, checkpoint=file)


class Run:
    """A problem, its sampler and a schedule. `settings` are the attributes that the result will have."""

    def __init__(self, problem: Problem, sampler: Sampler, schedule: Schedule, *, engine: str, method: str) -> None:
        self.problem = problem
        self.sampler = sampler
        self.schedule = schedule
        self.settings: dict[str, Any] = {
            "face_names": problem.face_names,
            "horizon": problem.horizon,
            "engine": engine,
            "method": method,
            "seed": schedule.seed,
            "first": schedule.first,
            "rare": False,
            "_fingerprint": Fingerprint.of(problem),
            "_region": problem.region,
            **sampler.settings,
        }


def collect(run: Run) -> Passages:
    """Solve the paths of a run and keep them all."""
    process, schedule = run.problem.process, run.schedule
    n = integer(schedule.n, "n")
    paths = _empty_paths(
        n, process.dimension, weighted=run.settings["rare"], bracketed=run.settings["method"] == "bisect"
    )
    done, effort = 0, Effort()

    def so_far() -> Passages:
        return Passages._of(
            times=paths.times[:done],
            states=paths.states[:done, 0] if process._is_scalar else paths.states[:done],
            faces=paths.faces[:done],
            brackets=None if paths.brackets is None else paths.brackets[:done],
            _weights=None if paths.weights is None else paths.weights[:done],
            **run.settings,
            **effort._asdict(),
        )

    def store(first: int, count: int, batch: tuple[Paths, Effort]) -> Effort:
        paths.put(slice(first - schedule.first, first - schedule.first + count), batch[0])
        return batch[1]

    if schedule.checkpoint and (earlier := schedule.checkpoint.resume(so_far(), n, run.sampler)) is not None:
        done, effort = earlier.n, Effort(**pooled_effort([earlier]))
        states = np.reshape(earlier.states, (done, -1))
        kept = Paths(
            times=earlier.times,
            states=states,
            faces=earlier.faces,
            brackets=earlier._brackets,
            weights=earlier._weights,
        )
        paths.put(slice(done), kept)
        del earlier, states, kept  # They may be as large as the result.

    fewest = FEWEST_WATCHED_BATCHES if schedule.progress or schedule.checkpoint else 1
    spans = even_spans(schedule.first + done, n - done, run.sampler.batch_size, schedule.workers, fewest)
    batches = run_spans(
        run.sampler, spans, schedule.workers, store=store, progress=schedule.progress, total=n, done=done
    )
    with schedule.checkpoint.kept_on_error(), closing(batches):
        for _, count, spent in batches:
            done, effort = done + count, Effort(**pooled_effort([effort, spent]))
            schedule.checkpoint.offer(so_far)
    result = so_far()
    schedule.checkpoint.write(result)
    run.sampler.review(result)
    return result


def _empty_paths(n: int, dimension: int, *, weighted: bool, bracketed: bool) -> Paths:
    one = Paths.empty(1, dimension, weighted=weighted, bracketed=bracketed)
    bytes_each = sum(array.nbytes for array in one if array is not None)
    require_memory(n, bytes_each, "paths", _USE_A_SUMMARY, argument="n")
    try:
        return Paths.empty(n, dimension, weighted=weighted, bracketed=bracketed)
    except MemoryError:
        raise BudgetError(
            f"n={n:,} paths need {in_gigabytes(n * bytes_each)}, but the system does not grant that. {_USE_A_SUMMARY}"
        ) from None
