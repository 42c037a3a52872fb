"""Running batches of paths on the workers that joblib is configured for."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, suppress
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from .._boundaries import integer
from .._numerics.threads import DaemonPool, result_of
from .heap import reuse_freed_memory
from .shipping import packed, run_shipped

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
# More threads than any machine has cores only use up its stacks.
_MOST_THREADS = 1024
_LEAST_N_JOBS = -(2**16)  # joblib counts a negative number back from the number of cores.
# A progress bar or a checkpoint advances by batches, so a run that has one is cut into at least so many.
FEWEST_WATCHED_BATCHES = 16
_PLAIN_TERMINAL = {"ncols": 79, "nrows": 24}


def worker_count(n_jobs: Any) -> int:
    """How many workers joblib would use."""
    if n_jobs is not None and integer(n_jobs, "n_jobs", minimum=_LEAST_N_JOBS) == 0:
        raise ValueError("n_jobs must not be 0: pass a number of workers, or -1 for every core")
    if n_jobs == 1 or (n_jobs is None and "joblib" not in sys.modules):  # Then nobody has configured it.
        return 1
    from joblib.parallel import ThreadingBackend, get_active_backend

    # Ask the backend that will run. joblib's default one warns inside a daemon process, where threads are fine.
    backend, _ = get_active_backend(prefer="threads")
    workers = int(backend.effective_n_jobs(get_active_backend()[1] if n_jobs is None else int(n_jobs)))
    return min(workers, _MOST_THREADS) if isinstance(backend, ThreadingBackend) else workers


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
    spans = even_spans(first, n, batch_size, workers, FEWEST_WATCHED_BATCHES if progress else 1)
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
            bar = stack.enter_context(progress_bar(total=total, initial=done, unit="path", unit_scale=True))
        for (first, count), result in results:
            if progress:
                bar.update(count)
            yield first, count, result


def progress_bar(**options: Any) -> Any:
    """One of tqdm's, which fits the terminal."""
    from tqdm.auto import tqdm

    size = {}
    with suppress(AttributeError, OSError, ValueError):  # Standard error is not a terminal.
        if 0 in os.get_terminal_size(sys.stderr.fileno()):  # As in many containers. tqdm would then draw nothing.
            size = _PLAIN_TERMINAL
    return tqdm(**options, **size)


def _results(job: Job[Any], spans: Iterator[Span], workers: int, store: Store) -> _Outcomes:
    if workers > 1:
        from joblib.parallel import ThreadingBackend, get_active_backend

        backend, _ = get_active_backend(prefer="threads")
        if isinstance(backend, ThreadingBackend):
            return _on_threads(job, spans, workers, store)
        client = getattr(backend, "client", None)
        if "distributed" in sys.modules and isinstance(client, sys.modules["distributed"].Client):
            return _on_cluster(job, spans, workers, store, backend)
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

    try:
        with DaemonPool(workers) as pool:
            yield from _in_order(lambda span: pool.submit(task, span), result_of, spans, workers)
    finally:
        abandoned.set()


def _on_cluster(job: Job[Any], spans: Iterator[Span], workers: int, store: Store, backend: Any) -> _Outcomes:
    """joblib would wait for ever for a batch that Dask gives up on, so the batches go straight to Dask's client."""
    from .cluster import ClusterJob

    with ClusterJob(job, backend.client, backend.submit_kwargs) as remote, backend.retrieval_context():
        for span, result in _in_order(remote.submit, remote.result_of, spans, workers):
            yield span, store(span[0], span[1], result)


def _in_order(
    submit: Callable[[Span], Any], wait_for: Callable[[Any], Any], spans: Iterator[Span], workers: int
) -> _Outcomes:
    pending = deque(map(submit, islice(spans, _BATCHES_A_WORKER * workers)))
    while pending:
        outcome = wait_for(pending.popleft())
        pending.extend(map(submit, islice(spans, 1)))
        yield outcome


def _on_backend(job: Job[Any], spans: Iterator[Span], workers: int, store: Store, backend: Any) -> _Outcomes:
    import joblib

    token, pickled = packed(job)
    # joblib writes a large array to shared memory once, and sends only its name with each task.
    payload = np.frombuffer(pickled, np.uint8)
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
        with suppress(CancelledError):  # Closing the generator would warn of the tasks left undone.
            results.throw(CancelledError())
