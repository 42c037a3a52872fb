"""The paths of a search, as the runs of `_sampling` take them."""

from collections.abc import Callable
from functools import partial
from typing import Any

from ..._numerics.threads import interruptibly
from ..._sampling.sampler import Effort, Paths
from .batch import SETTLED
from .escape import Escape
from .march import march
from .search import Search


class SearchSampler:
    """The paths of one search, with no weights."""

    def __init__(self, search: Search, key: int) -> None:
        self._search = search
        self._escape = Escape(search.task)
        self._key = key
        self.batch_size = self._search.batch_size
        self.settings: dict[str, Any] = {"tol": search.task.tol, "miss": search.task.miss}

    def __call__(self, first: int, count: int, check: Callable[[], None]) -> tuple[Paths, Effort]:
        """Solve the paths from `first` on."""
        solve = partial(march, self._search, self._escape, self._key, first, count)
        batch = interruptibly(solve, self._search.task.coefficients.dimension, check)
        certified = self._search.certified and (self._escape.certified or bool(batch.faces.min() >= 0))
        effort = Effort(
            work=int(batch.work.sum()),
            settled=int(batch.tally[SETTLED]),
            miss_bound=float(batch.spent.max()),
            certified=certified,
        )
        brackets = batch.brackets if self._search.method == "bisect" else None
        return Paths(times=batch.times, states=batch.states, faces=batch.faces, brackets=brackets, weights=None), effort

    def review(self, result: Any) -> None:
        """Plain paths cannot miss their aim."""
