"""From the arguments of a `DDM` to the model that the solvers take."""

import math
from typing import Any

import numpy as np

from .._boundaries import Floats, TimeFunction, brief, real_array
from .._engines.trials.outcomes import ImpossibleModelError
from .._engines.trials.trial_model import LAPSE, LAPSE_WINDOW, LEAK, LOWER_BOUND, UPPER_BOUND, TrialModel

# In the order of the model's columns.
_NAMES = (
    *("drift", "bound", "bound", "start", "sigma", "leak"),
    *("drift_sd", "start_width", "nondecision", "nondecision_width", "lapse", "lapse_window"),
)
_PLAIN = {float, int, np.float64}
_NO_FUNCTIONS = (None, None, None)
# The range of starts may touch a bound, and the earliest non-decision time may be 0, but for a rounding.
_HALF = 0.5 * (1 - 1e-15)
# Sizes within these limits, in units of sigma, have squares and cubes that floats can hold.
_LARGEST, _SMALLEST = 1e30, 1e-30


def model_of(drift: Any, bound: Any, *others: Any) -> tuple[TrialModel, int | None, list[Any]]:
    """The model, its number of trials if it has arrays, and each column as it is kept. `others` are the last nine."""
    is_pair = isinstance(bound, tuple)
    if is_pair and len(bound) != 2:
        raise ValueError(
            f"a tuple for bound must be (lower, upper), got {brief(bound)}. For a bound for each trial, use an array."
        )
    columns = [drift, *(bound if is_pair else (0.0, bound)), *others]
    has_window = columns[LAPSE_WINDOW] is not None
    if not has_window:
        columns[LAPSE_WINDOW] = 1.0
    functions: tuple[TimeFunction | None, ...] = _NO_FUNCTIONS
    if _PLAIN.issuperset(map(type, columns)):  # A fit builds thousands of these.
        values, trials = list(map(float, columns)), None
    else:
        functions = tuple(
            TimeFunction.of(*pair) if callable(pair[0]) else None for pair in zip(columns[:3], _NAMES, strict=False)
        )
        values, trials = _values_of(columns, functions)
        columns = [given if callable(given) else value for given, value in zip(columns, values, strict=True)]
    if not is_pair:
        values[LOWER_BOUND] = -values[UPPER_BOUND]
    if trials is None:
        numbers = np.array([values], np.float64)
        is_finite = math.isfinite(sum(values))
    else:
        numbers = np.empty((len(values), trials))
        for row, value in zip(numbers, values, strict=True):
            row[:] = value
        numbers, is_finite = np.ascontiguousarray(numbers.T), False
    if not is_finite:
        for name, value in zip(_NAMES[::-1], values[::-1], strict=True):
            _require(np.isfinite(value), f"{name} must be finite, got {{}}", value)
    _check(values, is_pair=is_pair)
    if not has_window and _any(values[LAPSE]):
        raise ValueError("a lapse needs a lapse_window: the longest response time that a lapse may have")
    is_wiener = functions == _NO_FUNCTIONS and not _any(values[LEAK])
    is_mirrored = not is_pair and functions[UPPER_BOUND] is not None
    model = TrialModel(numbers=numbers, functions=functions, is_mirrored=is_mirrored, is_wiener=is_wiener)
    return model, trials, columns


def _values_of(columns: list[Any], functions: tuple[TimeFunction | None, ...]) -> tuple[list[Any], int | None]:
    """A number or an array for each column, and the length of the arrays."""
    values = list(columns)
    for index, (name, given) in enumerate(zip(_NAMES, columns, strict=True)):
        if index < len(functions) and (function := functions[index]) is not None:
            given = function.at(0.0) * (name == "bound")
        elif callable(given):
            raise TypeError(f"{name} must be a number or an array, got {brief(given)}. Only drift and bound may move.")
        if type(given) not in _PLAIN:
            array = np.array(real_array(given, name))
            if array.ndim > 1 or not array.size:
                raise ValueError(f"{name} must have one entry, or one for each trial, got shape {array.shape}")
            array.flags.writeable = False
            values[index] = array if array.ndim else float(array)
        else:
            values[index] = given
    arrays = [(name, len(value)) for name, value in zip(_NAMES, values, strict=True) if type(value) is np.ndarray]
    lengths = {length for _, length in arrays}
    if len(lengths) > 1:
        listed = ", ".join(f"{name} has {length:,}" for name, length in arrays)
        raise ValueError(f"the arrays must have one entry for each trial, and their lengths differ: {listed}")
    return values, max(lengths, default=None)


def _check(values: list[Any], *, is_pair: bool) -> None:
    drift, lower, upper, start, sigma, leak, drift_sd, start_width, delay, delay_width, lapse, window = values
    if is_pair:
        _require(lower < upper, "bound must be (lower, upper), got ({}, {})", lower, upper)
    else:
        _require(upper > 0, "bound must be positive, got {}. For unequal bounds, pass a tuple (lower, upper).", upper)
    _require((sigma > _SMALLEST) & (sigma < _LARGEST), "sigma must be positive, from 1e-30 to 1e30, got {}", sigma)
    _require(drift_sd >= 0, "drift_sd must not be negative, got {}", drift_sd)
    _require(start_width >= 0, "start_width must not be negative, got {}", start_width)
    _require(delay_width >= 0, "nondecision_width must not be negative, got {}", delay_width)
    _require((lower < start) & (start < upper), "start={} must lie between the bounds, {} and {}", start, lower, upper)
    is_inside = (_HALF * start_width <= start - lower) & (_HALF * start_width <= upper - start)
    _require(is_inside, "start_width={} about start={} reaches past a bound: narrow it", start_width, start)
    _require(delay >= 0, "nondecision must not be negative, got {}", delay)
    _require(
        delay >= _HALF * delay_width,
        "nondecision={} is the middle of its range, so it must be at least half of nondecision_width={}",
        delay,
        delay_width,
    )
    _require((lapse >= 0) & (lapse <= 1), "lapse is a share of the trials, from 0 to 1, got {}", lapse)
    _require(window > 0, "lapse_window must be positive, got {}", window)
    width = upper - lower
    is_moderate = (width > _SMALLEST * sigma) & (width + abs(drift) + drift_sd + abs(leak) * sigma < _LARGEST * sigma)
    _require(is_moderate, "the drift, the leak and the bounds are out of all proportion to sigma={}: rescale", sigma)


def _require(holds: Any, message: str, *values: float | Floats) -> None:
    if holds is True or holds is np.True_ or (type(holds) is np.ndarray and holds.all()):
        return
    trial = int(np.argmin(holds))
    shown = [value[trial] if isinstance(value, np.ndarray) else value for value in values]
    raise ImpossibleModelError((f"in trial {trial}, " if np.ndim(holds) else "") + message.format(*shown))


def _any(value: float | Floats) -> bool:
    return bool(value.any() if isinstance(value, np.ndarray) else value)
