"""Barriers as levels for the logarithm of the spot."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._boundaries import Floats, TimeFunction

_OFF = 1e4  # A logarithm that no price reaches, for a curve, which must stay finite.
_ROUNDING = 1e-14  # Of a computed date.


def checked_levels(barrier: TimeFunction, times: Floats, *, is_upper: bool) -> Floats:
    """The barrier at these times, if it is a price or switched off."""
    values = barrier(times)
    bad = values <= 0 if is_upper else (values < 0) | np.isinf(values)
    if bad.any():
        raise ValueError(
            f"{barrier.name} must be a positive price, or {'inf' if is_upper else '0'} to switch it off, "
            f"but is {values[bad][0]} at t={times[bad][0]:.6g}"
        )
    return values


def log_ratio(prices: Floats, spot: float) -> Floats:
    """log(prices / spot), with all its digits even for a price next to the spot."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.where(prices > 0.5 * spot, np.log1p((prices - spot) / spot), np.log(prices / spot))


def in_window(times: Floats, window: tuple[float, float]) -> np.ndarray:
    """A computed date that rounds to just outside the window was meant to be on its edge."""
    return (times >= window[0] * (1 - _ROUNDING)) & (times <= window[1] * (1 + _ROUNDING))


@dataclass(frozen=True)
class LogLevel:
    """log(barrier / spot) within the window, and infinitely far outside it. `calendar` maps the engine's time."""

    barrier: TimeFunction
    is_upper: bool
    spot: float
    window: tuple[float, float]
    calendar: Callable[[Floats], Floats]

    def __call__(self, t: Floats) -> Floats:
        times = self.calendar(np.atleast_1d(t))
        levels = self._logarithm(checked_levels(self.barrier, times, is_upper=self.is_upper))
        return np.where(self._counts(times), levels, np.inf if self.is_upper else -np.inf).reshape(np.shape(t))

    def _logarithm(self, prices: Floats) -> Floats:
        return log_ratio(np.maximum(prices, 0.0), self.spot)

    def _counts(self, times: Floats) -> np.ndarray:
        return in_window(times, self.window)


class LogCurve(LogLevel):
    """The same for a barrier that is a `boundaries.Curve`, whose bounds carry over."""

    def __call__(self, t: Floats) -> Floats:
        return np.clip(super().__call__(t), -_OFF, _OFF)

    def bounds(self, start: Floats, end: Floats, at_start: Floats, at_end: Floats) -> tuple[Floats, Floats]:
        start, end = self.calendar(start), self.calendar(end)
        first, last = np.clip(start, *self.window), np.clip(end, *self.window)
        sides = self.barrier.source.bounds(first, last, self.barrier(first), self.barrier(last))
        low, high = (np.clip(self._logarithm(side), -_OFF, _OFF) for side in sides)
        always, ever = self._counts(start) & self._counts(end), self._counts(start) | self._counts(end) | (first < last)
        if self.is_upper:
            return np.where(ever, low, _OFF), np.where(always, high, _OFF)
        return np.where(always, low, -_OFF), np.where(ever, high, -_OFF)
