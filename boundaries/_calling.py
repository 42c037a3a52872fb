"""Calling a user's function on many times, whether it takes arrays, single times, or both."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ._values import Floats, brief, refuse_units


def shape_of(f: Callable[..., Any], name: str) -> tuple[int, ...]:
    """The shape of one value of `f`."""
    with np.errstate(all="ignore"):
        shape = _call_once(f, np.float64(0.0), name).shape
        # Code written for arrays, with np.outer or np.column_stack, gives even a single time an axis.
        if shape[:1] == (1,) and (values := _try_array(f, np.zeros(3), name)) is not None:
            return shape[1:] if values.shape == (3, *shape[1:]) else shape
    return shape


def call_on_times(f: Callable[..., Any], times: Floats, shape: tuple[int, ...], name: str) -> Floats:
    """The values of `f`, with shape ``times.shape + shape``."""
    # Formulas such as exp(-1/t) pass through infinity on their way to a good value. NaN is caught later.
    with np.errstate(all="ignore"):
        values = _call_on_array(f, times, shape, name) if times.size > 1 else None
        if values is not None:
            return values
        values = np.empty(times.shape + shape)
        for i, t in enumerate(times):
            value = _call_once(f, t, name)
            if value.shape not in (shape, (1, *shape)):
                raise ValueError(f"{name} must return shape {shape}, but returned shape {value.shape} at t={t}")
            values[i] = value.reshape(shape)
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
    return first.size == second.size and not (np.abs(first - second) > 1e-9 * np.abs(second).max()).any()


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
