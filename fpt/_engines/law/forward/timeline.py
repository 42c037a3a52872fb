"""The times at which a step must end: the kinks and jumps of the coefficients and the levels, and some between them."""

import math
from collections.abc import Callable

import numpy as np

from ...._boundaries import Floats, Sampled, TimeFunction
from ...._numerics.elementary import EPSILON, HUGE
from ...._tables.chebyshev import DEGREE, rule, sample, series
from ...._tables.knots import samples_between, time_after_samples
from ...._tables.probing import fitting_cuts
from ...._tables.tabulated import Tabulated
from ..interval import Extreme
from .equation import OUTWARD, Equation

# Functions are read this share of the time inside a step's interval, which is more than the error of a located jump.
INSET = 1024 * EPSILON
_STRETCH = 1.5  # Of a span, to reach the horizon.
_MOST_SAMPLES = 2**14
# A coefficient that uses so many samples in a span is not probed as well: the steps are short enough to see the rest.
_ENOUGH_SAMPLES = 16
# Halving homes in on a kink: its piece is this many times shorter than one of so many on either side.
_KINK_RATIO, _KINK_REACH = 64, 10
# A step may cover so many pieces of a smooth function, since its degree is higher than theirs.
_PIECES_A_STEP = 4
_SMOOTH, _NEARLY = 1e-10, 0.99
# The ends of the domain are probed so often while the time grows by a factor e, but for this share of a span.
_PROBES_AN_E_FOLD, _UNPROBED_SHARE = 2048, 2.0**-20


class Timeline:
    """It looks ahead by one span at a time, and each is as long as all before it."""

    def __init__(self, equation: Equation, first_span: float) -> None:
        self._equation, self._first_span = equation, first_span
        self._times, self._is_break = np.zeros(1), np.zeros(1, bool)
        self.horizon = equation.horizon

    def next_stop(self, now: float, states: Floats) -> tuple[float, bool]:
        """The first time after `now`, and whether something has a kink or a jump there. Paths are near the `states`."""
        if self._equation.is_autonomous:
            return self._equation.horizon, False
        if now >= self._times[-1]:
            self._load_span(now, states)
        index = np.searchsorted(self._times, now, "right")
        return float(self._times[index]), bool(self._is_break[index])

    def _load_span(self, start: float, states: Floats) -> None:
        equation = self._equation
        levels = [leaf for side in equation.moving for leaf in side]
        inputs = [leaf for function in equation.process._inputs for leaf in function.leaves() if not leaf.is_constant]
        end = self._span_end(start, levels + inputs)
        cuts = [_cuts_of(leaf, start, end) for leaf in inputs]
        if equation.uses_time:
            equation.classify_ends(_probed_times(start, end, [own for own, _ in cuts]))
        is_known = bool(equation.process._functions) or sum(len(own) for own, _ in cuts) >= _ENOUGH_SAMPLES
        probed = [self._choice_of_limit(side) for side in range(2) if self._has_choice(side)]
        if equation.uses_time and not is_known:
            probed.append(self._coefficients_at(states))
        cuts += [_cuts_of(leaf, start, end) for leaf in levels + probed]
        times = np.concatenate([[start, end], *(own for pair in cuts for own in pair)])
        breaks = np.concatenate([[-math.inf], *(own for own, _ in cuts)])
        times, breaks = np.unique(times), np.sort(breaks)
        # Of a cluster, keep the last: a recording's own time comes after that which probing finds for it.
        times = times[np.append(np.diff(times) > 2 * INSET * times[1:], True)]
        self._times = times[times > start * (1 + 2 * INSET)] if len(times) > 1 else times
        self._is_break = breaks[np.searchsorted(breaks, self._times, "right") - 1] >= self._times * (1 - 4 * INSET)

    def _span_end(self, start: float, functions: list[TimeFunction]) -> float:
        horizon = self._equation.horizon
        end = 2 * start if start else 2.0 ** math.ceil(math.log2(self._first_span))
        if horizon - start <= _STRETCH * (end - start):
            end = horizon
        lasts = [float(leaf.source.times[-1]) for leaf in functions if isinstance(leaf.source, Sampled)]
        return min(end, time_after_samples(functions, start, _MOST_SAMPLES), *(last for last in lasts if last > start))

    def _coefficients_at(self, states: Floats) -> TimeFunction:
        def values(times: Floats) -> Floats:
            both = np.hstack(self._equation.at(np.reshape(times, (-1, 1)), states))
            return np.where(np.abs(both) < HUGE, both, 0.0)

        return TimeFunction(values, (2 * len(states),), "the drift or sigma")

    def _has_choice(self, side: int) -> bool:
        equation = self._equation
        stop = equation.stops[side]
        has_stop = stop.end is not None or math.isfinite(equation.process.domain[side]) or not stop.cause
        return bool(equation.moving[side]) and (has_stop or isinstance(equation.interval[side], Extreme))

    def _choice_of_limit(self, side: int) -> TimeFunction:
        """A function that jumps when another face, or the stop, becomes the limit."""

        def choice(times: Floats) -> Floats:
            levels, faces = self._equation.interval[side].at(np.atleast_1d(times))
            is_inside = OUTWARD[side] * (levels - self._equation.stops[side].places[0]) <= 0
            return np.where(is_inside, faces + 1.0, 0.0)

        return TimeFunction(choice, (), "the nearest level")


def _probed_times(start: float, end: float, breaks: list[Floats]) -> Floats:
    """Many times within a span, with one just after each break."""
    first, last = start + _UNPROBED_SHARE * (end - start), end - _UNPROBED_SHARE * (end - start)
    e_folds = math.log(last / first)
    times = first * np.exp(np.linspace(0.0, e_folds, 2 + math.ceil(_PROBES_AN_E_FOLD * e_folds)))
    return np.sort(np.concatenate([times, *(own * (1 + INSET) for own in breaks)]), kind="stable")


def _cuts_of(function: TimeFunction, start: float, end: float) -> tuple[Floats, Floats]:
    """The kinks and jumps of a function, and other times that are close enough to miss none of its features."""
    if isinstance(function.source, Sampled | Tabulated):
        return _without_repeats(function, start, end), np.empty(0)
    cuts = fitting_cuts(function, start, end)
    if not len(cuts):
        return cuts, cuts
    knots = np.concatenate([[start], cuts, [end]])
    widths = np.diff(knots)
    is_kink = _is_narrowest(widths)[1:] | _is_bent(lambda times: sample(function, times), cuts, widths)
    breaks, others = cuts[is_kink], np.flatnonzero(~is_kink)
    # Halving toward a kink leaves pieces that are as wide as their distance from it. Their cuts serve no purpose.
    around = np.concatenate([[0.0 if not start else -math.inf], breaks, [math.inf]])
    after = np.searchsorted(around, cuts[others])
    is_trail = widths[others + 1] >= _NEARLY * (cuts[others] - around[after - 1])
    is_trail |= widths[others] >= _NEARLY * (around[after] - cuts[others])
    return breaks, cuts[others[~is_trail]][::_PIECES_A_STEP]


def _without_repeats(function: TimeFunction, start: float, end: float) -> Floats:
    """The times of a recording, but for those in a stretch where it does not change."""
    times = samples_between(function.source, start, end)
    knots = np.concatenate([[start], times, [end]])
    middles, values = sample(function, 0.5 * (knots[1:] + knots[:-1])), sample(function, times)
    is_same = (middles[:-1] == values) & (middles[1:] == values)
    return np.asarray(times[~is_same.all(axis=tuple(range(1, is_same.ndim)))])


def _is_narrowest(widths: Floats) -> np.ndarray:
    """Whether each piece is the first of the shortest in a trail of halvings."""
    padded = np.pad(widths, _KINK_REACH, mode="edge")
    widest = np.lib.stride_tricks.sliding_window_view(padded, 2 * _KINK_REACH + 1).max(axis=1)
    before, after = padded[_KINK_REACH - 1 : -_KINK_REACH - 1], padded[_KINK_REACH + 1 : -_KINK_REACH + 1]
    return np.asarray((widths < 0.75 * before) & (widths < 1.5 * after) & (_KINK_RATIO * widths <= widest))


def _is_bent(function: Callable[[Floats], Floats], cuts: Floats, widths: Floats) -> np.ndarray:
    """Whether no polynomial fits across each cut, which has then fallen on a kink or a jump."""
    reach = 0.25 * np.minimum(widths[:-1], widths[1:])
    values = function(cuts[:, None] + reach[:, None] * rule(2 * DEGREE).nodes)
    values = values.reshape(len(cuts), 2 * DEGREE + 1, -1)
    tails = np.abs(series(values)[:, -DEGREE // 2 :]).max(axis=1)
    blur = INSET * np.ptp(values, axis=1) * (cuts / reach)[:, None]
    is_sliver = reach <= INSET * cuts
    return np.asarray((tails > _SMOOTH * np.abs(values).max(axis=1) + blur).any(axis=1) & ~is_sliver)
