"""Running batches of paths on the workers that joblib is configured for."""

import os
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from itertools import islice
from typing import Any, TypeVar

from boundaries._values import integer

from .heap import reuse_freed_memory
from .shipping import run_shipped, shipped

_Result = TypeVar("_Result")

# Solves (first, count), and calls its third argument often, so that it can be stopped.
Job = Callable[[int, int, Callable[[], None]], _Result]
# The first path of a batch, and how many it has.
Span = tuple[int, int]
# Takes (first, count, result) in this process, on any thread and in any order, and returns what is left to yield.
Store = Callable[[int, int, Any], Any]
_Outcomes = Generator[tuple[Span, Any]]

# Several batches for each worker even out their loads.
_BATCHES_A_WORKER = 4


def worker_count(n_jobs: Any) -> int:
    """How many workers joblib would use."""
    if n_jobs is not None and integer(n_jobs, "n_jobs", minimum=-(2**16)) == 0:
        raise ValueError("n_jobs must not be 0: pass a number of workers, or -1 for every core")
    if n_jobs == 1 or (n_jobs is None and "joblib" not in sys.modules):  # Then nobody has configured it.
        return 1
    import joblib

    return int(joblib.effective_n_jobs(n_jobs if n_jobs is None else int(n_jobs)))


def even_spans(first: int, n: int, batch_size: int, workers: int, fewest: int = 1) -> Iterator[Span]:
    """Consecutive batches of nearly one size, and as many for each worker."""
    parts = max(-(-n // batch_size), fewest, _BATCHES_A_WORKER * workers if workers > 1 else 1)
    parts = min(parts + -parts % workers, n)
    for part in range(parts):
        start, stop = n * part // parts, n * (part + 1) // parts
        yield first + start, stop - start


def run_batches(
    job: Job[_Result], first: int, n: int, batch_size: int, n_jobs: int | None, progress: bool
) -> Generator[tuple[int, int, _Result]]:
    """Yield (first, count, result) for consecutive batches that make up n paths."""
    workers = worker_count(n_jobs)
    spans = even_spans(first, n, batch_size, workers, 16 if progress else 1)
    return run_spans(job, spans, workers, progress=progress, total=n)


def run_spans(
    job: Job[Any],
    spans: Iterable[Span],
    workers: int,
    *,
    store: Store = lambda first, count, result: result,
    progress: bool = False,
    total: int | None = None,
    done: int = 0,
) -> Generator[tuple[int, int, Any]]:
    """Yield (first, count, result) for each span in turn. Closing the generator stops the workers.

    The progress bar runs from `done` to `total` paths.
    """
    reuse_freed_memory()
    with ExitStack() as stack:
        results = stack.enter_context(closing(_results(job, iter(spans), workers, store)))
        if progress:
            bar = stack.enter_context(_progress_bar(total, done))
        for (first, count), result in results:
            if progress:
                bar.update(count)
            yield first, count, result


def _progress_bar(total: int | None, done: int) -> Any:
    from tqdm.auto import tqdm

    size = {}
    with suppress(AttributeError, OSError, ValueError):  # Standard error is not a terminal.
        if 0 in os.get_terminal_size(sys.stderr.fileno()):  # As in many containers. tqdm would then draw nothing.
            size = {"ncols": 79, "nrows": 24}
    return tqdm(total=total, initial=done, unit="path", unit_scale=True, **size)


def _results(job: Job[Any], spans: Iterator[Span], workers: int, store: Store) -> _Outcomes:
    if workers > 1:
        from joblib.parallel import ThreadingBackend, get_active_backend

        backend, _ = get_active_backend(prefer="threads")
        if isinstance(backend, ThreadingBackend):
            return _on_threads(job, spans, workers, store)
        return _on_backend(job, spans, workers, store, backend)
    return ((span, store(*span, job(*span, lambda: None))) for span in spans)


def _on_threads(job: Job[Any], spans: Iterator[Span], workers: int, store: Store) -> _Outcomes:
    """joblib's own threads look for results only every 10 ms, which is a tenth of a run of a million paths."""
    abandoned = threading.Event()

    def check() -> None:
        if abandoned.is_set():
            raise CancelledError

    def task(span: Span) -> Any:
        return span, store(*span, job(*span, check))

    pool = ThreadPoolExecutor(workers, "fpt")
    try:
        pending = deque(pool.submit(task, span) for span in islice(spans, _BATCHES_A_WORKER * workers))
        while pending:
            result = _result_of(pending.popleft())
            pending.extend(pool.submit(task, span) for span in islice(spans, 1))
            yield result
    finally:
        abandoned.set()
        pool.shutdown(wait=False, cancel_futures=True)


def _result_of(future: Future[_Result]) -> _Result:
    while not future.done():
        with suppress(TimeoutError):  # On Windows, Ctrl-C cannot interrupt a wait.
            future.exception(timeout=0.2)
    return future.result()


def _on_backend(job: Job[Any], spans: Iterator[Span], workers: int, store: Store, backend: Any) -> _Outcomes:
    import joblib

    with shipped(job, backend) as (token, payload):
        tasks = (joblib.delayed(run_shipped)(token, payload, span) for span in spans)
        if not backend.supports_return_generator:
            with joblib.Parallel(workers) as parallel:
                while results := parallel(list(islice(tasks, _BATCHES_A_WORKER * workers))):
                    yield from ((span, store(span[0], span[1], result)) for span, result in results)
            return
        results = joblib.Parallel(workers, return_as="generator", batch_size=1)(tasks)
        try:
            for span, result in results:
                yield span, store(span[0], span[1], result)
        finally:
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # About the tasks left undone.
                results.close()
