"""Keeping the finished part of a run on disk."""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from .._errors import AccuracyWarning
from .._results.archives import as_path, remove_partial_files
from .._results.loading import load
from .._results.merging import difference_between
from .._results.result import Result
from .audit import shortfall
from .sampler import Sampler

_SHORTEST_PAUSE = 1.0
# A sample is written whole, so the pauses grow with it. This keeps writing to about a tenth of the run.
_PAUSE_IN_WRITES = 10
_BLOCKED_WRITES_TO_WARN = 5
# The calls from `_set_aside` up to the caller of `first_passage`.
_CALLER = 5


class Checkpoint:
    """An ordinary result file that holds the first paths of a run. With no path it does nothing."""

    def __init__(self, path: object) -> None:
        self._path = None if path is None else as_path(path, "checkpoint")
        self._due = 0.0
        self._blocked_writes = 0
        self._so_far: Callable[[], Result] | None = None
        self.earlier: Any = None
        if self._path is not None and self._path.exists():
            try:
                self.earlier = load(self._path)
            except ValueError as error:
                raise ValueError(f"cannot resume: {error}. Remove the file, or name another checkpoint.") from None
        elif self._path is not None and not self._path.parent.is_dir():
            raise FileNotFoundError(f"the folder of checkpoint={self._path} does not exist")
        self._saved = 0 if self.earlier is None else self.earlier.n

    def __bool__(self) -> bool:
        return self._path is not None

    def resume(self, blank: Result, n: int | None, sampler: Sampler) -> Any:
        """The paths done so far, or None. `blank` has the settings of this run, which is for up to n paths."""
        earlier, self.earlier = self.earlier, None
        if earlier is not None:
            difference = difference_between(earlier, blank)
            if not difference and earlier.first != blank.first:
                difference = f"first: {earlier.first} and {blank.first}"
            if difference:
                raise ValueError(
                    f"checkpoint={self._path} is of another run: it and this one differ in {difference}. "
                    "Remove the file, or name another checkpoint."
                )
            if n is not None and earlier.n > n:
                raise ValueError(
                    f"checkpoint={self._path} already has {earlier.n:,} paths, more than n={n:,}. "
                    "Read it with fpt.load, or raise n."
                )
        if self._path is not None:
            remove_partial_files(self._path)
        if earlier is not None and (fault := shortfall(earlier, sampler)):
            self._set_aside(fault)
            return None
        return earlier

    def _set_aside(self, fault: str) -> None:
        assert self._path is not None
        kept = self._path.with_name(f"{self._path.name}.old")
        warnings.warn(
            f"checkpoint={self._path} has paths of an earlier version of fpt, whose tilts missed some passages: "
            f"{fault}. The run starts again, and the old file is kept as {kept.name}.",
            AccuracyWarning,
            stacklevel=_CALLER,
        )
        self._path.replace(kept)
        self._saved = 0

    def offer(self, so_far: Callable[[], Result]) -> None:
        """Write the result so far, if that is due."""
        self._so_far = so_far
        if self._path is not None and time.monotonic() >= self._due:
            self.write(so_far(), is_last=False)

    def write(self, result: Result, *, is_last: bool = True) -> None:
        """Write a result, unless the file has it already."""
        if self._path is None or result.n <= self._saved:
            return
        start = time.monotonic()
        try:
            result.save(self._path)
            self._saved, self._blocked_writes = result.n, 0
        except PermissionError as error:
            # On Windows a reader of the file blocks its replacement. That must not end the run.
            if not self._path.exists():
                raise
            self._blocked_writes += 1
            if is_last or self._blocked_writes == _BLOCKED_WRITES_TO_WARN:
                message = f"checkpoint={self._path} keeps only {self._saved:,} of {result.n:,} paths: {error}"
                warnings.warn(message, RuntimeWarning, stacklevel=2)
        end = time.monotonic()
        self._due = end + max(_SHORTEST_PAUSE, _PAUSE_IN_WRITES * (end - start))

    @contextmanager
    def kept_on_error(self) -> Iterator[None]:
        """If the run fails, write what was last offered."""
        try:
            yield
        except Exception:
            if self._path is not None and self._so_far is not None:
                with suppress(OSError):  # The run's own error is the one to report.
                    self.write(self._so_far(), is_last=False)
            raise
