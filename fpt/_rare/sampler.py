"""Sampling from the mixture of tilts, and weighting each path against the whole mixture."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from boundaries import Sampled
from boundaries._values import Floats, Ints

from .._numerics.jit import kernel
from .._numerics.philox import key_of, settlement_draw
from .._results.merging import pooled_effort
from .._results.result import Result
from .._sampling.sampler import Effort, Paths, PlainSampler
from .._search.methods import choose_search
from .._search.stages import Search, Shelf
from .._tables.knots import varying
from .marginals import Marginals
from .plan import make_plan
from .ratio import LogRatio, add_ratios
from .review import review
from .tilted import tilted_search

# Within a page of indices, the paths that draw one tilt take consecutive indices of its own stream.
_PAGE = 2**16
# A weight is computed from the time, and must not inherit the error of a coarse one. In time scales of the problem.
_COARSEST_TOL = 1e-4


class RareSampler:
    """Each path draws its tilt by itself, so paths are independent and any range of them is a fair sample."""

    batch_size = _PAGE

    def __init__(self, search: Search, key: int) -> None:
        problem, self._key = search.problem, key
        self._problem = replace(problem, tol=min(problem.tol, _COARSEST_TOL * problem.time_scale))
        # A walk that suits the problem may not suit a tilt of it.
        self._method = "bisect" if search.method == "bisect" else "auto"
        self._samplers: Shelf[PlainSampler] = Shelf()
        self._marginals = Marginals(problem)
        self._tilts, self._shares, unaimed_until, self._ways = make_plan(problem, self._marginals)
        self._ends = np.array([tilt.end for tilt in self._tilts])
        self._fans = np.array([tilt.is_fan for tilt in self._tilts], bool)
        single = [tilt.costates for tilt in self._tilts if not tilt.is_fan]
        self._costates = np.reshape(single, (-1, *self._marginals.flows.shape[:2])).swapaxes(0, 1).copy()
        self.settings: dict[str, Any] = {
            "rare": True,
            "method": search.method,
            "_largest_weight": float(1 / self._shares[0]),
            "_unaimed_until": unaimed_until,
        }

    def __call__(self, first: int, count: int, check: Callable[[], None]) -> tuple[Paths, Effort]:
        """Solve and weight the paths from `first` on."""
        d, ends, efforts = self._problem.coefficients.dimension, np.empty(count), []
        paths = Paths.empty(count, d, weighted=False, bracketed=self._method == "bisect")
        for page in range(first - first % _PAGE, first + count, _PAGE):
            choices, skipped = self._choices(page, min(first + count - page, _PAGE)), max(first - page, 0)
            taken = np.bincount(choices[:skipped], minlength=len(self._shares))
            for choice in np.unique(choices[skipped:]).tolist():
                check()
                rows = np.flatnonzero(choices[skipped:] == choice) + (page + skipped - first)
                part, effort = self._sampler(choice)(page + int(taken[choice]), len(rows), check)
                paths.put(rows, part._replace(states=part.states[:, :d]))  # A fan has more.
                ends[rows] = self._ends[choice - 1] if choice else self._problem.horizon
                efforts.append(effort)
        weights = self._weights(np.minimum(paths.times, self._problem.horizon), paths.states, check)
        weights[(paths.faces < 0) & (ends < self._problem.horizon)] = 0.0
        return paths._replace(weights=weights), Effort(**pooled_effort(efforts))

    def review(self, result: Result) -> None:
        """Warn if the tilts of a finished run have failed."""
        review(result, self._ways)

    def _choices(self, page: int, count: int) -> Ints:
        """The tilt of each of the first paths of a page, counted from 1. 0 is none."""
        uniforms = np.empty(count)
        _draw_uniforms(self._key, page, uniforms)
        return np.searchsorted(np.cumsum(self._shares[:-1]), uniforms)

    def _sampler(self, choice: int) -> PlainSampler:
        return self._samplers.get(choice, lambda: self._make_sampler(choice), lambda _: self._table_bytes(choice))

    def _make_sampler(self, choice: int) -> PlainSampler:
        if choice:
            search = tilted_search(self._problem, self._marginals, self._tilts[choice - 1], self._method)
        else:
            search = choose_search(self._problem, self._method)
        return PlainSampler(search, key_of((choice + 1) * 2**64 + self._key))

    def _table_bytes(self, choice: int) -> int:
        """Roughly what a tilt's search will hold once it has built its tables."""
        if not choice:
            return 0
        problem, end = self._problem, self._ends[choice - 1]
        sources = [leaf.source for leaf in varying(problem.coefficients.functions) + problem.moving]
        samples = sum(np.searchsorted(source.times, end) for source in sources if isinstance(source, Sampled))
        pieces = samples + 32 * np.searchsorted(self._marginals.edges, end)
        return int(pieces * 400 * problem.coefficients.dimension)

    def _weights(self, times: Floats, states: Floats, check: Callable[[], None]) -> Floats:
        """1 / Σ share · ratio, over no tilt and the tilts that have not ended by each path's time."""
        logs, d = np.full(len(times), np.log(self._shares[0])), states.shape[1]
        tilted = np.flatnonzero(times <= self._ends.max(initial=-1.0))
        size = max(2**25 // (d * d * max(len(self._shares), 128)), 1)
        for rows in np.split(tilted, range(size, len(tilted), size)):
            check()
            logs[rows] = self._log_mixture(times[rows], states[rows])
        return np.exp(-logs)

    def _log_mixture(self, times: Floats, states: Floats) -> Floats:
        law, log_shares, single = self._marginals.at(times), np.log(self._shares), ~self._fans
        coordinates, logs = law.coordinates(states), np.full(len(times), log_shares[0])
        stopped = times, law.block, coordinates, law.spread
        add_ratios(stopped, self._costates, self._ends[single], log_shares[1:][single], logs)
        for index in np.flatnonzero(self._fans):
            rows = times <= self._ends[index]
            ratio = LogRatio.of(self._tilts[index].costates[law.block[rows]], law.spread[rows])
            logs[rows] = np.logaddexp(logs[rows], log_shares[index + 1] + ratio(coordinates[rows]))
        return logs


@kernel
def _draw_uniforms(key: int, first: int, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = settlement_draw(key, 0, first + i, 0)
