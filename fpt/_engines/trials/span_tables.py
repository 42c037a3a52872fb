"""The drift and the bounds of a model as series in time, tabulated once for all its trials."""

import math

import numpy as np

from ..._boundaries import Floats, Sampled, TimeFunction
from ..._errors import BudgetError
from ..._tables.chebyshev import DEGREE, node_times, sample, series
from ..._tables.knots import knots_of
from ..law.span_series import Series, series_of
from .trial_model import LOWER_BOUND, UPPER_BOUND, TrialModel, decision_scales

# Of functions that give a value for each trial: 270 MB.
MOST_TABLE_VALUES = 2**25
LATEST = 1e250  # Stands for an infinite horizon.
_FIRST_SPAN = 64.0  # In time scales.
_STRETCH = 1.5  # Of a span, to reach the horizon.
_BLENDS = 2
_TIMES_AT_ONCE = 256


def first_span(model: TrialModel, scales: float) -> float:
    """A power of two that is at least so many times the scale of the slowest trial."""
    return 2.0 ** math.ceil(math.log2(scales * float(decision_scales(model.numbers).max())))


def last_recorded(model: TrialModel) -> float:
    """The time at which the first of the model's recordings ends."""
    recordings = [function.source for function in model.moving if isinstance(function.source, Sampled)]
    return min((float(each.times[-1]) for each in recordings if each.kind == "linear"), default=math.inf)


def shared_knots(functions: list[TimeFunction], start: float, end: float) -> Floats:
    """Times between which every function is a polynomial, for every trial."""
    knots = knots_of(map(_blend, functions), start, end)
    size = len(knots) * (DEGREE + 1) * sum(math.prod(function.shape) for function in functions)
    if size > MOST_TABLE_VALUES:
        raise BudgetError(
            f"{', '.join(function.name for function in functions)} would need a table of {size:,} values up to "
            f"t={end:.6g}, and the most is {MOST_TABLE_VALUES:,}. Make one model for each group of trials."
        )
    return knots


def nodal_values(function: TimeFunction, knots: Floats) -> Floats:
    """The values at Chebyshev's points between the knots, with the shape (pieces, nodes, ...)."""
    return sample(function, node_times(knots[:-1], knots[1:], DEGREE, knots[-1] - knots[0]))


def _blend(function: TimeFunction) -> TimeFunction:
    """A few sums over the trials, which are rough wherever some trial is, and are far cheaper to probe."""
    if not function.shape or isinstance(function.source, Sampled):
        return function
    weights = 1 + np.sin(np.outer(np.arange(function.shape[0]) ** 2, np.arange(1, _BLENDS + 1))) / 2

    def sums(t: Floats) -> Floats:
        times = np.ravel(t)
        parts = [function(times[i : i + _TIMES_AT_ONCE]) @ weights for i in range(0, len(times), _TIMES_AT_ONCE)]
        return np.concatenate(parts).reshape(*np.shape(t), _BLENDS)

    return TimeFunction(sums, (_BLENDS,), function.name)


class SpanTables:
    """Spans of time that double up to the horizon, each with a series for every function.

    If a function differs among the trials there is one span, and its terms have a last axis over the trials.
    """

    def __init__(self, model: TrialModel, horizon: float, first_end: float, *, is_sketch: bool = False) -> None:
        self.model, self.horizon = model, horizon
        self._first_end = first_end
        self._is_sketch = is_sketch
        self._spans: list[list[Series | None]] = []

    def end(self, span: int) -> float:
        end = self._first_end * 2.0**span
        return self.horizon if _STRETCH * end >= self.horizon else end

    def series(self, span: int) -> list[Series | None]:
        """By column of the model, or None for a constant."""
        while len(self._spans) <= span:
            count = len(self._spans)
            start, end = self.end(count - 1) if count else 0.0, self.end(count)
            own = [None if each is None else self._series(each, start, end) for each in self.model.functions]
            if self.model.is_mirrored and (upper := own[UPPER_BOUND]) is not None:
                own[LOWER_BOUND] = upper._replace(terms=-upper.terms)
            self._spans.append(own)
        return self._spans[span]

    def _series(self, function: TimeFunction, start: float, end: float) -> Series:
        if not function.shape:
            return series_of(function, start, end, is_sketch=self._is_sketch)
        knots = shared_knots([function], start, end)
        terms = series(nodal_values(function, knots))
        return Series(knots=knots, terms=terms, is_recorded=isinstance(function.source, Sampled))


def tables_of(model: TrialModel, horizon: float, *, is_sketch: bool = False) -> SpanTables:
    """Those of a law up to the horizon, which every recording must reach."""
    moving = model.moving
    for function in moving:
        function.require(horizon)
    if any(function.shape for function in moving):
        if horizon >= LATEST:
            raise ValueError("with a function of time that differs among the trials, the times must be finite")
    elif moving:
        return SpanTables(model, horizon, first_span(model, _FIRST_SPAN), is_sketch=is_sketch)
    return SpanTables(model, horizon, horizon)
