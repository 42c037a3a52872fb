"""What is paid at expiry, for arrays of final spots."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._boundaries import Floats, brief
from ._contracts import BarrierOption


def payoff_of(option: BarrierOption, spots: Floats, *, is_scalar: bool) -> Floats:
    """The payoff for each row of `spots`, shape (n, assets)."""
    if callable(option.payoff):
        return _call(option.payoff, spots[:, 0] if is_scalar else spots)
    if option.strike is None:
        return np.ones(len(spots))
    gain = spots[:, option.asset] - option.strike
    return np.maximum(gain if option.payoff == "call" else -gain, 0.0)


def _call(payoff: Callable[..., Any], spots: Floats) -> Floats:
    if spots.ndim == 2 and len(spots) == spots.shape[1]:  # A function of one path could pass for one of many.
        return _call(payoff, np.concatenate([spots, spots[:1]]))[:-1]
    with np.errstate(all="ignore"):
        try:
            values, failure = np.asarray(payoff(spots.copy())), None
        except Exception as error:
            values, failure = np.empty(0), error
        if values.shape not in ((len(spots),), (len(spots), 1)):
            values = _call_on_each(payoff, spots, values.shape, failure)
    if values.dtype.kind not in "biuf":
        raise TypeError(f"payoff must return real numbers, but returned {brief(values.flat[0])}")
    values = values.astype(np.float64).ravel()
    if not np.isfinite(values).all():
        i = np.argmin(np.isfinite(values))
        raise ValueError(f"payoff is {values[i]} at the final spots {brief(spots[i])}")
    return values


def _call_on_each(
    payoff: Callable[..., Any], spots: Floats, shape: tuple[int, ...], failure: Exception | None
) -> np.ndarray:
    wrong_shape = ValueError(f"payoff must return one number for each path, but gave shape {shape} for {spots.shape}")
    try:
        values = np.array([payoff(row) for row in spots.copy()])
    except Exception as error:
        raise (error if failure else wrong_shape) from failure
    if values.size != len(spots):
        raise wrong_shape
    return values
