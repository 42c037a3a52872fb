"""Running batches of paths on joblib's workers."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack
from typing import Any, TypeVar

from boundaries._values import integer

_Result = TypeVar("_Result")

# Solves (first, count), and calls its third argument often, so that it can be stopped.
Job = Callable[[int, int, Callable[[], None]], _Result]


class _Stop:
    """Tells threads that nobody waits for them any more. Worker processes are ended by joblib."""

    def __init__(self) -> None:
        self.event = threading.Event()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Stop, ()

    def __call__(self) -> None:
        if self.event.is_set():
            raise CancelledError


def worker_count(n_jobs: Any) -> int:
    """How many workers joblib would use."""
    if n_jobs is not None and integer(n_jobs, "n_jobs", minimum=-(2**16)) == 0:
        raise ValueError("n_jobs must not be 0: pass a number of workers, or -1 for every core")
    import joblib  # Only here, so that importing the package stays quick.

    return int(joblib.effective_n_jobs(n_jobs if n_jobs is None else int(n_jobs)))


def run_batches(
    job: Job[_Result], first: int, n: int, batch_size: int, n_jobs: int | None, progress: bool
) -> Iterator[tuple[int, int, _Result]]:
    """Yield (first, count, result) for consecutive batches that make up n paths."""
    workers = worker_count(n_jobs)
    # Several batches for each worker even out their loads, and move the progress bar.
    parts = max(4 * workers if workers > 1 else 1, 16 if progress else 1)
    size = max(min(batch_size, -(-n // parts)), 1)
    starts, stop = range(first, first + n, size), _Stop()
    with ExitStack() as stack:
        results: Iterator[_Result]
        if workers == 1:
            results = (job(start, min(size, first + n - start), stop) for start in starts)
        else:
            import joblib

            parallel = joblib.Parallel(n_jobs=workers, prefer="threads", return_as="generator", batch_size=1)
            results = parallel(joblib.delayed(job)(start, min(size, first + n - start), stop) for start in starts)
        stack.callback(stop.event.set)
        if progress:
            from tqdm.auto import tqdm

            bar = stack.enter_context(tqdm(total=n, unit="path", unit_scale=True))
        for result, start in zip(results, starts, strict=True):
            count = min(size, first + n - start)
            if progress:
                bar.update(count)
            yield start, count, result
