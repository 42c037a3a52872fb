"""Sampling from the mixture of tilts, and weighting each path against the whole mixture."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..._boundaries import Ints, Sampled
from ..._numerics.elementary import EPSILON
from ..._numerics.philox import draw_choices, key_of
from ..._results.merging import pooled_effort
from ..._results.result import Result
from ..._sampling.sampler import Effort, Paths
from ..._tables.knots import varying
from ..._tables.table_cache import TableCache
from ..choice import choose_search
from ..search.search import Search
from ..search.search_sampler import SearchSampler
from ..search.task import Task
from .delays import DelayedSampler, Waiting
from .late_start import EARLY_SHARE, LateStartSampler, NearLevel
from .mixture import Mixture
from .plan import make_plan
from .review import review
from .tilted import tilted_search

# Within a page of indices, the paths that draw one tilt take consecutive indices of its own stream.
_PAGE = 2**16
# The most error of a time: in time scales of the problem, and in the deviations by which a face comes nearer meanwhile.
_COARSEST_TOL, _COARSEST_APPROACH = 1e-4, 1e-5
# In time scales: the finest that floats can resolve, with a margin.
_FINEST_TOL = 16 * EPSILON
# A tilt's number is put above the 64 bits of the run's key.
_TILT_UNIT = 2**64
# Rough sizes of a search's tables. They only decide how many searches are kept at once.
_PIECES_A_FRAME, _BYTES_A_PIECE = 32, 400

_Part = SearchSampler | DelayedSampler | LateStartSampler


class RareSampler:
    """Each path draws its tilt by itself, so paths are independent and any range of them is a fair sample."""

    batch_size = _PAGE

    def __init__(self, search: Search, key: int) -> None:
        # A walk that suits the problem may not suit a tilt of it.
        self._key, self._method = key, "bisect" if search.method == "bisect" else "auto"
        self._plan = plan = make_plan(search.task, self._method)
        self._task = replace(search.task, tol=_tolerance(search.task, plan.steepest))
        self._waiting = None if plan.delays is None else Waiting(self._task, self._method, plan.delays)
        self._mixture, self._near = Mixture(plan), NearLevel.of(search.task)
        self._samplers: TableCache[_Part] = TableCache()
        horizon = search.task.horizon
        self._gives_up = [False] + [tilt.is_delayed or tilt.end < horizon for tilt in plan.tilts]
        self.settings: dict[str, Any] = {
            "rare": True,
            "tol": search.task.tol,
            "miss": search.task.miss,
            "_largest_weight": float(1 / plan.shares[0] / (1.0 if self._near is None else EARLY_SHARE)),
            "_unaimed_until": plan.unaimed_until,
            "_aimed": plan.aimed,
            "_likeliest": tuple((way.faces[0], way.faces[-1] + 1, math.exp(-way.energy)) for way in plan.ways),
        }

    def __call__(self, first: int, count: int, check: Callable[[], None]) -> tuple[Paths, Effort]:
        """Solve and weight the paths from `first` on."""
        d, efforts = self._task.coefficients.dimension, []
        paths = Paths.empty(count, d, weighted=False, bracketed=self._method == "bisect")
        factors, gives_up = np.ones(count), np.empty(count, bool)
        for page in range(first - first % _PAGE, first + count, _PAGE):
            choices, skipped = self._choices(page, min(first + count - page, _PAGE)), max(first - page, 0)
            taken = np.bincount(choices[:skipped], minlength=len(self._plan.shares))
            for choice in np.unique(choices[skipped:]).tolist():
                check()
                rows = np.flatnonzero(choices[skipped:] == choice) + (page + skipped - first)
                part, effort = self._sampler(choice)(page + int(taken[choice]), len(rows), check)
                paths.put(rows, part._replace(states=part.states[:, :d]))  # A fan has more.
                factors[rows] = 1.0 if part.weights is None else part.weights
                gives_up[rows] = self._gives_up[choice]
                efforts.append(effort)
        has_left = paths.faces >= 0
        weights = self._mixture.weights(np.minimum(paths.times, self._task.horizon), paths.states, has_left, check)
        weights[gives_up & ~has_left] = 0.0
        return paths._replace(weights=weights * factors), Effort(**pooled_effort(efforts))

    def review(self, result: Result) -> None:
        """Warn if the tilts of a finished run have failed."""
        review(result, self._plan.ways)

    def _choices(self, page: int, count: int) -> Ints:
        """The tilt of each of the first paths of a page, counted from 1. 0 is none."""
        uniforms = np.empty(count)
        draw_choices(self._key, page, uniforms)
        return np.searchsorted(np.cumsum(self._plan.shares[:-1]), uniforms)

    def _sampler(self, choice: int) -> _Part:
        return self._samplers.get(choice, lambda: self._make_sampler(choice), lambda _: self._table_bytes(choice))

    def _make_sampler(self, choice: int) -> _Part:
        key = key_of((choice + 1) * _TILT_UNIT + self._key)
        if not choice:
            return self._undelayed(choose_search(self._task, self._method), key)
        tilt, marginals = self._plan.tilts[choice - 1], self._plan.marginals
        if self._waiting is None or not tilt.is_delayed:
            return self._undelayed(tilted_search(self._task, marginals, tilt, self._method), key)
        return DelayedSampler(self._waiting, tilted_search(self._waiting.task, marginals, tilt, self._method), key)

    def _undelayed(self, search: Search, key: int) -> _Part:
        if self._near is not None and self._near.late_start(search.task):
            return LateStartSampler(search.task, self._method, near=self._near, key=key)
        return SearchSampler(search, key)

    def _table_bytes(self, choice: int) -> int:
        """Roughly what a tilt's search will hold once it has built its tables."""
        if not choice:
            return 0
        task, end = self._task, self._plan.tilts[choice - 1].end
        sources = [leaf.source for leaf in varying(task.coefficients.functions) + task.moving]
        samples = sum(np.searchsorted(source.times, end) for source in sources if isinstance(source, Sampled))
        pieces = samples + _PIECES_A_FRAME * np.searchsorted(self._plan.marginals.edges, end)
        return int(pieces * _BYTES_A_PIECE * task.coefficients.dimension)


def _tolerance(task: Task, steepest: float) -> float:
    """A weight is computed from the time, and must not inherit the error of a coarse one."""
    tol = min(task.tol, _COARSEST_TOL * task.time_scale)
    if steepest * tol > _COARSEST_APPROACH:
        return max(_COARSEST_APPROACH / steepest, min(tol, _FINEST_TOL * task.time_scale))
    return tol
