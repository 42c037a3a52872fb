"""`method="inversion"`: each path is one uniform number, put through the inverse of the law's CDF."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._boundaries import Floats, Sampled
from ..._numerics.elementary import FRACTION_BITS, fma, unit_fraction
from ..._numerics.jit import inlined, kernel, signed, unsigned
from ..._numerics.lanes import LANE_GROUP, for_each
from ..._numerics.philox import QUANTILES, random_words, stream_key
from ..._problem import Problem
from ..._processes.diffusions import as_diffusion
from ..._processes.models import GaussMarkov
from ..._processes.wrappers import parts_of
from ..._results.doubts import doubt
from ..._sampling.sampler import Effort, Paths
from ..._tables.knots import samples_between, varying
from ..accuracy import Accuracy
from ..engine import Engine
from ..search.task import task_of
from .quantile_table import DEGREE, GUIDE_SIZE, QuantileTable, quantile_table
from .solution import Solution, starts_of
from .solvers import DEFAULT_ATOL, law_refusal, solve_law

# `miss` is the law's `atol`, but no run has the 1e20 paths that could tell a smaller one than this.
_FINEST_ATOL, _FINEST_DIFFUSION_ATOL = 1e-10, 1e-9
_TOL_SHARE = 1e-9
# With more, "auto" leaves a diffusion to an engine that follows each path.
MOST_LEVEL_SAMPLES = 2**11
_BATCH_SIZE = 2**16


class InversionEngine(Engine):
    """Samples a scalar problem from its law, which is solved once."""

    name = "inversion"
    methods = ("inversion", "auto")

    def refusal(self, problem: Problem, accuracy: Accuracy, method: str) -> str | None:
        if (reason := law_refusal(problem)) is not None or method != "auto":
            return reason
        if isinstance(problem.process, GaussMarkov):
            return "it samples a Gauss-Markov process only if method='inversion' is passed"
        return _roughness_of(problem)

    def sampler(self, problem: Problem, accuracy: Accuracy, key: int) -> "InversionSampler":
        return InversionSampler(problem, accuracy, key)


def _roughness_of(problem: Problem) -> str | None:
    """Why the law would be slow to solve, or None."""
    functions = varying(problem.face_functions + as_diffusion(parts_of(problem.process).core)._inputs)
    if any(getattr(function.source, "exponent", 1) < 1 for function in functions):
        return "a curve is too rough for the law"
    levels = [function.source for function in varying(problem.face_functions) if isinstance(function.source, Sampled)]
    if sum(len(samples_between(level, 0.0, problem.horizon)) for level in levels) > MOST_LEVEL_SAMPLES:
        return f"a level has more than {MOST_LEVEL_SAMPLES:,} samples, and the law would take a step for each"
    return None


class InversionSampler:
    """It keeps the table and the levels, and so costs a worker no solving."""

    batch_size = _BATCH_SIZE

    def __init__(self, problem: Problem, accuracy: Accuracy, key: int) -> None:
        self._key, self._horizon = key, problem.horizon
        is_gaussian = isinstance(problem.process, GaussMarkov)
        tol = task_of(problem, accuracy).tol if is_gaussian else accuracy.tol
        atol = min(max(accuracy.miss, _FINEST_ATOL if is_gaussian else _FINEST_DIFFUSION_ATOL), DEFAULT_ATOL)
        solution = solve_law(problem, atol)
        self.settings: dict[str, Any] = {"tol": tol or _default_tol(solution, problem.horizon), "miss": accuracy.miss}
        survivors = solution.survivor_atoms().copy()
        survivors["face"], survivors["origin"] = -1, math.inf
        self._table = quantile_table(np.concatenate([solution.pieces, survivors]), atol)
        self._error = solution.error + atol
        self._levels = solution.levels
        self._has_moving_levels = bool(varying(problem.face_functions))
        rows = self._table.rows
        if not self._has_moving_levels and not rows["is_atom"].all():
            lower, upper = (level(np.zeros(1))[0] for level in self._levels)
            rows["fixed"] = np.where(rows["is_atom"], rows["fixed"], np.where(rows["is_upper"], upper, lower))

    def __call__(self, first: int, count: int, check: Callable[[], None]) -> tuple[Paths, Effort]:
        """Draw the paths from `first` on."""
        check()
        times, states = np.empty(count + LANE_GROUP), np.empty(count)
        faces, sides = np.empty(count, np.int32), np.empty(count, np.bool_)
        _draw(self._table, self._key, first, self._horizon, times, states, faces, sides)
        if self._has_moving_levels:
            is_on_level = np.isnan(states)
            for level, is_here in zip(self._levels, (~sides, sides), strict=False):
                if len(rows := np.flatnonzero(is_on_level & is_here)):
                    states[rows] = level(times[rows])
        paths = Paths(times=times[:count], states=states[:, None], faces=faces, brackets=None, weights=None)
        return paths, Effort(work=count, miss_bound=self._error, certified=False)

    def review(self, result: Any) -> None:
        """Warn if the law's error shows in a sample of this size."""
        if self._error > max(DEFAULT_ATOL, self.settings["miss"]) and self._error**2 * result.n > 0.125**2:
            doubt(f"the law that is sampled has an error of {self._error:.1g}. Pass another method.", stacklevel=4)


def _default_tol(solution: Solution, horizon: float) -> float:
    """A small share of the time by which the likeliest piece of the law is over."""
    pieces = solution.pieces
    ends = (starts_of(pieces) + pieces["width"])[np.argsort(-pieces["log_mass"])[:1]]
    return _TOL_SHARE * (float(ends.sum()) or min(horizon, 1.0))


@inlined
def _draw_uniform(i: int, key: int, first: int, out: Floats) -> None:
    out[i] = unit_fraction(random_words(key, first + signed(i), 0)[0] & FRACTION_BITS)


@kernel
def _draw(
    table: QuantileTable,
    seed_key: int,
    first: int,
    horizon: float,
    times: Floats,
    states: Floats,
    faces: np.ndarray,
    sides: np.ndarray,
) -> None:
    rows, guide = table
    for_each(_draw_uniform, len(states), (stream_key(seed_key, QUANTILES, 0, 0), first, times))
    for i in range(len(states)):
        uniform = times[i]
        slot = unsigned(signed(uniform * GUIDE_SIZE))
        low, high = unsigned(guide[slot]), unsigned(guide[slot + unsigned(1)])
        while low < high:
            middle = (low + high + unsigned(1)) >> unsigned(1)
            is_after = rows[middle].start <= uniform
            low = middle if is_after else low
            high = high if is_after else middle - unsigned(1)
        row = rows[low]
        share, value = (uniform - row.start) * row.stretch, row.powers[DEGREE]
        for k in range(DEGREE - 1, -1, -1):
            value = fma(value, share, row.powers[k])
        # Choosing by an index, where a branch would be mispredicted for every other survivor.
        pair = min(value, horizon), row.fixed, value
        times[i], states[i] = pair[unsigned(row.is_atom)], pair[unsigned(1) + unsigned(row.is_atom)]
        faces[i], sides[i] = row.face, row.is_upper
