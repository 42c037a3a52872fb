"""What turns a range of path indices into passages."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._boundaries import Floats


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
    brackets: Floats | None  # Only "bisect" has them. Those of other methods follow from the times.
    weights: Floats | None

    @classmethod
    def empty(cls, n: int, dimension: int, *, weighted: bool, bracketed: bool = True) -> "Paths":
        """Arrays for n paths, not yet filled."""
        return cls(
            times=np.empty(n),
            states=np.empty((n, dimension)),
            faces=np.empty(n, np.int32),
            brackets=np.empty((n, 2)) if bracketed else None,
            weights=np.empty(n) if weighted else None,
        )

    def put(self, rows: slice | np.ndarray, paths: "Paths") -> None:
        """Copy `paths` into these rows."""
        for target, source in zip(self, paths, strict=True):
            if target is not None and source is not None:
                target[rows] = source


class Sampler(Protocol):
    """Path i depends on the seed and on i alone, not on the batch that it is in."""

    batch_size: int
    settings: dict[str, Any]  # Attributes of the result: `tol`, `miss`, and any others that the sampler decides.

    def __call__(self, first: int, count: int, check: Callable[[], None]) -> tuple[Paths, Effort]:
        """Solve the paths from `first` on. `check` is called often, and may raise to stop."""

    def review(self, result: Any) -> None:
        """Warn of what is wrong with a finished run."""
