"""A coefficient of a scalar diffusion: a number, recorded data, or a function of the time and the state."""

import inspect
from typing import Any

import numpy as np

from .._boundaries import Floats, Sampled, TimeFunction, brief, number, real_array
from .state_function import takes_state

# A call on arrays and one on numbers agree if they differ by less than this share: a margin over a float32's rounding.
_ROUNDING = 1e-6
# Where the two ways to call are compared: times that are no special point of any formula, and nudges of x0.
_TRIAL_TIMES = np.array([0.0, 0.7390851332151607, 0.3678794411714423]) * 2.0**-20
_TRIAL_NUDGES = np.array([0.0, 1.0, -1.0]) * 2.0**-10
_BRANCH_NUDGES = np.outer([1.0, -1.0], np.exp2(np.arange(-12, 12, 0.5))).ravel()


class ScalarField:
    """It is called on arrays that broadcast, and gives NaN where the function is not defined.

    Attributes
    ----------
    given : float, Sampled or callable
    name : str
    uses_time : bool
        False if it is sure not to depend on time.
    recordings : list of TimeFunction
        Recorded data that the function can be seen to use. It may have kinks or jumps at their times.
    """

    def __init__(self, value: Any, name: str, start: float) -> None:
        self.name, self._takes_arrays = name, True
        self.given: Any = value if callable(value) else number(value, name)
        self.uses_time = callable(value)
        self.recordings = [TimeFunction.of(data, name) for data in recordings_in(value)]
        if not callable(value) or isinstance(value, Sampled):
            TimeFunction.scalar(value, name)
            return
        if not takes_state(value):
            raise TypeError(
                f"{name} must be a number or a function of (t, x), such as lambda t, x: x - x**3, got {brief(value)}"
            )
        _require_time_first(value, name)
        states = start + _TRIAL_NUDGES * (abs(start) or 1.0)
        with np.errstate(all="ignore"):
            singly = self._singly(_TRIAL_TIMES, states)
            try:
                together = self._together(_TRIAL_TIMES.copy(), states.copy())
                self._takes_arrays = np.allclose(together, singly, rtol=_ROUNDING, atol=0, equal_nan=True)
            except Exception:  # It is written for single numbers, with `if` or `math`.
                self._takes_arrays = False
            self.uses_time = not self._ignores_time(start)

    def _ignores_time(self, start: float) -> bool:
        """Whether it gives its values for a time that is no number, which any arithmetic or comparison would refuse.

        It is tried at states near and far, since a branch may use the time where another does not.
        """
        states = start + (abs(start) or 1.0) * _BRANCH_NUDGES
        try:
            values = self(0.0, states)
            states, values = states[np.isfinite(values)], values[np.isfinite(values)]
            found = self.given(object(), states) if self._takes_arrays else [self.given(object(), x) for x in states]
            return bool(np.allclose(found, values, rtol=_ROUNDING, atol=0))
        except Exception:
            return False

    @property
    def is_constant(self) -> bool:
        return not callable(self.given)

    def __call__(self, times: Any, states: Any) -> Floats:
        """The values, in the shape to which the two broadcast."""
        if self.is_constant:
            values = np.empty(np.broadcast(times, states).shape)
            values.fill(self.given)
            return values
        both = np.empty((2, *np.broadcast(times, states).shape))
        both[0], both[1] = times, states
        with np.errstate(all="ignore"):
            call = self._together if self._takes_arrays else self._singly
            return call(both[0].ravel(), both[1].ravel()).reshape(both.shape[1:])

    def _together(self, times: Floats, states: Floats) -> Floats:
        if isinstance(self.given, Sampled):
            return self.recordings[0](times)
        values = real_array(self.given(times, states), f"the value of {self.name}")
        return values if values.shape == states.shape else np.full(states.shape, values)

    def _singly(self, times: Floats, states: Floats) -> Floats:
        values = np.empty(len(states))
        for i, (t, x) in enumerate(zip(times, states, strict=True)):
            try:
                value = self.given(t, x)
            except (ArithmeticError, ValueError):  # Python's floats raise where NumPy's give NaN.
                value = np.nan
            value = real_array(value, f"the value of {self.name}")
            if value.size != 1:
                raise ValueError(f"{self.name} must return one number, got shape {value.shape} at t={t}, x={x}")
            values[i] = value.item()
        return values


def _require_time_first(function: Any, name: str) -> None:
    """Other solvers pass the state first, and a function written for them would pose another problem in silence."""
    try:
        arguments = list(inspect.signature(function).parameters)
    except ValueError:  # It has no signature to read.
        return
    if len(arguments) > 1 and arguments[1] in ("t", "time"):
        state, time = arguments[:2]
        raise TypeError(f"{name} takes ({state}, {time}), but gets the time first. Write it for ({time}, {state}).")


def recordings_in(value: Any) -> list[Sampled]:
    """The recorded data that a function can be seen to use."""
    if isinstance(value, Sampled):
        return [value]
    if not inspect.isfunction(value):
        return []
    seen = inspect.getclosurevars(value)
    named = [*seen.nonlocals.values(), *seen.globals.values(), *(value.__defaults__ or ())]
    return [entry for entry in named if isinstance(entry, Sampled)]
