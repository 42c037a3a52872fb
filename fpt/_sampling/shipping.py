"""Sending a job to each worker process once, however many batches it then solves."""

import pickle
import threading
import uuid
from typing import Any

import numpy as np

from .heap import reuse_freed_memory

# In a worker: the jobs by token, with the tables that they have built. A cluster's are pickled until first needed.
_installed: dict[str, Any] = {}
_latest: dict[str, Any] = {}
_lock = threading.Lock()


def packed(job: Any) -> tuple[str, bytes]:
    """A name for the job, and its pickle. It may hold lambdas."""
    import joblib

    pickled = pickle.dumps(joblib.wrap_non_picklable_objects(job, keep_wrapper=False), pickle.HIGHEST_PROTOCOL)
    return f"fpt-{uuid.uuid4().hex}", pickled


def install(token: str, payload: bytes) -> None:
    """Keep a job in this process."""
    with _lock:
        _installed[token] = payload


def uninstall(token: str) -> None:
    """Forget a job. Batches of it that are still running stop."""
    with _lock:
        _installed.pop(token, None)


def run_shipped(token: str, payload: np.ndarray | None, span: tuple[int, int]) -> tuple[tuple[int, int], Any]:
    """Solve one batch in a worker."""

    def check() -> None:
        if payload is None and token not in _installed:
            raise _Abandoned

    reuse_freed_memory()
    try:
        with _lock:
            check()
            if payload is None and isinstance(_installed[token], bytes):
                _installed[token] = pickle.loads(_installed[token])
            elif payload is not None and token not in _latest:
                _latest.clear()
                _latest[token] = pickle.loads(payload.data)
            job = (_installed if payload is None else _latest)[token]
        return span, job(*span, check)
    except _Abandoned:  # Nobody waits for the result, and the worker's log needs no traceback.
        return span, None


class _Abandoned(Exception):
    """The run that this batch belongs to has ended."""
