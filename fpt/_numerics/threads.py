"""Work on threads that Ctrl-C need not wait for. Those of `ThreadPoolExecutor` are joined when Python exits."""

import atexit
import contextvars
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, TypeVar

_Result = TypeVar("_Result")

# On Windows, Ctrl-C cannot interrupt a wait, so waits are cut into pieces of this many seconds.
LONGEST_WAIT = 0.2
_WAIT_AT_EXIT = 0.05
_THREAD_NAME = "fpt-worker"
# With fewer, no call of NumPy lasts long, and to start a thread would slow a small run.
_MANY_DIMENSIONS = 32


class DaemonPool:
    """A few daemon threads that take calls in order. Leaving its `with` block drops the calls that have not begun."""

    def __init__(self, threads: int) -> None:
        self._calls: SimpleQueue[Any] = SimpleQueue()
        self._most_threads = threads
        self._threads = 0
        self._is_closed = False

    def __enter__(self) -> "DaemonPool":
        return self

    def __exit__(self, *_: object) -> None:
        self._is_closed = True
        for _thread in range(self._most_threads):
            self._calls.put(None)

    def submit(self, function: Callable[..., _Result], *arguments: Any) -> Future[_Result]:
        """Have `function(*arguments)` called."""
        future: Future[_Result] = Future()
        self._calls.put((future, function, arguments))
        if self._threads < self._most_threads:
            threading.Thread(target=self._serve, name=_THREAD_NAME, daemon=True).start()
            self._threads += 1
        return future

    def _serve(self) -> None:
        while (call := self._calls.get()) is not None and not self._is_closed:
            future, function, arguments = call
            try:
                future.set_result(function(*arguments))
            except BaseException as error:
                future.set_exception(error)


def result_of(future: Future[_Result]) -> _Result:
    """Wait for a result, and stay open to Ctrl-C."""
    while not future.done():
        with suppress(TimeoutError):
            future.exception(timeout=LONGEST_WAIT)
    return future.result()


def on_another_thread(function: Callable[..., _Result], *arguments: Any) -> _Result:
    """Return `function(*arguments)`, and stay open to Ctrl-C meanwhile."""
    with DaemonPool(1) as pool:
        try:
            outcome = pool.submit(contextvars.copy_context().run, function, *arguments)
        except RuntimeError:  # No thread can start, as when Python is exiting.
            return function(*arguments)
        return result_of(outcome)


def interruptibly(
    work: Callable[[Callable[[], None]], _Result], dimension: int, outer_check: Callable[[], None] = lambda: None
) -> _Result:
    """Return `work(check)`. In many dimensions the main thread leaves it to another, and so stays open to Ctrl-C.

    One call of NumPy on large matrices can take many seconds, and hears no signal. `check` calls `outer_check`, and
    also raises once nobody waits for the result.
    """
    if dimension < _MANY_DIMENSIONS or threading.current_thread() is not threading.main_thread():
        return work(outer_check)
    abandoned = threading.Event()

    def check() -> None:
        if abandoned.is_set():
            raise CancelledError
        outer_check()

    try:
        return on_another_thread(work, check)
    finally:
        abandoned.set()


@atexit.register
def _let_threads_end() -> None:
    """A batch that was dropped stops within milliseconds. Python should not be torn down around it."""
    deadline = time.monotonic() + _WAIT_AT_EXIT
    for thread in threading.enumerate():
        if thread.name == _THREAD_NAME:
            thread.join(max(deadline - time.monotonic(), 0.0))
