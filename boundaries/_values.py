"""Checks on plain arguments, and the base of immutable objects."""

import math
import numbers
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


class Frozen:
    """An object whose attributes are set once, by `_set`, and whose public ones make up its repr."""

    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable: make a new one to change {name}")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable: {name} cannot be deleted")

    def __repr__(self) -> str:
        public = {name: value for name, value in vars(self).items() if not name.startswith("_") and value is not None}
        return f"{type(self).__name__}({', '.join(f'{name}={brief(value)}' for name, value in public.items())})"


def brief(value: object) -> str:
    """A repr that fits in a message."""
    if isinstance(value, np.ndarray | np.generic):
        return repr(value.tolist()) if value.size <= 16 else f"<array of shape {value.shape}>"
    text = repr(value)
    return text if len(text) <= 200 else text[:197] + "..."


def refuse_units(value: object, name: str) -> None:
    """Refuse a quantity of pint, quantities, astropy or Brian, or a list that starts with such."""
    if isinstance(value, list | tuple):
        for entry in value[:16]:
            refuse_units(entry, name)
    elif type(value) not in (float, int, np.float64, np.ndarray):
        is_numeric = isinstance(value, np.ndarray) or hasattr(value, "magnitude")
        if is_numeric and any(hasattr(value, attribute) for attribute in ("units", "unit", "dim")):
            raise TypeError(f"{name} has physical units, which would be lost: use plain numbers in one system of units")


def floats(value: object, name: str, *, infinite: bool = False) -> Floats:
    """A read-only copy of real numbers, none of them NaN."""
    if type(value) in (float, np.float64) and math.isfinite(cast(float, value)):
        array = np.array(value)
        array.flags.writeable = False
        return array
    refuse_units(value, name)
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries: fill or remove them")
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array of numbers, got {brief(value)}") from None
    if array.dtype.kind not in "iuf" and not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be made of real numbers, got {brief(value)}")
    array = np.array(array, dtype=np.float64, order="C")
    bad = np.isnan(array) if infinite else ~np.isfinite(array)
    if bad.any():
        where = f" at index {', '.join(map(str, np.argwhere(bad)[0]))}" if array.ndim else ""
        raise ValueError(f"{name} must {'not be NaN' if infinite else 'be finite'}, got {array[bad][0]}{where}")
    array.flags.writeable = False
    return array


def number(value: object, name: str, *, infinite: bool = False) -> float:
    """One real number."""
    if type(value) is float and (math.isfinite(value) or (infinite and math.isinf(value))):
        return value
    array = floats(value, name, infinite=infinite)
    if array.ndim:
        raise TypeError(f"{name} must be a single number, got {brief(value)}")
    return float(array)


def positive(value: object, name: str, *, infinite: bool = False) -> float:
    """One number above zero."""
    result = number(value, name, infinite=infinite)
    if result <= 0:
        raise ValueError(f"{name} must be positive, got {result}")
    return result


def non_negative(value: object, name: str) -> float:
    """One finite number, zero or above."""
    result = number(value, name)
    if result < 0:
        raise ValueError(f"{name} must not be negative, got {result}")
    return result


def integer(value: object, name: str, minimum: int = 0) -> int:
    """A whole number. A float such as 1e6 counts as one."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, got {brief(value)}")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {value}")
    return int(value)
