"""One form for everything that may be given as a function of time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from ._calling import call_on_times, plain_value, probe_of, shape_of
from ._curves import Curve
from ._limits import cancellation_radius, near_zero
from ._precision import SinglePrecision, single_precision, smoothed
from ._sampled import Sampled
from ._values import Floats, floats


@dataclass(frozen=True, eq=False)
class TimeFunction:
    """A number, array, callable, `Sampled` or `Curve`, or a nested list of those, under its argument's name.

    `source` is an array for a constant, a flat tuple of scalar TimeFunctions for a list, or else the callable.
    """

    source: Any
    shape: tuple[int, ...]
    name: str
    infinite: bool = False
    # For a plain callable: up to what time it cancels, and whether it computes in single precision.
    cancels_until: float = 0.0
    single: SinglePrecision | None = None

    @classmethod
    def of(cls, value: Any, name: str, *, infinite: bool = False) -> "TimeFunction":
        """Check an argument, and its value at time 0."""
        if isinstance(value, TimeFunction):
            return value
        if isinstance(value, list | tuple) and _holds_callable(value):
            entries = np.array(value, dtype=object)
            parts = tuple(
                cls.scalar(entries[index], f"{name}{list(index)}", infinite=infinite)
                for index in np.ndindex(entries.shape)
            )
            return cls(parts, entries.shape, name, infinite)
        if not callable(value):
            constant = floats(value, name, infinite=infinite)
            return cls(constant, constant.shape, name, infinite)
        if isinstance(value, Sampled):
            function = cls(value, value.values.shape[1:], name, infinite)
        elif is_curve(value) or isinstance(value, _Entry):
            function = cls(value, (), name, infinite)
        else:
            starts_plainly = plain_value(value, 0.0) is not None
            function = cls._of_callable(value, name, infinite, starts_plainly=starts_plainly)
            if starts_plainly and function.single is None:
                return function
        function.at(0.0)
        return function

    @classmethod
    def _of_callable(cls, f: Any, name: str, infinite: bool, *, starts_plainly: bool) -> "TimeFunction":
        shape = () if starts_plainly else shape_of(f, name)
        probe = probe_of(f, shape, name)
        with np.errstate(all="ignore"):
            starts_undefined = not starts_plainly and np.isnan(probe(np.zeros(1))).any()
            radius = cancellation_radius(probe) if starts_undefined else 0.0
            return cls(f, shape, name, infinite, cancels_until=radius, single=single_precision(probe, after=radius))

    @classmethod
    def scalar(cls, value: Any, name: str, *, infinite: bool = False) -> "TimeFunction":
        """As `of`, for an argument that has one number at each time."""
        function = cls.of(value, name, infinite=infinite)
        if function.shape:
            remedy = ". For its values at some times, pass Sampled(times, values)." if function.is_constant else ""
            raise ValueError(f"{name} must have one number at each time, got shape {function.shape}{remedy}")
        return function

    @property
    def is_constant(self) -> bool:
        return isinstance(self.source, np.ndarray)

    @property
    def given(self) -> Any:
        """The argument, in a form that `of` accepts."""
        if isinstance(self.source, tuple):
            return np.array([part.given for part in self.source], dtype=object).reshape(self.shape).tolist()
        return float(self.source) if self.is_constant and not self.shape else self.source

    def leaves(self) -> list["TimeFunction"]:
        """The constants and callables that it is made of."""
        return list(self.source) if isinstance(self.source, tuple) else [self]

    def whole(self) -> tuple["TimeFunction", tuple[int, ...]]:
        """The callable of which `entries` made this one entry, and its index there; or else itself, and ()."""
        return (self.source.function, self.source.index) if isinstance(self.source, _Entry) else (self, ())

    def entries(self) -> list["TimeFunction"]:
        """Each entry as a scalar function, in row-major order."""
        if isinstance(self.source, tuple) or not self.shape:
            return self.leaves()
        return [
            TimeFunction.of(self._entry(index), f"{self.name}{list(index)}", infinite=self.infinite)
            for index in np.ndindex(self.shape)
        ]

    def _entry(self, index: tuple[int, ...]) -> Any:
        if self.is_constant:
            return self.source[index]
        if isinstance(self.source, Sampled):
            return self.source._with_values(np.moveaxis(self.source.values, 0, -1)[index])
        return _Entry(self, index)

    def require(self, horizon: float) -> None:
        """Refuse recorded data that does not cover [0, horizon]."""
        for leaf in self.leaves():
            if isinstance(leaf.source, Sampled):
                leaf.source._require(0.0, horizon, leaf.name)

    def at(self, t: float) -> Floats:
        """The value at one time."""
        if self.is_constant:
            return self.source
        if self._is_plain and (value := plain_value(self.source, t)) is not None:
            return cast(Floats, value)
        return self(np.array([t]))[0]

    @cached_property
    def _is_plain(self) -> bool:
        """Whether it is a scalar callable whose values are used as they come."""
        is_mended = self.cancels_until or self.single is not None
        return not (self.shape or is_mended or isinstance(self.source, Sampled) or is_curve(self.source))

    def __call__(self, times: Floats) -> Floats:
        """The values at a one-dimensional array of times, along a new first axis."""
        if self.is_constant:  # What broadcast_to gives, in a tenth of its time.
            strides = (0,) * times.ndim + self.source.strides
            repeated: Floats = np.ndarray(times.shape + self.shape, np.float64, self.source, 0, strides)
            repeated.flags.writeable = False
            return repeated
        if isinstance(self.source, tuple):
            return np.stack([part(times) for part in self.source], axis=-1).reshape(times.shape + self.shape)
        if isinstance(self.source, Sampled):
            if times.size:
                self.source._require(times.min(), times.max(), self.name)
            values = self.source(times)
        elif is_curve(self.source):
            values = np.asarray(self.source(times), dtype=np.float64)
            if values.shape != times.shape:
                raise ValueError(f"{self.name} returned shape {values.shape} for {len(times)} times")
        else:
            values = self._call(times)
        bad = np.isnan(values) if self.infinite else ~np.isfinite(values)
        if bad.any():
            where = tuple(np.argwhere(bad)[0])
            raise ValueError(
                f"{self.name} is {'NaN' if np.isnan(values[where]) else values[where]} at t={times[where[0]]}"
            )
        return values

    def _call(self, times: Floats) -> Floats:
        """The values of a plain callable, rid of the rounding that no table could follow."""
        if not self.cancels_until and self.single is None:
            return call_on_times(self.source, times, self.shape, self.name)
        probe, is_early = probe_of(self.source, self.shape, self.name), times < self.cancels_until
        values, later = np.empty(times.shape + self.shape), times[~is_early]
        values[~is_early] = call_on_times(self.source, later, self.shape, self.name)
        with np.errstate(all="ignore"):
            if is_early.any():
                values[is_early] = near_zero(probe, self.cancels_until, times[is_early])
            if self.single is not None and len(later):
                values[~is_early] = smoothed(probe, self.single, later, values[~is_early])
        return values


@dataclass(frozen=True)
class _Entry:
    function: TimeFunction
    index: tuple[int, ...]

    def __call__(self, t: Floats) -> Floats:
        return np.moveaxis(self.function(np.atleast_1d(t)), 0, -1)[self.index].reshape(np.shape(t))


def is_curve(source: object) -> bool:
    """Whether `source` follows the `Curve` interface, with or without inheriting from it."""
    return isinstance(source, Curve) or (callable(source) and callable(getattr(source, "bounds", None)))


def _holds_callable(value: Any) -> bool:
    return any(map(_holds_callable, value)) if isinstance(value, list | tuple) else callable(value)
