"""Calling a user's function on many times, whether it takes arrays, single times, or both."""

import contextlib
import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ._limits import limit_at
from ._precision import SINGLE_ROUNDING, Probe
from ._values import Floats, brief, refuse_units

# What plain Python raises where NumPy gives NaN: 0.0 / 0.0, and math.log(0).
_UNDEFINED = (ZeroDivisionError, FloatingPointError, ValueError)
# A probe gives up on the later times once this many in a row have failed.
_MOST_FAILURES = 64
# A time that is no special point of any formula, and early enough for all to be defined.
_JUST_AFTER_ZERO = 0.7390851332151607 * 2.0**-30
# Two ways to call a function agree if they differ by less than this share: a wide margin over a double's rounding.
_ROUNDING = 1e-9


def shape_of(f: Callable[..., Any], name: str) -> tuple[int, ...]:
    """The shape of one value of `f`."""
    with np.errstate(all="ignore"):
        try:
            time, shape = 0.0, _call_once(f, np.float64(0.0), name).shape
        except _UNDEFINED as error:
            try:
                time, shape = _JUST_AFTER_ZERO, _call_once(f, np.float64(_JUST_AFTER_ZERO), name).shape
            except _UNDEFINED:
                raise error from None
        except TypeError:
            _require_one_argument(f, name)
            raise
        # Code written for arrays, with np.outer or np.column_stack, gives even a single time an axis.
        if shape[:1] == (1,) and (values := _try_array(f, np.full(3, time), name)) is not None:
            return shape[1:] if values.shape == (3, *shape[1:]) else shape
    return shape


def _require_one_argument(f: Callable[..., Any], name: str) -> None:
    with contextlib.suppress(ValueError):  # It has no signature to read.
        signature = inspect.signature(f)
        try:
            signature.bind(0.0)
        except TypeError:
            raise TypeError(
                f"{name} must be a function of time alone, as in lambda t: 1 + t, but it takes {signature}. "
                "A drift or a sigma that depends on the state needs fpt.Diffusion."
            ) from None


def plain_value(f: Callable[..., Any], t: float) -> np.float64 | None:
    """The value at one time if it is simply a finite double, as most are. Anything else needs `call_on_times`."""
    try:
        with np.errstate(all="ignore"):
            value = f(np.float64(t))
    except Exception:
        return None
    return np.float64(value) if isinstance(value, float) and math.isfinite(value) else None


def call_on_times(f: Callable[..., Any], times: Floats, shape: tuple[int, ...], name: str) -> Floats:
    """The values of `f`, with shape ``times.shape + shape``. Where it is undefined at a time alone, its limit."""
    # Formulas such as exp(-1/t) pass through infinity on their way to a good value. NaN is caught later.
    with np.errstate(all="ignore"):
        values = _call_on_array(f, times, shape, name) if times.size > 1 else None
        if values is None:
            values = np.empty(times.shape + shape)
            for i, t in enumerate(times):
                values[i] = _value_or_limit(f, t, shape, name)
        return _with_limits(probe_of(f, shape, name), times, values) if np.isnan(values).any() else values


def probe_of(f: Callable[..., Any], shape: tuple[int, ...], name: str) -> Probe:
    """`f` for times that no path may need, at which a failure is no error."""

    def probe(times: Floats) -> Floats:
        with contextlib.suppress(Exception):
            if (values := _call_on_array(f, times, shape, name)) is not None:
                return values
        values, failures = np.full(times.shape + shape, np.nan), 0
        for i in np.argsort(times):
            try:
                values[i], failures = _call_once(f, times[i], name).reshape(shape), 0
            except Exception:
                failures += 1
            if failures == _MOST_FAILURES:
                break
        return values

    return probe


def _value_or_limit(f: Callable[..., Any], t: np.float64, shape: tuple[int, ...], name: str) -> Floats:
    try:
        value = _call_once(f, t, name)
    except _UNDEFINED:
        limit = limit_at(probe_of(f, shape, name), float(t))
        if limit is None:
            raise
        return limit
    if value.shape not in (shape, (1, *shape)):
        raise ValueError(f"{name} must return shape {shape}, but returned shape {value.shape} at t={t}")
    return value.reshape(shape)


def _with_limits(probe: Probe, times: Floats, values: Floats) -> Floats:
    """Fill in each NaN, up to the first that has no limit: that one is an error already."""
    values, gaps = values.copy(), np.isnan(values)
    for time in np.unique(times[gaps.reshape(len(times), -1).any(axis=1)]):
        limit = limit_at(probe, float(time))
        if limit is None:
            break
        rows = times == time
        values[rows] = np.where(gaps[rows], limit, values[rows])
    return values


def _call_on_array(f: Callable[..., Any], times: Floats, shape: tuple[int, ...], name: str) -> Floats | None:
    values = _try_array(f, times, name)
    if values is None:
        return None
    layouts = [values] if not shape or not values.ndim else [values, np.moveaxis(values, -1, 0)]
    for layout in layouts:
        # Code written for single times can give the right shape by accident, as t + np.sum([t, t]) does.
        if layout.shape == times.shape + shape and all(
            _agree(layout[i], _call_once(f, times[i], name)) for i in ((0, -1) if shape else (-1,))
        ):
            return np.ascontiguousarray(layout, dtype=np.float64)
    return None


def _agree(first: Floats, second: Floats) -> bool:
    """Whether two values are the same but for rounding, or are NaN, which is refused later."""
    if first.size != second.size:
        return False
    if first.size == 1 and abs(first.item() - second.item()) <= _ROUNDING * abs(second.item()):
        return True
    difference, size = np.abs(first - second), np.abs(second).max()
    if not (difference > _ROUNDING * size).any():
        return True
    # A single time may take another route through NumPy than an array, and round to another float32.
    return bool((first.astype(np.float32) == first).all() and (difference <= SINGLE_ROUNDING * size).all())


def _try_array(f: Callable[..., Any], times: Floats, name: str) -> np.ndarray | None:
    try:
        result = f(times.copy())
        refuse_units(result, name)
        values = np.asarray(result)
    except Exception:  # A real fault raises again, with a plain traceback, when f is called on one time.
        return None
    return values.astype(np.float64, copy=False) if values.dtype.kind in "biuf" else None


def _call_once(f: Callable[..., Any], t: np.float64, name: str) -> Floats:
    try:
        result = f(t)
    except Exception:
        values = _try_array(f, np.array([t]), name)
        if values is None or values.shape[:1] != (1,):
            raise
        return values[0]
    refuse_units(result, f"the value of {name}")
    value = np.asarray(result)
    if value.dtype.kind not in "biuf":
        raise TypeError(f"{name} must return real numbers, but returned {brief(result)} at t={t}")
    return value.astype(np.float64)
