"""What turns a range of path indices into passages."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from boundaries._values import Floats

from .._search.batch import SETTLED
from .._search.escape import Escape
from .._search.march import march
from .._search.stages import Search


class Effort(NamedTuple):
    """The work that some paths took, and the accuracy that they reached."""

    work: int = 0
    settled: int = 0
    miss_bound: float = 0.0
    certified: bool = True


class Paths(NamedTuple):
    """The outputs of some paths, a row for each."""

    times: Floats
    states: Floats  # (n, d)
    faces: np.ndarray
    brackets: Floats | None  # Those of "bridge" follow from the times.
    weights: Floats | None

    @classmethod
    def empty(cls, n: int, dimension: int, *, weighted: bool, bracketed: bool = True) -> "Paths":
        """Room for n paths."""
        brackets, weights = np.empty((n, 2)) if bracketed else None, np.empty(n) if weighted else None
        return cls(np.empty(n), np.empty((n, dimension)), np.empty(n, np.int32), brackets, weights)

    def put(self, rows: slice | np.ndarray, paths: "Paths") -> None:
        """Copy `paths` into these rows."""
        for target, source in zip(self, paths, strict=True):
            if target is not None and source is not None:
                target[rows] = source


class Sampler(Protocol):
    """Path i depends on the seed and on i alone, not on the batch that it is in."""

    batch_size: int
    settings: dict[str, Any]  # Attributes of the result.

    def __call__(self, first: int, count: int, check: Callable[[], None]) -> tuple[Paths, Effort]:
        """Solve the paths from `first` on. `check` is called often, and may raise to stop."""

    def review(self, result: Any) -> None:
        """Warn of what is wrong with a finished run."""


class PlainSampler:
    """The paths of one search, with no weights."""

    def __init__(self, search: Search, key: int) -> None:
        self._search, self._escape, self._key = search, Escape(search.problem), key
        self.batch_size = self._search.batch_size
        self.settings: dict[str, Any] = {"method": self._search.method, "rare": False}

    def __call__(self, first: int, count: int, check: Callable[[], None]) -> tuple[Paths, Effort]:
        """Solve the paths from `first` on."""
        batch = march(self._search, self._escape, self._key, first, count, check)
        certified = self._search.certified and (self._escape.certified or bool(batch.faces.min() >= 0))
        effort = Effort(int(batch.work.sum()), int(batch.tally[SETTLED]), float(batch.spent.max()), certified)
        brackets = batch.brackets if self._search.method == "bisect" else None
        return Paths(batch.times, batch.states, batch.faces, brackets, None), effort

    def review(self, result: Any) -> None:
        """Plain paths cannot miss their aim."""
