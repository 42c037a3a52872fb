"""Warnings about an estimate, which one thread can hold back without touching the filters of the process."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .._errors import AccuracyWarning

_IS_QUIET = ContextVar("is_quiet", default=False)


@contextmanager
def quietly() -> Iterator[None]:
    """Inside, the estimators of a result give no `AccuracyWarning`. Other threads still get theirs."""
    token = _IS_QUIET.set(True)
    try:
        yield
    finally:
        _IS_QUIET.reset(token)


def doubt(message: str, stacklevel: int, category: type[AccuracyWarning] = AccuracyWarning) -> None:
    """Give an `AccuracyWarning`. `stacklevel` counts from the caller, as in `warnings.warn`."""
    if not _IS_QUIET.get():
        warnings.warn(message, category, stacklevel=stacklevel + 1)
