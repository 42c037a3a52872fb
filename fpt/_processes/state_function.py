"""A user's function of the time and the state, and its derivative by the state."""

import inspect
from typing import Any

import numpy as np

from .._boundaries import Floats, brief, cancellation_radius, floats, limit_at, near_zero, real_array
from .._numerics.elementary import EPSILON

# The first step of a finite difference, as a share of the component's size, and how often it may be halved.
_FIRST_STEP, _MOST_HALVINGS = 1 / 256, 24
# The relative error at which a slope has settled, and the one at which it has if halving no longer helps.
_PRECISION, _FAIR_PRECISION = 1e-9, 1e-5


def takes_state(function: Any) -> bool:
    """Whether it is a function of (t, x), and not a constant or a function of time."""
    if isinstance(function, np.ufunc):  # Its next argument is `out`.
        return function.nin == 2
    try:
        inspect.signature(function).bind(0.0, 0.0)
    except TypeError:
        return False
    except ValueError:  # It has no signature to read.
        pass
    return True


class StateFunction:
    """It is called on one time and one state. Where it reads 0/0 at an isolated time, it has its limit in time."""

    def __init__(self, function: Any, name: str, start: Floats, shape: tuple[int, ...] | None = None) -> None:
        if not callable(function):
            raise TypeError(f"{name} must be a function of (t, x), got {brief(function)}")
        self._function, self._name = function, name
        self._is_scalar, self._cancels_until = not start.ndim, 0.0
        self.shape: tuple[int, ...] = ()  # Until the first value is known.
        try:
            with np.errstate(all="ignore"):
                first = self._call(np.float64(0.0), start.reshape(-1))
        except TypeError as error:
            raise TypeError(f"{name} must be a function of (t, x), but {name}(0, x0) failed: {error}") from error
        first = real_array(first, f"{name}(0, x0)")
        self._starts_undefined = bool(np.isnan(first).any())
        with np.errstate(all="ignore"):
            self.first = floats(self._mended(0.0, start.reshape(-1), first), f"{name}(0, x0)")
        self.shape = self.first.shape
        if shape is not None and self.shape != shape and not (start.size == 1 == self.first.size):
            raise ValueError(f"{name} must return shape {shape}, got shape {self.shape}")

    def find_cancellation(self, states: Floats) -> None:
        """If it is 0/0 at time 0, find up to what time it loses its digits, for any of these states."""
        if self._starts_undefined:
            with np.errstate(all="ignore"):
                radius = cancellation_radius(lambda times: np.stack([self._probe(times, x) for x in states], axis=1))
            self._cancels_until = radius or self._cancels_until

    def at(self, t: float, x: Floats) -> Floats:
        """The value at one time and one state."""
        return self._mended(t, x, real_array(self._call(t, x), self._name))

    def __call__(self, times: Floats, states: Floats) -> Floats:
        """The values on the orbit, flattened to one row a time."""
        with np.errstate(all="ignore"):
            values = real_array(list(map(self._call, times, states)), self._name).reshape(len(times), -1)
            self._mend_rows(times, states, values)
        for row in np.flatnonzero(~np.isfinite(values).all(axis=1))[:1]:
            raise ValueError(f"{self._name} is not finite on the orbit, at t={times[row]}, x={brief(states[row])}")
        return values

    def near(self, times: Floats, states: Floats) -> Floats:
        """The values of a field beside the orbit, with NaN where it is not defined."""
        values = np.full(states.shape, np.nan)
        with np.errstate(all="ignore"):
            for row, (t, x) in enumerate(zip(times, states, strict=True)):
                try:
                    values[row] = self._call(t, x)
                except (ValueError, ArithmeticError):
                    continue
            self._mend_rows(times, states, values)
        return values

    def jacobians(self, times: Floats, states: Floats, sizes: Floats) -> tuple[Floats, Floats]:
        """The Jacobians and their errors, for components of these sizes. NaN where it is not defined on both sides."""
        columns = (self._slopes(times, states, column, _FIRST_STEP * size) for column, size in enumerate(sizes))
        slopes, errors = zip(*columns, strict=True)
        return np.stack(slopes, axis=2), np.stack(errors, axis=2)

    def _slopes(self, times: Floats, states: Floats, column: int, step: float) -> tuple[Floats, Floats]:
        """One column of the Jacobian and its error: central differences, halved and extrapolated until they settle."""
        best, least = np.full(states.shape, np.nan), np.full(states.shape, np.inf)
        rows, central = np.arange(len(times)), list[Floats]()
        with np.errstate(all="ignore"):
            for _ in range(_MOST_HALVINGS):
                ahead, behind = states[rows], states[rows]
                ahead[:, column] += step
                behind[:, column] -= step
                high, low = self.near(times[rows], ahead), self.near(times[rows], behind)
                central = [*central[-2:], (high - low) / (ahead - behind)[:, column, None]]
                step /= 2
                if len(central) < 3:
                    continue
                coarse, fine = ((4 * central[i + 1] - central[i]) / 3 for i in range(2))
                rounding = 4 * EPSILON * (np.abs(high) + np.abs(low) + np.abs(fine * states[rows, column, None])) / step
                error = np.abs(fine - coarse) / (2**4 - 1) + rounding
                is_better = error < least[rows]
                best[rows] = np.where(is_better, fine + (fine - coarse) / (2**4 - 1), best[rows])
                least[rows] = np.where(is_better, error, least[rows])
                # Once the estimate is fair, an error that grows again is rounding inside the function.
                precision = np.where(is_better, _PRECISION, _FAIR_PRECISION)
                unsettled = ~(least[rows] <= precision * np.abs(best[rows]) + 2 * rounding).all(axis=1)
                rows, central = rows[unsettled], [values[unsettled] for values in central]
                if not len(rows):
                    break
        return best, least

    def _call(self, t: float, x: Floats) -> Any:
        try:
            return self._function(t, x[0] if self._is_scalar else x.copy())
        except ZeroDivisionError:  # Python's floats raise where NumPy's give NaN.
            return np.full(self.shape, np.nan)

    def _probe(self, times: Floats, x: Floats) -> Floats:
        """The values at one state, with NaN at the times where there are none."""
        values = [np.zeros(self.shape)]  # It gives the rest their shape.
        for t in times:
            try:
                values.append(real_array(self._call(t, x), self._name))
            except (ValueError, ArithmeticError):
                values.append(np.array(np.nan))
        return np.array(np.broadcast_arrays(*values)[1:])

    def _mended(self, t: float, x: Floats, value: Floats) -> Floats:
        """The value as it was computed, unless that is 0/0 or has lost its digits to one at time 0."""
        if t < self._cancels_until:
            return near_zero(lambda times: self._probe(times, x), self._cancels_until, np.array([t]))[0]
        limit = limit_at(lambda times: self._probe(times, x), t) if np.isnan(value).any() else None
        return value if limit is None else limit

    def _mend_rows(self, times: Floats, states: Floats, values: Floats) -> None:
        for row in np.flatnonzero(np.isnan(values).any(axis=1) | (times < self._cancels_until)):
            values[row] = self._mended(times[row], states[row], values[row]).reshape(-1)
