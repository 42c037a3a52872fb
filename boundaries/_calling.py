"""Calling a user's function on many times, whether or not it takes arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ._values import Floats, brief


def shape_of(f: Callable[..., Any], name: str) -> tuple[int, ...]:
    """The shape of one value of `f`."""
    return _call_once(f, np.float64(0.0), name).shape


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
            if value.shape != shape:
                raise ValueError(f"{name} must return shape {shape}, but returned shape {value.shape} at t={t}")
            values[i] = value
        return values


def _call_on_array(f: Callable[..., Any], times: Floats, shape: tuple[int, ...], name: str) -> Floats | None:
    try:
        values = np.asarray(f(times.copy()))
    except Exception:  # A real fault raises again, with a plain traceback, when f is called on one time.
        return None
    if values.dtype.kind not in "biuf":
        return None
    layouts = [values] if not shape or not values.ndim else [values, np.moveaxis(values, -1, 0)]
    for layout in layouts:
        # With several axes, broadcasting can give the right shape by accident.
        if layout.shape == times.shape + shape and (
            not shape or all(np.allclose(layout[i], _call_once(f, times[i], name), 1e-12, 0.0) for i in (0, -1))
        ):
            return np.ascontiguousarray(layout, dtype=np.float64)
    return None


def _call_once(f: Callable[..., Any], t: np.float64, name: str) -> Floats:
    with np.errstate(all="ignore"):
        try:
            result = f(t)
        except (TypeError, IndexError) as error:
            try:
                result = f(np.array([t]))[0]
            except Exception:
                raise error from None
    value = np.asarray(result)
    if value.dtype.kind not in "biuf":
        raise TypeError(f"{name} must return real numbers, but returned {brief(result)} at t={t}")
    return value.astype(np.float64)
